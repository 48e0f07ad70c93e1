import dataclasses
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qocba_lib as qo
from tests.problems import awkward_mdp, even_policy, random_mdp


def test_one_state_by_hand():
    data = qo.Data([[[100], [25]]], [[[3.0], [1.0]]], [[[4.0], [1.0]]], action_labels=["a", "b"])
    fit = qo.infer(data, 0.5)  # Both mean rewards have a standard error of 0.2.
    assert_allclose(fit.q.value, [[6, 4]])
    assert_allclose(fit.q.se, [[0.4, np.hypot(0.2, 0.2)]])
    assert_allclose(fit.chi.interval(0.9), [6 - 1.644854 * 0.4, 6 + 1.644854 * 0.4], rtol=1e-6)
    gap = fit.gap(0, "a", "b")
    assert_allclose([gap.value, gap.se], [2, np.hypot(0.2, 0.2)])
    assert fit.to_frame()[["action", "visits", "policy"]].values.tolist() == [
        ["a", 100, 1],
        ["b", 25, 0],
    ]
    assert "chi 6 (se 0.4)" in repr(fit)


@pytest.mark.parametrize("seed", range(5))
def test_standard_errors_are_those_of_the_whole_covariance(seed):
    mdp, start = awkward_mdp(seed), np.array([0.1, 0.2, 0.3, 0.4, 0])
    data = qo.simulate(mdp, even_policy(mdp), 5_000, seed=seed)
    fit = qo.infer(data, 0.9, start=start)
    sigma = qo.q_covariance(fit.model, data.visits / data.n) / data.n
    greedy = 3 * np.arange(5) + fit.actions
    assert_allclose(fit.q.se.ravel() ** 2, np.diag(sigma))
    assert_allclose(fit.v.se**2, np.diag(sigma)[greedy])
    assert_allclose(fit.chi.se**2, start @ sigma[np.ix_(greedy, greedy)] @ start)
    assert_allclose(fit.gap(1, 0, 2).se ** 2, sigma[3, 3] + sigma[5, 5] - 2 * sigma[3, 5])
    assert fit.unvisited == []  # Masked pairs and terminal states are not missing data.


def with_untried_pairs(reward):
    """Action 0 stays in states 0 and 1, and leads from 2 to 1. Action 1 was tried only in 0."""
    counts = np.zeros((3, 2, 3))
    counts[0, :, 0] = counts[1, 0, 1] = counts[2, 0, 1] = 50
    means = np.broadcast_to(np.array([5, reward, 5])[:, None, None], counts.shape)
    return qo.Data(counts, means, 1.0, state_labels="xyz")


def warned_fit(data, **options):
    with pytest.warns(qo.UnvisitedWarning, match="assume that no untried action is better") as w:
        fit = qo.infer(data, 0.5, **options)
    assert str(fit.unvisited[0]) in str(w[0].message)
    return fit


def test_an_untried_pair_that_is_not_chosen_spoils_only_itself():
    fit = warned_fit(with_untried_pairs(reward=5))
    assert fit.unvisited == [("y", 1), ("z", 1)]
    assert np.isinf(fit.q.se).tolist() == [[False, False], [False, True], [False, True]]
    assert np.isfinite([*fit.v.se, fit.chi.se]).all()
    assert fit.gap("y", 0, 1).interval() == (-np.inf, np.inf)


def test_an_untried_pair_that_is_chosen_spoils_all_that_leads_to_it():
    fit = warned_fit(with_untried_pairs(reward=-5))
    assert fit.actions.tolist() == [0, 1, 0]
    assert np.isinf(fit.q.se).tolist() == [[False, False], [True, True], [True, True]]
    assert np.isinf(fit.v.se).tolist() == [False, True, True]
    assert fit.chi.se == np.inf
    assert np.isfinite(warned_fit(with_untried_pairs(-5), start=[1, 0, 0]).chi.se)


def test_a_gap_stays_finite_when_the_unknown_part_cancels():
    counts = np.zeros((2, 2, 2))
    counts[0, :, 1] = 50  # Both actions lead to state 1, which was never left.
    fit = warned_fit(qo.Data(counts, 1.0, 1.0))
    assert np.isinf(fit.q.se).all()
    assert fit.gap(0, 0, 1).se == pytest.approx(0.2)


def test_exclude_optimises_over_the_pairs_that_were_tried():
    fit = warned_fit(with_untried_pairs(reward=-5), unvisited="exclude")
    assert_allclose(fit.v.value, [10, -10, 0], atol=1e-12)
    assert np.isfinite(fit.v.se).all()
    assert [end[1, 1] for end in fit.q.interval()] == [-np.inf, np.inf]
    with pytest.raises(ValueError, match="never tried in state 'y'"):
        fit.gap("y", 0, 1)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.filterwarnings("ignore::qocba_lib.SeenOnceWarning")
def test_an_interval_is_infinite_exactly_where_an_untried_pair_can_be_reached(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 9, (12, 2, 12)) * (rng.random((12, 2, 12)) < 0.12)
    fit = warned_fit(qo.Data(counts, rng.normal(size=counts.shape), 1.0))
    spoiled = counts.sum(axis=2) == 0
    for _ in range(12):
        spoiled |= (counts * spoiled[np.arange(12), fit.actions]).any(axis=2)
    assert (np.isinf(fit.q.se) == spoiled).all()
    assert (np.isinf(fit.v.se) == spoiled[np.arange(12), fit.actions]).all()


def test_no_data_gives_infinite_intervals():
    assert np.isinf(warned_fit(qo.simulate(qo.river_swim(), 0.5, 0)).q.se).all()


def test_a_large_mean_reward_leaves_the_errors_alone():
    data = qo.simulate(random_mdp(0), 1 / 3, 5_000, seed=0)
    shifted = dataclasses.replace(data, reward_means=data.reward_means + 1e9)
    assert_allclose(qo.infer(shifted, 0.8).q.se, qo.infer(data, 0.8).q.se, rtol=1e-4)


def test_no_matrix_over_all_pairs_is_built():
    data = qo.simulate(random_mdp(0, states=10, actions=400), 1 / 400, 10**6, seed=0)
    tracemalloc.start()
    qo.infer(data, 0.8).gap(0, 1, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 10


def test_bad_arguments():
    mdp = awkward_mdp(0)
    data = qo.simulate(mdp, even_policy(mdp), 2_000, seed=0)
    fit = qo.infer(data, 0.9)
    for level in 0, 1, 95, np.nan:
        with pytest.raises(ValueError, match="level"):
            fit.v.interval(level)
    with pytest.raises(ValueError, match="no state 7"):
        fit.gap(7, 0, 1)
    with pytest.raises(ValueError, match="Action 0 is not allowed in state 0"):
        fit.gap(0, 0, 1)
    with pytest.raises(ValueError, match="unvisited must be one of"):
        qo.infer(data, 0.9, unvisited="drop")
    with pytest.raises(TypeError, match=r"data must be of type Data, not MDP.*read_log"):
        qo.infer(mdp, 0.9)
