import numpy as np
import pytest
from numpy.testing import assert_allclose

import qocba_lib as qo
from qocba_lib.numerics import convex_solver
from tests.problems import awkward_mdp, bandit, random_mdp

RIVER = qo.river_swim(5)


@pytest.mark.parametrize(("left_reward", "published"), [(1, 0.98), (2, 0.91), (3, 0.98)])
@pytest.mark.slow
@pytest.mark.thorough
def test_table_3(left_reward, published):
    river = qo.river_swim(5, left_reward, reward_sd=0)
    table = qo.compare(
        river, {"Q-OCBA": qo.QOCBA()}, 1_000, replications=500, seed=0, first_state=2
    )
    error = np.sqrt(published * (1 - published) * (1 / 500 + 1 / 1000))  # Ours and the paper's.
    assert table.pcs[0] == pytest.approx(published, abs=3 * error)


@pytest.mark.parametrize("mdp", [RIVER, random_mdp(0), awkward_mdp(0)])
def test_without_clipping_it_ends_near_the_best_allocation(mdp):
    run = qo.explore(mdp, qo.QOCBA(4, clip=(1e-12, 1e12)), 10**7, seed=0)
    assert_allclose(qo.stationary(mdp, run.stages[-1].policy), qo.allocate(mdp).weights, atol=0.02)
    assert not run.fallbacks


def first_plan(data, mdp=None, **options):
    mdp = mdp or bandit([0.0, 0.0])
    return qo.explore(mdp, qo.QOCBA(1, **options), 1, seed=0, data=data).stages[0]


@pytest.mark.parametrize(
    ("gap", "clip", "share"),
    [(1, (0.01, 1e4), 1 / 4), (1, (4, 1e4), 2 / 5), (1, (0.01, 4), 1 / 3), (0, (0.01, 1e4), 1 / 2)],
)
def test_clipping_by_hand(gap, clip, share):
    data = qo.Data([[[10], [10]]], [[[gap], [0]]], [[[1], [9]]])  # The costs are (1, 9) / gap².
    assert first_plan(data, clip=clip).policy[0, 0] == pytest.approx(share, abs=1e-3)


def test_the_initial_values_and_the_floor_by_hand():
    data = qo.Data([[[10], [0]]], 2.0, 1.0)

    def share(**options):
        return pytest.approx(first_plan(data, **options).policy[0, 0], abs=1e-3)

    assert share(initial_variance=16) == 1 / 5
    assert share(initial_variance=16, floor=0.3) == 0.3
    assert share(initial_variance=16, initial_reward=2) == 1 / 2  # A tie: both costs are C_u.


def test_initial_transitions_steer_the_plan():
    data = qo.simulate(RIVER, [1.0, 0.0], 5, seed=0, first_state=4)
    informed = first_plan(data, RIVER, initial_transitions=RIVER.transitions)
    assert np.abs(informed.policy - first_plan(data, RIVER).policy).max() > 0.01


def test_the_first_policy_is_followed_even_after_a_warm_start():
    for data in None, qo.simulate(RIVER, [0.2, 0.8], 500, seed=0):
        assert (first_plan(data, RIVER, first_policy=[0.1, 0.9]).policy == [0.1, 0.9]).all()
    assert (first_plan(None, RIVER).policy == 0.5).all()


@pytest.mark.parametrize(
    ("sizes", "n", "steps"),
    [
        ("equal", 10, [3, 4, 3]),
        ("growing", 3, [1, 1, 1]),
        ([30, 50, 20], 100, [30, 50, 20]),
        ([1, 1e6, 1], 9, [1, 7, 1]),
    ],
)
def test_batch_sizes(sizes, n, steps):
    run = qo.explore(RIVER, qo.QOCBA(3, batch_sizes=sizes), n, seed=0)
    assert [stage.steps for stage in run.stages] == steps


def test_smoothing_keeps_the_program_feasible():
    data = qo.simulate(RIVER, [1.0, 0.0], 5, seed=0, first_state=4)
    data += qo.Data(np.eye(5, dtype=int)[[0, 0, 1, 2, 3], None, :] * [[0], [1]], 0.0)
    assert first_plan(data, RIVER).fallback is None  # No step ever led to state 4.
    assert "previous policy was kept" in first_plan(data, RIVER, smoothing=0).fallback


def test_fallbacks_are_recorded(monkeypatch):
    run = qo.explore(RIVER, qo.QOCBA(3, floor=0.2), 300, seed=0)
    assert list(run.fallbacks) == [1, 2]
    assert "floor was dropped" in repr(run.stages[1])

    def fail(program):
        raise qo.SolverError("No luck.")

    monkeypatch.setattr(convex_solver, "solve_program", fail)
    run = qo.explore(RIVER, qo.QOCBA(2, first_policy=[0.3, 0.7]), 300, seed=0)
    assert run.fallbacks == {1: "The previous policy was kept. No luck."}
    assert (run.stages[1].policy == [0.3, 0.7]).all()


@pytest.mark.parametrize("mdp", [qo.river_swim(5, 2), random_mdp(0), awkward_mdp(0)])
def test_chi_ocba_ends_near_the_least_variance(mdp):
    run = qo.explore(mdp, qo.ChiOCBA(4, clip=(1e-8, 1)), 10**7, seed=0)
    best = qo.allocate(mdp, target="chi")
    assert best.objective_at(qo.stationary(mdp, run.stages[-1].policy)) < 1.01 * best.objective


def test_chi_ocba_by_hand_in_any_units():
    for unit in 1e-6, 1, 1e6:
        data = qo.Data([[[10], [10]]], [[[unit], [0]]], unit**2)  # The costs are (1, 0).
        run = qo.explore(bandit([0.0, 0.0]), qo.ChiOCBA(1, clip=(1 / 9, 1)), 1, seed=0, data=data)
        assert run.stages[0].policy[0, 0] == pytest.approx(3 / 4, abs=1e-3)


@pytest.mark.slow
def test_intervals_cover_on_adaptive_data():
    mdp = random_mdp(0)
    table = qo.coverage(mdp, qo.QOCBA(5), 200_000, replications=500, seed=0)
    assert_allclose(table.covered, 0.95, atol=4 * np.sqrt(0.95 * 0.05 / 500))


@pytest.mark.parametrize(
    "changes",
    [
        {"stages": 0},
        {"stages": 101},
        {"batch_sizes": "shrinking"},
        {"batch_sizes": [1, 2]},
        {"clip": (1, 0.1)},
        {"floor": 0},
        {"smoothing": -1},
        {"first_policy": [0, 1]},
        {"initial_reward": [1, 2, 3]},
        {"initial_variance": -1},
        {"initial_transitions": np.ones((5, 2, 5))},
    ],
)
def test_bad_parameters(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        qo.explore(RIVER, qo.QOCBA(**changes), 100)


@pytest.mark.parametrize("kind", [qo.QOCBA, qo.ChiOCBA])
@pytest.mark.parametrize(("steps", "worth"), [(5, 0.05), (60, 0.6), (100, 1), (400, 1)])
def test_a_warm_start_counts_in_proportion_to_its_length(kind, steps, worth):
    river = qo.river_swim(5)
    warm = qo.simulate(river, 0.5, steps, seed=0)
    planned, mixed = (qo.explore(river, kind(1), n, data=warm).stages[0].policy for n in (1, 999))
    assert abs(planned - 0.5).max() > 0.2
    assert_allclose(mixed, worth * planned + (1 - worth) / 2)


@pytest.mark.slow
def test_five_steps_of_data_do_no_harm():
    river = qo.river_swim(5, 1, reward_sd=0)

    def correct(rng):
        warm = qo.simulate(river, 0.5, 5, seed=rng, first_state=2)
        return qo.explore(river, qo.QOCBA(2), 10_000, seed=rng, data=warm).actions.all()

    assert np.mean(qo.replicate(correct, 200, seed=0, n_jobs=1)) >= 0.98
