"""The log's columns, gathered from a sheet or a DataFrame, with the place of every row."""

import contextlib
import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qocba_lib.io.logs.files import OddError, Sheet
from qocba_lib.io.logs.headers import KEYS, Header
from qocba_lib.io.logs.margins import TOTAL, check_foot, check_top, is_header
from qocba_lib.io.logs.parsing import from_bytes, parsed, text_type
from qocba_lib.io.logs.times import DATE
from qocba_lib.io.logs.values import (
    Coded,
    Where,
    as_text,
    decimal_mark,
    to_label,
    to_numbers,
    unreadable,
    without_currency,
)
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.labels import plain
from qocba_lib.numerics.arrays import Floats, Ints, Mask

if TYPE_CHECKING:
    import pandas as pd

NUMERIC = ("reward", "cost", "count")
CHUNK = 2_000  # Rows at a time. Larger chunks wake the garbage collector, and are slower.
_BLANK = " \t\r\n\xa0\x1a\ufeff"  # With the end-of-file mark of DOS.
MANY_SPELLINGS = 40_000  # In one column. With more, continuous values are refused at once.


@dataclass(frozen=True, eq=False)
class Table:
    """`where(i)` names row i for a message. `decimal` is the mark that the numbers use.

    `keys` are the ids, the time and the spare columns, which stay in the order given.
    `doubts` gathers the warnings for `read_log` to give.
    """

    coded: dict[str, Coded]
    numbers: dict[str, Floats]
    keys: dict[str, "pd.Series"]
    decimal: str
    decimal_given: bool
    where: Where
    doubts: list[str] = field(default_factory=list)

    def take(self, rows: Ints) -> "Table":
        coded = {name: replace(x, codes=x.codes[rows]) for name, x in self.coded.items()}
        numbers = {name: x[rows] for name, x in self.numbers.items()}
        return replace(self, coded=coded, numbers=numbers, where=lambda i: self.where(rows[i]))

    def check_numbers(self, name: str, used: Mask) -> None:
        values = self.numbers[name]
        for i in np.flatnonzero(used & ~(np.abs(values) < 1e150))[:1]:
            fault = "missing" if np.isnan(values[i]) else f"{values[i]}, which is too large"
            raise unreadable(self.where(i), name, fault)


def from_sheet(sheet: Sheet, decimal: str | None) -> Table:
    with contextlib.suppress(ValueError):  # Then the careful reading finds the words for it.
        return _by_columns(sheet, decimal)
    return _by_rows(sheet, decimal)


def _by_columns(sheet: Sheet, decimal: str | None) -> Table:
    """What `_by_rows` would give, by pandas' parser. At the first doubt it gives up."""
    if sheet.plain is None or not str(sheet.header.names[-1]).strip():
        raise OddError
    parse = partial(parsed, sheet.plain(), sheet.delimiter)
    top = parse(dtype=object, nrows=CHUNK)
    places = sheet.header.places | sheet.header.spare(top.iloc[0].tolist())
    numeric = {x: i for x, i in places.items() if x in NUMERIC}
    samples = {name: [_joined(top[i].tolist())] for name, i in numeric.items()}
    mark = decimal or decimal_mark(samples, sheet.delimiter, str, "")
    kinds = {i: text_type(top[i]) for x, i in places.items() if _is_text(x, top[i][0])}
    blanks = {i: [""] for i in numeric.values()}
    frame = parse(usecols=sorted({*places.values()}), dtype=kinds, decimal=mark, na_values=blanks)
    if any(frame[i].dtype.kind not in ("i" if x == "count" else "if") for x, i in numeric.items()):
        raise OddError

    def column(name: str) -> "pd.Series":
        i, dates = places[name], name.startswith("time")
        try:
            return (
                from_bytes(frame[i], kinds[i], dates) if kinds.get(i, "O")[0] == "S" else frame[i]
            )
        except OddError:
            return parse(usecols=[i], dtype=object)[i]

    keys = {x: column(x) for x in places if _is_key(x)}
    coded = {x: _coded(x, column(x), len(frame)) for x in places if x not in (*NUMERIC, *keys)}
    if not any(all(text.strip(_BLANK) for text in x.texts[:-1]) for x in coded.values()):
        raise OddError  # Some rows may be empty.
    numbers = {name: frame[i].to_numpy(dtype=float) for name, i in numeric.items()}
    first = sheet.first_line
    table = Table(coded, numbers, keys, mark, decimal is not None, lambda i: f"line {first + i}")
    check_top(coded, {"reward": top[places["reward"]][0]}, table.where)
    return _checked(table)


def _is_text(name: str, first: str) -> bool:
    """Whether the spelling matters, as it does between the labels 01 and 1."""
    role = name.split()[0]
    if role in ("time", "time?"):
        return bool(DATE.match(first.strip()))
    return role not in NUMERIC and not role.endswith("?")


def _by_rows(sheet: Sheet, decimal: str | None) -> Table:
    rows = (line for line in sheet.rows if "".join(line[1]).strip(_BLANK))
    if not (chunk := list(itertools.islice(rows, CHUNK))):
        raise ValueError("It has a header, but no rows below it.")
    places = sheet.header.places | sheet.header.spare(chunk[0][1])
    spellings: dict[str, dict[str, int]] = {name: {} for name in places if name not in NUMERIC}
    codes: dict[str, list[Ints]] = {name: [] for name in spellings}
    texts: dict[str, list[str]] = {name: [] for name in places if name in NUMERIC}
    lines = []
    while chunk:
        _check_widths(sheet, chunk)
        lines.append(np.array([line for line, _ in chunk]))
        for name, known in spellings.items():
            i = places[name]
            cells = (row[i] if i < len(row) else "" for _, row in chunk)
            codes[name].append(np.array([known.setdefault(x, len(known)) for x in cells]))
            if not name.startswith("next_state") or "terminated" not in places:
                opening = f"By {sheet.unit} {chunk[-1][0]}, the"
                _check_variety(name, known, 0 if "count" in places else CHUNK * len(lines), opening)
        for name in texts:
            texts[name].append(_joined([row[places[name]] for _, row in chunk]))
        chunk = list(itertools.islice(rows, CHUNK))

    line_of = np.concatenate(lines)
    coded = {name: Coded(np.concatenate(codes[name]), list(spellings[name])) for name in codes}
    keys = {x: _series(coded.pop(x)) for x in places if _is_key(x)}
    return _table(
        coded, texts, {}, keys, decimal, sheet.delimiter, lambda i: f"{sheet.unit} {line_of[i]}"
    )


def from_frame(frame: "pd.DataFrame", header: Header, decimal: str | None) -> Table:
    frame = _steps_only(frame, header)
    places = header.places | header.spare(frame.iloc[0].tolist())
    coded, texts, numbers, keys = {}, {}, {}, {}
    for name, i in places.items():
        column = frame.iloc[:, i]
        if _is_key(name):
            keys[name] = column
        elif name not in NUMERIC:
            coded[name] = _coded(name, column, 0 if "count" in places else len(frame))
        elif column.dtype.kind in "biuf":
            numbers[name] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            texts[name] = [
                _joined([as_text(x) for x in column.astype(object).where(column.notna(), None)])
            ]
    return _table(
        coded, texts, numbers, keys, decimal, None, lambda i: f"the row with index {frame.index[i]}"
    )


def _steps_only(frame: "pd.DataFrame", header: Header) -> "pd.DataFrame":
    """Without empty rows, and the header where it recurs. Neither has a number as its reward."""
    rewards = frame.iloc[:, header.places["reward"]]
    idle = rewards.isna().to_numpy(copy=True)
    idle[idle] = frame[idle].isna().all(axis=1)
    if rewards.dtype.kind not in "biuf":
        heading = str(rewards.name).strip().casefold()
        for i in np.flatnonzero([str(x).strip().casefold() == heading for x in rewards.tolist()]):
            idle[i] = is_header(
                frame.iloc[i].tolist(), header, f"the row with index {frame.index[i]}"
            )
    if idle.all():
        raise ValueError("It has no rows.")
    return frame[~idle] if idle.any() else frame


def _is_key(name: str) -> bool:
    role = name.split()[0]
    return role in KEYS or role.endswith("?")


def _series(column: Coded) -> "pd.Series":
    import pandas as pd

    return pd.Series(np.array(column.texts, dtype=object)[column.codes], dtype=object)


def factorized(name: str, column: "pd.Series") -> tuple[Ints, "pd.Index"]:
    """Each cell's place among the distinct values, in order of appearance, or −1 if missing."""
    import pandas as pd

    try:
        if column.dtype != object and getattr(column.dtype, "storage", "") != "python":
            return column.factorize()
        # Given nothing but text, pandas 2 compares it only up to the first NUL.
        codes, values = pd.factorize(np.append(column.to_numpy(object), np.array([None])))
        return codes[:-1], pd.Index(values, dtype=object, tupleize_cols=False)
    except TypeError:
        raise ValueError(
            f"The column {name} holds lists or arrays. Use numbers or names."
        ) from None


def _coded(name: str, column: "pd.Series", rows: int) -> Coded:
    """A missing cell gets the last text, which is blank."""
    codes, values = factorized(name, column)
    _check_variety(name, values, rows, "The")
    scale = column.dtype.categories if getattr(column.dtype, "ordered", False) else ()
    cells, whole = values.tolist(), values.dtype.kind in "iu"
    return Coded(
        codes if codes.min() >= 0 else codes % (len(values) + 1),
        [*(map(str, cells) if whole else map(as_text, values)), ""],
        tuple(map(as_text, scale)),
        tuple(plain(x) for x in cells if type(x) is tuple and is_simple(plain(x))),
    )


def _table(
    coded: dict[str, Coded],
    texts: dict[str, list[str]],
    numbers: dict[str, Floats],
    keys: dict[str, "pd.Series"],
    decimal: str | None,
    delimiter: str | None,
    where: Callable[[int], str],
) -> Table:
    texts, money = without_currency(texts, where)
    top = {name: blocks[0].partition("\n")[0] for name, blocks in texts.items()}
    check_top(coded, top | {name: str(x[0]) for name, x in numbers.items()}, where)
    mark = decimal or decimal_mark(texts, delimiter, where, money)
    numbers |= {name: to_numbers(name, blocks, mark, where) for name, blocks in texts.items()}
    return _checked(Table(coded, numbers, keys, mark, decimal is not None, where))


def _checked(table: Table) -> Table:
    check_foot(table.coded, table.keys, table.numbers["reward"], table.where)
    if (counts := table.numbers.get("count")) is not None:
        table.check_numbers("count", np.ones(len(counts), dtype=bool))
        for i in np.flatnonzero((counts < 0) | (counts % 1 > 0) | (counts.cumsum() >= 2**53))[:1]:
            raise ValueError(
                f"At {table.where(i)}, the count is {counts[i]:.15g}. Counts say how often a step "
                "was seen: whole numbers, 0 or more, that sum to under 9e15. They cannot be "
                "proportions."
            )
    return table


def is_simple(label: object) -> bool:
    """Whether it can be saved, and equals itself. Any other tuple is read as its text."""
    if isinstance(label, tuple):
        return all(map(is_simple, label))
    return isinstance(label, int | float | str | None) and label == label


def _joined(cells: list[str]) -> str:
    """One cell a line: small to keep, and quick to search."""
    block = "\n".join(cells)
    if block.count("\n") >= len(cells):
        block = "\n".join(cell.replace("\n", "\r") for cell in cells)
    return block


def _check_widths(sheet: Sheet, chunk: list[tuple[int, list[str]]]) -> None:
    """A cell too many or too few would shift the others into the wrong columns."""
    names = sheet.header.names
    width = max(i for i, name in enumerate(names) if str(name).strip()) + 1
    needed = max(sheet.header.places.values()) + 1
    for line, row in chunk:
        if len(row) != width and (len(row) < needed or "".join(row[width:]).strip()):
            hint = (
                " Is there a decimal comma, or a row name?"
                if len(row) > width and sheet.delimiter == ","
                else ""
            )
            if any(map(TOTAL.fullmatch, row)):
                hint = " If it is a row of totals, remove it."
            raise ValueError(
                f"At {sheet.unit} {line}, there are {len(row)} cells for {width} headings.{hint}"
            )


def _check_variety(name: str, values: Collection[object], rows: int, opening: str) -> None:
    """Refuse early what could only be refused later. A tally's `rows` say nothing, and are 0."""
    if len(values) <= MANY_SPELLINGS or _is_key(name):
        return
    some = [to_label(as_text(x).strip(), ".") for x in itertools.islice(values, 100)]
    continuous = 0 < rows < 2 * len(values) and sum(isinstance(x, float) for x in some) > 90
    if continuous or len(values) > checks.MAX_PAIRS:
        limit = (
            "for fractions that seldom repeat" if continuous else f"of {checks.MAX_PAIRS:,} pairs"
        )
        raise ValueError(
            f"{opening} column {name} has {len(values):,} different values, far past the limit "
            f"{limit}. If they are continuous, put them in bins, for instance with pandas.cut. "
            "Otherwise merge some."
        )
