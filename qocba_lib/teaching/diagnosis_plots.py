"""The picture of what `diagnose` found. `plots` exports it."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes

from qocba_lib.inference.diagnosis.checks import Finding
from qocba_lib.inference.diagnosis.diagnose import Diagnosis
from qocba_lib.model.inputs import checks
from qocba_lib.teaching import style

MOST_NAMED = 8


def diagnosis(found: Diagnosis, title: str = "") -> Axes:
    """A panel for each check, with the mean Bellman residual of each group of steps.

    Each check shows the split that told it most. A grey bar is ±2 standard errors for independent
    steps, so chance alone puts some marks beyond their bars. The heading gives the verdict.

    >>> import qocba_lib as qo, pandas as pd
    >>> rewards = np.random.default_rng(0).normal(np.linspace(0, 1, 1_000))  # They rise.
    >>> log = pd.DataFrame({"state": 0, "action": 0, "reward": rewards, "next_state": 0})
    >>> ax = diagnosis(qo.diagnose(qo.infer(qo.read_log(log), 0.9)))
    >>> [panel.get_title("left") for panel in ax.figure.axes[1:]]
    ['Drift: found (p < 0.001)', 'Units: not checked']
    """
    checks.check_type("found", found, Diagnosis)
    figure, row = style.canvas(len(found.findings), width=9.5, height=3.3)
    draw_findings(found, row)
    if title:
        figure.suptitle(style.literal(title), x=0.01, ha="left")
    return row[0]


def draw_findings(found: Diagnosis, row: Sequence[Axes]) -> None:
    ylabel = "mean residual, in\nstandard deviations"
    for ax, (name, finding) in zip(row, found.findings.items(), strict=True):
        p, flagged = finding.p_value, name in found.flags
        odds = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
        verdict = "not checked" if np.isnan(p) else f"{'found' if flagged else 'no flag'} ({odds})"
        about = fill(style.short(finding.about, 130), 34)
        if finding.levels:
            _groups(ax, finding, style.RED if flagged else style.BLUE)
            style.label(ax, about, ylabel, f"{name.capitalize()}: {verdict}")
            ylabel = ""
        else:
            ax.set_axis_off()
            ax.text(0, 0.9, style.literal(about), va="top", color=style.GREY)
            style.label(ax, "", "", f"{name.capitalize()}: {verdict}")


def _groups(ax: Axes, finding: Finding, colour: str) -> None:
    """Few groups are named. Many are sorted, by how many standard errors they are from 0."""
    count, chance = len(finding.levels), 2 / np.sqrt(finding.steps)
    named, places = count <= MOST_NAMED, np.arange(count)
    order = places if named else np.argsort(finding.means / chance)
    bars = ax.vlines(places, -chance[order], chance[order], "#D5D5D5", lw=14 if named else 2.5)
    ax.axhline(0, color="k", lw=0.8)
    ax.plot(places, finding.means[order], "o", color=colour, ms=6 if named else 2)
    margin = max(0.5, 0.03 * count)
    ax.set_xlim(-margin, count - 1 + margin)
    ax.margins(y=0.2)
    if named:
        style.name_ticks(ax.xaxis, finding.levels)
    else:
        ax.set_xticks([(count - 1) / 2], [f"{count:,} groups, sorted"])
        ax.tick_params(axis="x", length=0)
        style.legend_along_the_top(ax, [(bars, "± 2 standard errors")])
