"""The names of states and actions: their order, and finding one among them."""

import re
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qocba_lib.model import checks
from qocba_lib.model.checks import Floats

Labels: TypeAlias = tuple[Hashable, ...]
TERMINAL = "(terminal)"  # The label of the state that a log's terminated steps lead to.


class Found(tuple[Hashable, ...]):
    """Labels that were met in data. They follow `scale`, or, if that is empty, were only sorted."""

    scale: Labels = ()


def found(labels: Iterable[Hashable], scale: Labels = ()) -> Found:
    """In the order of `scale`, such as a column's ordered categories, if it has them all."""
    names, ranks = sorted(labels, key=label_order), {x: i for i, x in enumerate((*scale, TERMINAL))}
    if not (scale and all(name in ranks for name in names)):
        return Found(names)
    ordered = Found(sorted(names, key=ranks.__getitem__))
    ordered.scale = scale
    return ordered


def label_order(label: Hashable) -> tuple[int, Any]:
    """Numbers by value, then tuples by their parts, then names, then a log's terminal state."""
    if type(label) is int:  # The commonest, and quicker to tell than a Real.
        return 0, label
    if isinstance(label, tuple):
        return 1, tuple(map(label_order, label))
    return (0, label) if isinstance(label, Real) else (2 + (label == TERMINAL), str(label))


def is_unordered(labels: Labels) -> bool:
    """Whether their order is only that of the alphabet."""
    names = any(label_order(label)[0] == 2 for label in labels)
    return names and isinstance(labels, Found) and not labels.scale


def plain(label: Hashable) -> Hashable:
    """With Python's numbers in the place of NumPy's."""
    if type(label) in (int, str):
        return label
    if isinstance(label, tuple):
        return tuple(map(plain, label))
    return label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label


def as_labels(name: str, labels: Iterable[Hashable] | None, size: int) -> Labels:
    if labels is None:
        return tuple(range(size))
    if isinstance(labels, set | frozenset) or not isinstance(labels, Iterable):
        raise TypeError(f"{name} must list names in order, not be a {type(labels).__name__}.")
    names = labels if isinstance(labels, Found) else tuple(map(plain, labels))
    if not all(issubclass(x, Hashable) for x in set(map(type, names))) or not size == len(
        names
    ) == len(set(names)):
        raise ValueError(f"{name} must be {size} different names, not {checks.listing(names)}.")
    return names


class Axis(NamedTuple):
    """What one axis of a table runs over: "state" or "action", say, and their labels."""

    kind: str
    labels: Labels

    @property
    def numbered(self) -> bool:
        """Whether the labels are only the positions."""
        return self.labels == tuple(range(len(self.labels)))

    def find(self, keys: Iterable[Hashable]) -> list[int | None]:
        """Each key's position. Failing an equal label, one with the same text will do."""
        index: dict[Hashable, int] = {label: i for i, label in enumerate(self.labels)}
        keys = list(keys)
        if not all(key in index for key in keys):
            texts = {_text(label): i for i, label in enumerate(self.labels)}
            return [index.get(key, texts.get(_text(key))) for key in keys]
        return [index[key] for key in keys]

    def positions(self, keys: Iterable[Hashable], opening: str = "There is no") -> list[int]:
        """`find`, where every key must be found."""
        keys = list(keys)
        places = self.find(keys)
        if None in places:
            known = checks.listing(map(repr, self.labels))
            key = plain(keys[places.index(None)])
            raise ValueError(f"{opening} {self.kind} {key!r}. The {self.kind}s are {known}.")
        return places  # type: ignore[return-value]

    def position(self, key: Hashable) -> int:
        """Of one label. Among names, a whole number can only be a position, and is taken as one."""
        if isinstance(key, int | np.integer) and 0 <= key < len(self.labels):
            numbers = any(isinstance(label, Real) for label in self.labels)
            if not numbers and self.find([key]) == [None]:
                return int(key)
        return self.positions([key])[0]


def _text(label: Hashable) -> str:
    """One text for (0, 1), "(0, 1)" and "(np.int64(0), np.int64(1))"."""
    return re.sub(r"np\.\w+\(([^()]*)\)", r"\1", str(plain(label)))


def merged(a: Labels, b: Labels) -> Labels:
    """The labels of both: as they are if equal, and otherwise on a scale of theirs, or sorted."""
    if a == b:
        return a
    places = Axis("", a).find(b)
    both = [*a, *(label for label, i in zip(b, places, strict=True) if i is None)]
    orders = [found(both, getattr(x, "scale", ())) for x in (a, b)]
    return max(orders, key=lambda order: len(order.scale))


def moved(
    table: Floats, states: list[int], actions: list[int], shape: tuple[int, int], fill: float = 0.0
) -> Floats:
    """A table by [s] or [s, a], at these indices of a model with (S, A) = `shape`."""
    wide = np.full(shape[: table.ndim], fill)
    wide[np.ix_(*(states, actions)[: table.ndim])] = table
    return wide
