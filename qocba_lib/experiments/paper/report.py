"""Set the paper's numbers beside ours, as a Markdown table."""

import math

import pandas as pd

from qocba_lib.experiments.paper.claims import CLAIMS, Claim, Where

PAPERS_RUNS = 1_000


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
