"""Sampling a response on a grid, and refining the grid until interpolation is good enough."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Flags, Floats, Integers, Reasons, axis
from maps.cores import share_out, workers_or_all
from maps.errors import InputError, count, number
from maps.responses.response import CURVES, Response, batches_of, no_reasons
from maps.responses.table import ResponseTable
from maps.spellings import also_spelt

# The four curves of such a grid take 1.6 GB.
_MAX_GRID_POINTS = 50_000_000
# Against the length of its axis. A jump would otherwise be halved for ever.
_MIN_WIDTH = 2.0**-14
# Midpoints see most of the error of a cell, but beside a kink not all of it.
_MARGIN = 2.0
# A round halves only intervals that gain at least this fraction of what the best one does. That
# spends a limited number of points where they resolve the most.
_MIN_RELATIVE_GAIN = 1 / 16
# The thin strip along a jump is always unresolved. Only a larger part deserves a warning.
_WARNING_FRACTION = 0.05


@dataclass(frozen=True)
class _Samples:
    """`values[curve, duration, strength, phase]` on the grid `axes`."""

    axes: Sequence[Floats]
    values: Floats
    reasons: Reasons


def _sample(response: Response, axes: Sequence[Floats], known: _Samples | None = None) -> _Samples:
    shape = tuple(map(len, axes))
    values: Any = np.empty((len(CURVES), *shape))
    reasons = no_reasons(shape)
    wanted = np.ones(shape, dtype=bool)
    if known is not None:
        old = np.ix_(*map(np.searchsorted, axes, known.axes))
        values[:, *old], reasons[old], wanted[old] = known.values, known.reasons, False
    # Phase varies slowest, so that a batch shares the approach to each of its few phases.
    places = np.flatnonzero(wanted.T)

    def measure(indices: Integers) -> None:
        batch = np.unravel_index(indices, shape, order="F")
        duration, strength, phase = (nodes[i] for nodes, i in zip(axes, batch, strict=True))
        result = response.evaluate_arrays(
            phase, strength, None if response.duration is None else duration
        )
        values[:, *batch], reasons[batch] = result.values, result.reasons

    with progress.task("measuring responses") as report:
        share_out(measure, batches_of(places), workers_or_all(response.max_workers), report)
    return _Samples(axes, values, reasons)


def _with_midpoints(nodes: Floats) -> Floats:
    return np.insert(nodes, np.arange(1, len(nodes)), nodes[:-1] + np.diff(nodes) / 2)


def _over_cells(fine: Floats) -> Floats:
    """The largest entry in each cell, of an array that is given at nodes and midpoints."""
    for dimension, length in enumerate(fine.shape):
        if length > 1:
            parts = (np.arange(first, length - 2 + first, 2) for first in range(3))
            fine = np.max([fine.take(part, dimension) for part in parts], axis=0)
    return fine


@also_spelt("max_points", "most_points")
def tabulate(
    response: Response,
    *,
    phases: ArrayLike,
    strengths: ArrayLike,
    durations: ArrayLike | None = None,
    tolerance: float | None = None,
    max_points: int = 100_000,
) -> ResponseTable:
    """Evaluate `response` at every combination of `phases`, `strengths` and `durations`.

    With a `tolerance`, the interpolant is held against the response at the midpoints of the grid,
    and intervals are halved until every curve agrees. A jump never does. So refinement ends at
    `max_points`, and the cells that still disagree give NaN rather than a wrong value.
    """
    lengths = (response.duration or 0.0) if durations is None else durations
    axes = [axis("durations", lengths), axis("strengths", strengths), axis("phases", phases)]
    if durations is not None:
        response.check_input(None, axes[0][0])
    if axes[2][0] < 0 or axes[2][-1] > 1:
        raise InputError("phases must lie between 0 and 1. Give them in cycles.")
    if math.prod(map(len, axes)) > _MAX_GRID_POINTS:
        raise InputError(f"the grid has more than {_MAX_GRID_POINTS} points. Use fewer.")

    def as_table(samples: _Samples, stride: int = 1) -> ResponseTable:
        nodes = (slice(None, None, stride),) * 3
        duration, strength, phase = (full[::stride] for full in samples.axes)
        table = ResponseTable(
            period=response.period,
            burst=response.burst,
            spikes=response.spikes,
            units=response.units,
            phase=phase,
            strength=strength,
            duration=duration if np.ndim(lengths) else durations or response.duration,
            reason=samples.reasons[nodes],
            **dict(zip(CURVES, samples.values[:, *nodes], strict=True)),
        )
        if response.duration is not None and duration[0] <= response.duration <= duration[-1]:
            table.duration = response.duration
        table.pulse_shape = response.pulse_shape
        return table

    if tolerance is None:
        return as_table(_sample(response, axes))
    number("tolerance", tolerance, at_least=_MARGIN * response.accuracy)
    count("max_points", max_points)
    samples = None
    while True:
        samples = _sample(response, list(map(_with_midpoints, axes)), samples)
        table = as_table(samples, stride=2)
        errors = [_errors(table, curve, samples) for curve in CURVES]
        finer = _refine(axes, np.max(errors, axis=0) > tolerance, max_points)
        if finer is None:
            _mark_unresolved(table, errors, tolerance)
            return table
        axes = finer


def _errors(table: ResponseTable, curve: str, samples: _Samples) -> Floats:
    """The error at each node and midpoint; infinite where a hole begins."""
    truth = samples.values[CURVES.index(curve)]
    if np.isnan(truth).all():
        return np.zeros(truth.shape)
    at = np.reshape(np.meshgrid(*samples.axes, indexing="ij"), (3, -1))
    estimate = table.interpolant(curve)(at).values.reshape(truth.shape)
    errors = _MARGIN * np.abs(estimate - truth)
    errors[np.isnan(errors)] = np.inf
    errors[np.isnan(estimate) & np.isnan(truth)] = 0
    errors[::2, ::2, ::2] = 0
    return errors


def _refine(axes: Sequence[Floats], bad: Flags, max_points: int) -> list[Floats] | None:
    """Halve the intervals that account for most of the area that is `bad`."""
    fractions = [
        np.gradient(_with_midpoints(x)) / np.ptp(x) if len(x) > 1 else np.ones(1) for x in axes
    ]
    area = bad * math.prod(np.ix_(*fractions))
    cell_has_bad_edge = np.zeros_like(_over_cells(area), dtype=bool)
    bad_area = []
    for dimension in range(3):
        edges = tuple(slice(d == dimension, None, 2) for d in range(3))
        on_edges = np.zeros_like(area)
        on_edges[edges] = area[edges]
        bad_area.append(_over_cells(on_edges))
        cell_has_bad_edge |= bad_area[-1] > 0
    # An error that shows only inside a cell is laid on all of its axes.
    inside = np.where(cell_has_bad_edge, 0, _over_cells(area))

    candidates = []
    for dimension, nodes in enumerate(axes):
        weights = (bad_area[dimension] + inside).sum(axis=tuple({0, 1, 2} - {dimension}))
        for index, width in enumerate(np.diff(nodes)):
            if weights[index] > 0 and width > _MIN_WIDTH * np.ptp(nodes):
                # A node on a short axis adds more points than one on a long axis.
                candidates.append(
                    (weights[index] * len(nodes), dimension, nodes[index] + width / 2)
                )
    grown = [list(nodes) for nodes in axes]
    worthwhile = max((gain for gain, _, _ in candidates), default=0) * _MIN_RELATIVE_GAIN
    for gain, dimension, midpoint in sorted(candidates, reverse=True):
        sizes = [len(nodes) + (d == dimension) for d, nodes in enumerate(grown)]
        if gain >= worthwhile and math.prod(sizes) <= max_points:
            grown[dimension].append(midpoint)
    if sum(map(len, grown)) == sum(map(len, axes)):
        return None
    return [np.sort(nodes) for nodes in grown]


def _mark_unresolved(table: ResponseTable, errors: Sequence[Floats], tolerance: float) -> None:
    widths = [np.diff(x) / np.ptp(x) if len(x) > 1 else np.ones(1) for x in table.grid_axes]
    area = math.prod(np.ix_(*widths))
    table.error = 0.0
    for curve, error in zip(CURVES, map(_over_cells, errors), strict=True):
        unresolved = table.unresolved_edges[curve] = error > tolerance
        table.error = max(table.error, float(error[~unresolved].max(initial=0)))
        fraction = float(np.sum(area * unresolved))
        if fraction > _WARNING_FRACTION:
            warnings.warn(
                f"{curve} misses the tolerance over {fraction:.0%} of the table and is NaN there. "
                "Narrow the ranges, or allow a larger error. In Python, max_points can be raised.",
                stacklevel=3,
            )
