"""Periodic orbits of a map as a curve: in one parameter, or in two under one more condition."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Complexes, Floats
from maps.continuation.curve import Curve, Watch
from maps.interface import Map
from maps.solvers.composition import repeated, visits
from maps.solvers.newton import slack

FOLD, FLIP, NEIMARK_SACKER = "fold", "flip", "neimark-sacker"
BORDER, BRANCH_POINT = "border", "branch-point"
# Margins that only mark the end of what was asked for begin with this.
EDGE = "@"
RESONANCE = "the pair of multipliers turns real"

# So that a branch may run along the edge of an interval, and a named condition there comes first.
_LEEWAY = 1e-7

Condition = Callable[[Map, Floats, Floats], Floats]
"""From a map, its points and its Jacobians there, to a number that shall be zero."""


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
class Visit:
    """The `points` of one orbit of a curve, its `multipliers`, and its `gap` from a shorter orbit."""

    points: Floats
    multipliers: Complexes
    gap: float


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
        self.whole, self.size = repeated(map, period), len(map.names)
        self._condition, self._ignored = condition, ignored
        self._origin = np.array([*np.zeros(self.size), *(low for low, _ in ranges.values())])
        self._scales = np.array([*map.scales, *(high - low for low, high in ranges.values())])
        self.accuracy = self.whole.jacobian_accuracy if condition else self.whole.accuracy
        self.noise = 100 * self.whole.jacobian_accuracy
        self._differenced_at, self._differences = np.full(len(self._scales), np.inf), np.empty(0)
        self._latest: tuple[bytes, Floats] = b"", np.empty(0)

    def pack(self, point: Floats, values: Mapping[str, Floats | float]) -> Floats:
        own = np.stack([values[name] for name in self.ranges], axis=-1)
        return (np.concatenate([point, own], axis=-1) - self._origin) / self._scales

    def unpack(self, unknowns: Floats) -> tuple[Floats, dict[str, Floats]]:
        plain = unknowns * self._scales + self._origin
        values = np.moveaxis(plain[..., self.size :], -1, 0)
        return plain[..., : self.size], dict(zip(self.ranges, values, strict=True))

    def difference(self, point: Floats, other: Floats) -> Floats:
        apart = self.map.difference(self.unpack(point)[0], self.unpack(other)[0]) / self.map.scales
        return np.concatenate([apart, (point - other)[..., self.size :]], axis=-1)

    def _residuals(self, rows: Floats, slopes: bool) -> tuple[Floats, Floats]:
        points, values = self.unpack(rows)
        own = self.whole.with_value_arrays(values)
        slopes |= self._condition is not None
        images, jacobians = own.linearise(points) if slopes else (own.step(points), np.empty(0))
        residuals = self.map.difference(images, points) / self.map.scales
        if self._condition is not None:
            residuals = np.column_stack([residuals, self._condition(own, points, jacobians)])
        return residuals, jacobians

    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        (residual,), (jacobian,) = self._residuals(point[None], slopes=True)
        self._latest = point.tobytes(), jacobian
        if not np.isfinite(residual).all():
            return residual, np.full((len(residual), len(point)), np.nan)
        moved = np.abs(point - self._differenced_at).max()
        if moved > max(stale, 1e-9) or np.isnan(self._differences).any():
            self._differenced_at, self._differences = (
                point.copy(),
                self._difference(point, residual),
            )
        slopes = self._differences.copy()
        slopes[: self.size, : self.size] = slack(self.map, jacobian)
        return residual, slopes

    def _difference(self, point: Floats, residual: Floats) -> Floats:
        """The slopes that the map does not give. Where the two sides disagree, look closer."""
        first, step = 0 if self._condition else self.size, self.accuracy ** (1 / 3) / 10
        while True:
            nudges = step * np.eye(len(point))[first:]
            rows = point + np.concatenate([nudges, -nudges])
            ahead, behind = np.split(self._residuals(rows, slopes=False)[0], 2)
            sides = np.array([ahead - residual, residual - behind]) / step
            step /= 30
            agree = np.ptp(sides, axis=0).max() < 0.003 * (1 + np.abs(sides).max())
            if agree or step < 1e3 * self.accuracy:
                break
        # Beside a jump or the end of the map, only one side has the slope.
        sizes = np.nan_to_num(np.abs(sides).max(axis=-1, keepdims=True), nan=1e300)
        sides = np.where(sizes > 10 * sizes[::-1] + 1, sides[::-1], sides)
        return np.pad(sides.mean(axis=0).T, [(0, 0), (first, 0)])

    def watch(self, point: Floats, jacobian: Floats) -> Watch:
        if self._latest[0] != point.tobytes():
            self._latest = point.tobytes(), self._residuals(point[None], slopes=True)[1][0]
        multipliers = self.whole.multipliers_of(self._latest[1])
        start, values = self.unpack(point[None])
        own = self.map.with_value_arrays(values)
        points = visits(own, self.map.wrap(start), self.period)[0]
        margins = {name: float(x.min()) for name, x in own.margins(points[:, None]).items()}
        margins.pop(self._ignored, None)
        for name, share in zip(self.ranges, point[self.size :], strict=True):
            margins |= {f"{EDGE}low {name}": share, f"{EDGE}high {name}": 1 - share}
        for c, x in zip(self.map.coordinates, points.T, strict=True):
            inside = min(x.min() - c.low, c.high - x.max()) / c.scale
            if not c.circle and math.isfinite(inside):
                margins[f"{EDGE}{c.name}"] = inside + _LEEWAY
        if self._ignored == RESONANCE:
            margins[RESONANCE] = off_axis(multipliers)
        tests = {} if self._condition else {n: float(f(multipliers)) for n, f in TESTS.items()}
        shifts = [n for n in range(1, self.period) if self.period % n == 0]
        gaps = [self.map.distance(points, np.roll(points, n, axis=0)).max() for n in shifts]
        return Watch(tests, margins, Visit(points, multipliers, min(gaps, default=math.inf)))

    def leaps(self, before: Watch, after: Watch) -> bool:
        # A shorter orbit solves the same equations, and may run close beside this one.
        changes = (abs(after.tests[name] - test) for name, test in before.tests.items())
        return after.data.gap < before.data.gap / 3 or max(changes, default=0) > 0.25
