"""The checkers of chapters 7 and 8."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, special, stats

import qocba_lib as qo
from qocba_lib.exploration.allocations.admissibility import flow_matrix
from qocba_lib.model.inputs.layout import uniform_policy
from qocba_lib.numerics.arrays import Floats
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, experiment, formula

# Chapter 7: OCBA.


@formula(
    "7.1",
    common.drawn(
        lambda rng: (rng.uniform(1, 5, 2), rng.uniform(1, 9, 2), 100.0 * int(rng.integers(5, 50)))
    ),
    no_prices="Your counts are in the same ratio whatever the prices. Should an expensive option "
    "get as many samples as a cheap one?",
    price="You give the expensive option too few samples. Compare what one more unit of money buys "
    "at each option.",
    variance="You favour the noisy option too much. "
    "Try equal prices, and compare with the chapter.",
    total="Your counts are in the right ratio. What do they cost in all?",
    spending="That is the money spent on each option. How many samples does it buy?",
)
def samples_to_buy(slip: str, sds: Floats, prices: Floats, money: float) -> Floats:
    ratio = sds ** (2 if slip == "variance" else 1) / prices ** {"no_prices": 0, "price": 1}.get(
        slip, 0.5
    )
    counts = money * ratio / (ratio @ prices)
    return {"total": money * ratio / ratio.sum(), "spending": counts * prices}.get(slip, counts)


@formula(
    "7.2",
    common.listed((1,), (4,), (9,), (25,), (2,)),
    show=True,
    equal="That is an equal share. "
    "The best option takes part in every comparison: is it not special?",
    half="That is right for one rival. With more, each of them needs samples too.",
    rivals="Your share grows with the number of rivals. Whose share is it?",
    ratio="That compares the best option with one rival. What is its share of all the samples?",
)
def share_of_the_best(slip: str, k: int) -> float:
    best = qo.allocate(common.options(np.eye(1, k + 1))).weights[0, 0]
    slips = {"equal": 1 / (k + 1), "half": 0.5, "rivals": 1 - best, "ratio": best * k / (1 - best)}
    return slips.get(slip, best)


@experiment(
    "7.3",
    common.seeded((0.0,), (0.5,), (0.9,), (-0.9,)),
    runs=20_000,
    independent="Your answer does not depend on the correlation. "
    "Do the two noises of a day share anything?",
    wrong="That is the chance of choosing wrongly.",
    spread="Check the second option's noise. Is its standard deviation still 1?",
    shared_lead="Your second option takes on part of the first one's mean. Which part of a reward "
    "is shared?",
    one_day="You compare the options day by day. What decides a trial?",
)
def pcs_with_shared_days(slip: str, correlation: float, rng: common.Rng) -> float:
    shared = correlation * (slip != "independent")
    own = (1 - shared**2) ** (2 if slip == "spread" else 1)
    gap = 0.2 * (1 - shared if slip == "shared_lead" else 1)
    days = 1 if slip == "one_day" else 25
    pcs = stats.norm.cdf(gap * math.sqrt(days / ((1 - shared) ** 2 + own)))
    return 1 - pcs if slip == "wrong" else pcs


@formula(
    "7.5",
    common.listed((0.7, 0.3), (0.5, 0.4), (0.5, 0.01), (0.1, 0.001), (0.8, 0.99)),
    show=True,
    normal="That is the square-root rule, which takes the means to be normal far into their tails.",
    other="That is the other coin's share.",
    backwards="The divergence is not symmetric. Which of its two arguments is the sample mean?",
    meeting="That is where the two sample means meet. Which share makes them meet there?",
)
def best_share_for_coins(slip: str, p0: float, p1: float) -> float:
    """By two nested searches."""
    if slip == "normal":
        return 1 / (1 + math.sqrt(p1 * (1 - p1) / (p0 * (1 - p0))))

    def divergence(x: float, p: float) -> float:
        x, p = (p, x) if slip == "backwards" else (x, p)
        return special.rel_entr(x, p) + special.rel_entr(1 - x, 1 - p)

    def least(function: Callable[[float], float]) -> Any:
        return optimize.minimize_scalar(function, bounds=(0, 1), options={"xatol": 1e-10})

    def cheapest(w: float) -> Any:
        return least(lambda x: w * divergence(x, p0) + (1 - w) * divergence(x, p1))

    share = least(lambda w: -cheapest(w).fun).x
    return {"other": 1 - share, "meeting": cheapest(share).x}.get(slip, share)


# Chapter 8: admissible allocations.


@formula(
    "8.1",
    common.listed((5, 0.3), (2, 1.0), (9, 0.8), (4, 0.05)),
    levels="Count the levels of wear at which the machine runs. Is the last among them?",
    no_week="The replacement takes a week too, and that week is one of the steps.",
    wait="In your answer, slow wear gives more data. How long does one level of wear take?",
)
def most_data_on_the_worst(slip: str, n_states: int, wear: float) -> float:
    policy = np.eye(2)[(np.arange(n_states) == n_states - 1) * 1]
    share = qo.stationary(qo.machine_replacement(n_states, wear), policy)[-1, 1]
    slips = {
        "levels": 1 / (1 / share + 1 / wear),
        "no_week": share / (1 - share),
        "wait": 1 / ((n_states - 1) * wear + 1),
    }
    return slips.get(slip, share)


@formula(
    "8.2",
    lambda rng: [(qo.river_swim(k),) for k in (2, 3, 5, 8)] + [(common.any_mdp(rng, actions=3),)],
    no_flow="That is an equal share for every pair, which only a simulator can have. "
    "Where is the flow?",
    uniform="That is the rarest pair under equally likely actions. Another policy does better.",
    least="You always get 0. Does `linprog` look for the largest value, or the least?",
    negative="Your share is negative. What did you ask `linprog` to minimise?",
)
def highest_floor(slip: str, mdp: qo.MDP) -> float:
    if slip == "uniform":
        return qo.stationary(mdp, uniform_policy(mdp)).min()
    flow = flow_matrix(mdp, mdp.transitions, mdp.playable)
    steps = optimize.linprog(
        np.ones(flow.shape[1]), A_eq=flow, b_eq=0 * flow[:, 0], bounds=(1, None)
    ).fun
    return {"no_flow": 1 / mdp.allowed.size, "least": 0, "negative": -1 / steps}.get(
        slip, 1 / steps
    )


def _episodic(rng: common.Rng) -> Case:
    ends = rng.permutation(5) < 2
    start, w = rng.random(5) * ~ends, rng.random((5, 3)) * ~ends[:, None]
    return replace(common.any_mdp(rng, 5, 3), terminal=ends, start=start / start.sum()), w / w.sum()


@formula(
    "8.3",
    common.drawn(_episodic),
    no_restart="In your answer, walkers who reach a terminal state stay there. Where do they go?",
    lost="Your surpluses do not sum to 0: the walkers who finish an episode vanish.",
    twice="You count the walkers who finish twice. How many arrivals should a terminal state keep?",
    uniform="You spread the restarts evenly. Where does an episode begin?",
)
def surplus_with_restarts(slip: str, mdp: qo.MDP, w: Floats) -> Floats:
    plain = np.tensordot(w, mdp.transitions, axes=2) - w.sum(axis=1)
    surplus, going, finished = qo.admissibility(mdp, w).surplus, ~mdp.terminal, plain * mdp.terminal
    slips = {
        "no_restart": plain,
        "lost": plain * going,
        "twice": surplus + finished,
        "uniform": (plain + finished.sum() / going.sum()) * going,
    }
    return slips.get(slip, surplus)


def _needs(rng: common.Rng) -> list[Case]:
    cases: list[Case] = [(qo.river_swim(5), np.full((5, 2), 100.0))]
    cases += [(qo.river_swim(k), 10 * rng.lognormal(0, 2, (k, 2)).round(1)) for k in (2, 4, 7, 12)]
    return [*cases, (qo.river_swim(6), 50.0 * np.eye(1, 12, 11).reshape(6, 2))]


@formula(
    "8.4",
    _needs,
    no_flow="Those are the needs themselves. Only a simulator can collect exactly those. Where is "
    "the flow?",
    shares="Those are shares. We asked for numbers of steps.",
    no_current="In your flow, only swimming left moves down the river. Is there another way?",
)
def cheapest_walk(slip: str, river: qo.MDP, needs: Floats) -> Floats:
    """By the linear program that the exercise forbids."""
    moves, upper = np.array(river.transitions), np.arange(1, river.n_states)
    if slip == "no_current":
        moves[upper, 1, upper] += moves[upper, 1, upper - 1]
        moves[upper, 1, upper - 1] = 0
    flow = flow_matrix(river, moves, river.playable)
    bounds = [(need, None) for need in needs.ravel()]
    steps = optimize.linprog(np.ones(needs.size), A_eq=flow, b_eq=0 * flow[:, 0], bounds=bounds).x
    return {"no_flow": needs, "shares": steps / steps.sum()}.get(slip, steps).reshape(needs.shape)
