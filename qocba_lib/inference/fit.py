"""What `infer` returns: values with error bars, and ways to ask for more of them."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.data.counts import Data
from qocba_lib.data.labels import Labels
from qocba_lib.inference.estimates import Estimate, Normal, Rule, estimate
from qocba_lib.inference.plug_in import named_pairs
from qocba_lib.inference.quantities import Quantities
from qocba_lib.inference.sensitivity import Sensitivity
from qocba_lib.inference.ties import plausible_pairs
from qocba_lib.model import checks
from qocba_lib.model.checks import Floats, Ints, Mask
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import Solution, Values

if TYPE_CHECKING:
    import pandas as pd

FEW_VISITS = 10  # With fewer, a pair whose outcomes were all the same may just have been lucky.


class Method(Protocol):
    """A way of making intervals other than the normal one."""

    def spread(self, quantities: Quantities, values: Floats) -> tuple[Floats, Rule]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `infer` learned. If it was given a policy, the values are that policy's.

    Attributes:
        q, v, chi: Estimates of Q, (S, A), of V*, (S,), and of χ*.
        policy, actions: The best policy, (S, A), or the one given; and its likeliest action in
            each state, by index.
        unsettled: The states, by label, whose best action the data cannot settle.
        unvisited: The (state, action) pairs that were never tried, by label.
        seen_once: Those tried once. They show no noise, so their intervals are too narrow.
        never_left: The states, other than terminal ones, in which no action was ever taken.
        model: The MDP fitted pair by pair, before any approximation.
        data: What it was fitted to.
    """

    data: Data
    model: MDP
    unvisited: list[tuple[Hashable, Hashable]]
    _values: Values
    _errors: Sensitivity
    _method: Method | None
    _alone: Mask | bool = True  # The pairs whose noise only their own visits can show.

    @property
    def policy(self) -> Floats:
        return self._values.policy

    @property
    def actions(self) -> Ints:
        return self.policy.argmax(axis=1)

    @cached_property
    def q(self) -> Estimate[Floats]:
        result = self._estimate(Quantities("q"), self.policy.shape)
        result.se[self.data.playable & ~self.model.allowed] = np.inf  # Untried, and excluded.
        return result

    @cached_property
    def v(self) -> Estimate[Floats]:
        return self._estimate(Quantities("v"), self.policy.shape[:1])

    @cached_property
    def chi(self) -> Estimate[float]:
        return self.combination(v=self.model.start)

    @cached_property
    def plausible(self) -> Mask:
        """(S, A): the actions that may be best. For a given policy, those that it uses."""
        if not isinstance(self._values, Solution):
            return self._errors.policy > 0
        data = self.data
        alike = ((data.counts > 0).sum(axis=2) == 1) & ~data.reward_variances.any(axis=2)
        thin = alike & (data.visits < FEW_VISITS) & self._alone  # It settles nothing, either way.
        thin |= (thin & (self.policy > 0)).any(axis=1, keepdims=True)
        return plausible_pairs(self._errors, self._values, self.data.visits) | (
            thin & self.model.playable
        )

    @property
    def seen_once(self) -> list[tuple[Hashable, Hashable]]:
        return named_pairs(self.data, self.data.visits == 1)

    @property
    def never_left(self) -> list[Hashable]:
        idle = (self.data.visits.sum(axis=1) == 0) & ~self.data.terminal
        return [self.data.state_labels[s] for s in np.flatnonzero(idle)]

    @property
    def unsettled(self) -> list[Hashable]:
        rivals = self.plausible & (self.policy == 0)
        return [self.data.state_labels[s] for s in np.flatnonzero(rivals.any(axis=1))]

    def gap(self, state: Hashable, a: Hashable, b: Hashable) -> Estimate[float]:
        """Q(state, a) − Q(state, b), by label.

        The two errors move together, so a gap is often known far better than either value.
        """
        s = _index("state", state, self.data.state_labels)
        i, j = (_index("action", action, self.data.action_labels) for action in (a, b))
        coefficients = np.zeros(self.policy.shape)
        coefficients[s, i] += 1
        coefficients[s, j] -= 1
        return self.combination(q=coefficients)

    def combination(
        self, *, q: ArrayLike | None = None, v: ArrayLike | None = None
    ) -> Estimate[Any]:
        """Σ q[s, a] Q(s, a) + Σ v[s] V(s), for coefficients `q`, (S, A), and `v`, (S,).

        Either may be left out. Leading axes stack several combinations into an array estimate.
        """
        if q is None and v is None:
            raise TypeError("combination needs coefficients: q=, v= or both.")
        shape = self.policy.shape
        on_q, on_v = _coefficients("q", q, shape), _coefficients("v", v, shape[:1])
        if q is not None and v is not None and on_q.shape[:-1] != on_v.shape:
            raise ValueError(f"q and v stack differently: {on_q.shape} and {on_v.shape}.")
        for *_, s, a in np.argwhere((on_q != 0) & np.isinf(self._values.q))[:1]:
            why = "was never tried" if self.data.allowed[s, a] else "is not allowed"
            action, state = self.data.action_labels[a], self.data.state_labels[s]
            raise ValueError(f"Action {action!r} {why} in state {state!r}, so it has no value.")
        on_q, wide_v = np.broadcast_arrays(on_q, on_v[..., None])
        stacked = on_q.reshape(-1, *shape), wide_v[..., 0].reshape(-1, shape[0])
        return self._estimate(Quantities(stacked), on_q.shape[:-2])

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """A row for each pair that can be tried, with its interval and its chance in `policy`."""
        import pandas as pd  # Slow to import, so it waits until here.

        states, actions = pairs = np.nonzero(self.data.playable)
        low, high = self.q.interval(level)
        return pd.DataFrame(
            {
                "state": [self.data.state_labels[s] for s in states],
                "action": [self.data.action_labels[a] for a in actions],
                "visits": self.data.visits[pairs],
                "q": self.q.value[pairs],
                "se": self.q.se[pairs],
                "low": low[pairs],
                "high": high[pairs],
                "policy": self.policy[pairs],
                "plausible": self.plausible[pairs],
            }
        )

    def decisions(self) -> "pd.DataFrame":
        """A row for each state that is not terminal, with its best-looking `action`, by label.

        `verdict` is "settled"; "unsettled", with the `rivals` that may be better; "best of those
        tried", if untried actions were excluded; or "no data". `least_visits` are those of the
        rarest action that was compared.
        """
        import pandas as pd

        if not isinstance(self._values, Solution):
            raise ValueError("A fit of a given policy decides nothing. Call infer without policy.")
        data, names = self.data, self.data.action_labels
        rivals, visits = self.plausible & (self.policy == 0), data.visits.sum(axis=1)
        verdicts = np.select(
            [
                (visits == 0) & np.isinf(self.v.se),
                rivals.any(axis=1),
                (data.playable & ~self.model.allowed).any(axis=1),
            ],
            ["no data", "unsettled", "best of those tried"],
            "settled",
        )
        table = {
            "state": pd.Series(data.state_labels, dtype=object),
            "least_visits": np.where(self.model.playable, data.visits, data.n).min(axis=1),
            "action": pd.Series([names[a] for a in self.actions], dtype=object),
            "verdict": verdicts,
            "rivals": [[names[a] for a in np.flatnonzero(row)] for row in rivals],
        }
        return pd.DataFrame(table)[~data.terminal].reset_index(drop=True)

    def __repr__(self) -> str:
        table = self.to_frame().to_string(index=False, float_format="{:.4g}".format, max_rows=30)
        lines = [f"Fit to {self.data.n:,} steps, with 95% intervals"]
        lines.append(f"chi {self.chi.value:.4g} (se {self.chi.se:.3g})")
        for text, items in (
            ("The best action is not settled in", self.unsettled),
            ("Never left", self.never_left),
            ("Never tried", self.unvisited),
            ("Tried only once, so their noise is unknown", self.seen_once),
        ):
            lines += [f"{text}: {checks.listing(items)}"] * bool(items)
        return "\n".join([*lines, table])

    def _estimate(self, quantities: Quantities, shape: tuple[int, ...]) -> Estimate[Any]:
        values = quantities.values(self._values.q, self._values.v)
        source: Normal | Rule
        if self._method is None:
            se, source = quantities.normal(self._errors, self.data.visits)
        else:
            se, source = self._method.spread(quantities, values)
        return estimate(values, se, source, shape)


def _coefficients(name: str, value: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    array = np.zeros(shape) if value is None else checks.as_floats(name, value)
    checks.check_shape(name, array, array.shape[: -len(shape)] + shape)
    return array


def _index(name: str, label: Hashable, labels: Labels) -> int:
    if label not in labels:
        known = checks.listing(map(repr, labels))
        raise ValueError(f"There is no {name} {label!r}. The {name}s are {known}.")
    return labels.index(label)
