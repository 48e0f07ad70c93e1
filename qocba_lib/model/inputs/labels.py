"""The names of states and actions: their order, finding one, and tables that go by them."""

import re
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.display.reports import listing
from qocba_lib.model.inputs import checks
from qocba_lib.numerics.arrays import Floats

T = TypeVar("T")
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
        raise ValueError(f"{name} must be {size} different names, not {listing(names)}.")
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
            known = listing(map(repr, self.labels))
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


def is_keyed(value: object) -> bool:
    pd = sys.modules.get("pandas")  # If it is not loaded, the value is nothing of pandas'.
    return isinstance(value, Mapping) or bool(pd and isinstance(value, pd.Series | pd.DataFrame))


def by_label(name: str, value: Any, axes: Sequence[Axis], missing: ArrayLike = np.nan) -> Any:
    """`value` with its entries in the order of `axes`. Anything without an index stays as it is.

    An entry that is left out takes the value `missing`, which may be a table by [s] or [s, a].
    Where that is NaN, the entry is required.
    """
    if not is_keyed(value):
        return value
    table = _arranged(name, value, axes)
    fill = np.asarray(missing, dtype=float)
    if table.ndim > len(axes) or table.shape != tuple(len(x.labels) for x in axes[: table.ndim]):
        return table  # The caller knows which shapes will do.
    fill = fill.max(axis=tuple(range(table.ndim, fill.ndim)))
    table = np.where(np.isnan(table), fill[(...,) + (None,) * (table.ndim - fill.ndim)], table)
    if np.isnan(table).any():
        raise ValueError(f"{name} has no entry, or NaN,{checks.place(np.isnan(table), axes)}.")
    return table


def _arranged(name: str, value: Any, axes: Sequence[Axis]) -> Floats:
    if not is_keyed(value):
        return checks.as_floats(name, value, finite=False)
    if not axes:
        raise ValueError(f"{name} is nested too deeply: it has more levels of labels than axes.")
    if hasattr(value, "columns"):
        if len(axes) < 2:  # The caller will refuse its shape.
            return _numbers(name, value)
        cells = _placed(name, value.columns, _numbers(name, value).T, axes[1]).T
        return _placed(name, value.index, cells, axes[0])
    keys = list(value) if isinstance(value, Mapping) else value.index
    if len(axes) > 1 and _are_pairs(keys, axes[0]):
        nested: dict[Hashable, dict[Hashable, Any]] = {}
        for key, cell in value.items():
            split = 1 if axes[0].find(key[:1]) != [None] else len(key) - 1
            first, rest = (x[0] if len(x) == 1 else x for x in (key[:split], key[split:]))
            if rest in nested.setdefault(first, {}):
                raise ValueError(f"{name} has {key!r} twice. Give it once.")
            nested[first][rest] = cell
        return _arranged(name, nested, axes)
    if not isinstance(value, Mapping):
        return _placed(name, keys, _numbers(name, value), axes[0])
    rows = [_arranged(name, cell, axes[1:]) for cell in value.values()]
    return _placed(name, keys, checks.as_floats(name, rows, finite=False), axes[0])


def is_flat(value: Any, states: Axis) -> bool:
    """Whether a keyed value has one level of labels, with a single entry for each."""
    if hasattr(value, "columns") or _are_pairs(list(value.keys()), states):
        return False
    return not any(is_keyed(x) or isinstance(x, list | np.ndarray) for _, x in value.items())


def _are_pairs(keys: Any, states: Axis) -> bool:
    """Whether the keys are (state, action), as in the index of a `groupby`, and not states."""
    return len(keys) > 0 and all(
        isinstance(key, tuple) and len(key) > 1 and place is None
        for key, place in zip(keys, states.find(keys), strict=True)
    )


def _numbers(name: str, table: Any) -> Floats:
    cells = np.where(table.isna().to_numpy(), np.nan, table.to_numpy(dtype=object))
    return checks.as_floats(name, cells.tolist(), finite=False)


def goes_by_position(keys: Any, axis: Axis) -> bool:
    """Whether an index cannot be labels: it is pandas' default, or names where there are none."""
    if isinstance(keys, list):  # A dict's.
        return False
    counting, places = keys.tolist() == list(range(len(keys))), axis.find(keys)
    if counting and type(keys).__name__ == "RangeIndex" and keys.name is None:
        return True
    unknown = places.count(None) == len(places)
    names = axis.numbered and not any(isinstance(key, Real) for key in keys)
    return unknown and (names or (counting and keys.name is None))


def _placed(name: str, keys: Any, cells: Floats, axis: Axis) -> Floats:
    if goes_by_position(keys, axis):
        return cells
    if hasattr(keys, "categories"):  # pandas also counts the categories that never occur.
        used = np.array([i is not None for i in axis.find(keys)])
        used |= np.nan_to_num(cells).reshape(len(keys), -1).any(axis=1)
        keys, cells = keys[used], cells[used]
    places = axis.positions(keys, f"{name} goes by label, and there is no")
    if len(set(places)) < len(places):
        twice = next(axis.labels[i] for i in places if places.count(i) > 1)
        raise ValueError(f"{name} has the {axis.kind} {twice!r} twice. Give it once.")
    table = np.full((len(axis.labels), *cells.shape[1:]), np.nan)
    table[places] = cells
    return table


@dataclass(frozen=True, eq=False)
class Locator(Generic[T]):
    """Picks from `whole` by label. Each part of a key is a label, a list of labels, or `:`."""

    whole: T
    axes: tuple[Axis, ...]

    def __getitem__(self, key: Any) -> T:
        result: Any = self.whole
        axes = self.axes
        several = len(axes) > 1 and isinstance(key, tuple) and len(key) == len(axes)
        if several and all(isinstance(x, Hashable) and not isinstance(x, slice) for x in key):
            pair = all(axis.find([x]) != [None] for axis, x in zip(axes, key, strict=True))
            several = pair or axes[0].find([key]) == [None]  # A state may itself be a tuple.
        for i, part in reversed(list(enumerate(key if several else [key]))):
            if isinstance(part, slice):
                if part != slice(None):
                    raise TypeError(".loc takes no ranges. List the labels, or use : for all.")
                continue
            one = isinstance(part, Hashable) and not isinstance(part, range)
            places = axes[i].positions([part] if one else part)
            result = result[(slice(None),) * i + (places[0] if one else places,)]
        return result
