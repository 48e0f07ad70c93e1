"""A model's comparisons under a `Kernel`, as a `Design`."""

from dataclasses import replace

import numpy as np

from qocba_lib.exploration.allocations.costs import influences
from qocba_lib.exploration.allocations.kernel_solver import Design
from qocba_lib.inference.approximation.kernel import Kernel
from qocba_lib.inference.approximation.surrogate import Surrogate
from qocba_lib.model.checks import Floats, Mask
from qocba_lib.model.mdp import MDP

SHRINKAGE = 2  # A pair's noise is estimated as if it had this many more visits, of average noise.


def known_design(
    mdp: MDP,
    kernel: Kernel,
    surrogate: Surrogate,
    w: Floats,
    compared: Mask,
    pairs: Mask,
    target: str,
) -> Design:
    """For a known model, over the columns `pairs`. `surrogate` is the kernel's, for weights w."""
    design, gaps = _design(mdp, kernel, surrogate, w, compared, pairs, target)
    return _over(design, gaps)


def estimated_design(
    model: MDP, kernel: Kernel, visits: Floats, target: str, clip: tuple[float, float]
) -> Design:
    """For a model fitted to data, with the counterparts of Algorithm 1's clipping.

    Every pair costs at least C_l. A gap counts as so large that, at equal weights, no cost
    exceeds C_u; the costs of χ* are scaled to reach it.
    """
    pairs, surrogate = model.playable, kernel.surrogate(model, visits, counted=True)
    design, gaps = _design(model, kernel, surrogate, visits, pairs, pairs, target)
    n = visits[pairs][:, None, None]
    pooled = (n * design.noise).sum(axis=0) / max(n.sum(), 1)
    noise = (n * design.noise + SHRINKAGE * pooled) / (n + SHRINKAGE)
    design = replace(design, noise=noise, least_cost=clip[0])
    least = np.sqrt(design.costs(np.full(len(n), 1 / len(n))).max(axis=1) / clip[1])
    return _over(design, least if target == "chi" else np.maximum(gaps, least))


def _design(
    mdp: MDP,
    kernel: Kernel,
    surrogate: Surrogate,
    visits: Floats,
    compared: Mask,
    pairs: Mask,
    target: str,
) -> tuple[Design, Floats]:
    """The design for the gaps' variances, and the gaps."""
    best = surrogate.solve()
    influence, gaps = influences(surrogate.model, best, compared, target)
    bases = [fit.spread for fit in kernel.regressions(mdp, pairs.astype(float))]
    flat, columns = influence.reshape(len(gaps), pairs.size), pairs.ravel()
    noise = kernel.noise(mdp, surrogate.model, visits, best.v)[columns]
    features, targets = tuple(x[columns] for x in bases), tuple(x.T @ flat.T for x in bases)
    return Design(features, targets, noise), gaps


def _over(design: Design, gaps: Floats) -> Design:
    """Divide each comparison by its gap, and drop the ties."""
    kept = gaps > 0
    return replace(design, targets=tuple(b[:, kept] / gaps[kept] for b in design.targets))
