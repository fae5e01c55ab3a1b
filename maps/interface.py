"""The one interface that every map offers, and that every tool for maps relies on."""

from __future__ import annotations

import contextlib
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Complexes, Floats, distinct_rows, floats, grid, spectrum
from maps.differences import difference_quotients
from maps.errors import ComputationError, InputError, PulselockError, number, require_known
from maps.linked_parameters import LinkedParameters
from maps.visibility import internal


@dataclass(frozen=True)
class Coordinate:
    """One coordinate of a map and the interval in which it is studied.

    On a `circle`, `low` and `high` are the same point. `scale` is the size of a large change; it
    defaults to the length of the interval.
    """

    name: str
    low: float = -math.inf
    high: float = math.inf
    circle: bool = False
    scale: float = math.nan

    def __post_init__(self) -> None:
        length = self.high - self.low
        if not length > 0 or (self.circle and math.isinf(length)):
            raise InputError(
                f"the interval of '{self.name}' must run from a lower to a higher number, "
                f"not from {self.low} to {self.high}."
            )
        if math.isnan(self.scale):
            object.__setattr__(self, "scale", length if math.isfinite(length) else 1.0)


@internal(
    "check_value_arrays",
    "has_costly_step",
    "jacobian_accuracy",
    "known_units",
    "linked_parameters",
    "multipliers_of",
    "plot_interval",
    "step_and_margins",
    "steps_in_threads",
    "takes_value_arrays",
    "unwrapped_step",
    "with_checked_values",
    "with_linked_parameters",
    "with_value_arrays",
)
class Map(ABC):
    """A rule that takes a point to the next.

    Points are arrays whose last axis runs over `coordinates`, so every method works on many at
    once. Where the rule is undefined it gives NaN. A subclass needs only `coordinates` and `step`,
    which may read `parameters`.
    """

    coordinates: tuple[Coordinate, ...]
    parameters: Mapping[str, float] = MappingProxyType({})
    accuracy: float = 1e-14
    """The error of one step, relative to each coordinate's scale."""
    takes_value_arrays = False
    """Whether `parameters` may be arrays that broadcast against the points."""
    steps_in_threads = False
    """Whether several threads may step at once, and gain by it."""
    has_costly_step = False
    """Whether each step is a search that takes milliseconds."""
    linked_parameters = LinkedParameters()
    """Those of the `parameters` that act by moving others."""

    @abstractmethod
    def step(self, points: ArrayLike) -> Floats:
        """The image of each point."""

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """The image and the Jacobian at each point. By default, from differences."""
        points = self.as_points(points)
        # The cube root balances the error of a second-order quotient against that of the values.
        sizes = self.scales * self.accuracy ** (1 / 3)
        return difference_quotients(self.step, points, np.diag(sizes), self.difference)

    def jacobian(self, points: ArrayLike) -> Floats:
        """``[..., i, j]`` is the derivative of the image's coordinate i by the point's j."""
        return self.linearise(points)[1]

    def margins(self, points: ArrayLike) -> dict[str, Floats]:
        """The conditions under which the map means something. Each is positive where it holds.

        A key says what goes wrong where its value is not.
        """
        return {}

    def starts(self, count: int) -> Floats:
        """About `count` points from which to look for fixed points. By default, a grid."""
        for coordinate in self.coordinates:
            if math.isinf(coordinate.high - coordinate.low):
                raise InputError(f"a search needs a finite interval for '{coordinate.name}'.")
        side = max(2, round(count ** (1 / len(self.coordinates))))
        axes = [np.linspace(c.low, c.high, side, endpoint=not c.circle) for c in self.coordinates]
        return grid(axes).reshape(-1, len(axes))

    def with_values(self, values: Mapping[str, float] | None = None, /, **named: float) -> Self:
        """A copy with other values of its parameters."""
        changes = {**(values or {}), **named}
        require_known("parameter", changes, self.parameters)
        checked = {name: number(name, value) for name, value in changes.items()}
        linked = self.linked_parameters
        if not linked.values:
            return self.with_checked_values(checked)
        moved = {name: number(name, x) for name, x in linked.expanded(checked).items()}
        return self.with_checked_values(moved).with_linked_parameters(linked.after(checked))

    def with_linked_parameters(self, linked: LinkedParameters) -> Self:
        changed = self._with_parameters(linked.values)
        changed.linked_parameters = linked
        return changed

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        """The same, for known names and finite numbers. A map with parts passes them on here."""
        return self._with_parameters(changes)

    def _with_parameters(self, changes: Mapping[str, Any]) -> Self:
        changed = copy.copy(self)
        changed.parameters = {**self.parameters, **changes}
        return changed

    def with_value_arrays(self, values: Mapping[str, Floats]) -> Map:
        """The map for a list of points, each of which has its own `values` of some parameters."""
        if not values:
            return self
        if self.takes_value_arrays:
            return self._with_parameters(self.linked_parameters.expanded(values))
        return _MapFamily(self, values)

    def check_value_arrays(self, values: Mapping[str, Floats]) -> None:
        """Refuse values that make no sense, which `with_value_arrays` would take without a word."""
        for name, column in values.items():
            for value in (column.min(), column.max()):
                with contextlib.suppress(ComputationError):
                    self.with_values({name: value})

    def unwrapped_step(self, points: Floats) -> Floats:
        """The images before they are wrapped round any circle."""
        return self.step(points)

    def step_and_margins(self, points: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The images and the margins, which a map may find in one pass."""
        return self.step(points), self.margins(points)

    def plot_interval(self, name: str) -> tuple[float, float]:
        """The interval in which to draw a coordinate."""
        coordinate = self.coordinates[self.names.index(name)]
        if math.isinf(coordinate.high - coordinate.low):
            raise InputError(f"'{name}' has no finite interval. Give it one.")
        return coordinate.low, coordinate.high

    @property
    def known_units(self) -> Mapping[str, str]:
        """Those that are known of coordinates and parameters, for the axes of figures."""
        return {}

    def multipliers_of(self, jacobians: Floats) -> Complexes:
        return spectrum(jacobians)

    @property
    def jacobian_accuracy(self) -> float:
        """The error of the Jacobian. Difference quotients lose a third of the digits."""
        by_differences = type(self).linearise is Map.linearise
        return self.accuracy ** (2 / 3) if by_differences else self.accuracy

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(coordinate.name for coordinate in self.coordinates)

    @property
    def scales(self) -> Floats:
        return np.array([coordinate.scale for coordinate in self.coordinates])

    def as_points(self, points: ArrayLike | Mapping[str, ArrayLike]) -> Floats:
        """Points given as an array, by coordinate name, or for a 1D map as a number."""
        names = self.names
        if isinstance(points, Mapping):
            require_known("coordinate", points, names)
            if len(points) == len(names):
                return np.stack(
                    np.broadcast_arrays(*(floats(n, points[n]) for n in names)), axis=-1
                )
        else:
            array = np.atleast_1d(floats("a point", points))
            if array.shape[-1] == len(names):
                return array
        raise InputError(
            f"a point of this map needs {len(names)} value(s), along the last axis of an array "
            f"or by name: {', '.join(names)}."
        )

    def wrap(self, points: Floats) -> Floats:
        """The same points, with each coordinate on a circle brought into its interval."""
        result = points.copy()
        for index, c in enumerate(self.coordinates):
            if c.circle:
                with np.errstate(invalid="ignore"):
                    angle = c.low + (points[..., index] - c.low) % (c.high - c.low)
                result[..., index] = np.where(angle == c.high, c.low, angle)
        return result

    def difference(self, points: Floats, others: Floats) -> Floats:
        """``points - others``, going the short way round a circle."""
        with np.errstate(invalid="ignore"):
            result = points - others
            for index, coordinate in enumerate(self.coordinates):
                if coordinate.circle:
                    length = coordinate.high - coordinate.low
                    result[..., index] -= length * np.round(result[..., index] / length)
        return result

    def distance(self, points: Floats, others: Floats) -> Floats:
        """The largest difference in any coordinate, relative to its scale."""
        return np.max(np.abs(self.difference(points, others)) / self.scales, axis=-1)

    def excess(self, points: Floats) -> Floats:
        """How far each point lies outside the intervals, relative to the scales; else zero."""
        low = np.array([-math.inf if c.circle else c.low for c in self.coordinates])
        high = np.array([math.inf if c.circle else c.high for c in self.coordinates])
        with np.errstate(invalid="ignore"):
            return self.distance(points, np.clip(points, low, high))

    def breaches(self, points: ArrayLike, *, clearance: float = 0.0) -> list[str]:
        """For each of a list of points, the first condition that it breaks, or ""."""
        points = np.atleast_2d(self.as_points(points))
        broken = [""] * len(points)
        for condition, margin in reversed(self.margins(points).items()):
            for index in np.flatnonzero(margin <= clearance):
                broken[index] = condition
        return broken


def require_map(map: Map) -> Map:
    if not isinstance(map, Map):
        raise InputError(
            f"expected a map, not a {type(map).__name__}. "
            "FormulaMap, FunctionMap, TableMap and pair_map make one."
        )
    return map


class _MapFamily(Map):
    """One copy of a map for each distinct set of values. A copy that cannot be made gives NaN."""

    def __init__(self, map: Map, values: Mapping[str, Floats]) -> None:
        self.coordinates, self.accuracy, self._map = map.coordinates, map.accuracy, map
        rows, row_of_point = distinct_rows(list(values.values()))
        self._members = []
        for index, row in enumerate(rows):
            try:
                member = map.with_values(dict(zip(values, row, strict=True)))
            except PulselockError:
                continue
            self._members.append((np.flatnonzero(row_of_point == index), member))

    def _gather(
        self, points: ArrayLike, method: Callable[[Map, Floats], Mapping[str, Floats]]
    ) -> dict[str, Floats]:
        """Apply `method` to each member and its points, and join the arrays that it names."""
        listed = np.moveaxis(self.as_points(points), -2, 0)
        results: dict[str, Floats] = {}
        # With no member, the original map is asked about no points, to learn the names and shapes.
        for places, member in self._members or [(np.arange(0), self._map)]:
            for name, part in method(member, listed[places]).items():
                if name not in results:
                    results[name] = np.full((len(listed), *part.shape[1:]), np.nan)
                results[name][places] = part
        return {name: np.moveaxis(whole, 0, listed.ndim - 2) for name, whole in results.items()}

    def step(self, points: ArrayLike) -> Floats:
        return self._gather(points, lambda map, part: {"images": map.step(part)})["images"]

    def unwrapped_step(self, points: Floats) -> Floats:
        return self._gather(points, lambda map, part: {"images": map.unwrapped_step(part)})[
            "images"
        ]

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        def linearise_part(map: Map, part: Floats) -> dict[str, Floats]:
            images, jacobians = map.linearise(part)
            return {"images": images, "jacobians": jacobians}

        results = self._gather(points, linearise_part)
        return results["images"], results["jacobians"]

    def margins(self, points: ArrayLike) -> dict[str, Floats]:
        return self._gather(points, lambda map, part: map.margins(part))
