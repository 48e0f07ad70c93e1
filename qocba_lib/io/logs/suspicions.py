"""Signs that a log, though it can be read, does not mean what it is taken to mean."""

import re
from collections.abc import Iterator

import numpy as np

from qocba_lib.io.logs.episodes import Roles, absent
from qocba_lib.io.logs.headers import COUNTER, GOING_ON, heading_key, parts
from qocba_lib.io.logs.order import Order
from qocba_lib.io.logs.tables import Table
from qocba_lib.io.logs.times import Clock, find_gaps, readings
from qocba_lib.io.logs.values import FALSE, TRUE, as_text
from qocba_lib.numerics.arrays import Floats, Mask

CYCLES = {  # The last value of a field of the calendar, after which it begins again.
    "hour": [23, 24],
    "day": [4, 5, 6, 7, 28, 29, 30, 31, 365, 366],
    "week": [52, 53],
    "month": [12],
    "quarter": [4],
}


def _spare(table: Table, role: str) -> Iterator[tuple[str, str]]:
    """The name and the quoted heading of each unused column that might have that role."""
    return ((name, name.split(maxsplit=1)[1]) for name in parts(table.keys, f"{role}?"))


def note_flags(table: Table, order: Order, roles: Roles) -> None:
    """Unused columns that seem to mark endings, or breaks between runs."""
    for name, heading in _spare(table, "terminated"):
        values = _as_numbers(table, name)
        high = values[values > 0]
        if re.fullmatch(GOING_ON, heading_key(heading[1:-1])):
            marks, word = (values == 0).any() and len(high) and high.min() >= 0.8, "0 or false"
        else:
            marks, word = len(high) and high.min() == 1, "1 or true"
        if marks and high.max() <= 1:
            table.doubts.append(
                f"The column {heading} is not used, but may mark endings. If it does, add a column "
                f"terminated that is TRUE where it is {word}. If not, pass "
                "columns={'terminated': None}."
            )
    for name, heading in _spare(table, "truncated") if _by_next_row(table) else ():
        marked = _as_numbers(table, name)[order.rows] == 1
        begins = re.search("first|start|new", heading, re.IGNORECASE)
        crossed = roles.joined & roles.steps & (marked if begins else np.roll(marked, 1))
        for i in np.flatnonzero(crossed)[:1]:
            table.doubts.append(
                f"At {table.where(i - 1)}, the column {heading} seems to mark a break, but the "
                "next row is taken as the outcome. If a run was cut short there, mark that row "
                "TRUE in a column truncated. If not, pass columns={'truncated': None}."
            )


def _as_numbers(table: Table, name: str) -> Floats:
    """With true as 1 and false as 0. Anything else is NaN."""
    import pandas as pd

    column = table.keys[name]
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    codes, values = column.astype(str).factorize()
    words = [as_text(x).strip().casefold().replace(",", ".") for x in values]
    digits = ["1" if x in TRUE else "0" if x in FALSE else x for x in words]
    return np.append(pd.to_numeric(np.array(digits, object), errors="coerce"), np.nan)[codes]


def _by_next_row(table: Table) -> bool:
    return not parts(table.coded, "next_state")


def note_late_rewards(table: Table, roles: Roles) -> None:
    """Some programs write each reward beside the state that it came with, after its action."""
    if not _by_next_row(table):
        return
    rewards, leads = table.numbers["reward"], np.roll(roles.joined, -1)
    first, last = roles.first & leads, roles.joined & ~leads
    unpaid = first.any() and not np.nan_to_num(rewards[first]).any()
    orphans = np.count_nonzero(np.nan_to_num(rewards[last & absent(table, "action")]))
    if orphans > (0 if unpaid else 1):
        sign = "An episode's last row has a reward but no action"
    elif first.sum() > 1 and np.isnan(rewards[first]).all():
        sign = "No episode's first row has a reward"
    elif unpaid and _zeros_are_odd(table, first, roles.joined & roles.steps):
        sign = "Every episode's first row pays 0, though its state and action pay elsewhere"
    else:
        return
    table.doubts.append(
        f"{sign}. A row's reward is taken to be that of its own action. If each is on the row "
        "after its action, shift them up, as with log.groupby('episode')['reward'].shift(-1)."
    )


def _zeros_are_odd(table: Table, first: Mask, later: Mask) -> bool:
    """Whether later visits to the same pairs give so many zeros under one chance in a million."""
    import pandas as pd

    pairs = np.zeros(len(first), dtype=np.int64)
    for name in parts(table.coded, "state") + parts(table.coded, "action"):
        pairs = pd.factorize(pairs * len(table.coded[name].texts) + table.coded[name].codes)[0]
    visits, zeros = (
        np.bincount(pairs[rows], minlength=pairs.max() + 1)
        for rows in (later, later & (table.numbers["reward"] == 0))
    )
    chances = ((zeros + 1) / (visits + 1))[pairs[first]]
    return bool(np.log10(chances).sum() < -6 and chances.mean() < 0.5)


def note_disorder(table: Table, order: Order, roles: Roles, doubted: Mask) -> None:
    """Where no time was named. `doubted` are the rows whose place after the one above matters."""
    verdicts: dict[bool, list[str | None]] = {True: [], False: []}
    for name, heading in _spare(table, "time"):
        try:
            clocks = readings(table.keys[name], table.decimal)
        except (TypeError, ValueError, OverflowError):  # It is no time after all.
            continue
        found = [_disagreement(table, heading, x[order.rows], roles.joined) for x in clocks]
        counts_steps = bool(re.fullmatch(COUNTER, heading_key(heading[1:-1])))
        verdicts[counts_steps] += [None] if None in found else found[: all(found)]
    cure = "If the rows are right as they stand, pass columns={'time': None}."
    for said in verdicts.values():  # A counter of steps outweighs a date.
        if None in said:  # A column that bears the rows out outweighs one that may be a duration.
            return
        if said:
            table.doubts.append(f"{said[0]} {cure}")
            return
    back = roles.joined & (np.diff(order.rows, prepend=0) != 1)
    in_blocks = order.owner == "episode" and back.sum() < roles.joined.sum() / 3
    for i in np.flatnonzero(back & doubted)[: int(in_blocks)]:
        table.doubts.append(
            f"At {table.where(i)}, an episode's id comes back after other episodes, and is taken "
            f"to go on from {table.where(i - 1)}. If ids are reused, name all the columns that "
            f"tell episodes apart, as in columns={{'episode': ['run', 'id']}}. {cure}"
        )


def _disagreement(table: Table, heading: str, clock: Clock, joined: Mask) -> str | None:
    """None if the column bears the rows out, and "" if it says nothing either way."""
    waits, key = clock.waits(), heading_key(heading[1:-1])
    within = joined & ~np.isnan(waits)
    if clock.local is None and key in CYCLES and np.nanmax(clock.times, initial=0) in CYCLES[key]:
        within &= ~((clock.times <= 1) & np.isin(np.roll(clock.times, 1), CYCLES[key]))
    back, tied = within & (waits < 0), within & (waits == 0)
    coarse = tied.sum() > 0.6 * within.sum() and not re.fullmatch("t|.*step.*", key)
    name = f"columns={{'time': {heading}}}"
    if back.any():
        rows, fault = back, "goes backwards or restarts"
        cure = (
            f"If the rows are out of order, pass {name} to sort them. If ids are reused, name all "
            "the columns that tell episodes apart, as in columns={'episode': ['run', 'id']}."
        )
    elif coarse or not (waits[within] > 0).any():
        return ""
    elif not _by_next_row(table):
        return None
    elif (gaps := find_gaps(waits, within)[0]).any():
        rows, fault = gaps, "skips a period"
        cure = f"If rows are missing, pass {name}, and no step will be made across a gap."
    elif tied.any():
        rows, fault = tied, "repeats"
        cure = "If a row is there twice, remove it. If an id is reused, give each episode its own."
    else:
        return None
    effect = (
        "Each row is taken to lead to the next"
        if _by_next_row(table)
        else "The start distribution is counted from each episode's first row"
    )
    return (
        f"At {table.where(int(rows.argmax()))}, the column {heading} looks like a time, and "
        f"{fault} within an episode ({rows.sum():,} in all). {effect}. {cure}"
    )
