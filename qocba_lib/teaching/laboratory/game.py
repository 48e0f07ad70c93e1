"""The rules and the mathematics of `panels.play`. Nothing here knows of a browser."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binomtest

import qocba_lib as qo
from qocba_lib.data.simulation import Walker
from qocba_lib.experiments.comparison import scorer
from qocba_lib.exploration.explorers.protocol import Explorer
from qocba_lib.inference.fit import Fit
from qocba_lib.inference.infer import infer_quietly
from qocba_lib.inference.influence import gap_coefficients
from qocba_lib.inference.plug_in import far_sighted
from qocba_lib.model.chains import reachable
from qocba_lib.model.criteria import EndlessError
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.layout import as_policy, uniform_policy
from qocba_lib.model.solving import best_pairs
from qocba_lib.numerics.arrays import Floats, Ints, Seed
from qocba_lib.teaching.geometry import action_names, chances
from qocba_lib.teaching.laboratory.trial import endless, outcome

MOST_STATES, MOST_ACTIONS = 20, 6
RUNS = 100  # Of each rival.


class Game:
    """A walk that a player steers, with a `budget` of steps. It ends when they `commit`."""

    def __init__(self, mdp: qo.MDP, budget: int, seed: Seed) -> None:
        checks.check_type("mdp", mdp, qo.MDP)
        if mdp.n_states > MOST_STATES or mdp.n_actions > MOST_ACTIONS:
            raise ValueError(
                f"The game has room for {MOST_STATES} states and {MOST_ACTIONS} actions, and this "
                f"model has {mdp.n_states} and {mdp.n_actions}. Use panels.workbench for it."
            )
        self.mdp, self.budget = mdp, checks.as_count("budget", budget, least=1)
        self.rng, self.judge, self.matters = checks.as_rng(seed), scorer(mdp), reachable(mdp)
        self._rival_rng = np.random.default_rng(self.rng.integers(2**63))
        self._rival_runs: dict[str, list[tuple[bool, float, Ints]]] = {"Q-OCBA": [], "coin": []}
        self.places = [x if isinstance(x, str) else f"state {x}" for x in mdp.state_labels]
        self.chances = uniform_policy(mdp)
        qo.simulate(mdp, self.chances, 1, seed=0)  # Or the first step would wait for the compiler.
        self.restart()

    def restart(self) -> None:
        """The same problem, with other luck."""
        self.walker = Walker(self.mdp, self.rng, None)
        self.data = self.walker.no_data()
        self.picks: dict[int, int] = {}  # Where the player overrules the fit.
        self.ended: int | None = None  # The terminal state in which the last step arrived.
        self.committed, self.news = False, "Choose an action, or set the chances and walk."
        self._refit()

    @property
    def answer(self) -> Ints:
        """The policy that the player would commit to."""
        return np.array([self.picks.get(s, a) for s, a in enumerate(self.fit.actions)])

    @property
    def endings(self) -> Ints:
        """(S,): how many episodes have ended in each state."""
        return self.data.arrivals() * self.mdp.terminal

    @property
    def finite(self) -> bool:
        """At discount 1, the model that thin data suggest may have no finite values."""
        return self.fit.model.discount == self.mdp.discount

    def step(self, action: int) -> None:
        s, mdp = self.walker.state, self.mdp
        self._check(s, action)
        policy = uniform_policy(mdp)
        policy[s] = np.arange(mdp.n_actions) == action
        new = self._follow(policy, 1)
        t, states = int(new.counts[s, action].argmax()), self.places
        self.news = (
            f"From {states[s]}, {action_names(mdp)[action]} paid "
            f"{new.reward_means[s, action, t]:.3g} and led to {states[t]}.{self._ending()}"
        )

    def walk(self, steps: int) -> None:
        """By the player's `chances`, for these steps or as many as are left."""
        new = self._follow(self.chances, checks.as_count("steps", steps, least=1))
        last = self.walker.state if self.ended is None else self.ended
        plural = "s" * (new.n > 1)
        self.news = f"You walked {new.n:,} step{plural}, to {self.places[last]}.{self._ending()}"

    def set_chances(self, state: int, row: ArrayLike) -> None:
        self._check(state)
        table = self.chances.copy()
        table[state] = row
        self.chances = as_policy(self.mdp, table)

    def pick(self, state: int) -> None:
        """Change the answer in this state to the next action."""
        self._check(state)
        allowed = np.flatnonzero(self.mdp.allowed[state]).tolist()
        self.picks[state] = allowed[(allowed.index(self.answer[state]) + 1) % len(allowed)]

    def commit(self) -> None:
        self.committed, self.news = True, f"Your policy {outcome(self.mdp, self.answer)}."

    def race(self, more: int) -> None:
        """Give each rival so many more runs on the same budget, up to `RUNS`."""
        rivals: dict[str, Explorer] = {
            "Q-OCBA": qo.QOCBA(min(10, self.budget)),
            "coin": qo.RandomExploration(),
        }
        for _ in range(min(more, RUNS - len(self._rival_runs["coin"]))):
            seed = int(self._rival_rng.integers(2**63))
            with warnings.catch_warnings():  # A rival answers from such data as the player does.
                warnings.filterwarnings("ignore", "The data show a loop")
                done = {x: qo.explore(self.mdp, rivals[x], self.budget, seed=seed) for x in rivals}
            for name, run in done.items():
                self._rival_runs[name].append((*self.judge(run.actions), run.data.visits))

    def view(self, examined: bool = True) -> dict[str, Any]:
        """All that the player may see, as JSON. Nothing of the truth is in it before a commit.

        The verdicts take far longer than a step, and are left out unless `examined`.
        """
        mdp, data, seen = self.mdp, self.data, chances(self.data)
        rewards = np.where(data.visits > 0, (seen * data.reward_means).sum(axis=2), np.nan)
        view = {
            "states": [str(x) for x in mdp.state_labels],
            "actions": action_names(mdp),
            "playable": mdp.playable,
            "budget": self.budget,
            "spent": data.n,
            "here": self.walker.state,
            "ended": self.ended,
            "endings": self.endings if mdp.terminal.any() else None,
            "discounted": mdp.discount < 1,
            "finite": self.finite,
            "news": self.news,
            "chances": self.chances,
            "visits": data.visits,
            "moves": seen,
            "rewards": rewards,
            "best": self.fit.actions,
            "gaps": self._gaps(examined),
            "verdicts": self._verdicts() if examined or mdp.discount == 1 else None,
            "answer": self.answer,
            "truth": self._truth() if self.committed else None,
        }
        return _json(view)

    def _ending(self) -> str:
        if self.ended is None:
            return ""
        words = f" That ends episode {self.endings.sum():,}."
        following = f" The next begins in {self.places[self.walker.state]}."
        return words + following * (self.data.n < self.budget)

    def _verdicts(self) -> list[str]:
        if self.mdp.discount < 1:
            return self.fit.verdicts().tolist()
        return ["not tested" if tried else "no data" for tried in self.data.visits.sum(axis=1)]

    def _gaps(self, examined: bool) -> Floats:
        """(S, A, 4): the best-looking action's gap to each rival, its interval, and its bound."""
        fit, table = self.fit, np.full((*self.chances.shape, 4), np.nan)
        s, a = np.nonzero(self.mdp.playable & (fit.policy == 0))
        if len(s) and self.finite:
            gaps = fit.combination(q=gap_coefficients(fit.policy.shape, s, fit.actions[s], a))
            table[s, a, :3] = np.c_[gaps.value, *gaps.interval()]
            if examined:
                table[s, a, 3] = fit.gap_bounds(np.c_[s, a])
        return table

    def _truth(self) -> dict[str, Any]:
        mdp, truth, states = self.mdp, qo.solve(self.mdp), np.arange(self.mdp.n_states)
        mine = {"you": [(*self.judge(self.answer), self.data.visits)]}
        players = []
        for name, runs in (mine | self._rival_runs).items():
            if runs:
                right, regret, visits = (np.mean(x, axis=0) for x in zip(*runs, strict=True))
                ends = binomtest(round(right * len(runs)), len(runs)).proportion_ci()
                score = {"right": right, "range": list(ends), "regret": regret}
                players.append({"name": name, "runs": len(runs), "visits": visits} | score)
        with np.errstate(invalid="ignore"):  # Masked pairs have no gap.
            gaps = truth.q[states, self.fit.actions, None] - truth.q
        return {
            "optimal": best_pairs(mdp, truth.q, truth.v),
            "best": truth.actions,  # At discount 1, an action that ties with it may never arrive.
            "endless": endless(mdp, self.answer),
            "matters": self.matters,
            "gaps": gaps,
            "moves": chances(mdp),
            "rewards": mdp.mean_rewards,
            "players": players,
            "racing": len(self._rival_runs["coin"]) < RUNS,
        }

    def _check(self, state: int, action: int | None = None) -> None:
        mdp = self.mdp
        if self.committed:
            raise ValueError("You have committed. Play again to take more steps.")
        if state not in range(mdp.n_states) or mdp.terminal[state]:
            raise ValueError(f"There is nothing to choose in the state at position {state}.")
        if action is not None and action not in np.flatnonzero(mdp.allowed[state]):
            raise ValueError(f"That action is not allowed in {self.places[state]}.")

    def _follow(self, policy: Floats, steps: int) -> qo.Data:
        self._check(self.walker.state)
        if self.data.n == self.budget:
            raise ValueError("The budget is spent. Check your answers, and commit.")
        new = self.walker.follow(policy, min(steps, self.budget - self.data.n))
        self.data += new
        self.ended = self.walker.state if self.mdp.terminal[self.walker.state] else None
        if self.ended is not None:  # A walker would wait there, but the player has to choose.
            self.walker = Walker(self.mdp, self.rng, None)
        self._refit()
        return new

    def _refit(self) -> None:
        """The player is spared doubts about states that no walk can reach."""
        support = np.broadcast_to(self.matters | self.mdp.terminal, self.mdp.transitions.shape)
        support = support | ~self.matters[:, None, None]
        options = {"support": support} if self.mdp.discount < 1 else {}  # Only verdicts use it.
        try:
            self.fit: Fit = infer_quietly(self.data, self.mdp.discount, **options)
        except EndlessError:  # There must still be an answer, and this is the explorers' way.
            self.fit = infer_quietly(self.data, far_sighted(self.data))


def _json(value: Any) -> Any:
    """Plain lists and numbers, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _json(x) for key, x in value.items()}
    if isinstance(value, list):
        return [_json(x) for x in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
