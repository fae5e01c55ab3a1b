"""The rhythms of a circuit's full differential equations."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Complexes, Floats, spectrum
from maps.networks.refinement import events_coincide, quietest_moment
from maps.patterns.rhythm import Rhythm
from maps.patterns.spike_pattern import Pattern, find_pattern
from maps.solvers.corners import corner_growth
from maps.solvers.newton import along_a_valley, newton
from maps.solvers.stability import NEUTRAL
from maps.visibility import internal
from neurons.circuits.assembly import Assembly
from neurons.circuits.circuit import Circuit
from neurons.cycles.cycle import LimitCycle
from neurons.engine.runs import Runs
from neurons.models.membrane import Membrane
from neurons.rhythms.shooting import CircuitReturnMap
from neurons.simulation.bursts import split_bursts

Values = dict[str, float]

# A prediction of a stable rhythm that Newton's method cannot use is run for this many periods and
# tried again, and then for ten and a hundred times as many. Those shrink its error twenty times or
# more at multipliers of 0.9, 0.99 and 0.999.
_SETTLING_PERIODS = (30, 300, 3000)
# An error that has shrunk to this fraction has had its time.
_SETTLED = 0.05
# A start may be some way off, where the steps are damped, so this is twice the usual number.
_MAX_NEWTON_STEPS = 25
# A delay line has room for the spikes of a source that fires this much faster than alone.
_FASTEST = 2
# In free periods: how long ago a thing happened that is to have no effect, at a start and after a
# run. The second stands for never, in a coordinate that must be finite.
_LONG_AGO, _NEVER = 10, 1e3
# One period of an orbit is laid end to end so many times, for its pattern to be seen to repeat. The
# first of them may begin within a burst, and is left out.
_COPIES = 6
# Against the map's accuracy: the error of a spike's time, and a disturbance that stands clear of it.
_TIMING_ERROR, _DISTURBANCE = 1e3, 1e4
# As a fraction of the period. A spike that is a reset ends at its start, give or take rounding.
_ROUNDING = 1e-9
# A shorter period is at most half as long, so any fraction between that and 1 tells it.
_SHORTER = 0.75
# Each step from a corner costs runs of the circuit, so fewer directions and steps are followed.
_CORNER_DIRECTIONS, _CORNER_STEPS = 8, 45


@internal("initial_values")
@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class FullState(Rhythm):
    """A periodic orbit of the full circuit, in the terms of a locked state.

    `burst` has each cell's mean burst length. `multipliers` are the orbit's Floquet multipliers
    without the trivial one; what a synapse merely remembers adds zeros to them.
    """

    burst: Mapping[str, float]
    initial_values: Mapping[str, float] = dataclasses.field(repr=False)


class FullCircuit:
    """`cycles` has those of the cells that fire alone. `period` is the longest of theirs.

    `scales` has the size of every variable that changes, and a start has a value for each of those.
    """

    def __init__(
        self, circuit: Circuit, cycles: Mapping[str, LimitCycle], tolerance: float
    ) -> None:
        self.cycles, self.tolerance = cycles, tolerance
        self.period = max(cycle.period for cycle in cycles.values())
        self._synapses = list(circuit.synapses.values())
        rates = {name: cycle.spikes / cycle.period for name, cycle in cycles.items()}
        # A cell that rests alone is allowed two spikes in a period.
        under_way = [s.delay * rates.get(s.source, 2 / self.period) for s in self._synapses]
        self.assembly = Assembly(circuit, math.ceil(_FASTEST * max(under_way, default=0)) + 1)
        system, cells = self.assembly.system, self.assembly.cells
        self.scales = {
            name: self.period
            if name in system.instants
            else max(system.units.get(name, 1.0), self._size(name, system.values[name]))
            for name in system.changing
        }
        for name, cycle in cycles.items():
            self.scales |= {cells[name].prefix + n: x for n, x in cycle.state_scales.items()}
        self.events = tuple(event for cell in cells.values() for event in cell.events)
        self.symmetry = circuit.symmetry()

    def _size(self, name: str, value: float) -> float:
        return abs(value - self.assembly.system.origins.get(name, 0.0))

    def quiet_moment(self, pattern: Pattern) -> float:
        """A moment of the pattern that is far from any spike and from the arrival of any pulse."""
        arrivals = [pattern.times[synapse.source] + synapse.delay for synapse in self._synapses]
        return quietest_moment(np.concatenate([*pattern.times.values(), *arrivals]), pattern.period)

    def free_onsets(self, phase: float, period: float) -> Floats:
        """The past onsets of a cell that has run free, as many as a start needs, the latest first."""
        return -(phase + np.arange(self.assembly.capacity + 2)) * period

    def start(
        self,
        phases: Mapping[str, float],
        past: Mapping[str, Floats],
        variables: Mapping[str, float],
    ) -> Values:
        """Cells at their `phases`, or else at their initial values, and synapses' `variables`.

        `past` has the times of each cell's earlier onsets, the latest first.
        """
        assembly = self.assembly
        longest_delay = max((synapse.delay for synapse in self._synapses), default=0)
        values = dict.fromkeys(assembly.system.instants, -_LONG_AGO * self.period - longest_delay)
        for name, cycle in self.cycles.items():
            if name in phases:
                states = cycle.at(np.clip(phases[name], 0, 1))
                values |= {assembly.cells[name].prefix + n: float(x) for n, x in states.items()}
        for name, onsets in past.items():
            if len(onsets):
                values |= self._memory_of(name, onsets)
        for name, variable in assembly.plasticity_variables.items():
            if name in variables:
                values[variable] = variables[name]
        return {name: values.get(name, assembly.system.values[name]) for name in self.scales}

    def _memory_of(self, cell: str, onsets: Floats) -> Values:
        """What a cell and its delay lines hold after free bursts at these past `onsets`."""
        cycle = self.cycles.get(cell)
        burst = np.array([cycle.spike_times, cycle.spike_ends]) if cycle else np.zeros((2, 1))
        starts, ends = (onsets[:, None] + burst[:, None, ::-1]).reshape(2, -1)
        starts, ends = starts[starts <= 0], ends[starts <= 0]

        def as_seen_by(membrane: Membrane, delay: float) -> Values:
            seen = {"onset": onsets + delay, "spike": starts + delay, "end": ends + delay}
            latest = {what: float(x[x <= 0][0]) for what, x in seen.items() if (x <= 0).any()}
            return membrane.remembering(**latest)

        values = as_seen_by(self.assembly.cells[cell], 0.0)
        if cell in self.assembly.histories:
            values |= self.assembly.histories[cell].holding(starts, ends)
        for line in self.assembly.delay_lines_from(cell):
            values |= as_seen_by(line, line.delay)
        return values

    def start_on(
        self,
        pattern: Pattern,
        moment: float,
        phases: Mapping[str, float],
        variables: Mapping[str, float],
    ) -> Values:
        """The same, with the past of a circuit that is at this `moment` of a pattern."""
        periods_ago = np.arange(-1, self.assembly.capacity + 3)[:, None] * pattern.period
        past = {}
        for name, times in pattern.times.items():
            onsets = (times[::-1] - moment - periods_ago).ravel()
            past[name] = onsets[onsets <= 0]
        return self.start(phases, past, variables)

    def values_after(self, runs: Runs, trial: int = 0) -> Values:
        """The end of a run as the start of another."""
        values = {name: float(runs[name][trial]) for name in self.scales}
        for name in self.assembly.system.instants & values.keys():
            values[name] -= float(runs.time[trial])
        return {n: x if x > -math.inf else -_NEVER * self.period for n, x in values.items()}

    def _return_map(self, start: Values, pattern: Pattern, moment: float) -> CircuitReturnMap:
        assembly = self.assembly
        silent = [name for name, spikes in pattern.spikes.items() if not spikes]
        unchanging = [
            *(x for cell in silent for x in assembly.variables_of(cell)),
            *assembly.error_flags,
        ]
        held = start.keys() - assembly.system.rates.keys()
        # A cell's scales are those at its spike, where a voltage may well be zero.
        sizes = {n: max(self.scales[n], self._size(n, start[n])) for n in assembly.system.rates}
        return CircuitReturnMap(
            assembly,
            lead=pattern.lead,
            onsets=pattern.spikes[pattern.lead],
            offset=pattern.since_lead(moment),
            fixed_values={name: start[name] for name in unchanging if name in held},
            scales=self.scales | sizes,
            period=pattern.period,
            tolerance=self.tolerance,
        )

    def orbits_near(
        self, start: Values, pattern: Pattern, moment: float, *, multiplier: float | None = None
    ) -> Iterator[FullState]:
        """What shooting finds from a `start` at this `moment` of a pattern.

        If the rhythm is expected to be stable, with this `multiplier`, the start is then left to
        settle and shot from again, until a stable orbit is found.
        """
        return_map = self._return_map(start, pattern, moment)
        point = return_map.step(return_map.as_points(start | return_map.fixed_values))
        if orbit := self._shoot(return_map, point):
            yield orbit
        if multiplier is None:
            return
        short, longer, longest = _SETTLING_PERIODS
        is_slow = multiplier**longer > _SETTLED
        for periods in (short, longer, longest) if is_slow else (short, longer):
            for _ in range(periods):
                point = return_map.step(point)
                if np.isnan(point).any():
                    return
            if orbit := self._shoot(return_map, point):
                yield orbit
                if orbit.stable:
                    return

    def _shoot(self, return_map: CircuitReturnMap, point: Floats) -> FullState | None:
        solved = newton(return_map, point[None], max_iterations=_MAX_NEWTON_STEPS)
        if not solved.converged[0]:
            nearer = along_a_valley(return_map, point, _MAX_NEWTON_STEPS)
            solved = newton(return_map, nearer[None], max_iterations=_MAX_NEWTON_STEPS)
        if not solved.converged[0]:
            return None
        return self._measure(return_map, solved.points[0], solved.jacobians[0])

    def _measure(
        self, return_map: CircuitReturnMap, point: Floats, jacobian: Floats
    ) -> FullState | None:
        """The rhythm through a fixed point of the return map."""
        runs = return_map.run_from(point[None], log=self.events)
        period = float(runs.time[0])
        trains, spikes, burst = {}, {}, {}
        for name, cell in self.assembly.cells.items():
            starts, ends = (runs.logs[event].time for event in cell.events)
            spikes[name] = len(starts)
            trains[name], burst[name] = _bursts(starts, ends, period, cell.model.burst_gap)
        max_onsets = max(len(train) for train in trains.values()) // (_COPIES - 1)
        repeating = find_pattern(trains, max(max_onsets, 1), _TIMING_ERROR * return_map.accuracy)
        if repeating is None:
            return None
        pattern, begins = repeating
        values = zip(return_map.names, point.tolist(), strict=True)
        start = {name: value for name, value in values if name in self.scales}
        if pattern.period < _SHORTER * period:
            # The run alternated as it closed in, and so repeated first after several periods.
            orbits = self.orbits_near(start, pattern, -begins % pattern.period)
            return next(orbits, None)
        multipliers = self._multipliers(return_map, point, jacobian, pattern)
        return FullState(
            period=pattern.period,
            onsets=pattern.times,
            spikes=spikes,
            stable=bool(abs(multipliers[0]) < 1 - NEUTRAL),
            multipliers=multipliers,
            burst=burst,
            initial_values=start,
        )

    def _multipliers(
        self, return_map: CircuitReturnMap, point: Floats, jacobian: Floats, pattern: Pattern
    ) -> Complexes:
        if events_coincide(pattern, ((s.source, s.target, s.delay) for s in self._synapses)):
            growth = corner_growth(
                return_map,
                point,
                jacobian,
                disturbance=_DISTURBANCE * return_map.accuracy,
                directions=_CORNER_DIRECTIONS,
                steps=_CORNER_STEPS,
            )
            if growth is not None:
                return growth
        multipliers = spectrum(jacobian[np.ix_(return_map.free, return_map.free)])
        # The last is the zero that a shift along the flow gives.
        return multipliers[: max(len(multipliers) - 1, 1)]


def _bursts(starts: Floats, ends: Floats, period: float, gap: float | None) -> tuple[Floats, float]:
    """From one period's spikes, the onsets of several periods and the mean length of a burst."""
    shifts = period * np.arange(_COPIES)[:, None]
    starts, ends = (starts + shifts).ravel(), (ends + shifts).ravel()
    firsts, lasts = split_bursts(starts, gap)
    is_whole = starts[firsts] > period
    onsets, last_spikes = starts[firsts[is_whole]], starts[lasts[is_whole]]
    if len(onsets) < 2:
        return onsets, math.nan
    in_one_period = slice(len(onsets) // (_COPIES - 1))
    burst_ends = ends[np.searchsorted(ends, last_spikes[in_one_period] - _ROUNDING * period)]
    return onsets, float(np.mean(burst_ends - onsets[in_one_period]))
