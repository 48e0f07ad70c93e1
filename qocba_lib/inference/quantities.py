"""The things to estimate, and how a fit's method turns them into estimates."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.data.counts import Data
from qocba_lib.display.reports import Result
from qocba_lib.inference.estimates import Estimate, Normal, Rule, estimate
from qocba_lib.inference.grouping import Steps
from qocba_lib.inference.influence import Influence, Sensitivity, gap_coefficients, start_influence
from qocba_lib.model.criteria import Episodic
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.labels import Axis, by_label
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import Values
from qocba_lib.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Quantities:
    """A flat list of k quantities, each of the form on_q · Q + on_v · V.

    `which` is "q", "v", or the coefficients themselves, (k, S, A) and (k, S). The first two stand
    for coefficients that may be too large to write out. If it is `counted`, the one quantity is χ,
    and its coefficients are the shares of the data's first states, which are noisy too.
    """

    which: Literal["q", "v"] | tuple[Floats, Floats]
    counted: bool = False

    def values(self, q: Floats, v: Floats) -> Floats:
        """(..., k), from Q, (..., S, A), and V, (..., S). Q's −inf must have no coefficient."""
        if not isinstance(self.which, tuple):
            return v if self.which == "v" else q.reshape(*v.shape[:-1], -1)
        on_q, on_v = self.which
        return np.einsum("ksa,...sa->...k", on_q, np.where(np.isinf(q), 0, q)) + v @ on_v.T

    def sizes(self) -> "Quantities":
        """The same, with every coefficient made positive, so that nothing cancels."""
        if not isinstance(self.which, tuple):
            return self
        return Quantities((np.abs(self.which[0]), np.abs(self.which[1])))

    def coefficients(self, members: Ints, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        """on_q and on_v of some of the quantities, for a model of shape (S, A)."""
        if isinstance(self.which, tuple):
            return self.which[0][members], self.which[1][members]
        on_q, on_v = np.zeros((len(members), *shape)), np.zeros((len(members), shape[0]))
        if self.which == "v":
            on_v[np.arange(len(members)), members] = 1
        else:
            on_q[np.arange(len(members)), *np.unravel_index(members, shape)] = 1
        return on_q, on_v

    def on_pairs(self, policy: Floats, members: Ints) -> Floats:
        """Their coefficients on Q alone, (k, S, A), when V is the value of this policy."""
        on_q, on_v = self.coefficients(members, policy.shape)
        return on_q + on_v[..., None] * policy


class Method(Protocol):
    """A way of making intervals."""

    name: str

    def source(self, quantities: Quantities, values: Floats) -> Normal | Rule:
        """The errors of the quantities that have these estimated values, (k,)."""


@dataclass(eq=False)
class NormalMethod:
    """The paper's: one policy's influences, and the variance that the grouping gives them."""

    data: Data
    sensitivity: Sensitivity
    grouping: Steps
    approximate: bool = False
    name = "normal"

    def source(self, quantities: Quantities, values: Floats) -> Normal:
        influence, shortcut = partial(self._influence, quantities), partial(self._table, quantities)
        return Normal(self.data, self.grouping, influence, len(values), shortcut, self.approximate)

    def standard_errors(self, quantities: Quantities, values: Floats) -> Floats:
        return self.source(quantities, values).se(np.arange(len(values)))

    def _influence(self, quantities: Quantities, members: Ints) -> Influence:
        influence = self.sensitivity.influence(
            quantities.on_pairs(self.sensitivity.policy, members)
        )
        if not quantities.counted:
            return influence
        v = np.tile(self.sensitivity.values.v, (len(members), 1))
        return influence + start_influence(v, self.data.start, self.data.episodes)

    def _table(self, quantities: Quantities, members: Ints) -> Floats | None:
        if isinstance(quantities.which, tuple) or not self.grouping.prefers_a_table(len(members)):
            return None
        return self.grouping.table_variances(self.sensitivity)[quantities.which == "v"].ravel()


def by_step(data: Data, model: MDP, values: Values) -> NormalMethod:
    """Theorem 1 and its corollaries, for these values of the model that was fitted to the data."""
    steps, unknown = Steps(model, data.visits, data.starts), data.untried
    if isinstance(criterion := model.criterion, Episodic):  # A rare way out would change all.
        idle = criterion.resting(values.policy) & ~criterion.dead_ends
        unknown = unknown | (idle[:, None] & (values.policy > 0))
    return NormalMethod(data, Sensitivity(model, values, unknown), steps)


@dataclass(frozen=True, eq=False, repr=False)
class FittedValues(Result):
    """The estimates of a fit. Each is made when it is first asked for."""

    data: Data
    model: MDP
    _values: Values
    _method: Method
    _counted: bool  # Whether the start is the one that was counted from the data.

    @cached_property
    def q(self) -> Estimate[Floats]:
        return self._estimate(Quantities("q"), self.data.allowed.shape, self.data.axes[:2])

    @cached_property
    def v(self) -> Estimate[Floats]:
        return self._estimate(Quantities("v"), (self.data.n_states,), self.data.axes[:1])

    @cached_property
    def chi(self) -> Estimate[float]:
        coefficients = np.zeros((1, *self.data.allowed.shape)), self.model.start[None]
        return self._estimate(Quantities(coefficients, self._counted), ())

    def gap(self, state: Hashable, a: Hashable, b: Hashable) -> Estimate[float]:
        """Q(state, a) − Q(state, b), by label.

        The two errors move together, so a gap is often known far better than either value.
        """
        states, actions, _ = self.data.axes
        places = np.c_[[states.position(state), actions.position(a), actions.position(b)]]
        return self.combination(q=gap_coefficients(self.data.allowed.shape, *places)[0])

    def combination(
        self, *, q: ArrayLike | None = None, v: ArrayLike | None = None
    ) -> Estimate[Any]:
        """Σ q[s, a] Q(s, a) + Σ v[s] V(s), for coefficients `q`, (S, A), and `v`, (S,).

        Either may be left out. Leading axes stack several combinations into an array estimate.
        """
        if q is None and v is None:
            raise TypeError("combination needs coefficients: q=, v= or both.")
        shape = self.data.allowed.shape
        q, v = by_label("q", q, self.data.axes[:2], 0), by_label("v", v, self.data.axes[:1], 0)
        on_q, on_v = _coefficients("q", q, shape), _coefficients("v", v, shape[:1])
        if q is not None and v is not None and on_q.shape[:-1] != on_v.shape:
            raise ValueError(
                "q and v must hold equally many combinations, but their coefficients have the "
                f"shapes {on_q.shape} and {on_v.shape}."
            )
        for *_, s, a in np.argwhere((on_q != 0) & np.isinf(self._values.q))[:1]:
            why = "was never tried" if self.data.allowed[s, a] else "is not allowed"
            action, state = self.data.action_labels[a], self.data.state_labels[s]
            raise ValueError(f"Action {action!r} {why} in state {state!r}, so it has no value.")
        on_q, wide_v = np.broadcast_arrays(on_q, on_v[..., None])
        stacked = on_q.reshape(-1, *shape), wide_v[..., 0].reshape(-1, shape[0])
        return self._estimate(Quantities(stacked), on_q.shape[:-2])

    def _estimate(
        self, quantities: Quantities, shape: tuple[int, ...], axes: tuple[Axis, ...] = ()
    ) -> Estimate[Any]:
        values = quantities.values(self._values.q, self._values.v)
        return estimate(values.reshape(shape), self._method.source(quantities, values), axes)


def _coefficients(name: str, value: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    array = np.zeros(shape) if value is None else checks.as_floats(name, value)
    checks.check_shape(name, array, array.shape[: -len(shape)] + shape)
    return array
