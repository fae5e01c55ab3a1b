"""A state of a circuit whose cells are on their free cycles, with the past that goes with it."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from maps.arrays import Floats
from maps.patterns.spike_pattern import Pattern
from neurons.circuits.assembly import Assembly
from neurons.circuits.circuit import Circuit
from neurons.cycles.cycle import LimitCycle
from neurons.models.membrane import Membrane

Values = dict[str, float]

# A history has room for the spikes of a source that fires this much faster than alone.
_FASTEST = 2
# In free periods: how long ago a thing happened that is to have no effect.
_LONG_AGO = 10


def history_capacity(circuit: Circuit, cycles: Mapping[str, LimitCycle]) -> int:
    """How many spikes of one cell are likely to be under way, and one more."""
    slowest = max((cycle.period for cycle in cycles.values()), default=math.inf)
    under_way = [0.0]
    for synapse in circuit.synapses.values():
        if (cycle := cycles.get(synapse.source)) is None:
            # A cell that rests alone is allowed two spikes in a period.
            under_way.append(max(2 * synapse.delay / slowest, 1 / _FASTEST))
            continue
        shortest = np.diff(cycle.spike_times, append=cycle.period).min()
        in_bursts = cycle.spikes * math.ceil(synapse.delay / cycle.period)
        under_way.append(min(synapse.delay / shortest, in_bursts))
    return math.ceil(_FASTEST * max(under_way)) + 1


class FreeStarts:
    """Starting values for an `assembly`. `cycles` has those of the cells that fire alone."""

    def __init__(self, assembly: Assembly, cycles: Mapping[str, LimitCycle]) -> None:
        self.assembly, self.cycles = assembly, cycles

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
        assembly, system = self.assembly, self.assembly.system
        longest_delay = max((line.delay for line in assembly.delay_lines.values()), default=0)
        slowest = max(cycle.period for cycle in self.cycles.values())
        values = dict.fromkeys(system.instants, -_LONG_AGO * slowest - longest_delay)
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
        return {name: values.get(name, system.values[name]) for name in system.changing}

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
