"""The allocation program, and its solution.

    minimise    max_k Σ_j costs[k, j] / (w[j] + head_start[j])
    subject to  flow @ w = 0,  Σ w = 1,  w ≥ floor

`paper.best_shares` states it in cvxpy, in a few lines. This version is for solving it thousands
of times, and for programs whose numbers span many orders of magnitude. A small one goes first to
`interior_point.py`, and all others to Clarabel.
"""

from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from qocba_lib.numerics.arrays import Floats, SolverError

TOLERANCE = 1e-6  # Relative, on each constraint and on the distance from the optimum.
REGULARISATION = 1e-11  # Less than Clarabel's own, so that it can resolve very small weights.
PASSES = [REGULARISATION] * 8 + [1e-8] * 8  # Its own gets a turn where ours has stalled.
FEW_ROWS = 60  # Of costs and flow. With more, Clarabel's sparse matrices repay their setting up.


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

    def optimum(self, floor: float) -> Floats:
        """The best w, with this floor in the place of its own."""
        return solve_program(Program(self.costs, self.flow, floor, self.head_start))


def solve_program(program: Program) -> Floats:
    """The optimal w.

    A solver's tolerances are absolute, so it cannot tell a weight of 1e-9 from 0, and may call
    a poor answer optimal. So each answer is checked, and one that fails becomes the units in
    which the program is solved again.
    """
    from qocba_lib.numerics.cone_form import prepared  # It needs numba.

    n = program.flow.shape[1]
    # With nothing to learn, spread the visits as evenly as flow allows.
    costs = program.costs if np.count_nonzero(program.costs) else np.ones((1, n))
    costs, flow, guess = prepared(*(np.array(x, float, order="C") for x in (costs, program.flow)))
    program = Program(costs, flow, program.floor, program.head_start)
    # Positive costs have only one optimum, so the choice of solver does not change the answer.
    small = len(costs) + len(flow) <= FEW_ROWS and np.count_nonzero(costs) == costs.size
    x, bound, _ = _solve_in_units(
        program, guess, None if small else _settings(False, REGULARISATION)
    )
    if _is_solution(program, w := np.maximum(x * guess, program.floor), bound):
        return w / w.sum()
    units = np.full(n, 1 / n)
    for regularisation in PASSES:
        x, bound, status = _solve_in_units(program, units, _settings(True, regularisation))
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
        who = "walker" if program.flow.any() else "allocation"
        raise FloorError(
            f"No {who} can give every pair floor={program.floor:g} of its visits. The most "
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
        abs(w.sum() - 1) <= TOLERANCE
        and not np.count_nonzero(w <= 0)
        and not np.count_nonzero(np.abs(program.flow @ w) > TOLERANCE * (np.abs(program.flow) @ w))
        and program.objective(w) <= bound * (1 + 10 * TOLERANCE)
    )


def _solve_in_units(program: Program, units: Floats, settings: Any) -> tuple[Floats, float, str]:
    """Solve for x = w / units. Returns x, a lower bound on the objective, and the status.

    The `settings` are Clarabel's, or None for the compiled method.
    """
    from qocba_lib.numerics import cone_form, interior_point  # They need numba.

    (k, n), head_start = program.costs.shape, np.zeros(len(units)) + program.head_start
    costs, scale, flow, sizes = cone_form.in_units(program.costs, program.flow, head_start, units)
    scaled = costs, flow, sizes, head_start, float(program.floor), units
    if settings is None:
        x, prices = interior_point.solve(*scaled)
        return x, scale * cone_form.lower_bound(*scaled, x, prices), "Stopped"
    objective, b, *columns = (x.tolist() for x in cone_form.cone_form(*scaled))
    a = copy(_zeros(len(b), len(objective)))  # SciPy's checks would take as long as Clarabel's.
    a.data, a.indices, a.indptr = columns
    cones = [clarabel.ZeroConeT(len(flow) + 1), clarabel.NonnegativeConeT(n + k)]
    cones += [clarabel.SecondOrderConeT(3)] * n
    quadratic = _zeros(len(objective), len(objective))
    result = clarabel.DefaultSolver(quadratic, objective, a, b, cones, settings).solve()
    x, prices = np.array(result.x[:n]), np.array(result.z[: len(b) - 3 * n])
    return x, scale * cone_form.lower_bound(*scaled, x, prices), str(result.status)


@cache
def _settings(careful: bool, regularisation: float) -> object:
    """Clarabel's own scaling and refinement double its time. They wait until an answer fails."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.direct_solve_method, settings.static_regularization_constant = "qdldl", regularisation
    if not careful:
        settings.max_iter = 50
        settings.equilibrate_enable = settings.iterative_refinement_enable = False
    return settings


@cache
def _zeros(rows: int, columns: int) -> Any:
    matrix = sparse.csc_array((rows, columns))
    matrix.has_canonical_format = True
    return matrix
