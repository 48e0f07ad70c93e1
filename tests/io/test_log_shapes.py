"""Logs with ordered categories, several columns to a state, episodes, tallies and money."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import qocba_lib as qo
from qocba_lib.model.inputs.labels import is_unordered

pytestmark = pytest.mark.filterwarnings("error")
COLUMNS = ["state", "action", "reward", "next_state"]
EPISODIC = ["episode", "state", "action", "reward", "terminated"]
HEAD = "state,action,reward,next_state\n"
LEVELS = pd.CategoricalDtype(["low", "mid", "unseen", "high"], ordered=True)


def log(rows, columns=COLUMNS):
    return pd.DataFrame(rows, columns=columns)


def text(content, **options):
    return qo.read_log(io.StringIO(content), **options)


def steps(data):
    """{(state, action, next state): (count, mean reward)}."""
    s, a = data.state_labels, data.action_labels
    return {
        (s[i], a[j], s[k]): (data.counts[i, j, k], data.reward_means[i, j, k])
        for i, j, k in np.argwhere(data.counts)
    }


@pytest.fixture(params=["frame", "csv", "xlsx"])
def read(request):
    def read(frame, **columns):
        if request.param == "frame":
            return qo.read_log(frame, columns=columns)
        file = io.BytesIO()
        (frame.to_csv if request.param == "csv" else frame.to_excel)(file, index=False)
        return qo.read_log(io.BytesIO(file.getvalue()), columns=columns)

    return read


# Labels


@pytest.mark.parametrize("ordered", [["state"], ["next_state"], ["state", "next_state"]])
def test_ordered_categories_keep_their_order(ordered):
    frame = log([("high", "high", 1, "low"), ("low", "low", 2, "mid"), ("mid", "low", 3, None)])
    frame = frame.astype(dict.fromkeys([*ordered, "action"], LEVELS)).assign(terminated=[0, 0, 1])
    data = qo.read_log(frame)
    assert data.state_labels == ("low", "mid", "high", "(terminal)")
    assert data.action_labels == ("low", "high")
    assert data.state_labels.scale == ("low", "mid", "unseen", "high")
    assert data.reward_means[[2, 0, 1], [1, 0, 0], [0, 1, 3]].tolist() == [1, 2, 3]


def test_bins_are_text_in_their_order_and_pool_in_it():
    bins = pd.cut([110, 10, 30], [0, 20, 100, 120])
    frame = pd.DataFrame({"state": bins, "action": 0, "reward": 1, "next_state": bins})
    pooled = qo.read_log(frame[:2]) + qo.read_log(frame[1:])
    assert pooled.state_labels == ("(0, 20]", "(20, 100]", "(100, 120]")


def test_unordered_categories_are_sorted_and_known_to_be():
    frame = log([("low", 0, 1, "high")]).astype({"state": pd.CategoricalDtype(["low", "high"])})
    labels = qo.read_log(frame).state_labels
    assert labels == ("high", "low")
    assert is_unordered(labels)


def test_categories_that_give_no_single_order():
    frame = log([("low", 0, 1, "high"), ("high", 0, 1, "low")]).astype({"state": LEVELS})
    with pytest.warns(UserWarning, match="taken to be low, high, dead"):
        qo.read_log(frame.assign(next_state="dead"))
    with pytest.warns(UserWarning, match="taken to be low, high"):
        qo.read_log(frame.astype({"next_state": pd.CategoricalDtype(["high", "low"], True)}))
    numbers = log([(1, 0, 1, 0), (2, 0, 1, 1)]).astype({"state": pd.CategoricalDtype([1, 2], True)})
    assert qo.read_log(numbers).state_labels == (0, 1, 2)


def test_a_state_of_several_columns(read):
    rows = [(10, "a", 0, 1, 2, 0), (2, "b", 0, 3, 10, 0), (2, "a", 0, 5, None, 1)]
    frame = log(rows, ["x", "kind", "action", "reward", "nx", "terminated"])
    data = read(frame, state=["x", "kind"], next_state=("nx", "kind"))
    assert repr(data.state_labels) == "((2, 'a'), (2, 'b'), (10, 'a'), (10, 'b'), '(terminal)')"
    assert steps(data) == {
        ((10, "a"), 0, (2, "a")): (1, 1),
        ((2, "b"), 0, (10, "b")): (1, 3),
        ((2, "a"), 0, "(terminal)"): (1, 5),
    }
    with pytest.raises(ValueError, match="equally many"):
        read(frame, state=["x", "kind"], next_state="nx")
    with pytest.raises(ValueError, match="serve twice"):
        read(frame, state=["x", "kind"], next_state=["x", "kind"])
    with pytest.raises(ValueError, match=r"next_state \(column 'nx'\) is missing"):
        read(frame, state=["x", "kind"], next_state=["nx", "kind"], terminated=None)


def test_a_part_keeps_the_order_of_its_categories():
    frame = log(
        [(1, "high", 0, 0, 1, 0), (1, "low", 0, 0, 1, 1)], [*EPISODIC[:2], "y", *EPISODIC[2:]]
    )
    data = qo.read_log(frame.astype({"state": LEVELS}), columns={"state": ["state", "y"]})
    assert data.state_labels == (("low", 0), ("high", 0), "(terminal)")


def test_tuples_in_cells():
    rows = [((np.int8(10), np.int64(1)), 0, 1, (2, 1)), ((np.uint8(2), 1), 0, 1, "(10, 1)")]
    assert repr(qo.read_log(log(rows)).state_labels) == "((2, 1), (10, 1))"
    with pytest.warns(UserWarning, match="look alike"):
        text(HEAD + '"(0, 1)",a,1,"(np.int64(0), np.int64(1))"')


def test_a_heading_that_is_a_tuple():
    headings = [("step", name) for name in COLUMNS]
    frame = log([("a", 0, 7, "b")], pd.MultiIndex.from_tuples(headings))
    data = qo.read_log(frame, columns=dict(zip(COLUMNS, headings, strict=True)))
    assert steps(data) == {("a", 0, "b"): (1, 7)}


@pytest.mark.parametrize("word", ["NA", "N/A", "NaN", "null", "<NA>"])
def test_a_missing_value_among_names_warns_at_the_call(word):
    with pytest.warns(UserWarning, match=f"line 3, the state '{word}'.*missing value") as caught:
        assert word in text(HEAD + f"low,a,1,high\n{word},a,1,low").state_labels
    assert caught[0].filename == __file__


def test_honest_names_raise_no_alarm():
    assert text(HEAD + "None,none,1,low\nlow,-,1,None\nlow,+,1,low").n_actions == 3
    with pytest.warns(UserWarning, match="next_state 'None'.*terminated"):
        text(HEAD + "low,a,1,None\nhigh,a,1,low")


def test_a_point_in_a_label_among_semicolons():
    content = HEAD.replace(",", ";") + "1.125;0;1;2\n" * 10
    with pytest.warns(UserWarning, match="line 2, the state 1.125 is read as 1125.*decimal='.'"):
        text(content)
    assert text(content, decimal=".").state_labels == (1.125, 2)
    assert text(content, decimal=",").state_labels == (2, 1125)
    assert text(content + "2;0;1;0.5").state_labels == (0.5, 1.125, 2)
    assert text(content + "2;0;0.5;2").state_labels == (1.125, 2)


# Episodes


def test_interleaved_episodes(read):
    rows = [(7, "a", "x", 1, 0), (3, "b", "x", 2, 0), (7, "b", "x", 4, 1), (5, "a", "x", 3, 0)]
    rows += [(3, "a", "x", 8, 1), (5, "b", "y", 9, 0), (6, "c", "x", 0, 0)]
    with pytest.warns(UserWarning, match="Left out 2 rows.*among these rows: 1") as caught:
        data = read(log(rows, EPISODIC))
    assert caught[0].filename == __file__
    assert steps(data) == {
        ("a", "x", "b"): (2, 2),
        ("a", "x", "(terminal)"): (1, 8),
        ("b", "x", "a"): (1, 2),
        ("b", "x", "(terminal)"): (1, 4),
    }
    assert (data.start.tolist(), data.episodes) == ([0.5, 0.25, 0.25, 0], 4)
    assert data.action_labels == ("x",)


@pytest.mark.parametrize(
    ("flags", "target"),
    [((0, 0), "b"), ((0, None), "b"), ((1, None), "(terminal)"), ((0, 1), "(terminal)")],
)
def test_a_row_that_only_gives_the_last_state(read, flags, target):
    data = read(log([(1, "a", "x", 5, flags[0]), (1, "b", None, None, flags[1])], EPISODIC))
    assert steps(data) == {("a", "x", target): (1, 5)}
    assert (data.state_labels, data.start.tolist()) == (("a", target), [1, 0])


def test_rows_after_an_ending_begin_an_episode():
    with pytest.warns(UserWarning, match="index 1, an episode goes on"):
        data = qo.read_log(log([(1, "a", 0, 1, 1), (1, "b", 0, 2, 0), (1, "a", 0, 3, 1)], EPISODIC))
    assert steps(data) == {("a", 0, "(terminal)"): (2, 2), ("b", 0, "a"): (1, 2)}
    assert data.start.tolist() == [0.5, 0.5, 0]


def test_episodes_with_no_endings():
    with pytest.warns(UserWarning, match="Left out 1 row, first at line 3.*column terminated"):
        data = text("run,state,action,reward\n1,a,x,0\n1.0,b,x,9", columns={"episode": "run"})
    assert steps(data) == {("a", "x", "b"): (1, 0)}


def test_episodes_beside_next_states_are_used_only_if_named(read):
    frame = log([("a", 0, 1, "b"), ("b", 0, 2, "a")]).assign(episode=1)
    assert (read(frame).start.tolist(), read(frame).episodes) == ([0.5, 0.5], 0)
    named = read(frame, episode="episode")
    assert (named.start.tolist(), named.n) == ([1, 0], 2)
    frame["next_state"] = ["b", None]
    with pytest.raises(ValueError, match=r"next_state is missing.*keep the row.*terminated"):
        read(frame)
    with pytest.warns(UserWarning, match="Left out 1 row"):
        assert steps(read(frame, episode="episode")) == {("a", 0, "b"): (1, 1)}


def test_of_two_sheets_the_one_with_next_states_is_read():
    with pd.ExcelWriter(file := io.BytesIO()) as book:
        log([(1, "a", 0, 1, 1)], EPISODIC).to_excel(book, sheet_name="raw")
        log([("b", 0, 2, "b")]).to_excel(book, sheet_name="steps")
    assert qo.read_log(io.BytesIO(file.getvalue())).state_labels == ("b",)


def test_a_next_state_under_another_heading_is_pointed_out():
    with pytest.warns(UserWarning, match="'new_state' is not used"):
        qo.read_log(log([(1, "a", 0, 1, 1)], EPISODIC).assign(new_state="b"))


def test_more_episodes_than_a_model_can_have_states():
    frame = pd.DataFrame(dict(zip(EPISODIC, [range(50_000), 0, 0, 1, 1], strict=True)))
    assert text(frame.to_csv(index=False)).episodes == 50_000


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,a,x,1,0\n,b,x,1,1", "line 3, the episode is missing"),
        ("1,a,x,1,0\n2,b,x,1,0", "No row is followed by another"),
        ("1,a,x,,0\n1,b,x,1,1", "line 2, the reward is missing.*only if"),
        ("1,a,x,1,0\n1,b,,7,1", "line 3, the action is missing"),
        ("1,a,x,1,0\n1,b,x,,1", "line 3, the reward is missing"),
    ],
)
def test_broken_episodes(rows, message):
    with pytest.raises(ValueError, match=message):
        text(",".join(EPISODIC) + "\n" + rows)


# Tallies


def test_a_tally(read):
    rows = [("a", 0, 2, "a", 3 * 10**9), ("a", 0, 6, "a", 10**9), ("a", 1, None, "b", 0)]
    data = read(log(rows, [*COLUMNS, "Freq"]).assign(cost=[0, 4, 1]), count="Freq")
    assert (data.state_labels, data.action_labels) == (("a", "b"), (0, 1))
    assert steps(data) == {("a", 0, "a"): (4 * 10**9, 3)}
    assert (data.reward_variances.sum(), data.cost_means.sum()) == (3, 1)


def test_counts_are_repeats_of_a_fractional_label():
    data = qo.read_log(log([(0.5, 0, 1, 0.5)]).assign(n=5), columns={"count": "n"})
    assert data.state_labels == (0.5,)


@pytest.mark.parametrize("heading", ["Freq", "count", "n", "Count of id", "size", "n_obs"])
def test_a_tally_that_was_not_named(heading):
    frame = log([("a", 0, 1, "a")]).assign(**{heading: 9, "discount": 1, "obs": 1})
    with pytest.warns(UserWarning, match=f"columns={{'count': '{heading}'}}"):
        assert qo.read_log(frame).n == 1
    assert qo.read_log(frame, columns={"count": None}).n == 1


@pytest.mark.parametrize("count", ["-1", "2.5", "", "1e30", "many", "12.000", "$5"])
def test_a_count_that_is_none(count):
    with pytest.raises(ValueError, match=r"line 3, (the count is|12.000 may have)"):
        text(HEAD[:-1] + f",n\n0,a,1,0,2\n0,a,1,0,{count}", columns={"count": "n"})


def test_a_tally_has_no_episodes():
    with pytest.raises(ValueError, match="cannot have both count and episode"):
        qo.read_log(log([(1, "a", 0, 1, 1)], EPISODIC).assign(n=2), columns={"count": "n"})


# Money and long cells


def amounts(*cells):
    return log([(i, 0, cell, 0) for i, cell in enumerate(cells)])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (
            ["$1,200.50", "($200.50)", "-$3", "$-4", " $ (5.00)", " $ -  "],
            [1200.5, -200.5, -3, -4, -5, 0],
        ),
        (["1.200,50\xa0€", "-3 €", "(4,25 €)", "€ 5,00-", "0"], [1200.5, -3, -4.25, -5, 0]),
        (["£1,200", "−£30"], [1200, -30]),
        (["CHF 1'200.50", "CHF-2"], [1200.5, -2]),
        (["1 200,5 kr", "(7)"], [1200.5, -7]),
    ],
)
def test_money(read, cells, values):
    assert read(amounts(*cells)).reward_means[:, 0, 0].tolist() == values


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$1", "2 €"], r"index 0, \$1 is in \$, but at .*index 1, 2 € is in €"),
        (["US$1", "C$1"], r"in US\$, but .* in C\$"),
        (["1.200 €"], "decimals or thousands"),
        (["1,459 €"], "decimals or thousands"),
        *(([x], "which is not a number") for x in ["(-$5)", "5 € 20", "5 M€", "$", "($5", "$$5"]),
    ],
)
def test_money_that_is_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        qo.read_log(amounts(*cells))


def test_a_long_cell_in_a_column_that_is_not_used():
    limit, content = csv.field_size_limit(), HEAD[:-1] + ",note\n0,a,1,0," + "x" * 200_000
    assert text(content).n == 1
    with pytest.raises(ValueError, match="quotation mark"):
        text(content + '\n"')
    assert csv.field_size_limit() == limit < 200_000
