"""Rows of text from a CSV, TSV or xlsx file, however it was saved."""

import codecs
import csv
import io
import itertools
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from qocba_lib.io.logs.headers import Header, Wanted, find_header
from qocba_lib.io.logs.margins import steps_only
from qocba_lib.io.logs.values import as_text

Rows = Iterator[tuple[int, list[str]]]  # Each with its line's number.
TITLE_LINES = 200  # The most that may stand above the header.
MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CSV_LIMIT = threading.RLock()


class OddError(ValueError):
    """The file needs the careful reading, row by row."""


@dataclass(frozen=True)
class Sheet:
    """The `rows` below a `header`. `unit` is what their numbers count: lines, or a sheet's rows."""

    header: Header
    rows: Rows
    unit: str = "line"
    delimiter: str | None = None
    guessed_encoding: bool = False
    plain: Callable[[], bytes] | None = None  # The same rows as `plain_rows` gives them.
    first_line: int = 0


@contextmanager
def long_cells() -> Iterator[None]:
    """Lift the csv module's limit on a cell. It holds for the whole process, so it is put back."""
    with _CSV_LIMIT:
        limit = csv.field_size_limit(2**31 - 1)
        try:
            yield
        finally:
            csv.field_size_limit(limit)


def open_sheet(content: bytes, wanted: Wanted, encoding: str | None, sheet: str | None) -> Sheet:
    """The content decides the format, and not the file's name."""
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, wanted, sheet)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(
            "It is an old or encrypted Excel file, or a gzip file. Save it as xlsx or CSV, "
            "or read it with pandas and pass the DataFrame."
        )
    if sheet is not None:
        raise ValueError("sheet= is given, but the file is not a workbook. Leave out sheet=.")
    return _text_file(content, wanted, encoding)


def _text_file(content: bytes, wanted: Wanted, encoding: str | None) -> Sheet:
    encoding, guessed = find_encoding(content, encoding)
    lines = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
    top = [line.lstrip("\ufeff") for line in itertools.islice(lines, TITLE_LINES)]
    candidates = {
        (number, delimiter): next(
            csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), []
        )
        for number, line in enumerate(top, start=1)
        for delimiter in ",;\t|"
    }
    (number, delimiter), header = find_header(candidates, wanted, lambda key: f"line {key[0]}")
    reader = csv.reader(
        itertools.chain(top[number:], lines),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )

    def rows() -> Rows:
        last = number
        try:
            for row in reader:
                if number + reader.line_num > last + 1 and _swallows_a_row(row, delimiter):
                    raise csv.Error("the quoted text holds what looks like another row")
                yield last + 1, row
                last = number + reader.line_num
        except csv.Error as error:
            raise ValueError(
                f"At line {last + 1}, a quotation mark is unmatched or misplaced ({error})."
            ) from None

    plain = partial(plain_rows, content, encoding, number, delimiter, len(header.names))
    titles = [candidates[i, delimiter] for i in range(1, number)]
    below = steps_only(rows(), header, "line", titles)
    return Sheet(header, below, "line", delimiter, guessed, plain, number + 1)


def plain_rows(content: bytes, encoding: str, skip: int, delimiter: str, width: int) -> bytes:
    """The lines after the first `skip`, in UTF-8 and without quotation marks, if nothing is odd.

    Each line must have `width` cells, and quotation marks may only enclose whole cells. pandas'
    parser would pass over such faults in silence.
    """
    if codecs.lookup(encoding).name not in ("utf-8", "utf-8-sig"):
        content = content.decode(encoding).encode()
    text = content.replace(b"\r\n", b"\n") if b"\r" in content else content
    rows = text.split(b"\n", skip)[skip:]
    if b"\r" in text or b"\0" in text or not rows:
        raise OddError
    text, gap = rows[0].rstrip(b"\n") + b"\n", delimiter.encode()
    outline = text.translate(None, bytes(set(range(256)) - {*gap, *b'"\n'})).replace(b'""', b"")
    if outline != (gap * (width - 1) + b"\n") * outline.count(b"\n"):
        raise OddError
    if not text.isascii() and codecs.BOM_UTF8 in text:
        raise OddError
    if b'"' not in text:
        return text
    cells = b"\n" + text.replace(gap, b"\n")
    if not cells.count(b'\n"') == cells.count(b'"\n') == cells.count(b'"') / 2:
        raise OddError
    return text.translate(None, b'"')


def _swallows_a_row(row: list[str], delimiter: str) -> bool:
    """Two stray quotation marks pair up, and make one cell of all the lines between them."""
    inner = [line for cell in row for line in re.split(r"\r\n?|\n", cell)[1:]]
    before = next(i for i, cell in enumerate(row) if "\n" in cell or "\r" in cell)
    return any(line.count(delimiter) >= max(before, 3) for line in inner)


def find_encoding(content: bytes, given: str | None) -> tuple[str, bool]:
    """An encoding in which the whole file decodes, and whether it is only a guess."""
    marked = next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    start = content[:4_000]
    if marked is None and start.count(0) > len(start) / 4:  # UTF-16 with no mark.
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for name in [given] if given else [marked] if marked else ["utf-8", "cp1252"]:
        try:
            content.decode(name)
        except LookupError:
            raise ValueError(f"encoding={name!r} is not known. Try 'utf-8' or 'cp1252'.") from None
        except UnicodeDecodeError as error:
            line = len(re.findall(r"\r\n?|\n", content[: error.start].decode(name, "replace"))) + 1
            if name == "utf-8" and not given and _mostly_utf8(content):
                break  # A code page would garble the rest.
        else:
            return name, name == "cp1252" and not given
    raise ValueError(
        f"At line {line}, the text is not valid {name}. Pass encoding=, or save it as UTF-8."
    )


def _mostly_utf8(content: bytes) -> bool:
    text = content.decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def _workbook(content: bytes, wanted: Wanted, name: str | None) -> Sheet:
    import openpyxl  # Slow to import, so it waits until here.

    with _damage():
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = {page.title: page for page in book.worksheets}
    if name is not None and name not in sheets:
        raise ValueError(f"There is no sheet {name!r}. The sheets are {list(sheets)}.")
    tops = {
        title: {(title, number): row for number, row in itertools.islice(_cells(page), TITLE_LINES)}
        for title, page in sheets.items()
        if name in (None, title)
    }
    far = {title: min(map(wanted.distance, top.values())) for title, top in tops.items() if top}
    logs = [title for title in far if not far[title][0] and far[title] == min(far.values())]
    if len(logs) > 1:
        raise ValueError(f"The sheets {logs} each hold a log. Choose one with sheet=.")
    candidates = {key: row for top in tops.values() for key, row in top.items()}
    (title, number), header = find_header(
        candidates, wanted, lambda key: f"sheet {key[0]!r}, row {key[1]}"
    )
    width = len(header.names)  # Cells cannot shift in a sheet, so those beside the table are notes.
    below = itertools.islice(_cells(sheets[title]), number, None)
    rows, unit = ((i, (row + [""] * width)[:width]) for i, row in below), f"sheet {title!r}, row"
    return Sheet(header, steps_only(rows, header, unit), unit)


def _cells(page: Any) -> Rows:
    page.reset_dimensions()  # Some programs write a wrong size, which would hide rows.
    with _damage():
        for number, row in enumerate(page.iter_rows(values_only=True), start=1):
            yield number, [as_text(cell) for cell in row]


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own.
        raise ValueError(
            f"It is a zip archive, but not an xlsx workbook, or it is damaged ({error!r:.80}). "
            "Open it in a spreadsheet program, and save it again."
        ) from None
