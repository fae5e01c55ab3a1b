"""The first stage of `lock`: what each cell of a circuit does alone."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from maps.errors import error_context
from maps.networks.simulator import delay_in_periods
from maps.responses.response import Response
from neurons.circuits.circuit import Circuit
from neurons.circuits.gating import dynamics_key
from neurons.cycles.cycle import LimitCycle, limit_cycle
from neurons.cycles.silence import NoRhythmError
from neurons.models.model import Model

# Two cycles of one model are the same if their periods agree to this multiple of the tolerance.
_SAME_PERIOD = 1e3


@dataclass(frozen=True)
class FreeCycles:
    """The `cycles` of the model cells that fire alone, and for each `resting` one why it does not.

    In `circuit`, each model is as the search for its cycle left it.
    """

    circuit: Circuit
    cycles: Mapping[str, LimitCycle]
    resting: Mapping[str, NoRhythmError]

    def longest_delay(self) -> float:
        """In the free periods of its source, or if that rests of the slowest cell."""
        firing = self.circuit.cells.keys() - self.resting.keys()
        periods = {name: self.alone(name).period for name in firing}
        slowest, longest = max(periods.values(), default=math.inf), 0.0
        for name, synapse in self.circuit.synapses.items():
            with error_context(f"synapse '{name}'"):
                delay = delay_in_periods(synapse.delay, periods.get(synapse.source, slowest))
            longest = max(longest, delay)
        return longest

    def alone(self, name: str) -> LimitCycle | Response:
        """The cycle of a cell, or the response that stands in for it. Raises if it rests."""
        if name in self.resting:
            raise self.resting[name]
        cell = self.circuit.cells[name]
        return cell if isinstance(cell, Response) else self.cycles[name]


def find_cycles(circuit: Circuit, tolerance: float) -> FreeCycles:
    """Cells that differ only in where they start share one cycle, and so later their responses."""
    cells, cycles, resting = dict(circuit.cells), {}, {}
    by_start: dict[Hashable, LimitCycle] = {}
    by_dynamics: dict[Hashable, LimitCycle] = {}
    for name, cell in circuit.cells.items():
        if not isinstance(cell, Model):
            continue
        dynamics = dynamics_key(cell)
        start = dynamics, tuple(cell.initial.values())
        try:
            with error_context(f"cell '{name}'"):
                if start not in by_start:
                    by_start[start] = limit_cycle(cell, tolerance=tolerance)
                by_start[start].require_one_burst()
        except NoRhythmError as error:
            resting[name] = error
            continue
        cycle = by_start[start]
        first = by_dynamics.setdefault(dynamics, cycle)
        is_same = abs(first.period / cycle.period - 1) < _SAME_PERIOD * tolerance
        cells[name], cycles[name] = cycle.model, first if is_same else cycle
    free = FreeCycles(circuit.with_cells(cells), cycles, resting)
    free.longest_delay()  # It refuses one that is too long, before anything is built for it.
    return free
