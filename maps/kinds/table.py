"""A map known at some points."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, floats
from maps.errors import InputError, require_known
from maps.interface import Map
from maps.kinds.domain import Intervals, coordinates_of
from maps.responses.interpolation import Interpolant

# Nodes copied beyond the seam of a circle, so that derivatives there see both sides.
_OVERLAP = 3
# As a fraction of a circle: what typing its end to twelve digits or more may leave.
_ROUNDING = 1e-12


class TableMap(Map):
    """`points` and their `images`, as columns by coordinate name, interpolated smoothly.

    The rows may stand in any order, but with several coordinates they must fill a grid. `circles`
    has the interval of each coordinate that wraps round. The map has no value beyond the table,
    or between two points that span a jump or a NaN.
    """

    steps_in_threads = True

    def __init__(
        self,
        points: Mapping[str, ArrayLike],
        images: Mapping[str, ArrayLike],
        *,
        circles: Intervals | None = None,
    ) -> None:
        if not isinstance(points, Mapping) or not isinstance(images, Mapping):
            raise InputError("give points and images by name, as in {'x': [0, 0.5, 1]}.")
        require_known("coordinate", images, points)
        columns = [np.ravel(floats(name, column)) for name, column in points.items()]
        results = [np.ravel(floats(name, images.get(name, []))) for name in points]
        if len({len(column) for column in (*columns, *results)}) != 1:
            raise InputError("points and images need a column of one length for each coordinate.")
        if not np.isfinite(columns).all() or np.isinf(results).any():
            raise InputError("the points must be finite. Mark a missing image with NaN.")
        nodes, indices = zip(*(np.unique(c, return_inverse=True) for c in columns), strict=True)
        shape = tuple(map(len, nodes))
        full = min(shape) > 1 and math.prod(shape) == len(columns[0])
        if not full or len(np.unique(np.ravel_multi_index(indices, shape))) < len(columns[0]):
            raise InputError(
                "the points must fill a grid with two values or more of each coordinate, and each "
                "point must come once. Average repeated ones."
            )
        ends = {name: (axis[0], axis[-1]) for name, axis in zip(points, nodes, strict=True)}
        self.coordinates = coordinates_of(points, {**ends, **(circles or {})}, circles or ())
        values = np.empty((*shape, len(shape)))
        values[indices] = np.transpose(results)
        axes, values = self._unroll(list(nodes), values)
        self._interpolants = [Interpolant(axes, image) for image in np.moveaxis(values, -1, 0)]

    def _unroll(self, axes: list[Floats], values: Floats) -> tuple[list[Floats], Floats]:
        """Continue the table over each seam, and take the wrapping out of its images."""
        circles = [(index, c) for index, c in enumerate(self.coordinates) if c.circle]
        for index, c in circles:
            length = c.high - c.low
            if axes[index][0] < c.low or axes[index][-1] > c.high:
                raise InputError(f"some points of '{c.name}' lie outside its circle. Wrap them.")
            # A last node that is the first again, to rounding, is left out.
            once = np.flatnonzero(axes[index] < axes[index][0] + length * (1 - _ROUNDING))
            turns, places = np.divmod(np.arange(-_OVERLAP, len(once) + _OVERLAP), len(once))
            axes[index] = axes[index][places] + turns * length
            values = values.take(places, axis=index)
        for index, c in circles:
            if np.isnan(values[..., index]).any():
                raise InputError(f"on the circle '{c.name}' every point needs its image.")
            for along in range(len(axes)):
                values[..., index] = np.unwrap(
                    values[..., index], period=c.high - c.low, axis=along
                )
        return axes, values

    def _interpolate(self, points: ArrayLike, along: range) -> Floats:
        points = self.wrap(self.as_points(points))
        at = points.reshape(-1, len(self.names)).T
        pieces = [interpolant(at, along) for interpolant in self._interpolants]
        results = [np.where(piece.valid, piece.values, np.nan) for piece in pieces]
        return np.moveaxis(np.array(results), -1, 0).reshape(*points.shape, 1 + len(along))

    def step(self, points: ArrayLike) -> Floats:
        return self.wrap(self._interpolate(points, range(0))[..., 0])

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        results = self._interpolate(points, range(len(self.names)))
        return self.wrap(results[..., 0]), results[..., 1:]

    def __repr__(self) -> str:
        return f"<TableMap in {', '.join(self.names)}>"
