"""The kernel representation: transitions and rewards that are linear in known features.

A sum over steps is a sum over pairs, weighted by their visits. So least squares on the steps is
a weighted regression of the fitted table on the features, and nothing here has S²A rows.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import diags_array

from qocba_lib.inference.approximation.surrogate import (
    Approximation,
    SignedSurrogate,
    Surrogate,
    Term,
    stand_in,
)
from qocba_lib.inference.grouping import moments
from qocba_lib.inference.influence import Residual
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.layout import Layout
from qocba_lib.model.mdp import MDP
from qocba_lib.numerics.arrays import Floats, Mask

DEPENDENT = 1e-10  # A direction this much weaker than the strongest is rounding error.


@dataclass(frozen=True, eq=False)
class Regression:
    """The fitted values of y are `spread @ gather.T @ (√visits y)`. Rows are pairs, flattened.

    `known` marks the pairs whose features are a combination of those of the pairs with visits.
    """

    spread: Floats
    gather: Floats
    root_visits: Floats
    known: Mask

    def fit(self, y: Floats) -> Floats:
        """The fitted values of y, (pairs, m). Where they are not known, y stays as it is."""
        fitted = self.spread @ ((self.gather * self.root_visits[:, None]).T @ y)
        fitted[~self.known] = y[~self.known]
        return fitted


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Kernel(Approximation):
    """P(s' | s, a) = phi(s, a)ᵀ C psi(s') and μ(s, a) = phi_reward(s, a)ᵀ θ, with C and θ unknown.

    Args:
        phi: (S, A, k1).
        psi: (S, k2). Include a constant, here and in `phi`, or the fitted rows need not sum to
            1, and the intervals may be far wider.
        phi_reward: (S, A, d).
        phi_square: Optional, (S, A, d2): features for the reward's second moment. Without them,
            or where they give a variance that is not positive, it comes from the residuals.
        ridge: A multiple of I to add to Σ phi phiᵀ when fitting data. The paper's is 1, which
            shrinks the rows and biases Q.

    Features go by the positions of states and actions, and not by their labels. Without a ridge
    only the span of each set matters, so redundant ones do no harm. A pair is
    estimated, even if it was never tried, when its features are a combination of those of pairs
    that were. The intervals assume that the features are right.

    >>> import qocba_lib as qo
    >>> alike = Kernel(np.ones((1, 2, 1)), [[1]], np.ones((1, 2, 1)))  # Two actions, one feature.
    >>> data = qo.Data([[[100], [0]]], reward_means=3.0, reward_variances=1.0)
    >>> qo.infer(data, discount=0, approximation=alike).q
    Estimate
      value  [[3. 3.]]
      se     [[0.1 0.1]]
    """

    phi: Floats
    psi: Floats
    phi_reward: Floats
    phi_square: Floats | None
    ridge: float

    def __init__(
        self,
        phi: ArrayLike,
        psi: ArrayLike,
        phi_reward: ArrayLike,
        phi_square: ArrayLike | None = None,
        *,
        ridge: float = 0.0,
    ) -> None:
        phi = _as_features("phi", phi, ("S", "A"))
        checks.set_fields(
            self,
            phi=phi,
            psi=_as_features("psi", psi, phi.shape[:1]),
            phi_reward=_as_features("phi_reward", phi_reward, phi.shape[:2]),
            phi_square=None
            if phi_square is None
            else _as_features("phi_square", phi_square, phi.shape[:2]),
            ridge=checks.as_number("ridge", ridge, least=0),
        )

    def __repr__(self) -> str:
        shapes = f"phi {self.phi.shape}, psi {self.psi.shape}, phi_reward {self.phi_reward.shape}"
        return f"Kernel({shapes})"

    def check(self, layout: Layout) -> None:
        if self.phi.shape[:2] != layout.allowed.shape:
            raise ValueError(
                f"The Kernel's features are for (S, A) = {self.phi.shape[:2]}, but the problem "
                f"has {layout.allowed.shape}."
            )

    def regressions(self, mdp: MDP, visits: Floats, ridge: float = 0.0) -> list[Regression]:
        """The regression for the rewards, and that for the transitions."""
        self.check(mdp)
        return [
            _regression(mdp, self.phi_reward, visits),
            _regression(mdp, self.phi, visits, ridge),
        ]

    def surrogate(self, mdp: MDP, visits: Floats, *, counted: bool = False) -> Surrogate:
        fits = rewards, moves = self.regressions(mdp, visits, self.ridge * counted)
        basis = self._psi_basis()
        on_psi = moves.fit(mdp.ahead(basis).reshape(visits.size, -1)) * moves.known[:, None]
        paid = rewards.fit(mdp.mean_rewards.reshape(-1, 1)).reshape(visits.shape)
        own = diags_array(1.0 - moves.known, format="csr")  # An unknown pair keeps its own row.
        model = stand_in(mdp, paid, own, on_psi, basis.T)
        unknown = ~(rewards.known & moves.known).reshape(visits.shape)
        terms = partial(self._terms, mdp, model, visits, fits)
        leverage = np.max([(fit.gather**2).sum(axis=1) for fit in fits], axis=0)
        alone = leverage.reshape(visits.shape) > 0.999  # The fit passes through such a pair.
        return SignedSurrogate(model, unknown, unknown, alone, terms)

    def noise(self, mdp: MDP, model: MDP, visits: Floats, v: Floats) -> Floats:
        """(SA, 2, 2): the second moments of the two `residuals`."""
        return moments(mdp, self.residuals(mdp, model, visits, v)).reshape(2, 2, -1).T

    def residuals(self, mdp: MDP, model: MDP, visits: Floats, v: Floats) -> list[Residual]:
        """A step's two residuals about the stand-in `model`: the reward's, and that of γV(s').

        The estimator sees V only through its projection on psi.
        """
        basis, means = self._psi_basis(), model.rewards
        reward = Residual(partial(_reward_residuals, means), "reward")
        if self.phi_square is not None:
            own = moments(mdp, [reward])[0, 0]
            squares = own + 2 * mdp.mean_rewards * means - means**2
            fitted = _regression(mdp, self.phi_square, visits).fit(squares.reshape(-1, 1))
            variance = fitted.reshape(own.shape) - means**2
            reward = replace(reward, variance=np.where(variance > 0, variance, own))
        later = partial(_value_residuals, mdp.discount, basis @ (basis.T @ v), model.ahead(v))
        return [reward, Residual(later, None)]

    def _psi_basis(self) -> Floats:
        return span(self.psi / column_units(self.psi))

    def _terms(
        self, mdp: MDP, model: MDP, visits: Floats, fits: list[Regression], v: Floats
    ) -> list[Term]:
        """Each residual is fitted by its own regression."""
        both = zip(self.residuals(mdp, model, visits, v), fits, strict=True)
        return [
            Term(delta, fit.spread, fit.gather * fit.root_visits[:, None]) for delta, fit in both
        ]


def _reward_residuals(expected: Floats, mdp: MDP) -> Floats:
    residuals = mdp.cells.of_pair(mdp.tables["rewards"]) - mdp.cells.of_pair(expected)
    return np.broadcast_to(residuals, mdp.tables["transitions"].shape)


def _value_residuals(discount: float, v: Floats, expected: Floats, mdp: MDP) -> Floats:
    return discount * (mdp.cells.of_target(v) - mdp.cells.of_pair(expected))


def _regression(mdp: MDP, features: Floats, visits: Floats, ridge: float = 0.0) -> Regression:
    """Masked pairs and terminal states take no part."""
    flat = (features * mdp.playable[:, :, None]).reshape(visits.size, -1)
    return regression(flat, (visits * mdp.playable).ravel(), ridge)


def _as_features(name: str, value: ArrayLike, leading: tuple[int | str, ...]) -> Floats:
    array = checks.as_floats(name, value, axes=(*checks.AXES[: len(leading)], "feature"))
    fits = array.ndim == len(leading) + 1 and all(
        isinstance(wanted, str) or wanted == size
        for wanted, size in zip(leading, array.shape, strict=False)
    )
    if not fits:
        wanted = ", ".join(map(str, leading))
        raise ValueError(f"{name} must have shape ({wanted}, features), not {array.shape}.")
    if not array.any():
        raise ValueError(f"{name} is 0 everywhere. Give at least one feature that is not.")
    return array


def regression(features: Floats, visits: Floats, ridge: float = 0.0) -> Regression:
    """Minimise Σ visits (y − featuresᵀθ)² + ridge ‖θ‖², by a QR factorisation."""
    units = column_units(features)
    x = features / units
    directions = span(x[visits > 0].T)
    z = x @ directions
    known = np.linalg.norm(x - z @ directions.T, axis=1) <= 1e-7 * np.linalg.norm(x, axis=1)
    root = np.sqrt(visits)
    q, r = np.linalg.qr(np.vstack([root[:, None] * z, ridge**0.5 * directions / units[:, None]]))
    return Regression(np.linalg.solve(r.T, z.T).T * known[:, None], q[: len(x)], root, known)


def column_units(matrix: Floats) -> Floats:
    """Each column's largest size, or 1, so that a feature's units do not decide the rank."""
    sizes = np.abs(matrix).max(axis=0, initial=0)
    return np.where(sizes > 0, sizes, 1)


def span(matrix: Floats) -> Floats:
    """Orthonormal columns with the same span as the matrix's."""
    u, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    return u[:, sizes > DEPENDENT * sizes.max(initial=0)]
