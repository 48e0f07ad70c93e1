"""One replication of each kind of study. It gives a number for each (n, measure)."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qocba_lib.data.counts import Data
from qocba_lib.data.simulation import Walker, simulate
from qocba_lib.experiments.comparison import scorer
from qocba_lib.experiments.paper.settings import Setting
from qocba_lib.exploration.allocations.allocate import allocate
from qocba_lib.exploration.explorers.baselines import PSRL, EpsilonGreedy, RandomExploration
from qocba_lib.exploration.explorers.protocol import Batch, Explorer, Run
from qocba_lib.exploration.explorers.qocba import QOCBA, ChiOCBA
from qocba_lib.exploration.explorers.robust import RobustQOCBA
from qocba_lib.exploration.explorers.ucrl2 import UCRL2
from qocba_lib.exploration.runs.explore import explore
from qocba_lib.inference.approximation.anchors import Interpolation
from qocba_lib.inference.estimates import Estimate
from qocba_lib.inference.infer import infer
from qocba_lib.inference.plug_in import UnvisitedWarning, plug_in
from qocba_lib.model.examples import river_swim
from qocba_lib.model.inputs.layout import as_policy
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import policy_iteration, solve
from qocba_lib.numerics.arrays import Floats, Mask

Rng = np.random.Generator
Outcome = Iterator[tuple[int, str, float]]
FIRST_STATE = 2

_river, _scorer, _allocation = cache(river_swim), cache(scorer), cache(allocate)


def replication(setting: Setting, rng: Rng) -> list[tuple[int, str, float]]:
    river = _river(setting.states, setting.left_reward, setting.reward_sd)
    with warnings.catch_warnings(action="ignore", category=UnvisitedWarning):
        return [(n, name, float(x)) for n, name, x in STUDIES[setting.study](setting, river, rng)]


class Watched:
    """An explorer whose batches are cut at each of `checkpoints`, where its data are noted."""

    def __init__(self, explorer: Explorer, checkpoints: Sequence[int]) -> None:
        self.explorer, self.checkpoints = explorer, checkpoints
        self.seen: list[Data] = []

    def batches(self, run: Run) -> Iterator[Batch]:
        for batch in self.explorer.batches(run):
            end = run.data.n + batch.steps
            limits = np.inf if batch.until_visits is None else np.asarray(batch.until_visits)
            for stop in [*(n for n in self.checkpoints if run.data.n < n < end), end]:
                before = run.data.visits
                yield replace(batch, steps=stop - run.data.n)
                if run.data.n in self.checkpoints:
                    self.seen.append(run.data)
                if ((run.data.visits >= limits) & (run.data.visits > before)).any():
                    break


def race(setting: Setting, river: MDP, rng: Rng) -> Outcome:
    *checkpoints, budget = setting.budgets
    watched = Watched(_explorer(setting, river, rng), checkpoints)
    explorer = watched if checkpoints else watched.explorer
    run = explore(river, explorer, budget, seed=rng, first_state=FIRST_STATE)
    models = (plug_in(data, river.discount) for data in watched.seen)
    earlier = [policy_iteration(model, compiled=True).actions for model in models]
    for n, actions in zip(setting.budgets, [*earlier, run.actions], strict=True):
        correct, regret = _scorer(river)(actions)
        yield from [(n, "pcs", correct), (n, "regret", regret)]


def width(setting: Setting, river: MDP, rng: Rng) -> Outcome:
    """Three tenths of the budget are a warm start."""
    (n,) = setting.budgets
    warm = simulate(river, [0.2, 0.8], 3 * n // 10, seed=rng, first_state=FIRST_STATE)
    run = explore(river, _explorer(setting, river, rng), n - warm.n, seed=rng, data=warm)
    chi = infer(run.data, river.discount).chi
    yield n, "half-width", chi.interval()[1] - chi.value
    yield n, "coverage", float(_covers(chi, solve(river).chi))


def table_coverage(setting: Setting, river: MDP, rng: Rng) -> Outcome:
    """A run that leaves any pair untried counts as a miss."""
    truth = solve(river)
    for data in _checkpoints(setting, river, rng):
        fit, whole = infer(data, river.discount), data.visits.all()
        q, v = _covers(fit.q, truth.q) & whole, _covers(fit.v, truth.v) & whole
        yield from ((data.n, f"Q({s}, {a})", q[s, a]) for s, a in [(0, 0), (2, 1), (5, 0)])
        yield from ((data.n, f"V({s})", v[s]) for s in (1, 3, 4))
        yield data.n, "chi", float(_covers(fit.chi, truth.chi) & whole)
        yield data.n, "undefined", not whole


def anchor_coverage(setting: Setting, river: MDP, rng: Rng) -> Outcome:
    """An infinite interval counts as a miss."""
    lines = Interpolation(range(0, river.n_states, 3))
    truth = solve(river, approximation=lines)
    for data in _checkpoints(setting, river, rng):
        fit = infer(data, river.discount, approximation=lines)
        for name, found, wanted in (
            ("Q", fit.q, truth.q),
            ("V", fit.v, truth.v),
            ("chi", fit.chi, truth.chi),
        ):
            yield data.n, name, _covers(found, wanted).mean()
        yield data.n, "undefined", np.isinf(fit.q.se).mean()


STUDIES: dict[str, Callable[[Setting, MDP, Rng], Outcome]] = {
    "race": race,
    "local_race": race,
    "width": width,
    "table_coverage": table_coverage,
    "anchor_coverage": anchor_coverage,
}


def _covers(found: Estimate[Floats] | Estimate[float], truth: Floats | float) -> Mask:
    low, high = found.interval()
    return np.asarray(np.isfinite(found.se) & (low <= truth) & (truth <= high))


def _fixed_policy(name: str) -> list[float]:
    right = float(name.removeprefix("random "))
    return [1 - right, right]


def _checkpoints(setting: Setting, river: MDP, rng: Rng) -> Iterator[Data]:
    walker = Walker(river, rng, FIRST_STATE)
    data, policy = walker.no_data(), as_policy(river, _fixed_policy(setting.explorer))
    for n in setting.budgets:
        data += walker.follow(policy, n - data.n)
        yield data


def _explorer(setting: Setting, river: MDP, rng: Rng) -> Explorer:
    name, stages, guess = setting.explorer, setting.stages, setting.initial_reward
    if name.startswith("random"):
        return RandomExploration(_fixed_policy(name))
    if name == "oracle":
        return RandomExploration(_allocation(river).policy)
    if name == "Q-OCBA":
        return _qocba(setting, river, rng)
    others: dict[str, Callable[[], Explorer]] = {
        "χ*-OCBA": lambda: ChiOCBA(stages),
        "robust": lambda: RobustQOCBA(stages),
        "ε-greedy": lambda: EpsilonGreedy(
            0.2, stages=stages, initial_reward=rng.random() if guess is None else guess
        ),
        "UCRL2": UCRL2,
        "PSRL": lambda: PSRL(stages),
    }
    return others[name]()


def _qocba(setting: Setting, river: MDP, rng: Rng) -> QOCBA:
    """With the initial values that the paper gives for each experiment."""
    shape, states = river.transitions.shape, np.arange(river.n_states)
    rewards: Floats | float
    rows, variances = np.ones(shape), np.ones(shape[:2])
    if setting.initial_reward is None:
        rows, rewards, variances = rng.random(shape), rng.random(shape[:2]), rng.random(shape[:2])
    else:
        rewards = setting.initial_reward
    if setting.study == "local_race":  # Table 3 knows that a step goes no further than next door.
        rows *= np.abs(states[:, None, None] - states) <= 1
    rows /= rows.sum(axis=2, keepdims=True)
    return QOCBA(
        setting.stages, initial_reward=rewards, initial_variance=variances, initial_transitions=rows
    )
