"""Explore until the best actions are known. It is not in the paper: see chapter 16."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qocba_lib.data.counts import Data
from qocba_lib.display.progress import progress
from qocba_lib.display.reports import listing
from qocba_lib.exploration.explorers.protocol import Explorer
from qocba_lib.exploration.explorers.settler import Settler, next_look, stopping_threshold, too_soon
from qocba_lib.exploration.runs.collection import Collection
from qocba_lib.exploration.runs.explore import Exploration
from qocba_lib.inference.likelihood.evidence import Assumptions, as_support, possible_moves
from qocba_lib.inference.likelihood.intervals import Likelihood
from qocba_lib.inference.likelihood.rewards import Range, as_reward_range
from qocba_lib.inference.likelihood.verdicts import Verdicts, range_assumed
from qocba_lib.inference.plug_in import plug_in
from qocba_lib.inference.quantities import by_step
from qocba_lib.io.gym_walker import GymWalker
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.checks import as_level
from qocba_lib.model.solving import solve
from qocba_lib.numerics.arrays import Mask, Seed
from qocba_lib.numerics.resolvents import spread_from


@dataclass(frozen=True, eq=False, repr=False)
class Identification(Exploration):
    """An exploration, and how it ended.

    Attributes:
        settled: Whether it stopped because every state's action passed the test.
        reason: Why it stopped, in words.
        unsettled: The states, by label, that did not pass.
        unreached: Those in which no action was ever taken. Their `actions` mean nothing.
        interrupted: Whether Ctrl-C ended it.
    """

    settled: bool
    reason: str
    unsettled: list[Hashable]
    unreached: list[Hashable]
    interrupted: bool

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.reason}"

    def _outcome(self) -> tuple[str, list[str]]:
        answer, _, doubt = self.reason.partition(". ")
        return (f"{answer}.", [doubt]) if doubt else (answer, [])


def identify(
    env: Any,
    *,
    max_steps: int,
    confidence: float = 0.95,
    tolerance: float = 0.0,
    explorer: Explorer | None = None,
    support: ArrayLike | None = None,
    reward_range: Range | None = None,
    seed: Seed = None,
    first_state: Hashable = None,
    discount: float | None = None,
    data: Data | None = None,
) -> Identification:
    """Explore until each state's action is within `tolerance` of the best in Q*, or steps run out.

    Each time that the data have grown by a quarter, it makes the test behind `Fit.unsettled`, with
    a higher threshold. That it then stops with a wrong answer in at most 1 − `confidence` of runs
    is measured, and not proved. It stops when the gaps happen to look large, so estimates from its
    data overstate them, and their intervals cover too seldom: see chapter 16.

    Args:
        env, seed, first_state, discount, data: As in `explore`.
        max_steps: The most steps to add to `data`.
        explorer: By default, one that goes where the test has its doubts. Another is told that
            its budget is `max_steps`, so give it many short stages.
        support: (S, A, S), False for moves that are known to be impossible. A state that was never
            reached keeps the run from settling, unless `support` shows that it cannot be, or the
            environment has only ever shown it as the end of an episode.
        reward_range: (low, high), what one step can pay. Without it, no sample can exclude a rare
            reward far beyond any that was seen. Then a pair that has always paid the same needs 60
            visits, and if all rewards lie between 0 and 1, it may hide either of those.

    Ctrl-C returns the steps so far, with a warning. Pass the result's `.data` back to go on.

    >>> import qocba_lib as qo
    >>> run = identify(qo.river_swim(5, left_reward=2), max_steps=100_000, seed=0)
    >>> run.settled, run.actions
    (True, array([0, 0, 1, 1, 1]))
    """
    max_steps = checks.as_count("max_steps", max_steps, least=1)
    risk = 1 - as_level(confidence, "confidence")
    tolerance = checks.as_number("tolerance", tolerance, least=0)
    paid = None if reward_range is None else checks.as_range("reward_range", reward_range)
    explorer = Settler(risk, tolerance, support, paid) if explorer is None else explorer
    walk = Collection(env, explorer, max_steps, seed, first_state, discount, data)
    checks.check_discounted(walk.discount, "identify", "At discount 1, use explore with QOCBA().")

    def search() -> Identification:
        try:
            with progress(max_steps, "step") as bar:
                while not (look := Look(walk, support, paid, risk, tolerance)).passes():
                    if not walk.remaining:
                        break
                    n, pairs = walk.data.n, int(walk.data.playable.sum())
                    walk.advance(min(next_look(n, pairs) - n, walk.remaining))
                    bar.update(walk.data.n - n)
            return look.result()
        except KeyboardInterrupt:
            walk.salvage()
            result = Look(walk, support, paid, risk, tolerance).result(interrupted=True)
            checks.warn(result.reason)
            return result

    return walk.guarded(search)


class Look:
    """The stopping test, on the data so far."""

    def __init__(
        self,
        walk: Collection,
        support: ArrayLike | None,
        paid: Range | None,
        risk: float,
        tolerance: float,
    ) -> None:
        self.walk, self.tolerance = walk, tolerance
        data = walk.data.dense("identify", "Use explore, and then infer for the gaps that matter.")
        possible, idle = as_support(data, support), (data.visits.sum(axis=1) == 0) & ~data.terminal
        seen = (data.visits.sum(axis=1) + data.arrivals() > 0) | (data.start > 0)
        if isinstance(walk.walker, GymWalker):
            possible = possible & ~(walk.walker.endings & ~seen)
        moves = possible_moves(possible, data.playable)
        self.unreached, self.wanted = idle, spread_from(moves, seen) & ~data.terminal

        model = plug_in(data, walk.discount)
        self.best = solve(model)
        assumed = Assumptions(possible, as_reward_range(data, paid), wary=True)
        self.verdicts = Verdicts(Likelihood(by_step(data, model, self.best), assumed))
        self.too_soon = too_soon(data, paid) & self.wanted[:, None] & self.verdicts.rivals.any()
        self.z = stopping_threshold(data.n, self.verdicts.rivals, risk)

    def passes(self) -> bool:
        if self.too_soon.any():
            return False
        hopeless = self.verdicts.doubtful(self.z, self.tolerance)[self.wanted].any()
        return not (hopeless or self.open_states.any())

    @cached_property
    def open_states(self) -> Mask:
        standing = self.verdicts.standing(self.z, self.tolerance)
        if self.too_soon.any():
            standing = self.verdicts.rivals
        return self.wanted & (standing.any(axis=1) | self.unreached)

    def result(self, interrupted: bool = False) -> Identification:
        """After Ctrl-C the test is not made, since that may be the very wait that was cut short."""
        walk, data = self.walk, self.walk.data
        open_states = self.wanted if interrupted else self.open_states
        unsettled, unreached = data.labels_of(open_states), data.labels_of(self.unreached)
        if interrupted:
            reason = (
                f"Interrupted after {data.n:,} steps. To go on, pass this result's .data as data=."
            )
        elif unsettled:
            reason = f"max_steps ran out at {data.n:,} steps. {self._obstacle(unsettled)}"
        else:
            best = f"within {self.tolerance:g} of the best" if self.tolerance else "the best"
            reason = f"Settled after {data.n:,} steps: each state's action is {best}."
            if unreached:
                reason += (
                    f" These states cannot be reached, and have no verdict: {listing(unreached)}."
                )
        if not interrupted:
            reason = " ".join([reason, *range_assumed(self.verdicts.likelihood)])
        stages, settled = tuple(walk.stages), not unsettled
        return Identification(
            data, self.best.actions, stages, settled, reason, unsettled, unreached, interrupted
        )

    def _obstacle(self, unsettled: list[Hashable]) -> str:
        data, verdicts = self.walk.data, self.verdicts
        if (lost := self.unreached & self.wanted).any():
            names = listing(data.labels_of(lost))
            return (
                f"These states were never reached, so they could be worth anything: {names}. If "
                "they cannot be reached, say so with the model's start and with support=."
            )
        text = f"These states are not settled: {listing(unsettled)}."
        if untried := data.listing(data.untried & self.wanted[:, None]):
            return f"{text} These pairs were never tried, and may pay anything: {untried}."
        if short := data.listing(self.too_soon):
            return f"{text} Without reward_range, these pairs need more visits: {short}."
        rivals = np.argwhere(verdicts.rivals & self.open_states[:, None])
        enough = -verdicts.lower_bounds(rivals, self.z).min()
        return (
            f"{text} In them, the data cannot tell a small gap from a tie. More steps would "
            "settle a small gap, but an exact tie is settled only with a tolerance. "
            f"These data would need a tolerance above {enough:.3g}."
        )
