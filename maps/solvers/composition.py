"""A map applied several times. Its fixed points are the periodic orbits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.interface import Map


class Repeated(Map):
    """`map`, applied so many `times` in each step."""

    def __init__(self, map: Map, times: int) -> None:
        self.map, self.times = map, times
        self.coordinates, self.parameters = map.coordinates, map.parameters
        self.accuracy = map.accuracy * times

    def step(self, points: ArrayLike) -> Floats:
        return self.map.step(visits(self.map, self.as_points(points), self.times)[..., -1, :])

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        images, product = self.map.linearise(points)
        for _ in range(self.times - 1):
            images, jacobians = self.map.linearise(images)
            with np.errstate(invalid="ignore", over="ignore"):
                product = jacobians @ product
        return images, product

    def margins(self, points: ArrayLike) -> dict[str, Floats]:
        by_step = np.moveaxis(visits(self.map, self.as_points(points), self.times), -2, 0)
        return {name: margin.min(axis=0) for name, margin in self.map.margins(by_step).items()}

    def starts(self, count: int) -> Floats:
        return self.map.starts(count)

    def with_checked_values(self, changes: Mapping[str, Any]) -> Repeated:
        return Repeated(self.map.with_values(changes), self.times)

    def with_value_arrays(self, values: Mapping[str, Floats]) -> Map:
        return Repeated(self.map.with_value_arrays(values), self.times)

    @property
    def jacobian_accuracy(self) -> float:
        return self.map.jacobian_accuracy * self.times


def repeated(map: Map, times: int) -> Map:
    return map if times == 1 else Repeated(map, times)


def visits(map: Map, points: Floats, count: int) -> Floats:
    """Each point and its next images, `count` in all, along a new axis before the coordinates."""
    path = [points]
    for _ in range(count - 1):
        path.append(map.step(path[-1]))
    return np.stack(path, axis=-2)
