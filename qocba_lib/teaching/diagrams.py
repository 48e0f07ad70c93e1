"""Pictures of a model itself."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Patch
from numpy.typing import ArrayLike

import qocba_lib as qo
from qocba_lib.teaching import style
from qocba_lib.teaching.sampling import CIRCLE

RADIUS = 0.16


def river(mdp: qo.MDP) -> Axes:
    """Right is drawn above the states and left below, with each move's chance and any reward."""
    ax = style.canvas(width=max(9, 1.4 * mdp.n_states), height=2.9)[1][0]
    for state in range(mdp.n_states):
        ax.add_patch(Circle((state, 0), RADIUS, fc="#EEF3F7", ec="k", zorder=3))
        ax.text(state, 0, str(state), ha="center", va="center", fontsize=13, zorder=4)
    for (state, action, target), chance in np.ndenumerate(mdp.transitions):
        if chance:
            _move(ax, state, action, target, f"{chance:g}")
    for (state, action), reward in np.ndenumerate(mdp.mean_rewards):
        if reward:
            colour, height = style.ACTION_COLOURS[action], 0.66 if action else -0.72
            box = {"fc": "w", "ec": colour, "boxstyle": "round"}
            text = f"{style.RIVER_ACTIONS[action]} pays {reward:g}"
            ax.text(state, height, text, ha="center", bbox=box)
    middle = (mdp.n_states - 1) / 2
    aside = 0.25 * (mdp.n_states < 4)  # On a short river, clear of the rewards.
    ax.text(middle - aside, 0.7, "swim right, against the current", ha="center", color=style.BLUE)
    ax.text(middle + aside, -0.62, "swim left, with the current", ha="center", color="#9A6A00")
    ax.set(xlim=(-0.5, mdp.n_states - 0.5), ylim=(-0.85, 0.85), aspect="equal")
    ax.axis("off")
    return ax


def _move(ax: Axes, state: int, action: int, target: int, text: str) -> None:
    side, step = 1 if action else -1, target - state
    if step == 0:
        ends = (state - 0.07, side * 0.14), (state + 0.07, side * 0.14)
        bend, height = -side * 3.2, 0.44
    elif action == 1 and step < 0:  # Swept back.
        ends, bend, height = ((state - RADIUS, 0), (target + RADIUS, 0)), 0.0, 0.07
    else:
        ends = (state + step * 0.12, side * 0.11), (target - step * 0.12, side * 0.11)
        bend, height = -0.35, 0.32
    arrow = FancyArrowPatch(
        *ends,
        connectionstyle=f"arc3,rad={bend}",
        arrowstyle="-|>",
        mutation_scale=12,
        shrinkA=0,
        shrinkB=0,
        lw=1.5,
        ls="-" if action else "--",
        color=style.ACTION_COLOURS[action],
    )
    ax.add_patch(arrow)
    ax.text((state + target) / 2, side * height, text, ha="center", va="center")


def value_plane(mdp: qo.MDP, actions: Sequence[str], title: str) -> Axes:
    """For two states, the vectors V with V ≥ μ + γPV at every pair, and V* at their corner."""
    ax, best = style.canvas(height=3.8)[1][0], qo.solve(mdp).v
    reach = max(float(np.abs(best).max()), 1.0)
    grid = np.stack(np.meshgrid(*(np.linspace(v - reach, v + reach, 300) for v in best)), axis=-1)
    x, y = grid[..., 0], grid[..., 1]
    entries: list[tuple[object, str]] = []
    least = np.full(x.shape, np.inf)
    for s, a in np.argwhere(mdp.playable):
        slack = grid[..., s] - mdp.mean_rewards[s, a] - mdp.discount * grid @ mdp.transitions[s, a]
        least, colour, dashes = np.minimum(least, slack), style.ACTION_COLOURS[a], ("-", "--")[s]
        ax.contour(x, y, slack, [0], colors=colour, linestyles=dashes)
        entries.append((ax.plot([], [], color=colour, ls=dashes)[0], f"state {s}, {actions[a]}"))
    ax.contourf(x, y, least, [0, np.inf], colors="#DDDDDD", zorder=0)
    entries.append((Patch(color="#DDDDDD"), "all four hold"))
    entries.append((ax.plot(*best, "ko")[0], "V*"))
    style.label(ax, "V(0)", "V(1)", title)
    style.legend(ax, entries)
    return ax


def cones(rows: Mapping[str, ArrayLike], xlabel: str, ylabel: str, title: str = "") -> Axes:
    """The largest of some linear functions on the plane: its contours, and where each one wins."""
    ax = style.canvas(width=7, height=4.2)[1][0]
    x, y = np.meshgrid(*[np.linspace(-1.5, 1.5, 300)] * 2)
    values = np.tensordot(np.array(list(rows.values())), [x, y], axes=1)
    fills = style.ACTION_COLOURS[: len(rows)]
    ax.contourf(
        x, y, values.argmax(axis=0), np.arange(len(rows) + 1) - 0.5, colors=fills, alpha=0.3
    )
    ax.clabel(ax.contour(x, y, values.max(axis=0), 7, colors="k", linewidths=0.8), fontsize=8)
    winner = values.argmax(axis=0)
    for k in np.unique(winner)[:-1] if len(rows) > 1 else []:
        gap = values[k] - np.delete(values, k, axis=0).max(axis=0)
        ax.contour(x, y, gap, [0], colors=style.RED, linewidths=2)
    (circle,) = ax.plot(*CIRCLE, ls=":", color=style.GREY)
    ax.set_aspect("equal")
    style.label(ax, xlabel, ylabel, title)
    entries: list[tuple[object, str]] = [
        (Patch(color=c, alpha=0.3), name) for c, name in zip(fills, rows, strict=True)
    ]
    entries.append((Line2D([], [], color=style.RED, lw=2), "a tie: the contours bend"))
    entries.append((Line2D([], [], color="k", lw=0.8), "contours"))
    style.legend(ax, [*entries, (circle, "directions: the unit circle")])
    return ax


def tree(mdp: qo.MDP, title: str = "") -> Axes:
    """Every course that an episode can take from the likeliest start. The model has no loops."""
    ax, rows = style.canvas(width=9, height=4.2)[1][0], itertools.count()
    colours = style.action_colours(mdp.n_actions)

    def node(x: float, y: float, name: object, shape: str, colour: str) -> None:
        box = {"boxstyle": shape, "fc": "w", "ec": colour, "lw": 1.5}
        ax.text(x, y, style.literal(style.short(name)), ha="center", va="center", bbox=box)

    def grow(s: int, x: int) -> float:
        """Draw a state and all that follows it. Returns its height."""
        heights = []
        for a in np.flatnonzero(mdp.playable[s]):
            chances = mdp.transitions[s, a]
            outcomes = [(chances[t], grow(int(t), x + 2)) for t in np.flatnonzero(chances)]
            heights.append(y := float(np.mean([end for _, end in outcomes])))
            for chance, end in outcomes:
                ax.plot([x + 1, x + 1.3, x + 2], [y, end, end], color=colours[a])
                ax.text(x + 1.45, end - 0.08, f"{chance:g}", ha="center", va="bottom", fontsize=9)
            node(x + 1, y, mdp.action_labels[a], "circle", colours[a])
        y = float(np.mean(heights)) if heights else next(rows)
        for end in heights:
            ax.plot([x, x + 1], [y, end], color=style.GREY, lw=1)
        node(x, y, mdp.state_labels[s], "round", "k")
        return y

    grow(int(mdp.start.argmax()), 0)
    ax.invert_yaxis()
    ax.set_title(style.literal(title), loc="left", fontsize=11)
    ax.set_axis_off()
    return ax
