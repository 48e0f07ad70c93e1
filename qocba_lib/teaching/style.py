"""The look that all figures share."""

from collections.abc import Iterable

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#666666"
ACTION_COLOURS = (ORANGE, BLUE, GREEN, PURPLE, SKY, RED)
METHOD_COLOURS = {"Q-OCBA": GREEN, "random": PURPLE, "random 0.6": RED, "random 0.8": SKY}
METHOD_COLOURS |= {"ε-greedy": ORANGE, "UCRL2": GREY, "PSRL": BLUE, "oracle": "#000000"}
METHOD_COLOURS |= {"robust": "#882255", "χ*-OCBA": "#999933"}  # From here on, Paul Tol's.
METHOD_COLOURS |= {"Qᴹ-OCBA": "#332288", "Qᴷ-OCBA": "#332288", "random 0.85": "#44AA99"}
METHOD_COLOURS |= {"normal": RED, "bootstrap": ORANGE, "tie_safe": BLUE}
STEPS = plt.get_cmap("cividis", 6)  # For counts from 0 to 5.
MARKERS = "os^Dv<>P"
RIVER_ACTIONS = ("left", "right")


def canvas(columns: int = 1, width: float = 7.0, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """A figure with a row of axes."""
    figure, grid = plt.subplots(
        1, columns, figsize=(width, height), dpi=100, layout="constrained", squeeze=False
    )
    for ax in grid[0]:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, list(grid[0])


def axes(ax: Axes | None) -> Axes:
    """The axes given, or those of a new figure."""
    return canvas()[1][0] if ax is None else ax


def literal(text: object) -> str:
    """Text that matplotlib shows as it is, and does not read as mathematics."""
    return str(text).replace("$", r"\$")


def colours(names: Iterable[object]) -> list[str]:
    """A method's own colour, and for other names the colours that are left."""
    own = [METHOD_COLOURS.get(str(name)) for name in names]
    spare = [c for c in (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY) if c not in own]
    return [colour or spare[own[:i].count(None) % len(spare)] for i, colour in enumerate(own)]


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y))
    ax.set_title(literal(title), loc="left", fontsize=11)


def legend(ax: Axes, entries: Iterable[tuple[object, object]], outside: bool = True) -> None:
    """A legend from (artist, name) pairs. Given this way, a name may begin with an underscore."""
    artists, names = zip(*entries, strict=True)
    texts = [literal(name) for name in names]
    if outside:
        ax.legend(artists, texts, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        ax.legend(artists, texts, fontsize=9, framealpha=0.8, edgecolor="none")
