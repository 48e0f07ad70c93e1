"""Try a student's function on several inputs, and say what is wrong without giving the answer."""

import contextlib
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from qocba_lib.numerics.arrays import Floats
from qocba_lib.teaching.exercises import slips

F = TypeVar("F", bound=Callable[..., Any])
Case = tuple[Any, ...]
Cases = Callable[[np.random.Generator], Sequence[Case]]
Fault = tuple[str, str] | str | None
NOT_ATTEMPTED = "not attempted yet"
ROUNDS = 6  # How often an experiment is run on each input, with fresh random numbers.
PATIENCE = 5.0  # Seconds, after which no further round begins: a slow answer must not time out.


@dataclass(frozen=True)
class Exercise:
    """`judge(results, cases)` is None if the results are right, and otherwise says why not.

    `results` has one entry for each case, round after round.
    """

    cases: Cases
    judge: Callable[[list[Any], Sequence[Case]], str | None]
    show: bool = False
    hints: dict[str, str] = field(default_factory=dict)
    rounds: int = 1


EXERCISES: dict[str, Exercise] = {}  # Saved notebooks name these keys, so none may ever change.


def check(number: str, answer: Callable[..., Any]) -> None:
    """Print whether `answer` solves the exercise, with a hint if it does not.

    It raises an error only under nbgrader, which awards the points to a cell that raises none.

    >>> from qocba_lib.teaching.exercises import check
    >>> check("1.3", lambda now, later, delay: now / later)  # doctest: +ELLIPSIS
    Exercise 1.3: not right yet. ...
    """
    exercise = _exercise(number)
    with contextlib.redirect_stderr(sys.stdout):  # nbgrader takes any warning for a failure.
        passed, message = verdict(exercise, answer)
    print(f"Exercise {number}: {message}")
    if not passed and NOT_ATTEMPTED not in message:
        print(f'To try your function by hand, inputs("{number}") lists its arguments.')
    if not passed and os.environ.get("NBGRADER_EXECUTION"):
        raise AssertionError(f"Exercise {number} is not solved.")


def inputs(number: str) -> list[Case]:
    """The tuples of arguments on which `check` tries an answer.

    >>> from qocba_lib.teaching.exercises import inputs
    >>> inputs("1.3")[0]
    (1.0, 4.0, 2)
    """
    return list(_exercise(number).cases(np.random.default_rng(0)))


def _exercise(number: str) -> Exercise:
    if number not in EXERCISES:
        raise ValueError(
            f"No exercise {number!r} has a checker. Its number is a string, like '1.3'."
        )
    return EXERCISES[number]


def verdict(exercise: Exercise, answer: Callable[..., Any]) -> tuple[bool, str]:
    if not callable(answer):
        return False, "pass the function itself, without brackets, and not what it returns."
    results = []
    for case in _trials(exercise):
        try:
            results.append(answer(*case))
        except NotImplementedError:
            return False, f"{NOT_ATTEMPTED}."
        except (Exception, SystemExit) as error:
            return False, f"your code stopped on the input {_shown(case)}.\n{explain(error)}"
    cases = exercise.cases(np.random.default_rng(0))  # Afresh, in case the answer changed them.
    if any(result is None for result in results):
        return False, "your function returned nothing. Does it end with `return`?"
    if fault := exercise.judge(results, cases):
        return False, f"not right yet. {fault}"
    lines = [f"correct, on all {len(cases)} inputs."]
    if exercise.show:
        lines += [
            f"  {_shown(case)} gives {np.asarray(x, dtype=float):.2f}"
            for case, x in zip(cases, results, strict=False)
        ]
    return True, "\n".join(lines)


def _trials(exercise: Exercise) -> Iterator[Case]:
    began = time.monotonic()
    for seed in range(exercise.rounds):
        yield from exercise.cases(np.random.default_rng(seed))
        if time.monotonic() - began > PATIENCE:
            return


def explain(error: BaseException) -> str:
    """The error, and the last line of the student's own that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if "ipykernel_" in f.filename or f.filename.startswith("<")]
    place = f"\n  in {own[-1].name}, at: {own[-1].line}" if own and own[-1].line else ""
    return f"  {type(error).__name__}: {error}{place}"


def formula(
    number: str,
    cases: Cases,
    *,
    tolerance: float = 0.0,
    show: bool = False,
    convert: Callable[[Any], Any] = np.asarray,
    last: str = "",
    **hints: str,
) -> Callable[[F], F]:
    """Register `right(slip, *case)`, which makes the mistake named `slip`, or none if that is "".

    Each hint is named after the slip that it is for, and `last` is for an answer that is wrong
    on the last case alone. Those of `slips.py` come next. `tolerance` is absolute.
    """

    def close(found: Floats, wanted: Any, _: Case = ()) -> bool:
        slack = tolerance or 1e-7 * np.abs(np.nan_to_num(wanted, posinf=0, neginf=0)).max()
        return found.shape == np.shape(wanted) and np.allclose(found, wanted, 1e-4, slack, True)

    def register(right: F) -> F:
        def judge(results: list[Any], cases: Sequence[Case]) -> str | None:
            try:
                found = [np.asarray(convert(x), dtype=float) for x in results]
            except (TypeError, ValueError, OSError) as error:
                return _unusable(results[0], error)
            return _diagnosis(found, cases, right, close, hints, last, exact=True)

        EXERCISES[number] = Exercise(cases, judge, show, hints | ({"last": last} if last else {}))
        return right

    return register


def experiment(
    number: str, cases: Cases, *, runs: int, sd: Callable[..., float] | None = None, **hints: str
) -> Callable[[F], F]:
    """Like `formula`, for a mean over `runs` simulated runs, of which `right` is the expectation.

    `sd(*case)` is the standard deviation of one run; without it, the mean is a share. The rounds
    are pooled, and their mean may be off by 4.5 standard errors and three more runs. So a right
    answer fails less than once in 30,000, however it draws its random numbers.
    """

    def register(right: F) -> F:
        def judge(results: list[Any], cases: Sequence[Case]) -> str | None:
            try:
                table = np.array(results, dtype=float)
            except (TypeError, ValueError) as error:
                return _unusable(results[0], error)
            if table.ndim > 1:
                return _difference(table[0], cases[0], (), len(cases), len(cases))
            table = table.reshape(-1, len(cases))
            # An answer that sets a seed of its own repeats itself, and so has made one round.
            total = runs * len(np.unique(table, axis=0))
            rounding = 0.005 if (table == table.round(2)).all() else 0.0

            def close(found: Floats, wanted: float, case: Case) -> bool:
                spread = sd(*case) if sd else np.sqrt(wanted * (1 - wanted))
                slack = 4.5 * spread / np.sqrt(total) + 3 / total + rounding
                return bool(abs(found - wanted) <= slack)

            found = [np.asarray(x) for x in table.mean(axis=0)]
            return _diagnosis(found, cases, right, close, hints)

        EXERCISES[number] = Exercise(cases, judge, True, hints, ROUNDS)
        return right

    return register


def judged(number: str, cases: Cases, **hints: str) -> Callable[[F], F]:
    """Register `fault(result, *case)`, for an exercise with many right answers.

    It returns None for a right answer. Otherwise it returns what it found, or the name of a slip
    that has a hint, or both as a pair.
    """

    def register(fault: F) -> F:
        def judge(results: list[Any], cases: Sequence[Case]) -> str | None:
            try:
                faults = (fault(x, *case) for x, case in zip(results, cases, strict=True))
                found = next(filter(None, faults), ())
            except NotImplementedError:
                return f"Part of it is {NOT_ATTEMPTED}."
            except Exception as error:
                return f"What you return could not be used.\n{explain(error)}"
            parts = [found] if isinstance(found, str) else found
            return " ".join(hints.get(part, part) for part in parts) or None

        EXERCISES[number] = Exercise(cases, judge, hints=hints)
        return fault

    return register


def _unusable(result: object, error: Exception) -> str:
    return f"The {type(result).__name__} that you return could not be used: {error}"


def _diagnosis(
    found: list[Floats],
    cases: Sequence[Case],
    right: Callable[..., Any],
    close: Callable[..., bool],
    hints: dict[str, str],
    last: str = "",
    exact: bool = False,
) -> str | None:
    pairs = list(zip(found, cases, strict=True))
    wanted = [np.asarray(right("", *case), dtype=float) for case in cases]
    wrong = [k for k, (x, case) in enumerate(pairs) if not close(x, wanted[k], case)]
    if not wrong:
        return None
    for slip, hint in hints.items():
        if all(close(x, right(slip, *case), case) for x, case in pairs):
            return hint
    if last and wrong == [len(cases) - 1]:
        return last
    if exact and (common := slips.common_slip(found, wanted, close)):
        return slips.HINTS[common]
    x, case = pairs[wrong[0]]
    return _difference(x, case, wanted[wrong[0]].shape, len(wrong), len(cases))


def _difference(found: Floats, case: Case, shape: tuple[int, ...], wrong: int, total: int) -> str:
    if found.shape != shape:
        wanted = f"an array of shape {shape}" if shape else "one number"
        return f"It should return {wanted}, and yours has shape {found.shape}."
    if not np.isfinite(found).all():
        return f"On the input {_shown(case)} it gives NaN or infinity. Is there a division by 0?"
    if found.size > 8:
        return f"It has the right shape, but is wrong on {wrong} of {total} inputs. Open a hint."
    given = _shown((found,))[1:-1]
    return (
        f"It is wrong on {wrong} of {total} inputs. On the input {_shown(case)} it gives {given}. "
        "Try a case that you can do by hand, or open a hint."
    )


def _shown(case: Case) -> str:
    def short(x: object) -> str:
        if isinstance(x, np.random.Generator):
            return "rng"
        if isinstance(x, np.ndarray):
            text = np.array2string(x, separator=", ", formatter={"all": "{:.4g}".format}).replace(
                "\n", ""
            )
            return text if x.size <= 8 else f"an array of shape {x.shape}"
        return (
            f"{x:.4g}"
            if isinstance(x, float)
            else repr(x)
            if len(repr(x)) < 60
            else f"a {type(x).__name__}"
        )

    return f"({', '.join(map(short, case))})"
