"""The errors that pulselock raises on purpose, and the checks on input that all layers share."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from maps.visibility import internal


@internal("advice", "problem")
class PulselockError(Exception):
    """Base of every error that pulselock raises on purpose."""

    def __init__(self, *args: object, advice: str = "") -> None:
        # A caller that carries on after the error may quote the problem, without the advice.
        self.problem, self.advice = " ".join(map(str, args)).removesuffix("."), advice
        if advice:
            args = (f"{self.problem}. {advice}",)
        super().__init__(*args)


class InputError(PulselockError, ValueError):
    """The request cannot be understood. The message names what is wrong and the cure."""


class ComputationError(PulselockError, RuntimeError):
    """The request is sound but has no answer. The message says what happened and what to try."""


@contextmanager
def error_context(subject: str) -> Iterator[None]:
    """Put `subject`, such as a file or a cell, before the message of any error of ours."""
    try:
        yield
    except PulselockError as error:
        if getattr(error, "advice", ""):
            raise type(error)(f"{subject}: {error.problem}", advice=error.advice) from None
        raise type(error)(f"{subject}: {error}") from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or lists them."""
    names = list(known)
    by_lower = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def require_known(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first of `names` that is not in `known`."""
    choices = list(known)
    for name in names:
        if name not in choices:
            raise InputError(f"unknown {kind} '{name}'. {suggestion(str(name), choices)}")


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """`value` as a finite float within the given bounds, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {result}.")
    if above is not None and result <= above:
        raise InputError(f"{name} must be above {above:g}, not {result:g}.")
    if at_least is not None and result < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {result:g}.")
    if at_most is not None and result > at_most:
        raise InputError(f"{name} must be at most {at_most:g}, not {result:g}.")
    return result


def count(name: str, value: object, *, at_least: int = 1) -> int:
    """`value` as a whole number of at least `at_least`, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < at_least:
        raise InputError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")
    return int(value)
