import dataclasses

import numpy as np
import pytest

import qocba_lib as qo
from qocba_lib import paper
from tests.problems import assert_share, bandit, even_policy, fits, low_rank

MDP, KERNEL = low_rank(0)
DATA = qo.simulate(MDP, even_policy(MDP), 20_000, seed=0)


def changed(**features):
    return dataclasses.replace(KERNEL, **features)


def by_the_paper(data, kernel):
    features = kernel.phi, kernel.psi, kernel.phi_reward
    P, R = paper.kernel_fit(data.counts, data.reward_means, *features)
    return paper.value_iteration(P, R, 0.8, 400)[-1]


@pytest.mark.parametrize("ridge", [0, 1, 50])
def test_the_rows_are_a_ridge_regression_with_a_line_for_each_step(ridge):
    s, a, t = np.repeat(np.argwhere(DATA.counts), DATA.counts[DATA.counts > 0], axis=0).T
    x = np.vstack([KERNEL.phi[s, a], ridge**0.5 * np.eye(2)])
    y = np.vstack([np.eye(7)[t], np.zeros((2, 7))])
    P = KERNEL.phi @ np.linalg.lstsq(x, y)[0] @ paper.projection(KERNEL.psi)
    R = KERNEL.phi_reward @ np.linalg.lstsq(KERNEL.phi_reward[s, a], DATA.reward_means[s, a, t])[0]
    fit = qo.infer(DATA, 0.8, approximation=changed(ridge=ridge))
    np.testing.assert_allclose(fit.q.value, paper.value_iteration(P, R, 0.8, 400)[-1])


def test_right_features_give_the_true_values_for_any_weights():
    for weights in None, qo.stationary(MDP, [0.1, 0.1, 0.8]):
        found = qo.solve(MDP, approximation=KERNEL, weights=weights)
        np.testing.assert_allclose(found.q, qo.solve(MDP).q)


def test_wrong_features_give_the_weighted_mean_by_hand():
    alike, arms = qo.Kernel(np.ones((1, 2, 1)), [[1]], np.ones((1, 2, 1))), bandit([0.0, 4.0])
    assert qo.solve(arms, approximation=alike).v == pytest.approx([2])
    assert qo.solve(arms, approximation=alike, weights=[[0.75, 0.25]]).v == pytest.approx([1])


@pytest.mark.parametrize(("constant", "tied"), [(False, False), (True, False), (True, True)])
@pytest.mark.slow
def test_coverage_and_covariance_match_monte_carlo(constant, tied, n=100_000, runs=800):
    mdp, kernel = low_rank(0, constant=constant)
    if tied:  # The reward depends on the next state, with the same mean. Assumption 1 fails.
        v = qo.solve(mdp).v
        luck = 3 * (v - (mdp.transitions @ v)[:, :, None])
        mdp = dataclasses.replace(mdp, rewards=mdp.rewards[:, :, None] + luck)
    found = fits(mdp, n, runs, lambda fit: (fit.q.value, fit.q.se), approximation=kernel)
    errors, se = found[:, 0] - qo.solve(mdp).q, found[:, 1]
    sigma = qo.q_covariance(mdp, qo.stationary(mdp, even_policy(mdp)), approximation=kernel)
    ratios = n * errors.var(axis=0).ravel() / np.diag(sigma)
    np.testing.assert_allclose(ratios, 1, atol=4 * np.sqrt(2 / runs))
    assert_share(abs(errors) <= 1.96 * se, 0.95)


def test_phi_square_fits_the_second_moment_and_not_the_variance():
    arms = np.eye(2)[None]
    data = qo.Data([[[100], [100]]], [[[1.0], [2.0]]], [[[8.0], [1.0]]])
    kernel = qo.Kernel(arms, [[1]], arms, phi_square=np.ones((1, 2, 1)))
    # The second moments 9 and 5 pool to 7, which leaves variances of 7 − 1 and 7 − 4.
    np.testing.assert_allclose(qo.infer(data, 0, approximation=kernel).q.se ** 2, [[0.06, 0.03]])
    far = qo.Data([[[100], [100]]], [[[0.0], [10.0]]], 1.0)  # 51 − 100 is no variance.
    np.testing.assert_allclose(qo.infer(far, 0, approximation=kernel).q.se ** 2, [[0.51, 0.01]])


def test_redundant_features_and_their_units_change_nothing():
    def padded(x):
        return np.concatenate([x * np.logspace(-6, 6, x.shape[-1]), x[..., :1], 0 * x], axis=-1)

    kernel = qo.Kernel(*map(padded, (KERNEL.phi, KERNEL.psi, KERNEL.phi_reward)))
    plain, fit = (qo.infer(DATA, 0.8, approximation=k) for k in (KERNEL, kernel))
    np.testing.assert_allclose(fit.q.value, plain.q.value)
    np.testing.assert_allclose(fit.q.se, plain.q.se)


def test_an_action_never_tried_is_covered_without_a_warning():
    truth = qo.solve(MDP).q[:, 2]
    options = {"collect": [0.5, 0.5, 0.0], "approximation": KERNEL}
    ends = fits(MDP, 50_000, 400, lambda fit: fit.q[:, 2].interval(), **options)
    assert_share((ends[:, 0] <= truth) & (truth <= ends[:, 1]), 0.95)


def test_a_pair_that_the_features_cannot_reach_is_unbounded():
    features = np.array([[[1, 0], [2, 0], [1, 1]]])
    kernel = qo.Kernel(np.ones((1, 3, 1)), [[1]], features)
    with pytest.warns(qo.UnvisitedWarning, match=r"action\): \(0, 2\)\."):
        fit = qo.infer(qo.Data([[[100], [0], [0]]], 3.0, 1.0), 0, approximation=kernel)
    np.testing.assert_allclose(fit.q.se, [[0.1, 0.2, np.inf]])
    with pytest.raises(ValueError, match="weights is 0 at state 0, action 2"):
        qo.q_covariance(bandit([3, 6, 0]), [1, 0, 0], approximation=kernel)


def unstable():
    """Both states lead to the second. Extrapolating with features 1 and 2 overshoots."""
    features = np.array([[[1.0]], [[2.0]]])
    mdp = qo.MDP([[[0, 1]], [[0, 1]]], [[1], [2]], 0.9, start=[1, 0])
    return mdp, qo.Kernel(features, np.eye(2), features)


def test_an_unstable_fit_is_an_error_and_not_an_answer():
    mdp, kernel = unstable()
    with pytest.raises(qo.UnstableError, match="no stable solution"):
        qo.solve(mdp, approximation=kernel)  # The second row sums to 1.2, and 0.9 × 1.2 > 1.
    with pytest.raises(qo.UnstableError):
        qo.infer(qo.simulate(mdp, 1.0, 2, seed=0), 0.9, approximation=kernel, policy=1.0)
    mild = qo.solve(dataclasses.replace(mdp, discount=0.5), approximation=kernel)
    assert mild.v == pytest.approx([2.5, 5])


def test_an_unstable_fit_loses_no_data_and_counts_as_undefined():
    mdp, kernel = unstable()
    with pytest.warns(UserWarning, match="chosen without the kernel"):
        run = qo.explore(mdp, qo.QOCBA(2, approximation=kernel), 2, seed=0)
    assert run.data.n == 2
    assert "no stable solution" in run.fallbacks[1]
    table = qo.coverage(mdp, 1.0, 2, approximation=kernel, replications=3, seed=0, n_jobs=1)
    assert (table.undefined == 1).all()


@pytest.mark.parametrize("seed", range(30))
def test_with_any_features_an_answer_is_one_that_value_iteration_returns_to(seed):
    rng = np.random.default_rng(seed)
    kernel = changed(phi=rng.normal(1, 0.7, (7, 3, 2)), psi=rng.normal(1, 0.3, (7, 3)))
    data = qo.simulate(MDP, even_policy(MDP), 40, seed=rng)
    with np.errstate(all="ignore"):
        iterated = by_the_paper(data, kernel)
    try:
        found = qo.infer(data, 0.8, approximation=kernel).q.value
    except qo.UnstableError:
        assert not abs(iterated).max() < 1e3
    else:
        np.testing.assert_allclose(found, iterated, rtol=1e-3)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ({"phi": np.ones((21, 2))}, r"phi must have shape \(S, A, features\)"),
        ({"psi": np.ones((2, 7))}, r"psi must have shape \(7, features\)"),
        ({"phi_reward": np.ones((7, 2, 1))}, r"phi_reward must have shape \(7, 3, features\)"),
        ({"phi_square": np.ones(7)}, "phi_square must have shape"),
        ({"psi": np.zeros((7, 1))}, "psi is 0 everywhere"),
        ({"phi": np.full((7, 3, 1), np.nan)}, "phi is NaN at state 0, action 0, feature 0"),
        ({"ridge": -1}, "ridge must be at least 0"),
    ],
)
def test_bad_features_name_the_cause(features, message):
    with pytest.raises(ValueError, match=message):
        changed(**features)


def test_features_for_another_problem_are_refused_before_any_step():
    with pytest.raises(ValueError, match=r"\(7, 3\), but the problem has \(6, 2\)"):
        qo.explore(qo.river_swim(), qo.QOCBA(approximation=KERNEL), 10**12)
