"""The allocation program as the paper writes it, in cvxpy.

This is the version to read. The tests hold `convex_solver.solve_program` to it.
"""

import cvxpy as cp
import numpy as np

from qocba_lib.exploration.allocations.convex_solver import Program
from qocba_lib.model.checks import Floats, SolverError


def solve_with_cvxpy(program: Program, units: Floats | None = None) -> Floats:
    """The optimal w, solved for as multiples of `units`, which are uniform by default.

    When the weights span many orders of magnitude, pass a rough answer as `units`.

    >>> two_options = Program(np.array([[1.0, 9.0]]), flow=np.zeros((1, 2)), floor=1e-6)
    >>> solve_with_cvxpy(two_options).round(3)  # In proportion to the costs' square roots.
    array([0.25, 0.75])
    """
    n = program.flow.shape[1]
    units = np.full(n, 1 / n) if units is None else units
    costs = program.costs / units / (program.objective(units) or 1)  # An objective near 1.

    x = cp.Variable(n)
    w = cp.multiply(units, x)
    problem = cp.Problem(
        cp.Minimize(
            cp.max(costs @ cp.inv_pos(x + program.head_start / units))
            if costs.any()
            else cp.sum(cp.inv_pos(w + program.head_start))
        ),
        [program.flow @ w == 0, cp.sum(w) == 1, w >= program.floor],
    )
    problem.solve(solver=cp.CLARABEL)
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"The allocation program was not solved: cvxpy says {problem.status}.")
    return w.value
