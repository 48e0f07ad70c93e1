"""The compiled loops of the solvers. Importing numba is slow, so this is imported when needed.

Most are Gauss and Seidel's sweeps over a sparse matrix, in which each state uses the newest values
of the others. Row i's entries are `starts[i]` up to `starts[i + 1]` of `columns` and `entries`. The
first two are unsigned, which spares a test for negative indices.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import njit, uint64

from qocba_lib.numerics.arrays import Floats, Ints

T = TypeVar("T")
GUESSING_ROUNDS = 200


def compiled(function: Callable[..., T]) -> Callable[..., T]:
    """numba keeps the machine code beside the source, or else in the user's cache folder."""
    try:
        return njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # Neither can be written to, so each process compiles its own.
        return njit(error_model="numpy")(function)


@compiled
def sweep(
    starts: Ints, columns: Ints, entries: Floats, b: Floats, x: Floats, backward: bool
) -> None:
    """x ← b + entries @ x, in place, where the diagonal is 0."""
    for k in range(len(b)):
        i = uint64(len(b) - 1 - k if backward else k)
        total = b[i]
        for j in range(starts[i], starts[i + uint64(1)]):
            total += entries[j] * x[columns[j]]
        x[i] = total


@compiled
def residuals(
    starts: Ints, columns: Ints, entries: Floats, b: Floats, x: Floats
) -> tuple[Floats, Floats]:
    """b + entries @ x − x, and the size of what each row had to round. A long row has more."""
    errors, sizes = b - x, np.abs(b)
    for i in range(len(b)):
        total, size = 0.0, 0.0
        for j in range(starts[i], starts[i + 1]):
            term = entries[j] * x[columns[j]]
            total, size = total + term, size + abs(term)
        errors[i] += total
        sizes[i] += size * (1 + (starts[i + 1] - starts[i]) / 128)
    return errors, sizes


@compiled
def without_loops(
    starts: Ints, columns: Ints, entries: Floats, rows: Ints, factors: Floats
) -> tuple[Any, Any, Floats, Floats]:
    """These `rows` times `factors`, as seen on leaving a state, and how long each stay lasts."""
    size, one = 0, uint64(1)
    for row in rows:
        size += starts[uint64(row) + one] - starts[uint64(row)]
    ends, targets, k = np.zeros(len(rows) + 1, np.uint32), np.empty(size, np.uint32), uint64(0)
    scaled, stays = np.empty(size), np.empty(len(rows))
    for i in range(len(rows)):
        span, loop = range(starts[uint64(rows[i])], starts[uint64(rows[i]) + one]), 0.0
        for j in span:
            if columns[j] == i:
                loop += entries[j]
        stays[i] = stay = 1 / (1 - factors[i] * loop) if loop else 1.0
        factor = factors[i] * stay
        for j in span:
            if columns[j] != i:
                targets[k], scaled[k], k = columns[j], entries[j] * factor, k + one
        ends[i + 1] = k
    return ends, targets[:k], scaled[:k], stays


@compiled
def improve(
    starts: Ints,
    columns: Ints,
    entries: Floats,
    rewards: Floats,
    gamma: Floats,
    v: Floats,
    actions: Ints,
    backward: bool,
) -> float:
    """A sweep of V ← max Q, in place. Returns the most that a change of action gained."""
    n_states, n_actions, gain = len(rewards), rewards.shape[1], 0.0
    for k in range(n_states):
        s = uint64(n_states - 1 - k if backward else k)
        best, choice, before, row = -np.inf, 0, 0.0, s * uint64(n_actions)
        for a in range(n_actions):
            total, loop, row = 0.0, 0.0, row + uint64(1)
            for j in range(starts[row - uint64(1)], starts[row]):
                if columns[j] == s:
                    loop += entries[j]
                else:
                    total += entries[j] * v[columns[j]]
            q = rewards[s, a] + gamma[s] * total
            if loop > 0 and q > -np.inf:
                q /= 1 - gamma[s] * loop
            before = q if a == actions[s] else before
            best, choice = (q, a) if q > best else (best, choice)
        v[s], gain = best, max(gain, best - before)
        if best > before:
            actions[s] = choice
    return gain


@compiled
def extrapolate(v: Floats, before: Floats, shrinkage: Floats, gamma: Floats) -> float:
    """Add to V the least shortfall that any state shows, and return how far they disagree.

    Terminal states have none, and get no say.
    """
    least, most = np.inf, -np.inf
    for s in range(len(gamma)):
        if gamma[s] > 0:
            shortfall = (v[s] - before[s]) / (1 - shrinkage[s])
            least, most = min(least, shortfall), max(most, shortfall)
    for s in range(len(v)):
        v[s] += least * shrinkage[s]
    return most - least


@compiled
def guess_q(chances: Floats, rewards: Floats, gamma: Floats) -> tuple[Floats, float]:
    """Policy iteration on dense tables, with no care for rounding. So its Q is only a guess.

    `gamma` is a column, and a masked pair's reward is −inf. It also returns the least gap that is
    not 0, as a share of the largest value. That is at most 0 if the search fell short.
    """
    n, n_actions = rewards.shape
    actions, v, system = np.zeros(n, np.int64), np.zeros(n), np.zeros((n, n + 1))
    q = np.zeros((n, n_actions))
    for turn in range(GUESSING_ROUNDS):
        changed = turn == 0
        for s in range(n):
            best = 0
            for a in range(n_actions):
                ahead = 0.0
                for t in range(n):
                    ahead += chances[s, a, t] * v[t]
                q[s, a] = rewards[s, a] + gamma[s, 0] * ahead
                best = a if q[s, a] > q[s, best] else best
            if q[s, best] - q[s, actions[s]] > 1e-12 * abs(q[s, best]):
                actions[s], changed = best, True
        if not changed:
            break
        for s in range(n):
            for t in range(n):
                system[s, t] = (s == t) - gamma[s, 0] * chances[s, actions[s], t]
            system[s, n] = rewards[s, actions[s]]
        for s in range(n):  # The diagonal dominates, so elimination needs no swaps of rows.
            pivot = system[s, s:]
            for other in range(s + 1, n):
                row, factor = system[other, s:], system[other, s] / pivot[0]
                if factor != 0:
                    for t in range(len(row)):
                        row[t] -= factor * pivot[t]
        for s in range(n - 1, -1, -1):
            v[s] = system[s, n]
            for t in range(s + 1, n):
                v[s] -= system[s, t] * v[t]
            v[s] /= system[s, s]
    least, largest = 0.0 if changed else np.inf, 0.0
    for s in range(n):
        largest = max(largest, abs(v[s])) if abs(q[s, actions[s]]) < np.inf else np.inf
        for a in range(n_actions):
            if q[s, a] != q[s, actions[s]]:
                least = min(least, q[s, actions[s]] - q[s, a])
    return q, least / largest
