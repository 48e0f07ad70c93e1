"""`diagnose`, and what it says."""

from dataclasses import dataclass
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from qocba_lib.display.reports import Report, Result
from qocba_lib.inference.diagnosis.checks import Finding, Log
from qocba_lib.inference.fit import Fit
from qocba_lib.model.inputs import checks

if TYPE_CHECKING:
    import pandas as pd

RISK = 0.05  # Of any false alarm. The three checks share it equally.
MEANINGS = {
    "memory": (
        "The step before helps to predict what happens next, so the state leaves something out. "
        "The values are biased, and the best-looking policy may do harm. Neither more data nor "
        "errors by unit mend that. Add the missing information to the state, such as the last "
        "action."
    ),
    "drift": "The same action in the same state does better at some times than at others. The "
    "values describe an average of the past, and may not hold now. Cut the log to a recent period "
    "in which nothing drifts. If the change goes with a unit's age, add the age to the state.",
    "units": (
        "The units differ, so the steps of one unit are not independent. The usual intervals may "
        "be far too narrow, and their verdicts too sure. Errors by unit allow for it: use "
        "infer(..., cluster=True). If you know how the units differ, add that to the state."
    ),
}
UNSEEN = (
    "No check can see a hidden cause of both action and reward (confounding). If those who chose "
    "the actions knew more than the state records, the answer may be wrong with no flag at all."
)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Result):
    """What `diagnose` found. `qocba_lib.teaching.plots.diagnosis` draws it.

    Attributes:
        flags: Those of "memory", "drift" and "units" that the log shows.
        findings: For each of the three, its p-value, and the residuals that showed the most.
    """

    flags: list[str]
    findings: dict[str, Finding]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each check. The `p_value` is NaN if it could not be made."""
        import pandas as pd  # Slow to import, so it waits until here.

        return pd.DataFrame(self._table() | {"flag": [x in self.flags for x in self.findings]})

    def _table(self) -> dict[str, Any]:
        results = [
            f"not checked: {found.about}"
            if np.isnan(found.p_value)
            else f"found in {found.about}"
            if name in self.flags
            else "not found"
            for name, found in self.findings.items()
        ]
        p_values = [found.p_value for found in self.findings.values()]
        return {"check": list(self.findings), "p_value": p_values, "result": results}

    def _report(self) -> Report:
        table, answer = (
            self._table(),
            f"This log breaks the fit's assumptions. Flags raised: {', '.join(self.flags)}.",
        )
        notes = [
            f"{name.capitalize()}: {result}."
            for name, result in zip(table["check"], table.pop("result"), strict=True)
            if result != "not found"
        ]
        notes += [f"{name.capitalize()}. {MEANINGS[name]}" for name in self.flags]
        if not self.flags:
            answer = "No check raised a flag. That is no proof: a small log can hide a large fault."
        elif len(self.flags) > 1:
            notes.append("One fault can raise another's flag. Mend the first, and check again.")
        table["p_value"] = [*map(_in_words, table["p_value"])]
        table["flag"] = ["yes" if name in self.flags else "no" for name in self.findings]
        return Report(answer, [*notes, UNSEEN], table)

    def __repr__(self) -> str:
        report = self._report()
        return Report(report.answer, [fill(x, 100) for x in report.notes], report.table).text()


def _in_words(p_value: float) -> str:
    return "—" if np.isnan(p_value) else "< 0.001" if p_value < 0.001 else f"{p_value:.2g}"


def diagnose(fit: Fit) -> Diagnosis:
    """Test a fit's log for memory, for drift, and for units that differ.

    Each breaks the assumption behind every error bar: that the state and the action are all that
    matter to a step. A clean log raises a flag in about 5% of cases at most. Only faults that move
    this fit's Bellman residual are seen, and no check can see a hidden cause of action and reward.

    >>> import qocba_lib as qo, pandas as pd
    >>> rewards = np.random.default_rng(0).normal(np.linspace(0, 1, 1_000))  # They rise.
    >>> log = pd.DataFrame({"state": 0, "action": 0, "reward": rewards, "next_state": 0})
    >>> "drift" in diagnose(qo.infer(qo.read_log(log), 0.9)).flags
    True
    """
    checks.check_type("fit", fit, Fit)
    if fit.data.history is None:
        raise ValueError(
            "diagnose needs the steps in order, but these data hold only counts. That is so of "
            "data from simulate, from explore, and from files of version 1. Read the log itself "
            "with read_log."
        )
    log = Log(fit)
    findings = {"memory": log.memory(), "drift": log.drift(), "units": log.units()}
    flags = [name for name, found in findings.items() if found.p_value <= RISK / len(findings)]
    return Diagnosis(flags, findings)
