"""The map of one slow state on nodes that crowd towards its edge, where the regime is decided."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from maps.results import Result
from maps.solvers.fixed_points import FixedPoint, describe_orbit
from neurons.bursting.edges import find_edges, resting_state
from neurons.bursting.slow_map import SlowMap
from neurons.fast_slow.reduced import Drift

_NEAREST, _NODES, _MOST_SPIKES = 3e-8, 72, 100_000


@dataclass(frozen=True, repr=False)
class BurstEstimate(Result):
    """The `spikes` of a burst, and the times for which the cell is `active` and `silent`."""

    spikes: int
    active: float
    silent: float


def root(function: Callable[[float], float], low: float, high: float, error: float) -> float | None:
    from scipy.optimize import brentq

    if not function(low) * function(high) <= 0:
        return None
    return float(brentq(lambda x: np.nan_to_num(function(x)), low, high, xtol=error))


class Study:
    """`edge` and `knee` are values of the slow state, or NaN. `side` points from spiking to rest."""

    def __init__(self, map: SlowMap) -> None:
        self.map, (self.name,), (own,) = map, map.names, map.coordinates
        self.edges = find_edges(map.fast_cycles, own.low, own.high)
        self.side, edge = self.edges.side, self.edges.edge
        self.edge, self.knee = (x.at[self.name] if x else math.nan for x in (edge, self.edges.knee))
        self.bistable = (self.edge - self.knee) * self.side > 0
        nodes = np.linspace(own.low, own.high, _NODES)
        if edge:
            ends = np.array([own.low, own.high, self.knee])
            far = max(((self.edge - ends) * self.side).max(), 0.1 * abs(self.edge), own.scale / 100)
            nearest = _NEAREST * (30 if edge.kind == "fold" else 1) * max(abs(self.edge), far)
            nodes = self.edge - self.side * np.geomspace(nearest, far, _NODES)
        laps = map.laps(nodes[:, None])
        kept = np.isfinite(laps.period)
        self.nodes, self._guesses = nodes[kept], laps.guesses.take(kept)
        self.change, self.slopes = laps.change[kept, 0], 1 + laps.change_slopes[kept, 0, 0]
        self.periods, self.relaxation = laps.period[kept], laps.relaxation[kept, 0]
        self._at = functools.cache(self._evaluate)

    def _evaluate(self, x: float) -> tuple[float, float]:
        """The change in one spike, and the map's slope."""
        near = self._guesses.take([int(np.argmin(np.abs(self.nodes - x)))])
        laps = self.map.laps(np.array([[x]]), near)
        if np.isnan(laps.period[0]):
            laps = self.map.laps(np.array([[x]]))
        return float(laps.change[0, 0]), 1 + float(laps.change_slopes[0, 0, 0])

    def _roots(self, values: Floats, part: int) -> list[float]:
        pairs = (
            sorted(self.nodes[i : i + 2]) for i in np.flatnonzero(values[:-1] * values[1:] < 0)
        )
        found = (root(lambda x: self._at(x)[part], a, b, 1e-7 * (b - a)) for a, b in pairs)
        return sorted(x for x in found if x is not None)

    @functools.cached_property
    def valley(self) -> tuple[float, float] | None:
        if math.isnan(self.edge) or not len(self.nodes):
            return None
        places = [(x, x + self._at(x)[0]) for x in self._roots(self.slopes, 1)]
        places += zip(self.nodes.tolist(), (self.nodes + self.change).tolist(), strict=True)
        return max(places, key=lambda own: own[1] * self.side)

    @property
    def overshoot(self) -> float:
        """How far beyond the edge the valley leads."""
        return (self.valley[1] - self.edge) * self.side if self.valley else math.nan

    @functools.cached_property
    def fixed_points(self) -> tuple[FixedPoint, ...]:
        found = ((x, *self._at(x)) for x in self._roots(self.change, 0))
        return tuple(
            describe_orbit(self.map, np.array([[x]]), jacobian=np.array([[slope]]))  # type: ignore[misc]
            for x, change, slope in found
            # A change of sign across a jump is no fixed point.
            if abs(change) < 1e-3 * np.abs(self.change).max()
        )

    @functools.cached_property
    def silence(self) -> Drift | None:
        """From the edge to the knee, if the cell gets there."""
        rest = resting_state(self.map.fast_cycles, self.edge) if self.bistable else None
        return None if rest is None else self.map.silent_phase(np.array([self.edge]), rest)

    @property
    def regime(self) -> str:
        if self.bistable and self.overshoot > 0:
            trapped = any(
                own.stable and (own.point[0] - self.knee) * self.side < 0
                for own in self.fixed_points
            )
            return "tonic" if trapped else "rest" if self.silence is None else "bursting"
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
        for spikes in range(_MOST_SPIKES):
            if (x - self.edge) * self.side >= 0:
                return BurstEstimate(spikes, active, float(self.silence.times[-1]))
            change, period = spline(np.clip(math.log(abs(x - self.edge)), *reach[[0, -1]]))
            x, active = x + change, active + float(period)
        return None
