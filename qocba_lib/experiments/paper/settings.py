"""What each table and figure of the paper varies.

The text says that the river has 6 states, and the authors' code has 5, so both are run. The
figures' grids are not known; these hold every point that the text cites.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

BOTH = (5, 6)
RIVALS = ("random 0.8", "random 0.6", "ε-greedy", "UCRL2", "PSRL")
UNHURRIED = ("random 0.8", "random 0.6", "UCRL2")  # What they do does not depend on the budget.


@dataclass(frozen=True)
class Setting:
    """One river and one way of collecting data. `study` names a function in `runs`.

    With several `budgets`, one trajectory is looked at after each. That suits only an explorer
    that takes no notice of its budget.
    An `initial_reward` of None stands for Figure 4's random initial values.
    """

    study: str
    states: int
    left_reward: float
    reward_sd: float
    explorer: str
    budgets: tuple[int, ...]
    stages: int = 10
    initial_reward: float | None = 1


def table_1(quick: bool) -> list[Setting]:
    return [Setting("table_coverage", 6, 1, 1, "random 0.8", (100, 500, 1_000, 10_000))]


def table_2(quick: bool) -> list[Setting]:
    budgets = (10**4, 10**5, 10**6, 10**7)[: 2 if quick else 4]
    return [Setting("anchor_coverage", 31, 1, 1, f"random {p}", budgets) for p in (0.8, 0.85, 0.9)]


def table_3(quick: bool) -> list[Setting]:
    rows = [("Q-OCBA", guess) for guess in (0, 1, 10, 100)] + [("robust", 1)]
    return [
        Setting("local_race", states, left, 0, name, (1_000,), initial_reward=guess)
        for states, left, (name, guess) in product(BOTH, (1, 2, 3), rows)
    ]


def table_4(quick: bool) -> list[Setting]:
    names = ("ε-greedy", "random 0.6", "PSRL", "UCRL2", "Q-OCBA", "χ*-OCBA", "robust")
    return [
        Setting("width", states, left, 1, name, (10_000,), stages=1)
        for states, left, name in product(BOTH, (1, 2, 3), names)
    ]


def figures_2_and_3(quick: bool) -> list[Setting]:
    grid = (2_000, 7_000) if quick else tuple(range(1_000, 8_000, 1_000))
    return [
        Setting("race", states, left, sd, name, budgets)
        for states, sd, left, name in product(BOTH, (0, 10), (1, 3), ("Q-OCBA", "robust", *RIVALS))
        for budgets in ([grid] if name in UNHURRIED else [(n,) for n in grid])
    ]


def figure_4(quick: bool) -> list[Setting]:
    lengths, n = ((5, 15), 10**4) if quick else (range(5, 65, 10), 10**5)
    return [
        Setting("race", states, 2, 1, name, (n,), initial_reward=None)
        for states, name in product(lengths, ("Q-OCBA", "robust", "oracle", *RIVALS))
    ]


def figure_5(quick: bool) -> list[Setting]:
    panels = [(0, 1_000), (0, 10_000), (10, 10_000)]
    return [
        Setting("race", states, left, sd, "Q-OCBA", (n,), stages)
        for states, (sd, n), left, stages in product(BOTH, panels, (1, 3), range(2, 12, 2))
    ]


EXPERIMENTS: dict[str, Callable[[bool], list[Setting]]] = {
    "table1": table_1,
    "table2": table_2,
    "table3": table_3,
    "table4": table_4,
    "figure2": figures_2_and_3,
    "figure3": figures_2_and_3,
    "figure4": figure_4,
    "figure5": figure_5,
}
