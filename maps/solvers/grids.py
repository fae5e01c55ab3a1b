"""Sweeping a grid of parameters: checking its axes, and measuring at its points in batches.

An analysis checks the user's values with `grid_of`, and gives `sweep_grid` a function that measures
one batch of points. A point that fails spoils no other: `collect` gives it NaN and a reason. The
arrays then go into a result that is a `maps.results.Grid`.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Floats, axis, floats, interval
from maps.display import assignments
from maps.errors import ComputationError, InputError, error_context, require_known
from maps.interface import Map, require_map
from maps.results import Arrays, point_columns, stacked

# A larger grid is far more likely a slip than a wish. At the first limit the arrays of a result take
# gigabytes. The second is for a point that costs an integration, and so a millisecond or more.
MAX_POINTS, MAX_INTEGRATIONS = 10_000_000, 1_000_000

Axes = dict[str, Floats]
"""The values of each parameter. The grid is every combination of them."""

Points = Mapping[str, Floats]
"""A list of points: for each parameter, its value at each of them."""

Measure = Callable[[Points, progress.Report], Arrays]
"""Gives arrays whose first axis runs over the points. It may report how far it has got with them."""


def ranges_of(map: Map, vary: Mapping[str, object], count: int) -> dict[str, tuple[float, float]]:
    """The intervals of exactly `count` parameters, checked."""
    if not isinstance(vary, Mapping) or len(vary) != count:
        raise InputError(f"give the intervals of {count} parameter(s), as in {{'r': (1, 4)}}.")
    require_known("parameter", vary, require_map(map).parameters)
    ranges = {name: interval(name, ends) for name, ends in vary.items()}
    axes_of(map, ranges)
    return ranges


def grid_of(
    vary: Mapping[str, ArrayLike],
    count: int | None = None,
    *,
    monotonic: bool = False,
    max_points: int = MAX_POINTS,
    example: str = "{'r': np.linspace(1, 4, 50)}",
) -> Axes:
    """Lists of values for some names, or for exactly `count`, checked. They keep their order.

    Where neighbours are compared or drawn, each list must be `monotonic`.
    """
    if not isinstance(vary, Mapping) or not vary or count not in (None, len(vary)):
        raise InputError(f"give values for {count or 'some'} parameter(s), as in {example}.")
    axes = {name: np.atleast_1d(floats(name, values)).copy() for name, values in vary.items()}
    for name, values in axes.items():
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise InputError(f"the values of '{name}' must be a flat list of finite numbers.")
        if monotonic:
            axis(f"the values of '{name}'", values, either_way=True)
    if math.prod(shape_of(axes)) > max_points:
        raise InputError(f"the grid has more than {max_points} points. Give fewer values.")
    return axes


def axes_of(map: Map, vary: Mapping[str, ArrayLike], count: int | None = None) -> Axes:
    """The same, for parameters of `map`."""
    axes = grid_of(vary, count)
    require_known("parameter", axes, require_map(map).parameters)
    for name, values in axes.items():
        with error_context(f"the values of '{name}'"):
            map.check_value_arrays({name: values})
    for point in map.linked_parameters.critical_points(axes):
        with error_context(f"at {assignments(point)}"), contextlib.suppress(ComputationError):
            map.with_values(point)
    return axes


def shape_of(axes: Mapping[str, Floats]) -> tuple[int, ...]:
    return tuple(len(values) for values in axes.values())


def size_of(points: Points) -> int:
    """Where nothing varies, there is one point."""
    return max(map(len, points.values()), default=1)


def each_point(points: Points) -> Iterator[dict[str, float]]:
    for row in zip(*(values.tolist() for values in points.values()), strict=True):
        yield dict(zip(points, row, strict=True))


def sweep_grid(axes: Axes, measure: Measure, label: str, batch_size: int = MAX_POINTS) -> Arrays:
    """What `measure` gives at every point, with the grid's axes first. `label` names the work."""
    with progress.task(label) as report:
        return on_grid(axes, in_batches(point_columns(axes), measure, batch_size, report))


def on_grid(axes: Mapping[str, Floats], arrays: Arrays) -> Arrays:
    """Unfold the first axis of each array, which runs over the points of the grid."""
    return {name: x.reshape((*shape_of(axes), *x.shape[1:])) for name, x in arrays.items()}


def in_batches(
    points: Points, measure: Measure, batch_size: int, report: progress.Report
) -> Arrays:
    """The same for any list of one point or more. Batches bound the memory that a measurement takes."""
    size = size_of(points)

    def measure_from(first: int) -> Arrays:
        end = min(first + batch_size, size)
        batch = {name: values[first:end] for name, values in points.items()}
        arrays = measure(batch, lambda fraction: report((first + fraction * (end - first)) / size))
        report(end / size)
        return arrays

    batches = [measure_from(first) for first in range(0, size, batch_size)]
    return batches[0] if len(batches) == 1 else stacked(batches)


def collect(outcomes: Iterable[Mapping[str, Any] | str], failed: Mapping[str, Any]) -> Arrays:
    """Arrays from the outcome at each point: its values by name, or the reason why it has none.

    `failed` has the values of a point that has none, and their types are those of the arrays.
    One more array is ``reason``. It is empty where there are values, unless they come with one.
    """
    defaults = {**failed, "reason": ""}
    columns: dict[str, list[Any]] = {name: [] for name in defaults}
    for outcome in outcomes:
        values = {"reason": outcome} if isinstance(outcome, str) else outcome
        for name, default in defaults.items():
            columns[name].append(values.get(name, default))
    arrays = {}
    for name, default in defaults.items():
        kind = type(default) if isinstance(default, bool | int | float) else object
        arrays[name] = np.fromiter(columns[name], dtype=kind, count=len(columns[name]))
    return arrays
