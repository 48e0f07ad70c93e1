"""The paper's Figures 2 to 5, from the tables of `qocba reproduce`."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from qocba_lib.teaching import plots, style

if TYPE_CHECKING:
    import pandas as pd

LAYOUTS = {  # The column on the x axis, the measures, and the columns that tell panels apart.
    "figure2": ("n", ["pcs"], ["states", "reward_sd", "left_reward"]),
    "figure3": ("n", ["regret"], ["states", "reward_sd", "left_reward"]),
    "figure4": ("states", ["pcs", "regret"], ["n"]),
    "figure5": ("stages", ["pcs"], ["states", "reward_sd", "n", "left_reward"]),
}
TITLES = {"states": "{} states", "reward_sd": "sd {}", "left_reward": "r_L = {}", "n": "n = {:,}"}


def paper_figure(name: str, table: "pd.DataFrame") -> Figure:
    """Each length of river has a row of panels, or two if it has many. It needs no screen."""
    x, measures, keys = LAYOUTS[name]
    panels = [
        (y, values, part)
        for y in measures
        for values, part in table[table.measure == y].groupby(keys)
    ]
    rows = table.states.nunique() if "states" in keys else 1
    if len(panels) > 4 * rows:
        rows *= 2
    columns = len(panels) // rows
    figure = Figure(figsize=(3.8 * columns + 1.5, 3.4 * rows), layout="constrained")
    entries = []
    for ax, (y, values, part) in zip(figure.subplots(rows, columns).flat, panels, strict=True):
        title = ", ".join(
            TITLES[key].format(value) for key, value in zip(keys, values, strict=True)
        )
        plots.race(part.rename(columns={"value": y, "se": f"{y}_se"}), title, x=x, y=y, ax=ax)
        if key := ax.get_legend():
            entries = [
                (line, text.get_text())
                for line, text in zip(key.get_lines(), key.get_texts(), strict=True)
            ]
            key.remove()
    if entries:
        style.legend(figure.axes[columns - 1], entries)
    return figure
