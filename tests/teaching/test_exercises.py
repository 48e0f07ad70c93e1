"""The solutions against the checkers, and the exercises against the solutions."""

import ast
import re
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest

from qocba_lib.teaching.exercises import check, checking, slips
from qocba_lib.teaching.exercises.checking import EXERCISES, verdict
from tests.teaching.first_edition import FIRST_EDITION
from tests.teaching.right_answers import RIGHT
from tests.teaching.wrong_answers import WRONG
from tools import exercises

ROOT = Path(__file__).parents[2]
SOLUTIONS = sorted((ROOT / "solutions").glob("*.ipynb"))
CHAPTERS = SOLUTIONS[:-1]
NUMBERED = {int(path.name[:2]): path for path in CHAPTERS}


def cells(path):
    notebook = nbformat.read(path, as_version=4)
    return {c.metadata.nbgrader.grade_id: c for c in notebook.cells if "nbgrader" in c.metadata}


def answer(number, folder="solutions", old="", new=""):
    """The function from its cell alone, which shows that it needs no earlier exercise."""
    chapter = cells(ROOT / folder / NUMBERED[int(number.split(".")[0])].name)
    source, names = chapter[f"ex-{number.replace('.', '-')}-answer"].source, {}
    assert old in source
    exec(chapter["imports"].source + "\n" + source.replace(old, new), names)
    return names[re.match(r"def (\w+)", source)[1]]


@pytest.fixture(autouse=True)
def every_round_on_any_machine(monkeypatch):
    monkeypatch.setattr(checking, "PATIENCE", np.inf)


@pytest.mark.parametrize("number", EXERCISES)
@pytest.mark.slow
def test_a_checker_accepts_the_solution_and_knows_a_blank(number):
    assert verdict(EXERCISES[number], answer(number))[0]
    assert verdict(EXERCISES[number], answer(number, "exercises")) == (False, "not attempted yet.")
    for lazy in 0, 1.0, "yes", np.nan, [], None:
        assert not verdict(EXERCISES[number], lambda *_, x=lazy: x)[0]


@pytest.mark.parametrize(
    "number",
    [pytest.param(k, marks=[pytest.mark.thorough] * (x.rounds > 1)) for k, x in EXERCISES.items()],
)
@pytest.mark.slow
def test_a_checker_rejects_plausible_mistakes_with_their_own_hints(number):
    hints = slips.HINTS | EXERCISES[number].hints
    for old, new, slip in WRONG[number]:
        wrong = np.errstate(all="ignore")(answer(number, old=old, new=new))  # It may divide by 0.
        passed, message = verdict(EXERCISES[number], wrong)
        assert not passed, new
        given = [name for name, hint in hints.items() if message.endswith(hint)]
        assert given == [slip] * bool(slip), (new, message)


@pytest.mark.parametrize("number", EXERCISES)
def test_the_three_likeliest_mistakes_have_different_hints_and_every_hint_is_tried(number):
    named, own = [slip for _, _, slip in WRONG[number]], EXERCISES[number].hints
    assert len(named) >= 4
    assert len({(slips.HINTS | own)[slip] for slip in named[:3] if slip}) == 3
    assert own.keys() <= set(named)


def test_every_common_slip_is_tried():
    tried = {x for k, rows in WRONG.items() for *_, x in rows if x not in EXERCISES[k].hints}
    assert tried - {""} == slips.HINTS.keys()


def giveaways(hint, source):
    """What could be pasted: an equation, a number with decimals, or a step of the solution."""
    steps = [x for x in ast.walk(ast.parse(source)) if isinstance(x, ast.BinOp | ast.Call)]
    said = hint.replace("γ", "gamma").replace("−", "-").replace("²", "**2").replace(" ", "")
    copied = [x for x in map(ast.unparse, steps) if x.replace(" ", "") in said]
    return copied + re.findall(r"[=√^]|\d\.\d|/| \* ", hint)


@pytest.mark.parametrize("number", EXERCISES)
def test_no_hint_gives_the_answer_away(number):
    chapter = cells(NUMBERED[int(number.split(".")[0])])
    source = chapter[f"ex-{number.replace('.', '-')}-answer"].source
    for hint in (slips.HINTS | EXERCISES[number].hints).values():
        assert giveaways(hint, source) == [], hint


@pytest.mark.parametrize("hint", ["Use 1 − γ.", "It is 0.25.", "Try x / w.", "Put k = 3."])
def test_a_hint_that_gives_the_answer_away_is_noticed(hint):
    assert giveaways(hint, "x / (1 - gamma)")


def test_the_general_message_shows_the_students_number_and_not_the_right_one():
    message = verdict(EXERCISES["1.3"], lambda now, later, delay: 0.123)[1]
    assert "On the input (1, 4, 2) it gives 0.123." in message
    assert "0.5" not in message


@pytest.mark.parametrize("number", RIGHT)
@pytest.mark.slow
def test_a_checker_accepts_other_right_answers(number):
    for right in RIGHT[number]:
        passed, message = verdict(EXERCISES[number], right)
        assert passed, (right.__name__, message)


@pytest.mark.parametrize("number", [k for k, x in EXERCISES.items() if x.rounds > 1])
@pytest.mark.slow
def test_an_experiment_passes_with_other_random_numbers(number):
    solution, rng = answer(number), np.random.default_rng(1)
    assert number in RIGHT
    assert verdict(EXERCISES[number], lambda *case: solution(*case[:-1], rng))[0]


def test_a_slow_experiment_is_run_once_and_judged_as_one_round(monkeypatch):
    monkeypatch.setattr(checking, "PATIENCE", -1)
    solution, calls = answer("5.2"), []
    assert verdict(EXERCISES["5.2"], lambda *case: calls.append(case) or solution(*case))[0]
    assert len(calls) == len(checking.inputs("5.2"))


def test_an_experiment_that_returns_its_runs_is_told_to_return_one_number():
    assert "one number" in verdict(EXERCISES["5.2"], lambda k, rng: rng.random(7))[1]


@pytest.mark.parametrize("number", FIRST_EDITION)
def test_a_released_exercise_keeps_its_number_points_and_function(number):
    points, function = FIRST_EDITION[number]
    chapter, name = cells(NUMBERED[int(number.split(".")[0])]), number.replace(".", "-")
    assert chapter[f"ex-{name}"].metadata.nbgrader.points == points
    if function:
        assert chapter[f"ex-{name}-answer"].source.startswith(f"def {function}:")


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_later_exercise_can_be_added_to_a_notebook_that_lacks_it(path):
    """nbgrader restores only graded cells, and gives up on a check whose answer is missing."""
    for name, cell in cells(path).items():
        if name != "imports" and ".".join(name.split("-")[1:3]) not in FIRST_EDITION:
            assert cell.metadata.nbgrader.grade, name


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_has_a_challenge_and_states_its_true_points(path):
    text = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    found = re.findall(r"^## (\d+)\.(\d+) .*\n\n(★+) · .* · (\d) points?$", text, re.MULTILINE)
    assert "★★★" in [stars for _, _, stars, _ in found]
    assert [int(k) for _, k, _, _ in found] == list(range(1, len(found) + 1))
    worth = {k: c.metadata.nbgrader.get("points") for k, c in cells(path).items()}
    stated = {f"ex-{chapter}-{k}": int(points) for chapter, k, _, points in found}
    assert stated == {k: points for k, points in worth.items() if points}


def test_a_students_error_is_reported_and_raises_only_for_nbgrader(capsys, monkeypatch):
    check("1.3", lambda now, later, delay: now / 0)
    assert "stopped on the input (1, 4, 2).\n  ZeroDivisionError" in capsys.readouterr().out
    check("1.3", 0.5)
    assert "pass the function itself" in capsys.readouterr().out
    check("1.3", lambda *_: np.zeros(3))
    assert "should return one number" in capsys.readouterr().out
    monkeypatch.setenv("NBGRADER_EXECUTION", "autograde")
    check("1.3", answer("1.3"))
    with pytest.raises(AssertionError, match="not solved"):
        check("1.3", answer("1.3", "exercises"))


def test_an_answer_that_changes_its_input_does_not_change_the_truth():
    def zeroing(row, visits):
        row[:] = 0
        return 0.0

    assert not verdict(EXERCISES["11.1"], zeroing)[0]
    assert verdict(EXERCISES["11.1"], answer("11.1"))[0]


def test_every_chapter_has_its_exercises_and_every_check_its_checker():
    assert [p.name for p in CHAPTERS] == sorted(
        p.name for p in (ROOT / "notebooks").glob("*.ipynb")
    )[1:]
    checked = []
    for path in CHAPTERS:
        marked = {k: c for k, c in cells(path).items() if c.metadata.nbgrader.get("points")}
        assert len(marked) >= 4
        for name, cell in marked.items():
            if cell.cell_type == "markdown":
                assert "*Rubric.*" in cell.source
            else:
                checked.append(name[3:].replace("-", "."))
                assert cell.outputs[0].text.startswith(f"Exercise {checked[-1]}: correct")
    assert checked == list(EXERCISES)


@pytest.mark.parametrize("path", SOLUTIONS, ids=lambda path: path.stem)
def test_the_exercises_are_the_solutions_with_no_answer_left(path):
    exercise = nbformat.read(ROOT / "exercises" / path.name, as_version=4)
    assert exercise == exercises.blanked(path), (
        "Run python run.py refresh, unless this is your own work."
    )
    shown = "\n".join(cell.source for cell in exercise.cells)
    solved = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    regions = re.findall(r"BEGIN SOLUTION.*?\n(.*?)\n[^\n]*END SOLUTION", solved, re.DOTALL)
    lines = [line.strip() for region in regions for line in region.splitlines()]
    assert lines
    assert [line for line in lines if len(line) > 15 and line in shown] == []
    assert not any(cell.get("outputs") for cell in exercise.cells)


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_an_untouched_notebook_runs_from_top_to_bottom(path, capsys):
    code = [
        c.source for c in cells(ROOT / "exercises" / path.name).values() if c.cell_type == "code"
    ]
    exec("\n".join(code), {})
    printed = capsys.readouterr().out.splitlines()
    assert len(printed) == len(code) // 2
    assert all(line.endswith("not attempted yet.") for line in printed)


def test_generating_never_replaces_a_students_work(tmp_path, capsys):
    (tmp_path / "solutions").mkdir()
    shutil.copy(CHAPTERS[0], tmp_path / "solutions")
    assert exercises.main(tmp_path) == exercises.main(tmp_path) == 0
    mine = tmp_path / "exercises" / CHAPTERS[0].name
    mine.write_bytes(work := mine.read_bytes().replace(b"YOUR ANSWER HERE", b"42"))
    assert exercises.main(tmp_path) == 1
    assert mine.read_bytes() == work
    assert "has been edited" in capsys.readouterr().err
