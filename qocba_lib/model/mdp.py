"""A finite Markov decision process."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.display.columns import by_action, state_report
from qocba_lib.display.reports import Report, listing, noting
from qocba_lib.model.criteria import Discounted, Episodic
from qocba_lib.model.inputs import checks, labels, matrices
from qocba_lib.model.inputs.layout import Layout
from qocba_lib.model.inputs.tables import Tabled, replaceable, shape_of
from qocba_lib.numerics.arrays import Floats, Matrix, Table
from qocba_lib.numerics.cells import Cube
from qocba_lib.numerics.resolvents import Resolvent


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MDP(Tabled):
    """A model with S states and A actions. The arguments come back as read-only attributes.

    Args:
        transitions: (S, A, S). `transitions[s, a, t]` is the chance that a leads from s to t.
            Or a scipy.sparse array, (S·A, S), or a list of A matrices, (S, S). Where S = A, a
            list of dense ones is read by state, with a warning.
        rewards: Mean rewards, (S, A), or (S, A, S) where they depend on the next state, or (S,)
            for what each step from a state pays.
        discount: γ, from 0 to 1. At 1 a value is the total reward until the episode ends.
        reward_variances: A number, (S,), (S, A) or (S, A, S): the variance given the next state.
        start: ρ, (S,). By default uniform over the states that are not terminal.
        allowed: (S, A), False where an action is not available.
        terminal: (S,), True where a state is worth 0 and a walk restarts from `start`.
        costs, cost_variances: Optional, and shaped like the rewards and their variances.
        state_labels, action_labels: Names; the indices by default.

    A Series, a DataFrame or a dict is matched by label, and an array by position. A reward of −inf
    forbids its pair. The rows of masked pairs and of terminal states are never used, and need not
    sum to 1. So a prize belongs on the moves into a terminal state: one inside it gets a warning.
    `dataclasses.replace(mdp, discount=0.9)` makes a changed copy.

    Whatever may be (S, A, S) may be sparse. Past 10⁸ entries it comes back only by `sparse`.
    Repeated entries of a sparse table add up in `transitions`, and are refused in the others.
    A `csr_array` has added them already, so pass a `coo_array`.

    >>> MDP([[[1, 0], [0, 1]], [[1, 0], [0, 1]]], [[1, 0], [0, 2]], 0.9)
    MDP(2 states, 2 actions, discount 0.9)
    """

    TABLES = ("transitions", "rewards", "reward_variances", "costs", "cost_variances")

    discount: float
    if TYPE_CHECKING:  # `Tabled` makes these from the stored tables.
        transitions: Floats
        rewards: Floats
        reward_variances: Floats
        costs: Floats | None
        cost_variances: Floats

    @replaceable
    def __init__(
        self,
        transitions: ArrayLike,
        rewards: ArrayLike,
        discount: float,
        *,
        reward_variances: ArrayLike = 0,
        start: ArrayLike | None = None,
        allowed: ArrayLike | None = None,
        terminal: ArrayLike | None = None,
        costs: ArrayLike | None = None,
        cost_variances: ArrayLike = 0,
        state_labels: Iterable[Hashable] | None = None,
        action_labels: Iterable[Hashable] | None = None,
    ) -> None:
        shape = shape_of("transitions", transitions)
        super().__init__(shape, start, allowed, terminal, state_labels, action_labels)
        chances = self._read_moves(transitions)
        if shape[0] == shape[1]:
            variances = {"reward_variances": reward_variances, "cost_variances": cost_variances}
            matrices.check_columns(transitions, rewards=rewards, costs=costs, **variances)
        rewards = self._without_the_forbidden(rewards, chances)
        chances = checks.summing_to_one(
            "transitions", chances, self.playable, self.axes, self.cells
        )
        discount = checks.as_discount(discount)
        tables = {
            "transitions": chances,
            "rewards": rewards,
            "reward_variances": self._as_variances("reward_variances", reward_variances),
            "costs": None if costs is None else self._as_means("costs", costs),
            "cost_variances": self._as_variances("cost_variances", cost_variances),
        }
        checks.set_fields(self, discount=discount, tables=tables)
        if costs is None and self.tables["cost_variances"].any():
            raise ValueError("cost_variances is given without costs. Give the costs too.")

    def expect(self, table: Floats) -> Floats:
        """Average an (S, A, S) table over the next state. An (S, A) table stays as it is."""
        if table.ndim == 2:
            return table
        if table.ndim > (chances := self.tables["transitions"]).ndim:
            return np.einsum("sat,sat->sa", self.transitions, table)
        return self.cells.mean(chances, table)

    def ahead(self, v: Floats) -> Floats:
        """P v, the mean of v at the next state: (S, A), or (S, A, k) for k columns."""
        return self.cells.ahead(self.tables["transitions"], v)

    def arrivals(self, weights: Floats) -> Floats:
        """Σ weights[..., s, a] P(· | s, a), (..., S)."""
        return self.cells.arrivals(self.tables["transitions"], weights)

    def chain(self, policy: Table) -> Matrix:
        """P_π, for an (S, A) table or for one action a state."""
        return self.cells.chain(self.tables["transitions"], policy)

    def resolvent(self, policy: Table) -> Resolvent:
        """(I − γP_π)⁻¹, where nothing follows a terminal state."""
        return self.criterion.resolvent(policy)

    @cached_property
    def criterion(self) -> Discounted | Episodic:
        """What a policy is worth in this model."""
        cells, chances = self.cells, self.tables["transitions"]
        if self.discount < 1:
            return Discounted(cells, chances, self.discounts)
        return Episodic(cells, chances, self.mean_rewards, self.playable, self.state_labels)

    @cached_property
    def discounts(self) -> Floats:
        """γ as an (S, 1) column, with 0 in terminal states."""
        column = np.where(self.terminal, 0.0, self.discount)[:, None]
        column.setflags(write=False)
        return column

    @cached_property
    def mean_rewards(self) -> Floats:
        """μ(s, a), (S, A), whether or not `rewards` depends on the next state."""
        means = self.expect(self.tables["rewards"])
        means.setflags(write=False)
        return means

    def __repr__(self) -> str:
        return f"MDP({self.n_states} states, {self.n_actions} actions, discount {self.discount})"

    def _report(self) -> Report:
        answer = f"A model of {self.n_states:,} states and {self.n_actions} actions"
        facts = noting("Terminal", listing(self.labels_of(self.terminal)))
        columns = {"start": self.start} | by_action(self, "reward", self.mean_rewards)
        return state_report(self, f"{answer}, with discount {self.discount}.", facts, columns)

    def _without_the_forbidden(self, rewards: ArrayLike, chances: Floats) -> Floats:
        """Mask each pair that may pay −inf, and put 0 in the place of that."""
        table = self._as_means("rewards", rewards, finite=False)
        if (ruinous := np.isneginf(table)).any():
            forbidden = ruinous
            if ruinous.ndim != 2:
                total = self.cells.total
                forbidden = (total(~ruinous) == 0) | (total(ruinous & (chances > 0)) > 0)
            self._allow(self.allowed & ~forbidden)
            table = np.where(ruinous, 0, table)
        if not np.isfinite(table).all():  # Read it again, for the error.
            self._as_means("rewards", self.cells.shown(table))
        return table

    def _as_means(self, name: str, value: ArrayLike, finite: bool = True) -> Floats:
        return self._read_table(name, value, self._as_array_of, self._shapes, finite=finite)

    def _as_variances(self, name: str, value: ArrayLike) -> Floats:
        shape = self.allowed.shape
        array = self._read_table(name, value, self._as_array_of, [(), *self._shapes], signed=False)
        return np.full(shape, array) if array.ndim == 0 else array

    @property
    def _shapes(self) -> list[tuple[int, ...]]:
        return [self.allowed.shape, (self.n_states,)]

    def _as_array_of(self, name: str, value: Any, **options: Any) -> Floats:
        """`as_table`. A column goes by state, and a Series by action must not pass for one."""
        states, actions, _ = self.axes
        keys = value.index if labels.is_keyed(value) and getattr(value, "ndim", 0) == 1 else []
        of_actions = len(keys) and not actions.numbered and None not in actions.find(keys)
        if of_actions and set(states.find(keys)) == {None}:
            raise ValueError(f"{name} is labelled by action alone. Give it by state, or by pair.")
        table = self.as_table(name, value, **options)
        return table[:, 0] if table.shape == (self.n_states, 1) else table


def plain_model(layout: Layout, transitions: Floats, rewards: Floats, discount: float) -> MDP:
    """A model with no noise or costs, from dense tables that the library made itself."""
    cells, tables = Cube(layout.allowed.shape), noiseless(transitions, rewards)
    return checks.unchecked(
        MDP, cells=cells, tables=tables, discount=discount, **layout.layout_fields()
    )


def noiseless(transitions: Floats, rewards: Floats) -> dict[str, Any]:
    """The tables of a model that has only these. `rewards` is (S, A)."""
    none = np.zeros(rewards.shape)
    return dict(zip(MDP.TABLES, (transitions, rewards, none, None, none), strict=True))
