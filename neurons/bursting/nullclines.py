"""The averaged field along curves, where each fast cycle is found from a neighbour."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from maps.arrays import Floats
from maps.continuation.curve import Curve, Diagnostics, Node
from maps.continuation.paths import node_near, whole_curve
from neurons.bifurcations.field import Field, Frame
from neurons.bursting.fast_cycles import CycleGuesses, FastCycles

# In units of the scales. Each point of a curve costs a search for a cycle, so the steps are long.
MAX_STEP = 0.1
# A known cycle is a good guess within a step, with a margin for the correction.
_NEIGHBOURLY = 1.1 * MAX_STEP
# A nullcline is drawn with shorter steps. Every point of a known one is within half a step of a node.
_NULLCLINE_STEP = 0.6 * MAX_STEP


class AveragedRates(Field):
    """Those of the slow states, with some parameters `fixed`. It keeps each cycle that it finds."""

    def __init__(
        self, cycles: FastCycles, frame: Frame, fixed: Mapping[str, Any], accuracy: float
    ) -> None:
        self._cycles, self._fixed, self.accuracy = cycles, fixed, accuracy
        self._units = np.append(frame.scales, frame.widths)
        self._known: list[tuple[Floats, CycleGuesses]] = []

    def linearise(self, states: Floats, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        place = {**dict(zip(self._cycles.slow, states, strict=True)), **self._fixed, **values}
        here = np.append(states, list(values.values())) / self._units
        distances = [np.abs(here - there).max() for there, _ in self._known]
        guess = None
        if distances and min(distances) < _NEIGHBOURLY:
            _, guess = self._known[int(np.argmin(distances))]
        columns = {name: np.array([value]) for name, value in place.items()}
        laps = self._cycles.laps(columns, tuple(values), guess)
        if np.isfinite(laps.period[0]):
            self._known.append((here, laps.guesses))
        return laps.rate[0], laps.rate_jacobian[0]


class _Nullcline(Curve):
    # Enough for a figure. It is also how closely the border of spiking is approached.
    accuracy = 2e-4
    corners = False

    def __init__(self, field: Field, frame: Frame, index: int) -> None:
        self._field, self._frame, self._index = field, frame, index
        self._low = np.array([low for low, _ in frame.window.values()]) / frame.scales

    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        rates, jacobian = self._field.linearise(point * self._frame.scales, {})
        gradient = jacobian[self._index] * self._frame.scales
        size = np.linalg.norm(gradient)
        return rates[self._index, None] / size, gradient[None] / size

    def diagnose(self, point: Floats, jacobian: Floats) -> Diagnostics:
        fractions = point - self._low
        return Diagnostics(bounds={"window": float(min(fractions.min(), 1 - fractions.max()))})


def follow_nullcline(
    field: Field, frame: Frame, index: int, starts: Sequence[Floats], grid: Floats, rates: Floats
) -> list[Floats]:
    """The curves on which one rate is zero: through the `starts`, and where it changes sign on a `grid`."""
    seeds = list(starts)
    for points, values in ((grid, rates), (grid.swapaxes(0, 1), rates.T)):
        for i, j in np.argwhere(values[:-1] * values[1:] < 0):
            fraction = values[i, j] / (values[i, j] - values[i + 1, j])
            seeds.append(points[i, j] + fraction * (points[i + 1, j] - points[i, j]))

    curve, visited = _Nullcline(field, frame, index), np.empty((0, 2))
    nullclines: list[list[Node]] = []

    def distance_from_visited(point: Floats) -> float:
        return np.abs(visited - point).max(axis=1).min(initial=np.inf)

    for seed in np.array(seeds).reshape(-1, 2) / frame.scales:
        if distance_from_visited(seed) < _NULLCLINE_STEP:
            continue
        first = node_near(curve, seed)
        if first and distance_from_visited(first.point) > _NULLCLINE_STEP / 2:
            nullclines.append(whole_curve(curve, first, _NULLCLINE_STEP))
            visited = np.concatenate([visited, [node.point for node in nullclines[-1]]])
        visited = np.concatenate([visited, seed[None]])
    return [np.array([node.point for node in nodes]) * frame.scales for nodes in nullclines]
