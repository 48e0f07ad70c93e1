"""What "settled" means, how often it is wrong, and what a printed fit owns up to."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import qocba_lib as qo
from qocba_lib.inference.likelihood import verdicts
from tests import problems
from tests.problems import awkward_mdp, even_policy, fits, losses, settled_states

pytestmark = pytest.mark.filterwarnings("ignore::qocba_lib.UnvisitedWarning")
RUNS = 150
MOST_WRONG = stats.binom.ppf(0.999, RUNS, 0.05) / RUNS


@pytest.mark.parametrize("seed", range(5))
def test_a_rival_is_ruled_out_when_its_likelihood_interval_clears_zero(seed):
    mdp = awkward_mdp(seed)
    data = qo.simulate(mdp, even_policy(mdp), 400, seed=seed)
    fit, expected = qo.infer(data, 0.9, method="likelihood"), np.zeros((5, 3), dtype=bool)
    for s, a in np.argwhere(mdp.playable):  # Six of the ten pairs are rivals.
        expected[s, a] = fit.gap(s, fit.actions[s], a).interval(1 - 0.05 / 6)[0] <= 0
    for method in "normal", "tie_safe", "bootstrap", "likelihood":
        fit = qo.infer(data, 0.9, method=method, resamples=2)
        assert (fit.plausible == expected).all()
        assert fit.unsettled == np.flatnonzero(expected.sum(axis=1) > 1).tolist()
        assert fit.decisions().query("verdict == 'unsettled'").state.tolist() == fit.unsettled


@pytest.mark.parametrize(
    ("arms", "ratio", "open_"), [(2, 1.95, True), (2, 2.4, False), (6, 2.55, True), (6, 2.6, False)]
)
def test_the_bar_rises_with_the_number_of_rivals(arms, ratio, open_):
    means = np.r_[ratio * np.sqrt(2e-6), 0, -np.ones(arms - 2)].reshape(1, -1, 1)
    fit = qo.infer(qo.Data(np.full((1, arms, 1), 10**6), means, 1.0, state_labels=["dock"]), 0.5)
    assert fit.unsettled == ["dock"] * open_
    assert ("not settled in these states: dock" in repr(fit)) == open_


@pytest.mark.parametrize(
    ("mdp", "policy", "n"),
    [
        (replace(problems.rare_fall(), start=[0, 0, 1]), None, 200),
        (qo.river_swim(6, 1), [0.2, 0.8], 300),
        (qo.river_swim(8, 0.5), None, 2_000),
        (problems.casino(25), None, 4_000),
        (problems.bandit([0.01, 0, 0], [9, 1, 1]), None, 9),
    ],
    ids=["a rare fall", "a thin river", "a far end not found", "many games", "three visits each"],
)
@pytest.mark.slow
@pytest.mark.thorough
def test_a_wrong_action_is_seldom_settled(mdp, policy, n):
    def wrong(fit):
        return (settled_states(fit) & (losses(mdp, fit.actions) > 1e-9)).any()

    assert fits(mdp, n, RUNS, wrong, collect=policy).mean() <= MOST_WRONG


@pytest.mark.parametrize("n", [2, 5, 12, 40])
@pytest.mark.slow
def test_rewards_of_0_or_1_summed_exactly(n):
    wins = np.arange(n + 1)

    def second_is_settled(a, b):
        means = np.reshape([a / n, b / n], (1, 2, 1))
        return (
            b > a and not qo.infer(qo.Data([[[n], [n]]], means, means * (1 - means)), 0).unsettled
        )

    table = np.array(
        [[(b - a < 15 and second_is_settled(a, b)) or b - a >= 15 for b in wins] for a in wins]
    )
    chances = stats.binom.pmf(wins, n, np.linspace(0.01, 0.99, 50)[:, None])
    assert np.einsum("pa,ab,pb->p", chances, table, chances).max() <= 0.05


def test_ample_data_settle_a_river():
    river = qo.river_swim(5, 2)
    assert fits(river, 100_000, 20, lambda fit: fit.unsettled == [], collect=[0.2, 0.8]).all()


def test_an_untried_action_unsettles_whatever_could_lead_to_it():
    counts = np.array([[[100, 0], [100, 0]], [[100, 0], [0, 0]]])
    data = qo.Data(counts, np.broadcast_to(np.c_[[5.0, 0]], (2, 2, 2)), 1.0)
    assert qo.infer(data, 0.5).unsettled == [0, 1]
    assert "An untried pair may pay anything" in repr(qo.infer(data, 0.5))
    assert qo.infer(data, 0.5, unvisited="exclude").unsettled == []
    assert qo.infer(data, 0.5, support=np.broadcast_to([True, False], (2, 2, 2))).unsettled == [1]


@pytest.mark.parametrize("seed", range(3))
def test_without_time_for_the_full_test_only_fewer_states_are_settled(seed, monkeypatch):
    data = qo.simulate(problems.drawn_mdp(seed, 12, 3, 0.2), 1 / 3, 8_000, seed=0)
    full = qo.infer(data, 0.95).plausible
    monkeypatch.setattr(verdicts, "WORK", 0)
    screened = qo.infer(data, 0.95).plausible
    assert (screened >= full).all()
    assert full.sum() < screened.sum() < screened.size


def test_an_approximation_settles_nothing_while_an_anchor_is_untried():
    data = qo.simulate(qo.river_swim(5), [0.0, 1.0], 10_000, seed=0)
    fit = qo.infer(data, 0.95, approximation=qo.Interpolation([0, 4]))
    assert fit.unsettled == list(range(5))
    assert "assume ample data" in repr(fit)


@pytest.mark.parametrize(
    ("mdp", "policy", "thin"),
    [
        (qo.river_swim(5, 2), [0.4, 0.6], 2_000),
        (qo.river_swim(5, 2, 0), [0.4, 0.6], 2_000),
        (problems.rare_fall(), 0.5, 200),
    ],
)
@pytest.mark.parametrize("given", [None, 0.5])
def test_a_printed_fit_says_when_its_data_are_thin(mdp, policy, thin, given):
    for seed in range(3):
        few, many = (
            qo.simulate(mdp, policy, n, seed=seed) for n in (thin // (10 if given else 1), 10**6)
        )
        assert 'Use method="likelihood"' in repr(qo.infer(few, 0.95, policy=given))
        assert "too thin" not in repr(qo.infer(few, 0.95, policy=given, method="likelihood"))
        assert "too thin" not in repr(qo.infer(many, 0.95, policy=given))


def test_the_warning_names_the_way_out_when_an_unseen_state_blocks_every_verdict():
    counts = np.zeros((2, 2, 2), dtype=int)
    counts[0, :, 0] = 10_000
    data = qo.Data(counts, np.indices(counts.shape)[1], reward_variances=1.0)
    with pytest.warns(qo.UnvisitedWarning, match='settled, unless you pass unvisited="exclude"'):
        assert 0 in qo.infer(data, 0.5).unsettled
    with pytest.warns(qo.UnvisitedWarning, match=r"is better\. [^.]* optimistic: see qo.improve.$"):
        assert 0 not in qo.infer(data, 0.5, unvisited="exclude").unsettled
