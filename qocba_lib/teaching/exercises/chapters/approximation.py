"""The checkers of chapters 12 and 13."""

import itertools
from typing import Any

import numpy as np
from scipy import stats

import qocba_lib as qo
from qocba_lib.numerics.arrays import Floats, Ints
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, Fault, formula, judged

# Chapter 12: approximate value iteration.


@formula(
    "12.1",
    lambda rng: [(7, np.array([0, 3, 6]), 1.0), (5, np.array([1, 2]), 3.0), (4, np.arange(4), 0.5)],
    raw="Do your rows sum to 1? If not, they do not make an average.",
    columns="Your columns sum to 1. Which sum makes each state's value an average?",
    width="You are right only where the width is 1. Check how it enters the exponent.",
    narrow="Your bell curves are too narrow, at every width. Check the constant in the exponent.",
)
def soft_averager(slip: str, n_states: int, anchors: Ints, width: float) -> Floats:
    sd = {"width": np.sqrt(width), "narrow": width / np.sqrt(2)}.get(slip, width)
    bells = stats.norm.pdf(np.arange(n_states)[:, None], anchors, sd) / stats.norm.pdf(0, 0, sd)
    return bells if slip == "raw" else bells / bells.sum(axis=int(slip != "columns"), keepdims=True)


@formula(
    "12.2",
    common.listed((2,), (3,), (10,)),
    tolerance=0.01,
    show=True,
    one_step=common.HORIZON,
    reversed="Your ratio is below 1, which would make the bound false. Which is on top?",
    mean="Your bound uses the average error. Which norm does the contraction use?",
)
def slack_of_the_bound(slip: str, spacing: int) -> float:
    river, lines = qo.river_swim(31), qo.Interpolation(range(0, 31, spacing))
    q = qo.solve(river).q
    errors = np.abs(lines.averaging(river)[:, 0] @ q[lines.anchors] - q)
    bound = (errors.mean() if slip == "mean" else errors.max()) / (
        1 if slip == "one_step" else 0.05
    )
    ratio = bound / np.abs(qo.solve(river, approximation=lines).q - q).max()
    return 1 / ratio if slip == "reversed" else ratio


def _tempting_anchor(rng: common.Rng) -> Case:
    """At the anchor, the action with the best reward is not the best action."""
    while True:
        mdp = common.any_mdp(rng, 4, 3)
        for anchor in np.flatnonzero(mdp.rewards.argmax(axis=1) != qo.solve(mdp).actions).tolist():
            return mdp, anchor, rng.dirichlet(np.ones(12)).reshape(4, 3)


@formula(
    "12.3",
    common.drawn(_tempting_anchor),
    true_best="You take the best action of the true model. Which is best after approximating?",
    no_share=common.SHARE,
    influence="An error is multiplied by its influence. What happens to its variance?",
    one_step=common.HORIZON,
    state_share="You use the anchor's share of the steps. Do all of them bear on this reward?",
    fresh="You add a fresh error at each future step. Is it not the same error every time?",
)
def variance_with_one_anchor(slip: str, mdp: qo.MDP, anchor: int, w: Floats) -> float:
    if slip == "true_best":
        return (mdp.reward_variances / w)[anchor, qo.solve(mdp).actions[anchor]] / (
            1 - mdp.discount
        ) ** 2
    action = mdp.rewards[anchor].argmax()
    variance = qo.q_covariance(mdp, w, approximation=qo.Interpolation([anchor]))[action, action]
    factors = {
        "no_share": w[anchor, action],
        "state_share": w[anchor, action] / w[anchor].sum(),
        "influence": 1 - mdp.discount,
        "one_step": (1 - mdp.discount) ** 2,
        "fresh": (1 - mdp.discount) / (1 + mdp.discount),
    }
    return variance * factors.get(slip, 1)


@judged(
    "12.4",
    common.listed((0.9,), (0.5,), (0.1,), (0.001,)),
    total="The two weights must sum to 1.",
    averager="With no negative weight it is an averager, which always converges.",
    too_small="What does a sweep do to state 0's value?",
    fixed="It diverges with a higher discount. Should the weights depend on the discount?",
)
def diverging_weights(weights: Any, gamma: float) -> Fault:
    first, second = map(float, weights)
    if not np.isclose(first + second, 1):
        return "total"
    if min(first, second) >= 0:
        return "averager"
    if gamma * abs(first) <= 1:
        slip = "fixed" if gamma < 0.9 else "too_small"
        return f"With γ = {gamma} the iteration does not diverge.", slip
    return None


def _tables(rng: common.Rng) -> list[Case]:
    rivers = [(qo.solve(qo.river_swim(s)).q, k) for s, k in [(31, 6), (61, 12)]]
    return [*rivers, *((rng.normal(size=(s, 3)).cumsum(axis=0), k) for s, k in [(15, 4), (50, 10)])]


def _error(q: Floats, anchors: Any) -> float:
    lines = [np.interp(np.arange(len(q)), anchors, column[anchors]) for column in q.T]
    return np.abs(np.transpose(lines) - q).max()


@judged(
    "12.5",
    _tables,
    ends="The first state and the last must both be anchors.",
    too_many="Do you count the anchors, or the lines between them?",
    too_few="You use fewer anchors than you may.",
    even="Your anchors are evenly spaced. Where does a straight line fit worst?",
    search="Do you minimise the largest error, over all actions? And is the best place for one "
    "anchor still the best once there are more?",
)
def best_anchors(found: Any, q: Floats, k: int) -> Fault:
    """They are best if no k anchors, joined by segments that are all better, span the states."""
    anchors, size = np.unique(np.asarray(found, dtype=float)), len(q)
    if not np.isin(anchors, np.arange(size)).all():
        return f"It should return some of the states 0 to {size - 1}."
    if len(anchors) > k:
        return f"It returns {len(anchors)} anchors, but at most {k} are allowed.", "too_many"
    if not np.isin([0, size - 1], anchors).all():
        return "ends"
    error, better = _error(q, anchors.astype(int)), np.eye(size, dtype=bool)
    for i, j in itertools.combinations(range(size), 2):
        better[i, j] = _error(q[i : j + 1], [0, j - i]) < error * (1 - 1e-6)
    if np.linalg.matrix_power(better, k - 1)[0, -1]:
        fault = (
            f"With {size} states your largest error is {error:.4g}, and other anchors give a "
            "smaller one."
        )
        if len(anchors) < k:
            return fault, "too_few"
        return fault, "even" if np.ptp(np.diff(anchors)) <= 1 else "search"
    return None


# Chapter 13: the kernel representation.


@formula(
    "13.1",
    common.drawn(
        lambda rng: (
            np.sort(rng.random(4)).round(2),
            rng.dirichlet(np.ones(4)),
            round(rng.uniform(0.5, 3), 1),
            round(rng.uniform(0, 1.5), 2),
        )
    ),
    no_share="Your answer does not depend on the shares. Where do they enter Υ?",
    sd=common.SD,
    slope_only="At the mean dose you get no error at all. Is the line's height there known?",
    uncentred="You measure how far the doses are from 0. Is that what pins down a slope?",
)
def variance_on_a_line(slip: str, doses: Floats, shares: Floats, sd: float, at: float) -> float:
    x = np.append(doses, at)
    line = qo.Kernel(np.ones((1, 5, 1)), [[1]], np.c_[x**0, x][None])
    arms = qo.MDP(np.ones((1, 5, 1)), [x], 0, reward_variances=sd if slip == "sd" else sd**2)
    w = np.append(np.full(4, 0.25) if slip == "no_share" else shares, 0)
    variance, mean = qo.q_covariance(arms, w, approximation=line)[-1, -1], shares @ doses
    slips = {
        "slope_only": variance - sd**2,
        "uncentred": sd**2 * (1 + (at - mean) ** 2 / (shares @ doses**2)),
    }
    return slips.get(slip, variance)


@formula(
    "13.2",
    common.listed((0.9, 100, 1.0), (0.99, 100, 1.0), (0.99, 10_000, 1.0), (0.5, 10, 3.0)),
    show=True,
    no_ridge="That is the true value. What does the fitted row sum to?",
    reward="The ridge is added for the transitions only. The reward is fitted without it.",
    averaged="Your answer does not depend on n. Is the ridge added to a sum, or to a mean?",
)
def value_with_a_ridge(slip: str, gamma: float, n: int, ridge: float) -> float:
    one = np.ones((1, 1, 1))
    kernel = qo.Kernel(one, [[1]], one, ridge=ridge * {"no_ridge": 0, "averaged": n}.get(slip, 1))
    value = qo.infer(qo.Data([[[n]]], 1.0), gamma, approximation=kernel).chi.value
    return value * (n / (n + ridge) if slip == "reward" else 1)


def _rewards(rng: common.Rng) -> Case:
    x = rng.random(40)
    return np.vander(x, 2), np.vander(x, 3), rng.normal(2 + x, 1 + x)


@formula(
    "13.3",
    common.drawn(_rewards),
    second_moment="That is the fitted mean of r², which Lemma 3 as printed also takes "
    "for the variance.",
    clipped="You clip the estimates at 0, and so hide what the exercise asks you to look for.",
    unsquared="Check the units. A variance is in squared units of reward.",
    residuals="You fit the squared residuals. That is sensible, but what does the paper fit?",
    one_design="You use the same features for both regressions. What is `phi_sigma` for?",
)
def fitted_variances(slip: str, phi_mu: Floats, phi_sigma: Floats, rewards: Floats) -> Floats:
    phi_sigma = phi_mu if slip == "one_design" else phi_sigma
    mean, square = (x @ np.linalg.pinv(x) @ rewards**k for k, x in [(1, phi_mu), (2, phi_sigma)])
    if slip == "residuals":
        return phi_sigma @ np.linalg.pinv(phi_sigma) @ (rewards - mean) ** 2
    if slip == "clipped":
        return np.maximum(square - mean**2, 0)
    return square - {"second_moment": 0, "unsquared": mean}.get(slip, mean**2)
