"""A small allocation program, by a primal-dual interior-point method. Compiled.

Clarabel takes longer to set such a program up than this takes to solve it. Nothing rests on the
answer: `convex_solver.py` checks it, and turns to Clarabel if it fails.

The program is to minimise z, subject to costs @ (1 / y) + s = z, A x = b, s ≥ 0 and u ≥ 0. Here y
is x plus the head start, u is x minus the floor, and A x = b is the flow and Σ w = 1. With prices
λ, ν and μ for the comparisons, A's rows and the floors, the optimum also has

    (λ @ costs) / y² + μ = ν @ A,    Σ λ = 1,    s λ = τ,    u μ = τ,    with τ = 0.

Each round is a Newton step on these equations, with a smaller τ than the round before. See Nocedal
and Wright, Numerical Optimization, second edition, chapter 19.
"""

import numpy as np

from qocba_lib.numerics.arrays import Floats
from qocba_lib.numerics.loops import compiled

ROUNDS = 50
GAP = 1e-10  # It stops when Σ u μ + Σ s λ is this share of z.
MARGIN = 0.01  # No round leaves τ, a slack or its price with less than this share of what it had.


@compiled
def solve(
    costs: Floats, flow: Floats, sizes: Floats, head_start: Floats, floor: float, units: Floats
) -> tuple[Floats, Floats]:
    """x, and the prices in Clarabel's order. The arguments are `cone_form`'s."""
    (k, n), m = costs.shape, len(flow)
    slacks, prices, free = np.ones(n + k), np.ones(n + k), np.zeros(m + 1)  # (u, s), (μ, λ), (ν, z)
    slopes = np.zeros((n, k + m))  # Of the comparisons, and then of A's rows.
    for i in range(n + k):
        prices[i] /= n if i < n else k
    for j in range(n):
        for i in range(m):
            slopes[j, k + i] = flow[i, j] / sizes[i] if i < m - 1 else units[j]
    length = 0.5
    for _ in range(ROUNDS):
        gap = 0.0
        for i in range(n + k):
            gap += slacks[i] * prices[i]
        tau = gap / (n + k) * max(1 - length, MARGIN)
        steps = _newton_step(costs, slopes, head_start, floor, units, slacks, prices, free, tau)
        length = 1.0
        for i in range(n + k):
            fall = max(-steps[0, i] / slacks[i], -steps[1, i] / prices[i])
            length = min(length, (1 - MARGIN) / fall) if fall > 0 else length
        for i in range(n + k):
            slacks[i] += length * steps[0, i]
            prices[i] += length * steps[1, i]
        if length > 0.5 and gap < GAP * free[m]:
            break
    x, ordered = np.empty(n), np.empty(m + 1 + n + k)
    for j in range(n):
        x[j] = slacks[j] + floor / units[j]
    for i in range(len(ordered)):
        ordered[i] = free[i] if i <= m else prices[i - m - 1]
    return x, ordered


@compiled
def _newton_step(
    costs: Floats,
    slopes: Floats,
    head_start: Floats,
    floor: float,
    units: Floats,
    slacks: Floats,
    prices: Floats,
    free: Floats,
    tau: float,
) -> Floats:
    """The steps in `slacks` and in `prices`. `free` has no bounds, and takes its step at once.

    Each pair's equation gives its dx = (pull − slopes @ (dλ, dν)) / curvature. Putting that in the
    other equations leaves a small symmetric system in dλ, dν and dz.
    """
    (k, n), size = costs.shape, slopes.shape[1]
    system, pulls, curvatures = np.zeros((size + 1, size + 2)), np.zeros(n), np.zeros(n)
    for i in range(k):
        for other in range(i, size + 1):  # Adding Σ dλ = 0 to each row keeps the pivots from 0.
            system[i, other] = other < k or other == size
        system[i, i] += slacks[n + i] / prices[n + i]
        system[i, -1] = tau / prices[n + i] - free[-1]
    system[size - 1, -1] = -1
    for j in range(n):
        x, shift, cost = slacks[j] + floor / units[j], head_start[j] / units[j], 0.0
        for i in range(k):
            term = costs[i, j] * (1 + shift) / (x + shift)
            slopes[j, i] = -term / (x + shift)
            system[i, -1] += term
            cost -= prices[n + i] * slopes[j, i]
        pulls[j] = cost + tau / slacks[j]
        curvatures[j] = 2 * cost / (x + shift) + prices[j] / slacks[j]
        for i in range(k, size):
            system[i, -1] += slopes[j, i] * x
            pulls[j] -= slopes[j, i] * free[i - k]
        for i in range(size):
            row, source, factor = system[i, i:], slopes[j, i:], slopes[j, i] / curvatures[j]
            for other in range(len(source)):
                row[other] += factor * source[other]
            row[-1] += factor * pulls[j]

    found, steps = _solve_symmetric(system), np.empty((2, n + k))
    for j in range(n):
        for i in range(size):
            pulls[j] -= slopes[j, i] * found[i]
        steps[0, j] = pulls[j] / curvatures[j]
        steps[1, j] = (tau - prices[j] * steps[0, j]) / slacks[j] - prices[j]
    for i in range(n, n + k):
        steps[1, i] = found[i - n]
        steps[0, i] = (tau - slacks[i] * steps[1, i]) / prices[i] - slacks[i]
    for i in range(len(free)):
        free[i] += found[k + i]
    return steps


@compiled
def _solve_symmetric(system: Floats) -> Floats:
    """Gauss's elimination, in place, on an upper triangle with the right-hand side beside it."""
    n = len(system)
    for i in range(n):
        for other in range(i + 1, n):
            row, source = system[other, other:], system[i, other:]
            factor = source[0] / system[i, i]
            for j in range(len(row)):
                row[j] -= factor * source[j]
    found = np.empty(n)
    for i in range(n - 1, -1, -1):
        total = system[i, n]
        for j in range(i + 1, n):
            total -= system[i, j] * found[j]
        found[i] = total / system[i, i]
    return found
