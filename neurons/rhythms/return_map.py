"""The return map of a whole circuit."""

from __future__ import annotations

import copy
import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Flags, Floats
from maps.interface import Coordinate, Map
from maps.visibility import internal
from neurons.cycles.flow_map import ERROR_GROWTH
from neurons.cycles.return_map import ReturnMap
from neurons.engine.runs import Runs
from neurons.rhythms.full_circuit import SECTION_PERIOD, SECTION_VARIABLES, FullCircuit, Section
from neurons.rhythms.starts import Starts

# In periods. A run that has not returned by then has left the neighbourhood of the orbit.
_TIME_LIMIT = 4
# Against the tolerance, in units of the scales: enough to part events that coincide, and too little
# to change a Jacobian. The second is for a map that all but removes the first.
_PARTINGS = (1e3, 1e5)
# Jacobians on two sides of such a point that differ by more than this fraction belong to a corner.
_ALIKE = 0.01


def _readable(variable: str) -> str:
    """A name of the system, such as "@ab delayed last spike", as "ab.delayed_last_spike"."""
    if not variable.startswith("@"):
        return variable
    return ".".join(re.split(r"[ .]", variable[1:], maxsplit=1)).replace(" ", "_")


@internal("full", "images_after", "linearise_with_parameters", "section", "with_rough_jacobian")
class CircuitMap(ReturnMap):
    """The state of a whole circuit, from one visit of a section to the next.

    A rhythm is a fixed point of this `Map`. The section lies a fixed time after an onset of one cell,
    at a moment when nothing else happens, and a step covers as many of its onsets as the rhythm has.
    The Jacobian is exact. One of its eigenvalues is zero, since a shift along the orbit has no effect,
    and the others are the rhythm's Floquet multipliers. `Locking.return_map` makes one.

    Attributes
    ----------
    point : numpy.ndarray
        The rhythm's fixed point, or without a rhythm the first visit from the initial values.
    """

    point: Floats

    def __init__(self, full: FullCircuit, section: Section, starts: Starts | None = None) -> None:
        coordinates = [
            Coordinate(
                _readable(name), -full.circles[name] / 2, full.circles[name] / 2, circle=True
            )
            if name in full.circles
            else Coordinate(_readable(name), scale=scale)
            for name, scale in zip(full.variables, full.scales.tolist(), strict=True)
        ]
        super().__init__(full.flow(), coordinates, time_limit=np.inf, variables=full.variables)
        self.full, self.section, self._jacobian_flow = full, section, self.flow_map
        self._starts = starts
        self.parameters = {name: full.circuit.value_of(name) for name in full.assembly.varied}
        self.accuracy = ERROR_GROWTH * full.tolerance * section.onsets

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        self.full.circuit.with_values(
            {**self.parameters, **changes}
        )  # It refuses what makes no sense.
        return super().with_checked_values(changes)

    def with_rough_jacobian(self, tolerance: float) -> Self:
        """The same map with a cheaper Jacobian, which serves Newton's method as well."""
        rough = copy.copy(self)
        rough._jacobian_flow = dataclasses.replace(
            self.flow_map, tolerance=max(tolerance, self.full.tolerance)
        )
        return rough

    def starts(self, count: int) -> Floats:
        """Points on the section, spread over the lags and the slow variables."""
        if self._starts is None:
            return super().starts(count)
        values = {name: np.full(count, value) for name, value in self.parameters.items()}
        points = self.step(self._starts.afresh().spread(values, np.arange(count)))
        return points[np.isfinite(points).all(axis=1)]

    @property
    def known_units(self) -> Mapping[str, str]:
        cells = self.full.assembly.cells.values()
        units = {cell.prefix + name: x for cell in cells for name, x in cell.model.units.items()}
        times = np.array(self.names)[self.full.is_instant].tolist()
        return units | dict.fromkeys(times, self.full.circuit.time_unit)

    def _values(self, points: Floats) -> dict[str, Floats]:
        """For each point, those of the parameters and the section."""
        values = {**dict(zip(SECTION_VARIABLES, self.section, strict=True)), **self.parameters}
        return {name: np.broadcast_to(x, points.shape[:-1]).ravel() for name, x in values.items()}

    def start_values(self, points: Floats) -> dict[str, ArrayLike]:
        return self.full.start_of(points.reshape(-1, points.shape[-1]), self._values(points))

    def time_limits(self, start: Mapping[str, ArrayLike]) -> ArrayLike:
        return _TIME_LIMIT * np.asarray(start[SECTION_PERIOD])

    def _is_forgotten(self, images: Floats) -> Flags:
        """What a silent cell remembers would grow older for ever."""
        return self.full.is_instant & (images <= self.full.never)

    def images_after(self, runs: Runs) -> Floats:
        """Those of the points from which `run_from` has made these runs."""
        images = self.flow_map.ends(runs, self.variables)
        images[self.full.has_failed(runs)] = np.nan
        return np.where(self._is_forgotten(images), self.full.never, images)

    def unwrapped_step(self, points: Floats) -> Floats:
        return self.images_after(self.run_from(points)).reshape(points.shape)

    def step(self, points: ArrayLike) -> Floats:
        return self.wrap(self.unwrapped_step(self.as_points(points)))

    def jacobian(self, points: ArrayLike) -> Floats:
        return self._jacobians(self.as_points(points), ())

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        return self.step(points), self.jacobian(points)

    def linearise_with_parameters(
        self, points: Floats, names: Sequence[str]
    ) -> tuple[Floats, Floats]:
        """The images, and the Jacobians with one more column for each of these parameters."""
        return self.step(points), self._jacobians(points, names)

    def _jacobians(self, points: Floats, names: Sequence[str]) -> Floats:
        flat, values = points.reshape(-1, points.shape[-1]), self._values(points)
        jacobians = np.full((*flat.shape, flat.shape[1] + len(names)), np.nan)
        rows = np.flatnonzero(np.isfinite(flat).all(axis=1))
        # Events that coincide have no single Jacobian. That of any one order serves Newton's method.
        direction = np.random.default_rng(0).normal(size=flat.shape[1]) * self.scales
        is_rough = self._jacobian_flow is not self.flow_map
        for parting in (0, *_PARTINGS):
            if len(rows):
                shift = parting * self._jacobian_flow.tolerance * direction
                there_values = {name: x[rows] for name, x in values.items()}
                ends, derivatives = self._derivatives(flat[rows] + shift, there_values, names)
                if parting and not is_rough:
                    _, opposite = self._derivatives(flat[rows] - shift, there_values, names)
                    derivatives = self._mean_if_alike(derivatives, opposite)
                derivatives[self._is_forgotten(ends)] = 0
                jacobians[rows] = derivatives
                rows = rows[np.isnan(derivatives.sum(axis=(1, 2))) & np.isfinite(ends[:, 0])]
        if len(rows) and not names:
            there = self.with_value_arrays({name: x[rows] for name, x in values.items()})
            jacobians[rows] = Map.linearise(there, flat[rows])[1]
        return jacobians.reshape(*points.shape, jacobians.shape[-1])

    def _mean_if_alike(self, one: Floats, other: Floats) -> Floats:
        """Where the map is smooth, the errors of Jacobians on opposite sides of a point cancel."""
        size, units = len(self.scales), self.scales / self.scales[:, None]
        differences, sizes = (
            np.abs(x[..., :size] * units).max(axis=(1, 2), keepdims=True)
            for x in (one - other, one)
        )
        return np.where(differences < _ALIKE * sizes, (one + other) / 2, one)

    def _derivatives(
        self, points: Floats, values: Mapping[str, Floats], names: Sequence[str]
    ) -> tuple[Floats, Floats]:
        assembly, size = self.full.assembly, points.shape[1]
        moved = list(assembly.formulas) if names else []
        directions = np.zeros((len(points), size + len(names), size + len(moved)))
        # Each direction is a large change of its variable, whatever the unit of that.
        lengths = np.append(self.scales, np.ones(len(names)))
        directions[:, :size, :size] = np.diag(lengths[:size])
        for row, name in enumerate(names, size):
            directions[:, row, size:] = np.transpose(
                [*assembly.derivatives_at(values, name).values()]
            )
        start = self.full.start_of(points, values)
        linearised = self._jacobian_flow.linearise(
            start,
            self.time_limits(start),
            outputs=self.variables,
            varied=[*self.variables, *moved],
            directions=directions,
        )
        return linearised.ends, linearised.derivatives / lengths

    def __repr__(self) -> str:
        return f"<CircuitMap of {', '.join(self.full.cells)}, with {len(self.names)} coordinates>"
