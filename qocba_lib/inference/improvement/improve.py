"""`improve`, and its answer."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from qocba_lib.data.counts import Data
from qocba_lib.display.reports import CARD_ROWS, Report, Result, listing, noting
from qocba_lib.inference.estimates import Estimate
from qocba_lib.inference.improvement import halves
from qocba_lib.inference.improvement.method import Part, choose, judge, least_visits, logged_policy
from qocba_lib.inference.infer import as_cluster
from qocba_lib.inference.units import FEW_UNITS, check_units, count_units
from qocba_lib.model.criteria import EndlessError
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.layout import as_policy
from qocba_lib.numerics.arrays import Floats, Seed

if TYPE_CHECKING:
    import pandas as pd

FEWEST_UNITS = 4  # Two in each half.
POWER = 0.8  # The chance of certifying, for which more data are forecast.


@dataclass(frozen=True, eq=False, repr=False)
class Improvement(Result):
    """What `improve` found. `qocba_lib.teaching.plots.improvement` draws it.

    Attributes:
        candidate, baseline: Policies, (S, A).
        gain: An estimate of the candidate's χ minus the baseline's, from the half that tested it.
        lower: The true gain is at least this, with chance `level`.
        data: The whole log.
    """

    candidate: Floats
    baseline: Floats
    gain: Estimate[float]
    lower: float
    level: float
    data: Data
    _worth: Floats  # (S,): each state's part of the gain.
    _how: str

    @property
    def certified(self) -> bool:
        """Whether the candidate is shown to be better."""
        return self.lower > 0

    @property
    def policy(self) -> Floats:
        """The one to use: the candidate if it is certified, and otherwise the baseline."""
        return self.candidate if self.certified else self.baseline

    @property
    def more_steps(self) -> int | None:
        """The further steps that should certify this gain, if it is as large as it seems."""
        if self.certified or self.gain.value <= 0:
            return 0 if self.certified else None
        needed = self.gain.value - self.lower + ndtri(POWER) * self.gain.se
        return math.ceil(self.data.n * ((needed / self.gain.value) ** 2 - 1))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each state that the candidate changes, the most valuable first.

        `action` is what it does there, and `was` is the baseline's chance of that. The gains add
        up to the whole. Only the whole is certified.
        """
        import pandas as pd  # Slow to import, so it waits until here.

        return pd.DataFrame(self._changes())

    def _changes(self) -> dict[str, Any]:
        data, change, worth = self.data, self.candidate - self.baseline, self._worth
        states = np.flatnonzero(change.any(axis=1))
        states = states[np.argsort(-worth[states], kind="stable")]
        actions = change[states].argmax(axis=1)
        return {
            "state": [data.state_labels[s] for s in states],
            "action": [data.action_labels[a] for a in actions],
            "was": self.baseline[states, actions],
            "steps": data.visits[states].sum(axis=1),
            "gain": worth[states],
        }

    def _report(self) -> Report:
        changes, more = self._changes(), self.more_steps
        count, live = len(changes["state"]), int((~self.data.terminal).sum())
        where = f"{count:,} of {live:,} states"
        size = (
            f"Its gain is about {self.gain.value:.3g}. With {100 * self.level:g}% confidence, the "
            f"gain is no lower than {self.lower:.3g}."
        )
        if self.certified:
            answer, notes = f"Change the policy in {where}. The new one is better.", [size]
        elif not count:
            answer = "Keep the baseline. No change looked clearly better."
            notes = [
                "Either the baseline is already good, or there are too few data. An action needs "
                f"about {2 * least_visits(self.data)} tries in a state to be considered."
            ]
        else:
            answer = (
                f"Keep the baseline. A change in {where} was tested, and not shown to be better."
            )
            notes = [size, "The change did no better on the test half, so more data may not help."]
            if more is not None:
                notes[1] = (
                    f"If the gain is as large as it seems, about {float(f'{more:.2g}'):,.0f} more "
                    f"steps would have an {POWER:.0%} chance of showing it."
                )
        never_left = self.data.labels_of(~self.data.visits.any(axis=1) & ~self.data.terminal)
        notes += noting(
            "These states have no steps, and are taken to be average", listing(never_left)
        )
        notes += [
            self._how,
            "The bound assumes that the state records everything that the actions were based on. "
            "It also assumes that unseen outcomes are no more extreme than those in the log. It "
            "holds for one try: do not try other seeds until one passes.",
        ]
        table = {name: x[:CARD_ROWS] for name, x in changes.items()} if count else {}
        if count:
            table["was"] = [f"{x:.0%}" for x in table["was"]]
            table = dict(
                zip(
                    ["state", "new action", "its old chance", "steps", "gain"],
                    table.values(),
                    strict=True,
                )
            )
        return Report(answer, notes, table, count)

    def __repr__(self) -> str:
        report = self._report()
        text = Report(report.answer, [fill(x, 100) for x in report.notes], report.table).text()
        rest = report.rows - CARD_ROWS
        return text + f"\n.to_frame() has {rest:,} more changes." * (rest > 0)


def improve(
    data: Data,
    discount: float,
    *,
    baseline: ArrayLike | None = None,
    start: ArrayLike | None = None,
    level: float = 0.95,
    cluster: bool | None = None,
    seed: Seed = None,
) -> Improvement:
    """Look for a better policy than the baseline, and certify it only if it is shown to be better.

    A policy looks too good on the data that chose it. So a cautious candidate is chosen on a random
    half of the log, and its gain is measured on the other half.

    Args:
        baseline: The policy to beat. By default it is the one that made the log, and the bound
            allows for the noise in estimating that.
        start: As in `infer`.
        level: The chance that `.lower` is below the true gain.
        cluster: Whether to split by unit, and use errors by unit. By default it does if the log has
            four or more units or episodes. False takes all the steps as independent.
        seed: For the split.

    >>> coins = Data([[[500], [500]]], [[[0.1], [0.3]]], reward_variances=[[[0.09], [0.21]]])
    >>> better = improve(coins, discount=0, seed=0)
    >>> better.certified, better.policy
    (True, array([[0., 1.]]))
    """
    checks.check_type("data", data, Data)
    level, rng, units = checks.as_level(level), checks.as_rng(seed), count_units(data)
    if level <= 0.5:
        raise ValueError(f"level must be above 0.5 for a lower bound, not {level}.")
    if not data.n:
        raise ValueError("data has no steps, so there is nothing to improve on.")
    cluster = units >= FEWEST_UNITS if cluster is None else as_cluster(cluster)
    if cluster:
        _check_units(data, units)
    old = logged_policy(data) if baseline is None else as_policy(data, baseline, "baseline")
    first = None if start is None else data.as_start(start)
    parts = (halves.by_unit if cluster else halves.by_step)(data, rng)
    chooser, tester, whole = (Part(part, discount, first) for part in (*parts, data))

    split = f"{units:,} units" if cluster else f"{data.n:,} steps"
    how = f"Half of the {split} were used to choose a change, and the other half to test it."
    counted = start is None and tester.data.episodes > 0
    test = partial(judge, counted=counted, cluster=cluster)
    try:
        new = choose(chooser, old, held=chooser.data.untried & (baseline is not None))
        gain = test(tester, whole, new, old, logged=baseline is None)
    except EndlessError:  # If the whole log shows no way out either, this raises it again.
        new, tester, gain = old, whole, test(whole, whole, old, old, logged=False)
        how = "In one half of the log, some episodes never end. So no change could be tested."
    lower = gain.interval(2 * level - 1)[0]
    return Improvement(new, old, gain, lower, level, data, tester.gains(new, old), how)


def _check_units(data: Data, units: int) -> None:
    if not units:
        check_units(data)
    if units < FEWEST_UNITS:
        raise ValueError(
            f"A split by unit needs {FEWEST_UNITS} or more units, and this log has too few: "
            f"{units}. If its steps are independent, pass cluster=False."
        )
    if units < 2 * FEW_UNITS:
        warnings.warn(
            f"{units} units are too few for each half to have {FEW_UNITS}, so the bound is wide "
            "and rough. If the units are alike, pass cluster=False.",
            stacklevel=3,
        )
