"""The checkers of chapters 9 to 11."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, special

import qocba_lib as qo
from qocba_lib.exploration.allocations.costs import comparisons
from qocba_lib.numerics.arrays import Floats, Ints
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, Fault, experiment, formula, judged

# Chapter 9: Q-OCBA.


def _plans(rng: common.Rng) -> list[Case]:
    """In the first two, the slowest comparison is with a poor action that is seldom tried."""
    two_states = qo.MDP(np.full((2, 2, 2), 0.5), [[10, 9], [10, 8]], 0.5, reward_variances=1)
    return [
        (common.options([10, 9, 8.5]), np.array([[0.49, 0.49, 0.02]]), 2.0),
        (two_states, np.array([[0.5, 0.5], [0.99, 0.01]]), 3.0),
        *((*case, float(rng.integers(2, 5))) for case in common.with_policies(rng)),
    ]


@formula(
    "9.1",
    _plans,
    runner_up="You try only each state's runner-up. Is that always the last to be ruled out?",
    smallest_gap="You take the smallest gap. Does the standard error not matter too?",
    z="Twice as many standard errors should take more than twice the steps.",
    independent=common.COVARIANCE,
    easiest="That is when the first comparison is settled. We want the last.",
)
def steps_to_settle(slip: str, mdp: qo.MDP, policy: Floats, z: float) -> float:
    best, sigma = qo.solve(mdp), qo.q_covariance(mdp, qo.stationary(mdp, policy))
    s, a = np.nonzero(best.policy == 0)
    i, j = s * mdp.n_actions + best.actions[s], s * mdp.n_actions + a
    variances = sigma[i, i] + sigma[j, j] - 2 * sigma[i, j] * (slip != "independent")
    hardness = variances / (best.v[s] - best.q[s, a]) ** 2
    if slip == "runner_up":
        hardness = hardness[a == np.argsort(best.q)[s, -2]]
    if slip == "smallest_gap":
        hardness = hardness[[(best.v[s] - best.q[s, a]).argmin()]]
    return (z if slip == "z" else z**2) * (hardness.min() if slip == "easiest" else hardness.max())


@formula(
    "9.2",
    lambda rng: [
        (np.array([0, 0.001, 4, 100]), low, high)
        for low, high in [(0.01, 1e4), (1, 1e4), (0.01, 4), (1, 1)]
    ],
    show=True,
    clipped="The clipped costs only make the plan. Which costs decide how good it really is?",
    no_root="Your shares are in proportion to the costs. What did the square-root rule say?",
    late="You clip the plan. What is it that should lie between the limits?",
    total="Do the shares of your plan sum to 1?",
    clipped_least="You divide by the least objective for the clipped costs. Which costs are true?",
)
def price_of_clipping(slip: str, costs: Floats, low: float, high: float) -> float:
    clipped = np.clip(costs, low, high)
    w = {"no_root": clipped, "late": np.clip(np.sqrt(costs), low, high)}.get(slip, np.sqrt(clipped))
    w = w if slip == "total" else w / w.sum()
    least = np.sqrt(clipped if slip == "clipped_least" else costs).sum() ** 2
    return ((clipped if slip == "clipped" else costs) / w).sum() / least


@experiment(
    "9.3",
    common.seeded((1,), (4,), (16,)),
    runs=100_000,
    sd=lambda m, _: math.sqrt((3 / 4 - 1 / (8 * math.pi)) / m),
    fixed="You find no bias. Does the number that you divide by depend on the first mean?",
    reversed="The sign is wrong. Which mean decides on a second batch, and which way?",
    lucky_only="You average only the runs that took a second batch. Do the others report too?",
    second_only="Your lucky runs report their second batch alone. What should they report?",
)
def bias_of_chasing(slip: str, m: int, rng: common.Rng) -> float:
    factors = {"fixed": 0, "reversed": 1, "lucky_only": 2, "second_only": -2}
    return factors.get(slip, -1) / math.sqrt(8 * math.pi * m)


def _programs(rng: common.Rng) -> list[Case]:
    models = [
        qo.river_swim(5),
        qo.river_swim(6, 2),
        common.options([10, 9, 8.9, 8.5]),
        common.any_mdp(rng, 4, 3),
    ]
    return [
        (mdp, comparisons(mdp, mdp.playable).costs().reshape(-1, *mdp.rewards.shape))
        for mdp in models
    ]


@judged(
    "9.5",
    _programs,
    weights="The weights α must not be negative, and must sum to 1.",
    negative="Some d(s, a) is negative, so the bound does not hold.",
    constant="With a constant f it holds for a simulator too, which need not walk.",
    loose="Do you search over both α and f, and with d just as it is given?",
)
def certificate(found: Any, mdp: qo.MDP, costs: Floats) -> Fault:
    """The answer solves the dual program, and `allocate` the primal one."""
    alpha, f = (np.asarray(x, dtype=float) for x in found)
    if (alpha.shape, f.shape) != ((len(costs),), (mdp.n_states,)):
        return (
            "It should return α, with a weight for each comparison, and f, with an entry for each "
            "state."
        )
    if not np.isfinite([*alpha, *f]).all():
        return "Some of your numbers are NaN or infinite. Did the solver find a solution?"
    if not (alpha.min() >= -1e-4 and abs(alpha.sum() - 1) <= 1e-4):
        return "weights"
    tolls = 1 + f[:, None] - mdp.transitions @ f
    if not tolls.min() >= -1e-4:
        return "negative"
    bound = np.sqrt(np.tensordot(alpha, costs, axes=1).clip(0) * tolls.clip(0)).sum() ** 2
    if (share := bound / qo.allocate(mdp).objective) >= 0.99:
        return None
    fault = f"On {mdp} your bound holds, but is only {share:.0%} of the optimum."
    return fault, "constant" if np.allclose(tolls, 1) and mdp.n_states > 1 else "loose"


# Chapter 10: comparing explorers.


def _choices(rng: common.Rng) -> list[Case]:
    """The last action ties with the best in state 0, up to rounding, and nearly so in state 1."""
    cases = []
    for mdp, _ in common.with_policies(rng):
        gaps, v = rng.uniform(1, 3, mdp.rewards.shape), rng.normal(0, 3, mdp.n_states)
        best = rng.integers(mdp.n_actions - 1, size=mdp.n_states)
        gaps[np.arange(mdp.n_states), best], gaps[:2, -1] = 0, (1e-13, 0.01)
        rewards = v[:, None] - mdp.discount * mdp.transitions @ v - gaps
        shape = 30, mdp.n_states
        chosen = np.where(rng.random(shape) < 0.2, rng.integers(mdp.n_actions, size=shape), best)
        chosen[::3, 0] = chosen[::4, 1] = mdp.n_actions - 1
        cases.append((replace(mdp, rewards=rewards), chosen))
    return cases


@formula(
    "10.1",
    _choices,
    by_state="You count states. A run is correct only if all of its states are.",
    ties="Some of these problems have two best actions in a state, and either is correct.",
    exact="You ask for Q-values to be exactly equal. Does a tie survive rounding?",
    one_step="Your PCS is right. Your regret is for one wrong action. How long is a policy kept?",
    no_start="Your PCS is right. Your regret weighs all states alike. Where does a run start?",
)
def scores(slip: str, mdp: qo.MDP, chosen: Ints) -> tuple[float, float]:
    best = qo.solve(mdp)
    q = best.q[np.arange(mdp.n_states), chosen]
    right = {"ties": chosen == best.actions, "exact": q == best.v}.get(slip, np.isclose(q, best.v))
    pcs = right.mean() if slip == "by_state" else right.all(axis=1).mean()
    losses = best.v - [qo.evaluate(mdp, np.eye(mdp.n_actions)[actions]).v for actions in chosen]
    regrets = {"one_step": (best.v - q).mean(), "no_start": losses.mean()}
    return pcs, regrets.get(slip, losses.mean(axis=0) @ mdp.start)


@formula(
    "10.2",
    # No bound is a whole number, which a right answer might round either way.
    common.listed((0.94, 0.87, 2.0), (0.5, 0.63, 3.0), (0.99, 0.96, 2.0)),
    rounded_down=common.ROUNDED,
    one_noisy="Both of the explorers' scores are estimates, and you count the noise of one.",
    z="Twice as many standard errors should take more than twice the runs.",
)
def runs_to_tell_apart(slip: str, p1: float, p2: float, z: float) -> int:
    variance = p1 * (1 - p1) + p2 * (1 - p2) * (slip != "one_noisy")
    return math.ceil((z if slip == "z" else z**2) * variance / (p1 - p2) ** 2) - (
        slip == "rounded_down"
    )


@judged(
    "10.3",
    common.listed((10,), (3,), (500,)),
    second_run="This was the same object's second run. What does it remember of the first?",
    first_size="Do you double before the first batch, or after it?",
    growth="How should each batch compare with the one before it?",
    stale="It takes all actions equally often. Is it made from the latest visits?",
    odds="Work out its chances by hand, for a state whose actions have unequal visits.",
)
def doubling_explorer(explorer: Any, first: int) -> Fault:
    for mdp, n in (qo.river_swim(4), 200), (common.any_mdp(np.random.default_rng(0), 6, 3), 77):
        visits, steps = np.zeros(mdp.allowed.shape), first
        for k, stage in enumerate(qo.explore(mdp, explorer, n, seed=0).stages, start=1):
            if stage.steps != min(steps, n - visits.sum()):
                fault = f"With first={first} and n={n}, batch {k} has {stage.steps} steps."
                return fault, "second_run" if n == 77 else "first_size" if k == 1 else "growth"
            if not np.allclose(np.ptp(stage.policy * (1 + visits), axis=1), 0):
                uniform = np.allclose(np.ptp(stage.policy, axis=1), 0)
                return f"Batch {k} has the wrong policy.", "stale" if uniform else "odds"
            visits, steps = visits + stage.visits, 2 * steps
    return None


@formula(
    "10.4",
    lambda _: [
        (np.array(priors), n)
        for priors, n in [
            ([[1, 1], [1, 1]], 0),
            ([[1, 1], [1, 1]], 4),
            ([[1, 1], [1, 1]], 16),
            ([[12, 8], [1, 1]], 10),
            ([[1, 1], [2, 1], [3, 2]], 8),
        ]
    ],
    greedy="Your explorer tosses the coin that looks best. Is that the toss that teaches most?",
    at_random="You average over the coins. An explorer may choose which to toss.",
    fair="You take heads and tails as equally likely. What does the explorer believe of the coin?",
    extra="Count the tosses. With none allowed, can your explorer still learn something?",
)
def best_possible(slip: str, priors: Ints, n: int) -> float:
    """With no chances of moving: a record's worth is weighted by its probability at the outset."""

    @cache
    def worth(record: tuple[int, ...]) -> float:
        after = priors + np.reshape(record, priors.shape)
        means = after[:, 0] / after.sum(axis=1)
        if sum(record) == n + (slip == "extra"):
            chance = np.exp((special.betaln(*after.T) - special.betaln(*priors.T)).sum())
            return (0.5**n if slip == "fair" else chance) * means.max()
        onward = [worth((*record[:k], x + 1, *record[k + 1 :])) for k, x in enumerate(record)]
        coins = np.reshape(onward, priors.shape).sum(axis=1)
        return {"greedy": coins[means.argmax()], "at_random": coins.mean()}.get(slip, coins.max())

    return worth((0,) * priors.size)


# Chapter 11: beyond Q-OCBA.


@formula(
    "11.1",
    lambda _: [
        *((np.array([0.1, 0.6, 0.3]), n) for n in (1, 2, 3, 5, 10)),
        (np.array([0.05, 0, 0.05, 0.9]), 10),
    ],
    show=True,
    likeliest="The visits may all agree on some other next state than the likeliest.",
    exponent="Try one visit. How often does it agree with itself?",
    independent="You treat agreeing on one state and on another as independent. Can both happen?",
)
def chance_of_no_noise(slip: str, row: Floats, visits: int) -> float:
    chances = row ** (visits - (slip == "exponent"))
    slips = {"likeliest": chances.max(), "independent": 1 - (1 - chances).prod()}
    return slips.get(slip, chances.sum())


@formula(
    "11.2",
    lambda rng: [
        (rng.uniform(0.1, 9, size), rng.integers(1, 90, size) * 1.0, m)
        for size, m in [(5, 60.0), (5, 20.0), (3, 900.0), (8, 35.0), (6, 100.0)]
    ],
    tolerance=0.01,
    afresh="That is the plan for a fresh start. It ignores the visits already made.",
    negative="Some of your numbers are negative, and a visit cannot be taken back.",
    overspent="None is negative now, but do they still add up to m?",
    rescaled="You scale the numbers down to fit. Does one more step then gain the same at each "
    "pair that gets some?",
    no_root="You aim for visits in proportion to the costs. Which rule shares out a fresh budget?",
    totals="Those are the visits in all. Which of them are new?",
)
def top_up(slip: str, costs: Floats, visits: Floats, m: float) -> Floats:
    shares = costs / costs.sum() if slip == "no_root" else np.sqrt(costs) / np.sqrt(costs).sum()
    ideal = (m + visits.sum()) * shares - visits
    kept = np.maximum(ideal, 0)
    level = optimize.brentq(
        lambda t: np.maximum(t * shares - visits, 0).sum() - m, 0, m + visits.sum() + 1
    )
    extra = np.maximum(level * shares - visits, 0)
    slips = {
        "afresh": m * shares,
        "negative": ideal,
        "overspent": kept,
        "rescaled": m * kept / kept.sum(),
        "totals": visits + extra,
    }
    return slips.get(slip, extra)


@formula(
    "11.3",
    common.listed((1.0,), (2.0,), (3.0,)),
    tolerance=0.01,
    show=True,
    variance="That is a ratio of variances. We asked about widths.",
    reversed="Your ratio is below 1, yet nothing can beat the allocation that was made for χ*.",
    swapped="That is the price of exploring for χ* and then choosing a policy. Which goal does the "
    "exercise explore for?",
    two_goals="You compare the objectives of two different goals. Which goal is asked about?",
)
def price_of_the_wrong_goal(slip: str, left_reward: float) -> float:
    river = qo.river_swim(5, left_reward)
    best, used = qo.allocate(river, target="chi"), qo.allocate(river)
    if slip == "swapped":
        best, used = used, best
    ratio = (
        used.objective if slip == "two_goals" else best.objective_at(used.weights)
    ) / best.objective
    return ratio ** {"variance": 1, "reversed": -0.5}.get(slip, 0.5)
