"""The winner's curse: a fit's best policy was picked for its luck, as well as for its worth."""

import numpy as np
from scipy.special import ndtr

from qocba_lib.inference.grouping import steadied
from qocba_lib.inference.quantities import NormalMethod

NOTABLE = 0.5  # Standard errors of χ*.
CURE = "To learn whether a policy really is better, use qo.improve."


def optimism_caveats(normal: NormalMethod) -> tuple[str, ...]:
    """A sentence, if χ̂* is likely to be too high. It is a sign, and no test."""
    if (normal.data.playable & ~normal.sensitivity.mdp.allowed).any():
        return (
            "The estimate of chi is optimistic. With untried actions excluded, it favours the "
            f"actions that were lucky in these data. {CURE}",
        )
    if _curse(normal) > NOTABLE:
        return (
            "The estimate of chi is optimistic. Some actions were chosen by a small gap or from "
            f"few steps, and may just have been lucky. {CURE}",
        )
    return ()


def _curse(normal: NormalMethod) -> float:
    """Roughly the bias of χ̂*, in standard errors: what fresh noise would let the rivals win by."""
    sensitivity, visits = normal.sensitivity, normal.data.visits
    policy, values = sensitivity.policy, sensitivity.values
    errors = steadied(normal.grouping.noise(sensitivity.residual) * (visits > 0), visits)
    errors /= np.maximum(visits, 1)
    own = (policy * errors).sum(axis=1)
    rivals = (visits > 0) & (policy == 0) & (errors + own[:, None] > 0)
    states, sd = np.nonzero(rivals)[0], np.sqrt(errors + own[:, None])[rivals]
    t = np.minimum((values.v[states] - values.q[rivals]) / sd, 40)
    wins = sd * (np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi) - t * ndtr(-t))
    x = sensitivity.resolvent.visits(sensitivity.mdp.start)
    return float(x[states] @ wins / max(np.sqrt(x**2 @ own), np.finfo(float).tiny))
