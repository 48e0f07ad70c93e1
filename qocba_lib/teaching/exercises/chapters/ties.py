"""The checkers of chapter 5."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

import qocba_lib as qo
from qocba_lib.numerics.arrays import Floats
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, experiment, formula

# Chapter 5: tied actions.


@formula(
    "5.1",
    common.listed((1.0, 1.0, 0.5, 100, 0.5), (1.0, 3.0, 0.2, 400, 0.9), (0.0, 2.0, 0.7, 50, 0.8)),
    no_n=common.ROOT_N,
    no_share=common.SHARE,
    one_step=common.HORIZON,
    twice="That is the mean distance between the two estimates. How much of it is bias?",
    swapped="Check the shares. Which action gets `w0`?",
)
def bias_at_a_tie(slip: str, sd0: float, sd1: float, w0: float, n: int, gamma: float) -> float:
    w0 = 1 - w0 if slip == "swapped" else w0
    variance = sd0**2 + sd1**2 if slip == "no_share" else sd0**2 / w0 + sd1**2 / (1 - w0)
    bias = (
        math.sqrt(variance / (1 if slip == "no_n" else n))
        * stats.halfnorm.mean()
        / (1 if slip == "twice" else 2)
    )
    return bias / (1 if slip == "one_step" else 1 - gamma)


@experiment(
    "5.2",
    common.seeded((1,), (2,), (10,), (50,)),
    runs=10_000,
    every="You ask for every action's interval to cover. Only the winner's is reported.",
    fixed="Your coverage does not depend on k. Do you pick the action after seeing the data?",
    misses=common.MISSES,
    one_sided=common.ONE_SIDED,
    axis="Your interval never covers, even with one action. Over which axis do you take the "
    "largest?",
)
def coverage_of_the_winner(slip: str, k: int, rng: common.Rng) -> float:
    covered = 0.975**k - 0.025**k
    slips = {
        "every": 0.95**k,
        "fixed": 0.95,
        "misses": 1 - covered,
        "one_sided": 0.975**k,
        "axis": 0,
    }
    return slips.get(slip, covered)


def _with_gaps(mdp: qo.MDP, gaps: Floats, rng: common.Rng) -> qo.MDP:
    """The model with new rewards, under which V* − Q is `gaps`."""
    v = rng.normal(0, 3, mdp.n_states)
    return replace(mdp, rewards=v[:, None] - mdp.discount * mdp.transitions @ v - gaps)


def _some_ties(rng: common.Rng) -> list[Case]:
    """The first models have two best actions a state, and the others a near tie in some states.

    In the last, the tied actions are pushed so little that a finite step either is lost in
    rounding, or lets a worse action win.
    """
    cases = []
    for near, scale in (0, 1), (0, 1), (0.01, 1), (0.01, 1), (0, 1e-14):
        mdp = common.any_mdp(rng, actions=3)
        gaps = np.tile([0.0, 0, 1], (mdp.n_states, 1))
        gaps[::2, 1] = near
        gaps = rng.permuted(gaps, axis=1)
        u = np.where(gaps > 0, rng.uniform(1, 2, gaps.shape), scale * rng.normal(size=gaps.shape))
        cases.append((_with_gaps(mdp, gaps, rng), u))
    return cases


@formula(
    "5.3",
    _some_ties,
    last="Only the last input is wrong. There u moves the tied actions' rewards far less than the "
    "others', so no step is both small enough and large enough. Do you take a finite difference?",
    all_actions="You let every action compete. Can a tiny change of the rewards make a clearly "
    "worse action win?",
    one_policy="That is the slope for one fixed optimal policy. Which one wins after the rewards "
    "move?",
    myopic="You break each tie by the change in the action's own reward. Does it matter where the "
    "action leads?",
    whole="That is a value, and not its slope. Which part of the rewards changes with t?",
)
def slope_of_value(slip: str, mdp: qo.MDP, u: Floats) -> Floats:
    if slip == "all_actions":
        return qo.solve(replace(mdp, rewards=u)).v
    if slip == "one_policy":
        return qo.evaluate(replace(mdp, rewards=u), qo.solve(mdp).policy).v
    tied = np.isclose(qo.solve(mdp).q, qo.solve(mdp).v[:, None])
    if slip == "myopic":
        tied = np.eye(mdp.n_actions, dtype=bool)[np.where(tied, u, -np.inf).argmax(axis=1)]
    rewards = mdp.rewards + u if slip == "whole" else u
    return qo.solve(replace(mdp, rewards=rewards, allowed=tied)).v


def _halves(rng: common.Rng) -> list[Case]:
    """Swims near a tie.

    In the last, the first half does not choose as the whole log does, and the policy that it
    chooses has the lower of their two bounds.
    """

    def swim(river: qo.MDP) -> Case:
        return *(qo.simulate(river, [0.2, 0.8], 3_000, seed=rng) for _ in range(2)), river.discount

    cases = [swim(river) for river in (qo.river_swim(6), qo.river_swim(4, 1.4, discount=0.9))]
    while True:
        first, second, gamma = case = swim(qo.river_swim(6))
        both = first + second
        early, late = (_lower_end(both, gamma, qo.infer(x, gamma).actions) for x in (first, both))
        if early < late - 0.1:
            return [*cases, case]


def _lower_end(data: qo.Data, gamma: float, actions: Any) -> float:
    """Of the 95% interval for a fixed policy's χ, by Theorem 1 with no other action allowed."""
    chosen = np.eye(data.n_actions, dtype=bool)[list(actions)]
    model = replace(common.fitted(data, gamma), allowed=chosen)
    weights = (model.start[:, None] * chosen).ravel()
    variance = (
        weights @ qo.q_covariance(model, data.visits * chosen / data.visits[chosen].sum()) @ weights
    )
    return qo.solve(model).chi - common.Z * math.sqrt(variance / data.visits[chosen].sum())


def _candidates(data: qo.Data, gamma: float) -> Iterator[Any]:
    """The policies whose actions are all plausible, and which no action clearly improves."""
    threshold = max(stats.norm.isf(0.005), math.sqrt(math.log(data.n)))

    def gaps(actions: Any) -> Floats:
        fit, z = qo.infer(data, gamma, policy=np.eye(data.n_actions)[list(actions)]), []
        for s, a in np.ndindex(data.visits.shape):
            gap = None if a == actions[s] else fit.gap(s, int(actions[s]), a)
            z.append(0 if gap is None else gap.value / gap.se)
        return np.reshape(z, data.visits.shape)

    plausible = gaps(qo.solve(common.fitted(data, gamma)).actions) <= threshold
    policies = itertools.product(*map(np.flatnonzero, plausible))
    return (actions for actions in policies if gaps(actions).min() >= -threshold)


@formula(
    "5.5",
    _halves,
    normal="Your first bound is the normal interval's, which trusts the best-looking action.",
    one_half="Your first bound uses one half of the data. That method needs no split.",
    chosen_again="Your second bound lets the second half choose. Which half should choose the "
    "policy?",
    reused="Your second bound scores the policy on data that helped to choose it.",
)
def two_lower_bounds(
    slip: str, first: qo.Data, second: qo.Data, gamma: float
) -> tuple[float, float]:
    both = first if slip == "one_half" else first + second
    policies = (
        [qo.solve(common.fitted(both, gamma)).actions]
        if slip == "normal"
        else _candidates(both, gamma)
    )
    chosen = qo.solve(common.fitted(second if slip == "chosen_again" else first, gamma)).actions
    safe = min(_lower_end(both, gamma, actions) for actions in policies)
    return safe, _lower_end(both if slip == "reused" else second, gamma, chosen)


def _one_tie(rng: common.Rng) -> list[Case]:
    river = qo.river_swim(6, 1.0229885773699)
    cases: list[Case] = [(river, qo.stationary(river, [0.2, 0.8]), 0, 0, 1)]
    for k, (mdp, policy) in enumerate(common.with_policies(rng)):
        gaps = rng.uniform(1, 2, policy.shape)
        a, b = rng.permutation(mdp.n_actions)[:2].tolist()
        gaps[np.arange(mdp.n_states), rng.integers(mdp.n_actions, size=mdp.n_states)] = 0
        gaps[k % 3] = ~np.isin(np.arange(mdp.n_actions), [a, b])
        cases.append((_with_gaps(mdp, gaps, rng), qo.stationary(mdp, policy), k % 3, a, b))
    return cases


@formula(
    "5.6",
    _one_tie,
    independent=common.COVARIANCE + " The two policies share most of their pairs.",
    twice="That is the mean distance between the two policies' errors. How much of it is bias?",
    no_share=common.SHARE,
    one_state="Only the tied state has a bias in your answer. What about the states that lead to "
    "it?",
)
def bias_of_one_tie(slip: str, mdp: qo.MDP, w: Floats, s: int, a: int, b: int) -> Floats:
    """If action b seems better by D, switching to it gains D at each of its visits to s.

    D is the gap's error with action a chosen, which a tiny bonus arranges. So the bias is those
    visits times the mean of D's positive part.
    """
    if slip == "no_share":
        return bias_of_one_tie("", mdp, np.full(w.shape, 1 / w.size), s, a, b) / math.sqrt(w.size)
    best, policies = qo.solve(mdp), []
    for action in a, b:
        policies.append(np.array(best.policy))
        policies[-1][s] = np.eye(mdp.n_actions)[action]
    sigmas = [qo.q_covariance(replace(mdp, rewards=mdp.rewards + 1e-8 * p), w) for p in policies]
    if slip == "independent":
        apart = sum(np.diag(x)[p.ravel() > 0] for x, p in zip(sigmas, policies, strict=True))
        return np.sqrt(apart / (2 * math.pi))
    sigma, i, j = sigmas[0], s * mdp.n_actions + a, s * mdp.n_actions + b
    variance = sigma[i, i] + sigma[j, j] - 2 * sigma[i, j]
    being_there = replace(mdp, rewards=np.outer(np.eye(mdp.n_states)[s], np.ones(mdp.n_actions)))
    visits = qo.evaluate(being_there, policies[1]).v
    if slip == "one_state":
        visits = visits * np.eye(mdp.n_states)[s]
    return visits * math.sqrt(variance / (2 * math.pi)) * (2 if slip == "twice" else 1)
