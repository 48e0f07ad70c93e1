"""Bellman's equation for rows that may have negative entries, or not sum to 1.

Then nothing guarantees a solution, or that policy iteration finds one. So each answer is checked.
"""

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.inference.approximation.surrogate import Surrogate
from qocba_lib.model.checks import Floats
from qocba_lib.model.policies import as_policy
from qocba_lib.model.rounding import best_pairs
from qocba_lib.model.solving import Solution, Values, evaluate

ROUNDS = 100  # Of policy iteration.
SWEEPS = 1_000  # Of value iteration, for a second start.


class UnstableError(ValueError):
    """Bellman's equation has no solution to which value iteration would return.

    >>> import qocba_lib as qo
    >>> mdp = qo.MDP([[[0, 1]], [[0, 1]]], [[1], [2]], discount=0.9)
    >>> phi = [[[1]], [[2]]]  # With no constant, the second state's fitted row sums to 1.2.
    >>> qo.solve(mdp, approximation=qo.Kernel(phi, np.eye(2), phi))
    Traceback (most recent call last):
    qocba_lib.inference.approximation.signed.UnstableError: The transitions fitted from ...
    """

    def __init__(self, *_: object) -> None:
        super().__init__(
            "The transitions fitted from the features are not probabilities, and no stable "
            "solution of their Bellman equation was found. Put a constant among the features "
            "phi and psi, or use fewer. When fitting data, more data or a ridge may also help."
        )


class SignedSurrogate(Surrogate):
    """A stand-in whose rows need not be probabilities."""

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
