"""From a run that nearly repeats to the closed orbit that it approaches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maps.arrays import Complexes, Flags, Floats, Integers
from maps.solvers.newton import newton, slack, solve
from neurons.cycles.return_map import ERROR_GROWTH
from neurons.cycles.shooting import Shooting
from neurons.cycles.transient import STILL, Approach

# Distances, in units of each state's size.
NEARLY_REPEATS = 1e-3
_FURTHEST_LEAP = 0.05
_NEAR_A_FAMILY = 1e-4
# A multiplier this close to 1 belongs to a conserved quantity.
_NEUTRAL = 1e-7
_ROUNDS, _MOST_ITERATIONS = 15, 100
# A run must have stayed on an orbit for this many spikes before that alone is taken as proof.
LONG_STAY = 300
_UNSTABLE = (
    "this cycle is unstable. The run keeps to it only because it starts exactly so, as identical "
    "cells do from identical values. Change an initial value to see what follows."
)


@dataclass(frozen=True)
class Orbit:
    """A fixed `point` of `map`. The `doubt` says what a user should know before relying on it."""

    map: Shooting
    point: Floats
    multipliers: Complexes
    doubt: str = ""


def patterns(run: Approach, among: Flags | slice = slice(None)) -> Iterator[int]:
    """The numbers of spikes after which these states nearly repeat, each clearly better than the last.

    The spikes of a long burst nearly repeat one by one, so several spikes are compared, and always
    the one after the longest silence.
    """
    points, count = run.points, len(run.points)
    if count < 8:
        return
    recent = count - count // 4
    longest = recent + int(np.argmax(np.diff(run.times[recent - 1 :])))
    lags = np.arange(1, count // 2 + 1)
    misfits = np.zeros(len(lags))
    for index in {longest, *range(count - 1, recent - 1, -1 - count // 32)}:
        own = np.abs(run.offsets(points[index - lags], points[index])[:, among]).max(axis=1)
        misfits = np.maximum(misfits, own)
        lags, misfits = lags[misfits < NEARLY_REPEATS], misfits[misfits < NEARLY_REPEATS]
    best = NEARLY_REPEATS
    for lag, misfit in zip(lags.tolist(), misfits.tolist(), strict=True):
        if misfit < best:
            best = misfit / 10
            yield lag


class Closing:
    """Tries each pattern of a `run`. `nearing` says that it heads for an orbit, but is still far."""

    def __init__(self, run: Approach, tolerance: float) -> None:
        self.run, self.tolerance, self.nearing = run, tolerance, False

    def orbit(self) -> Orbit | None:
        return next(filter(None, map(self._close, patterns(self.run))), None)

    def _close(self, spikes: int) -> Orbit | None:
        run, count = self.run, len(self.run.points)
        # Phase zero follows the longest silence, which is also where shooting works best.
        last = count - spikes + int(np.argmax(np.diff(run.times[-1 - spikes :])))
        visits = run.points[last::-spikes][: max(2, count // spikes // 2)]
        shooting = Shooting(run, spikes, run.times[-1] - run.times[-1 - spikes], self.tolerance)
        noise = 100 * ERROR_GROWTH * run.tolerance * spikes
        spread = shooting.distance(visits, visits[0]).max()
        stays = count >= LONG_STAY and len(visits) >= 4 and spread <= min(noise, _NEAR_A_FAMILY)

        point, conserved = _fixed_point(shooting, visits[0])
        if point is None:
            return self._by_iteration(shooting, visits[0], stays)
        multipliers = shooting.multipliers_at(point)
        offsets = run.offsets(visits[[0, 1, -1]], point)
        now, before, long_before = np.abs(offsets).max(axis=1)
        if not (np.abs(multipliers) < 1 + 1e-6).all():
            held = stays and max(now, spread) <= STILL
            return Orbit(shooting, point, multipliers, _UNSTABLE) if held else None
        if now > STILL and shooting.switch_between(visits[0], point):
            return None
        # A conserved quantity was held along its tangent, so its curvature leaves an error.
        bend = np.abs((offsets[2] - offsets[0]) @ conserved).max(initial=0.0)
        true = bend * now**2 <= 1e-8 * (long_before**2 - now**2) or now <= _NEAR_A_FAMILY
        if not conserved.size or true:
            if now <= min(NEARLY_REPEATS, before + noise):
                return Orbit(shooting, point, multipliers)
            # From further off, the slopes at the orbit must foretell how the run has moved.
            slopes = slack(shooting, shooting.jacobian(point)) + np.eye(len(point))
            miss = np.linalg.matrix_power(slopes, len(visits) - 1) @ offsets[2] - offsets[0]
            linear = np.abs(miss).max() <= 0.05 * np.abs(offsets[0] - offsets[2]).max()
            if linear and now <= min(_FURTHEST_LEAP, long_before):
                return Orbit(shooting, point, multipliers)
        self.nearing |= now < long_before - noise
        return None

    def _by_iteration(self, shooting: Shooting, point: Floats, stays: bool) -> Orbit | None:
        """Newton's method needs slopes, and a map that is smooth down to its accuracy."""
        if not (stays or shooting.lacks_slopes):
            return None
        gap = np.inf
        for _ in range(_MOST_ITERATIONS):
            image = shooting.step(point)
            point, gap, before = image, float(shooting.distance(image, point)), gap
            if not shooting.accuracy < gap < before:
                break
        closed = gap <= 100 * shooting.accuracy
        if not (closed or (stays and gap <= NEARLY_REPEATS)):
            return None
        doubt = "" if closed else f"this cycle closes only to {gap:.0e} of the size of its states."
        multipliers = shooting.multipliers_at(point)
        if np.isnan(multipliers).any():
            doubt = (
                "events coincide on this cycle and their order matters, so it has no multipliers."
            )
        elif (np.abs(multipliers) > 1.001).any():
            doubt = _UNSTABLE if closed else f"{doubt} Its multipliers cannot be relied on."
        elif closed:
            return Orbit(shooting, point, multipliers)
        return Orbit(shooting, point, multipliers, doubt) if stays else None


def _fixed_point(shooting: Shooting, start: Floats) -> tuple[Floats | None, Floats]:
    """The fixed point near `start`, and as columns the gradients of any conserved quantities.

    Those make a family of orbits, of which the right one has the values that they have at `start`.
    """
    point, none = start, np.empty((len(start), 0))
    image, jacobian = shooting.linearise(start)
    if np.isnan(jacobian).any():
        return None, none
    # Where a slow drift is all that nearly repeats, the first step of Newton's method shows it.
    matrix, gap = slack(shooting, jacobian), shooting.difference(image, start) / shooting.scales
    step = np.linalg.lstsq(matrix, gap, rcond=_NEUTRAL / (1 + np.abs(matrix).max()))[0]
    if np.abs(step).max() > 10 * _FURTHEST_LEAP:
        return None, none
    # A linear quantity shows at once, but a curved one only on an orbit.
    for solved in (False, True):
        if solved:
            found = newton(shooting, start[None], rounds=_ROUNDS)
            if not found.converged[0]:
                return None, none
            point = found.points[0]
        if count := int(np.sum(np.abs(shooting.multipliers_at(point) - 1) < _NEUTRAL)):
            gradients = np.linalg.svd(slack(shooting, shooting.jacobian(point)))[0][:, -count:]
            member = _member(shooting, start, gradients @ gradients.T)
            # A variable that drifts at a steady pace looks conserved too, but leaves a gap.
            closed = shooting.distance(shooting.step(member), member) <= 100 * shooting.accuracy
            return (member, gradients) if closed else (None, none)
    return point, none


def _member(shooting: Shooting, start: Floats, anchor: Floats) -> Floats:
    scales = shooting.scales

    def equations(points: Floats, _: Integers) -> tuple[Floats, Floats]:
        images, slopes = shooting.linearise(points)
        moved = (shooting.difference(points, start) / scales) @ anchor
        gaps = shooting.difference(images, points) / scales
        return gaps + moved, slack(shooting, slopes) + anchor

    return shooting.wrap(
        solve(equations, start[None], shooting.accuracy, scales, _ROUNDS).points[0]
    )
