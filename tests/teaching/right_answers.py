"""Right answers that are written unlike the solutions. No checker may refuse one."""

import functools
import itertools
import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import optimize, signal, stats

import qocba_lib as qo

RIGHT = defaultdict(list)


def solves(number):
    def register(answer):
        RIGHT[number].append(answer)
        return answer

    return register


@solves("1.1")
def by_iteration(mdp, policy):
    q = 0 * mdp.rewards
    for _ in range(500):
        q = mdp.rewards + mdp.discount * mdp.transitions @ (policy * q).sum(axis=1)
    return q.tolist()


@solves("2.4")
def by_a_filter_and_students_t(memory, rng):
    z = rng.normal(size=(4_000, 1_000))
    z[:, 1:] *= math.sqrt(1 - memory**2)
    e = signal.lfilter([1], [1, -memory], z)
    return np.mean(abs(e.mean(axis=1)) / e.std(axis=1, ddof=1) * math.sqrt(1_000) < 1.96)


@solves("2.4")
def by_running_sums_and_rounded(memory, rng):
    e = rng.normal(size=4_000)
    total, squares = e, e**2
    for _ in range(999):
        e = memory * e + rng.normal(0, math.sqrt(1 - memory**2), 4_000)
        total, squares = total + e, squares + e**2
    mean = total / 1_000
    return round(np.mean(mean**2 <= 1.96**2 * (squares / 1_000 - mean**2) / 1_000), 2)


@solves("2.5")
def by_doubling_the_sum(mdp, policy, s, a):
    w, i = qo.stationary(mdp, policy).ravel(), s * mdp.n_actions + a
    total = power = np.einsum("sat,tb->satb", mdp.transitions, policy).reshape(w.size, -1) - w
    for _ in range(20):
        total, power = total + power @ total, power @ power
    return w[i] * (1 - w[i] + 2 * total[i, i])


@solves("3.2")
def by_the_whole_matrix(mdp, exploring, s, a):
    return np.diag(qo.q_covariance(mdp, qo.stationary(mdp, exploring)))[s * mdp.n_actions + a]


@solves("4.3")
def by_counting_up(gap, sigma, power):
    n = np.arange(1, 10_000)
    return n[stats.norm.cdf(gap * np.sqrt(n) / sigma - 1.96) >= power][0]


@solves("4.4")
def by_single_rewards(p, n, rng):
    covered = 0
    for _ in range(20):
        rewards = (rng.random((200, n)) < p) / p
        covered += (abs(rewards.mean(axis=1) - 1) < 1.96 * rewards.std(axis=1) / n**0.5).sum()
    return covered / 4_000


@solves("4.5")
def by_the_covariance(data, gamma, i, j, level):
    v = qo.infer(data, gamma).v[[i, j]]
    se = math.sqrt([1, -1] @ v.covariance() @ [1, -1])
    return list(stats.norm.interval(level, v.value[0] - v.value[1], se))


@solves("5.2")
def by_the_formula(k, rng):
    return 0.975**k - 0.025**k


@solves("5.2")
def with_a_seed_of_its_own(k, rng):
    return np.mean(abs(np.random.default_rng(42).normal(size=(k, 10_000)).max(axis=0)) < 1.96)


@solves("5.3")
def by_a_penalty(mdp, u):
    best = qo.solve(mdp)
    return qo.solve(replace(mdp, rewards=np.where(np.isclose(best.q.T, best.v).T, u, -1e9))).v


@solves("5.3")
def by_an_absolute_tolerance(mdp, u):
    q = qo.solve(mdp).q
    tied = q > q.max(axis=1, keepdims=True) - 1e-9
    return qo.solve(qo.MDP(mdp.transitions, np.where(tied, u, -np.inf), mdp.discount)).v


@solves("6.1")
def by_interpolating(rewards, costs, gamma, budget):
    return np.interp(budget, costs / (1 - gamma), rewards / (1 - gamma))


@solves("6.4")
def by_tuning_the_coin(mdp, budget):
    def over(policy):
        return qo.evaluate(replace(mdp, rewards=mdp.costs), policy).chi - budget

    def best_at(price):
        return qo.solve(replace(mdp, rewards=mdp.rewards - price * mdp.costs)).policy

    if over(best_at(0)) <= 0:
        return best_at(0)
    price = optimize.bisect(lambda x: over(best_at(x)), 0, 1e3, xtol=1e-8)
    dear, cheap = best_at(price - 1e-6), best_at(price + 1e-6)
    return cheap + optimize.brentq(lambda p: over(cheap + p * (dear - cheap)), 0, 1) * (
        dear - cheap
    )


@solves("7.3")
def by_the_two_means(correlation, rng):
    covariance = np.array([[1, correlation], [correlation, 1]]) / 25
    return np.mean(rng.multivariate_normal([0.2, 0], covariance, 20_000).argmax(axis=1) == 0)


@solves("9.1")
def by_every_rival_in_turn(mdp, policy, z):
    q, sigma = qo.solve(mdp).q, qo.q_covariance(mdp, qo.stationary(mdp, policy))
    steps = []
    for s, a in zip(*np.nonzero(q < q.max(axis=1, keepdims=True)), strict=True):
        c = np.zeros(q.shape)
        c[s, q[s].argmax()], c[s, a] = 1, -1
        steps.append(z**2 * c.ravel() @ sigma @ c.ravel() / (c * q).sum() ** 2)
    return max(steps)


@solves("9.3")
def by_single_samples(m, rng):
    samples = rng.normal(size=(100_000, 2 * m))
    first = samples[:, :m].mean(axis=1)
    return np.where(first > 0, samples.mean(axis=1), first).mean()


@solves("9.5")
def by_cones(mdp, costs):
    import cvxpy as cp

    rows = mdp.transitions.reshape(-1, mdp.n_states)
    alpha, f, roots = cp.Variable(len(costs)), cp.Variable(mdp.n_states), cp.Variable(len(rows))
    c = alpha @ costs.reshape(len(costs), -1) / costs.max()
    d = 1 + (np.repeat(np.eye(mdp.n_states), mdp.n_actions, axis=0) - rows) @ f
    rules = [cp.SOC(c + d, cp.vstack([2 * roots, c - d])), alpha >= 0, cp.sum(alpha) == 1]
    cp.Problem(cp.Maximize(cp.sum(roots)), rules).solve()
    return [alpha.value.tolist(), f.value.tolist()]


@solves("10.1")
def by_the_regret(mdp, chosen):
    values = np.array([qo.evaluate(mdp, np.eye(mdp.n_actions)[row]).chi for row in chosen])
    regrets = qo.solve(mdp).chi - values
    return np.mean(regrets < 1e-9), regrets.mean()


@solves("10.2")
def in_exact_arithmetic(*numbers):
    p1, p2, z = (Fraction(str(x)) for x in numbers)
    return math.ceil(z**2 * (p1 - p1**2 + p2 - p2**2) / (p1 - p2) ** 2)


@solves("10.2")
def in_another_order(p1, p2, z):
    return math.ceil(z**2 * (p1 - p1**2 + p2 - p2**2) / (p1 - p2) ** 2)


@solves("11.2")
def by_dropping_pairs(costs, visits, m):
    roots = np.sqrt(costs)
    while True:
        x = roots * (m + visits[roots > 0].sum()) / roots.sum() - visits * (roots > 0)
        if x.min() >= 0:
            return x
        roots = roots * (x > 0)


@solves("12.4")
def with_the_other_sign(gamma):
    return np.array([-1.01 / gamma, 1 + 1.01 / gamma])


@solves("12.5")
def by_recursion(q, k):
    @functools.cache
    def error(i, j):
        t = np.linspace(0, 1, j - i + 1)[:, None]
        return abs((1 - t) * q[i] + t * q[j] - q[i : j + 1]).max()

    @functools.cache
    def onward(i, left):
        direct = error(i, len(q) - 1), (len(q) - 1,)
        stops = ((j, *onward(j, left - 1)) for j in range(i + 1, len(q) - 1) if left > 1)
        return min(itertools.chain([direct], ((max(error(i, j), e), (j, *r)) for j, e, r in stops)))

    return (0, *onward(0, k - 1)[1])


@solves("13.1")
def by_the_matrix(doses, shares, sd, at):
    features = np.vander(doses, 2)
    return sd**2 * np.linalg.solve(features.T * shares @ features, [at, 1]) @ [at, 1]


@solves("14.1")
def by_merging(diary):
    later = diary.assign(week=diary.week - 1, next_state=diary.state)
    return diary.merge(later[["unit", "week", "next_state"]])


@solves("16.3")
def look_by_look(totals, bar, rng):
    sums, alarm = np.zeros(20_000), np.zeros(20_000, dtype=bool)
    for before, total in itertools.pairwise([0, *totals]):
        sums += math.sqrt(total - before) * rng.standard_normal(20_000)
        alarm |= sums**2 > bar**2 * total
    return alarm.sum() / 20_000


@solves("17.1")
def by_the_design_effect(spread, sd, weeks):
    effect = 1 + (weeks - 1) * spread**2 / (spread**2 + sd**2)
    return math.erf(stats.norm.ppf(0.975) / math.sqrt(2 * effect))


@solves("17.2")
def by_reweighting_each_unit(units, actions, rewards):
    def gap(weights):
        return np.diff([np.average(rewards, weights=weights * (actions == a)) for a in (0, 1)])[0]

    nudges = [1e-5 * (units == unit) for unit in set(units)]
    return math.hypot(*[(gap(1 + nudge) - gap(1 - nudge)) / 2e-5 for nudge in nudges])


@solves("17.3")
def until_a_week_more_does_harm(slope, sd, m, weeks):
    k = 1
    while k < weeks and slope**2 * (2 * k - 1) / 4 < sd**2 / (m * k * (k + 1)):
        k += 1
    return k


@solves("17.4")
def as_the_opponents_mdp(P, R, shares, gamma, low, high):
    moves = (shares[:, None] * P)[:, None] + (1 - shares)[:, None, None] * np.eye(len(P))

    def best(sign, paid):
        rewards = np.outer(sign * (shares * R + (1 - shares) * paid), np.ones(len(P)))
        return sign * qo.solve(qo.MDP(moves, rewards, gamma)).v[0]

    return [best(-1, low), best(1, high)]


@solves("18.1")
def by_simulating_the_winners(k, sigma, n):
    largest = stats.norm.ppf(np.random.default_rng(0).random(10**6) ** (1 / k))
    return largest.mean() * sigma / math.sqrt(n)


@solves("18.2")
def state_by_state(q, baseline, visits, least):
    policy = baseline.tolist()
    for s, row in enumerate(policy):
        known = [a for a in range(len(row)) if visits[s, a] >= least]
        for a in sorted(known, key=q[s].__getitem__)[:-1]:
            row[max(known, key=q[s].__getitem__)] += row[a]
            row[a] = 0
    return policy


@solves("18.3")
def by_finite_differences(mdp, new, old, visits):
    def ratio(**changes):
        moved = replace(mdp, **changes)
        return qo.evaluate(moved, new).chi / qo.evaluate(moved, old).chi

    variance, here, step = 0, ratio(), 1e-6
    for s, a in np.ndindex(visits.shape):
        rewards = mdp.rewards.copy()
        rewards[s, a] += step
        squares = (ratio(rewards=rewards) - here) ** 2 * mdp.reward_variances[s, a]
        for t, chance in enumerate(mdp.transitions[s, a]):
            rows = mdp.transitions.copy()
            rows[s, a] += step * (np.eye(mdp.n_states)[t] - rows[s, a])
            squares += chance * (ratio(transitions=rows) - here) ** 2
        variance += squares / visits[s, a]
    return math.sqrt(variance) / step


@solves("18.4")
def on_a_coarse_grid(gap, sigma, n, price):
    def chance(f):
        first, second = (sigma * math.sqrt(2 / (n * x)) for x in (f, 1 - f))
        return stats.norm.sf(price * first, gap, first) * stats.norm.sf(1.645 * second, gap, second)

    return max(np.arange(1, 100) / 100, key=chance)


@solves("19.1")
def by_listing_the_episodes(target, behaviour, H, m):
    paths = map(list, itertools.product(range(len(target)), repeat=H))
    return m / sum(target[path].prod() ** 2 / behaviour[path].prod() for path in paths)


@solves("19.2")
def with_the_other_divisor(ratios, rewards, gamma):
    omega = np.cumprod(ratios, axis=1)[:, -1]
    returns = sum(gamma**t * column for t, column in enumerate(rewards.T))
    estimate = np.average(returns, weights=omega)
    return [estimate, stats.sem(omega * (returns - estimate)) / omega.mean()]


@solves("19.3")
def action_by_action(shares, behaviour, rewards, target):
    means = [np.average(r, weights=shares * b) for r, b in zip(rewards.T, behaviour.T, strict=True)]
    return float(np.dot(means, target))


@solves("19.4")
def by_total_variance(mdp, target, behaviour, H):
    P, ratio = mdp.transitions, target / behaviour
    v = variance = np.zeros(mdp.n_states)
    for _ in range(H):
        q = mdp.rewards + mdp.discount * P @ v
        within = mdp.reward_variances + mdp.discount**2 * (P @ (variance + v**2) - (P @ v) ** 2)
        v = (target * q).sum(axis=1)
        variance = (behaviour * (ratio**2 * within + (ratio * q - v[:, None]) ** 2)).sum(axis=1)
    return mdp.start @ (variance + (v - mdp.start @ v) ** 2)


@solves("20.1")
def as_a_value(P, terminal, rho, actions):
    steps = qo.MDP(P, 1.0 * ~terminal, 1, terminal=terminal, start=rho)
    return qo.evaluate(steps, np.eye(P.shape[1])[actions]).chi


@solves("20.2")
def in_closed_form(p, q, first, second, half_width):
    c = (1 - p) * (1 - q) * (p * (1 - q) + q / second) / first
    return c * (stats.norm.ppf(0.975) / half_width) ** 2


@solves("20.3")
def with_a_prize_for_ending(P, terminal, actions):
    prize = qo.MDP(P, (P @ terminal) * ~terminal[:, None], 1, terminal=terminal)
    return qo.evaluate(prize, np.eye(P.shape[1])[actions]).v + terminal


@solves("20.4")
def with_a_discount_very_near_one(P, N, actions, busy):
    data, gamma = qo.Data(np.round(1e6 * N[..., None] * P), 0 * P + busy[:, None, None]), 1 - 1e-6
    fit = qo.infer(data, gamma, policy=np.eye(P.shape[1])[actions])
    return 1e3 * (1 - gamma) * fit.chi.se
