"""A wave or splay state of a circuit that stays the same if each cell takes the place of the next.

A short time later, such a state is the same again but for that exchange. So it is solved over that time
alone, and a power of the Jacobian gives the multipliers.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Floats, Integers
from maps.interface import Map
from maps.solvers.newton import newton
from neurons.networks.lags import onset_trains
from neurons.rhythms.coincidence import on_both_sides
from neurons.rhythms.full_circuit import Section
from neurons.rhythms.orbits import (
    Orbit,
    floquet_multipliers,
    growth_at_corners,
    has_coinciding_events,
)
from neurons.rhythms.return_map import CircuitMap
from neurons.rhythms.search import Search

# The section lies at this fraction of the time from one onset to the next. It stays between them while
# Newton's method changes the period, and no round delay ends on it.
_OFFSET = 0.0618
# A guess is improved so many times. Each takes a run of so many periods, for a cell to show its cycle.
_ROUNDS, _PERIODS = 4, 6
_MAX_NEWTON_STEPS = 15
# The synapses are switched on in steps, of no less than this fraction of their strengths.
_MIN_INCREASE = 1 / 256


class _ShiftMap(Map):
    """A step of a `map`, after which each coordinate takes the value of its entry in `shift`."""

    def __init__(self, map: Map, shift: Integers) -> None:
        self._map, self._shift = map, shift
        self.coordinates, self.accuracy, self.parameters = map.coordinates, map.accuracy, {}

    def step(self, points: ArrayLike) -> Floats:
        return self._map.step(points)[..., self._shift]

    def jacobian(self, points: ArrayLike) -> Floats:
        return self._map.jacobian(points)[..., self._shift, :]

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        return self.step(points), self.jacobian(points)


class _Wave(NamedTuple):
    """Its `point`, at this `offset` after an onset of the first cell, and its `period`."""

    point: Floats
    offset: float
    period: float


def _repeated(exchange: Integers, times: int) -> Integers:
    result = np.arange(len(exchange))
    for _ in range(times):
        result = exchange[result]
    return result


class WaveSolver:
    """For the wave of so many `turns`. `successors` has each variable's counterpart in the next cell.

    After `orbit` has failed, `reached` is the fraction of the strengths up to which a wave was found.
    """

    def __init__(self, search: Search, turns: int, successors: Integers) -> None:
        self._search, self._full, self._successors = search, search.full, successors
        size = len(self._full.cells)
        common = math.gcd(turns, size)
        self._lags, self._onsets = np.arange(size) * turns % size / size, size // common
        self._next_cell = pow(turns // common, -1, self._onsets)
        self._shift = _repeated(successors, self._next_cell)
        self.reached = 0.0

    def orbit(self) -> Orbit | None:
        with progress.task("solving for the wave") as report:
            (point,) = self._search.starts.at_lags(self._lags[None, 1:])
            start = _Wave(point, 0.0, self._full.period)
            wave = self._by_relaxing(start) or self._by_strengthening(start, report)
            return self._orbit_of(wave) if wave else None

    def _by_relaxing(self, wave: _Wave) -> _Wave | None:
        guess: _Wave | None = wave
        for _ in range(_ROUNDS):
            if (guess := guess and self._evenly_spaced(guess, {})) and (
                solved := self._solved(guess, {})
            ):
                return solved
        return None

    def _by_strengthening(self, start: _Wave, report: progress.Report) -> _Wave | None:
        """Cells that fire alone have the wave without synapses, from where it can be followed."""
        strengths = set(self._full.assembly.strength_variables.values())

        def values_at(fraction: float) -> dict[str, float]:
            return {name: fraction * self._full.system.values[name] for name in strengths}

        wave, increase = self._evenly_spaced(start, values_at(0)) if strengths else None, 0.25
        while wave and increase >= _MIN_INCREASE:
            fraction = min(self.reached + increase, 1)
            if solved := self._solved(wave, values_at(fraction)):
                if fraction == 1:
                    return solved
                wave, self.reached, increase = solved, fraction, 2 * (fraction - self.reached)
                report(fraction)
            else:
                increase = (fraction - self.reached) / 2
        return None

    def _evenly_spaced(self, wave: _Wave, values: Mapping[str, float]) -> _Wave | None:
        """After a run, each cell takes the state that the first had at its own phase of the wave."""
        full = self._full
        runs = full.run(wave.point[None], values, _PERIODS * wave.period, log=full.spike_events)
        onsets = onset_trains(self._search, runs)[0].of(0)[:4]
        if len(onsets) < 2 or full.has_failed(runs)[0]:
            return None
        period = float(onsets[-1] - onsets[-2])
        offset = _OFFSET * period / self._onsets
        (first,) = full.points_after(full.run(wave.point[None], values, onsets[-2] + offset))
        starts = np.tile(first, (len(self._lags), 1))
        samples = full.points_after(full.run(starts, values, -self._lags % 1 * period))
        of_first = np.flatnonzero(
            np.isin(full.variables, full.assembly.variables_of(full.cells[0]))
        )
        point, columns = first.copy(), of_first
        for sample in samples:
            point[columns], columns = sample[of_first], self._successors[columns]
        return _Wave(point, offset, period)

    def _to_next_onset(self, wave: _Wave, values: Mapping[str, float]) -> CircuitMap:
        section = Section(self._next_cell, 1, False, wave.offset, wave.period / self._onsets)
        columns = {name: np.array([value]) for name, value in values.items()}
        map = CircuitMap(self._full, section).with_value_arrays(columns)
        assert isinstance(map, CircuitMap)
        return map

    def _solved(self, guess: _Wave, values: Mapping[str, float]) -> _Wave | None:
        onward = self._to_next_onset(guess, values)
        map = _ShiftMap(onward, self._shift)
        # A first step brings what the cells remember up to date.
        start = map.step(guess.point[None])
        if not np.isfinite(start).all():
            return None
        roots = newton(map, start, max_iterations=_MAX_NEWTON_STEPS, thrifty=True)
        if not roots.converged[0]:
            return None
        period = self._onsets * float(onward.run_from(roots.points).time[0])
        return _Wave(roots.points[0], guess.offset, period)

    def _orbit_of(self, wave: _Wave) -> Orbit:
        full, points = self._full, wave.point[None]
        onward = _ShiftMap(self._to_next_onset(wave, {}), self._shift)
        step = on_both_sides(onward.jacobian, full, wave.point)
        monodromy = np.empty_like(step)
        monodromy[_repeated(self._shift, self._onsets)] = np.linalg.matrix_power(step, self._onsets)
        runs = full.run(points, {}, wave.period, log=full.events)
        crossings = [runs.logs[event].time for event in full.events]
        orbit = Orbit(
            full=full,
            point=wave.point,
            section=Section(0, 1, False, wave.offset, wave.period),
            values={},
            period=wave.period,
            spikes=tuple(crossings[::2]),
            ends=tuple(crossings[1::2]),
            delays=full.delays(runs, 0),
            multipliers=floquet_multipliers(full, monodromy[None])[0],
        )
        if not full.is_smooth and has_coinciding_events(orbit):
            map = CircuitMap(full, orbit.section)
            (growth,) = growth_at_corners(map, points, map.jacobian(points), {})
            if not np.isnan(growth):
                return dataclasses.replace(orbit, multipliers=np.array([complex(growth)]))
        return orbit
