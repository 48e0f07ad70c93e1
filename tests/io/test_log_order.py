"""Units, times and time limits: which row leads to which."""

import io
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import qocba_lib as qo

pytestmark = pytest.mark.filterwarnings("error")
TIMED = {"unit": "who", "time": "when"}
LENGTH = 30


@pytest.fixture(params=["frame", "csv", "careful csv"])
def read(request):
    def read(frame, **columns):
        if request.param == "frame":
            return qo.read_log(frame, columns=columns)
        end = "\n" if request.param == "csv" else "\r"
        text = frame.to_csv(index=False, lineterminator=end)
        return qo.read_log(io.BytesIO(text.encode()), columns=columns)

    return read


def diary(units=4, length=LENGTH, seed=0):
    """Each unit ends at its last row. `k` counts its rows, and no two rewards are alike."""
    rng, (who, k) = np.random.default_rng(seed), np.indices((units, length)).reshape(2, -1)
    states, actions = rng.integers(3, size=k.size), rng.integers(2, size=k.size)
    table = {"who": who, "k": k, "state": states, "action": actions}
    return pd.DataFrame(table | {"reward": np.arange(k.size) + 1.0, "terminated": k == length - 1})


def expected(frame):
    """The steps of a diary that may have lost rows, by looking up each row's successor."""
    states = {(x.who, x.k): x.state for x in frame.itertuples()}
    return Counter(
        (x.state, x.action, x.reward, "(terminal)" if x.terminated else states[x.who, x.k + 1])
        for x in frame.itertuples()
        if x.terminated or (x.who, x.k + 1) in states
    )


def steps(data):
    assert data.n == len(data.steps)
    return Counter(map(tuple, data.steps[["state", "action", "reward", "next_state"]].to_numpy()))


def dates(start, freq, **options):
    return pd.date_range(start, periods=LENGTH, freq=freq, **options)


CLOCKS = {
    "counter": np.arange(LENGTH),
    "tenths": np.arange(LENGTH) / 10 - 1,
    "nanoseconds": 1_700_000_000 * 10**9 + np.arange(LENGTH),
    "late readings": 60 * np.arange(LENGTH) + np.random.default_rng(0).uniform(0, 5, LENGTH),
    "weeks": dates("2023-11-06", "7D"),
    "month ends": dates("2023-01-31", "ME"),
    "years": dates("1990-01-01", "YS"),
    "business days": dates("2024-01-03", "B"),
    "Sunday to Thursday": dates("2024-01-03", pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu")),
    "business days in London": dates("2024-03-13", "B", tz="Europe/London"),
    "days over summer time": dates("2024-03-20", "D", tz="Europe/Berlin"),
    "hours over summer time": dates("2024-10-26 15:00", "h", tz="Europe/Berlin"),
    "periods": pd.period_range("2023-05", periods=LENGTH, freq="M"),
    "quarters": pd.period_range("2020Q3", periods=LENGTH, freq="Q"),
    "durations": pd.to_timedelta(np.arange(LENGTH) * 5, "h"),
    "date objects": dates("2023-12-20", "D").date,
    "202312": dates("2023-01-01", "MS").strftime("%Y%m").astype(int),
    "20231231": dates("2023-12-20", "D").strftime("%Y%m%d").astype(int),
    "week 10": [f"week {k}" for k in range(LENGTH)],
    **{
        form: dates("2023-01-01", "MS").strftime(form)
        for form in ("%Y-%m", "%b %Y", "%m.%Y", "%Y/%m", "%d.%m.%Y")
    },
    **{
        form: dates("2023-12-20 13:00", "7D").strftime(form)
        for form in ("%d/%m/%Y", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%SZ", "%G-W%V", "%B %d, %Y")
    },
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_time_sorts_the_rows_and_no_step_crosses_a_gap(read, clock):
    frame = diary().assign(when=lambda x: pd.Index(CLOCKS[clock]).take(x.k))
    shuffled = frame.sample(frac=1, random_state=0)
    assert steps(data := read(shuffled, **TIMED)) == expected(frame)
    assert data.steps.equals(read(frame, **TIMED).steps)
    assert steps(read(frame.rename(columns={"when": "date"}), unit="who")) == expected(frame)
    lost = shuffled.drop([3, 10, 11, 47])
    with pytest.warns(UserWarning, match="Left out 3 rows.*gap"):
        data = read(lost, **TIMED)
    assert steps(data) == expected(lost)
    assert (data.episodes, np.sum(~data.history.follows)) == (4, 4 + 3)
    with pytest.warns(UserWarning, match=r"'date' looks like a time, and skips.*\(3 in all"):
        read(lost.sort_index().rename(columns={"when": "date"}), unit="who")


@pytest.mark.parametrize("share", [0.1, 0.4, 0.7])
def test_many_lost_rows(share):
    frame = diary(60).sample(frac=1 - share, random_state=0)
    with pytest.warns(UserWarning, match="Left out"):
        assert steps(qo.read_log(frame, columns={"unit": "who", "time": "k"})) == expected(frame)


def test_events_that_keep_no_period_have_no_gaps(read):
    frame = diary(10)
    frame["time"] = np.random.default_rng(0).exponential(size=len(frame)).cumsum()
    assert steps(read(frame[::-1], unit="who", time="time")) == expected(frame)
    assert steps(read(frame, unit="who")) == expected(frame)
    frame["time"] = np.random.default_rng(0).integers(1, 9, len(frame)).cumsum()
    with pytest.warns(UserWarning, match="too uneven to tell a gap"):
        assert steps(read(frame, unit="who", time="time")) == expected(frame)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "01/03/2024", "01/04/2024"], "ambiguous.*2024-02-01 or 2024-01-02"),
        (["2024-01-01", "soon", "2024-01-03"], "the time is 'soon'"),
        (["2024-01-01", "2024-02-30", "2024-01-03"], "the time is '2024-02-30'"),
        (["spring", "summer", "autumn"], "the time is 'spring'"),
        ([1, None, 3], "the time is missing"),
        ([None] * 3, "the time is missing"),
        ([1, np.inf, 3], "the time is 'inf'"),
        ([1, 2, 2], "same time twice.*reused"),
    ],
)
def test_times_that_give_no_order(read, times, message):
    with pytest.raises(ValueError, match=message):
        read(diary(1, 3).assign(when=times), **TIMED)


def test_ordered_categories_an_index_and_a_lone_series_of_times():
    frame, seasons = diary(1, 3), ["spring", "summer", "autumn"]
    frame["when"] = pd.Categorical(seasons, seasons, ordered=True)
    indexed = frame.set_index(["who", "when"])[::-1]
    assert steps(qo.read_log(indexed, columns=TIMED)) == expected(frame)
    assert steps(qo.read_log(indexed, columns={"time": "k"})) == expected(frame)


def test_unit_and_time_are_used_only_if_named(read):
    frame = diary().rename(columns={"who": "unit", "k": "time"}).assign(next_state=0)[::-1]
    assert list((data := read(frame)).steps.reward) == list(frame.reward)
    assert (data.episodes, data.history.owners, data.history.times) == (0, None, None)
    chained = (frame.state == 0) & ~frame.terminated.shift(fill_value=True)
    assert data.history.follows.tolist() == chained.tolist()


def test_the_order_of_units(read):
    frame = diary(3, 2).assign(who=["b", "b", "10", "10", "9", "9"]).sort_values("k", kind="stable")
    assert read(frame, unit="who").steps.unit.tolist() == ["b", "b", 10, 10, 9, 9]
    assert read(frame, unit="who", time="k").steps.unit.tolist() == [9, 9, 10, 10, "b", "b"]
    spelled = diary(2, 2).assign(who=["07", "07", "7", "7.0"])
    assert read(spelled, unit="who").history.unit_labels == ("07", 7)


def test_ids_of_several_columns_and_episodes_that_restart_in_each_unit(read):
    frame = diary(6, 4).assign(site=lambda x: x.who // 3, episode=lambda x: 2 - x.who % 3)
    assert steps(read(frame, episode=["site", "episode"])) == expected(frame)
    assert read(frame, unit=["site", "episode"]).history.unit_labels[:2] == ((0, 2), (0, 1))
    data = read(frame[::-1], unit="site", time="k")
    assert steps(data) == expected(frame)
    assert data.history.first_units.tolist() == [0, 0, 0, 1, 1, 1]
    data = read(frame.assign(when=frame.index)[::-1], unit="site", time="when")
    assert data.steps.time.tolist() == list(range(24))
    assert data.history.first_states.tolist() == frame.state[::4].tolist()


def test_a_unit_begins_anew_after_an_ending_or_a_time_limit(read):
    rows = [("a", "x", 1, 1, 0), ("b", "x", 2, 0, 0), ("a", "x", 3, 0, 1), ("c", "x", 4, 0, 1)]
    rows += [("b", None, None, None, None), ("c", "x", 5, 1, 1)]
    frame = pd.DataFrame(rows, columns=["state", "action", "reward", "terminated", "truncated"])
    with pytest.warns(UserWarning, match="Left out 1 row.*truncated"):
        data = read(frame.assign(who=1), unit="who")
    assert data.steps.next_state.tolist() == ["(terminal)", "a", "b", "(terminal)"]
    assert data.steps.episode.tolist() == [0, 1, 2, 3]
    assert data.start.tolist() == [0.25, 0.25, 0.5, 0]


def test_a_truncated_step_with_its_next_state_is_a_step_and_no_ending(read):
    frame = diary(1, 4).assign(state=0, next_state=0, terminated=0, truncated=[0, 1, 0, 0])
    assert (data := read(frame, unit="who")).state_labels == (0,)
    assert (data.n, data.episodes) == (4, 2)
    assert read(frame).history.follows.tolist() == [False, True, False, True]
    with pytest.warns(UserWarning, match="column truncated is not used"):
        assert read(frame.assign(truncated="partly")).n == 4
    with pytest.raises(ValueError, match="truncated is 'partly'"):
        read(frame.assign(cut="partly"), truncated="cut")


def chained(frame):
    return frame.assign(next_state=frame.state.shift(-1, fill_value=0), terminated=False)


def test_a_start_is_counted_only_from_rows_that_form_a_path(read):
    frame = chained(diary())
    assert read(frame, unit="who").episodes == 4
    shuffled = frame.sample(frac=1, random_state=0)
    assert read(shuffled, unit="who", time="k").episodes == 4
    data = read(shuffled, unit="who")
    assert (data.episodes, data.history.episodes, len(data.history.unit_labels)) == (0, None, 4)
    with pytest.warns(UserWarning, match="not the next_state of the row before"):
        read(shuffled, episode="who")
    with pytest.warns(UserWarning, match="'step' looks like a time.*start distribution is counted"):
        read(shuffled.rename(columns={"k": "step"}), episode="who")


def test_with_next_states_a_gap_or_a_tie_loses_nothing(read):
    frame = chained(diary()).drop([5, 40])
    data = read(frame, unit="who", time="k")
    assert (data.n, data.episodes, np.sum(~data.history.follows)) == (118, 4, 6)
    assert read(frame.rename(columns={"k": "step"}), unit="who").episodes == 4
    with pytest.warns(UserWarning, match="same time twice.*counts are right"):
        one, two = (read(x.assign(who=0), unit="who", time="k") for x in (frame, frame[::-1]))
    assert one.steps.equals(two.steps)
    assert (one.n, one.history.follows.any()) == (118, False)


def test_tallies(read):
    frame = chained(diary()).assign(n=lambda x: x.k % 3)
    assert read(frame, count="n").steps is None
    data = read(frame[::-1], count="n", unit="who", time="k")
    assert data.steps["count"].tolist() == frame.n[frame.n > 0].tolist()
    assert (data.episodes, data.history.follows.any()) == (0, False)
    with pytest.raises(ValueError, match="no column 'next_state'"):
        read(frame.drop(columns="next_state"), count="n", unit="who")


@pytest.mark.parametrize("heading", ["step", "t", "Time (s)", "timestamp", "Week No", "Datum"])
def test_a_time_that_was_not_named_and_disagrees(read, heading):
    frame = diary().rename(columns={"who": "episode", "k": heading}).assign(terminated=False)
    frame.loc[frame.groupby("episode").tail(1).index, ["action", "reward"]] = None
    read(frame)
    reused = frame.dropna().assign(episode=lambda x: x.episode // 2)
    twice = pd.concat([frame, frame[5:6]]).sort_index()
    for faulty, fault in (reused, "goes backwards or restarts"), (twice, "repeats"):
        with pytest.warns(UserWarning) as caught:
            read(faulty)
        assert f"{heading!r} looks like a time, and {fault}" in str(caught[-1].message)
    read(twice, time=None)


def test_dates_under_any_heading_are_checked(read):
    frame = diary().assign(seen=lambda x: dates("2024-01-01", "D")[LENGTH - 1 - x.k])
    with pytest.warns(UserWarning, match="backwards.*columns={'time': 'seen'}"):
        read(frame, unit="who")
    assert read(chained(frame)).n == 120


@pytest.mark.parametrize(
    "extra",
    [
        lambda k: {"month": k % 12 + 1, "year": 2020 + k // 12},
        lambda k: {"day": k % 7},
        lambda k: {"date": dates("2024-01-01", "3D")[k // 5]},
        lambda k: {"joined": "2020-01-01", "time": "morning", "stage": None},
        lambda k: {"step": k, "time": np.sin(k) + 1},
        lambda k: {"wait_time": np.sin(k), "age": k[::-1]},
    ],
)
def test_other_columns_of_a_tidy_log_raise_no_alarm(read, extra):
    frame = diary()
    assert steps(read(frame.assign(**extra(frame.k.to_numpy())), unit="who")) == expected(frame)


def test_an_id_that_comes_back(read):
    frame = diary(6, 5).assign(terminated=lambda x: x.terminated & (x.who >= 3))
    reused = frame.assign(episode=frame.who % 3)
    with pytest.warns(UserWarning, match="id comes back"):
        read(reused)
    with pytest.warns(UserWarning, match="'step' looks like a time, and goes back"):
        read(reused.assign(step=frame.k, timestamp=frame.index))
    read(reused.assign(step=frame.k + 5 * (frame.who // 3)))
    read(diary().sort_values("k"), episode="who")


@pytest.mark.parametrize("heading", ["timeouts", "TimeLimit.truncated", "is_last", "is_first"])
def test_a_time_limit_under_another_name(read, heading):
    frame = diary()
    with pytest.warns(UserWarning, match=f"{heading}' seems to mark a break"):
        read(frame.assign(**{heading: frame.k == 9}), unit="who")
    read(frame.assign(**{heading: frame.k == (0 if "first" in heading else 29)}), unit="who")
