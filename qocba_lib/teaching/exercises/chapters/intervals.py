"""The checkers of chapter 4."""

import math
from typing import Any

import numpy as np
from scipy import stats

import qocba_lib as qo
from qocba_lib.model.inputs.layout import uniform_policy
from qocba_lib.numerics.arrays import Floats
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, experiment, formula

# Chapter 4: confidence intervals.


def _correlated(rng: common.Rng) -> tuple[Floats, Floats, int, int, int]:
    """Four estimates, their Σ, n, and two different indices."""
    root = rng.normal(3, 2, (4, 4))
    i, j = rng.permutation(4)[:2].tolist()
    return rng.uniform(5, 20, 4), root @ root.T, 100 * int(rng.integers(2, 30)), i, j


@formula(
    "4.1",
    common.drawn(lambda rng: (*_correlated(rng), float(rng.choice([0.9, 0.95, 0.99])))),
    no_n=common.ROOT_N + " The paper makes the same mistake.",
    independent=common.COVARIANCE,
    two_sided="All of the allowed error may go on one side here. Which quantile is that?",
    above="Your number is above the estimate. Will the truth usually be higher still?",
    once="In the variance of a difference, how often does the covariance appear?",
)
def least_gain(slip: str, q: Floats, sigma: Floats, n: int, i: int, j: int, level: float) -> float:
    variance = sigma[i, i] + sigma[j, j] - {"independent": 0, "once": 1}.get(slip, 2) * sigma[i, j]
    z = stats.norm.ppf({"two_sided": (1 + level) / 2, "above": 1 - level}.get(slip, level))
    return q[i] - q[j] - z * math.sqrt(variance / (1 if slip == "no_n" else n))


@formula(
    "4.2",
    common.drawn(_correlated),
    no_n=common.ROOT_N,
    independent=common.COVARIANCE,
    sign="Check the signs in the gradient. What does the ratio do when its denominator grows?",
    exact_bottom="You count the error of the numerator alone. Is the denominator known?",
)
def se_of_ratio(slip: str, v: Floats, sigma: Floats, n: int, i: int, j: int) -> float:
    relative = sigma / np.outer(v, v)
    cross = {"independent": 0, "sign": 2}.get(slip, -2) * relative[i, j]
    variance = relative[i, i] + (relative[j, j] + cross) * (slip != "exact_bottom")
    return v[i] / v[j] * math.sqrt(variance / (1 if slip == "no_n" else n))


@formula(
    "4.3",
    common.listed((1.0, 10.0, 0.8), (0.5, 3.0, 0.95), (2.0, 15.0, 0.6), (1.0, 6.0, 0.3)),
    rounded_down=common.ROUNDED,
    no_power="At your n the true gap sits on the threshold, so the estimate clears "
    "it half the time.",
    root="Halving the gap should call for four times the data. Does it, in your formula?",
    one_sided="Your threshold is that of a one-sided interval. Which kind does the exercise use?",
    split_power="You treat the power as two-sided. On how many sides can the estimate fall short?",
)
def steps_for_power(slip: str, gap: float, sigma: float, power: float) -> int:
    threshold = stats.norm.ppf(0.95) if slip == "one_sided" else common.Z
    chance = {"no_power": 0.5, "split_power": (1 + power) / 2}.get(slip, power)
    root = (threshold + stats.norm.ppf(chance)) * sigma / gap
    return math.ceil(root if slip == "root" else root**2) - (slip == "rounded_down")


@experiment(
    "4.4",
    common.seeded((0.5, 200), (0.02, 200), (0.005, 200), (0.005, 5_000)),
    runs=4_000,
    true_sd="You use the true spread of the rewards. The analyst has only the sample's.",
    misses=common.MISSES,
    one_sided=common.ONE_SIDED,
    no_n="Your interval is as wide as one reward's spread. What is the spread of a mean?",
    dropped="You leave out the data sets with no jackpot. What interval do they give?",
)
def coverage_with_jackpots(slip: str, p: float, n: int, rng: common.Rng) -> float:
    seen = np.arange(n + 1) / n
    variance = p * (1 - p) if slip == "true_sd" else seen * (1 - seen)
    error = seen - p if slip == "one_sided" else abs(seen - p)
    covers = error <= common.Z * np.sqrt(variance / (1 if slip == "no_n" else n))
    chances = stats.binom.pmf(np.arange(n + 1), n, p)
    counted = chances * (seen > 0) if slip == "dropped" else chances
    covered = counted @ covers / counted.sum()
    return min(1 - covered if slip == "misses" else covered, 1)


def _logs(rng: common.Rng) -> list[Case]:
    river, shop = qo.river_swim(5), common.any_mdp(rng, 4, 3)
    return [
        (qo.simulate(river, [0.2, 0.8], 5_000, seed=rng), 0.95, 3, 1, 0.95),
        (qo.simulate(river, [0.2, 0.8], 2_000, seed=rng), 0.8, 0, 4, 0.9),
        (qo.simulate(shop, uniform_policy(shop), 1_500, seed=rng), 0.9, 2, 0, 0.99),
    ]


@formula(
    "4.5",
    _logs,
    independent=common.COVARIANCE,
    ends="You subtract the ends of two intervals, which supposes that the two errors have opposite "
    "signs. Do they?",
    level="Your interval is at 95%, whatever the level.",
    reversed="That is the head start of the other state.",
)
def head_start(slip: str, data: qo.Data, gamma: float, i: int, j: int, level: float) -> Floats:
    model = common.fitted(data, gamma)
    best = qo.solve(model)
    pairs = [s * model.n_actions + best.actions[s] for s in (i, j)]
    (first, shared), (_, second) = qo.q_covariance(model, data.visits / data.n)[
        np.ix_(pairs, pairs)
    ]
    shared = {"independent": 0, "ends": -math.sqrt(first * second)}.get(slip, shared)
    se = math.sqrt((first + second - 2 * shared) / data.n)
    gap = (best.v[i] - best.v[j]) * (-1 if slip == "reversed" else 1)
    return np.array(stats.norm.interval(0.95 if slip == "level" else level, gap, se))


def _two_policies(rng: common.Rng) -> list[Case]:
    river = qo.river_swim(5)
    old = np.tile([0.2, 0.8], (5, 1))
    return [(river, qo.stationary(river, old), np.tile([0.1, 0.9], (5, 1)), old)] + [
        (mdp, qo.stationary(mdp, policy), qo.solve(mdp).policy, policy[::-1].copy())
        for mdp, policy in common.with_policies(rng)
    ]


@formula(
    "4.6",
    _two_policies,
    independent=common.COVARIANCE + " Both come from one log.",
    no_share=common.SHARE,
    rewards_only="You count the noise of the rewards alone. The rows are estimated too.",
    gamma=common.GAMMA,
    no_gamma=common.NO_GAMMA,
)
def variance_of_improvement(slip: str, mdp: qo.MDP, w: Floats, new: Floats, old: Floats) -> float:
    """The delta method, with numerical derivatives in every mean and every chance."""

    def slopes(policy: Floats) -> tuple[Floats, Floats]:
        def chi(rewards: Any, rows: Any) -> Any:
            moves = np.eye(mdp.n_states) - mdp.discount * np.einsum("sa,sat->st", policy, rows)
            return mdp.start @ np.linalg.solve(moves, (policy * rewards).sum(axis=1))

        mu, p, h = mdp.rewards, mdp.transitions, 1e-20  # A complex step loses no digits.
        in_mu = [chi(mu + 1j * h * e.reshape(mu.shape), p).imag / h for e in np.eye(mu.size)]
        in_p = [chi(mu, p + 1j * h * e.reshape(p.shape)).imag / h for e in np.eye(p.size)]
        return np.reshape(in_mu, mu.shape), np.reshape(in_p, p.shape)

    weight = {"rewards_only": 0, "gamma": 1 / mdp.discount, "no_gamma": mdp.discount**-2}.get(
        slip, 1
    )

    def variance(in_mu: Floats, in_p: Floats) -> float:
        rows = (mdp.expect(in_p**2) - mdp.expect(in_p) ** 2) * weight
        return ((in_mu**2 * mdp.reward_variances + rows) / (1 if slip == "no_share" else w)).sum()

    first, second = slopes(new), slopes(old)
    if slip == "independent":
        return variance(*first) + variance(*second)
    return variance(first[0] - second[0], first[1] - second[1])
