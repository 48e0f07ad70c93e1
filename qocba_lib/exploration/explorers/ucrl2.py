"""UCRL2, from Jaksch, Ortner and Auer, "Near-optimal regret bounds for reinforcement learning"."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from qocba_lib.data.counts import Data
from qocba_lib.exploration.explorers.protocol import Batch, Run, check_small
from qocba_lib.model import checks
from qocba_lib.model.chains import with_restarts
from qocba_lib.model.checks import Floats, Mask
from qocba_lib.model.policies import policy_from_weights

MAX_SWEEPS = 10_000


@dataclass(frozen=True, eq=False)
class UCRL2:
    """Act as if the world were the best one that the data cannot rule out.

    It seeks average reward, so it ignores the discount. At time t, a pair with N visits may have
    any mean reward within √(7 log(2SAt/δ) / 2N) of its estimate, and any row of transitions
    within √(14 S log(2At/δ) / N) in L1. An episode ends as soon as some pair's count doubles.
    Actions that tie are taken equally often.

    Args:
        delta: δ, the chance allowed for a radius to fail.
        reward_range: The (low, high) that are mapped to 0 and 1, since the radii are for rewards
            in [0, 1]. By default the least and greatest mean reward of the pairs tried so far.
        radius_scale: A factor on both radii. The source's is 1, which its proof needs; a much
            smaller one often learns faster.

    >>> import qocba_lib as qo
    >>> qo.explore(qo.river_swim(5), UCRL2(reward_range=(0, 10)), n=200, seed=0).data.n
    200
    """

    delta: float = 0.05
    _: KW_ONLY
    reward_range: tuple[float, float] | None = None
    radius_scale: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < checks.as_number("delta", self.delta) < 1:
            raise ValueError(f"delta must lie strictly between 0 and 1, not {self.delta}.")
        checks.as_number("radius_scale", self.radius_scale, least=0)
        if self.reward_range is not None:
            ends = checks.as_floats("reward_range", self.reward_range, flat="entry")
            if ends.shape != (2,) or ends[0] >= ends[1]:
                raise ValueError(
                    f"reward_range must be (low, high) with low < high, not {self.reward_range}."
                )

    def batches(self, run: Run) -> Iterator[Batch]:
        check_small(self, run)
        while run.remaining:
            data, live = run.data, ~run.data.terminal
            reward_radii, row_radii = self.radii(data)
            rows = with_restarts(data, data.counts / np.maximum(data.visits, 1)[:, :, None])
            rewards = np.where(data.playable, self._scaled_rewards(data) + reward_radii, -np.inf)
            best = np.zeros(data.allowed.shape)
            best[live], settled = extended_value_iteration(
                rewards[live], rows[live][:, :, live], row_radii[live], (data.n + 1) ** -0.5
            )
            yield Batch(
                policy_from_weights(data, best),
                run.remaining,
                until_visits=np.maximum(2 * data.visits, 1),
                fallback=None if settled else "Extended value iteration was cut short.",
            )

    def radii(self, data: Data) -> tuple[Floats, Floats]:
        """The radii of each pair's scaled reward and of its row, both (S, A)."""
        states, actions = int((~data.terminal).sum()), data.n_actions
        t, n = data.n + 1, np.maximum(data.visits, 1)
        reward = np.sqrt(7 * np.log(2 * states * actions * t / self.delta) / (2 * n))
        row = np.sqrt(14 * states * np.log(2 * actions * t / self.delta) / n)
        return self.radius_scale * reward, np.where(data.visits > 0, self.radius_scale * row, 2)

    def _scaled_rewards(self, data: Data) -> Floats:
        """Mean rewards on the scale of 0 to 1. An untried pair gets 1, the best there could be."""
        tried = data.visits > 0
        means = (data.counts * data.reward_means).sum(axis=2) / np.maximum(data.visits, 1)
        if self.reward_range is not None:
            low, high = self.reward_range
        else:
            low, high = (means[tried].min(), means[tried].max()) if data.n else (0, 1)
        return np.where(tried, (means - low) / (high - low or 1), 1)


def extended_value_iteration(
    rewards: Floats, rows: Floats, radii: Floats, span: float
) -> tuple[Mask, bool]:
    """Undiscounted value iteration, in which each row is the best one within its radius.

    It stops when all states gain the same in a sweep, to within `span`. Returns the best actions,
    (S, A), and whether it did stop. Each sweep goes nine tenths of the way, which leaves the
    optimal policies as they are and lets a periodic model converge.
    """
    u = np.zeros(len(rewards))
    for _ in range(MAX_SWEEPS):
        q = rewards + optimistic_mean(rows, radii, u)
        gains = q.max(axis=1) - u
        gains -= gains.min()
        if settled := bool(gains.max() < span):
            break
        u += 0.9 * gains
    return q >= q.max(axis=1, keepdims=True) - 1e-9 * (1 + np.abs(u).max()), settled


def optimistic_mean(rows: Floats, radii: Floats, u: Floats) -> Floats:
    """The largest p · u over the distributions p within L1 distance `radii` of each row.

    Move half of the radius to the best state, and take it from the worst states first.
    """
    order = u.argsort()
    rising = u[order]
    at_or_below = np.maximum(rows[..., order[:-1]].cumsum(axis=-1) - radii[..., None] / 2, 0)
    return rising[-1] - at_or_below @ (rising[1:] - rising[:-1])
