"""How each interval of a train depends on the last, and how one train lags behind another."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.display import Block, Table
from maps.errors import ComputationError, count
from maps.results import Columns, Record, Tabular, Units
from maps.visibility import internal
from neurons.recordings.bursts import Train, onsets_of
from neurons.recordings.spikes import common_unit

# Intervals that vary by less than this fraction of the times differ only by rounding.
_ROUNDING = 1e-13
# A mean of unit vectors that is shorter than this is the rounding of their sum.
_NO_DIRECTION = 1e-12
# Trains are far from one-to-one locking if one has a fifth more or fewer onsets than the other, or
# if the vector strength is nearer to that of unrelated trains than to that of locked ones.
_MAX_RATIO_ERROR, _MIN_VECTOR_STRENGTH = 0.2, 0.5


@dataclass(frozen=True, repr=False, eq=False)
class IntervalMap(Tabular):
    """Each `interval`, and the `later` one that comes `step` places after it.

    `variation` is the standard deviation of all intervals over their `mean`. `correlation` is
    Pearson's between the two lists, and NaN if the intervals do not vary.
    """

    interval: Floats
    later: Floats
    step: int
    mean: float
    variation: float
    correlation: float
    time_unit: str

    def columns(self) -> Columns:
        return self.attributes("interval", "later")

    def column_units(self) -> Units:
        return {"interval": self.time_unit, "later": self.time_unit}

    def record(self) -> Record:
        return self.attributes("mean", "variation", "correlation")

    def blocks(self) -> list[Block]:
        row = [display.with_unit(self.mean, self.time_unit), self.variation, self.correlation]
        return [Table.of_rows(["mean interval", "variation", "serial correlation"], [row])]


def interval_map(train: Train, *, step: int = 1) -> IntervalMap:
    """The return map of the intervals between spikes, or between the starts of bursts."""
    onsets = onsets_of("train", train)
    intervals = np.diff(onsets.times)
    first, later = intervals[: -count("step", step)], intervals[step:]
    mean = float(intervals.mean()) if len(intervals) else math.nan
    variation = float(intervals.std(ddof=1) / mean) if len(intervals) > 1 and mean else math.nan
    correlation = math.nan
    if len(first) > 2 and min(first.std(), later.std()) > _ROUNDING * np.abs(onsets.times).max():
        correlation = float(np.corrcoef(first / mean, later / mean)[0, 1])
    return IntervalMap(first, later, step, mean, variation, correlation, onsets.time_unit)


@internal("is_one_to_one")
@dataclass(frozen=True, repr=False, eq=False)
class PhaseLag(Tabular):
    """The `phases` at which one train's onsets, at `times`, fall in the cycles of another.

    `lag` is their circular mean, from 0 to 1, so a slight lead shows as nearly 1.
    `vector_strength` is 1 if all agree, and near 0 if the trains are unrelated. `ratio` is the
    number of onsets in each cycle.
    """

    lag: float
    vector_strength: float
    ratio: float
    phases: Floats
    times: Floats
    time_unit: str

    @property
    def is_one_to_one(self) -> bool:
        return (
            abs(self.ratio - 1) <= _MAX_RATIO_ERROR and self.vector_strength >= _MIN_VECTOR_STRENGTH
        )

    def columns(self) -> Columns:
        return {"time": self.times, "phase": self.phases}

    def column_units(self) -> Units:
        return {"time": self.time_unit, "phase": "cycles"}

    def record(self) -> Record:
        return {"lag": self.lag, "vector_strength": self.vector_strength, "lags": self.phases}

    def blocks(self) -> list[Block]:
        row = [self.lag, self.vector_strength, self.ratio]
        return [Table.of_rows(["lag (cycles)", "vector strength", "onsets per cycle"], [row])]


def phase_lag(reference: Train, other: Train) -> PhaseLag:
    """How far the onsets of `other` follow those of `reference`, as a fraction of each cycle."""
    first, second = onsets_of("reference", reference), onsets_of("other", other)
    unit = common_unit(first.time_unit, second.time_unit)
    cycles = np.searchsorted(first.times, second.times, side="right") - 1
    inside = (cycles >= 0) & (cycles < len(first) - 1)
    if not inside.any():
        raise ComputationError(
            "no onset of the second train falls inside a whole cycle of the first. "
            "Check that both were recorded together, on one clock."
        )
    times, cycles = second.times[inside], cycles[inside]
    phases = (times - first.times[cycles]) / np.diff(first.times)[cycles]
    mean = np.exp(2j * np.pi * phases).mean()
    # Rounding keeps a lag of -1e-16 from showing as 1. A mean of zero has no direction.
    lag = (
        round(float(np.angle(mean)) / (2 * np.pi), 14) % 1
        if abs(mean) > _NO_DIRECTION
        else math.nan
    )
    ratio = len(phases) / int(cycles[-1] - cycles[0] + 1)
    return PhaseLag(lag, float(abs(mean)), ratio, phases, times, unit)
