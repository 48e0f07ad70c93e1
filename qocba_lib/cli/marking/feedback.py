"""The folder that `qocba grade --feedback` fills: pages for the students, and one for the teacher.

Every value is escaped. The pages also forbid requests, and every script but the one that draws
formulas. A page that has formulas carries that script, so it can be sent alone.
"""

import base64
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from pathlib import Path

from qocba_lib.cli.marking import mathjax
from qocba_lib.cli.marking.assignments import Assignment, Question
from qocba_lib.cli.marking.outcomes import Outcome
from qocba_lib.cli.marking.written import MarkSheet, key_of
from qocba_lib.cli.paths import folded, same_file
from qocba_lib.io.writing import write_whole

SIGNATURE = b'<meta name="generator" content="qocba grade">'
TEMPLATES = Path(__file__).with_name("templates")
FORMULA = re.compile(r'class="[^"]*\bmath\b[^>]*>[^<]*(\$|\\[(\[]|\\begin)')
DELIMITER = re.compile(r"(?m)^.*(BEGIN|END) (SOLUTION|MARK SCHEME).*$")


@dataclass(frozen=True)
class Answer:
    student: str
    text: str
    mark: float | None
    comment: str


class Feedback:
    def __init__(self, folder: Path, headings: dict[tuple[Assignment, str], str]) -> None:
        import jinja2  # It comes with nbgrader, and only marking needs it.

        self.folder, self.headings = folder, headings
        self.sheet = MarkSheet(folder / "written.csv")
        self.folders: dict[str, str] = {}
        self.written: dict[tuple[Assignment, Question], list[Answer]] = {}
        self.templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(TEMPLATES),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
        )
        self.templates.filters["g"] = "{:g}".format
        for page in [*folder.glob("written.html"), *folder.glob("students/*/*.html")]:
            if SIGNATURE not in page.read_bytes():
                raise ValueError(
                    f"{page} was not written by qocba grade. Choose another --feedback."
                )

    def add(self, student: str, outcome: Outcome) -> None:
        """Count the teacher's marks in `outcome`, and write the student's page."""
        assignment, comments = outcome.assignment, {}
        for question in (x for x in assignment.questions if x.written):
            text = outcome.answers.get(question.id, "")
            key = key_of(student, assignment, question)
            mark, comments[question.id], outdated = self.sheet.look_up(key, text)
            if mark is not None:
                outcome.points[question.id] = mark
                if mark > question.points:
                    outcome.notes.append(f"Exercise {question.number} has more than full marks.")
            if outdated:
                outcome.notes.append(f"Exercise {question.number} has changed since it was marked.")
            answer = Answer(student, text, mark, comments[question.id])
            self.written.setdefault((assignment, question), []).append(answer)
        page = Path("students", self._folder_of(student), f"{assignment.path.stem}.html")
        self._write(page, "student.html", student=student, outcome=outcome, comments=comments)

    def finish(self) -> None:
        sheet = MarkSheet(self.sheet.path)  # The teacher may have been typing meanwhile.
        for (assignment, question), answers in self.written.items():
            heading = self.headings[assignment, question.id]
            for answer in answers:
                key = key_of(answer.student, assignment, question)
                sheet.offer(key, answer.text, answer.student, heading, question.points)
        self._write(Path("written.html"), "written.html", questions=list(self._questions()))
        sheet.save()  # Last, since on Windows it fails while a spreadsheet has it open.

    def _folder_of(self, student: str) -> str:
        """Their name, unless this disk takes that for another student's, as with Ann and ann."""
        home, name = self.folder / "students", _as_folder_name(student)
        others = [x for who, x in self.folders.items() if who != student]
        while name in others or any(
            folded(x) == folded(name) and same_file(home / x, home / name) for x in others
        ):
            name += " (another)"
        return self.folders.setdefault(student, name)

    def _questions(self) -> Iterator[tuple[Question, str, list[Answer]]]:
        for (assignment, question), answers in self.written.items():
            rubric = DELIMITER.sub("", assignment.cells[question.place].source).strip()
            yield question, rubric, answers

    def _write(self, page: Path, template: str, **values: object) -> None:
        render = self.templates.get_template(template).render
        text = render(values, script=None)
        if FORMULA.search(text) and self._script:
            text = render(values, script=self._script)
        write_whole(self.folder / page, text.encode(errors="replace"))

    @cached_property
    def _script(self) -> dict[str, str] | None:
        """MathJax with its settings, and the digest by which a page allows it to run."""
        try:
            files = {name: content.decode() for name, content in mathjax.files().items()}
        except ValueError as error:
            print(f"qocba: Formulas are left as LaTeX. {error}", file=sys.stderr)
            return None
        settings = (TEMPLATES / "formulas.js").read_text(encoding="utf-8")
        text = f"{settings}/* MathJax\n{files['LICENSE']}*/\n{files['tex-svg-full.js']}"
        return {"text": text, "digest": base64.b64encode(sha256(text.encode()).digest()).decode()}


def _as_folder_name(student: str) -> str:
    """A name from a zip may be one that no folder can have."""
    forbidden = r'[<>:"/\\|?*\x00-\x1f]|[. ]$' if sys.platform == "win32" else r"/|^\.*$"
    name = re.sub(forbidden, "_", student)
    return name if len(name.encode(errors="replace")) <= 255 else name[:60]
