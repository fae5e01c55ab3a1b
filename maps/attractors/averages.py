"""Averages along orbits: Lyapunov exponents and rotation numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import TINY, Flags, Floats
from maps.attractors.ensemble import Ensemble
from maps.display import Block, Column, Table
from maps.errors import ComputationError, InputError, count, require_known
from maps.interface import Map
from maps.progress import Report
from maps.results import Arrays, Grid, point_columns, side_by_side
from maps.solvers.approach import NOT_SETTLED, drifting_coordinates, slow_endings
from maps.solvers.grids import Points, axes_of, size_of, sweep_grid
from maps.solvers.iteration import one_start
from maps.solvers.scaling import scaled_near

# An orbit is cut into so many blocks, whose scatter gives the error of its average.
_BLOCKS = 8
# A walk round the circle has so many nodes. Between two, the image must move by under half a turn.
_NODES = 256
# Near half a turn from the walk's value, rounding to a whole number of hidden turns is a guess.
_MAX_TURN_ERROR = 0.4
# So many further steps show whether an orbit has settled, with a period of up to 8.
_STEPS_EXAMINED = 64
_NO_DERIVATIVE = "the map has no slope on the orbit"

Observer = Callable[[], Floats]
"""Gives ``[orbit, quantity]`` at the present points of an ensemble."""


@dataclass(frozen=True, repr=False, eq=False)
class OrbitAverage(Grid):
    """A `value`, and an estimate of its `error` from the scatter between parts of the orbit.

    If parameters were varied, they are in `values`, and each has an axis of the arrays, in order.
    Where an orbit stopped, the value is NaN and `reason` says why. Where it has not yet settled,
    `reason` says that, and the value is that so far, with an error of NaN.
    """

    value: Any
    error: Any
    reason: Any
    values: Mapping[str, Floats]

    def coordinates(self) -> Arrays:
        if np.ndim(self.value) == len(self.values):
            return dict(self.values)
        return side_by_side(self.values, {"component": np.arange(np.shape(self.value)[-1])})

    def arrays(self) -> Arrays:
        return self.attributes("value", "error", "reason")

    def blocks(self) -> list[Block]:
        def listed(digits: int) -> Callable[[Floats], str]:
            return lambda numbers: ", ".join(display.show(x, digits) for x in numbers)

        size = np.size(self.reason)
        columns = [Column(name, x) for name, x in point_columns(self.values).items()]
        columns += [
            Column("value", np.reshape(self.value, (size, -1)), format=listed(6)),
            Column("error", np.reshape(self.error, (size, -1)), format=listed(1)),
            Column("", np.ravel(self.reason)),
        ]
        return [Table(columns, max_rows=20)]


def _weights(count: int) -> Floats:
    """A smooth window. On a regular orbit it converges faster than any power (Das et al. 2017)."""
    x = (np.arange(count) + 1) / (count + 1)
    weights = np.maximum(np.exp(-1 / (x * (1 - x))), TINY)
    return weights / weights.sum()


def _average(
    map: Map,
    start: ArrayLike | Mapping[str, float],
    vary: Mapping[str, ArrayLike] | None,
    transient: int,
    steps: int,
    observe: Callable[[Ensemble], Observer],
) -> OrbitAverage:
    point, axes = one_start(map, start), {} if vary is None else axes_of(map, vary)
    map = scaled_near(map, point)
    count("transient", transient, at_least=0)
    block_length = math.ceil(count("steps", steps, at_least=2 * _BLOCKS) / _BLOCKS)

    def measure(values: Points, report: Report) -> Arrays:
        orbits = Ensemble(map, np.tile(point, (size_of(values), 1)), values)
        orbits.settle(transient)
        start = orbits.points
        value, error = _weighted_mean(orbits, observe(orbits), block_length, report)
        alive = orbits.alive[:, None]
        value, error = np.where(alive, value, np.nan), np.where(alive, error, np.nan)
        reasons, unsettled = orbits.reasons.copy(), _unsettled(map, orbits, values, start, steps)
        reasons[unsettled], error[unsettled] = NOT_SETTLED, np.nan
        return {"value": value, "error": error, "reason": reasons}

    with np.errstate(all="ignore"):
        arrays = sweep_grid(axes, measure, "following orbits")
    reason = arrays["reason"][()]  # Without any axis, this is the text itself.
    if not axes and reason not in ("", NOT_SETTLED):
        raise ComputationError(f"there is no average from this start: {reason}.")
    return OrbitAverage(arrays["value"], arrays["error"], reason, axes)


def _unsettled(map: Map, orbits: Ensemble, values: Points, start: Floats, steps: int) -> Flags:
    """The orbits that have only crept on, in so many `steps` since `start`, and are not sure to stop."""
    alive = orbits.alive.copy()
    paths = orbits.record(min(steps, _STEPS_EXAMINED))
    periods, unsettled = slow_endings(map, paths, values, 1 / steps)
    # A slow oscillation drifts too in so few steps, but has not kept that up since the start.
    recent, overall = paths[:, -1] - paths[:, 0], paths[:, 0] - start
    kept_up = overall / recent > steps / paths.shape[1] / 2
    drifts = (drifting_coordinates(map, paths) & kept_up).any(axis=1)
    return alive & (unsettled | (drifts & (periods == 0)))


def _weighted_mean(
    orbits: Ensemble, observer: Observer, block_length: int, report: Report
) -> tuple[Floats, Floats]:
    """The mean of what `observer` sees, and its error from the scatter between the blocks."""
    weights = _weights(block_length * _BLOCKS).reshape(_BLOCKS, -1)
    block_weights = _weights(block_length)
    mean: Any = 0.0
    block_means: list[Any] = [0.0] * _BLOCKS
    for block, step in np.ndindex(_BLOCKS, block_length):
        observed = observer()
        mean = mean + weights[block, step] * observed
        block_means[block] = block_means[block] + block_weights[step] * observed
        orbits.step()
        if not orbits.alive.any():
            break
        report((block * block_length + step) / weights.size)
    # The window leaves about half of the steps in effect, which doubles the variance of the mean.
    scatter = np.std(np.broadcast_arrays(*block_means), axis=0, ddof=1)
    return mean, scatter * math.sqrt(2 / _BLOCKS)


def lyapunov_exponents(
    map: Map,
    start: ArrayLike | Mapping[str, float],
    *,
    vary: Mapping[str, ArrayLike] | None = None,
    transient: int = 1000,
    steps: int = 8000,
) -> OrbitAverage:
    """The Lyapunov spectrum of the orbit from `start`: per step, largest first, along the last axis.

    With `vary`, it is found at every combination of those parameters' values.
    """

    def observe(orbits: Ensemble) -> Observer:
        size, scales = len(map.names), orbits.map.scales
        # A frame along the axes could stay in a subspace that the map keeps apart.
        frames = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]

        def growth() -> Floats:
            nonlocal frames
            jacobians = orbits.map.jacobian(orbits.points) * scales / scales[:, None]
            orbits.stop(
                ~np.isfinite(jacobians).all(axis=(1, 2)) & _has_image(orbits, jacobians),
                _NO_DERIVATIVE,
            )
            if size == 1:
                return np.log(np.abs(jacobians[:, 0]))
            frames, stretches = np.linalg.qr(np.nan_to_num(jacobians, posinf=0, neginf=0) @ frames)
            return np.log(np.abs(np.diagonal(stretches, axis1=1, axis2=2)))

        return growth

    average = _average(map, start, vary, transient, steps, observe)
    order = np.argsort(-average.value, axis=-1, kind="stable")
    value, error = (np.take_along_axis(x, order, axis=-1) for x in (average.value, average.error))
    return OrbitAverage(value, error, average.reason, average.values)


def _has_image(orbits: Ensemble, jacobians: Floats) -> Any:
    """Where there is none, the step that follows has the better reason."""
    if np.isfinite(jacobians[orbits.alive]).all():
        return True
    return np.isfinite(orbits.map.step(orbits.points)).all(axis=1)


def rotation_number(
    map: Map,
    start: ArrayLike | Mapping[str, float],
    *,
    circle: str | None = None,
    vary: Mapping[str, ArrayLike] | None = None,
    transient: int = 500,
    steps: int = 2000,
) -> OrbitAverage:
    """The mean number of turns a step round a `circle`, by default the only one.

    Whole turns count if the rule leaves its result unwrapped. With `vary`, the number is found at
    every combination of those parameters' values.
    """
    one_start(map, start)
    circles = [coordinate.name for coordinate in map.coordinates if coordinate.circle]
    if not circles or (circle is None and len(circles) > 1):
        cure = "Name one with circle=." if circles else "Declare it with circles=."
        raise InputError(f"a rotation number needs one coordinate on a circle. {cure}")
    require_known("circle", [circle or circles[0]], circles)
    index = map.names.index(circle or circles[0])
    average = _average(map, start, vary, transient, steps, lambda orbits: _turning(orbits, index))
    return OrbitAverage(
        average.value[..., 0][()], average.error[..., 0][()], average.reason, average.values
    )


def _turning(orbits: Ensemble, index: int) -> Observer:
    map, circle = orbits.map, orbits.map.coordinates[index]
    length = circle.high - circle.low

    def turns(points: Floats) -> Floats:
        return (map.unwrapped_step(points)[..., index] - points[..., index]) / length

    # A rule that wraps its own result hides a turn, which a walk round the circle brings out.
    walk = np.empty((_NODES + 1, len(orbits.points)))
    for node in range(_NODES + 1):
        points = orbits.points.copy()
        points[:, index] = circle.low + node % _NODES / _NODES * length
        walk[node] = turns(points)
    lifted = np.unwrap(walk, period=1, axis=0)
    wraps = np.abs(lifted - walk).max(axis=0) > 0.5
    orbits.stop(np.abs(lifted[-1] - lifted[0]) > 0.5, "the image does not go round the circle once")

    def observe() -> Floats:
        points = map.wrap(orbits.points)
        turned = turns(points)
        if wraps.any():
            nodes = np.nan_to_num((points[:, index] - circle.low) / length * _NODES).round()
            expected = lifted[nodes.astype(np.int64), np.arange(len(turned))]
            turned = np.where(wraps, turned + np.round(expected - turned), turned)
            unclear = wraps & (np.abs(turned - expected) > _MAX_TURN_ERROR)
            orbits.stop(unclear, "the rule hides its turns; write it without wrapping its result")
        return turned[:, None]

    return observe
