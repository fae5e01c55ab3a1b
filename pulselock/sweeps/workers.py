"""Where tasks run: in processes on this machine, or on a Dask cluster."""

from __future__ import annotations

import functools
import signal
import time
from concurrent.futures import BrokenExecutor, Future
from typing import Any, Protocol

from maps.errors import ComputationError, InputError

_CONNECT_SECONDS = 10


class Workers(Protocol):
    lost: type[Exception]
    """What a task raises when the process that ran it has died."""
    shared_fate: bool
    """Whether one death takes down the other tasks too."""

    def count(self) -> int: ...

    def submit(self, function: Any, *arguments: Any) -> Future[Any]: ...

    def close(self) -> None: ...


class Processes:
    """loky starts them without fork and without running the user's script again."""

    lost: type[Exception] = BrokenExecutor
    shared_fate = True

    def __init__(self, count: int) -> None:
        self._count, self._pool = count, self._start(count)

    @staticmethod
    def _start(count: int) -> Any:
        import loky

        threads = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
        return loky.ProcessPoolExecutor(
            count,
            # Idle workers end by themselves, so none outlives a sweep that was killed.
            timeout=10,
            initializer=functools.partial(signal.signal, signal.SIGINT, signal.SIG_IGN),
            env=dict.fromkeys(threads, "1"),
        )

    def count(self) -> int:
        return self._count

    def submit(self, function: Any, *arguments: Any) -> Future[Any]:
        try:
            return self._pool.submit(function, *arguments)
        except BrokenExecutor:
            self.close()
            self._pool = self._start(self._count)
            return self._pool.submit(function, *arguments)

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


class Cluster:
    """`scheduler` is an address or a client. Dask itself repeats the tasks of a worker that dies."""

    shared_fate = False

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "a scheduler needs Dask. Install pulselock with its extra, "
                'as in pip install ".[cluster]".'
            ) from None
        self.lost: type[Exception] = distributed.KilledWorker
        self._owns_client = isinstance(scheduler, str) and bool(scheduler.strip())
        if self._owns_client:
            try:
                scheduler = distributed.Client(
                    scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError, RuntimeError, TypeError) as error:
                raise InputError(
                    f"no Dask scheduler answers at '{scheduler}' ({error}). "
                    "Give the address that `dask scheduler` prints."
                ) from None
        elif not isinstance(scheduler, distributed.Client):
            raise InputError(f"scheduler must be an address or a Dask client, not {scheduler!r}.")
        self._client, self._count, self._counted = scheduler, 0, -float("inf")
        self._executor = scheduler.get_executor(pure=False)

    def count(self) -> int:
        if self._client.status != "running":
            raise ComputationError(
                "the connection to the scheduler was lost. Run the sweep again; "
                "with a folder to save in, it goes on from where it was."
            )
        if time.monotonic() - self._counted > 2:
            self._counted = time.monotonic()
            try:
                self._count = sum(self._client.nthreads().values())
            except OSError:
                self._count = 0
        return self._count

    def submit(self, function: Any, *arguments: Any) -> Future[Any]:
        return self._executor.submit(function, *arguments)

    def close(self) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)
        if self._owns_client:
            self._client.close()
