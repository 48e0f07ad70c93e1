"""Windows and macOS, as far as stand-ins can show them."""

import os
import shutil
import unicodedata
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from qocba_lib.cli import main as command
from qocba_lib.cli.marking import autograder
from qocba_lib.cli.marking.assignments import read_assignments
from qocba_lib.cli.marking.feedback import Feedback
from qocba_lib.cli.marking.outcomes import Outcome
from qocba_lib.cli.submissions import read_submission
from tests.cli.handing_in import ANSWERS, NAME, ROOT, Draft

EXAMPLE = ROOT / "docs/assignment/homework.ipynb"


@pytest.fixture
def lenient_disk(monkeypatch, tmp_path):
    """One that ignores case and the coding of accents, as macOS's does."""

    def key(path):
        return unicodedata.normalize("NFD", str(Path(path).resolve())).lower()

    monkeypatch.setattr(os.path, "samefile", lambda a, b: key(a) == key(b))
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("grade in --feedback back --output Back/Written.CSV --overwrite", "marking written"),
        ("grade in --feedback IN/back", "taken for a student"),
        ("release source SOURCE", "holds the solutions"),
    ],
)
def test_a_name_in_another_case_does_not_pass_a_guard(words, cause, lenient_disk, capsys):
    Draft().save(Path("in/ann", NAME))
    shutil.copytree(EXAMPLE.parent, "source")
    assert command.main(words.split()) == 1
    assert cause in capsys.readouterr().err


def test_a_file_goes_with_an_assignment_in_any_spelling_that_opens_it(lenient_disk):
    draft = Draft(path=EXAMPLE).add("open('Data.csv'), open('caf\u00e9.txt')", below="setup")
    draft.save(Path(EXAMPLE.name))
    for name in "data.csv", "cafe\u0301.txt", "key.txt":
        Path(name).touch()
    (assignment,) = read_assignments(Path()).values()
    assert [x.name for x in assignment.files_named(draft.notebook)] == [
        "cafe\u0301.txt",
        "data.csv",
    ]


def test_students_whose_names_differ_only_in_case_each_get_a_page(lenient_disk):
    (assignment,) = read_assignments(EXAMPLE.parent).values()
    pages = Feedback(Path("back"), {})
    for student in "Ann", "ann", "Ann":
        pages.add(student, Outcome(assignment, {x.id: 0 for x in assignment.questions}))
    assert sorted(os.listdir("back/students")) == ["Ann", "ann (another)"]


def test_a_notebook_is_found_whatever_the_case_of_its_suffix(tmp_path):
    Draft(ANSWERS).save(path := tmp_path / "WORK.IPYNB")
    assert read_submission(tmp_path).files == {1: path}


def test_a_table_that_is_open_in_a_spreadsheet_is_explained(monkeypatch, capsys):
    def grade(**_):
        raise PermissionError(13, "Permission denied", "grades.csv")

    monkeypatch.setattr(command, "grade", grade)
    streams = {name: getattr(command.sys, name) for name in ("stdout", "stderr")}
    monkeypatch.setattr(command, "sys", SimpleNamespace(platform="win32", **streams))
    assert command.main(["grade", "in"]) == 1
    assert "'grades.csv'. If it is open in another program" in capsys.readouterr().err


def test_a_process_that_denies_access_does_not_keep_the_rest_running(monkeypatch):
    def deny():
        raise psutil.AccessDenied

    killed = []
    children = [SimpleNamespace(kill=deny), SimpleNamespace(kill=lambda: killed.append("kernel"))]
    monkeypatch.setattr(psutil, "Process", lambda _: SimpleNamespace(children=lambda **_: children))
    idle = {"pid": 0, "poll": lambda: None, "wait": lambda: 0}
    autograder._stop(SimpleNamespace(**idle, kill=lambda: killed.append("nbgrader")))
    assert killed == ["kernel", "nbgrader"]
