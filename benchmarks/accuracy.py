"""Print the figures in docs/accuracy.md. Run it from the project's root:

python -m benchmarks.accuracy
"""

import argparse
import itertools
import time

import numpy as np
from scipy.special import ndtr

import qocba_lib as qo
from tests.problems import TIE, all_tied, fits, low_rank, random_mdp, relabelled

RUNS = 4_000


def allocations() -> None:
    for states, left_reward in (5, 1), (6, 2), (31, 2), (55, 2):
        objective = qo.allocate(qo.river_swim(states, left_reward)).objective
        print(f"allocate, {states} states, r_L = {left_reward}: {objective:.7g}")


def coverage(n: int = 200_000) -> None:
    mdp = random_mdp(0)
    truth, policy = qo.solve(mdp), np.full(3, 1 / 3)
    runs = qo.replicate(
        lambda rng: qo.infer(qo.simulate(mdp, policy, n, seed=rng), mdp.discount).q, RUNS, seed=0
    )
    errors = np.array([q.value - truth.q for q in runs]).reshape(RUNS, -1)
    ratios = n * errors.var(axis=0) / np.diag(qo.q_covariance(mdp, qo.stationary(mdp, policy)))
    intervals = [q.interval() for q in runs]
    covered = np.mean([(low <= truth.q) & (truth.q <= high) for low, high in intervals], axis=0)
    print(f"Monte Carlo variance over Theorem 1's: {ratios.min():.3f} to {ratios.max():.3f}")
    print(f"coverage of the Q-values: {covered.min():.3f} to {covered.max():.3f}")


def approximations(n: int = 200_000, runs: int = 4_000) -> None:
    dense, policy = random_mdp(1, states=7), np.full(3, 1 / 3)
    for name, (mdp, scheme) in {
        "`Interpolation`, 3 anchors": (dense, qo.Interpolation([1, 3, 6])),
        "`NearestNeighbors`, 3 anchors": (dense, qo.NearestNeighbors([0, 2, 5], 2)),
        "`Kernel`, ψ spans the constant": low_rank(0, constant=True),
        "`Kernel`, ψ does not": low_rank(0),
    }.items():
        found = fits(mdp, n, runs, lambda fit: (fit.q.value, fit.q.se), approximation=scheme)
        errors = found[:, 0] - qo.solve(mdp, approximation=scheme).q
        sigma = qo.q_covariance(mdp, qo.stationary(mdp, policy), approximation=scheme)
        ratios = n * errors.var(axis=0).ravel() / np.diag(sigma)
        covered = (abs(errors) <= 1.959964 * found[:, 1]).mean(axis=0)
        cells = [f"{x.min():.3f} to {x.max():.3f}" for x in (ratios, covered)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def correct_selection() -> None:
    explorers: dict[str, qo.QOCBA | qo.RandomExploration]
    explorers = {"Q-OCBA": qo.QOCBA(), "random": qo.RandomExploration()}
    for left_reward in 1, 2, 3:
        river = qo.river_swim(5, left_reward, reward_sd=0)
        table = qo.compare(river, explorers, 1_000, replications=RUNS, seed=0, first_state=2)
        print(f"r_L = {left_reward}\n{table.round(3).to_string(index=False)}")


def near_ties(runs: int = 2_000, n: int = 10_000) -> None:
    policy = [0.2, 0.8]
    print("sd, r_L, lowest coverage by method, and tie_safe's width over the normal one's")
    for sd, left_reward in itertools.product([0, 1], [0.9, 1, TIE, 1.1, 1.2, 1.3]):
        river = qo.river_swim(6, left_reward, sd)
        tables = [
            qo.coverage(river, policy, n, method=method, replications=runs, seed=0, first_state=2)
            for method in ("normal", "bootstrap", "tie_safe")
        ]

        def ratio(rng: np.random.Generator, river: qo.MDP = river) -> float:
            data = qo.simulate(river, policy, n, seed=rng, first_state=2)
            ends = [qo.infer(data, 0.95, method=m).q.interval() for m in ("tie_safe", "normal")]
            safe, normal = np.diff(ends, axis=1).mean(axis=(1, 2, 3))
            return safe / normal

        lowest = " | ".join(f"{table.covered.min():.3f}" for table in tables)
        width = np.median(qo.replicate(ratio, runs, seed=0))
        print(f"| {sd} | {left_reward:.4g} | {lowest} | {width:.2f} |", flush=True)


def many_ties() -> None:
    data = qo.simulate(all_tied(0, 30, 2), [0.5, 0.5], 10_000, seed=0)
    began = time.perf_counter()
    fit = qo.infer(data, 0.8, method="tie_safe")
    fit.q.interval(), fit.v.interval(), fit.chi.interval()
    print(f"{len(fit.unsettled)} unsettled states: {time.perf_counter() - began:.3f} s")


def race(name: str, mdp: qo.MDP, n: int, first_state: int, runs: int = 1_000) -> None:
    """A row of Q-OCBA, RobustQOCBA, and the most that the normal approximation allows."""
    explorers = {"Q-OCBA": qo.QOCBA(), "robust": qo.RobustQOCBA()}
    table = qo.compare(mdp, explorers, n, replications=runs, seed=0, first_state=first_state)
    cells = [
        f"{row.pcs:.3f} ({row.pcs_se:.3f}) | {row.regret:.3f} ({row.regret_se:.3f})"
        for row in table.itertuples()
    ]
    ceiling = ndtr(np.sqrt(n / qo.allocate(mdp).objective))
    print(f"| {name} | {n:,} | {' | '.join(cells)} | {ceiling:.3f} |", flush=True)


def robust_on_rivers() -> None:
    for states in 35, 45:
        race(f"{states} states, r_L = 2, sd 1", qo.river_swim(states, 2), 100_000, 2)
    river = relabelled(qo.river_swim(35, 2), seed=0)
    state = int(np.argwhere(river.rewards == 2)[0, 0])
    for _ in range(2):  # From the left end to what was state 2.
        outcomes = river.transitions[state]
        state = int(np.argwhere((outcomes == 0.3) & (np.arange(35) != state))[0, 1])
    race("35 states, relabelled", river, 100_000, state)


def robust_on_random_models(models: int = 20, runs: int = 50, n: int = 2_000) -> None:
    explorers = {"Q-OCBA": qo.QOCBA(), "robust": qo.RobustQOCBA(), "random": qo.RandomExploration()}
    for states, actions, concentration in (6, 3, 1), (10, 4, 0.2):
        scores = []
        for seed in range(models):
            rng = np.random.default_rng([seed, 2])
            rows = rng.dirichlet(np.full(states, concentration), (states, actions))
            mdp = random_mdp(seed, states, actions, 0.9, transitions=rows)
            table = qo.compare(mdp, explorers, n, replications=runs, seed=seed)
            scores.append(table[["pcs", "pcs_se"]].to_numpy())
        pcs, se = np.transpose(scores, (2, 0, 1))
        errors = np.sqrt((se**2).sum(axis=0)) / models
        cells = [f"{p:.3f} ({e:.3f})" for p, e in zip(pcs.mean(axis=0), errors, strict=True)]
        print(f"| {states} | {actions} | {concentration} | {' | '.join(cells)} |", flush=True)


def robust_ablation(runs: int = 500) -> None:
    variants = {
        "all five ideas": qo.RobustQOCBA(),
        "no scouting": qo.RobustQOCBA(least_visits=0),
        "no shrinkage": qo.RobustQOCBA(shrinkage=0),
        "no soft gaps": qo.RobustQOCBA(soft_gaps=False),
        "the worst, not the sum": qo.RobustQOCBA(sum_comparisons=False),
        "no topping up": qo.RobustQOCBA(top_up=False),
        "Q-OCBA": qo.QOCBA(),
    }
    rows = np.random.default_rng(0).dirichlet(np.full(10, 0.2), (10, 4))
    problems = [
        (qo.river_swim(25, 2), 5_000),
        (qo.river_swim(5, 2, 0), 500),
        (random_mdp(0, 10, 4, 0.9, transitions=rows), 1_000),
    ]
    tables = [
        qo.compare(mdp, variants, n, replications=runs, seed=1, first_state=2).itertuples()
        for mdp, n in problems
    ]
    for name, *results in zip(variants, *tables, strict=True):
        cells = [f"{r.pcs:.2f} | {r.regret:.3f} ({r.regret_se:.3f})" for r in results]
        print(f"| {name} | {' | '.join(cells)} |")


SECTIONS = [allocations, coverage, near_ties, many_ties, approximations, correct_selection]
SECTIONS += [robust_on_random_models, robust_on_rivers, robust_ablation]

if __name__ == "__main__":
    known = {section.__name__: section for section in SECTIONS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=known, default=list(known))
    for name in parser.parse_args().only:
        known[name]()
