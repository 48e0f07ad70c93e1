"""The `MDP` of a Gymnasium environment that lists its own transitions."""

import contextlib
import copy
import math
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from qocba_lib.io.gym_check import Rewards, Trial
from qocba_lib.io.gym_drift import known_drift, wrappers
from qocba_lib.model.inputs import checks
from qocba_lib.model.mdp import MDP

WATCHERS = {  # Gymnasium's wrappers that change no transition and no reward.
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    *("RenderCollection", "RecordVideo", "HumanRendering", "Autoreset"),
}
PROBES = 20_000  # Calls of a wrapper, to see whether its rewards keep to a schedule.


def from_gymnasium(env: Any, discount: float) -> MDP:
    """The model in `env.unwrapped.P`, which Gymnasium's toy-text environments have.

    States keep their numbers, and the start distribution is the environment's. Every transition
    marked `terminated` leads to one extra terminal state, added last. Outcomes with the same next
    state are merged, and the spread of their rewards becomes a variance.

    A time limit is not part of the model. A `RewardWrapper` is applied, and must depend on
    the reward alone. The table is tried against seeded steps of a copy of the environment, and a
    warning says where they disagree.

    >>> import gymnasium, qocba_lib as qo
    >>> lake = from_gymnasium(gymnasium.make("FrozenLake-v1"), discount=0.95)
    >>> lake, round(qo.solve(lake).chi, 4)
    (MDP(17 states, 4 actions, discount 0.95), 0.1805)
    """
    discrete_spaces(env)
    rewarding, inner = _reward_wrappers(env), getattr(env, "unwrapped", env)
    states, actions = discrete_spaces(inner)
    if not hasattr(inner, "P"):
        raise ValueError(
            "The environment does not list its transitions in env.unwrapped.P. "
            "Use explore(env, ...), which learns from reset and step alone."
        )
    if not hasattr(inner, "initial_state_distrib"):
        raise ValueError(
            "Set env.unwrapped.initial_state_distrib to each state's chance of being first."
        )

    end = len(states)
    table = {
        (s, a): [x for x in _outcomes(inner.P, states[s], actions[a]) if x[0] != 0]
        for s, a in np.ndindex(end, len(actions))
    }
    reward_maps = _reward_maps(rewarding, {x[2] for outcomes in table.values() for x in outcomes})

    def pay(reward: float) -> float:
        return reduce(lambda r, change: change(r), reward_maps, reward)

    listed: Rewards = {}
    tallies = {(end, a, end): [1.0, 0.0, 0.0] for a in range(len(actions))}
    for (s, a), outcomes in table.items():
        for chance, target, reward, terminated in outcomes:
            if not terminated and target not in states:
                raise ValueError(
                    f"P[{states[s]}][{actions[a]}] leads to {target}, which is not a state."
                )
            cell, reward = (s, a, end if terminated else states.index(target)), pay(reward)
            listed.setdefault(cell, []).append(float(reward))
            p, mean, squares = tallies.get(cell, (0.0, 0.0, 0.0))
            p, shift = p + chance, reward - mean  # Welford's mean and sum of squares, with weights.
            mean += shift * (chance / p)
            tallies[cell] = [p, mean, squares + chance * shift * (reward - mean)]
    cells, (chances, means, spreads) = np.array(list(tallies)).T, np.array(list(tallies.values())).T
    moves = (cells[0] * len(actions) + cells[1], cells[2])
    shape = ((end + 1) * len(actions), end + 1)
    mdp = MDP(
        coo_array((chances, moves), shape),
        coo_array((means, moves), shape),
        discount,
        reward_variances=coo_array((np.maximum(spreads, 0) / chances, moves), shape),
        start=np.append(inner.initial_state_distrib, 0),
        terminal=np.arange(end + 1) == end,
    )
    if objection := Trial(mdp, states, actions).objection(inner, pay, listed):
        warnings.warn(objection, stacklevel=2)
    return mdp


def discrete_spaces(env: Any) -> tuple[range, range]:
    """The environment's states and actions. With the terminal state they must fit the limit."""
    from gymnasium.spaces import Discrete  # Slow to import, so it waits until here.

    if not all(
        hasattr(env, name) for name in ("reset", "step", "observation_space", "action_space")
    ):
        hint = f" Pass gymnasium.make({env!r})." if isinstance(env, str) else ""
        raise TypeError(f"env must be a Gymnasium environment, not {type(env).__name__}.{hint}")
    if hasattr(env, "num_envs"):
        raise TypeError("env is a vector of environments. Pass a single one, from gymnasium.make.")
    found = []
    for name, wrapper in ("observation", "TransformObservation"), ("action", "TransformAction"):
        space = getattr(env, f"{name}_space")
        if not isinstance(space, Discrete):
            raise ValueError(
                f"The {name} space must be Discrete, not {type(space).__name__}. Number the "
                f"{name}s, in bins if they are continuous, with gymnasium.wrappers.{wrapper}."
            )
        found.append(range(int(space.start), int(space.start) + int(space.n)))
    checks.check_size(len(found[0]) + 1, len(found[1]))
    return found[0], found[1]


def _reward_wrappers(outermost: Any) -> list[Any]:
    """Those that change a reward, innermost first. Any that the model cannot follow is named."""
    import gymnasium

    found: list[Any] = []
    for env in wrappers(outermost):
        name = type(env).__name__
        if isinstance(env, gymnasium.ObservationWrapper | gymnasium.ActionWrapper):
            raise ValueError(
                f"The wrapper {name} changes the states or actions, so env.unwrapped.P does not "
                "describe it. Pass env.unwrapped, or use explore(env, ...)."
            )
        rewarding = isinstance(env, gymnasium.RewardWrapper)
        base = gymnasium.RewardWrapper if rewarding else gymnasium.Wrapper
        own = [x for x in ("reset", "step") if getattr(type(env), x) is not getattr(base, x)]
        if own and (drift := known_drift(env)):
            checks.warn(f"{drift} No fixed model can follow that, and this one leaves it out.")
        elif own and name not in WATCHERS:
            warnings.warn(
                f"The model leaves out whatever the wrapper {name} does in its own "
                f"{' and '.join(own)}. Use explore(env, ...) to take that in.",
                stacklevel=3,
            )
        if rewarding and (type(env).reward is not base.reward or "reward" in vars(env)):
            found.insert(0, env)
    return found


def _reward_maps(rewarding: list[Any], rewards: set[float]) -> list[Callable[[float], float]]:
    """A new reward must depend on the old one alone. Try a copy with nothing to look into."""
    maps = []
    for wrapper in rewarding:
        blind = copy.copy(wrapper)
        blind.env = None
        with contextlib.suppress(Exception):  # It may hold something that cannot be copied.
            blind = copy.deepcopy(blind)
        given = sorted(rewards, key=abs)  # So that a running maximum has to move.
        try:
            paid = [blind.reward(r) for r in given]
            rounds = (
                [blind.reward(r) for r in given] for _ in range(1 + PROBES // (len(given) or 1))
            )
            pure = all(x == paid or np.array_equal(x, paid, equal_nan=True) for x in rounds)
        except AttributeError:
            pure = False
        if not pure:
            raise ValueError(
                f"The wrapper {type(wrapper).__name__} is random, or looks at the environment, or "
                "drifts as it is used, so its rewards cannot be listed. Use explore(env, ...), "
                "or, if it drifts, leave it out."
            )
        maps.append(blind.reward)
        rewards = set(map(float, paid))
    return maps


def _outcomes(table: Any, state: int, action: int) -> list[tuple[float, int, float, bool]]:
    try:
        listed = [(float(p), int(t), float(r), bool(end)) for p, t, r, end in table[state][action]]
    except (LookupError, TypeError, ValueError):
        raise ValueError(
            f"P[{state}][{action}] must list (probability, next state, reward, terminated)."
        ) from None
    if not all(0 <= x[0] < math.inf for x in listed):
        name = f"P[{state}][{action}]'s probability"
        checks.as_floats(name, [x[0] for x in listed], signed=False, flat="entry")
    return listed
