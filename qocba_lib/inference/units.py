"""Errors by unit: only the customers, or the episodes, are independent. See chapter 17.

It is the formula of `grouping.py`, with all of a unit's steps, and its first states, in one group.
Two corrections make it hold for few units.

- A unit that made a share h of a pair's steps pulled that pair's mean towards itself, and so its
  residuals are too small. They are divided by √(1 − h) (Bell and McCaffrey, 2002).
- A variance that rests on few units is noisy, so intervals use Student's t.
"""

import warnings
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from qocba_lib.data.counts import Data
from qocba_lib.data.history import History
from qocba_lib.inference.grouping import Steps
from qocba_lib.inference.influence import Influence, Residual
from qocba_lib.model.mdp import MDP
from qocba_lib.numerics.arrays import Floats, Matrix

FEW_UNITS = 15


def by_step_of(data: Data, history: History, model: MDP, residual: Residual) -> Floats:
    """A residual's value at each step of a log."""
    move = history.pairs(data.n_actions), history.targets.astype(np.int64)
    delta = model.cells.at(residual.by_move(model), *move)
    if residual.includes is None:
        return delta
    paid = history.rewards if residual.includes == "reward" else history.costs
    return delta + (paid - data.cells.at(data.tables[f"{residual.includes}_means"], *move))


def count_units(data: Data) -> int:
    """Those that made a step: units if they were named, or else episodes. It is 0 if not known."""
    owners = None if data.history is None else data.history.owners
    return 0 if owners is None else int(np.count_nonzero(np.bincount(owners)))


def check_units(data: Data) -> None:
    """Refuse data that cannot give errors by unit, and warn the caller's caller of too few."""
    if not (units := count_units(data)):
        raise ValueError(
            "cluster=True needs to know which unit made each step, and these data do not say. Read "
            "the log with a column episode, or with columns={'unit': 'your heading'}."
        )
    if units == 1:
        raise ValueError(
            "cluster=True needs several units, and this log has only one. Name another column as "
            "the unit, or cut the log into long periods and take those as units."
        )
    if units < FEW_UNITS:
        warnings.warn(too_few(units), stacklevel=3)


def too_few(units: int) -> str:
    return (
        f"{units} units are too few for errors by unit, which need {FEW_UNITS} or more. The "
        "intervals are wide, and may still cover too seldom."
    )


class Units(Steps):
    """Each unit is independent of the others. Within one, the steps may depend in any way.

    A pair that one unit alone has tried cannot show how units differ. Its mean is taken to be as
    noisy as a single step.
    """

    by_unit = True

    def __init__(self, model: MDP, data: Data) -> None:
        super().__init__(model, data.visits, data.starts)
        assert data.history is not None and data.history.owners is not None
        self.data, self.history, self.owners = data, data.history, data.history.owners
        self._pairs, self._scores = self.history.pairs(data.n_actions), dict[Residual, Matrix]()
        first = self.history.first_owners
        self.count = 1 + int(max(self.owners.max(), 0 if first is None else first.max(initial=0)))
        repeats = 1 if self.history.repeats is None else self.history.repeats
        self._per_step = self._per_visit.ravel()[self._pairs] * repeats
        self.shares = self._totals(self._per_step)  # (units, SA): h.
        self.lone = np.bincount(self.shares.indices, minlength=self.visits.size) == 1
        self.size = self.count + self.visits.size

    def _shown(self, influence: Influence) -> Floats:
        """(k, groups, 1): each unit's total influence, and then that of each `lone` pair."""
        terms = {delta: x.reshape(-1, self.visits.size) for delta, x in influence.terms.items()}
        totals = sum(x @ self._scores_of(delta).T for delta, x in terms.items())
        if influence.start is not None:
            totals += influence.start @ self._first_states.T
        alone = sum((x[:, self.lone] * self._spread(delta)) ** 2 for delta, x in terms.items())
        return np.hstack([totals, np.sqrt(alone)])[..., None]

    def freedom(self, influence: Influence) -> Floats:
        """One less than the number of units that the estimate in effect relies on.

        That number is 1 / Σ share², where a unit's share is the part of the variance that its
        visits should bring. It is the count of the units if they all weigh the same.
        """
        by_pair = sum(x**2 * self.noise(delta) for delta, x in influence.terms.items())
        parts = (by_pair * self._per_visit).reshape(-1, self.visits.size) @ self.shares.T
        if influence.start is not None:
            parts += np.outer(influence.start**2 @ self.data.start, self._first_states.sum(axis=1))
        shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        return np.maximum(1 / np.maximum((shares**2).sum(axis=1), 1 / self.count) - 1, 1)

    def same_groups(self, other: Steps) -> bool:
        return isinstance(other, Units) and np.array_equal(self.owners, other.owners)

    def prefers_a_table(self, entries: int) -> bool:
        return False  # The fast paths are for independent steps.

    def _totals(self, by_step: Floats) -> Matrix:
        return csr_array((by_step, (self.owners, self._pairs)), (self.count, self.visits.size))

    def _scores_of(self, residual: Residual) -> Matrix:
        """(units, SA): Σ δ / visits over a unit's steps from a pair, with the correction."""
        if residual not in self._scores:
            delta = by_step_of(self.data, self.history, self.model, residual)
            rest = np.where(self.lone[self.shares.indices], 1, 1 - self.shares.data)
            self._scores[residual] = scores = self._totals(delta * self._per_step)
            scores.data /= np.sqrt(rest)
        return self._scores[residual]

    def _spread(self, residual: Residual) -> Floats:
        """The standard deviation of one step of each lone pair: its own, or else the log's."""
        noise = self.noise(residual).ravel()
        return np.sqrt(np.maximum(noise[self.lone], np.average(noise, weights=self.visits.ravel())))

    @cached_property
    def _first_states(self) -> Matrix:
        """(units, S): how many of a unit's episodes began in each state, with the correction."""
        owners, states = self.history.first_owners, self.history.first_states
        if owners is None or states is None or len(states) != self.data.episodes:
            raise ValueError(
                "The start distribution of these data was not counted from these steps. Pass "
                "start= to infer."
            )
        rest = 1 - np.bincount(owners)[owners] / len(owners)
        shape = self.count, self.data.n_states
        return csr_array((1 / np.sqrt(np.where(rest > 0, rest, 1)), (owners, states)), shape)
