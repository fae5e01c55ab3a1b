"""Periodic orbits of a map as a curve: in one parameter, or in two under one more condition."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import TINY, Complexes, Floats
from maps.continuation.curve import Curve, Diagnostics
from maps.interface import Map
from maps.solvers.composition import repeated, visits
from maps.solvers.newton import residual_jacobian
from maps.solvers.stability import MULTIPLIER_ERROR_FACTOR

FOLD, FLIP, NEIMARK_SACKER = "fold", "flip", "neimark-sacker"
BORDER, BRANCH_POINT = "border", "branch-point"
RESONANCE = "the pair of multipliers turns real"

# So that a branch may run along the edge of an interval, and a named condition there comes first.
LEEWAY = 1e-7
# Difference quotients are kept while the point moves less than this, whatever the caller allows.
_UNMOVED = 1e-9
# One-sided quotients that differ by more than this fraction hold a corner or a jump. The increment
# is then shrunk by this factor, but kept at this multiple of the accuracy, so three digits are left.
_SIDES_AGREE, _SHRINKING, _MIN_INCREMENT = 0.003, 30, 1e3
# A one-sided quotient this many times the other spans a jump.
_JUMP_RATIO = 10
# A step may have left the curve if it comes this many times nearer to a shorter orbit, or changes a
# test by this much. Tests lie between -1 and 1.
_MAX_APPROACH, _MAX_TEST_CHANGE = 3, 0.25

Condition = Callable[[Map, Floats, Floats], Floats]
"""From a map, its points and its Jacobians there, to a number that shall be zero."""


def parameter_bounds(names: Iterable[str], fractions: Floats) -> dict[str, float]:
    """How far inside its interval each parameter lies, from the fraction of it that is behind."""
    bounds: dict[str, float] = {}
    for name, fraction in zip(names, fractions.tolist(), strict=True):
        bounds |= {f"low end of {name}": fraction, f"high end of {name}": 1 - fraction}
    return bounds


def pair_products(multipliers: Complexes) -> tuple[Complexes, Complexes]:
    """For each two multipliers, their product less one, and their mean."""
    first, second = np.triu_indices(multipliers.shape[-1], 1)
    one, other = multipliers[..., first], multipliers[..., second]
    return one * other - 1, (one + other) / 2


def _bounded_product(factors: Complexes) -> Floats:
    return np.prod(factors / (1 + np.abs(factors)), axis=-1).real


TESTS: dict[str, Callable[[Complexes], Floats]] = {
    FOLD: lambda multipliers: _bounded_product(multipliers - 1),
    FLIP: lambda multipliers: _bounded_product(multipliers + 1),
    NEIMARK_SACKER: lambda multipliers: _bounded_product(pair_products(multipliers)[0]),
}


def off_axis(multipliers: Complexes) -> float:
    """Positive if the two multipliers whose product is nearest to 1 are a complex pair."""
    products, means = pair_products(multipliers)
    return float(1 - abs(means[np.argmin(np.abs(products))]) ** 2)


@dataclass(frozen=True)
class OrbitData:
    """The `points` of one orbit of a curve, its `multipliers`, and how near it is to a shorter one."""

    points: Floats
    multipliers: Complexes
    distance_from_shorter: float


class OrbitCurve(Curve):
    """The unknowns are one point of the orbit and then the parameters in `ranges`, all scaled.

    `ignored` names a margin that is not watched, since the `condition` keeps it at zero.
    """

    def __init__(
        self,
        map: Map,
        period: int,
        ranges: Mapping[str, tuple[float, float]],
        condition: Condition | None = None,
        ignored: str = "",
    ) -> None:
        self.map, self.period, self.ranges = map, period, ranges
        self.period_map, self.size = repeated(map, period), len(map.names)
        self._condition, self._ignored = condition, ignored
        self._origin = np.array([*np.zeros(self.size), *(low for low, _ in ranges.values())])
        self._scales = np.array([*map.scales, *(high - low for low, high in ranges.values())])
        self.accuracy = self.period_map.jacobian_accuracy if condition else self.period_map.accuracy
        self.noise = MULTIPLIER_ERROR_FACTOR * self.period_map.jacobian_accuracy
        self._quotients_at, self._quotients = np.full(len(self._scales), np.inf), np.empty(0)
        self._latest_point, self._latest_jacobian = b"", np.empty(0)

    def pack(self, point: Floats, values: Mapping[str, Floats | float]) -> Floats:
        parameters = np.stack([values[name] for name in self.ranges], axis=-1)
        return (np.concatenate([point, parameters], axis=-1) - self._origin) / self._scales

    def unpack(self, unknowns: Floats) -> tuple[Floats, dict[str, Floats]]:
        plain = unknowns * self._scales + self._origin
        values = np.moveaxis(plain[..., self.size :], -1, 0)
        return plain[..., : self.size], dict(zip(self.ranges, values, strict=True))

    def difference(self, point: Floats, other: Floats) -> Floats:
        apart = self.map.difference(self.unpack(point)[0], self.unpack(other)[0]) / self.map.scales
        return np.concatenate([apart, (point - other)[..., self.size :]], axis=-1)

    def _residuals(self, rows: Floats, *, with_jacobians: bool) -> tuple[Floats, Floats]:
        """Those of each row of unknowns, and the Jacobians of the map there."""
        points, values = self.unpack(rows)
        varied_map = self.period_map.with_value_arrays(values)
        if with_jacobians or self._condition is not None:
            images, jacobians = varied_map.linearise(points)
        else:
            images, jacobians = varied_map.step(points), np.empty(0)
        residuals = self.map.difference(images, points) / self.map.scales
        if self._condition is not None:
            residuals = np.column_stack([residuals, self._condition(varied_map, points, jacobians)])
        return residuals, jacobians

    def _residual(self, point: Floats) -> Floats:
        """That of one point. The map's Jacobian there is kept."""
        (residual,), (self._latest_jacobian,) = self._residuals(point[None], with_jacobians=True)
        self._latest_point = point.tobytes()
        return residual

    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        residual = self._residual(point)
        if not np.isfinite(residual).all():
            return residual, np.full((len(residual), len(point)), np.nan)
        moved = np.abs(point - self._quotients_at).max()
        if moved > max(stale, _UNMOVED) or np.isnan(self._quotients).any():
            self._quotients_at = point.copy()
            self._quotients = self._difference_quotients(point, residual)
        jacobian = self._quotients.copy()
        jacobian[: self.size, : self.size] = residual_jacobian(self.map, self._latest_jacobian)
        return residual, jacobian

    def _difference_quotients(self, point: Floats, residual: Floats) -> Floats:
        """The derivatives that the map does not give. Where the two sides disagree, look closer."""
        first = 0 if self._condition else self.size
        increment = self.accuracy ** (1 / 3) / 10
        while True:
            offsets = increment * np.eye(len(point))[first:]
            rows = point + np.concatenate([offsets, -offsets])
            ahead, behind = np.split(self._residuals(rows, with_jacobians=False)[0], 2)
            sides = np.array([ahead - residual, residual - behind]) / increment
            increment /= _SHRINKING
            agree = np.ptp(sides, axis=0).max() < _SIDES_AGREE * (1 + np.abs(sides).max())
            if agree or increment < _MIN_INCREMENT * self.accuracy:
                break
        # Beside a jump or the end of the map, only one side has the derivative.
        sizes = np.nan_to_num(np.abs(sides).max(axis=-1, keepdims=True), nan=1 / TINY)
        sides = np.where(sizes > _JUMP_RATIO * sizes[::-1] + 1, sides[::-1], sides)
        return np.pad(sides.mean(axis=0).T, [(0, 0), (first, 0)])

    def diagnose(self, point: Floats, jacobian: Floats) -> Diagnostics:
        if self._latest_point != point.tobytes():
            self._residual(point)
        multipliers = self.period_map.multipliers_of(self._latest_jacobian)
        start, values = self.unpack(point[None])
        varied_map = self.map.with_value_arrays(values)
        points = visits(varied_map, self.map.wrap(start), self.period)[0]

        margins = {name: float(x.min()) for name, x in varied_map.margins(points[:, None]).items()}
        margins.pop(self._ignored, None)
        if self._ignored == RESONANCE:
            margins[RESONANCE] = off_axis(multipliers)
        bounds = parameter_bounds(self.ranges, point[self.size :])
        for coordinate, column in zip(self.map.coordinates, points.T, strict=True):
            inside = min(column.min() - coordinate.low, coordinate.high - column.max())
            if not coordinate.circle and math.isfinite(inside):
                bounds[f"interval of {coordinate.name}"] = inside / coordinate.scale + LEEWAY
        tests = {} if self._condition else {n: float(f(multipliers)) for n, f in TESTS.items()}

        divisors = [n for n in range(1, self.period) if self.period % n == 0]
        distances = [self.map.distance(points, np.roll(points, n, axis=0)).max() for n in divisors]
        orbit = OrbitData(points, multipliers, min(distances, default=math.inf))
        return Diagnostics(tests, margins, bounds, orbit)

    def leaps(self, before: Diagnostics, after: Diagnostics) -> bool:
        # A shorter orbit solves the same equations, and may run close beside this one.
        if after.data.distance_from_shorter < before.data.distance_from_shorter / _MAX_APPROACH:
            return True
        changes = (abs(after.tests[name] - test) for name, test in before.tests.items())
        return max(changes, default=0) > _MAX_TEST_CHANGE
