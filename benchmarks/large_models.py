"""Large inputs for `benchmarks.scale`, and the bare script that it measures the library against."""

import numpy as np
import pandas as pd
from scipy import sparse

import qocba_lib as qo


def grid(side: int, discount: float, rewards: str = "random") -> qo.MDP:
    """A step goes where it is aimed with chance 0.7, and otherwise one of the other three ways."""
    x, y = np.divmod(np.arange(side**2), side)
    ways = [(0, 1), (0, -1), (1, 0), (-1, 0)]
    ends = [(x + i).clip(0, side - 1) * side + (y + j).clip(0, side - 1) for i, j in ways]
    chances = np.tile(0.1 + 0.6 * np.eye(4), (side**2, 1))
    paid = {
        "random": np.random.default_rng(0).normal(size=(side**2, 4)),
        "goal": np.outer((x == side - 1) & (y == side - 1), np.ones(4)),
    }[rewards]
    return _model(np.repeat(np.column_stack(ends), 4, axis=0), chances, paid, discount)


def random_graph(states: int, discount: float, actions: int = 4) -> qo.MDP:
    """Each pair leads to five states, drawn from them all."""
    rng, pairs = np.random.default_rng(0), states * actions
    targets, chances = rng.integers(states, size=(pairs, 5)), rng.dirichlet(np.full(5, 2), pairs)
    return _model(targets, chances, rng.normal(size=(states, actions)), discount)


def _model(
    targets: np.ndarray, chances: np.ndarray, rewards: np.ndarray, discount: float
) -> qo.MDP:
    places = np.arange(len(targets)).repeat(targets.shape[1]), targets.ravel()
    moves = sparse.coo_array((chances.ravel(), places), shape=(len(targets), len(rewards)))
    return qo.MDP(moves, rewards, discount, reward_variances=1)


def log(rows: int, states: int, actions: int = 4) -> pd.DataFrame:
    """Steps on a random graph, in no order. Every pair is tried, if there are rows enough."""
    rng, n_pairs = np.random.default_rng(0), states * actions
    pairs = rng.permutation(max(rows, n_pairs))[:rows] % n_pairs
    targets = rng.integers(states, size=(n_pairs, 5))[pairs, rng.integers(5, size=rows)]
    rewards = rng.normal(size=n_pairs)[pairs] + rng.normal(size=rows)
    columns = {"state": pairs // actions, "action": pairs % actions}
    return pd.DataFrame(columns | {"reward": rewards, "next_state": targets})


def bare_script(frame: pd.DataFrame, discount: float) -> tuple[float, float]:
    """χ* and its standard error, with no checks, for whole numbers and no untried pair."""
    s, a, r, t = (frame[name].to_numpy() for name in ("state", "action", "reward", "next_state"))
    n, width = s.max() + 1, a.max() + 1
    pairs, firsts = s * width + a, np.arange(n) * width
    visits = np.bincount(pairs)
    moves = sparse.csr_array((1 / visits[pairs], (pairs, t)), shape=(n * width, n))
    paid, v = np.bincount(pairs, r) / visits, np.zeros(n)
    while True:  # Modified policy iteration.
        q = paid + discount * (moves @ v)
        chosen = firsts + q.reshape(n, width).argmax(axis=1)
        if np.abs(q[chosen] - v).max() < 1e-10:
            break
        chain, income = discount * moves[chosen], paid[chosen]
        for _ in range(30):
            v = income + chain @ v
    occupancy, arriving = np.zeros(n), np.full(n, 1 / n)
    while arriving.sum() > 1e-10:
        occupancy, arriving = occupancy + arriving, arriving @ chain
    noise = np.bincount(pairs, (r + discount * v[t] - q[pairs]) ** 2) / visits
    return v.mean(), np.sqrt(occupancy**2 @ (noise / visits)[chosen])
