"""The ratios in docs/performance.md, each from turns taken side by side. From the project's root:

python -m benchmarks.speed
"""

import contextlib
import multiprocessing
import os
import statistics
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import nbformat
import numpy as np
import quantecon
from joblib.externals.loky import get_reusable_executor

import qocba_lib as qo
from benchmarks.timing import Work, seconds, side_by_side
from qocba_lib.exploration.allocations.allocate import allocation_program
from qocba_lib.exploration.allocations.in_cvxpy import solve_with_cvxpy


def simulation(n: int = 10**7) -> None:
    river, policy = qo.river_swim(31), [0.15, 0.85]
    chain = quantecon.MarkovChain(np.einsum("a,sat->st", policy, river.transitions))
    side_by_side(
        "simulate", lambda: qo.simulate(river, policy, n), lambda: chain.simulate(n, init=2)
    )


def solving(states: int, repeats: int) -> None:
    river = qo.river_swim(states)
    theirs = quantecon.markov.DiscreteDP(river.rewards.copy(), river.transitions.copy(), 0.95)
    side_by_side(
        f"solve, {states} states", lambda: qo.solve(river), theirs.policy_iteration, repeats
    )


def allocating(states: int, repeats: int) -> None:
    river = qo.river_swim(states, 2)
    units = qo.allocate(river).weights.ravel()  # Without this help, cvxpy fails at 55 states.

    def with_cvxpy() -> object:
        return solve_with_cvxpy(allocation_program(river, "policy", 1e-6)[0], units)

    side_by_side(f"allocate, {states} states", lambda: qo.allocate(river), with_cvxpy, repeats)


def one_run() -> None:
    """Against chapter 9's own explorer, which walks by the library's compiled loop."""
    names: dict[str, Any] = {}
    for cell in nbformat.read(Path("notebooks/09_q_ocba.ipynb"), 4).cells:
        if cell.cell_type == "code" and "OurQOCBA" not in names:
            with contextlib.redirect_stdout(None):
                exec(cell.source if "plots." not in cell.source else "", names)
    river = qo.river_swim(5, 2)

    def runs(explorer: Any) -> Work:
        return lambda: [qo.explore(river, explorer, 1_000, seed=seed) for seed in range(10)]

    with warnings.catch_warnings(action="ignore"):
        side_by_side("ten runs of Q-OCBA", runs(qo.QOCBA()), runs(names["OurQOCBA"]()))


def workers() -> None:
    def race(jobs: int) -> Work:
        explorers = {"Q-OCBA": qo.QOCBA()}
        return lambda: qo.compare(
            qo.river_swim(5), explorers, 1_000, replications=300, seed=0, n_jobs=jobs
        )

    side_by_side("compare, two workers against one", race(2), race(1), turns=3)
    get_reusable_executor().shutdown()  # Or this process would wait for its idle workers.


def importing() -> None:
    command = [sys.executable, "-c", "import qocba_lib"]
    times = [seconds(lambda: subprocess.run(command, check=True)) for _ in range(5)]
    print(f"import qocba_lib, with Python's start: {statistics.median(times):.2f} s")


ROWS: list[Work] = [simulation, partial(solving, 6, 500), partial(solving, 500, 2)]
ROWS += [partial(allocating, 6, 20), partial(allocating, 55, 2), one_run, workers, importing]

if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"
    for row in ROWS:  # A process each, since a row's leftovers can halve QuantEcon's speed.
        process = multiprocessing.get_context("spawn").Process(target=row)
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(process.exitcode)
