"""Theorem 3: the errors of the best values within a budget.

With the policy held fixed, V errs by R e_V, as in Corollary 2: R is the resolvent, and e_V(s) is
the policy's average of the one-step errors in s. If the budget binds, the split must also move to
undo the error yᵀe_L of the loss, where y = ρᵀR. At the shadow price λ, that gives

    V̂ − V ≈ R e_V − λ R[:, split state] / y[split state] · yᵀe_L.

If the start ρ was counted from the data, its noise is in χ, and in the error of the loss as well.
"""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.data.counts import Data
from qocba_lib.display.columns import choices, state_report
from qocba_lib.display.reports import Report, Result, describe, listing, noting
from qocba_lib.inference.estimates import Estimate, Normal, estimate
from qocba_lib.inference.grouping import Steps, normal_quantile
from qocba_lib.inference.influence import Influence, Sensitivity, bellman_residual, start_influence
from qocba_lib.inference.plug_in import fitted_model, report_untried
from qocba_lib.inference.quantities import FittedValues, by_step
from qocba_lib.model.constrained import (
    ConstrainedSolution,
    DegenerateWarning,
    Split,
    constrained_optimum,
    cost_model,
    warn_if_degenerate,
)
from qocba_lib.model.inputs.layout import as_weights
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import evaluate
from qocba_lib.numerics.arrays import Floats, Ints, Mask


def constrained_covariance(mdp: MDP, budget: float, weights: ArrayLike) -> Floats:
    """Theorem 3's Σ_c, (S, S): √n (V̂ − V) tends to N(0, Σ_c) for the best policy within budget.

    A reward and a cost may both depend on the next state, but given it they must be independent.
    With a slack budget this is Corollary 1. A degenerate optimum raises a `DegenerateWarning`.

    >>> two_jobs = MDP([[[1], [1]]], [[1, 3]], 0, costs=[[0, 1]], cost_variances=1)
    >>> constrained_covariance(two_jobs, 0.5, [[0.5, 0.5]]).round(6)  # λ² × the cost's variance.
    array([[4.]])
    """
    best = constrained_optimum(mdp, budget)
    steps, states = Steps(best.model, as_weights(mdp, weights)), np.arange(mdp.n_states)
    root = steps.loadings(ConstrainedSensitivity(best).influence(states))
    warn_if_degenerate(best)
    return np.tensordot(root, root, axes=([1, 2], [1, 2]))


@dataclass(frozen=True, eq=False, repr=False)
class ConstrainedFit(Result):
    """What `infer_constrained` learned.

    `v` and `chi` are estimates, as from `infer`. `policy`, `split`, `loss` and `shadow_price`
    are those of the fitted `model`. `loss_se` is the standard error of `loss` as an estimate of
    what `policy` truly spends. `unvisited` lists the pairs never tried.
    """

    v: Estimate[Floats]
    chi: Estimate[float]
    policy: Floats
    split: Split | None
    loss: float
    loss_se: float
    shadow_price: float
    unvisited: list[tuple[Hashable, Hashable]]
    model: MDP

    def __repr__(self) -> str:
        return describe(self, "chi", "loss", "loss_se", "shadow_price", "split", "policy")

    def _report(self) -> Report:
        answer = f"The best-looking policy within the budget is worth {self.chi.value:.4g} "
        answer += f"(standard error {self.chi.se:.3g})."
        doubts = [f"Its estimated cost is {self.loss:.4g} (standard error {self.loss_se:.3g})."]
        doubts += ["These errors assume ample data."]
        doubts += noting("Never tried", listing(self.unvisited))
        columns = {"action": choices(self.model, self.policy), "value": self.v.value}
        return state_report(self.model, answer, doubts, columns | {"se": self.v.se})


def infer_constrained(
    data: Data,
    discount: float,
    budget: float,
    *,
    start: ArrayLike | None = None,
    unvisited: str = "flag",
) -> ConstrainedFit:
    """Solve the fitted model within a budget, and put standard errors on its values.

    `start` and `unvisited` are as in `infer`; an untried pair's cost is taken to be 0. A
    `DegenerateWarning` says when a 99% test cannot rule out that the budget is at a kink. There
    is no test for a near tie between two different policies. Given the next state, a reward and a
    cost are taken to be independent, since `Data` keeps no product of the two.

    The policy keeps to the budget in the fitted model. If the budget binds, it breaks the true one
    about half of the time; chapter 6 shows how to leave a margin.

    >>> import qocba_lib as qo
    >>> data = qo.simulate(qo.machine_replacement(), [0.8, 0.2], n=100_000, seed=0)
    >>> fit = infer_constrained(data, discount=0.9, budget=12)
    >>> round(fit.loss, 6), fit.split.state
    (12.0, 2)
    """
    model = fitted_model(data, discount, start, unvisited, optimal=True)
    if data.tables["cost_means"] is None:
        raise ValueError("data has no costs. Simulate a model that has them.")
    best = constrained_optimum(model, budget)
    model = best.model
    report_untried(data, optimal=True)
    episodes = data.episodes if start is None else 0

    warn_if_degenerate(best)
    if not best.degenerate and _near_a_kink(data, best, budget, episodes > 0):
        warnings.warn(
            "The data cannot rule out that a deterministic policy spends the budget exactly. The "
            "best value has a kink at such a budget. There the limit may not be normal, and the "
            "intervals may cover too seldom.",
            DegenerateWarning,
            stacklevel=2,
        )
    influence = ConstrainedSensitivity(best, data.untried, episodes).influence
    source = Normal(data, Steps(model, data.visits, data.starts), influence, model.n_states + 1)
    return ConstrainedFit(
        v=estimate(best.v, source, data.axes[:1]),
        chi=estimate(np.append(best.v, best.chi), source)[-1],
        policy=best.policy,
        split=best.split,
        loss=best.loss,
        loss_se=_loss(data, model, best.policy, episodes > 0)[1],
        shadow_price=best.shadow_price,
        unvisited=data.named(data.untried),
        model=model,
    )


class ConstrainedSensitivity:
    """Theorem 3's influence: Corollary 2's, and a term in the cost's residual for the split."""

    def __init__(
        self, best: ConstrainedSolution, untried: Mask | None = None, episodes: int = 0
    ) -> None:
        self.best, self.episodes = best, episodes
        self.held = Sensitivity(best.model, evaluate(best.model, best.policy), untried)
        self.cost_residual = bellman_residual(best.losses, best.model.discount, "cost")

    def influence(self, members: Ints) -> Influence:
        """That of V(s) for each member s below S, and of χ for the member S."""
        best, policy, n = self.best, self.held.policy, self.best.model.n_states
        rows = np.append(members, n)[:, None]
        starts = np.where(rows == n, best.model.start, rows == np.arange(n))
        influence = self.held.influence(starts[:-1, :, None] * policy)
        influence += self._of_the_start((rows[:-1] == n) * best.v)
        if best.split is None:
            return influence
        visits = self.held.resolvent.visits(starts)  # Rows of R, and then y.
        on_loss = -best.shadow_price * visits[:-1, best.split.state] / visits[-1, best.split.state]
        x = on_loss[:, None, None] * visits[-1, :, None] * policy
        influence += self._of_the_start(on_loss[:, None] * best.losses)
        return influence + Influence({self.cost_residual: x}, np.any(x[:, self.held.untried], 1))

    def _of_the_start(self, v: Floats) -> Influence:
        if not self.episodes:
            return Influence({}, np.zeros(len(v), dtype=bool))
        return start_influence(v, self.best.model.start, self.episodes)


def _near_a_kink(data: Data, best: ConstrainedSolution, budget: float, counted: bool) -> bool:
    """Whether the loss of a neighbouring policy without a split is within noise of the budget."""
    neighbours = [best.policy]
    if best.split is not None:
        neighbours = [best.policy.copy(), best.policy.copy()]
        for policy, action in zip(neighbours, best.split.actions, strict=True):
            policy[best.split.state] = np.eye(data.n_actions)[action]
    losses = (_loss(data, best.model, policy, counted) for policy in neighbours)
    return any(abs(loss - budget) <= normal_quantile(0.99) * se < np.inf for loss, se in losses)


def _loss(data: Data, mdp: MDP, policy: Floats, counted: bool) -> tuple[float, float]:
    """A policy's loss and its standard error: Corollary 2, with costs for rewards."""
    spending = cost_model(mdp)
    cost = evaluate(spending, policy)
    loss = FittedValues(data, spending, cost, by_step(data, spending, cost), counted).chi
    return cost.chi, loss.se
