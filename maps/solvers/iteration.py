"""Following a map from a start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.display import Block, Table
from maps.errors import InputError, count, require_known
from maps.interface import Map, require_map
from maps.results import Columns, Tabular, side_by_side

NO_VALUE = "the map has no finite value there"


@dataclass(frozen=True, repr=False)
class Orbit(Tabular):
    """Successive `points` of a map, the start included. ``orbit[name]`` gives one coordinate.

    `stopped` is empty, or says why the orbit cannot go on from its last point.
    """

    names: tuple[str, ...]
    points: Floats
    stopped: str

    def __getitem__(self, name: str) -> Floats:
        require_known("coordinate", [name], self.names)
        return self.points[:, self.names.index(name)]

    def __len__(self) -> int:
        return len(self.points)

    def columns(self) -> Columns:
        points = dict(zip(self.names, self.points.T, strict=True))
        return side_by_side({"step": np.arange(len(self))}, points)

    def blocks(self) -> list[Block]:
        table = Table.of_columns(self.columns(), max_rows=20)
        return [table, f"Stopped: {self.stopped}."] if self.stopped else [table]


def one_start(map: Map, start: ArrayLike | Mapping[str, float]) -> Floats:
    point = require_map(map).as_points(start)
    if point.ndim != 1 or not np.isfinite(point).all():
        raise InputError(f"the start must be one finite point: {', '.join(map.names)}.")
    return point


def iterate(map: Map, start: ArrayLike | Mapping[str, float], *, steps: int) -> Orbit:
    """Apply `map` up to `steps` times. The orbit ends early where the map stops being valid."""
    count("steps", steps, at_least=0)
    points = [one_start(map, start)]
    stopped = map.breaches(points[0])[0]
    while not stopped and len(points) <= steps:
        image = map.step(points[-1])
        if np.isfinite(image).all():
            points.append(image)
            stopped = map.breaches(image)[0]
        else:
            stopped = NO_VALUE
    return Orbit(map.names, np.array(points), stopped)
