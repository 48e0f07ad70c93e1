"""Verdicts with errors by unit. They can only unsettle what independent steps would settle."""

import numpy as np

from qocba_lib.inference.estimates import estimate
from qocba_lib.inference.influence import gap_coefficients
from qocba_lib.inference.likelihood.verdicts import RISK, LikelihoodJudge
from qocba_lib.inference.quantities import NormalMethod, Quantities
from qocba_lib.inference.units import FEW_UNITS, Units, count_units, too_few
from qocba_lib.numerics.arrays import Floats, Ints, Mask
from qocba_lib.numerics.cells import pieces


def unit_caveats(by_unit: NormalMethod) -> list[str]:
    data, grouping, units = by_unit.data, by_unit.grouping, count_units(by_unit.data)
    assert isinstance(grouping, Units)
    lines = [
        f"These errors assume only that the {units:,} units are independent. They do not allow for "
        "a state that leaves something out, or for drift: qo.diagnose(fit) looks for those.",
        *[too_few(units)] * (units < FEW_UNITS),
    ]
    if lone := data.listing(grouping.lone.reshape(data.visits.shape) & (data.visits > 1)):
        lines.append(f"Tried by one unit only, so each counts as a single step: {lone}.")
    return lines


class UnitJudge:
    """A rival is ruled out only if the likelihood does so, and its gap's interval by unit does too.

    The first guards against thin data, and the second against units that differ.
    """

    def __init__(self, by_step: LikelihoodJudge, by_unit: NormalMethod) -> None:
        self.by_step, self.by_unit, self.feasible = by_step, by_unit, by_step.feasible
        self.caveats = (*by_step.caveats, *unit_caveats(by_unit))

    def standing(self) -> Mask:
        standing = self.by_step.standing()
        pairs = np.argwhere(self.by_step.verdicts.rivals & ~standing)
        standing[*pairs.T] = self._lower_ends(pairs) <= 0
        return standing

    def without_data(self) -> Mask:
        return self.by_step.without_data()

    def gap_bounds(self, pairs: Ints) -> Floats:
        return np.minimum(self.by_step.gap_bounds(pairs), self._lower_ends(pairs))

    def cautions(self, method: str) -> list[str]:
        return self.by_step.cautions(method, cure="Collect more.")

    def _lower_ends(self, pairs: Ints) -> Floats:
        verdicts, ends = self.by_step.verdicts, np.empty(len(pairs))
        level = 1 - RISK / max(int(verdicts.rivals.sum()), 1)
        for part in pieces(len(pairs), verdicts.gaps.size, "block"):
            states, rivals = pairs[part].T
            on_q = gap_coefficients(verdicts.gaps.shape, states, verdicts.chosen[1][states], rivals)
            gaps = verdicts.gaps[states, rivals]
            source = self.by_unit.source(Quantities((on_q, 0 * on_q[..., 0])), gaps)
            ends[part] = estimate(gaps, source).interval(level)[0]
        return ends
