"""Attractors, and for each a neighbourhood from which orbits are sure to reach it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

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

# In units of the coordinates' scales.
_RADII, _CELL = 0.04 * 0.7 ** np.arange(48), 1 / 256
_COPIES, _SPREADING, _SAMPLES = 128, 200, 300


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


class Trap(ABC):
    """An orbit is caught once `holds` has been true for `patience` steps in a row."""

    attractor: Attractor
    patience: int

    @abstractmethod
    def holds(self, points: Floats) -> Flags: ...


class Ellipsoid(Trap):
    """Around one point of a stable orbit, in the norm in which the linearised map contracts."""

    patience = 1

    def __init__(self, map: Map, orbit: PeriodicOrbit) -> None:
        from scipy.linalg import solve_discrete_lyapunov

        with np.errstate(divide="ignore"):
            exponents = np.log(np.abs(orbit.multipliers)) / orbit.period
        self.attractor = Attractor("periodic", orbit.period, map.names, orbit.points, exponents)
        self._map, self._centre, whole = map, orbit.point, repeated(map, orbit.period)
        jacobian = whole.jacobian(orbit.point) * map.scales / map.scales[:, None]
        form = solve_discrete_lyapunov(jacobian.T, np.eye(len(jacobian)))
        self._frame = np.linalg.cholesky(form).T / map.scales

        directions = np.random.default_rng(0).normal(size=(64 * (len(form) - 1) + 2, len(form)))
        directions[1::2] = -directions[::2]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        inverse = np.linalg.inv(self._frame)
        radii = _RADII * np.sqrt(np.linalg.eigvalsh(form)[0])
        shells = orbit.point + radii[:, None, None] * (directions @ inverse.T)
        # Over several periods, what merely bends a slow orbit averages out.
        slowest = max(float(abs(orbit.multipliers[0])), 0.1)
        periods = 2 * min(math.ceil(math.log(0.5) / math.log(slowest)), 1 + 32 // orbit.period)
        images, margins = repeated(map, orbit.period * periods).step_and_margins(shells)
        noise = 100 * whole.accuracy * np.sqrt(np.trace(form))
        sound = self._size(images) < radii[:, None] + noise
        for margin in margins.values():
            sound &= margin > 0
        # One shell inside the last that failed, since the test has only seen some directions.
        failed = np.flatnonzero(~sound.all(axis=1))
        self._radius = radii[min(failed[-1] + 2 if len(failed) else 0, len(radii) - 1)]
        self._reach = self._radius * np.linalg.norm(inverse[0])

    def _size(self, points: Floats) -> Floats:
        return np.linalg.norm(self._map.difference(points, self._centre) @ self._frame.T, axis=-1)

    def holds(self, points: Floats) -> Flags:
        if self._map.coordinates[0].circle:
            return self._size(points) < self._radius
        inside = np.abs(points[:, 0] - self._centre[0]) < self._reach
        near = np.flatnonzero(inside)
        inside[near] = self._size(points[near]) < self._radius
        return inside


def _cells(map: Map, points: Floats) -> Integers:
    """A number for the cell of a fine grid in which each point lies."""
    with np.errstate(invalid="ignore"):
        indices = np.floor(points / map.scales / _CELL).astype(np.int64)
    return indices @ np.random.default_rng(0).integers(1, 2**62, points.shape[-1])


class Cloud(Trap):
    """The cells of a fine grid that orbits on an attractor without a period visit."""

    patience = 24

    def __init__(self, map: Map, attractor: Attractor, visited: Floats) -> None:
        self._map, self.attractor, self._cells = map, attractor, np.unique(_cells(map, visited))

    def holds(self, points: Floats) -> Flags:
        cells = _cells(self._map, points)
        return self._cells.take(np.searchsorted(self._cells, cells), mode="clip") == cells

    @classmethod
    def through(cls, map: Map, point: Floats, known: list[Trap]) -> Cloud | None:
        """None if orbits beside `point` leave, drift, come to rest or reach a `known` attractor."""
        spread = np.random.default_rng(0).normal(size=(_COPIES, len(point))) * map.scales
        copies = Ensemble(map, point + _CELL / 4 * spread * np.geomspace(1e-6, 1, _COPIES)[:, None])
        copies.settle(_SPREADING)
        early, late = (copies.record(_SAMPLES).reshape(-1, len(point)) for _ in range(2))
        # Clouds may touch, but no orbit on an attractor enters the trap of a periodic one.
        caught = (trap.holds(late).mean() > (0.5 if trap.patience > 1 else 0) for trap in known)
        if not copies.alive.all() or any(caught):
            return None
        sizes = [map.distance(own[:_SAMPLES], own[0]).max() for own in (early, late)]
        first, last = (np.unique(_cells(map, own)) for own in (early, late))
        if sizes[1] < _CELL or np.isin(_cells(map, late), first).mean() < 0.9 or len(last) < 8:
            return None
        # A map that keeps volumes has orbits of every kind side by side, and none attracts.
        with np.errstate(all="ignore"):
            volumes = np.linalg.slogdet(map.jacobian(late[-_SAMPLES:]))[1]
        if len(point) > 1 and np.abs(volumes).max() < 1e-6:
            return None
        try:
            found = lyapunov_exponents(map, late[-1], transient=0, steps=4000)
        except ComputationError:
            return None
        largest, doubt = found.value[0], 3 * found.error[0]
        if not largest > -max(doubt, 1e-5):
            return None
        kind = "chaotic" if largest > max(doubt, 1e-3) else "quasiperiodic"
        attractor = Attractor(kind, 0, map.names, late[::7], found.value)
        return cls(map, attractor, np.concatenate([early, late]))
