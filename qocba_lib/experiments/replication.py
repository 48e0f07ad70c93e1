"""Run an experiment many times, on all cores, with a result that only the seed decides."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from qocba_lib.model import checks
from qocba_lib.model.checks import Seed

T = TypeVar("T")
Raised = tuple[str, type[Warning], str, int]  # A warning's text, class, file and line.
PIECES = 50  # Enough to balance the workers and move the progress bar.
PATIENCE = 2  # Seconds before the progress bar appears.


def replicate(
    experiment: Callable[[np.random.Generator], T],
    replications: int,
    *,
    seed: Seed = None,
    n_jobs: int = -1,
) -> list[T]:
    """Call `experiment(rng)` many times, each time with an independent generator.

    Replication i gets the same random numbers whatever `n_jobs` is (joblib's: −1 for all cores),
    and however many replications follow it. A progress bar appears after two seconds, unless
    the environment variable TQDM_DISABLE is set. The workers' warnings are raised here, under
    the caller's filters.

    >>> throws = replicate(lambda rng: rng.integers(1, 7), 100, seed=0, n_jobs=1)
    >>> len(throws), int(max(throws))
    (100, 6)
    """
    from joblib import Parallel, delayed  # Slow to import, so they wait until here.
    from tqdm.auto import tqdm

    replications = checks.as_count("replications", replications, least=1)
    if checks.as_count("n_jobs", n_jobs, least=-(2**16)) == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all cores, not 0.")
    seeds = np.random.SeedSequence(int(checks.as_rng(seed).integers(2**63))).spawn(replications)
    size = -(-replications // PIECES)
    jobs = (
        delayed(_run)(experiment, seeds[i : i + size], os.getpid())
        for i in range(0, replications, size)
    )

    results: list[T] = []
    shown: dict[Any, Any] = {}  # So that a warning is shown once, and not once for each piece.
    quiet = bool(os.environ.get("TQDM_DISABLE"))  # tqdm's notebook bar does not read it itself.
    with tqdm(total=replications, unit="run", delay=PATIENCE, leave=False, disable=quiet) as bar:
        for piece, raised in Parallel(n_jobs=int(n_jobs), return_as="generator")(jobs):
            for text, category, file, line in raised:
                warnings.warn_explicit(text, category, file, line, registry=shown)
            results += piece
            bar.update(len(piece))
    return results


def as_budgets(n: int | Iterable[int]) -> list[int]:
    """One number of steps, or several, as a list."""
    budgets = [checks.as_count("n", x, least=1) for x in (n if isinstance(n, Iterable) else [n])]
    if not budgets:
        raise ValueError("n must hold at least one number of steps.")
    return budgets


def _run(
    experiment: Callable[[np.random.Generator], T],
    seeds: Sequence[np.random.SeedSequence],
    caller: int,
) -> tuple[list[T], list[Raised]]:
    """The results, and, in another process than the caller's, the warnings to hand back."""
    results = (experiment(np.random.default_rng(seed)) for seed in seeds)
    if os.getpid() == caller:
        return list(results), []
    with warnings.catch_warnings(record=True) as raised:
        return list(results), [(str(w.message), w.category, w.filename, w.lineno) for w in raised]
