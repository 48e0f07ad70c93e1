"""Try other readings of the paper, where docs/reproduction.md differs from it. From the root:

python -m benchmarks.differences
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

import qocba_lib as qo
from qocba_lib.exploration.explorers.protocol import Run
from qocba_lib.inference.plug_in import plug_in
from qocba_lib.model.solving import greedy_policy

RUNS = 1_000
RIVER = qo.river_swim(5, left_reward=1, reward_sd=0)


def table_4() -> None:
    explorers = {
        "random 0.8": qo.RandomExploration([0.2, 0.8]),
        "ε-greedy, the other action with chance 0.2": qo.EpsilonGreedy(0.4, stages=1),
        "PSRL": qo.PSRL(1),
    }
    for name, explorer in explorers.items():
        for left_reward in 1, 2, 3:
            river = qo.river_swim(5, left_reward)

            def half_width(rng: np.random.Generator, river=river, explorer=explorer) -> float:
                warm = qo.simulate(river, [0.2, 0.8], 3_000, seed=rng, first_state=2)
                run = qo.explore(river, explorer, 7_000, seed=rng, data=warm)
                return 1.96 * qo.infer(run.data, river.discount).chi.se

            widths = qo.replicate(half_width, RUNS, seed=0)
            mean = f"{np.mean(widths):.3f} ({stats.sem(widths):.3f})"
            print(f"{name}, r_L = {left_reward}: {mean}, median {np.median(widths):.3f}")


@dataclass
class TheirGreedy:
    """It refits every 100 steps, and takes the action that looks worse with chance 0.2."""

    ties_go_right: bool

    def policy(self, data: qo.Data) -> np.ndarray:
        best = greedy_policy(plug_in(data, RIVER.discount))
        return 0.2 + 0.6 * (np.eye(2)[(best[:, 1] > 0) * 1] if self.ties_go_right else best)

    def batches(self, run: Run) -> Iterator[qo.Batch]:
        while True:
            yield qo.Batch(self.policy(run.data), 100)

    def is_correct(self, rng: np.random.Generator, restarts: bool) -> bool:
        """After 2,000 steps, in one walk or in twenty from state 2."""
        data = None
        for steps in [100] * 20 if restarts else [2_000]:
            run = qo.explore(RIVER, self, steps, seed=rng, first_state=2, data=data)
            data = run.data
        return bool((run.actions == qo.solve(RIVER).actions).all())


def figure_2() -> None:
    for restarts, ties_go_right in itertools.product([True, False], repeat=2):
        run = partial(TheirGreedy(ties_go_right).is_correct, restarts=restarts)
        correct = qo.replicate(run, RUNS, seed=0)
        print(f"{restarts=}, {ties_go_right=}: {np.mean(correct):.3f} ({stats.sem(correct):.3f})")


def figure_5() -> None:
    """Q-OCBA with the first stage of the authors' code, and with one change at a time."""
    for n, stages in (1_000, 2), (1_000, 4), (10_000, 2), (10_000, 4):
        brief = {"stages": stages + 1, "batch_sizes": [5] + [(n - 5) / stages] * stages}
        theirs = qo.QOCBA(**brief, first_policy=[0.4, 0.6], initial_reward=1, clip=(1e-12, 1e12))
        whole = {"stages": stages, "batch_sizes": "equal"}
        explorers = {
            f"K = {stages}, five steps first, unclipped": theirs,
            "five steps first, clipped": replace(theirs, clip=qo.QOCBA().clip),
            "five steps first, unclipped and unsmoothed": replace(theirs, smoothing=0),
            "a whole first stage, unclipped": replace(theirs, **whole),
        }
        table = qo.compare(RIVER, explorers, n, replications=RUNS, seed=0, first_state=2)
        print(table.round(3).to_string(index=False), flush=True)


if __name__ == "__main__":
    for study in figure_2, figure_5, table_4:
        study()
