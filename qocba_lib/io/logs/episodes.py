"""Which rows are steps, which begin an episode, and which row leads to the next."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from qocba_lib.io.logs.headers import parts
from qocba_lib.io.logs.order import Order
from qocba_lib.io.logs.tables import Table
from qocba_lib.io.logs.values import is_absent, to_flags
from qocba_lib.numerics.arrays import Mask


@dataclass(frozen=True, eq=False)
class Roles:
    """Of each row, in order. Without episodes, every row is a step, and none is first."""

    steps: Mask
    ends: Mask
    live: Mask  # Its state is one of the model's, and not just the place where an episode ended.
    first: Mask
    joined: Mask  # Nothing lies between it and the row above.


def absent(table: Table, role: str) -> Mask:
    """The rows that leave it blank: all of them, if it has no column."""
    rows = np.ones(len(table.numbers["reward"]), dtype=bool)
    for column in (table.coded[name] for name in parts(table.coded, role)):
        rows &= np.array([*map(is_absent, column.texts)])[column.codes]
    return rows


def find_roles(table: Table, order: Order, named: Collection[str]) -> Roles:
    same, none = order.same, np.zeros_like(order.same)

    def above(rows: Mask) -> Mask:
        return same & np.roll(rows, 1)

    def below(rows: Mask) -> Mask:
        return np.roll(same & rows, -1)

    episodic = "count" not in table.numbers and bool(
        order.owner or not parts(table.coded, "next_state")
    )
    idle = np.isnan(table.numbers["reward"]) & episodic
    if idle.any():
        idle &= absent(table, "action")
    ends = _flags(table, "terminated", idle)
    try:
        stops = _flags(table, "truncated", idle)
    except ValueError as error:  # Unless it was named, the column may mean something else.
        if "truncated" in named:
            raise
        stops = none.copy()
        table.doubts.append(f"The column truncated is not used. {error}")
    near = same & ~order.apart
    if not episodic:
        return Roles(~none, ends, ~none, none, near & ~above(ends | stops))

    done = ends | stops
    closing = idle & (~below(near) | done | above(done))  # It only gives the last state.
    ends |= below(closing & ends & near) | (closing & above(ends))
    stops |= closing & above(stops)
    first = ~same | (above(ends | stops) & ~closing)
    joined = near & ~first
    cut = ~below(joined) & ~ends & ~closing & absent(table, "next_state")
    if (cut | closing).all():
        raise ValueError(
            "No row is followed by another of its episode, so no next state is known. If the last "
            "rows are endings, mark them TRUE in a column terminated. Otherwise check the column "
            f"{order.owner or 'time'}."
        )
    if order.owner == "episode" and (again := first & above(ends)).any():
        table.doubts.append(
            f"At {table.where(int(again.argmax()))}, an episode goes on after it has terminated "
            f"({again.sum():,} in all). Each such row is taken to begin a new episode. If that is "
            "right, give the new episode its own id. If it is padding, remove it."
        )
    _note_left_out(table, cut, stops, below(order.apart))
    return Roles(~cut & ~closing, ends, ~(closing & (ends | above(ends))), first, joined)


def _flags(table: Table, name: str, idle: Mask) -> Mask:
    if name not in table.coded:
        return np.zeros_like(idle)
    excused = idle & absent(table, name) if idle.any() else idle
    return to_flags(name, table.coded[name], table.where, excused)


def _note_left_out(table: Table, cut: Mask, stops: Mask, before_gap: Mask) -> None:
    last = cut & ~stops & ~before_gap
    paid = np.count_nonzero(np.nan_to_num(table.numbers["reward"][last]))
    reasons = {
        "the episode stops there without terminating, so the next state is not known. Rewards "
        f"other than 0 among these rows: {paid:,}. If the episodes ended there, mark those rows "
        "TRUE in a column terminated, or their rewards are lost.": last,
        "the step was truncated, so its next state is not known. To keep it, give its next_state, "
        "or add a row below it with the last state and no action or reward.": cut & stops,
        "a gap in time follows, so the next state is not known. If no step is missing there, "
        "number the steps 0, 1, 2, ... in the time column.": cut & ~stops & before_gap,
    }
    for reason, rows in reasons.items():
        if n := int(rows.sum()):
            place = table.where(int(rows.argmax()))
            table.doubts.append(f"Left out {n:,} row{'s' * (n > 1)}, first at {place}: {reason}")
