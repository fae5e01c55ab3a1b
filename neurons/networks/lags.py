"""From rough lags of many cells to the orbit near them, in which each cell has one onset a period.

Newton's method on the states fails where it must move a cell by more than the width of a spike, and a
run of a chain of N cells needs some N^2 cycles to settle. So the lags are solved for first: a step
moves each cell along its own path, until all have one period.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from maps import progress
from maps.arrays import TINY, Flags, Floats, Integers
from maps.patterns.spike_pattern import lag_difference
from maps.patterns.timing import Trains
from neurons.circuits.assembly import DelayOverflowError
from neurons.engine.runs import Runs
from neurons.rhythms.chains import connections
from neurons.rhythms.orbits import Orbit, close_orbits, guesses_after
from neurons.rhythms.search import Search
from neurons.rhythms.starts import RUN_TOLERANCE

# In cycles. After cells have been moved, their synapses follow for the first. Then comes the interval
# that is measured, and the run lasts for the second.
_SETTLING, _MEASURING = 1.0, 3.3
# In cycles: a shift whose effect is linear, and far above the error of an interval.
_NUDGE = 1e-3
# Within those few cycles, a nudge is taken to be felt up to so many synapses away. Any further effect
# only slows the steps.
_REACH = 7
# In cycles. One step changes the lag between two neighbours by no more than the first. From within the
# second, Newton's method on the states takes over.
_MAX_CHANGE, _NEAR_ENOUGH = 0.04, 1e-4
_MAX_STEPS = 60
# Against the range of the periods before it, a step is meant to foretell them to within this.
_STEP_ERROR = 0.25
# In cycles: the spans of time that a step may stand for, the longest first. The first is Newton's step.
_SPANS = (np.inf, *2.0 ** np.arange(20, -1, -1))
# Where steps can stand for no more than so many cycles, the lags change fast. After so many such steps
# that bring the periods no nearer, the cells are taken to drift.
_SHORT_SPAN, _MAX_SETBACKS = 4, 4
# Intervals that agree to this multiple of the tolerance differ by their error.
_EQUAL_INTERVALS = 10
# In cycles: starts whose lags from cell to cell agree to this are on their way to one rhythm.
_SAME_LAGS = 0.03
# In steps of one state, or some ten seconds: once starts have cost this, no more are followed up.
_MAX_EFFORT = 3e8


def onset_trains(search: Search, runs: Runs) -> list[Trains]:
    """Each cell's onsets, from runs that logged the spikes."""
    full = search.full
    if full.has_overflowed(runs) and not search.plan.has_last_capacity:
        raise DelayOverflowError("more spikes are under way than there is room for.")
    onsets = []
    for cell, train in zip(full.assembly.cells.values(), full.trains(runs), strict=True):
        is_onset = np.diff(train.time, prepend=-np.inf) > (cell.model.burst_gap or 0)
        is_onset |= np.diff(train.run, prepend=-1) > 0
        onsets.append(Trains(train.run[is_onset], train.time[is_onset], runs.time))
    return onsets


@dataclass(frozen=True)
class _Firing:
    """By run and cell, the time of one of its `onsets`, and the `intervals` to the next. NaN if none."""

    onsets: Floats
    intervals: Floats

    @staticmethod
    def after(trains: list[Trains], times: Floats, skipped: int = 0) -> _Firing:
        """At the first onset after these `times`, by run and cell, or so many further on."""
        runs, pairs = np.arange(len(times)), []
        for train, time in zip(trains, times.T, strict=True):
            first = train.count_up_to(runs, time) + skipped
            pairs.append([train.at(runs, first), train.at(runs, first + 1)])
        onsets, nexts = np.transpose(pairs, (1, 2, 0))
        return _Firing(onsets, nexts - onsets)

    @property
    def periods(self) -> Floats:
        return np.asarray(self.intervals.mean(axis=1))

    @property
    def gains(self) -> Floats:
        """In cycles, how far each cell gains on the mean in one period."""
        return 1 - self.intervals / self.periods[:, None]

    @property
    def steps(self) -> Floats:
        """The lag of each cell behind the one before it."""
        return np.diff(self.onsets, axis=1) / self.periods[:, None]


class LagSolver:
    """If it `stays_near` its starts, it finds unstable orbits too. If not, it goes where a run would.

    `skipped` counts the starts that there was no time to follow up.
    `least_misfit` is the relative range of the cells' periods, in the run that came nearest to locking.
    It is NaN if in every run some cell fell silent.
    """

    def __init__(self, search: Search, *, stays_near: bool) -> None:
        self._search, self._full, self._stays_near = search, search.full, stays_near
        self._columns = np.array(
            [
                np.isin(self._full.variables, self._full.assembly.variables_of(x))
                for x in self._full.cells
            ]
        )
        self.skipped, self.least_misfit = 0, np.nan

    def orbits_from(self, lags: Floats, cycles: int) -> list[Orbit]:
        """Those near the ends of runs of so many `cycles`, from each row of the cells' `lags`."""
        full, size = self._full, lags.shape[1]
        starts = self._search.starts.at_lags(lags[:, 1:] - lags[:, :1])
        with progress.task("running the network"):
            runs = full.run(
                starts, {}, cycles * full.period, tolerance=RUN_TOLERANCE, log=full.spike_events
            )
        ends = np.repeat(runs.time[:, None], size, axis=1)
        firing = _Firing.after(onset_trains(self._search, runs), ends, skipped=-2)
        misfits = np.where(full.has_failed(runs), np.nan, np.ptp(firing.gains, axis=1))
        self.least_misfit = float(np.fmin.reduce(misfits))
        orbits: list[Orbit] = []
        began, seen = full.effort.spent, np.empty((0, size - 1))

        def is_new(steps: Floats) -> bool:
            return bool((np.abs(lag_difference(seen, steps)).max(axis=1) > _SAME_LAGS).all())

        for row in np.argsort(misfits)[: np.isfinite(misfits).sum()].tolist():
            if not is_new(np.diff(lags[row]) if self._stays_near else firing.steps[row]):
                continue
            if full.effort.spent - began > _MAX_EFFORT:
                self.skipped += 1
                continue
            point, period = full.points_after(runs)[row], float(firing.periods[row])
            if self._stays_near:
                # The run has shown the cells' paths, but may have taken the lags far away.
                point = self._advanced(
                    point, firing.onsets[row] / period - lags[row], firing.intervals[row]
                )
            solved = self._solved(point, period)
            if solved and is_new(solved[1].steps[0]):
                seen = np.vstack([seen, solved[1].steps])
                for orbit in self._closed(solved[0], float(solved[1].periods[0])):
                    # One neutral orbit stands for its whole family.
                    if not (orbit.neutral and any(x.neutral for x in orbits)):
                        orbits.append(orbit)
        return orbits

    def _firing(self, points: Floats, period: float, after: Floats | float) -> _Firing:
        full = self._full
        runs = full.run(points, {}, _MEASURING * period, log=full.spike_events)
        times = np.broadcast_to(after, (len(points), len(full.cells)))
        return _Firing.after(onset_trains(self._search, runs), times)

    def _later(self, point: Floats, times: Floats) -> Floats:
        return self._full.points_after(self._full.run(np.tile(point, (len(times), 1)), {}, times))

    def _advanced(self, point: Floats, advances: Floats, intervals: Floats) -> Floats:
        """Each cell further along its own path, by this fraction of its interval."""
        paths = self._later(point, (advances - advances.min()) % 1 * intervals)
        return np.where(self._columns.any(axis=0), (paths * self._columns).sum(axis=0), paths[0])

    def _solved(self, point: Floats, period: float) -> tuple[Floats, _Firing] | None:
        least_misfit, setbacks, max_change = np.inf, 0, _MAX_CHANGE
        last: _Step | None = None
        with progress.task("solving for the lags") as report:
            for step in range(_MAX_STEPS):
                report(step / _MAX_STEPS)
                firing = self._firing(point[None], period, _SETTLING * period)
                if not np.isfinite(firing.intervals).all():
                    return None
                gains, period = firing.gains[0], float(firing.periods[0])
                if np.ptp(gains) < _EQUAL_INTERVALS * self._full.tolerance:
                    return point, firing
                slopes = self._slopes(point, firing)
                if not np.isfinite(slopes).all():
                    return None
                if last:
                    max_change = last.next_limit(gains)
                last = (_damped_step if self._stays_near else _implicit_step)(
                    gains, slopes, max_change
                )
                if last.span == np.inf and np.ptp(last.advances) < _NEAR_ENOUGH:
                    return point, firing
                if last.span <= _SHORT_SPAN and np.ptp(gains) > least_misfit:
                    setbacks += 1
                least_misfit = min(least_misfit, np.ptp(gains))
                if setbacks == _MAX_SETBACKS:
                    return None
                point = self._advanced(point, last.advances, firing.intervals[0])
                # Far from an unstable orbit, a run would undo the step.
                if last.span > 0:
                    (point,) = self._later(point, np.array([_SETTLING * period]))
        return None

    @functools.cached_property
    def _far_apart(self) -> tuple[Integers, Flags]:
        """Each cell's group, which is nudged in one run, and which cells put their change down to it."""
        distances = shortest_path(connections(self._full.circuit), unweighted=True)
        groups = np.zeros(len(distances), dtype=np.int64)
        for cell, to_others in enumerate(distances):
            taken = set(groups[:cell][to_others[:cell] <= 2 * _REACH].tolist())
            groups[cell] = min(set(range(cell + 1)) - taken)
        is_alone = np.bincount(groups)[groups] == 1
        return groups, (distances <= _REACH) | is_alone

    def _slopes(self, point: Floats, firing: _Firing) -> Floats:
        """The derivative of each cell's gain by each cell's advance."""
        period = float(firing.periods[0])
        groups, is_nearest = self._far_apart
        is_nudged = np.eye(groups.max() + 1)[groups].T @ self._columns > 0
        nudged = np.where(is_nudged, self._later(point, np.array([_NUDGE * period])), point)
        # Each run is measured at the same onsets.
        intervals = self._firing(nudged, period, firing.onsets - firing.intervals / 2).intervals
        slopes = (firing.intervals - intervals)[groups].T * is_nearest / (_NUDGE * period)
        # Advancing all cells alike changes nothing. The slowest modes of a chain depend on that.
        return slopes - np.diag(slopes.sum(axis=1))

    def _closed(self, point: Floats, period: float) -> list[Orbit]:
        full = self._full
        runs = full.run(point[None], {}, period, log=full.spike_events)
        pattern = [train.of(0) for train in full.trains(runs)], period, full.delays(runs, 0)
        with progress.task("closing the orbit"):
            orbits = close_orbits(full, guesses_after(full, point[None], [pattern], [{}]))
        return [orbit for orbit in orbits if orbit]


@dataclass(frozen=True)
class _Step:
    """The cells' `advances` in a `span` of cycles, from these `gains` to those that are `expected`."""

    advances: Floats
    span: float
    gains: Floats
    expected: Floats

    @property
    def change(self) -> float:
        """The largest in the lag between two neighbours."""
        return float(np.abs(np.diff(self.advances)).max())

    def next_limit(self, gains: Floats) -> float:
        """On the change in the next step, by how well this one foretold the new `gains`."""
        error = np.ptp(gains - self.expected) / np.ptp(self.gains)
        # The error grows as the square of the change. A step may be from a quarter to thrice the last.
        factor = np.clip(np.sqrt(_STEP_ERROR / max(error, TINY)), 0.25, 3)
        return min(float(factor) * self.change, _MAX_CHANGE)


def _step_over(span: float, gains: Floats, slopes: Floats) -> _Step:
    """An implicit Euler step. Over an infinite span it is Newton's."""
    ones = np.ones((len(gains), 1))
    # The gain that all cells share is one more unknown, and the advances add up to zero.
    matrix = np.block([[np.eye(len(gains)) / span - slopes, ones], [ones.T, np.zeros((1, 1))]])
    advances = np.linalg.lstsq(matrix, np.append(gains, 0))[0][:-1]
    return _Step(advances, span, gains, gains + slopes @ advances)


def _implicit_step(gains: Floats, slopes: Floats, max_change: float) -> _Step:
    """That with the longest span which keeps its change within the limit (Kelley and Keyes 1998)."""
    for span in _SPANS:
        if (step := _step_over(span, gains, slopes)).change <= max_change:
            break
    return step


def _damped_step(gains: Floats, slopes: Floats, max_change: float) -> _Step:
    """Newton's, shortened to the limit. It then stands for no span of time."""
    step = _step_over(np.inf, gains, slopes)
    if step.change <= max_change:
        return step
    advances = step.advances * max_change / step.change
    return _Step(advances, 0, gains, gains + slopes @ advances)
