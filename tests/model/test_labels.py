"""Names pass from end to end, and whatever has an index is matched by them."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qocba_lib as qo
from qocba_lib.model.inputs.labels import found
from qocba_lib.teaching import plots

STATES, ACTIONS = ("low", "mid", "high"), ("wait", "act")
PLAIN = qo.river_swim(3)
NAMED = replace(PLAIN, state_labels=STATES, action_labels=ACTIONS)
POLICY = np.array([[0.1, 0.9], [0.3, 0.7], [1.0, 0.0]])


def forms(table, states=STATES):
    """One (S, A) table in each way that it may be written, in another order than the model's."""
    frame = pd.DataFrame(table, pd.Index(states, tupleize_cols=False), ACTIONS).iloc[::-1, ::-1]
    pairs = {(s, a): x for s, row in frame.iterrows() for a, x in row.items()}
    rows = {s: list(row) for s, row in list(zip(states, table, strict=True))[::-1]}
    return [frame, frame.to_dict("index"), pairs, pd.Series(pairs), rows]


@pytest.mark.parametrize("states", [STATES, (2, 0, 1), (5, 6, 7), ((0, 1), (0, 0), (1, 0))])
@pytest.mark.parametrize("form", range(5))
def test_tables_are_matched_by_label(states, form):
    mdp = replace(NAMED, state_labels=states)
    rewards, mask = np.arange(6.0).reshape(3, 2), POLICY > 0
    for name in "rewards", "reward_variances", "costs":
        assert_array_equal(
            getattr(replace(mdp, **{name: forms(rewards, states)[form]}), name), rewards
        )
    assert_array_equal(replace(mdp, allowed=forms(mask, states)[form]).allowed, mask)
    assert_array_equal(qo.evaluate(mdp, forms(POLICY, states)[form]).policy, POLICY)
    w = qo.stationary(PLAIN, [0.2, 0.8])
    assert_array_equal(qo.q_covariance(mdp, forms(w, states)[form]), qo.q_covariance(PLAIN, w))


def test_a_start_from_value_counts_may_leave_states_out():
    column = pd.Series(["high", "high", "high", "low"])
    unseen = pd.CategoricalDtype(["low", "mid", "high", "never"])
    for start in column, column.astype(unseen):
        assert replace(NAMED, start=start.value_counts(normalize=True)).start.tolist() == [
            0.25,
            0,
            0.75,
        ]
    numbered = pd.Series([2, 2, 2, 0]).value_counts(normalize=True)
    assert replace(PLAIN, start=numbered).start.tolist() == [0.25, 0, 0.75]
    fit = qo.infer(qo.simulate(NAMED, [0.2, 0.8], 2_000, seed=0), 0.9, start={"high": 1})
    assert fit.chi.value == fit.v.value[2] == fit.combination(v={"high": 1}).value


def test_an_index_that_cannot_be_labels_goes_by_position():
    start = [0.2, 0.3, 0.5]
    for mdp, index in (
        (NAMED, None),
        (PLAIN, ["z", "y", "x"]),
        (replace(PLAIN, state_labels=[2, 1, 0]), None),
    ):
        assert replace(mdp, start=pd.Series(start, index)).start.tolist() == start
    assert_array_equal(qo.evaluate(NAMED, pd.DataFrame(POLICY)).policy, POLICY)
    half_named = pd.DataFrame(POLICY[:, ::-1], columns=ACTIONS[::-1])
    assert_array_equal(qo.evaluate(NAMED, half_named).policy, POLICY)


def test_a_policy_may_name_actions_or_give_them_chances():
    chosen = {"high": "wait", "low": "act", "mid": "act"}
    for policy in chosen, pd.Series(chosen), pd.Series(["act", "act", "wait"]):
        assert qo.evaluate(NAMED, policy).policy[:, 1].tolist() == [1, 1, 0]
    assert qo.evaluate(PLAIN, {2: 0, 0: 1, 1: 1}).policy[:, 1].tolist() == [1, 1, 0]
    for policy in (
        {"act": 0.8, "wait": 0.2},
        pd.Series({"act": 0.8, "wait": 0.2}),
        pd.Series([0.2, 0.8]),
    ):
        assert qo.evaluate(NAMED, policy).policy[0].tolist() == [0.2, 0.8]
    assert qo.evaluate(NAMED, {"act": 1}).policy[0].tolist() == [0, 1]


def test_only_what_is_never_used_may_be_left_out():
    rewards = {"low": {"wait": 1}, "mid": {"wait": 2, "act": 3}}
    allowed = {"low": [True, False], "mid": [True, True]}
    mdp = replace(NAMED, start=None, terminal={"high": True}, allowed=allowed, rewards=rewards)
    assert mdp.rewards.tolist() == [[1, 0], [2, 3], [0, 0]]
    with pytest.raises(
        ValueError, match="rewards has no entry, or NaN, at state 'low', action 'act'"
    ):
        replace(NAMED, rewards=rewards)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: replace(NAMED, start={"low": 0.5, "hihg": 0.5}), "no state 'hihg'"),
        (lambda: replace(NAMED, start=pd.Series([0.2, 0.3, 0.5], list("xyz"))), "no state 'x'"),
        (lambda: replace(PLAIN, start=pd.Series([0.2, 0.3, 0.5], [1, 2, 3])), "no state 3"),
        (lambda: replace(NAMED, start=pd.Series([0.5, 0.5], ["low", "low"])), "'low' twice"),
        (lambda: replace(NAMED, allowed={("low", "act"): False}), "allowed has no entry"),
        (lambda: replace(NAMED, state_labels=["a", "b"]), "3 different names"),
        (lambda: replace(NAMED, transitions=NAMED.transitions / 2), "state 'low', action 'wait'"),
        (lambda: qo.evaluate(NAMED, {"low": "act", "mid": "act"}), "sums to 0 at state 'high'"),
        (lambda: qo.evaluate(NAMED, dict.fromkeys(STATES, "go")), "no action 'go'"),
        (lambda: qo.evaluate(NAMED, pd.Series([0, 1])), "flat array of ints"),
        (lambda: qo.q_covariance(NAMED, {("low", "wait"): 1}), "0 at state 'low', action 'act'"),
        (lambda: qo.simulate(NAMED, 0.5, 9, first_state="top"), "no state 'top'"),
    ],
)
def test_errors_name_the_label(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_names_pass_through_everything_and_change_no_number(tmp_path):
    data = qo.simulate(NAMED, [0.2, 0.8], 3_000, seed=0, first_state="mid")
    assert_array_equal(
        data.counts, qo.simulate(PLAIN, [0.2, 0.8], 3_000, seed=0, first_state=1).counts
    )
    qo.save_data(data, tmp_path / "a.npz")
    fit, run = qo.infer(data, 0.95), qo.explore(NAMED, qo.QOCBA(2), 200, seed=0, data=data)
    short = qo.identify(NAMED, max_steps=5, seed=0)
    for x in data, qo.load_data(tmp_path / "a.npz"), fit.model, run.data, short.data:
        assert (x.state_labels, x.action_labels) == (STATES, ACTIONS)
    assert short.unsettled == list(STATES)
    best, plan = qo.solve(NAMED), qo.allocate(NAMED)
    for table, column, values in (
        (best, "q", best.q),
        (plan, "weight", plan.weights),
        (fit, "se", fit.q.se),
    ):
        assert table.to_frame().set_index(["state", "action"])[column]["mid", "act"] == values[1, 1]
    study = qo.coverage(NAMED, 0.5, 2_000, replications=2, seed=0, n_jobs=1).set_index("quantity")
    assert study.loc["Q(1, 0)", ["state", "action"]].tolist() == ["mid", "wait"]
    assert "mid" in repr(qo.admissibility(NAMED, np.full((3, 2), 1 / 6)))
    assert [x.get_text() for x in plots.gaps(fit, best.q).get_xticklabels()] == list(STATES)
    assert [x.get_text() for x in plots.stages(run).get_yticklabels()] == list(STATES)


def test_a_program_that_numbers_a_fitted_models_states_still_works():
    model = qo.infer(qo.simulate(NAMED, 0.5, 3_000, seed=0), 0.95).model
    again = qo.infer(qo.simulate(model, 0.5, 3_000, seed=1), 0.95)
    assert again.gap(1, 1, 0).value == again.gap("mid", "act", "wait").value
    numbered = qo.simulate(PLAIN, 0.5, 100, seed=0)
    assert qo.explore(model, qo.RandomExploration(), 1, seed=0, data=numbered).data.n == 101


def test_a_warm_start_from_a_log_is_placed_by_name():
    log = pd.DataFrame({"state": ["mid"], "action": "act", "reward": 7, "next_state": "high"})
    run = qo.explore(NAMED, qo.RandomExploration([1.0, 0]), 1, data=qo.read_log(log), seed=0)
    assert run.data.reward_means[1, 1, 2] == 7


def test_loc():
    fit = qo.infer(qo.simulate(NAMED, [0.2, 0.8], 3_000, seed=0), 0.95)
    for by_label, by_position in [
        (fit.q.loc["mid", "act"], fit.q[1, 1]),
        (fit.q.loc["high"], fit.q[2]),
        (fit.q.loc[:, "wait"], fit.q[:, 0]),
        (fit.q.loc[["high", "low"], ["act", "wait"]], fit.q[np.ix_([2, 0], [1, 0])]),
        (fit.v.loc[["high", "low"]], fit.v[[2, 0]]),
    ]:
        assert_array_equal(by_label.interval(), by_position.interval())
        assert_array_equal(by_label.covariance(), by_position.covariance())
    with pytest.raises(ValueError, match="no state 0"):
        fit.v.loc[0]
    with pytest.raises(TypeError, match="have labels"):
        _ = fit.chi.loc


def test_a_tuple_is_found_by_its_text_and_is_not_taken_for_a_pair():
    grid = replace(PLAIN, state_labels=[(np.int8(0), np.int64(k)) for k in range(3)])
    fit = qo.infer(qo.simulate(grid, 0.5, 3_000, seed=0), 0.95)
    for key in (0, 1), "(0, 1)", "(np.int64(0), np.int64(1))":
        assert fit.q.loc[key, 1].value == fit.q.loc[key].value[1] == fit.q.value[1, 1]
        assert fit.gap(key, 1, 0).value == fit.q.value[1, 1] - fit.q.value[1, 0]
    as_text = replace(fit.data, state_labels=map(str, grid.state_labels))
    assert_array_equal((fit.data + as_text).counts, 2 * fit.data.counts)


@pytest.mark.parametrize("make", [qo.stock_control, qo.machine_replacement, qo.dose_finding])
def test_the_examples_have_names_on_request(make):
    assert make().state_labels[1] == 1
    assert all(
        isinstance(x, str) for x in make(named=True).state_labels + make(named=True).action_labels
    )
    assert qo.solve(make(named=True)).chi == qo.solve(make()).chi


def test_positions_are_trusted_only_in_an_order_that_was_given(tmp_path):
    data, line = qo.simulate(NAMED, 0.5, 3_000, seed=0), qo.Interpolation([0, 2])
    for k, (labels, warns) in enumerate(
        [
            (STATES, False),
            (sorted(STATES), False),
            (found(STATES, STATES), False),
            (found(STATES), True),
        ]
    ):
        qo.save_data(given := replace(data, state_labels=labels), tmp_path / f"{k}.npz")
        for each in given, given + given, qo.load_data(tmp_path / f"{k}.npz"):
            with warnings.catch_warnings(record=True, action="always") as caught:
                qo.infer(
                    each, 0.9, approximation=qo.NearestNeighbors([0, 2], 1, coordinates=[0, 1, 2])
                )
                assert not caught
                qo.infer(each, 0.9, approximation=line)
            assert ["alphabetical" in str(w.message) for w in caught] == [True] * warns


def test_pooling_keeps_a_scale_and_counts_the_starts():
    def part(labels, start, episodes):
        options = {"state_labels": found(labels, STATES), "start": start, "episodes": episodes}
        return qo.Data(np.ones((2, 1, 2)), 0, **options)

    both = part(["high", "low"], {"low": 1}, 30) + part(["mid", "high"], {"mid": 1}, 10)
    assert (both.state_labels, both.episodes) == (STATES, 40)
    assert_allclose(both.start, [0.75, 0.25, 0])


@pytest.mark.parametrize("thing", [PLAIN, qo.Data(np.zeros((3, 2, 3)), 0)], ids=["model", "data"])
def test_a_start_left_on_a_new_terminal_state_is_noticed(thing):
    for each in thing, pickle.loads(pickle.dumps(thing)):
        with pytest.warns(UserWarning, match="start still puts 0.333 on terminal states"):
            replace(each, terminal=[0, 0, 1])
    with warnings.catch_warnings(action="error"):
        assert replace(thing, terminal=[0, 0, 1], start=None).start.tolist() == [0.5, 0.5, 0]
        replace(thing, terminal=[0, 0, 1], start=[0.5, 0, 0.5])  # Meant, since it was written.
