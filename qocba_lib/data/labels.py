"""The names of states and actions, and moving a table from one list of names to another."""

from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from qocba_lib.model import checks
from qocba_lib.model.checks import Floats

Labels: TypeAlias = tuple[Hashable, ...]
TERMINAL = "(terminal)"  # The label of the state that a log's terminated steps lead to.


def as_labels(name: str, labels: Iterable[Hashable] | None, size: int) -> Labels:
    if labels is None:
        return tuple(range(size))
    names = tuple(label.item() if isinstance(label, np.generic) else label for label in labels)
    if len(names) != size or len(set(names)) != size:
        raise ValueError(f"{name} must be {size} different names, not {checks.listing(names)}.")
    return names


def merged(a: Labels, b: Labels) -> Labels:
    """The labels of both: as they are if equal, and otherwise sorted."""
    return a if a == b else tuple(sorted(dict.fromkeys(a + b), key=label_order))


def label_order(label: Hashable) -> tuple[int, Any]:
    """Numbers by value, then names, then a log's terminal state."""
    return (0, label) if isinstance(label, Real) else (1 + (label == TERMINAL), str(label))


def moved(
    table: Floats, states: list[int], actions: list[int], shape: tuple[int, int], fill: float = 0.0
) -> Floats:
    """A table by [s], [s, a] or [s, a, s'], at these indices of a model with (S, A) = `shape`."""
    wide = np.full((*shape, shape[0])[: table.ndim], fill)
    wide[np.ix_(*(states, actions, states)[: table.ndim])] = table
    return wide
