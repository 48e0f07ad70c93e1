"""Q^M-OCBA and Q^K-OCBA."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize

import qocba_lib as qo
from qocba_lib.exploration.allocations.kernel_design import Design
from tests.problems import awkward_mdp, bandit, even_policy, low_rank, one_hot, random_mdp


def problems(seed):
    mdp, kernel = low_rank(seed, constant=bool(seed % 2))
    wrong = dataclasses.replace(kernel, phi_reward=kernel.phi_reward[:, :, :2])
    return {
        "lines": (mdp, qo.Interpolation([0, 3, 6])),
        "neighbours": (qo.river_swim(9, 2 + seed), qo.NearestNeighbors([0, 3, 5, 8], 1)),
        "kernel": (mdp, kernel),
        "wrong kernel": (mdp, wrong),
    }


def from_the_covariance(mdp, scheme, w, target):
    sigma = qo.q_covariance(mdp, w, approximation=scheme)
    best = qo.solve(mdp, approximation=scheme, weights=w)
    if target == "chi":
        return (c := (mdp.start[:, None] * best.policy).ravel()) @ sigma @ c
    unit = np.eye(w.size).reshape(*w.shape, -1)
    return max(
        (c := unit[s, best.actions[s]] - unit[s, a]) @ sigma @ c / (best.v[s] - best.q[s, a]) ** 2
        for s, a in np.argwhere(best.q < best.v[:, None] - 1e-9)  # Ties are not compared.
    )


@pytest.mark.parametrize("target", ["policy", "chi"])
@pytest.mark.parametrize("name", problems(0))
@pytest.mark.parametrize("seed", range(3))
def test_an_allocation_is_admissible_and_beats_the_others_on_its_objective(seed, name, target):
    mdp, scheme = problems(seed)[name]
    found = qo.allocate(mdp, approximation=scheme, target=target)
    assert qo.admissibility(mdp, found.weights)
    assert found.weights.min() >= 0.999e-6
    assert found.objective == pytest.approx(from_the_covariance(mdp, scheme, found.weights, target))
    for other in qo.allocate(mdp, target=target).weights, qo.stationary(mdp, even_policy(mdp)):
        theirs = from_the_covariance(mdp, scheme, other, target)
        assert found.objective_at(other) == pytest.approx(theirs)
        assert found.objective <= theirs * (1 + 1e-5)


@pytest.mark.parametrize("mdp", [qo.river_swim(5), random_mdp(0), awkward_mdp(0)])
def test_sharing_nothing_gives_the_plain_allocation(mdp):
    for scheme in qo.Interpolation(range(mdp.n_states)), one_hot(mdp):
        found = qo.allocate(mdp, approximation=scheme).objective
        assert found == pytest.approx(qo.allocate(mdp).objective, rel=1e-4)


def test_a_slope_is_best_learned_at_the_two_ends():
    x = np.linspace(0, 1, 5)
    line = qo.Kernel(np.ones((1, 5, 1)), [[1]], np.c_[np.ones(5), x][None])
    found = qo.allocate(bandit(x), approximation=line)
    np.testing.assert_allclose(found.weights[0], [0.5, 0, 0, 0, 0.5], atol=0.005)
    assert found.objective == pytest.approx(4, rel=1e-3)  # σ² over the variance of x.


def test_a_general_optimiser_cannot_improve_on_the_kernels_answer():
    mdp, kernel = low_rank(0, states=3)
    found = qo.allocate(mdp, approximation=kernel, floor=1e-9)

    def score(logits):
        odds = np.exp(np.clip(logits, -9, 9)).reshape(3, 3)
        return found.objective_at(qo.stationary(mdp, odds / odds.sum(axis=1, keepdims=True)))

    rival = minimize(score, np.zeros(9), method="Nelder-Mead", options={"maxfev": 600})
    assert found.objective <= rival.fun * 1.002


def test_the_slopes_are_finite_differences_and_the_convex_design_is_a_lower_bound():
    rng = np.random.default_rng(0)
    root, w = rng.normal(size=(8, 2, 2)), rng.dirichlet(np.full(8, 5))
    features, targets = (
        [rng.normal(size=s) for s in x] for x in ([(8, 2), (8, 3)], [(2, 4), (3, 4)])
    )
    design = Design(features, targets, root @ root.swapaxes(1, 2), least_cost=0.01)
    values, slopes = design.values_and_slopes(w)
    moved = np.transpose([design.values_and_slopes(w + 1e-7 * e)[0] for e in np.eye(8)])
    np.testing.assert_allclose((moved - values[:, None]) / 1e-7, slopes, rtol=1e-3, atol=1e-3)
    assert (design.efficient_costs(w) @ (1 / w) < values).all()


def test_a_state_that_no_walk_reaches_is_refused_only_if_it_is_needed():
    rows = np.zeros((3, 2, 3))
    rows[:, 0, 0] = rows[:, 1, 1] = 1
    mdp = qo.MDP(rows, [[0, 1], [2, 0], [0, 0]], 0.5, reward_variances=1, start=[1, 0, 0])
    with pytest.raises(ValueError, match="No policy can keep collecting data at state 2"):
        qo.allocate(mdp, approximation=qo.Interpolation([0, 2]))
    for scheme in one_hot(mdp), qo.Interpolation([0, 1, 2]):
        found = qo.allocate(mdp, approximation=scheme).objective
        assert found == pytest.approx(qo.allocate(mdp).objective, rel=1e-4)


@pytest.mark.parametrize("kind", [qo.QOCBA, qo.ChiOCBA])
@pytest.mark.parametrize("name", ["lines", "kernel"])
def test_the_plans_approach_the_variants_own_optimum(name, kind):
    mdp, scheme = problems(0)[name]
    best = qo.allocate(mdp, approximation=scheme, target="policy" if kind is qo.QOCBA else "chi")
    clip = {"clip": (1e-6, 1e9)} if kind is qo.QOCBA else {}
    runs = [
        qo.explore(mdp, kind(3, approximation=x, **clip), 10**6, seed=0) for x in (scheme, None)
    ]
    own, plain = (best.objective_at(qo.stationary(mdp, r.stages[-1].policy)) for r in runs)
    assert own < 1.1 * best.objective
    assert own < plain
    assert (runs[0].actions == qo.solve(mdp, approximation=scheme).actions).all()


@pytest.mark.parametrize("mdp", [awkward_mdp(0), bandit([0, 0], 0), bandit([1.0])])
@pytest.mark.parametrize("n", [3, 200])
def test_variants_spend_the_budget_on_awkward_problems(mdp, n):
    for scheme in qo.NearestNeighbors(range(mdp.n_states), 1), one_hot(mdp):
        run = qo.explore(mdp, qo.QOCBA(3, approximation=scheme), n, seed=0)
        assert run.data.n == n
        assert not run.fallbacks


def test_compare_can_fit_any_explorers_data_with_a_kernel():
    mdp, kernel = low_rank(0, constant=True)
    random = {"random": qo.RandomExploration()}
    plain, shared = (
        qo.compare(mdp, random, 60, approximation=x, replications=60, seed=0).iloc[0]
        for x in (None, kernel)
    )
    assert shared.regret + 3 * shared.regret_se < plain.regret - 3 * plain.regret_se
