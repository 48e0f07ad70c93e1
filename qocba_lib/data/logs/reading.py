"""A log of transitions, as `Data`."""

import os
import warnings
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from qocba_lib.data.counts import Data
from qocba_lib.data.labels import TERMINAL, Labels, label_order
from qocba_lib.data.logs.files import open_sheet
from qocba_lib.data.logs.headers import Wanted
from qocba_lib.data.logs.tables import Table, from_frame, from_sheet
from qocba_lib.data.logs.values import to_flags, to_labels
from qocba_lib.data.steps import count_steps
from qocba_lib.model import checks
from qocba_lib.model.checks import Ints
from qocba_lib.model.layout import Layout

if TYPE_CHECKING:
    import pandas as pd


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
        source: A DataFrame, or a CSV, TSV or xlsx file. Its columns are `state`, `action`,
            `reward`, `next_state` and, optionally, `cost` and `terminated`.
        columns: Your headings, where they differ, as in {"reward": "Profit"}. None for an
            optional column leaves it out.
        encoding, decimal, sheet: Needed only if an error or a warning asks for them.

    States and actions may be numbers or names. They become `.state_labels` and `.action_labels`,
    sorted, with numbers by value. A terminated step leads to one extra state, "(terminal)".
    Empty rows are skipped, and any other row that cannot be read is an error that gives its line.

    >>> import io
    >>> log = "State;Action;Reward;Next state\\nnew;run;9,5;worn\\nworn;mend;-2;new"
    >>> data = read_log(io.StringIO(log))
    >>> data.state_labels, data.action_labels, float(data.reward_means[0, 1, 1])
    (('new', 'worn'), ('mend', 'run'), 9.5)
    """
    import pandas as pd  # Slow to import, so it waits until here.

    wanted = Wanted(columns)
    if decimal is not None:
        checks.check_choice("decimal", decimal, [".", ","])
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the log"
    try:
        if isinstance(source, pd.DataFrame):
            return _count(from_frame(source, wanted, decimal))
        found = open_sheet(_content(source), wanted, encoding, sheet)
        data = _count(from_sheet(found, decimal))
    except ValueError as error:
        raise ValueError(f"Cannot read {name}. {error}") from None
    unsure = [x for x in data.state_labels + data.action_labels if not str(x).isascii()]
    if found.guessed_encoding and unsure:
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
            f"source must be a path, an open file or a DataFrame, not {type(source).__name__}."
        )
    content = source.read()
    return content.encode() if isinstance(content, str) else content


def _count(table: Table) -> Data:
    coded, ends = table.coded, np.zeros(len(table.numbers["reward"]), dtype=bool)
    if "terminated" in coded:
        ends = to_flags(coded["terminated"], table.where)

    def labelled(*names: str) -> tuple[Labels, list[Ints]]:
        found, rows = to_labels(
            {name: coded[name] for name in names}, table.decimal, table.where, {"next_state": ~ends}
        )
        order = sorted(range(len(found)), key=lambda i: label_order(found[i]))
        ranks = np.append(np.argsort(order), len(found))  # Index −1 goes to the terminal state.
        return tuple(found[i] for i in order), [ranks[row] for row in rows]

    states, (origins, targets) = labelled("state", "next_state")
    actions, (taken,) = labelled("action")
    if TERMINAL in states:
        raise ValueError(
            f"The state name {TERMINAL!r} is reserved. Rename it, or use a column terminated."
        )
    extra: tuple[Hashable, ...] = (TERMINAL,) * bool(ends.any())
    shape = len(states + extra), len(actions)
    checks.check_size(*shape)
    layout = Layout(shape, None, None, np.arange(shape[0]) == len(states))
    data = count_steps(
        layout, (origins, taken, targets), table.numbers["reward"], table.numbers.get("cost")
    )
    return checks.altered(data, state_labels=states + extra, action_labels=actions)
