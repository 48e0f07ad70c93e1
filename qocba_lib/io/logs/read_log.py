"""A log of transitions, as `Data`."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from qocba_lib.data.counts import Data
from qocba_lib.data.history import History
from qocba_lib.data.steps import count_steps
from qocba_lib.io.logs.episodes import find_roles
from qocba_lib.io.logs.files import long_cells, open_sheet
from qocba_lib.io.logs.frames import as_frame, from_columnar
from qocba_lib.io.logs.headers import Header, Wanted, find_header, heading_key
from qocba_lib.io.logs.names import to_labels
from qocba_lib.io.logs.order import arrange, with_spare_episodes
from qocba_lib.io.logs.suspicions import note_disorder, note_flags, note_late_rewards
from qocba_lib.io.logs.tables import Table, from_frame, from_sheet
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.labels import TERMINAL, found
from qocba_lib.model.inputs.layout import Layout
from qocba_lib.model.inputs.tables import altered

if TYPE_CHECKING:
    import pandas as pd

CHAINED = 0.8  # Rows form a path if this share of them begin where the row above ended.


def read_log(
    source: "str | os.PathLike[str] | IO[Any] | pd.DataFrame",
    *,
    columns: Mapping[str, object] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Data:
    """The `Data` of a table with a row for each step. The rows need not form one trajectory.

    Args:
        source: A table of pandas, polars or Arrow, or a CSV, TSV, xlsx or Parquet file. Its columns
            are `state`, `action`, `reward`, `next_state` and, optionally, `cost`, `terminated` and
            `truncated`. With a column `episode`, and each episode's rows in order, `next_state` is
            not needed. The reward is maximised.
        columns: Your headings, where they differ, as in {"reward": "Profit"}. None for an
            optional column leaves it out. A list makes one state or id, a tuple, of several
            columns. Three are used only if named here. "unit" says whose step it is, such as a
            customer's. "time" sorts the rows, and no step is made across a gap in it. "count"
            says how often each row was seen.
        encoding, decimal, sheet: Needed only if an error or a warning asks for them.

    States and actions may be numbers or names. They become `.state_labels` and `.action_labels`,
    sorted, with numbers by value and ordered categories in their order. A terminated step leads to
    one extra state, "(terminal)". The start is uniform, or that of the episodes' first states.
    `.steps` has the steps in order.
    Empty rows are skipped, and any other row that cannot be read is an error that gives its line.

    >>> import io
    >>> log = "State;Action;Reward;Next state\\nnew;run;9,5;worn\\nworn;mend;-2;new"
    >>> data = read_log(io.StringIO(log))
    >>> data.state_labels, data.action_labels, float(data.reward_means[0, 1, 1])
    (('new', 'worn'), ('mend', 'run'), 9.5)
    """
    wanted = Wanted(columns)
    if decimal is not None:
        checks.check_choice("decimal", decimal, [".", ","])
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the log"
    header, table, guessed = None, None, False
    try:
        if (frame := as_frame(source)) is None:
            frame = from_columnar(content := _content(source))
        if frame is not None:
            frame = _with_index(frame, wanted)
            header = find_header({0: list(frame.columns)}, wanted, lambda _: "the top")[1]
            table = from_frame(frame, header, decimal)
        else:
            with long_cells():
                opened = open_sheet(content, wanted, encoding, sheet)
                header, guessed = opened.header, opened.guessed_encoding
                table = from_sheet(opened, decimal)
        data = _count(table, header, wanted)
    except ValueError as error:
        raise ValueError(f"Cannot read {name}. {error}") from None
    finally:  # A doubt may be the explanation of an error.
        for doubt in (header.doubts if header else []) + (table.doubts if table else []):
            warnings.warn(doubt, stacklevel=2)
    labels = data.state_labels + data.action_labels if guessed else ()
    if unsure := [x for x in labels if not str(x).isascii()]:
        warnings.warn(
            f"{name} is not UTF-8, and was read as Western European Windows text (cp1252). If "
            f"{unsure[0]!r} looks wrong, pass the file's encoding, such as encoding='cp1251'.",
            stacklevel=2,
        )
    return data


def _content(source: Any) -> bytes:
    if isinstance(source, str | os.PathLike):
        return Path(source).expanduser().read_bytes()
    if not hasattr(source, "read"):
        raise TypeError(
            f"source must be a path, an open file, or a table of pandas, polars or Arrow, not "
            f"{type(source).__name__}."
        )
    content = source.read()
    return content.encode() if isinstance(content, str) else content


def _with_index(frame: "pd.DataFrame", wanted: Wanted) -> "pd.DataFrame":
    """A level of the index is a column too, if `columns` names it, or if it holds dates."""
    for name in frame.index.names:
        key = heading_key(name)
        if isinstance(name, str) and key not in map(heading_key, frame.columns):
            level = frame.index.get_level_values(name)
            if key in wanted.taken or level.dtype.kind == "M":
                frame = frame.assign(**{name: level})
    return frame


def _count(table: Table, header: Header, wanted: Wanted) -> Data:
    if header.loss is not None and np.sum(np.sign(np.nan_to_num(table.numbers["reward"]))) > 0:
        table.doubts.append(
            f"The column {header.loss!r} is taken as the reward, and so will be maximised. If it "
            "is to be minimised, negate it. If not, give it another heading."
        )
    table, order = arrange(table)
    roles, counts = find_roles(table, order, wanted.named), table.numbers.get("count")
    note_flags(table, order, roles)
    note_late_rewards(table, roles)
    steps = roles.steps if counts is None else counts > 0
    for name in table.numbers:
        table.check_numbers(name, steps)
    states, rows = to_labels(table, {"state": roles.live, "next_state": roles.steps & ~roles.ends})
    actions, (taken,) = to_labels(table, {"action": roles.steps})
    if TERMINAL in states:
        raise ValueError(
            f"The state name {TERMINAL!r} is reserved. Rename it, or use a column terminated."
        )
    rows[rows < 0] = end = len(states)
    origins = rows[0]
    targets = rows[1] if len(rows) > 1 else np.where(roles.ends, end, np.roll(origins, -1))
    if roles.ends.any():
        states = found((*states, TERMINAL), states.scale)
    checks.check_size(*(shape := (len(states), len(actions))))

    joined = roles.joined & steps & np.roll(steps, 1) & (counts is None)
    follows = joined & (origins == np.roll(targets, 1))
    chained = np.count_nonzero(follows) >= CHAINED * np.count_nonzero(joined)
    first = np.flatnonzero(roles.first & (chained or order.owner == "episode"))
    if len(first) and "time" in header.unsaid:
        note_disorder(table, order, roles, joined & (~follows if len(rows) > 1 else True))
    if len(first) and not chained and not table.doubts:
        table.doubts.append(
            f"At {table.where(int((joined & ~follows).argmax()))}, and in many other rows, the "
            "state is not the next_state of the row before it in its episode. If the rows are out "
            "of order, the start distribution is miscounted: name a time, or pass "
            "columns={'episode': None}."
        )
    start = np.bincount(origins[first], minlength=shape[0]) / len(first) if len(first) else None
    layout = Layout(shape, start, None, np.arange(shape[0]) == end, states, actions)

    kept = slice(None) if steps.all() else steps  # A slice copies nothing.
    numbers = {name: values[kept] for name, values in table.numbers.items()}
    moves = origins[kept], taken[kept], targets[kept]
    data = count_steps(layout, moves, numbers["reward"], numbers.get("cost"), numbers.get("count"))
    if counts is not None and order.units is None and order.times is None:
        return data
    history = History(
        states=moves[0],
        actions=moves[1],
        targets=moves[2],
        rewards=numbers["reward"],
        follows=follows[kept],
        costs=numbers.get("cost"),
        repeats=None if counts is None else numbers["count"].astype(np.int64),
        episodes=(roles.first.cumsum() - 1)[kept] if len(first) else None,
        units=None if order.units is None else order.units[kept],
        unit_labels=order.unit_labels,
        times=None if order.times is None else order.times[kept],
        first_states=origins[first] if len(first) else None,
        first_units=order.units[first] if len(first) and order.units is not None else None,
    )
    return altered(data, episodes=len(first), history=with_spare_episodes(history, table, order))
