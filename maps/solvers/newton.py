"""The one solver: Newton's method, from many starts at once."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.interface import Map

# At a double root the error only halves in each step, and 2^-60 is below the rounding error.
_MAX_ITERATIONS = 60
# A step that fails is tried again at this fraction of its length, so five tries reach the least.
_SHORTENING, _MIN_DAMPING = 0.25, 1e-3
# So many failed steps while the residual does not halve mean that a start creeps towards a jump.
_MAX_SETBACKS = 7
# In units of the scales. A linearisation says little about a whole interval, and longer steps would
# take a start past its nearest root.
_MAX_STEP = 0.25
# In units of the scales. One step may leave the intervals and the next come back.
_MAX_EXCESS = _MAX_STEP
# The square of a larger derivative would overflow in the singular value decomposition.
_MAX_DERIVATIVE = 1e150
# A stated accuracy is a typical error, so residuals up to this multiple of it are noise.
_NOISE_FACTOR = 10
# In units of the scales: a full Newton step this short is rounding, even where terms cancel.
_NEGLIGIBLE_STEP = 1e-11
# In units of the scales. From this near, a valley is straight and plain steps serve.
_NEAR_ENOUGH = 1e-6
# A Jacobian that shrinks the residual to this fraction gains nearly as fast as a new one would.
_GOOD_GAIN = 0.05
_EPSILON = float(np.finfo(float).eps)

Equations = Callable[[Floats, Integers], tuple[Floats, Floats]]
"""From points, and the starts that they belong to, to residuals and their Jacobians."""


@dataclass(frozen=True)
class Roots:
    """Where each start ended, the Jacobian there, and whether that point is a solution.

    `error_bound` bounds the distance to the true solution, relative to the scales.
    """

    points: Floats
    jacobians: Floats
    converged: Flags
    error_bound: Floats


def double_root_error(accuracy: float) -> float:
    """A larger error bound marks a multiple root, which is known only to the accuracy's square root."""
    return float(np.sqrt(accuracy) / 10)


def solve(
    equations: Equations,
    starts: Floats,
    accuracy: float,
    scales: Floats | float = 1.0,
    max_iterations: int = _MAX_ITERATIONS,
) -> Roots:
    """Solve square `equations`, whose residuals and Jacobians are in units of the `scales`.

    A step is shortened until it reduces the residual, so a jump stalls the method and is not taken
    for a root. Directions along which the residual does not change are left alone.
    """
    points = np.array(starts, dtype=np.float64)
    total, size = points.shape
    jacobians = np.full((total, size, size), np.nan)
    best_norms, error_bound = np.full(total, np.inf), np.full(total, np.inf)
    steps, damping = np.zeros((total, size)), np.ones(total)
    setbacks, norm_at_last_halving = np.zeros(total), np.full(total, np.inf)
    converged = np.zeros(total, dtype=bool)
    active = np.arange(total)

    for _ in range(max_iterations):
        if not len(active):
            break
        trials = points[active] + damping[active, None] * steps[active] * scales
        with np.errstate(invalid="ignore", over="ignore"):
            residuals, trial_jacobians = equations(trials, active)
        norms = np.abs(residuals).max(axis=-1)
        smooth = (np.abs(trial_jacobians) < _MAX_DERIVATIVE).all(axis=(-1, -2))
        # A root may have no derivative, as that of sqrt(x) has not.
        exact = ~smooth & (norms == 0)
        points[active[exact]], converged[active[exact]] = trials[exact], True
        jacobians[active[exact]], error_bound[active[exact]] = np.nan, accuracy
        better = (norms < best_norms[active]) & smooth

        # A step that failed is shortened. Once within the noise, failure means that nothing is left
        # to gain, and a start that never had a residual has no step to shorten.
        failed = active[~better]
        damping[failed] *= _SHORTENING
        setbacks[failed] += 1
        hopeful = (setbacks[failed] < _MAX_SETBACKS) & (damping[failed] >= _MIN_DAMPING)
        retried = failed[hopeful & ~converged[failed] & np.isfinite(best_norms[failed])]

        # A step that succeeded is kept, and the next one is worked out.
        moved = active[better]
        points[moved], jacobians[moved] = trials[better], trial_jacobians[better]
        best_norms[moved] = norms[better]
        halved = moved[best_norms[moved] < norm_at_last_halving[moved] / 2]
        setbacks[halved], norm_at_last_halving[halved] = 0, best_norms[halved]
        damping[moved] = np.minimum(1, damping[moved] / _SHORTENING)
        error = np.maximum(accuracy, _EPSILON * np.abs(points[moved] / scales).max(axis=-1))
        step, converged[moved], error_bound[moved] = _newton_steps(
            residuals[better], jacobians[moved], error
        )
        length = np.abs(step).max(axis=-1)
        steps[moved] = step * (_MAX_STEP / np.maximum(length, _MAX_STEP))[:, None]
        active = np.sort(np.concatenate([retried, moved[length > error]]))
    return Roots(points, jacobians, converged, error_bound)


def _newton_steps(
    residuals: Floats, jacobians: Floats, error: Floats
) -> tuple[Floats, Flags, Floats]:
    """For each point the full step, whether it is a root already, and its error bound if so.

    `error` is that of the equations there.
    """
    norms = np.abs(residuals).max(axis=-1)
    left, singular_values, right = np.linalg.svd(jacobians)
    # A steep map amplifies its own error, but must not pass a large residual for that reason.
    max_residual = np.maximum(np.sqrt(error) / _NOISE_FACTOR, _NOISE_FACTOR * error)
    noise = np.minimum(_NOISE_FACTOR * error * (1 + singular_values[:, 0]), max_residual)
    resolved = singular_values > noise[:, None]
    weights = np.einsum("kij,ki->kj", left, residuals) / np.where(resolved, singular_values, np.inf)
    steps = -np.einsum("kj,kji->ki", weights, right)
    # Terms that cancel make a map noisier than it says. A tiny full step then shows the root.
    negligible = resolved.all(axis=-1) & (np.abs(steps).max(axis=-1) <= _NEGLIGIBLE_STEP)
    is_root = (norms <= noise) | (negligible & (norms <= max_residual))
    error_bound = np.maximum(noise, norms) / np.maximum(singular_values[:, -1], np.sqrt(noise))
    return steps, is_root, error_bound


def residual_jacobian(map: Map, jacobians: Floats) -> Floats:
    """The Jacobian of ``step(x) - x`` in units of the scales, from those of the map."""
    scales = map.scales
    return jacobians * scales / scales[:, None] - np.eye(len(scales))


def _equations(map: Map, values: Mapping[str, Floats]) -> Equations:
    def equations(points: Floats, which: Integers) -> tuple[Floats, Floats]:
        values_there = {name: column[which] for name, column in values.items()}
        images, jacobians = map.with_value_arrays(values_there).linearise(points)
        residuals = map.difference(images, points) / map.scales
        residuals[map.excess(points) > _MAX_EXCESS] = np.nan
        return residuals, residual_jacobian(map, jacobians)

    return equations


def _thrifty_equations(map: Map, values: Mapping[str, Floats], total: int) -> Equations:
    """The same, for a costly Jacobian. It is renewed only after a step that gained, but not much."""
    size = len(map.names)
    kept, least_norms = np.full((total, size, size), np.nan), np.full(total, np.inf)

    def equations(points: Floats, which: Integers) -> tuple[Floats, Floats]:
        there = map.with_value_arrays({name: column[which] for name, column in values.items()})
        residuals = map.difference(there.step(points), points) / map.scales
        residuals[map.excess(points) > _MAX_EXCESS] = np.nan
        norms, before = np.abs(residuals).max(axis=-1), least_norms[which]
        is_stale = (norms < before) & ~((norms <= _GOOD_GAIN * before) & np.isfinite(before))
        is_stale &= (norms > _NOISE_FACTOR * map.accuracy) | np.isinf(before)
        if is_stale.any():
            renewed = which[is_stale]
            there = map.with_value_arrays(
                {name: column[renewed] for name, column in values.items()}
            )
            kept[renewed] = residual_jacobian(map, there.jacobian(points[is_stale]))
        least_norms[which] = np.fmin(norms, before)
        return residuals, kept[which]

    return equations


def along_a_valley(
    map: Map,
    starts: Floats,
    values: Mapping[str, Floats] | None = None,
    max_iterations: int = _MAX_ITERATIONS,
) -> Floats:
    """Better `starts` for `newton`, where a multiplier near 1 makes it stall.

    The residual is then small along a whole curved valley, and any useful step climbs its side. So
    steps are judged by the distance to the root that the first Jacobian estimates (Deuflhard 2004).
    """
    equations = _equations(map, values or {})
    first_jacobians = equations(starts, np.arange(len(starts)))[1]
    is_finite = np.isfinite(first_jacobians).all(axis=(1, 2), keepdims=True)
    inverses = np.linalg.pinv(np.where(is_finite, first_jacobians, 0))

    def distances(points: Floats, which: Integers) -> tuple[Floats, Floats]:
        residuals, jacobians = equations(points, which)
        return np.einsum("kij,kj->ki", inverses[which], residuals), inverses[which] @ jacobians

    gain = max(1.0, float(np.linalg.norm(inverses, 2, axis=(1, 2)).max()))
    accuracy = min(map.accuracy * gain, _NEAR_ENOUGH)
    return solve(distances, starts, accuracy, map.scales, max_iterations).points


def newton(
    map: Map,
    starts: Floats,
    values: Mapping[str, Floats] | None = None,
    max_iterations: int = _MAX_ITERATIONS,
    *,
    thrifty: bool = False,
) -> Roots:
    """Solve ``step(x) = x`` from each row of `starts`, each with its own `values` of parameters.

    If `thrifty`, a Jacobian is kept while it serves, so the one returned may be from an earlier point.
    """
    scales, values = map.scales, values or {}
    equations = _thrifty_equations(map, values, len(starts)) if thrifty else _equations(map, values)
    roots = solve(equations, starts, map.accuracy, scales, max_iterations)
    jacobians = (roots.jacobians + np.eye(len(scales))) * scales[:, None] / scales
    return dataclasses.replace(roots, points=map.wrap(roots.points), jacobians=jacobians)
