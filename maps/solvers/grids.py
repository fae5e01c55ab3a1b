"""The values that users give for a map's parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, floats, interval
from maps.errors import InputError, concerning, require_known
from maps.interface import Map, require_map

MOST_POINTS = 10_000_000


def ranges_of(map: Map, vary: Mapping[str, object], count: int) -> dict[str, tuple[float, float]]:
    """The intervals of exactly `count` parameters, checked."""
    if not isinstance(vary, Mapping) or len(vary) != count:
        raise InputError(f"give the intervals of {count} parameter(s), as in {{'r': (1, 4)}}.")
    require_known("parameter", vary, require_map(map).parameters)
    ranges = {name: interval(name, ends) for name, ends in vary.items()}
    axes_of(map, ranges)
    return ranges


def grid_of(vary: Mapping[str, ArrayLike], count: int | None = None) -> dict[str, Floats]:
    """Lists of values for some names, or for exactly `count`, checked."""
    if not isinstance(vary, Mapping) or not vary or len(vary) != (count or len(vary)):
        raise InputError(
            f"give values for {count or 'some'} parameter(s), as in {{'r': np.linspace(1, 4, 50)}}."
        )
    axes = {name: np.atleast_1d(floats(name, values)).copy() for name, values in vary.items()}
    for name, values in axes.items():
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise InputError(f"the values of '{name}' must be a flat list of finite numbers.")
    if math.prod(len(values) for values in axes.values()) > MOST_POINTS:
        raise InputError(f"the grid has more than {MOST_POINTS} points. Use fewer.")
    return axes


def axes_of(map: Map, vary: Mapping[str, ArrayLike], count: int | None = None) -> dict[str, Floats]:
    """The same, for parameters of `map`."""
    axes = grid_of(vary, count)
    require_known("parameter", axes, require_map(map).parameters)
    for name, values in axes.items():
        with concerning(f"the values of '{name}'"):
            map.check_value_arrays({name: values})
    return axes
