"""Policy iteration with no care for rounding, compiled. So its answer is only a guess."""

import numpy as np

from qocba_lib.model.checks import Floats, Ints
from qocba_lib.model.compiling import compiled

ROUNDS = 200


@compiled
def guess_actions(chances: Floats, rewards: Floats, gamma: Floats) -> Ints:
    """For dense tables. `gamma` is a column, and a masked pair's reward is −inf."""
    n, n_actions = rewards.shape
    actions, v, system = np.zeros(n, np.int64), np.zeros(n), np.zeros((n, n + 1))
    for turn in range(ROUNDS):
        changed = turn == 0
        for s in range(n):
            best, choice, before = -np.inf, 0, 0.0
            for a in range(n_actions):
                ahead = 0.0
                for t in range(n):
                    ahead += chances[s, a, t] * v[t]
                q = rewards[s, a] + gamma[s, 0] * ahead
                before = q if a == actions[s] else before
                best, choice = (q, a) if q > best else (best, choice)
            if best - before > 1e-12 * abs(best):
                actions[s], changed = choice, True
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
    return actions
