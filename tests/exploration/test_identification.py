import signal

import gymnasium
import numpy as np
import pytest
from scipy import stats

import qocba_lib as qo
from qocba_lib.exploration.explorers.settler import next_look, stopping_threshold
from tests import problems
from tests.problems import bandit, losses

RIVER = qo.river_swim(5, 2)


class Arms(gymnasium.Env):
    """Two tied arms, and episodes of three steps. `trouble()` is called in one chosen step."""

    observation_space, action_space = gymnasium.spaces.Discrete(1), gymnasium.spaces.Discrete(2)

    def __init__(self, when, trouble, in_reset=False):
        self.when, self.trouble, self.in_reset, self.paid = when, trouble, in_reset, []

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        if self.in_reset and len(self.paid) == self.when:
            self.trouble()
        return 0, {}

    def step(self, action):
        if not self.in_reset and len(self.paid) == self.when:
            self.trouble()
        self.paid.append(self.np_random.normal())
        return 0, self.paid[-1], len(self.paid) % 3 == 0, False, {}


def interrupt():
    raise KeyboardInterrupt


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def ctrl_c_is_not_ignored():  # As it is in a job that a shell put in the background.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize(
    ("mdp", "median"),
    [(RIVER, 30_000), (problems.lock(), 50_000), (problems.rare_fall(), 200_000)],
    ids=["river", "lock", "fall"],
)
@pytest.mark.slow
def test_it_stops_soon_and_is_right(mdp, median):
    runs = qo.replicate(lambda rng: qo.identify(mdp, max_steps=10**7, seed=rng), 20, seed=0)
    assert all(run.settled and run.unsettled == run.unreached == [] for run in runs)
    assert sum(losses(mdp, run.actions).max() > 1e-9 for run in runs) <= 1
    assert np.median([run.data.n for run in runs]) < median
    assert qo.infer(runs[0].data, mdp.discount).unsettled == []
    assert sum(stage.steps for stage in runs[0].stages) == runs[0].data.n


def test_one_normal_comparison_is_within_the_risk_by_the_union_bound():
    looks = [next_look(0, 2)]
    while looks[-1] < 10**12:
        looks.append(next_look(looks[-1], 2))
    bars = [stopping_threshold(n, np.ones(1, bool), 0.05) for n in looks]
    assert 0.02 < stats.norm.sf(bars).sum() < 0.06
    assert stopping_threshold(1_000, np.ones(1_000, bool), 0.05) > stopping_threshold(
        1_000, np.ones(1, bool), 0.05
    )


@pytest.mark.parametrize("mdp", [bandit([1.0, 1.0]), bandit([1.0, 1.0], 0)], ids=["noisy", "calm"])
def test_a_tie_runs_to_the_end_and_says_why_unless_there_is_a_tolerance(mdp):
    run = qo.identify(mdp, max_steps=20_001, seed=0)
    assert (run.settled, run.data.n, run.unsettled) == (False, 20_001, [0])
    assert "tie" in run.reason
    assert "tolerance" in repr(run)
    assert qo.identify(mdp, max_steps=20_001, tolerance=0.2, seed=0).settled


@pytest.mark.slow
def test_a_tie_does_not_starve_the_states_that_can_be_settled():
    either_state = np.broadcast_to(np.eye(2), (2, 2, 2))  # Action a leads to state a.
    mdp = qo.MDP(either_state, [[1, 1], [0, 0.1]], 0, reward_variances=1)
    runs = [qo.identify(mdp, max_steps=200_000, seed=seed) for seed in range(10)]
    assert not any(1 in run.unsettled for run in runs)


def test_the_tolerance_that_it_names_is_the_one_that_is_needed():
    tied = qo.river_swim(6, problems.TIE)
    run = qo.identify(tied, max_steps=200_000, seed=0)
    named = float(run.reason.split()[-1].rstrip("."))
    for factor in 0.9, 1.1:
        again = qo.identify(tied, max_steps=1, tolerance=factor * named, data=run.data, seed=0)
        assert again.settled == (factor > 1)


@pytest.mark.slow
def test_more_confidence_takes_more_steps():
    def steps(confidence):
        options = {"max_steps": 10**6, "confidence": confidence}
        return sum(qo.identify(bandit([0.1, 0]), seed=k, **options).data.n for k in range(8))

    assert steps(1 - 1e-9) > 2 * steps(0.8)


def test_a_state_never_reached_is_reported_and_blocks_unless_it_cannot_be_reached():
    mdp = qo.MDP([[[1, 0]] * 2, [[0, 1]] * 2], [[1, 0], [0, 0]], 0.5, start=[1, 0])
    run = qo.identify(mdp, max_steps=1_000, seed=0)
    assert (run.settled, run.unreached, run.unsettled, run.data.n) == (False, [1], [0, 1], 1_000)
    assert "never reached" in run.reason
    run = qo.identify(mdp, max_steps=1_000, support=mdp.transitions > 0, seed=0)
    assert (run.settled, run.unreached) == (True, [1])
    assert "no verdict: 1" in run.reason


def test_a_rare_door_is_looked_for():
    rows = [[[1, 0], [0.999, 0.001]], [[1, 0], [1, 0]]]
    mdp = qo.MDP(rows, [[1, 0], [5_000, 0]], 0.9, reward_variances=0.1, start=[1, 0])
    run = qo.identify(mdp, max_steps=10**6, seed=0)
    assert (run.settled, run.actions.tolist()) == (True, [1, 0])


@pytest.mark.slow
def test_a_lake_settles_since_its_holes_are_seen_to_be_endings():
    lake = gymnasium.make("FrozenLake-v1", is_slippery=False)
    run = qo.identify(lake, max_steps=200_000, tolerance=0.3, discount=0.8, seed=0)
    assert (run.settled, run.unreached) == (True, [5, 7, 11, 12, 15])
    assert losses(qo.from_gymnasium(lake, 0.8), run.actions).max() <= 0.3


@pytest.mark.parametrize("explorer", [qo.RandomExploration(), qo.QOCBA(50), qo.UCRL2(), qo.PSRL()])
def test_any_explorer_walks_as_it_would_and_is_stopped_within_a_batch(explorer):
    run = qo.identify(bandit([1.0, 0.0]), max_steps=10**5, explorer=explorer, seed=0)
    assert run.settled == (run.data.n < 10**5)
    assert run.settled or isinstance(explorer, qo.PSRL)  # It may all but give up the worse arm.


def test_a_limit_on_visits_holds_across_a_look():
    class Limited:
        def batches(self, run):
            yield qo.Batch([1.0, 0.0], 1_000, until_visits=[[70, np.inf]])
            yield qo.Batch([0.0, 1.0], run.remaining)

    run = qo.identify(bandit([0.0, 0.0]), max_steps=1_000, explorer=Limited(), seed=0)
    assert run.data.visits[0, 0] == 70


def test_a_warm_start_counts_and_may_be_enough():
    first = qo.identify(RIVER, max_steps=500, seed=0)
    assert not first.settled
    assert "max_steps" in first.reason
    second = qo.identify(RIVER, max_steps=10**6, data=first.data, seed=0)
    assert (second.data.counts >= first.data.counts).all()
    third = qo.identify(RIVER, max_steps=10**6, data=second.data, seed=0)
    assert (third.settled, third.stages, third.data.n) == (True, (), second.data.n)


@pytest.mark.parametrize("max_steps", [1, 2, 7])
def test_tiny_budgets_and_awkward_models(max_steps):
    for mdp in problems.awkward_mdp(0), qo.stock_control(), RIVER:
        run = qo.identify(mdp, max_steps=max_steps, seed=0)
        assert (run.settled, run.data.n) == (False, max_steps)


@pytest.mark.parametrize(
    ("when", "trouble", "in_reset", "steps"),
    [
        (0, interrupt, False, 0),
        (137, interrupt, False, 137),
        (138, interrupt, True, 138),
        (137, press_ctrl_c, False, 138),  # The step in hand is finished.
        (137, lambda: (press_ctrl_c(), press_ctrl_c()), False, 137),
    ],
)
def test_ctrl_c_loses_no_step(when, trouble, in_reset, steps):
    env = Arms(when, trouble, in_reset)
    with pytest.warns(UserWarning, match="Interrupted after"):
        run = qo.identify(env, max_steps=10_000, discount=0.5, seed=0)
    assert (run.interrupted, run.settled, run.data.n, len(env.paid)) == (True, False, steps, steps)
    assert (run.data.counts * run.data.reward_means).sum() == pytest.approx(sum(env.paid))


def test_ctrl_c_while_planning():
    class Impatient:
        def batches(self, run):
            yield qo.Batch(0.5, 55)
            press_ctrl_c()

    with pytest.warns(UserWarning, match="Interrupted after 55 steps"):
        assert qo.identify(RIVER, max_steps=1_000, explorer=Impatient(), seed=0).data.n == 55


def test_any_other_exception_carries_the_steps():
    with pytest.raises(ZeroDivisionError, match="kept in this exception") as caught:
        qo.identify(Arms(137, lambda: 1 / 0), max_steps=1_000, discount=0.5, seed=0)
    assert caught.value.data.n == 137
    with pytest.raises(KeyboardInterrupt) as caught:
        qo.explore(Arms(137, press_ctrl_c), qo.QOCBA(), 1_000, discount=0.5, seed=0)
    assert caught.value.data.n == 138


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_steps": 0}, "max_steps must be at least 1"),
        ({"confidence": 95}, "confidence must lie"),
        ({"tolerance": -1}, "tolerance must be at least 0"),
        ({"support": np.ones((5, 2))}, "support must have shape"),
        ({"support": np.broadcast_to(np.eye(5)[:, None], (5, 2, 5))}, "says that it is impossible"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        qo.identify(RIVER, **{"max_steps": 1_000, "seed": 0} | options)
