"""From data to values with error bars: the central limit theorems, at the fitted model."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.data.counts import Data
from qocba_lib.inference.approximation.errors import NormalJudge, SharedSensitivity, SharedSteps
from qocba_lib.inference.approximation.surrogate import Approximation, Surrogate
from qocba_lib.inference.episodic import EpisodicJudge
from qocba_lib.inference.fit import Fit, Judge
from qocba_lib.inference.likelihood.evidence import Assumptions, as_support
from qocba_lib.inference.likelihood.intervals import Likelihood
from qocba_lib.inference.likelihood.rewards import Range, as_reward_range
from qocba_lib.inference.likelihood.verdicts import LikelihoodJudge
from qocba_lib.inference.methods.bootstrap import Bootstrap
from qocba_lib.inference.methods.tie_safe import tie_safe
from qocba_lib.inference.plug_in import (
    UnvisitedWarning,
    fitted_model,
    fitted_values,
    report_untried,
)
from qocba_lib.inference.quantities import Method, NormalMethod, by_step
from qocba_lib.inference.unit_verdicts import UnitJudge
from qocba_lib.inference.units import Units, check_units
from qocba_lib.model.inputs import checks
from qocba_lib.model.solving import check_approximation
from qocba_lib.numerics.arrays import Seed

METHODS = ["normal", "bootstrap", "tie_safe", "likelihood"]


def infer(
    data: Data,
    discount: float,
    *,
    start: ArrayLike | None = None,
    policy: ArrayLike | None = None,
    method: str = "normal",
    unvisited: str = "flag",
    support: ArrayLike | None = None,
    reward_range: Range | None = None,
    approximation: Approximation | None = None,
    cluster: bool = False,
    resamples: int = 1000,
    seed: Seed = None,
) -> Fit:
    """Solve the fitted model, and put confidence intervals on its optimal values.

    The paper's intervals are large-sample ones, and need many visits to each pair that matters.
    With fewer, use `method="likelihood"`. The verdicts are the same whatever the method.

    Args:
        data: The counts.
        discount: γ. At 1, values are totals to the end of the episode. Then there are normal
            intervals only, by step or by unit, and no verdicts.
        start: The distribution that χ* averages over; `data.start` by default. If that was
            counted from the data, the noise of the count is in χ*'s interval. One given is exact.
        policy: Estimate the values of this policy, and not the optimal ones (Corollary 2). It
            need not be the one that collected the data, and ties then do no harm.
        method: "normal" is the paper's, and needs a clear best action in each state: see
            `.unsettled`. "tie_safe" joins the normal intervals of all policies that may be
            optimal, and its `.se` is the largest of theirs. "bootstrap" gives percentile
            intervals, which can help near a tie and can be wrong at one. "likelihood" gives a
            quantity's range over all models that fit the data well, in which moves that were
            never seen may happen. It is for thin data, and its `.se` is the normal one. It guards
            against a rare reward only within `reward_range`.
        unvisited: How to treat pairs that were never tried. "flag" gives them a reward of 0 and
            a uniform next state, as the paper does. "exclude" optimises over the pairs that
            were tried, except in states where none was. Either way they raise an
            `UnvisitedWarning`, and every interval that depends on one is infinite. With
            "flag", whatever *could* lead to one is unsettled, and its likelihood interval is
            infinite. "exclude" takes your word that nothing untried matters.
        support: (S, A, S), False for moves that are known to be impossible. It sharpens the
            verdicts and the likelihood intervals.
        reward_range: (low, high), what one step can pay, for the verdicts and the likelihood
            intervals. Give it for clicks, sales and survival. Without it, a reward that was never
            seen is taken to be like those that were.
        approximation: Anchors, for intervals on Q^M (Theorem 5), or a `Kernel` (Theorem 6). An
            untried pair that the approximation can do without gets a finite interval, and no
            warning. `method`, `unvisited`, `support` and `reward_range` must keep their defaults,
            and the verdicts rest on normal errors, so they too need ample data.
        cluster: Take only the units of a log as independent, and not its steps: the `unit` if it
            was named, or else the episodes. It needs 15 or more, and `method="normal"`.
        resamples, seed: For the bootstrap.

    >>> import qocba_lib as qo
    >>> data = qo.simulate(qo.river_swim(5), [0.2, 0.8], n=10_000, seed=0)
    >>> fit = infer(data, discount=0.95)
    >>> fit.actions
    array([1, 1, 1, 1, 1])
    >>> low, high = fit.gap(0, 1, 0).interval(0.95)
    >>> low > 0  # Right is better than left, even in state 0.
    True
    """
    checks.check_choice("method", method, METHODS)
    resamples, optimal = checks.as_count("resamples", resamples, least=2), policy is None
    model = fitted_model(data, discount, start, unvisited, optimal)
    possible = None if support is None else as_support(data, support)
    paid = None if reward_range is None else as_reward_range(data, reward_range)
    assumed = Assumptions(possible, paid, exclude := unvisited == "exclude")
    counted = start is None and data.episodes > 0
    if model.discount == 1:
        _check_episodic(method, approximation, assumed)
    if as_cluster(cluster):
        _check_cluster(method, approximation)
        check_units(data)
    if approximation is not None:
        _check_options(approximation, method, unvisited, assumed)
        surrogate = approximation.surrogate(model, data.visits.astype(float), counted=True)
        values = surrogate.solve() if policy is None else surrogate.evaluate(policy)
        report_untried(data, optimal, surrogate.missing, surrogate.alone)
        shared = SharedSensitivity(surrogate, values)
        steps = SharedSteps(model, data.visits, shared, data.starts)
        normal = NormalMethod(data, shared, steps, approximate=True)
        make_judge = partial(_approximate_judge, normal, surrogate)
        return Fit(data, model, values, normal, counted, make_judge)

    if method == "likelihood":
        checks.check_dense(model.allowed.shape, "method='likelihood'", 'Use method="normal".')
    elif method != "normal":
        model = model.dense(f"method={method!r}", 'Use method="normal".')
    values = fitted_values(model, policy)
    normal = by_step(data, model, values)
    chosen: Method = normal
    judge: Callable[[], Judge] = partial(_judge, normal, assumed)
    if cluster:
        chosen = by_unit = NormalMethod(data, normal.sensitivity, Units(model, data))
        judge = partial(_unit_judge, normal, assumed, by_unit)
    elif method == "bootstrap":
        chosen = Bootstrap(normal, resamples, checks.as_rng(seed))
    elif method == "tie_safe" and optimal:
        chosen = tie_safe(normal)
    elif method == "likelihood":
        chosen = likelihood = Likelihood(normal, assumed)
        judge = partial(LikelihoodJudge, likelihood)  # They share their searches.
    if model.discount == 1:
        judge = partial(EpisodicJudge, normal, chosen)
    passed_over = optimal and (method != "likelihood" or exclude)
    blocking = optimal and not exclude and model.discount < 1
    report_untried(data, passed_over, blocking=blocking, excluded=optimal and exclude)
    return Fit(data, model, values, chosen, counted, judge)


def _judge(normal: NormalMethod, assumed: Assumptions) -> LikelihoodJudge:
    return LikelihoodJudge(Likelihood(normal, assumed))


def _unit_judge(normal: NormalMethod, assumed: Assumptions, by_unit: NormalMethod) -> Judge:
    return UnitJudge(_judge(normal, assumed), by_unit)


def _approximate_judge(normal: NormalMethod, surrogate: Surrogate) -> Judge:
    """An approximation that changes nothing gets the verdicts of the plain table."""
    if surrogate.is_the_table(model := normal.grouping.model):
        return _judge(by_step(normal.data, model, normal.sensitivity.values), Assumptions())
    return NormalJudge(normal, surrogate)


def _check_options(
    approximation: object, method: str, unvisited: str, assumed: Assumptions
) -> None:
    check_approximation(approximation)
    if method != "normal" or unvisited != "flag":
        raise ValueError(
            'An approximation works with method="normal" and unvisited="flag" only, not '
            f"with method={method!r} and unvisited={unvisited!r}."
        )
    for name in "support", "reward_range":
        if getattr(assumed, name) is not None:
            raise ValueError(
                f"An approximation works with normal errors, which make no use of {name}."
            )


def _check_episodic(method: str, approximation: object, assumed: Assumptions) -> None:
    check_approximation(approximation, 1)
    if method != "normal":
        checks.check_discounted(1, f"method={method!r}", 'At discount 1, use method="normal".')
    for name in "support", "reward_range":
        if getattr(assumed, name) is not None:
            checks.check_discounted(
                1, name, "At discount 1 there are no verdicts, so leave it out."
            )


def as_cluster(cluster: object) -> bool:
    if not isinstance(cluster, bool | np.bool_):
        raise TypeError(
            f"cluster must be True or False, not {type(cluster).__name__}. Name the units when you "
            "read the log, with columns={'unit': 'your heading'}."
        )
    return bool(cluster)


def _check_cluster(method: str, approximation: object) -> None:
    if method != "normal" or approximation is not None:
        other = f"method={method!r}" if method != "normal" else "an approximation"
        raise ValueError(
            f'cluster=True works with method="normal" and no approximation, not with {other}, '
            "which takes the steps as independent."
        )


def infer_quietly(data: Data, discount: float, **options: Any) -> Fit:
    """`infer`, for callers that show or count the untried pairs themselves."""
    with warnings.catch_warnings(action="ignore", category=UnvisitedWarning):
        return infer(data, discount, **options)
