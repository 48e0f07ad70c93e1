"""The criterion: what a policy is worth. It is the first of the three steps behind an error bar.

Values, standard errors and allocations all come from one matrix, the resolvent, whose entry (s, t)
counts the visits to t that follow from being in s. A criterion says how those visits are counted,
and supplies the few other facts that depend on that.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from qocba_lib.numerics.arrays import ROUNDING, Floats, Ints, Mask, Matrix, Table
from qocba_lib.numerics.cells import Cells, Guess
from qocba_lib.numerics.resolvents import Resolvent, likeliest_way, recurrent, spread_from

Names = Sequence[Hashable]
NO_END = "no policy ends the episode from there, and the rewards never stop"
PAID_LOOP = "the policy goes round a loop there for ever, and the rewards never stop"
TOO_LONG = "episodes from there last so long that rounding cannot tell them from endless ones"


class Discounted:
    """A reward that comes t steps from now counts γᵗ, and nothing follows a terminal state.

    `discounts` is γ as an (S, 1) column, with 0 in terminal states. A `policy` is an (S, A) table,
    or one action a state. `rewards` are (S, A), with −inf on masked pairs.
    """

    def __init__(self, cells: Cells, transitions: Floats, discounts: Floats) -> None:
        self.cells, self.transitions, self.discounts = cells, transitions, discounts
        self._horizon = 1 / (1 - float(discounts[discounts.argmax(), 0]))

    def resolvent(self, policy: Table) -> Resolvent:
        """(I − γP_π)⁻¹."""
        chain = self.cells.chain(self.transitions, policy)
        return self.cells.resolvent(chain, self.discounts, self.horizon(policy))

    def horizon(self, policy: Table) -> float:
        """The most steps that count, 1 / (1 − γ). Rounding errors can add up for so long."""
        return self._horizon

    def first_actions(self, rewards: Floats) -> Ints:
        """Where policy iteration begins."""
        return rewards.argmax(axis=1)

    def guess(self, rewards: Floats) -> Floats | None:
        """Q* by compiled code, if the model is small and rounding leaves no gap in doubt."""
        found = self.cells.guess(self.transitions, rewards, self.discounts)
        return found[0] if found and found[1] > ROUNDING * self._horizon else None

    def improved(self, rewards: Floats, actions: Ints, v: Floats | None = None) -> Guess:
        """Actions and a rough V that are no worse than these, if that is cheaper than a solve."""
        return self.cells.improved(self.transitions, rewards, self.discounts, (actions, v))

    def stuck(self, new: Table, old: Table) -> Mask:
        """(S,): where `new` must not replace `old`, even if its Q-values are as good. Nowhere."""
        return np.zeros(len(new), dtype=bool)


class EndlessError(ValueError):
    """At discount 1, some state has no finite value."""


class Episodic:
    """Discount 1: the total reward until the episode ends. See chapter 20.

    The resolvent is (I − P_π)⁻¹, which exists once the chain is cut wherever it comes to rest: in a
    terminal state, or in a loop that pays nothing. A loop that pays has no finite value. Policy
    iteration starts from a policy that arrives, and changes an action only for a better one. So it
    closes a loop only if that loop earns for ever (Bertsekas and Tsitsiklis, 1991).
    """

    def __init__(
        self, cells: Cells, transitions: Floats, rewards: Floats, playable: Mask, names: Names
    ) -> None:
        self.cells, self.transitions, self.names = cells, transitions, names
        self.playable, self.paying = playable, playable & (rewards != 0)
        self._latest: tuple[bytes, Resolvent, float] | None = None

    def resolvent(self, policy: Table) -> Resolvent:
        return self._solved(policy)[1]

    def horizon(self, policy: Table) -> float:
        """The expected number of steps to the end, from the farthest state."""
        return self._solved(policy)[2]

    def resting(self, policy: Table) -> Mask:
        """(S,): the states that the policy never gets away from. The terminal ones are included."""
        return recurrent(self._chain(policy))[: len(policy)]

    @cached_property
    def dead_ends(self) -> Mask:
        """(S,): the states that no policy gets away from."""
        return self.resting(self.playable / self.playable.shape[1])

    def first_actions(self, rewards: Floats) -> Ints:
        """A policy that takes the likeliest way to a dead end, and there is paid nothing."""
        idle = self.playable & ~self.paying & self.dead_ends[:, None]
        while (leaving := idle & self._may_enter(~idle.any(axis=1))).any():
            idle &= ~leaving
        ends, states = idle.any(axis=1) | ~self.playable.any(axis=1), np.arange(len(rewards))
        chain = self._chain(self.playable / self.playable.shape[1])
        onward = likeliest_way(chain, ends)[: len(ends)] if ends.any() else 0 * states - 1
        self._refuse(~ends & (onward < 0), NO_END)
        chances = [
            self._chain(0 * states + a)[states, onward.clip(0)] for a in range(rewards.shape[1])
        ]
        return np.where(ends, idle.argmax(axis=1), np.argmax(chances, axis=0))

    def guess(self, rewards: Floats) -> None:
        return None

    def improved(self, rewards: Floats, actions: Ints, v: Floats | None = None) -> Guess:
        return actions, v

    def stuck(self, new: Table, old: Table) -> Mask:
        """(S,): where `old` rests, and where `new` never leads to such a state.

        An action that stays put for nothing has Q = V, so it ties with the one that arrives.
        """
        goals, chain = self.resting(old), self._chain(new)
        return goals | ~spread_from(chain.T, goals)[: len(goals)]

    def _solved(self, policy: Table) -> tuple[bytes, Resolvent, float]:
        if self._latest is None or self._latest[0] != policy.tobytes():
            chain, n = self._chain(policy), len(policy)
            resting = recurrent(chain)[:n]
            paid = (self._table(policy) * self.paying).any(axis=1)
            self._refuse(resting & paid, PAID_LOOP)
            resolvent = self.cells.resolvent(chain, np.where(resting, 0.0, 1.0)[:, None], n)
            steps = resolvent.values(np.ones(n))
            self._refuse(~((steps > 0) & (steps < 1 / ROUNDING)), TOO_LONG)
            self._latest = policy.tobytes(), resolvent, float(steps.max())
        return self._latest

    def _table(self, policy: Table) -> Floats:
        table = policy if policy.ndim == 2 else policy[:, None] == range(self.playable.shape[1])
        return 1.0 * table * self.playable

    def _chain(self, policy: Table) -> Matrix:
        return self.cells.chain(self.transitions, self._table(policy))

    def _may_enter(self, states: Mask) -> Mask:
        return self.cells.ahead(self.transitions, states.astype(float)) > 0

    def _refuse(self, states: Mask, fault: str) -> None:
        if states.any():
            raise EndlessError(
                f"At discount 1, state {self.names[int(states.argmax())]!r} has no finite value: "
                f"{fault}. Mark the states where an episode ends as terminal, or use a discount "
                "below 1."
            )
