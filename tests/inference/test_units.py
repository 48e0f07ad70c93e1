"""Errors by unit: against cases solved by hand, the jackknife and Monte Carlo."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qocba_lib as qo
from qocba_lib.numerics import cells
from tests.customers import read, shop, walks
from tests.problems import assert_share

SHOP = shop()
FIRST, SECOND = [1.0, 0.0], [0.0, 1.0]


def log_of(seed=0, units=40, steps=20, mdp=SHOP, **faults):
    return walks(mdp, np.random.default_rng(seed), units, steps, **faults)


def test_with_one_pair_it_is_students_interval_for_the_units_means():
    log = log_of(mdp=shop(states=1, actions=1), units=16, unlike=2)
    means = log.groupby("customer").reward.mean()
    chi = qo.infer(read(log), 0, cluster=True).chi
    assert chi.se == pytest.approx(means.sem())
    assert chi.interval(0.9) == pytest.approx(stats.t.interval(0.9, 15, means.mean(), means.sem()))


def test_when_each_unit_tries_both_actions_a_gap_has_the_paired_t_interval():
    log = log_of(mdp=shop(states=1), units=20, unlike=3)
    log["action"] = log.week % 2
    means = log.groupby(["action", "customer"]).reward.mean()
    paired = stats.ttest_rel(means[1], means[0]).confidence_interval()
    assert qo.infer(read(log), 0, cluster=True).gap(0, 1, 0).interval() == pytest.approx(paired)


def test_it_agrees_with_leaving_out_each_unit_in_turn():
    log = log_of(mdp=shop(ending=0.1), units=150, unlike=2, tastes=1)

    def estimates(log, **options):
        old, new = (qo.infer(read(log), 0.8, policy=x, **options) for x in (FIRST, SECOND))
        return [old.chi, old.v[2], old.gap(1, 0, 1), new.chi - old.chi]

    others = [[x.value for x in estimates(log[log.customer != i])] for i in range(150)]
    by_unit = [x.se for x in estimates(log, cluster=True)]
    np.testing.assert_allclose(by_unit, np.sqrt(149 * np.var(others, axis=0)), rtol=0.05)
    assert by_unit[0] > 2 * estimates(log)[0].se


def test_copies_of_each_step_add_no_information():
    log = log_of(unlike=1).drop(columns="week")
    options = {"start": SHOP.start, "cluster": True}
    once = qo.infer(qo.read_log(log, columns={"unit": "customer"}), 0.8, **options).q
    tallies = qo.read_log(log.assign(n=7), columns={"unit": "customer", "count": "n"})
    assert tallies.n == 7 * len(log)
    np.testing.assert_allclose(qo.infer(tallies, 0.8, **options).q.interval(), once.interval())


def test_episodes_are_the_units_unless_units_are_named():
    log = log_of(unlike=1).assign(episode=lambda x: x.customer, shop=lambda x: x.customer // 2)
    by_customer = qo.infer(read(log), 0.8, cluster=True).chi.se
    episodes = qo.read_log(log, columns={"episode": "episode"})
    assert qo.infer(episodes, 0.8, cluster=True).chi.se == pytest.approx(by_customer)
    by_shop = qo.infer(qo.read_log(log, columns={"unit": "shop"}), 0.8, cluster=True)
    assert by_shop.chi.se != pytest.approx(by_customer) and "20 units" in str(by_shop)


def test_a_column_episode_beside_next_state_groups_the_steps_and_changes_nothing_else(tmp_path):
    log = log_of(unlike=1).rename(columns={"customer": "episode"})
    named = qo.read_log(log, columns={"episode": "episode"})
    log.sort_values("week", kind="stable").to_csv(tmp_path / "log.csv")
    qo.save_data(qo.read_log(tmp_path / "log.csv"), tmp_path / "log.npz")
    for data in qo.read_log(log), qo.load_data(tmp_path / "log.npz"):
        assert data.episodes == 0 and data.start.tolist() == [0.25] * 4
        pd.testing.assert_frame_equal(data.steps, named.steps)
        np.testing.assert_array_equal(data.history.follows, named.history.follows)
        np.testing.assert_allclose(*(qo.infer(x, 0.8, cluster=True).q.se for x in (data, named)))
    blanks = log.assign(episode=log.episode.where(log.week > 0))
    for data in qo.read_log(blanks), qo.read_log(log, columns={"episode": None}):
        assert data.n == len(log) and "episode" not in data.steps


def test_pooled_saved_pickled_and_sparse_data_give_the_same_errors(tmp_path, monkeypatch):
    log = log_of(unlike=1)
    expected = qo.infer(read(log), 0.8, cluster=True)
    qo.save_data(read(log), tmp_path / "log.npz")
    pooled = read(log[log.customer < 9]) + read(log[log.customer >= 9])
    fits = [qo.infer(x, 0.8, cluster=True) for x in (pooled, qo.load_data(tmp_path / "log.npz"))]
    fits.append(pickle.loads(pickle.dumps(expected)))
    monkeypatch.setattr(cells, "CUBE_ENTRIES", 0)
    fits.append(qo.infer(read(log), 0.8, cluster=True))
    assert isinstance(fits[-1].model.cells, cells.Listing)
    for fit in fits:
        np.testing.assert_allclose(fit.q.interval(), expected.q.interval())
        np.testing.assert_allclose(fit.chi.interval(), expected.chi.interval())


def test_a_lead_that_is_due_to_a_few_customers_is_not_settled():
    """Each customer keeps to one action, and the actions are equally good."""
    rng, settled = np.random.default_rng(0), []
    for _ in range(40):
        log = walks(shop(states=1, rates=(0, 0)), rng, 20, 100, unlike=2)
        data = read(log.assign(action=log.customer % 2))
        settled.append([not qo.infer(data, 0, cluster=x).unsettled for x in (False, True)])
    by_step, by_unit = np.sum(settled, axis=0)
    assert by_step >= 20 and by_unit <= stats.binom.ppf(0.999, 40, 0.05)


def test_a_clear_lead_is_settled_and_its_bound_is_the_lower_of_the_two():
    data = read(log_of(mdp=qo.MDP([[[1], [1]]], [[0, 3]], 0), tastes=2))
    by_step, by_unit = (qo.infer(data, 0, cluster=x) for x in (False, True))
    assert by_unit.decisions().verdict.tolist() == ["settled"]
    bound = by_unit.gap_bounds(np.array([[0, 0]])).item()
    assert bound == pytest.approx(by_unit.gap(0, 1, 0).interval()[0])
    assert 0 < bound < by_step.gap_bounds(np.array([[0, 0]])).item()


def test_an_action_that_one_unit_alone_has_tried_counts_as_one_step():
    log = log_of(mdp=shop(states=1), steps=200)
    log = log.assign(action=log.customer == 0, reward=log.reward + (log.customer == 0))
    fit = qo.infer(read(log.astype({"action": int})), 0, cluster=True)
    assert fit.q.se[0, 1] == pytest.approx(1, rel=0.15)
    assert fit.unsettled == [0] and "one unit only" in str(fit)


def test_a_printed_fit_says_what_it_assumes():
    data = read(log_of())
    for text in str(fit := qo.infer(data, 0.8)), fit._repr_html_():
        assert "40 units to be alike" in text and "cluster=True" in text and "diagnose" in text
    for text in str(fit := qo.infer(data, 0.8, cluster=True)), fit._repr_html_():
        assert "only that the 40 units" in text and "diagnose" in text and "likelihood" not in text
    assert "cluster" not in str(qo.infer(qo.simulate(SHOP, [0.5, 0.5], 1_000, seed=0), 0.8))


def test_too_few_units_are_said_to_be_so():
    with pytest.warns(UserWarning, match="14 units are too few"):
        assert "too few" in str(qo.infer(read(log_of(units=14)), 0.8, cluster=True))
    assert "too few" not in str(qo.infer(read(log_of(units=15)), 0.8, cluster=True))
    with pytest.raises(ValueError, match="has only one"):
        qo.infer(read(log_of(units=1, steps=200)), 0.8, cluster=True)


def test_what_is_refused_names_the_cure():
    log = log_of()
    data, fit = read(log), qo.infer(read(log), 0.8, cluster=True)
    for bare in qo.read_log(log), qo.simulate(SHOP, [0.5, 0.5], 500, seed=0):
        with pytest.raises(ValueError, match=r"columns=\{'unit'"):
            qo.infer(bare, 0.8, cluster=True)
    with pytest.raises(TypeError, match=r"True or False.*columns=\{'unit'"):
        qo.infer(data, 0.8, cluster="customer")
    for options in {"method": "bootstrap"}, {"approximation": qo.Interpolation([0, 3])}:
        with pytest.raises(ValueError, match='works with method="normal"'):
            qo.infer(data, 0.8, cluster=True, **options)
    pairs = read(log.assign(week=log.week + 20 * (log.customer % 2), customer=log.customer // 2))
    others = qo.infer(data, 0.8), qo.infer(replace(pairs, start=data.start), 0.8, cluster=True)
    for other in others:
        for a, b in (fit, other), (other, fit):
            with pytest.raises(ValueError, match="same cluster="):
                a.v - b.v
    with pytest.raises(ValueError, match="simultaneous_intervals"):
        qo.joint_region(fit.v)
    with pytest.raises(ValueError, match="Leave out policy"):
        qo.more_steps(fit.chi, 0.01, policy=[0.5, 0.5])


def test_covariances_joint_intervals_and_forecasts_are_by_unit():
    fit = qo.infer(read(log_of(unlike=1)), 0.8, cluster=True)
    covariance = fit.v[:2].covariance()
    assert fit.v[:0].covariance().shape == (0, 0)
    assert covariance.sum() == pytest.approx((fit.v[0] + fit.v[1]).se ** 2)
    np.testing.assert_allclose(qo.simultaneous_intervals(fit.v), fit.v.interval(1 - 0.05 / 4))
    assert qo.more_steps(fit.chi, 1.959964 * fit.chi.se / 2) == pytest.approx(3 * 800, abs=1)


def test_a_log_without_noise_has_no_error():
    log = pd.DataFrame({"episode": range(20), "state": 0, "action": 0, "reward": 0.1})
    fit = qo.infer(qo.read_log(log.assign(terminated=True)), 0.9, cluster=True)
    assert fit.chi.interval() == pytest.approx((0.1, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize("faults", [{}, {"unlike": 2, "tastes": 1, "uneven": True}], ids=str)
def test_coverage_with_15_units(faults):
    mdp, runs, hits = shop(states=2), 400, []
    old, new = qo.evaluate(mdp, FIRST), qo.evaluate(mdp, SECOND)
    truths = old.chi, old.q[0, 0] - old.q[0, 1], new.chi - old.chi
    logs = log_of(mdp=mdp, units=15 * runs, **faults)
    for _, log in logs.groupby(logs.customer // 15):
        old, new = (qo.infer(read(log), 0.8, policy=x, cluster=True) for x in (FIRST, SECOND))
        ends = [x.interval() for x in (old.chi, old.gap(0, 0, 1), new.chi - old.chi)]
        hits.append([low <= x <= high for x, (low, high) in zip(truths, ends, strict=True)])
    assert_share(hits, 0.95)
