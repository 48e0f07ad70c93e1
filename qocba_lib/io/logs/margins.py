"""Rows that are no steps: rules and fences, a header that recurs, units, and totals."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qocba_lib.io.logs.headers import Header, heading_key, parts
from qocba_lib.io.logs.values import SPREADSHEET_ERRORS, Coded, Where, is_absent
from qocba_lib.numerics.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

Line = tuple[int, list[str]]  # With its number.
FENCE = re.compile(r"\s*(```|~~~)[`~]*\s*\w*\s*")
RULE = re.compile(r"[-=:+|\s]*(--|==|:-|-:)[-=:+|\s]*")
TOTAL = re.compile(
    r"\W*((grand|sub)\W?)?(totals?|totale|totaal|sums?|summe|somme|suma|gesamt\w*|all|overall|mean"
    r"|average|итого|合計|合计|总计)\b.{0,20}",
    re.IGNORECASE,
)


def steps_only(
    lines: Iterable[Line], header: Header, unit: str, titles: Collection[list[str]] = ()
) -> Iterator[Line]:
    """Without Markdown, and without the header and its `titles` where files were joined."""
    place, width, outside = header.places["reward"], len(header.names), False
    for number, row in lines:
        if len(row) != width or not row[place][-1:].isdigit():
            if row and FENCE.fullmatch(text := "".join(row)):
                outside = not outside
                continue
            if not row or RULE.fullmatch(text) or (outside and len(row) != width):
                continue
            if [row[0].lstrip("\ufeff"), *row[1:]] in titles:
                continue
            if is_header(row, header, f"{unit} {number}"):
                continue
        yield number, row


def is_header(row: Sequence[object], header: Header, place: str) -> bool:
    keys = [heading_key(x).strip('"') for x in row]  # A byte-order mark hides a cell's quotes.
    wanted = {i: heading_key(header.names[i]) for i in header.places.values()}
    if not set(wanted.values()) <= set(keys):
        return False
    if any(keys[i : i + 1] != [key] for i, key in wanted.items()):
        raise ValueError(
            f"At {place}, the header recurs with its columns in another order. Read the files one "
            "by one, and pool them with +."
        )
    return True


def check_top(coded: Mapping[str, Coded], numbers: Mapping[str, str], where: Where) -> None:
    """`numbers` has the first row's text in the columns of numbers."""
    for name, text in numbers.items():
        cell = text.strip()
        known = is_absent(cell) or cell in SPREADSHEET_ERRORS or "inf" in cell.casefold()
        if not known and re.fullmatch(r"\D+|\[.*\]|\(.*[^\d\s.,].*\)|(in|per) .*", cell):
            raise ValueError(
                f"At {where(0)}, the {name} is {cell[:40]!r}, which is not a number. If this is a "
                "row of units under the header, remove it."
            )
    cells = [x.texts[x.codes[0]].strip() for x in coded.values()]
    if is_absent(numbers.get("reward", "0")) and any(re.fullmatch(r"[(\[]\D+", x) for x in cells):
        raise ValueError(
            f"At {where(0)}, the reward is missing. If this is a row of units under the header, "
            "remove it."
        )


def check_foot(
    coded: Mapping[str, Coded], keys: Mapping[str, "pd.Series"], rewards: Floats, where: Where
) -> None:
    if len(rewards) < 2 or np.isnan(rewards[-1]):
        return
    cells = {name: x.texts[x.codes[-1]] for name, x in coded.items()}
    new = {name for name, x in coded.items() if not (x.codes[:-1] == x.codes[-1]).any()}
    texts = [*(cells[name] for name in new), *(str(x.iloc[-1]) for x in keys.values())]
    words = sum(bool(TOTAL.fullmatch(text)) for text in texts)
    pair = parts(coded, "state") + parts(coded, "action")
    blanks = [is_absent(cells[x]) or (x in new and cells[x].strip() in "-–—") for x in pair]
    strange = new.issuperset(pair) and (bool(words) or len(rewards) > 5)
    with np.errstate(all="ignore"):
        summed = strange and rewards[-1] and np.isclose(rewards[-1], np.nansum(rewards[:-1]), 1e-3)
    if (words and any(blanks)) or (strange and (summed or words > 1 or all(blanks))):
        raise ValueError(
            f"At {where(len(rewards) - 1)}, the last row looks like a row of totals, and not a "
            "step. Remove it, or if it is a step, correct its state and action."
        )
