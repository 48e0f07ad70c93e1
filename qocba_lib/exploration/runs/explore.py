"""Let an explorer spend a budget of steps, one batch at a time."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from qocba_lib.data.counts import Data, lacking
from qocba_lib.display.columns import by_action, state_report
from qocba_lib.display.reports import Report, Result, describe, listing, noting
from qocba_lib.exploration.explorers.protocol import Explorer
from qocba_lib.exploration.runs.collection import Collection, Stage
from qocba_lib.inference.approximation.surrogate import Approximation, UnstableError
from qocba_lib.inference.plug_in import working_model
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.layout import Layout
from qocba_lib.model.inputs.tables import altered
from qocba_lib.model.mdp import MDP
from qocba_lib.model.solving import check_approximation, policy_iteration
from qocba_lib.numerics.arrays import Ints, Seed


@dataclass(frozen=True, eq=False, repr=False)
class Exploration(Result):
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

    def _report(self) -> Report:
        data, (answer, doubts) = self.data, self._outcome()
        doubts += noting("Stages that fell back, counted from 0", listing(self.fallbacks))
        acted = zip(self.actions, data.visits.sum(axis=1), strict=True)
        columns = {"action": [data.action_labels[a] if did else None for a, did in acted]}
        columns |= by_action(data, "visits", data.visits)
        return state_report(data, answer, doubts + lacking(data), columns)

    def _outcome(self) -> tuple[str, list[str]]:
        """The answer, and the doubts about it."""
        stages = f"{len(self.stages):,} stage{'s' * (len(self.stages) != 1)}"
        answer = f"A run with {self.data.n:,} steps of data, and {stages}."
        return answer, ["These actions are not tested. For verdicts, pass .data to qo.infer."]


def explore(
    env: Any,
    explorer: Explorer,
    n: int,
    *,
    seed: Seed = None,
    first_state: Hashable = None,
    discount: float | None = None,
    data: Data | None = None,
    approximation: Approximation | None = None,
) -> Exploration:
    """Collect exactly n steps of one trajectory, where the explorer directs.

    `env` is an `MDP`, whose `discount` is the default, or a Gymnasium environment with Discrete
    spaces. That is driven by `reset` and `step` alone. It is reset after a step that is terminated
    or truncated, and only a terminated one leads to the extra terminal state, added last. A
    warning says if its rewards or observations change as the run goes on.

    `data` is a warm start, to which the n steps are added.
    The final `actions` are fitted with `approximation`, which by default is the explorer's own,
    if it has one. Should a kernel's fit be unstable, a warning says that they did without it.

    If the run ends in an exception, Ctrl-C included, the steps so far are in its `.data`. Ctrl-C
    waits for the step in hand, unless it is pressed again.

    >>> import qocba_lib as qo
    >>> run = explore(qo.river_swim(5), qo.QOCBA(stages=4), n=1_000, seed=0)
    >>> [stage.steps for stage in run.stages]
    [250, 250, 250, 250]
    """
    n = checks.as_count("n", n, least=1)
    walk = Collection(env, explorer, n, seed, first_state, discount, data)
    approximation = final_approximation(walk.data, walk.discount, explorer, approximation)
    if walk.discount == 1 and isinstance(env, MDP):
        policy_iteration(altered(env, discount=1.0))  # An error, if there is nothing to find.

    def spend() -> Exploration:
        walk.advance(n)
        actions = _choose(walk.data, walk.discount, approximation)
        return Exploration(walk.data, actions, tuple(walk.stages))

    return walk.guarded(spend)


def final_approximation(
    layout: Layout, discount: float, explorer: object, given: Approximation | None
) -> Approximation | None:
    """The one given, or else the explorer's own. Either must suit the problem."""
    check_approximation(given)
    own = getattr(explorer, "approximation", None)
    approximation = given or (own if isinstance(own, Approximation) else None)
    if approximation is not None:
        approximation.check(layout)
    check_approximation(approximation, discount)
    return approximation


def _choose(data: Data, discount: float, approximation: Approximation | None) -> Ints:
    """The best actions of the fitted model. No failure here may lose the data."""
    model = working_model(data, discount)
    if model.discount < discount:
        checks.warn(
            "The data show a loop that earns rewards for ever, or one with no way out. So the "
            f"actions were chosen with discount {model.discount:.6g}, and not 1."
        )
    if approximation is not None:
        try:
            return (
                approximation.surrogate(model, data.visits.astype(float), counted=True)
                .solve()
                .actions
            )
        except UnstableError as error:
            checks.warn(f"The actions were chosen without the kernel. {error}")
    return policy_iteration(model, compiled=True).actions
