"""A tissue under way: its work array, and the threads that advance it."""

from __future__ import annotations

import contextlib
import ctypes
import itertools
import math
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, Integers
from maps.codegen.compiled import compute
from maps.codegen.jit import aligned_zeros
from neurons.tissue import reaction as rows
from neurons.tissue.medium import STENCILS, Tissue
from neurons.tissue.reaction import compile_reaction

# Threads meet several times a step, which takes as long as some thousands of nodes.
MIN_NODES_PER_THREAD = 25_000
# Nodes times steps between two returns to Python: some milliseconds, so Ctrl-C is heard.
_WORK_PER_CALL = 2_000_000
_BARRIER = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)


def _round_up(size: int, unit: int) -> int:
    return (size + unit - 1) // unit * unit


def _ranges(size: int, parts: int, unit: int = 1) -> list[tuple[int, int]]:
    """`size` split into nearly equal ranges that begin at multiples of `unit`."""
    ends = (_round_up(math.ceil(size * part / parts), unit) for part in range(parts + 1))
    return list(itertools.pairwise(min(size, end) for end in ends))


class Stepper:
    """``stepper[row]`` is a view of one row of the work array, in the shape of the tissue."""

    def __init__(self, tissue: Tissue, *, driven: bool, workers: int) -> None:
        # numba is slow to import, and a refusal of bad input should not wait for it.
        from neurons.tissue import driver

        model, self.tissue, self._driver = tissue.model, tissue, driver
        varying = [name for name in tissue.spatial_values if name not in model.states]
        self.reaction = reaction = compile_reaction(
            model, varying, split=tissue.scheme == "splitting", driven=driven
        )
        length, lines = (*tissue.shape, 1)[:2]
        padded = _round_up(length, reaction.width)
        self._work = aligned_zeros((len(reaction.rows), lines, padded))
        start: dict[str, ArrayLike] = {**model.initial, **tissue.spatial_values}
        for name, value in start.items():
            self[reaction.rows[name]] = value
        for name, formula in reaction.begin.items():
            values = {source: self[reaction.rows[source]] for source in formula.symbols}
            self[reaction.rows[name]] = compute([formula], values)[0]
        self[rows.LOW] = self[rows.HIGH] = self[rows.VOLTAGE]

        threads = max(1, min(workers, length * lines // MIN_NODES_PER_THREAD))
        threads = min(threads, lines if lines > 1 else padded // reaction.width)
        self.max_steps = max(1, _WORK_PER_CALL // (padded * lines))
        self._barrier, self._pool = threading.Barrier(threads), ThreadPoolExecutor(threads)
        self._callback = _BARRIER(self._wait)
        barrier = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        weights = [weight * tissue.node_coupling for weight in STENCILS[tissue.stencil]]
        line_ranges = _ranges(lines, threads) if lines > 1 else [(0, 1)] * threads
        columns = [(0, padded)] * threads if lines > 1 else _ranges(padded, threads, reaction.width)
        self._jobs = []
        for across, along, band in zip(
            line_ranges, columns, _ranges(padded, threads, 8), strict=True
        ):
            max_spikes = self.max_steps * (across[1] - across[0]) * (along[1] - along[0])
            job = driver.TissueJob(
                work=self._work,
                entries=reaction.entries,
                width=reaction.width,
                length=int(length),
                lines=across,
                columns=along,
                band=band,
                barrier=barrier if threads > 1 else 0,
                weights=(weights[0], weights[1], weights[2]),
                diffusion_row=rows.DIFFUSION,
                crossing_row=rows.CROSSING,
                spike_nodes=np.empty(max_spikes, dtype=np.int64),
                spike_times=np.empty(max_spikes),
            )
            self._jobs.append(job)
        self._spikes = [(np.empty(0, dtype=np.int64), np.empty(0))]
        self._step, self._pivots = 0.0, [np.empty(length), np.empty(lines)]

    def __getitem__(self, row: int) -> Floats:
        shape = self.tissue.shape
        return (
            self._work[row, :, : shape[0]].T if len(shape) > 1 else self._work[row, 0, : shape[0]]
        )

    def __setitem__(self, row: int, values: ArrayLike) -> None:
        self[row][...] = values

    def _wait(self, work: int, argument: int) -> int:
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
            del self._callback  # It refers back to this object, and would keep the array alive.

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
        for job, count in zip(self._jobs, counts, strict=True):
            if count:
                self._spikes.append(
                    (job.spike_nodes[:count].copy(), job.spike_times[:count].copy())
                )

    def spikes(self) -> tuple[Integers, Floats]:
        """The node and the time of each spike so far, by node and then by time."""
        nodes, times = (np.concatenate(parts) for parts in zip(*self._spikes, strict=True))
        order = np.argsort(nodes, kind="stable")
        return nodes[order], times[order]
