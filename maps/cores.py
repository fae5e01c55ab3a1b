"""How many cores to use, and sharing work out over them."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from maps.errors import count
from maps.progress import Report

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("cores", default=None)
_cancelled: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)


@contextmanager
def limited_to(cores: int) -> Iterator[None]:
    """Use at most these, as on a worker that shares its machine with others."""
    token = _limit.set(cores)
    try:
        yield
    finally:
        _limit.reset(token)


def workers_or_all(workers: int | None) -> int:
    limit = _limit.get()
    if workers is not None:
        return min(count("workers", workers), limit or workers)
    # A job on a cluster may be given only some of its machine's cores.
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return limit or available or 1


def stop_if_cancelled() -> None:
    """Long work calls this now and then, since Ctrl-C reaches only the main thread."""
    if (event := _cancelled.get()) and event.is_set():
        raise CancelledError


def share_out(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int, report: Report
) -> list[Result]:
    """`work` on each item, on threads. `report` hears the fraction of the items that is done."""
    threads = min(workers, len(items))
    if threads <= 1:
        results = []
        for item in items:
            results.append(work(item))
            report(len(results) / len(items))
        return results
    cancelled = threading.Event()

    def prepare() -> None:
        _limit.set(workers // threads)
        _cancelled.set(cancelled)

    pool = ThreadPoolExecutor(threads, initializer=prepare)
    try:
        futures = [pool.submit(work, item) for item in items]
        while True:
            done, waiting = wait(futures, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in done:
                future.result()
            if not waiting:
                return [future.result() for future in futures]
            stop_if_cancelled()
            report(len(done) / len(futures))
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)
