"""What `infer` returns: its estimates, with its verdicts, its tables and what it prints."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from qocba_lib.data.counts import lacking
from qocba_lib.display.columns import by_pair, choices, pair_frame, state_report
from qocba_lib.display.reports import TEXT_ROWS, Report, listing, noting
from qocba_lib.inference.quantities import FittedValues, NormalMethod
from qocba_lib.inference.units import FEW_UNITS, count_units
from qocba_lib.model.solving import Solution
from qocba_lib.numerics.arrays import Floats, Ints, Mask
from qocba_lib.numerics.cells import CUBE_ENTRIES

if TYPE_CHECKING:
    import pandas as pd

QUICK = 10**5  # Pairs, times the entries of the transitions: verdicts in well under a second.


class Judge(Protocol):
    """Whatever tests the best-looking actions against their rivals."""

    feasible: bool  # Whether the model is small enough for the test.

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences that are quick to work out, at any size."""

    def standing(self) -> Mask:
        """(S, A): the rivals that may be better."""

    def without_data(self) -> Mask:
        """(S,): where nothing is known of V, among the states in which no action was taken."""

    def gap_bounds(self, pairs: Ints) -> Floats:
        """The test's lower bound on the gap to each of these rivals, or NaN if it has none."""

    def cautions(self, method: str) -> list[str]:
        """Sentences on what is wrong with these data, each with its cure."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FittedValues):
    """What `infer` learned. If it was given a policy, the values are that policy's.

    Attributes:
        q, v, chi: Estimates of Q, (S, A), of V*, (S,), and of χ*.
        policy, actions: The best policy, (S, A), or the one given; and its likeliest action in
            each state, by index.
        unsettled: The states, by label, in which a rival may be better than the best-looking
            action. `likelihood/verdicts.py` has the test, which is the same for every `method`.
            At discount 1 there is no test, so every state with a rival is listed.
        unvisited: The (state, action) pairs that were never tried, by label.
        seen_once: Those tried once. They show no noise, so their intervals are too narrow.
        never_left: The states, other than terminal ones, in which no action was ever taken.
        model: The MDP fitted pair by pair, before any approximation.
        data: What it was fitted to.
    """

    _make_judge: Callable[[], Judge]  # Most fits are never asked for a verdict.

    @cached_property
    def _judge(self) -> Judge:
        return self._make_judge()

    @property
    def optimal(self) -> bool:
        """Whether it sought the best policy, and was not given one."""
        return isinstance(self._values, Solution)

    @property
    def cluster(self) -> bool:
        """Whether its errors are by unit."""
        return isinstance(self._method, NormalMethod) and self._method.grouping.by_unit

    @property
    def policy(self) -> Floats:
        return self._values.policy

    @property
    def actions(self) -> Ints:
        return self.policy.argmax(axis=1)

    @cached_property
    def plausible(self) -> Mask:
        """(S, A): the actions that may be best. For a given policy, those that it uses."""
        used = self.model.playable & (self.policy > 0)
        return used | self._judge.standing() if self.optimal else used

    @property
    def unsettled(self) -> list[Hashable]:
        return self.data.labels_of(np.any(self._rivals, axis=1))

    @property
    def unvisited(self) -> list[tuple[Hashable, Hashable]]:
        return self.data.named(self.data.untried)

    @property
    def seen_once(self) -> list[tuple[Hashable, Hashable]]:
        return self.data.named(self.data.visits == 1)

    @property
    def never_left(self) -> list[Hashable]:
        return self.data.labels_of(~self.data.visits.any(axis=1) & ~self.data.terminal)

    def cautions(self) -> list[str]:
        """What a printed fit says of its own limits, as sentences."""
        return [*self._caveats(), *self._judge.cautions(self._method.name)]

    def _caveats(self) -> list[str]:
        """Those that take no time."""
        lines, units, episodes = (
            list(self._judge.caveats),
            count_units(self.data),
            self.data.episodes,
        )
        if units > 1 and not self.cluster:
            kind = "episodes" if self.data.history and self.data.history.units is None else "units"
            lines.append(
                f"These errors assume that all steps are independent, which needs the {units:,} "
                f"{kind} to be alike. If they may differ, pass cluster=True. qo.diagnose(fit) "
                "tests whether they do."
            )
        if self._counted and episodes < FEW_UNITS and np.count_nonzero(self.data.start) > 1:
            lines.append(
                f"The start distribution was estimated from only {episodes} episodes, so the "
                "interval for chi is rough. If you know the start, pass start=."
            )
        return lines

    def gap_bounds(self, pairs: Ints) -> Floats:
        """The verdict's lower bound on V(s) − Q(s, a), for pairs of shape (k, 2), by position.

        A rival is ruled out if that is above 0. It is NaN for a given policy or an approximation.
        """
        return self._judge.gap_bounds(pairs) if self.optimal else np.full(len(pairs), np.nan)

    def verdicts(self) -> NDArray[np.str_]:
        """(S,): each state's verdict, in the words of `decisions`."""
        if not self.optimal:
            raise ValueError(
                "A fit of a given policy chooses no actions, so it has no verdicts. Call infer "
                "without policy."
            )
        words = {
            "no data": ~self.data.visits.any(axis=1) & self._judge.without_data(),
            "unsettled" if self._tested else "not tested": self._rivals.any(axis=1),
            "best of those tried": (self.data.playable & ~self.model.allowed).any(axis=1),
        }
        return np.select(list(words.values()), list(words), "settled")

    def decisions(self) -> "pd.DataFrame":
        """A row for each state that is not terminal, with its best-looking `action`, by label.

        `verdict` is "settled"; "unsettled", with the `rivals` that may be better; "best of those
        tried", if untried actions were excluded; "no data"; or, at discount 1, "not tested".
        `least_visits` are those of the rarest action that was compared.
        """
        import pandas as pd  # Slow to import, so it waits until here.

        data, names, rivals = self.data, self.data.action_labels, self._rivals
        table = {
            "state": pd.Series(data.state_labels, dtype=object),
            "least_visits": np.where(self.model.playable, data.visits, data.n).min(axis=1),
            "action": pd.Series([names[a] for a in self.actions], dtype=object),
            "verdict": self.verdicts(),
            "rivals": [[names[a] for a in np.flatnonzero(row)] for row in rivals],
        }
        return pd.DataFrame(table)[~data.terminal].reset_index(drop=True)

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """A row for each pair that can be tried, with its interval and its chance in `policy`.

        On a large model this takes a solve for each state, and has no column `plausible`.
        """
        return pair_frame(self.data, **self._by_pair(level))

    @property
    def _rivals(self) -> Mask:
        return self.plausible & (self.policy == 0)

    @property
    def _tested(self) -> bool:
        return self.model.discount < 1

    @property
    def _quick(self) -> bool:
        return (
            int(self.model.playable.sum()) * self.model.allowed.size * self.data.n_states <= QUICK
        )

    def _by_pair(self, level: float | None) -> dict[str, Any]:
        tables: dict[str, Any] = {"visits": self.data.visits, "q": self.q.value, "se": self.q.se}
        if level is not None:
            tables["low"], tables["high"] = ends = np.zeros((2, *self.policy.shape))
            ends[:, self.data.playable] = self.q[self.data.playable].interval(level)
        tables["policy"] = self.policy
        if not self.optimal or self._judge.feasible:
            tables["plausible"] = self.plausible
        return tables

    def __repr__(self) -> str:
        """A row for each pair. A large fit gives only what is quick to compute."""
        data, searched = self.data, self._method.name == "likelihood"
        answer, pairs, footer = f"Fit to {data.n:,} steps", int(data.playable.sum()), ""
        if data.allowed.size * data.n_states > CUBE_ENTRIES:
            answer += (
                ". Standard errors are slow at this size, so pick some: .v[:5].se, or .gap(s, a, b)"
            )
            table = by_pair(data, TEXT_ROWS, visits=data.visits, q=self.q.value, policy=self.policy)
            unsettled, footer = "", f"\nThe first {len(table['q'])} of {pairs:,} pairs."
            cautions = ["The interval for chi assumes ample data. No state has been examined."]
            cautions += self._caveats()
        else:
            slow = searched and pairs > TEXT_ROWS
            answer += ", with 95% likelihood intervals" if searched else ", with 95% intervals"
            answer += ", which .to_frame() computes" if slow else ""
            table = by_pair(data, **self._by_pair(None if slow else 0.95))
            unsettled, cautions = listing(self.unsettled) * self._tested, self.cautions()
        lists = {
            "The best action is not settled in these states": unsettled,
            "No action was ever taken in these states": listing(self.never_left),
            "Never tried": data.listing(data.untried),
            "Tried only once, so their noise is unknown": data.listing(data.visits == 1),
        }
        notes = [f"chi {self.chi.value:.4g} (se {self.chi.se:.3g})"]
        notes += [f"{text}: {items}" for text, items in lists.items() if items]
        return Report(answer, notes + cautions, table).text() + footer

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython makes this text beside the card, so it too must be quick."""
        brief = f"Fit to {self.data.n:,} steps. Use print(fit) to see its intervals and verdicts."
        printer.text(repr(self) if self._quick else brief)

    def _report(self) -> Report:
        """A row for each state."""
        data, kind = self.data, "best" if self.optimal else "given"
        answer = f"Fit to {data.n:,} steps. The {kind} policy is worth {self._values.chi:.4g}"
        columns = {
            "best-looking action" if self.optimal else "action": choices(data, self.policy),
            "value": self._values.v,
            "visits": data.visits.sum(axis=1),
        }
        notes = ["Its intervals take time on a model of this size. Ask for .chi.interval()."]
        notes += self._caveats()
        if self._quick:
            (low, high), notes = self.chi.interval(), self.cautions()
            answer += f", with a 95% {self._method.name} interval from {low:.4g} to {high:.4g}"
        examined = self.optimal and self._tested
        if examined and (self._quick or "plausible" in vars(self)):
            columns["verdict"] = verdicts = self.verdicts()
            settled = verdicts[~data.terminal] == "settled"
            answer += f". Settled in {settled.sum()} of {len(settled)} states"
            notes = noting("A rival may be better in these states", listing(self.unsettled)) + notes
        elif examined:
            ask = ".decisions()" if self._judge.feasible else ".gap(state, a, b)"
            notes.append(f"No state has been examined, so none is settled. Ask for {ask}.")
        return state_report(data, answer + ".", notes + lacking(data), columns)
