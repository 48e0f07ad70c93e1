"""The checkers of chapters 1 to 6."""

import math
from dataclasses import replace

import numpy as np
from scipy import stats

from qocba_lib.inference.constrained import constrained_covariance
from qocba_lib.inference.covariance import q_covariance
from qocba_lib.inference.sensitivity import pair_noise
from qocba_lib.model.chains import stationary
from qocba_lib.model.checks import Floats
from qocba_lib.model.constrained import solve_constrained
from qocba_lib.model.examples import machine_replacement, river_swim, stock_control
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import evaluate, solve
from qocba_lib.teaching.exercises.cases import (
    COVARIANCE,
    GAMMA,
    HORIZON,
    MISSES,
    ROOT_N,
    ROUNDED,
    SHARE,
    Z,
    any_mdp,
    correlated,
    drawn,
    listed,
    seeded,
    with_policy,
)
from qocba_lib.teaching.exercises.checking import Case, formula

Rng = np.random.Generator


@formula(
    "1.1",
    drawn(with_policy),
    undiscounted="The first step is right. Is what follows it worth its full value today?",
    greedy="After the first action you take the best one. Who should be choosing?",
)
def q_of_policy(slip: str, mdp: MDP, policy: Floats) -> Floats:
    values = evaluate(mdp, policy)
    if slip == "greedy":
        return solve(mdp).q
    return mdp.rewards + mdp.transitions @ values.v if slip == "undiscounted" else values.q


@formula(
    "1.2",
    listed(
        (0.9, 10.0, 0.01), (0.99, 1.0, 0.001), (0.5, 3.0, 0.1), (0.95, 20.0, 0.5), (0.5, 0.01, 1.0)
    ),
    one_change="You bound the next change. The error is the sum of all the changes still to come.",
    rounded_down=ROUNDED,
)
def sweeps_needed(slip: str, gamma: float, first_change: float, tolerance: float) -> int:
    k, bound = 0, first_change / (1 if slip == "one_change" else 1 - gamma)
    while bound > tolerance:
        k, bound = k + 1, bound * gamma
    return max(k - (slip == "rounded_down"), 0)


@formula(
    "1.3",
    listed((1.0, 4.0, 2), (2.0, 10.0, 5), (9.0, 10.0, 1), (1.0, 100.0, 30)),
    no_delay="A longer course should need more patience. Where is `delay` in your answer?",
    late="Count again. With a delay of 1, how much is the first wage discounted?",
)
def break_even_discount(slip: str, now: float, later: float, delay: int) -> float:
    return (now / later) ** (1 / {"no_delay": 1, "late": delay + 1}.get(slip, delay))


@formula(
    "2.1",
    drawn(
        lambda rng: (
            rng.dirichlet(np.ones(4)),
            *rng.permutation(4)[:2].tolist(),
            rng.uniform(0.05, 0.5),
        )
    ),
    independent=COVARIANCE + " A visit that goes to one state cannot go to the other.",
    no_share=SHARE,
)
def variance_of_drift(slip: str, row: Floats, i: int, j: int, w: float) -> float:
    c = np.diag(row) - np.outer(row, row)
    return (c[i, i] + c[j, j] - 2 * c[i, j] * (slip != "independent")) / (
        1 if slip == "no_share" else w
    )


@formula(
    "2.2",
    listed((0.3, 0.1, 1_000), (0.05, 0.5, 400), (0.8, 0.02, 10_000)),
    no_share=SHARE,
    no_n=ROOT_N,
    no_slope="That is the error of p itself. How steeply does the waiting time depend on p?",
)
def se_of_wait(slip: str, p: float, w: float, n: int) -> float:
    visits = {"no_share": n, "no_n": w}.get(slip, n * w)
    return math.sqrt(p * (1 - p) / visits) / (1 if slip == "no_slope" else p**2)


@formula(
    "2.3",
    listed((0.5,), (0.8,), (0.9,), (1.0,)),
    inverted="Check the direction. With a fair coin, is the swimmer more often upstream or down?",
    no_current="Swimming left is not the only way to move down the river.",
)
def thinning(slip: str, right: float) -> float:
    shares = stationary(river_swim(6), [1 - right, right]).sum(axis=1)
    if slip == "no_current":
        return 0.3 * right / (1 - right) if right < 1 else math.inf
    return (shares[3] / shares[2]) ** (-1 if slip == "inverted" else 1)


@formula(
    "2.4",
    seeded((0.0,), (0.5,), (0.9,), (-0.5,)),
    tolerance=0.045,
    show=True,
    no_memory="Your coverage does not depend on `memory`. Does each noise use the one before it?",
    misses=MISSES,
)
def coverage_with_memory(slip: str, memory: float, rng: Rng) -> float:
    inflation = 1 if slip == "no_memory" else (1 + memory) / (1 - memory)
    missed = 2 * stats.norm.sf(Z / math.sqrt(inflation))
    return missed if slip == "misses" else 1 - missed


@formula(
    "3.1",
    listed((0.1, 0.9, 1.0), (0.5, 0.5, 0.0), (0.02, 0.95, 3.0)),
    gamma=GAMMA,
    rewards_only="With `sd` at 0 you get no error at all. Is p known?",
    influence="The noise is right. An error is multiplied by its influence; what of its variance?",
)
def variance_of_lifetime_value(slip: str, p: float, gamma: float, sd: float) -> float:
    mdp = MDP(
        np.array([[[1 - p, p]], [[0, 1]]]),
        [[1], [0]],
        gamma,
        reward_variances=sd**2,
        terminal=[0, 1],
    )
    total, value = q_covariance(mdp, [[1], [0]])[0, 0], solve(mdp).v[0]
    rewards = (sd * value) ** 2
    slips = {
        "gamma": rewards + (total - rewards) / gamma,
        "rewards_only": rewards,
        "influence": total / value,
    }
    return slips.get(slip, total)


@formula(
    "3.2",
    drawn(lambda rng: (*with_policy(rng), int(rng.integers(4)), int(rng.integers(3)))),
    gamma=GAMMA,
    no_share=SHARE,
    explorer="Two policies are in play. One collects the data. Which one carries errors into Q?",
)
def variance_of_q(slip: str, mdp: MDP, exploring: Floats, s: int, a: int) -> float:
    best, w = solve(mdp), stationary(mdp, exploring)
    noise = pair_noise(mdp, best.v)
    if slip == "gamma":
        noise = mdp.reward_variances + (noise - mdp.reward_variances) / mdp.discount
    moves = mdp.transitions[..., None] * (exploring if slip == "explorer" else best.policy)
    m = np.linalg.inv(np.eye(w.size) - mdp.discount * moves.reshape(w.size, -1))
    return m[s * mdp.n_actions + a] ** 2 @ (noise / (1 if slip == "no_share" else w)).ravel()


@formula(
    "3.3",
    listed((stock_control(),), (stock_control(3, 2, 2.5, 0.8),), (stock_control(5, 2, 1, 0.6),)),
    half="Expand the variance of a sum of two terms again. How often does the cross term appear?",
    gamma="The second term of the target is not V itself.",
    sign="The sign is reversed: take the paper's noise from the true one.",
)
def missing_noise(slip: str, mdp: MDP) -> Floats:
    v = solve(mdp).v
    apart = pair_noise(mdp, 0 * v) + pair_noise(replace(mdp, rewards=mdp.mean_rewards), v)
    return (pair_noise(mdp, v) - apart) / {"half": 2, "gamma": mdp.discount, "sign": -1}.get(
        slip, 1
    )


@formula(
    "4.1",
    drawn(lambda rng: (*correlated(rng), float(rng.choice([0.9, 0.95, 0.99])))),
    no_n=ROOT_N + " The paper has the same slip.",
    independent=COVARIANCE,
    two_sided="All of the allowed error may go on one side here. Which quantile is that?",
)
def least_gain(slip: str, q: Floats, sigma: Floats, n: int, i: int, j: int, level: float) -> float:
    variance = sigma[i, i] + sigma[j, j] - 2 * sigma[i, j] * (slip != "independent")
    z = stats.norm.ppf((1 + level) / 2 if slip == "two_sided" else level)
    return q[i] - q[j] - z * math.sqrt(variance / (1 if slip == "no_n" else n))


@formula(
    "4.2",
    drawn(correlated),
    no_n=ROOT_N,
    independent=COVARIANCE,
    sign="Check the signs in the gradient. What does the ratio do when its denominator grows?",
)
def se_of_ratio(slip: str, v: Floats, sigma: Floats, n: int, i: int, j: int) -> float:
    relative = sigma / np.outer(v, v)
    cross = {"independent": 0, "sign": 2}.get(slip, -2) * relative[i, j]
    return (
        v[i]
        / v[j]
        * math.sqrt((relative[i, i] + relative[j, j] + cross) / (1 if slip == "no_n" else n))
    )


@formula(
    "4.3",
    listed((1.0, 10.0, 0.8), (0.5, 3.0, 0.95), (2.0, 15.0, 0.6)),
    rounded_down=ROUNDED,
    no_power="At your n the true gap sits on the threshold, so the estimate clears "
    "it half the time.",
    root="Halving the gap should call for four times the data. Does it, in your formula?",
)
def steps_for_power(slip: str, gap: float, sigma: float, power: float) -> int:
    root = (Z + stats.norm.ppf(power) * (slip != "no_power")) * sigma / gap
    return math.ceil(root if slip == "root" else root**2) - (slip == "rounded_down")


@formula(
    "4.4",
    seeded((0.5, 200), (0.02, 200), (0.005, 200), (0.005, 5_000)),
    tolerance=0.036,
    show=True,
    true_sd="You use the true spread of the rewards. The analyst has only the sample's.",
    misses=MISSES,
)
def coverage_with_jackpots(slip: str, p: float, n: int, rng: Rng) -> float:
    seen = np.arange(n + 1) / n
    variance = p * (1 - p) if slip == "true_sd" else seen * (1 - seen)
    covered = stats.binom.pmf(np.arange(n + 1), n, p) @ (abs(seen - p) <= Z * np.sqrt(variance / n))
    return 1 - covered if slip == "misses" else covered


@formula(
    "5.1",
    listed((1.0, 1.0, 0.5, 100, 0.5), (1.0, 3.0, 0.2, 400, 0.9), (0.0, 2.0, 0.7, 50, 0.8)),
    no_n=ROOT_N,
    no_share=SHARE,
    one_step=HORIZON,
)
def bias_at_a_tie(slip: str, sd0: float, sd1: float, w0: float, n: int, gamma: float) -> float:
    variance = sd0**2 + sd1**2 if slip == "no_share" else sd0**2 / w0 + sd1**2 / (1 - w0)
    bias = math.sqrt(variance / (1 if slip == "no_n" else n)) * stats.halfnorm.mean() / 2
    return bias / (1 if slip == "one_step" else 1 - gamma)


@formula(
    "5.2",
    seeded((1,), (2,), (10,), (50,)),
    tolerance=0.023,
    show=True,
    every="You ask for every action's interval to cover. Only the winner's is reported.",
    fixed="Your coverage does not depend on k. Do you pick the action after seeing the data?",
    misses=MISSES,
)
def coverage_of_the_winner(slip: str, k: int, rng: Rng) -> float:
    covered = 0.975**k - 0.025**k
    return {"every": 0.95**k, "fixed": 0.95, "misses": 1 - covered}.get(slip, covered)


def _some_ties(rng: Rng) -> Case:
    """Actions 0 and 1 are optimal everywhere, and action 2 nowhere."""
    mdp = any_mdp(rng)
    v = rng.normal(0, 3, mdp.n_states)
    rewards = v[:, None] - mdp.discount * mdp.transitions @ v - [0, 0, 1]
    return replace(mdp, rewards=rewards), rng.normal(size=rewards.shape)


@formula(
    "5.3",
    drawn(_some_ties),
    all_actions="You let every action compete. Can a tiny push make a clearly worse action win?",
    one_policy="That is the slope for one fixed optimal policy. Which one wins after the push?",
)
def slope_of_value(slip: str, mdp: MDP, u: Floats) -> Floats:
    if slip == "all_actions":
        return solve(replace(mdp, rewards=u)).v
    if slip == "one_policy":
        return evaluate(replace(mdp, rewards=u), solve(mdp).policy).v
    tied = np.isclose(solve(mdp).q, solve(mdp).v[:, None])
    return solve(replace(mdp, rewards=u, allowed=tied)).v


def _shifts(rewards: Floats, costs: Floats, gamma: float, cost_sd: float = 0.0) -> MDP:
    return MDP([[[1], [1]]], [rewards], gamma, costs=[costs], cost_variances=cost_sd**2)


@formula(
    "6.1",
    lambda rng: [
        (np.array([2.0, 7.0]), np.array([1.0, 4.0]), gamma, budget)
        for gamma, budget in [(0.9, 22.0), (0.5, 3.0), (0.8, 100.0), (0.95, 70.0)]
    ],
    per_step="The budget is for the whole discounted future, and not for one step.",
    no_limit="With a very large budget, how often does your policy work overtime?",
)
def best_value(slip: str, rewards: Floats, costs: Floats, gamma: float, budget: float) -> float:
    if slip == "no_limit":
        return (
            rewards[0] + np.ptp(rewards) * (budget * (1 - gamma) - costs[0]) / np.ptp(costs)
        ) / (1 - gamma)
    budget /= 1 - gamma if slip == "per_step" else 1
    return solve_constrained(_shifts(rewards, costs, gamma), budget).chi


@formula(
    "6.2",
    listed(*[(machine_replacement(), 12.5, price) for price in (0.0, 1.0, 1.247, 2.0, 5.0)]),
    show=True,
    no_refund="You charge for all that is spent. "
    "Is a policy that keeps to the budget not owed something?",
    sign="Spending should be penalised, and in your problem it is rewarded.",
)
def upper_bound(slip: str, mdp: MDP, budget: float, price: float) -> float:
    charge = price * np.asarray(mdp.costs) * (-1 if slip == "sign" else 1)
    return solve(replace(mdp, rewards=mdp.rewards - charge)).chi + price * budget * (
        slip != "no_refund"
    )


@formula(
    "6.3",
    lambda rng: [
        (np.array([2.0, 7.0]), np.array([1.0, 4.0]), *rest)
        for rest in [(0.9, 22.0, 1.0, 0.5), (0.5, 3.0, 2.0, 0.2), (0.95, 70.0, 0.5, 0.9)]
    ],
    no_share=SHARE,
    price="An error in the spending moves the value by the shadow price times as much. "
    "And its variance?",
    one_step=HORIZON,
)
def variance_from_costs(
    slip: str,
    rewards: Floats,
    costs: Floats,
    gamma: float,
    budget: float,
    cost_sd: float,
    w0: float,
) -> float:
    mdp = _shifts(rewards, costs, gamma, cost_sd)
    if slip == "no_share":
        return constrained_covariance(mdp, budget, [0.5, 0.5]).item() / 2
    factor = {"price": np.ptp(costs) / np.ptp(rewards), "one_step": (1 - gamma) ** 2}.get(slip, 1)
    return factor * constrained_covariance(mdp, budget, [w0, 1 - w0]).item()
