"""The first stage of `lock`: what each cell of a circuit does alone."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from maps.errors import InputError, error_context
from maps.networks.simulator import delay_in_periods
from maps.responses.response import Response
from neurons.circuits.circuit import Circuit
from neurons.circuits.gating import dynamics_key
from neurons.cycles.cycle import LimitCycle, limit_cycle
from neurons.cycles.forcing import without_time
from neurons.cycles.silence import NoRhythmError
from neurons.models.model import Model

# Two cycles of one model are the same if their periods agree to this multiple of the tolerance.
_SAME_PERIOD = 1e3


@dataclass(frozen=True)
class FreeCycles:
    """The `cycles` of the model cells that fire alone, and for each `resting` one why it does not.

    The cycles of the cells in `ambiguous` have no one onset from which to count a phase, for the
    reason given. In `circuit`, each model is as the search for its cycle left it.
    """

    circuit: Circuit
    cycles: Mapping[str, LimitCycle]
    resting: Mapping[str, NoRhythmError]
    ambiguous: Mapping[str, InputError]

    def longest_delay(self) -> float:
        """In the free periods of its source, or if that rests of the slowest cell."""
        if not self.circuit.synapses:
            return 0.0
        firing = self.circuit.cells.keys() - self.resting.keys()
        periods = {name: self._alone(name).period for name in firing}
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
        if name in self.ambiguous:
            raise self.ambiguous[name]
        return self._alone(name)

    def _alone(self, name: str) -> LimitCycle | Response:
        cell = self.circuit.cells[name]
        return cell if isinstance(cell, Response) else self.cycles[name]


class KnownCycles(dict[Hashable, LimitCycle | NoRhythmError]):
    """By a cell's dynamics and initial values, its cycle or why it has none. A sweep keeps these."""


class AmbiguousOnsetError(InputError):
    """A cell's cycle has several spikes, and its burst gap does not pick one of them as the onset."""


def find_cycles(circuit: Circuit, tolerance: float, known: KnownCycles | None = None) -> FreeCycles:
    """Cells that differ only in where they start share one cycle, and so later their responses."""
    if not circuit.has_separate_cells:
        return FreeCycles(circuit, {}, {}, {})
    cells, cycles, resting, ambiguous = dict(circuit.cells), {}, {}, {}
    by_start = KnownCycles() if known is None else known
    by_dynamics: dict[Hashable, LimitCycle] = {}
    for name, cell in circuit.cells.items():
        if not isinstance(cell, Model):
            continue
        dynamics = dynamics_key(cell)
        start = dynamics, tuple(cell.initial.values())
        with error_context(f"cell '{name}'"):
            if start not in by_start:
                by_start[start] = _cycle_or_reason(cell, tolerance)
            cycle = by_start[start]
            if isinstance(cycle, LimitCycle) and cycle.forcing_period is not None:
                cycle.require_one_burst()
        if isinstance(cycle, NoRhythmError):
            resting[name] = NoRhythmError(f"cell '{name}': {cycle.problem}", advice=cycle.advice)
            cells[name] = without_time(cell, tolerance).model
            continue
        try:
            cycle.require_one_burst()
        except InputError as error:
            ambiguous[name] = AmbiguousOnsetError(f"cell '{name}': {error}")
        first = by_dynamics.setdefault(dynamics, cycle)
        is_same = abs(first.period / cycle.period - 1) < _SAME_PERIOD * tolerance
        cells[name], cycles[name] = cycle.model, first if is_same else cycle
    free = FreeCycles(circuit.with_cells(cells), cycles, resting, ambiguous)
    free.longest_delay()  # It refuses one that is too long, before anything is built for it.
    return free


def _cycle_or_reason(cell: Model, tolerance: float) -> LimitCycle | NoRhythmError:
    try:
        return limit_cycle(cell, tolerance=tolerance)
    except NoRhythmError as error:
        return error
