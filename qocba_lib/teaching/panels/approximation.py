"""The widgets of chapters 12 and 13."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import qocba_lib as qo
from qocba_lib.inference.estimates import Estimate
from qocba_lib.inference.infer import infer_quietly
from qocba_lib.model.inputs.layout import uniform_policy
from qocba_lib.numerics.arrays import Floats
from qocba_lib.teaching import style
from qocba_lib.teaching.widgets import Panel, slider


def draw_anchors(river: qo.MDP, spacing: int, n: int) -> Figure:
    """Intervals from one swim with evenly spaced anchors, against V^M and V*."""
    scheme = qo.Interpolation(range(0, river.n_states, spacing))
    data = qo.simulate(river, [0.15, 0.85], n, seed=0, first_state=2)
    fit = infer_quietly(data, river.discount, approximation=scheme)
    limit, truth = qo.solve(river, approximation=scheme).v, qo.solve(river).v

    figure, (values, errors) = style.canvas(2, width=9, height=3.5)
    low, high = np.clip(fit.v.interval(), -1e3, 1e3)
    for ax, zero in (values, 0 * truth), (errors, truth):
        band = ax.fill_between(np.arange(len(truth)), low - zero, high - zero, color="#BFDFF3")
        (line,) = ax.plot(limit - zero, "o-", color=style.BLUE, markevery=spacing, ms=4)
        (dashes,) = ax.plot(truth - zero, "k--")
    values.set_ylim(0, 1.3 * limit.max())
    reach = max(8, 1.4 * np.abs(limit - truth).max())
    errors.set_ylim(-0.5 * reach, reach)
    style.label(values, "state", "value", f"{len(scheme.anchors)} anchors, {n:,} steps")
    style.label(errors, "state", "value minus V*", "The same, with the truth at 0")
    names = [(band, "95% intervals"), (line, "Vᴹ, with dots at the anchors"), (dashes, "V*")]
    style.legend(values, names, outside=False)
    return figure


def anchors(river: qo.MDP) -> Panel:
    """Chapter 12's widget."""
    last = river.n_states - 1
    return Panel(
        partial(draw_anchors, river),
        spacing=slider("spacing", [k for k in range(1, last // 2 + 1) if last % k == 0], 1),
        n=slider("steps n", [30_000, 100_000, 1_000_000, 5_000_000], 100_000),
    )


def draw_features(
    mdp: qo.MDP, kernel: Callable[[float], qo.Kernel], power: float, n: int
) -> Figure:
    """What the second action gains over the first in each state, by a table and by a kernel."""
    data, q = qo.simulate(mdp, uniform_policy(mdp), n, seed=0), qo.solve(mdp).q
    gains = np.zeros((mdp.n_states, *q.shape))
    gains[:, :, 1], gains[:, :, 0] = np.eye(mdp.n_states), -np.eye(mdp.n_states)

    figure, (left, right) = style.canvas(2, width=9.5)
    right.sharey(left)
    for ax, scheme, title in (
        (left, None, f"A table, {n:,} steps"),
        (right, kernel(power), f"Features, with dose to the power {power:g}"),
    ):
        found = qo.infer(data, mdp.discount, approximation=scheme).combination(q=gains)
        entries = _against_truth(ax, found, q[:, 1] - q[:, 0])
        style.label(ax, "state", "Q(s, 1) − Q(s, 0)", title)
    style.legend(right, entries)
    return figure


def _against_truth(ax: Axes, found: Estimate[Floats], truth: Floats) -> list[tuple[object, str]]:
    low, high = found.interval()
    x, hit = np.arange(len(truth)), (low <= truth) & (truth <= high)
    entries: list[tuple[object, str]] = [(ax.plot(x + 0.12, truth, "kx")[0], "truth")]
    for name, which, colour, marker in (
        ("95% interval", hit, style.BLUE, "o"),
        ("one that misses", ~hit, style.RED, "s"),
    ):
        ax.vlines(x[which], low[which], high[which], color=colour, lw=2)
        entries.append((ax.plot(x[which], found.value[which], marker, c=colour, ms=4)[0], name))
    ax.axhline(0, color=style.GREY, lw=1, ls=":")
    return entries


def features(mdp: qo.MDP, kernel: Callable[[float], qo.Kernel]) -> Panel:
    """Chapter 13's widget. `kernel(power)` makes the features."""
    return Panel(
        partial(draw_features, mdp, kernel),
        power=slider("power of the dose", [1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4], 2),
        n=slider("steps n", [1_000, 3_000, 10_000, 100_000, 1_000_000], 3_000),
    )
