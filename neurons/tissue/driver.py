"""The compiled part that serves every cell: diffusion, and the order of work in a time step.

It reaches the cell's code only through addresses, so numba compiles it once and caches it.
A row of the work array holds the lines of the grid one after another, each padded to whole vectors.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from maps.arrays import Floats, Integers
from maps.codegen import calling
from maps.codegen.calling import call
from maps.codegen.drivers import cached, inlined
from neurons.tissue.reaction import Entries

# Nothing here allocates, and reference counts would cost more than the work on a short cable.
inline = functools.partial(inlined, fastmath={"contract"})

# Nodes that stay in the first-level cache between diffusion and reaction.
_TILE = 256
# Lines solved together, so that no sweep waits for its own last result.
_LINES_AT_ONCE = 8
# The check costs about as much as a step, and a stable step resolves a spike with many more.
_STEPS_PER_STIFFNESS_CHECK = 8


class TissueJob(NamedTuple):
    """One thread's work: it owns the `columns` of the `lines`, and in a solve along y a `band`.

    `work` is indexed by row, line and column. `barrier` is the address of a barrier, or zero.
    `weights` are those of the stencil times the coupling.
    """

    work: Floats
    entries: Entries
    width: int
    length: int
    lines: tuple[int, int]
    columns: tuple[int, int]
    band: tuple[int, int]
    barrier: int
    weights: tuple[float, float, float]
    diffusion_row: int
    crossing_row: int
    spike_nodes: Integers
    spike_times: Floats


def compiled(function: Any) -> Any:
    return cached(function, calling, fastmath={"contract"}, _nrt=False)


@inline
def _mirrored(index: int, size: int) -> int:
    return abs(index) if index < size else 2 * (size - 1) - index


@inline
def _mirror_factor(at_end: bool) -> int:
    """With no flux through an end, its one neighbour counts twice."""
    return 2 if at_end else 1


@inline
def _react(job: TissueJob, entry: int, line: int, first: int, end: int) -> None:
    _, lines, padded = job.work.shape
    origin = np.int64(job.work.ctypes.data) + 8 * line * padded
    for column in range(first, end, job.width):
        call(entry, origin + 8 * column, lines * padded)


@inline
def _diffuse(job: TissueJob, row: int, line: int, first: int, end: int) -> None:
    """Differences are taken first, so that a uniform tissue stays uniform to the last bit."""
    work, diffusion_row, length, lines = job.work, job.diffusion_row, job.length, job.work.shape[1]
    _, near, far = job.weights
    end = min(end, length)
    inner, outer = min(max(first, 2), end), min(end, length - 2)
    # Unsigned indices cannot wrap round, which lets the loops use vectors.
    one, two = np.uint64(1), np.uint64(2)
    for x in range(np.uint64(inner), np.uint64(max(inner, outer))):
        twice = 2 * work[row, line, x]
        work[diffusion_row, line, x] = near * (
            work[row, line, x - one] + work[row, line, x + one] - twice
        ) + far * (work[row, line, x - two] + work[row, line, x + two] - twice)
    for begin, stop in ((first, inner), (max(inner, outer), end)):
        for x in range(begin, stop):
            twice, total = 2 * work[row, line, x], 0.0
            for distance, weight in ((1, near), (2, far)):
                left, right = _mirrored(x - distance, length), _mirrored(x + distance, length)
                total += weight * (work[row, line, left] + work[row, line, right] - twice)
            work[diffusion_row, line, x] = total
    for distance, weight in ((1, near), (2, far)):
        if lines > 1 and weight != 0:
            below, above = _mirrored(line - distance, lines), _mirrored(line + distance, lines)
            for x in range(np.uint64(first), np.uint64(end)):
                pair = work[row, below, x] + work[row, above, x]
                work[diffusion_row, line, x] += weight * (pair - 2 * work[row, line, x])


@compiled
def _crank_nicolson(
    voltage: Floats, scratch: Floats, first: int, end: int, ratio: float, pivots: Floats
) -> None:
    """One step of diffusion along the first axis, for the places `first` to `end` of the second.

    It solves ``(1 - ratio*d) change = 2*ratio*d voltage``, where d is the second difference.
    """
    last = len(pivots) - 1
    start, stop = np.uint64(first), np.uint64(end)
    for j in range(start, stop):
        scratch[0, j] = 4 * ratio * pivots[0] * (voltage[1, j] - voltage[0, j])
    for i in range(1, last + 1):
        here, before, after = np.uint64(i), np.uint64(i - 1), np.uint64(_mirrored(i + 1, last + 1))
        weight = 2 * ratio * pivots[i]
        carried = _mirror_factor(i == last) * ratio * pivots[i]
        for j in range(start, stop):
            second_difference = voltage[before, j] + voltage[after, j] - 2 * voltage[here, j]
            scratch[here, j] = weight * second_difference + carried * scratch[before, j]
    for j in range(start, stop):
        voltage[last, j] += scratch[last, j]
    for i in range(last - 1, -1, -1):
        here, after = np.uint64(i), np.uint64(i + 1)
        carried = _mirror_factor(i == 0) * ratio * pivots[i]
        for j in range(start, stop):
            change = scratch[here, j] + carried * scratch[after, j]
            scratch[here, j] = change
            voltage[here, j] += change


@compiled
def fill_pivots(pivots: Floats, ratio: float) -> None:
    """The inverse pivots of ``1 - ratio*d``. A mirror doubles the neighbour of each end."""
    size = len(pivots)
    pivots[0] = 1 / (1 + 2 * ratio)
    for i in range(1, size):
        doubled = _mirror_factor(i == 1) * _mirror_factor(i == size - 1)
        pivots[i] = 1 / (1 + 2 * ratio - doubled * ratio * ratio * pivots[i - 1])


@inline
def _wait_for_threads(job: TissueJob) -> None:
    if job.barrier:
        call(job.barrier, 0, 0)


@inline
def _split_diffusion(job: TissueJob, ratio: float, along_x: Floats, along_y: Floats) -> None:
    """The two directions commute, so one after the other is the step of Peaceman and Rachford."""
    voltage, scratch = job.work[0], job.work[job.diffusion_row]
    is_cable = len(voltage) == 1
    if is_cable:
        _wait_for_threads(job)
    if job.columns[0] == 0:
        for first in range(job.lines[0], job.lines[1], _LINES_AT_ONCE):
            end = min(first + _LINES_AT_ONCE, job.lines[1])
            _crank_nicolson(voltage.T, scratch.T, first, end, ratio, along_x)
    _wait_for_threads(job)
    if not is_cable:
        _crank_nicolson(voltage, scratch, job.band[0], job.band[1], ratio, along_y)
        _wait_for_threads(job)


@inline
def _finish(
    job: TissueJob, line: int, first: int, end: int, time: float, step: float, count: int
) -> int:
    """End the step that began at `time`, and add its spikes to the `count` in the log."""
    _, lines, padded = job.work.shape
    origin, logged = np.int64(job.work.ctypes.data) + 8 * line * padded, count
    for column in range(first, end, job.width):
        if call(job.entries.finish, origin + 8 * column, lines * padded):
            for x in range(column, min(column + job.width, job.length)):
                crossing = job.work[job.crossing_row, line, x]
                if crossing < 0:
                    job.spike_nodes[logged] = x * lines + line
                    job.spike_times[logged] = time - crossing * step
                    logged += 1
    return logged


@compiled
def advance(
    job: TissueJob,
    origin: float,
    step: float,
    first: int,
    end: int,
    along_x: Floats,
    along_y: Floats,
) -> int:
    """Take the steps numbered `first` to `end` from the time `origin`. Returns the count of spikes."""
    entries, spikes = job.entries, 0
    (low, high), (left, right) = job.lines, job.columns
    for number in range(first, end):
        if entries.half_step:
            for line in range(low, high):
                _react(job, entries.half_step, line, left, right)
            _split_diffusion(job, job.weights[1] * step / 2, along_x, along_y)
        # The splitting scheme has only its second half step left, which acts as the last stage.
        for stage in range(3 if entries.half_step else 0, 4):
            for line in range(low, high):
                for tile in range(left, right, _TILE):
                    stop = min(tile + _TILE, right)
                    if not entries.half_step:
                        # The voltage of stages 0, 1, 2 and 3 lies in rows 0, 1, 2 and 1.
                        voltage_row = 2 - stage % 2 if stage else 0
                        _diffuse(job, voltage_row, line, tile, stop)
                    _react(job, entries.half_step or entries.stages[stage], line, tile, stop)
                    if stage == 3:
                        if number % _STEPS_PER_STIFFNESS_CHECK == 0:
                            _react(job, entries.stiffness, line, tile, stop)
                        spikes = _finish(
                            job, line, tile, stop, origin + number * step, step, spikes
                        )
            if not entries.half_step:
                _wait_for_threads(job)
    return spikes
