"""Progress of long work. The library only reports it; whoever listens decides how to show it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Report = Callable[[float], None]
"""Takes the fraction of the work that is done, from 0 to 1."""

Listener = Callable[[str], AbstractContextManager[Report]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def task(label: str) -> Iterator[Report]:
    """Announce a piece of work. Tasks inside it stay silent, so that only one shows at a time."""
    listener = _listener.get()
    if listener is None:
        yield lambda fraction: None
    else:
        with listener(label) as report, listening(None):
            yield report
