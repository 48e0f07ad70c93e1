"""Policy iteration for thousands of variants of one model at once."""

import numpy as np

from qocba_lib.model.mdp import MDP
from qocba_lib.numerics.arrays import ROUNDING, Floats, Ints, Mask, SolverError
from qocba_lib.numerics.cells import pieces

FINE_ROUNDS = 8  # Of gains so small, beside the largest value, that they may be only rounding.


def solve_many(
    mdp: MDP,
    rewards: Floats,
    allowed: Mask,
    transitions: Floats | None = None,
    guess: Ints | None = None,
) -> tuple[Floats, Floats]:
    """The optimal Q, (B, S, A), and V, (B, S), for B tables of mean rewards.

    Only `allowed` actions may be chosen, although Q is given for all. `transitions`, if given,
    is (B, S, A, S). A good `guess` at the best actions, (S,), saves rounds.
    """
    results = []
    for part in pieces(len(rewards), mdp.transitions.size):
        rows = mdp.transitions if transitions is None else transitions[part]
        results.append(_policy_iteration(mdp, rewards[part], allowed, rows, guess))
    q, v = map(np.concatenate, zip(*results, strict=True))
    return q, v


def evaluate_many(
    mdp: MDP, policy: Floats, rewards: Floats, transitions: Floats
) -> tuple[Floats, Floats]:
    """The same for one `policy`, (S, A), and `transitions`, (B, S, A, S)."""
    policy = policy * mdp.playable
    income = (policy * rewards).sum(axis=2, keepdims=True)
    v = np.linalg.solve(Stack(mdp, transitions).equations(policy), income)[..., 0]
    return rewards + mdp.discount * np.einsum("bsat,bt->bsa", transitions, v), v


class Stack:
    """B models that differ from `mdp` in their `transitions`, (B, S, A, S)."""

    def __init__(self, mdp: MDP, transitions: Floats) -> None:
        self.playable, self.discount, self.transitions = mdp.playable, mdp.discount, transitions

    def equations(self, policy: Floats) -> Floats:
        """I − γP_π, (B, S, S), for one policy or for one each."""
        chains = np.einsum("...sa,...sat->...st", policy, self.transitions)
        return np.eye(len(self.playable)) - self.discount * chains

    def arrivals(self, weights: Floats) -> Floats:
        """As `MDP.arrivals`, with an (S, A) table for each model."""
        return np.einsum("bsa,bsat->bt", weights, self.transitions)

    def visits(self, policy: Floats, arrivals: Floats) -> Floats:
        """`arrivals`, (B, S), times each model's resolvent."""
        return np.asarray(np.linalg.solve(self.equations(policy).mT, arrivals[..., None])[..., 0])


def _policy_iteration(
    mdp: MDP, rewards: Floats, allowed: Mask, transitions: Floats, guess: Ints | None
) -> tuple[Floats, Floats]:
    p = transitions * mdp.playable[:, :, None]
    p, rewards = np.broadcast_to(p, (len(rewards), *mdp.transitions.shape)), rewards * mdp.playable
    batch, states = np.ogrid[: len(rewards), : mdp.n_states]
    penalty = np.where(allowed | mdp.terminal[:, None], 0, -np.inf)
    actions = (rewards + penalty).argmax(axis=2) if guess is None else guess
    fine_rounds_left = FINE_ROUNDS
    for _ in range(100 + 10 * mdp.allowed.size):
        chosen = batch, states, actions
        matrix = np.eye(mdp.n_states) - mdp.discount * p[chosen]
        v = np.linalg.solve(matrix, rewards[chosen][..., None])[..., 0]
        q = rewards + mdp.discount * np.einsum("bsat,bt->bsa", p, v)
        gains = (q + penalty).max(axis=2) - q[chosen]
        better = gains > ROUNDING * np.abs(v)
        fine_rounds_left -= (
            gains * (1 - mdp.discount) <= ROUNDING * np.abs(v).max(axis=1)[:, None]
        ).all()
        if not (better.any() and fine_rounds_left):
            return q, v
        actions = np.where(better, (q + penalty).argmax(axis=2), actions)
    raise SolverError("Policy iteration did not converge: rounding error is too large here.")
