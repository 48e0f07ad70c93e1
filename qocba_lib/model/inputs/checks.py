"""Turn arguments into arrays and numbers, or say exactly what is wrong with them."""

import math
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from numbers import Real
from types import FrameType
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qocba_lib.display.reports import listing
from qocba_lib.numerics.arrays import Floats, Mask, Seed

T = TypeVar("T")

MAX_ENTRIES = 10**8  # Of a dense (S, A, S) array: 800 MB.
MAX_PAIRS = 10**7  # Of any model or data set.
SUM_TOLERANCE = 1e-8  # How far from 1 a row of probabilities may sum.
SINGLE = 2.0**-23  # The relative spacing of single-precision numbers.
BUILDERS = ("qocba_lib.model.inputs.", "qocba_lib.model.mdp", "dataclasses")
AXES = ("state", "action", "next state")
MADE_BY = {
    "Data": " qo.simulate makes Data from a model, and qo.read_log from a log.",
    "Fit": " qo.infer makes a Fit from data.",
}
Axes: TypeAlias = Sequence[str | tuple[str, Sequence[object]]]  # Kinds, or (kind, labels).


def place(bad: Mask, axes: Axes = AXES) -> str:
    """Name the first true entry: ' at state 1, action 0'. A scalar has no place."""
    words = ", ".join(
        f"{axis} {i}" if isinstance(axis, str) else f"{axis[0]} {axis[1][i]!r}"
        for axis, i in zip(axes, np.argwhere(bad)[0], strict=False)
    )
    return f" at {words}" if words else ""


def warn(text: str) -> None:
    """A warning that points at the user's own line, however deep in the library it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and _package(frame) in ("qocba_lib", "dataclasses"):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def called_within() -> bool:
    """Whether the model that is being checked was made by the library, and not by a user."""
    frame = sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(BUILDERS):
        frame = frame.f_back
    return _package(frame) == "qocba_lib"


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def set_fields(instance: object, **values: Any) -> None:
    """Fill in a frozen dataclass, and make its arrays read-only, with those among its `tables`."""
    for value in (*values.values(), *values.get("tables", {}).values()):
        if isinstance(value, np.ndarray):
            value.setflags(False)  # type: ignore[call-arg]  # `write`, which is slow by keyword.
    vars(instance).update(values)


def unchecked(kind: type[T], **fields: Any) -> T:
    """A frozen dataclass from fields that the library made itself, without the cost of checks."""
    instance = object.__new__(kind)
    set_fields(instance, **fields)
    return instance


def check_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        cure = MADE_BY.get(kind.__name__, "")
        raise TypeError(
            f"{name} must be of type {kind.__name__}, not {type(value).__name__}.{cure}"
        )


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(map(repr, choices))}, not {value!r}.")


def check_size(n_states: int, n_actions: int) -> None:
    if n_states * n_actions > MAX_PAIRS:
        raise ValueError(
            f"{n_states:,} states and {n_actions:,} actions make {n_states * n_actions:,} pairs, "
            f"and the limit is {MAX_PAIRS:,}. Merge states or actions."
        )


def check_dense(shape: tuple[int, int], what: str, instead: str) -> None:
    if (entries := shape[0] * shape[1] * shape[0]) > MAX_ENTRIES:
        raise ValueError(
            f"{what} needs {entries:,} entries for {shape[0]:,} states and {shape[1]:,} actions, "
            f"and the limit is {MAX_ENTRIES:,}. {instead}"
        )


def as_number(name: str, value: object, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, (int, float, Real)):  # Real alone is slow.
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}.")
    if number < least:
        raise ValueError(f"{name} must be at least {least:g}, not {value}.")
    return number


def as_count(name: str, value: object, least: int = 0) -> int:
    """A whole number. 1e6 is one."""
    number = as_number(name, value, least)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}.")
    return int(number)


def as_share(name: str, value: object) -> float:
    share = as_number(name, value)
    if not 0 <= share <= 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value}.")
    return share


def as_discount(value: object) -> float:
    discount = as_number("discount", value)
    if not 0 <= discount <= 1:
        raise ValueError(f"discount must be from 0 to 1, such as 0.95, not {value}.")
    return discount


def check_discounted(discount: float, what: str, instead: str) -> None:
    if discount == 1:
        raise ValueError(f"{what} needs a discount below 1. {instead}")


def as_level(level: object, name: str = "level") -> float:
    number = as_number(name, level)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.95, not {level}.")
    return number


def as_range(name: str, value: ArrayLike) -> tuple[float, float]:
    ends = as_floats(name, value, flat="entry")
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"{name} must be (low, high) with low < high, not {value!r}.")
    return float(ends[0]), float(ends[1])


def as_rng(seed: Seed) -> np.random.Generator:
    if not (seed is None or isinstance(seed, int | np.integer | np.random.Generator)):
        raise TypeError(f"seed must be an int, a numpy.random.Generator or None, not {seed!r}.")
    if isinstance(seed, int | np.integer) and seed < 0:
        raise ValueError(f"seed must be at least 0, not {seed}.")
    return np.random.default_rng(seed)


def as_floats(
    name: str,
    value: ArrayLike,
    *,
    signed: bool = True,
    finite: bool = True,
    flat: str | None = None,
    axes: Axes = AXES,
) -> Floats:
    """A copy as floats: none negative unless `signed`. `flat` names a lone axis."""
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if given.dtype.kind not in "biuf" and not all(isinstance(x, Real) for x in given.flat):
        hint = f" Pass a list or an array, not a {type(value).__name__}." * (given.ndim == 0)
        raise TypeError(f"{name} must hold real numbers only.{hint}")
    array = np.array(given, dtype=float, order="C")
    axes = (flat,) if flat and array.ndim == 1 else axes
    axes = [  # Labels are of no use for an axis of the wrong length.
        x if isinstance(x, str) or len(x[1]) == n else x[0]
        for x, n in zip(axes, array.shape, strict=False)
    ]
    if finite and not np.isfinite(array).all():
        bad = ~np.isfinite(array)
        shown = str(array[bad][0]).replace("nan", "NaN")
        raise ValueError(f"{name} is {shown}{place(bad, axes)}. Every entry must be finite.")
    if not signed and (array < 0).any():
        bad = array < 0
        raise ValueError(f"{name} is negative ({array[bad][0]:g}){place(bad, axes)}.")
    return array


def check_shape(name: str, array: NDArray[Any], *shapes: tuple[int, ...]) -> None:
    if array.shape in shapes:
        return
    swapped = array.shape[1::-1] + array.shape[2:]
    hint = " Its first two axes look swapped: states come first." if swapped in shapes else ""
    wanted = " or ".join(map(str, shapes))
    raise ValueError(f"{name} must have shape {wanted}, not {array.shape}.{hint}")


def check_cube(name: str, value: ArrayLike) -> tuple[int, int]:
    """(S, A) for an array indexed [s, a, s']. Nothing is copied, so a huge one fails fast."""
    try:
        shape = np.shape(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if len(shape) != 3 or shape[0] != shape[2] or 0 in shape:
        hint = ""
        if len(shape) == 3 and shape[0] != shape[1] == shape[2]:
            hint = f" It looks like [a, s, s'] order: pass np.transpose({name}, (1, 0, 2))."
        elif len(shape) == 3 and shape[0] == shape[1] != shape[2]:
            hint = f" It looks like [s, s', a] order: pass np.transpose({name}, (0, 2, 1))."
        raise ValueError(
            f"{name} must have shape (S, A, S), indexed [s, a, s'], with at least one state and "
            f"one action, not {shape}.{hint}"
        )
    check_dense(shape[:2], f"{name}, as an (S, A, S) array,", "Pass a scipy.sparse one, (S·A, S).")
    return shape[0], shape[1]


def summing_to_one(
    name: str, chances: Floats, rows: Mask | bool = True, axes: Axes = AXES, cells: Any = None
) -> Floats:
    """The same chances, if each of the given rows sums to 1: over the last axis, or in `cells`.

    A row of single-precision numbers need only do so to that precision, and is then rescaled.
    """
    total = partial(np.sum, axis=-1) if cells is None else cells.total
    sums = np.asarray(total(chances))
    off = (np.abs(sums - 1) > 0) & rows
    if not off.any():
        return chances
    length = chances.shape[-1] if cells is None else cells.shape[0]
    single = off & (np.abs(sums - 1) <= SINGLE * (4 + math.sqrt(length)))
    with np.errstate(over="ignore"):
        single &= total(chances.astype(np.float32) != chances) == 0
    if (bad := (np.abs(sums - 1) > SUM_TOLERANCE) & off & ~single).any():
        raise ValueError(
            f"{name} sums to {sums[bad][0]:.10g}{place(bad, axes)}, not to 1. "
            "Correct the probabilities, or divide them by their sum."
        )
    if not single.any():
        return chances
    sums = np.where(single, sums, 1)
    return chances / (sums[..., None] if cells is None else cells.of_pair(sums))


def as_mask(
    name: str, value: ArrayLike | None, shape: tuple[int, ...], default: bool, axes: Axes = AXES
) -> Mask:
    if value is None:
        return np.full(shape, default)
    array = as_floats(name, value, axes=axes)
    if ((array != 0) & (array != 1)).any():
        raise ValueError(
            f"{name} must be an array of True or False with shape {shape}, not indices."
        )
    check_shape(name, array, shape)
    return array.astype(bool)
