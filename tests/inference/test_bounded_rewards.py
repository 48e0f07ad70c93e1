"""Rewards of 0 or 1, and others with a range: intervals, verdicts and stopping."""

import dataclasses
import itertools

import gymnasium
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import xlogy

import qocba_lib as qo
from qocba_lib.inference.likelihood import evidence
from qocba_lib.inference.likelihood.rewards import shown_range
from tests.problems import Arms, clicks, clicks_seen, drawn_mdp, true_gaps

pytestmark = pytest.mark.filterwarnings("ignore::qocba_lib.UnvisitedWarning")
UNIT, Z = (0, 1), stats.norm.ppf(0.975)


def fit_of(data, discount=0, **options):
    return qo.infer(data, discount, method="likelihood", **options)


def log_of(*arms):
    steps = [(0, a, reward, 0) for a, rewards in enumerate(arms) for reward in rewards]
    return qo.read_log(pd.DataFrame(steps, columns=["state", "action", "reward", "next_state"]))


@pytest.mark.parametrize("n", [1, 2, 5, 20, 60])
def test_one_rate_is_covered_at_every_value_and_is_near_clopper_pearson(n):
    k, p = np.arange(n + 1), np.linspace(0.0005, 0.9995, 4_000)[:, None]
    low, high = np.transpose([fit_of(clicks(x, n), reward_range=UNIT).chi.interval() for x in k])
    assert (stats.binom.pmf(k, n, p) * ((low <= p) & (p <= high))).sum(axis=1).min() >= 0.92
    exact = [np.ptp(stats.binomtest(x, n).proportion_ci()) for x in k]
    assert (high - low <= 1.25 * np.array(exact)).all()
    assert 0 == low[0] < high[-1] == 1


@pytest.mark.parametrize(("k", "n"), [(30, 100), (500, 10**5), (10**8, 10**9)])
def test_it_is_the_binomial_likelihood_interval_and_half_an_observation(k, n):
    def excess(p):
        return 2 * stats.binom.logpmf(k, n, [k / n, p]) @ [1, -1] - Z**2

    plain = np.array([optimize.brentq(excess, *x) for x in ((1e-9, k / n), (k / n, 1 - 1e-9))])
    expected = plain + ([0, 1] - plain) / (2 * n)
    for declared in UNIT, None:
        found = fit_of(clicks(k, n), reward_range=declared).chi.interval()
        assert_allclose(found, expected, rtol=0, atol=1e-4 * np.ptp(expected))


def test_one_arms_successes_show_what_the_other_could_pay():
    fit = fit_of(clicks([40, 0], [2_000, 80]))
    assert fit.unsettled == [0]
    assert fit.q[0, 1].interval()[1] == pytest.approx(1 - 0.025 ** (1 / 80), rel=0.15)


@pytest.mark.parametrize("values", [(0, 1), (0, 40), (-1, 1), (-7.5, 0), (1e6, 1e6 + 1)])
def test_a_log_of_two_values_shows_both(values):
    for wins in [(3, 0), (3, 11), (50, 49)]:
        arms = ([values[1]] * k + [values[0]] * (50 - k) for k in wins)
        low, high, complete = shown_range(log_of(*arms))
        assert complete
        assert_allclose([low, high], values, rtol=0, atol=1e-6 * np.ptp(values))


def test_sales_of_varying_size_beside_an_offer_that_never_sold():
    amounts = np.random.default_rng(0).uniform(15, 25, 40)
    data = log_of([*amounts, *[0] * 1_960], [0] * 80)
    assert 15 < shown_range(data).high < amounts.max()
    assert not shown_range(data).complete
    assert qo.infer(data, 0).unsettled == [0]


@pytest.mark.parametrize("seed", range(5))
def test_gaussian_rewards_are_not_taken_for_bounded_ones(seed):
    data = qo.simulate(drawn_mdp(seed, 3, 2), 0.5, 60, seed=seed)
    assert not shown_range(data).complete


def test_the_units_do_not_matter():
    plain = fit_of(data := clicks([0, 3], [30, 40]), 0.5, reward_range=UNIT).q.interval()
    moved = {
        "reward_means": 8 - 5 * data.reward_means,
        "reward_variances": 25 * data.reward_variances,
    }
    policy, flipped = [0.5, 0.5], dataclasses.replace(data, **moved)
    given = fit_of(data, 0.5, policy=policy, reward_range=UNIT).q.interval()
    found = fit_of(flipped, 0.5, policy=policy, reward_range=(3, 8)).q.interval()
    assert_allclose((16 - np.array(found[::-1])) / 5, given, atol=1e-4)
    assert 0 <= np.min(plain) < np.max(plain) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "declared"), [((10, 10), UNIT), ((60, 8), UNIT), ((60, 8), None)]
)
def test_a_wrong_arm_is_seldom_settled_summed_exactly(sizes, declared):
    """At equal rates, calling either one better is wrong."""
    counts, p = [np.arange(n + 1) for n in sizes], np.linspace(0.005, 0.995, 100)[:, None]
    first, second = (stats.binom.pmf(k, n, p) for k, n in zip(counts, sizes, strict=True))
    fits = [
        qo.infer(clicks(k, sizes), 0, reward_range=declared) for k in itertools.product(*counts)
    ]
    for arm in 0, 1:
        chosen = np.reshape(
            [x.actions[0] == arm and not x.unsettled for x in fits], (sizes[0] + 1, -1)
        )
        assert chosen.any()
        assert np.einsum("pa,ab,pb->p", first, chosen, second).max() <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize("rates", [(0.002, 0.04), (0.96, 0.998)])
@pytest.mark.thorough
def test_several_states_with_rare_rewards_are_covered(rates):
    rng, runs = np.random.default_rng(0), 100
    mdp = dataclasses.replace(drawn_mdp(0, 3, 2), rewards=rng.uniform(*rates, (3, 2)), discount=0.8)
    (c, gaps), chi = true_gaps(mdp), qo.solve(mdp).chi

    def covers(rng):
        data = clicks_seen(qo.simulate(mdp, [0.85, 0.15], 400, seed=rng), mdp, rng)
        fits = qo.infer(data, 0.8), fit_of(data, 0.8, reward_range=UNIT)
        ends = np.array([np.c_[x.combination(q=c).interval(), x.chi.interval()] for x in fits])
        return (ends[:, 0] <= [*gaps, chi]) & (ends[:, 1] >= [*gaps, chi])

    normal, ours = np.mean(qo.replicate(covers, runs, seed=0), axis=0).min(axis=1)
    assert normal < 0.95 - 4 * np.sqrt(0.95 * 0.05 / runs) < ours


def test_an_unseen_reward_on_a_loop_that_the_best_policy_avoids():
    """Going up along the top row never falls in, so a rare reward there is paid for ever."""
    lake = qo.from_gymnasium(gymnasium.make("FrozenLake-v1"), 0.9999)
    data = qo.simulate(lake, 0.25, 200_000, seed=0)
    fit = fit_of(data, 0.9999, unvisited="exclude")
    rewards = fit.model.mean_rewards.copy()
    rewards[3, 3] = 3.6 / data.visits[3, 3]
    possible = qo.solve(dataclasses.replace(fit.model, rewards=rewards)).chi
    assert fit.chi.interval()[1] >= possible > 2 * fit.chi.value


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_general_optimiser_finds_the_same_ends(seed, monkeypatch):
    """Two states and an ending. Action 0 has never ended or paid, so it may hide a loop.

    The optimiser takes each policy in turn, and starts from an unseen outcome at each pair.
    """
    monkeypatch.setattr(evidence, "CONTINUITY", 0.0)
    rng, kappa = np.random.default_rng(seed), Z**2 / 2 / np.log(40)
    chances = rng.dirichlet(np.ones(6), (2, 2)).reshape(2, 2, 3, 2)  # By s, a, s' and reward.
    chances[:, 0, 2] = chances[:, 0, :, 1] = 0
    chances /= chances.sum(axis=(2, 3), keepdims=True)
    seen = rng.multinomial(rng.integers(30, 300, (2, 2)), chances.reshape(2, 2, 6))
    wins, counts = seen[..., 1::2], seen[..., ::2] + seen[..., 1::2]
    means, pad = wins / np.maximum(counts, 1), [(0, 1), (0, 0), (0, 0)]
    tables = (np.pad(x, pad) for x in (counts, means, means * (1 - means)))
    data = qo.Data(*tables, terminal=[0, 0, 1])

    def best(actions, sign):
        k = seen[[0, 1], actions]
        n = k.sum(axis=1, keepdims=True)

        def parts(x):  # In counts: a shift of each outcome that was seen, and the unseen ones.
            shifts, unseen = x.reshape(2, 2, 6)
            expected = k * np.exp(shifts / np.sqrt(np.maximum(k, 1)))
            total = (expected + unseen).sum(axis=1, keepdims=True)
            return expected / total, unseen / total

        def value(x):
            p = sum(parts(x)).reshape(2, 3, 2)
            paid = p[..., 1].sum(axis=1)
            return np.linalg.solve(np.eye(2) - 0.995 * p.sum(axis=2)[:, :2], paid)[0]

        def room(x):
            p, unseen = parts(x)
            lost = (xlogy(k, k / n) - xlogy(k, p)).sum()
            return Z**2 / 2 - lost + (1 - kappa) * (n * unseen).sum()

        options = {"bounds": [(-4, 4)] * 12 + [(0, 6)] * 12, "options": {"ftol": 1e-9}}
        options["constraints"] = {"type": "ineq", "fun": room}
        starts = 3 * np.eye(24)[[13, 21]]
        found = [optimize.minimize(lambda x: -sign * value(x), x, **options) for x in starts]
        return sign * max(-x.fun for x in found if room(x.x) > -1e-4)

    policies = list(itertools.product([0, 1], repeat=2))
    high = fit_of(data, 0.995, reward_range=UNIT).v[0].interval()[1]
    assert high == pytest.approx(max(best(actions, 1) for actions in policies), rel=0.01)
    given = fit_of(data, 0.995, reward_range=UNIT, policy=[0.0, 1.0]).v[0].interval()
    assert_allclose(given, [best((1, 1), -1), best((1, 1), 1)], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("declared", [None, UNIT])
@pytest.mark.parametrize(
    ("arms", "tolerance"),
    [
        ([(1, 0.05), (0.1, 1)], 0),
        ([(0.02, 1), (0.05, 1)], 0.01),
        ([(0.9, 1), (1, 0.95)], 0),
    ],
    ids=["a sure 0.05 or a rate of 0.1", "two low rates", "a rate of 0.9 or a sure 0.95"],
)
@pytest.mark.thorough
def test_identify_seldom_stops_on_the_wrong_arm(arms, tolerance, declared):
    options, runs = {"tolerance": tolerance, "reward_range": declared, "discount": 0}, 30

    def outcome(rng):
        run = qo.identify(Arms(arms), max_steps=10**5, seed=rng, **options)
        return run.settled, run.actions[0] != 1

    settled, wrong = np.transpose(qo.replicate(outcome, runs, seed=0))
    assert settled.all()
    assert wrong.sum() <= stats.binom.ppf(0.99, runs, 0.05)


def test_a_constant_reward_needs_many_visits_unless_a_range_is_declared():
    sure = qo.MDP([[[1], [1]]], [[0, 5]], 0)
    wary, told = (qo.identify(sure, max_steps=999, seed=0, reward_range=x) for x in (None, (0, 5)))
    assert wary.settled and told.settled
    assert told.data.visits.max() < 60 <= wary.data.visits.min()
    assert "assumed to lie between 0 and 5" in wary.reason
    assert "reward_range" in wary.reason
    assert "reward_range" not in told.reason
    assert "Without reward_range, these pairs need" in qo.identify(sure, max_steps=50).reason


@pytest.mark.parametrize("method", ["normal", "likelihood"])
def test_a_printed_fit_says_what_it_assumes(method):
    for data, said in [
        (clicks([0, 0], [50, 50]), "0 and 0"),
        (clicks([9, 0], [50, 50]), "0 and 1"),
    ]:
        for show in repr, lambda fit: fit._repr_html_():
            assert f"between {said}" in (text := show(qo.infer(data, 0, method=method)))
            assert "reward_range" in text
            assert "reward_range" not in show(qo.infer(data, 0, method=method, reward_range=UNIT))
    assert "reward_range" not in repr(qo.infer(clicks([9, 1], [50, 50]), 0, method=method))


def test_a_coverage_study_takes_the_range():
    options = {"method": "likelihood", "replications": 3, "seed": 0}
    never = qo.MDP([[[1]]], [[0]], 0)
    assert (qo.coverage(never, 1.0, 50, **options).half_width == 0).all()
    assert (qo.coverage(never, 1.0, 50, reward_range=UNIT, **options).half_width > 0.03).all()


@pytest.mark.parametrize("rewards", [[0, 1, 2], [2, 2], [-0.1], [0] * 99 + [1.05], [1] * 99 + [-1]])
def test_a_reward_outside_the_range_is_refused(rewards):
    with pytest.raises(
        ValueError, match=r"action 1, next state 0 lies outside reward_range=\(0, 1"
    ):
        qo.infer(log_of([0, 1], rewards), 0, reward_range=UNIT)


def test_identify_keeps_its_steps_when_a_reward_is_outside_the_range():
    with pytest.raises(ValueError, match="lies outside") as caught:
        qo.identify(qo.river_swim(3), max_steps=999, reward_range=UNIT, seed=0)
    assert caught.value.data.n > 0


@pytest.mark.parametrize("bad", [(1, 0), (1, 1), 1, (0, 1, 2), (0, np.inf), "01"])
def test_a_bad_range_is_named(bad):
    with pytest.raises((ValueError, TypeError), match="reward_range"):
        qo.infer(clicks(1, 9), 0, reward_range=bad)
    with pytest.raises((ValueError, TypeError), match="reward_range"):
        qo.identify(qo.river_swim(), max_steps=9, reward_range=bad)


def test_an_approximation_refuses_a_range():
    with pytest.raises(ValueError, match="no use of reward_range"):
        qo.infer(clicks(1, 9), 0, reward_range=UNIT, approximation=qo.Interpolation([0]))
