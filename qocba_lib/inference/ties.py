"""Theorem 2: the limit when actions tie, and the test that says which ones might."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.inference.estimates import normal_quantile
from qocba_lib.inference.sensitivity import Sensitivity, as_weights, pair_noise
from qocba_lib.model import checks
from qocba_lib.model.batched import solve_many
from qocba_lib.model.checks import Floats, Ints, Mask, Seed
from qocba_lib.model.mdp import MDP
from qocba_lib.model.rounding import best_pairs, leads
from qocba_lib.model.solving import Values, solve


def tie_limit(mdp: MDP, weights: ArrayLike, *, draws: int, seed: Seed = None) -> Floats:
    """Draws, (draws, S), from the limit of √n (V̂* − V*), with or without ties.

    Each is the optimal value of a small MDP: the same transitions, only the optimal actions, and
    independent rewards N(0, noise(s, a) / weights(s, a)). No list of policies is made. With no
    tie, the draws are those of Corollary 1's normal.

    >>> twins = MDP([[[1], [1]]], [[0, 0]], discount=0, reward_variances=0.5)
    >>> limit = tie_limit(twins, [[0.5, 0.5]], draws=100_000, seed=0)
    >>> float(limit.mean().round(1))  # The larger of two standard normals has mean 1/√π.
    0.6
    """
    checks.check_type("mdp", mdp, MDP)
    mdp = mdp.dense("tie_limit", "Use replicate, with simulate and infer, to draw the errors.")
    best, w = solve(mdp), as_weights(mdp, weights)
    size = (checks.as_count("draws", draws, least=1), *w.shape)
    spread = np.sqrt(pair_noise(mdp, best.v) / np.where(w > 0, w, 1))
    rewards = spread * checks.as_rng(seed).standard_normal(size)
    return solve_many(mdp, rewards, best_pairs(mdp, best.q, best.v))[1]


def candidates(errors: Sensitivity, best: Values, visits: Ints, least: float = 0) -> Mask:
    """(S, A): the best-looking actions, and those whose gap from them may be only normal noise."""
    gaps, margins = _gaps_and_margins(errors, best, visits, least)
    return errors.mdp.playable & (gaps <= margins)


def may_be_optimal(errors: Sensitivity, values: Values, visits: Ints) -> bool:
    """Whether no action beats this deterministic policy's own by more than noise."""
    gaps, margins = _gaps_and_margins(errors, values, visits)
    return bool((gaps >= -margins).all())


def _gaps_and_margins(
    errors: Sensitivity, values: Values, visits: Ints, least: float = 0
) -> tuple[Floats, Floats]:
    """V(s) − Q(s, a), and how much of it could be noise.

    The margin is √(log n) standard errors, and at least the 2.58 of a 99% test, or `least`. As
    n grows, that outgrows any gap that is due to chance, yet a real gap outgrows it.
    """
    bar = max(least, normal_quantile(0.99), math.sqrt(math.log(max(visits.sum(), 1))))
    gaps = leads(errors.mdp, values.q, values.v, values.policy.argmax(axis=1))
    return gaps, bar * np.sqrt(errors.gap_variances(visits))
