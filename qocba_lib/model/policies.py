"""Policies: (S, A) tables of probabilities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.model import checks
from qocba_lib.model.by_label import by_label, goes_by_position, is_flat, is_keyed
from qocba_lib.model.checks import Floats
from qocba_lib.model.layout import Layout


def as_policy(layout: Layout, policy: ArrayLike, name: str = "policy") -> Floats:
    """Broadcast to (S, A) and check. The rows of terminal states are never used."""
    if type(policy) is np.ndarray and (policy.shape, policy.dtype) == (layout.allowed.shape, float):
        table = np.where(layout.allowed, np.abs(policy), 0.0)  # The usual case, checked quickly.
        if not np.count_nonzero((table != policy) | (abs(table.sum(axis=1) - 1) > 1e-14)[:, None]):
            return table
    if is_keyed(policy):
        policy = _from_labels(layout, policy, name)
    given = checks.as_floats(name, policy, flat="action", signed=False, axes=layout.axes)
    if given.ndim <= 1 and np.asarray(policy).dtype.kind in "biu":
        raise ValueError(
            f"{name} is a flat array of ints, which could mean actions or probabilities. For one "
            f"action a state, pass np.eye({layout.n_actions})[actions]. For the same "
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
    if not is_flat(policy, states):
        return by_label(name, policy, [states, actions], missing=0)
    keys = list(policy) if isinstance(policy, Mapping) else policy.index
    cells = [cell for _, cell in policy.items()]
    of_states, of_actions = (
        goes_by_position(keys, axis) or None not in axis.find(keys) for axis in (states, actions)
    )
    kind = np.array(cells, dtype=object if any(isinstance(x, tuple) for x in cells) else None).dtype
    if kind.kind in "biu" and of_states and of_actions:
        return np.array(cells)  # Whole numbers with two readings, which `as_policy` refuses.
    if kind.kind in "biuf" and (of_actions or not of_states):
        return by_label(name, policy, [actions], missing=0)
    rows = np.eye(layout.n_actions)[actions.positions(cells, f"In {name}, there is no")]
    if goes_by_position(keys, states):
        return rows
    return by_label(name, dict(zip(keys, rows, strict=True)), [states, actions], missing=0)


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
