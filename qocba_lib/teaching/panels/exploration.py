"""The widgets of chapters 7 to 11."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from qocba_lib.exploration.allocation import allocate
from qocba_lib.exploration.explorer import Explorer
from qocba_lib.exploration.qocba import QOCBA
from qocba_lib.exploration.robust import RobustQOCBA
from qocba_lib.exploration.running import Exploration, explore
from qocba_lib.inference.inferring import infer
from qocba_lib.inference.plug_in import UnvisitedWarning
from qocba_lib.model.chains import stationary
from qocba_lib.model.checks import Floats, Ints
from qocba_lib.model.examples import river_swim
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import solve
from qocba_lib.teaching import plots, style
from qocba_lib.teaching.widgets import Panel, slider

CHANCES = [0.01, *(k / 20 for k in range(1, 20)), 0.99]


def draw_shares(options: MDP, pcs: Callable[[Floats], float], **parts: float) -> Figure:
    """Shares in proportion to `parts`, beside the best ones. `pcs(w)` scores an allocation."""
    means, variances = options.mean_rewards[0], options.reward_variances[0]
    yours = np.array(list(parts.values())) / sum(parts.values())
    best, x = int(means.argmax()), np.arange(len(means))
    figure, (shares, rates) = style.canvas(2, width=9)
    entries = []
    for name, w, offset, colour in (
        ("yours", yours, -0.2, style.ORANGE),
        ("best rate", allocate(options).weights[0], 0.2, style.GREEN),
    ):
        h = (means[best] - means) ** 2 / (variances[best] / w[best] + variances / w)
        entries.append((shares.bar(x + offset, w, 0.4, color=colour), f"{name}: PCS {pcs(w):.4f}"))
        rates.bar_label(
            rates.bar(x[x != best] + offset, h[x != best], 0.4, color=colour), fmt="%.3f"
        )
    shares.set(xticks=x, ylim=(0, 1))
    rates.set_xticks(x[x != best])
    rates.margins(y=0.12)
    style.label(shares, "option", "share of samples")
    style.label(rates, "rival option", "relative discrepancy h", "The lowest bar sets the rate")
    style.legend(shares, entries, outside=False)
    return figure


def shares(options: MDP, pcs: Callable[[Floats], float]) -> Panel:
    """Chapter 7's widget."""
    sliders = {
        f"part_{a}": slider(f"option {a}", range(1, 61), 25) for a in range(options.n_actions)
    }
    return Panel(partial(draw_shares, options, pcs), **sliders)


def draw_admissible(first: float, second: float) -> Figure:
    """The two-state river's policies, by their chances of right, and their frequencies."""
    river, ticks = river_swim(2), np.linspace(1e-6, 1, 6)

    def frequencies(p: float, q: float) -> Floats:
        return stationary(river, [[1 - p, p], [1 - q, q]])[1]

    figure, (square, triangle) = style.canvas(2, width=8, height=3.7)
    square.fill([0, 1, 1, 0], [0, 0, 1, 1], color="#E4EEF5")
    triangle.fill(*np.transpose([[0, 0], frequencies(1, 0), frequencies(1, 1)]), color="#E4EEF5")
    for tick in ticks:
        for ends, colour, dashes in (
            (np.array([[tick, 0], [tick, 1]]), style.BLUE, "-"),
            (np.array([[ticks[0], tick], [1, tick]]), style.ORANGE, "--"),
        ):
            square.plot(*ends.T, color=colour, lw=1, ls=dashes)
            triangle.plot(
                *np.transpose([frequencies(*end) for end in ends]), c=colour, lw=1, ls=dashes
            )
    w = frequencies(first, second)
    square.plot(first, second, "ko", ms=8)
    triangle.plot(*w, "ko", ms=8)
    triangle.set(xlim=(-0.01, 0.32), ylim=(-0.01, 0.32))
    style.label(square, "chance of right in state 0", "chance of right in state 1", "Policies")
    style.label(triangle, "w(1, left)", "w(1, right)", f"Frequencies: {w.sum():.1%} in state 1")
    return figure


def admissible() -> Panel:
    """Chapter 8's widget."""
    return Panel(
        draw_admissible,
        first=slider("right in state 0", CHANCES, 0.5),
        second=slider("right in state 1", CHANCES, 0.5),
    )


def _steps_and_gaps(river: MDP, run: Exploration, visits: Ints, title: str) -> Figure:
    """Where some steps went, against the best allocation, and what all of the run's settled."""
    with warnings.catch_warnings(action="ignore", category=UnvisitedWarning):
        fit = infer(run.data, river.discount)
    figure, (where, what) = style.canvas(2, width=9)
    plots.shares(visits, title=title, marks=("best", allocate(river).weights), ax=where)
    title = f"95% intervals after {run.data.n:,} steps"
    plots.gaps(fit, solve(river).q, title, ax=what)
    return figure


def draw_stage(river: MDP, number: int, seed: int = 0, steps: int = 300) -> Figure:
    """One stage of Q-OCBA. A shorter run with the same seed is the start of a longer one."""
    run = explore(river, QOCBA(number), number * steps, seed=seed, first_state=2)
    return _steps_and_gaps(river, run, run.stages[-1].visits, f"The steps of stage {number}")


def stage(river: MDP) -> Panel:
    """Chapter 9's widget."""
    return Panel(
        partial(draw_stage, river),
        number=slider("stage", range(1, 11), 1),
        seed=slider("seed", range(10), 0),
    )


def draw_rival(river: MDP, explorers: Mapping[str, Explorer], name: str, seed: int) -> Figure:
    """One run of 2,000 steps by one of the explorers."""
    run = explore(river, explorers[name], 2_000, seed=seed, first_state=2)
    return _steps_and_gaps(river, run, run.data.visits, name)


def rival(river: MDP, explorers: Mapping[str, Explorer]) -> Panel:
    """Chapter 10's widget."""
    return Panel(
        partial(draw_rival, river, explorers),
        name=slider("explorer", list(explorers), next(iter(explorers))),
        seed=slider("seed", range(10), 0),
    )


def draw_long_river(states: int, seed: int, n: int = 5_000) -> Figure:
    """The visits to each state in one run of Q-OCBA, and in one of our repair."""
    river = river_swim(states, 2)
    figure, (ax,) = style.canvas(width=9)
    lines = {}
    for name, explorer in ("Q-OCBA", QOCBA()), ("robust", RobustQOCBA()):
        run = explore(river, explorer, n, seed=seed, first_state=2)
        lines[name] = run.data.visits.sum(axis=1)
    plots.curves(np.arange(states), lines, "state", "visits", f"{n:,} steps, seed {seed}", ax=ax)
    ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(-0.2, n)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    return figure


def long_river() -> Panel:
    """Chapter 11's widget."""
    return Panel(
        draw_long_river,
        states=slider("states", [5, 10, 15, 20, 25], 25),
        seed=slider("seed", range(30), 0),
    )
