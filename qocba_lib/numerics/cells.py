"""The two ways to keep a table by [s, a, s'], with the same few operations, and the choice of one.

A table is a plain array with an entry for each cell. In a `Cube` every move has a cell, and a table
is (S, A, S). In a `Listing` only the moves that occur have one, and a table is flat. A table of
shape (S, A) always means one value for all of a pair's moves. Pairs are numbered s · A + a.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from qocba_lib.display.progress import in_turn
from qocba_lib.numerics.arrays import Floats, Ints, Mask, Matrix, Table
from qocba_lib.numerics.resolvents import DenseResolvent, Resolvent

ENTRIES = 2_000_000  # In one piece of a batch.
CUBE_ENTRIES = 4 * 10**6  # Beyond this, listing the moves is worth its overhead.
GUESSED_STATES = 100  # Beyond this, LAPACK beats a plain compiled loop.
DENSE_STATES = 1_000  # Up to here, a policy's (S, S) equations are solved as a dense matrix.


def pieces(total: int, entries_each: int, unit: str = "") -> Iterable[slice]:
    """Slices of range(total) that fit in memory. With a `unit`, several get a progress bar."""
    size = max(1, ENTRIES // entries_each)
    slices = [slice(i, min(i + size, total)) for i in range(0, total, size)]
    return in_turn(slices, unit) if unit and len(slices) > 1 else slices


def cells_for(shape: tuple[int, int], pairs: Ints, targets: Ints) -> "Cells":
    """The storage for a model of shape (S, A) with these moves, which are distinct and sorted."""
    if shape[0] * shape[1] * shape[0] <= CUBE_ENTRIES:
        return Cube(shape)
    return Listing(shape, pairs, targets, np.zeros((0, shape[0])))


@dataclass(frozen=True)
class Cube:
    shape: tuple[int, int]
    exact = True  # Whether its equations are solved by elimination alone.

    def filled(self, pairs: Ints, targets: Ints, values: Table) -> Table:
        """The table with these values at the moves that `cells_for` was given."""
        table = np.zeros((self.shape[0] * self.shape[1], self.shape[0]), values.dtype)
        table[pairs, targets] = values
        return table.reshape(*self.shape, -1)

    def listed(self, table: Table) -> tuple[Ints, Ints]:
        """The pairs and next states of the cells that are not 0, in order."""
        return np.divmod(table.ravel().nonzero()[0], self.shape[0])

    def at(self, table: Table, pairs: Ints, targets: Ints) -> Table:
        """The entries for some moves."""
        return table.ravel()[pairs if table.ndim == 2 else pairs * self.shape[0] + targets]

    def shown(self, table: Table) -> Matrix:
        """The table in a form that a user could have given."""
        return table

    def of_pair(self, table: Table) -> Table:
        """An (S, A) table, made to broadcast over the cells. A table by cell stays as it is."""
        return table[:, :, None] if table.ndim == 2 else table

    def of_target(self, v: Floats) -> Floats:
        """Each cell's v[s']."""
        return v

    def total(self, table: Table) -> Table:
        """The sum over the next states, (S, A)."""
        return table.sum(axis=2)

    def mean(self, chances: Floats, table: Table) -> Floats:
        return np.einsum("sat,sat->sa", chances, table)

    def at_likeliest(self, chances: Floats, *tables: Floats) -> list[Floats]:
        """For each table, every cell gets the entry of its pair's likeliest move."""
        best = chances.argmax(axis=2, keepdims=True)
        rows = np.arange(0, chances.size, self.shape[0]).reshape(best.shape)
        return [x.take(best if x.ndim == 1 else rows + best) for x in tables]

    def ahead(self, chances: Floats, v: Floats) -> Floats:
        """P v: (S, A) for v of shape (S,), and (S, A, k) for (S, k)."""
        return chances @ v

    def arrivals(self, chances: Table, weights: Table) -> Table:
        """Σ weights[..., s, a] P(· | s, a), (..., S)."""
        rows = chances.reshape(-1, self.shape[0])
        return weights.reshape(*weights.shape[:-2], len(rows)) @ rows

    def rows(self, chances: Floats, pairs: Ints) -> Floats:
        """Those of some pairs, (k, S)."""
        return chances.reshape(-1, self.shape[0])[pairs]

    def chain(self, chances: Floats, policy: Table) -> Matrix:
        """P_π, (S, S), for a table of probabilities or for one action a state."""
        if policy.ndim == 1:
            return chances[np.arange(len(policy)), policy]
        return np.einsum("sa,sat->st", policy, chances)

    def resolvent(self, chain: Matrix, gamma: Floats, horizon: float) -> Resolvent:
        """(I − gamma × chain)⁻¹, where `gamma` is a column. No row sums to over `horizon`."""
        return DenseResolvent(chain, gamma)

    def guess(self, chances: Floats, rewards: Floats, gamma: Floats) -> tuple[Floats, float] | None:
        """The answer of `loops.guess_q`, if it can be had for less than a solve."""
        from qocba_lib.numerics.loops import guess_q  # It needs numba.

        return guess_q(chances, rewards, gamma) if len(gamma) <= GUESSED_STATES else None

    def improved(self, chances: Floats, rewards: Floats, gamma: Floats, guess: "Guess") -> "Guess":
        """Actions and V that are no worse than the `guess`, if that is cheaper than a solve."""
        return guess

    def blended(self, chances: Floats, weights: Matrix, left: Floats, right: Floats) -> "Blend":
        """The cells and chances of weights @ P + left @ right, with a row for each pair."""
        rows = weights @ chances.reshape(-1, self.shape[0]) + left @ right
        return self, rows.reshape(chances.shape)

    def opened(self, empty: Mask, *tables: Table) -> tuple[Any, ...]:
        """Cells in which the `empty` pairs can lead anywhere; the chances of that; the tables."""
        return self, np.full(self.shape[0], 1 / self.shape[0]), *tables


@dataclass(frozen=True, eq=False)
class Listing:
    """Cell i is the move from `pairs[i]` to `targets[i]`. The operations are those of a `Cube`.

    A target S + j stands for row j of `hubs`, (k, S): a whole distribution of next states that many
    pairs share. So an untried pair's uniform guess takes one cell, and a kernel's row takes k.
    """

    shape: tuple[int, int]
    pairs: Ints
    targets: Ints
    hubs: Floats

    @property
    def exact(self) -> bool:
        return self.shape[0] <= DENSE_STATES

    def filled(self, pairs: Ints, targets: Ints, values: Table) -> Table:
        return values

    def listed(self, table: Table) -> tuple[Ints, Ints]:
        kept = slice(None) if table.all() else table != 0
        return self.pairs[kept], self.targets[kept]

    def at(self, table: Table, pairs: Ints, targets: Ints) -> Table:
        if table.ndim == 2:
            return table.ravel()[pairs]
        if not len(table):
            return np.zeros(len(pairs), table.dtype)
        keys, wanted = self.pairs * self._width + self.targets, pairs * self._width + targets
        if np.array_equal(keys, wanted):
            return table
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[places] == wanted, table[places], 0)

    def shown(self, table: Table) -> Matrix:
        return table if table.ndim == 2 else self.matrix(table)

    def of_pair(self, table: Table) -> Table:
        return table.ravel()[self.pairs] if table.ndim == 2 else table

    def of_target(self, v: Floats) -> Floats:
        return self._extended(v)[self.targets]

    def total(self, table: Table) -> Table:
        sums = np.zeros(len(self._starts) - 1, np.result_type(table, np.int64))
        used = np.flatnonzero(np.diff(self._starts))
        sums[used] = np.add.reduceat(table, self._starts[used], dtype=sums.dtype)
        return sums.reshape(self.shape)

    def mean(self, chances: Floats, table: Table) -> Floats:
        return self.total(chances * table)

    def at_likeliest(self, chances: Floats, *tables: Floats) -> list[Floats]:
        most, best = np.zeros(len(self._starts)), np.zeros(len(self._starts), dtype=int)
        np.maximum.at(most, self.pairs, chances)
        top = np.flatnonzero(chances == most[self.pairs])
        best[self.pairs[top]] = top
        return [x[best[self.pairs]] for x in tables]

    def ahead(self, chances: Floats, v: Floats) -> Floats:
        return (self.matrix(chances) @ self._extended(v)).reshape(*self.shape, *v.shape[1:])

    def arrivals(self, chances: Table, weights: Table) -> Table:
        matrix = self.matrix(chances)
        flows = self._unfolded(weights.reshape(-1, matrix.shape[0]) @ matrix)
        return flows.reshape(*weights.shape[:-2], self.shape[0])

    def rows(self, chances: Floats, pairs: Ints) -> Floats:
        return self._unfolded(self.matrix(chances)[pairs].toarray())

    def chain(self, chances: Floats, policy: Table) -> Matrix:
        """Unless it is `exact`, this is sparse, and each hub is one more state after the others."""
        first_pairs = self.shape[1] * np.arange(self.shape[0] + 1)
        if policy.ndim == 1:
            chain = self.matrix(chances)[first_pairs[:-1] + policy]
        else:
            pairs = np.flatnonzero(policy)
            places = (x.astype(np.int32) for x in (pairs, np.searchsorted(pairs, first_pairs)))
            choosing = sparse.csr_array(
                (policy.ravel()[pairs], *places), (len(policy), policy.size)
            )
            chain = choosing @ self.matrix(chances)
        if self.exact:
            return self._unfolded(chain.toarray())
        return sparse.vstack([chain, self._onward], format="csr") if len(self.hubs) else chain

    def resolvent(self, chain: Matrix, gamma: Floats, horizon: float) -> Resolvent:
        if self.exact:
            return DenseResolvent(chain, gamma)
        from qocba_lib.numerics.iterative import SparseResolvent  # It needs numba.

        return SparseResolvent(chain, gamma[:, 0], horizon)

    def guess(self, chances: Floats, rewards: Floats, gamma: Floats) -> tuple[Floats, float] | None:
        return None

    def improved(self, chances: Floats, rewards: Floats, gamma: Floats, guess: "Guess") -> "Guess":
        if self.exact:
            return guess
        from qocba_lib.numerics.iterative import modified_policy_iteration

        matrix, discounts = self.matrix(chances), gamma[:, 0].copy()
        return modified_policy_iteration(matrix, self.hubs, rewards, discounts, *guess)

    def blended(self, chances: Floats, weights: Matrix, left: Floats, right: Floats) -> "Blend":
        rows = sparse.hstack([weights @ self.matrix(chances), sparse.csr_array(left)], format="csr")
        rows.sort_indices()
        pairs = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        return Listing(self.shape, pairs, rows.indices, np.vstack([self.hubs, right])), rows.data

    def opened(self, empty: Mask, *tables: Table) -> tuple[Any, ...]:
        if not empty.any():
            return self, 1.0, *tables
        new, n = np.flatnonzero(empty), self.shape[0]
        places = self._starts[new]
        pairs, targets = np.insert(self.pairs, places, new), np.insert(self.targets, places, n)
        cells = Listing(self.shape, pairs, targets, np.full((1, n), 1 / n))
        return cells, 1.0, *(np.insert(table, places, 0) for table in tables)

    def matrix(self, table: Table) -> Matrix:
        """(SA, S + k), with no copy."""
        shape = len(self._starts) - 1, self._width
        return sparse.csr_array((table, self._columns, self._starts), shape=shape)

    def spread_out(self, table: Table, chances: bool) -> Matrix:
        """(SA, S): a hub's `chances` are shared among its states, and other values repeated."""
        matrix, n = self.matrix(table), self.shape[0]
        if not len(self.hubs):
            return matrix.copy()
        onward = sparse.csr_array(self.hubs if chances else self.hubs != 0)
        return matrix[:, :n] + matrix[:, n:] @ onward

    @property
    def _width(self) -> int:
        return self.shape[0] + len(self.hubs)

    @cached_property
    def _starts(self) -> Table:
        sizes = np.bincount(self.pairs, minlength=self.shape[0] * self.shape[1])
        return np.append(0, sizes.cumsum()).astype(np.int32)

    @cached_property
    def _columns(self) -> Table:
        return self.targets.astype(np.int32, copy=False)  # Half the memory to read in a product.

    @cached_property
    def _onward(self) -> Matrix:
        return sparse.csr_array(np.pad(self.hubs, [(0, 0), (0, len(self.hubs))]))

    def _extended(self, v: Floats) -> Floats:
        return np.concatenate([v, self.hubs @ v]) if len(self.hubs) else v

    def _unfolded(self, flows: Table) -> Table:
        n = self.shape[0]
        return flows[:, :n] + flows[:, n:] @ self.hubs if len(self.hubs) else flows


Cells: TypeAlias = Cube | Listing
Blend: TypeAlias = tuple[Cells, Floats]
Guess: TypeAlias = tuple[Ints, Floats | None]
