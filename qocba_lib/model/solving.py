"""Exact values: of a given policy, and of the best one, with care for what is only rounding."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.display.columns import choices, pair_frame, state_report
from qocba_lib.display.reports import Report, Result, describe
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.layout import as_policy, policy_from_weights
from qocba_lib.model.mdp import MDP
from qocba_lib.numerics.arrays import ROUNDING, Floats, Ints, Mask, usual_size

if TYPE_CHECKING:
    import pandas as pd
Pairs = tuple[Ints, Ints]


@dataclass(frozen=True, eq=False, repr=False)
class Values(Result):
    """What a policy is worth.

    `q` is (S, A): −inf on masked pairs, 0 in terminal states. `v` is (S,), `chi` is the mean of
    `v` under the start distribution, and `policy` is (S, A). `model` is the one that was solved.
    """

    q: Floats
    v: Floats
    chi: float
    policy: Floats
    model: MDP

    def to_frame(self) -> "pd.DataFrame":
        """A row for each pair that can be played, by label."""
        return pair_frame(self.model, q=self.q, v=self.v[:, None], policy=self.policy)

    def __repr__(self) -> str:
        return describe(self, "chi", "v")

    def _report(self) -> Report:
        columns = {"action": choices(self.model, self.policy), "value": self.v}
        return state_report(self.model, f"This policy is worth {self.chi:.4g}.", [], columns)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Values):
    """The optimal values, and one optimal action for each state."""

    actions: Ints

    def __repr__(self) -> str:
        return describe(self, "chi", "v", "actions")

    def _report(self) -> Report:
        rivals = self.model.playable & (self.policy == 0)
        gaps = np.where(rivals, self.v[:, None] - self.q, np.inf).min(axis=1)
        columns = {"action": choices(self.model, self.policy), "value": self.v}
        columns["gap to the next best"] = np.where(rivals.any(axis=1), gaps, np.array(None))
        return state_report(self.model, f"The best policy is worth {self.chi:.4g}.", [], columns)


class Scheme(Protocol):
    """What `solve` asks of an approximation. They are in `inference/approximation/`."""

    def solve(self, mdp: MDP, weights: ArrayLike | None) -> Solution: ...


def check_approximation(value: object, discount: float = 0) -> None:
    if value is not None and (isinstance(value, type) or not hasattr(value, "surrogate")):
        raise TypeError(
            "approximation must be Interpolation(...), NearestNeighbors(...), Kernel(...) or "
            f"None, not {value!r}."
        )
    if value is not None:
        checks.check_discounted(discount, "An approximation", "At 1, leave it out.")


def evaluate(mdp: MDP, policy: ArrayLike) -> Values:
    """The values of a policy, from the linear equations V = μ_π + γ P_π V.

    >>> import qocba_lib as qo
    >>> evaluate(qo.river_swim(3), [1.0, 0.0]).v.round(2)  # Always left.
    array([20.  , 19.  , 18.05])
    """
    checks.check_type("mdp", mdp, MDP)
    table = as_policy(mdp, policy)
    income = (table * mdp.playable * mdp.mean_rewards).sum(axis=1)
    v = mdp.resolvent(table).values(income)
    q = _rewards(mdp) + mdp.discounts * mdp.ahead(v)
    return Values(q, v, float(mdp.start @ v), table, mdp)


def solve(
    mdp: MDP, *, approximation: Scheme | None = None, weights: ArrayLike | None = None
) -> Solution:
    """Solve Bellman's equation Q = μ + γ P max Q by policy iteration.

    Among actions that tie to within rounding error, the lowest index wins. At discount 1 it finds
    the best of the policies that end the episode, so an action that stays put for nothing never
    wins. A state whose value is not finite is refused by name.

    With an `approximation` the result is Q^M or Q^K: what `infer` would find with endless data.
    `weights`, (S, A), are those data's visit frequencies, and are equal by default. They matter
    only to a `Kernel` whose features do not fit.

    >>> import qocba_lib as qo
    >>> solve(qo.river_swim())
    Solution
      chi      35.26
      v        [20.46 24.05 29.46 36.44 45.16 55.99]
      actions  [1 1 1 1 1 1]
    """
    checks.check_type("mdp", mdp, MDP)
    check_approximation(approximation, mdp.discount)
    if approximation is not None:
        return approximation.solve(mdp, weights)
    best = policy_iteration(mdp)
    if mdp.discount == 1:
        _warn_if_staying_is_cheaper(mdp, best.v)
    return best


def _warn_if_staying_is_cheaper(mdp: MDP, v: Floats) -> None:
    s, a = np.nonzero(mdp.playable & (mdp.mean_rewards == 0) & (v < 0)[:, None])
    stays = mdp.cells.at(mdp.tables["transitions"], s * mdp.n_actions + a, s) == 1
    if stays.any():
        checks.warn(
            f"In state {mdp.state_labels[s[stays][0]]!r}, staying put for ever would cost less "
            "than ending the episode. These are the values of the best policy that ends it. If "
            "giving up is allowed, make that action lead to a terminal state."
        )


def policy_iteration(mdp: MDP, compiled: bool = False) -> Solution:
    """`solve`, for a model that needs no checks.

    For one of many models, let `compiled` code try first. It suffices unless a gap is in doubt.
    """
    if compiled and (guess := clear_guess(mdp)):
        return _solution(mdp, *guess)
    states, rewards, criterion, tried = np.arange(mdp.n_states), _rewards(mdp), mdp.criterion, set()
    actions, rough_v = criterion.improved(rewards, criterion.first_actions(rewards))
    while (key := actions.tobytes()) not in tried:  # Also ends a cycle caused by rounding.
        tried.add(key)
        v = criterion.resolvent(actions).values(rewards[states, actions], rough_v)
        q = rewards + mdp.discounts * mdp.ahead(v)
        best = q.argmax(axis=1)
        better = q[states, best] - v > _largest_error(mdp, v, actions)
        if not np.count_nonzero(better):  # What is left to gain may be only rounding.
            gaps = leads(mdp, q, v, actions)
            best = gaps.argmin(axis=1)
            if not np.count_nonzero(better := gaps[states, best] < 0):
                break
        actions, rough_v = criterion.improved(rewards, np.where(better, best, actions), v)
    else:
        gaps = leads(mdp, q, v)
    first = np.where(mdp.allowed, gaps, np.inf).argmin(axis=1)
    if first.tobytes() != key:  # There is a tie.
        actions = np.where(criterion.stuck(first, actions) & ~mdp.terminal, actions, first)
    return _solution(mdp, q, v, actions)


def _solution(mdp: MDP, q: Floats, v: Floats, actions: Ints) -> Solution:
    policy = np.zeros(q.shape)
    policy[np.arange(len(q)), actions] = 1
    return Solution(q, v, float(mdp.start @ v), policy, mdp, actions)


def clear_guess(mdp: MDP) -> tuple[Floats, Floats, Ints] | None:
    """Q*, V* and the best actions by compiled code, if it can tell every gap from rounding."""
    if (q := mdp.criterion.guess(_rewards(mdp))) is None:
        return None
    actions = np.where(mdp.allowed, q, -np.inf).argmax(axis=1)
    return q, q[np.arange(len(q)), actions], actions


def likely_policy(mdp: MDP) -> Floats:
    """The optimal policy, for one of many models."""
    return policy_iteration(mdp, compiled=True).policy


def greedy_policy(mdp: MDP) -> Floats:
    """The optimal policy that takes tied actions equally often, so their numbering is no matter."""
    if guess := clear_guess(mdp):
        pairs = mdp.allowed & (guess[0] == guess[1][:, None])
    else:
        best = policy_iteration(mdp)
        pairs = best_pairs(mdp, best.q, best.v)
    return policy_from_weights(mdp, pairs.astype(float))


def _rewards(mdp: MDP) -> Floats:
    """μ, with −inf on masked pairs, and 0 in terminal states."""
    rewards = np.where(mdp.allowed, mdp.mean_rewards, -np.inf)
    rewards[mdp.terminal] = 0
    return rewards


def slips(mdp: MDP, v: Floats) -> Floats:
    """(S, A): how far rounding can move one backup, r + γ P V."""
    sizes = mdp.expect(np.abs(mdp.tables["rewards"])) + mdp.discount * np.abs(mdp.ahead(np.abs(v)))
    return ROUNDING / 4 * sizes * mdp.playable


def leads(mdp: MDP, q: Floats, v: Floats, actions: Ints | None = None) -> Floats:
    """(S, A): V(s) − Q(s, a) for the deterministic policy with these values, and 0 at a tie.

    Pairs that cannot be played also get 0. Each gap is judged by its own rounding error, so a huge
    value elsewhere makes no tie. The argument is Theorem 1's, with rounding in the place of noise.
    """
    states = np.arange(len(v))
    chosen = states, np.abs(q - v[:, None]).argmin(axis=1) if actions is None else actions
    gaps = np.where(mdp.playable, q[chosen][:, None] - q, 0.0)
    clear = np.abs(gaps) > _largest_error(mdp, v, chosen[1])
    if np.count_nonzero(clear) < np.count_nonzero(gaps):  # The rest need a closer look.
        s, a = np.nonzero(~clear & (gaps != 0))
        errors = _errors_of_elimination if mdp.cells.exact else _errors_of_iteration
        gaps[s, a] *= np.abs(gaps[s, a]) > errors(mdp, q, v, chosen, (s, a))
    return gaps


def _largest_error(mdp: MDP, v: Floats, actions: Ints) -> float:
    """No comparison is off by more than this."""
    return ROUNDING * abs(float(v[np.abs(v).argmax()])) * mdp.criterion.horizon(actions)


def _errors_of_elimination(mdp: MDP, q: Floats, v: Floats, chosen: Pairs, rivals: Pairs) -> Floats:
    (s, a), own = rivals, slips(mdp, v)
    ours, theirs = (
        mdp.cells.rows(mdp.tables["transitions"], s * mdp.n_actions + x) for x in (chosen[1][s], a)
    )
    influences = mdp.discount * mdp.resolvent(chosen[1]).visits(ours - theirs)
    return own[rivals] + own[chosen][s] + np.abs(influences) @ (own[chosen] + np.abs(q[chosen] - v))


def _errors_of_iteration(mdp: MDP, q: Floats, v: Floats, chosen: Pairs, rivals: Pairs) -> Floats:
    """A solve for each would take too long. These are the residuals, if they added up for ever."""
    horizon = mdp.criterion.horizon(chosen[1])
    usual = min(usual_size(mdp.mean_rewards[chosen], horizon), np.abs(v).max())
    return (4 * slips(mdp, v)[rivals] + ROUNDING * usual) * horizon


def best_pairs(mdp: MDP, q: Floats, v: Floats) -> Mask:
    """(S, A): True where an action is the best in its state, or ties with it."""
    gaps = leads(mdp, q, v)
    return mdp.allowed & (gaps <= gaps.min(axis=1, keepdims=True))
