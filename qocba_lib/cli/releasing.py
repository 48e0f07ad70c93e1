"""`qocba release`: a teacher's solution notebooks, without their answers and hidden tests."""

import os
import re
from pathlib import Path

import nbformat

from qocba_lib.cli.marking.assignments import read_assignments
from qocba_lib.cli.marking.autograder import autograder
from qocba_lib.cli.marking.handouts import handout
from qocba_lib.cli.paths import same_file
from qocba_lib.io.writing import write_whole

SECRET = re.compile(rb"(?i)\b(BEGIN|END)[ _]+(SOLUTION|HIDDEN[ _]+TEST|MARK[ _]+SCHEME)")


def release(solutions: Path, folder: Path) -> None:
    """All or nothing. A file that is in `folder` already, and differs, is never replaced."""
    assignments = list(read_assignments(solutions).values())
    if same_file(folder, solutions):
        raise ValueError(f"{folder} holds the solutions. Name another folder for the students.")
    files: dict[Path, bytes] = {}
    with autograder(assignments) as grader:
        for assignment in assignments:
            notebook = handout(grader.released(assignment))
            files[Path(assignment.path.name)] = nbformat.writes(notebook).encode() + b"\n"
            for path in assignment.files_named(notebook):
                files[path.relative_to(solutions)] = path.read_bytes()

    for name, content in files.items():
        if found := SECRET.search(content):
            raise ValueError(
                f"{solutions / name} would be handed out with '{found[0].decode()}' in it. Check "
                "its spelling, and that its cell is marked as an answer or a test. Nothing was "
                "written."
            )
        target = folder / name
        if os.path.lexists(target) and not (target.is_file() and target.read_bytes() == content):
            raise ValueError(f"{target} exists, and may hold someone's work. Name a new folder.")
    for name, content in files.items():
        write_whole(folder / name, content)
        print(f"Wrote {folder / name}")
    for path in sorted(solutions.glob("*.ipynb")):
        if Path(path.name) not in files:
            print(f"Left out {path}, which is not a notebook to mark.")
    print(f"To mark it: qocba grade SUBMISSIONS --solutions {solutions}")
