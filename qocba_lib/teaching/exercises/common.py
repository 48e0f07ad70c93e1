"""Inputs for the checkers, and hints that several of them share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

import qocba_lib as qo
from qocba_lib.numerics.arrays import Floats
from qocba_lib.teaching.exercises.checking import Case, Cases

Rng = np.random.Generator
Z = 1.959964  # The normal quantile of a 95% interval.

GAMMA = "Look at the discount. When a quantity is multiplied by γ, what happens to its variance?"
SHARE = "Your answer does not depend on the shares. How many of the n steps does a pair really get?"
ROOT_N = "Your answer is the same however much data there is. Where does n come in?"
COVARIANCE = "You treat the two estimates as independent. Are they?"
HORIZON = "You count one step. How many times does it count, over the whole discounted future?"
ROUNDED = "Put your answer back into the condition. Is it quite enough?"
MISSES = "That is how often the interval misses."
ONE_SIDED = "You count the misses on one side only. An interval has two ends."
NO_GAMMA = "Your noise counts the next state's value in full. When is that value received?"
SD = "You are given a standard deviation. Is that what your formula needs?"


def listed(*cases: Case) -> Cases:
    return lambda _: cases


def seeded(*cases: Case) -> Cases:
    """The cases, each with a generator as its last argument."""
    return lambda rng: [
        (*case, child) for case, child in zip(cases, rng.spawn(len(cases)), strict=True)
    ]


def drawn(make: Callable[[Rng], Case]) -> Cases:
    return lambda rng: [make(rng) for _ in range(5)]


def any_mdp(rng: Rng, states: int = 0, actions: int = 0) -> qo.MDP:
    """Dense, and with nothing special about it."""
    shape = states or int(rng.integers(4, 7)), actions or int(rng.integers(2, 5))
    return qo.MDP(
        rng.dirichlet(np.ones(shape[0]), shape),
        rng.normal(0, 3, shape),
        round(rng.uniform(0.5, 0.9), 2),
        reward_variances=rng.uniform(0.1, 1, shape),
        start=rng.dirichlet(np.ones(shape[0])),
    )


def with_policies(rng: Rng) -> list[tuple[qo.MDP, Floats]]:
    """Models of several shapes, each with a policy that tries every action."""
    shapes = [(4, 3), (5, 2), (3, 4), (6, 3), (4, 4)]
    return [(any_mdp(rng, s, a), rng.dirichlet(np.full(a, 4), s)) for s, a in shapes]


def options(means: ArrayLike, variances: ArrayLike = 1.0) -> qo.MDP:
    """One state, and no future."""
    rewards = np.atleast_2d(means)
    return qo.MDP(np.ones((*rewards.shape, 1)), rewards, 0, reward_variances=variances)


def fitted(data: qo.Data, gamma: float) -> qo.MDP:
    """The fitted model, built without `infer`. Every pair must have been tried."""
    rows, variances = data.counts / data.visits[..., None], data.reward_variances
    return qo.MDP(rows, data.reward_means, gamma, reward_variances=variances, start=data.start)
