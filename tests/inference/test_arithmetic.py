"""Sums, differences and multiples of estimates."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qocba_lib as qo
from tests.problems import assert_share, awkward_mdp, even_policy, low_rank, random_mdp, with_costs

RIVER, OLD, NEW = qo.river_swim(5), [0.2, 0.8], [0.1, 0.9]
RUNS = 1_500


def swim(seed=0):
    return qo.simulate(RIVER, OLD, 5_000, seed=seed)


def gain(data, discount, new, old):
    return qo.infer(data, discount, policy=new).chi - qo.infer(data, discount, policy=old).chi


def assert_same(a, b):
    assert_allclose([a.value, a.se], [b.value, b.se], rtol=1e-9, atol=1e-12)


def assert_calibrated(estimate, truth, runs=RUNS):
    """The standard error is the spread, and the interval covers, to within Monte Carlo error."""

    def once(rng):
        found = estimate(rng)
        return found.value, found.se, *found.interval()

    values, ses, low, high = np.transpose(qo.replicate(once, runs, seed=0))
    assert np.mean(ses**2) / values.var() == pytest.approx(1, abs=4 * np.sqrt(2 / runs))
    assert_share((low <= truth) & (truth <= high), 0.95)


def test_two_coins_by_hand():
    """Moving 0.3 of the tosses from one coin to the other gains 0.3 of their difference."""
    coins = qo.Data([[[100], [25]]], [[[1.0], [3.0]]], [[[4.0], [9.0]]])
    found = gain(coins, 0.5, [0.2, 0.8], [0.5, 0.5])
    assert_allclose([found.value, found.se], np.array([2, np.sqrt(4 / 100 + 9 / 25)]) * 0.3 / 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_difference_against_finite_differences(seed):
    """The delta method, in each move's mean reward and chance."""
    mdp, rng, h = awkward_mdp(seed), np.random.default_rng(seed), 1e-6
    data = qo.simulate(mdp, even_policy(mdp), 3_000, seed=rng)
    new, old, model = qo.solve(mdp).policy, even_policy(mdp), qo.infer(data, 0.9).model

    def difference(**changes):
        changed = dataclasses.replace(model, **changes)
        return qo.evaluate(changed, new).chi - qo.evaluate(changed, old).chi

    variance, base = 0, difference()
    for s, a, t in np.argwhere(data.counts):
        rows, rewards, p = model.transitions.copy(), model.rewards.copy(), model.transitions[s, a]
        rows[s, a] += h * (np.eye(mdp.n_states)[t] - p)
        rewards[s, a] += h
        by_move = (difference(transitions=rows) - base) / h
        by_reward = (difference(rewards=rewards) - base) / h
        moment = by_move**2 + by_reward**2 * data.reward_variances[s, a, t]
        variance += p[t] * moment / data.visits[s, a]
    assert gain(data, 0.9, new, old).se == pytest.approx(np.sqrt(variance), rel=1e-4)


@pytest.mark.slow
def test_a_paired_difference_matches_monte_carlo_and_an_unpaired_one_would_not():
    truth = qo.evaluate(RIVER, NEW).chi - qo.evaluate(RIVER, OLD).chi
    assert_calibrated(lambda rng: gain(swim(rng), 0.95, NEW, OLD), truth)
    apart = [qo.infer(swim(), 0.95, policy=policy).chi.se for policy in (NEW, OLD)]
    assert (np.hypot(*apart) / gain(swim(), 0.95, NEW, OLD).se) ** 2 > 1 + 4 * np.sqrt(2 / RUNS)


@pytest.mark.slow
def test_it_holds_for_episodes_with_rewards_of_0_or_1_and_uneven_visits():
    """A step pays 1 if it ends the episode in the second of two terminal states."""
    rows = np.random.default_rng(0).dirichlet([2, 2, 2, 1, 0.5], (5, 2))
    rewards = np.broadcast_to(np.arange(5) == 4, rows.shape)
    mdp = qo.MDP(rows, rewards, 0.99, terminal=np.arange(5) >= 3)
    new, old = [0.3, 0.7], [0.9, 0.1]
    truth = qo.evaluate(mdp, new).chi - qo.evaluate(mdp, old).chi
    assert_calibrated(
        lambda rng: gain(qo.simulate(mdp, old, 5_000, seed=rng), 0.99, new, old), truth
    )


@pytest.mark.slow
@pytest.mark.thorough
def test_fits_of_different_kinds_pair_too():
    """A kernel, anchors, a budget and another discount, in one sum."""
    mdp, kernel = low_rank(0, 5, 2, constant=True)
    mdp, lines, policy = with_costs(mdp, 0), qo.Interpolation([0, 2, 4]), [0.3, 0.7]
    spending = dataclasses.replace(mdp, rewards=mdp.costs)
    least = -qo.solve(dataclasses.replace(mdp, rewards=-mdp.costs)).chi
    budget = (least + qo.evaluate(spending, qo.solve(mdp).policy).chi) / 2

    def total(rng):
        data = qo.simulate(mdp, [0.5, 0.5], 200_000, seed=rng)
        shared = [qo.infer(data, 0.8, policy=policy, approximation=x).chi for x in (kernel, lines)]
        within = qo.infer_constrained(data, 0.8, budget).chi
        return within - shared[0] + shared[1] / 2 - qo.infer(data, 0.5, policy=policy).chi

    truth = qo.solve_constrained(mdp, budget).chi - qo.evaluate(mdp, policy).chi
    truth += qo.evaluate(lines.promised(mdp), policy).chi / 2
    truth -= qo.evaluate(dataclasses.replace(mdp, discount=0.5), policy).chi
    assert qo.solve_constrained(mdp, budget).split is not None
    assert_calibrated(total, truth, runs=800)


@pytest.mark.parametrize("seed", range(3))
def test_within_one_fit_it_is_a_combination(seed):
    mdp, rng = random_mdp(seed), np.random.default_rng(seed)
    fit, c = qo.infer(qo.simulate(mdp, even_policy(mdp), 999, seed=rng), 0.8), rng.normal(size=4)
    assert_same(fit.q[2, 0] - fit.q[2, 1], fit.gap(2, 0, 1))
    assert_same(sum(x * fit.v[s] for s, x in enumerate(c)), fit.combination(v=c))
    assert_same((c * fit.v)[0] + (fit.v * c)[3], fit.combination(v=c * [1, 0, 0, 1]))
    assert_same((fit.v[:, None] - fit.q)[1, 2], fit.gap(1, fit.actions[1], 2))
    steps = np.diff(np.eye(4), axis=0)
    assert_allclose((fit.v[1:] - fit.v[:-1]).covariance(), steps @ fit.v.covariance() @ steps.T)


def test_numbers_shift_and_scale():
    chi = qo.infer(swim(), 0.95).chi
    value, se, (low, high) = chi.value, chi.se, chi.interval()
    for found, a, b in [
        (2 * chi, 2, 0),
        (np.float64(2) * chi, 2, 0),
        (chi / 4, 0.25, 0),
        (-chi, -1, 0),
        (3 - chi, -1, 3),
        (chi - 3, 1, -3),
        (chi + chi + 1, 2, 1),
        (0 * chi, 0, 0),
    ]:
        assert type(found.value) is type(found.se) is float
        assert_allclose([found.value, found.se], [a * value + b, abs(a) * se])
        assert_allclose(found.interval(), sorted([a * low + b, a * high + b]))


def test_a_policy_against_itself_has_no_error_at_all():
    found = gain(swim(), 0.95, NEW, NEW)
    assert (found.value, found.se) == (0, 0)


def test_a_long_sum():
    v = qo.infer(swim(), 0.95).v
    assert_same(sum(v[k % 5] for k in range(1_000)) / 1_000, qo.infer(swim(), 0.95).chi)


def test_a_difference_is_an_estimate_like_any_other():
    shop = qo.machine_replacement(named=True)
    data = qo.simulate(shop, [0.7, 0.3], 9_000, seed=0)
    change = qo.infer(data, 0.9).v - qo.infer(data, 0.9, policy=[0.7, 0.3]).v
    one = change.loc["wear 2"]
    assert_same(one, pickle.loads(pickle.dumps(change))[2])
    assert qo.joint_region(change).contains(change.value)
    assert (qo.simultaneous_intervals(change)[0] <= change.interval()[0]).all()
    assert qo.more_steps(one, np.ptp(one.interval()) / 4) == pytest.approx(3 * data.n, abs=1)
    assert "wear 2" in change._repr_html_()


@pytest.mark.filterwarnings("ignore::qocba_lib.UnvisitedWarning")
def test_masked_and_untried_pairs():
    data = qo.Data([[[9], [9], [0], [0]]], 1.0, 1.0, allowed=[[1, 1, 1, 0]])
    fit = qo.infer(data, 0, policy=[1.0, 0, 0, 0])
    gaps = (fit.v[:, None] - fit.q)[0]
    assert_allclose(gaps.value, [0, 0, 1, np.inf])
    assert_allclose(gaps.se[:3], [0, np.sqrt(2 / 9), np.inf])
    assert gaps[2].interval() == (-np.inf, np.inf)
    assert np.isnan((fit.q - fit.q).value[0, 3])


@pytest.mark.filterwarnings("ignore::qocba_lib.UnvisitedWarning")
def test_a_sparse_fit_pairs_with_a_dense_one():
    data = qo.simulate(qo.river_swim(1_500), OLD, 40_000, seed=0, first_state=1_499)
    start = np.arange(1_500) == 1_499
    sparse, dense = (
        qo.infer(data, 0.5, start=start, policy=NEW, method=x) for x in ("normal", "tie_safe")
    )
    assert type(sparse.model.cells) is not type(dense.model.cells)
    assert_same(sparse.q[-1, 1] + dense.q[-1, 1], 2 * sparse.q[-1, 1])


def test_a_log_that_was_read_twice_is_the_same_data(tmp_path):
    qo.save_data(data := swim(), tmp_path / "swim.npz")
    again = qo.infer(qo.load_data(tmp_path / "swim.npz"), 0.95, policy=OLD).chi
    assert_same(qo.infer(data, 0.95, policy=NEW).chi - again, gain(data, 0.95, NEW, OLD))


@pytest.mark.parametrize(
    "other",
    [
        lambda data: swim(1),
        lambda data: data + data,
        lambda data: dataclasses.replace(data, reward_means=data.reward_means + 1),
        lambda data: dataclasses.replace(data, state_labels="abcde"),
        lambda data: qo.Data([[[9]]], 1.0, 1.0),
    ],
)
def test_different_data_are_refused(other):
    with pytest.raises(ValueError, match=r"different data.*same data.*np\.hypot"):
        qo.infer(swim(), 0.95).chi - qo.infer(other(swim()), 0.95).chi


@pytest.mark.parametrize("method", ["bootstrap", "tie_safe", "likelihood"])
def test_other_methods_are_refused(method):
    normal, other = (qo.infer(swim(), 0.95, method=x, resamples=9).chi for x in ("normal", method))
    for attempt in lambda: normal - other, lambda: other + normal, lambda: 2 * other:
        with pytest.raises(ValueError, match=f'{method}.*method="normal".*combination'):
            attempt()


@pytest.mark.parametrize(
    ("attempt", "error", "message"),
    [
        (lambda v: v * v, TypeError, "no rule for a product"),
        (lambda v: v / v, TypeError, "no rule for a product or a ratio"),
        (lambda v: v / 0, ZeroDivisionError, "divided by 0"),
        (lambda v: v + "1", TypeError, "real numbers"),
        (lambda v: v * np.nan, ValueError, "finite"),
        (lambda v: v * {0: 1}, TypeError, "by position"),
        (lambda v: v - v[:2], ValueError, "shapes"),
    ],
)
def test_what_has_no_meaning_is_refused(attempt, error, message):
    with pytest.raises(error, match=message):
        attempt(qo.infer(swim(), 0.95).v)
