"""The Poincaré map of any model on any section."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import TINY, Floats
from maps.codegen.compiled import compute
from maps.errors import InputError, count, number, require_known
from maps.formulas.calculus import derivative
from maps.formulas.tree import Expr, symbol
from maps.interface import Coordinate
from maps.kinds.domain import Intervals, coordinates_of
from neurons.cycles.flow_map import ERROR_GROWTH_FROM_ANY_START, FlowMap
from neurons.cycles.return_map import ReturnMap
from neurons.cycles.turning_points import at_voltage_minimum
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.engine.layout import Status
from neurons.engine.returns import FOREVER, RETURNS_LEFT, stop_after_returns
from neurons.engine.system import System
from neurons.models.membrane import Membrane, scales_of
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

Section = Mapping[str, float] | None
# A spike takes some hundreds of steps, so a run this long is taken never to return.
_MAX_STEPS = 100_000


def section_in(model: Model, section: Section) -> dict[str, float]:
    if section is None:
        return {}
    if not isinstance(section, Mapping) or len(section) != 1:
        raise InputError("a section is one state and its value, as in {'v': -20}.")
    ((name, value),) = section.items()
    name = model.equations.spelling(name)
    require_known("state", [name], model.states)
    return {name: number(name, value)}


def stop_at(cell: Membrane, section: Mapping[str, float], spike: Expr | None) -> None:
    """End a run at the section, which by default is a minimum of the voltage or its reset.

    Only the first arrival after each `spike` counts, if one is given.
    """
    system, arrival = cell.system, at_voltage_minimum(cell)
    for name, value in section.items():
        arrival = symbol(name) >= system.variable("@section", value)
    arrives_by_reset = cell.model.voltage_reset() is not None and not section
    if spike is None or arrives_by_reset:
        stop_after_returns(system, arrival)
        return
    armed = system.variable("@armed")
    system.on("@arm", spike, sets={armed.name: 1})
    stop_after_returns(system, arrival, provided=armed, sets={armed.name: 0})


class PoincareMap(ReturnMap):
    """From one visit of `model` to a section to its `returns`-th next.

    A `section` such as ``{"v": -20}`` is where that state rises through the value, and the others are
    the coordinates. By default it is the voltage's first minimum after each spike, or its reset; all
    states are then coordinates, and one multiplier is zero. A search needs the intervals `within`.
    """

    def __init__(
        self,
        model: Model,
        section: Section = None,
        *,
        within: Intervals | None = None,
        returns: int = 1,
        tolerance: float = TOLERANCE,
    ) -> None:
        check_options(tolerance)
        rates_of(model)
        self.model, self.parameters = model, model.parameters
        section, system = section_in(model, section), System()
        cell = Membrane(system, model)
        stop_at(cell, section, spike=None if section else cell.above)
        system.values |= {RETURNS_LEFT: count("returns", returns), **section}
        names = [name for name in model.states if name not in section]
        if not names:
            raise InputError("this section leaves no state to map. Leave it out.")
        scales = dict(
            zip(model.states, scales_of(model, [np.array([*model.initial.values()])]), strict=True)
        )
        coordinates = [
            coordinate
            if coordinate.name in (within or {})
            else Coordinate(coordinate.name, scale=scales[coordinate.name])
            for coordinate in coordinates_of(names, within, ())
        ]
        flow_map = FlowMap(system, Status.STOPPED, tolerance, _MAX_STEPS, section=section)
        super().__init__(flow_map, coordinates, time_limit=FOREVER)
        self.accuracy = ERROR_GROWTH_FROM_ANY_START * tolerance * returns

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        changed = super().with_checked_values(changes)
        changed.model = self.model.with_values(changes)
        return changed

    def margins(self, points: ArrayLike) -> dict[str, Floats]:
        """A point at which the flow touches the section returns at once, and so seems to be fixed."""
        if not self.flow_map.section:
            return {}
        points = self.as_points(points)
        (name,) = self.flow_map.section
        rate = rates_of(self.model)[name]
        values: dict[str, ArrayLike] = {**self.parameters, **self.flow_map.section}
        values |= dict(zip(self.names, np.moveaxis(points, -1, 0), strict=True))
        speed, *gradient = compute([rate, *(derivative(rate, x) for x in self.names)], values)
        change = np.sum(
            [np.abs(x) * scale for x, scale in zip(gradient, self.scales, strict=True)], axis=0
        )
        distance = np.abs(speed) / np.maximum(np.abs(speed) + change, TINY)
        return {"the flow only touches the section": distance - np.sqrt(self.accuracy)}

    def time(self, points: ArrayLike) -> Floats:
        """How long each point takes to return."""
        points = self.as_points(points)
        return self.flow_map.ends(self.run_from(points), ["t"]).reshape(points.shape[:-1])

    def __repr__(self) -> str:
        return f"<PoincareMap of '{self.model.name}' in {', '.join(self.names)}>"
