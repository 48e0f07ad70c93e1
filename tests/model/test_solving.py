import dataclasses
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qocba_lib as qo
from qocba_lib.model.solving import best_pairs, clear_guess, greedy_policy, policy_iteration
from tests.problems import TIE, all_tied, awkward_mdp, bandit, random_mdp


def test_reference_values():
    six, five = qo.solve(qo.river_swim(6)), qo.solve(qo.river_swim(5))
    assert_allclose(six.v, [20.4598, 24.0492, 29.4648, 36.4393, 45.1570, 55.9852], atol=5e-5)
    assert six.chi == pytest.approx(35.2592, abs=5e-5)
    assert_allclose(five.v, [25.3997, 29.8558, 36.5790, 45.2375, 56.0600], atol=5e-5)


@pytest.mark.parametrize(
    ("left_reward", "actions"),
    [(1, "11111"), (2, "00111"), (3, "00011"), (1, "111111"), (2, "000111"), (3, "000011")],
)
def test_reference_actions(left_reward, actions):
    found = qo.solve(qo.river_swim(len(actions), left_reward)).actions
    assert "".join(map(str, found)) == actions


@pytest.mark.parametrize("seed", range(10))
def test_solve_agrees_with_value_iteration(seed):
    mdp, v = awkward_mdp(seed), np.zeros(5)
    for _ in range(400):
        q = (mdp.transitions * (mdp.rewards + 0.9 * v)).sum(axis=2)
        q = np.where(mdp.allowed, q, -np.inf)
        v = np.where(mdp.terminal, 0, q.max(axis=1))
    best = qo.solve(mdp)
    assert_allclose(best.q, q, atol=1e-10)
    assert best.chi == pytest.approx(mdp.start @ v)
    assert_allclose(qo.evaluate(mdp, best.policy).v, v, atol=1e-10)


@pytest.mark.parametrize("discount", [0, 0.5, 0.9999])
@pytest.mark.parametrize("seed", range(3))
def test_no_policy_beats_the_solution(seed, discount):
    mdp = random_mdp(seed, discount=discount)
    every = [qo.evaluate(mdp, np.eye(3)[list(a)]).v for a in itertools.product(range(3), repeat=4)]
    assert_allclose(qo.solve(mdp).v, np.max(every, axis=0), rtol=1e-10)


def test_a_random_policy_by_hand():
    values = qo.evaluate(bandit([1.0, 3.0], discount=0.5), [0.5, 0.5])
    assert_allclose(values.v, [4])
    assert_allclose(values.q, [[3, 5]])


def test_a_terminal_state_is_worth_nothing_whatever_its_row_says():
    mdp = qo.MDP([[[0, 1]], [[0, 1]]], [[2], [5]], 0.9, terminal=[False, True])
    assert qo.solve(mdp).q.tolist() == [[2], [0]]


def test_degenerate_models():
    nothing = qo.solve(random_mdp(0, rewards=np.zeros((4, 3))))
    assert not nothing.q.any()
    assert not nothing.actions.any()
    assert qo.solve(bandit([2.0], discount=0.9999)).chi == pytest.approx(20_000)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("discount", [0.5, 0.9999])
def test_the_lowest_index_wins_a_tie_at_any_scale(scale, discount):
    for seed in range(10):  # With one reward everywhere, only rounding separates the actions.
        flat = random_mdp(seed, 12, discount=discount, rewards=np.full((12, 3), scale / 3))
        assert not qo.solve(flat).actions.any()
    assert qo.solve(qo.river_swim(6, TIE)).actions.tolist() == [0, 1, 1, 1, 1, 1]


def test_real_gaps_are_not_taken_for_ties():
    river = qo.river_swim(5)
    for rewards in river.rewards * 1e-12, river.rewards + 1e9:
        assert qo.solve(dataclasses.replace(river, rewards=rewards)).actions.all()


def test_results_print_their_numbers():
    assert "chi  35.26" in repr(qo.evaluate(qo.river_swim(), [0.0, 1.0]))


@pytest.mark.parametrize("seed", range(10))
def test_a_compiled_first_guess_changes_no_answer(seed):
    for mdp in random_mdp(seed, 9), awkward_mdp(seed), all_tied(seed, 5, 2), qo.river_swim(30):
        ours, plain = policy_iteration(mdp, compiled=True), qo.solve(mdp)
        assert (ours.actions == plain.actions).all()
        assert_allclose(ours.q, plain.q, rtol=1e-10)
        assert_allclose(ours.v, plain.v, rtol=1e-10)
        assert ((greedy_policy(mdp) > 0) == best_pairs(mdp, plain.q, plain.v))[~mdp.terminal].all()


def test_compiled_code_leaves_a_gap_that_may_be_rounding_to_the_plain_code():
    def two_actions(gap):
        return qo.MDP(np.ones((1, 2, 1)), [[1, 1 + gap]], 0.5)

    assert clear_guess(two_actions(1e-9))[2] == [1]
    assert clear_guess(two_actions(0))[2] == [0]
    assert clear_guess(two_actions(2**-51)) is None
    assert greedy_policy(two_actions(2**-51)).tolist() == [[0.5, 0.5]]
    with pytest.raises(ValueError, match="overflow"):
        policy_iteration(qo.MDP(np.ones((1, 2, 1)), [[1e308, 0]], 0.9), compiled=True)
