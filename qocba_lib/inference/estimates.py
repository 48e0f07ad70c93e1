"""An estimate, the source of its errors, and arithmetic on estimates."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.data.counts import Data, same_steps
from qocba_lib.display.reports import CARD_ROWS, Report, Result, describe
from qocba_lib.inference.grouping import Steps, student_quantile
from qocba_lib.inference.influence import Influence
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.labels import Axis, Locator, is_keyed
from qocba_lib.numerics.arrays import Floats, Ints
from qocba_lib.numerics.cells import pieces

T = TypeVar("T", float, Floats)
FEW = 3  # Standard errors of a large model that printing may compute.
UNASKED = (
    "On a model of this size, each standard error takes time. Pick some entries, and ask for .se "
    "or .interval()."
)


@dataclass(frozen=True, eq=False)
class Rule:
    """The errors of some quantities by a `method` other than the normal one.

    `ends(level, members)` is (low, high) for those quantities, and may be `slow`.
    """

    method: str
    known: Floats  # Their standard errors.
    ends: Callable[[float, Ints], tuple[Floats, Floats]]
    slow: bool = False

    def se(self, members: Ints) -> Floats:
        return self.known[members]


class Part(NamedTuple):
    """`factors` times some `members` of a list of quantities that have this `influence`."""

    influence: Callable[[Ints], Influence]
    members: Ints
    factors: Floats


@dataclass(eq=False)
class Normal:
    """The normal errors of `size` quantities, from their influence and the grouping of the data.

    An influence may cost a solve, so `influence(members)` is called only when it is needed. A
    `shortcut(members)` gives the variances of all the quantities if that is no more work, and
    otherwise None.
    """

    data: Data
    grouping: Steps
    influence: Callable[[Ints], Influence]
    size: int
    shortcut: Callable[[Ints], Floats | None] | None = None
    approximate: bool = False
    method, slow = "normal", False

    def __post_init__(self) -> None:
        self.known, self.freedom = np.full(self.size, np.nan), np.full(self.size, np.inf)

    def se(self, members: Ints) -> Floats:
        wanted = np.unique(members[np.isnan(self.known[members])])
        if len(wanted) and self.shortcut and (table := self.shortcut(wanted)) is not None:
            self.known = np.where(np.isnan(self.known), np.sqrt(table), self.known)
        else:
            for part in pieces(len(wanted), self.grouping.size, "block"):
                influence = self.influence(wanted[part])
                self.freedom[wanted[part]] = self.grouping.freedom(influence)
                self.known[wanted[part]] = np.sqrt(self.grouping.variance(influence))
        return self.known[members]

    def quantiles(self, level: float, members: Ints) -> Floats:
        """The standard errors on each side of their intervals."""
        self.se(members)
        return student_quantile(level, self.freedom[members])

    def parts(self, members: Ints, factors: Floats) -> list[Part]:
        """These quantities times these factors, to be added to others."""
        return [Part(self.influence, members, factors)]


class Sum(Normal):
    """The errors of sums of quantities. Their influences add, so they are paired."""

    def __init__(self, sources: list[Normal], parts: list[Part]) -> None:
        first = max(sources, key=lambda source: source.data.episodes)  # It knows the first states.
        counts = [source.data.starts for source in sources if source.data.episodes]
        alike = all(same_steps(first.data, source.data) for source in sources)
        if not (alike and all(np.allclose(x, first.data.starts) for x in counts)):
            raise ValueError(
                "These estimates are from different data, and nothing says how their errors are "
                "related. Fit both to the same data (data_a + data_b pools two data sets). Or, if "
                "the data sets are independent, add or subtract the two .value, and take np.hypot "
                "of the two .se."
            )
        if not all(first.grouping.same_groups(source.grouping) for source in sources):
            raise ValueError(
                "These estimates make different assumptions about which steps are independent. "
                "Pass the same cluster= to both fits, and read the log with the same units."
            )
        approximate = any(source.approximate for source in sources)
        size, self._parts = len(parts[0].members), parts
        super().__init__(first.data, first.grouping, self._total, size, None, approximate)

    def parts(self, members: Ints, factors: Floats) -> list[Part]:
        return [Part(f, own[members], x[members] * factors) for f, own, x in self._parts]

    def _total(self, members: Ints) -> Influence:
        return reduce(add, (f(own[members]).scaled(x[members]) for f, own, x in self._parts))


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result, Generic[T]):
    """A `value` and its standard error `se`: two numbers, or two arrays of one shape.

    An array estimate can be indexed, as in `fit.v[[0, 4]]`, and keeps its covariances: `_members`
    says which of the quantities of `_source` each entry is.

    Normal estimates from the same data add, subtract and scale, and broadcast as arrays do. Their
    errors move together, so a difference is often known far better than either side.
    They may differ in policy, discount, start, budget or approximation, and two readings of one log
    are the same data. Other data, other methods, products and ratios are refused. An infinite
    interval stays infinite, even where `Fit.gap` would see the untried pairs cancel.

    >>> import qocba_lib as qo
    >>> coins = qo.Data([[[100], [100]]], [[[10.0], [12.0]]], reward_variances=100.0)
    >>> old, new = (qo.infer(coins, 0, policy=p).chi for p in ([1.0, 0.0], [0.9, 0.1]))
    >>> np.round(old.interval(0.95), 2)
    array([ 8.04, 11.96])
    >>> new - old
    Estimate
      value  0.2
      se     0.1414
    """

    value: T
    _source: Normal | Rule
    _members: Ints
    _axes: tuple[Axis, ...] = ()
    __array_ufunc__ = None  # So that an array on the left leaves the arithmetic to this class.

    @property
    def se(self) -> T:
        """It is computed when first asked for. Of a large model, pick the entries first."""
        return _plain(self._source.se(self._members))

    @property
    def loc(self) -> "Locator[Estimate[Any]]":
        """Pick entries by label: `fit.q.loc[state, action]`, `fit.v.loc[[state, other]]`."""
        if not self._axes:
            raise TypeError("Only a fit's whole .q and .v have labels. Use .loc on one of those.")
        return Locator(self, self._axes)

    def interval(self, level: float = 0.95) -> tuple[T, T]:
        """(low, high). Each entry covers its true value with chance near `level`.

        For the normal method it is value ∓ z se. With errors by unit, z is from Student's t.
        """
        if isinstance(self._source, Normal):
            return within(self, self._source.quantiles(level, self._members))
        return _unless_unknown(self, *self._source.ends(checks.as_level(level), self._members))

    def covariance(self) -> Floats:
        """The covariance matrix of the flattened entries; its diagonal is `se` squared.

        An entry with an infinite standard error has NaN for its covariances.
        """
        root, unknown = loadings(self), np.isinf(np.ravel(self.se))
        matrix = np.tensordot(root, root, axes=([1, 2], [1, 2]))
        matrix[unknown] = matrix[:, unknown] = np.nan
        matrix[unknown, unknown] = np.inf
        return matrix

    def __getitem__(self, key: Any) -> "Estimate[Any]":
        value, members = _plain(np.asarray(self.value)[key]), np.asarray(self._members[key])
        return Estimate(value, self._source, members)

    def __add__(self, other: "Estimate[Any] | ArrayLike") -> "Estimate[Any]":
        return _weighted_sum((self, 1), (other, 1))

    def __sub__(self, other: "Estimate[Any] | ArrayLike") -> "Estimate[Any]":
        return _weighted_sum((self, 1), (other, -1))

    def __rsub__(self, other: ArrayLike) -> "Estimate[Any]":
        return _weighted_sum((self, -1), (other, 1))

    def __mul__(self, factor: ArrayLike) -> "Estimate[Any]":
        return _weighted_sum((self, _numbers(factor)))

    def __truediv__(self, divisor: ArrayLike) -> "Estimate[Any]":
        if not (numbers := _numbers(divisor)).all():
            raise ZeroDivisionError("An estimate cannot be divided by 0.")
        return self * (1 / numbers)

    def __neg__(self) -> "Estimate[Any]":
        return self * -1

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        if self._would_wait():
            return f"{describe(self, 'value')}\n{UNASKED}"
        return describe(self, "value", "se")

    def _would_wait(self) -> bool:
        """Whether printing the standard errors would take too long."""
        large = isinstance(self._source, Normal) and not self._source.grouping.model.cells.exact
        return large and np.isnan(self._source.known[self._members]).sum() > FEW

    def _report(self) -> Report:
        members, method = self._members, self._source.method
        top = Estimate(np.ravel(self.value)[:CARD_ROWS], self._source, members.flat[:CARD_ROWS])
        columns: dict[str, Any] = {"estimate": top.value}
        notes = [f"Its {method} intervals take time on a model of this size: ask for .interval()."]
        if waits := top._would_wait():
            notes = [UNASKED]
        elif not self._source.slow:
            columns["low"], columns["high"] = top.interval()
            notes = ["Normal intervals assume ample data, and no near tie."] * (method == "normal")
        if not waits and np.isinf(top.se).any():
            notes.append("An infinite interval depends on an untried pair.")
        kind = f"95% {method} interval"
        if not members.ndim:
            ends = f", with a {kind} from {{low[0]:.4g}} to {{high[0]:.4g}}" * ("low" in columns)
            return Report(f"{self.value:.4g}{ends.format(**columns)}.", notes)
        places = list(itertools.islice(np.ndindex(members.shape), CARD_ROWS))
        keys: dict[str, Any] = {
            axis.kind: [axis.labels[place[i]] for place in places]
            for i, axis in enumerate(self._axes)
        } or {"position": [place if len(place) > 1 else place[0] for place in places]}
        answer = f"{members.size:,} estimates" + f", each with a {kind}" * ("low" in columns)
        return Report(answer + ".", notes, keys | columns, members.size)


def estimate(value: Floats, source: Normal | Rule, axes: tuple[Axis, ...] = ()) -> Estimate[Any]:
    """All of a source's quantities, in the shape of their values."""
    return Estimate(_plain(value), source, np.arange(value.size).reshape(value.shape), axes)


def _weighted_sum(*terms: tuple[Any, Any]) -> Estimate[Any]:
    """Σ factor × term, where each term is an estimate or plain numbers."""
    values = [(x.value if isinstance(x, Estimate) else _numbers(x), f) for x, f in terms]
    with np.errstate(invalid="ignore"):  # A masked pair's −inf, minus another, is NaN.
        value = np.asarray(sum(x * factor for x, factor in values))

    def flat(x: Any) -> Any:
        return np.broadcast_to(x, value.shape).ravel()

    noisy = [(x, factor) for x, factor in terms if isinstance(x, Estimate)]
    cure = " Within one fit, .gap and .combination add and subtract by any method."
    sources, parts = [normal_source(x, cure) for x, _ in noisy], []
    for source, (x, factor) in zip(sources, noisy, strict=True):
        parts += source.parts(flat(x._members), flat(factor))
    axes = max((x._axes if x._members.shape == value.shape else () for x, _ in noisy), key=len)
    return estimate(value, Sum(sources, parts), axes)


def _numbers(value: object) -> Floats:
    if isinstance(value, Estimate):
        raise TypeError(
            "Estimates add, subtract and scale, but have no rule for a product or a ratio. To "
            "treat one of them as exact, use its .value."
        )
    if is_keyed(value):
        raise TypeError(
            "Arithmetic on estimates goes by position, and not by label. Pass an array in the same "
            "order as the estimates."
        )
    return checks.as_floats("The other operand", cast(ArrayLike, value), axes=())


def normal_source(result: Estimate[Any], other_cure: str = "") -> Normal:
    checks.check_type("estimate", result, Estimate)
    if isinstance(result._source, Rule):
        raise ValueError(
            f"This needs normal errors, and the estimate is from method={result._source.method!r}. "
            f'Call infer with method="normal".{other_cure}'
        )
    return result._source


def loadings(result: Estimate[Any]) -> Floats:
    """`Steps.loadings` for the flattened entries of an estimate."""
    source = normal_source(result)
    check_joint(result)
    return source.grouping.loadings(source.influence(result._members.ravel()))


def check_joint(result: Estimate[Any]) -> None:
    size = result._members.size
    if size * max(size, normal_source(result).grouping.size) > checks.MAX_ENTRIES:
        raise ValueError(
            f"{size:,} values of this model are too many to treat jointly. "
            "Pick some first, as in fit.v[:10]."
        )


def within(result: Estimate[T], z: float | Floats) -> tuple[T, T]:
    """(low, high) = value ∓ z se."""
    half_width = z * np.where(np.isinf(result.se), 0, result.se)
    return _unless_unknown(result, result.value - half_width, result.value + half_width)


def _unless_unknown(result: Estimate[T], low: Any, high: Any) -> tuple[T, T]:
    unknown = np.isinf(result.se)
    return _plain(np.where(unknown, -np.inf, low)), _plain(np.where(unknown, np.inf, high))


def _plain(x: Any) -> Any:
    """A float for a single number, and otherwise the array."""
    return float(x) if np.ndim(x) == 0 else x
