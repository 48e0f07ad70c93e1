import numpy as np
import pytest
from numpy.testing import assert_allclose

import qocba_lib as qo
from qocba_lib.exploration.explorers.robust import JITTER, shrunk
from qocba_lib.exploration.explorers.scouting import Scout
from tests.problems import bandit, faint_river, random_mdp, relabelled, with_island

PLAIN = {"least_visits": 0, "shrinkage": 0, "soft_gaps": False, "top_up": False}


def plan(data, n=1, **options):
    """The first planned policy, without its jitter."""
    rows = np.full(data.counts.shape, 1 / data.n_states)
    mdp = qo.MDP(rows, np.zeros(rows.shape[:2]), 0.5 if data.n_states > 1 else 0)
    policy = qo.explore(mdp, qo.RobustQOCBA(1, **options), n, seed=0, data=data).stages[0].policy
    return (policy - JITTER / data.n_actions) / (1 - JITTER)


def options_data(visits, means, variances):
    """One state, where the unbiased estimates of the variances are those given."""
    visits = np.array(visits)
    return qo.Data(
        *(np.reshape(x, (1, -1, 1)) for x in (visits, means, variances * (1 - 1 / visits)))
    )


def test_shrinkage_by_hand():
    noise, visits = np.array([0.0, 8.0, 0.0]), np.array([5, 3, 1])  # Unbiased: 0, 12, none.
    assert_allclose(shrunk(noise, visits, 2), [2, 9, 6])
    assert_allclose(shrunk(noise, visits, 0), [0, 12, 6])


def test_each_idea_by_hand():
    data = options_data([2, 2, 2], [2.0, 1.0, 0.0], np.ones(3))  # Gaps 1 and 2, each with se 1.

    def expect(odds, n=1, **options):
        assert_allclose(plan(data, n, **PLAIN | options)[0], odds / np.sum(odds), atol=2e-3)

    expect(np.sqrt([1 + 1 / 4, 1, 1 / 4]))
    expect(np.sqrt([1 / 2 + 1 / 5, 1 / 2, 1 / 5]), soft_gaps=True)
    expect(qo.allocate(bandit([2.0, 1.0, 0.0])).weights[0], sum_comparisons=False)
    roots = np.sqrt([1 + 1 / 4, 1, 1 / 4])
    expect(20 * roots / roots.sum() - 2, n=14, top_up=True)  # The 20 visits end up in proportion.


def test_top_up_skips_a_pair_that_has_enough():
    data = options_data([1_000, 10], [1.0, 0.0], np.ones(2))
    assert_allclose(plan(data, 100)[0], [0, 1], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_plan_ignores_labels_and_units(seed):
    data, rng = qo.simulate(random_mdp(seed), 1 / 3, 300, seed=seed), np.random.default_rng(seed)
    states, actions = rng.permutation(4), rng.permutation(3)
    order = np.ix_(states, actions, states)
    other = qo.Data(
        data.counts[order],
        1e6 * (data.reward_means[order] + 50),
        1e12 * data.reward_variances[order],
    )
    for least_visits in 5, 100:  # With the second, the first batch is a scout's.
        ours, theirs = (plan(d, 500, least_visits=least_visits) for d in (data, other))
        assert_allclose(theirs, ours[np.ix_(states, actions)], atol=2e-3)


def test_scouting_finds_the_end_of_a_long_river_and_keeps_to_its_share():
    river = qo.river_swim(25, 2)
    for seed in range(5):
        run = qo.explore(river, qo.RobustQOCBA(), 10_000, seed=seed, first_state=0)
        assert run.data.visits.min() >= 5
        assert not run.fallbacks
    greedy = qo.RobustQOCBA(1, least_visits=10**6, scouting_share=0.3)
    assert qo.explore(river, greedy, 1_000, seed=0).stages[-1].steps == 700


@pytest.mark.slow
def test_it_beats_qocba_on_a_long_river_with_shuffled_labels():
    river = relabelled(qo.river_swim(35, 2), seed=0)
    left_end = int(np.argwhere(river.rewards == 2)[0, 0])
    explorers = {"Q-OCBA": qo.QOCBA(), "robust": qo.RobustQOCBA()}
    table = qo.compare(river, explorers, 8_000, replications=60, seed=0, first_state=left_end)
    assert table.regret[0] - table.regret[1] > 3 * np.hypot(*table.regret_se)


@pytest.mark.slow
def test_a_tight_budget_still_reaches_the_paying_pair():
    def tried(rng):
        run = qo.explore(faint_river(), qo.RobustQOCBA(), 600, seed=rng, first_state=0)
        return run.data.visits[-1, 1] > 0

    assert np.mean(qo.replicate(tried, 400, seed=0)) > 0.95


def test_a_missing_state_raises_the_bar_and_a_spent_scout_hands_on_its_work():
    counts = np.zeros((3, 1, 3), dtype=int)
    counts[0, 0, 1] = counts[1, 0, 0] = 14
    data = qo.Data(counts, 0.0)
    scout = Scout(5, 10, data.playable)
    assert scout.scarce(data).ravel().tolist() == [True, True, False]
    whole = qo.Data(counts[:2, :, :2], 0.0)
    assert not Scout(5, 10, whole.playable).scarce(whole).any()
    assert not scout.unfinished(data)
    scout.spent = 10
    assert scout.unfinished(data)
    assert not scout.unfinished(data + data)
    counts[0, 0, 1] += 60  # Twenty steps for each pair, and no new state.
    assert not scout.scarce(qo.Data(counts, 0.0)).any()


def test_a_state_out_of_reach_costs_only_a_short_search():
    run = qo.explore(with_island(random_mdp(0)), qo.RobustQOCBA(1), 20_000, seed=0)
    assert run.stages[-1].steps > 19_000
