"""Splitting a train of spikes into bursts."""

from __future__ import annotations

import numpy as np

from maps.arrays import Floats, Integers

# A time is rounded once when it is read and again when its unit is changed, and so is its neighbour.
_ROUNDING_ERRORS = 4


def split_bursts(times: Floats, gap: float | None) -> tuple[Integers, Integers]:
    """The index of the first spike of each burst, and of its last.

    Spikes at most `gap` apart belong to one burst, and a lone spike is a burst of its own. With no
    gap, every spike is.
    """
    if gap is None or not len(times):
        return np.arange(len(times)), np.arange(len(times))
    # An interval that equals the gap on paper must not exceed it by rounding.
    reach = gap + _ROUNDING_ERRORS * np.spacing(np.abs(times[1:]))
    before_pauses = np.flatnonzero(np.diff(times) > reach)
    return np.append(0, before_pauses + 1), np.append(before_pauses, len(times) - 1)


def cyclic_onsets(times: Floats, period: float, gap: float | None) -> Floats:
    """The first spike of each burst, from the spikes of one period. There is none without a pause."""
    if gap is None or not len(times):
        return times
    firsts = split_bursts(np.append(times[-1] - period, times), gap)[0]
    return times[firsts[1:] - 1]


def burst_onsets(times: Floats, gap: float | None) -> Floats:
    return times[split_bursts(times, gap)[0]]
