"""The coordinates of a map, as users state them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from maps.arrays import interval
from maps.errors import InputError, require_known
from maps.interface import Coordinate

Intervals = Mapping[str, tuple[float, float]]


def coordinates_of(
    names: Iterable[str], within: Intervals | None, circles: Iterable[str]
) -> tuple[Coordinate, ...]:
    names, within = list(names), within or {}
    circles = [circles] if isinstance(circles, str) else list(circles)
    if not names:
        raise InputError("a map needs at least one coordinate.")
    require_known("coordinate", [*within, *circles], names)
    for name in circles:
        if name not in within:
            raise InputError(
                f"the circle '{name}' needs an interval, whose ends are then one point."
            )
    ends = {name: interval(name, bounds) for name, bounds in within.items()}
    return tuple(
        Coordinate(name, *ends.get(name, (-math.inf, math.inf)), circle=name in circles)
        for name in names
    )
