"""`qocba grade`: a class's submissions in, and a CSV of points out."""

import csv
import sys
import tempfile
from collections import Counter
from pathlib import Path

from qocba_lib.cli.downloads import read_download
from qocba_lib.cli.marking.assignments import (
    Assignment,
    Key,
    grading,
    read_assignments,
    read_notebook,
)
from qocba_lib.cli.marking.autograder import autograder
from qocba_lib.cli.marking.feedback import Feedback
from qocba_lib.cli.marking.mending import Work
from qocba_lib.cli.marking.outcomes import Outcome
from qocba_lib.cli.marking.results import FOLDER, Results
from qocba_lib.cli.marking.written import as_text as as_text
from qocba_lib.cli.paths import is_inside, may_be_same
from qocba_lib.cli.submissions import Submission, read_student

TO_MARK = "to mark"


def grade(
    submissions: Path,
    output: Path,
    overwrite: bool,
    chapters: list[int] | None,
    timeout: int,
    solutions: Path,
    feedback: Path | None = None,
) -> None:
    if output.exists() and not overwrite:
        raise ValueError(
            f"{output} exists, and may hold your own marks. Pass --output or --overwrite."
        )
    if feedback and is_inside(feedback, submissions):
        raise ValueError(f"{feedback} would be taken for a student. Put it outside {submissions}.")
    if feedback and may_be_same(output, feedback / "written.csv"):
        raise ValueError(
            f"{output} is the sheet for marking written answers. Choose another --output."
        )
    if may_be_same(output, submissions):
        raise ValueError(f"{output} holds the submissions. Choose another --output.")
    known = read_assignments(solutions)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        found, warnings = read_download(submissions, Path(scratch))
        for warning in warnings:
            print(f"qocba: {warning}", file=sys.stderr)
        students = [read_student(student, known, Path(scratch)) for student in found]
        assignments = _chosen(known, chapters, {key for x in students for key in x.copies})
        with autograder(assignments, timeout) as grader:
            results = Results(output.parent / FOLDER, grader, assignments)
            pages = Feedback(feedback, _headings(assignments)) if feedback else None
            print(f"Marking {len(students)} submissions. This runs the students' code.", flush=True)
            _write_table(output, students, assignments, results, pages)
    print(f"Notebooks run: {results.run}. Results reused for the same code: {results.reused}.")
    if pages:
        pages.finish()
        print(f"Wrote {output}, and each student's pages in {pages.folder / 'students'}.")
        print(f"Read {pages.folder / 'written.html'}, and enter its marks in {pages.sheet.path}.")
    else:
        print(f"Wrote {output}. Written answers are left as '{TO_MARK}': see --feedback.")


def _write_table(
    output: Path,
    students: list[Submission],
    assignments: list[Assignment],
    results: Results,
    pages: Feedback | None,
) -> None:
    most = sum(question.points for x in assignments for question in x.questions)
    output.parent.mkdir(parents=True, exist_ok=True)
    with output.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        table = csv.writer(file)
        table.writerow(["student", *_headings(assignments).values(), "total", "out of", "notes"])
        for student in students:
            marks, notes = [], list(student.notes)
            for assignment in assignments:
                outcome = _best(results, student, assignment)
                if pages:
                    pages.add(student.name, outcome)
                marks += [outcome.points.get(question.id) for question in assignment.questions]
                notes += [note for note in outcome.notes if note not in notes]
            total = sum(filter(None, marks))
            numbers = [TO_MARK if x is None else f"{x:g}" for x in (*marks, total, most)]
            table.writerow([as_text(student.name), *numbers, as_text(" ".join(notes))])
            file.flush()
            remark = " (see the notes)" if notes else ""
            print(f"{student.name!a}: {total:g}{remark}", flush=True)


def _chosen(
    known: dict[Key, Assignment], asked: list[int] | None, handed_in: set[Key]
) -> list[Assignment]:
    if unknown := [chapter for chapter in asked or () if chapter not in known]:
        raise ValueError(f"Chapter {min(unknown)} has no exercises. These do: {list(known)}.")
    return [assignment for key, assignment in known.items() if key in (asked or handed_in)]


def _headings(assignments: list[Assignment]) -> dict[tuple[Assignment, str], str]:
    """A question's number, after its notebook's name if two notebooks use that number."""
    uses = Counter(question.number for x in assignments for question in x.questions)
    return {
        (x, question.id): as_text(
            f"{x.path.stem} " * (uses[question.number] > 1) + f"exercise {question.number}"
        )
        for x in assignments
        for question in x.questions
    }


def _best(results: Results, student: Submission, assignment: Assignment) -> Outcome:
    if assignment.key not in student.copies:
        notes = [*student.notes, f"Nothing to mark for {assignment.name}."]
        return Outcome(assignment, {x.id: 0 for x in assignment.questions}, notes=notes)
    tried = [(_mark(results, x.path, assignment), x) for x in student.copies[assignment.key]]
    outcome, chosen = max(tried, key=lambda x: x[0].merit())
    outcome.notes[:0] = student.choice(assignment, chosen)
    for other, copy in tried:
        written = (x for x in assignment.questions if x.written and other.answers.get(x.id))
        if missed := [x.number for x in written if not outcome.answers.get(x.id)]:
            outcome.notes.append(f"Only {copy.name} answers exercise {', '.join(missed)}.")
    return outcome


def _mark(results: Results, path: Path, assignment: Assignment) -> Outcome:
    outcome = Outcome(assignment, {question.id: 0 for question in assignment.questions})
    try:
        work = Work(read_notebook(path), assignment)
        outcome.answers, outcome.notes = work.answers, work.notes
        for question in assignment.questions:
            is_task = grading(assignment.cells[question.place]).get("task")  # Done in any cell.
            if question.written and (work.answers[question.id] or is_task):
                del outcome.points[question.id]
        results.mark(work.notebook, outcome)
    except Exception as error:  # One bad submission never stops the rest.
        outcome.notes.append(f"The code of {assignment.name} was not marked: {error}.")
    return outcome
