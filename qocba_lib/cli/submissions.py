"""Find out which assignments a student's files hold, and which copy of each is to be marked."""

import codecs
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from qocba_lib.cli.course import COURSE, shows_work
from qocba_lib.cli.downloads import Student
from qocba_lib.cli.entries import ATTEMPTS, DISGUISES, Entry, read_folder, read_zip
from qocba_lib.cli.marking.assignments import (
    PROJECTS,
    Assignment,
    Key,
    names_of,
    read_assignments,
    read_notebook,
)
from qocba_lib.cli.marking.mending import Work

SAME_DATE = 10  # Seconds. Packing, unpacking or cloning dates files about this close together.
MOST_ZIPS = 30  # For one student.


@dataclass(frozen=True)
class Copy:
    """A notebook. `name` is its place among the student's files, and `path` where to read it."""

    name: str
    path: Path
    time: float
    clock: str
    begun: bool
    text: tuple[str, ...]

    def is_older_than(self, other: "Copy") -> bool:
        margin = 1 if self.clock == ATTEMPTS else SAME_DATE
        return self.clock == other.clock and other.time - self.time >= margin


@dataclass
class Submission:
    """A student's notebooks by chapter, and `notes` on whatever could not be used.

    A chapter has several `copies` if their dates cannot tell which is the last. `counts` has the
    number of different ones with answers, the older ones included.
    """

    name: str
    copies: dict[Key, list[Copy]] = field(default_factory=dict)
    counts: dict[Key, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def files(self) -> dict[Key, Path]:
        return {key: copies[0].path for key, copies in self.copies.items()}

    def choice(self, assignment: Assignment, chosen: Copy) -> list[str]:
        """A note on why this copy counts, if there was any other."""
        count, copies = self.counts[assignment.key], self.copies[assignment.key]
        if others := [x.name for x in copies if x is not chosen]:
            return [
                f"The dates do not show whether {chosen.name} is newer than {' or '.join(others)}. "
                f"So the copy of {assignment.name} with the best marks counts: {chosen.name}."
            ]
        newest = f"Of {count} copies of {assignment.name}, {chosen.name} is the newest."
        return [newest] * (count > 1)


def recognise(notebook: Any, name: str, assignments: dict[Key, Assignment]) -> Assignment | None:
    """By the cells that only one assignment has, so a file may be renamed; or else by its name."""
    own = [
        owners[0]
        for cell in notebook.cells
        for sign in names_of(cell)
        if len(owners := [x for x in assignments.values() if sign in x.places]) == 1
        and not owners[0].is_set_up(owners[0].places[sign])
    ]
    by_name = (x for x in assignments.values() if x.path.name == name)
    return Counter(own).most_common(1)[0][0] if own else next(by_name, None)


def read_submission(folder: Path, assignments: dict[Key, Assignment] | None = None) -> Submission:
    student = Student(folder.name, read_folder(folder).children or [])
    return read_student(student, assignments or read_assignments(COURSE / "solutions"))


def read_student(
    student: Student, assignments: dict[Key, Assignment], scratch: Path | None = None
) -> Submission:
    """Zips are opened only if there is a `scratch` folder for that."""
    submission, found = Submission(student.name, notes=list(student.notes)), dict[Key, list[Copy]]()
    files = list(_files(student.entries, "", scratch, iter(range(MOST_ZIPS))))
    for name, file in files:
        try:
            if known := _copy(name, file, assignments):
                found.setdefault(known[0], []).append(known[1])
        except (ValueError, OSError, AttributeError, TypeError) as error:
            submission.notes.append(f"{name} was not marked: {error}.")
    for key, copies in found.items():
        copies.sort(key=lambda x: (x.begun, x.time, x.name), reverse=True)
        begun = [x for x in copies if x.begun]
        last = [x for x in begun if not any(map(x.is_older_than, begun))] or copies[:1]
        different = {x.text: x for x in reversed(last)}.values()
        submission.copies[key] = [x for x in last if x in different]
        submission.counts[key] = len({x.text for x in begun})
    if scratch and files and not found and submission.notes == student.notes:
        names = ", ".join(name for name, _ in files[:5]) + ", …" * (len(files) > 5)
        submission.notes.append(f"No notebook to mark is among the files: {names}.")
    return submission


def _files(
    entries: list[Entry], place: str, scratch: Path | None, zips: Iterator[int]
) -> Iterator[tuple[str, Entry]]:
    """Every file, by its path. Of a whole copy of the course, only the exercises are answers."""
    is_course = any(x.is_folder and x.name == "exercises" for x in entries)
    for entry in entries:
        attempt = entry.time if entry.clock == ATTEMPTS else None
        if scratch and entry.suffix == ".zip":
            too_many = replace(entry, fault="there are too many zips")
            entry = too_many if next(zips, None) is None else read_zip(entry, scratch)
        if entry.children is None:
            yield place + entry.name, entry
            continue
        inside = entry.children
        if is_course and entry.name in ("solutions", "notebooks", "slides", "docs"):
            inside = [x for x in inside if x.is_folder and x.name != "assignment"]
        for name, file in _files(inside, f"{place}{entry.name}/", scratch, zips):
            yield name, replace(file, time=attempt, clock=ATTEMPTS) if attempt else file


def _copy(name: str, file: Entry, assignments: dict[Key, Assignment]) -> tuple[Key, Copy] | None:
    if file.fault:
        raise ValueError(file.fault)
    if file.path is None or not (file.suffix == ".ipynb" or _is_in_disguise(file)):
        return None
    notebook, given = read_notebook(file.path), file.given or file.name
    if (assignment := recognise(notebook, given, assignments)) is None:
        if given == PROJECTS and not shows_work(file.path.read_bytes()):
            return None
        raise ValueError("it does not match the exercises of any one chapter")
    begun = any(Work(notebook, assignment).answers.values())
    text = tuple(cell.source for cell in notebook.cells)
    return assignment.key, Copy(name, file.path, file.time, file.clock, begun, text)


def _is_in_disguise(file: Entry) -> bool:
    """Is it a notebook whose name ends in something else?"""
    if file.suffix not in DISGUISES or not (file.path and file.path.is_file()):
        return False
    with file.path.open("rb") as content:
        start = content.read(4096)
    return start.lstrip(codecs.BOM_UTF8 + b" \t\r\n").startswith(b"{") and b'"cell_type"' in start
