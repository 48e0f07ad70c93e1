"""Fixed policies, linear combinations, and the covariances that an estimate keeps."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qocba_lib as qo
from tests.problems import assert_share, awkward_mdp, even_policy, fits, random_mdp

MDP = awkward_mdp(0)
DATA = qo.simulate(MDP, even_policy(MDP), 5_000, seed=0)
FIT = qo.infer(DATA, 0.9)


def test_corollary_2_by_hand():
    data = qo.Data([[[100], [25]]], [[[3.0], [1.0]]], [[[4.0], [1.0]]])
    fit = qo.infer(data, 0.5, policy=[0.25, 0.75])
    assert fit.chi.value == pytest.approx(3)
    assert fit.chi.se == pytest.approx(2 * 0.2 * np.hypot(0.25, 0.75))
    assert fit.actions.tolist() == [1]


@pytest.mark.slow
def test_a_random_policys_values_against_monte_carlo():
    policy = np.random.default_rng(0).uniform(size=(5, 3)) * MDP.allowed
    policy /= policy.sum(axis=1, keepdims=True)
    truth, live = qo.evaluate(MDP, policy), MDP.playable

    def z_scores(fit):
        parts = (fit.q[live], truth.q[live]), (fit.v[[0, 4]], truth.v[[0, 4]]), (fit.chi, truth.chi)
        return np.hstack([(estimate.value - x) / estimate.se for estimate, x in parts])

    z = fits(MDP, 20_000, 2_000, z_scores, policy=policy)
    assert_share(np.abs(z) < 1.96, 0.95)
    assert (np.abs((z**2).mean(axis=0) - 1) < 4 * stats.sem(z**2)).all()


def test_the_optimal_policy_gives_corollary_1():
    assert_allclose(qo.infer(DATA, 0.9, policy=FIT.policy).q.se, FIT.q.se)


@pytest.mark.parametrize("unvisited", ["flag", "exclude"])
def test_a_policy_that_uses_an_untried_pair_is_unknown(unvisited):
    data = qo.Data([[[100], [0]]], 1.0, 1.0)
    with pytest.warns(qo.UnvisitedWarning, match=r"depends on them\.$"):
        errors = [
            qo.infer(data, 0.5, policy=[1 - p, p], unvisited=unvisited).chi.se for p in (0.0, 1e-9)
        ]
    assert errors == [pytest.approx(0.2), np.inf]


@pytest.mark.slow
def test_combinations_against_monte_carlo():
    mdp, rng = random_mdp(0), np.random.default_rng(0)
    on_q, on_v, truth = rng.normal(size=(3, 4, 3)), rng.normal(size=(3, 4)), qo.solve(mdp)
    target = (on_q * truth.q).sum(axis=(1, 2)) + on_v @ truth.v

    def hits(fit):
        low, high = fit.combination(q=on_q, v=on_v).interval(0.8)
        return (low < target) & (target < high)

    assert_share(fits(mdp, 100_000, 2_000, hits), 0.8)


def test_covariances_are_theorem_1s_and_survive_indexing_and_pickling():
    sigma, greedy = (
        qo.q_covariance(FIT.model, DATA.visits / DATA.n) / DATA.n,
        3 * np.arange(5) + FIT.actions,
    )
    assert_allclose(FIT.q.covariance(), sigma, atol=1e-15)
    assert_allclose(FIT.v.covariance(), sigma[np.ix_(greedy, greedy)], atol=1e-15)
    part = pickle.loads(pickle.dumps(FIT.q[3:][::-1, 1]))
    assert_allclose(part.covariance(), sigma[np.ix_([13, 10], [13, 10])])
    assert_allclose(FIT.combination(v=MDP.start).covariance(), [[FIT.chi.se**2]])


def test_the_covariance_of_an_unknown_value_is_not_a_number():
    with pytest.warns(qo.UnvisitedWarning):
        fit = qo.infer(qo.Data([[[100], [0]]], 1.0, 1.0), 0.5)
    assert_allclose(fit.q.covariance(), [[0.04, np.nan], [np.nan, np.inf]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs coefficients"),
        ({"q": np.ones((5, 3))}, "Action 0 is not allowed in state 0"),
        ({"q": np.ones(15)}, r"q must have shape \(5, 3\)"),
        ({"v": np.ones(4)}, r"v must have shape \(5,\)"),
        ({"v": [np.nan] * 5}, "NaN"),
        ({"q": np.zeros((2, 5, 3)), "v": np.ones((3, 5))}, "equally many combinations"),
    ],
)
def test_bad_coefficients(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        FIT.combination(**arguments)
