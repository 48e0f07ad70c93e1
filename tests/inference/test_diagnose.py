"""The checks of a log find each fault, and seldom one that is not there."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qocba_lib as qo
from qocba_lib.inference.diagnosis.statistics import Split, run_test, split_test
from qocba_lib.inference.infer import infer_quietly
from qocba_lib.numerics.keys import numbered, sorting
from tests.customers import read, shop, slow, walks

SHOP = shop()
FAULTS = [
    ({"habit": 0.3}, "memory"),
    ({"returning": 0.15}, "memory"),
    ({"drift": 0.4}, "drift"),
    ({"unlike": 0.5}, "units"),
    ({"tastes": 0.7}, "units"),
]


def log_of(seed=0, units=200, steps=50, mdp=SHOP, **faults):
    return walks(mdp, np.random.default_rng(seed), units, steps, **faults)


def diagnosed(data, discount=0.8):
    return qo.diagnose(infer_quietly(data, discount))


def too_many(count, runs, rate):
    return count > stats.binom.ppf(0.999, runs, rate)


@pytest.mark.parametrize(("fault", "flag"), FAULTS, ids=str)
def test_each_fault_raises_its_own_flag_and_seldom_another(fault, flag):
    found = [diagnosed(read(log_of(seed, **fault))).flags for seed in range(6)]
    assert all(flag in flags for flags in found)
    assert not too_many(sum(len(flags) > 1 for flags in found), 6, 0.05)


@pytest.mark.parametrize("units", [1, 4])
def test_a_few_long_histories_are_enough(units):
    for fault, flag in FAULTS[: 3 if units == 1 else 5]:
        assert flag in diagnosed(read(log_of(0, units, 8_000 // units, **fault))).flags


def test_a_few_unlike_units_that_come_one_after_another_are_no_drift():
    logs = [
        log_of(seed, 4, 300, unlike=2).rename(columns={"customer": "episode"}) for seed in range(8)
    ]
    found = [diagnosed(qo.read_log(log, columns={"episode": "episode"})).flags for log in logs]
    assert all("units" in flags for flags in found)
    assert not too_many(sum("drift" in flags for flags in found), 8, 0.05 / 3)


def test_a_drift_from_one_episode_to_the_next_is_found_by_the_order_of_the_rows():
    log = log_of().rename(columns={"customer": "episode"})
    assert (
        "drift" in diagnosed(qo.read_log(log.assign(reward=log.reward + log.episode / 200))).flags
    )


def test_without_units_a_run_of_luck_is_memory():
    log = log_of(units=1, steps=2_000)
    log["reward"] = log.reward.rolling(2, min_periods=1).mean()
    found = diagnosed(qo.read_log(log))
    assert "memory" in found.flags and np.isnan(found.findings["units"].p_value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mdp", "units", "steps", "clicks"),
    [
        (shop(states=40, actions=3), 30, 10, False),
        (shop(states=10, rates=(0.01, 0.05)), 20, 20, True),
        (shop(states=20, spread=0.1, ending=0.2), 100, 40, True),
        (shop(states=20, spread=0.1), 1, 300, False),
    ],
    ids=["thin", "rare rewards", "episodes", "one history"],
)
@pytest.mark.thorough
def test_clean_logs_seldom_raise_a_flag(mdp, units, steps, clicks):
    logs = log_of(0, 150 * units, steps, mdp, clicks=clicks)
    alarms = sum(bool(diagnosed(read(x)).flags) for _, x in logs.groupby(logs.customer // units))
    assert not too_many(alarms, 150, 0.05)


def test_a_level_in_which_a_rare_move_never_came_is_no_sign_of_memory():
    logs = log_of(0, 60 * 40, 40, slow(3, 0.02), policy=[1.0, 0.0])
    alarms = sum(bool(diagnosed(read(x)).flags) for _, x in logs.groupby(logs.customer // 60))
    assert not too_many(alarms, 40, 0.05)


def test_the_split_test_is_the_share_of_all_sign_patterns_that_look_as_extreme():
    rng, owners, levels = np.random.default_rng(0), np.arange(8).repeat(20), np.arange(160) % 2
    z = rng.normal(size=160) + 0.15 * levels
    z -= z.mean()
    differences = np.bincount(owners, z * (2 * levels - 1))
    patterns = np.array(list(itertools.product([-1, 1], repeat=8))) @ differences
    exact = np.mean(np.abs(patterns) >= abs(differences.sum()) - 1e-9)
    p_value, *_ = split_test(z[None], owners, [Split(0 * owners, levels)])
    assert p_value == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 2_000))


def test_the_run_test_by_hand():
    """The products are 2 × 1 and 3 × 3 in one group, and −1 × 4 in the other."""
    p_value = run_test(np.array([1.0, 4, 2, -1, 3]), np.array([0, 1, 0, 1, 0]))
    assert p_value == pytest.approx(stats.norm.sf(7 / np.sqrt(4 + 81 + 16)))


@pytest.mark.parametrize("top", [1, 50, 10**6, 2**62])
def test_keys_are_sorted_and_numbered_as_numpy_does(top):
    keys = np.random.default_rng(0).integers(top, size=40).repeat(2)[::-1]
    np.testing.assert_array_equal(sorting(keys), np.argsort(keys, kind="stable"))
    for ours, theirs in zip(numbered(keys), np.unique(keys, return_inverse=True), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_it_says_what_each_flag_means_and_what_it_cannot_see():
    names = {0: "<b>wait</b>", 1: "call"}
    log = log_of(habit=0.5, drift=0.5, unlike=1)
    found = diagnosed(read(log.assign(action=log.action.map(names))))
    assert found.flags == ["memory", "drift", "units"] == found.to_frame().check.tolist()
    assert found.to_frame().flag.all() and (found.to_frame().p_value < 0.01).all()
    for text in " ".join(str(found).split()), found._repr_html_():
        for words in (
            "information to the state",
            "Cut the log",
            "cluster=True",
            "hidden cause",
            "no flag at all",
        ):
            assert words in text
    assert "<b>wait" not in found._repr_html_()
    memory = found.findings["memory"]
    assert memory.levels == ["<b>wait</b>", "call"] and memory.means[0] > 0 > memory.means[1]


def test_a_check_that_cannot_be_made_is_not_passed_off_as_passed():
    log = log_of(units=30, unlike=1).drop(columns="week")
    by_move = log.sort_values(["state", "action", "next_state", "reward"])
    found = diagnosed(qo.read_log(by_move))
    assert found.flags == [] and found.to_frame().p_value.isna().all()
    assert str(found).count("not checked") == 3 and "hidden cause" in str(found)


def test_steps_that_were_all_made_at_one_time_are_not_checked_for_drift():
    assert np.isnan(diagnosed(read(log_of(steps=1))).findings["drift"].p_value)


def test_tallies_are_checked_for_drift_and_units():
    log = log_of(clicks=True, unlike=0.25, drift=0.3, steps=100).assign(week=lambda x: x.week // 25)
    tallies = log.value_counts().reset_index()
    found = diagnosed(
        qo.read_log(tallies, columns={"unit": "customer", "time": "week", "count": "count"})
    )
    assert found.flags == ["drift", "units"] and np.isnan(found.findings["memory"].p_value)


def test_dates_name_the_periods():
    log = log_of(drift=1, steps=8)
    log["week"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * log.week, "D")
    levels = diagnosed(read(log)).findings["drift"].levels
    assert levels == [f"from 2024-{x}" for x in ("01-01", "01-15", "01-29", "02-12")]


@pytest.mark.parametrize("rows", [1, 2, 60])
def test_a_log_without_noise_raises_no_flag(rows):
    log = pd.DataFrame({"state": 0, "action": 0, "reward": [1e9 + 0.1] * rows, "next_state": 0})
    assert diagnosed(qo.read_log(log.assign(episode=np.arange(rows) // 3))).flags == []


def test_counts_alone_are_refused():
    data = qo.simulate(SHOP, [0.5, 0.5], 500, seed=0)
    with pytest.raises(ValueError, match=r"only counts.*read_log"):
        diagnosed(data)
    with pytest.raises(TypeError, match="fit must be of type Fit"):
        qo.diagnose(data)
