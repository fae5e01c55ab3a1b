"""Scales for the coordinates of a map that have no interval to give them one."""

from __future__ import annotations

import copy
import dataclasses
import math
from typing import TypeVar

import numpy as np

from maps.arrays import Floats
from maps.interface import Map
from maps.solvers.composition import repeated, visits

AnyMap = TypeVar("AnyMap", bound=Map)

# Within this factor of the default scale of 1, every tolerance still has digits to spare.
_ORDINARY = 1e3
_DISTANCES = 10.0 ** np.arange(-30, 31)
# A map has bent once the trace of its Jacobian has changed by this much, or this fraction if larger.
_BENT = 0.1
# The start may be a special point, such as a corner, so its next images are asked too.
_POINTS = 3


def scaled_near(map: AnyMap, start: Floats) -> AnyMap:
    """The `map`, with the distance over which it bends as the scale of each unbounded coordinate.

    The trace of a Jacobian has no unit, so that distance is in the coordinate's own. A default scale
    that is near enough is kept.
    """
    unscaled = [math.isinf(c.high - c.low) and c.scale == 1 for c in map.coordinates]
    if not any(unscaled) or map.has_costly_step or map.jacobian_accuracy > map.accuracy:
        return map
    coordinates = list(map.coordinates)
    with np.errstate(all="ignore"):
        points = visits(map, start, _POINTS)
        for index in np.flatnonzero(unscaled).tolist():
            distances = [_bending_distance(map, point, index) for point in points]
            # A linear map has no scale but the size of its points.
            scale = max(distances) or float(np.nan_to_num(np.abs(points[:, index])).max())
            if scale > _ORDINARY or 0 < scale < 1 / _ORDINARY:
                coordinates[index] = dataclasses.replace(coordinates[index], scale=scale)
    scaled = copy.copy(map)
    scaled.coordinates = tuple(coordinates)
    return scaled


def _bending_distance(map: Map, point: Floats, index: int) -> float:
    """Along one coordinate, or zero if it never bends. Two steps carry a change to the others."""
    twice, direction = repeated(map, 2), np.eye(len(point))[index]
    moved = point + np.multiply.outer([_DISTANCES, -_DISTANCES], direction)
    here, there = (np.trace(twice.jacobian(x), axis1=-2, axis2=-1) for x in (point, moved))
    is_bent = (np.abs(there - here) > _BENT * max(1, abs(here))).any(axis=0)
    return float(_DISTANCES[np.argmax(is_bent)]) if is_bent.any() and not is_bent[0] else 0.0
