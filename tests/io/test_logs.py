import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import qocba_lib as qo

CLEAN = """state,action,reward,next_state,terminated
10,wait,1.5,3,0
10,wait,2.5,3,0
3,réparer,-1234.25,EU,0
EU,wait,0,None,0
None,wait,4,gone,1
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEAD = "state,action,reward,next_state\n"


def read(content, **options):
    return qo.read_log(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def assert_clean(data):
    assert data.state_labels == (3, 10, "EU", "None", "(terminal)")
    assert data.action_labels == ("réparer", "wait")
    assert data.terminal.tolist() == [False] * 4 + [True]
    seen = data.counts > 0
    assert np.argwhere(seen).tolist() == [[0, 0, 2], [1, 1, 0], [2, 1, 3], [3, 1, 4]]
    assert data.counts[seen].tolist() == [1, 2, 1, 1]
    assert data.reward_means[seen].tolist() == [-1234.25, 2, 0, 4]
    assert data.reward_variances[seen].tolist() == [0, 0.25, 0, 0]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file)
    return file.getvalue()


TYPED = [
    ["state", "action", "reward", "next_state", "terminated"],
    [10, "wait", 1.5, 3.0, False],
    ["10", "wait", "2.5", 3, False],
    [3, "réparer", -1234.25, "EU", False],
    ["EU", "wait", 0, "None", False],
    ["None", "wait", 4, None, True],
]
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": "sep=;\n" + SEMICOLONS,
    "semicolons with points": CLEAN.replace(",", ";"),
    "thousands": SEMICOLONS.replace("-1234", "−1.234"),
    "quoted thousands": CLEAN.replace("-1234.25", '"-1,234.25"'),
    "quoted decimal commas": "\n".join(
        '"' + x.replace(";", '","') + '"' for x in SEMICOLONS.split()
    ),
    "spaces": CLEAN.replace(",", " , "),
    "headers": CLEAN.replace("state,action,reward,next_state", " State,ACTION,Reward ,Next State"),
    "title": 'Plant 7; the "state of the art\n\n,,\n' + CLEAN,
    "empty rows": CLEAN.replace("0\n", "0\n\n,,,,\n  \n"),
    "extra columns": "".join(f'"a,\nb",{x},\n' for x in CLEAN.split()).replace('"a,\nb"', "id", 1),
    "floats": CLEAN.replace("10,", "10.0,").replace("\n3,", "\n3.000,"),
    "comma floats": SEMICOLONS.replace("\n3;", "\n3,0;"),
    "words": CLEAN.replace(",0\n", ",no\n").replace(",1\n", ",TRUE\n"),
    "only the ends marked": CLEAN.replace(",0\n", ",\n").replace("gone,1", ",yes"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "xlsx": workbook(notes=[["state of play"]], log=[["A title"], [], *TYPED]),
}


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.filterwarnings("error")
def test_a_file_as_people_save_it(name, tmp_path):
    content, path = SAVED[name], tmp_path / "log é.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert_clean(qo.read_log(path))


def test_a_code_page_is_read_and_the_guess_is_owned_up_to():
    with pytest.warns(UserWarning, match="cp1252.*réparer"):
        assert_clean(read(SEMICOLONS.encode("cp1252")))
    assert read((HEAD + "да,a,1,да").encode("cp1251"), encoding="cp1251").state_labels == ("да",)


def test_a_data_frame_is_read_and_left_alone():
    frame = pd.DataFrame([*TYPED[1:], [None] * 5], columns=TYPED[0])
    before = frame.copy()
    assert_clean(qo.read_log(frame))
    assert frame.equals(before)


def test_other_headings_and_costs():
    names = {"state": "Wear", "reward": "Profit (€)", "cost": "reward", "terminated": "done"}
    data = read("wear,action,Profit (€),next_state,reward,done\n0,a,5,0,7,0", columns=names)
    assert (data.reward_means.item(), data.cost_means.item()) == (5, 7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "It is empty"),
        ("\n ,\n", "It is empty"),
        (HEAD, "no rows"),
        ("Title\nstate,action,next_state\n0,a,1", "line 2, there is no column 'reward'"),
        (HEAD[:-1] + ",Reward\n0,a,1,0,2", "two columns are headed 'reward'"),
        (HEAD + "0,a,1,0\n\n0,a,,0", "line 4, the reward is missing"),
        (HEAD + '"x\ny",a,1,0\n0,a,NaN,0', "line 4, the reward is missing"),
        (HEAD + "0,a,1,0\n" * 5_000 + "0,a,12 kg,0", "line 5002, the reward is '12 kg'"),
        (HEAD + "0,a,1_0,0", "the reward is '1_0'"),
        (HEAD + "0,a,inf,0", "line 2, the reward is inf"),
        (HEAD + "0,a,1,0\n,a,1,0", "line 3, the state is missing"),
        (HEAD + "0,a,1,", "line 2, the next_state is missing"),
        (HEAD + "0,#REF!,1,0", "spreadsheet error #REF!"),
        (HEAD + "0,a,1,5,0", "line 2, there are 5 cells for 4 headings. Is there a decimal comma"),
        (HEAD[:-1] + ',note\n0,a,1,0,"\n0,a,2,0,"\n', "line 2, a quotation mark.*another row"),
        (HEAD[:-1] + ",terminated\n0,a,1,0,", "terminated is blank. If it holds formulas"),
        (HEAD + "0,a,1", "line 2, there are 3 cells"),
        (HEAD + '0,a,1,0\n0,"a,1,0\n0,a,1,0', "line 3, a quotation mark"),
        (HEAD + '0,a,1.5,0\n0,a,"1,5",0', "line 2, 1.5 has a decimal point, but at line 3"),
        (HEAD + '0,a,"1,234",0', "line 2, 1,234 may have decimals or thousands"),
        (HEAD.replace(",", ";") + "0;a;1.234;0", "decimals or thousands"),
        (HEAD + "0,a,1,0.137\n0.137,a,1,0.52", "line 3, the state is 0.137.*continuous"),
        (HEAD + "0,0.731,1,0", "the action is 0.731.*continuous"),
        (HEAD + "1.1,a,1,1.10\n" * 9, "1.10 might be 1.1"),
        (HEAD + "(terminal),a,1,0", "reserved"),
        (CLEAN.replace(",1\n", ",maybe\n"), "line 6, terminated is 'maybe'"),
        (CLEAN.replace(",1\n", ",\n"), "line 6, terminated is missing"),
        (HEAD.encode() + b"\x81,a,1,0", "line 2, the text is not valid"),
        ((HEAD + "é,é,1,é\n").encode() + b"\xe9,a,1,0", "line 3, the text is not valid utf-8"),
        (b"PK\x03\x04 broken", "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
        (workbook(a=TYPED, b=TYPED), "Choose one with sheet="),
        (workbook(a=[*TYPED, [1, "a", None, 1, False]]), "sheet 'a', row 7, the reward is missing"),
        (HEAD + "".join(f"{i},{i},1,0\n" for i in range(4_000)), "the limit is 10,000,000"),
        (HEAD + "".join(f"{i}.5,a,1,0\n" for i in range(50_000)), "far past the limit"),
    ],
    ids=lambda x: x[-25:] if isinstance(x, str) else "bytes",
)
def test_what_is_broken_or_ambiguous_gets_its_line_and_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous():
    text = HEAD + '0,a,"1,234",0'
    assert [read(text, decimal=x).reward_means.item() for x in ".,"] == [1234, 1.234]
    assert_clean(read(workbook(a=TYPED[:2], b=TYPED), sheet="b"))


def test_a_data_frames_faults_are_named_by_index():
    frame = pd.DataFrame(
        {"state": [0, 1], "action": "a", "reward": [1, None], "next_state": 0}, ["x", "y"]
    )
    with pytest.raises(ValueError, match="index y, the reward is missing"):
        qo.read_log(frame)
    with pytest.raises(ValueError, match="index x, the state is missing"):
        qo.read_log(frame.assign(reward=1, state=[np.nan, 1]))


def test_names_that_look_like_numbers_and_grids_of_fractions():
    assert read(HEAD + '"1,0",a,1,1E5').state_labels == ("1,0", "1E5")
    assert read(HEAD + "0,0.5,1,0\n0,1,1,0\n" * 5).action_labels == (0.5, 1)
    assert read(HEAD + f"{2**60},a,1,{2**60 + 1}").n_states == 2


def test_likely_slips_are_warned_of():
    with pytest.warns(UserWarning, match="look alike"):
        read(HEAD + "Worn,a,1,worn")
    with pytest.warns(UserWarning, match="'Done' is not used"):
        read(HEAD[:-1] + ",Done\n0,a,1,0,1")
    with pytest.warns(UserWarning, match="'is_terminal' is not used"):
        read(HEAD[:-1] + ",is_terminal\n0,a,1,0,1")
    with pytest.warns(UserWarning, match="line 3, the next_state 'NA' is read as a name"):
        read(HEAD + "0,a,1,1\n1,a,1,NA")
    with pytest.warns(UserWarning, match="'True' and 1 look alike"):
        read(HEAD + "True,a,1,1")


def test_one_column_cannot_serve_twice():
    with pytest.raises(ValueError, match="serve twice"):
        read("before,action,reward,state\n0,a,1,1", columns={"next_state": "state"})


@pytest.mark.parametrize(("zeros", "verdict"), [(2, "unsettled"), (50, "settled")])
def test_a_few_identical_outcomes_settle_nothing(zeros, verdict):
    fit = qo.infer(read(HEAD + "s,x,1,s\n" * 30 + "s,x,0,s\n" * 70 + "s,y,0,s\n" * zeros), 0)
    assert fit.decisions().loc[0, ["least_visits", "verdict"]].tolist() == [zeros, verdict]


@pytest.mark.parametrize("seed", range(3))
def test_random_logs_against_pandas_with_rewards_near_a_billion(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        rng.integers(3, size=(9_000, 3)), columns=["state", "action", "next_state"]
    )
    frame["reward"] = 1e9 + rng.standard_normal(9_000)
    groups = (frame.reward - 1e9).groupby([frame.state, frame.action, frame.next_state])
    halves = qo.read_log(frame[:100]) + read(frame[100:].to_csv())
    for data in qo.read_log(frame), halves:
        assert (data.counts.ravel() == groups.size()).all()
        np.testing.assert_allclose(data.reward_means.ravel() - 1e9, groups.mean(), atol=1e-6)
        np.testing.assert_allclose(data.reward_variances.ravel(), groups.var(ddof=0), rtol=1e-6)
    assert qo.infer(halves, 0).q.se == pytest.approx(halves.visits**-0.5, rel=0.1)


def test_pooled_logs_keep_the_terminal_state_last():
    with pytest.warns(UserWarning, match="share no state label"):
        pooled = read(CLEAN) + read(HEAD + "z,wait,1,z")
    assert pooled.state_labels[-2:] == ("z", "(terminal)")


def test_a_thin_log_says_what_it_cannot_know():
    rows = "a,stay,5,a\na,stay,6,a\na,go,0,b\n" + "b,stay,1,b\n" * 2 + "c,go,1,d\n" * 2
    with pytest.warns(qo.UnvisitedWarning) as caught:
        fit = qo.infer(read(HEAD + rows), 0.5, unvisited="exclude")
    assert [type(w.message) for w in caught] == [qo.UnvisitedWarning, qo.SeenOnceWarning]
    assert (fit.seen_once, fit.never_left) == ([("a", "go")], ["d"])
    table = fit.decisions()
    assert table.verdict.tolist() == ["unsettled", *["best of those tried"] * 2, "no data"]
    assert table.loc[0].tolist() == ["a", 1, "stay", "unsettled", ["go"]]
    assert "ever taken in these states: d" in repr(fit)
    assert "only once, so their noise is unknown: ('a', 'go')" in repr(fit)
