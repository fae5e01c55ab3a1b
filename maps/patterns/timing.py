"""Whether many runs end in a repeating pattern of spikes, and how near that is to a known one.

A run is judged at the spikes of one cell, its lead. There each cell has a phase, which rises by one
from each of its spikes to the next. Unlike the time since a spike, it does not jump at synchrony.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.patterns.spike_pattern import lag_difference
from maps.patterns.symmetry import Symmetry
from maps.solvers.recurrence import least_periods

# In phase. A pattern is sought to the tightest of these that any period meets, or a slight
# alternation would pass for a poor fit of half its period.
_TOLERANCES = (1e-5, 1e-3, 0.03)
# A short pattern must fit at so many spikes, since one may fit by chance.
_MIN_COMPARED = 4
# An interval of at least this fraction of a cell's longest begins a cycle: a burst, or a lone spike.
_PAUSE = 0.5
# The most spikes of the lead in one period, however they are grouped.
_MAX_LEAD_SPIKES = 600


@dataclass(frozen=True)
class Timings:
    """Patterns, each as it looks at one spike of its `lead` cell. Arrays have a row for each.

    `spikes` are each cell's in one `period`, and `phases` each cell's at that spike, which ends this
    `interval` of the lead. A row without spikes has no pattern.
    """

    lead: Integers
    spikes: Integers
    period: Floats
    phases: Floats
    interval: Floats

    def rows(self, which: Any) -> Self:
        fields = dataclasses.fields(self)
        return type(self)(**{x.name: getattr(self, x.name)[which] for x in fields})


@dataclass(frozen=True)
class RunTimings(Timings):
    """How runs end. One that repeats does so with this `misfit` in phase, up to the time `end`.

    `rates` are the spikes of each cell in a unit of time, and `cycle` is the time between the bursts,
    or lone spikes, of the slowest cell that fires. Both are of the second half of the run.
    """

    misfit: Floats
    end: Floats
    rates: Floats
    cycle: Floats


class Trains:
    """The spikes of one cell in many runs of these `durations`, in order of `run` and then `time`."""

    def __init__(self, run: Integers, time: Floats, durations: Floats) -> None:
        self.run, self.time, self._durations = run, time, durations
        self.bounds = np.searchsorted(run, np.arange(len(durations) + 1))
        self._keys = self._key(run, time)

    def _key(self, run: Integers, time: Floats) -> Floats:
        """A number that rises through all runs in turn."""
        return run + 0.5 * time / np.maximum(self._durations[run], np.finfo(float).tiny)

    def of(self, run: int) -> Floats:
        return self.time[self.bounds[run] : self.bounds[run + 1]]

    def count_up_to(self, runs: Integers, times: Floats) -> Integers:
        """The index just past the last spike of each run at or before its time."""
        return np.searchsorted(self._keys, self._key(runs, times), side="right")

    def at(self, runs: Integers, indices: Integers) -> Floats:
        """The times of these spikes, and NaN for one that is not of its run."""
        is_inside = (indices >= self.bounds[runs]) & (indices < self.bounds[runs + 1])
        return np.append(self.time, np.nan)[np.where(is_inside, indices, -1)]

    def phases(self, runs: Integers, times: Floats) -> Floats:
        """The cell's phase, counted on through its spikes. It is NaN unless a spike lies each side."""
        following = self.count_up_to(runs, np.nan_to_num(times))
        before, after = self.at(runs, following - 1), self.at(runs, following)
        with np.errstate(invalid="ignore", divide="ignore"):
            return following - self.bounds[runs] + (times - before) / (after - before)

    def late_counts(self) -> tuple[Integers, Integers]:
        """By run, the spikes in its second half, and how many of those begin a cycle."""
        total = len(self._durations)
        is_late = self.time > self._durations[self.run] / 2
        intervals = np.diff(self.time, prepend=0.0)
        firsts = self.bounds[:-1][np.diff(self.bounds) > 0]
        intervals[firsts] = self.time[firsts]
        runs, intervals, longest = self.run[is_late], intervals[is_late], np.zeros(total)
        np.maximum.at(longest, runs, intervals)
        begins_cycle = intervals >= _PAUSE * longest[runs]
        return np.bincount(runs, minlength=total), np.bincount(runs[begins_cycle], minlength=total)


def _phase_distance(points: Floats, others: Floats) -> Floats:
    """Between rows of phases that end with the logarithm of an interval."""
    apart = points - others
    return np.maximum(
        np.abs(lag_difference(apart[..., :-1], 0)).max(axis=-1), np.abs(apart[..., -1])
    )


def _lead_spikes(trains: Sequence[Trains], lead: Integers, firing: Flags, count: int) -> Floats:
    """By run, the last `count` spikes of its lead that every firing cell follows with one more."""
    runs = np.arange(len(lead))
    lasts = np.transpose([x.at(runs, x.bounds[1:] - 1) for x in trains])
    latest = np.where(firing, lasts, np.inf).min(axis=1)
    times = np.full((len(runs), count), np.nan)
    for cell, train in enumerate(trains):
        led = runs[(lead == cell) & firing[:, cell]]
        # The very last is left out, since another cell's may coincide with it.
        ends = train.count_up_to(led, latest[led]) - 1
        times[led] = train.at(led[:, None], ends[:, None] + np.arange(-count, 0))
    return times


def timings_of_runs(trains: Sequence[Trains], durations: Floats, max_cycles: int) -> RunTimings:
    """The lead is the cell with the fewest spikes. A pattern has up to `max_cycles` of its cycles."""
    spikes, cycles = (np.transpose(x) for x in zip(*(x.late_counts() for x in trains), strict=True))
    firing, runs = spikes > 0, np.arange(len(durations))
    lead = np.where(firing, spikes, spikes.max() + 1).argmin(axis=1)
    # A stretch may end within a burst, so there is room for one more spike in each.
    in_cycle = spikes[runs, lead] / np.maximum(cycles[runs, lead], 1)
    longest = max_cycles * np.where(in_cycle > 1, np.ceil(in_cycle) + 1, 1)
    max_lead_spikes = int(min(longest.max(), _MAX_LEAD_SPIKES))

    times = _lead_spikes(trains, lead, firing, 2 * max_lead_spikes + _MIN_COMPARED + 1)
    phases = np.stack([x.phases(runs[:, None], times[:, 1:]) for x in trains], axis=-1)
    phases = np.where(firing[:, None], phases, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        sequences = np.dstack([phases, np.log(np.diff(times, axis=1))])
        lead_spikes, misfit = _least_periods(sequences, max_lead_spikes)
        lead_spikes[lead_spikes > longest] = 0
        gained = np.nan_to_num(phases[:, -1] - phases[runs, -1 - lead_spikes])
        cycle = np.where(firing, durations[:, None] / 2 / np.maximum(cycles, 1), 0).max(axis=1)
        return RunTimings(
            lead=lead,
            spikes=gained.round().astype(np.int64),
            period=times[:, -1] - times[runs, -1 - lead_spikes],
            phases=phases[:, -1] % 1,
            interval=times[:, -1] - times[:, -2],
            misfit=np.where(lead_spikes > 0, misfit, np.inf),
            end=times[:, -1],
            rates=np.nan_to_num(spikes / (durations[:, None] / 2)),
            cycle=cycle,
        )


def _least_periods(sequences: Floats, longest: int) -> tuple[Integers, Floats]:
    periods, misfits = np.zeros(len(sequences), dtype=np.int64), np.full(len(sequences), np.inf)
    for tolerance in _TOLERANCES:
        if len(rows := np.flatnonzero(periods == 0)):
            periods[rows], misfits[rows] = least_periods(
                sequences[rows],
                tolerance,
                _phase_distance,
                candidates=np.arange(1, longest + 1),
                compared=lambda period: np.arange(-max(period, _MIN_COMPARED), 0),
            )
    return periods, misfits


def timings_of_pattern(spikes: Sequence[Floats], period: float) -> Timings:
    """A row for each spike of a pattern, which has these times of each cell's in one `period`."""
    times, counts = np.concatenate(spikes), [len(train) for train in spikes]
    phases, intervals = np.zeros((len(times), len(spikes))), []
    for cell, train in enumerate(spikes):
        if len(train):
            extended = np.concatenate([train[-1:] - period, train, train[:1] + period])
            phases[:, cell] = np.interp(times, extended, np.arange(len(extended))) % 1
            intervals.append(extended[1:-1] - extended[:-2])
    return Timings(
        lead=np.repeat(np.arange(len(spikes)), counts),
        spikes=np.tile(counts, (len(times), 1)),
        period=np.full(len(times), period),
        phases=phases,
        interval=np.concatenate(intervals),
    )


def _time_differences(timings: Timings, pattern: Timings) -> Floats:
    """By row of each, the relative difference of their intervals, or of their time for a spike."""
    paces = [x.period / np.maximum(x.spikes.sum(axis=1), 1) for x in (timings, pattern)]
    return np.maximum(
        np.abs(paces[0][:, None] / paces[1] - 1),
        np.abs(timings.interval[:, None] / pattern.interval - 1),
    )


def distances_by_permutation(timings: Timings, pattern: Timings, permutations: Integers) -> Floats:
    """From each row of `timings` to each image of a `pattern`, which has a row for every spike.

    A row may cover several periods of the pattern.
    """
    counts, totals = pattern.spikes[0], timings.spikes.sum(axis=1)
    scaled = timings.spikes[:, None] * counts.sum() == counts[permutations] * totals[:, None, None]
    is_possible = scaled.all(axis=-1) & (totals > 0)[:, None]
    result = np.full(is_possible.shape, np.inf)
    rows, images = np.nonzero(is_possible)
    if len(rows):
        phases = pattern.phases[:, permutations[images]].swapaxes(0, 1)
        apart = np.abs(lag_difference(timings.phases[rows, None], phases)).max(axis=-1)
        apart = np.maximum(apart, _time_differences(timings, pattern)[rows])
        has_lead = pattern.lead == permutations[images, timings.lead[rows]][:, None]
        result[rows, images] = np.where(has_lead, apart, np.inf).min(axis=1)
    return result


def is_near(timings: Timings, pattern: Timings, symmetry: Symmetry, reach: Floats | float) -> Flags:
    """Which rows lie within their `reach` of a pattern, or of any image of it under the symmetry."""
    permutations, reach = symmetry.permutations, np.broadcast_to(reach, len(timings.lead))
    if permutations is not None:
        return distances_by_permutation(timings, pattern, permutations).min(axis=1) <= reach
    identity = np.arange(timings.spikes.shape[1])[None]
    near = distances_by_permutation(timings, pattern, identity)[:, 0] <= reach
    is_possible = ~near[:, None] & (_time_differences(timings, pattern) <= reach[:, None])
    for row, spike in zip(*np.nonzero(is_possible), strict=True):
        if not near[row]:
            near[row] = _is_image(timings.rows(row), pattern.rows(spike), symmetry, reach[row])
    return near


def _is_image(one: Timings, other: Timings, symmetry: Symmetry, reach: float) -> bool:
    """For single rows, where the symmetry has too many exchanges to list."""
    # A search that must fail can take very long, so the phases are first compared in any order.
    ordered = [np.sort((x.phases + 2 * reach) % 1) for x in (one, other)]
    fractions = [x.spikes / max(x.spikes.sum(), 1) for x in (one, other)]
    if (
        not np.abs(ordered[0] - ordered[1]).max() <= reach
        or (np.sort(fractions[0]) != np.sort(fractions[1])).any()
    ):
        return False
    labels = [
        dict(zip(symmetry.kinds, zip(shares, x.phases, strict=True), strict=True))
        for x, shares in zip((one, other), fractions, strict=True)
    ]

    def alike(a: tuple[float, float], b: tuple[float, float]) -> bool:
        return a[0] == b[0] and abs(lag_difference(a[1], b[1])) <= reach

    return any(symmetry.exchanges(labels[0], labels[1], alike))
