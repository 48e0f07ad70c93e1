"""When the start is counted from a log, the noise of that count is in χ's interval."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import rel_entr

import qocba_lib as qo
from qocba_lib.inference.likelihood.start import start_reach
from qocba_lib.inference.methods import tie_safe
from tests.problems import assert_share

METHODS = ["normal", "bootstrap", "tie_safe", "likelihood"]


def coins(rng, n=400, heads=0.5, noise=1.0):
    """One-step episodes. The first state is a coin x, and the reward is 4x plus noise."""
    x = (rng.random(n) < heads) * 1
    reward = 4 * x + noise * rng.normal(size=n)
    log = {"episode": range(n), "state": x, "action": 0, "reward": reward, "terminated": True}
    return pd.DataFrame(log)


def test_for_one_step_episodes_it_is_the_error_of_the_mean_reward():
    log = coins(np.random.default_rng(0))
    chi = qo.infer(qo.read_log(log), 0.9).chi
    assert chi.value == pytest.approx(log.reward.mean())
    assert chi.se == pytest.approx(log.reward.std(ddof=0) / np.sqrt(len(log)))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_about_that_width(method):
    log = coins(np.random.default_rng(1))
    low, high = qo.infer(qo.read_log(log), 0.9, method=method, seed=0).chi.interval()
    assert high - low == pytest.approx(2 * 1.96 * log.reward.sem(), rel=0.1)


def test_so_have_enclosed_ties_and_approximations(monkeypatch):
    data = qo.read_log(coins(np.random.default_rng(1)))
    plain = qo.infer(data, 0.9).chi.se
    monkeypatch.setattr(tie_safe, "MOST_POLICIES", 0)
    assert qo.infer(data, 0.9, method="tie_safe").chi.se == pytest.approx(plain)
    anchors = qo.Interpolation([0, 1, 2])
    assert qo.infer(data, 0.9, approximation=anchors).chi.se == pytest.approx(plain)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_that_is_given_is_exact(method):
    data = qo.read_log(coins(np.random.default_rng(2)))
    given = qo.infer(data, 0.9, start=[0.5, 0.5, 0], method=method, seed=0).chi
    replaced = qo.infer(replace(data, start=[0.5, 0.5, 0]), 0.9, method=method, seed=0).chi
    assert given.se == pytest.approx(replaced.se) == pytest.approx(1 / 20, rel=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_that_is_always_the_same_adds_nothing(method):
    log = coins(np.random.default_rng(3), 60).assign(episode=np.arange(60) // 3)
    log = log.assign(terminated=log.index % 3 == 2, state=log.state * (log.index % 3 > 0))
    data = qo.read_log(log)
    counted, given = (
        qo.infer(data, 0.9, start=x, method=method, seed=0).chi for x in (None, data.start)
    )
    assert counted.interval() == pytest.approx(given.interval())


def test_a_start_that_both_sides_share_cancels_in_a_difference():
    data = qo.read_log(coins(np.random.default_rng(4)))
    fit = qo.infer(data, 0.9)
    assert (fit.chi - qo.infer(data, 0.5).chi).se == pytest.approx(0, abs=1e-12)
    of_the_count = 4 * np.sqrt(data.start[0] * data.start[1] / 400)
    exact = qo.infer(replace(data, start=data.start, episodes=0), 0.9).chi
    assert (exact - fit.chi).se == pytest.approx(of_the_count, rel=0.05)
    assert (2 * fit.chi).covariance().item() == pytest.approx(4 * fit.chi.se**2)


def test_more_steps_counts_on_more_episodes():
    chi = qo.infer(qo.read_log(coins(np.random.default_rng(5))), 0.9).chi
    assert qo.more_steps(chi, 1.959964 * chi.se / 2) == pytest.approx(1_200, abs=1)


@pytest.mark.parametrize(("heads", "n"), [(30, 100), (2, 50), (49, 50), (500, 100_000)])
def test_the_likelihoods_reach_is_the_binomial_one(heads, n):
    share = heads / n
    data = qo.Data([[[n, 0]], [[0, n]]], 0.0, start=[1 - share, share], episodes=n)

    def deviance(p):
        return 2 * n * (rel_entr(share, p) + rel_entr(1 - share, 1 - p))

    top = brentq(lambda p: deviance(p) - 4, share, 1 - 1e-15)
    assert start_reach(data, np.array([7.0, 10.0]), 2) == pytest.approx(3 * (top - share), rel=1e-4)


def test_the_likelihood_allows_for_a_first_state_that_was_never_seen():
    data = qo.Data(np.full((3, 1, 3), 9), 0.0, start=[0.5, 0.5, 0], episodes=20)
    by_the_rule_of_three = 1 - 0.025 ** (1 / 20)
    reach = start_reach(data, np.array([0.0, 0.0, 1.0]), 1.959964)
    assert reach == pytest.approx(by_the_rule_of_three, rel=1e-4)


def test_few_episodes_get_a_caution():
    few, many = (qo.read_log(coins(np.random.default_rng(0), n)) for n in (10, 100))
    assert "only 10 episodes" in str(qo.infer(few, 0.9))
    assert "estimated from only" not in str(qo.infer(many, 0.9)) + str(
        qo.infer(few, 0, start=few.start)
    )


def test_within_a_budget_the_errors_match_monte_carlo():
    """The start moves the loss too, and so the split."""
    rng, n, fits = np.random.default_rng(0), 2_000, []
    rewards, costs = np.array([[0.0, 1], [3, 7]]), np.array([[0.0, 1], [0, 1]])
    for _ in range(300):
        first = rng.multinomial(n, [0.6, 0.4])
        counts = np.zeros((3, 2, 3))
        counts[:2, :, 2] = 10**6
        moments = [np.pad(x, [(0, 1), (0, 0)])[..., None] + 0 * counts for x in (rewards, costs)]
        layout = {"start": [*first / n, 0], "terminal": [False, False, True], "episodes": n}
        data = qo.Data(counts, moments[0], cost_means=moments[1], **layout)
        fits.append(qo.infer_constrained(data, 0.9, 0.6))
    values = np.array([[fit.chi.value, fit.v.value[0]] for fit in fits])
    errors = np.mean([[fit.chi.se, fit.v.se[0]] for fit in fits], axis=0)
    np.testing.assert_allclose(errors, values.std(axis=0), rtol=4 / np.sqrt(600))
    spent = [0.6 * fit.policy[0, 1] + 0.4 * fit.policy[1, 1] for fit in fits]
    assert np.mean([fit.loss_se for fit in fits]) == pytest.approx(np.std(spent), rel=0.17)


@pytest.mark.slow
def test_coverage():
    rng, hits = np.random.default_rng(0), []
    for _ in range(200):
        data = qo.read_log(coins(rng, heads=0.3))
        fits = [qo.infer(data, 0.9, method=x, resamples=200, seed=rng) for x in METHODS]
        hits.append([low <= 1.2 <= high for low, high in (fit.chi.interval() for fit in fits)])
    assert_share(hits, 0.95)
