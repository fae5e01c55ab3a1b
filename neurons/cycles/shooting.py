"""A cell's return map, arranged for closing one orbit at little cost."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Complexes, Floats, spectrum
from neurons.cycles.flow_map import FlowMap
from neurons.cycles.return_map import EventReturnMap, transverse_multipliers
from neurons.cycles.transient import ROUGH_TOLERANCE, Transient
from neurons.engine.layout import Status

# A Jacobian takes one run for each state. With more states than this it overfills the vector lanes,
# and costs far more than a run.
_MANY_STATES = 24
# In units of the scales. A Jacobian from this close by is as good as new.
_SAME_PLACE = 1e-7
# An old Jacobian is kept while each Newton step shrinks the residual by this factor.
_MIN_GAIN = 5
# A Jacobian only steers Newton's method, so it may be this much less exact than the residual.
_JACOBIAN_LOOSENING = 1e3
# A residual below this multiple of the accuracy is noise, and says nothing about the Jacobian.
NOISE_FACTOR = 100
# In periods. A run that has not returned by then has left the neighbourhood of the orbit.
_TIME_LIMIT = 10
# About 1/pi of a period: clear of the simple fractions at which a regular pattern has its events.
UNEVEN_FRACTION = 0.3183
# Difference quotients from the two sides that differ by this fraction show a corner.
_MAX_ONE_SIDED_DIFFERENCE = 0.01


class Shooting(EventReturnMap):
    """The map over this many `spikes` of the cell of `run`. `linearise` takes one point at a time.

    A large model keeps its Jacobian for as long as Newton's method gains by it.
    """

    def __init__(self, run: Transient, spikes: int, period: float, tolerance: float) -> None:
        self._run, self._spikes, self._period = run, spikes, period
        super().__init__(
            run.system,
            when=run.cell.above,
            returns=spikes,
            fixed_values=run.cell.section,
            scales=dict(zip(run.model.states, run.sizes.tolist(), strict=True)),
            circles=run.circles,
            time_limit=_TIME_LIMIT * period,
            tolerance=tolerance,
        )
        size = len(self.names)
        self._is_large = size > _MANY_STATES
        # The last point at which the Jacobian was worked out, with its image and that Jacobian.
        self._point, self._image = np.full((2, size), np.nan)
        self._jacobian = np.full((size, size), np.nan)
        self._last_residual = 0.0

    @functools.cached_property
    def _rough(self) -> Shooting:
        tolerance = min(_JACOBIAN_LOOSENING * self.flow_map.tolerance, ROUGH_TOLERANCE)
        return Shooting(self._run, self._spikes, self._period, tolerance)

    def _has_jacobian_near(self, point: Floats) -> bool:
        return bool(self.distance(point, self._point) <= _SAME_PLACE)

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        point = points.reshape(-1)
        if (point == self._point).all():
            image = self._image
        elif self._is_large:
            image = self.step(point)
            residual = float(self.distance(image, point))
            if residual >= self._last_residual / _MIN_GAIN and not self._has_jacobian_near(point):
                self._point, self._image = point.copy(), image
                self._jacobian = EventReturnMap.linearise(self._rough, point)[1]
            self._last_residual = max(residual, NOISE_FACTOR * self.accuracy)
        else:
            image, self._jacobian = super().linearise(point)
            self._point, self._image = point.copy(), image
        return image.reshape(points.shape), self._jacobian.reshape(*points.shape, len(point))

    def jacobian(self, points: ArrayLike) -> Floats:
        if self._has_jacobian_near(self.as_points(points)):
            return self._jacobian
        # With no gain to show, the old Jacobian is renewed.
        self._last_residual = 0.0
        return self.linearise(points)[1]

    def switch_between(self, point: Floats, other: Floats) -> bool:
        """Whether a switch or reset lies between the two, as one that ends a burst may."""
        nearest_copy = point + self.difference(other, point)
        return self.run_from(point[None]).modes() != self.run_from(nearest_copy[None]).modes()

    @property
    def lacks_jacobian(self) -> bool:
        """Whether the last run came back, but met events that coincide."""
        return bool(np.isnan(self._jacobian).any() and np.isfinite(self._image).all())

    def multipliers_at(self, point: Floats) -> Complexes:
        if not self.lacks_jacobian:
            self.jacobian(point)
        if self.lacks_jacobian:
            return self._multipliers_by_differences(point)
        return transverse_multipliers(self._jacobian)

    def _multipliers_by_differences(self, point: Floats) -> Complexes:
        """For an orbit on which events coincide. NaN if the order of those events matters."""
        period, size = float(self.run_from(point[None]).time[0]), len(point)
        tolerance, scales = self.flow_map.tolerance, self.flow_map.scales
        timed = FlowMap(self._run.system, Status.TIME_UP, tolerance, np.inf, scales)

        def after(points: Floats, time: float) -> Floats:
            runs = timed.run(dict(zip(self.names, points.T, strict=True)), time)
            return timed.ends(runs, self.names)

        between_events = after(point[None], UNEVEN_FRACTION * period)
        increments = np.sqrt(self.accuracy) * self.scales
        offsets = np.concatenate([np.zeros((1, size)), np.diag(increments), -np.diag(increments)])
        images = after(between_events + offsets, period)
        quotients = self.difference(images[1:], images[0]) / increments
        forward, backward = quotients[:size], -quotients[size:]
        if (
            not np.abs(forward - backward).max()
            <= _MAX_ONE_SIDED_DIFFERENCE * np.abs(forward).max()
        ):
            return np.full(size - 1, np.nan + 0j)
        multipliers = spectrum((forward + backward) / 2)
        return np.delete(multipliers, np.argmin(np.abs(multipliers - 1)))
