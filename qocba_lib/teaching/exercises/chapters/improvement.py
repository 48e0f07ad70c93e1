"""The checkers of chapter 18."""

from dataclasses import replace

import numpy as np
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr, ndtr, ndtri

import qocba_lib as qo
from qocba_lib.numerics.arrays import Floats, Ints
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, formula

# Chapter 18: is it better?


@formula(
    "18.1",
    common.listed((10, 0.5, 100), (100, 0.5, 100), (3, 4.0, 30), (25, 3.0, 12)),
    tolerance=0.005,
    show=True,
    one_reward="Your answer ignores n. What is the standard error of one option's estimate?",
    bound="That is a well-known upper bound on the mean of the largest. Find the mean itself.",
    median="That is the median of the largest estimate. A bias is about its mean.",
    unrooted="Your bias falls too fast with n. How does the standard error of a mean fall?",
)
def curse(slip: str, k: int, sigma: float, n: int) -> float:
    """The mean is the area above the distribution function, minus the area below it."""
    mean = quad(lambda z: 1 - ndtr(z) ** k - ndtr(-z) ** k, 0, 12)[0]
    largest = {"bound": np.sqrt(2 * np.log(k)), "median": ndtri(0.5 ** (1 / k))}.get(slip, mean)
    return largest * sigma / n ** {"one_reward": 0, "unrooted": 1}.get(slip, 0.5)


def _thin_log(rng: common.Rng) -> Case:
    shape, least = (int(rng.integers(6, 9)), int(rng.integers(3, 6))), int(rng.integers(4, 9))
    visits = rng.integers(least - 3, least + 4, shape)
    visits[0], visits[1] = least - 1, least
    return rng.normal(-2, 1, shape), rng.dirichlet(np.ones(shape[1]), shape[0]), visits, least


@formula(
    "18.2",
    common.drawn(_thin_log),
    emptied="You take probability away from the pairs with few visits. What should they keep?",
    any_action="You give more chance to some thin pairs. Among which actions is the best sought?",
    at_least="Is a pair with exactly `least` visits thin?",
    zeroed="You give the thin pairs a Q-value of 0. Does that rule them out, if the others are "
    "negative?",
)
def spibb_step(slip: str, q: Floats, baseline: Floats, visits: Ints, least: int) -> Floats:
    policy = baseline.copy()
    for s, row in enumerate(policy):
        known = np.flatnonzero(visits[s] >= least + (slip == "at_least"))
        every = np.arange(len(row))
        among = every if slip in ("any_action", "zeroed") else known if len(known) else every[:1]
        worth = q[s] * np.isin(every, known) if slip == "zeroed" else q[s]
        giving = every if slip == "emptied" else known
        free, row[giving] = row[giving].sum(), 0
        row[among[worth[among].argmax()]] += free
    return policy


def _two_policies(rng: common.Rng) -> list[Case]:
    cases: list[Case] = []
    for mdp, old in common.with_policies(rng):
        mdp = replace(mdp, rewards=mdp.rewards + 8)
        cases.append((mdp, qo.solve(mdp).policy, old, rng.integers(50, 500, old.shape)))
    return cases


@formula(
    "18.3",
    _two_policies,
    exact_bottom="You divide the gain's error by the baseline's value. Is that value known?",
    unpaired="You add the two policies' variances. Are their errors independent?",
    noiseless="You treat each reward as equal to its mean. Look at `mdp.reward_variances`.",
)
def ratio_se(slip: str, mdp: qo.MDP, new: Floats, old: Floats, visits: Ints) -> float:
    """By the library, on a log so long that its shares are the model's."""
    scale = 10**9
    counts = np.round(scale * visits[..., None] * mdp.transitions)
    means, variances = (x[..., None] + 0 * counts for x in (mdp.rewards, mdp.reward_variances))
    data = qo.Data(counts, means, variances * (slip != "noiseless"), start=mdp.start)
    top, bottom = (qo.infer(data, mdp.discount, policy=x).chi for x in (new, old))
    ratio = 1 if slip == "exact_bottom" else top.value / bottom.value
    se = np.hypot(top.se, ratio * bottom.se) if slip == "unpaired" else (top - ratio * bottom).se
    return se * np.sqrt(scale) / bottom.value


@formula(
    "18.4",
    common.listed(
        (0.3, 1.0, 200, 0.0), (0.3, 1.0, 200, 1.645), (0.8, 3.0, 70, 0.5), (2.0, 5.0, 20, 0.8)
    ),
    tolerance=0.01,
    show=True,
    two_sided="Your floor is the lower end of a two-sided interval. Which mistake does a floor "
    "guard against?",
    one_mean="Your standard error is that of one mean. How many means make up a gap?",
    no_price="Your answer does not depend on the price. When does the rival become the candidate?",
)
def best_share(slip: str, gap: float, sigma: float, n: int, price: float) -> float:
    thresholds = np.array(
        [price * (slip != "no_price"), ndtri(0.975 if slip == "two_sided" else 0.95)]
    )

    def loss(share: float) -> float:
        errors = sigma * np.sqrt(
            (1 if slip == "one_mean" else 2) / n / np.array([share, 1 - share])
        )
        return -log_ndtr(gap / errors - thresholds).sum()

    return minimize_scalar(loss, bounds=(0, 1), method="bounded").x
