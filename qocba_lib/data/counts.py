"""All that Theorem 1 needs from a trajectory, in memory that does not grow with it."""

import warnings
from collections.abc import Hashable, Iterable
from dataclasses import InitVar, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.data.history import History
from qocba_lib.display.columns import by_action, state_report
from qocba_lib.display.reports import Report, listing, noting
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.labels import TERMINAL, Axis, Labels, merged, moved
from qocba_lib.model.inputs.layout import Layout
from qocba_lib.model.inputs.tables import Tabled, altered, replaceable, shape_of
from qocba_lib.numerics.arrays import Floats, Ints, Mask, Table
from qocba_lib.numerics.cells import Cube, cells_for

if TYPE_CHECKING:
    import pandas as pd

Moves = tuple[Ints, Ints]  # Pairs, as s · A + a, and next states. Distinct, and sorted.


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Data(Tabled):
    """Counts of transitions, and the moments of the rewards seen with each.

    Args:
        counts: (S, A, S). How often action a led from s to t.
        reward_means: (S, A, S). The mean of those steps' rewards.
        reward_variances: (S, A, S). Their variance, with the count as divisor. Means and
            variances, unlike sums of squares, keep a spread of 1 beside a mean of 10⁹.
        cost_means, cost_variances: The same for costs, if any were recorded.
        start, allowed, terminal, state_labels, action_labels: As in `MDP`.
        episodes: How many first states `start` was counted from, or 0 if it was not counted.

    The tables may be sparse, as in `MDP`. Past 10⁸ entries they come back only by `sparse`.

    Data from `read_log` also keep their `steps` in order.

    `a + b` pools two data sets, matching states, actions and units by label. Counted starts are
    pooled too, and others must agree.

    >>> one = Data([[[2]]], reward_means=[[[1.0]]])
    >>> both = one + Data([[[2]]], reward_means=[[[3.0]]])
    >>> both.n, both.reward_means.item(), both.reward_variances.item()
    (4, 2.0, 1.0)
    """

    TABLES = ("counts", "reward_means", "reward_variances", "cost_means", "cost_variances")

    episodes: int
    history = cast(History | None, None)  # No field, so a copy with other counts leaves it behind.
    if TYPE_CHECKING:  # `Tabled` makes these from the stored tables.
        counts: Ints
        reward_means: Floats
        reward_variances: Floats
        cost_means: Floats | None
        cost_variances: Floats
    else:  # `dataclasses.replace` passes every InitVar on, and so tells a copy what it came from.
        _original: InitVar[Any] = property(lambda self: self)

    @replaceable
    def __init__(
        self,
        counts: ArrayLike,
        reward_means: ArrayLike,
        reward_variances: ArrayLike = 0,
        *,
        cost_means: ArrayLike | None = None,
        cost_variances: ArrayLike = 0,
        start: ArrayLike | None = None,
        allowed: ArrayLike | None = None,
        terminal: ArrayLike | None = None,
        state_labels: Iterable[Hashable] | None = None,
        action_labels: Iterable[Hashable] | None = None,
        episodes: int = 0,
    ) -> None:
        shape = shape_of("counts", counts)
        super().__init__(shape, start, allowed, terminal, state_labels, action_labels)
        counts = self._read_moves(counts)
        whole = counts.astype(np.int64)
        for i in np.flatnonzero(whole != counts)[:1]:
            pairs, targets = self.cells.listed(whole != counts)
            place = self.place_of(pairs[0], targets[0])
            raise ValueError(f"counts is not a whole number{place}, but {counts.flat[i]:g}.")

        def moment(name: str, value: ArrayLike, signed: bool) -> Floats:
            table = self._read_table(name, value, checks.as_floats, [()], signed=signed)
            if table.ndim == 2:  # Only a sparse one gets here.
                checks.check_shape(name, table, (self.allowed.size, shape[0]))
            return np.where(whole > 0, table, 0.0)

        _check_playable(self, self.cells.total(whole))
        tables = {
            "counts": whole,
            "reward_means": moment("reward_means", reward_means, True),
            "reward_variances": moment("reward_variances", reward_variances, False),
            "cost_means": None if cost_means is None else moment("cost_means", cost_means, True),
            "cost_variances": moment("cost_variances", cost_variances, False),
        }
        checks.set_fields(self, tables=tables, episodes=checks.as_count("episodes", episodes))

    def _inherit(self, original: "Data") -> None:
        """After `dataclasses.replace`: a new start is not counted, and new counts have no order."""
        if self.allowed.shape != original.allowed.shape:
            return
        if self.episodes == original.episodes and not np.allclose(self.start, original.start, 1e-9):
            checks.set_fields(self, episodes=0)
        history, costly = original.history, self.tables["cost_means"] is not None
        if history is not None and _same_entries(self, original, Data.TABLES[: 5 if costly else 3]):
            checks.set_fields(self, history=history if costly else replace(history, costs=None))

    @property
    def steps(self) -> "pd.DataFrame | None":
        """A log's steps in order, a row each. None where only counts are known."""
        return None if self.history is None else self.history.to_frame(self)

    @cached_property
    def n(self) -> int:
        """The number of steps."""
        return int(self.visits.sum())

    @cached_property
    def visits(self) -> Ints:
        """How often each pair was tried, (S, A)."""
        visits = self.cells.total(self.tables["counts"])
        visits.setflags(write=False)
        return visits

    @property
    def starts(self) -> Floats:
        """How many episodes began in each state, (S,). All 0 if the start was not counted."""
        return self.episodes * self.start

    def arrivals(self) -> Ints:
        """How many steps led to each state, (S,)."""
        return self.cells.arrivals(self.tables["counts"], np.ones(self.allowed.shape, dtype=int))

    def average(self, table: Floats) -> Floats:
        """(S, A): the mean over each pair's steps of a table by move, and 0 if it has none."""
        return self.cells.total(self.tables["counts"] * table) / np.maximum(self.visits, 1)

    def moves(self) -> Moves:
        """Those that were seen."""
        return self.cells.listed(self.tables["counts"])

    def entries(self, moves: Moves) -> dict[str, Table]:
        """What each table holds for these moves."""
        return {name: self.cells.at(x, *moves) for name, x in self.tables.items() if x is not None}

    @property
    def untried(self) -> Mask:
        """(S, A): the pairs that could have been tried, and never were."""
        return self.playable & (self.visits == 0)

    def named(self, pairs: Mask, most: int | None = None) -> list[tuple[Hashable, Hashable]]:
        """The true entries of an (S, A) mask, by label."""
        states, actions = self.state_labels, self.action_labels
        places = zip(*(x[:most].tolist() for x in np.nonzero(pairs)), strict=True)
        return [(states[s], actions[a]) for s, a in places]

    def listing(self, pairs: Mask) -> str:
        """The first few of those, and a count of the rest."""
        return listing(self.named(pairs, 8), total=int(np.count_nonzero(pairs)))

    def __add__(self, other: "Data") -> "Data":
        if not isinstance(other, Data):
            return NotImplemented
        a, b = _align(self, other)
        history = a.history if not b.n else b.history if not a.n else None
        if a.n and b.n and a.history is not None and b.history is not None:
            history = a.history.joined(b.history)
        a, b = _on_the_same_cells(a, b)
        counts = a.tables["counts"] + b.tables["counts"]
        share = b.tables["counts"] / np.maximum(counts, 1)
        costly = [x.tables["cost_means"] is not None for x in (a, b)]
        if costly[0] != costly[1] and (b if costly[0] else a).n:
            raise ValueError(
                "One data set has costs and the other has none. To pool them without costs, "
                "use dataclasses.replace(data, cost_means=None)."
            )
        moments = _pooled("reward", a, b, share)
        if any(costly):
            moments |= _pooled("cost", a, b, share)
        episodes, start = a.episodes + b.episodes, a.start
        if a.episodes and b.episodes:
            start = (a.episodes * a.start + b.episodes * b.start) / episodes
        both = altered(a, counts=counts, start=start, episodes=episodes, history=history, **moments)
        checks.set_fields(both, n=a.n + b.n, visits=a.visits + b.visits, playable=a.playable)
        return both

    def __repr__(self) -> str:
        return (
            f"Data({self.n:,} steps, {self.n_states} states, {self.n_actions} actions, "
            f"{(self.visits > 0).sum()} of {self.playable.sum()} pairs tried)"
        )

    def _report(self) -> Report:
        tried = f"{(self.visits > 0).sum():,} of {self.playable.sum():,} pairs"
        columns = by_action(self, "visits", self.visits)
        return state_report(self, f"{self.n:,} steps, which tried {tried}.", lacking(self), columns)


def lacking(data: Data) -> list[str]:
    """Sentences on the pairs that were tried too seldom to show any noise."""
    never, once = data.listing(data.untried), data.listing(data.visits == 1)
    return noting("Never tried", never) + noting("Tried only once", once)


def same_steps(a: Data, b: Data) -> bool:
    """Whether two data sets hold the same steps, as two readings of one log do."""
    return a is b or (a.axes == b.axes and _same_entries(a, b, Data.TABLES))


def _same_entries(a: Data, b: Data, names: tuple[str, ...]) -> bool:
    if not np.array_equal(moves := a.moves(), b.moves()):
        return False
    ours, theirs = a.entries(moves), b.entries(moves)
    return all(np.array_equal(ours.get(name, []), theirs.get(name, [])) for name in names)


def no_data(layout: Layout) -> Data:
    """A data set of no steps."""
    none = np.zeros(0, dtype=np.int64)
    return tally(layout, (none, none), counts=none)


def tally(layout: Layout, moves: Moves, **entries: Table) -> Data:
    """Data that the library collected, and need not check, from the tables' entries for `moves`."""
    cells, zeros = cells_for(layout.allowed.shape, *moves), np.zeros(len(moves[0]))
    blank = cells.filled(*moves, zeros)
    tables = dict.fromkeys(Data.TABLES, blank) | {"cost_means": None}
    tables |= {name: cells.filled(*moves, x) for name, x in entries.items()}
    return checks.unchecked(Data, cells=cells, tables=tables, episodes=0, **layout.layout_fields())


def relocated(data: Data, layout: Layout, states: list[int], actions: list[int]) -> Data:
    """The same steps in another layout, in which the states and actions have these positions."""
    pairs, targets = moves = data.moves()
    places = np.array(states)
    pairs = (places[:, None] * layout.n_actions + actions).ravel()[pairs]
    order = np.argsort(pairs * layout.n_states + places[targets], kind="stable")
    entries = {name: x[order] for name, x in data.entries(moves).items()}
    result = tally(layout, (pairs[order], places[targets][order]), **entries)
    _check_playable(result, result.visits)
    return result


def _check_playable(layout: Layout, visits: Ints) -> None:
    if (impossible := (visits > 0) & ~layout.playable).any():
        raise ValueError(
            f"counts has steps{layout.place(impossible)}, which is masked or terminal."
        )


def _pooled(kind: str, a: Data, b: Data, share: Floats) -> dict[str, Any]:
    """The means and variances of both together, where b has this share of the steps."""
    means, variances = f"{kind}_means", f"{kind}_variances"
    mean_a, mean_b = (0 if x.tables[means] is None else x.tables[means] for x in (a, b))
    shift = mean_b - mean_a
    within = (1 - share) * a.tables[variances] + share * b.tables[variances]
    return {means: mean_a + share * shift, variances: within + share * (1 - share) * shift**2}


def _on_the_same_cells(a: Data, b: Data) -> tuple[Data, Data]:
    if isinstance(a.cells, Cube) and isinstance(b.cells, Cube):
        return a, b
    keys = [pairs * a.n_states + targets for pairs, targets in (a.moves(), b.moves())]
    both = np.sort(np.concatenate(keys), kind="stable")  # Which merges two sorted runs quickly.
    moves = np.divmod(both[np.diff(both, prepend=-1) > 0], a.n_states)
    a, b = (altered(tally(x, moves, **x.entries(moves)), episodes=x.episodes) for x in (a, b))
    return a, b


def _align(a: Data, b: Data) -> tuple[Data, Data]:
    """Both data sets over the same labels. They must agree on the states and pairs they share."""
    counted = bool(a.episodes and b.episodes)
    if (a.state_labels, a.action_labels) == (b.state_labels, b.action_labels):
        for name in ("terminal", "allowed") if counted else ("terminal", "allowed", "start"):
            if getattr(a, name) is not getattr(b, name):
                _agreed(name, a.state_labels, getattr(a, name) * 1.0, getattr(b, name))
        return a, b

    states = merged(a.state_labels, b.state_labels)
    actions = merged(a.action_labels, b.action_labels)
    checks.check_size(*(shape := (len(states), len(actions))))
    for mine, theirs in zip(a.axes[:2], b.axes[:2], strict=True):
        if set(mine.find(x for x in theirs.labels if x != TERMINAL)) == {None}:
            kind, one, other = mine.kind, *(listing(x.labels, 3) for x in (mine, theirs))
            warnings.warn(
                f"The data sets share no {kind} label: one has {one}, and the other {other}. If "
                f"they are the same, rename with dataclasses.replace(data, {kind}_labels=...).",
                stacklevel=3,
            )

    def places(data: Data) -> tuple[list[int], list[int]]:
        rows = Axis("state", states).positions(data.state_labels)
        return rows, Axis("action", actions).positions(data.action_labels)

    def widen(data: Data, name: str, fill: float) -> Floats:
        return moved(getattr(data, name), *places(data), shape, fill)

    def shared(name: str, fill: float) -> Floats:
        return _agreed(name, states, widen(a, name, fill), widen(b, name, fill))

    terminal = shared("terminal", np.nan)
    allowed = np.nan_to_num(shared("allowed", np.nan), nan=1)
    uniform = all(
        np.allclose(data.start, ~data.terminal / (~data.terminal).sum()) for data in (a, b)
    )
    start = None if uniform or counted else shared("start", 0.0)

    def widened(data: Data) -> Data:
        first = widen(data, "start", 0.0) if counted else start
        layout = Layout(shape, first, allowed, terminal, states, actions)
        history = data.history and data.history.moved(*places(data))
        counts = relocated(data, layout, *places(data))
        return altered(counts, episodes=data.episodes, history=history)

    return widened(a), widened(b)


def _agreed(name: str, states: Labels, a: Floats, b: Floats) -> Floats:
    """What two data sets say of `name`, where NaN means that one has no say."""
    differs = np.abs(a - b) > checks.SUM_TOLERANCE
    if differs.any():
        raise ValueError(
            f"The data sets disagree on {name} at state {states[np.argwhere(differs)[0, 0]]!r}. "
            f"Give both the same, with dataclasses.replace(data, {name}=...). To go on "
            "exploring, pass data= to explore."
        )
    return np.fmax(a, b)
