"""A cell's return map, arranged for closing one orbit at little cost."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Complexes, Floats, spectrum
from neurons.cycles.return_map import ReturnMap
from neurons.cycles.transient import Approach
from neurons.engine.integrate import integrate

# With more states than this, a Jacobian costs far more than a run.
_MANY_STATES = 24
# Slopes that were found this close by are as good as new.
_SAME_PLACE = 1e-7


class Shooting(ReturnMap):
    """The map over this many `spikes` of the cell of `run`. `linearise` takes one point at a time.

    A large model keeps its Jacobian for as long as Newton's method gains by it.
    """

    def __init__(self, run: Approach, spikes: int, period: float, tolerance: float) -> None:
        self._run, self._arguments = run, (spikes, period)
        super().__init__(
            run.system,
            when=run.cell.above,
            returns=spikes,
            section=run.cell.section,
            scales=dict(zip(run.model.states, run.sizes.tolist(), strict=True)),
            circles=run.circles,
            patience=10 * period,
            tolerance=tolerance,
        )
        self._large = len(self.names) > _MANY_STATES
        self._place = self._image_there = np.full(len(self.names), np.nan)
        self._slopes, self._gap = np.full((len(self.names),) * 2, np.nan), 0.0

    @functools.cached_property
    def _rough(self) -> Shooting:
        return Shooting(self._run, *self._arguments, min(1e3 * self._tolerance, 1e-8))

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        point = points.reshape(-1)
        if (point == self._place).all():
            image = self._image_there
        elif self._large:
            image = self.step(point)
            gap = float(self.distance(image, point))
            if gap >= self._gap / 5 and not self.distance(point, self._place) <= _SAME_PLACE:
                self._place, self._image_there = point.copy(), image
                self._slopes = ReturnMap.linearise(self._rough, point)[1]
            self._gap = max(gap, 100 * self.accuracy)
        else:
            image, self._slopes = super().linearise(point)
            self._place, self._image_there = point.copy(), image
        return image.reshape(points.shape), self._slopes.reshape(*points.shape, len(point))

    def jacobian(self, points: ArrayLike) -> Floats:
        if not self.distance(self.as_points(points), self._place) <= _SAME_PLACE:
            self._gap = 0.0
            return self.linearise(points)[1]
        return self._slopes

    def switch_between(self, point: Floats, other: Floats) -> bool:
        """Whether a switch or reset lies between the two, as one that ends a burst may."""
        ends = (point, point + self.difference(other, point))
        return self.run(ends[0][None]).modes() != self.run(ends[1][None]).modes()

    @property
    def lacks_slopes(self) -> bool:
        """Whether the last run came back, but met events that coincide."""
        return bool(np.isnan(self._slopes).any() and np.isfinite(self._image_there).all())

    def multipliers_at(self, point: Floats) -> Complexes:
        if not self.lacks_slopes:
            self.jacobian(point)
        return self._by_differences(point) if self.lacks_slopes else self.multipliers(self._slopes)

    def _by_differences(self, point: Floats) -> Complexes:
        """For an orbit on which events coincide. NaN if the order of those events matters."""
        period, size = float(self.run(point[None]).time[0]), len(point)

        def flow(points: Floats, time: float) -> Floats:
            start = dict(zip(self.names, points.T, strict=True))
            runs = integrate(
                self._run.system, start, until=time, scales=self._scales, tolerance=self._tolerance
            )
            return np.stack([runs[name] for name in self.names], axis=-1)

        # An uneven share of the period lies clear of any event, also on a symmetric orbit.
        between, nudge = flow(point[None], 0.3183 * period), self.accuracy**0.5
        nudges = np.diag(nudge * self.scales)
        images = flow(np.concatenate([between, between + nudges, between - nudges]), period)
        changes = self.difference(images[1:], images[0]) / (nudge * self.scales)
        ahead, behind = changes[:size], -changes[size:]
        if not np.abs(ahead - behind).max() <= 0.01 * np.abs(ahead).max():
            return np.full(size - 1, np.nan + 0j)
        values = spectrum((ahead + behind) / 2)
        return np.delete(values, np.argmin(np.abs(values - 1)))
