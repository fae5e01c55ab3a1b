"""The pulses in a recorded stimulus channel, and the sizes that they come in."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from neurons.recordings.spikes import MEDIAN_DEVIATION, Spikes, Trace, find_spikes

# Noise hardly ever reaches so many standard deviations.
_NOISE_DEVIATIONS = 6
# A fainter pulse, against the highest that is analysed, cannot be told from crosstalk.
_MIN_FAINT_HEIGHT = 0.05
# An excursion within so many of a pulse's lengths is its own second phase or ringing.
_AFTERMATH = 3
# An experimenter's levels lie further apart than this fraction, and repeats of one level closer.
HEIGHT_RESOLUTION = 0.1
# With fewer samples, a pulse's peak may fall between them.
_MIN_SAMPLES = 3


@dataclass(frozen=True)
class RecordedPulses:
    """The `onsets` of the pulses that cross a threshold, and their `heights` over the baseline.

    `faint` has the onsets of those that fall short of it, or have the other sign. The heights are
    `resolved` if the pulses last several samples, and then uncertain by the `noise`.
    """

    onsets: Spikes
    heights: Floats
    faint: Floats
    noise: float
    resolved: bool


def find_pulses(trace: Trace, threshold: float) -> RecordedPulses:
    """The baseline is the median. If the threshold lies below it, the pulses point downwards."""
    baseline = float(np.median(trace.values))
    sign = -1.0 if threshold < baseline else 1.0
    if sign < 0:
        warnings.warn(
            f"The stimulus rests at {baseline:.4g}, above its threshold, so each pulse was taken to "
            "begin where it falls.",
            stacklevel=2,
        )
    upright = Trace(trace.time, sign * trace.values, time_unit=trace.time_unit)
    onsets = find_spikes(
        upright, threshold=sign * threshold, hysteresis=abs(threshold - baseline) / 2
    )
    size = sign * (trace.values - baseline)
    noise = float(np.median(np.abs(size))) / MEDIAN_DEVIATION
    ends = np.nan_to_num(onsets.ends, nan=trace.time[-1])
    first = np.searchsorted(trace.time, onsets.times)
    last = np.searchsorted(trace.time, ends, side="right")
    # The upper quartile is the plateau of a square pulse, whatever its edges and overshoot.
    heights = np.array([np.quantile(size[a:b], 0.75) for a, b in zip(first, last, strict=True)])
    faint = np.empty(0)
    if len(onsets):
        level = max(_NOISE_DEVIATIONS * noise, _MIN_FAINT_HEIGHT * heights.max())
        faint = _excursions(trace.time, np.abs(size), level, onsets.times, ends)
    resolved = len(onsets) > 0 and np.median(last - first) >= _MIN_SAMPLES
    return RecordedPulses(onsets, sign * heights, faint, noise, bool(resolved))


def _excursions(time: Floats, size: Floats, level: float, starts: Floats, ends: Floats) -> Floats:
    """When `size` rises through `level`, apart from the pulses that have these starts and ends."""
    with warnings.catch_warnings(action="ignore"):
        rises = find_spikes(Trace(time, size), threshold=level, hysteresis=level / 2)
    reach = _AFTERMATH * np.maximum(ends - starts, np.median(np.diff(time)))
    # The first pulse whose aftermath is not over when an excursion begins.
    nearest = np.searchsorted(np.maximum.accumulate(ends + reach), rises.times)
    next_start = np.append(starts - reach, np.inf)[nearest]
    return rises.times[np.nan_to_num(rises.ends, nan=time[-1]) < next_start]


def height_ranges(sweeps: Sequence[RecordedPulses]) -> list[tuple[float, float]]:
    """The lowest and highest of each group of like heights."""
    heights = np.sort(np.concatenate([pulses.heights for pulses in sweeps]))
    if not len(heights):
        return []
    noise = max(pulses.noise for pulses in sweeps)
    min_gap = np.maximum(HEIGHT_RESOLUTION * np.abs(heights[1:]), _NOISE_DEVIATIONS / 2 * noise)
    groups = np.split(heights, np.flatnonzero(np.diff(heights) > min_gap) + 1)
    return [(float(group[0]), float(group[-1])) for group in groups]
