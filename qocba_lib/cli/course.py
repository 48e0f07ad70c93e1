"""The notebooks and docs that come with the package, and a reader's own copy of them.

A copy holds a record of the files as they were written. One that no longer matches the record is
the reader's work, and is never replaced. Nor is one that held work already when it was copied.
"""

import hashlib
import json
import os
import subprocess
import sys
from functools import cached_property
from pathlib import Path

from qocba_lib.cli.decks.making import deck_files
from qocba_lib.io.writing import write_whole as write_whole

WORKED_IN = ("notebooks", "exercises", "solutions")
PACKAGE = Path(__file__).resolve().parents[1]
COURSE = PACKAGE / "course" if (PACKAGE / "course").is_dir() else PACKAGE.parent  # Or a checkout.
CONTENTS = (
    "notebooks/*.ipynb",
    "exercises/*.ipynb",
    "solutions/*.ipynb",
    "docs/*.md",
    "docs/figures/*.png",
    "docs/assignment/*.ipynb",
)
TALKS = "slides/*.md"  # A copy gets the decks that are made of these.
RECORD = ".qocba-course.json"


def cells_digest(sources: list[str]) -> str:
    """What an exercise notebook records of its blank state."""
    return hashlib.sha256(json.dumps(sources).encode()).hexdigest()


def shows_work(content: bytes) -> bool:
    """Is it a notebook that Jupyter has saved, or exercises that are no longer blank?"""
    try:
        notebook = json.loads(content)
        about = notebook["metadata"]
        now = cells_digest(["".join(cell["source"]) for cell in notebook["cells"]])
        blank = about.get("qocba", {}).get("blank", now)
        return "version" in about.get("language_info", {}) or blank != now
    except (ValueError, KeyError, TypeError, AttributeError):
        return False


class Editions:
    """Every edition that `source` is known to have published.

    In a clone, those are the files in the history of its remotes, or in its own if it has none.
    Where git cannot say, as in an unpacked zip file, no file is known to be free of work.
    """

    def __init__(self, source: Path) -> None:
        self.source, self.is_clone = source, (source / "run.py").is_file()
        self.has_git = self.is_clone and (source / ".git").exists()

    @cached_property
    def objects(self) -> set[str]:
        """Git's names for them. Only a file that is about to be replaced needs the history."""
        history = "--remotes" if self._git("for-each-ref", "refs/remotes") else "HEAD"
        listed = self._git("rev-list", "--objects", history, "--", *WORKED_IN, "docs")
        return {line.partition(" ")[0] for line in listed.splitlines()}

    def include(self, content: bytes) -> bool:
        name = hashlib.sha1(b"blob %d\0%b" % (len(content), content), usedforsecurity=False)
        return (not self.is_clone or name.hexdigest() in self.objects) and not shows_work(content)

    def added(self) -> list[Path]:
        """The files that a reader put beside the notebooks, such as data that those read."""
        listed = self._git("ls-files", "-z", "--others", "--exclude-standard", "--", *WORKED_IN)
        return [path for name in listed.split("\0") if (path := self.source / name).is_file()]

    def changed(self) -> list[str]:
        """The notebooks whose changes would stop `git pull`."""
        listed = self._git("diff", "-z", "--name-only", "--diff-filter=M", "HEAD", "--", *WORKED_IN)
        return list(filter(None, listed.split("\0")))

    def _git(self, *arguments: str) -> str:
        if not self.has_git:
            return ""
        try:
            done = subprocess.run(["git", *arguments], cwd=self.source, capture_output=True)
        except OSError:
            return ""
        return "" if done.returncode else done.stdout.decode(errors="surrogateescape")


def copy_course(folder: Path, source: Path = COURSE) -> tuple[int, list[str]]:
    """Add the files that `folder` lacks, and bring those that nobody changed up to date.

    Returns how many were written, and which were kept although the course has another edition.
    """
    files = [path for pattern in CONTENTS for path in sorted(source.glob(pattern))]
    if not files:
        raise ValueError(f"The course's notebooks are not in {source}. Install the package again.")
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder instead. It need not exist yet.")
    if folder.exists() and folder.samefile(source):
        return 0, []

    before = _read_record(folder / RECORD)
    record, written, kept = dict(before), 0, []
    editions = Editions(source)
    copied = {x.relative_to(source).as_posix(): x.read_bytes() for x in files + editions.added()}
    made = _decks(source)
    for name, content in (copied | made).items():
        target, wanted = folder / name, _digest(content)
        found = _digest(target.read_bytes()) if target.is_file() else ""
        untouched = found == before.get(name) and not target.is_symlink()
        if found != wanted and (
            not os.path.lexists(target)
            or (untouched and (name in made or editions.include(target.read_bytes())))
        ):
            write_whole(target, content)
            found, written = wanted, written + 1
        if found == wanted:
            record[name] = wanted
        elif before.get(name) != wanted:
            kept.append(name)
    if record != before:
        write_whole(folder / RECORD, json.dumps({"format": 1, "sha256": record}, indent=1).encode())
    return written, kept


def _decks(source: Path) -> dict[str, bytes]:
    """A chapter that was edited in the clone may lack a deck's figures. The course still opens."""
    files: dict[str, bytes] = {}
    for talk in sorted(source.glob(TALKS)):
        try:
            files |= deck_files(talk)
        except (OSError, ValueError, SyntaxError, KeyError, TypeError) as error:
            cure = f"Restore {talk} and its chapter, and run this command again."
            print(f"No slides were made from {talk.name}: {error}. {cure}", file=sys.stderr)
    return files


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_record(path: Path) -> dict[str, str]:
    """With no usable record, every file that differs counts as the reader's."""
    try:
        record = json.loads(path.read_bytes())
        return dict(record["sha256"]) if record["format"] == 1 else {}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}
