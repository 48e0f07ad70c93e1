"""Plots of results. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from qocba_lib.teaching import style
from qocba_lib.teaching.diagnosis_plots import diagnosis as diagnosis
from qocba_lib.teaching.gain_plots import improvement as improvement
from qocba_lib.teaching.model_plots import model as model
from qocba_lib.teaching.policy_plots import policy as policy
from qocba_lib.teaching.run_plots import shares as shares
from qocba_lib.teaching.run_plots import stages as stages
from qocba_lib.teaching.verdict_plots import decisions as decisions
from qocba_lib.teaching.verdict_plots import gaps as gaps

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
    level_label: str = "",
    points: Collection[str] = (),
    ax: Axes | None = None,
) -> Axes:
    """Named lines over x, with bars of ±2 `se`. `log` names the log axes; `level` adds a rule.

    The names in `points` are measurements, drawn as marks on top of the other lines. Lines with
    bars are set a little apart sideways, so that no bar hides another.

    >>> curves([1, 2, 3], {"squares": [1, 4, 9]}, "n", "n²").get_xlabel()
    'n'
    """
    ax, alone, x = style.axes(ax), ax is None, np.asarray(x)
    entries, barred = [], [name for name in lines if se and name in se]
    apart = min(3.5, 12 / max(len(barred), 1))  # In points. More would misstate x.
    for i, (name, colour) in enumerate(zip(lines, style.colours(lines), strict=True)):
        y, few = np.asarray(lines[name]), len(x) <= 25
        marked = name in points if points else few
        marker = style.MARKERS[i % len(style.MARKERS)] if marked else ""
        dashes = "-" if few and len(lines) < 5 else ("-", "--", "-.", ":")[i % 4]
        look: dict[str, Any] = {"color": colour, "zorder": 2 + (name in points)}
        drawn = ax.plot(x, y, marker=marker, ms=4, ls="" if name in points else dashes, **look)
        entries.append((drawn[0], name))
        if se and name in se:
            bars = ax.errorbar(x, y, 2 * np.asarray(se[name]), ls="none", capsize=2, **look)
            shift = apart * (barred.index(name) - (len(barred) - 1) / 2)
            for artist in *drawn, *bars.get_children():
                artist.set_transform(style.nudged(ax, ax.transData, x=shift))
    ax.margins(x=0.08 if len(barred) > 2 else 0.05)  # Room for the lines that were set apart.
    if level is not None:
        rule = ax.axhline(level, color=style.GREY, lw=1, ls=":")
        entries += [(rule, level_label)] * bool(level_label)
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
    if len(entries) > 1:
        style.legend(ax, entries, outside=alone)
    return ax


MEASURES = {"pcs": "chance of the optimal policy", "regret": "future regret"}


def race(
    table: "pd.DataFrame", title: str = "", *, x: str = "n", y: str = "pcs", ax: Axes | None = None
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
    if x != "n" and len(mean) <= 8:
        ax.set_xticks(mean.index)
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


def rankings(table: "pd.DataFrame", *, by: str = "n", y: str = "pcs") -> Axes:
    """From a table of `compare`, a `ranking` for each value of the column `by`, side by side.

    >>> import qocba_lib as qo
    >>> explorers = {"random": qo.RandomExploration()}
    >>> table = qo.compare(qo.river_swim(3), explorers, [50, 100], replications=5, n_jobs=1)
    >>> [ax.get_title("left") for ax in rankings(table).figure.axes]
    ['50 steps', '100 steps']
    """
    names, values = table["explorer"].unique(), table[by].unique()
    figure, row = style.canvas(len(values), 2.5 + 2.3 * len(values), 1.2 + 0.28 * len(names))
    for ax, value in zip(row, values, strict=True):
        part = table[table[by] == value].set_index("explorer").reindex(names)
        ranking(part[y].to_dict(), part[f"{y}_se"].to_dict(), "", ax=ax)
        style.label(ax, "", "", f"{value:,} steps" if by == "n" else str(value))
        ax.tick_params(labelleft=ax is row[0])
        if y == "pcs":
            ax.set_xlim(-0.04, 1.04)
    figure.supxlabel(f"{MEASURES[y]}, ± two standard errors", fontsize=10)
    return row[0]
