"""The three checks. Each asks whether something predicts the Bellman residual δ.

If the model is right, nothing does: δ has mean 0 given everything that came before the step.

- Memory: within each pair, an analysis of variance of δ, and of its part that is due to the next
  state, by the state or action before. Without units, the last δ is tried too. Chance is imitated
  by flipping the signs of whole units. Fewer than 12 units are each compared with themselves.
- Drift: the same, and pooled over the pairs, by the quarter of the time, or of a unit's age.
- Units: whether δ tends to share the sign of its unit's earlier total.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qocba_lib.inference.diagnosis.statistics import Split, run_test, split_test
from qocba_lib.inference.fit import Fit
from qocba_lib.inference.influence import bellman_residual
from qocba_lib.inference.units import by_step_of, count_units
from qocba_lib.numerics.arrays import ROUNDING, Floats, Ints, Mask, Table
from qocba_lib.numerics.keys import numbered

ENOUGH_UNITS = 12  # To flip their signs. Fewer have too few patterns to show a rare one.
PERIODS = 4
MOST_SHOWN = 2_000  # Units in a finding.
MOST_TALLIED = 2 * 10**7


@dataclass(frozen=True, eq=False)
class Finding:
    """What one check found.

    Attributes:
        p_value: NaN if the check could not be made.
        about: The steps that showed the most, and how they were split. Or else what was lacking.
        levels: The names of the groups into which they were split: of units, the 2,000 largest.
        steps, means: Each group's size, and its mean δ, in standard deviations of one step. By
            chance alone a mean lies within about 2 / √steps of 0.
    """

    p_value: float
    about: str
    levels: list[str] = field(default_factory=list)
    steps: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    means: Floats = field(default_factory=lambda: np.zeros(0))


class Clue(NamedTuple):
    """Something that may predict δ: its level at each step, and a level's name."""

    what: str
    levels: Ints
    name: Callable[[int], str]
    pooled: bool = False  # Whether to look also for an effect that all the pairs share.


class Log:
    """A fit's residuals, step by step. Only the `noisy` ones can show anything.

    There are two `signals`: δ, and the part of δ that is due to the next state. Noisy rewards
    would otherwise hide a fault in the moves.
    """

    def __init__(self, fit: Fit) -> None:
        self.data = data = fit.data
        assert data.history is not None
        history, self.n_units = data.history, count_units(data)
        self.history, self.tallied = history, history.repeats is not None
        self.rows = self._rows()
        self.pairs, v = history.pairs(data.n_actions)[self.rows], fit.v.value
        delta = by_step_of(data, history, fit.model, bellman_residual(v, fit.model.discount))
        self.z = self._scaled(delta[self.rows], history.rewards[self.rows])
        ahead = fit.model.discount * v[history.targets[self.rows]]
        moved = self._scaled(
            ahead - fit.model.discount * fit.model.ahead(v).flat[self.pairs], ahead
        )
        self.signals, self.noisy = (
            np.array([self.z, moved]),
            np.isin(self.pairs, self.pairs[self.z != 0]),
        )
        owners = history.owners
        self.owners = 0 * self.pairs if owners is None else owners[self.rows].astype(np.int64)

    def _scaled(self, residuals: Floats, sizes: Floats) -> Floats:
        """By their pair's standard deviation, or to 0 if that is rounding in numbers so large."""
        squares, large = (np.bincount(self.pairs, x**2) for x in (residuals, sizes))
        variances = squares / np.bincount(self.pairs).clip(1)
        return (
            residuals
            / np.sqrt(np.where(squares > ROUNDING**2 * large, variances, np.inf))[self.pairs]
        )

    def _rows(self) -> Ints:
        """Each step's row of the history. A tally becomes its steps, mixed within their unit."""
        history, rows = self.history, np.arange(len(self.history.states))
        if history.repeats is None:
            return rows
        if self.data.n > MOST_TALLIED:
            raise ValueError(
                f"diagnose takes tallies of up to {MOST_TALLIED:,} steps, and these have "
                f"{self.data.n:,}. Check some of the units, or a shorter period."
            )
        return np.random.default_rng(0).permutation(rows.repeat(history.repeats))

    @property
    def in_order(self) -> bool:
        """Whether the rows may be in order of time. They are not if equal moves lie together."""
        history = self.history
        if self.tallied or history.times is not None:
            return not self.tallied
        changes = (np.diff(self.pairs) != 0) | (history.targets[1:] != history.targets[:-1])
        moves = len(self.data.moves()[0])
        return moves <= self.data.n_actions or int(changes.sum()) >= moves

    def memory(self) -> Finding:
        data, usable = self.data, self.history.follows[self.rows] & self.noisy
        if not (self.in_order and self.history.follows.any()):
            return Finding(np.nan, "the log does not show which step followed which")
        last = np.roll(self.pairs, 1)
        states, actions = np.divmod(last, data.n_actions)
        clues = [
            Clue("the action before", actions, lambda a: str(data.action_labels[a]), pooled=True),
            Clue("the state before", states, lambda s: str(data.state_labels[s])),
            Clue("the step before", last, self._pair_name),
        ]
        if self.n_units < 2:  # With units, a run of good luck is a sign that they differ.
            lucky = (np.roll(self.z, 1) > 0).astype(np.int64)
            clues.append(Clue("the last outcome", lucky, ["worse", "better"].__getitem__))
        return self._best_of(clues, usable)

    def drift(self) -> Finding:
        times, clues, steps = self.history.times, [], np.arange(len(self.z))
        if times is not None:
            clues.append(_periods("the period", times[self.rows]))
        elif self.in_order:
            clues.append(_periods("the part of the log", steps))
        if self.in_order and self.n_units > 1:
            new = np.diff(self.owners, prepend=-1) != 0
            clues.append(_periods("the unit's age", steps - steps[new][new.cumsum() - 1]))
        if not (clues := [clue for clue in clues if np.ptp(clue.levels)]):
            return Finding(np.nan, "the log does not show which steps came earlier")
        return self._best_of(clues, self.noisy)

    def units(self) -> Finding:
        """They may differ in all that they do, in what each action does, or pair by pair."""
        if self.n_units < 2:
            return Finding(np.nan, "the log does not name several units or episodes")
        z, owners, pairs = self.z[self.noisy], self.owners[self.noisy], self.pairs[self.noisy]
        if not len(z):
            return Finding(1.0, "no step has any noise")
        kinds = [0 * pairs, pairs % self.data.n_actions, pairs]
        groups = [owners * (x.max() + 1) + x for x in kinds]
        p_values = [run_test(z, x) for x in groups]
        best = int(np.argmin(p_values))
        keys, levels = numbered(groups[best])
        steps, sums = np.bincount(levels), np.bincount(levels, z)
        shown = np.sort(np.argsort(-steps, kind="stable")[:MOST_SHOWN])
        labels = self.history.unit_labels or range(owners.max() + 1)
        names = [str(labels[i]) for i in (keys[shown] // (kinds[best].max() + 1)).tolist()]
        about = "all steps, split by " + ["unit", "unit and action", "unit, state and action"][best]
        p_value = min(len(kinds) * p_values[best], 1.0)
        return Finding(p_value, about, names, steps[shown], (sums / steps)[shown])

    def _best_of(self, clues: list[Clue], usable: Mask) -> Finding:
        """Many units are flipped whole. A few are each compared with themselves alone."""
        if not usable.any():
            return Finding(1.0, "no step has any noise")
        signals, pairs, owners = self.signals[:, usable], self.pairs[usable], self.owners[usable]
        everything, flipped = 0 * owners, owners
        if self.n_units < ENOUGH_UNITS:
            everything, flipped = numbered(owners)[1], np.arange(len(pairs))
        by_pair = numbered(everything * self.data.allowed.size + pairs)[1]
        asked = [(clue, by_pair) for clue in clues]
        asked += [(clue, everything) for clue in clues if clue.pooled]
        splits = [Split(kinds, clue.levels[usable]) for clue, kinds in asked]
        p_value, best, signal = split_test(signals, flipped, splits)

        z, clue, levels, where = signals[signal], asked[best][0], splits[best].levels, "all steps"
        if asked[best][1] is by_pair:
            cells = numbered(pairs * (levels.max() + 1) + levels)[1]
            means = np.bincount(cells, z) / np.bincount(cells).clip(1)
            excess = means[cells] ** 2 - 1 / np.bincount(cells)[cells]
            pair = int(np.bincount(pairs, excess)[pairs].argmax())
            where, shown = f"the steps from {self._pair_name(pairs[pair])}", pairs == pairs[pair]
            z, levels = z[shown], levels[shown]
        seen = np.flatnonzero(steps := np.bincount(levels))
        names, means = [*map(clue.name, seen.tolist())], np.bincount(levels, z)[seen] / steps[seen]
        about = f"the next states of {where}" if signal else where
        return Finding(p_value, f"{about}, split by {clue.what}", names, steps[seen], means)

    def _pair_name(self, pair: int) -> str:
        s, a = divmod(int(pair), self.data.n_actions)
        return f"({self.data.state_labels[s]}, {self.data.action_labels[a]})"


def _periods(what: str, times: Table) -> Clue:
    """Equal times share a period, and the periods have about equally many steps."""
    cuts = np.unique(np.sort(times)[len(times) * np.arange(1, PERIODS) // PERIODS])
    cuts = cuts[cuts > times.min()] if cuts[-1] > times.min() else times.max()[None]
    starts = [times.min(), *cuts]
    if times.dtype.kind == "M":
        starts = list(np.datetime_as_string(starts, unit="auto"))
    return Clue(what, np.searchsorted(cuts, times, "right"), lambda i: f"from {starts[i]}", True)
