"""From states near periodic orbits of a circuit to the orbits themselves, many at once."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maps.arrays import Complexes, Flags, Floats, Integers, spectrum
from maps.patterns.rhythm import Rhythm
from maps.patterns.spike_pattern import TOGETHER, Pattern, pattern_origin
from maps.patterns.timing import Timings, timings_of_pattern
from maps.solvers.corners import corner_growth
from maps.solvers.newton import along_a_valley, newton
from maps.solvers.stability import NEUTRAL
from maps.visibility import internal
from neurons.engine.runs import Runs
from neurons.rhythms.full_circuit import FullCircuit, Section, event_times, section_values
from neurons.rhythms.return_map import CircuitMap

# A start may be some way off, where the steps are damped, so this is twice the usual number.
MAX_NEWTON_STEPS = 25
# The error of a Jacobian at this tolerance only slows Newton's method where a multiplier is near 1.
_ROUGH_TOLERANCE = 1e-7
# Within this distance of 1, a multiplier can make Newton's method stall.
_SLOW = 0.05
# Against the map's accuracy: the error of a spike's time, and a disturbance that stands clear of it.
_TIMING_ERROR, _DISTURBANCE = 1e3, 1e4
# In units of the scales. A long burst, or a corner, leaves more noise than the map states. A point
# still counts if its residual is under the first, and the step that would remove it under the second.
_MAX_RESIDUAL, _MAX_CORRECTION = 1e-6, 1e-5
# As a fraction of the period. A spike that is a reset ends at its start, give or take rounding.
_ROUNDING = 1e-9
# Each step from a corner costs runs of the circuit, so fewer directions and steps are followed.
_CORNER_DIRECTIONS, _CORNER_STEPS = 8, 45


@internal("initial_values")
@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class FullState(Rhythm):
    """A periodic orbit of the full circuit, in the terms of a locked state.

    `burst` has each cell's mean burst length. `multipliers` are the orbit's Floquet multipliers
    without the trivial one; what a synapse merely remembers adds zeros to them. `share` is that of the
    full circuit's starts which reach it or one of its `copies`: the rhythms that a symmetry makes of
    it, itself included.
    """

    burst: Mapping[str, float]
    initial_values: Mapping[str, float] = dataclasses.field(repr=False)
    share: float = math.nan
    copies: int = 1


class Guess(NamedTuple):
    """A `point` near an orbit, on a `section` of it, at these `values` of the varied parameters."""

    point: Floats
    section: Section
    values: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Orbit:
    """A fixed `point` of the map of `full` on a `section`, at these `values`.

    `spikes` and `ends` have each cell's crossings of its threshold in one `period` from that point.
    `delays` are as `FullCircuit.delays` gives them.
    """

    full: FullCircuit
    point: Floats
    section: Section
    values: Mapping[str, float]
    period: float
    spikes: tuple[Floats, ...]
    ends: tuple[Floats, ...]
    delays: set[tuple[int, float]]
    multipliers: Complexes

    @functools.cached_property
    def growth(self) -> float:
        return float(abs(self.multipliers[0]))

    @property
    def stable(self) -> bool:
        return self.growth < 1 - NEUTRAL

    @property
    def neutral(self) -> bool:
        return abs(self.growth - 1) <= NEUTRAL

    @functools.cached_property
    def timings(self) -> Timings:
        return timings_of_pattern(self.spikes, self.period)

    @functools.cached_property
    def onsets(self) -> list[Floats]:
        return [self.full.onsets(cell, x, self.period) for cell, x in enumerate(self.spikes)]

    @functools.cached_property
    def pattern(self) -> Pattern:
        first = next(times for times in self.onsets if len(times))
        onsets = dict(zip(self.full.cells, self.onsets, strict=True))
        return Pattern.of(self.period, onsets, pattern_origin(first, self.period))

    @property
    def cells_held_above(self) -> list[str]:
        """Those that have no spike because they never fall below their threshold."""
        is_silent = np.array([not len(train) for train in self.spikes])
        if not is_silent.any():
            return []
        is_held = is_silent & self.full.is_above(self.point, self.values)
        return [self.full.cells[cell] for cell in np.flatnonzero(is_held)]

    def burst_ends(self, cell: int) -> Floats:
        """The end of the last spike after each of a cell's onsets, which may lie in the next period."""
        onsets, period = self.onsets[cell], self.period
        spikes, ends = (
            np.concatenate([x[cell] + k * period for k in range(3)])
            for x in (self.spikes, self.ends)
        )
        lasts = spikes[np.searchsorted(spikes, np.append(onsets[1:], onsets[:1] + period)) - 1]
        return np.append(ends, np.nan)[np.searchsorted(ends, lasts - _ROUNDING * period)]

    def rhythm(self, share: float = math.nan, copies: int = 1) -> FullState:
        full = self.full
        bursts = [
            float(np.mean(self.burst_ends(cell) - onsets)) if len(onsets) else math.nan
            for cell, onsets in enumerate(self.onsets)
        ]
        return FullState(
            period=self.period,
            onsets=self.pattern.times,
            spikes=dict(zip(full.cells, map(len, self.spikes), strict=True)),
            stable=self.stable,
            multipliers=self.multipliers,
            burst=dict(zip(full.cells, bursts, strict=True)),
            initial_values=full.assembly.unshared(
                dict(zip(full.variables, self.point.tolist(), strict=True))
            ),
            share=share,
            copies=copies,
            time_unit=full.circuit.time_unit,
        )


def value_columns(full: FullCircuit, rows: Sequence[Mapping[str, float]]) -> dict[str, Floats]:
    return {name: np.array([row[name] for row in rows]) for name in full.assembly.varied}


def close_orbits(
    full: FullCircuit, guesses: Sequence[Guess], max_steps: int = MAX_NEWTON_STEPS
) -> list[Orbit | None]:
    """For each guess, the orbit that Newton's method reaches, with its least period."""
    orbits: list[Orbit | None] = [None] * len(guesses)
    # A map has one accuracy, and that depends on the number of onsets.
    groups: dict[int, list[int]] = {}
    for index, guess in enumerate(guesses):
        groups.setdefault((guess.section.onsets - 1).bit_length(), []).append(index)
    for indices in groups.values():
        closed = _Shooting(full, [guesses[index] for index in indices]).orbits(max_steps)
        for index, orbit in zip(indices, closed, strict=True):
            orbits[index] = orbit
    return orbits


class _Shooting:
    def __init__(self, full: FullCircuit, guesses: Sequence[Guess]) -> None:
        self.full, self.guesses = full, guesses
        self.points = np.array([guess.point for guess in guesses])
        sections = [guess.section for guess in guesses]
        self.map = CircuitMap(full, max(sections, key=lambda section: section.onsets))
        self.values = value_columns(full, [guess.values for guess in guesses]) | section_values(
            sections
        )

    def _values_of(self, rows: Sequence[int] | Integers) -> dict[str, Floats]:
        return {name: column[rows] for name, column in self.values.items()}

    def _map_of(self, rows: Sequence[int] | Integers) -> CircuitMap:
        map = self.map.with_value_arrays(self._values_of(rows))
        assert isinstance(map, CircuitMap)
        return map

    def _first_step(self) -> Floats:
        """It brings what the cells remember up to date. A time that it leaves alone is never set."""
        runs = self._map_of(np.arange(len(self.points))).run_from(self.points)
        stored = np.stack([runs[name] for name in self.full.variables], axis=-1)
        is_unused = self.full.is_instant & (stored == self.points)
        return np.where(
            is_unused, self.full.never, self.map.flow_map.ends(runs, self.full.variables)
        )

    def _solve(self, max_steps: int) -> tuple[Integers, Floats]:
        """The guesses that may have converged, and their points."""
        starts = self._first_step()
        rows = np.flatnonzero(np.isfinite(starts).all(axis=1))
        if not len(rows):
            return rows, starts[rows]
        rough = self.map.with_rough_jacobian(_ROUGH_TOLERANCE)
        solved = newton(rough, starts[rows], self._values_of(rows), max_steps, thrifty=True)
        points = solved.points
        is_slow = (np.abs(spectrum(solved.jacobians) - 1) < _SLOW).any(axis=1)
        again = np.flatnonzero(~solved.converged & is_slow)
        if max_steps >= MAX_NEWTON_STEPS and len(again):
            values = self._values_of(rows[again])
            nearer = along_a_valley(rough, points[again], values, max_steps)
            points[again] = newton(rough, nearer, values, max_steps, thrifty=True).points
        return rows, points

    def orbits(self, max_steps: int) -> list[Orbit | None]:
        orbits: list[Orbit | None] = [None] * len(self.guesses)
        rows, points = self._solve(max_steps)
        if not len(rows):
            return orbits
        runs = self._map_of(rows).run_from(points, log=self.full.events)
        images, jacobians = (
            self.map.images_after(runs),
            np.full((*points.shape, points.shape[1]), np.nan),
        )
        is_small = self.map.distance(images, points) <= self._max_residual
        jacobians[is_small] = self._map_of(rows[is_small]).jacobian(points[is_small])
        multipliers = floquet_multipliers(self.full, jacobians)
        is_root = self._is_root(points, images, jacobians) & ~self.full.is_stuck(runs)
        crossings = [runs.logs[x].by_trial(runs.logs[x].time, len(rows)) for x in self.full.events]
        for index in np.flatnonzero(is_root).tolist():
            guess, period = self.guesses[rows[index]], float(runs.time[index])
            orbits[rows[index]] = Orbit(
                full=self.full,
                point=points[index],
                section=guess.section._replace(period=period),
                values=guess.values,
                period=period,
                spikes=tuple(x[index] for x in crossings[::2]),
                ends=tuple(x[index] for x in crossings[1::2]),
                delays=self.full.delays(runs, index),
                multipliers=multipliers[index],
            )
        shorter = self._with_shorter_periods(orbits)
        self._mark_corners(
            orbits,
            {row: x for row, x in zip(rows.tolist(), jacobians, strict=True) if row not in shorter},
        )
        for row, orbit in shorter.items():
            orbits[row] = orbit
        return orbits

    @property
    def _max_residual(self) -> float:
        return max(_MAX_RESIDUAL, _TIMING_ERROR * self.map.accuracy / 10)

    def _is_root(self, points: Floats, images: Floats, jacobians: Floats) -> Flags:
        """A slow drift has a small residual too, but only a long step would remove it."""
        scales = self.map.scales
        residuals = self.map.difference(images, points) / scales
        is_finite = np.isfinite(jacobians.sum(axis=(1, 2)))
        matrices = np.where(
            is_finite[:, None, None], jacobians * scales / scales[:, None], 0
        ) - np.eye(len(scales))
        steps = np.einsum("kij,kj->ki", np.linalg.pinv(matrices), residuals)
        is_noise = np.abs(residuals).max(axis=1) <= 10 * self.map.accuracy
        allowed = _MAX_CORRECTION / _MAX_RESIDUAL * self._max_residual
        return is_finite & (is_noise | (np.abs(steps).max(axis=1) <= allowed))

    def _with_shorter_periods(self, orbits: list[Orbit | None]) -> dict[int, Orbit]:
        """A run that alternates as it closes in repeats first after several periods."""
        shorter = {}
        for index, orbit in enumerate(orbits):
            if orbit and (repeats := _repeats(orbit, _TIMING_ERROR * self.map.accuracy)) > 1:
                period = orbit.period / repeats
                spikes = [train[: len(train) // repeats] for train in orbit.spikes]
                shorter[index] = Guess(
                    orbit.point, self.full.section_at(spikes, period, 0), orbit.values
                )
        closed = zip(shorter, close_orbits(self.full, [*shorter.values()]), strict=True)
        return {index: orbit for index, orbit in closed if orbit}

    def _mark_corners(self, orbits: list[Orbit | None], jacobians: Mapping[int, Floats]) -> None:
        """Where events coincide, the growth of disturbances may depend on their order."""
        if self.full.is_smooth:
            return
        suspects = {
            index: orbit
            for index, orbit in enumerate(orbits)
            if orbit and index in jacobians and has_coinciding_events(orbit)
        }
        if not suspects:
            return
        growths = growth_at_corners(
            self.map,
            np.array([orbit.point for orbit in suspects.values()]),
            np.array([jacobians[index] for index in suspects]),
            self._values_of(list(suspects)),
        )
        for (index, orbit), growth in zip(suspects.items(), growths, strict=True):
            if not np.isnan(growth):
                orbits[index] = dataclasses.replace(orbit, multipliers=np.array([complex(growth)]))


def growth_at_corners(
    map: CircuitMap, points: Floats, jacobians: Floats, values: Mapping[str, Floats]
) -> Floats:
    """That of disturbances in one period, or NaN for an orbit whose Jacobian tells it all."""
    measure = functools.partial(corner_growth, map, directions=_CORNER_DIRECTIONS)
    disturbance = _DISTURBANCE * map.accuracy
    growths = measure(points, jacobians, values, disturbance=disturbance, steps=_CORNER_STEPS)
    # That disturbance may reach over a jump beside the orbit. A true corner shows at any size.
    if len(rows := np.flatnonzero(growths > 1)):
        of_rows = {name: x[rows] for name, x in values.items()}
        closer = measure(
            points[rows], jacobians[rows], of_rows, disturbance=disturbance / 10, steps=1
        )
        growths[rows[np.isnan(closer)]] = np.nan
    return growths


def floquet_multipliers(full: FullCircuit, jacobians: Floats) -> Complexes:
    """The Floquet multipliers of each Jacobian."""
    # A variable that nothing changes, such as the resource of a silent cell, is only a parameter.
    is_constant = (jacobians == np.eye(len(full.variables))).all(axis=-1)
    multipliers = spectrum(np.where(is_constant[..., None], 0, jacobians))
    # The last is the zero that a shift along the flow gives.
    return multipliers[:, : max(multipliers.shape[1] - 1, 1)]


def _repeats(orbit: Orbit, error: float) -> int:
    """How many times its spikes repeat within its period."""
    common = math.gcd(*map(len, orbit.spikes))
    for repeats in (n for n in range(common, 1, -1) if common % n == 0):
        shifted = [
            x.reshape(repeats, -1) - np.arange(repeats)[:, None] * orbit.period / repeats
            for x in orbit.spikes
            if len(x)
        ]
        if max(np.ptp(x, axis=0).max() for x in shifted) <= error * orbit.period:
            return repeats
    return 1


def has_coinciding_events(orbit: Orbit, within: float = TOGETHER) -> bool:
    lags = np.sort(event_times(orbit.spikes, orbit.delays) / orbit.period % 1)
    return bool((np.diff(lags, append=lags[0] + 1) < within).any())


def guesses_after(
    full: FullCircuit,
    points: Floats,
    patterns: Sequence[tuple[Sequence[Floats], float, set[tuple[int, float]]]],
    values: Sequence[Mapping[str, float]],
) -> list[Guess]:
    """Each point, run on to a quiet section of its pattern: spikes from the point, period and delays."""
    sections, moments = zip(*(full.quiet_section(*pattern) for pattern in patterns), strict=True)
    runs: Runs = full.run(points, value_columns(full, values), np.array(moments))
    return [Guess(*parts) for parts in zip(full.points_after(runs), sections, values, strict=True)]


def quiet_guesses(orbits: Sequence[Orbit]) -> list[Guess]:
    """Each of some orbits of one circuit, on the section that is furthest from its events."""
    patterns = [(orbit.spikes, orbit.period, orbit.delays) for orbit in orbits]
    points = np.array([orbit.point for orbit in orbits])
    return guesses_after(orbits[0].full, points, patterns, [orbit.values for orbit in orbits])
