"""Race `RobustQOCBA` against Q-OCBA on many kinds of problem, at a small budget and a large one.

From the project's root: python -m benchmarks.panel [RUNS]
"""

import sys
from collections.abc import Mapping

import numpy as np

import qocba_lib as qo
from qocba_lib.exploration.explorers.protocol import Explorer
from tests.problems import drawn_mdp, faint_river, lock, with_island

MODELS = 10  # A random kind of problem is this many models, which share its runs.
PANEL: dict[str, tuple[list[qo.MDP], int, int]] = {
    "faint river, 10 states": ([faint_river()], 600, 3_000),
    "`river_swim(5, 2, 0)`": ([qo.river_swim(5, 2, 0)], 200, 2_000),
    "`river_swim(6, 2)`": ([qo.river_swim(6, 2)], 300, 5_000),
    "`river_swim(15, 2)`": ([qo.river_swim(15, 2)], 1_000, 20_000),
    "lock, 5 states, sd 1": ([lock()], 200, 2_000),
    "lock, 8 states, sd 0.1": ([lock(8, sd=0.1)], 300, 3_000),
    "stiff lock: 4 states, success 0.2": ([lock(4, 0.2, 0.1)], 500, 5_000),
    "random, 6 × 3": ([drawn_mdp(k, 6, 3) for k in range(MODELS)], 200, 5_000),
    "random, 10 × 4, sparse": ([drawn_mdp(k, 10, 4, 0.2) for k in range(MODELS)], 400, 10_000),
    "random, 6 × 3, and a state out of reach": (
        [with_island(drawn_mdp(k, 6, 3)) for k in range(MODELS)],
        200,
        5_000,
    ),
}


def race(models: list[qo.MDP], explorers: Mapping[str, Explorer], n: int, runs: int) -> list[str]:
    """Each explorer's PCS from state 0, over all of the models."""
    each = runs // len(models)
    tables = [
        qo.compare(mdp, explorers, n, replications=each, seed=k, first_state=0)
        for k, mdp in enumerate(models)
    ]
    pcs = np.mean([table.pcs for table in tables], axis=0)
    errors = np.linalg.norm([table.pcs_se for table in tables], axis=0) / len(models)
    return [f"{p:.3f} ({e:.3f})" for p, e in zip(pcs, errors, strict=True)]


def warm_starts(runs: int) -> None:
    """`QOCBA(2)`'s PCS after a few uniformly random steps."""
    river = qo.river_swim(5, 1, reward_sd=0)
    best = qo.solve(river).actions
    for steps in 0, 5, 20, 50, 100:

        def correct(rng: np.random.Generator, steps: int = steps) -> bool:
            warm = qo.simulate(river, 0.5, steps, seed=rng, first_state=2) if steps else None
            run = qo.explore(river, qo.QOCBA(2), 10_000, seed=rng, first_state=2, data=warm)
            return bool((run.actions == best).all())

        print(f"a warm start of {steps}: {np.mean(qo.replicate(correct, runs, seed=0)):.3f}")


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000
    for name, (models, *budgets) in PANEL.items():
        for n in budgets:
            cells = race(models, {"Q-OCBA": qo.QOCBA(), "robust": qo.RobustQOCBA()}, n, runs)
            print(f"| {name} | {n:,} | {' | '.join(cells)} |", flush=True)
    warm_starts(runs)
