"""A result as HTML for a notebook: the answer, then what is in doubt, then a short table.

A card has no colours of its own, so it suits any theme, and GitHub. All its text is escaped.
"""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from qocba_lib.model.checks import Floats, listing
from qocba_lib.model.layout import Layout

ROWS = 12


def card(
    answer: str, doubts: Iterable[str], columns: Mapping[str, Iterable[Any]], rows: int
) -> str:
    """Only the first `ROWS` entries of a column are read. `rows` is how many there are in all."""
    table = [_row("th", columns)]
    table += [_row("td", row) for _, *row in zip(range(ROWS), *columns.values(), strict=False)]
    parts = [f"<p><b>{_text(answer, 300)}</b></p>", *(f"<p>{_text(x, 400)}</p>" for x in doubts)]
    parts += [f"<table>{''.join(table)}</table>"] * bool(columns)
    parts += [f"<p><small>{ROWS} of {rows:,} rows.</small></p>"] * (rows > ROWS)
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def state_card(
    layout: Layout, answer: str, doubts: Iterable[str], columns: Mapping[str, Any]
) -> str:
    """A row for each state that is not terminal. A column is indexed by the state."""
    live = np.flatnonzero(~layout.terminal)
    shown = {name: [x[s] for s in live[:ROWS]] for name, x in columns.items()}
    labels = [layout.state_labels[s] for s in live[:ROWS]]
    return card(answer, doubts, {"state": labels} | shown, len(live))


def values_card(
    layout: Layout, policy: Floats, v: Floats, answer: str, q: Floats | None = None
) -> str:
    """Given the optimal `q`, it shows how close each decision is."""
    columns: dict[str, Any] = {"action": choices(layout, policy), "value": v}
    if q is not None:
        leads = np.where(layout.playable & (policy == 0), v[:, None] - q, np.inf).min(axis=1)
        columns["lead over the next best"] = [
            None if x == np.inf else x for x in leads[: _shown(layout)]
        ]
    return state_card(layout, answer, [], columns)


def by_action(layout: Layout, name: str, table: Any) -> dict[str, Any]:
    """The columns of an (S, A) table: one for each action, or their range if there are many."""
    end = _shown(layout)
    table, playable = table[:end], layout.playable[:end]
    cells = table.astype(object)
    cells[~playable] = None
    if layout.n_actions <= 6:
        return {f"{name}: {label}": cells[:, a] for a, label in enumerate(layout.action_labels)}
    rows = [table[s, used] if used.any() else [0] for s, used in enumerate(playable)]
    return {f"least {name}": [np.min(x) for x in rows], f"most {name}": [np.max(x) for x in rows]}


def choices(layout: Layout, policy: Floats) -> list[str]:
    """What a policy does in each state that a card shows, in words."""

    def words(row: Floats) -> str:
        used = sorted(np.flatnonzero(row >= min(0.005, row.max())), key=lambda a: -row[a])
        names = [f"{layout.action_labels[a]}" + f" ({row[a]:.0%})" * (len(used) > 1) for a in used]
        return listing(names, 3)

    return [words(row) for row in policy[: _shown(layout)]]


def _shown(layout: Layout) -> int:
    """The states that a card shows are all below this one."""
    return int(np.flatnonzero(~layout.terminal)[:ROWS][-1]) + 1


def noting(text: str, items: Sequence[object]) -> list[str]:
    """A sentence that lists the items, if there are any."""
    return [f"{text}: {listing(items)}."] * bool(len(items))


def _row(tag: str, cells: Iterable[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell, 60)}</{tag}>" for cell in cells) + "</tr>"


def _text(value: object, most: int) -> str:
    if isinstance(value, float):
        value = f"{value + 0:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value + 0:.4g}"
    text = "—" if value is None else str(value)
    return escape(text if len(text) <= most else text[: most - 1] + "…")
