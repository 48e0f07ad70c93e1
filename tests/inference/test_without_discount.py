"""Estimates, improvement and exploration at discount 1."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qocba_lib as qo
from qocba_lib.experiments.comparison import scorer
from qocba_lib.exploration.allocations.costs import comparisons
from qocba_lib.inference.infer import infer_quietly
from qocba_lib.teaching import plots
from tests.customers import read, shop, walks
from tests.episodes import corridor, gambler, lake, trial
from tests.model.test_episodic import in_storage, stay_or_go
from tests.problems import assert_share, even_policy, fits
from tests.test_sparse import stored

pytestmark = pytest.mark.filterwarnings("ignore::qocba_lib.UnvisitedWarning")


def sample(mdp, n=5_000, seed=0):
    return qo.simulate(mdp, even_policy(mdp), n, seed=seed)


def log_of(*steps):
    """Each step is (state, action, reward, next state, count). State 2 is terminal."""
    counts, rewards = np.zeros((2, 3, 2, 3))
    for s, a, reward, t, count in steps:
        counts[s, a, t], rewards[s, a, t] = count, reward
    return qo.Data(counts, rewards, terminal=[False, False, True], start=[1, 0, 0])


def test_the_length_of_a_wait_has_the_delta_methods_error():
    """Each step pays 1, so χ = 1/p, and its error is that of p̂ over p²."""
    data = qo.Data([[[300, 100]], [[0, 0]]], 1.0, terminal=[False, True])
    chi = qo.infer(data, 1).chi
    assert_allclose([chi.value, chi.se], [4, np.sqrt(0.25 * 0.75 / 400) * 16])


@pytest.mark.parametrize("mdp", [trial(), corridor(3), gambler(6, 0.6)])
def test_errors_agree_with_monte_carlo(mdp):
    runs = fits(mdp, 20_000, 400, lambda fit: (fit.chi.value, fit.chi.se))
    assert_share(np.abs(runs[:, 0] - qo.solve(mdp).chi) < 1.96 * runs[:, 1], 0.95)
    assert runs[:, 0].std() / runs[:, 1].mean() == pytest.approx(1, abs=4 / np.sqrt(800))


def test_errors_by_unit_cover_when_customers_differ():
    mdp, policy = shop(discount=1, ending=0.15), [1.0, 0.0]
    truth, rng, hits = qo.evaluate(mdp, policy).chi, np.random.default_rng(0), []
    for _ in range(120):
        data = read(walks(mdp, rng, 150, 60, unlike=2))
        ends = [qo.infer(data, 1, policy=policy, cluster=x).chi.interval() for x in (True, False)]
        hits.append([low < truth < high for low, high in ends])
    assert_share(np.array(hits)[:, 0], 0.95)
    assert np.mean(hits, axis=0)[1] < 0.86


@pytest.mark.parametrize("how", ["listed", "iterated", "factorised"])
@pytest.mark.parametrize("n", [25, 3_000])
def test_sparse_data_give_the_same_answers(how, n):
    def answers(mdp):
        fit = qo.infer(sample(mdp, n), 1)
        better = qo.improve(sample(mdp, 3_000), 1, seed=0)
        return [fit.q.value, fit.q.se, fit.chi.se, better.lower]

    mdp = replace(corridor(3), reward_variances=0)
    dense = answers(mdp)
    with stored(how):
        for ours, theirs in zip(answers(in_storage(mdp, how)), dense, strict=True):
            assert_allclose(ours, theirs, atol=1e-7)


def test_a_fit_prints_and_draws_and_says_what_it_leaves_out():
    fit = qo.infer(sample(trial()), 1)
    for text in repr(fit), fit._repr_html_():
        assert "no verdicts" in text and "ettled" not in text and "too thin" not in text
    assert set(fit.decisions().verdict) == {"not tested"}
    assert fit.unsettled == ["new", "failed A", "failed B"]
    assert "too thin" in repr(qo.infer(sample(trial(), 40), 1))
    assert "too thin" in repr(qo.infer(log_of((0, 0, 0, 2, 99), (0, 1, 0, 2, 99)), 1))  # No prize.
    for draw in plots.gaps, plots.decisions:
        assert (
            "no verdict" in draw(fit).figure.findobj(lambda x: "no verdict" in str(x))[0].get_text()
        )
    assert plots.policy(fit) is not None


def test_a_fit_by_unit_says_so_too():
    data = read(walks(shop(discount=1, ending=0.15), np.random.default_rng(0), 40))
    fit = qo.infer(data, 1, cluster=True)
    assert "no verdicts" in repr(fit) and "only that the 40 units" in repr(fit)
    assert qo.diagnose(fit).to_frame().shape[0] == 3


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        *[
            (lambda m, d, x=x: qo.infer(d, 1, method=x), 'method="normal"')
            for x in ("likelihood", "bootstrap", "tie_safe")
        ],
        (lambda m, d: qo.infer(d, 1, reward_range=(-9, 9)), "no verdicts"),
        (lambda m, d: qo.infer(d, 1, support=np.ones((6, 3, 6), bool)), "no verdicts"),
        (lambda m, d: qo.infer(d, 1, approximation=qo.Interpolation([0, 4])), "leave it out"),
        (lambda m, d: qo.solve(m, approximation=qo.Interpolation([0, 4])), "leave it out"),
        (lambda m, d: qo.allocate(m, approximation=qo.Interpolation([0, 4])), "leave it out"),
        (lambda m, d: qo.explore(m, qo.QOCBA(approximation=qo.Interpolation([0, 4])), 99), "out"),
        (lambda m, d: qo.coverage(m, even_policy(m), 99, method="likelihood", n_jobs=1), "normal"),
        (lambda m, d: qo.identify(m, max_steps=99), "QOCBA"),
        (lambda m, d: qo.tie_limit(m, d.visits / d.n, draws=9), "replicate"),
        (lambda m, d: qo.solve_constrained(replace(m, costs=np.ones((6, 3))), 9), "price"),
    ],
)
def test_what_was_not_measured_is_refused_with_a_cure(call, cure):
    with pytest.raises(ValueError, match=f"needs a discount below 1.*{cure}"):
        call(mdp := corridor(3), sample(mdp))


def test_data_that_show_a_paying_loop_are_refused_and_count_as_undefined():
    with pytest.raises(ValueError, match=r"state 0 has no finite value.*collect more"):
        qo.infer(log_of((0, 0, 1, 0, 3), (0, 1, 1, 2, 3)), 1)
    wait = qo.MDP([[[0.9, 0.1]], [[0, 1]]], [1, 0], 1, terminal=[False, True])
    table = qo.coverage(wait, [1.0], 5, replications=300, seed=0, n_jobs=1)
    assert table.undefined[0] == pytest.approx(0.9**5, abs=4 * 0.5 / np.sqrt(300))


def test_a_policy_that_was_only_seen_to_stay_put_is_not_sure_of_that():
    data = log_of((0, 0, 0, 0, 5), (0, 1, 1, 2, 50))
    stay = qo.infer(data, 1, policy=[1.0, 0.0])
    assert (stay.chi.value, stay.chi.se) == (0, np.inf) and "worth 0" in repr(stay)
    assert qo.infer(data, 1).actions[0] == 1


def test_improve_finds_the_better_plan_and_its_floor_holds():
    mdp = trial()
    old = qo.evaluate(mdp, [0.5, 0.5]).chi

    def once(rng):
        found = qo.improve(sample(mdp, 3_000, rng), 1, seed=rng)
        return found.lower <= qo.evaluate(mdp, found.candidate).chi - old, found.certified

    holds, certified = np.mean(qo.replicate(once, 200, seed=0, n_jobs=1), axis=0)
    assert holds > 0.95 - 4 * np.sqrt(0.05 * 0.95 / 200) and certified > 0.8


@pytest.mark.parametrize(
    "mdp", [gambler(6, 1.0), gambler(6, 0.4), corridor(3), corridor(5), lake()]
)
@pytest.mark.parametrize("n", [30, 100, 2_000])
def test_improve_never_certifies_a_policy_that_does_not_arrive(mdp, n):
    for seed in range(8):
        data = sample(mdp, n, seed)
        found = qo.improve(data, 1, baseline=even_policy(mdp), seed=seed)
        assert not mdp.criterion.resting(found.policy)[~mdp.terminal].any()
        assert "policy" in repr(found) or "baseline" in repr(found)


def test_improve_keeps_the_baseline_if_a_half_shows_no_end_and_refuses_if_the_log_shows_none():
    rare = log_of((0, 0, -1, 0, 200), (0, 0, -1, 2, 1), (0, 1, -2, 0, 200))
    found = qo.improve(rare, 1, seed=0)
    assert not found.certified and "never end" in repr(found)
    with pytest.raises(ValueError, match="no finite value"):
        qo.improve(sample(qo.river_swim()), 1, seed=0)


def test_the_allocation_is_the_limit_of_the_discounted_one():
    mdp = corridor(3)
    ours, near = qo.allocate(mdp), qo.allocate(replace(mdp, discount=1 - 1e-7))
    assert ours.objective == pytest.approx(near.objective, rel=1e-4)
    assert qo.admissibility(mdp, ours.weights)
    assert np.isfinite(qo.allocate(gambler(6, 0.6)).objective)


EXPLORERS = [qo.QOCBA(), qo.ChiOCBA(), qo.RobustQOCBA(), qo.EpsilonGreedy(), qo.PSRL(), qo.UCRL2()]


@pytest.mark.parametrize("explorer", EXPLORERS, ids=lambda x: type(x).__name__)
@pytest.mark.filterwarnings("ignore:The data show a loop")
def test_every_explorer_spends_its_budget_though_early_data_show_endless_loops(explorer):
    for mdp in shop(discount=1, ending=0.02), gambler(6), corridor(5):
        assert qo.explore(mdp, explorer, 60, seed=0).data.n == 60


def test_a_run_whose_data_show_no_end_says_how_it_chose():
    wait = qo.MDP([[[1 - 1e-9, 1e-9]], [[0, 1]]], [1, 0], 1, terminal=[False, True])
    with pytest.warns(UserWarning, match="chosen with discount 0.9"):
        qo.explore(wait, qo.QOCBA(), 50, seed=0)
    with pytest.raises(ValueError, match="no finite value"):
        qo.explore(qo.river_swim(), qo.QOCBA(), 50, discount=1)


def test_qocba_learns_a_trial():
    table = qo.compare(trial(), {"ours": qo.QOCBA()}, 3_000, replications=20, seed=0, n_jobs=1)
    assert table.pcs[0] >= 0.85


def test_a_race_does_not_count_staying_put_as_correct():
    assert scorer(stay_or_go(0, 1))(np.array([0, 0])) == (False, 1)
    assert scorer(stay_or_go(-1, 1))(np.array([0, 0])) == (False, np.inf)
    assert scorer(stay_or_go(0, 1))(np.array([1, 1])) == (True, 0)


def test_a_free_loop_draws_no_visits():
    """Staying put ties with the best action, and that gap has no noise. Rounding must add none."""
    for seed in range(5):
        model = infer_quietly(sample(gambler(8, 0.6), 3_000, seed), 1).model
        assert np.isfinite(comparisons(model, model.playable).costs()).all()


def test_rounding_does_not_lead_a_policy_into_states_that_it_cannot_reach():
    """Nobody acts from a hole, so those pairs are untried. They must not make χ unknown."""
    mdp = lake()
    for seed in range(30):
        assert np.isfinite(qo.infer(sample(mdp, 20_000, seed), 1).chi.se)
