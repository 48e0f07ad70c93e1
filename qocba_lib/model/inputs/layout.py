"""What is known before any data: the states, the actions, and so what a start or a policy is."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.model.inputs import checks, labels
from qocba_lib.numerics.arrays import Floats, Mask


@dataclass(frozen=True, eq=False, init=False)
class Layout:
    """The part that a model and a data set have in common."""

    start: Floats
    allowed: Mask
    terminal: Mask
    state_labels: labels.Labels
    action_labels: labels.Labels

    def __init__(
        self,
        shape: tuple[int, int],
        start: ArrayLike | None,
        allowed: ArrayLike | None,
        terminal: ArrayLike | None,
        state_labels: Iterable[Hashable] | None = None,
        action_labels: Iterable[Hashable] | None = None,
    ) -> None:
        checks.set_fields(
            self,
            state_labels=labels.as_labels("state_labels", state_labels, shape[0]),
            action_labels=labels.as_labels("action_labels", action_labels, shape[1]),
        )
        terminal = labels.by_label("terminal", terminal, self.axes[:1], missing=0)
        terminal = checks.as_mask("terminal", terminal, shape[:1], False, self.axes)
        if terminal.all():
            raise ValueError("terminal marks every state. At least one must not be terminal.")
        checks.set_fields(self, terminal=terminal)
        allowed = labels.by_label("allowed", allowed, self.axes[:2], np.where(terminal, 1, np.nan))
        self._allow(checks.as_mask("allowed", allowed, shape, True, self.axes))
        inherited = isinstance(start, np.ndarray) and not start.flags.writeable  # As by `replace`.
        start = self.as_start(~terminal / (~terminal).sum() if start is None else start)
        if inherited and (lost := start * terminal).any():
            warnings.warn(
                f"start still puts {lost.sum():.3g} on terminal states, first"
                f"{self.place(lost > 0)}. They are worth 0, so χ* is scaled down. When you mark "
                "states as terminal, give a new start too: start=None is uniform over the others.",
                stacklevel=4,
            )
        checks.set_fields(self, start=start)

    def _allow(self, allowed: Mask) -> None:
        if (stuck := ~allowed.any(axis=1) & ~self.terminal).any():
            raise ValueError(
                f"allowed leaves no action{self.place(stuck)}, or a reward of −inf forbids the "
                "rest. Allow one, or mark the state as terminal."
            )
        checks.set_fields(self, allowed=allowed)
        vars(self).pop("playable", None)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        checks.set_fields(self, **fields)  # A copy, or a worker's result, is read-only too.

    @property
    def axes(self) -> tuple[labels.Axis, labels.Axis, labels.Axis]:
        """Those of a table by [s, a, s']."""
        states = self.state_labels
        return (
            labels.Axis("state", states),
            labels.Axis("action", self.action_labels),
            labels.Axis("next state", states),
        )

    def place(self, bad: Mask) -> str:
        """For a message: the first true entry of a table by [s], [s, a] or [s, a, s']."""
        return checks.place(bad, self.axes)

    def labels_of(self, states: Mask) -> list[Hashable]:
        """The true entries of an (S,) mask, by label."""
        return [self.state_labels[s] for s in np.flatnonzero(states)]

    def as_start(self, start: ArrayLike) -> Floats:
        chances = labels.by_label("start", start, self.axes[:1], missing=0)
        chances = checks.as_floats("start", chances, signed=False, axes=self.axes)
        checks.check_shape("start", chances, self.terminal.shape)
        chances = checks.summing_to_one("start", chances)
        if not chances[~self.terminal].any():
            raise ValueError(
                "start puts all its probability on terminal states, so no step could be taken. "
                "Give some to another state."
            )
        return chances

    def as_table(
        self, name: str, value: ArrayLike, missing: float | None = None, **options: Any
    ) -> Floats:
        """`as_floats`, and by label. Only pairs that are never used may be left out, by default."""
        fill = np.where(self.playable, np.nan, 0) if missing is None else missing
        return checks.as_floats(
            name, labels.by_label(name, value, self.axes, fill), axes=self.axes, **options
        )

    def layout_fields(self) -> dict[str, Any]:
        """The arguments that give another model, or data set, this layout."""
        return {name: vars(self)[name] for name in Layout.__dataclass_fields__}

    @property
    def n_states(self) -> int:
        return self.allowed.shape[0]

    @property
    def n_actions(self) -> int:
        return self.allowed.shape[1]

    @cached_property
    def playable(self) -> Mask:
        """The pairs that can be tried, (S, A): allowed, and not in a terminal state."""
        playable = self.allowed & ~self.terminal[:, None]
        playable.setflags(write=False)
        return playable

    @property
    def restart(self) -> Floats:
        """Where a walk begins, (S,): `start`, drawn again if it names a terminal state."""
        mass = self.start * ~self.terminal
        return mass / mass.sum()


def as_policy(layout: Layout, policy: ArrayLike, name: str = "policy") -> Floats:
    """Broadcast to (S, A) and check. The rows of terminal states are never used."""
    if type(policy) is np.ndarray and (policy.shape, policy.dtype) == (layout.allowed.shape, float):
        table = np.where(layout.allowed, np.abs(policy), 0.0)  # The usual case, checked quickly.
        if not np.count_nonzero((table != policy) | (abs(table.sum(axis=1) - 1) > 1e-14)[:, None]):
            return table
    if labels.is_keyed(policy):
        policy = _from_labels(layout, policy, name)
    given = checks.as_floats(name, policy, flat="action", signed=False, axes=layout.axes)
    if given.ndim <= 1 and np.asarray(policy).dtype.kind in "biu":
        raise ValueError(
            f"{name} is a flat array of ints, which could mean actions or probabilities. For one "
            f"action in each state, pass np.eye({layout.n_actions})[actions]. For the same "
            "probabilities in every state, write them as floats."
        )
    try:
        table = np.broadcast_to(given, layout.allowed.shape).copy()
    except ValueError:
        raise ValueError(
            f"{name} must broadcast to (S, A) = {layout.allowed.shape}; it has shape {given.shape}."
        ) from None
    table = checks.summing_to_one(name, table, ~layout.terminal, layout.axes)
    masked = (table > 0) & ~layout.allowed & ~layout.terminal[:, None]
    if masked.any():
        raise ValueError(
            f"{name} puts probability{layout.place(masked)}, which is not allowed. Set it to 0."
        )
    return table


def _from_labels(layout: Layout, policy: Any, name: str) -> ArrayLike:
    """A table of chances, a chance for each action, or an action for each state."""
    states, actions, _ = layout.axes
    if not labels.is_flat(policy, states):
        return labels.by_label(name, policy, [states, actions], missing=0)
    keys = list(policy) if isinstance(policy, Mapping) else policy.index
    cells = [cell for _, cell in policy.items()]
    of_states, of_actions = (
        labels.goes_by_position(keys, axis) or None not in axis.find(keys)
        for axis in (states, actions)
    )
    kind = np.array(cells, dtype=object if any(isinstance(x, tuple) for x in cells) else None).dtype
    if kind.kind in "biu" and of_states and of_actions:
        return np.array(cells)  # Whole numbers with two readings, which `as_policy` refuses.
    if kind.kind in "biuf" and (of_actions or not of_states):
        return labels.by_label(name, policy, [actions], missing=0)
    rows = np.eye(layout.n_actions)[actions.positions(cells, f"In {name}, there is no")]
    if labels.goes_by_position(keys, states):
        return rows
    return labels.by_label(name, dict(zip(keys, rows, strict=True)), [states, actions], missing=0)


def uniform_policy(layout: Layout) -> Floats:
    """Each allowed action equally often."""
    choices = layout.allowed | ~layout.allowed.any(axis=1, keepdims=True)
    return choices / choices.sum(axis=1, keepdims=True)


def policy_from_weights(layout: Layout, weights: Floats) -> Floats:
    """Lemma 1's π(a|s) = w(s, a) / Σ_b w(s, b). Uniform in states that have no weight."""
    totals = weights.sum(axis=1, keepdims=True)
    if np.count_nonzero(totals > 0) == len(totals):
        return weights / totals
    return np.divide(weights, totals, out=uniform_policy(layout), where=totals > 0)


def as_frequencies(layout: Layout, weights: ArrayLike) -> Floats:
    """Shares that sum to 1, as (S, A), from that shape or a flat one."""
    w = layout.as_table("weights", weights, missing=0, signed=False, flat="pair")
    checks.check_shape("weights", w, layout.allowed.shape, (layout.allowed.size,))
    return checks.summing_to_one("weights", w.ravel()).reshape(layout.allowed.shape)


def as_weights(layout: Layout, weights: ArrayLike) -> Floats:
    """`as_frequencies`, where every playable pair needs some."""
    w = as_frequencies(layout, weights)
    missing = layout.playable & (w == 0)
    if missing.any():
        raise ValueError(
            f"weights is 0{layout.place(missing)}, so that pair's variance is infinite. "
            "Theorem 1 needs a policy that keeps trying every pair."
        )
    return w
