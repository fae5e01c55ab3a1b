"""The stable and unstable manifolds of a saddle in the plane."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from maps.attractors.ensemble import Ensemble
from maps.continuation.curve import MARGIN, Curve, Watch, correct, trace
from maps.display import Block
from maps.errors import InputError, number
from maps.interface import Map, require_map
from maps.results import Result
from maps.solvers.composition import repeated
from maps.solvers.fixed_points import PeriodicOrbit

# In units of the coordinates' scales.
_SEED, _SPACING, _OUTSIDE = 1e-6, 0.005, 0.5
_MOST_TURN, _MOST_POINTS, _MOST_STEPS = 0.1, 100_000, 2000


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
    whole = repeated(map, saddle.period)
    if (
        saddle.names != map.names
        or not whole.distance(whole.step(saddle.point), saddle.point) < 1e-6
    ):
        raise InputError("this saddle is not an orbit of this map. Use the map that gave it.")
    stable: list[Floats] = []
    unstable: list[Floats] = []
    warnings = set()
    for point in saddle.points:
        values, vectors = np.linalg.eig(whole.jacobian(point) * map.scales / map.scales[:, None])
        order = np.argsort(np.abs(values))
        growth, vectors = float(values[order[1]].real), vectors[:, order].real
        approach = _Approach(whole, point, np.linalg.inv(vectors)[1], growth)
        for sign in (1, -1):
            for curves, kind, (curve, whole_way) in (
                (stable, "A stable", approach.follow(sign * vectors[:, 0], length)),
                (
                    unstable,
                    "An unstable",
                    _grow(whole, point, sign * vectors[:, 1], growth, length),
                ),
            ):
                curves.append(_with_gaps(map, curve))
                if not whole_way:
                    warnings.add(
                        f"{kind} branch was given up early, where it could not be resolved."
                    )
    return Manifolds(saddle, tuple(stable), tuple(unstable), tuple(sorted(warnings)))


def _with_gaps(map: Map, curve: Floats) -> Floats:
    """Wrapped round any circle, and broken at its seam."""
    points = map.wrap(curve)
    leaps = np.abs(np.diff(points, axis=0) - map.difference(points[1:], points[:-1])) > 0
    return np.insert(points, np.flatnonzero(leaps.any(axis=1)) + 1, np.nan, axis=0)


def _grow(
    map: Map, saddle: Floats, direction: Floats, growth: float, length: float
) -> tuple[Floats, bool]:
    """Map a short piece of the eigenvector again and again, filling in as it stretches."""
    stride = 1 if growth > 0 else 2
    seed = max(_SEED, np.sqrt(map.accuracy))

    def images(shares: Floats, steps: int, points: Floats | None = None) -> Floats:
        offsets = seed * (growth**stride) ** shares[:, None] * direction * map.scales
        orbits = Ensemble(map, saddle + offsets if points is None else points)
        for _ in range(steps):
            orbits.step()
        return orbits.points

    shares = np.linspace(0, 1, 3)
    points, pieces, covered = images(shares, 0), [saddle[None]], 0.0
    for steps in range(0, _MOST_STEPS, stride):
        while True:
            shown = np.where(map.excess(points)[:, None] < _OUTSIDE, points, np.nan)
            chords = map.difference(shown[1:], shown[:-1]) / map.scales
            sizes = np.linalg.norm(chords, axis=1)
            with np.errstate(invalid="ignore", divide="ignore"):
                turns = (
                    np.linalg.norm(np.diff(chords / sizes[:, None], axis=0), axis=1) > _MOST_TURN
                )
            bent = (np.append(turns, False) | np.append(False, turns)) & (sizes > _SPACING / 50)
            rims = np.diff(np.isnan(shown[:, 0]))
            coarse = (sizes > _SPACING) | bent | rims
            wanted = np.flatnonzero(coarse & (np.diff(shares) > np.where(rims, 1e-6, 1e-9)))
            if not len(wanted) or len(shares) > _MOST_POINTS:
                break
            middles = (shares[wanted] + shares[wanted + 1]) / 2
            shares = np.insert(shares, wanted + 1, middles)
            points = np.insert(points, wanted + 1, images(middles, steps), axis=0)
        # What stays far apart however finely it is cut lies across a jump of the map.
        jumps = sizes > _SPACING
        along = covered + np.cumsum(np.append(0, np.where(jumps, 0, np.nan_to_num(sizes))))
        kept = shown[along <= length]
        kept[[bool(breach) for breach in map.breaches(kept)]] = np.nan
        pieces.append(np.insert(kept, np.flatnonzero(jumps[: len(kept) - 1]) + 1, np.nan, axis=0))
        spent = along[-1] - covered < seed * min(growth**stride - 1, 1) / 2
        if along[-1] > length or spent or len(shares) > _MOST_POINTS:
            return np.concatenate(pieces), len(shares) <= _MOST_POINTS
        covered, points = along[-1], images(shares, stride, points)
    return np.concatenate(pieces), False


class _Approach(Curve):
    """Points whose orbit, where it comes closest to the saddle, has no unstable component."""

    def __init__(self, map: Map, saddle: Floats, across: Floats, growth: float) -> None:
        self.map, self.saddle, self.across, self.growth = map, saddle, across, growth
        self.accuracy = max(1e-10, map.jacobian_accuracy)
        self.noise = np.inf  # Nothing crosses this curve.
        self._path = saddle[None]

    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        map, scales = self.map, self.map.scales
        path, product = [point * scales], np.eye(2)
        nearest, best = np.inf, (np.full(1, np.nan), np.full((1, 2), np.nan))
        for step in range(_MOST_STEPS):
            offset = map.difference(path[-1], self.saddle) / scales
            slope = self.across @ product * np.sign(self.growth) ** step
            size, steepness = float(np.linalg.norm(offset)), np.linalg.norm(slope)
            if not (size < 1e3 and steepness < 1e13) or (nearest < 0.01 and size > 2 * nearest):
                break
            if size < nearest and steepness > 0:
                misfit = self.across @ offset * np.sign(self.growth) ** step
                nearest, best = size, (np.array([misfit]) / steepness, slope[None] / steepness)
                self._path = np.array(path)
                # The manifold leaves its tangent by about the square of the distance.
                if size**2 < self.accuracy * steepness / 100 and size < 0.01:
                    break
            image, jacobian = map.linearise(path[-1])
            path.append(image)
            product = jacobian * scales / scales[:, None] @ product
        return best

    def watch(self, point: Floats, jacobian: Floats) -> Watch:
        margins = {name: float(x.min()) for name, x in self.map.margins(self._path).items()}
        for x, c in zip(point * self.map.scales, self.map.coordinates, strict=True):
            if not c.circle and np.isfinite(inside := min(x - c.low, c.high - x) / c.scale):
                margins[c.name] = inside + _OUTSIDE
        return Watch({}, margins)

    def follow(self, direction: Floats, length: float) -> tuple[Floats, bool]:
        scales = self.map.scales
        points, covered, event = [self.saddle / scales], 0.0, ""
        first = correct(self, points[0] + _SEED * direction, direction)
        for node in trace(self, first, 2 * _SPACING) if first else ():
            covered, event = covered + np.linalg.norm(node.point - points[-1]), node.event
            points.append(node.point)
            if covered > length:
                break
        return np.array(points) * scales, covered > length or event == MARGIN
