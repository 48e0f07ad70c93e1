"""The bootstrap and the tie-safe intervals."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qocba_lib as qo
from qocba_lib.inference.methods import tie_safe
from tests.problems import TIE, all_tied, awkward_mdp, bandit, even_policy

MDP = awkward_mdp(0)
DATA = qo.simulate(MDP, even_policy(MDP), 10**6, seed=0)


def all_ends(fit, level=0.95):
    """(2, k): the ends of every kind of interval."""
    s = fit.policy.shape[0] - 1
    parts = fit.q, fit.v, fit.chi, fit.gap(s, 0, 1), fit.combination(v=np.eye(s + 1)[0] - 0.5)
    return np.hstack([np.reshape(part.interval(level), (2, -1)) for part in parts])


@pytest.mark.parametrize("policy", [None, even_policy(MDP)], ids=["optimal", "fixed"])
def test_far_from_a_tie_all_methods_agree(policy):
    normal = qo.infer(DATA, 0.9, policy=policy)
    assert (
        all_ends(qo.infer(DATA, 0.9, policy=policy, method="tie_safe")) == all_ends(normal)
    ).all()

    resampled = qo.infer(DATA, 0.9, policy=policy, method="bootstrap", resamples=20_000, seed=0)
    assert_allclose(resampled.q.se, normal.q.se, rtol=4 / np.sqrt(40_000), atol=1e-12)
    ends, expected = all_ends(resampled), all_ends(normal)
    finite = np.isfinite(expected[0])
    assert (ends[:, ~finite] == -np.inf).all()
    width = np.diff(expected[:, finite], axis=0)  # A quantile's error is 0.5% of it.
    assert (np.abs(ends[:, finite] - expected[:, finite]) <= 0.02 * width + 1e-12).all()


def test_the_bootstrap_depends_on_its_seed_alone():
    a, b, c = (all_ends(qo.infer(DATA, 0.9, method="bootstrap", seed=s)) for s in (1, 1, 2))
    assert (a == b).all()
    assert (a != c).any()


def lowest(mdp, policy, method, runs, n=10_000):
    return qo.coverage(mdp, policy, n, method=method, replications=runs, seed=0).covered.min()


def margin(share, runs):
    return 3 * np.sqrt(share * (1 - share) / runs)


@pytest.mark.slow
@pytest.mark.thorough
def test_the_bootstrap_helps_near_a_tie_and_fails_at_one():
    calm = qo.river_swim(6, 1, 0)
    assert lowest(calm, [0.2, 0.8], "normal", 300) < 0.75
    assert lowest(calm, [0.2, 0.8], "bootstrap", 300) > 0.95 - margin(0.95, 300)
    table = qo.coverage(
        bandit([0.0, 0.0]), 0.5, 10**4, method="bootstrap", replications=1_500, seed=0
    )
    assert table.covered.iloc[-1] == pytest.approx(0.882, abs=margin(0.882, 1_500))


@pytest.mark.parametrize(("left_reward", "sd"), [(1, 0), (TIE, 0), (1.3, 0), (TIE, 1), (1.2, 1)])
@pytest.mark.slow
@pytest.mark.thorough
def test_tie_safe_intervals_cover_on_the_river(left_reward, sd):
    river = qo.river_swim(6, left_reward, sd)
    assert lowest(river, [0.2, 0.8], "tie_safe", 500) > 0.95 - margin(0.95, 500)


@pytest.mark.parametrize(("states", "actions"), [(2, 3), (30, 2)], ids=["listed", "enclosed"])
@pytest.mark.slow
def test_tie_safe_intervals_cover_when_everything_ties(states, actions):
    mdp = all_tied(0, states, actions)
    assert lowest(mdp, 1 / actions, "normal", 200) < 0.95 - margin(0.95, 200)
    assert lowest(mdp, 1 / actions, "tie_safe", 200) > 0.95 - margin(0.95, 200)


@pytest.mark.parametrize("sd", [0, 1])
@pytest.mark.slow
def test_the_price_of_safety_at_the_tie(sd):
    def ratio(rng):
        data = qo.simulate(qo.river_swim(6, TIE, sd), [0.2, 0.8], 10_000, seed=rng)
        safe, normal = (qo.infer(data, 0.95, method=m).q.interval() for m in ("tie_safe", "normal"))
        assert (safe[0] <= normal[0]).all()
        assert (safe[1] >= normal[1]).all()
        return np.diff(safe, axis=0).mean() / np.diff(normal, axis=0).mean()

    assert 1 < np.median(qo.replicate(ratio, 300, seed=0)) <= 1.3


def test_two_tied_actions_by_hand():
    data = qo.Data([[[100], [100]]], [[[1.0], [0.9]]], [[[1.0], [4.0]]])
    chi = qo.infer(data, 0, method="tie_safe").chi
    assert (chi.value, chi.se) == (1, pytest.approx(0.2))
    assert_allclose(chi.interval(0.95), [0.9 - 0.391993, 0.9 + 0.391993], rtol=1e-6)
    assert_allclose(chi.interval(0.1), [0.9 - 0.025132, 1 + 0.012566], rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_enclosing_interval_holds_the_listed_ones(monkeypatch, seed):
    mdp = all_tied(seed, 4, 3, like=awkward_mdp(seed) if seed % 2 else None)
    data = qo.simulate(mdp, even_policy(mdp), 10**7, seed=seed)
    listed = all_ends(qo.infer(data, mdp.discount, method="tie_safe"))
    monkeypatch.setattr(tie_safe, "MOST_POLICIES", 0)
    enclosing = all_ends(qo.infer(data, mdp.discount, method="tie_safe"))
    finite = np.isfinite(listed[0])
    listed, enclosing = listed[:, finite], enclosing[:, finite]
    slack = 0.005 * (listed[1] - listed[0]) + 1e-12  # The noise is taken at V̂*, and not at each V̂.
    assert (enclosing[0] <= listed[0] + slack).all()
    assert (enclosing[1] >= listed[1] - slack).all()
    assert np.isfinite(enclosing).all()


def test_with_one_policy_the_enclosing_interval_is_the_normal_one(monkeypatch):
    monkeypatch.setattr(tie_safe, "MOST_POLICIES", 0)
    assert_allclose(
        all_ends(qo.infer(DATA, 0.9, method="tie_safe")), all_ends(qo.infer(DATA, 0.9)), atol=1e-9
    )


@pytest.mark.parametrize("unvisited", ["flag", "exclude"])
@pytest.mark.parametrize(
    ("method", "most"), [("bootstrap", 256), ("tie_safe", 256), ("tie_safe", 0)]
)
def test_untried_pairs_are_infinite_by_every_method(monkeypatch, method, most, unvisited):
    monkeypatch.setattr(tie_safe, "MOST_POLICIES", most)
    counts = np.zeros((3, 2, 3))
    counts[0, 0, 0] = counts[1, 0, 2] = 50  # State 2 was entered, and never left.
    with pytest.warns(qo.UnvisitedWarning):
        fit = qo.infer(qo.Data(counts, 9.0, 1.0), 0.5, method=method, unvisited=unvisited, seed=0)
    low, high = fit.q.interval()
    assert np.isfinite(high - low).tolist() == [[True, False], [False, False], [False, False]]
    assert (low[1:] == -np.inf).all()
    assert (high[1:] == np.inf).all()
    assert np.isinf(fit.v.se).tolist() == [False, True, True]


@pytest.mark.parametrize("method", ["bootstrap", "tie_safe"])
def test_other_methods_index_and_pickle_but_claim_no_normal_law(method):
    fit = pickle.loads(pickle.dumps(qo.infer(DATA, 0.9, method=method, seed=0)))
    assert fit.q[1, 2].interval(0.9) == tuple(end[1, 2] for end in fit.q.interval(0.9))
    for use in qo.joint_region, qo.simultaneous_intervals, lambda e: qo.more_steps(e, 1):
        with pytest.raises(ValueError, match=f"needs normal errors.*{method}"):
            use(fit.v)


@pytest.mark.parametrize("changes", [{"method": "bayes"}, {"resamples": 1}])
def test_bad_arguments(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        qo.infer(DATA, 0.9, **changes)
