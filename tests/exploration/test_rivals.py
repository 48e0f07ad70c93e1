import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import linprog

import qocba_lib as qo
from qocba_lib.exploration.explorers import optimism, ucrl2
from tests.problems import assert_share, bandit, random_mdp


def test_epsilon_greedy_by_hand():
    data = qo.Data([[[5], [5], [5], [0]]], [[[2.0], [2.0], [1.0], [0.0]]])

    def policy(**options):
        explorer = qo.EpsilonGreedy(0.4, stages=1, **options)
        return qo.explore(bandit([0.0] * 4), explorer, 1, seed=0, data=data).stages[0].policy[0]

    assert_allclose(policy(), [0.4, 0.4, 0.1, 0.1])
    assert_allclose(policy(initial_reward=3), [0.1, 0.1, 0.1, 0.7])


def late_regret(mdp, explorer, n):
    """The mean loss a step in a second run of n steps, over that of acting at random."""
    first = qo.explore(mdp, explorer, n, seed=0).data
    visits = qo.explore(mdp, explorer, n, seed=1, data=first).data.visits - first.visits
    best, blind = (
        (qo.stationary(mdp, policy) * mdp.rewards).sum()
        for policy in (qo.solve(mdp).policy, 1 / mdp.n_actions)
    )
    return (best - (visits * mdp.rewards).sum() / n) / (best - blind)


def test_each_rival_earns_well_where_it_should():
    easy = random_mdp(0, discount=0.99)
    assert late_regret(easy, qo.EpsilonGreedy(0.1), 10**5) == pytest.approx(0.1, abs=0.03)
    river = qo.river_swim(6, left_reward=0.05, reward_sd=0, discount=0.99)  # As in both sources.
    assert late_regret(river, qo.PSRL(prior_mean=10, prior_variance=100), 10**4) < 0.05
    assert late_regret(river, qo.UCRL2(reward_range=(0, 10)), 10**6) < 0.05


@pytest.mark.parametrize("seed", range(10))
def test_the_optimistic_row_solves_its_linear_program(seed):
    rng = np.random.default_rng(seed)
    row, u, radius = rng.dirichlet(np.ones(5)), rng.normal(size=5), rng.uniform(0, 2.2, 1)
    one = np.eye(5)  # The variables are p and |p − row|.
    best = linprog(
        np.r_[-u, np.zeros(5)],
        A_ub=np.block([[one, -one], [-one, -one], [np.zeros(5), np.ones(5)]]),
        b_ub=np.r_[row, -row, radius],
        A_eq=[np.r_[np.ones(5), np.zeros(5)]],
        b_eq=[1],
    )
    assert optimism.optimistic_mean(row, radius[0], u, u.argsort()) == pytest.approx(-best.fun)


def test_with_no_radius_it_finds_the_best_average_reward():
    for seed in range(5):
        mdp = random_mdp(seed, discount=0.99999)
        best, settled = optimism.extended_value_iteration(
            mdp.rewards, mdp.transitions, np.zeros((4, 3)), np.arange(4), 1e-8, 10_000
        )
        assert settled
        assert (best == qo.solve(mdp).policy).all()
    swap = np.eye(2)[[1, 0], None]  # Periodic.
    assert optimism.extended_value_iteration(
        np.eye(2, 1), swap, np.zeros((2, 1)), np.arange(2), 1e-8, 10_000
    )[1]


def test_the_radii_by_hand():
    data = qo.Data([[[40, 9], [0, 0]], [[0, 25], [25, 0]]], 0.0)  # So t = 100.
    reward, row = qo.UCRL2(0.08).radii(data)
    assert reward[1, 0] == pytest.approx((7 * np.log(10_000) / 50) ** 0.5)
    assert row[0, 0] == pytest.approx((28 * np.log(5_000) / 49) ** 0.5)


def test_an_episode_ends_when_a_count_doubles():
    run = qo.explore(random_mdp(0), qo.UCRL2(), 5_000, seed=0)
    before = np.zeros((4, 3))
    for stage in run.stages[:-1]:
        assert (stage.visits / np.maximum(before, 1)).max() == 1
        before += stage.visits
    assert len(run.stages) <= 12 * np.log2(8 * 5_000 / 12)  # The source's bound.


def test_ucrl2_records_value_iteration_cut_short(monkeypatch):
    monkeypatch.setattr(ucrl2, "MAX_SWEEPS", 1)
    assert "not converge" in str(qo.explore(random_mdp(0), qo.UCRL2(), 500, seed=0).fallbacks)


@pytest.mark.slow
def test_psrl_draws_from_the_conjugate_posterior():
    rewards = np.array([2.0, 3.0, 7.0])
    counts, means, variances = np.zeros((3, 2, 1, 2))
    counts[0, 0], means[0, 0], variances[0, 0] = [2, 1], [2.5, 7], [0.25, 0]
    data, rng = qo.Data(counts, means, variances), np.random.default_rng(0)
    explorer = qo.PSRL(prior_mean=-1, prior_variance=2)
    draws = [explorer.draw(data, 0.5, rng) for _ in range(2_000)]

    # Bayes's rule on a grid of means and precisions.
    mu, tau = np.linspace(-30, 30, 1201)[:, None], np.linspace(1e-4, 3, 1500)
    density = stats.expon.pdf(tau, scale=1 / 2) * stats.norm.pdf(mu, -1, tau**-0.5)
    for reward in rewards:
        density = density * stats.norm.pdf(reward, mu, tau**-0.5)
    cumulative = density.sum(axis=1).cumsum() / density.sum()
    for share in 0.1, 0.5, 0.9:
        assert_share(
            [d.rewards[0, 0] <= np.interp(share, cumulative, mu[:, 0]) for d in draws], share
        )
        for state, law in enumerate([stats.beta(2.5, 1.5), stats.beta(0.5, 0.5)]):
            assert_share([d.transitions[state, 0, 0] <= law.ppf(share) for d in draws], share)


def test_a_tiny_concentration_still_gives_rows():
    assert qo.explore(qo.river_swim(), qo.PSRL(concentration=1e-9), 50, seed=0).data.n == 50
