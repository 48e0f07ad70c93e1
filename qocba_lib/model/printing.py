"""One plain form for results and for progress, in a terminal and in a notebook alike."""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.model.checks import T
from qocba_lib.model.layout import Layout

if TYPE_CHECKING:
    import pandas as pd

PATIENCE = 2  # Seconds before a progress bar appears in a terminal.
NOTEBOOK_PATIENCE = 0.4


@contextmanager
def progress(total: int, unit: str) -> Iterator[Any]:
    """A progress bar, which the environment variable TQDM_DISABLE turns off."""
    from tqdm.auto import tqdm  # Slow to import, so it waits until here.

    quiet = bool(os.environ.get("TQDM_DISABLE"))  # tqdm's notebook bar does not read it itself.
    in_notebook = not quiet and any(x.__module__ == "tqdm.notebook" for x in tqdm.__mro__)
    delay = NOTEBOOK_PATIENCE if in_notebook else PATIENCE
    with tqdm(total=total, unit=unit, delay=delay, leave=False, disable=quiet) as bar:
        # A bar appears only when it is updated, and starting the workers takes seconds.
        nudge = threading.Timer(delay + 0.05, bar.update, [0])
        if in_notebook:
            nudge.start()
        try:
            yield bar
        finally:
            nudge.cancel()
            if in_notebook:
                nudge.join()


def in_turn(items: Iterable[T], unit: str) -> Iterator[T]:
    """The items, with a progress bar if there are several."""
    items = list(items)
    if len(items) < 2:
        yield from items
        return
    with progress(len(items), unit) as bar:
        for item in items:
            yield item
            bar.update()


def pair_frame(layout: Layout, most: int | None = None, /, **tables: ArrayLike) -> "pd.DataFrame":
    """A row for each pair that can be played: its labels, and its entry in each (S, A) table."""
    import pandas as pd  # Slow to import, so it waits until here.

    states, actions = pairs = tuple(x[:most] for x in np.nonzero(layout.playable))
    labels = {
        "state": [layout.state_labels[s] for s in states],
        "action": [layout.action_labels[a] for a in actions],
    }
    shape = layout.allowed.shape
    return pd.DataFrame(labels | {k: np.broadcast_to(x, shape)[pairs] for k, x in tables.items()})


def describe(result: object, *names: str) -> str:
    """The class's name, then a line for each attribute, with four significant digits."""
    width = max(map(len, names))
    margin = "\n" + " " * (width + 4)
    lines = [
        f"  {name:<{width}}  " + _short(getattr(result, name)).replace("\n", margin)
        for name in names
    ]
    return "\n".join([type(result).__name__, *lines])


def _short(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if not isinstance(value, np.ndarray):
        return str(value)
    largest = float(np.abs(value[np.isfinite(value)]).max(initial=0))
    decimals = max(0, 3 - int(np.floor(np.log10(largest)))) if largest else 0
    return np.array2string(value, precision=decimals, suppress_small=True, threshold=200)
