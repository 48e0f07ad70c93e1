"""The checkers of chapter 20."""

import numpy as np

from qocba_lib.numerics.arrays import Floats, Ints, Mask
from qocba_lib.teaching.exercises import common
from qocba_lib.teaching.exercises.checking import Case, formula

# Chapter 20: without a discount.

LONG = 2**16  # Steps, after which these chains have settled.


def _chain(moves: Floats, actions: Ints) -> Floats:
    return moves[np.arange(len(actions)), actions]


def _episodes(rng: common.Rng) -> Case:
    n = int(rng.integers(5, 8))
    terminal = np.isin(np.arange(n), rng.choice(n, 2, replace=False))
    moves, start = rng.dirichlet(np.ones(n), (n, 3)), rng.random(n) * ~terminal
    moves[terminal] = np.eye(n)[terminal, None]
    return moves, terminal, start / start.sum(), rng.integers(3, size=n)


@formula(
    "20.1",
    common.drawn(_episodes),
    one_more="You count the visit to the terminal state. Is a step taken from there?",
    one_fewer="You count only the steps that do not end the episode. Is the last one a step?",
    transposed="You sum the resolvent the wrong way. Which index is the starting state?",
    uniform="You weigh all the starting states equally. Where does `rho` come in?",
)
def episode_length(slip: str, moves: Floats, terminal: Mask, rho: Floats, actions: Ints) -> float:
    """The sum over t of the chance that the episode is still going."""
    chain = _chain(moves, actions) * np.outer(~terminal, ~terminal)
    chain = chain.T if slip == "transposed" else chain
    here, total = ~terminal / (~terminal).sum() if slip == "uniform" else rho, 0.0
    while here.sum() > 1e-14:
        total, here = total + here.sum(), here @ chain
    return total + {"one_more": 1, "one_fewer": -1}.get(slip, 0)


@formula(
    "20.2",
    common.listed(
        (0.3, 0.5, 0.5, 0.5, 0.05),
        (0.3, 0.5, 0.5, 0.9, 0.05),
        (0.3, 0.5, 0.9, 0.5, 0.05),
        (0.65, 0.15, 0.35, 0.7, 0.03),
    ),
    show=True,
    everyone="You let the whole first arm reach the second stage. Who gets a second drug?",
    final="You treat a first failure as final. What is a patient still worth after one?",
    unsquared="You do not square the second pair's occupancy. How does a factor change a variance?",
    whole_trial="You let the second stage draw on the whole trial. Who had the plan's first drug?",
)
def people_needed(
    slip: str, p: float, q: float, first: float, second: float, half_width: float
) -> float:
    """By the delta method, for p + (1 − p) q."""
    slopes = np.array(
        [1 if slip == "final" else 1 - q, (1 - p) ** (0.5 if slip == "unsquared" else 1)]
    )
    reaching = {"everyone": first, "whole_trial": 1 - p}.get(slip, first * (1 - p))
    variances = np.array([p * (1 - p) / first, q * (1 - q) / (reaching * second)])
    return float(slopes**2 @ variances * (1.96 / half_width) ** 2)


def _with_a_trap(rng: common.Rng) -> Case:
    moves, terminal, _, actions = _episodes(rng)
    trap = rng.choice(np.flatnonzero(~terminal), 2 if len(moves) > 5 else 1, replace=False)
    moves[trap, actions[trap]] = np.eye(len(moves))[trap[::-1]]
    slow = np.flatnonzero(~terminal & ~np.isin(np.arange(len(moves)), trap))[0]
    moves[slow] = 0.2 * moves[slow] + 0.8 * np.eye(len(moves))[slow]
    return moves, terminal, actions


@formula(
    "20.3",
    common.drawn(_with_a_trap),
    possible="You give 1 wherever an ending is possible. Can she also fall into a loop from there?",
    at_once="That is the chance of ending at the very next step. What about later ones?",
    too_few="You follow only as many steps as there are states. Can an episode last longer?",
    ended="The other states are right. What is the chance of ending, in a terminal state?",
)
def chance_of_ending(slip: str, moves: Floats, terminal: Mask, actions: Ints) -> Floats:
    steps = {"at_once": 1, "too_few": len(moves)}.get(slip, LONG)
    chances = np.linalg.matrix_power(_chain(moves, actions), steps) @ terminal
    return {"possible": 1.0 * (chances > 0), "ended": chances * ~terminal}.get(slip, chances)


def _sticky(rng: common.Rng) -> Case:
    n = int(rng.integers(4, 7))
    moves = 0.6 * np.eye(n)[:, None] + 0.4 * rng.dirichlet(np.ones(n), (n, 3))
    busy = np.arange(n) >= rng.integers(1, n)
    return moves, rng.integers(100, 3_000, (n, 3)), rng.integers(3, size=n), busy


@formula(
    "20.4",
    common.drawn(_sticky),
    coin="That would be right if the days were independent coins. Does a busy day say nothing "
    "of the next?",
    next_day="You ask only whether the next day is busy. What does a move do to the days after?",
    unsquared="You do not square the shares. How does a factor change a variance?",
    by_state="You divide by all of a state's visits. Which of them tell us about the policy?",
)
def busy_share_se(slip: str, moves: Floats, visits: Ints, actions: Ints, busy: Mask) -> float:
    """With no linear solve: a relative value is the sum of the excess over all later days."""
    chain = _chain(moves, actions)
    shares = np.linalg.matrix_power(chain, LONG)[0]
    if slip == "coin":
        return float(np.sqrt(shares @ busy * (shares @ ~busy) / visits.sum()))
    v = excess = busy - shares @ busy
    for _ in range(0 if slip == "next_day" else 500):
        v = excess + chain @ v
    counts = visits.sum(axis=1) if slip == "by_state" else visits[np.arange(len(v)), actions]
    noise = chain @ v**2 - (chain @ v) ** 2
    return float(np.sqrt(shares ** (1 if slip == "unsquared" else 2) @ (noise / counts)))
