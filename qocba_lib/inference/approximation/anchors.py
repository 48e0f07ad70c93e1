"""Approximate value iteration: back up a few anchor states, and average them for the rest.

Averaging the anchors' backups is the same as one backup in an MDP whose rows and rewards are the
anchors', averaged. So Q^M is that MDP's exact Q, and ordinary policy iteration finds it.
"""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qocba_lib.display.reports import listing
from qocba_lib.inference.approximation.surrogate import Approximation, Surrogate, Term, stand_in
from qocba_lib.inference.influence import bellman_residual
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.labels import is_unordered
from qocba_lib.model.inputs.layout import Layout
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import Solution, solve
from qocba_lib.numerics.arrays import Floats, Ints, Matrix

Entries = tuple[Ints, Ints, Floats]  # States, the anchors that they lean on, and by how much.


@dataclass(frozen=True, eq=False, init=False)
class Averager(Approximation):
    """Each pair's value is a weighted average of the same action's values at the `anchors`.

    Anchors are positions, from 0 to S − 1, whatever the states' labels.
    An action's averages leave out an anchor at which it is masked. A terminal anchor counts as 0.
    """

    anchors: Ints
    coordinates: Floats | None

    def __init__(self, anchors: ArrayLike, coordinates: ArrayLike | None) -> None:
        if np.asarray(anchors).dtype == bool:
            raise TypeError("anchors must list states. For a mask, pass np.flatnonzero(mask).")
        given = checks.as_floats("anchors", anchors, signed=False, flat="entry")
        if given.ndim != 1 or not given.size or (given % 1).any() or given.max() > 2**53:
            raise ValueError("anchors must be a flat list of at least one whole state number.")
        states, repeats = np.unique(given.astype(np.int64), return_counts=True)
        if (repeats > 1).any():
            raise ValueError(f"anchors repeats state {states[repeats > 1][0]}. List each once.")
        if coordinates is not None:
            coordinates = checks.as_floats("coordinates", coordinates)
            if coordinates.ndim not in (1, 2) or not coordinates.size:
                raise ValueError(f"coordinates must be (S,) or (S, d), not {coordinates.shape}.")
        checks.set_fields(self, anchors=states, coordinates=coordinates)

    def _points(self, n_states: int) -> Floats:
        """(S, d). By default a state's coordinate is its number."""
        places = np.arange(n_states, dtype=float) if self.coordinates is None else self.coordinates
        if len(places) != n_states:
            raise ValueError(f"coordinates has {len(places)} rows, for {n_states} states.")
        return places.reshape(n_states, -1)

    @abstractmethod
    def _closeness(self, n_states: int, anchors: Ints) -> Entries:
        """Each state's weights on these anchors, up to a factor."""

    def check(self, layout: Layout) -> None:
        self._weights(layout)

    def averaging(self, layout: Layout) -> Floats:
        """The generalise map, (S, A, anchors), with the anchors in ascending order.

        An anchor at which an action is masked is left out of that action's averages. A terminal
        anchor counts with its value of 0.
        """
        weights, size = self._weights(layout).tocoo(), layout.allowed.size * len(self.anchors)
        if size > checks.MAX_ENTRIES:
            raise ValueError(
                f"The table of averaging weights would have {size:,} entries, which is too many. "
                "Use a smaller model to look at it."
            )
        table = np.zeros((layout.allowed.size, len(self.anchors)))
        table[weights.row, self.anchors.searchsorted(weights.col // layout.n_actions)] = (
            weights.data
        )
        return table.reshape(*layout.allowed.shape, -1)

    def _weights(self, layout: Layout) -> Matrix:
        """The same as a sparse (SA, SA) matrix, whose columns are 0 but for the anchors' pairs."""
        if self.anchors[-1] >= layout.n_states:
            raise ValueError(
                f"anchors has state {self.anchors[-1]}, but the states are 0 to "
                f"{layout.n_states - 1}. Anchors are positions, and not labels."
            )
        if is_unordered(layout.state_labels) and self.coordinates is None:
            warnings.warn(
                f"{type(self).__name__} assumes that neighbouring states are similar, but these "
                f"names are only in alphabetical order: {listing(layout.state_labels)}. Read the "
                "log with ordered categories or numbers, or give coordinates.",
                stacklevel=5,
            )
        usable = (layout.allowed | layout.terminal[:, None])[self.anchors].T
        found, parts = {}, [(self.anchors[:0], self.anchors[:0], np.zeros(0))]
        for action in np.flatnonzero(usable.any(axis=1)):
            if (key := usable[action].tobytes()) not in found:
                found[key] = self._closeness(layout.n_states, self.anchors[usable[action]])
            states, anchors, sizes = found[key]
            rows, columns = (x * layout.n_actions + action for x in (states, anchors))
            parts.append((rows, columns, sizes))
        rows, columns, sizes = map(np.concatenate, zip(*parts, strict=True))
        kept = layout.playable.ravel()[rows] & (sizes > 0)
        rows, columns, sizes = rows[kept], columns[kept], sizes[kept]
        totals = np.bincount(rows, sizes, layout.allowed.size)
        alone = layout.playable & (totals == 0).reshape(layout.allowed.shape)
        if alone.any():
            raise ValueError(
                f"There is no anchor to average{layout.place(alone)}. Add one that is near "
                "enough and allows that action."
            )
        return sparse.csr_array((sizes / totals[rows], (rows, columns)), shape=(len(totals),) * 2)

    def _live_weights(self, layout: Layout) -> Matrix:
        """Without the terminal anchors, which pay nothing and lead nowhere."""
        weights = self._weights(layout)
        weights.data *= layout.playable.ravel()[weights.indices]
        return weights

    def surrogate(self, mdp: MDP, visits: Floats, *, counted: bool = False) -> Surrogate:
        weights = self._live_weights(mdp)

        def average(table: Floats) -> Floats:
            return (weights @ table.ravel()).reshape(visits.shape)

        sampled = np.zeros(visits.shape, dtype=bool)
        sampled[self.anchors] = mdp.playable[self.anchors]
        missing, model = sampled & (visits == 0), stand_in(mdp, average(mdp.mean_rewards), weights)
        terms = partial(_terms, mdp.discount, weights, np.flatnonzero(sampled))
        return Surrogate(model, missing, average(missing * 1.0) > 0, sampled, terms)

    def promised(self, mdp: MDP) -> MDP:
        return self.surrogate(mdp, mdp.playable.astype(float)).model

    def solve(self, mdp: MDP, weights: ArrayLike | None) -> Solution:
        return solve(self.promised(mdp))  # Q^M does not depend on the weights.

    def onto_anchors(self, layout: Layout, occupancy: Floats) -> Floats:
        """Occupancies of the stand-in's pairs, (..., S, A), as those of the pairs sampled."""
        flat = occupancy.reshape(-1, layout.allowed.size)
        return (flat @ self._live_weights(layout)).reshape(occupancy.shape)


def _terms(discount: float, weights: Matrix, sampled: Ints, v: Floats) -> list[Term]:
    """Each sampled pair's Bellman residual, as it appears in the averages."""
    spread, d = weights.tocsc()[:, sampled], len(sampled)
    gather = sparse.csc_array((np.ones(d), sampled, np.arange(d + 1)), spread.shape)
    return [Term(bellman_residual(v, discount), spread, gather)]


@dataclass(frozen=True, eq=False, init=False)
class Interpolation(Averager):
    """Straight lines between the `anchors`, for states that lie in the order of their numbers.

    Beyond the outermost anchors the line is flat, since extrapolating could diverge.

    With `coordinates`, (S,) or (S, d), the lines run along each coordinate in turn. The anchors
    must then form a grid, with one at each combination of the values that they take.

    >>> import qocba_lib as qo
    >>> qo.solve(qo.river_swim(5), approximation=Interpolation([0, 2, 4])).v.round(1)
    array([34.1, 40. , 46. , 56.1, 66.1])
    """

    def __init__(self, anchors: ArrayLike, *, coordinates: ArrayLike | None = None) -> None:
        super().__init__(anchors, coordinates)

    def _closeness(self, n_states: int, anchors: Ints) -> Entries:
        points = self._points(n_states).T
        corners, sizes = np.zeros((1, n_states), dtype=int), np.ones((1, n_states))
        places, count = np.zeros(len(anchors), dtype=int), 1
        for x in points:  # Each coordinate doubles the corners: one mark below, and one above.
            marks = np.unique(x[anchors])
            below, share = np.divmod(np.interp(x, marks, np.arange(len(marks))), 1)
            ends = np.minimum([below, below + 1], len(marks) - 1).astype(int)
            corners = (corners * len(marks) + ends[:, None]).reshape(-1, n_states)
            sizes = (sizes * np.array([1 - share, share])[:, None]).reshape(-1, n_states)
            places, count = places * len(marks) + ends[0, anchors], count * len(marks)
            if count > len(anchors):
                break
        if not count == len(anchors) == len(np.unique(places)):
            raise ValueError(
                "The anchors that allow an action must form a grid, with just one at each "
                "combination of their coordinates. For scattered ones, use NearestNeighbors."
            )
        leaned_on = anchors[places.argsort()][corners.ravel()]
        return np.tile(np.arange(n_states), len(corners)), leaned_on, sizes.ravel()


@dataclass(frozen=True, eq=False, init=False)
class NearestNeighbors(Averager):
    """The plain average of the `anchors` within a distance `width`, for anchors themselves too.

    `coordinates`, (S,) or (S, d), place the states, and distance is Euclidean. By default a
    state's coordinate is its number.

    >>> import qocba_lib as qo
    >>> NearestNeighbors([0, 2], width=1).averaging(qo.river_swim(4))[:, 0]
    array([[1. , 0. ],
           [0.5, 0.5],
           [0. , 1. ],
           [0. , 1. ]])
    """

    width: float

    def __init__(
        self, anchors: ArrayLike, width: float, *, coordinates: ArrayLike | None = None
    ) -> None:
        super().__init__(anchors, coordinates)
        checks.set_fields(self, width=checks.as_number("width", width, least=0))

    def _closeness(self, n_states: int, anchors: Ints) -> Entries:
        from scipy.spatial import KDTree  # Slow to import, so it waits until here.

        points, reach = self._points(n_states), self.width * (1 + 1e-9)
        everywhere, marked = KDTree(points), KDTree(points[anchors])
        if (count := everywhere.count_neighbors(marked, reach)) > checks.MAX_ENTRIES // 2:
            raise ValueError(
                f"There are {count:,} pairs of a state and an anchor within reach of it, which is "
                "too many. Lower width."
            )
        near = everywhere.sparse_distance_matrix(marked, reach, output_type="ndarray")
        return near["i"], anchors[near["j"]], np.ones(len(near))
