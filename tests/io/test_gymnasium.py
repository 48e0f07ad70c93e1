import dataclasses
import pickle
import random
import threading
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete

import qocba_lib as qo

TAXI, CLIFF = (max(x for x in gym.registry if x.startswith(y)) for y in ("Taxi", "CliffWalking-"))
Lake = type(gym.make("FrozenLake-v1").unwrapped)


class Corridor(gym.Env):
    """States 5, 6, 7 and actions −1 and 0. Action 0 walks on, and ends the episode from 7."""

    observation_space, action_space = Discrete(3, start=5), Discrete(2, start=-1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at = 5 if self.np_random.random() < 0.8 else 6
        return self.at, {}

    def step(self, action):
        ends = self.at == 7 and action == 0
        self.at = min(self.at + action + 1, 7)
        return self.at, float(ends), ends, False, {}


def listed(outcomes):
    """A table, with no step."""
    env = gym.Env()
    env.observation_space, env.action_space = Corridor.observation_space, Corridor.action_space
    env.P = {s: dict.fromkeys((-1, 0), outcomes) for s in (5, 6, 7)}
    env.initial_state_distrib = [1, 0, 0]
    return env


@pytest.mark.parametrize(
    ("name", "chi"), [("FrozenLake-v1", 0.180472), (CLIFF, -9.733158), (TAXI, 1.729930)]
)
def test_reference_values(name, chi):
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(name))
    mdp = qo.from_gymnasium(env, 0.95)
    assert qo.solve(mdp).chi == pytest.approx(chi, abs=1e-6)
    assert np.flatnonzero(mdp.terminal).tolist() == [env.observation_space.n]


def test_outcomes_are_merged_by_hand():
    outcomes = [(0.1, 6, 0, False), (0, 99, 7, False), (0.3, 6, 4, False), (0.6, 6, 1, True)]
    mdp = qo.from_gymnasium(listed(outcomes), 0.5)
    np.testing.assert_allclose(mdp.transitions[0, 0], [0, 0.4, 0, 0.6])
    np.testing.assert_allclose(mdp.rewards[0, 0], [0, 3, 0, 1])
    np.testing.assert_allclose(mdp.reward_variances[0, 0], [0, 3, 0, 0])


def test_a_wrapper_is_applied_or_named():
    lake, wrappers = gym.make("FrozenLake-v1"), gym.wrappers
    doubled = wrappers.TransformReward(wrappers.ClipReward(lake, 0, 0.5), lambda r: 4 * r)
    assert qo.solve(qo.from_gymnasium(doubled, 0.95)).chi == pytest.approx(2 * 0.180472, abs=2e-6)
    with pytest.warns(UserWarning, match="NormalizeReward"):
        qo.from_gymnasium(wrappers.NormalizeReward(lake), 0.95)
    noise = np.random.default_rng(0).normal
    with pytest.raises(ValueError, match="is random, or looks at the environment"):
        qo.from_gymnasium(wrappers.TransformReward(lake, lambda r: r + noise()), 0.95)
    shaped = type("Shaped", (gym.RewardWrapper,), {"reward": lambda self, r: r + self.unwrapped.s})
    with pytest.raises(ValueError, match="Shaped is random, or looks"):
        qo.from_gymnasium(shaped(lake), 0.95)
    with pytest.warns(UserWarning, match="Moved"):
        qo.from_gymnasium(type("Moved", (gym.Wrapper,), {"reset": lambda _: (14, {})})(lake), 0.95)
    mirrored = wrappers.TransformObservation(lake, lambda s: 15 - s, lake.observation_space)
    with pytest.raises(ValueError, match="TransformObservation changes the states"):
        qo.from_gymnasium(mirrored, 0.95)


def test_a_live_run_estimates_the_listed_model_and_is_repeatable():
    lake = gym.make("FrozenLake-v1")
    mdp = qo.from_gymnasium(lake, 0.95)
    explorer = qo.RandomExploration(0.7 * qo.solve(mdp).policy + 0.075)
    data = qo.explore(lake, explorer, 40_000, discount=0.95, seed=0).data
    with pytest.warns(qo.UnvisitedWarning):  # Nobody acts from a hole.
        fit = qo.infer(data, 0.95)
    assert fit.never_left == [5, 7, 11, 12, 15]
    assert not data.counts[mdp.transitions == 0].any()
    assert abs(fit.chi.value - 0.180472) < 4 * fit.chi.se < 0.08
    first, again = (qo.explore(lake, qo.QOCBA(2), 500, discount=0.95, seed=1).data for _ in "12")
    assert (first.counts == again.counts).all()


def test_truncation_resets_but_does_not_end_the_future():
    env = gym.wrappers.TimeLimit(Corridor(), 2)
    data = qo.explore(env, qo.RandomExploration(), 4_000, discount=0.5, seed=0).data
    assert (data.state_labels, data.action_labels) == ((5, 6, 7, 8), (-1, 0))
    assert np.argwhere(data.counts[:, :, 3]).tolist() == [[2, 1]]
    assert data.counts[1, :, 0].sum() == 0  # A reset is no transition.
    np.testing.assert_allclose(data.start, [0.8, 0.2, 0, 0], atol=4 * np.sqrt(0.16 / 2_000))
    np.testing.assert_allclose(qo.infer(data, 0.5).v.value, [0.25, 0.5, 1, 0])


@pytest.mark.parametrize(
    "kind", [qo.QOCBA, qo.ChiOCBA, qo.RobustQOCBA, qo.EpsilonGreedy, qo.UCRL2, qo.PSRL]
)
def test_every_explorer_drives_an_environment_and_can_go_on(kind):
    first = qo.explore(Corridor(), kind(), 300, discount=0.5, seed=0)
    more = qo.explore(Corridor(), kind(), 200, discount=0.5, seed=1, data=first.data)
    assert (first.data.n, more.data.n) == (300, 500)
    assert (more.data.counts >= first.data.counts).all()


def test_going_on_with_the_same_seed_does_not_replay_the_same_steps():
    for env in Corridor(), qo.river_swim():
        first = qo.explore(env, qo.RandomExploration(), 500, discount=0.5, seed=0).data
        both = qo.explore(env, qo.RandomExploration(), 500, discount=0.5, seed=0, data=first).data
        assert (both.counts != 2 * first.counts).any()


@pytest.mark.parametrize(
    ("method", "result", "message"),
    [
        ("reset", 5, r"must return \(observation, info\)"),
        ("reset", ("5", {}), "observation '5' is not in"),
        ("step", (np.array([5]), 0, False, False, {}), r"observation array\(\[5\]\)"),
        ("step", (5, None, False, False, {}), "paid None"),
        ("step", (5, 0, False, {}), "five values"),
    ],
)
def test_an_environment_that_breaks_the_interface_is_told_how(method, result, message):
    env = Corridor()
    setattr(env, method, lambda *_, **__: result)
    with pytest.raises(ValueError, match=message):
        qo.explore(env, qo.RandomExploration(), 5, discount=0.5)


def test_a_log_with_some_of_the_states_is_a_warm_start():
    log = qo.Data([[[0, 4]], [[0, 0]]], 1.0, terminal=[False, True], state_labels=[7, "(terminal)"])
    run = qo.explore(Corridor(), qo.RandomExploration([1.0, 0]), 1, discount=0.5, seed=0, data=log)
    assert run.data.counts[2, 1, 3] == 4
    with pytest.raises(ValueError, match="data has the action 'on'"):
        qo.explore(
            Corridor(),
            qo.QOCBA(),
            10,
            discount=0.5,
            data=dataclasses.replace(log, action_labels=["on"]),
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qo.explore(gym.make("CartPole-v1"), qo.QOCBA(), 99), "Discrete, not Box"),
        (lambda: qo.from_gymnasium(gym.make("Blackjack-v1"), 0.9), "Discrete, not Tuple"),
        (lambda: qo.explore(Corridor(), qo.QOCBA(), 99), "has no discount"),
        (lambda: qo.explore(Corridor(), qo.QOCBA(), 99, discount=0, first_state=0), "first_state"),
        (lambda: qo.from_gymnasium("FrozenLake-v1", 0.9), "gymnasium.make"),
        (lambda: qo.from_gymnasium(Corridor(), 0.9), "does not list its transitions"),
        (lambda: qo.from_gymnasium(listed([(1, 0, 0, False)]), 0.9), "0, which is not a state"),
        (lambda: qo.from_gymnasium(listed([(1, 5)]), 0.9), r"P\[5\]\[-1\] must list"),
        (lambda: qo.from_gymnasium(listed([(0.5, 5, 0, False)]), 0.9), "sums to 0.5"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


# The table, against the steps


def make(name, **options):
    try:
        return gym.make(name, **options)
    except TypeError:
        pytest.skip(f"This version of Gymnasium's {name} lacks {options}.")


def objections(env):
    with warnings.catch_warnings(record=True, action="always") as seen:
        qo.from_gymnasium(env, 0.95)
    return [str(warning.message) for warning in seen]


def reseeded(env, seed):
    """The same environment, with other luck."""
    kind = type(env.unwrapped)

    def reset(self, *, options=None, **given):
        return kind.reset(self, seed=seed if given.get("seed") is not None else None)

    env.unwrapped.__class__ = type("Reseeded", (kind,), {"reset": reset})
    return env


def altered(change, **options):
    """A lake whose steps give change(lake, observation, reward, terminated)."""

    class Altered(Lake):
        def step(self, action):
            observation, reward, terminated, *rest = super().step(action)
            return *change(self, observation, reward, terminated), *rest

    return Altered(**options)


def stepping_by(real, table):
    """An environment that lists one table, and follows another."""

    class Stale(type(real)):
        def step(self, action):
            self.P = self.real
            return super().step(action)

    real.__class__, real.real, real.P = Stale, real.P, table
    return real


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "options"),
    [(TAXI, {}), (TAXI, {"is_rainy": True})]
    + [
        (name, {"is_slippery": slippery})
        for name in ("FrozenLake-v1", "FrozenLake8x8-v1", CLIFF)
        for slippery in (False, True)
    ],
)
@pytest.mark.slow
def test_a_true_table_raises_no_alarm(name, options, seed):
    env = reseeded(make(name, max_episode_steps=7, **options), seed)
    env = gym.wrappers.TransformReward(gym.wrappers.Autoreset(env), lambda r: r / 3 - 1)
    assert objections(env) == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_fickle_passenger_is_caught(seed):
    taxi = reseeded(make(TAXI, fickle_passenger=True), seed)
    with pytest.warns(UserWarning, match=r"in state \d+ led to state .* chance of 0\. .*explore"):
        assert qo.solve(qo.from_gymnasium(taxi, 0.95)).chi == pytest.approx(1.729930, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda _, s, r, end: (s, r, end or s == 8), "led to the episode's end in"),
        (lambda _, s, r, end: (s, r, end and s != 19), "led to state 19 in"),
        (lambda _, s, r, end: (99 if s == 8 else s, r, end), "outside the space"),
        (lambda _, s, r, end: (s, 10 * r, end), "state (55|62) led to the episode's end and paid"),
        (lambda _, s, r, end: (s, r - 0.001, end), "paid -0.001 on average, but P makes that 0"),
        (lambda _, s, r, end: (s, np.nan, end), "paid nan"),
        (lambda env, s, r, end: (s, r + env.np_random.normal(0.3), end), "paid"),
    ],
)
def test_other_moves_endings_and_rewards_are_caught(change, message):
    with pytest.warns(UserWarning, match=f"{message}.*explore"):
        qo.from_gymnasium(altered(change, map_name="8x8"), 0.95)


def test_other_frequencies_are_caught():
    lake = Lake()
    for state in lake.P.values():
        for action, outcomes in state.items():
            if len(outcomes) == 3:
                state[action] = [
                    (p, *x[1:]) for p, x in zip((0.25, 0.5, 0.25), outcomes, strict=True)
                ]
    with pytest.warns(UserWarning, match="tries, but P gives that a chance of 0.(333|667)"):
        qo.from_gymnasium(stepping_by(lake, Lake().P), 0.95)


def test_a_small_change_in_every_pair_of_a_large_table_is_caught():
    wetter = make(TAXI, is_rainy=True, rainy_probability=0.7).unwrapped
    with pytest.warns(UserWarning, match="tries, but P gives"):
        qo.from_gymnasium(stepping_by(wetter, make(TAXI, is_rainy=True).unwrapped.P), 0.95)


@pytest.mark.parametrize(("start", "state"), [([1, 0, 0], 6), ([0.65, 0.35, 0], 5)])
def test_another_start_is_caught(start, state):
    env = Corridor()
    env.P = {s: {-1: [(1, s, 0, False)], 0: [(1, s + 1, s == 7, s == 7)]} for s in (5, 6, 7)}
    env.initial_state_distrib = [0.8, 0.2, 0]
    assert objections(env) == []
    env.initial_state_distrib = start
    with pytest.warns(UserWarning, match=f"resets led to state {state}, but initial_state_distrib"):
        qo.from_gymnasium(env, 0.95)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng, r: rng.normal(),
        lambda rng, r: rng.exponential() - 1,
        lambda rng, r: 50 * (rng.random() < 0.02) - 1,
        lambda rng, r: r * rng.choice([-1, 1]),
    ],
)
def test_noise_around_the_listed_rewards_is_no_departure(noise):
    assert objections(altered(lambda env, s, r, end: (s, r + noise(env.np_random, r), end))) == []


def test_the_users_environment_is_left_alone():
    class Watched(Lake):
        def step(self, action):
            self.log.append((random.random(), np.random.random()))  # noqa: NPY002
            return super().step(action)

        def render(self):
            drawn.append(self)

    drawn, lake = [], Watched(render_mode="human")
    lake.log = []
    lake.reset(seed=3)
    drawn.clear()

    def state():
        return pickle.dumps((vars(lake), random.getstate(), np.random.get_state()))  # noqa: NPY002

    before = state()
    assert objections(lake) == []
    assert (state(), drawn) == (before, [])


def test_what_cannot_be_copied_still_gives_its_model():
    lake = altered(lambda _, s, r, end: (s, r + 1, end))
    lake.window_surface = threading.Lock()  # No step needs it, so the check goes ahead.
    assert "departs" in objections(lake)[0]

    locked = altered(lambda env, *result: env.lock and result)
    locked.lock = threading.Lock()
    patched = Lake()
    patched.step = lambda action: Lake.step(patched, action)
    patched.reset(seed=0)
    for env in locked, patched:
        with pytest.warns(UserWarning, match="could not be checked"):
            assert qo.solve(qo.from_gymnasium(env, 0.95)).chi == pytest.approx(0.180472, abs=1e-6)
    assert patched.lastaction is None
    assert objections(listed([(1, 5, 0, False)])) == []


@pytest.mark.parametrize("methods", [{}, {"reward": lambda _, r: r}])
def test_a_reward_wrapper_with_its_own_step_is_named(methods):
    tax = type("Tax", (gym.RewardWrapper,), methods | {"step": lambda self, a: self.env.step(a)})
    with pytest.warns(UserWarning, match="wrapper Levy does in its own step.*explore"):
        qo.from_gymnasium(type("Levy", (tax,), {})(Lake()), 0.95)


@pytest.mark.parametrize(("kind", "low"), [(np.int8, 28), (np.int8, -100), (np.uint8, 156)])
def test_small_integer_types_do_not_overflow(kind, low):
    class Ring(gym.Env):
        def reset(self, *, seed=None, options=None):
            self.at = kind(low)
            return self.at, {}

        def step(self, action):
            _, self.at, reward, _ = self.P[self.at][action][0]
            return self.at, reward, False, False, {}

    env, top = Ring(), np.iinfo(kind).max
    env.observation_space, env.action_space = Discrete(100), Discrete(1)
    env.observation_space.n, env.observation_space.start = kind(100), kind(low)
    env.action_space.n, env.action_space.start = kind(1), kind(top)
    env.P = {low + i: {top: [(1, kind(low + (i + 1) % 100), kind(100), False)]} for i in range(100)}
    env.initial_state_distrib = np.eye(100, dtype=kind)[0]
    doubled = gym.wrappers.TransformReward(env, lambda r: 2 * r)
    assert objections(doubled) == []
    assert qo.solve(qo.from_gymnasium(doubled, 0.5)).chi == pytest.approx(400)
    data = qo.explore(env, qo.RandomExploration(), 200, discount=0.5, seed=0).data
    assert data.state_labels == tuple(range(low, low + 101))
    assert (data.visits[:100] == 2).all()


# First states


class Counted(gym.Wrapper):
    """A corridor with a time limit, which keeps its own count of first states."""

    def __init__(self, limit=2):
        super().__init__(gym.wrappers.TimeLimit(Corridor(), limit))
        self.firsts = np.zeros(4)

    def reset(self, **options):
        state, info = super().reset(**options)
        self.firsts[state - 5] += 1
        return state, info

    def run(self, n, seed, data=None):
        return qo.explore(self, qo.QOCBA(min(n, 3)), n, discount=0.5, seed=seed, data=data).data

    def assert_counted_in(self, data):
        assert data.episodes == self.firsts.sum()
        np.testing.assert_allclose(data.start * data.episodes, self.firsts)


def test_every_reset_counts_once(tmp_path, monkeypatch):
    monkeypatch.setattr("qocba_lib.io.gym_walker.CHUNK", 16)
    env = Counted()
    env.assert_counted_in(first := env.run(300, 0))
    qo.save_data(first, tmp_path / "first.npz")
    env.assert_counted_in(more := env.run(5, 1, qo.load_data(tmp_path / "first.npz")))
    env.assert_counted_in(pooled := more + env.run(50, 2))
    for steps in 1, 500:
        pooled = qo.identify(env, max_steps=steps, discount=0.5, seed=3, data=pooled).data
        env.assert_counted_in(pooled)


def test_a_run_that_fails_keeps_its_first_states():
    class Failing(Counted):
        def step(self, action):
            if self.firsts.sum() == 30:
                raise OSError
            return super().step(action)

    with pytest.raises(OSError) as failure:
        (env := Failing()).run(120, 0)
    env.assert_counted_in(failure.value.data)


@pytest.mark.parametrize("limit", [2, 5])
def test_the_episodes_of_older_data_are_recovered(limit):
    env = Counted(limit)
    older = dataclasses.replace(env.run(2_000, 0), episodes=0)
    env.assert_counted_in(env.run(4, 1, older))


@pytest.mark.parametrize(
    ("start", "limit", "episodes"),
    [(0.5, 10, 102), (0.5, 10**6, 2), (0.37, 10**6, 100), (0.5**0.5, 10, 101)],
)
def test_older_data_weigh_the_least_that_they_can(start, limit, episodes):
    counts = np.zeros((4, 2, 4))
    counts[0, 0, 0] = counts[1, 0, 1] = 500
    layout = {"state_labels": [5, 6, 7, 8], "action_labels": [-1, 0], "terminal": [0, 0, 0, 1]}
    older, env = qo.Data(counts, 0, start=[start, 1 - start, 0, 0], **layout), Counted(limit)
    env.firsts += episodes * older.start
    data = env.run(1, 0, older)
    assert data.episodes == episodes + 1
    np.testing.assert_allclose(data.start * data.episodes, env.firsts)


@pytest.mark.parametrize("episodes", [0, 40])
def test_the_start_of_a_log_counts_if_it_was_counted(episodes):
    counts = np.zeros((3, 2, 3))
    counts[0, 1, 2] = counts[1, 1, 0] = 40
    layout = {"state_labels": [7, 6, "(terminal)"], "action_labels": [-1, 0], "terminal": [0, 0, 1]}
    log, env = qo.Data(counts, 0, start=[0.25, 0.75, 0], episodes=episodes, **layout), Counted()
    env.firsts += episodes * np.array([0, 0.75, 0.25, 0])
    env.assert_counted_in(env.run(9, 0, log))
