"""Attractors, and for each a neighbourhood from which orbits are sure to reach it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import display
from maps.arrays import Flags, Floats, Integers
from maps.attractors.averages import lyapunov_exponents
from maps.attractors.ensemble import Ensemble
from maps.display import Block
from maps.errors import ComputationError
from maps.interface import Map
from maps.results import Columns, Tabular
from maps.solvers.composition import repeated
from maps.solvers.fixed_points import PeriodicOrbit

# In units of the coordinates' scales: the radii of the shells that are tried round a periodic point,
# from a small part of the intervals down to rounding errors, and the side of a box.
_RADII, _BOX = 0.04 * 0.7 ** np.arange(48), 1 / 256
# A box cover comes from so many orbits, which first spread for so many steps and are then sampled.
_COPIES, _SPREADING_STEPS, _SAMPLES = 128, 200, 300
# On an attractor, most later points fall in boxes that earlier ones have visited. A drift does not.
_MIN_REVISITED = 0.9
# Fewer boxes than these are a small periodic orbit, which has an ellipsoid instead.
_MIN_BOXES = 8
# The log of the determinant of a map that preserves volumes is zero, to the error of differences.
_VOLUME_PRESERVED = 1e-6
_LYAPUNOV_STEPS = 4000
# An average over those steps cannot tell the largest exponent from zero between these, or within
# three times its own error. Below lies a periodic orbit, and above it chaos.
_NEGATIVE_EXPONENT, _POSITIVE_EXPONENT = 1e-5, 1e-3
# Copies start at many distances, down to this fraction of the largest, so that some stay in a thin basin.
_SMALLEST_OFFSET = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Attractor(Tabular):
    """`kind` is "periodic", "quasiperiodic" or "chaotic". `points` lie on it.

    `period` is zero unless it is periodic. `exponents` are its Lyapunov exponents per step.
    """

    kind: str
    period: int
    names: tuple[str, ...]
    points: Floats
    exponents: Floats

    def columns(self) -> Columns:
        return dict(zip(self.names, self.points.T, strict=True))

    def blocks(self) -> list[Block]:
        if not self.period:
            spans = [f"{name} {x.min():.3g} to {x.max():.3g}" for name, x in self.columns().items()]
            return [", ".join([self.kind, *spans])]
        place = display.assignments(dict(zip(self.names, self.points[0], strict=True)))
        if self.period == 1:
            return [f"fixed point {place}"]
        return [f"period {self.period} through {place}"]


class TrappingRegion(ABC):
    """An orbit is caught once `contains` has been true for `steps_inside` steps in a row."""

    attractor: Attractor
    steps_inside: int

    @abstractmethod
    def contains(self, points: Floats) -> Flags: ...


class Ellipsoid(TrappingRegion):
    """Around one point of a stable orbit, in the norm in which the linearised map contracts."""

    steps_inside = 1

    def __init__(self, map: Map, orbit: PeriodicOrbit) -> None:
        from scipy.linalg import solve_discrete_lyapunov

        with np.errstate(divide="ignore"):
            exponents = np.log(np.abs(orbit.multipliers)) / orbit.period
        self.attractor = Attractor("periodic", orbit.period, map.names, orbit.points, exponents)
        self._map, self._centre, period_map = map, orbit.point, repeated(map, orbit.period)
        jacobian = period_map.jacobian(orbit.point) * map.scales / map.scales[:, None]
        form = solve_discrete_lyapunov(jacobian.T, np.eye(len(jacobian)))
        self._frame = np.linalg.cholesky(form).T / map.scales
        inverse: Any = np.linalg.inv(self._frame)
        self._radius = self._contracting_radius(orbit, form, inverse)
        self._reach = self._radius * np.linalg.norm(inverse[0])

    def _contracting_radius(self, orbit: PeriodicOrbit, form: Floats, inverse: Floats) -> float:
        """The largest radius within which the map takes each shell that is tried into itself."""
        map = self._map
        directions = np.random.default_rng(0).normal(size=(64 * (len(form) - 1) + 2, len(form)))
        directions[1::2] = -directions[::2]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        radii = _RADII * np.sqrt(np.linalg.eigvalsh(form)[0])
        shells = orbit.point + radii[:, None, None] * (directions @ inverse.T)
        # Over several periods, what merely bends a slow orbit averages out. These are enough for
        # the linearised map to halve a distance twice, but not many more than 64 steps.
        slowest = max(float(abs(orbit.multipliers[0])), 0.1)
        periods = 2 * min(math.ceil(math.log(0.5) / math.log(slowest)), 1 + 32 // orbit.period)
        images, margins = repeated(map, orbit.period * periods).step_and_margins(shells)
        noise = 100 * repeated(map, orbit.period).accuracy * np.sqrt(np.trace(form))
        contracted = self._size(images) < radii[:, None] + noise
        for margin in margins.values():
            contracted &= margin > 0
        # One shell inside the last that failed, since the test has only seen some directions.
        failed = np.flatnonzero(~contracted.all(axis=1))
        return radii[min(failed[-1] + 2 if len(failed) else 0, len(radii) - 1)]

    def _size(self, points: Floats) -> Floats:
        return np.linalg.norm(self._map.difference(points, self._centre) @ self._frame.T, axis=-1)

    def contains(self, points: Floats) -> Flags:
        if self._map.coordinates[0].circle:
            return self._size(points) < self._radius
        inside = np.abs(points[:, 0] - self._centre[0]) < self._reach
        near = np.flatnonzero(inside)
        inside[near] = self._size(points[near]) < self._radius
        return inside


def _boxes(map: Map, points: Floats) -> Integers:
    """A number for the box of a fine grid in which each point lies."""
    with np.errstate(invalid="ignore"):
        indices = np.floor(points / map.scales / _BOX).astype(np.int64)
    return indices @ np.random.default_rng(0).integers(1, 2**62, points.shape[-1])


class BoxCover(TrappingRegion):
    """The boxes of a fine grid that orbits on an attractor without a period visit."""

    # An orbit may cross the boxes on its way elsewhere, but hardly stays in them for so long.
    steps_inside = 24

    def __init__(self, map: Map, attractor: Attractor, visited: Floats) -> None:
        self._map, self.attractor, self._boxes = map, attractor, np.unique(_boxes(map, visited))

    def contains(self, points: Floats) -> Flags:
        boxes = _boxes(self._map, points)
        return self._boxes.take(np.searchsorted(self._boxes, boxes), mode="clip") == boxes

    @classmethod
    def through(cls, map: Map, point: Floats, known: list[TrappingRegion]) -> BoxCover | None:
        """None if orbits beside `point` leave, drift, come to rest or reach a `known` attractor."""
        offsets = np.random.default_rng(0).normal(size=(_COPIES, len(point))) * map.scales
        copies = Ensemble(
            map, point + _BOX / 4 * offsets * np.geomspace(_SMALLEST_OFFSET, 1, _COPIES)[:, None]
        )
        copies.settle(_SPREADING_STEPS)
        early, late = (copies.record(_SAMPLES).reshape(-1, len(point)) for _ in range(2))
        # Covers may touch, but no orbit on an attractor enters the region of a periodic one.
        caught = (
            region.contains(late).mean() > (0.5 if region.steps_inside > 1 else 0)
            for region in known
        )
        if not copies.alive.all() or any(caught):
            return None
        extent = map.distance(late[:_SAMPLES], late[0]).max()
        first, last = (np.unique(_boxes(map, points)) for points in (early, late))
        revisited = np.isin(_boxes(map, late), first).mean()
        if extent < _BOX or revisited < _MIN_REVISITED or len(last) < _MIN_BOXES:
            return None
        # A map that keeps volumes has orbits of every kind side by side, and none attracts.
        with np.errstate(all="ignore"):
            volumes = np.linalg.slogdet(map.jacobian(late[-_SAMPLES:]))[1]
        if len(point) > 1 and np.abs(volumes).max() < _VOLUME_PRESERVED:
            return None
        try:
            exponents = lyapunov_exponents(map, late[-1], transient=0, steps=_LYAPUNOV_STEPS)
        except ComputationError:
            return None
        largest, uncertainty = exponents.value[0], 3 * exponents.error[0]
        if not largest > -max(uncertainty, _NEGATIVE_EXPONENT):
            return None
        kind = "chaotic" if largest > max(uncertainty, _POSITIVE_EXPONENT) else "quasiperiodic"
        attractor = Attractor(kind, 0, map.names, late[::7], exponents.value)
        return cls(map, attractor, np.concatenate([early, late]))
