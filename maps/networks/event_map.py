"""The map of any network, which assumes no firing order."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, floats
from maps.errors import ComputationError, InputError, count, number, require_known
from maps.interface import Map
from maps.networks.network import Network
from maps.networks.simulator import EventRuns, EventSimulator
from maps.responses.response import common_time_unit
from maps.visibility import internal

# A leading cell that takes this many of the longest free periods for each spike counts as silenced.
_TIME_LIMIT = 100
# The log of a run then takes 800 MB. Its first guess allows cells this much faster than alone.
_MAX_SPIKES, _LOG_MARGIN = 50_000_000, 1.5
# A step's error against that of one response, for each spike: about ten inputs may act in it.
_ERROR_GROWTH = 10
# The rounding error of one spike's events. A rhythm is refined as that of the tables, taken as exact.
ROUNDING_ERROR = 1e-13


@internal(
    "longest_period",
    "on_section",
    "simulator",
    "time_unit",
    "trains_of_orbit",
    "whole_run",
    "with_ages",
)
class EventMap(Map):
    """From one spike of the cell `lead`, by default the first, to its next, or its `spikes`-th next.

    Each node of the networkx `graph` has a ``response``. Each edge has a ``strength``, and may have
    a ``delay``, ``plasticity``, ``duration``, ``name`` and its own ``response``.

    A cell fires when its phase reaches 1. An input moves the phase by the first-order response, and
    the second-order ones add up to the phase at which the next cycle starts. A point holds each
    cell's ``phase`` and ``second_order``, the ``age`` of its latest spikes, which tells what is under
    way, and the variables of synapses. It is taken once everything at that instant has happened.
    """

    steps_in_threads = True

    def __init__(
        self, graph: Any, *, lead: str | None = None, spikes: int = 1, second_order: bool = True
    ) -> None:
        network = graph if isinstance(graph, Network) else Network.from_graph(graph)
        self.cells, self.second_order = tuple(network.cells), second_order
        self.lead = self.cells[0] if lead is None else str(lead)
        require_known("cell", [self.lead], self.cells)
        self.spikes, self._offset = count("spikes", spikes), 0.0
        self.time_unit = common_time_unit(network.cells)
        self._adopt(EventSimulator(network, second_order))

    def _adopt(self, simulator: EventSimulator) -> None:
        self.simulator, self.coordinates = simulator, tuple(simulator.coordinates)
        self.longest_period = float(simulator.cells["period"].max())
        self.accuracy = simulator.accuracy * _ERROR_GROWTH * self.spikes

    @functools.cached_property
    def parameters(self) -> Mapping[str, float]:  # type: ignore[override]
        return self.simulator.network.parameters

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        changed, simulator = copy.copy(self), self.simulator
        changed.parameters = {**self.parameters, **changes}
        # The coordinates stay, with room for at least the pulses that they have now.
        changed._adopt(
            EventSimulator(
                simulator.network.with_values(changes), self.second_order, simulator.ages
            )
        )
        return changed

    def with_ages(self, ages: Mapping[str, int]) -> EventMap:
        """The map whose points hold so many past spikes of each cell."""
        changed = copy.copy(self)
        changed._adopt(EventSimulator(self.simulator.network, self.second_order, ages))
        return changed

    def on_section(self, lead: str, spikes: int, offset: float) -> EventMap:
        """The map that ends an `offset` after those spikes."""
        moved = copy.copy(self)
        moved.lead, moved.spikes, moved._offset = lead, spikes, offset
        moved.accuracy = ROUNDING_ERROR * spikes
        return moved

    def _run(self, points: Floats, logged: int = 1) -> EventRuns:
        return self.simulator.run(
            points,
            until=_TIME_LIMIT * self.spikes * self.longest_period,
            lead=self.cells.index(self.lead),
            spikes=self.spikes,
            offset=self._offset,
            logged=logged,
        )

    def step(self, points: ArrayLike) -> Floats:
        points = self.as_points(points)
        return self._run(points.reshape(-1, points.shape[-1])).points.reshape(points.shape)

    def trains_of_orbit(self, points: Floats) -> list[Floats]:
        """Each cell's spikes from the first of an orbit's `points`, until it comes round again."""
        whole = self.on_section(self.lead, self.spikes * len(points), self._offset)
        needed = int(whole._run(points[:1]).records["logged"][0])
        return whole._run(points[:1], max(needed, 1)).trains(0)

    def plot_interval(self, name: str) -> tuple[float, float]:
        is_phase = name in self.names[: len(self.cells)]
        return (0, 1) if is_phase else super().plot_interval(name)

    @property
    def known_units(self) -> Mapping[str, str]:
        units = {f"{cell}.phase": "cycles" for cell in self.cells}
        sides = self.simulator.network.sides()
        units |= {name: unit for side in sides for name, unit in side.units.items()}
        return self.linked_parameters.units(units)

    def _phases(self, phases: ArrayLike | Mapping[str, ArrayLike]) -> Floats:
        if isinstance(phases, Mapping):
            named = {str(name): value for name, value in phases.items()}
            require_known("cell", named, self.cells)
            columns = (floats(name, named.get(name, np.nan)) for name in self.cells)
            phases = np.stack(np.broadcast_arrays(*columns), axis=-1)
        values = floats("phases", phases)
        if (
            values.shape[-1:] != (len(self.cells),)
            or not (np.isfinite(values) & (values <= 1)).all()
        ):
            raise InputError(f"give a phase of at most 1 for each of the {len(self.cells)} cells.")
        return values

    def at_phases(self, phases: ArrayLike | Mapping[str, ArrayLike]) -> Floats:
        """The point at which the cells have these phases, and have so far run free."""
        values = self._phases(phases)
        points = self.simulator.points(values.reshape(-1, len(self.cells)))
        return points.reshape(*values.shape[:-1], -1)

    def starts(self, count: int) -> Floats:
        phases = np.random.default_rng(count).random((count, len(self.cells)))
        phases[:, self.cells.index(self.lead)] = 1
        return self.on_section(self.lead, 1, 0.0).step(self.at_phases(phases))

    def spike_times(
        self, phases: ArrayLike | Mapping[str, float], *, until: float
    ) -> dict[str, Floats]:
        """Each cell's spikes from these phases at time 0, with nothing under way and synapses rested."""
        return dict(zip(self.cells, self.whole_run(phases, until).trains(0), strict=True))

    def whole_run(self, phases: Any, until: float, noise: Any = None) -> EventRuns:
        start = self.simulator.points(self._phases(phases).reshape(1, -1), rested=True)
        capacity = _LOG_MARGIN * np.sum(
            number("until", until, above=0) / self.simulator.cells["period"] + 1
        )
        while capacity <= _MAX_SPIKES:
            runs = self.simulator.run(start, until=until, logged=int(capacity), noise=noise)
            if failure := self.simulator.failure(runs.records[0]):
                raise ComputationError(f"the run ends at t = {runs.last.max():.6g}: {failure}.")
            if runs.records["logged"][0] <= int(capacity):
                return runs
            capacity = runs.records["logged"][0]
        raise InputError(f"the run would have over {_MAX_SPIKES} spikes. Make it shorter.")

    def __repr__(self) -> str:
        return f"<EventMap of {len(self.cells)} cells and {len(self.simulator.links)} synapses>"
