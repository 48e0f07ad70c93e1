"""The best policy within a budget.

Chapter 6 writes this as a linear program over occupancy measures. Here it is solved from the dual
side, by a search for the price on costs at which the budget is just spent. That needs only `solve`,
and stays exact at discounts near 1, where a general solver's tolerances do not.
"""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qocba_lib.display.columns import choices, pair_frame, state_report
from qocba_lib.display.reports import Report, Result, describe
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.tables import altered
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import Solution, evaluate, slips, solve
from qocba_lib.numerics.arrays import Floats, Ints, SolverError

if TYPE_CHECKING:
    import pandas as pd

CLOSE = 1e-8  # Relative. What is closer than this to a kink or a tie is treated as being at one.
DEGENERATE = (
    "The optimum is degenerate: a deterministic policy spends the budget exactly, or several "
    "policies are optimal."
)


class DegenerateWarning(UserWarning):
    """The constrained optimum is at or near a kink or a tie, where Theorem 3 does not hold.

    >>> import qocba_lib as qo
    >>> two_jobs = qo.MDP([[[1], [1]]], [[1, 3]], discount=0.5, costs=[[0, 1]])
    >>> with warnings.catch_warnings(action="error", category=DegenerateWarning):
    ...     solve_constrained(two_jobs, budget=2)  # Just what the better job costs.
    Traceback (most recent call last):
    qocba_lib.model.constrained.DegenerateWarning: The optimum is degenerate: ...
    """


@dataclass(frozen=True)
class Split:
    """In `state`, take `actions[0]`, the costlier, with chance `probability`, else `actions[1]`."""

    state: int
    actions: tuple[int, int]
    probability: float


@dataclass(frozen=True, eq=False, repr=False)
class ConstrainedSolution(Result):
    """The best policy within a budget.

    Attributes:
        policy: (S, A). It is random in one state at most.
        v, chi: Its discounted reward from each state, and from the start distribution.
        losses, loss: The same for its cost.
        split: The state where it is random, or None.
        shadow_price: The reward that one more unit of budget would bring. At a kink, a number
            between the slopes on the two sides.
        degenerate: Whether the optimum is at a kink, or is not the only one.
        model: The one that was solved.
    """

    policy: Floats
    v: Floats
    chi: float
    losses: Floats
    loss: float
    split: Split | None
    shadow_price: float
    degenerate: bool
    model: MDP

    def to_frame(self) -> "pd.DataFrame":
        """A row for each pair that can be played, by label."""
        by_state = {"v": self.v[:, None], "loss": self.losses[:, None]}
        return pair_frame(self.model, **by_state, policy=self.policy)

    def __repr__(self) -> str:
        return describe(self, "chi", "loss", "shadow_price", "split", "policy")

    def _report(self) -> Report:
        answer = f"The best policy within the budget is worth {self.chi:.4g}, and costs "
        answer += f"{self.loss:.4g}. The shadow price is {self.shadow_price:.4g}."
        doubts = [DEGENERATE] * self.degenerate
        columns = {"action": choices(self.model, self.policy), "value": self.v}
        return state_report(self.model, answer, doubts, columns | {"cost": self.losses})


def solve_constrained(mdp: MDP, budget: float) -> ConstrainedSolution:
    """Maximise χ while the expected discounted cost, from `mdp.start`, is at most `budget`.

    In states that it never visits, the policy is the best one with costs charged at the shadow
    price. A degenerate optimum raises a `DegenerateWarning`.

    >>> two_jobs = MDP([[[1], [1]]], [[1, 3]], discount=0.5, costs=[[0, 1]])
    >>> best = solve_constrained(two_jobs, budget=0.5)
    >>> best.policy, round(best.chi, 6), round(best.shadow_price, 6)
    (array([[0.75, 0.25]]), 3.0, 2.0)
    """
    solution = constrained_optimum(mdp, budget)
    warn_if_degenerate(solution)
    return solution


def warn_if_degenerate(solution: ConstrainedSolution) -> None:
    if solution.degenerate:
        warnings.warn(
            f"{DEGENERATE} The limit of its estimate may not be normal.",
            DegenerateWarning,
            stacklevel=3,
        )


def cost_model(mdp: MDP) -> MDP:
    """The model with its costs in the place of its rewards."""
    checks.check_type("mdp", mdp, MDP)
    if mdp.costs is None:
        raise ValueError("The model has no costs. Give them with MDP(..., costs=...).")
    return altered(mdp, rewards=mdp.costs, reward_variances=mdp.cost_variances)


def constrained_optimum(mdp: MDP, budget: float) -> ConstrainedSolution:
    """`solve_constrained`, without the warning."""
    checks.check_type("mdp", mdp, MDP)
    instead = "Charge a price for the costs in the rewards, and use solve."
    checks.check_discounted(mdp.discount, "A budget", instead)
    mdp = mdp.dense("A budget", instead)
    spending, budget = cost_model(mdp), checks.as_number("budget", budget)
    thrift = solve(altered(spending, rewards=-spending.mean_rewards))
    least = 0.0 - thrift.chi
    slack = 4 * _worth(altered(mdp, rewards=slips(spending, thrift.v)), thrift.actions)
    if budget < least - slack:
        raise ValueError(
            f"No policy keeps within budget={budget}. The least feasible budget is {least!r}."
        )
    (earning, _), (paying, fixed_cost) = _centred(mdp), _centred(spending)
    policy, split, price, degenerate = _optimum(
        earning, paying, max(budget, least) - fixed_cost, slack, thrift.actions
    )
    reward, cost = evaluate(mdp, policy), evaluate(spending, policy)
    return ConstrainedSolution(
        policy, reward.v, reward.chi, cost.v, cost.chi, split, price, degenerate, mdp
    )


def _centred(mdp: MDP) -> tuple[MDP, float]:
    """Subtract what every step pays alike, which decides nothing. Also return its worth."""
    paid = mdp.mean_rewards[mdp.playable]
    offset = 0.0 if mdp.terminal.any() else float(np.clip(0, paid.min(), paid.max()))
    return altered(mdp, rewards=mdp.mean_rewards - offset), offset / (1 - mdp.discount)


def _optimum(
    mdp: MDP, spending: MDP, budget: float, slack: float, cheap: Ints
) -> tuple[Floats, Split | None, float, bool]:
    """The policy, its split, the shadow price, and whether it is degenerate.

    `cheap` spends the least, and `slack` is the rounding error of that.
    """
    limit = max(budget, _worth(spending, cheap)) + slack
    priced, price, split = solve(mdp), 0.0, None
    policy = priced.policy
    if _worth(spending, priced.actions) > limit:
        price, priced, cheap, dear = _find_price(mdp, spending, limit, cheap, priced.actions)
        limit = max(limit, _worth(spending, cheap))
        policy, split = _mix(spending, budget, limit, cheap, dear)

    reward, cost = evaluate(mdp, policy), evaluate(spending, policy)
    visited = _visits(mdp, policy) > CLOSE
    cost_scale = _size(spending, policy) + slack / CLOSE
    reward_scale = _size(mdp, policy) + price * cost_scale
    # No policy within the budget beats the priced optimum plus the budget's worth.
    shortfall = priced.chi + price * budget - reward.chi
    if cost.chi > budget + 1e-7 * cost_scale or shortfall > 1e-7 * reward_scale:
        raise SolverError("The constrained optimum failed its check: rounding error is too large.")

    rivals = mdp.playable & (policy == 0) & (priced.q >= priced.v[:, None] - CLOSE * reward_scale)
    at_kink = split is None and abs(cost.chi - budget) <= CLOSE * cost_scale
    degenerate = at_kink or rivals[visited].any() or (split is not None and price == 0)
    return policy, split, price, bool(degenerate)


def _find_price(
    mdp: MDP, spending: MDP, limit: float, cheap: Ints, dear: Ints
) -> tuple[float, Solution, Ints, Ints]:
    """The shadow price, the solution with costs charged at it, and two policies that tie there.

    `cheap` is within the limit and `dear` is beyond it. Charge the price at which they break
    even. If some policy then beats both, it replaces the one on its own side of the limit.
    """
    tried = {cheap.tobytes(), dear.tobytes()}
    while True:  # There are finitely many policies, and none is tried twice.
        gain, extra = (_worth(model, dear) - _worth(model, cheap) for model in (mdp, spending))
        price = max(gain / extra, 0.0)
        charged = altered(mdp, rewards=mdp.mean_rewards - price * spending.mean_rewards)
        priced = solve(charged)
        if priced.actions.tobytes() in tried:
            break
        tried.add(priced.actions.tobytes())
        if _worth(spending, priced.actions) > limit:
            dear = priced.actions
        else:
            cheap = priced.actions

    # Each is now optimal where it goes. Make it so everywhere, since their blends may go further.
    both = np.eye(mdp.n_actions)[[cheap, dear]]
    scale = max(_size(mdp, policy) + price * _size(spending, policy) for policy in both)
    good, states = priced.q >= priced.v[:, None] - CLOSE * scale, np.arange(mdp.n_states)
    cheap, dear = (np.where(good[states, a], a, priced.actions) for a in (cheap, dear))
    return price, priced, cheap, dear


def _mix(
    spending: MDP, budget: float, limit: float, cheap: Ints, dear: Ints
) -> tuple[Floats, Split | None]:
    """The policy between the two that spends the budget, and its split."""
    while len(differ := np.flatnonzero(cheap != dear)) > 1:  # Close in, until one state is left.
        blend, half = cheap.copy(), differ[::2]
        blend[half] = dear[half]
        cheap, dear = (cheap, blend) if _worth(spending, blend) > limit else (blend, dear)

    ends = np.eye(spending.n_actions)[[cheap, dear]]
    low, high = _worth(spending, cheap), _worth(spending, dear)
    share = (budget - low) / (high - low) if high > low else 0.0
    if not CLOSE < share < 1 - CLOSE:
        return ends[int(share > 0.5)], None
    # Occupancy measures mix in these shares, so the chances mix in proportion to the visits.
    state = int(differ[0])
    uses = np.array([1 - share, share]) * [_visits(spending, end)[state] for end in ends]
    split = Split(state, (int(dear[state]), int(cheap[state])), float(uses[1] / uses.sum()))
    ends[0, state, list(split.actions)] = split.probability, 1 - split.probability
    return ends[0], split


def _worth(mdp: MDP, actions: Ints) -> float:
    return evaluate(mdp, np.eye(mdp.n_actions)[actions]).chi


def _size(mdp: MDP, policy: Floats) -> float:
    """The scale of a policy's values, in the states that it visits, were nothing to cancel."""
    gross = evaluate(altered(mdp, rewards=np.abs(mdp.mean_rewards)), policy).v
    return float(gross[_visits(mdp, policy) > CLOSE].max())


def _visits(mdp: MDP, policy: Floats) -> Floats:
    """The discounted visits to each state, from the start distribution."""
    return mdp.resolvent(policy).visits(mdp.start)
