"""A circuit's full equations, ready to be run from many states at once.

One compiled system serves every run. The section on which a run ends, and any clamp of a voltage, are
among its values, so that each lane can have its own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Flags, Floats
from maps.codegen.compiled import compute
from maps.codegen.jit import native_width
from maps.formulas.calculus import derivative
from maps.formulas.tree import TIME, ZERO, Expr, apply, nodes, select
from maps.networks.refinement import quietest_moment
from maps.patterns.timing import Trains
from neurons.circuits.assembly import Assembly
from neurons.cycles.flow_map import FlowMap
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.angles import angles
from neurons.models.equations import symbols_of
from neurons.simulation.bursts import cyclic_onsets

# In periods. A stored time grows no older than this, which stands for never in a finite coordinate.
_NEVER = 1e4
# A run is limited by its time. This only ends one whose steps have become absurdly short.
MAX_STEPS = 1e8
# A step with tangents costs about so many plain ones.
_TANGENT_COST = 3
# Each kind of event adds about this much of a state's cost to the average step.
_EVENT_COST = 0.3
# A period of a circuit with more states than this takes long against the start of a thread.
_MANY_STATES = 12
# A state counts as at least this fraction of its unit, since it may be near zero wherever it was seen.
_MIN_SIZE = 1e-3


class Section(NamedTuple):
    """An `offset` after so many `onsets` of the cell with the index `lead`, in about a `period`.

    With `counts_spikes`, every spike counts as an onset, even within a burst.
    """

    lead: int
    onsets: int
    counts_spikes: bool
    offset: float
    period: float


SECTION_VARIABLES = tuple(f"@section {name}" for name in Section._fields)
SECTION_PERIOD = SECTION_VARIABLES[-1]


def section_values(sections: Sequence[Section]) -> dict[str, Floats]:
    """The values of the system by which each run ends on its own section."""
    return dict(zip(SECTION_VARIABLES, np.array(sections, dtype=np.float64).T, strict=True))


@dataclass
class Effort:
    """The work done so far, in steps of one state. It limits searches alike on every machine."""

    spent: float = 0.0


def _cost_of_a_step(system: System) -> float:
    return len(system.rates) + _EVENT_COST * len(system.events)


@dataclass(frozen=True)
class CircuitFlow(FlowMap):
    """All runs have one number of lanes, so they are compiled once. Their `effort` is counted."""

    effort: Effort = field(default_factory=Effort)

    def run(self, start: Mapping[str, ArrayLike], until: ArrayLike, **options: Any) -> Runs:
        size = len(self.system.rates)
        options = {
            "width": native_width(),
            "logged": (),
            "long_runs": size > _MANY_STATES,
            **options,
        }
        runs = super().run(start, until, **options)
        cost = _cost_of_a_step(self.system) * (_TANGENT_COST if "tangents" in options else 1)
        self.effort.spent += cost * float(np.sum(self.max_steps - runs.steps_left))
        return runs


class FullCircuit:
    """The system of an `assembly`. A point is a row with a value for each of its `variables`.

    Times that a point holds are counted from its own moment. `period` is the usual time for a cycle
    of the slowest cell, for which the `slowest_time_constant` stands in until it is known. `scales` has
    the size of each variable.
    """

    def __init__(self, assembly: Assembly, period: float | None, tolerance: float) -> None:
        self.assembly, self.tolerance, self.effort = assembly, tolerance, Effort()
        self.circuit, self.cells = assembly.circuit, tuple(assembly.cells)
        # This may give a cell a memory, which must be there before the system is copied.
        onsets = [cell.opens_burst for cell in assembly.cells.values()]
        self.variables = _acting_variables(assembly, onsets)
        self.is_instant = np.isin(self.variables, list(assembly.system.instants))
        assigned = {
            name for event in assembly.system.events for name, _ in (*event.sets, *event.adds)
        }
        self.is_flowing = np.array(
            [assembly.system.rates.get(x, ZERO) is not ZERO for x in self.variables]
        )
        # A push must leave the past alone, and any state that is a parameter in all but name.
        self.can_be_pushed = (
            self.is_flowing | np.isin(self.variables, list(assigned))
        ) & ~self.is_instant
        self.is_smooth = _is_smooth(assembly.system)
        self.system = assembly.system.copy()
        self._add_section(onsets)
        self._add_clamps()
        self.spike_events = tuple(cell.events[0] for cell in assembly.cells.values())
        self.events = tuple(event for cell in assembly.cells.values() for event in cell.events)
        self.circles = {
            cell.prefix + name: length
            for cell in assembly.cells.values()
            for name, length in angles(cell.model).items()
            if name != cell.model.voltage
        }
        self._origins = np.array([self.system.origins.get(x, 0.0) for x in self.variables])
        units = np.array([self.system.units.get(x, 1.0) for x in self.variables])
        of_cells = [x.prefix + name for x in assembly.cells.values() for name in x.model.states]
        # A synapse's variables are fractions, unless they are seen to be more.
        self._sizes = units * np.where(np.isin(self.variables, of_cells), _MIN_SIZE, 1)
        self.slowest_time_constant = _slowest_time_constant(assembly)
        self.period = period or self.slowest_time_constant

    def _add_section(self, onsets: Sequence[Expr]) -> None:
        system = self.system
        lead, left, counts_spikes, offset, _ = (system.variable(x, -1.0) for x in SECTION_VARIABLES)
        due = system.variable("@section due", math.inf)
        is_last = apply("within", left - 1, 0.5)
        sets = {due.name: select(is_last, TIME + offset, due), left.name: left - 1}
        for index, (cell, is_onset) in enumerate(
            zip(self.assembly.cells.values(), onsets, strict=True)
        ):
            counts = apply("equal", lead, index) & (is_onset | apply("equal", counts_spikes, 1))
            system.on(cell.label("counted"), cell.above, provided=counts, sets=sets)
        system.on("@section", due < TIME, stop=1)

    def _add_clamps(self) -> None:
        """At a `clamp rate` above zero, a voltage relaxes to its `clamp level`, whatever else acts."""
        for cell in self.assembly.cells.values():
            rate, level = (
                self.system.variable(cell.label(f"clamp {x}")) for x in ("rate", "level")
            )
            name = cell.voltage.name
            self.system.rates[name] = select(
                rate > 0, rate * (level - cell.voltage), self.system.rates[name]
            )

    @property
    def cost_of_a_step(self) -> float:
        return _cost_of_a_step(self.system)

    @property
    def never(self) -> float:
        """The time of an event that has not happened."""
        return -_NEVER * self.period

    @property
    def scales(self) -> Floats:
        return np.where(self.is_instant, self.period, self._sizes)

    def widen_scales(self, points: Floats) -> None:
        """Let the scales cover these points too."""
        sizes = np.abs(points[np.isfinite(points).all(axis=1)] - self._origins)
        self._sizes = np.maximum(self._sizes, sizes.max(axis=0, initial=0))

    def flow(self, tolerance: float | None = None, max_steps: Any = MAX_STEPS) -> CircuitFlow:
        scales = dict(zip(self.variables, self.scales.tolist(), strict=True))
        return CircuitFlow(
            self.system,
            Status.STOPPED,
            tolerance or self.tolerance,
            max_steps,
            scales,
            effort=self.effort,
        )

    def point_of(self, values: Mapping[str, float]) -> Floats:
        """The point with these values. What they leave out is as at the circuit's own start."""
        point = np.array([values.get(name, self.system.values[name]) for name in self.variables])
        return np.where(self.is_instant, np.maximum(point, self.never), point)

    def start_of(self, points: Floats, values: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        """The start of a run from each point. `values` are of the varied parameters and the system."""
        varied = self.assembly.varied
        parameters = {
            name: values[name] if name in values else self.circuit.value_of(name) for name in varied
        }
        of_system = {name: x for name, x in values.items() if name not in parameters}
        states = dict(zip(self.variables, points.T, strict=True))
        return {**self.assembly.values_at(parameters), **of_system, **states}

    def run(
        self,
        points: Floats,
        values: Mapping[str, ArrayLike],
        until: ArrayLike,
        *,
        tolerance: float | None = None,
        max_steps: Any = MAX_STEPS,
        **options: Any,
    ) -> Runs:
        """The `options` are those of `integrate`."""
        return self.flow(tolerance, max_steps).run(self.start_of(points, values), until, **options)

    def points_after(self, runs: Runs) -> Floats:
        """The ends of runs as the starts of others."""
        points = np.stack([runs[name] for name in self.variables], axis=-1)
        ages = np.maximum(points - runs.time[:, None], self.never)
        return np.where(self.is_instant, ages, points)

    def has_failed(self, runs: Runs) -> Flags:
        failed = runs.ended(Status.BLEW_UP) | runs.ended(Status.CHATTERED)
        for name in self.assembly.error_flags:
            failed |= runs[name] != 0
        return failed

    def has_overflowed(self, runs: Runs) -> bool:
        """Whether a delay has held more spikes than there is room for."""
        return any(runs[line.overflow.name].any() for line in self.assembly.delay_lines.values())

    def is_stuck(self, runs: Runs) -> Flags:
        """Whether a cell has been kicked from its reset over its threshold, and stays there."""
        conditions = [x.above for x in self.assembly.cells.values() if x.model.threshold is None]
        if not conditions:
            return np.zeros(len(runs.time), dtype=bool)
        above = compute(conditions, {name: runs[name] for name in symbols_of(conditions)})
        return above.max(axis=0) > 0

    def is_above(self, point: Floats, values: Mapping[str, float]) -> Flags:
        """By cell, whether it is above its threshold at a point."""
        conditions = [cell.above for cell in self.assembly.cells.values()]
        start = {**self.system.values, TIME.name: 0.0, **self.start_of(point[None], values)}
        return (
            compute(conditions, {name: start[name] for name in symbols_of(conditions)}).ravel() > 0
        )

    def trains(self, runs: Runs) -> list[Trains]:
        """Each cell's spikes, from runs that logged the `spike_events`."""
        return [Trains(runs.logs[x].trial, runs.logs[x].time, runs.time) for x in self.spike_events]

    def onsets(self, cell: int, spikes: Floats, period: float) -> Floats:
        """Those among one period's `spikes` that begin a burst. Where none does, all count."""
        onsets = cyclic_onsets(
            spikes, period, self.assembly.cells[self.cells[cell]].model.burst_gap
        )
        return onsets if len(onsets) else spikes

    def delays(self, runs: Runs, trial: int) -> set[tuple[int, float]]:
        """The source and the length of each different delay in a run."""
        synapses = self.circuit.synapses
        return {
            (self.cells.index(synapses[name].source), float(runs[f"@{name} delay"][trial]))
            for name in self.assembly.delay_lines
        }

    def quiet_section(
        self, spikes: Sequence[Floats], period: float, delays: set[tuple[int, float]]
    ) -> tuple[Section, float]:
        """A section far from any spike or arrival of a pulse, and its moment in the period."""
        moment = quietest_moment(event_times(spikes, delays), period)
        return self.section_at(spikes, period, moment), moment

    def section_at(self, spikes: Sequence[Floats], period: float, moment: float) -> Section:
        """That through a `moment` of a pattern. Its lead has the fewest onsets, and then the latest."""
        sections = []
        for cell, train in enumerate(spikes):
            if len(train):
                gap = self.assembly.cells[self.cells[cell]].model.burst_gap
                has_bursts = len(onsets := cyclic_onsets(train, period, gap)) > 0
                counted = onsets if has_bursts else train
                offset = float(((moment - counted) % period).min())
                sections.append(Section(cell, len(counted), not has_bursts, offset, period))
        return min(sections, key=lambda section: (section.onsets, section.offset))


def event_times(spikes: Sequence[Floats], delays: set[tuple[int, float]]) -> Floats:
    """The times of all `spikes`, and of their arrivals after any delay."""
    return np.concatenate([*spikes, *(spikes[source] + delay for source, delay in delays if delay)])


def _slowest_time_constant(assembly: Assembly) -> float:
    """Of any one state by itself, at the initial values."""
    system = assembly.system
    slopes = [derivative(rate, name) for name, rate in system.rates.items()]
    rates = np.abs(compute(slopes, {**system.values, TIME.name: 0.0}))
    rates = rates[np.isfinite(rates) & (rates > 0)]
    longest_delay = max((line.delay for line in assembly.delay_lines.values()), default=0.0)
    return max(float(1 / rates.min()) if len(rates) else 1.0, longest_delay)


def _acting_variables(assembly: Assembly, onsets: Sequence[Expr]) -> tuple[str, ...]:
    """Those that change and on which the spikes depend. A mere readout need not repeat."""
    system = assembly.system
    sources = {name: set(rate.symbols) for name, rate in system.rates.items()}
    for event in system.events:
        for name, value in (*event.sets, *event.adds):
            sources.setdefault(name, set()).update(symbols_of([value, event.when, event.provided]))
    watched = [
        x for cell in assembly.cells.values() for x in (cell.above, cell.voltage, cell.is_new_spike)
    ]
    acting: set[str] = set()
    pending = set(symbols_of([*watched, *onsets])) & sources.keys()
    while pending:
        acting |= pending
        pending = set().union(*(sources[name] for name in pending)) & sources.keys() - acting
    return tuple(name for name in system.changing if name in acting)


def _is_smooth(system: System) -> bool:
    """Whether no switch or event acts on the flow, so that spikes may coincide without a corner."""
    rates = list(system.rates.values())
    assigned = {name for event in system.events for name, _ in (*event.sets, *event.adds)}
    moving = {TIME.name, *(name for name, rate in system.rates.items() if rate is not ZERO)}
    switches = (x for x in nodes(rates) if x.operation in ("at_least", "floor"))
    is_switched = any(not x.symbols.isdisjoint(moving) for x in switches)
    return not is_switched and assigned.isdisjoint({*symbols_of(rates), *system.rates})
