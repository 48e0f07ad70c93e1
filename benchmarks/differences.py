"""Try other readings of the paper, where docs/reproduction.md differs from it. From the root:

python -m benchmarks.differences
"""

import numpy as np
from scipy import stats

import qocba_lib as qo

RUNS = 1_000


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


def race(explorers: dict[str, qo.QOCBA | qo.EpsilonGreedy], n: int) -> None:
    river = qo.river_swim(5, left_reward=1, reward_sd=0)
    table = qo.compare(river, explorers, n, replications=RUNS, seed=0, first_state=2)
    print(table.round(3).to_string(index=False), flush=True)


def figures_2_and_3() -> None:
    race(
        {
            f"ε = {epsilon}, initial reward {guess}": qo.EpsilonGreedy(
                epsilon, initial_reward=guess
            )
            for epsilon in (0.2, 0.4)
            for guess in (1, 10)
        },
        n=2_000,
    )


def figure_5() -> None:
    race(
        {
            f"K = {stages}, first right {p}": qo.QOCBA(
                stages, first_policy=[1 - p, p], initial_reward=1
            )
            for p in (0.4, 0.3, 0.2)
            for stages in (2, 4)
        },
        n=10_000,
    )


if __name__ == "__main__":
    table_4()
    figures_2_and_3()
    figure_5()
