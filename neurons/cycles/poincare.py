"""The Poincaré map of any model on any section."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.errors import InputError, count, number, require_known
from maps.formulas.tree import Expr, symbol
from maps.interface import Coordinate, Map
from maps.kinds.domain import Intervals, coordinates_of
from neurons.cycles.return_map import ERROR_GROWTH
from neurons.cycles.settling import rising
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

Section = Mapping[str, float] | None
RETURNS = "@returns left"
_MOST_STEPS = 100_000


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
    system, arrival = cell.system, rising(cell)
    for name, value in section.items():
        arrival = symbol(name) >= system.variable("@section", value)
    left = system.variable(RETURNS, 1.0)
    if spike is None or (cell.model.voltage_reset() is not None and not section):
        system.on("@return", arrival, adds={RETURNS: -1}, stop=left <= 1)
        return
    armed = system.variable("@armed")
    system.on("@arm", spike, sets={armed.name: 1})
    changes = {"sets": {armed.name: 0}, "adds": {RETURNS: -1}}
    system.on("@return", arrival, provided=armed, stop=left <= 1, **changes)


class PoincareMap(Map):
    """From one visit of `model` to a section to its `returns`-th next.

    A `section` such as ``{"v": -20}`` is where that state rises through the value, and the others are
    the coordinates. By default it is the voltage's first minimum after each spike, or its reset; all
    states are then coordinates, and one multiplier is zero. A search needs the intervals `within`.
    """

    takes_value_arrays = True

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
        self._section, self._system = section_in(model, section), System()
        cell = Membrane(self._system, model)
        stop_at(cell, self._section, None if self._section else cell.above)
        self._system.values |= {RETURNS: count("returns", returns), **self._section}
        names = [name for name in model.states if name not in self._section]
        if not names:
            raise InputError("this section leaves no state to map. Leave it out.")
        self.coordinates = tuple(
            c
            if c.name in (within or {})
            else Coordinate(c.name, scale=abs(model.initial[c.name]) or 1)
            for c in coordinates_of(names, within, ())
        )
        self._tolerance, self.accuracy = tolerance, 10 * ERROR_GROWTH * tolerance * returns

    def _run(self, points: Floats, tangents: Mapping[str, Floats] | None = None) -> Runs:
        start = {
            n: np.broadcast_to(x, points.shape[:-1]).ravel() for n, x in self.parameters.items()
        }
        start |= zip(self.names, points.reshape(-1, len(self.names)).T, strict=True)
        return integrate(
            self._system,
            start,
            until=1e15,
            tangents=tangents,
            max_steps=_MOST_STEPS,
            tolerance=self._tolerance,
        )

    def _images(self, runs: Runs) -> Floats:
        arrived = runs.ended(Status.STOPPED)
        for name, value in self._section.items():
            # A reset that jumps across the section does not land on it.
            arrived &= np.abs(runs[name] - value) <= 1e-6 * (abs(value) + runs.scales[name])
        return np.where(arrived, [runs[name] for name in self.names], np.nan).T

    def step(self, points: ArrayLike) -> Floats:
        points = self.as_points(points)
        return self._images(self._run(points)).reshape(points.shape)

    def time(self, points: ArrayLike) -> Floats:
        """How long each point takes to return."""
        points = self.as_points(points)
        runs = self._run(points)
        return np.where(runs.ended(Status.STOPPED), runs.time, np.nan).reshape(points.shape[:-1])

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        copies = np.broadcast_to(points, (len(self.names), *points.shape))
        seeds = np.repeat(np.eye(len(self.names)), points[..., 0].size, axis=1)
        runs = self._run(copies, dict(zip(self.names, seeds, strict=True)))
        images = self._images(runs)
        changes = np.transpose([runs.tangent(name) for name in self.names]) + 0 * images
        return images.reshape(copies.shape)[0], np.moveaxis(changes.reshape(copies.shape), 0, -1)

    def __repr__(self) -> str:
        return f"<PoincareMap of '{self.model.name}' in {', '.join(self.names)}>"
