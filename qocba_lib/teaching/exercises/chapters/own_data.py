"""The checkers of chapters 14 to 16."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import qocba_lib as qo
from qocba_lib.numerics.arrays import Floats, Ints
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, experiment, formula

# Chapter 14: your own problem.


def _diary(rng: common.Rng) -> Case:
    unit, week = np.indices((int(rng.integers(5, 9)), int(rng.integers(9, 15)))).reshape(2, -1)
    table = {
        "unit": unit,
        "week": week + rng.integers(30),
        "state": rng.integers(3, size=unit.size),
        "action": rng.integers(2, size=unit.size),
        "reward": rng.normal(size=unit.size),
    }
    return (pd.DataFrame(table).sample(frac=1, random_state=rng),)


def _totals(log: Any) -> Floats:
    data = qo.read_log(log)
    if data.terminal.any():
        raise ValueError("nothing terminates here. A unit's last row has no known next state.")
    return np.array([data.counts, data.counts * data.reward_means])


@formula(
    "14.1",
    common.drawn(_diary),
    convert=_totals,
    across="One unit's last week is followed, in your log, by the first week of another.",
    unsorted="The rows of the diary are in no order. Is the next row the next week?",
    previous="Your next state is that of the week before. Which way do you shift?",
    invented="You make up a next state for each unit's last week. Was one seen?",
)
def to_log(slip: str, diary: pd.DataFrame) -> Floats:
    rows = diary if slip == "unsorted" else diary.sort_values(["unit", "week"])
    states = rows.state if slip == "across" else rows.groupby("unit").state
    following = states.shift(1 if slip == "previous" else -1)
    following = following.fillna(rows.state) if slip == "invented" else following
    return _totals(rows.assign(next_state=following).dropna())


@formula(
    "14.2",
    common.listed((0.9, 10), (0.99, 100), (0.99, 1_000), (0.5, 2)),
    show=True,
    finite_sum="That is what one episode earns. "
    "The fitted model has no clock: how does it think episodes end?",
    truth="That is the true value. What chance of ending does the log suggest?",
    extra="Count one episode's steps. Is the step that ends it one of them, or one more?",
    unpaid="In your model the step that ends an episode pays nothing. Does it, in the log?",
)
def value_with_false_endings(slip: str, gamma: float, limit: int) -> float:
    log = qo.Data([[[2 * limit - 2, 2]], [[0, 0]]], 1.0, terminal=[False, True])
    value = qo.infer(log, gamma).chi.value
    slips = {
        "finite_sum": (1 - gamma**limit) / (1 - gamma),
        "truth": 1 / (1 - gamma),
        "extra": 1 / (1 - gamma * limit / (limit + 1)),
        "unpaid": value * (1 - 1 / limit),
    }
    return slips.get(slip, value)


@formula(
    "14.3",
    common.listed(
        (0.5, 0.3, 0.3, 10.0), (0.5, 0.8, 0.2, 10.0), (0.1, 0.5, 0.02, 10.0), (0.3, 0.1, 0.4, 4.0)
    ),
    show=True,
    truth="That is the true effect. "
    "Are the two groups in the log made of the same kind of customer?",
    conditional="You use the chance of a voucher given keenness. You need it the other way round.",
    everyone="You compare those who got a voucher with all customers. Who is the other group?",
    alone="You count the keen among those who got a voucher. Are none of the others keen?",
)
def apparent_gain(slip: str, keen: float, if_keen: float, if_not: float, bonus: float) -> float:
    joint = np.array([[if_keen, 1 - if_keen], [if_not, 1 - if_not]]) * [[keen], [1 - keen]]
    given, withheld = joint[0] / joint.sum(axis=0)
    slips = {"truth": 0, "conditional": if_keen - if_not, "everyone": given - keen, "alone": given}
    return bonus * slips.get(slip, given - withheld)


def _coarse_logs(rng: common.Rng) -> list[Case]:
    """First a machine, replaced by staff who hear its true wear, or by the toss of a coin."""
    by_ear, by_coin = np.array([0.02, 0.1, 0.4, 0.7, 0.9]), np.full(5, 0.2)
    cases: list[Case] = [
        (qo.machine_replacement(), np.c_[1 - p, p], (np.arange(5) >= worn).astype(int))
        for p, worn in [(by_ear, 1), (by_coin, 1), (by_coin, 4)]
    ]
    for mdp, policy in common.with_policies(rng):
        cases.append((mdp, policy, rng.permutation(mdp.n_states) % (mdp.n_states // 2 + 1)))
    return cases


@formula(
    "14.5",
    _coarse_logs,
    equal="You weigh the hidden states of a group alike. Are they equally common in the log?",
    by_state="You weigh the hidden states by their visits. Is the mix the same for every action?",
    believed="Your second number is the fitted model's too. What does the policy really earn?",
    start="Your analyst starts in each group equally often. What does she know of the start?",
    optimal="Your second number is the best that anyone can earn. Can her policy see the state?",
)
def promised_and_delivered(
    slip: str, mdp: qo.MDP, logging: Floats, seen: Ints
) -> tuple[float, float]:
    """By giving `infer` the expected counts of a very long log."""
    w, groups = qo.stationary(mdp, logging), np.eye(seen.max() + 1)[seen]
    w = {"equal": 1 + 0 * w, "by_state": w.sum(axis=1, keepdims=True) + 0 * w}.get(slip, w)
    counts, earned = (
        np.einsum("sg,sa,sat,th->gah", groups, 1e12 * x, mdp.transitions, groups)
        for x in (w, w * mdp.rewards)
    )
    start = np.full(len(counts), 1 / len(counts)) if slip == "start" else mdp.start @ groups
    log = qo.Data(counts.round(), earned / np.maximum(counts, 1), start=start)
    fit = qo.infer(log, mdp.discount)
    promised = float(fit.chi.value)
    slips = {"believed": promised, "optimal": qo.solve(mdp).chi}
    return promised, slips.get(slip, qo.evaluate(mdp, fit.policy[seen]).chi)


# Chapter 15: small samples.


@formula(
    "15.1",
    common.listed((0.3, 0.025), (0.02, 0.025), (0.001, 0.025), (0.001, 0.000001)),
    show=True,
    rounded_down=common.ROUNDED,
    poisson="That is the Poisson approximation. What is the exact chance of no failure?",
    failures="That is for a record of nothing but failures. What is the chance of one clean visit?",
    two_sided="You split the risk between two tails. In how many ways can this rule be wrong?",
)
def visits_to_rule_out(slip: str, chance: float, risk: float) -> float:
    rate = {"poisson": -chance, "failures": np.log(chance)}.get(slip, np.log1p(-chance))
    visits = np.log(risk / 2 if slip == "two_sided" else risk) / rate
    return np.floor(visits) if slip == "rounded_down" else np.ceil(visits)


def _row_and_candidate(rng: common.Rng) -> Case:
    counts = np.r_[np.zeros(rng.integers(1, 4), dtype=int), rng.integers(1, 12, 3)]
    return rng.permutation(counts), rng.dirichlet(np.full(len(counts), 5))


@formula(
    "15.2",
    common.drawn(_row_and_candidate),
    half="That is the log-likelihood given up. How is a deviance defined?",
    one_visit="Your answer would be the same with ten times the counts. Should it be?",
    pearson="That is Pearson's χ², the parabola that approximates the deviance.",
    zeros="You get NaN. What should a state that was never reached add to the sum?",
)
def row_deviance(slip: str, counts: Ints, p: Floats) -> float:
    expected = counts.sum() * p
    if slip == "zeros":
        return np.nan
    if slip == "pearson":
        return ((counts - expected) ** 2 / expected).sum()
    factor = {"half": 1, "one_visit": 2 / counts.sum()}.get(slip, 2)
    return factor * special.rel_entr(counts, expected).sum()


def _swims(rng: common.Rng) -> list[Case]:
    return [
        (qo.simulate(qo.river_swim(states), [0.25, 0.75], 600, seed=rng), gamma, state)
        for states, gamma, state in [(4, 0.9, 0), (5, 0.95, 1), (5, 0.8, 3)]
    ]


@formula(
    "15.3",
    _swims,
    anywhere="An unseen outcome may still lead to any state. What do you know about a river?",
    normal="That is the normal interval. Which method can use a support?",
    seen="You rule out moves that were not seen. Which do you know to be impossible?",
    reversed="That is left minus right.",
)
def gap_on_a_river(slip: str, data: qo.Data, gamma: float, state: int) -> tuple[float, float]:
    s, _, t = np.indices(data.counts.shape)
    support = {"anywhere": None, "seen": data.counts > 0}.get(slip, np.abs(s - t) <= 1)
    method = "normal" if slip == "normal" else "likelihood"
    fit = qo.infer(data, gamma, method=method, support=support)
    return fit.gap(state, *((0, 1) if slip == "reversed" else (1, 0))).interval()


@formula(
    "15.4",
    common.listed(
        (np.array([6, 3, 1]), np.array([0.0, 1.0, 4.0]), 1.96),
        (np.array([6, 4, 0]), np.array([0.0, 1.0, 10.0]), 1.96),
        (np.array([60, 40, 0]), np.array([0.0, 1.0, 1.1]), 1.96),
        (np.array([0, 12, 0, 5]), np.array([9.0, 2.0, -9.0, -1.0]), 3.0),
    ),
    seen_only="You give nothing to an outcome that was never seen. What if it is worth the most?",
    twice="Your row has twice the deviance that is allowed. Look at its definition again.",
    unsquared="Your row has a smaller deviance than is allowed. What is the limit, in terms of z?",
    normal="That is the end of the normal interval. Which row reaches it, and at what deviance?",
)
def highest_mean(slip: str, counts: Ints, f: Floats, z: float) -> float:
    """By the dual problem, so that it shares no step with the worked solution."""
    seen, n = counts > 0, counts.sum()
    top = f[seen].max() if slip == "seen_only" else f.max()
    allowed = {"twice": z**2, "unsquared": z / 2}.get(slip, z**2 / 2)
    if slip == "normal":
        return counts @ f / n + z * np.sqrt(np.cov(f, fweights=counts, bias=True) / n)

    def bound(mu: float) -> float:
        return mu - np.exp((counts[seen] @ np.log(mu - f[seen]) - allowed) / n)

    return optimize.minimize_scalar(bound, bounds=(top, top + 100), options={"xatol": 1e-10}).fun


# Chapter 16: when to stop.


@formula(
    "16.1",
    common.listed((1, 0.05), (10, 0.05), (100, 0.05), (100, 0.001)),
    show=True,
    unshared="Your threshold is the same at every look. What share of the risk does look k get?",
    two_sided="You guard both tails. On which side is a stop wrong?",
    lower="Your threshold is negative. The exercise already puts a minus sign in front of it.",
)
def bar_for_look(slip: str, k: int, risk: float) -> float:
    share = {"unshared": 1, "two_sided": 1 / (2 * k * (k + 1))}.get(slip, 1 / (k * (k + 1)))
    return stats.norm.isf(risk * share) * (-1 if slip == "lower" else 1)


@formula(
    "16.2",
    common.listed(
        (np.array([1.0, 0.5]), np.array([40, 40]), 1.0, 0.0),
        (np.array([0.2, 0.9, 0.8]), np.array([3, 700, 900]), 1.0, 0.0),
        (np.array([3.0, 3.0, 1.0]), np.array([500, 300, 90]), 2.0, 0.4),
        (np.array([0.5, 1.0, 2.0]), np.array([80, 200, 30]), 3.0, 0.25),
    ),
    runner_up="You try only the second-best mean. Is that always the easiest rival to raise?",
    one_moves="Only the rival's mean moves in your model. Would it be cheaper to move both?",
    no_tolerance="You do not use the tolerance. How far ahead must the rival be?",
    easier="In your answer, a tolerance makes a mistake cheaper. With a tolerance, must the "
    "rival's mean move a shorter way, or a longer one?",
    sd=common.SD,
)
def cheapest_mistake(slip: str, means: Floats, counts: Ints, sd: float, tolerance: float) -> float:
    sd = sd**0.5 if slip == "sd" else sd
    best, *rivals = np.argsort(-means, kind="stable")
    distance = (
        means[best] - means[rivals] + tolerance * {"no_tolerance": 0, "easier": -1}.get(slip, 1)
    )
    deviances = (distance / sd) ** 2 / (1 / counts[rivals] + (slip != "one_moves") / counts[best])
    return deviances[0] if slip == "runner_up" else deviances.min()


@experiment(
    "16.3",
    common.seeded(
        (100 * np.arange(1, 11), 1.96),
        (np.arange(1_000, 1_100, 10), 1.96),
        (10 ** np.arange(1, 11), 1.96),
        (np.array([100, 400, 900]), 2.5),
    ),
    runs=20_000,
    independent="Your looks are independent. Does a look not include the data of the one before?",
    last_look="That is the chance of an alarm at one look. When does a run count as an alarm?",
    one_sided="You raise an alarm on one side only. What if Z is far below 0?",
)
def false_alarms(slip: str, totals: Ints, bar: float, _: common.Rng) -> float:
    """With no simulation: carry the distribution of Z, within ±`bar`, from look to look."""
    once = 2 * stats.norm.sf(bar)
    if slip in ("independent", "last_look"):
        return 1 - (1 - once) ** len(totals) if slip == "independent" else once
    edges = np.linspace(-6 if slip == "one_sided" else -bar, bar, 401)
    middles, mass = (edges[1:] + edges[:-1]) / 2, np.diff(stats.norm.cdf(edges))
    for old in totals[:-1] / totals[1:]:
        mass = mass @ np.diff(stats.norm.cdf(edges, old**0.5 * middles[:, None], (1 - old) ** 0.5))
    return 1 - mass.sum()


def _forks(rng: common.Rng) -> list[Case]:
    """In the first, the action that gives up less at once leads to where more can be given up."""
    moves = np.eye(3)[[[1, 1, 2], [1, 1, 1], [2, 2, 2]]]
    fork = qo.MDP(moves, [[0, -0.9, -0.5], [0, -5.0, -5], [0, -0.4, -5]], 0.9)
    return [
        (fork, 1.0),
        (common.any_mdp(rng, actions=3), 2.0),
        (common.any_mdp(rng), 4.0),
        (qo.river_swim(5, 2), 3.0),
    ]


@formula(
    "16.4",
    _forks,
    bound="That is the bound for any model. How much can be lost in this one?",
    one_step="That is the loss from one decision. The policy makes one at every step.",
    greedy="You take the action with the lowest Q* in each state. Does it matter where it leads?",
    every_step="You lose the largest allowed gap at every step. Can a policy stay where that gap "
    "is?",
    mean="You average the loss over the states. Which state is asked for?",
)
def worst_loss(slip: str, mdp: qo.MDP, tolerance: float) -> float:
    best = qo.solve(mdp)
    gaps = best.v[:, None] - best.q
    allowed = gaps <= tolerance
    if slip == "greedy":
        greedy = np.where(allowed, gaps, -1).argmax(axis=1)
        return (best.v - qo.evaluate(mdp, np.eye(mdp.n_actions)[greedy]).v).max()
    worst = qo.solve(qo.MDP(mdp.transitions, gaps, mdp.discount, allowed=allowed)).v
    slips = {
        "bound": tolerance / (1 - mdp.discount),
        "one_step": gaps[allowed].max(),
        "every_step": gaps[allowed].max() / (1 - mdp.discount),
        "mean": worst.mean(),
    }
    return slips.get(slip, worst.max())
