"""Spike trains and sampled traces, and the way from the second to the first."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats, Integers
from maps.display import Block
from maps.errors import InputError, number
from maps.results import Columns, Tabular, Units

# The median absolute deviation of a normal distribution, in standard deviations.
MEDIAN_DEVIATION = 0.6745
# Sums of squares of such values are still finite.
_MAX_VALUE = 1e100
# The default hysteresis: noise hardly ever spans so many standard deviations. The fraction of the
# range is for noise that is filtered, and so does not show between samples.
_NOISE_DEVIATIONS, _MIN_HYSTERESIS = 6, 0.02
# With fewer samples above the threshold for each spike, some spikes are likely to have none.
_MIN_SAMPLES_ABOVE = 1.2


def series(name: str, values: Any) -> Floats:
    """A list, an array, or a data frame of one column, as flat finite numbers."""
    if hasattr(values, "columns") and len(values.columns) != 1:
        raise InputError(
            f"{name} is a data frame with {len(values.columns)} columns. Give one, as in "
            f"frame[{values.columns[-1]!r}], with the rows of one cell."
        )
    try:
        array = np.asarray(values)
        numbers = array.astype(np.float64) if array.dtype.kind in "fiuOU" else None
    except (TypeError, ValueError):
        numbers = None
    if numbers is None or numbers.ndim > 2 or (numbers.ndim == 2 and 1 not in numbers.shape):
        raise InputError(f"{name} must be a flat list of numbers.")
    numbers = numbers.ravel()
    finite = np.abs(numbers) < _MAX_VALUE
    if not finite.all():
        index = np.argmin(finite)
        raise InputError(f"{name} must be finite, but value {index + 1} is {numbers[index]}.")
    return numbers


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Trace(Tabular):
    """`values` sampled at increasing points in `time`. The units are labels."""

    time: Floats
    values: Floats
    unit: str
    time_unit: str

    def __init__(
        self, time: ArrayLike, values: ArrayLike, *, unit: str = "", time_unit: str = ""
    ) -> None:
        times, samples = series("time", time), series("values", values)
        if len(times) != len(samples) or len(times) < 2:
            raise InputError(
                f"a trace needs two samples or more, each with its time, not {len(samples)} "
                f"values and {len(times)} times."
            )
        order = np.argsort(times, kind="stable")
        times, samples = times[order], samples[order]
        repeated = times[1:][np.diff(times) == 0]
        if len(repeated):
            raise InputError(
                f"the time {repeated[0]:.12g} occurs twice in the trace. Give one sweep at a "
                "time, with enough digits to tell its samples apart."
            )
        self.__dict__.update(time=times, values=samples, unit=unit, time_unit=time_unit)

    def columns(self) -> Columns:
        return {"time": self.time, "value": self.values}

    def column_units(self) -> Units:
        return {"time": self.time_unit, "value": self.unit}

    def blocks(self) -> list[Block]:
        end = display.with_unit(self.time[-1], self.time_unit)
        return [f"<Trace of {len(self.time)} samples from {self.time[0]:g} to {end}>"]


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Spikes(Tabular):
    """The `times` of spikes or stimuli, in order. NumPy takes it as an array of them.

    `ends` are when each is over, by default at once. `span` is when the recording began and
    ended, by default at the first and the last of them.
    """

    times: Floats
    ends: Floats
    span: tuple[float, float]
    time_unit: str

    def __init__(
        self,
        times: ArrayLike,
        *,
        ends: ArrayLike | None = None,
        span: tuple[float, float] | None = None,
        time_unit: str = "",
    ) -> None:
        starts = series("times", times)
        stops = starts if ends is None else np.asarray(ends, dtype=np.float64)
        if stops.shape != starts.shape or (stops < starts).any():
            raise InputError("each spike needs one end, no earlier than its time.")
        order = np.argsort(starts, kind="stable")
        starts, stops = starts[order], stops[order]
        extent = (float(starts[0]), float(starts[-1])) if len(starts) else (np.nan, np.nan)
        if span is not None:
            stated = series("span", span)
            if len(stated) != 2 or stated[0] > min(extent[0], stated[1]) or stated[1] < extent[1]:
                raise InputError(f"span must be a start and an end around all times, not {span}.")
            extent = (float(stated[0]), float(stated[1]))
        self.__dict__.update(times=starts, ends=stops, span=extent, time_unit=time_unit)

    def __len__(self) -> int:
        return len(self.times)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.times, dtype=dtype, copy=copy)

    def columns(self) -> Columns:
        return {"time": self.times, "end": self.ends}

    def column_units(self) -> Units:
        return {"time": self.time_unit, "end": self.time_unit}

    def blocks(self) -> list[Block]:
        if not len(self):
            return ["<no spikes>"]
        end = display.with_unit(self.times[-1], self.time_unit)
        return [f"<{len(self)} spikes from {self.times[0]:g} to {end}>"]


def as_spikes(name: str, train: Spikes | ArrayLike) -> Spikes:
    if isinstance(train, Trace):
        raise InputError(f"{name} is a sampled trace. Use find_spikes on it first.")
    return train if isinstance(train, Spikes) else Spikes(series(name, train))


def common_unit(*units: str) -> str:
    """The unit of time that several recordings share, if any of them states one."""
    stated = sorted(set(units) - {""})
    if len(stated) > 1:
        raise InputError(f"the times are in {' and '.join(stated)}. Convert them to one unit.")
    return "".join(stated)


def find_spikes(trace: Trace, *, threshold: float, hysteresis: float | None = None) -> Spikes:
    """The upward crossings of `threshold`, placed between the samples by straight lines.

    So that noise doubles no spike, the trace must fall `hysteresis` below the threshold before it
    can cross again. The default is six times the noise between samples, at least 2% of the range,
    and at most half the way down to the lowest sample.
    """
    if not isinstance(trace, Trace):
        raise InputError("find_spikes takes a trace, as in Trace(time, voltage).")
    time, height = trace.time, trace.values - number("threshold", threshold)
    depth = (
        _default_hysteresis(height)
        if hysteresis is None
        else number("hysteresis", hysteresis, at_least=0)
    )
    above = height >= 0
    rises, falls = np.flatnonzero(~above[:-1] & above[1:]), np.flatnonzero(above[:-1] & ~above[1:])
    low = np.cumsum(height < -depth)
    # A trace that begins above the threshold begins inside a spike, whose start is unknown.
    new = np.diff(low[rises], prepend=0 if above[0] else -1) > 0
    starts = rises[new]
    before_next = np.searchsorted(falls, np.append(starts[1:], len(time)))[: len(starts)] - 1

    def crossing(index: Integers) -> Floats:
        fraction = height[index] / (height[index] - height[index + 1])
        return np.minimum(time[index] + fraction * (time[index + 1] - time[index]), time[index + 1])

    ends = np.full(len(starts), np.nan)
    ended = slice(len(starts) - 1 if above[-1] and len(starts) else len(starts))
    ends[ended] = crossing(falls[before_next[ended]])
    ignored = len(rises) - len(starts)
    if hysteresis is None and ignored:
        warnings.warn(
            f"{ignored} crossings were taken as noise, since the trace had not fallen {depth:.3g} "
            "below the threshold. If they are spikes, set a smaller hysteresis.",
            stacklevel=2,
        )
    if not len(starts):
        warnings.warn(
            f"The trace never rises through {threshold:g}: it runs from {trace.values.min():.4g} "
            f"to {trace.values.max():.4g}. Check the threshold and its unit.",
            stacklevel=2,
        )
    elif len(starts) > 4 and above.sum() < _MIN_SAMPLES_ABOVE * len(starts):
        warnings.warn(
            "Most spikes have a single sample above the threshold, so others may have fallen "
            "between samples. Lower the threshold.",
            stacklevel=2,
        )
    return Spikes(crossing(starts), ends=ends, span=(time[0], time[-1]), time_unit=trace.time_unit)


def _default_hysteresis(height: Floats) -> float:
    # A second difference of white noise has six times its variance.
    bends = np.abs(np.diff(height, 2))
    noise = np.median(bends) / MEDIAN_DEVIATION / np.sqrt(6) if len(bends) else 0.0
    wanted = max(_NOISE_DEVIATIONS * noise, _MIN_HYSTERESIS * np.ptp(height))
    half_way_down = -height.min() / 2
    return float(max(min(wanted, half_way_down), 0))
