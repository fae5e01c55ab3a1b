"""The map of one slow state on nodes that crowd towards its edge, where the regime is decided."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps.arrays import Floats
from maps.continuation.orbit_curve import FOLD
from maps.results import Result
from maps.solvers.brackets import zero_between
from maps.solvers.fixed_points import FixedPoint, describe_orbit
from neurons.bursting.edges import find_edges, resting_state
from neurons.bursting.slow_map import SlowMap
from neurons.fast_slow.reduced import SlowDrift

# Relative to the slow state's size: how near to a homoclinic edge the nodes go, which is a few times
# the error of that edge, and to a fold of cycles, which is less well located.
_NEAREST, _NEAREST_TO_A_FOLD = 3e-8, 9e-7
# About ten nodes for each decade of the distance from the edge.
_NODES = 72
# However narrow the user's interval, the nodes reach this fraction of the edge's value from it, and
# this fraction of the interval.
_MIN_REACH, _MIN_REACH_OF_INTERVAL = 0.1, 0.01
# As a fraction of the spacing of two nodes. The zero is then interpolated to about its square.
_ZERO_BRACKET = 1e-5
# A zero that leaves this much of the largest change is a jump.
_JUMP = 1e-3
# A burst that has not ended after so many spikes is caught, and has no estimate.
_MAX_SPIKES = 100_000


@dataclass(frozen=True, repr=False)
class BurstEstimate(Result):
    """The `spikes` of a burst, and the times for which the cell is `active` and `silent`."""

    spikes: int
    active: float
    silent: float


class SlowMapAnalysis:
    """`edge` and `knee` are values of the slow state, or NaN. `side` points from spiking to rest.

    At each of the `nodes` it has the `change` in one spike, and the map's derivative in `slopes`.
    """

    def __init__(self, map: SlowMap) -> None:
        self.map, (self.name,), (coordinate,) = map, map.names, map.coordinates
        self.edges = find_edges(map.fast_cycles, coordinate.low, coordinate.high)
        self.side, edge = self.edges.side, self.edges.edge
        self.edge, self.knee = (x.at[self.name] if x else math.nan for x in (edge, self.edges.knee))
        self.bistable = (self.edge - self.knee) * self.side > 0
        nodes = np.linspace(coordinate.low, coordinate.high, _NODES)
        if edge:
            depths = (
                self.edge - np.array([coordinate.low, coordinate.high, self.knee])
            ) * self.side
            min_reach = max(_MIN_REACH * abs(self.edge), _MIN_REACH_OF_INTERVAL * coordinate.scale)
            reach = max(depths.max(), min_reach)
            nearest = _NEAREST_TO_A_FOLD if edge.kind == FOLD else _NEAREST
            distances = np.geomspace(nearest * max(abs(self.edge), reach), reach, _NODES)
            nodes = self.edge - self.side * distances
        laps = map.laps(nodes[:, None])
        kept = np.isfinite(laps.period)
        self.nodes, self._guesses = nodes[kept], laps.guesses.take(kept)
        self.change, self.slopes = laps.change[kept, 0], 1 + laps.change_jacobian[kept, 0, 0]
        self.periods, self.relaxation = laps.period[kept], laps.relaxation[kept, 0]
        pairs = zip(self.change.tolist(), self.slopes.tolist(), strict=True)
        self._known = dict(zip(self.nodes.tolist(), pairs, strict=True))

    def _change_and_slope(self, x: float) -> tuple[float, float]:
        if x not in self._known:
            nearest = self._guesses.take([int(np.argmin(np.abs(self.nodes - x)))])
            laps = self.map.laps(np.array([[x]]), nearest)
            if np.isnan(laps.period[0]):
                laps = self.map.laps(np.array([[x]]))
            self._known[x] = float(laps.change[0, 0]), 1 + float(laps.change_jacobian[0, 0, 0])
        return self._known[x]

    def _zeros(self, function: Callable[[float], float], at_nodes: Floats) -> list[float]:
        places = []
        for index in np.flatnonzero(at_nodes[:-1] * at_nodes[1:] < 0):
            low, high = sorted(self.nodes[index : index + 2].tolist())
            if zero := zero_between(function, low, high, width=_ZERO_BRACKET * (high - low)):
                places.append(zero.place)
        return sorted(places)

    @functools.cached_property
    def valley(self) -> tuple[float, float] | None:
        """The extremum of the map: the point whose image lies furthest towards the edge, and that."""
        if math.isnan(self.edge) or not len(self.nodes):
            return None
        flat = self._zeros(lambda x: self._change_and_slope(x)[1], self.slopes)
        pairs = [(x, x + self._change_and_slope(x)[0]) for x in [*flat, *self.nodes.tolist()]]
        return max(pairs, key=lambda pair: pair[1] * self.side)

    @property
    def overshoot(self) -> float:
        """How far beyond the edge the valley leads."""
        return (self.valley[1] - self.edge) * self.side if self.valley else math.nan

    @functools.cached_property
    def fixed_points(self) -> tuple[FixedPoint, ...]:
        points: list[Any] = []
        for x in self._zeros(lambda x: self._change_and_slope(x)[0], self.change):
            change, slope = self._change_and_slope(x)
            if abs(change) < _JUMP * np.abs(self.change).max():
                points.append(
                    describe_orbit(self.map, np.array([[x]]), jacobian=np.array([[slope]]))
                )
        return tuple(points)

    @functools.cached_property
    def silence(self) -> SlowDrift | None:
        """From the edge to the knee, if the cell gets there."""
        rest = resting_state(self.map.fast_cycles, self.edge) if self.bistable else None
        return None if rest is None else self.map.silent_phase(np.array([self.edge]), rest)

    @property
    def regime(self) -> str:
        if self.bistable and self.overshoot > 0:
            trapped = any(
                fixed.stable and (fixed.point[0] - self.knee) * self.side < 0
                for fixed in self.fixed_points
            )
            if trapped:
                return "tonic"
            return "rest" if self.silence is None else "bursting"
        if self.fixed_points or self.overshoot < 0:
            return "tonic"
        return "unknown"

    def burst(self) -> BurstEstimate | None:
        from scipy.interpolate import CubicSpline

        if self.regime != "bursting" or self.silence is None:
            return None
        reach = np.log(np.abs(self.nodes - self.edge))
        spline = CubicSpline(reach, np.column_stack([self.change, self.periods]))
        x, active = self.knee, 0.0
        for spikes in range(_MAX_SPIKES):
            if (x - self.edge) * self.side >= 0:
                return BurstEstimate(spikes, active, float(self.silence.times[-1]))
            change, period = spline(np.clip(math.log(abs(x - self.edge)), *reach[[0, -1]]))
            x, active = x + change, active + float(period)
        return None
