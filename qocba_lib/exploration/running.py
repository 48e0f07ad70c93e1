"""Let an explorer spend a budget of steps, one batch at a time."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from qocba_lib.data.counts import Data
from qocba_lib.data.gym_model import discrete_spaces
from qocba_lib.data.gym_walker import GymWalker
from qocba_lib.data.simulation import Walker
from qocba_lib.data.steps import placed
from qocba_lib.exploration.explorer import Explorer, Run, check_explorer, read_batch
from qocba_lib.inference.approximation.signed import UnstableError
from qocba_lib.inference.approximation.surrogate import Approximation
from qocba_lib.inference.plug_in import plug_in
from qocba_lib.model import checks
from qocba_lib.model.checks import Floats, Ints, Seed
from qocba_lib.model.layout import Layout
from qocba_lib.model.mdp import MDP
from qocba_lib.model.printing import describe
from qocba_lib.model.solving import check_approximation, solve

MAX_EMPTY_BATCHES = 1_000  # In a row. An explorer that yields more is stuck.


@dataclass(frozen=True, eq=False, repr=False)
class Stage:
    """A batch as it happened: its `policy` and `visits`, both (S, A), `steps` and `fallback`."""

    policy: Floats
    visits: Ints
    steps: int
    fallback: str | None

    def __repr__(self) -> str:
        return describe(self, "steps", "policy", *["fallback"] * bool(self.fallback))


@dataclass(frozen=True, eq=False, repr=False)
class Exploration:
    """The `data` collected, the best `actions` of the model fitted to them, and the `stages`."""

    data: Data
    actions: Ints
    stages: tuple[Stage, ...]

    @property
    def fallbacks(self) -> dict[int, str]:
        """The reason for each stage that fell back, by its index."""
        return {k: stage.fallback for k, stage in enumerate(self.stages) if stage.fallback}

    def __repr__(self) -> str:
        summary = describe(self, "data", "actions")
        return f"{summary}\n  stages   {len(self.stages)}, of which {len(self.fallbacks)} fell back"


def explore(
    env: Any,
    explorer: Explorer,
    n: int,
    *,
    seed: Seed = None,
    first_state: int | None = None,
    discount: float | None = None,
    data: Data | None = None,
    approximation: Approximation | None = None,
) -> Exploration:
    """Collect exactly n steps of one trajectory, where the explorer directs.

    `env` is an `MDP`, whose `discount` is the default, or a Gymnasium environment with Discrete
    spaces. That is driven by `reset` and `step` alone. It is reset after a step that is terminated
    or truncated, and only a terminated one leads to the extra terminal state, added last.

    `data` is a warm start, to which the n steps are added.
    The final `actions` are fitted with `approximation`, which by default is the explorer's own,
    if it has one. Should a kernel's fit be unstable, a warning says that they did without it.

    >>> import qocba_lib as qo
    >>> run = explore(qo.river_swim(5), qo.QOCBA(stages=4), n=1_000, seed=0)
    >>> [stage.steps for stage in run.stages]
    [250, 250, 250, 250]
    """
    check_explorer("explorer", explorer)
    n = checks.as_count("n", n, least=1)
    rng = checks.as_rng(seed)
    if isinstance(data, Data) and data.n:  # The same seed again must not replay the same steps.
        rng = np.random.default_rng([int(rng.integers(2**63)), data.n])
    walker = _walker(env, rng, first_state, discount)
    discount = env.discount if discount is None else checks.as_discount(discount)
    collected, remaining = _warm_start(walker, data), n
    approximation = final_approximation(collected, explorer, approximation)

    run = Run(collected, n, remaining, discount, np.random.default_rng(rng.integers(2**63)))
    stages, empty = [], 0
    for batch in explorer.batches(run) or ():
        policy, steps, room = read_batch(batch, collected, remaining)
        new = walker.follow(policy, steps, room)
        if new.start is not collected.start:  # A Gymnasium environment's is estimated as it goes.
            collected = checks.altered(collected, start=new.start)
        run.data = collected = collected + new
        run.remaining = remaining = remaining - new.n
        stages.append(Stage(policy, new.visits, new.n, batch.fallback))
        if remaining == 0:
            actions = _choose(collected, discount, approximation)
            return Exploration(collected, actions, tuple(stages))
        empty = 0 if steps else empty + 1
        if empty > MAX_EMPTY_BATCHES:
            raise ValueError("The explorer keeps yielding batches of 0 steps, and would never end.")
    raise ValueError(
        f"The explorer stopped with {remaining} of {n} steps unspent. "
        "Its last batch should have steps=run.remaining."
    )


def final_approximation(
    layout: Layout, explorer: object, given: Approximation | None
) -> Approximation | None:
    """The one given, or else the explorer's own. Either must suit the problem."""
    check_approximation(given)
    own = getattr(explorer, "approximation", None)
    approximation = given or (own if isinstance(own, Approximation) else None)
    if approximation is not None:
        approximation.check(layout)
    return approximation


def _choose(data: Data, discount: float, approximation: Approximation | None) -> Ints:
    """The best actions of the fitted model. No failure here may lose the data."""
    model = plug_in(data, discount)
    if approximation is not None:
        try:
            return (
                approximation.surrogate(model, data.visits.astype(float), counted=True)
                .solve()
                .actions
            )
        except UnstableError as error:
            warnings.warn(f"The actions were chosen without the kernel. {error}", stacklevel=3)
    return solve(model).actions


def _walker(
    env: Any, rng: np.random.Generator, first_state: int | None, discount: float | None
) -> Walker | GymWalker:
    if isinstance(env, MDP):
        return Walker(env, rng, first_state)
    if not hasattr(env, "step"):
        raise TypeError(
            f"env must be an MDP, or an environment from gymnasium.make, not {type(env).__name__}."
        )
    discrete_spaces(env)
    if discount is None:
        raise ValueError(
            "A Gymnasium environment has no discount. Pass one, such as discount=0.95."
        )
    if first_state is not None:
        raise ValueError(
            "A Gymnasium environment chooses its own first state. Leave out first_state."
        )
    return GymWalker(env, rng)


def _warm_start(walker: Walker | GymWalker, data: Data | None) -> Data:
    empty = walker.no_data()
    if data is None:
        return empty
    checks.check_type("data", data, Data)
    if isinstance(walker, Walker) and data.allowed.shape != empty.allowed.shape:
        raise ValueError(
            f"data must have the model's {empty.n_states} states and {empty.n_actions} actions."
        )
    if isinstance(walker, GymWalker) and data.state_labels == empty.state_labels:
        walker.resume(data)
    return placed(data, walker.no_data())
