"""Many orbits at once. One that cannot go on becomes NaN, and keeps the reason."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from maps.arrays import Flags, Floats
from maps.interface import Map
from maps.responses.response import no_reasons

DIVERGES, UNDEFINED = "the orbit diverges", "the map has no value"
# In units of the coordinates' scales. It is large, since an orbit may leave the intervals and return.
_DIVERGED = 1e8
# A step of up to so many times the map's accuracy is only its noise.
_NOISE = 10
# The test for rest costs about as much as a step, so it is made only once in so many.
_STEPS_PER_TEST = 8


def failures(map: Map, images: Floats, margins: Mapping[str, Floats]) -> dict[str, Flags]:
    """For each reason why some points have no valid image, which they are. Each comes once."""
    tests = {reason: margin <= 0 for reason, margin in margins.items()}
    for column, coordinate in zip(images.T, map.coordinates, strict=True):
        edges = [abs(x) for x in (coordinate.low, coordinate.high) if np.isfinite(x)]
        size = np.abs(column)
        limit = _DIVERGED * coordinate.scale + sum(edges)
        if not size.max(initial=0) <= limit:
            tests[DIVERGES] = tests.get(DIVERGES, False) | (size > limit)
            tests[UNDEFINED] = tests.get(UNDEFINED, False) | np.isnan(size)
    by_reason: dict[str, Flags] = {}
    for reason, failed in tests.items():
        if failed.any():
            by_reason[reason] = failed & ~np.any(list(by_reason.values()), axis=0)
    return by_reason


class Ensemble:
    """The orbits of a list of `points`, each with its own `values` of some parameters."""

    def __init__(self, map: Map, points: Floats, values: Mapping[str, Floats] | None = None):
        self.map, self.points = map.with_value_arrays(values or {}), points
        self.reasons = no_reasons(len(points))
        self.alive = np.ones(len(points), dtype=bool)

    def stop(self, chosen: Flags, reason: str) -> None:
        self.reasons[chosen & self.alive] = reason
        self.alive &= ~chosen

    def step(self) -> None:
        images, margins = self.map.step_and_margins(self.points)
        for reason, failed in failures(self.map, images, margins).items():
            self.stop(failed, reason)
        self.points = images if self.alive.all() else np.where(self.alive[:, None], images, np.nan)

    def settle(self, steps: int) -> None:
        """Take that many steps, or fewer if every orbit has come to rest or stopped."""
        for step in range(1, steps + 1):
            before = self.points
            self.step()
            if step % _STEPS_PER_TEST == 0:
                moving = self.map.distance(self.points, before) > _NOISE * self.map.accuracy
                if not moving.any():
                    return

    def record(self, count: int) -> Floats:
        """The next points, as ``[orbit, step, coordinate]``."""
        path = []
        for _ in range(count):
            path.append(self.points)
            self.step()
        return np.stack(path, axis=1)
