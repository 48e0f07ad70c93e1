import dataclasses

import numpy as np
import pytest

import qocba_lib as qo
from tests.problems import awkward_mdp

RIVER = qo.river_swim(4)


def changed(array, index, value):
    copy = np.array(array)
    copy[index] = value
    return copy


P, R = RIVER.transitions, RIVER.rewards
BAD_MODELS = [
    ({"transitions": changed(P, (2, 1, 0), 0.8)}, "sums to 1.8 at state 2, action 1"),
    ({"transitions": changed(P, (1, 0), [1.5, -0.5, 0, 0])}, "negative.*state 1, action 0, next"),
    ({"transitions": changed(P, (3, 1, 2), np.nan)}, "NaN at state 3, action 1, next state 2"),
    ({"transitions": P.transpose(1, 0, 2)}, r"looks like \[a, s, s'\] order"),
    ({"transitions": P.transpose(0, 2, 1)}, r"looks like \[s, s', a\] order"),
    ({"transitions": P[0]}, r"transitions must have shape \(S, A, S\)"),
    ({"transitions": np.zeros((0, 2, 0))}, "at least one state"),
    ({"transitions": [[[1, 0]], [[1]]]}, "different lengths"),
    ({"rewards": changed(R, (2, 0), np.nan)}, "rewards is NaN at state 2, action 0"),
    ({"rewards": changed(R, (2, 0), np.inf)}, "rewards is inf at state 2, action 0"),
    ({"rewards": R.T}, r"rewards must have shape \(4, 2\).*swapped"),
    ({"rewards": P.transpose(1, 0, 2)}, "swapped"),
    ({"rewards": np.zeros(2)}, "rewards must have shape"),
    ({"discount": 1.01}, "discount must be from 0 to 1"),
    ({"discount": -0.1}, "discount"),
    ({"discount": np.nan}, "discount"),
    ({"reward_variances": changed(R, (1, 1), -1)}, "negative.*state 1, action 1"),
    ({"start": [0.5, 0.5, 0.5, 0]}, "start sums to 1.5"),
    ({"start": [1.5, -0.5, 0, 0]}, "start is negative.*state 1"),
    (
        {"start": [0, 0, 0, 1], "terminal": [0, 0, 0, 1]},
        "start puts all its probability on terminal states",
    ),
    ({"allowed": changed(RIVER.allowed, 2, False)}, "no action at state 2"),
    ({"terminal": [3]}, "not indices"),
    ({"terminal": [True] * 4}, "every state"),
    ({"costs": changed(R, (0, 1), np.inf)}, "costs is inf at state 0, action 1"),
    ({"cost_variances": 1}, "without costs"),
]


@pytest.mark.parametrize(("changes", "message"), BAD_MODELS)
def test_a_bad_model_names_the_place(changes, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(RIVER, **changes)


@pytest.mark.parametrize(
    "changes", [{"discount": "0.9"}, {"rewards": None}, {"rewards": R + 1j}, {"rewards": "a"}]
)
def test_what_is_not_a_real_number_is_a_type_error(changes):
    with pytest.raises(TypeError, match=next(iter(changes))):
        dataclasses.replace(RIVER, **changes)


def test_a_row_off_by_rounding_is_kept_as_it_is():
    transitions = changed(P, (0, 0, 0), 1 - 1e-16)
    assert transitions[0, 0].sum() != 1
    assert (qo.MDP(transitions, R, 0.9).transitions == transitions).all()


def test_arguments_come_back_as_read_only_copies():
    rewards = R.copy()
    mdp = qo.MDP(P, rewards, 0.9, costs=R)
    rewards[0, 0] = 99
    assert mdp.rewards[0, 0] == 1
    for name in "transitions", "rewards", "reward_variances", "start", "allowed", "costs":
        assert not getattr(mdp, name).flags.writeable
    with pytest.raises(AttributeError):
        mdp.discount = 0.5


def test_the_default_start_leaves_out_terminal_states():
    assert dataclasses.replace(awkward_mdp(0), start=None).start.tolist() == [
        0.25,
        0.25,
        0,
        0.25,
        0.25,
    ]


def test_a_huge_model_is_refused_before_it_is_built():
    view = np.broadcast_to(1e-6, (10**6, 2, 10**6))  # 16 TB, if it were copied.
    with pytest.raises(ValueError, match="the limit is 100,000,000"):
        qo.MDP(view, view, 0.9)
    with pytest.raises(ValueError, match="the limit is"):
        qo.river_swim(10**8)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ([0, 1, 0], "flat array of ints"),
        ([0.5, 0.5], "must broadcast"),
        ([0.0, 0.5, 0.4], "sums to 0.9 at state 0"),
        ([0.0, -0.5, 1.5], "negative.* at action 1"),
        ([0.2, 0.3, 0.5], "state 0, action 0, which is not allowed"),
    ],
)
def test_a_bad_policy(policy, message):
    for use in qo.evaluate, qo.stationary, lambda m, p: qo.simulate(m, p, 10):
        with pytest.raises(ValueError, match=message):
            use(awkward_mdp(0), policy)
