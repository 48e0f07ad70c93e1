"""The arguments of the `qocba` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from qocba_lib.cli.course import COURSE
from qocba_lib.cli.grading import grade
from qocba_lib.cli.lab import lab
from qocba_lib.cli.progress import progress
from qocba_lib.cli.releasing import release
from qocba_lib.cli.reproducing import reproduce
from qocba_lib.experiments.paper.settings import EXPERIMENTS
from qocba_lib.io.writing import IN_USE


def whole(text: str, least: int = 0) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
    return int(text)


def positive(text: str) -> int:
    return whole(text, least=1)


def add_timeout(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--timeout",
        type=positive,
        default=30,
        metavar="SECONDS",
        help="the time limit for one cell (default: 30)",
    )


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="qocba", description="Tools for the course on Q-OCBA.")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    opening = commands.add_parser(
        "lab",
        help="copy the course to a folder, and open it",
        description="Copy the course to DIR, and open it. Files that you changed there are kept. "
        "Other options after DIR go to JupyterLab, as in --no-browser --port=9000.",
        allow_abbrev=False,
    )
    opening.set_defaults(command=lab)
    opening.add_argument(
        "folder", type=Path, metavar="DIR", help="a new folder, or the one that you used last time"
    )
    opening.add_argument("--copy-only", action="store_true", help="do not start JupyterLab")

    marking = commands.add_parser(
        "grade",
        help="mark a class's exercises with nbgrader",
        description="Mark exercises with nbgrader. This runs the students' code, with your own "
        "permissions.",
    )
    marking.set_defaults(command=grade)
    add = marking.add_argument
    add(
        "submissions",
        type=Path,
        help="a download from Canvas, Moodle or Blackboard, or a folder of students' folders",
    )
    add(
        "--output",
        type=Path,
        default=Path("grades.csv"),
        help="the CSV to write (default: grades.csv)",
    )
    add("--overwrite", action="store_true", help="replace the CSV if it exists")
    add(
        "--chapters",
        type=positive,
        nargs="+",
        metavar="N",
        help="the chapters to mark (default: all that were handed in)",
    )
    add_timeout(marking)
    add(
        "--solutions",
        type=Path,
        default=COURSE / "solutions",
        metavar="DIR",
        help="the folder of solution notebooks (default: the course's)",
    )
    add(
        "--feedback",
        type=Path,
        metavar="DIR",
        help="write each student's feedback here, with a page and a sheet for marking written "
        "answers",
    )

    setting = commands.add_parser(
        "release",
        help="turn your own solution notebooks into an assignment",
        description="Write the notebooks in SOLUTIONS to DIR, with no answers or hidden tests.",
    )
    setting.set_defaults(command=release)
    setting.add_argument("solutions", type=Path, metavar="SOLUTIONS", help="a folder of notebooks")
    setting.add_argument("folder", type=Path, metavar="DIR", help="the folder to hand out")

    standing = commands.add_parser(
        "progress",
        help="show which exercises your saved notebooks pass",
        description="Run your saved exercises, and show which pass and what comes next.",
    )
    standing.set_defaults(command=progress)
    standing.add_argument("folder", type=Path, metavar="DIR", help="your copy of the course")
    add_timeout(standing)

    rerun = commands.add_parser(
        "reproduce",
        help="rerun the paper's tables and figures",
        description="Rerun the paper's experiments. An interrupted run goes on where it stopped.",
    )
    rerun.set_defaults(command=reproduce)
    add = rerun.add_argument
    add("names", nargs="*", metavar="NAME", help=f"any of {', '.join(EXPERIMENTS)} (default: all)")
    add("--quick", action="store_true", help="small grids and few replications, as a trial")
    add(
        "--output",
        type=Path,
        metavar="DIR",
        help="where to write (default: reproduction, or reproduction-quick)",
    )
    add(
        "--replications",
        type=positive,
        metavar="N",
        help="runs of each experiment (default: 1,000, or 10 with --quick)",
    )
    add("--seed", type=whole, default=0, help="the random seed (default: 0)")
    add(
        "--jobs",
        type=positive,
        default=-1,
        metavar="N",
        help="the number of workers (default: one for each core)",
    )
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, whose workers do the work")
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A console may lack the letters of a path.
        sys.stdout.reconfigure(errors="backslashreplace")
    known, others = parser().parse_known_args(arguments)
    options = vars(known)
    if known.command is lab and not known.copy_only:
        options["options"] = others
    elif others:
        parser().error(f"unrecognized arguments: {' '.join(others)}")
    try:
        options.pop("command")(**options)
    except (ValueError, OSError) as error:
        held = isinstance(error, PermissionError) and sys.platform == "win32" and error.filename
        print(f"qocba: {error}" + f". {IN_USE}" * bool(held), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nqocba: interrupted. What was finished is saved.", file=sys.stderr)
        return 130
    return 0
