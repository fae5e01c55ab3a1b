"""The one solver: Newton's method, from many starts at once."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.interface import Map

_LEAST_DAMPING = 1e-3
# So many failed steps while the residual does not halve mean that a start creeps towards a wall.
_MOST_SETBACKS = 7
# Both in units of the coordinates' scales.
_LONGEST_STEP = 0.25
_FURTHEST_OUTSIDE = 0.25
_EPSILON = float(np.finfo(float).eps)

Equations = Callable[[Floats, Integers], tuple[Floats, Floats]]
"""From points, and the starts that they belong to, to residuals and their Jacobians."""


@dataclass(frozen=True)
class Roots:
    """Where each start ended, the Jacobian there, and whether that point is a solution.

    `spread` bounds the distance to the true solution, relative to the scales.
    """

    points: Floats
    jacobians: Floats
    converged: Flags
    spread: Floats


def solve(
    equations: Equations,
    starts: Floats,
    accuracy: float,
    scales: Floats | float = 1.0,
    rounds: int = 60,
) -> Roots:
    """Solve square `equations`, whose residuals and Jacobians are in units of the `scales`.

    A step is shortened until it reduces the residual, so a jump stalls the method and is not taken
    for a root. Directions along which the residual does not change are left alone.
    """
    points = np.array(starts, dtype=np.float64)
    total, size = points.shape
    jacobians = np.full((total, size, size), np.nan)
    residual, spread = np.full(total, np.inf), np.full(total, np.inf)
    moves, damping = np.zeros((total, size)), np.ones(total)
    setbacks, milestone = np.zeros(total), np.full(total, np.inf)
    converged = np.zeros(total, dtype=bool)
    active = np.arange(total)

    for _ in range(rounds):
        if not len(active):
            break
        trial = points[active] + damping[active, None] * moves[active] * scales
        with np.errstate(invalid="ignore", over="ignore"):
            errors, slopes = equations(trial, active)
        norms = np.abs(errors).max(axis=-1)
        smooth = (np.abs(slopes) < 1e150).all(axis=(-1, -2))
        # A root may have no slope, as that of sqrt(x) has not.
        exact = ~smooth & (norms == 0)
        points[active[exact]], converged[active[exact]] = trial[exact], True
        jacobians[active[exact]], spread[active[exact]] = np.nan, accuracy
        better = (norms < residual[active]) & smooth

        stuck = active[~better]
        damping[stuck] /= 4
        setbacks[stuck] += 1
        stuck = stuck[setbacks[stuck] < _MOST_SETBACKS]
        # Once within the noise of the equations, a step that fails means that no more can be gained.
        stuck = stuck[
            (damping[stuck] >= _LEAST_DAMPING) & ~converged[stuck] & np.isfinite(residual[stuck])
        ]

        moved = active[better]
        points[moved], jacobians[moved] = trial[better], slopes[better]
        residual[moved] = norms[better]
        halved = moved[residual[moved] < milestone[moved] / 2]
        setbacks[halved], milestone[halved] = 0, residual[halved]
        left, values, right = np.linalg.svd(slopes[better])
        error = np.maximum(accuracy, _EPSILON * np.abs(trial[better] / scales).max(axis=-1))
        # A steep map amplifies its own error, but must not pass a large residual for that reason.
        most = np.maximum(np.sqrt(error) / 10, 10 * error)
        noise = np.minimum(10 * error * (1 + values[:, 0]), most)
        usable = values > noise[:, None]
        weights = np.einsum("kij,ki->kj", left, errors[better]) / np.where(usable, values, np.inf)
        move = -np.einsum("kj,kji->ki", weights, right)
        length = np.abs(move).max(axis=-1)
        # Terms that cancel make a map noisier than it says. A tiny full step then shows the root.
        arrived = usable.all(axis=-1) & (length <= 1e-11) & (norms[better] <= most)
        converged[moved] = (norms[better] <= noise) | arrived
        moves[moved] = move * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))[:, None]
        damping[moved] = np.minimum(1, 4 * damping[moved])
        spread[moved] = np.maximum(noise, norms[better]) / np.maximum(values[:, -1], np.sqrt(noise))
        active = np.sort(np.concatenate([stuck, moved[length > error]]))
    return Roots(points, jacobians, converged, spread)


def slack(map: Map, jacobians: Floats) -> Floats:
    """The Jacobian of ``step(x) - x``, in units of the scales."""
    scales = map.scales
    return jacobians * scales / scales[:, None] - np.eye(len(scales))


def newton(
    map: Map, starts: Floats, values: Mapping[str, Floats] | None = None, rounds: int = 60
) -> Roots:
    """Solve ``step(x) = x`` from each row of `starts`, each with its own `values` of parameters."""
    scales = map.scales

    def equations(points: Floats, which: Integers) -> tuple[Floats, Floats]:
        own = map.with_value_arrays({name: value[which] for name, value in (values or {}).items()})
        images, slopes = own.linearise(points)
        errors = map.difference(images, points) / scales
        errors[map.excess(points) > _FURTHEST_OUTSIDE] = np.nan
        return errors, slack(map, slopes)

    found = solve(equations, starts, map.accuracy, scales, rounds)
    jacobians = (found.jacobians + np.eye(len(scales))) * scales[:, None] / scales
    return dataclasses.replace(found, points=map.wrap(found.points), jacobians=jacobians)
