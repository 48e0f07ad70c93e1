"""The best long-run allocation of visits, for a model that is known."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.display.columns import by_action, choices, pair_frame, state_report
from qocba_lib.display.reports import Report, Result, describe, listing
from qocba_lib.exploration.allocations.admissibility import flow_matrix
from qocba_lib.exploration.allocations.costs import comparisons, leans_on_unknown
from qocba_lib.exploration.allocations.kernel_design import known_design, solve_design
from qocba_lib.inference.approximation.anchors import Averager
from qocba_lib.inference.approximation.kernel import Kernel
from qocba_lib.inference.approximation.surrogate import Approximation, Surrogate, UnstableError
from qocba_lib.model.chains import state_chain, stationary, two_traps
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.layout import as_frequencies, policy_from_weights, uniform_policy
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import check_approximation
from qocba_lib.numerics.arrays import Floats, Mask
from qocba_lib.numerics.convex_solver import Program, solve_program
from qocba_lib.numerics.resolvents import closed_classes, spread_from

if TYPE_CHECKING:
    import pandas as pd

KERNEL_TOLERANCE = 1e-4  # The local search ends when a step would gain less than this share.


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Result):
    """Visit frequencies `weights`, the `policy` that has them, both (S, A), and the `objective`."""

    weights: Floats
    policy: Floats
    objective: float
    _objective: Callable[[ArrayLike], float]
    model: MDP
    _flow: bool = True

    def to_frame(self) -> "pd.DataFrame":
        """A row for each pair that can be played, by label."""
        return pair_frame(self.model, weight=self.weights, policy=self.policy)

    def objective_at(self, weights: ArrayLike) -> float:
        """The same objective at other frequencies, (S, A), admissible or not.

        Over `objective`, it says how many times more steps they need for the same certainty.
        """
        return self._objective(weights)

    def __repr__(self) -> str:
        return describe(self, "objective", "weights", "policy")

    def _report(self) -> Report:
        answer = f"The best shares of the steps, with objective {self.objective:.4g}."
        columns = {"exploration policy": choices(self.model, self.policy)} if self._flow else {}
        columns |= by_action(self.model, "share", self.weights.round(3))
        doubt = "These shares are best only in the long run, and only if the model is right."
        doubt += " They need a simulator, which can try any pair at will." * (not self._flow)
        return state_report(self.model, answer, [doubt], columns)


def allocate(
    mdp: MDP,
    *,
    target: str = "policy",
    approximation: Approximation | None = None,
    floor: float = 1e-6,
    flow: bool = True,
) -> Allocation:
    """The visit frequencies w that teach the most, among those that a walker can have.

    With `target="policy"` it minimises the largest σ²(w) / gap² over the comparisons of a best
    action with a worse one. After n steps, the hardest gap is then √(n / objective) standard
    errors wide. Tied actions need no comparing. With `target="chi"` it minimises σ_χ²(w).

    Every pair gets at least `floor`, except that masked pairs, terminal states and states that
    cannot be reached from `mdp.start` get 0. So, with a warning, do states that a walker cannot
    keep coming back to.

    `flow=False` is for a simulator, which can try any pair at will. It drops Lemma 1's constraints,
    so every pair that can be played gets a share. Sample by `weights`: a walker who follows
    `policy` will not have them.

    With an `approximation`, the gaps and variances are those of Q^M or Q^K. For a `Kernel` the
    program is not convex. Its answer is a local optimum, no worse than the allocation without
    the kernel, or than the uniform policy's if that one keeps to the floor.

    >>> import qocba_lib as qo
    >>> best = allocate(qo.river_swim(5))
    >>> round(best.objective, 1), best.policy[:, 1].round(2)
    (418.3, array([0.27, 0.91, 0.9 , 0.97, 1.  ]))
    """
    checks.check_type("mdp", mdp, MDP)
    checks.check_choice("target", target, ["policy", "chi"])
    check_approximation(approximation, mdp.discount)
    checks.check_type("flow", flow, bool)
    mdp = mdp.dense("allocate", "Merge states, or explore with a fixed or ε-greedy policy.")
    averager = approximation if isinstance(approximation, Averager) else None
    program, pairs = allocation_program(mdp, target, as_floor(floor), averager, flow)
    if approximation is not None:
        surrogate = approximation.surrogate(mdp, pairs / pairs.sum())
        if leans_on_unknown(surrogate, pairs, target):
            surrogate.check_known("No policy can keep collecting data")
    weights = np.zeros(pairs.shape)
    weights[pairs] = solve_program(program)

    if isinstance(approximation, Kernel):
        objective = partial(_kernel_objective, mdp, approximation, pairs, target)
        candidates = _kernel_candidates(
            mdp, approximation, surrogate, pairs, target, program, weights, flow
        )
        weights = min(candidates, key=objective)
    else:
        costs = np.zeros((len(program.costs), *pairs.shape))
        costs[:, pairs] = program.costs
        if target == "chi":  # χ* may also depend on states that get no share of the visits.
            costs[:, mdp.playable] = comparisons(mdp, mdp.playable, averager, target).costs()
        objective = partial(_worst_sum, mdp, costs)
    policy = policy_from_weights(mdp, weights)
    return Allocation(weights, policy, objective(weights), objective, mdp, flow)


def _kernel_candidates(
    mdp: MDP,
    kernel: Kernel,
    surrogate: Surrogate,
    pairs: Mask,
    target: str,
    program: Program,
    tabular: Floats,
    flow: bool,
) -> list[Floats]:
    """The search's answer, and its starts. If the features do not fit, Q^K itself moves with w.

    The search holds it still, so a start may turn out to be the better allocation.
    """
    uniform = stationary(mdp, uniform_policy(mdp)) if flow else pairs / pairs.sum()
    starts = [w for w in (tabular, uniform) if w[pairs].min() >= 0.999 * program.floor]
    design = known_design(mdp, kernel, surrogate, pairs / pairs.sum(), pairs, pairs, target)
    found = np.zeros(pairs.shape)
    found[pairs] = solve_design(
        design, program.flow, program.floor, KERNEL_TOLERANCE, [w[pairs] for w in starts]
    )
    return [found, *starts]


def _kernel_objective(
    mdp: MDP, kernel: Kernel, compared: Mask, target: str, weights: ArrayLike
) -> float:
    """It is inf if the pairs with weight do not pin down all that is compared."""
    w = as_frequencies(mdp, weights)
    used, surrogate = mdp.playable & (w > 0), kernel.surrogate(mdp, w)
    try:
        if leans_on_unknown(surrogate, compared, target):
            return np.inf
        return known_design(mdp, kernel, surrogate, w, compared, used, target).objective(w[used])
    except UnstableError:
        return np.inf


def _worst_sum(mdp: MDP, costs: Floats, weights: ArrayLike) -> float:
    """max_k Σ costs[k] / w. It is inf if a pair with a cost has no weight."""
    w = as_frequencies(mdp, weights)
    if costs[:, w == 0].any():
        return np.inf
    return float((costs[:, w > 0] @ (1 / w[w > 0])).max(initial=0))


def allocation_program(
    mdp: MDP, target: str, floor: float, averager: Averager | None = None, flow: bool = True
) -> tuple[Program, Mask]:
    """The program that `allocate` solves, and the (S, A) mask of the pairs that are its columns."""
    pairs = mdp.playable & _recurrent_states(mdp)[:, None] if flow else mdp.playable
    compared = comparisons(mdp, pairs, averager, target)
    costs = compared.costs()[compared.gaps > 0]
    balance = flow_matrix(mdp, mdp.transitions, pairs) if flow else np.zeros((1, pairs.sum()))
    return Program(costs, balance, floor), pairs


def as_floor(floor: object) -> float:
    number = checks.as_number("floor", floor)
    if not 0 < number < 1:
        raise ValueError(f"floor must lie strictly between 0 and 1, such as 1e-6, not {floor}.")
    return number


def _recurrent_states(mdp: MDP) -> Mask:
    """The states that a walker who tries everything visits again and again."""
    chain, sources = state_chain(mdp, uniform_policy(mdp)), mdp.restart > 0
    classes = closed_classes(chain, sources)
    if len(classes) > 1:
        raise ValueError(
            f"No single walk can keep visiting the whole model: {two_traps(mdp, classes)} "
            "Mark dead ends as terminal, or give a start that reaches only one part."
        )
    passing = np.flatnonzero(spread_from(chain, sources | classes[0]) & ~classes[0])
    if passing.size:
        names = listing(mdp.state_labels[s] for s in passing)
        warnings.warn(
            f"No policy can keep coming back to these states: {names}. They get no weight, and "
            "their actions are not compared. If a dead end is the cause, mark it as terminal, so "
            "that the walk restarts.",
            stacklevel=4,
        )
    return classes[0]
