"""The rows in order: those of a unit together, then those of an episode, and then by time."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qocba_lib.data.history import History
from qocba_lib.io.logs.headers import parts
from qocba_lib.io.logs.names import note_twins
from qocba_lib.io.logs.tables import Table, factorized, is_simple
from qocba_lib.io.logs.times import find_gaps, read_clock
from qocba_lib.io.logs.values import NARROW, as_text, is_absent
from qocba_lib.model.inputs.labels import Labels, label_order, plain
from qocba_lib.numerics import arrays
from qocba_lib.numerics.arrays import Ints, Mask
from qocba_lib.numerics.keys import sorting

if TYPE_CHECKING:
    import pandas as pd

WHOLE = re.compile(r"0|-?[1-9][0-9]{0,99}")


@dataclass(frozen=True, eq=False)
class Order:
    """Of each row, once they are in order.

    Attributes:
        rows: Its place in the log as it was given.
        same: Whether it has the unit and the episode of the row above.
        apart: Whether its time shows that it may not be the very next step, all the same.
        owner: "episode" or "unit", whichever is the finer of those given, or "" for neither.
    """

    rows: Ints
    same: Mask
    apart: Mask
    owner: str
    units: Ints | None = None
    unit_labels: Labels = ()
    times: arrays.Table | None = None


def arrange(table: Table) -> tuple[Table, Order]:
    """Without a time, ids keep the order in which they first appear, and their rows keep theirs."""
    n, timed = len(table.numbers["reward"]), "time" in table.keys
    units, labels = _ids(table, parts(table.keys, "unit"), timed)
    owner = next((role for role in ("episode", "unit") if parts(table.keys, role)), "")
    ids = _ids(table, parts(table.keys, "episode"), timed, labelled=False)[0]
    if units is not None:
        ids = units if ids is None else _paired(units, ids, timed)
    rows = np.arange(n)
    same = rows > 0
    if timed:
        clock = read_clock(table.keys["time"], table.decimal, table.where)
        rows = _by_time(table, ids, clock.ticks)
    elif ids is not None:
        rows = sorting(ids)
    if ids is not None:
        same[1:] = np.diff(ids[rows]) == 0
    if owner == "episode" and (timed or units is not None):  # A unit's earliest episode first.
        heads = rows[~same]
        keys = [x[heads] for x in (clock.ticks if timed else None, units) if x is not None]
        moves = sorting(np.argsort(np.lexsort(keys))[np.cumsum(~same) - 1])
        rows, same = rows[moves], same[moves]
    if (rows[1:] < rows[:-1]).any():
        table, units = table.take(rows), None if units is None else units[rows]
    if not timed:
        return table, Order(rows, same, np.zeros(n, dtype=bool), owner, units, labels)
    clock = clock[rows]
    apart = _apart(table, clock.waits(), same, owner)
    return table, Order(rows, same, apart, owner, units, labels, clock.times)


def with_spare_episodes(history: History, table: Table, order: Order) -> History:
    """Group a log of whole steps by a column episode that was not needed, unless it has blanks."""
    names = parts(table.keys, "episode?")
    if (
        order.owner
        or history.repeats is not None
        or len(names) != 1
        or not parts(table.coded, "next_state")
    ):
        return history
    try:
        ids = _ids(table, names, "time" in table.keys, labelled=False)[0]
    except ValueError:
        return history
    assert ids is not None
    rows = sorting(ids[order.rows])
    steps: dict[str, Any] = {name: x[rows] for name, x in history.arrays().items()}
    episodes = ids[order.rows][rows]
    first = np.diff(episodes, prepend=-1) > 0
    steps["follows"] = ~first & (steps["states"] == np.roll(steps["targets"], 1))
    return History(**steps, episodes=episodes, first_states=steps["states"][first])


def _by_time(table: Table, ids: Ints | None, ticks: arrays.Floats) -> Ints:
    """Rows of one id and time go by what they hold, so that the given order never matters."""
    import pandas as pd

    ranks = pd.factorize(ticks, sort=True)[0]
    key = ranks if ids is None else ids * len(ranks) + ranks
    rows = np.argsort(key)
    if np.diff(key[rows]).all():
        return rows
    cells = [
        np.argsort(np.argsort(np.array(x.texts, object)))[x.codes] for x in table.coded.values()
    ]
    return np.lexsort([*table.numbers.values(), *cells, key])


def _apart(table: Table, waits: arrays.Floats, same: Mask, owner: str) -> Mask:
    gaps, unsure = find_gaps(waits, same)
    tied, chained = same & (waits == 0), not parts(table.coded, "next_state")
    if tied.any() and "count" not in table.numbers and (owner or chained):
        i = int(tied.argmax())
        fault = (
            f"At {table.where(i - 1)} and {table.where(i)}, one {owner or 'log'} has the same time "
            f"twice ({tied.sum():,} in all), so the order of its steps is not known. If ids are "
            "reused, or the time restarts, name all the columns that tell episodes apart, as in "
            "columns={'episode': ['run', 'id']}. Otherwise remove repeated rows, or give a finer "
            "time."
        )
        if chained:
            raise ValueError(fault)
        table.doubts.append(f"{fault} The counts are right, but the start distribution may not be.")
    if unsure and chained:
        table.doubts.append(
            "The times are too uneven to tell a gap from a long step, so each row is taken to lead "
            "to the next. If that is right, number the steps 0, 1, 2, ... in the time column. If "
            "periods are missing, give each row its next_state."
        )
    return gaps | tied | (same & np.roll(tied, 1)) | (same & np.roll(tied, -1))


def _ids(
    table: Table, names: list[str], by_label: bool, labelled: bool = True
) -> tuple[Ints | None, Labels]:
    """A number for each row, from one column or several, and the label of each number."""
    if not names:
        return None, ()
    pieces = [_id_part(table, name, by_label) for name in names]
    ids = pieces[0][0]
    for more, _ in pieces[1:]:
        ids = _paired(ids, more, by_label)
    if len(pieces) == 1 or not labelled:
        return ids, tuple(pieces[0][1]) if labelled else ()
    rows = np.empty(ids.max() + 1, dtype=np.int64)
    rows[ids] = np.arange(len(ids))
    cells = ([labels[i] for i in codes[rows].tolist()] for codes, labels in pieces)
    return ids, tuple(zip(*cells, strict=True))


def _paired(outer: Ints, inner: Ints, in_order: bool) -> Ints:
    import pandas as pd

    return pd.factorize(outer * (inner.max() + 1) + inner, sort=in_order)[0]


def _id_part(table: Table, name: str, by_label: bool) -> tuple[Ints, list[Hashable]]:
    column: pd.Series = table.keys[name]
    whole = column.dtype.kind in "iu"
    codes, values = column.factorize(sort=by_label) if whole else factorized(name, column)
    labels = values.tolist() if whole else [*map(_id, values.tolist())]
    if (codes < 0).any() or None in labels:
        i = int(np.array([*(x is None for x in labels), True])[codes].argmax())
        raise ValueError(f"At {table.where(i)}, the {name} is missing. Give it in every row.")
    if whole:
        return codes, labels
    distinct = sorted(set(labels), key=label_order) if by_label else [*dict.fromkeys(labels)]
    if not "".join(x for x in distinct if isinstance(x, str)).isprintable():
        note_twins(table, distinct)
    if distinct == labels:
        return codes, labels
    places = {label: i for i, label in enumerate(distinct)}
    return np.array([places[label] for label in labels])[codes], distinct


def _id(cell: Any) -> Hashable:
    """7, '7' and '7.0' are one id, but '07' is another. None if it is missing."""
    if type(cell) is tuple and is_simple(plain(cell)):
        return plain(cell)
    text = (cell if type(cell) is str else as_text(cell)).strip()
    digits = (text if text.isascii() else text.translate(NARROW)).removesuffix(".0")
    return int(digits) if WHOLE.fullmatch(digits) else None if is_absent(text) else text
