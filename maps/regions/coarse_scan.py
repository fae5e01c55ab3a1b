"""The compiled search through the plane of the two phases. `coarse_tables` explains the method."""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np

from maps.arrays import Flags, Floats
from maps.codegen.drivers import cached

# Along a stretch in which the conditions nearly hold, every so many rows give a start.
_STRIDE = 4


@cached
def _interpolate(table: Floats, position: float) -> Floats:
    below = int(position)
    fraction = position - below
    if fraction == 0:
        return table[below].copy()
    return (1 - fraction) * table[below] + fraction * table[below + 1]


@cached
def _at_point(tables: Any, point: int) -> Any:
    """A cell's table at the duration of this point, and its synapse's strength against period."""
    advances, errors, members, durations, strengths, strength_errors, periods = tables
    advance = _interpolate(advances[members[point]], durations[point])
    error = _interpolate(errors[members[point]], durations[point])
    return advance, error, strengths[point], strength_errors[point], periods[point]


@cached
def _has_holes(cell: Any) -> bool:
    """Whether the response is undefined anywhere among the strengths that the synapse can have."""
    advance, _, strengths, _, _ = cell
    low, high = np.nanmin(strengths), np.nanmax(strengths)
    return math.isnan(low) or bool(np.isnan(advance[int(low) : math.ceil(high) + 1]).any())


@numba.njit(inline="always")
def _cycle_length(cell: Any, phase: int, fraction: float) -> tuple[float, float]:
    """The length and its error, in a rhythm whose period is this `fraction` of the longest."""
    advance, error, strengths, strength_errors, period = cell
    position = fraction * (len(strengths) - 1)
    k = min(int(position), len(strengths) - 2)
    strength = strengths[k] + (position - k) * (strengths[k + 1] - strengths[k])
    if math.isnan(strength):
        return math.nan, math.nan
    low = int(strength)
    slope = advance[min(low + 1, len(advance) - 1), phase] - advance[low, phase]
    value = advance[low, phase] + (strength - low) * slope
    return period * (1 - value), period * (error[low, phase] + strength_errors[k] * abs(slope))


@numba.njit(inline="always")
def _at_a_corner(flags: Flags, i: int, j: int) -> bool:
    return flags[i, j] | flags[i + 1, j] | flags[i, j + 1] | flags[i + 1, j + 1]


@cached
def _mark_candidates(a: Any, b: Any, waits_a: Floats, waits_b: Floats, candidates: Flags) -> None:
    """Set ``candidates[i + 1, j + 1]`` where both residuals may vanish in the square at i, j.

    A cell's residual is the length of its cycle, less the two waits.
    """
    size, inverse = len(waits_a), 1 / (waits_a[-1] + waits_b[-1])
    # Within its error, the first residual may be positive or negative at a node, or it has no value.
    positive = np.empty((size, size), dtype=np.bool_)
    negative, undefined = np.empty_like(positive), np.empty_like(positive)
    for i in range(size):
        for j in range(size):
            period = waits_a[i] + waits_b[j]
            length, error = _cycle_length(a, i, period * inverse)
            positive[i, j] = length - period + error >= 0
            negative[i, j] = length - period - error <= 0
            undefined[i, j] = math.isnan(length)
    candidates[:] = False
    for i in range(size - 1):
        for j in range(size - 1):
            a_positive, a_negative = _at_a_corner(positive, i, j), _at_a_corner(negative, i, j)
            a_vanishes, hole = a_positive & a_negative, _at_a_corner(undefined, i, j)
            if not (a_vanishes | (hole & (a_positive | a_negative))):
                continue
            b_positive = b_negative = a_longer = b_longer = False
            for m, n in ((i, j), (i + 1, j), (i, j + 1), (i + 1, j + 1)):
                period = waits_a[m] + waits_b[n]
                length_a, error_a = _cycle_length(a, m, period * inverse)
                length_b, error_b = _cycle_length(b, n, period * inverse)
                b_positive |= length_b - period + error_b >= 0
                b_negative |= length_b - period - error_b <= 0
                hole |= math.isnan(length_b)
                # Weakly coupled, the two conditions nearly coincide, but their difference tells.
                a_longer |= length_a - length_b + (error_a + error_b) >= 0
                b_longer |= length_a - length_b - (error_a + error_b) <= 0
            b_vanishes = b_positive and b_negative
            crossing = a_vanishes and b_vanishes and a_longer and b_longer
            # At the rim of a hole, a state may hide between the last node and the edge.
            at_rim = hole and (a_longer or b_longer) and (a_vanishes or b_vanishes)
            candidates[i + 1, j + 1] = crossing or at_rim


@cached
def scan(tables_a: Any, tables_b: Any, undefined: Flags) -> Floats:
    """Rows of point, first phase and period, wherever both conditions may hold.

    It also fills in ``undefined[cell, point]``, where a response has holes.
    """
    size = tables_a[0].shape[-1]
    candidates = np.zeros((size + 1, size + 1), dtype=np.bool_)
    phases = np.linspace(0, 1, size)
    starts = []
    for point in range(undefined.shape[1]):
        a, b = _at_point(tables_a, point), _at_point(tables_b, point)
        waits_a, waits_b = phases * a[-1], phases * b[-1]
        if math.isnan(waits_a[-1] + waits_b[-1]):
            continue
        undefined[0, point], undefined[1, point] = _has_holes(a), _has_holes(b)
        _mark_candidates(a, b, waits_a, waits_b, candidates)
        for i in range(1, size):
            for j in range(1, size):
                if not candidates[i, j] or candidates[i, j - 1]:
                    continue
                last = j
                while candidates[i, last + 1]:
                    last += 1
                wait_b = (waits_b[j - 1] + waits_b[last]) / 2
                # From the two ends of a stretch, Newton's method finds both of two close states.
                if i % _STRIDE == 0 or not candidates[i - 1, j - 1 : last + 2].any():
                    starts.append((float(point), phases[i - 1], waits_a[i - 1] + wait_b))
                if not candidates[i + 1, j - 1 : last + 2].any():
                    starts.append((float(point), phases[i], waits_a[i] + wait_b))
    rows = np.empty((len(starts), 3))
    for index, row in enumerate(starts):
        rows[index, 0], rows[index, 1], rows[index, 2] = row
    return rows
