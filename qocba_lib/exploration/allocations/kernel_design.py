"""The allocation program for a `Kernel`, which is not convex.

Least squares weighs every step alike, so more steps at a noisy pair can do harm. An estimator
that weighed each step by its precision would do at least as well, and its variance is convex in w:
a c-optimal design. We solve that, and then go downhill on the real objective. The result is a
local optimum at best.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qocba_lib.exploration.allocations.costs import influences
from qocba_lib.inference.approximation.kernel import Kernel
from qocba_lib.inference.approximation.surrogate import Surrogate
from qocba_lib.model.mdp import MDP
from qocba_lib.numerics.arrays import Floats, Mask
from qocba_lib.numerics.convex_solver import Program, solve_program

ROUNDS = 200  # The most that either phase may take.
DIGITS = 5  # Of the costs for a start. Later ones vary with the CPU, and the solver magnifies that.
SHRINKAGE = 2  # A pair's noise is estimated as if it had this many more visits, of average noise.


@dataclass(frozen=True, eq=False)
class Design:
    """Comparisons that depend on two regressions, the rewards' and the transitions'.

    Attributes:
        features: For each regression, (pairs, its rank).
        targets: For each, (its rank, comparisons): its coefficients' effect on each gap, relative.
        noise: (pairs, 2, 2), the covariance of a step's two residuals.
        least_cost: Adds least_cost / w for every pair, to keep them all in play.
    """

    features: tuple[Floats, ...]
    targets: tuple[Floats, ...]
    noise: Floats
    least_cost: float = 0.0

    def objective(self, w: Floats) -> float:
        return float(self.values_and_slopes(w)[0].max(initial=0))

    def values_and_slopes(self, w: Floats) -> tuple[Floats, Floats]:
        """Each comparison's 1/h, (k,), and its derivatives by w, (k, pairs)."""
        pulls, noisy, terms = self._per_step(w)
        slopes = terms.copy()
        # More steps at one pair also change the others' pull.
        for i, x in enumerate(self.features):
            slopes -= 2 * pulls[:, i] * (x @ _solve(x, w, x.T @ (w[:, None] * noisy[:, i])))
        extra = np.divide(self.least_cost, w, out=np.zeros_like(w), where=w > 0)
        return w @ terms + extra.sum(), slopes.T - extra / np.where(w > 0, w, 1)

    def costs(self, w: Floats) -> Floats:
        """(k, pairs), such that at this w each 1/h is Σ costs / w, without `least_cost`."""
        return self._per_step(w)[2].T * w**2

    def efficient_costs(self, w: Floats) -> Floats:
        """The same for the estimator that weighs steps by their precision, with `least_cost`."""
        sizes, axes = np.linalg.eigh(self.noise)
        least = 1e-6 * sizes.mean() or 1.0  # No pair may be infinitely precise.
        whiten = axes / np.sqrt(np.maximum(sizes, least))[:, None]
        y = np.dstack([whiten[:, i, :, None] * x[:, None] for i, x in enumerate(self.features)])
        pulls = y @ _solve(y.reshape(2 * len(w), -1), w.repeat(2), np.vstack(self.targets))
        return (pulls**2).sum(axis=1).T * w**2 + self.least_cost

    def _per_step(self, w: Floats) -> tuple[Floats, Floats, Floats]:
        """A step's weight on its two residuals, (pairs, 2, k); noise times that; the variance."""
        pairs = zip(self.features, self.targets, strict=True)
        pulls = np.stack([x @ _solve(x, w, b) for x, b in pairs], axis=1)
        noisy = self.noise @ pulls
        return pulls, noisy, (pulls * noisy).sum(axis=1)


def solve_design(
    design: Design, flow: Floats, floor: float, tolerance: float, starts: Sequence[Floats] = ()
) -> Floats:
    """Admissible w that are no worse than any of the admissible `starts`."""
    candidates = [*starts, convex_design(design, flow, floor, tolerance)]
    return refine(design, flow, floor, min(candidates, key=design.objective), tolerance)


def convex_design(design: Design, flow: Floats, floor: float, tolerance: float) -> Floats:
    """Alternate between the best estimator for w, and the best w for that estimator.

    The second is the ordinary allocation program. Neither move can raise the objective, and they
    stop when a round gains less than `tolerance`.
    """
    w, last = np.full(flow.shape[1], 1 / flow.shape[1]), np.inf
    for _ in range(ROUNDS):
        fractions, exponents = np.frexp(design.efficient_costs(w))
        program = Program(np.ldexp(fractions.round(DIGITS), exponents), flow, floor)
        w = solve_program(program)
        if (value := program.objective(w)) >= (1 - tolerance) * last:
            break
        last = value
    return w


def refine(design: Design, flow: Floats, floor: float, w: Floats, tolerance: float) -> Floats:
    """Follow the linearised objective, changing each w by a limited factor, while that helps."""
    from scipy.optimize import linprog  # Slow to import, so it waits until here.

    reach, (values, slopes) = 1.0, design.values_and_slopes(w)
    for _ in range(ROUNDS):
        top = values.max(initial=0)
        if top <= 0 or reach < tolerance:
            break
        rows = np.vstack([flow * w, w])  # The unknowns are each w's relative change, and the top.
        rows /= np.maximum(np.abs(rows).sum(axis=1, keepdims=True), 1e-300)
        lows = np.minimum(np.maximum(1 / (1 + reach), floor / w) - 1, 0)
        plan = linprog(
            np.eye(1, len(w) + 1, len(w)).ravel(),
            A_ub=np.column_stack([slopes * w / top, -np.ones(len(values))]),
            b_ub=-values / top,
            A_eq=np.pad(rows, [(0, 0), (0, 1)]),
            b_eq=np.append(-rows[:-1].sum(axis=1), 0),
            bounds=[*((low, reach) for low in lows), (None, None)],
        )
        if not plan.success or plan.fun > 1 - tolerance:
            break
        trial = w * (1 + plan.x[:-1])
        trial /= trial.sum()
        new_values, new_slopes = design.values_and_slopes(trial)
        achieved = (1 - new_values.max() / top) / (1 - plan.fun)  # Of the gain that was promised.
        reach = min(2 * reach, 4) if achieved > 0.6 else reach if achieved > 0.2 else reach / 3
        if achieved > 0:
            w, values, slopes = trial, new_values, new_slopes
    return w


def _solve(x: Floats, w: Floats, b: Floats) -> Floats:
    """(xᵀ diag(w) x)⁻¹ b, without squaring the condition number."""
    r = np.asarray(np.linalg.qr(np.sqrt(w)[:, None] * x, mode="r"), dtype=float)
    return np.linalg.solve(r, np.linalg.solve(r.T, b))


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
    noise = np.ascontiguousarray(kernel.noise(mdp, surrogate.model, visits, best.v)[columns])
    features, targets = tuple(x[columns] for x in bases), tuple(x.T @ flat.T for x in bases)
    return Design(features, targets, noise), gaps


def _over(design: Design, gaps: Floats) -> Design:
    """Divide each comparison by its gap, and drop the ties."""
    kept = gaps > 0
    return replace(design, targets=tuple(b[:, kept] / gaps[kept] for b in design.targets))
