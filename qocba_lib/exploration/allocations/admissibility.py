"""Lemma 1: which visit frequencies a walker can have."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.display.reports import Result, listing
from qocba_lib.model.chains import reachable, state_chain, with_restarts
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.layout import (
    Layout,
    as_frequencies,
    policy_from_weights,
    uniform_policy,
)
from qocba_lib.model.mdp import MDP
from qocba_lib.numerics.arrays import Floats, Mask
from qocba_lib.numerics.resolvents import closed_classes


@dataclass(frozen=True, eq=False, repr=False)
class Admissibility(Result):
    """The verdict on some weights. It is true, in an `if`, when they are admissible.

    Attributes:
        surplus: (S,). The share of steps that arrive in each state, minus the share taken there.
        unbalanced: The states whose surplus is not 0.
        unused: The (state, action) pairs that can be reached and have no weight.
        cut_off: The states that have weight, and that one walk from `start` cannot keep visiting.
        policy: π(a|s) = w(s, a) / Σ_b w(s, b), which has these frequencies if any policy does.
    """

    surplus: Floats
    unbalanced: list[int]
    unused: list[tuple[int, int]]
    cut_off: list[int]
    policy: Floats
    model: MDP

    @property
    def admissible(self) -> bool:
        return not (self.unbalanced or self.unused or self.cut_off)

    def __bool__(self) -> bool:
        return self.admissible

    def __repr__(self) -> str:
        states, actions = self.model.state_labels, self.model.action_labels
        faults: dict[str, Sequence[object]] = {
            "flow fails in states (in − out)": [
                f"{states[s]} ({self.surplus[s]:+.3g})" for s in self.unbalanced
            ],
            "pairs with no weight": [(states[s], actions[a]) for s, a in self.unused],
            "states that one walk cannot keep visiting": [states[s] for s in self.cut_off],
        }
        lines = [f"  {name}: {listing(items)}" for name, items in faults.items() if items]
        return "\n".join(["Admissible" if self else "Not admissible", *lines])


def admissibility(mdp: MDP, weights: ArrayLike, *, tolerance: float = 1e-5) -> Admissibility:
    """Are `weights`, (S, A), the visit frequencies of a policy that tries every pair?

    Lemma 1 asks that they be positive, and that in each state t

        Σ_a w(t, a) = Σ_{s,a} w(s, a) P(t | s, a).

    The two sides may differ by `tolerance` times their sum; raise it for rounded weights. Masked
    pairs, terminal states and states that `mdp.start` cannot reach must have no weight.

    >>> import qocba_lib as qo
    >>> river = qo.river_swim(3)
    >>> admissibility(river, qo.stationary(river, [0.2, 0.8]))
    Admissible
    >>> admissibility(river, np.full((3, 2), 1 / 6))
    Not admissible
      flow fails in states (in − out): 0 (+0.133), 1 (+0.1), 2 (-0.233)
    """
    checks.check_type("mdp", mdp, MDP)
    mdp = mdp.dense("admissibility", "Compare the weights with stationary(mdp, policy).")
    tolerance = checks.as_number("tolerance", tolerance, least=0)
    w = as_frequencies(mdp, weights)
    if w[~mdp.playable].any():
        raise ValueError(
            f"weights is positive{mdp.place((w > 0) & ~mdp.playable)}, which is masked or "
            "terminal. Set it to 0."
        )
    arriving, taken = np.tensordot(w, with_restarts(mdp, mdp.transitions), axes=2), w.sum(axis=1)
    surplus = arriving - taken
    touring = closed_classes(state_chain(mdp, uniform_policy(mdp)), mdp.restart > 0)
    visited = touring[0] if len(touring) == 1 else np.zeros(mdp.n_states, dtype=bool)
    unused = mdp.playable & reachable(mdp)[:, None] & (w == 0)
    return Admissibility(
        surplus,
        np.flatnonzero(np.abs(surplus) > tolerance * (arriving + taken)).tolist(),
        [(s, a) for s, a in np.argwhere(unused).tolist()],
        np.flatnonzero((taken > 0) & ~visited).tolist(),
        policy_from_weights(mdp, w),
        mdp,
    )


def flow_matrix(layout: Layout, transitions: Floats, pairs: Mask) -> Floats:
    """Lemma 1's constraints: (flow @ w)[s] is the flow into state s minus the flow out of it."""
    states = np.nonzero(pairs)[0]
    flow = with_restarts(layout, transitions)[pairs].T
    own = states, np.arange(len(states))
    flow[own] = 0  # Staying put is neither.
    flow[own] = -flow.sum(axis=0)
    return flow[pairs.any(axis=1)]
