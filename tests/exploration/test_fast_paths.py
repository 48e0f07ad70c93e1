"""The compiled parts of a stage, each held to the plain code that it stands in for."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qocba_lib as qo
from qocba_lib.exploration.allocations import costs
from qocba_lib.exploration.allocations.admissibility import flow_matrix
from qocba_lib.exploration.explorers.scouting import known_pairs
from qocba_lib.exploration.explorers.stages import smoothed_rows
from qocba_lib.inference.plug_in import plug_in
from qocba_lib.numerics import convex_solver, interior_point
from qocba_lib.numerics.convex_solver import Program, solve_program
from tests.problems import awkward_mdp, even_policy, random_mdp

PROBLEMS = [make(seed) for make in (random_mdp, awkward_mdp) for seed in range(4)]
PROBLEMS += [qo.river_swim(20, reward_sd=0), qo.dose_finding(6, 3), qo.machine_replacement()]


def stage(mdp, n):
    data = qo.simulate(mdp, even_policy(mdp), n, seed=n)
    return data, plug_in(data, mdp.discount)


@pytest.mark.parametrize("mdp", PROBLEMS)
@pytest.mark.parametrize("n", [5, 40, 2_000])
def test_compiled_comparisons_are_the_plain_ones(monkeypatch, mdp, n):
    data, model = stage(mdp, n)
    choices = data.playable, known_pairs(data)
    quick = [costs._compiled_comparisons(model, pairs) for pairs in choices]
    monkeypatch.setattr(costs, "_compiled_comparisons", lambda *_: None)
    for ours, pairs in zip(quick, choices, strict=True):
        for x, y in zip(ours, costs.comparisons(model, pairs), strict=True):
            assert_allclose(x, y, rtol=1e-8, atol=1e-11)
            assert ((x == 0) == (y == 0)).all()


def test_other_models_take_the_plain_path():
    trial = qo.dose_finding(4, 2)
    model = stage(trial, 500)[1]
    assert costs._compiled_comparisons(model, model.playable)
    for other in trial, dataclasses.replace(model, discount=1):
        assert costs._compiled_comparisons(other, other.playable) is None


def program_of(mdp, n, topping_up):
    data, model = stage(mdp, n)
    table = costs.comparisons(model, data.playable).costs().clip(0.01, 1e4)
    flow = flow_matrix(data, smoothed_rows(data, 0.1 / data.n_states), data.playable)
    if topping_up:
        return Program(table.sum(axis=0, keepdims=True), flow, 0.0, data.visits[data.playable] / n)
    return Program(table, flow, 1e-6)


@pytest.mark.parametrize("mdp", PROBLEMS)
@pytest.mark.parametrize("n", [40, 2_000])
@pytest.mark.parametrize("topping_up", [False, True])
def test_the_compiled_solver_finds_clarabels_optimum_unaided(monkeypatch, mdp, n, topping_up):
    program = program_of(mdp, n, topping_up)
    with monkeypatch.context() as patch:
        patch.setattr(convex_solver, "clarabel", None)
        ours = solve_program(program)
    monkeypatch.setattr(convex_solver, "FEW_ROWS", 0)
    theirs = solve_program(program)
    assert program.objective(ours) == pytest.approx(program.objective(theirs), rel=1e-5)
    assert_allclose(ours, theirs, atol=1e-3)


def test_a_program_solved_by_hand():
    """One state has no flow to keep, so w goes as the root of the cost, down to the floor."""
    table, flow = np.array([[1.0, 4.0, 25.0]]), np.zeros((1, 3))
    assert_allclose(solve_program(Program(table, flow, 0.0)), [1 / 8, 2 / 8, 5 / 8], rtol=1e-7)
    assert_allclose(solve_program(Program(table, flow, 0.16)), [0.16, 0.24, 0.6], rtol=1e-7)


@pytest.mark.parametrize("answer", [1.0, np.nan, np.inf])
def test_clarabel_takes_over_from_a_wrong_answer(monkeypatch, answer):
    program = program_of(PROBLEMS[0], 2_000, False)
    right, honest = solve_program(program), interior_point.solve

    def wrong(*arguments):
        x, prices = honest(*arguments)
        return np.full(len(x), answer), prices

    monkeypatch.setattr(interior_point, "solve", wrong)
    assert_allclose(solve_program(program), right, atol=1e-3)
