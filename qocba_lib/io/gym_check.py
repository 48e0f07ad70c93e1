"""Try a Gymnasium environment's table against seeded steps of a copy of it."""

import copy
import math
import random
import time
from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from types import FunctionType
from typing import Any

import numpy as np
from scipy.special import gammaincc, rel_entr

from qocba_lib.model.mdp import MDP

Rewards = dict[tuple[int, int, int], list[float]]  # By the positions of s, a and s'.
RESETS, STEPS, EPISODE = 2_000, 8_000, 200  # EPISODE is the most steps between two resets.
PATIENCE = 2  # Seconds after which a slow environment is judged on what it has shown.
RISK, Z = 1e-10, 6.5  # For each test, so that thousands of them raise no false alarm.


class Trial:
    """A model, with a copy's first states and the rewards it paid. Position −1 is no state."""

    def __init__(self, mdp: MDP, states: range, actions: range) -> None:
        self.mdp, self.states, self.actions = mdp, states, actions
        self.firsts: list[int] = []
        self.paid: Rewards = defaultdict(list)

    def objection(self, env: Any, pay: Callable[[float], float], listed: Rewards) -> str | None:
        """What to warn of, if anything. `env` is unwrapped, and `pay` stands for its wrappers."""
        failure, whole = None, False
        shared = random.getstate(), np.random.get_state()  # noqa: NPY002
        try:
            twin, whole = _twin(env)
            self._walk(twin, pay)
        except Exception as error:
            if self.paid or not whole:  # Or else it has no step, and the table is all there is.
                failure = f"The table could not be checked: a copy of env failed with {error!r}."
        finally:  # The environment may have drawn from these.
            random.setstate(shared[0])
            np.random.set_state(shared[1])  # noqa: NPY002
        tried = self.paid or -1 in self.firsts
        if tried and (found := self._start() or self._moves() or self._rewards(listed)):
            return (
                f"The environment departs from its table: {found}. The model follows the table. "
                "Use explore(env, ...), which learns from reset and step alone."
            )
        return failure

    def _walk(self, env: Any, pay: Callable[[float], float]) -> None:
        """Play well for a while, and then head for what was tried least lately, by `worn`."""
        rng, best, deadline = np.random.default_rng(0), self._best(), time.monotonic() + PATIENCE
        worn = rng.random((len(self.states), len(self.actions))).tolist()
        places = {state: s for s, state in enumerate(self.states)}

        def reset(**options: int) -> int:
            self.firsts.append(places.get(int(env.reset(**options)[0]), -1))
            return self.firsts[-1]

        s, age = reset(seed=0), 0
        for i, u in enumerate(rng.random(STEPS).tolist()):
            if s < 0 or time.monotonic() > deadline:
                return
            a = best[s] if i < STEPS / 4 and u < 0.9 else worn[s].index(min(worn[s]))
            seen, reward, terminated, truncated, _ = env.step(self.actions[a])
            t, age = len(self.states) if terminated else places.get(int(seen), -1), age + 1
            reward = float(pay(float(reward)))
            self.paid[s, a, t].append(reward)
            if t >= 0 and (terminated or truncated or age == EPISODE):
                t, age = reset(), 0
            worn[s][a], s = min(worn[t]) + 1 + u, t
        while len(self.firsts) < RESETS and time.monotonic() < deadline:
            reset()

    def _best(self) -> list[int]:
        """Good actions, by value iteration. The model's own discount may be too short-sighted."""
        q = rewards = self.mdp.mean_rewards
        moves = self.mdp.sparse()
        for _ in range(EPISODE):
            q = rewards + 0.99 * (moves @ reduce(np.maximum, q.T)).reshape(q.shape)
        return q.argmax(axis=1).tolist()

    def _start(self) -> str | None:
        start = self.mdp.start
        seen = np.bincount(np.mod(self.firsts, len(start)), minlength=len(start))
        expected = start * len(self.firsts)
        divergence = rel_entr(seen, expected)
        if not _unlikely(divergence.sum(), np.count_nonzero(start) - 1):
            return None
        s = int(divergence.argmax())
        where = self._state(s if s < len(self.states) else -1)
        return (
            f"{seen[s]} of {seen.sum()} resets led to {where}, "
            f"but initial_state_distrib gives that a chance of {start[s]:.3g}"
        )

    def _moves(self) -> str | None:
        """Test each pair, all of them together, and how often the likeliest move was made."""
        cells, seen = list(self.paid), np.array([len(x) for x in self.paid.values()])
        s, a, t = np.transpose(cells)
        pairs, pair = np.unique(s * len(self.actions) + a, return_inverse=True)
        rows, tries = self.mdp.sparse()[pairs], np.bincount(pair, seen)
        chance, freedom = np.where(t < 0, 0, rows[pair, t]), np.diff(rows.indptr) - 1
        divergence = rel_entr(seen, tries[pair] * chance)
        n, due = tries @ (freedom > 0), tries @ (rows.max(axis=1).toarray() * (freedom > 0))
        hits = seen @ ((t == rows.argmax(axis=1)[pair]) & (freedom > 0)[pair])
        if not (
            _unlikely(np.bincount(pair, divergence), freedom)
            or _unlikely(divergence.sum(), freedom.sum())
            or _unlikely(rel_entr([hits, n - hits], [due, n - due]).sum(), 1)
        ):
            return None
        i = int(divergence.argmax())
        return (
            f"{self._move(*cells[i])} in {seen[i]} of {tries[pair[i]]:.0f} tries, "
            f"but P gives that a chance of {chance[i]:.3g}"
        )

    def _rewards(self, listed: Rewards) -> str | None:
        """Any unlisted reward counts, unless `step` adds noise. Then only a shifted mean does."""
        noisy = any(len(set(paid)) > len(set(listed[x])) for x, paid in self.paid.items())
        noise = np.mean([np.var(x) for x in self.paid.values() if len(x) > 1]) if noisy else 0
        totals: dict[object, Any] = defaultdict(float)
        s, a, t = np.transpose(list(self.paid))
        means, variances = (
            self.mdp.cells.at(self.mdp.tables[name], s * len(self.actions) + a, t)
            for name in ("rewards", "reward_variances")
        )
        for (cell, paid), mean, variance in zip(self.paid.items(), means, variances, strict=True):
            known = set(listed[cell])
            odd = not all(any(_same(r, x) for x in known) for r in set(paid))
            if not odd and len(known) == 1:
                continue
            errors = np.array(paid) - mean
            spread = errors @ errors + len(paid) * (noise + variance)
            for group in cell, mean, "all":
                totals[group] += np.array([errors.sum(), spread])
            shifted = any(not totals[x][0] ** 2 <= Z**2 * totals[x][1] for x in (cell, mean, "all"))
            if shifted or (odd and not noisy):
                return (
                    f"{self._move(*cell)} and paid {np.mean(paid):.7g} on average, "
                    f"but P makes that {mean:.7g}"
                )
        return None

    def _move(self, s: int, a: int, t: int) -> str:
        return f"action {self.actions[a]} in state {self.states[s]} led to {self._state(t)}"

    def _state(self, s: int) -> str:
        if s < 0:
            return "an observation outside the space"
        return f"state {self.states[s]}" if s < len(self.states) else "the episode's end"


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-12)  # A step may pay in single precision.


def _unlikely(divergence: Any, freedom: Any) -> bool:
    """Whether counts are too far from their chances. A gamma's tail is heavier than n KL's."""
    return bool((gammaincc(np.maximum(freedom, 1), np.maximum(divergence, 0)) < RISK).any())


def _twin(env: Any) -> tuple[Any, bool]:
    """A copy that draws nothing, and whether it is whole. It lacks an open window, for one."""
    twin, whole = object.__new__(type(env)), True
    memo = {id(env): twin}
    for name, value in vars(env).items():
        try:
            if isinstance(value, FunctionType) and (value.__closure__ or hasattr(type(env), name)):
                raise TypeError(f"env.{name} is a function that may reach the original")
            vars(twin)[name] = copy.deepcopy(value, memo)
        except Exception:
            if hasattr(type(env), name):  # The class's own must not stand in for it.
                raise
            whole = False
    vars(twin)["render_mode"] = None
    return twin, whole
