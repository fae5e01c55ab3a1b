"""From a run that nearly repeats to the closed orbit that it approaches.

All distances are in units of each state's size.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maps.arrays import Complexes, Flags, Floats, Integers
from maps.solvers.newton import newton, residual_jacobian, solve
from maps.solvers.recurrence import least_period
from maps.solvers.stability import NEUTRAL
from neurons.cycles.flow_map import ERROR_GROWTH
from neurons.cycles.shooting import NOISE_FACTOR, Shooting
from neurons.cycles.transient import STILL, Transient

# From this near, the curvature of the return map hardly matters and Newton's method converges.
NEARLY_REPEATS = 1e-3
# A pattern must be seen twice, and the last quarter of the run must have two spikes to compare.
MIN_SPIKES = 8
# A run must have stayed on an orbit for this many spikes, and this many laps, before that alone is
# taken as proof. A disturbance that grows by 5% a spike would have grown a million times.
LONG_STAY, _MIN_LAPS = 300, 4
# A longer pattern is tried only if it repeats this much better than a shorter one, since every
# multiple of a period repeats about as well as the period.
_CLEARLY_BETTER = 10
# An orbit further than this from the run may be another attractor, with the run in neither basin.
_MAX_LEAP = 0.05
# A first Newton step can overshoot, but one this long shows that only a slow drift nearly repeats.
_MAX_FIRST_STEP = 10 * _MAX_LEAP
# The linearised map must foretell the run's motion to within this fraction of it.
_MAX_NONLINEARITY = 0.05
# Holding a conserved quantity along its tangent leaves an error of the distance squared. This is
# the error allowed, and the distance from which it is met without measuring the curvature.
_MAX_FAMILY_ERROR, _NEAR_A_FAMILY = 1e-8, 1e-4
# A multiplier this close to 1 belongs to a conserved quantity. It is well above their usual error.
_CONSERVED = 1e-7
# How far a multiplier from difference quotients must exceed 1 to show instability.
_UNSTABLE_BY_DIFFERENCES = 1e-3
# Newton's method starts near, so needs few steps. Plain iteration gains only a multiplier in each.
_MAX_NEWTON_STEPS, _MAX_ITERATIONS = 15, 100
_UNSTABLE = (
    "this cycle is unstable. The run keeps to it only because it starts exactly so, as identical "
    "cells do from identical values. Change an initial value to see what follows."
)


@dataclass(frozen=True)
class ClosedOrbit:
    """A fixed `point` of `map`. The `warning` says what a user should know before relying on it."""

    map: Shooting
    point: Floats
    multipliers: Complexes
    warning: str = ""


def near_periods(run: Transient, among: Flags | slice = slice(None)) -> Iterator[int]:
    """The numbers of spikes after which these states nearly repeat, each clearly better than the last.

    The spikes of a long burst nearly repeat one by one, so about eight spikes of the last quarter are
    compared, and always the one after the longest silence.
    """
    count = len(run.points)
    if count < MIN_SPIKES:
        return
    recent = count - count // 4
    after_silence = recent + int(np.argmax(np.diff(run.times[recent - 1 :])))
    compared = np.array([after_silence, *range(count - 1, recent - 1, -1 - count // 32)])

    def distance(points: Floats, others: Floats) -> Floats:
        return np.abs(run.offsets(points, others)[..., among]).max(axis=-1)

    spikes, error = 0, _CLEARLY_BETTER * NEARLY_REPEATS
    while error > 0:
        spikes, error = least_period(
            run.points,
            error / _CLEARLY_BETTER,
            distance,
            candidates=np.arange(spikes + 1, count // 2 + 1),
            compared=lambda _: compared,
        )
        if not spikes:
            return
        yield spikes


class OrbitRefinement:
    """Tries each pattern of a `run`. `nearing` says that it heads for an orbit, but is still far."""

    def __init__(self, run: Transient, tolerance: float) -> None:
        self.run, self.tolerance, self.nearing = run, tolerance, False

    def orbit(self) -> ClosedOrbit | None:
        for spikes in near_periods(self.run):
            if orbit := self._close(spikes):
                return orbit
        return None

    def _close(self, spikes: int) -> ClosedOrbit | None:
        run, count = self.run, len(self.run.points)
        # Phase zero follows the longest silence, which is also where shooting works best.
        last = count - spikes + int(np.argmax(np.diff(run.times[-1 - spikes :])))
        # The run's states there in each lap of its second half, the latest first.
        visits = run.points[last::-spikes][: max(2, count // spikes // 2)]
        shooting = Shooting(run, spikes, run.times[-1] - run.times[-1 - spikes], self.tolerance)
        noise = NOISE_FACTOR * ERROR_GROWTH * run.tolerance * spikes
        scatter = shooting.distance(visits, visits[0]).max()
        is_long = count >= LONG_STAY and len(visits) >= _MIN_LAPS
        stays = is_long and scatter <= min(noise, _NEAR_A_FAMILY)

        point, conserved = _fixed_point(shooting, visits[0])
        if point is None:
            return _by_iteration(shooting, visits[0], stays)
        multipliers = shooting.multipliers_at(point)
        offsets = run.offsets(visits, point)
        distances = np.abs(offsets).max(axis=1)
        if not (np.abs(multipliers) < 1 + NEUTRAL).all():
            is_held = stays and max(distances[0], scatter) <= STILL
            return ClosedOrbit(shooting, point, multipliers, _UNSTABLE) if is_held else None
        if distances[0] > STILL and shooting.switch_between(visits[0], point):
            return None
        if _is_right_member(offsets, conserved) and _is_approached(shooting, point, offsets, noise):
            return ClosedOrbit(shooting, point, multipliers)
        self.nearing |= distances[0] < distances[-1] - noise
        return None


def _is_right_member(offsets: Floats, conserved: Floats) -> bool:
    """Whether, in a family of orbits, this one has the run's values of the conserved quantities.

    They were held along their tangents. How the run's `offsets` have moved along those gradients
    shows their curvature, and so the error that this leaves.
    """
    now, long_before = np.abs(offsets[[0, -1]]).max(axis=1)
    if not conserved.size or now <= _NEAR_A_FAMILY:
        return True
    bend = np.abs((offsets[-1] - offsets[0]) @ conserved).max()
    return bool(bend * now**2 <= _MAX_FAMILY_ERROR * (long_before**2 - now**2))


def _is_approached(shooting: Shooting, point: Floats, offsets: Floats, noise: float) -> bool:
    """Whether a run with these `offsets` from a stable `point`, the latest first, will end on it."""
    now, before, long_before = np.abs(offsets[[0, 1, -1]]).max(axis=1)
    if now <= min(NEARLY_REPEATS, before + noise):
        return True
    if now > min(_MAX_LEAP, long_before):
        return False
    # From further off, the Jacobian at the orbit must foretell how the run has moved.
    jacobian = residual_jacobian(shooting, shooting.jacobian(point)) + np.eye(len(point))
    foretold = np.linalg.matrix_power(jacobian, len(offsets) - 1) @ offsets[-1]
    motion = np.abs(offsets[0] - offsets[-1]).max()
    return bool(np.abs(foretold - offsets[0]).max() <= _MAX_NONLINEARITY * motion)


def _by_iteration(shooting: Shooting, point: Floats, stays: bool) -> ClosedOrbit | None:
    """For where Newton's method fails: it needs a Jacobian, and a map that is smooth to its accuracy.

    An orbit with a warning is accepted only if the run `stays` on it.
    """
    if not (stays or shooting.lacks_jacobian):
        return None
    residual = np.inf
    for _ in range(_MAX_ITERATIONS):
        image, residual_before = shooting.step(point), residual
        point, residual = image, float(shooting.distance(image, point))
        if not shooting.accuracy < residual < residual_before:
            break
    closed = residual <= NOISE_FACTOR * shooting.accuracy
    if not (closed or (stays and residual <= NEARLY_REPEATS)):
        return None

    multipliers = shooting.multipliers_at(point)
    unstable = (np.abs(multipliers) > 1 + _UNSTABLE_BY_DIFFERENCES).any()
    if np.isnan(multipliers).any():
        warning = "events coincide on this cycle and their order matters, so it has no multipliers."
    elif closed:
        warning = _UNSTABLE if unstable else ""
    else:
        warning = f"this cycle closes only to {residual:.0e} of the size of its states."
        if unstable:
            warning += " Its multipliers cannot be relied on."
    return ClosedOrbit(shooting, point, multipliers, warning) if stays or not warning else None


def _fixed_point(shooting: Shooting, start: Floats) -> tuple[Floats | None, Floats]:
    """The fixed point near `start`, and as columns the gradients of any conserved quantities.

    Those make a family of orbits, of which the right one has the values that they have at `start`.
    """
    no_gradients = np.empty((len(start), 0))
    image, jacobian = shooting.linearise(start)
    if np.isnan(jacobian).any():
        return None, no_gradients
    matrix = residual_jacobian(shooting, jacobian)
    residual = shooting.difference(image, start) / shooting.scales
    first_step = np.linalg.lstsq(matrix, residual, rcond=_CONSERVED / (1 + np.abs(matrix).max()))[0]
    if np.abs(first_step).max() > _MAX_FIRST_STEP:
        return None, no_gradients

    # A linear conserved quantity shows at once, but a curved one only on an orbit.
    gradients = _conserved_gradients(shooting, start)
    if not gradients.size:
        solved = newton(shooting, start[None], max_iterations=_MAX_NEWTON_STEPS)
        if not solved.converged[0]:
            return None, no_gradients
        gradients = _conserved_gradients(shooting, solved.points[0])
        if not gradients.size:
            return solved.points[0], no_gradients
    member = _family_member(shooting, start, gradients)
    # A variable that drifts at a steady pace looks conserved too, but its orbit does not close.
    closed = shooting.distance(shooting.step(member), member) <= NOISE_FACTOR * shooting.accuracy
    return (member, gradients) if closed else (None, no_gradients)


def _conserved_gradients(shooting: Shooting, point: Floats) -> Floats:
    count = int(np.sum(np.abs(shooting.multipliers_at(point) - 1) < _CONSERVED))
    if not count:
        return np.empty((len(point), 0))
    return np.linalg.svd(residual_jacobian(shooting, shooting.jacobian(point)))[0][:, -count:]


def _family_member(shooting: Shooting, start: Floats, gradients: Floats) -> Floats:
    """The fixed point that differs from `start` only across these `gradients`."""
    scales, projection = shooting.scales, gradients @ gradients.T

    def equations(points: Floats, _: Integers) -> tuple[Floats, Floats]:
        images, jacobians = shooting.linearise(points)
        residuals = shooting.difference(images, points) / scales
        moved = (shooting.difference(points, start) / scales) @ projection
        return residuals + moved, residual_jacobian(shooting, jacobians) + projection

    solved = solve(equations, start[None], shooting.accuracy, scales, _MAX_NEWTON_STEPS)
    return shooting.wrap(solved.points[0])
