"""The sheet in which a teacher marks the written answers. What they type there is never changed.

A spreadsheet may turn the student "007" into 7, and exercise 1.4 into a date. So a row is known by
its `key`, and the answer that was marked by its `version`.
"""

import csv
import hashlib
import io
import re
from pathlib import Path

from qocba_lib.cli.marking.assignments import Assignment, Question
from qocba_lib.io.logs.files import find_encoding, long_cells
from qocba_lib.io.writing import write_whole

COLUMNS = ["exercise", "student", "mark", "out of", "comment", "key", "version"]
NEEDED = {"mark", "comment", "key", "version"}


def as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from reading a cell as a formula."""
    is_formula = text.lstrip().startswith(tuple("=+-@＝")) or text[:1] in ("\t", "\r")
    return "'" + text if is_formula else text


def key_of(student: str, assignment: Assignment, question: Question) -> str:
    return "k" + _digest(f"{student}/{assignment.path.stem}/{question.id}")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:12]


class MarkSheet:
    """Read from `path` if that exists, however a spreadsheet saved it."""

    def __init__(self, path: Path) -> None:
        self.path, self.encoding, self.delimiter = path, "utf-8-sig", ","
        self.rows, self.top, self.changed = [list(COLUMNS)], 0, not path.exists()
        if path.exists():
            self._read(path.read_bytes())
        self.columns = [name.strip().lower() for name in self.rows[self.top]]
        self.by_key: dict[str, list[str]] = {}
        for number, row in enumerate(self.rows[self.top + 1 :], start=self.top + 2):
            if any(cell.strip() for cell in row[len(self.columns) :]):
                raise ValueError(f"Row {number} of {path} has more cells than there are headings.")
            row += [""] * (len(self.columns) - len(row))
            key, mark = self._cell(row, "key"), self._cell(row, "mark")
            if not re.fullmatch("k[0-9a-f]{12}", key):
                if mark and self._cell(row, "version"):
                    raise ValueError(
                        f"Row {number} of {path} has a mark, but has lost its key. Restore its "
                        "cell in the column key."
                    )
            elif key in self.by_key:
                raise ValueError(f"Row {number} of {path} repeats an earlier row. Keep just one.")
            elif mark and not re.fullmatch(r"[0-9]*[.,]?[0-9]+", mark):
                raise ValueError(f"Row {number} of {path} has the mark {mark!r}. Give a number.")
            else:
                self.by_key[key] = row

    def _read(self, content: bytes) -> None:
        try:
            self.encoding = find_encoding(content, None)[0]
            with long_cells():
                for delimiter in ",;\t|":
                    lines = io.StringIO(content.decode(self.encoding), newline="")
                    rows = list(csv.reader(lines, delimiter=delimiter))
                    for top, row in enumerate(rows):
                        if {name.strip().lower() for name in row} >= NEEDED:
                            self.rows, self.top, self.delimiter = rows, top, delimiter
                            return
        except (ValueError, csv.Error):
            raise ValueError(f"{self.path} cannot be read. Save it as CSV, in UTF-8.") from None
        raise ValueError(f"{self.path} must keep its headings: {', '.join(sorted(NEEDED))}.")

    def _cell(self, row: list[str], name: str) -> str:
        return row[self.columns.index(name)].strip()

    def look_up(self, key: str, answer: str) -> tuple[float | None, str, bool]:
        """The mark, the comment, and whether they were given to an earlier answer."""
        if (row := self.by_key.get(key)) is None:
            return None, "", False
        mark, comment, version = (self._cell(row, x) for x in ("mark", "comment", "version"))
        outdated = bool(mark or comment) and version not in ("", "v" + _digest(answer))
        return float(mark.replace(",", ".")) if mark else None, comment, outdated

    def offer(self, key: str, answer: str, student: str, heading: str, points: float) -> None:
        """Give this answer a row, unless it has one."""
        cells = {"key": key, "version": "v" + _digest(answer)}
        cells |= {"exercise": heading, "student": as_text(student), "out of": f"{points:g}"}
        if key not in self.by_key:
            self.by_key[key] = [cells.get(name, "") for name in self.columns]
            self.rows.append(self.by_key[key])
            self.changed = True
        row = self.by_key[key]
        if self._cell(row, "version") != cells["version"] and not self.look_up(key, answer)[2]:
            row[self.columns.index("version")], self.changed = cells["version"], True

    def save(self) -> None:
        if self.changed:
            text = io.StringIO(newline="")
            csv.writer(text, delimiter=self.delimiter).writerows(self.rows)
            content = text.getvalue().encode(self.encoding, errors="replace")
            write_whole(self.path.resolve(), content)
