"""Where a chain leads: its graph, and (I − γP_π)⁻¹, which is behind every value and error bar."""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from qocba_lib.numerics.arrays import Floats, Ints, Mask, Matrix

OVERFLOW = "The values overflow. Give the rewards in larger units."


class Resolvent(Protocol):
    """Entry (s, t) is the discounted number of visits to t that follow from being in s."""

    def values(self, income: Floats, guess: Floats | None = None) -> Floats:
        """The resolvent times `income`, which is (S,) or (S, k)."""

    def visits(self, arrivals: Floats) -> Floats:
        """`arrivals`, (..., S), times the resolvent."""

    def leading_to(self, states: Mask) -> Mask:
        """(S,): those from which one of these states can be visited, however seldom."""

    def reaches(self, arrivals: Floats, states: Mask) -> Mask:
        """(...): whether the visits that follow `arrivals` include any to these states."""

    def is_stable(self) -> bool:
        """Whether γP_π shrinks every vector in the end. Only a kernel's may fail to."""


class DenseResolvent:
    """It works on the transpose, which is dominated by its diagonal and needs no swaps of rows.

    So a huge value spoils only those of the states that lead to it, and an entry is exactly 0
    wherever one state cannot lead to another. With no discount, another entry can be as large as
    the diagonal. Then each value gets a smaller unit than the one before, so the diagonal wins.
    """

    def __init__(self, chain: Floats, gamma: Floats) -> None:
        self.equations = chain * -gamma
        diagonal = self.equations.ravel()[:: len(chain) + 1]
        diagonal += 1.0
        self.units = np.linspace(1, 0.5, len(chain)) if gamma.item(gamma.argmax()) == 1 else None
        if self.units is not None:
            self.equations *= self.units

    @cached_property
    def matrix(self) -> Floats:
        inverse = np.linalg.inv(self.equations.T).T.astype(np.float64)
        return inverse if self.units is None else self.units[:, None] * inverse

    def values(self, income: Floats, guess: Floats | None = None) -> Floats:
        if income.ndim == 2:
            return self.matrix @ income
        factors, swaps, singular = dgetrf(self.equations.T)  # NumPy's checks would take longer.
        v = dgetrs(factors, swaps, income, trans=1)[0]
        if singular or np.count_nonzero(np.isfinite(v)) < len(v):
            raise ValueError(OVERFLOW)
        return v if self.units is None else self.units * v

    def visits(self, arrivals: Floats) -> Floats:
        flat = arrivals.reshape(-1, len(self.matrix))
        visits = flat @ self.matrix
        # What cancels must be exactly 0, or an untried pair would count.
        if np.count_nonzero(flat < 0):
            visits[np.abs(visits) <= 1e-14 * (np.abs(flat) @ self.matrix)] = 0
        return visits.reshape(arrivals.shape)

    def leading_to(self, states: Mask) -> Mask:
        return np.asarray(self.matrix[:, states].any(axis=1))

    def reaches(self, arrivals: Floats, states: Mask) -> Mask:
        if not states.any():
            return np.zeros(arrivals.shape[:-1], dtype=bool)
        return np.asarray(self.visits(arrivals)[..., states].any(axis=-1))

    def is_stable(self) -> bool:
        return shrinks(np.eye(len(self.equations)) - self.equations)


def shrinks(step: Floats) -> bool:
    return bool(np.abs(step).sum(axis=1).max() < 1 or np.abs(np.linalg.eigvals(step)).max() < 1)


def spread_from(chain: Matrix, sources: Mask) -> Mask:
    """The sources, and every state that the chain leads to from them."""
    if sources.all() or not sources.any():
        return sources.copy()
    steps = dijkstra(_edges(chain), indices=np.flatnonzero(sources), min_only=True)
    return np.isfinite(steps)


def closed_classes(chain: Matrix, sources: Mask) -> list[Mask]:
    """The sets of states, reachable from `sources`, that a walker keeps touring once inside.

    If there are several, only the first two are given.
    """
    labels, closed = _classes(edges := _edges(chain))
    if not labels.any():
        return [closed]
    found = labels[spread_from(edges, sources) & closed]
    return [labels == label for label in (found[0], *found[found != found[0]][:1])]


def recurrent(chain: Matrix) -> Mask:
    """The states of all the closed classes. One with an empty row is a class of its own."""
    return _classes(_edges(chain))[1]


def likeliest_way(chain: Matrix, goals: Mask) -> Ints:
    """Each state's next stop on its likeliest path to a goal. It is negative if there is none."""
    lengths = csr_array(chain.T, copy=True)
    lengths.eliminate_zeros()
    lengths.data = 1 - np.log(lengths.data)
    options = {"indices": np.flatnonzero(goals), "min_only": True, "return_predecessors": True}
    return np.asarray(dijkstra(lengths, **options)[1])


def _classes(edges: Matrix) -> tuple[Ints, Mask]:
    """The number of each state's class, and whether that class is closed."""
    count, labels = connected_components(edges, connection="strong")
    if count == 1:
        return labels, labels == 0
    origins, targets = labels[np.array(edges.nonzero())]
    return labels, ~np.isin(labels, origins[origins != targets])


def _edges(chain: Matrix) -> Matrix:
    return csr_array(chain != 0, dtype=float)
