"""The numbers that Zhu, Dong and Lam state, and a table that sets ours beside them.

States count from 0 here.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

Where = dict[str, Any]
PAPERS_RUNS = 1_000


@dataclass(frozen=True, eq=False)
class Claim:
    """The paper's `value` for the row `where`; or for its ratio to, or difference from, another.

    That other row is `where` with the changes in `over` or `less`.
    """

    text: str
    value: float
    where: Where
    over: Where | None = None
    less: Where | None = None
    bound: Literal["", "at least", "at most"] = ""


def _grid(
    text: str,
    outer: str,
    inner: str,
    columns: list[Any],
    rows: dict[Any, list[float]],
    **fixed: Any,
) -> list[Claim]:
    return [
        Claim(text.format(row, column), value, fixed | {outer: row, inner: column})
        for row, values in rows.items()
        for column, value in zip(columns, values, strict=True)
    ]


def _pcs(**where: Any) -> Where:
    return {"measure": "pcs", "explorer": "Q-OCBA"} | where


TABLE_1 = {
    "Q(0, 0)": [0.20, 0.91, 0.95, 0.95],
    "Q(2, 1)": [0.31, 0.89, 0.95, 0.95],
    "Q(5, 0)": [0.30, 0.87, 0.94, 0.95],
    "V(1)": [0.29, 0.89, 0.94, 0.96],
    "V(3)": [0.30, 0.90, 0.94, 0.95],
    "V(4)": [0.29, 0.88, 0.94, 0.95],
    "chi": [0.30, 0.88, 0.94, 0.95],
}
TABLE_2 = {
    0.8: {
        "Q": [0.47, 0.73, 0.93, 0.95],
        "V": [0.49, 0.74, 0.94, 0.95],
        "chi": [0.02, 0.37, 0.93, 0.94],
    },
    0.85: {
        "Q": [0.45, 0.92, 0.94, 0.95],
        "V": [0.48, 0.93, 0.94, 0.95],
        "chi": [0.12, 0.91, 0.95, 0.94],
    },
    0.9: {
        "Q": [0.30, 0.37, 0.33, 0.69],
        "V": [0.34, 0.39, 0.35, 0.70],
        "chi": [0.01, 0.01, 0.04, 0.55],
    },
}
TABLE_3 = {1: [0.98, 0.95, 0.96, 0.97], 2: [0.91, 0.91, 0.87, 0.84], 3: [0.98, 0.97, 0.99, 0.98]}
TABLE_4 = {
    1: [3.50, 3.47, 2.16, 6.25, 2.58, 2.20],
    2: [3.12, 2.07, 3.26, 3.31, 1.38, 1.35],
    3: [1.47, 1.48, 1.40, 1.40, 1.06, 0.81],
}
TABLE_4_COLUMNS = ["ε-greedy", "random 0.6", "PSRL", "UCRL2", "Q-OCBA", "χ*-OCBA"]
CALM, NOISY = _pcs(left_reward=1, reward_sd=0, n=2_000), _pcs(left_reward=1, reward_sd=10, n=7_000)
SHORT, LONG = (_pcs(left_reward=1, reward_sd=0, n=n) for n in (1_000, 10_000))

CLAIMS: dict[str, list[Claim]] = {
    "table1": _grid("{}, n = {:,}", "measure", "n", [100, 500, 1_000, 10_000], TABLE_1),
    "table2": [
        claim
        for p, rows in TABLE_2.items()
        for claim in _grid(
            f"right {p}, {{}}, n = {{:,}}",
            "measure",
            "n",
            [10**k for k in range(4, 8)],
            rows,
            explorer=f"random {p}",
        )
    ],
    "table3": _grid(
        "r_L = {}, initial reward {}",
        "left_reward",
        "initial_reward",
        [0, 1, 10, 100],
        TABLE_3,
        **_pcs(),
    ),
    "table4": _grid(
        "r_L = {}, {}", "left_reward", "explorer", TABLE_4_COLUMNS, TABLE_4, measure="half-width"
    ),
    "figure2": [
        Claim("(a), n = 1,000, Q-OCBA", 0.90, SHORT, bound="at least"),
        Claim("(a), n = 2,000, random 0.8", 0.95, CALM | {"explorer": "random 0.8"}),
        Claim("(a), n = 2,000, random 0.6", 0.72, CALM | {"explorer": "random 0.6"}),
        Claim("(a), n = 2,000, Q-OCBA / PSRL", 4, CALM, over={"explorer": "PSRL"}),
        Claim("(a), n = 2,000, Q-OCBA / ε-greedy", 1.25, CALM, over={"explorer": "ε-greedy"}),
        Claim("(c), n = 7,000, Q-OCBA", 0.80, NOISY),
        Claim("(c), n = 7,000, Q-OCBA / random 0.6", 1.14, NOISY, over={"explorer": "random 0.6"}),
    ],
    "figure3": [
        Claim(
            f"(a), n = 2,000, Q-OCBA / {name}",
            1 / times,
            CALM | {"measure": "regret"},
            over={"explorer": name},
        )
        for name, times in [("PSRL", 160), ("ε-greedy", 30)]
    ],
    "figure4": [
        Claim("55 states, oracle", 0.52, _pcs(states=55, explorer="oracle")),
        Claim("45 states, Q-OCBA", 0.25, _pcs(states=45)),
        Claim("45 states, random 0.8", 0.11, _pcs(states=45, explorer="random 0.8")),
        *(
            Claim(f"15 states, {x}, near 0", 0, _pcs(states=15, explorer=x))
            for x in ("UCRL2", "PSRL", "ε-greedy")
        ),
    ],
    "figure5": [
        Claim("(a), K = 4", 0.82, SHORT | {"stages": 4}),
        Claim("(a), K = 6", 0.90, SHORT | {"stages": 6}, bound="at least"),
        Claim("(c), K = 4", 0.98, LONG | {"stages": 4}),
        Claim("(c), K = 2", 0.25, LONG | {"stages": 2}, bound="at most"),
        Claim(
            "(c), K = 4 minus K = 2",
            0.5,
            LONG | {"stages": 4},
            less={"stages": 2},
            bound="at least",
        ),
        Claim("(c), K = 8 minus K = 6", 0.03, LONG | {"stages": 8}, less={"stages": 6}),
        *(
            Claim(
                f"({panel}), K = 10",
                0.85,
                LONG | {"stages": 10, "left_reward": left, "reward_sd": sd},
                bound="at least",
            )
            for panel, left, sd in [("c", 1, 0), ("d", 3, 0), ("e", 1, 10), ("f", 3, 10)]
        ),
    ],
}


def comparison(name: str, table: pd.DataFrame) -> str:
    """It has a column for each length of river that stands in for the paper's."""
    claims = CLAIMS[name]
    sizes = [None] if "states" in claims[0].where else sorted(set(table.states))
    headings = ["ours" if len(sizes) == 1 else f"ours, {size} states" for size in sizes]
    lines = [["", "paper", *headings, "verdict"], ["---"] * (len(sizes) + 3)]
    for claim in claims:
        found = [
            measured(claim, table if size is None else table[table.states == size])
            for size in sizes
        ]
        if all(found):
            ours = [x for x in found if x]
            fits = [
                size
                for size, x in zip(sizes, ours, strict=True)
                if agrees(claim, *x, table.replications.iloc[0])
            ]
            verdict = (
                "differs"
                if not fits
                else "agrees"
                if len(fits) == len(sizes)
                else f"agrees with {fits[0]}"
            )
            places = 5 if claim.over and claim.value < 0.1 else 3
            cells = [f"{value:.{places}f} ({se:.{places}f})" for value, se in ours]
            lines.append([claim.text, f"{claim.bound} {claim.value:.3g}".strip(), *cells, verdict])
    return "\n".join(f"| {' | '.join(line)} |".replace("*", r"\*") for line in lines)


def measured(claim: Claim, table: pd.DataFrame) -> tuple[float, float] | None:
    """Our value and its standard error, or None if not run. Two rows count as independent."""

    def row(where: Where) -> tuple[float, float] | None:
        rows = table[(table[list(where)] == pd.Series(where)).all(axis=1)]
        return (rows.value.item(), rows.se.item()) if len(rows) else None

    first, changes = row(claim.where), claim.over or claim.less
    if changes is None or first is None:
        return first
    if (second := row(claim.where | changes)) is None:
        return None
    if claim.less:
        return first[0] - second[0], math.hypot(first[1], second[1])
    if second[0] == 0:
        return math.nan, math.nan
    ratio = first[0] / second[0]
    return ratio, math.hypot(first[1], ratio * second[1]) / second[0]


def agrees(claim: Claim, value: float, se: float, replications: int) -> bool:
    """Within three standard errors of the difference, plus the paper's rounding to two places.

    The paper's runs are taken to be as noisy as ours. A ratio gets nothing for rounding, since
    that would swamp one such as 1/160.
    """
    slack = 3 * se * math.sqrt(1 + replications / PAPERS_RUNS) + (0 if claim.over else 0.005)
    low, high = claim.value - slack, claim.value + slack
    return (value >= low or claim.bound == "at most") and (
        value <= high or claim.bound == "at least"
    )
