"""The rhythms of a circuit's full differential equations."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats, spectrum
from maps.networks.refinement import coincide, quietest_moment
from maps.patterns.rhythm import Rhythm
from maps.patterns.spike_pattern import Pattern, find_pattern
from maps.patterns.symmetry import Symmetry
from maps.solvers.corners import corner_growth
from maps.solvers.newton import newton
from maps.visibility import internal
from neurons.circuits.assembly import Assembly
from neurons.circuits.circuit import Circuit
from neurons.circuits.gating import dynamics_key
from neurons.circuits.shooting import CircuitReturn
from neurons.cycles.cycle import LimitCycle
from neurons.engine.runs import Runs
from neurons.models.membrane import Membrane

_SETTLING_PERIODS = 30
NEUTRAL = 1e-6
Values = dict[str, float]


@internal("initial_values")
@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class FullState(Rhythm):
    """A periodic orbit of the full circuit, in the terms of a locked state.

    `burst` has each cell's mean burst length. `multipliers` are the orbit's Floquet multipliers
    without the trivial one; what a synapse merely remembers adds zeros to them.
    """

    burst: Mapping[str, float]
    initial_values: Mapping[str, float] = dataclasses.field(repr=False)


def onsets_among(spikes: Floats, cell: Membrane) -> Floats:
    return spikes[np.diff(spikes, prepend=-np.inf) > (cell.model.burst_gap or 0)]


class FullCircuit:
    """`cycles` has those of the cells that fire alone. `period` is the longest of theirs."""

    def __init__(
        self, circuit: Circuit, cycles: Mapping[str, LimitCycle], tolerance: float
    ) -> None:
        self.cycles, self.tolerance = cycles, tolerance
        self.period = max(cycle.period for cycle in cycles.values())
        rates = {name: cycle.spikes / cycle.period for name, cycle in cycles.items()}
        room = max(
            (2 * s.delay * rates.get(s.source, 2 / self.period) for s in circuit.synapses.values()),
            default=0,
        )
        self.assembly = Assembly(circuit, room=math.ceil(room) + 1)
        system, cells = self.assembly.system, self.assembly.cells
        # Asking for these adds their variables, which must be there before the scales are listed.
        self.scales = {
            name: self.period if name in system.instants else max(1.0, abs(system.values[name]))
            for name in system.changing
        }
        for name, cycle in cycles.items():
            self.scales |= {cells[name].prefix + n: x for n, x in cycle.state_scales.items()}
        self.events = tuple(event for cell in cells.values() for event in cell.events)
        self.symmetry = Symmetry(
            {name: dynamics_key(cell.model) for name, cell in cells.items()},
            ((s.source, s.target, s.equivalence_key()) for s in circuit.synapses.values()),
        )

    def events_of(self, pattern: Pattern) -> Floats:
        """The times at which a cell fires or a pulse arrives."""
        synapses = self.assembly.circuit.synapses.values()
        return np.concatenate(
            [*pattern.times.values(), *(pattern.times[s.source] + s.delay for s in synapses)]
        )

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
        values = dict.fromkeys(
            assembly.system.instants,
            -10 * self.period
            - max((s.delay for s in assembly.circuit.synapses.values()), default=0),
        )
        for name, cycle in self.cycles.items():
            if name in phases:
                states = cycle.at(np.clip(phases[name], 0, 1))
                values |= {assembly.cells[name].prefix + n: float(x) for n, x in states.items()}
        for name, onsets in past.items():
            if not len(onsets):
                continue
            own = self.cycles.get(name)
            shape = np.array([own.spike_times, own.spike_ends]) if own else np.zeros((2, 1))
            starts, ends = (onsets[:, None] + shape[:, None, ::-1]).reshape(2, -1)
            starts, ends = starts[starts <= 0], ends[starts <= 0]
            viewers = [(assembly.cells[name], 0.0)]
            for echo in assembly.echoes_of(name):
                values |= echo.holding(starts, ends)
                viewers.append((echo, echo.delay))
            for viewer, delay in viewers:
                seen = {"onset": onsets + delay, "spike": starts + delay, "end": ends + delay}
                values |= viewer.remembering(
                    **{what: float(x[x <= 0][0]) for what, x in seen.items() if (x <= 0).any()}
                )
        values |= {f"@{name}": value for name, value in variables.items()}
        return {name: values.get(name, assembly.system.values[name]) for name in self.scales}

    def start_on(
        self,
        pattern: Pattern,
        moment: float,
        phases: Mapping[str, float],
        variables: Mapping[str, float],
    ) -> Values:
        laps = np.arange(-1, self.assembly.room + 3)[:, None] * pattern.period
        times = {name: (own[::-1] - moment - laps).ravel() for name, own in pattern.times.items()}
        return self.start(phases, {name: own[own <= 0] for name, own in times.items()}, variables)

    def values_after(self, runs: Runs, trial: int = 0) -> Values:
        """The end of a run as the start of another."""
        instants, now = self.assembly.system.instants, runs.time[trial]
        values = {n: runs[n][trial] - now * (n in instants) for n in self.scales}
        return {n: float(x) if x > -math.inf else -1e3 * self.period for n, x in values.items()}

    def _section(self, start: Values, pattern: Pattern, moment: float) -> CircuitReturn:
        own, system = pattern.times[pattern.lead], self.assembly.system
        silent = [name for name, times in pattern.times.items() if not len(times)]
        idle = [s.name for s in self.assembly.circuit.synapses.values() if s.source in silent]
        labels = tuple(f"@{name}{mark}" for name in (*silent, *idle) for mark in ". ")
        held = (name for name in start if name not in system.rates)
        return CircuitReturn(
            self.assembly,
            lead=pattern.lead,
            onsets=len(own),
            offset=float(moment - own[own <= moment][-1]),
            pinned={
                n: start[n]
                for n in held
                if n.startswith(labels) or n.endswith((" crowded", " undefined at"))
            },
            scales=self.scales,
            period=pattern.period,
            tolerance=self.tolerance,
        )

    def orbits_near(
        self, start: Values, pattern: Pattern, moment: float, *, settle: bool
    ) -> Iterator[FullState]:
        """What shooting finds from a `start` at this `moment` of a pattern, and then after settling."""
        section = self._section(start, pattern, moment)
        point = section.as_points(start | section.pinned)
        for steps in (1, _SETTLING_PERIODS) if settle else (1,):
            for _ in range(steps):
                point = section.step(point)
            solved = newton(section, point[None], rounds=25)
            if solved.converged[0] and (
                orbit := self._measure(section, solved.points[0], solved.jacobians[0])
            ):
                yield orbit

    def _measure(self, section: CircuitReturn, point: Floats, jacobian: Floats) -> FullState | None:
        runs = section.run(point[None], log=self.events)
        period, laps = float(runs.time[0]), np.arange(6)[:, None]
        trains, spikes, burst = {}, {}, {}
        for name, cell in self.assembly.cells.items():
            starts, ends = (
                (runs.logs[event].time + period * laps).ravel() for event in cell.events
            )
            onsets = onsets_among(starts, cell)
            trains[name], spikes[name] = onsets[onsets > period], len(starts) // len(laps)
            # A burst ends with the spike before the next onset.
            lasts = starts[np.searchsorted(starts, trains[name][1:]) - 1]
            lengths = ends[np.searchsorted(ends, lasts - 1e-9 * period)] - trains[name][:-1]
            burst[name] = (
                float(lengths[: len(trains[name]) // 5].mean()) if len(lengths) else math.nan
            )
        most = max(len(own) for own in trains.values()) // 5
        found = find_pattern(trains, max(most, 1), 1e3 * section.accuracy)
        if found is None:
            return None
        pattern, start = (
            found[0],
            {n: float(x) for n, x in zip(section.names, point, strict=True) if n in self.scales},
        )
        if pattern.period < 0.75 * period:
            # The run alternated as it closed in, and so repeated first after several periods.
            return next(
                self.orbits_near(start, pattern, -found[1] % pattern.period, settle=False), None
            )
        multipliers = spectrum(jacobian[np.ix_(section.free, section.free)])
        multipliers = multipliers[: max(len(multipliers) - 1, 1)]
        synapses = self.assembly.circuit.synapses.values()
        if coincide(pattern, ((s.source, s.target, s.delay) for s in synapses)):
            nudge = 1e4 * section.accuracy
            corner = corner_growth(section, point, jacobian, nudge=nudge, directions=8, rounds=45)
            multipliers = multipliers if corner is None else corner
        return FullState(
            period=pattern.period,
            onsets=pattern.times,
            spikes=spikes,
            stable=bool(abs(multipliers[0]) < 1 - NEUTRAL),
            multipliers=multipliers,
            burst=burst,
            initial_values=start,
        )

    def moment_in(self, pattern: Pattern) -> float:
        return quietest_moment(self.events_of(pattern), pattern.period)
