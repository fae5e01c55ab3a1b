"""A tissue under way: its sheet of numbers, and the threads that advance it."""

from __future__ import annotations

import contextlib
import ctypes
import itertools
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, Integers
from maps.codegen.compiled import compute
from neurons.tissue import reaction as rows
from neurons.tissue.medium import STENCILS, Tissue
from neurons.tissue.reaction import compile_reaction

# Threads meet several times a step, which takes as long as some thousands of nodes.
LEAST_NODES_PER_THREAD = 25_000
# Nodes times steps between two returns to Python: some milliseconds, so Ctrl-C is heard.
_WORK_PER_CALL = 2_000_000
_BARRIER = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)


def _shares(size: int, parts: int, unit: int = 1) -> list[tuple[int, int]]:
    ends = (min(size, -(-size * part // parts // unit) * unit) for part in range(parts + 1))
    return list(itertools.pairwise(ends))


class Stepper:
    """``stepper[row]`` is a view of one row of the sheet, in the shape of the tissue."""

    def __init__(self, tissue: Tissue, *, driven: bool, workers: int) -> None:
        # numba is slow to import, and a refusal of bad input should not wait for it.
        from neurons.tissue import driver

        model, self.tissue, self._driver = tissue.model, tissue, driver
        varying = [name for name in tissue.spatial_values if name not in model.states]
        self.reaction = reaction = compile_reaction(
            model, varying, split=tissue.scheme == "splitting", driven=driven
        )
        length, lines = (*tissue.shape, 1)[:2]
        padded = -(-length // reaction.width) * reaction.width
        memory = np.zeros(len(reaction.rows) * lines * padded + 8)
        # On a cache line, so that no vector straddles two.
        self._sheet = memory[-memory.ctypes.data % 64 // 8 :][: len(memory) - 8]
        self._sheet = self._sheet.reshape(-1, lines, padded)
        start: dict[str, ArrayLike] = {**model.initial, **tissue.spatial_values}
        for name, value in start.items():
            self[reaction.rows[name]] = value
        for name, formula in reaction.begin.items():
            values = {own: self[reaction.rows[own]] for own in formula.symbols}
            self[reaction.rows[name]] = compute([formula], values)[0]
        self[rows.LOW] = self[rows.HIGH] = self[rows.VOLTAGE]

        threads = max(1, min(workers, length * lines // LEAST_NODES_PER_THREAD))
        threads = min(threads, lines if lines > 1 else padded // reaction.width)
        self.max_steps = max(1, _WORK_PER_CALL // (padded * lines))
        self._barrier, self._pool = threading.Barrier(threads), ThreadPoolExecutor(threads)
        self._meet = _BARRIER(self._wait)
        weights = [weight * tissue.node_coupling for weight in STENCILS[tissue.stencil]]
        own_lines = _shares(lines, threads) if lines > 1 else [(0, 1)] * threads
        columns = [(0, padded)] * threads if lines > 1 else _shares(padded, threads, reaction.width)
        self._jobs = []
        for across, along, band in zip(
            own_lines, columns, _shares(padded, threads, 8), strict=True
        ):
            room = self.max_steps * (across[1] - across[0]) * (along[1] - along[0])
            job = driver.Job(
                sheet=self._sheet,
                entries=reaction.entries,
                width=reaction.width,
                length=int(length),
                lines=across,
                columns=along,
                band=band,
                meet=(ctypes.cast(self._meet, ctypes.c_void_p).value or 0) * (threads > 1),
                weights=(weights[0], weights[1], weights[2]),
                flow=rows.FLOW,
                crossing=rows.CROSSING,
                spike_nodes=np.empty(room, dtype=np.int64),
                spike_times=np.empty(room),
            )
            self._jobs.append(job)
        self._spikes = [(np.empty(0, dtype=np.int64), np.empty(0))]
        self._step, self._pivots = 0.0, [np.empty(length), np.empty(lines)]

    def __getitem__(self, row: int) -> Floats:
        shape = self.tissue.shape
        return (
            self._sheet[row, :, : shape[0]].T if len(shape) > 1 else self._sheet[row, 0, : shape[0]]
        )

    def __setitem__(self, row: int, values: ArrayLike) -> None:
        self[row][...] = values

    def _wait(self, sheet: int, argument: int) -> int:
        with contextlib.suppress(threading.BrokenBarrierError):
            self._barrier.wait()
        return 0

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        try:
            yield
        finally:
            # After an interrupt, no thread may be left waiting for one that never began.
            self._barrier.abort()
            self._pool.shutdown()
            del self._meet  # It refers back to this object, and would keep the sheet alive.

    def advance(self, origin: float, step: float, first: int, end: int) -> None:
        """Take the steps numbered `first` to `end` from the time `origin`; `max_steps` at most."""
        if step != self._step:
            self._step = self[rows.STEP] = step
            for pivots in self._pivots:
                self._driver.fill_pivots(pivots, self.tissue.node_coupling * step / 2)
        arguments = (float(origin), step, first, end, *self._pivots)
        if len(self._jobs) == 1:
            counts = [self._driver.advance(self._jobs[0], *arguments)]
        else:
            futures = [self._pool.submit(self._driver.advance, x, *arguments) for x in self._jobs]
            for future in wait(futures, return_when="FIRST_EXCEPTION").done:
                future.result()
            counts = [future.result() for future in futures]
        for job, found in zip(self._jobs, counts, strict=True):
            if found:
                self._spikes.append(
                    (job.spike_nodes[:found].copy(), job.spike_times[:found].copy())
                )

    def spikes(self) -> tuple[Integers, Floats]:
        """The node and the time of each spike so far, by node and then by time."""
        nodes, times = (np.concatenate(own) for own in zip(*self._spikes, strict=True))
        order = np.argsort(nodes, kind="stable")
        return nodes[order], times[order]
