"""Compiled loops. Importing numba is slow, so modules that use this are imported when needed."""

from collections.abc import Callable

from numba import njit

from qocba_lib.model.checks import T


def compiled(function: Callable[..., T]) -> Callable[..., T]:
    """numba keeps the machine code beside the source, or else in the user's cache folder."""
    try:
        return njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # Neither can be written to, so each process compiles its own.
        return njit(error_model="numpy")(function)
