"""The stable and unstable manifolds of a saddle in the plane."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.attractors.ensemble import Ensemble
from maps.continuation.curve import MARGIN, Curve, Diagnostics, correct, trace
from maps.display import Block
from maps.errors import InputError, number
from maps.interface import Map, require_map
from maps.results import Result
from maps.solvers.composition import repeated
from maps.solvers.fixed_points import PeriodicOrbit

# Lengths are in units of the coordinates' scales. A curve begins this far from the saddle, where it
# leaves the eigenvector only by about the square of that.
_FIRST_OFFSET = 1e-6
# The longest chord and the largest angle between two, in radians, for a curve that looks smooth.
_SPACING, _MAX_TURN = 0.005, 0.1
# A shorter chord is under a pixel, so a sharp turn beside it is left as it is.
_MIN_CHORD = _SPACING / 50
# The narrowest piece of the first segment that is still halved: in general, and at the end of a curve.
_MIN_PIECE, _MIN_PIECE_AT_END = 1e-9, 1e-6
# A curve is followed this far outside the intervals, since it may come back.
_OUTSIDE = 0.5
# The work after which a curve is given up.
_MAX_POINTS, _MAX_STEPS = 100_000, 2000
# A true orbit returns to its point far better than this, and one of another map hardly does.
_IS_ORBIT = 1e-6
# Within this distance of the saddle, the map is taken to be nearly linear.
_NEAR_SADDLE = 0.01
# An orbit is given up once it is this far away, or once its derivative leaves no digit of it right.
_ESCAPED, _MAX_GROWTH = 1e3, 1e13
_GIVEN_UP = "branch was given up early, where it could not be resolved."
# Many steps towards the saddle magnify rounding, so a point of the manifold is never more exact.
_BEST_ACCURACY = 1e-10


@dataclass(frozen=True, repr=False, eq=False)
class Manifolds(Result):
    """Curves that start at the points of `saddle`: two of each kind from each, one either way.

    Each is an array of points. A row of NaN marks a gap in it. `warnings` name any that had to be
    given up before reaching its length, an edge or an attractor.
    """

    saddle: PeriodicOrbit
    stable: tuple[Floats, ...]
    unstable: tuple[Floats, ...]
    warnings: tuple[str, ...]

    def blocks(self) -> list[Block]:
        return [f"<Manifolds of a saddle of period {self.saddle.period}>"]


def saddle_manifolds(map: Map, saddle: PeriodicOrbit, *, length: float = 3.0) -> Manifolds:
    """The manifolds of a `saddle` of a map in two coordinates, each way up to this `length`.

    The length is in units of the intervals. The map need not be invertible, but pieces of the
    stable set that are not joined to the saddle are left out.
    """
    if len(require_map(map).names) != 2:
        raise InputError(f"manifolds need two coordinates, and this map has {len(map.names)}.")
    if not isinstance(saddle, PeriodicOrbit) or saddle.kind != "saddle":
        raise InputError("give a saddle: an orbit from fixed_points whose kind is 'saddle'.")
    number("length", length, above=0)
    period_map = repeated(map, saddle.period)
    if (
        saddle.names != map.names
        or not period_map.distance(period_map.step(saddle.point), saddle.point) < _IS_ORBIT
    ):
        raise InputError("this saddle is not an orbit of this map. Use the map that gave it.")
    stable: list[Floats] = []
    unstable: list[Floats] = []
    warnings = set()
    for point in saddle.points:
        values, vectors = np.linalg.eig(
            period_map.jacobian(point) * map.scales / map.scales[:, None]
        )
        order = np.argsort(np.abs(values))
        growth, vectors = float(values[order[1]].real), vectors[:, order].real
        stable_manifold = _StableManifold(period_map, point, np.linalg.inv(vectors)[1], growth)
        for sign in (1, -1):
            curve, complete = stable_manifold.follow(sign * vectors[:, 0], length)
            stable.append(_with_gaps(map, curve))
            if not complete:
                warnings.add(f"A stable {_GIVEN_UP}")
            curve, complete = _unstable_branch(
                period_map, point, sign * vectors[:, 1], growth, length
            )
            unstable.append(_with_gaps(map, curve))
            if not complete:
                warnings.add(f"An unstable {_GIVEN_UP}")
    return Manifolds(saddle, tuple(stable), tuple(unstable), tuple(sorted(warnings)))


def _with_gaps(map: Map, curve: Floats) -> Floats:
    """Wrapped round any circle, and broken at its seam."""
    points = map.wrap(curve)
    leaps = np.abs(np.diff(points, axis=0) - map.difference(points[1:], points[:-1])) > 0
    return np.insert(points, np.flatnonzero(leaps.any(axis=1)) + 1, np.nan, axis=0)


def _unstable_branch(
    map: Map, saddle: Floats, direction: Floats, growth: float, length: float
) -> tuple[Floats, bool]:
    """Map a short piece of the eigenvector again and again, filling in as it stretches."""
    stride = 1 if growth > 0 else 2
    offset = max(_FIRST_OFFSET, np.sqrt(map.accuracy))

    def images(fractions: Floats, steps: int, points: Floats | None = None) -> Floats:
        offsets = offset * (growth**stride) ** fractions[:, None] * direction * map.scales
        orbits = Ensemble(map, saddle + offsets if points is None else points)
        for _ in range(steps):
            orbits.step()
        return orbits.points

    fractions = np.linspace(0, 1, 3)
    points, pieces, covered = images(fractions, 0), [saddle[None]], 0.0
    for steps in range(0, _MAX_STEPS, stride):
        while True:
            shown = np.where(map.excess(points)[:, None] < _OUTSIDE, points, np.nan)
            chords = map.difference(shown[1:], shown[:-1]) / map.scales
            sizes = np.linalg.norm(chords, axis=1)
            wanted = _to_be_halved(fractions, chords, sizes, np.isnan(shown[:, 0]))
            if not len(wanted) or len(fractions) > _MAX_POINTS:
                break
            middles = (fractions[wanted] + fractions[wanted + 1]) / 2
            fractions = np.insert(fractions, wanted + 1, middles)
            points = np.insert(points, wanted + 1, images(middles, steps), axis=0)
        # What stays far apart however finely it is cut lies across a jump of the map.
        jumps = sizes > _SPACING
        along = covered + np.cumsum(np.append(0, np.where(jumps, 0, np.nan_to_num(sizes))))
        kept = shown[along <= length]
        kept[[bool(breach) for breach in map.breaches(kept)]] = np.nan
        pieces.append(np.insert(kept, np.flatnonzero(jumps[: len(kept) - 1]) + 1, np.nan, axis=0))
        converged = along[-1] - covered < offset * min(growth**stride - 1, 1) / 2
        if along[-1] > length or converged or len(fractions) > _MAX_POINTS:
            return np.concatenate(pieces), len(fractions) <= _MAX_POINTS
        covered, points = along[-1], images(fractions, stride, points)
    return np.concatenate(pieces), False


def _to_be_halved(fractions: Floats, chords: Floats, sizes: Floats, missing: Flags) -> Integers:
    """The chords that are too long, turn too sharply, or lead to a `missing` point."""
    with np.errstate(invalid="ignore", divide="ignore"):
        turns = np.linalg.norm(np.diff(chords / sizes[:, None], axis=0), axis=1) > _MAX_TURN
    bent = (np.append(turns, False) | np.append(False, turns)) & (sizes > _MIN_CHORD)
    at_end = np.diff(missing)
    divisible = np.diff(fractions) > np.where(at_end, _MIN_PIECE_AT_END, _MIN_PIECE)
    return np.flatnonzero(((sizes > _SPACING) | bent | at_end) & divisible)


class _StableManifold(Curve):
    """Points whose orbit, where it comes closest to the saddle, has no unstable component."""

    def __init__(self, map: Map, saddle: Floats, across: Floats, growth: float) -> None:
        self.map, self.saddle, self.across, self.growth = map, saddle, across, growth
        self.accuracy = max(_BEST_ACCURACY, map.jacobian_accuracy)
        self.noise = np.inf  # Nothing crosses this curve.
        self._path = saddle[None]

    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        map, scales = self.map, self.map.scales
        path, product = [point * scales], np.eye(2)
        nearest, best = np.inf, (np.full(1, np.nan), np.full((1, 2), np.nan))
        for step in range(_MAX_STEPS):
            offset = map.difference(path[-1], self.saddle) / scales
            gradient = self.across @ product * np.sign(self.growth) ** step
            size, gradient_norm = float(np.linalg.norm(offset)), np.linalg.norm(gradient)
            if not (size < _ESCAPED and gradient_norm < _MAX_GROWTH) or (
                nearest < _NEAR_SADDLE and size > 2 * nearest
            ):
                break
            if size < nearest and gradient_norm > 0:
                residual = self.across @ offset * np.sign(self.growth) ** step
                nearest, best = (
                    size,
                    (np.array([residual]) / gradient_norm, gradient[None] / gradient_norm),
                )
                self._path = np.array(path)
                # The manifold leaves its tangent by about the square of the distance.
                if size**2 < self.accuracy * gradient_norm / 100 and size < _NEAR_SADDLE:
                    break
            image, jacobian = map.linearise(path[-1])
            path.append(image)
            product = jacobian * scales / scales[:, None] @ product
        return best

    def diagnose(self, point: Floats, jacobian: Floats) -> Diagnostics:
        margins = {name: float(x.min()) for name, x in self.map.margins(self._path).items()}
        for x, c in zip(point * self.map.scales, self.map.coordinates, strict=True):
            inside = min(x - c.low, c.high - x) / c.scale
            if not c.circle and np.isfinite(inside):
                margins[c.name] = inside + _OUTSIDE
        return Diagnostics({}, margins)

    def follow(self, direction: Floats, length: float) -> tuple[Floats, bool]:
        scales = self.map.scales
        points, covered, event = [self.saddle / scales], 0.0, ""
        first = correct(self, points[0] + _FIRST_OFFSET * direction, direction)
        if first is None:
            return np.array(points) * scales, False
        for node in trace(self, first, 2 * _SPACING):
            covered, event = covered + np.linalg.norm(node.point - points[-1]), node.event
            points.append(node.point)
            if covered > length:
                break
        return np.array(points) * scales, covered > length or event == MARGIN
