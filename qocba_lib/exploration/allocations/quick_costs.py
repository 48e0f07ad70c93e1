"""`costs.comparisons` for a small fitted model, as an explorer needs at each stage. Compiled.

It is a fast path, and the tests hold it to the plain one, down to which entries are exactly 0.
"""

import numpy as np

from qocba_lib.numerics.arrays import ROUNDING, Floats, Ints, Mask
from qocba_lib.numerics.loops import compiled


@compiled
def compare(
    chances: Floats, resolvent: Floats, discount: float, q: Floats, actions: Ints, pairs: Mask
) -> tuple[Floats, Floats]:
    """The influences, (k, pairs), and the gaps, (k,). No gap may be only rounding."""
    (n, n_actions), columns, count, k = q.shape, np.full(q.shape, -1), 0, 0
    for s in range(n):
        for a in range(n_actions):
            if pairs[s, a]:
                columns[s, a], count, k = count, count + 1, k + (a != actions[s])
    influences, gaps, k = np.zeros((k, count + 1)), np.empty(k), 0  # Other pairs go to column −1.
    for s in range(n):
        for a in range(n_actions):
            if pairs[s, a] and a != actions[s]:
                visits, sizes = np.zeros(n), np.zeros(n)
                for t in range(n):
                    arrivals = chances[s, actions[s], t] - chances[s, a, t]
                    for u in range(n if arrivals else 0):
                        visits[u] += arrivals * resolvent[t, u]
                        sizes[u] += abs(arrivals) * resolvent[t, u]
                for u in range(n):
                    if abs(visits[u]) > 1e-14 * sizes[u]:
                        influences[k, columns[u, actions[u]]] = discount * visits[u]
                influences[k, columns[s, actions[s]]] += 1
                influences[k, columns[s, a]] = -1
                gaps[k], k = q[s, actions[s]] - q[s, a], k + 1
    return influences[:, :count], gaps


@compiled
def pair_noise(
    chances: Floats, rewards: Floats, variances: Floats, discount: float, v: Floats
) -> Floats:
    """Var(r + γ V(s') | s, a), (S, A), from tables that are all (S, A, S)."""
    noise, targets = np.zeros(chances.shape[:2]), np.empty(len(v))
    for s in range(len(v)):
        for a in range(chances.shape[1]):
            likeliest, mean = 0, 0.0
            for t in range(len(v)):
                likeliest = t if chances[s, a, t] > chances[s, a, likeliest] else likeliest
            usual = rewards[s, a, likeliest] + discount * v[likeliest]
            for t in range(len(v)):
                targets[t] = rewards[s, a, t] + discount * v[t] - usual
                if abs(targets[t]) <= ROUNDING * (abs(usual) + abs(v[likeliest])):
                    targets[t] = 0  # Equal targets have no noise at all.
                mean += chances[s, a, t] * targets[t]
            for t in range(len(v)):
                noise[s, a] += chances[s, a, t] * ((targets[t] - mean) ** 2 + variances[s, a, t])
    return noise
