"""What both approximations come down to: a stand-in model, and the errors of its backups."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.inference.influence import Residual
from qocba_lib.model.inputs.layout import Layout, as_frequencies, as_policy
from qocba_lib.model.inputs.tables import altered
from qocba_lib.model.mdp import MDP, noiseless
from qocba_lib.model.solving import Solution, Values, best_pairs, evaluate, solve
from qocba_lib.numerics.arrays import Floats, Mask, Matrix

ROUNDS = 100  # Of policy iteration.
SWEEPS = 1_000  # Of value iteration, for a second start.


class Term(NamedTuple):
    """The errors spread @ gatherᵀ @ (each pair's mean residual).

    `gather`, (SA, d), makes d coefficients of the pairs' means. `spread`, (SA, d), hands them out.
    Both are dense, or both are sparse and stored by column.
    """

    residual: Residual
    spread: Matrix
    gather: Matrix


@dataclass(frozen=True, eq=False)
class Surrogate:
    """An approximation, applied to one model and its visits (counts or frequencies).

    Attributes:
        model: The stand-in. Its exact values are the approximate values.
        missing: (S, A). The pairs that needed visits, and have none.
        unknown: (S, A). The stand-in's pairs that rest on those.
        alone: (S, A). The pairs that count, and share no estimate with another.
        terms: Given V, those whose sum is the error of the stand-in's backups.
    """

    model: MDP
    missing: Mask
    unknown: Mask
    alone: Mask
    terms: Callable[[Floats], list[Term]]

    def solve(self) -> Solution:
        return solve(self.model)

    def evaluate(self, policy: ArrayLike) -> Values:
        return evaluate(self.model, policy)

    def check_known(self, cause: str) -> None:
        if self.missing.any():
            raise ValueError(
                f"{cause}{self.model.place(self.missing)}, and the approximation cannot do without "
                "that pair: either its state is an anchor, or its features are no combination of "
                "the other pairs' features."
            )

    def is_the_table(self, fitted: MDP) -> bool:
        """Whether nothing is shared or smoothed, so that the stand-in is the fitted model."""
        own, rewards = fitted.playable, fitted.mean_rewards
        if not (fitted.fits_densely and (self.alone | self.missing)[own].all()):
            return False
        rows = np.abs(self.model.transitions - fitted.transitions)[own].max()
        paid = np.abs(self.model.mean_rewards - rewards)[own].max()
        return bool(rows <= 1e-9 and paid <= 1e-9 * np.abs(rewards).max())


class Approximation(ABC):
    """A value for the argument `approximation`."""

    @abstractmethod
    def check(self, layout: Layout) -> None:
        """Raise an error if the approximation does not suit these states and actions."""

    @abstractmethod
    def surrogate(self, mdp: MDP, visits: Floats, *, counted: bool = False) -> Surrogate:
        """The stand-in for `mdp`. `visits` are frequencies, or whole steps if `counted`."""

    def solve(self, mdp: MDP, weights: ArrayLike | None) -> Solution:
        """What `solve(mdp, approximation=self, weights=weights)` returns."""
        w = mdp.playable.astype(float) if weights is None else as_frequencies(mdp, weights)
        surrogate = self.surrogate(mdp, w)
        surrogate.check_known("weights is 0")
        return surrogate.solve()

    def promised(self, mdp: MDP) -> MDP:
        """The model whose values the intervals claim to cover."""
        return mdp


def stand_in(mdp: MDP, rewards: Floats, weights: Matrix, *product: Floats) -> MDP:
    """A model with these rewards and the rows weights @ P + left @ right, which are not checked."""
    left, right = product or (np.zeros((rewards.size, 0)), np.zeros((0, mdp.n_states)))
    cells, rows = mdp.cells.blended(mdp.tables["transitions"], weights, left, right)
    return altered(mdp, cells=cells, **noiseless(rows, rewards))


class UnstableError(ValueError):
    """Bellman's equation has no solution to which value iteration would return.

    >>> import qocba_lib as qo
    >>> mdp = qo.MDP([[[0, 1]], [[0, 1]]], [[1], [2]], discount=0.9)
    >>> phi = [[[1]], [[2]]]  # With no constant, the second state's fitted row sums to 1.2.
    >>> qo.solve(mdp, approximation=qo.Kernel(phi, np.eye(2), phi))
    Traceback (most recent call last):
    qocba_lib.inference.approximation.surrogate.UnstableError: The transitions fitted from ...
    """

    def __init__(self, *_: object) -> None:
        super().__init__(
            "The transitions fitted from the features are not probabilities, and no stable "
            "solution of their Bellman equation was found. Put a constant among the features "
            "phi and psi, or use fewer. When fitting data, more data or a ridge may also help."
        )


class SignedSurrogate(Surrogate):
    """A stand-in whose rows may have negative entries, or not sum to 1, as a kernel's may.

    Then nothing guarantees a solution, or that policy iteration finds one. So answers are checked.
    """

    def solve(self) -> Solution:
        try:
            return self._policy_iteration(self._sweep(1))
        except UnstableError:
            return self._policy_iteration(self._sweep(SWEEPS))

    def evaluate(self, policy: ArrayLike) -> Values:
        table = as_policy(self.model, policy)
        self._check_stable(table)
        return evaluate(self.model, table)

    def _policy_iteration(self, q: Floats) -> Solution:
        model, actions = self.model, q.argmax(axis=1)
        states, one_hot = np.arange(model.n_states), np.eye(model.n_actions)
        for _ in range(ROUNDS):
            try:
                values = evaluate(model, one_hot[actions])
            except ValueError:  # A singular matrix, or an overflow.
                break
            best = best_pairs(model, values.q, values.v) | model.terminal[:, None]
            if best[states, actions].all():
                self._check_stable(one_hot[actions])
                actions = best.argmax(axis=1)
                return Solution(values.q, values.v, values.chi, one_hot[actions], model, actions)
            actions = np.where(best[states, actions], actions, values.q.argmax(axis=1))
        raise UnstableError

    def _sweep(self, times: int) -> Floats:
        """Q after some sweeps of value iteration, or at the first sign that they diverge."""
        model, v = self.model, np.zeros(self.model.n_states)
        for _ in range(times):
            q = model.rewards + model.discount * model.ahead(v)
            q = np.where(model.allowed, q, -np.inf)
            v = np.where(model.terminal, 0, q.max(axis=1))
            if np.abs(v).max() > 1e100:
                break
        return q

    def _check_stable(self, policy: Floats) -> None:
        """γP_π must shrink every vector in the end, or its values are no sum of rewards."""
        if not self.model.resolvent(policy).is_stable():
            raise UnstableError
