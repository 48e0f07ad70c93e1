"""Steps that come from outside: their counts and moments, and their place in a model."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qocba_lib.data.counts import Data, tally
from qocba_lib.data.labels import TERMINAL, moved
from qocba_lib.model.checks import Floats, Ints
from qocba_lib.model.layout import Layout


def count_steps(
    layout: Layout, moves: tuple[Ints, Ints, Ints], rewards: Floats, costs: Floats | None = None
) -> Data:
    """`moves` are the steps' states, actions and next states, by index."""
    shape = (*layout.allowed.shape, layout.n_states)
    cells = np.ravel_multi_index(moves, shape)
    counts = np.bincount(cells, minlength=math.prod(shape)).astype(np.int64, copy=False)

    def mean(x: Floats) -> Floats:
        return np.bincount(cells, x, len(counts)) / np.maximum(counts, 1)

    def moments(x: Floats) -> tuple[Floats, Floats]:
        """In two passes, which keeps a spread of 1 beside a mean of 10⁹."""
        means = mean(x)
        means += mean(x - means[cells])
        return means.reshape(shape), mean((x - means[cells]) ** 2).reshape(shape)

    return tally(
        layout, counts.reshape(shape), moments(rewards), None if costs is None else moments(costs)
    )


def placed(data: Data, like: Data) -> Data:
    """The steps of `data`, in the layout of `like`. A log may lack some states or actions."""
    indices = []
    for kind in "state", "action":
        given, known = getattr(data, f"{kind}_labels"), getattr(like, f"{kind}_labels")
        index = {label: i for i, label in enumerate(known)}
        if kind == "state" and like.terminal.any():
            index.setdefault(TERMINAL, int(like.terminal.argmax()))
        if unknown := [label for label in given if label not in index]:
            raise ValueError(
                f"data has the {kind} {unknown[0]!r}, but the environment's {len(known)} {kind}s "
                f"are numbered {known[0]} to {known[-1]}. Label the data with those numbers."
            )
        indices.append([index[label] for label in given])
    states, actions = indices
    if len(set(states)) < len(states) or (data.terminal & ~like.terminal[states]).any():
        raise ValueError("data and the environment disagree on which states are terminal.")

    names = ["counts", "reward_means", "reward_variances"]
    names += ["cost_means", "cost_variances"] * (data.cost_means is not None)
    shape = like.n_states, like.n_actions
    cubes: dict[str, Any] = {x: moved(getattr(data, x), states, actions, shape) for x in names}
    return replace(like, **cubes)
