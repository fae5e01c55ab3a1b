"""A limit on work that is only a supplement to an answer. It is the same on every machine."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class AllowanceSpentError(Exception):
    """It is no `PulselockError`, since those are taken to say something about one point."""


@dataclass
class Allowance:
    """So many costly operations are `left`, and one more has been refused if it `is_spent`."""

    left: float
    is_spent: bool = False


_current: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def allowing(operations: int | None) -> Iterator[Allowance]:
    """So many costly operations, or with None any number."""
    allowance = Allowance(math.inf if operations is None else operations)
    token = _current.set(allowance)
    try:
        yield allowance
    finally:
        _current.reset(token)


def spend() -> None:
    """Count one costly operation: a batch of runs, or the building of an event map."""
    if allowance := _current.get():
        allowance.is_spent = allowance.left <= 0
        if allowance.is_spent:
            raise AllowanceSpentError
        allowance.left -= 1
