"""The compiled search through the plane of the two phases. See `sketch`."""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np

from maps.arrays import Flags, Floats
from maps.codegen.drivers import cached

# Along a stretch in which the conditions nearly hold, every so many cells give a start.
_STRIDE = 4


@cached
def _blend(table: Floats, place: float) -> Floats:
    below = int(place)
    share = place - below
    if share == 0:
        return table[below].copy()
    return (1 - share) * table[below] + share * table[below + 1]


@cached
def _slice(cell: Any, point: int) -> Any:
    """A cell's table at the duration of this point, and its synapse's strength against period."""
    advances, errors, members, durations, strengths, bends, periods = cell
    advance = _blend(advances[members[point]], durations[point])
    error = _blend(errors[members[point]], durations[point])
    return advance, error, strengths[point], bends[point], periods[point]


@cached
def _is_blind(own: Any) -> bool:
    advance, _, strengths, _, _ = own
    low, high = np.nanmin(strengths), np.nanmax(strengths)
    return math.isnan(low) or bool(np.isnan(advance[int(low) : math.ceil(high) + 1]).any())


@numba.njit(inline="always")
def _cycle(own: Any, phase: int, share: float) -> tuple[float, float]:
    """The cell's cycle and its error, in a rhythm whose period is this `share` of the longest."""
    advance, error, strengths, bends, period = own
    place = share * (len(strengths) - 1)
    k = min(int(place), len(strengths) - 2)
    strength = strengths[k] + (place - k) * (strengths[k + 1] - strengths[k])
    if math.isnan(strength):
        return math.nan, math.nan
    low = int(strength)
    slope = advance[min(low + 1, len(advance) - 1), phase] - advance[low, phase]
    value = advance[low, phase] + (strength - low) * slope
    return period * (1 - value), period * (error[low, phase] + bends[k] * abs(slope))


@cached
def _signs(misfit: float, error: float) -> int:
    """Bit 0 if it may be positive, bit 1 if it may be negative; none if it has no value."""
    return (misfit + error >= 0) + 2 * (misfit - error <= 0)


@cached
def scan(a: Any, b: Any, blind: Flags) -> Floats:
    """Rows of point, first phase and period, wherever both conditions may hold."""
    size = a[0].shape[-1]
    signs = np.empty((size, size), dtype=np.int64)
    kept = np.zeros((size + 1, size + 1), dtype=np.bool_)
    phases = np.linspace(0, 1, size)
    found = [(0.0, 0.0, 0.0)][:0]
    for point in range(blind.shape[1]):
        of_a, of_b = _slice(a, point), _slice(b, point)
        waits_a, waits_b = phases * of_a[-1], phases * of_b[-1]
        inverse = 1 / (waits_a[-1] + waits_b[-1])
        if math.isnan(inverse):
            continue
        blind[0, point], blind[1, point] = _is_blind(of_a), _is_blind(of_b)
        for i in range(size):
            for j in range(size):
                period = waits_a[i] + waits_b[j]
                first, error = _cycle(of_a, i, period * inverse)
                signs[i, j] = _signs(first - period, error) + 4 * math.isnan(first)
        kept[:] = False
        for i in range(size - 1):
            for j in range(size - 1):
                seen = signs[i, j] | signs[i + 1, j] | signs[i, j + 1] | signs[i + 1, j + 1]
                if seen <= 2 or seen == 4:
                    continue
                own = apart = 0
                for m, n in ((i, j), (i + 1, j), (i, j + 1), (i + 1, j + 1)):
                    period = waits_a[m] + waits_b[n]
                    first, one = _cycle(of_a, m, period * inverse)
                    second, other = _cycle(of_b, n, period * inverse)
                    own |= _signs(second - period, other) + 4 * math.isnan(second)
                    # Weakly coupled, the two conditions nearly coincide, but their difference tells.
                    apart |= _signs(first - second, one + other)
                # At the rim of a hole, a state may hide between the last node and the edge.
                rim = (seen | own) & 4 and apart and (seen & 3 == 3 or own & 3 == 3)
                kept[i + 1, j + 1] = seen & own & apart == 3 or bool(rim)
        for i in range(1, size):
            for j in range(1, size):
                if not kept[i, j] or kept[i, j - 1]:
                    continue
                last = j
                while kept[i, last + 1]:
                    last += 1
                period = (waits_b[j - 1] + waits_b[last]) / 2
                # From the two ends of a stretch, Newton's method finds both of two close states.
                if i % _STRIDE == 0 or not kept[i - 1, j - 1 : last + 2].any():
                    found.append((float(point), phases[i - 1], waits_a[i - 1] + period))
                if not kept[i + 1, j - 1 : last + 2].any():
                    found.append((float(point), phases[i], waits_a[i] + period))
    rows = np.empty((len(found), 3))
    for index, row in enumerate(found):
        rows[index, 0], rows[index, 1], rows[index, 2] = row
    return rows
