"""The allocation program, and its solution by Clarabel.

    minimise    max_k Σ_j costs[k, j] / (w[j] + head_start[j])
    subject to  flow @ w = 0,  Σ w = 1,  w ≥ floor

`in_cvxpy.py` states the same in cvxpy, in a few lines. This version is for solving it thousands
of times, and for programs whose numbers span many orders of magnitude.
"""

from dataclasses import dataclass, replace
from functools import cache

import clarabel
import numpy as np
from scipy import sparse

from qocba_lib.model.checks import Floats, SolverError

TOLERANCE = 1e-6  # Relative, on each constraint and on the distance from the optimum.
PASSES = 8


class FloorError(ValueError):
    """No admissible allocation gives every pair its floor."""


@dataclass(frozen=True, eq=False)
class Program:
    """`costs` has a row for each comparison and `flow` one for each state; columns are pairs.

    `head_start` stands for visits already made, in the units of w. The paper's program has none.
    """

    costs: Floats
    flow: Floats
    floor: float
    head_start: Floats | float = 0.0

    def objective(self, w: Floats) -> float:
        return float((self.costs @ (1 / (w + self.head_start))).max(initial=0))


def solve_program(program: Program) -> Floats:
    """The optimal w.

    A solver's tolerances are absolute, so it cannot tell a weight of 1e-9 from 0, and may call
    a poor answer optimal. So each answer is checked, and one that fails becomes the units in
    which the program is solved again.
    """
    n = program.flow.shape[1]
    # With nothing to learn, spread the visits as evenly as flow allows.
    costs = program.costs / program.costs.max() if program.costs.any() else np.ones((1, n))
    # Where several w are optimal, the costs' last digits would choose among them. Drop those.
    program = replace(program, costs=costs.astype(np.float32).astype(float))
    # The square-root rule, which ignores the flow, most often gives units for one quick pass.
    guess = np.sqrt(program.costs.max(axis=0)) + 0.01
    guess /= guess.sum()
    x, bound, _ = _solve_in_units(program, guess, careful=False)
    if _is_solution(program, w := np.maximum(x * guess, program.floor), bound):
        return w / w.sum()
    units = np.full(n, 1 / n)
    for _ in range(PASSES):
        x, bound, status = _solve_in_units(program, units, careful=True)
        w = np.maximum(x * units, program.floor)
        if _is_solution(program, w, bound):
            return w / w.sum()
        if not np.isfinite(x).all() or "Infeasible" in status:
            break
        units = np.maximum(units * np.clip(x, 1e-4, 1e4), program.floor)
        units /= units.sum()
    highest = _highest_floor(program.flow)
    if program.floor > 0 and highest < program.floor:
        about = f"about {highest:.2g}" if highest > 1e-12 else "near 0"
        raise FloorError(
            f"No walker can give every pair floor={program.floor:g} of its visits. The most "
            f"that all can have is {about}, so pass a floor below that."
        )
    raise SolverError(f"The allocation program was not solved: Clarabel ended with {status}.")


def _highest_floor(flow: Floats) -> float:
    """max min w over the admissible w: the least total flow that gives each pair 1, inverted."""
    from scipy.optimize import linprog  # Slow to import, and only a failure needs it.

    result = linprog(np.ones(flow.shape[1]), A_eq=flow, b_eq=np.zeros(len(flow)), bounds=(1, None))
    return 1 / result.fun if result.success else 0.0


def _is_solution(program: Program, w: Floats, bound: float) -> bool:
    """Whether w is admissible, and as good as a lower bound on the optimum."""
    return bool(
        (w > 0).all()
        and abs(w.sum() - 1) <= TOLERANCE
        and (np.abs(program.flow @ w) <= TOLERANCE * (np.abs(program.flow) @ w)).all()
        and program.objective(w) <= bound * (1 + 10 * TOLERANCE)
    )


def _solve_in_units(program: Program, units: Floats, careful: bool) -> tuple[Floats, float, str]:
    """Solve for x = w / units. Returns x, a lower bound on the objective, and the status.

    The variables are x, t ≥ 1/y and z ≥ costs @ t, where y = new x + (1 − new) is w + head_start
    in its own units. Clarabel minimises z, and takes constraints as "b − A (x, t, z, g) lies in a
    cone". For t ≥ 1/y the cone is ‖(2, y − t)‖ ≤ y + t.

    Clipping gives most rows of `costs` the same entry in a column, and smoothing does so in
    `flow`. Taking those out leaves A sparse: the costs' go to the objective, and g sums the flow's.
    """
    n, k = len(units), len(program.costs)
    scale = program.objective(units)
    new = units / (units + program.head_start)
    costs = program.costs / (units + program.head_start) / scale
    flow = program.flow * units
    size = np.abs(flow).sum(axis=1)
    kept = np.arange(len(flow)) != size.argmax()  # The rows sum to 0, so one is implied.
    common_cost, common_flow = costs.min(axis=0), np.abs(flow).min(axis=0)
    flow, size = flow[kept], size[kept, None]
    m, g_unit = len(flow), common_flow.sum() or 1

    x, t, z, g = np.arange(n), slice(n, 2 * n), 2 * n, 2 * n + 1
    first_cost, first_cone = m + 2 + n, m + 2 + n + k
    top = np.zeros((first_cone, g + 1))  # The rows of A that are linear constraints.
    top[:m, :n], top[:m, g:] = (flow - common_flow) / size, g_unit / size
    top[m, :n] = units
    top[m + 1, :n], top[m + 1, g] = common_flow / g_unit, -1
    top[m + 2 + x, x] = -1
    top[first_cost:, t], top[first_cost:, z] = costs - common_cost, -1
    b = np.zeros(first_cone + 3 * n)
    b[m], b[m + 2 : first_cost] = 1, -program.floor / units
    b[first_cone::3], b[first_cone + 1 :: 3], b[first_cone + 2 :: 3] = 1 - new, 2, 1 - new
    cones = [clarabel.ZeroConeT(m + 2), clarabel.NonnegativeConeT(n + k)]
    cones += [clarabel.SecondOrderConeT(3)] * n

    result = clarabel.DefaultSolver(
        _no_quadratic_term(g + 1),
        np.concatenate([np.zeros(n), common_cost, [1, 0]]),
        _with_cones(top, new),
        b,
        cones,
        _settings(careful),
    ).solve()

    # Any prices on the constraints give a lower bound (weak duality); the solver's give a tight
    # one. It is taken over the x up to ten times the answer, which suffices for a convex program.
    answer, prices = np.array(result.x[:n]), np.array(result.z[:first_cone])
    shares = np.maximum(prices[first_cost:], 1e-300)
    bound = _lower_bound(
        shares @ costs / shares.sum() / new,
        program.head_start / units,
        prices[:m] @ (flow / size) + prices[m] * units,
        program.floor / units,
        np.minimum(1 / units, 10 * np.maximum(answer, 1)),
    )
    return answer, (bound - prices[m]) * scale, str(result.status)


def _with_cones(top: Floats, new: Floats) -> object:
    """A, as a sparse matrix: the rows `top`, and then three for each pair's cone."""
    n = len(new)
    columns, rows = np.nonzero(top.T)
    first, ones = len(top) + 3 * np.arange(n), np.ones(n)
    entries = np.concatenate([top[rows, columns], -new, -ones, -new, ones])
    rows = np.concatenate([rows, first, first, first + 2, first + 2])
    columns = np.concatenate([columns, np.arange(2 * n), np.arange(2 * n)])
    order = np.argsort(columns, kind="stable")  # Within a column, the rows already ascend.
    starts = np.searchsorted(columns[order], np.arange(top.shape[1] + 1))
    return sparse.csc_array(
        (entries[order], rows[order], starts), shape=(len(top) + 3 * n, top.shape[1])
    )


@cache
def _settings(careful: bool) -> object:
    """Clarabel's own scaling and refinement double its time. They wait until an answer fails."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.direct_solve_method, settings.static_regularization_constant = "qdldl", 1e-11
    if not careful:
        settings.max_iter = 50
        settings.equilibrate_enable = settings.iterative_refinement_enable = False
    return settings


@cache
def _no_quadratic_term(size: int) -> object:
    return sparse.csc_array((size, size))


def _lower_bound(costs: Floats, shift: Floats, prices: Floats, low: Floats, high: Floats) -> float:
    """min Σ costs / (x + shift) + prices x over low ≤ x ≤ high: one small problem a pair."""
    x = np.clip(np.sqrt(costs / np.maximum(prices, 1e-100)) - shift, np.maximum(low, 1e-300), high)
    return float((costs / (x + shift) + prices * x).sum())
