"""How a finite path of a map ends: on a periodic orbit, wandering for good, or still on its way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.interface import Map
from maps.solvers.composition import repeated, visits
from maps.solvers.newton import newton
from maps.solvers.recurrence import drifting, least_period, least_periods, moving_on
from maps.solvers.stability import NEUTRAL

NOT_SETTLED = "not yet settled"
# In units of the scales, unless the map is less exact: a tenth of the last digit of a table.
_REPEATS = 1e-7
# Two points of an orbit are one within this multiple of that.
_SAME_POINT = 100
# In units of the scales. A path that repeats this well suggests a period to Newton's method.
_NEARLY_REPEATS = 0.02
# An approach to an orbit shows in so many rounds of it.
_ROUNDS_OF_AN_APPROACH = 8
# So many of the last points are tested, since one may be near another by chance.
_POINTS_TESTED = 3
# The spread of a quasi-periodic path, under a smooth window, changes by far less than this fraction.
_SHRINKING = 0.01
# Each step goes at most a quarter of a scale, and a slow state may yet grow to several times its size.
_MAX_NEWTON_STEPS = 32
# All that the linearisation leaves out must add up to less than the distance from the orbit. At a
# fold, this fraction of it keeps a path on the stable side.
_MAX_REMAINDER = 0.7
# 2^20 steps are 1/NEUTRAL, in which every stable orbit has acted.
_SQUARINGS = 21


@dataclass(frozen=True)
class Endings:
    """For each path, the `period` of the orbit on which it ends and its last point moved onto that.

    A period of zero means none. The path is then either `settled` on wandering, or it is too short.
    """

    period: Integers
    points: Floats
    settled: Flags


def _tolerance(accuracy: float) -> float:
    return max(_REPEATS, 10 * accuracy)


def exact_period(offsets: Floats, max_period: int, accuracy: float = 0.0) -> int:
    """The least period with which a path keeps returning to its last point, or zero.

    `offsets` are its points less the last, in units of their scales. The whole second half must
    fit, since a slow drift is small from one period to the next.
    """
    half, tolerance = len(offsets) // 2, _tolerance(accuracy)
    period, _ = least_period(
        offsets,
        tolerance,
        candidates=np.arange(1, min(max_period, half) + 1),
        compared=lambda period: -1 - period * np.arange(half // period),
        against_last=True,
    )
    return _least_divisor(np.abs(offsets[::-1]).max(axis=1), period, tolerance)


def _least_divisor(distances: Floats, period: int, tolerance: float) -> int:
    """What is left of a transient that alternates or spirals fits a multiple of the period first.

    `distances` are those from a point of the orbit to the points 0, 1, 2, ... steps from it.
    """
    divisors = (steps for steps in range(1, period) if period % steps == 0)
    return next((n for n in divisors if distances[n] <= _SAME_POINT * tolerance), period)


def is_wandering(offsets: Floats, max_period: int) -> bool:
    """Whether a path covers the same ground again and again, with no period up to `max_period`.

    One that approaches an orbit, or passes the ghost of one, is always nearest to where it was one
    period ago. One that wanders has been nearer long before.
    """
    if len(offsets) <= 2 * max_period + _POINTS_TESTED or drifting(offsets, 10 * _REPEATS).any():
        return False
    for end in range(len(offsets) - _POINTS_TESTED, len(offsets)):
        distances = np.abs(offsets[:end] - offsets[end]).max(axis=1)
        if distances[:-max_period].min() < distances[-max_period:].min():
            return True
    return False


def _is_shrinking(offsets: Floats) -> bool:
    """Whether the path's spread falls, as in a spiral."""

    def spread(part: Floats) -> float:
        weights = np.hanning(len(part) + 2)[1:-1] ** 2
        deviations = part - np.average(part, axis=0, weights=weights)
        return float(np.sqrt(np.average(deviations**2, axis=0, weights=weights).sum()))

    early, late = map(spread, np.array_split(offsets, 2))
    return late < (1 - _SHRINKING) * early


def _is_slowing(offsets: Floats, period: int) -> bool:
    """Whether the change in one `period` is less at the end of a path than a little before."""
    changes = np.abs(np.diff(offsets[::-period], axis=0)).max(axis=1)
    return bool(changes[0] <= changes[: len(changes) // 4 + 1].min())


def _nearest_period(offsets: Floats, max_period: int) -> tuple[int, float]:
    """The period with which the last points repeat best, and how well."""
    periods = np.arange(1, max(1, min(max_period, len(offsets) - _POINTS_TESTED)) + 1)
    last = -1 - np.arange(min(_POINTS_TESTED, len(offsets) - 1))
    misfits = np.abs(offsets[last - periods[:, None]] - offsets[last]).max(axis=(1, 2))
    return int(periods[misfits.argmin()]), float(misfits.min())


def endings_of(
    map: Map, paths: Sequence[Floats], values: Mapping[str, Floats], max_period: int
) -> Endings:
    """Those of `paths` of two points or more, each with its own `values` of some parameters.

    A slow approach is closed by Newton's method. Its orbit counts only if it is stable, and the path
    is near enough to be sure to reach it.
    """
    total = len(paths)
    periods, points = np.zeros(total, dtype=np.int64), np.array([path[-1] for path in paths])
    wandering, shrinking = np.zeros((2, total), dtype=bool)
    suggested = np.zeros(total, dtype=np.int64)
    for index, path in enumerate(paths):
        offsets = map.difference(path, path[-1]) / map.scales
        periods[index] = exact_period(offsets, max_period, map.accuracy)
        if not periods[index]:
            wandering[index], shrinking[index] = (
                is_wandering(offsets, max_period),
                _is_shrinking(offsets),
            )
            period, misfit = _nearest_period(offsets, max_period)
            if wandering[index]:
                is_candidate = shrinking[index] and misfit < _NEARLY_REPEATS
            else:
                is_candidate = shrinking[index] or _is_slowing(offsets, period)
            suggested[index] = period if is_candidate else int(shrinking[index])

    # A path that alternates or spirals repeats best at a multiple of its period.
    for period in range(1, suggested.max() + 1):
        tried = np.flatnonzero((periods == 0) & (suggested > 0) & (suggested % period == 0))
        if len(tried):
            earlier = np.array([paths[index][-1 - period] for index in tried.tolist()])
            values_there = {name: column[tried] for name, column in values.items()}
            orbits, stable, reached = _close(
                repeated(map, period), earlier, points[tried], values_there
            )
            points[tried[reached]] = orbits[reached]
            visited = visits(map.with_value_arrays(values_there), points[tried], period)
            for index, orbit in zip(tried[reached], visited[reached], strict=True):
                distances = map.distance(orbit, orbit[0])
                periods[index] = _least_divisor(distances, period, _tolerance(map.accuracy))
            wandering[tried[stable & shrinking[tried]]] = False
    return Endings(periods, points, (periods > 0) | wandering)


def slow_endings(
    map: Map, paths: Floats, values: Mapping[str, Floats], nearly: float
) -> tuple[Integers, Flags]:
    """For many `paths` of one length, the period on which each ends, and whether it has not settled.

    Only those that repeat within `nearly`, but not exactly, need a closer look.
    """
    tolerance = 10 * _tolerance(map.accuracy)
    periods, _ = least_periods(paths, tolerance, map.distance)
    # A slow drift repeats from one period to the next, but not over half of the path.
    rounds = paths.shape[1] // 2 // np.maximum(periods, 1)
    earlier = paths[np.arange(len(paths)), -1 - rounds * periods]
    periods[map.distance(earlier, paths[:, -1]) > tolerance] = 0
    unsettled = np.zeros(len(paths), dtype=bool)
    longest = max(1, paths.shape[1] // _ROUNDS_OF_AN_APPROACH)
    rough, _ = least_periods(paths, nearly, map.distance, candidates=np.arange(1, longest + 1))
    if len(doubtful := np.flatnonzero((periods == 0) & (rough > 0))):
        values_there = {name: column[doubtful] for name, column in values.items()}
        endings = endings_of(map, list(paths[doubtful]), values_there, longest)
        periods[doubtful], unsettled[doubtful] = endings.period, ~endings.settled
    return periods, unsettled


def drifting_coordinates(map: Map, paths: Floats) -> Flags:
    """By path and coordinate, whether it moves on to new ground. A circle has none."""
    history = paths.swapaxes(0, 1).reshape(paths.shape[1], -1)
    moves = moving_on(history, np.tile(map.scales, len(paths)), 10 * _tolerance(map.accuracy))
    is_circle = np.array([coordinate.circle for coordinate in map.coordinates])
    return moves.reshape(len(paths), len(is_circle)) & ~is_circle


def _close(
    map: Map, earlier: Floats, later: Floats, values: Mapping[str, Floats]
) -> tuple[Floats, Flags, Flags]:
    """The fixed point near each step of a path, whether it is stable, and whether it will be reached."""
    solved, scales = newton(map, later, values, _MAX_NEWTON_STEPS), map.scales
    stable = solved.converged & np.isfinite(solved.jacobians).all(axis=(1, 2))
    jacobians = np.where(stable[:, None, None], solved.jacobians * scales / scales[:, None], 0)
    stable &= (np.abs(np.linalg.eigvals(jacobians)) < 1 - NEUTRAL).all(axis=1)
    jacobians[~stable] = 0

    before, after = (
        map.difference(x, solved.points)[..., None] / scales[:, None] for x in (earlier, later)
    )
    remainder = after - jacobians @ before
    # A remainder arises in every step and decays like any disturbance. Those of 1, 2, 4, ... steps
    # are summed at once.
    summed = np.zeros(len(later))
    for squaring in range(_SQUARINGS):
        summed += 2**squaring * np.abs(remainder).max(axis=(1, 2))
        remainder, jacobians = jacobians @ remainder, jacobians @ jacobians
    allowed = _MAX_REMAINDER * np.abs(before).max(axis=(1, 2)) + solved.error_bound
    return solved.points, stable, stable & (summed <= allowed)
