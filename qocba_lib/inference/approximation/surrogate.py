"""What both approximations come down to: a stand-in model, and the errors of its backups."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.inference.sensitivity import as_frequencies
from qocba_lib.model import checks
from qocba_lib.model.checks import Floats, Mask
from qocba_lib.model.layout import Layout
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import Solution, Values, evaluate, solve
from qocba_lib.model.storage.cells import Matrix


@dataclass(frozen=True, eq=False)
class Surrogate:
    """An approximation, applied to one model and its visits (counts or frequencies).

    Attributes:
        model: The stand-in. Its exact values are the approximate values.
        missing: (S, A). The pairs that needed visits, and have none.
        unknown: (S, A). The stand-in's pairs that rest on those.
        alone: (S, A). The pairs that count, and share no estimate with another.
        shocks: Given V, a (j, SA) matrix, which may be sparse. The one-step errors of the stand-in
            are the sum of its rows, each times an independent standard normal.
    """

    model: MDP
    missing: Mask
    unknown: Mask
    alone: Mask
    shocks: Callable[[Floats], Matrix]

    def solve(self) -> Solution:
        return solve(self.model)

    def evaluate(self, policy: ArrayLike) -> Values:
        return evaluate(self.model, policy)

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
        check_known(surrogate, "weights is 0")
        return surrogate.solve()

    def promised(self, mdp: MDP) -> MDP:
        """The model whose values the intervals claim to cover."""
        return mdp


def stand_in(mdp: MDP, rewards: Floats, weights: Matrix, *product: Floats) -> MDP:
    """A model with these rewards and the rows weights @ P + left @ right, which are not checked."""
    left, right = product or (np.zeros((rewards.size, 0)), np.zeros((0, mdp.n_states)))
    cells, rows = mdp.cells.blended(mdp.kept("transitions"), weights, left, right)
    none = np.zeros(rewards.shape)
    tables = {"reward_variances": none, "costs": None, "cost_variances": none}
    return checks.altered(mdp, cells=cells, transitions=rows, rewards=rewards, **tables)


def check_known(surrogate: Surrogate, cause: str) -> None:
    if surrogate.missing.any():
        raise ValueError(
            f"{cause}{surrogate.model.place(surrogate.missing)}, and the approximation cannot "
            "do without that pair: it is an anchor's, or no other pair's features stand in for it."
        )
