"""Bellman's equations for a model that is too large for dense matrices.

A sparse LU is quick on a grid, and fills in on a random graph, where iteration is quick. Iteration
is slow on a grid with a discount near 1, and has to start again for each right-hand side. So we
iterate until that has cost what the LU would, and then factorise. Either way the residual decides.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, gcrotmk, splu

from qocba_lib.numerics.arrays import ROUNDING, Floats, Ints, Mask, Matrix, SolverError, usual_size
from qocba_lib.numerics.loops import extrapolate, improve, residuals, sweep, without_loops
from qocba_lib.numerics.resolvents import OVERFLOW, DenseResolvent, shrinks, spread_from

PASSES = 500  # Of refinement, each with one use of the LU, or a few dozen sweeps.
WIDEST = 2_500  # Of a graph that may be factorised. Its LU holds a full matrix of about this order.
INVERTIBLE = 5_000  # States, whose dense inverse is the quickest way to very many solves.
ROUNDS = 5_000  # Of modified policy iteration.
TRIES = 15  # At evaluating a policy, in one of those rounds.


class SparseResolvent:
    """A `Resolvent` for a `Listing`'s chain. A hub is a state that takes no time."""

    def __init__(self, chain: Matrix, gamma: Floats, horizon: float) -> None:
        self.n_states, self.horizon = len(gamma), horizon
        factors = np.append(gamma, np.ones(chain.shape[0] - len(gamma)))
        entries = chain.data * np.repeat(factors, np.diff(chain.indptr))
        self.step = sparse.csr_array((entries, chain.indices, chain.indptr), shape=chain.shape)
        self.signed = bool((entries < 0).any())
        self._work_done = 0.0  # By iteration, in units of one entry in one sweep.
        self._factors: Any = None
        self._right_hand_sides = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_factors": None}  # SciPy cannot pickle them.

    def values(self, income: Floats, guess: Floats | None = None) -> Floats:
        if income.ndim == 1:
            return self._solve(income, guess, transposed=False)
        if self._worth_inverting(income.shape[1]):
            return self._inverse @ income
        return np.array([self.values(column) for column in income.T]).T

    def visits(self, arrivals: Floats) -> Floats:
        rows = arrivals.reshape(-1, self.n_states)
        if self._worth_inverting(len(rows)):
            return (rows @ self._inverse).reshape(arrivals.shape)
        return np.reshape([self._solve(row, None, transposed=True) for row in rows], arrivals.shape)

    def leading_to(self, states: Mask) -> Mask:
        return spread_from(self._backward, self._padded(states))[: self.n_states]

    def reaches(self, arrivals: Floats, states: Mask) -> Mask:
        """By the graph, since iteration drops what is tiny. It sees no later cancelling."""
        return np.asarray(arrivals[..., self.leading_to(states)].any(axis=-1))

    def is_stable(self) -> bool:
        """A kernel's rows all lead through hubs, so the chain from hub to hub decides."""
        n = self.n_states
        return self.step.shape[0] == n or shrinks((self.step[n:, :n] @ self.step[:n, n:]).toarray())

    def _solve(self, given: Floats, guess: Floats | None, transposed: bool) -> Floats:
        """x = b + step @ x, to within rounding in every row."""
        step, b = self._backward if transposed else self.step, self._padded(given)
        x, usual = 0 * b, usual_size(given, self.horizon)
        if guess is not None:
            x[: self.n_states] = guess
            x[self.n_states :] = step[self.n_states :] @ x
        for _ in range(PASSES):
            errors, sizes = residuals(*_parts(step), b, x)
            if not np.isfinite(errors).all():
                raise ValueError(OVERFLOW)
            allowed = ROUNDING * (sizes + min(usual, np.abs(x).max()))
            if (np.abs(errors) <= allowed).all():
                return x[: self.n_states]
            errors[np.abs(errors) <= allowed / 8] = (
                0  # A huge value's rounding would hide the rest.
            )
            x += self._correction(errors, transposed, (allowed / np.abs(errors).max()).min())
        raise SolverError(
            f"The equations of {self.n_states:,} states were not solved to within rounding. "
            "A smaller discount makes them easier."
        )

    def _correction(self, errors: Floats, transposed: bool, tolerance: float) -> Floats:
        if self._factors is None and self._worth_factorising():
            equations = sparse.eye_array(len(errors)) - self.step
            try:
                self._factors = splu(
                    equations.tocsc(), diag_pivot_thresh=0, options={"SymmetricMode": True}
                )
            except RuntimeError:  # It is singular, as only a kernel's can be.
                raise ValueError(OVERFLOW) from None
        if self._factors is not None:
            return self._factors.solve(errors, "T" if transposed else "N")

        *rows, stays = self._backward_rows if transposed else self._rows

        def swept(x: Floats, b: Floats) -> Floats:
            self._work_done += 2 * len(rows[2]) + 20 * len(x)
            x = x.copy()
            sweep(*rows, b, x, False)
            sweep(*rows, b, x, True)
            return x

        zero, unit = 0 * errors, np.abs(errors).max()
        operator = LinearOperator(self.step.shape, lambda x: x - swept(x, zero), dtype=float)
        b = swept(zero, errors / unit * stays)
        return unit * gcrotmk(operator, b, rtol=max(tolerance / 4, 1e-15), maxiter=4, m=12, k=6)[0]

    def _worth_inverting(self, more: int) -> bool:
        self._right_hand_sides += more
        return self.n_states <= INVERTIBLE and self._right_hand_sides > 20 + self.n_states / 20

    @cached_property
    def _inverse(self) -> Floats:
        whole = DenseResolvent(self.step.toarray(), np.ones(1)).matrix
        return whole[: self.n_states, : self.n_states]

    def _worth_factorising(self) -> bool:
        if self.signed:  # Sweeps may diverge, and the chain from hub to hub is small.
            return True
        if self._work_done <= 1_500 * self.n_states + 50 * self.step.nnz:  # The cheapest LU.
            return False
        return self._bandwidth <= WIDEST and self._work_done > 3 * self._bandwidth**3

    @cached_property
    def _bandwidth(self) -> int:
        """How far apart two neighbours must be, if the states are put in a line.

        Those that nothing leads to are eliminated first, and the few that lead to or from very
        many come last, so neither kind counts.
        """
        into, out = np.diff(self._backward.indptr), np.diff(self.step.indptr)
        crowded = np.maximum(into, out) > 10 * np.sqrt(self.n_states)
        core = np.flatnonzero((into > 0) & ~crowded)
        if len(core) < 2:
            return int(crowded.sum())
        graph = self.step[core][:, core]
        places, edges = np.argsort(reverse_cuthill_mckee(graph)), graph.tocoo()
        return int(crowded.sum() + np.abs(places[edges.row] - places[edges.col]).max(initial=0))

    @cached_property
    def _backward(self) -> Matrix:
        return self.step.T.tocsr()

    @cached_property
    def _rows(self) -> tuple[Any, ...]:
        return _all_rows(self.step)

    @cached_property
    def _backward_rows(self) -> tuple[Any, ...]:
        return _all_rows(self._backward)

    def _padded(self, x: Any) -> Any:
        return np.pad(x, (0, self.step.shape[0] - self.n_states))


def modified_policy_iteration(
    matrix: Matrix, hubs: Floats, rewards: Floats, gamma: Floats, actions: Ints, v: Floats | None
) -> tuple[Ints, Floats]:
    """Actions that are probably the best, and roughly their V. Nothing rests on the answer.

    Each round improves the actions by one sweep, and then evaluates them by a few more. V starts
    below V* and only rises. `matrix` has a row for each pair, and a column for each state and hub.
    """
    (n, n_actions), live, horizon = rewards.shape, gamma > 0, 1 / (1 - gamma.max())
    actions, best_rewards = actions.copy(), rewards.max(axis=1)
    if v is None:
        v = np.where(live, min(best_rewards.min(), 0) * horizon, best_rewards)
    v, usual = np.append(v, np.zeros(len(hubs))), usual_size(best_rewards, horizon)
    first_pairs = np.arange(n) * n_actions
    for k in range(ROUNDS if live.any() else 0):
        v[n:], backward = hubs @ v[:n], k % 2 == 0
        gain = improve(*_parts(matrix), rewards, gamma, v, actions, not backward)
        *rows, stays = without_loops(*_parts(matrix), first_pairs + actions, gamma)
        income = rewards.ravel()[first_pairs + actions] * stays
        rounding = ROUNDING / 2 * max(min(usual, np.abs(v).max()), np.abs(v[:n]).mean())
        sweeps = partial(_two_sweeps, rows, hubs, backward)
        goal = max(2 * gain, gain * horizon / 30, rounding * horizon)
        v = _evaluate_roughly(sweeps, income, v, gamma, goal)
        if k and not gain > rounding * horizon:
            break
    return actions, v[:n]


def _evaluate_roughly(
    sweeps: Callable[[Floats, Floats], Floats],
    income: Floats,
    v: Floats,
    gamma: Floats,
    goal: float,
) -> Floats:
    """A policy's V, from below, with an error within the `goal` if a few tries reach that.

    The slowest error of a chain that mixes well is the same in every state. Sweeps shrink it by a
    known factor, so their change to V shows how much of it is left (MacQueen's bounds). We add the
    least amount that any state shows.
    """
    shrinkage = sweeps(np.append(gamma > 0, np.zeros(len(v) - len(gamma))), np.zeros(len(gamma)))
    for _ in range(TRIES):
        before, v = v, sweeps(v, income)
        if not extrapolate(v, before, shrinkage, gamma) > goal:
            break
    return v


def _two_sweeps(rows: list[Any], hubs: Floats, backward: bool, v: Floats, income: Floats) -> Floats:
    v, n = v.copy(), len(income)
    for _ in range(2):
        v[n:] = hubs @ v[:n]
        sweep(*rows, income, v, backward)
    return v


def _all_rows(step: Matrix) -> tuple[Any, ...]:
    return without_loops(*_parts(step), np.arange(step.shape[0]), np.ones(step.shape[0]))


def _parts(matrix: Matrix) -> tuple[Any, Any, Floats]:
    """As the sweeps take them. numba would compile anew for an array that is read-only."""
    starts, columns = (x.astype(np.int32, copy=False) for x in (matrix.indptr, matrix.indices))
    entries = matrix.data.view()
    entries.setflags(write=False)
    return starts.view(np.uint32), columns.view(np.uint32), entries
