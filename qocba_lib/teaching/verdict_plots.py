"""Pictures of gaps and their verdicts. `plots` exports them.

A thick bar is the fit's 95% interval. A thin line runs from the estimate to the lower bound that
the verdict's test puts on the gap, so a rival is ruled out when that line stops short of 0. Its tip
is a red dot if it reaches 0, since it often does so by too little to see.
"""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qocba_lib.inference.fit import Fit
from qocba_lib.inference.influence import gap_coefficients
from qocba_lib.model.inputs import checks
from qocba_lib.numerics.arrays import Floats, Ints, Mask
from qocba_lib.teaching import style
from qocba_lib.teaching.geometry import action_names

THIN = "worst case"


def gaps(
    fit: Fit, true_q: Floats | None = None, title: str = "", *, ax: Axes | None = None
) -> Axes:
    """One gap in each state that has a choice: its interval, its verdict and, if given, its truth.

    With two actions it is the second's Q-value minus the first's. With more it is the chosen
    action's minus its closest rival's, among the rivals that may be better if there are any.

    >>> import qocba_lib as qo
    >>> river = qo.river_swim(3)
    >>> fit = qo.infer(qo.simulate(river, [0.2, 0.8], 1_000, seed=0), river.discount)
    >>> gaps(fit, qo.solve(river).q).get_xlabel()
    'state'
    """
    ax, rivals = style.axes(ax), fit.model.playable & (fit.policy < 1)
    rivals[np.arange(len(rivals)), fit.actions] = False
    states = np.flatnonzero(rivals.any(axis=1))
    standing = rivals & fit.plausible
    rivals = np.where(standing.any(axis=1, keepdims=True), standing, rivals)
    chosen = fit.actions[states]
    rival = np.where(rivals, fit.q.value, -np.inf).argmax(axis=1)[states]
    flipped = (chosen == 0) & (fit.data.n_actions == 2)
    first, second = np.where(flipped, [rival, chosen], [chosen, rival])
    values, ends = _intervals(fit, states, first, second)
    pairs = np.c_[states, rival]
    bounds = fit.gap_bounds(pairs)
    least, truth = np.where(flipped, -bounds, bounds), np.empty(0)
    if true_q is not None:
        table = fit.data.as_table("true_q", true_q, finite=False)
        checks.check_shape("true_q", table, fit.policy.shape)
        truth = table[states, first] - table[states, second]
    bottom, top = _limits(0.1, least, values, ends, truth)

    entries: dict[str, object] = {}
    for i, s in enumerate(states):
        name, colour, marker = _look(fit, pairs[i], "settled", "unsettled")
        ax.plot([s, s], ends[i].clip(bottom, top), color=colour, lw=3, solid_capstyle="butt")
        entries[name] = ax.plot(s, values[i], marker, color=colour, ms=7)[0]
    if len(truth):
        entries["truth"] = ax.plot(states + 0.14, truth, "kx")[0]
    if not np.isnan(least).all():
        entries[THIN] = ax.vlines(states - 0.12, values, least.clip(bottom, top), "k", lw=0.8)
        _tips(ax, states - 0.12, least, bounds <= 0)
    ax.axhline(0, color=style.GREY, lw=1, ls=":")
    ax.set_ylim(bottom, top + 0.12 * (top - bottom))  # Room for the legend.
    style.name_ticks(ax.xaxis, fit.data.state_labels)
    names = [style.short(name) for name in action_names(fit.data)]
    two = len(names) == 2
    ylabel = f"gap: Q({names[1]}) − Q({names[0]})" if two else "gap to the closest rival"
    style.label(ax, "state", ylabel, title)
    if entries:
        style.legend_along_the_top(ax, [(entries[name], name) for name in sorted(entries)])
    return ax


def decisions(fit: Fit, title: str = "", *, most: int = 15, ax: Axes | None = None) -> Axes:
    """Each chosen action's gap to each rival, and its verdict, for the `most` closest.

    States in which no action was ever taken are left out.

    >>> import qocba_lib as qo
    >>> fit = qo.infer(qo.simulate(qo.river_swim(3), [0.2, 0.8], 10_000, seed=0), 0.95)
    >>> [label.get_text() for label in decisions(fit).get_yticklabels()]
    ['0: 1 over 0', '1: 1 over 0', '2: 1 over 0']
    """
    states, actions = ([style.short(x, 18) for x in axis.labels] for axis in fit.data.axes[:2])
    margins = fit.v.value[:, None] - fit.q.value
    visited = fit.data.visits.any(axis=1, keepdims=True)
    rivals = np.argwhere(fit.model.playable & visited & (fit.policy == 0)).tolist()
    rivals = sorted(sorted(rivals, key=lambda x: (not fit.plausible[*x], margins[*x]))[:most])
    ax = style.canvas(width=8, height=1.1 + 0.3 * len(rivals))[1][0] if ax is None else ax

    pairs, rows = np.array(rivals, dtype=int).reshape(-1, 2), np.arange(len(rivals))
    values, ends = _intervals(fit, pairs[:, 0], fit.actions[pairs[:, 0]], pairs[:, 1])
    least = fit.gap_bounds(pairs)
    limits = _limits(0.05, least, values, ends)
    entries: dict[str, object] = {}
    for row in rows:
        name, colour, marker = _look(fit, pairs[row], "rival ruled out", "rival may be better")
        ax.plot(ends[row].clip(*limits), [row, row], color=colour, lw=3, solid_capstyle="butt")
        entries[name] = ax.plot(values[row], row, marker, color=colour, ms=7)[0]
    if not np.isnan(least).all():
        entries[THIN] = ax.hlines(rows + 0.25, least.clip(*limits), values, "k", lw=0.8)
        _tips(ax, least, rows + 0.25, least <= 0)
    names = [f"{states[s]}: {actions[fit.actions[s]]} over {actions[a]}" for s, a in rivals]
    ax.set_yticks(rows, [style.literal(name) for name in names])
    ax.set(xlim=limits, ylim=(max(len(names), 1) - 0.5, -0.6))
    ax.axvline(0, color=style.GREY, lw=1, ls=":")
    style.label(ax, "gap: Q(chosen action) − Q(rival)", "", title)
    if entries:
        style.legend(ax, [(entries[name], name) for name in sorted(entries)])
    return ax


def _intervals(fit: Fit, states: Ints, first: Ints, second: Ints) -> tuple[Floats, Floats]:
    """Q(s, first) − Q(s, second), by position: the estimates, (k,), and their ends, (k, 2)."""
    found = fit.combination(q=gap_coefficients(fit.policy.shape, states, first, second))
    return found.value, np.transpose(found.interval())


def _look(fit: Fit, rival: Ints, clear: str, open_: str) -> tuple[str, str, str]:
    """A name, a colour and a marker."""
    if not fit.optimal:
        return "a given policy: no verdict", style.GREY, "D"
    if fit.model.discount == 1:
        return "discount 1: no verdict", style.GREY, "D"
    return (open_, style.RED, "s") if fit.plausible[*rival] else (clear, style.BLUE, "o")


def _tips(ax: Axes, x: ArrayLike, y: ArrayLike, reaches_zero: Mask) -> None:
    ax.scatter(np.asarray(x)[reaches_zero], np.asarray(y)[reaches_zero], 14, style.RED, zorder=3)


def _limits(margin: float, least: Floats, *numbers: Floats) -> tuple[float, float]:
    """A thin line that would crush the rest of the picture runs off its edge."""
    shown = np.concatenate([*(x[np.isfinite(x)] for x in numbers), [0]])
    shown = np.r_[shown, least[np.abs(least) <= np.ptp(shown)]]
    room = margin * (np.ptp(shown) or 1)
    return shown.min() - room, shown.max() + room
