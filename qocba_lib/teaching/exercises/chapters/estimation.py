"""The checkers of chapters 1 to 3."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import linalg, optimize, stats

import qocba_lib as qo
from qocba_lib.inference.grouping import pair_noise
from qocba_lib.numerics.arrays import Floats, Ints
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, experiment, formula

# Chapter 1: Markov decision processes.


@formula(
    "1.1",
    common.with_policies,
    undiscounted="The first step is right. Is what follows it worth its full value today?",
    greedy="After the first action you take the best one. Which policy should choose from then on?",
    values="That is the value of each state. What if the first action is not left to the policy?",
    transposed="Look at your matrix of moves under the policy. Do its rows sum to 1?",
)
def q_of_policy(slip: str, mdp: qo.MDP, policy: Floats) -> Floats:
    if slip == "greedy":
        return qo.solve(mdp).q
    values, moves = qo.evaluate(mdp, policy), mdp.chain(policy)
    if slip == "transposed":
        v = np.linalg.solve(
            np.eye(len(moves)) - mdp.discount * moves.T, (policy * mdp.rewards).sum(axis=1)
        )
        return mdp.rewards + mdp.discount * mdp.transitions @ v
    slips = {"undiscounted": mdp.rewards + mdp.transitions @ values.v, "values": values.v}
    return slips.get(slip, values.q)


@formula(
    "1.2",
    common.listed(
        (0.9, 10.0, 0.01), (0.99, 1.0, 0.001), (0.5, 3.0, 0.1), (0.95, 20.0, 0.5), (0.5, 0.01, 1.0)
    ),
    one_change="You bound the next change. The error is the sum of all the changes still to come.",
    rounded_down=common.ROUNDED + " Does your bound hold before any sweep?",
    last="Only the last input is wrong. If a table is good enough already, how many sweeps does it "
    "need?",
)
def sweeps_needed(slip: str, gamma: float, first_change: float, tolerance: float) -> int:
    k, bound = 0, first_change / (1 if slip == "one_change" else 1 - gamma)
    while bound > tolerance:
        k, bound = k + 1, bound * gamma
    return max(k - (slip == "rounded_down"), 0)


@formula(
    "1.3",
    common.listed((1.0, 4.0, 2), (2.0, 10.0, 5), (9.0, 10.0, 1), (1.0, 100.0, 30)),
    no_delay="A longer course should need more patience. Where is `delay` in your answer?",
    late="Count again. With a delay of 1, how much is the first wage discounted?",
    power="In your answer, a longer course needs less patience. Check how you solve for γ.",
    inverted="Your discount is above 1. Which of the two wages has to wait?",
)
def break_even_discount(slip: str, now: float, later: float, delay: int) -> float:
    powers = {"no_delay": 1, "late": 1 / (delay + 1), "power": delay, "inverted": -1 / delay}
    return (now / later) ** powers.get(slip, 1 / delay)


def _pushes(rng: common.Rng) -> list[Case]:
    cases: list[Case] = [(qo.river_swim(6), np.eye(1, 12).reshape(6, 2))]
    for mdp, _ in common.with_policies(rng):
        u = rng.normal(size=mdp.rewards.shape)
        cases += [(mdp, u), (mdp, -u)]
    return cases


@formula(
    "1.5",
    _pushes,
    immediate="You compare the changes in the two actions' own rewards. Do the values of the next "
    "states change too?",
    falling_behind="You also count rivals that fall further behind as the rewards move. Can they "
    "ever win?",
    negative="Some of your answers are negative. Which rivals come any closer as the rewards move?",
    best_fixed="You move the rivals' Q-values. Does the best action's Q-value stay where it is?",
    nearest="You follow the rival that is closest now. Is it always the first to catch up?",
)
def room_to_move(slip: str, mdp: qo.MDP, u: Floats) -> float:
    """By the search that the exercise forbids."""
    best = qo.solve(mdp)
    if slip == "falling_behind":
        return min(room_to_move("", mdp, u), room_to_move("", mdp, -u))
    if slip:
        slopes = u if slip == "immediate" else qo.evaluate(replace(mdp, rewards=u), best.policy).q
        own = (slopes * best.policy).sum(axis=1, keepdims=True) * (slip != "best_fixed")
        rivals = (best.policy == 0) & (slopes != own if slip == "negative" else slopes > own)
        gaps, closing = (best.v[:, None] - best.q)[rivals], (slopes - own)[rivals]
        times = gaps / closing
        return times[gaps.argmin()] if slip == "nearest" else times.min(initial=1e6)

    def changed(log_t: float) -> float:
        pushed = qo.solve(replace(mdp, rewards=mdp.rewards + np.exp(log_t) * u))
        return (pushed.actions != best.actions).any() - 0.5

    return np.exp(optimize.bisect(changed, -12, 12, xtol=1e-7)) if changed(12) > 0 else np.inf


# Chapter 2: learning a model.


@formula(
    "2.1",
    common.drawn(
        lambda rng: (
            rng.dirichlet(np.ones(4)),
            *rng.permutation(4)[:2].tolist(),
            rng.uniform(0.05, 0.5),
        )
    ),
    independent=common.COVARIANCE + " A visit that goes to one state cannot go to the other.",
    no_share=common.SHARE,
    sum="That is the variance of the sum of the two chances. Check the sign of the covariance.",
)
def variance_of_drift(slip: str, row: Floats, i: int, j: int, w: float) -> float:
    c = np.diag(row) - np.outer(row, row)
    variance = c[i, i] + c[j, j] + {"independent": 0, "sum": 2}.get(slip, -2) * c[i, j]
    return variance / (1 if slip == "no_share" else w)


@formula(
    "2.2",
    common.listed((0.3, 0.1, 1_000), (0.05, 0.5, 400), (0.8, 0.02, 10_000)),
    no_share=common.SHARE,
    no_n=common.ROOT_N,
    no_slope="That is the error of p itself. How steeply does the waiting time depend on p?",
    slope="Check the slope of the wait. Does it multiply the variance, or the standard error?",
)
def se_of_wait(slip: str, p: float, w: float, n: int) -> float:
    visits = {"no_share": n, "no_n": w}.get(slip, n * w)
    return math.sqrt(p * (1 - p) / visits) / p ** {"no_slope": 0, "slope": 1}.get(slip, 2)


@formula(
    "2.3",
    common.listed((0.5,), (0.8,), (0.9,), (0.99,)),
    inverted="Check the direction. With a fair coin, is the swimmer more often upstream or down?",
    no_current="Swimming left is not the only way to move down the river.",
    always_washed="You let the current wash her down whatever she does. After which action can it?",
    share="That is the upper state's share of the visits to both. Which ratio is asked for?",
)
def thinning(slip: str, right: float) -> float:
    shares = qo.stationary(qo.river_swim(6), [1 - right, right]).sum(axis=1)
    ratio = shares[3] / shares[2]
    slips = {
        "inverted": 1 / ratio,
        "no_current": 0.3 * right / (1 - right),
        "always_washed": 0.3 * right / (1.1 - right),
        "share": ratio / (1 + ratio),
    }
    return slips.get(slip, ratio)


@cache
def _coverage(memory: float, z: float, n: int = 1_000) -> float:
    """Exactly. The interval covers when the quadratic form a (Σe)² − b Σe² is at most 0.

    Gil-Pelaez's formula gives that chance from the form's characteristic function, which needs
    only the eigenvectors of the noise's covariance. Its inverse is tridiagonal.
    """
    diagonal = np.r_[1, np.full(n - 2, 1 + memory**2), 1]
    precisions, axes = linalg.eigh_tridiagonal(diagonal, np.full(n - 1, -memory))
    variances, b = (1 - memory**2) / precisions, z**2 / n
    log_t, step = np.linspace(-18, 8, 1_300, retstep=True)
    s = 2j * np.exp(log_t)
    factors = 1 + b * np.outer(s, variances)
    mean_term = 1 - s * (1 + b) / n * (axes.sum(axis=0) ** 2 * variances / factors).sum(axis=1)
    characteristic = np.exp(-(np.log(factors).sum(axis=1) + np.log(mean_term)) / 2)
    return 0.5 - characteristic.imag.sum() * step / np.pi


@experiment(
    "2.4",
    common.seeded((0.0,), (0.5,), (0.999,), (-0.5,)),
    runs=4_000,
    no_memory="Your coverage does not depend on `memory`. Does each noise use the one before it?",
    true_sd="You use the true spread of the noise. The analyst has only that of her own run.",
    misses=common.MISSES,
    one_sided=common.ONE_SIDED,
    narrow="Your intervals are too narrow. Do you mix up the numbers of runs and of rewards?",
)
def coverage_with_memory(slip: str, memory: float, rng: common.Rng) -> float:
    z = common.Z / 2 if slip == "narrow" else common.Z
    missed = 1 - _coverage(0.0 if slip == "no_memory" else memory, z)
    if slip == "true_sd":
        lags = np.arange(1, 1_000)
        missed = 2 * stats.norm.sf(common.Z / math.sqrt(1 + 2 * (1 - lags / 1_000) @ memory**lags))
    return {"misses": missed, "one_sided": 1 - missed / 2}.get(slip, 1 - missed)


def _walks(rng: common.Rng) -> list[Case]:
    swims = [(qo.river_swim(6), np.tile([0.2, 0.8], (6, 1)), s, 1) for s in (0, 2)]
    return swims + [
        (mdp, policy, k % 3, k % 2) for k, (mdp, policy) in enumerate(common.with_policies(rng))
    ]


@formula(
    "2.5",
    _walks,
    independent="That is right for independent steps. Does one visit not make the next likelier?",
    one_way="In the variance of a sum, how often does each covariance appear?",
    state="That is the variance of the visits to the state, whatever the action.",
    same_step="You count each step's own variance again among the covariances. Where do they "
    "begin?",
)
def variance_of_visits(slip: str, mdp: qo.MDP, policy: Floats, s: int, a: int) -> float:
    """E exp(θN) grows like the n-th power of an eigenvalue, whose log has the cumulants."""
    counted = np.zeros(policy.shape)
    counted[s, slice(None) if slip == "state" else a] = 1

    def growth(theta: float) -> float:
        tilted = np.einsum("sa,sat->st", policy * np.exp(theta * counted), mdp.transitions)
        return np.log(np.linalg.eigvals(tilted).real.max())

    h, w = 3e-4, qo.stationary(mdp, policy)[s, a]
    variance = (growth(h) + growth(-h)) / h**2
    alone = w * (1 - w)
    slips = {
        "independent": alone,
        "one_way": (variance + alone) / 2,
        "same_step": variance + 2 * alone,
    }
    return slips.get(slip, variance)


# Chapter 3: the central limit theorem for Q-values.


@formula(
    "3.1",
    common.listed((0.1, 0.9, 1.0), (0.5, 0.5, 0.0), (0.02, 0.95, 3.0)),
    gamma=common.GAMMA,
    rewards_only="With `sd` at 0 you get no error at all. Is p known?",
    influence="The noise is right. An error is multiplied by its influence. What happens to its "
    "variance?",
    no_gamma=common.NO_GAMMA,
    sd=common.SD,
)
def variance_of_lifetime_value(slip: str, p: float, gamma: float, sd: float) -> float:
    mdp = qo.MDP(
        np.array([[[1 - p, p]], [[0, 1]]]),
        [[1], [0]],
        gamma,
        reward_variances=sd**2,
        terminal=[0, 1],
    )
    total, value = qo.q_covariance(mdp, [[1], [0]])[0, 0], qo.solve(mdp).v[0]
    rewards = (sd * value) ** 2
    slips = {
        "gamma": rewards + (total - rewards) / gamma,
        "no_gamma": rewards + (total - rewards) / gamma**2,
        "sd": total + (sd - sd**2) * value**2,
        "rewards_only": rewards,
        "influence": total / value,
    }
    return slips.get(slip, total)


def _pairs(rng: common.Rng) -> list[Case]:
    """Only a best action is used again, so each model is tried with one, and with a rival."""
    return [
        (mdp, policy, k % 3, int(qo.solve(mdp).actions[k % 3] + shift) % mdp.n_actions)
        for k, (mdp, policy) in enumerate(common.with_policies(rng))
        for shift in (0, 1)
    ]


@formula(
    "3.2",
    _pairs,
    gamma=common.GAMMA,
    no_share=common.SHARE,
    explorer="Two policies are in play. One collects the data. Which one carries errors into Q?",
    no_gamma=common.NO_GAMMA,
    later_only="You count the pairs that are used later. What about the step that the Q-value "
    "begins with?",
    transposed="You need visits from a start, and not values. Does your system have the matrix "
    "the right way round?",
)
def variance_of_q(slip: str, mdp: qo.MDP, exploring: Floats, s: int, a: int) -> float:
    best, w = qo.solve(mdp), qo.stationary(mdp, exploring)
    lost = mdp.discount ** {"gamma": 1, "no_gamma": 2}.get(slip, 0)
    noise = mdp.reward_variances + (pair_noise(mdp, best.v) - mdp.reward_variances) / lost
    moves = mdp.transitions[..., None] * (exploring if slip == "explorer" else best.policy)
    m = np.linalg.inv(np.eye(w.size) - mdp.discount * moves.reshape(w.size, -1))
    influence = m[s * mdp.n_actions + a].reshape(w.shape)
    if slip == "transposed":
        system = np.eye(len(w)) - mdp.discount * mdp.chain(best.policy)
        later = np.linalg.solve(system, mdp.discount * mdp.transitions[s, a])
        influence = later[:, None] * best.policy
    influence[s, a] += {"transposed": 1, "later_only": -1}.get(slip, 0)
    return (influence**2 * noise / (1 if slip == "no_share" else w)).sum()


@formula(
    "3.3",
    common.listed(
        (qo.stock_control(),),
        (qo.stock_control(3, 2, 2.5, 0.8),),
        (qo.stock_control(5, 2, 1, 0.6),),
    ),
    half="Expand the variance of a sum of two terms again. How often does the cross term appear?",
    gamma="The second term of the target is not V itself.",
    sign="The sign is reversed: subtract the paper's noise from the true one.",
    gamma_twice="Look at the discount. How many of the two things that vary together are "
    "discounted?",
    uncentred="You take the mean of a product. Is that a covariance yet?",
)
def missing_noise(slip: str, mdp: qo.MDP) -> Floats:
    v = qo.solve(mdp).v
    apart = pair_noise(mdp, 0 * v) + pair_noise(replace(mdp, rewards=mdp.mean_rewards), v)
    missing = pair_noise(mdp, v) - apart
    if slip == "uncentred":
        return missing + 2 * mdp.discount * mdp.mean_rewards * (mdp.transitions @ v)
    factors = {"half": 0.5, "gamma": 1 / mdp.discount, "gamma_twice": mdp.discount, "sign": -1}
    return missing * factors.get(slip, 1)


def _samples(rng: common.Rng) -> list[Case]:
    models = [qo.river_swim(5), *(mdp for mdp, _ in common.with_policies(rng))]
    return [(mdp, rng.integers(100, 900, mdp.rewards.shape)) for mdp in models]


@formula(
    "3.5",
    _samples,
    unbiased="The fitted rows have no bias. But is the value a linear function of them?",
    gamma="The second-order term contains the error of the rows twice. How often does it contain "
    "the discount?",
    local="That is the bias that arises in each state. How does it reach the others?",
    state_visits="You count all the draws in a state. Which of them bear on the row that is used?",
)
def bias_of_values(slip: str, mdp: qo.MDP, visits: Ints) -> Floats:
    """The mean second-order term along one visit's error, over the visits.

    Cauchy's formula takes that term from the values on a small circle of complex steps.
    """
    gamma, eye = mdp.discount, np.eye(mdp.n_states)
    pairs = np.arange(mdp.n_states), qo.solve(mdp).actions
    p, bias = mdp.transitions[pairs], np.zeros(mdp.n_states)
    draws = visits.sum(axis=1) if slip == "state_visits" else visits[pairs]
    circle = 0.01 * np.exp(2j * np.pi * np.arange(8) / 8)
    for s, t in zip(*np.nonzero(p), strict=True):
        error = np.outer(eye[s], eye[t] - p[s])
        values = [
            np.linalg.solve(eye - gamma * (p + h * error), mdp.rewards[pairs]) for h in circle
        ]
        bias += p[s, t] * (circle**-2 @ np.array(values)).real / (8 * draws[s])
    slips = {"unbiased": 0 * bias, "gamma": bias / gamma, "local": bias - gamma * p @ bias}
    return slips.get(slip, bias)
