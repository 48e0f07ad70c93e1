"""Algorithm 1 of the paper: estimate, allocate, walk, and repeat."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import ClassVar

from numpy.typing import ArrayLike

from qocba_lib.data.counts import Data
from qocba_lib.exploration.allocations.admissibility import flow_matrix
from qocba_lib.exploration.allocations.allocate import as_floor
from qocba_lib.exploration.allocations.costs import comparisons
from qocba_lib.exploration.allocations.kernel_design import estimated_design, solve_design
from qocba_lib.exploration.explorers.protocol import Batch, Run, check_small
from qocba_lib.exploration.explorers.stages import (
    next_policy,
    proportions,
    smoothed_rows,
    split_budget,
)
from qocba_lib.inference.approximation.anchors import Averager
from qocba_lib.inference.approximation.kernel import Kernel
from qocba_lib.inference.approximation.surrogate import Approximation, UnstableError
from qocba_lib.inference.plug_in import working_model
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.layout import as_policy, uniform_policy
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import check_approximation
from qocba_lib.numerics.arrays import Floats
from qocba_lib.numerics.convex_solver import Program

STAGE_TOLERANCE = 0.02  # A plan from estimates is not worth refining by less than this share.
STEPS_PER_PAIR = 10  # A plan from fewer is mostly about the initial values, and can shun the rest.


@dataclass(frozen=True, eq=False)
class QOCBA:
    """Before each stage, solve the allocation program of the model fitted so far.

    Args:
        stages: K, the number of batches.
        batch_sizes: "equal"; "growing", for sizes in proportion to 1, 2, ..., K; or K positive
            numbers for the sizes to be in proportion to. Every stage gets at least one step.
        first_policy: π₁. By default uniform, or, after a warm start, planned from those data. A
            warm start shorter than both the first batch and ten steps for each pair counts in
            proportion to its length: the plan is mixed with the uniform policy.
        floor: η, the least weight of a pair.
        clip: (C_l, C_u), the bounds on each estimated cost. The lower one keeps the walker going
            to pairs that look irrelevant, and the upper one tames gaps that look like 0.
        initial_reward, initial_variance: What to assume of a pair until it is tried; a number
            or (S, A).
        initial_transitions: The same for its next state, (S, A, S); uniform by default.
        smoothing: The flow constraints, and only they, come from counts + smoothing / S. The
            paper's have none, and admit no allocation if the data never enter some state.
        approximation: Anchors make it Q^M-OCBA, and a `Kernel` Q^K-OCBA. The flow constraints
            still come from the counts of all states.

    A stage whose program has no solution says so in its `fallback`. It lowers the floor if that
    is the obstacle, and otherwise keeps the policy of the stage before.

    >>> import qocba_lib as qo
    >>> run = qo.explore(qo.river_swim(5), QOCBA(4, batch_sizes="growing"), n=1_000, seed=0)
    >>> [stage.steps for stage in run.stages]
    [100, 200, 300, 400]
    """

    stages: int = 10
    _: KW_ONLY
    batch_sizes: str | Sequence[float] = "equal"
    first_policy: ArrayLike | None = None
    floor: float = 1e-6
    clip: tuple[float, float] = (0.01, 1e4)
    initial_reward: ArrayLike = 0.0
    initial_variance: ArrayLike = 1.0
    initial_transitions: ArrayLike | None = None
    smoothing: float = 0.1
    approximation: Approximation | None = None
    _target: ClassVar[str] = "policy"

    def __post_init__(self) -> None:
        proportions(self.stages, self.batch_sizes)
        as_floor(self.floor)
        check_approximation(self.approximation)
        checks.as_number("smoothing", self.smoothing, least=0)
        clip = checks.as_floats("clip", self.clip, flat="entry")
        if clip.shape != (2,) or not 0 < clip[0] <= clip[1]:
            raise ValueError(f"clip must be (low, high) with 0 < low ≤ high, not {self.clip}.")

    def batches(self, run: Run) -> Iterator[Batch]:
        check_small(self, run)
        policy = uniform_policy(run.data)
        check_approximation(self.approximation, run.discount)
        if self.approximation is not None:
            self.approximation.check(run.data)
        if self.first_policy is not None:
            policy = as_policy(run.data, self.first_policy, "first_policy")
        fit = self._fitter(run)
        for stage, steps in enumerate(split_budget(run.budget, self.stages, self.batch_sizes)):
            fallback = None
            if stage > 0:
                policy, fallback = self._plan(fit(run.data), run.data, policy)
            elif run.data.n > 0 and self.first_policy is None:
                planned, fallback = self._plan(fit(run.data), run.data, policy)
                worth = min(run.data.n / min(STEPS_PER_PAIR * run.data.playable.sum(), steps), 1)
                policy = worth * planned + (1 - worth) * policy
            yield Batch(policy, steps, fallback=fallback)

    def _fitter(self, run: Run) -> Callable[[Data], MDP]:
        """From data to their model, with the initial values where there are none."""
        shape = run.data.counts.shape
        reward = run.data.as_table("initial_reward", self.initial_reward)
        variance = run.data.as_table("initial_variance", self.initial_variance, signed=False)
        checks.check_shape("initial_reward", reward, (), shape[:2])
        checks.check_shape("initial_variance", variance, (), shape[:2])
        rows = None
        if self.initial_transitions is not None:
            rows = checks.as_floats("initial_transitions", self.initial_transitions, signed=False)
            checks.check_shape("initial_transitions", rows, shape)
            rows = checks.summing_to_one(
                "initial_transitions", rows, run.data.playable, run.data.axes
            )
        return partial(
            working_model,
            discount=run.discount,
            initial_reward=reward,
            initial_variance=variance,
            initial_transitions=rows,
        )

    def _plan(self, model: MDP, data: Data, previous: Floats) -> tuple[Floats, str | None]:
        """The next policy, and the reason if it is not the one that Algorithm 1 asks for."""
        rows = smoothed_rows(data, self.smoothing / data.n_states, model.transitions)
        flow, visits = flow_matrix(data, rows, data.playable), data.visits.astype(float)
        unstable = None
        if isinstance(self.approximation, Kernel):
            try:
                design = estimated_design(
                    model, self.approximation, visits, self._target, self.clip
                )
            except UnstableError:
                unstable = (
                    "The kernel's fit had no stable solution, so this stage was planned without "
                    "the kernel."
                )
            else:
                solver = partial(solve_design, design, flow, tolerance=STAGE_TOLERANCE)
                return next_policy(solver, self.floor, data, data.playable, previous)

        averager = self.approximation if isinstance(self.approximation, Averager) else None
        costs = comparisons(model, data.playable, averager, self._target).costs()
        if self._target == "chi":
            costs /= costs.max() or 1
        program = Program(costs.clip(*self.clip), flow, self.floor)
        policy, fallback = next_policy(program.optimum, self.floor, data, data.playable, previous)
        return policy, fallback or unstable


@dataclass(frozen=True, eq=False)
class ChiOCBA(QOCBA):
    """χ*-OCBA: Algorithm 1, with the variance of χ̂* as its objective.

    The arguments are `QOCBA`'s. These costs are in squared units of reward, so they are divided
    by the largest before `clip` applies. An action that does not look best has no cost at all,
    and only the lower bound keeps it in play. So a warm start helps: see chapter 11.

    >>> import qocba_lib as qo
    >>> run = qo.explore(qo.river_swim(5), ChiOCBA(first_policy=[0.2, 0.8]), n=10_000, seed=0)
    >>> run.stages[-1].policy[:, 1].round(1)  # χ* rests on swimming right alone.
    array([0.9, 1. , 1. , 1. , 1. ])
    """

    clip: tuple[float, float] = field(default=(1e-4, 1.0), kw_only=True)
    _target: ClassVar[str] = "chi"
