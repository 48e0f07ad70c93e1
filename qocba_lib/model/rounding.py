"""Whether two values differ by more than rounding could explain.

Each comparison is judged by its own error, so a huge value elsewhere makes no tie. The argument is
Theorem 1's, with a pair's rounding in the place of its noise.
"""

import numpy as np

from qocba_lib.model.checks import Floats, Ints, Mask
from qocba_lib.model.mdp import MDP
from qocba_lib.model.storage.tolerance import ROUNDING, usual_size

Pairs = tuple[Ints, Ints]


def slips(mdp: MDP, v: Floats) -> Floats:
    """(S, A): how far rounding can move one backup, r + γ P V."""
    sizes = mdp.expect(np.abs(mdp.kept("rewards"))) + mdp.discount * np.abs(mdp.ahead(np.abs(v)))
    return ROUNDING / 4 * sizes * mdp.playable


def largest_error(mdp: MDP, v: Floats) -> float:
    """No comparison is off by more than this."""
    return ROUNDING * abs(float(v[np.abs(v).argmax()])) / (1 - mdp.discount)


def leads(mdp: MDP, q: Floats, v: Floats, actions: Ints | None = None) -> Floats:
    """(S, A): V(s) − Q(s, a) for the deterministic policy with these values, and 0 at a tie.

    Pairs that cannot be played also get 0.
    """
    states = np.arange(len(v))
    chosen = states, np.abs(q - v[:, None]).argmin(axis=1) if actions is None else actions
    gaps = np.where(mdp.playable, q[chosen][:, None] - q, 0.0)
    clear = np.abs(gaps) > largest_error(mdp, v)
    if np.count_nonzero(clear) < np.count_nonzero(gaps):  # The rest need a closer look.
        s, a = np.nonzero(~clear & (gaps != 0))
        errors = _errors_of_elimination if mdp.cells.exact else _errors_of_iteration
        gaps[s, a] *= np.abs(gaps[s, a]) > errors(mdp, q, v, chosen, (s, a))
    return gaps


def _errors_of_elimination(mdp: MDP, q: Floats, v: Floats, chosen: Pairs, rivals: Pairs) -> Floats:
    (s, a), own = rivals, slips(mdp, v)
    ours, theirs = (
        mdp.cells.rows(mdp.kept("transitions"), s * mdp.n_actions + x) for x in (chosen[1][s], a)
    )
    influences = mdp.discount * mdp.resolvent(chosen[1]).visits(ours - theirs)
    return own[rivals] + own[chosen][s] + np.abs(influences) @ (own[chosen] + np.abs(q[chosen] - v))


def _errors_of_iteration(mdp: MDP, q: Floats, v: Floats, chosen: Pairs, rivals: Pairs) -> Floats:
    """A solve for each would take too long. These are the residuals, if they added up for ever."""
    usual = min(usual_size(mdp.mean_rewards[chosen], mdp.discount), np.abs(v).max())
    return (4 * slips(mdp, v)[rivals] + ROUNDING * usual) / (1 - mdp.discount)


def best_pairs(mdp: MDP, q: Floats, v: Floats) -> Mask:
    """(S, A): True where an action is the best in its state, or ties with it."""
    gaps = leads(mdp, q, v)
    return mdp.allowed & (gaps <= gaps.min(axis=1, keepdims=True))
