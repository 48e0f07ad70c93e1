"""The talks in slides/, and the decks that are made of them."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output

from qocba_lib.cli.course import TALKS, copy_course
from qocba_lib.cli.decks.excerpt import excerpt
from qocba_lib.cli.decks.making import deck_files
from tools.slides import faults

ROOT = Path(__file__).parents[1]
each_talk = pytest.mark.parametrize("talk", sorted(ROOT.glob(TALKS)), ids=lambda path: path.stem)
NOTES = "Notes: " + "Say <this> aloud. " * 5
GOOD = f"""# A small talk
{NOTES}
## A heading that asks?
The mean $m$ is 0.25.
![A curve](plot#2)
Answer: It is $2m$.
{NOTES}
"""
DECK = "slides/a.ipynb"


def deck_of(talk):
    return nbformat.reads(deck_files(talk)[f"slides/{talk.stem}.ipynb"].decode(), as_version=4)


def write_chapter(source, *pictures):
    outputs = [new_output("display_data", {"image/png": png}) for png in pictures]
    cells = [new_code_cell("m = 0.25", id="plot", outputs=outputs)]
    nbformat.write(new_notebook(cells=cells), source / "notebooks/a.ipynb")


@pytest.fixture
def small(tmp_path):
    """The talk of a course of one chapter, in a clone."""
    for folder in "slides", "notebooks":
        (tmp_path / "source" / folder).mkdir(parents=True)
    (tmp_path / "source/run.py").touch()
    write_chapter(tmp_path / "source", "first", "second")
    (talk := tmp_path / "source/slides/a.md").write_text(GOOD)
    return talk


def test_every_chapter_has_a_talk():
    chapters = {path.stem for path in ROOT.glob("notebooks/*.ipynb")}
    assert {path.stem for path in ROOT.glob(TALKS)} == chapters


@each_talk
def test_a_talk_keeps_to_the_form(talk):
    assert faults(talk) == []
    nbformat.validate(deck := deck_of(talk))
    assert 12 <= sum(x.metadata.slideshow.slide_type == "slide" for x in deck.cells) <= 20


@each_talk
@pytest.mark.slow
def test_its_widgets_start_without_the_chapter(talk, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    widgets = {cell.source for cell in deck_of(talk).cells if cell.cell_type == "code"}
    assert widgets
    for source in widgets:
        *before, last = source.splitlines()
        exec("\n".join(before), names := {"display": lambda _: None})
        assert "when you run this cell" in repr(eval(last, names))
    assert (capsys.readouterr().out, plt.get_fignums(), list(tmp_path.iterdir())) == ("", [], [])


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("A heading that asks?", "Results?", "a heading states a point"),
        ("The mean", "word " * 80, "more than 80"),
        ("The mean", "$$m$$", "one figure"),
        ("$2m$", r"$2m\gamma$", r"\gamma is used before"),
        ("0.25", "0.26", "does not show 0.26"),
        ("asks?", "tells", "needs a question"),
        ("Answer:", "", "no question"),
        ("aloud", "$x$", "plain text"),
        (NOTES, "", "notes have"),
        ("The mean", "In the table above,", "out of view"),
        ("A curve", "", "what it shows"),
    ],
)
def test_each_rule_of_the_form_can_fail(small, old, new, fault):
    assert faults(small) == []
    small.write_text(GOOD.replace(old, new))
    assert fault in "\n".join(faults(small))


def test_the_answer_waits_for_a_key_and_the_notes_are_only_on_their_page(small):
    *_, question, answer = deck_of(small).cells
    assert question.attachments == {"figure.png": {"image/png": "second"}}
    assert (answer.source, answer.metadata.slideshow.slide_type) == ("> It is $2m$.", "fragment")
    deck, notes = deck_files(small).values()
    assert b"aloud" not in deck
    assert notes.count(b"Say &lt;this&gt; aloud.") == 10


def test_a_comment_in_code_begins_no_slide(small):
    small.write_text(GOOD.replace("The mean", "```\n# A comment\n```\nThe mean"))
    assert "# A comment" in deck_of(small).cells[-2].source.partition("asks?")[2]


def test_a_talk_saved_on_windows_makes_the_same_deck(small):
    before = deck_files(small)
    small.write_bytes(GOOD.replace("\n", "\r\n").encode("utf-8-sig"))
    assert deck_files(small) == before


def test_an_old_copy_gains_a_deck_which_follows_its_chapter_until_it_is_changed(small, tmp_path):
    source, mine = small.parents[1], tmp_path / "mine"
    small.unlink()
    assert copy_course(mine, source) == (1, [])
    small.write_text(GOOD)
    assert copy_course(mine, source) == (2, [])
    write_chapter(source, "first", "redrawn")
    copy_course(mine, source)
    assert "redrawn" in json.dumps(json.loads((mine / DECK).read_bytes()))
    (mine / DECK).write_text("my slides")
    write_chapter(source, "first", "again")
    assert DECK in copy_course(mine, source)[1]
    assert (mine / DECK).read_text() == "my slides"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOOD.replace("plot#2", "gone"), "no code cell with the id gone"),
        (GOOD.replace("#2", "#3"), "no saved figure 3"),
        ("", "no line that begins"),
    ],
)
def test_a_deck_that_cannot_be_made_does_not_stop_the_course(small, tmp_path, capsys, text, cause):
    small.write_text(text)
    assert copy_course(tmp_path / "mine", small.parents[1]) == (1, [])
    assert re.search(f"No slides were made from a.md: .*{cause}", capsys.readouterr().err)


def test_an_excerpt_follows_names_through_functions_and_leaves_out_the_rest():
    cells = [
        "import functools, os.path\nx = 1 / 0\ntable = {}",
        "@functools.cache\ndef f(x):\n    y = x + late\n    return y",
        "y = 1 / 0\nlate = 2\ntable['k'] = [x for x in (3, 4)]\nprint(1 / 0)",
    ]
    exec(excerpt(cells, "result = f(table['k'][1]), os.sep"), names := {})
    assert names["result"][0] == 6
