"""Plots of results. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from qocba_lib.exploration.running import Exploration
from qocba_lib.inference.fit import Fit
from qocba_lib.model.checks import Floats, Ints
from qocba_lib.teaching import style

if TYPE_CHECKING:
    import pandas as pd


def curves(
    x: ArrayLike,
    lines: Mapping[str, ArrayLike],
    xlabel: str,
    ylabel: str,
    title: str = "",
    *,
    se: Mapping[str, ArrayLike] | None = None,
    log: str = "",
    level: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Named lines over x, with bars of ±2 `se`. `log` names the log axes; `level` adds a rule.

    >>> curves([1, 2, 3], {"squares": [1, 4, 9]}, "n", "n²").get_xlabel()
    'n'
    """
    ax, alone, x = style.axes(ax), ax is None, np.asarray(x)
    entries = []
    for i, (name, colour) in enumerate(zip(lines, style.colours(lines), strict=True)):
        y, few = np.asarray(lines[name]), len(x) <= 25
        marker = style.MARKERS[i % len(style.MARKERS)] if few else ""
        dashes = "-" if few and len(lines) < 5 else ("-", "--", "-.", ":")[i % 4]
        entries.append((ax.plot(x, y, color=colour, marker=marker, ms=4, ls=dashes)[0], name))
        if se and name in se:
            ax.errorbar(x, y, 2 * np.asarray(se[name]), color=colour, ls="none", capsize=3)
    if level is not None:
        ax.axhline(level, color=style.GREY, lw=1, ls=":")
    ax.set(xscale="log" if "x" in log else "linear", yscale="log" if "y" in log else "linear")
    for name, axis in ("x", ax.xaxis), ("y", ax.yaxis):
        if name in log:
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=[1, 2, 5] if high < 100 * low else [1]))
            axis.set_major_formatter("{x:,.10g}")
            axis.set_minor_formatter(NullFormatter())
    if "x" not in log and x.dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    style.label(ax, xlabel, ylabel, title)
    if len(lines) > 1:
        style.legend(ax, entries, outside=alone)
    return ax


def shares(
    table: Floats | Ints,
    ylabel: str = "share of steps",
    title: str = "",
    *,
    actions: Sequence[object] = style.RIVER_ACTIONS,
    marks: tuple[str, Floats] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each pair's share of the total of an (S, A) table, as bars. `marks` names other shares.

    >>> import qocba_lib as qo
    >>> len(shares(qo.allocate(qo.river_swim(5)).weights).patches)
    10
    """
    ax, (n_states, n_actions) = style.axes(ax), table.shape
    width = 0.8 / n_actions
    entries: list[tuple[object, object]] = []
    for a, name in zip(range(n_actions), actions, strict=True):
        x = np.arange(n_states) + (a - (n_actions - 1) / 2) * width
        colour = style.ACTION_COLOURS[a % len(style.ACTION_COLOURS)]
        entries.append((ax.bar(x, table[:, a] / table.sum(), width, color=colour), name))
        if marks:
            (dashes,) = ax.plot(x, marks[1][:, a], "k_", ms=12, mew=2)
    if marks:
        entries.append((dashes, marks[0]))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.margins(y=0.3)  # Room for the legend.
    style.label(ax, "state", ylabel, title)
    style.legend(ax, entries, outside=False)
    return ax


def gaps(fit: Fit, true_q: Floats, title: str = "", *, ax: Axes | None = None) -> Axes:
    """On a river, the 95% interval of Q(s, right) − Q(s, left) in each state, and the truth.

    >>> import qocba_lib as qo
    >>> river = qo.river_swim(3)
    >>> fit = qo.infer(qo.simulate(river, [0.2, 0.8], 1_000, seed=0), river.discount)
    >>> gaps(fit, qo.solve(river).q).get_xlabel()
    'state'
    """
    ax, truth = style.axes(ax), true_q[:, 1] - true_q[:, 0]
    estimates = [fit.gap(s, 1, 0) for s in range(len(truth))]
    ends = np.array([(gap.value, *gap.interval()) for gap in estimates])
    shown = np.concatenate([ends[np.isfinite(ends)], truth, [0]])
    bottom, top = shown.min() - 0.1 * np.ptp(shown), shown.max() + 0.1 * np.ptp(shown)

    entries = {}
    for s, (value, low, high) in enumerate(ends):
        name, colour, marker = "settled", style.BLUE, "o"
        if low <= 0 <= high:
            name, colour, marker = "could be either", style.RED, "s"
        if np.isinf(high):
            name, colour, marker = "unbounded", style.GREY, "D"
        ax.plot([s, s], [max(low, bottom), min(high, top)], color=colour, lw=2)
        entries[name] = ax.plot(s, value, marker, color=colour)[0]
    entries["truth"] = ax.plot(np.arange(len(truth)) + 0.12, truth, "kx")[0]
    ax.axhline(0, color=style.GREY, lw=1, ls=":")
    ax.set(ylim=(bottom, top), xticks=range(len(truth)))
    style.label(ax, "state", "gap: Q(right) − Q(left)", title)
    style.legend(ax, [(entries[name], name) for name in sorted(entries)], outside=False)
    return ax


def decisions(fit: Fit, title: str = "", *, most: int = 15, ax: Axes | None = None) -> Axes:
    """The 95% interval of each chosen action's lead over each rival, for the `most` closest.

    States in which no action was ever taken are left out.

    >>> import qocba_lib as qo
    >>> fit = qo.infer(qo.simulate(qo.river_swim(3), [0.2, 0.8], 10_000, seed=0), 0.95)
    >>> [label.get_text() for label in decisions(fit).get_yticklabels()]
    ['0: 1 over 0', '1: 1 over 0', '2: 1 over 0']
    """
    states, actions = fit.data.state_labels, fit.data.action_labels
    leads = fit.v.value[:, None] - fit.q.value
    visited = fit.data.visits.any(axis=1, keepdims=True)
    rivals = np.argwhere(fit.model.playable & visited & (fit.policy == 0)).tolist()
    rivals = sorted(sorted(rivals, key=lambda x: (not fit.plausible[*x], leads[*x]))[:most])
    ax = style.canvas(width=8, height=1.1 + 0.3 * len(rivals))[1][0] if ax is None else ax

    found = [fit.gap(states[s], actions[fit.actions[s]], actions[a]) for s, a in rivals]
    ends = np.array([gap.interval() for gap in found]).reshape(-1, 2)
    shown = np.concatenate([ends[np.isfinite(ends)], [gap.value for gap in found], [0]])
    limits = shown.min() - 0.05 * (np.ptp(shown) or 1), shown.max() + 0.05 * (np.ptp(shown) or 1)
    entries = {}
    for row, (pair, gap) in enumerate(zip(rivals, found, strict=True)):
        name, colour, marker = "rival ruled out", style.BLUE, "o"
        if fit.plausible[*pair]:
            name, colour, marker = "rival may be better", style.RED, "s"
        ax.plot(np.clip(ends[row], *limits), [row, row], color=colour, lw=2)
        entries[name] = ax.plot(gap.value, row, marker, color=colour)[0]
    names = [f"{states[s]}: {actions[fit.actions[s]]} over {actions[a]}" for s, a in rivals]
    ax.set_yticks(range(len(names)), [style.literal(name) for name in names])
    ax.set(xlim=limits, ylim=(len(names) - 0.5, -0.6))
    ax.axvline(0, color=style.GREY, lw=1, ls=":")
    style.label(ax, "lead of the chosen action", "", title)
    if entries:
        style.legend(ax, [(entries[name], name) for name in sorted(entries)])
    return ax


def stages(run: Exploration, title: str = "", *, ax: Axes | None = None) -> Axes:
    """On a river, the chance of swimming right in each state, stage by stage.

    >>> import qocba_lib as qo
    >>> stages(qo.explore(qo.river_swim(3), qo.QOCBA(4), 400, seed=0)).get_xlabel()
    'stage'
    """
    ax = style.axes(ax)
    right = np.array([stage.policy[:, 1] for stage in run.stages]).T
    image = ax.imshow(right, cmap="cividis_r", vmin=0, vmax=1, origin="lower", aspect="auto")
    for (state, k), p in np.ndenumerate(right):
        ax.text(k, state, f"{p:.2f}", ha="center", va="center", color="w" if p > 0.5 else "k")
    ax.set_xticks(range(right.shape[1]), [str(k + 1) for k in range(right.shape[1])])
    ax.figure.colorbar(image, ax=ax, label="chance of swimming right")
    style.label(ax, "stage", "state", title)
    return ax


MEASURES = {"pcs": "chance of the optimal policy", "regret": "future regret"}


def race(
    table: "pd.DataFrame",
    title: str = "",
    *,
    x: str = "n",
    y: str = "pcs",
    ax: Axes | None = None,
) -> Axes:
    """From a table of `compare`, each explorer's "pcs" or "regret" against the column `x`.

    >>> import qocba_lib as qo
    >>> explorers = {"random": qo.RandomExploration()}
    >>> table = qo.compare(qo.river_swim(3), explorers, [50, 100], replications=5, n_jobs=1)
    >>> race(table, y="regret").get_ylabel()
    'future regret'
    """
    names = table["explorer"].unique()
    mean, se = (table.pivot(index=x, columns="explorer", values=c) for c in (y, f"{y}_se"))
    ax = curves(
        mean.index,
        {name: mean[name] for name in names},
        "steps n" if x == "n" else x,
        MEASURES[y],
        title,
        se={name: se[name] for name in names},
        log="x" if x == "n" and mean.index.max() >= 10 * mean.index.min() else "",
        ax=ax,
    )
    if y == "pcs":
        ax.set_ylim(-0.02, 1.03)
    else:  # Linear near 0, which a regret can be.
        ax.set_yscale("symlog", linthresh=0.1)
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_formatter("{x:g}")
    return ax


def races(table: "pd.DataFrame", title: str = "", *, x: str = "n") -> Axes:
    """`race` for both measures, side by side.

    >>> import qocba_lib as qo
    >>> explorers = {"random": qo.RandomExploration()}
    >>> table = qo.compare(qo.river_swim(3), explorers, [50, 100], replications=5, n_jobs=1)
    >>> len(races(table).figure.axes)
    2
    """
    left, right = style.canvas(2, width=9.5, height=3.5)[1]
    for ax, y in (left, "pcs"), (right, "regret"):
        race(table, title if ax is left else "", x=x, y=y, ax=ax)
    if key := left.get_legend():
        key.remove()
    if key := right.get_legend():
        key.set_loc("upper left")
        key.set_bbox_to_anchor((1, 1))
    return left


def ranking(
    values: Mapping[str, float], se: Mapping[str, float], xlabel: str, *, ax: Axes | None = None
) -> Axes:
    """A row for each name, with its value and a bar of ±2 `se`.

    >>> ranking({"a": 0.9, "b": 0.7}, {"a": 0.01, "b": 0.02}, "PCS").get_xlabel()
    'PCS'
    """
    ax = style.canvas(height=0.9 + 0.28 * len(values))[1][0] if ax is None else ax
    for row, (name, value) in enumerate(values.items()):
        colour = style.METHOD_COLOURS.get(str(name).split(",")[0], style.GREY)
        ax.errorbar(value, row, xerr=2 * se[name], color=colour, marker="o", capsize=3)
    ax.set_yticks(range(len(values)), [style.literal(name) for name, _ in values.items()])
    ax.set_ylim(len(values) - 0.5, -0.5)
    ax.grid(axis="y", color="#EEEEEE")
    style.label(ax, xlabel, "")
    return ax
