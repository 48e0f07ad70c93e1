"""The model that the data suggest: frequencies for probabilities, averages for means."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.data.counts import Data
from qocba_lib.model.criteria import EndlessError
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.tables import altered
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import Values, evaluate, policy_iteration
from qocba_lib.numerics.arrays import Floats, Mask


class UnvisitedWarning(UserWarning):
    """The data never tried some pairs.

    >>> import qocba_lib as qo
    >>> always_left = qo.simulate(qo.river_swim(2), [1.0, 0.0], n=100, first_state=0)
    >>> with warnings.catch_warnings(action="error", category=UnvisitedWarning):
    ...     qo.infer(always_left, 0.95)
    Traceback (most recent call last):
    qocba_lib.inference.plug_in.UnvisitedWarning: Never tried, as (state, action): (0, 1), ...
    """


class SeenOnceWarning(UnvisitedWarning):
    """Some pairs were tried only once. A filter for `UnvisitedWarning` catches this too.

    >>> import qocba_lib as qo
    >>> with warnings.catch_warnings(action="error", category=SeenOnceWarning):
    ...     qo.infer(Data([[[9], [1]]], reward_means=1.0), 0.95)
    Traceback (most recent call last):
    qocba_lib.inference.plug_in.SeenOnceWarning: Tried only once, as (state, action): (0, 1). ...
    """


def plug_in(
    data: Data,
    discount: float,
    *,
    start: ArrayLike | None = None,
    allowed: Mask | None = None,
    initial_reward: float | Floats = 0.0,
    initial_variance: float | Floats = 1.0,
    initial_transitions: Floats | None = None,
) -> MDP:
    """The fitted MDP. Pairs never tried take the initial values; by default the paper's.

    Rewards keep their dependence on the next state, so Assumption 1 is not needed.
    """
    if initial_transitions is not None:
        data = data.dense("initial_transitions", "Leave them out.")
    seen = [table for table in data.tables.values() if table is not None]
    cells, anywhere, counts, *moments = data.cells.opened(data.visits == 0, *seen)
    visits = cells.of_pair(data.visits)
    tried, costly = visits > 0, data.tables["cost_means"] is not None

    def seen_or(table: Floats, initial: float | Floats) -> Floats:
        return np.where(tried, table, cells.of_pair(np.asarray(initial)))

    rows = anywhere if initial_transitions is None else initial_transitions
    tables = {
        "transitions": seen_or(counts / np.maximum(visits, 1), rows),
        "rewards": seen_or(moments[0], initial_reward),
        "reward_variances": seen_or(moments[1], initial_variance),
        "costs": moments[2] if costly else None,
        "cost_variances": seen_or(moments[3], 1) if costly else np.zeros(data.allowed.shape),
    }
    fields = data.layout_fields() | {"discount": checks.as_discount(discount)}
    if start is not None:
        fields["start"] = data.as_start(start)
    if allowed is not None:
        fields["allowed"] = allowed
    return checks.unchecked(MDP, cells=cells, tables=tables, **fields)


def fitted_model(
    data: Data, discount: float, start: ArrayLike | None, unvisited: str, optimal: bool
) -> MDP:
    """`plug_in`, with untried pairs masked if a search for the best is to exclude them."""
    checks.check_type("data", data, Data)
    checks.check_choice("unvisited", unvisited, ["flag", "exclude"])
    tried, allowed = data.visits > 0, data.allowed
    if unvisited == "exclude" and optimal:
        allowed = np.where(tried.any(axis=1, keepdims=True), tried, allowed)
    return plug_in(data, discount, start=start, allowed=allowed)


def fitted_values(model: MDP, policy: ArrayLike | None) -> Values:
    """Those of a policy, or else the best. If they are not finite, the data may be to blame."""
    try:
        return policy_iteration(model) if policy is None else evaluate(model, policy)
    except EndlessError as error:
        raise EndlessError(
            f"{error} This is the model that the data suggest. If there is a way out that they "
            "have not shown, collect more in that state."
        ) from None


def working_model(data: Data, discount: float, **initial: Any) -> MDP:
    """`plug_in`, for an explorer, which has to act on whatever data it has.

    Early data may show a loop and not the way out. Then it looks only as many steps ahead as it has
    taken so far.
    """
    model = plug_in(data, discount, **initial)
    try:
        if discount == 1:
            policy_iteration(model)
    except EndlessError:
        return altered(model, discount=far_sighted(data))
    return model


def far_sighted(data: Data) -> float:
    """A discount to stand in for 1, where values have to be finite."""
    return 1 - 1 / (data.n + data.n_states + 1)


def report_untried(
    data: Data,
    optimal: bool,
    needed: Mask | bool = True,
    alone: Mask | bool = True,
    *,
    blocking: bool = False,
    excluded: bool = False,
) -> None:
    """Warn the caller's caller of the untried pairs that are `needed`.

    Likewise of pairs seen once whose noise rests on that visit `alone`. If untried pairs are
    `blocking` verdicts, the way out is named.
    """
    if names := data.listing(data.untried & needed):
        caveat = " The other intervals assume that no untried action is better." if optimal else ""
        if blocking:
            caveat += (
                " No state that could lead to an untried pair is settled, unless you pass "
                'unvisited="exclude".'
            )
        elif excluded:
            caveat += " The best-looking policy's value is optimistic: see qo.improve."
        warnings.warn(
            f"Never tried, as (state, action): {names}. Their intervals are "
            f"infinite, and so is any that depends on them.{caveat}",
            UnvisitedWarning,
            stacklevel=3,
        )
    if names := data.listing((data.visits == 1) & alone):
        warnings.warn(
            f"Tried only once, as (state, action): {names}. One visit shows no "
            "noise, so intervals that depend on them may be far too narrow.",
            SeenOnceWarning,
            stacklevel=3,
        )
