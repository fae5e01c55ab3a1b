"""Get every point of a job done, and keep each outcome as it arrives."""

from __future__ import annotations

import math
import queue
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from maps import ComputationError, InputError, progress
from maps.cores import limited_to, workers_or_all
from pulselock import __version__
from pulselock.files.folders import reserved
from pulselock.sweeps.journal import Journal
from pulselock.sweeps.tasks import Job, Outcome, Tile, pack, perform
from pulselock.sweeps.workers import Cluster, Processes, Workers

Keep = Callable[[Sequence[tuple[int, str]]], None]

# A task must be long against the scheduler's milliseconds, and short against what a kill may lose.
_TASK_SECONDS, _CLUSTER_TASKS_A_SECOND = 0.5, 100
# Starting processes takes a second or two, so they pay only for more work than this.
_PROCESS_START_SECONDS = 3.0
_DIED = Outcome(None, "the worker's process died on this point, perhaps for want of memory.")


def run_job(
    job: Job,
    description: Mapping[str, Any],
    *,
    out: Path | None,
    scheduler: Any,
    workers: int | None,
) -> dict[int, str]:
    """The encoded outcome of each point, by its place in the flattened grid."""
    cores, size = workers_or_all(workers), math.prod(job.shape)
    if scheduler is not None and workers is not None:
        raise InputError("a scheduler has its own workers. Leave out workers, or the scheduler.")
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(reserved(out))
        cluster = None if scheduler is None else stack.enter_context(closing(Cluster(scheduler)))
        journal = None if out is None else Journal(out, job, description)
        done = journal.done if journal else {}
        tiles = deque(x for x in job.tiles() if not all(map(done.__contains__, job.points(x))))
        report = stack.enter_context(progress.task("sweeping"))

        def keep(outcomes: Sequence[tuple[int, str]]) -> None:
            if journal:
                journal.add(outcomes)
            done.update(outcomes)
            report(len(done) / size)

        if cluster is None:
            _begin_here(job, tiles, keep, cores)
        if tiles:
            pool = cluster or stack.enter_context(closing(Processes(min(cores, len(tiles)))))
            # These are not saved, so that another run tries them again.
            for tile in _Dispatcher(job, tiles, keep, pool).run():
                done |= dict.fromkeys(job.points(tile), _DIED.encoded())
    return done


def _begin_here(job: Job, tiles: deque[Tile], keep: Keep, cores: int) -> None:
    """Work in this process until the rest is worth others. That also compiles once for them all."""
    began, allowance = time.perf_counter(), _PROCESS_START_SECONDS
    with limited_to(cores):
        while tiles:
            before = time.perf_counter()
            keep(job.compute(tiles.popleft()))
            now = time.perf_counter()
            rest = (now - before - allowance) * len(tiles)
            if rest > _PROCESS_START_SECONDS and now - began > 1 and min(cores, len(tiles)) > 1:
                return
            allowance = 0.0  # Only the first has to load and compile.


class _Dispatcher:
    """Keeps the workers supplied, with a bounded number of tasks under way."""

    def __init__(self, job: Job, tiles: deque[Tile], keep: Keep, workers: Workers) -> None:
        self._packed, self._tiles, self._keep, self._workers = pack(job), tiles, keep, workers
        self._running: dict[Future[Any], tuple[list[Tile], bool]] = {}
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        # Tiles of a task whose worker died. Each is tried alone, to find the one that was the cause.
        self._suspects: deque[Tile] = deque()
        self._fatal: list[Tile] = []
        self._seconds_per_tile, self._largest_task = math.inf, 1

    def run(self) -> list[Tile]:
        """Returns the tiles on which a worker dies."""
        while self._tiles or self._suspects or self._running:
            self._supply()
            try:
                self._collect(self._finished.get(timeout=0.2))
            except queue.Empty:
                continue
        return self._fatal

    def _supply(self) -> None:
        count = max(self._workers.count(), 1)
        alone = self._workers.shared_fate
        while self._suspects and not (alone and self._running):
            self._submit([self._suspects.popleft()], True)
        if alone and (self._suspects or any(suspect for _, suspect in self._running.values())):
            return
        while self._tiles and len(self._running) < 2 * count + 1:
            seconds = max(_TASK_SECONDS, count / _CLUSTER_TASKS_A_SECOND)
            # Tasks grow by steps, since the first may be untypical, and shrink towards the end.
            size = min(
                seconds / self._seconds_per_tile,
                4 * self._largest_task,
                len(self._tiles) / (3 * count),
            )
            self._submit([self._tiles.popleft() for _ in range(max(int(size), 1))], False)

    def _submit(self, tiles: list[Tile], suspect: bool) -> None:
        future = self._workers.submit(perform, __version__, self._packed, tiles)
        self._running[future] = tiles, suspect
        future.add_done_callback(self._finished.put)

    def _collect(self, future: Future[Any]) -> None:
        tiles, suspect = self._running.pop(future)
        try:
            outcomes, seconds = future.result()
        except (self._workers.lost, MemoryError):
            (self._fatal if suspect else self._suspects).extend(tiles)
        except (CancelledError, ImportError) as error:
            self._workers.count()
            raise ComputationError(
                f"a worker could not do its task ({error or 'it was cancelled'}). "
                "Check that every worker has the packages that the analysis uses."
            ) from None
        else:
            self._keep(outcomes)
            self._seconds_per_tile = max(seconds / len(tiles), 1e-6)
            self._largest_task = max(self._largest_task, len(tiles))
