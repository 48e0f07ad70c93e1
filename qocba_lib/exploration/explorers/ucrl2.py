"""UCRL2, from Jaksch, Ortner and Auer, "Near-optimal regret bounds for reinforcement learning"."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from qocba_lib.data.counts import Data
from qocba_lib.exploration.explorers.protocol import Batch, Run, check_small
from qocba_lib.model.chains import with_restarts
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.layout import policy_from_weights
from qocba_lib.numerics.arrays import Floats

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
            checks.as_range("reward_range", self.reward_range)

    def batches(self, run: Run) -> Iterator[Batch]:
        from qocba_lib.exploration.explorers import optimism  # It needs numba.

        check_small(self, run)
        while run.remaining:
            data, live = run.data, (~run.data.terminal).nonzero()[0]
            reward_radii, row_radii = self.radii(data)
            rows = with_restarts(data, data.counts / np.maximum(data.visits, 1)[:, :, None])
            rewards = np.where(data.playable, self._scaled_rewards(data) + reward_radii, -np.inf)
            best, settled = optimism.extended_value_iteration(
                rewards, rows, row_radii, live, (data.n + 1) ** -0.5, MAX_SWEEPS
            )
            yield Batch(
                policy_from_weights(data, best),
                run.remaining,
                until_visits=np.maximum(2 * data.visits, 1),
                fallback=None if settled else "Extended value iteration did not converge.",
            )

    def radii(self, data: Data) -> tuple[Floats, Floats]:
        """The radii of each pair's scaled reward and of its row, both (S, A)."""
        states, actions = np.count_nonzero(~data.terminal), data.n_actions
        t, n = data.n + 1, np.maximum(data.visits, 1)
        reward = np.sqrt(7 * math.log(2 * states * actions * t / self.delta) / (2 * n))
        row = np.sqrt(14 * states * math.log(2 * actions * t / self.delta) / n)
        return self.radius_scale * reward, np.where(data.visits > 0, self.radius_scale * row, 2)

    def _scaled_rewards(self, data: Data) -> Floats:
        """Mean rewards on the scale of 0 to 1. An untried pair gets 1, the best there could be."""
        tried = data.visits > 0
        means = data.average(data.reward_means)
        if self.reward_range is not None:
            low, high = self.reward_range
        else:
            low, high = (means[tried].min(), means[tried].max()) if data.n else (0, 1)
        return np.where(tried, (means - low) / (high - low or 1), 1)
