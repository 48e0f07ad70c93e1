"""A problem must give the same answers however it is stored, and a large one must stay small."""

import pickle
import tracemalloc
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import qocba_lib as qo
from qocba_lib.inference.likelihood import verdicts
from qocba_lib.numerics import cells, iterative

pytestmark = pytest.mark.filterwarnings("ignore::qocba_lib.UnvisitedWarning")
COIN = [0.5, 0.5]


@contextmanager
def stored(how):
    """Treat small problems as large ones are."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "CUBE_ENTRIES", 0)
        patch.setattr(cells, "DENSE_STATES", 10**6 if how == "listed" else 0)
        patch.setattr(iterative.SparseResolvent, "_worth_inverting", lambda *_: how == "inverted")
        if how == "factorised":
            patch.setattr(iterative.SparseResolvent, "_worth_factorising", lambda _: True)
        yield


def problem(seed, form=np.asarray, n=12):
    """Masks, an ending, and rewards that depend on the next state."""
    rng = np.random.default_rng(seed)
    p = rng.random((n, 3, n)) * (rng.random((n, 3, n)) < 0.25)
    p[np.arange(n), :, (np.arange(n) + 1) % n] += 0.3
    allowed = rng.random((n, 3)) < [2, 2, 0.7]
    return qo.MDP(
        form(p / p.sum(axis=2, keepdims=True)),
        form(rng.normal(size=p.shape)),
        [0.5, 0.9, 0.999][seed % 3],
        reward_variances=rng.random((n, 3)),
        allowed=allowed,
        terminal=np.arange(n) == n - 1 if seed % 2 else None,
    )


def by_pair(table):
    return sparse.csr_array(table.reshape(-1, len(table)))


def answers(mdp, steps):
    policy = mdp.allowed / mdp.allowed.sum(axis=1, keepdims=True)
    data = qo.simulate(mdp, policy, steps, seed=1) + qo.simulate(mdp, policy, steps, seed=2)
    found = {
        "q": qo.solve(mdp).q,
        "actions": qo.solve(mdp).actions,
        "v": qo.evaluate(mdp, policy).v,
        "w": qo.stationary(mdp, policy),
        "counts": data.counts,
        "variances": data.reward_variances,
    }
    x = np.linspace(-1, 1, mdp.n_states)[:, None] ** np.arange(3)
    phi = np.einsum("sk,ab->sabk", x, np.eye(3)).reshape(len(x), 3, -1)
    ways = {
        "best": {},
        "given": {"policy": policy},
        "excluding": {"unvisited": "exclude"},
        "anchors": {"approximation": qo.Interpolation(np.flatnonzero(mdp.allowed.all(axis=1)))},
        "kernel": {"approximation": qo.Kernel(phi, x, phi)},
    }
    for name, options in ways.items():
        fit = qo.infer(data, min(mdp.discount, 0.8), **options)
        found[f"{name} picked"] = fit.v[[0, 3]].se
        found |= {f"{name} {i}": [e.value, e.se] for i, e in enumerate([fit.chi, fit.q, fit.v])}
    return found


@pytest.mark.parametrize("how", ["listed", "iterated", "factorised", "inverted"])
@pytest.mark.parametrize("seed, steps", [(0, 2_000), (1, 2_000), (2, 40), (3, 40)])
def test_storage_changes_no_answer(how, seed, steps):
    expected = answers(problem(seed), steps)
    with stored(how):
        mdp = problem(seed, by_pair)
        assert isinstance(mdp.cells, cells.Listing)
        for name, found in answers(mdp, steps).items():
            assert_allclose(found, expected[name], rtol=1e-7, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("how", ["listed", "iterated"])
def test_data_survive_a_file_a_pickle_and_replace(how, tmp_path):
    expected = qo.simulate(qo.river_swim(7), COIN, 500, seed=0)
    with stored(how):
        data = qo.simulate(qo.river_swim(7), COIN, 500, seed=0)
        qo.save_data(data, tmp_path / "data.npz")
        copies = qo.load_data(tmp_path / "data.npz"), pickle.loads(pickle.dumps(data))
        for copy in *copies, replace(data, start=np.eye(7)[2]):
            assert_array_equal(copy.counts, expected.counts)
            assert_array_equal(copy.reward_means, expected.reward_means)
            assert_array_equal(copy.sparse().toarray(), expected.counts.reshape(14, 7))


@pytest.mark.parametrize("explorer", [qo.EpsilonGreedy(), qo.QOCBA(3), qo.RobustQOCBA(3)])
def test_an_explorer_takes_the_same_walk(explorer):
    expected = qo.explore(problem(0), explorer, 600, seed=0)
    with stored("listed"):
        found = qo.explore(problem(0, by_pair), explorer, 600, seed=0)
        assert_array_equal(found.data.counts, expected.data.counts)


def test_a_matrix_for_each_action_is_the_same_model():
    mdp = qo.river_swim()
    matrices = [sparse.coo_matrix(mdp.transitions[:, a]) for a in range(2)]
    assert_array_equal(qo.MDP(matrices, mdp.rewards, 0.9).transitions, mdp.transitions)


@pytest.mark.parametrize(
    "transitions, message",
    [
        (sparse.csr_array(np.ones((3, 2)) / 2), r"shape \(S·A, S\)"),
        ([sparse.eye_array(2), sparse.eye_array(3)], "list of A matrices"),
        (sparse.csr_array([[1, 0], [1.5, -0.5]]), "negative.*state 1, action 0, next state 1"),
        (sparse.csr_array([[1, 0], [np.nan, 1]]), "state 1, action 0, next state 0"),
        (sparse.csr_array([[1, 0], [0, 0.5]]), "state 1, action 0"),
        (sparse.coo_array((10**8, 10**8)), "limit is 10,000,000"),
    ],
)
def test_bad_sparse_transitions_are_named(transitions, message):
    with pytest.raises(ValueError, match=message):
        qo.MDP(transitions, np.zeros((2, 1)), 0.9)


def test_lines_on_a_grid_are_exact_for_a_product_and_flat_beyond_it():
    points = np.indices((6, 5)).reshape(2, -1).T
    anchors = np.flatnonzero(np.isin(points[:, 0], [0, 1, 4]) & np.isin(points[:, 1], [0, 4]))
    weights = qo.Interpolation(anchors, coordinates=points).averaging(qo.river_swim(30))[:, 0]
    x, y = points.T
    assert_allclose(weights @ (x * y + y)[anchors], np.minimum(x, 4) * y + y)
    with pytest.raises(ValueError, match="form a grid"):
        qo.Interpolation(anchors[1:], coordinates=points).averaging(qo.river_swim(30))


@pytest.fixture(scope="module")
def large():
    mdp = qo.river_swim(30_000)
    return mdp, qo.simulate(mdp, [0.1, 0.9], 20_000, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("discount", [0.95, 0.999])
@pytest.mark.parametrize("graph", ["ring", "random"])
def test_a_large_solution_satisfies_bellmans_equation(graph, discount):
    rng, n = np.random.default_rng(0), 20_000
    pairs = np.arange(2 * n).repeat(3)
    targets = (pairs // 2 + rng.integers(-2, 3 if graph == "ring" else n, len(pairs))) % n
    p = sparse.csr_array((np.full(len(pairs), 1 / 3), (pairs, targets)), shape=(2 * n, n))
    best = qo.solve(qo.MDP(p, rewards := rng.normal(size=(n, 2)), discount))
    backup = rewards + discount * (p @ best.v).reshape(n, 2)
    assert_allclose(backup.max(axis=1), best.v, rtol=0, atol=1e-12 / (1 - discount))


@pytest.mark.parametrize("how", ["listed", "factorised"])
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_verdicts_by_blocks_are_those_of_the_dense_screen(seed, how, monkeypatch):
    def bounds(mdp, n):
        data = qo.simulate(mdp, mdp.allowed / mdp.allowed.sum(axis=1, keepdims=True), n, seed=0)
        fit = qo.infer(data, mdp.discount, unvisited="exclude")
        return fit.gap_bounds(np.argwhere(fit.model.playable & (fit.policy == 0))), fit.verdicts()

    monkeypatch.setattr(verdicts, "WORK", 0)
    monkeypatch.setattr(cells, "ENTRIES", 200)  # Several blocks.
    for n in 300, 30_000:
        expected, words = bounds(problem(seed), n)
        with stored(how):
            found, same_words = bounds(problem(seed, by_pair), n)
        assert_allclose(found, expected, rtol=1e-6)
        assert_array_equal(same_words, words)
    assert "settled" in words


@pytest.mark.slow
def test_verdicts_make_no_dense_table(monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE")
    monkeypatch.setattr("qocba_lib.display.progress.PATIENCE", 0)
    monkeypatch.setattr(iterative, "INVERTIBLE", 0)
    monkeypatch.setattr(cells, "ENTRIES", 10**5)
    river = qo.river_swim(1_500, discount=0.5)
    counts = (river.sparse() * 10**4).ceil()
    fit = qo.infer(qo.Data(counts, (counts != 0).multiply(river.rewards.reshape(-1, 1)), 1.0), 0.5)
    qo.infer(qo.simulate(qo.river_swim(3), 0.5, 500, seed=0), 0.5).decisions()  # To compile first.
    tracemalloc.start()
    table = fit.decisions()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1_500**2  # One (S, S) matrix.
    assert table.verdict[[0, 700, 1_499]].tolist() == ["settled", "unsettled", "settled"]
    assert "block" in capsys.readouterr().err


@pytest.mark.slow
def test_a_large_fit_is_small_and_says_little(large):
    qo.solve(large[0])  # Compiling takes memory too.
    tracemalloc.start()
    with pytest.warns(qo.UnvisitedWarning) as caught:
        fit = qo.infer(large[1], 0.95)
    texts = [repr(fit), fit._repr_html_(), repr(large[0]), *(str(x.message) for x in caught)]
    errors = fit.v[[0, 29_999]].se
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8  # One (S, S) matrix would take 72 times that.
    assert max(map(len, texts)) < 10_000
    assert errors[1] == np.inf


@pytest.mark.parametrize(
    "call, instead",
    [
        (lambda mdp, data: mdp.transitions, r"\.sparse\('transitions'\)"),
        (lambda mdp, data: data.counts, r"\.sparse\('counts'\)"),
        (lambda mdp, data: qo.allocate(mdp), "Merge states"),
        (lambda mdp, data: qo.infer(data, 0.9, method="likelihood"), 'method="normal"'),
        (lambda mdp, data: qo.infer(data, 0.9).unsettled, "gap"),
        (lambda mdp, data: qo.infer(data, 0.9).q.covariance(), "limit|Pick|pick"),
        (lambda mdp, data: qo.q_covariance(mdp, np.full(60_000, 1 / 60_000)), "infer"),
        (lambda mdp, data: qo.identify(mdp, max_steps=100), "Use explore"),
        (lambda mdp, data: qo.coverage(mdp, COIN, 100), "replicate"),
        (lambda mdp, data: qo.explore(mdp, qo.QOCBA(), 100), "EpsilonGreedy"),
        (lambda mdp, data: qo.explore(mdp, qo.PSRL(), 100), "EpsilonGreedy"),
    ],
)
@pytest.mark.slow
def test_what_cannot_scale_says_what_to_use(large, call, instead):
    with pytest.raises(ValueError, match=instead):
        call(*large)
