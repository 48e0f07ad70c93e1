"""A whole class, marked by the real nbgrader."""

import csv
import json
import shutil

import nbformat
import pytest

from qocba_lib.cli.grading import as_text
from qocba_lib.cli.main import main
from tests.cli.handing_in import ANSWERS, NAME, ROOT, WRONG, Draft, contents
from tests.teaching.first_edition import FIRST_EDITION

LOOP = "def sweeps_needed(*_):\n    while True:\n        pass"


def hand_in(path, sources, tag=None, without=None):
    draft = Draft(sources)
    if tag:
        draft[tag].metadata["tags"] = ["skip-execution"]
    (draft.delete(without) if without else draft).save(path)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_class(tmp_path):
    handed = tmp_path / "week 1"
    hand_in(handed / "perfect é" / "work" / "01_mdps (2).ipynb", ANSWERS)
    hand_in(handed / "perfect é" / ".ipynb_checkpoints" / NAME, {})
    hand_in(handed / "=blank()" / NAME, {})
    hand_in(handed / "half" / NAME, ANSWERS | {"ex-1-2-answer": WRONG}, without="ex-1-3")
    hand_in(handed / "loops" / NAME, ANSWERS | {"ex-1-2-answer": LOOP})
    hand_in(handed / "edited" / NAME, {"ex-1-1": "pass"}, tag="ex-1-2", without="ex-1-3")
    hand_in(handed / "crashes" / NAME, {"ex-1-1-answer": "import os; os._exit(1)"})
    slips = Draft(ANSWERS | {"ex-1-2-answer": WRONG}).duplicate("ex-1-1-answer")
    del slips["ex-1-3"].metadata.nbgrader["grade_id"]
    slips.add(ANSWERS["ex-1-2-answer"], below="ex-1-2").save(handed / "slips" / NAME)
    (handed / "broken").mkdir()
    (handed / "broken" / NAME).write_text('{"cells": [')
    (handed / "nothing").mkdir()
    before = contents(handed)

    output = tmp_path / "grades.csv"
    assert main(["grade", str(handed), "--output", str(output), "--timeout", "15"]) == 0
    assert contents(handed) == before
    with output.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == [
        "student",
        *(f"exercise 1.{k}" for k in (1, 2, 3, 4, 5)),
        "total",
        "out of",
        "notes",
    ]
    zeros = ["0"] * 6
    assert {row[0]: row[1:7] for row in rows} == {
        "perfect é": ["1", "2", "1", "to mark", "3", "7"],
        "slips": ["1", "2", "1", "to mark", "3", "7"],
        "half": ["1", "0", "1", "to mark", "3", "5"],
        "loops": ["1", "0", "1", "to mark", "3", "5"],
        **dict.fromkeys(["'=blank()", "edited", "crashes", "broken", "nothing"], zeros),
    }
    notes = {row[0]: row[-1] for row in rows}
    assert notes["perfect é"] == ""
    assert "last definition of sweeps_needed" in notes["slips"]
    assert "not valid JSON" in notes["broken"]
    assert "crashed Python" in notes["crashes"]
    assert "Nothing to mark for chapter 1" in notes["nothing"]


@pytest.mark.slow
@pytest.mark.thorough
def test_a_notebook_of_the_first_edition_keeps_its_marks(tmp_path):
    """It lacks the later exercises: two after a check in chapter 4, and after an essay in 5."""
    (tmp_path / "class" / "early").mkdir(parents=True)
    for path in ROOT.glob("exercises/0[45]_*.ipynb"):
        notebook = nbformat.read(path, 4)
        solved = {c.id: c.source for c in nbformat.read(ROOT / "solutions" / path.name, 4).cells}
        later = next(
            k
            for k, cell in enumerate(notebook.cells)
            if cell.source.startswith("## ") and cell.source.split()[1] not in FIRST_EDITION
        )
        del notebook.cells[later:]
        for cell in notebook.cells:
            if cell.metadata.get("nbgrader", {}).get("solution"):
                cell.source = solved[cell.id]
        nbformat.write(notebook, tmp_path / "class" / "early" / path.name)

    assert main(["grade", str(tmp_path / "class"), "--output", str(tmp_path / "grades.csv")]) == 0
    with (tmp_path / "grades.csv").open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["total"], row["notes"]) == ("12", "")
    marks = {k.split()[1]: x for k, x in row.items() if k.startswith("exercise")}
    assert {"4.5", "4.6", "5.5", "5.6"} <= set(marks)
    for number, mark in marks.items():
        points, function = FIRST_EDITION.get(number, (0, "never seen"))
        assert mark == (str(points) if function else "to mark"), number


def test_every_solution_is_a_valid_nbgrader_source():
    from nbgrader.nbgraderformat import read

    paths = sorted((ROOT / "solutions").glob("*.ipynb"))
    assert len([read(str(path), 4) for path in paths]) == len(list(ROOT.glob("notebooks/*.ipynb")))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_notebook_saved_by_another_editor_is_recognised(tmp_path, encoding):
    from qocba_lib.cli.submissions import read_submission

    text = json.dumps(json.loads((ROOT / "exercises" / NAME).read_bytes()), ensure_ascii=False)
    (tmp_path / "mine.ipynb").write_text(text, encoding=encoding)
    for folder in "exercises", "solutions":  # A copy of the course, whose solutions must not count.
        (tmp_path / "course" / folder).mkdir(parents=True)
    shutil.copyfile(ROOT / "solutions" / NAME, tmp_path / "course" / "solutions" / NAME)
    assert read_submission(tmp_path).files == {1: tmp_path / "mine.ipynb"}


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1"])
def test_a_name_stays_text(text):
    assert as_text(text) == "'" + text


def test_mistakes_in_the_command_name_the_cause_and_lose_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def fault(*arguments):
        assert main(["grade", *arguments]) == 1
        return capsys.readouterr().err

    assert "not a folder" in fault("missing")
    assert "a folder for each student" in fault(".")
    (tmp_path / "someone").mkdir()
    assert "Chapter 99 has no exercises" in fault(".", "--chapters", "99")
    (tmp_path / "grades.csv").write_text("my marks")
    assert "--overwrite" in fault(".")
    assert (tmp_path / "grades.csv").read_text() == "my marks"
