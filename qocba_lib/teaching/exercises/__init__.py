"""The exercises' checkers. Students need `check` and `inputs`; the modules give answers away."""

# Importing these registers their checkers.
from qocba_lib.teaching.exercises import estimation, exploration, larger_problems  # noqa: F401
from qocba_lib.teaching.exercises.checking import check, inputs

__all__ = ["check", "inputs"]
