"""The checkers of chapter 17."""

import numpy as np
from scipy import stats

from qocba_lib.numerics.arrays import Floats, Ints
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, formula

# Chapter 17: checking a log.


@formula(
    "17.1",
    common.listed((0.6, 3.0, 10), (0.6, 3.0, 200), (1.5, 1.8, 40), (4.0, 0.7, 3), (0.0, 2.5, 30)),
    tolerance=2e-4,
    show=True,
    unrooted="You scale the half-width by a ratio of variances. What is a half-width made of?",
    noise_only="Your interval allows for the weekly noise alone. What else spreads the logged "
    "rewards?",
    one_sided=common.ONE_SIDED,
    misses=common.MISSES,
    inverted="Your coverage is above 95%. Is the interval too wide, or too narrow?",
)
def coverage_by_step(slip: str, spread: float, sd: float, weeks: int) -> float:
    """From the covariance matrix of one customer's rewards."""
    covariance = spread**2 + sd**2 * np.eye(weeks)
    effect = covariance.sum() / (weeks * sd**2 if slip == "noise_only" else covariance.trace())
    effect = 1 / effect if slip == "inverted" else effect
    tail = stats.norm.sf(common.Z, scale=effect if slip == "unrooted" else np.sqrt(effect))
    return {"one_sided": 1 - tail, "misses": 2 * tail}.get(slip, 1 - 2 * tail)


def _customers(rng: common.Rng) -> list[Case]:
    """The first two share their customers. One draws actions by step, and the other by unit."""
    units = rng.permutation(np.arange(60).repeat(40))
    noise = rng.normal(0, 1.5, 60)[units] + rng.normal(4, 1.8, len(units))
    choices = rng.integers(2, size=len(units)), units % 2
    cases: list[Case] = [(units, actions, noise + 3 * actions) for actions in choices]
    for count in 7, 25, 40:
        units = rng.integers(count, size=30 * count)
        actions = (rng.random(len(units)) < rng.uniform(0.1, 0.6, count)[units]).astype(int)
        means = rng.normal(5, 2, (count, 1)) + rng.normal([0, 3], 1, (count, 2))
        cases.append((units, actions, rng.normal(means[units, actions])))
    return cases


@formula(
    "17.2",
    _customers,
    by_step="That is the error by step. What should be added up before you square?",
    apart="You treat the two means as independent. Can one unit be in both?",
    unsigned="That is the error of the sum of the means. What does action 0 do to the gap?",
    one_mean="You measure every reward from the same mean. What does the fit expect of a step?",
    variance="That is the variance.",
    uncentred="Adding the same amount to every reward changes your error. Should it?",
)
def gap_se(slip: str, units: Ints, actions: Ints, rewards: Floats) -> float:
    """By the sandwich, for a regression on the two actions."""
    design = np.eye(2)[actions]
    bread = np.linalg.inv(design.T @ design)
    expected = rewards.mean() if slip == "one_mean" else design @ bread @ (rewards @ design)
    scores = design * (rewards - expected * (slip != "uncentred"))[:, None]
    if slip != "by_step":
        scores = np.array([scores[units == unit].sum(axis=0) for unit in np.unique(units)])
    covariance = bread @ scores.T @ scores @ bread
    variance = covariance.trace() + {"apart": 0, "unsigned": 2}.get(slip, -2) * covariance[0, 1]
    return variance if slip == "variance" else np.sqrt(variance)


@formula(
    "17.3",
    common.listed(
        (0.004, 3.0, 25, 100),
        (0.004, 3.0, 200, 100),
        (-0.03, 7.0, 12, 52),
        (0.5, 0.4, 30, 20),
        (0.1, 3.0, 50, 30),
        (0.001, 4.0, 10, 26),
    ),
    show=True,
    oldest="Your bias is that of the oldest week that you keep. The estimate averages them all.",
    late="Your estimate has a bias even if it keeps only the last week. Should it?",
    one_reward="Your answer does not depend on m. How many rewards do k weeks hold?",
    added="You add the bias to the standard error. How do they enter a mean squared error?",
    last="Only the last input is wrong. How many weeks does that log have?",
    sd=common.SD,
)
def weeks_to_keep(slip: str, slope: float, sd: float, m: int, weeks: int) -> int:
    def loss(k: int) -> float:
        ages = np.arange(k) + 0.5 * (slip == "late")
        bias = abs(slope) * (ages.max() if slip == "oldest" else ages.mean())
        se = (np.sqrt(sd) if slip == "sd" else sd) / np.sqrt(k if slip == "one_reward" else k * m)
        return bias + se if slip == "added" else np.hypot(bias, se)

    return min(range(1, weeks + 1), key=loss)


def _confounded(rng: common.Rng) -> list[Case]:
    shop = np.array([[0.7, 0.3], [0.3, 0.7]]), np.array([3.4, 6.4])
    cases: list[Case] = [(*shop, np.full(2, share), 0.9, -5.0, 12.0) for share in (0.5, 0.95)]
    for count, gamma in (3, 0.6), (5, 0.85), (4, 0.75):
        rows, rewards = rng.dirichlet(np.full(count, 0.4), count), rng.uniform(-3, 7, count)
        cases.append((rows, rewards, rng.uniform(0.3, 0.9, count), gamma, -4.0, 9.0))
    return cases


@formula(
    "17.4",
    _confounded,
    same_moves="Your unseen steps move as the logged ones did. Does the log show that?",
    for_ever="After one unseen step, you use the extreme reward for ever. What is known of the "
    "next step?",
    myopic="You rank the next states by their logged rewards. What makes a state bad to be in?",
    swapped="Look at the shares. Which kind of step do they count?",
)
def value_bounds(
    slip: str, rows: Floats, rewards: Floats, shares: Floats, gamma: float, low: float, high: float
) -> list[float]:
    """With no iteration: solve for each state to which the unseen steps could all lead."""
    seen, eye = (1 - shares if slip == "swapped" else shares), np.eye(len(rows))

    def value(paid: float, moves: Floats) -> float:
        chain = seen[:, None] * rows + (1 - seen)[:, None] * moves
        return np.linalg.solve(eye - gamma * chain, seen * rewards + (1 - seen) * paid)[0]

    if slip == "same_moves":
        return [value(paid, rows) for paid in (low, high)]
    if slip == "for_ever":
        return [value(paid / (1 - gamma), 0 * rows) for paid in (low, high)]
    if slip == "myopic":
        return [value(low, eye[rewards.argmin()]), value(high, eye[rewards.argmax()])]
    return [min(value(low, to) for to in eye), max(value(high, to) for to in eye)]
