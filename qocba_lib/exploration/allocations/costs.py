"""How much each pair adds to the variance of what an explorer wants to know."""

from typing import NamedTuple

import numpy as np

from qocba_lib.inference.approximation.anchors import Averager
from qocba_lib.inference.approximation.surrogate import Surrogate
from qocba_lib.inference.grouping import pair_noise
from qocba_lib.inference.influence import Sensitivity, gap_coefficients
from qocba_lib.model.inputs import checks
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import Solution, clear_guess, leads, policy_iteration
from qocba_lib.numerics.arrays import ROUNDING, Floats, Mask
from qocba_lib.numerics.resolvents import DenseResolvent


class Comparisons(NamedTuple):
    """Each state's best action against each other one. Rows are comparisons, columns are pairs.

    Gap k has variance Σ_j influences[k, j]² noise[j] / visits[j]. A tie's gap is exactly 0.
    """

    influences: Floats
    noise: Floats
    gaps: Floats

    def costs(self) -> Floats:
        """The paper's c = influence² noise / gap². At a tie it is inf, where it is not 0."""
        spreads = np.abs(self.influences) * np.sqrt(self.noise)
        with np.errstate(divide="ignore", over="ignore"):
            ratios = np.divide(spreads, self.gaps[:, None], out=spreads, where=spreads > 0)
            return ratios**2


def comparisons(
    mdp: MDP, pairs: Mask, averager: Averager | None = None, target: str = "policy"
) -> Comparisons:
    """The comparisons among `pairs`, an (S, A) mask. With an averager they are those of Q^M."""
    if averager is None and target == "policy" and (quick := _compiled_comparisons(mdp, pairs)):
        return quick
    model = mdp if averager is None else averager.promised(mdp)
    best = policy_iteration(model, compiled=True)
    influence, gaps = influences(model, best, pairs, target)
    if averager is not None:
        influence = averager.onto_anchors(mdp, influence)
    return Comparisons(influence[:, pairs], pair_noise(mdp, best.v)[pairs], gaps)


def _compiled_comparisons(mdp: MDP, pairs: Mask) -> Comparisons | None:
    """None, unless the model is small and fitted, and rounding leaves none of its gaps in doubt."""
    from qocba_lib.exploration.allocations import quick_costs  # It needs numba.

    chances, rewards, variances = (mdp.tables[name] for name in MDP.TABLES[:3])
    suitable = rewards.ndim == variances.ndim == 3 and pairs.size**2 <= checks.MAX_ENTRIES
    if not (suitable and (best := clear_guess(mdp))):
        return None
    q, v, actions = best
    resolvent = DenseResolvent(mdp.chain(actions), mdp.discounts).matrix
    influence, gaps = quick_costs.compare(chances, resolvent, mdp.discount, q, actions, pairs)
    noise = quick_costs.pair_noise(chances, rewards, variances, mdp.discount, v)
    return Comparisons(influence, noise[pairs], gaps)


def leans_on_unknown(surrogate: Surrogate, pairs: Mask, target: str) -> bool:
    """Whether a comparison among `pairs` depends on a pair that the approximation cannot reach."""
    if not surrogate.unknown.any():
        return False
    influence = influences(surrogate.model, surrogate.solve(), pairs, target)[0]
    return bool((np.abs(influence[:, surrogate.unknown]) > 1e-12).any())


def influences(mdp: MDP, best: Solution, pairs: Mask, target: str) -> tuple[Floats, Floats]:
    """H, (k, S, A), and the gaps, (k,). The target "chi" is one comparison, with a gap of 1."""
    sensitivity = Sensitivity(mdp, best)
    if target == "chi":
        return sensitivity.occupancy(mdp.start[None, :, None] * best.policy), np.ones(1)
    states, rivals = np.nonzero(pairs & (best.policy == 0))
    if len(states) * pairs.size > checks.MAX_ENTRIES:
        raise ValueError(
            f"{len(states):,} comparisons over {pairs.size:,} pairs are too many to allocate: "
            f"their product may be {checks.MAX_ENTRIES:,} at most. Merge states or actions."
        )
    differences = gap_coefficients(pairs.shape, states, best.actions[states], rivals)
    gaps = np.maximum(leads(mdp, best.q, best.v, best.actions), 0)
    influence = sensitivity.occupancy(differences)
    if mdp.discount == 1:  # A loop that pays nothing ties exactly, and only rounding is left over.
        tiny = np.abs(influence) < min(ROUNDING * mdp.criterion.horizon(best.policy) ** 2, 1e-6)
        influence[tiny & (gaps[states, rivals] == 0)[:, None, None]] = 0
    return influence, gaps[states, rivals]
