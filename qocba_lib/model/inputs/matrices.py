"""Tables by [s, a, s'] that come as matrices: one for each action, or a sparse one."""

from typing import Any

import numpy as np
from scipy import sparse

from qocba_lib.model.inputs import checks
from qocba_lib.numerics.arrays import Matrix


def is_sparse(value: object) -> bool:
    several = isinstance(value, list | tuple) and any(map(sparse.issparse, value))
    return several or sparse.issparse(value)


def are_squares(value: Any) -> bool:
    """Whether it lists square arrays or frames. Nested lists are just an array, written out."""
    objects = isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    if not (objects or isinstance(value, list | tuple)) or is_sparse(value):
        return False
    shapes: set[tuple[int, ...]] = {getattr(x, "shape", ()) for x in value}
    return len(shapes) == 1 and len(shape := shapes.pop()) == 2 and shape[0] == shape[1] > 0


def by_action(value: Any) -> bool:
    """Whether it can only be a dense (S, S) matrix for each action."""
    return are_squares(value) and len(value) != value[0].shape[0]


def check_order(name: str, value: Any) -> None:
    """With as many actions as states, a list of dense matrices has two readings."""
    if are_squares(value) and not np.array_equal(cube := np.array([*value]), cube.swapaxes(0, 1)):
        checks.warn(
            f"{name} lists {len(value)} matrices, and there are as many states as actions. It is "
            "read in [s, a, s'] order, as a matrix for each state. If it has one for each action, "
            f"pass np.stack({name}, axis=1). If not, np.stack({name}) avoids this warning."
        )


def check_columns(transitions: Any, **tables: Any) -> None:
    """Beside a matrix for each action, a square list of vectors may have one for each too."""
    if not (
        isinstance(transitions, list | tuple)
        and (is_sparse(transitions) or are_squares(transitions))
    ):
        return
    for name, x in tables.items():
        square = isinstance(x, list | tuple) and {getattr(v, "shape", ()) for v in x} == {(len(x),)}
        if square and not np.array_equal(x, np.transpose(x)):
            checks.warn(
                f"{name} lists {len(x)} vectors, and is read in [s, a] order, as one for each "
                f"state. If it has one for each action, pass np.stack({name}, axis=1). If not, "
                f"np.stack({name}) avoids this warning."
            )


def as_csr(name: str, matrix: Matrix, width: int) -> Matrix:
    """A copy in floats, with its repeated entries added up."""
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers only.")
    if name == "counts":  # SciPy adds in the entries' own type, where 200 + 100 may be 44.
        matrix = sparse.coo_array(matrix)
        matrix = sparse.coo_array((matrix.data.astype(float), matrix.coords), matrix.shape)
    result = sparse.csr_array(matrix.reshape(-1, width), dtype=float, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def repeated(matrix: Matrix) -> Any:
    """The flat places that have several entries, and not only zeros."""
    if not sparse.issparse(matrix) or getattr(matrix, "has_canonical_format", True):
        return np.zeros(0, dtype=np.int64)
    entries = matrix.tocoo()
    places = np.ravel_multi_index(entries.coords, entries.shape)
    order = np.argsort(places, kind="stable")
    places, paid = places[order], entries.data[order] != 0
    return places[1:][(places[1:] == places[:-1]) & (paid[1:] | paid[:-1])]
