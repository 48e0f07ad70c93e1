"""Clocks that the benchmarks share."""

import statistics
import time
from collections.abc import Callable

Work = Callable[[], object]


def seconds(work: Work, repeats: int = 1) -> float:
    began = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - began) / repeats


def side_by_side(name: str, ours: Work, theirs: Work, repeats: int = 1, turns: int = 7) -> None:
    """Medians, after a first call of each, which compiles what it must."""
    ours(), theirs()
    times = [(seconds(ours, repeats), seconds(theirs, repeats)) for _ in range(turns)]
    mine, other = (1e3 * statistics.median(x) for x in zip(*times, strict=True))
    ratio = statistics.median(b / a for a, b in times)
    print(f"| {name} | {mine:,.2f} ms | {other:,.2f} ms | {ratio:.2f} |", flush=True)
