"""Which start leads where."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Flags, Floats, Integers, axis, grid
from maps.attractors.mapper import AttractorMapper
from maps.attractors.trapping_regions import Attractor
from maps.cores import workers_or_all
from maps.display import Block, Table
from maps.errors import InputError, count, require_known
from maps.interface import Map, require_map
from maps.results import Arrays, Grid, Result
from maps.solvers.brackets import narrow, neighbours_that_differ
from maps.solvers.grids import MAX_POINTS
from maps.solvers.scaling import scaled_near

# A sample of this size meets every basin that takes up a percent or so of the starts.
_SAMPLE_SIZE = 512
# These leave a millionth of a bracket.
_HALVINGS = 20


@dataclass(frozen=True, repr=False)
class Basin(Result):
    """The `share` of the starts that reach `attractor`. If that is None, `reason` says what they do."""

    attractor: Attractor | None
    reason: str
    share: float

    def __str__(self) -> str:
        return self.reason or repr(self.attractor)


@dataclass(frozen=True, repr=False, eq=False)
class Basins(Grid):
    """``basins[labels[i, j]]`` is the fate of a start. Those with an attractor come first.

    `labels` has an axis for each coordinate that has several values in `starts`, in order.
    """

    starts: Mapping[str, Floats]
    labels: Integers
    basins: tuple[Basin, ...]
    _mapper: AttractorMapper

    def __len__(self) -> int:
        return len(self.basins)

    def __getitem__(self, index: int) -> Basin:
        return self.basins[index]

    @property
    def attractors(self) -> tuple[Attractor, ...]:
        return tuple(basin.attractor for basin in self.basins if basin.attractor)

    def boundary(self) -> Floats:
        """Points between neighbouring starts of different fates, to a millionth of their spacing."""
        points = grid(self.starts.values()).reshape(self.labels.size, -1)
        low, high = (points[indices] for indices in neighbours_that_differ(self.labels))
        fates = self._mapper.labels_of(low)

        def has_other_fate(places: Floats, origins: Integers) -> Flags:
            return self._mapper.labels_of(places) != fates[origins]

        return narrow(has_other_fate, low, high, rounds=_HALVINGS).middle

    def coordinates(self) -> Arrays:
        return {name: np.squeeze(values) for name, values in self.starts.items()}

    def arrays(self) -> Arrays:
        fates = np.array([str(basin) for basin in self.basins], dtype=object)
        return {"label": self.labels, "fate": fates[self.labels]}

    def blocks(self) -> list[Block]:
        rows = ([label, f"{basin.share:.2%}", basin] for label, basin in enumerate(self.basins))
        return [Table.of_rows(["label", "share", "fate"], rows)]


def basins(
    map: Map,
    starts: Mapping[str, ArrayLike] | None = None,
    *,
    size: int = 300,
    steps: int = 5000,
    workers: int | None = None,
) -> Basins:
    """The attractors of `map`, and which of a grid of starts reach each.

    `starts` has a value, or a list of values, for any coordinates. Each other one takes `size`
    values across its interval. An orbit that has not settled after about `steps` is marked so.
    """
    specified = dict(starts or {})
    require_known("coordinate", specified, require_map(map).names)
    fractions = (np.arange(count("size", size, at_least=2)) + 0.5) / size
    axes = {
        name: axis(name, specified[name], either_way=True)
        if name in specified
        else np.interp(fractions, (0, 1), map.plot_interval(name))
        for name in map.names
    }
    if math.prod(len(values) for values in axes.values()) > MAX_POINTS:
        raise InputError(
            f"the grid has more than {MAX_POINTS} starts. Lower the size, or give some "
            "coordinates a single value."
        )
    points = grid(axes.values()).reshape(-1, len(axes))
    map = scaled_near(map, points[len(points) // 3])
    mapper = AttractorMapper(map, count("steps", steps), workers_or_all(workers))
    with progress.task("following orbits") as report:
        # A sample finds the main attractors, so that most orbits can end as soon as they are caught.
        mapper.labels_of(points[np.random.default_rng(0).integers(len(points), size=_SAMPLE_SIZE)])
        labels = mapper.labels_of(points, report)
    counts = np.bincount(labels)

    def rank(label: int) -> tuple[object, ...]:
        fate = mapper.fates[label]
        return (
            (1, fate)
            if isinstance(fate, str)
            else (0, *(fate.points.min(axis=0) / map.scales).round(9))
        )

    order = sorted(np.flatnonzero(counts).tolist(), key=rank)
    relabel = np.zeros(len(counts), dtype=np.int64)
    relabel[order] = np.arange(len(order))
    basins_in_order = []
    for label in order:
        fate, fraction = mapper.fates[label], float(counts[label] / len(labels))
        basins_in_order.append(
            Basin(None, fate, fraction) if isinstance(fate, str) else Basin(fate, "", fraction)
        )
    shape = [len(values) for values in axes.values() if len(values) > 1]
    return Basins(axes, relabel[labels].reshape(shape), tuple(basins_in_order), mapper)
