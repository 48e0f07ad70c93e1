"""The allocation program in the form that Clarabel takes, and the check of its answer. Compiled.

The unknowns are x = w / units, t ≥ 1/y and z ≥ costs @ t, where y = new x + (1 − new) is
w + head_start in its own units. Clarabel minimises z, and takes constraints as "b − A (x, t, z, g)
lies in a cone". For t ≥ 1/y the cone is ‖(2, y − t)‖ ≤ y + t. The rows of A are, in order:

    m of flow,  Σ w = 1,  the one that defines g,  n floors,  k comparisons,  3 for each pair's cone

Clipping gives most rows of `costs` the same entry in a column, and smoothing does so in `flow`.
Taking those out leaves A sparse: the costs' go to the objective, and g sums the flow's.
"""

import numpy as np

from qocba_lib.numerics.arrays import Floats, Ints
from qocba_lib.numerics.loops import compiled


@compiled
def prepared(costs: Floats, flow: Floats) -> tuple[Floats, Floats, Floats]:
    """The costs over the largest, and the flow, both rounded in place; and a guess at w.

    Where many w are all but optimal, the last digits of the inputs would choose among them, and
    those differ from one processor to another. The guess is the square-root rule, which ignores
    the flow. It most often gives good enough units for one quick pass.
    """
    top, guess, total = costs.max(), np.zeros(flow.shape[1]), 0.0
    for j in range(len(guess)):
        for i in range(len(costs)):
            costs[i, j] = np.float32(costs[i, j] / top)
            guess[j] = max(guess[j], np.sqrt(costs[i, j]) + 0.01)
        total, own, arrivals = total + guess[j], 0, 0.0
        for i in range(len(flow)):
            flow[i, j] = np.float32(flow[i, j])
            own = i if flow[i, j] < flow[own, j] else own
        for i in range(len(flow)):
            arrivals += flow[i, j] * (i != own)
        flow[own, j] = -arrivals  # So the column still sums to 0.
    for j in range(len(guess)):
        guess[j] /= total
    return costs, flow, guess


@compiled
def in_units(
    costs: Floats, flow: Floats, head_start: Floats, units: Floats
) -> tuple[Floats, float, Floats, Floats]:
    """The costs, scaled so that the objective is 1 at x = 1; that scale; the flow; its rows' sizes.

    The flow's rows sum to 0, so the largest is implied by the others, and is put last.
    """
    costs, flow, sizes, scale = costs.copy(), flow.copy(), np.zeros(len(flow)), 0.0
    for row in costs:
        total = 0.0
        for j in range(len(units)):
            row[j] /= units[j] + head_start[j]
            total += row[j]
        scale = max(scale, total)
    for row in costs:
        for j in range(len(units)):
            row[j] /= scale
    largest = 0
    for i in range(len(flow)):
        for j in range(len(units)):
            flow[i, j] *= units[j]
            sizes[i] += abs(flow[i, j])
        largest = i if sizes[i] > sizes[largest] else largest
    for i in range(largest, len(flow) - 1):
        sizes[i], sizes[i + 1] = sizes[i + 1], sizes[i]
        for j in range(len(units)):
            flow[i, j], flow[i + 1, j] = flow[i + 1, j], flow[i, j]
    return costs, scale, flow, sizes


@compiled
def cone_form(
    costs: Floats, flow: Floats, sizes: Floats, head_start: Floats, floor: float, units: Floats
) -> tuple[Floats, Floats, Floats, Ints, Ints]:
    """The objective's coefficients, b, and A by columns: its entries, their rows, and starts."""
    (k, n), m = costs.shape, len(flow) - 1
    first_cost, first_cone = m + 2 + n, m + 2 + n + k
    objective, b = np.zeros(2 * n + 2), np.zeros(first_cone + 3 * n)
    objective[2 * n] = b[m] = 1
    common_flow, g_unit = np.zeros(n), 0.0
    for j in range(n):
        common_flow[j], objective[n + j] = np.inf, np.inf
        for i in range(m + 1):
            common_flow[j] = min(common_flow[j], abs(flow[i, j]))
        for i in range(k):
            objective[n + j] = min(objective[n + j], costs[i, j])
        g_unit += common_flow[j]
    g_unit = g_unit if g_unit else 1.0

    most = (n + 1) * (m + k + 7)
    entries, rows = np.zeros(most), np.zeros(most, np.int64)
    starts, column = np.zeros(2 * n + 3, np.int64), np.zeros(len(b))
    for c in range(2 * n + 2):
        j, cone = c % n, first_cone + 3 * (c % n)
        if c < n:  # x
            new = units[j] / (units[j] + head_start[j])
            for i in range(m):
                column[i] = (flow[i, j] - common_flow[j]) / sizes[i]
            column[m], column[m + 1], column[m + 2 + j] = units[j], common_flow[j] / g_unit, -1
            column[cone] = column[cone + 2] = -new
            b[m + 2 + j], b[cone], b[cone + 1], b[cone + 2] = -floor / units[j], 1 - new, 2, 1 - new
        elif c < 2 * n:  # t
            for i in range(k):
                column[first_cost + i] = costs[i, j] - objective[c]
            column[cone], column[cone + 2] = -1, 1
        elif c == 2 * n:  # z
            for i in range(k):
                column[first_cost + i] = -1
        else:  # g
            for i in range(m):
                column[i] = g_unit / sizes[i]
            column[m + 1] = -1
        end = starts[c]
        for i in range(len(column)):
            if column[i] != 0:
                entries[end], rows[end], column[i] = column[i], i, 0
                end += 1
        starts[c + 1] = end
    return objective, b, entries[: starts[-1]], rows[: starts[-1]], starts


@compiled
def lower_bound(
    costs: Floats,
    flow: Floats,
    sizes: Floats,
    head_start: Floats,
    floor: float,
    units: Floats,
    answer: Floats,
    prices: Floats,
) -> float:
    """Any prices on the constraints give a lower bound (weak duality); the solver's a tight one.

    It is the least of cost / (x + shift) + price x, pair by pair. Each x goes up to ten times
    the answer, which suffices for a convex program.
    """
    (k, n), m = costs.shape, len(flow) - 1
    bound = -prices[m]
    for j in range(n):
        cost, shares, price = 0.0, 0.0, prices[m] * units[j]
        for i in range(k):
            share = max(prices[m + 2 + n + i], 1e-300)
            cost, shares = cost + share * costs[i, j], shares + share
        for i in range(m):
            price += prices[i] * flow[i, j] / sizes[i]
        shift = head_start[j] / units[j]
        cost *= (1 + shift) / shares
        x = max(np.sqrt(cost / max(price, 1e-100)) - shift, floor / units[j], 1e-300)
        x = min(x, 1 / units[j], 10 * max(answer[j], 1))
        bound += cost / (x + shift) + price * x
    return bound
