"""Roughly where a pair locks, for many sets of parameters, from one coarse table for each cell.

In a locked state each cell's cycle, changed by its input, lasts as long as the two waits together.
These two conditions depend on the two phases alone, however many coordinates the map has.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.locking.pair import PairMap
from maps.synapses.side import Side

_PHASES, _PERIODS = 129, 257
_POINTS_AT_ONCE, _TRIALS_AT_ONCE = 2_000, 100_000
# So many tables of a cell are cheap enough to be made finer.
_FEW = 8


def _nodes(low: float, high: float, count: int) -> Floats:
    if not high > low:
        return np.array([low])
    return np.linspace(low, high, count)


def _bends(values: Floats, axis: int) -> Floats:
    """A bound on what linear interpolation misses beside each node. It is large at a jump."""
    if values.shape[axis] < 3:
        return np.zeros_like(values)
    widths = [(int(own == axis % values.ndim),) * 2 for own in range(values.ndim)]
    return np.pad(np.nan_to_num(np.abs(np.diff(values, 2, axis=axis))), widths, mode="edge") / 4


class _Table:
    """`advances[member, duration, strength, phase]` of one cell, and a bound on their `errors`."""

    def __init__(self, side: Side, strengths: tuple[float, float], durations: Floats) -> None:
        members = len(side.cells.members)
        self.strengths = _nodes(*strengths, 33 if members <= _FEW else 9)
        known = durations[np.isfinite(durations)]
        low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
        self.durations = _nodes(low, high, 3 if high < 1.1 * low else 17 if members <= _FEW else 7)
        self.advances = np.zeros((members, len(self.durations), len(self.strengths), _PHASES))
        batch = max(1, _TRIALS_AT_ONCE // self.advances[0].size)
        for first in range(0, members if side.coupling else 0, batch):
            which = np.arange(members)[first : first + batch]
            found = side.cells.of(which[:, None, None, None]).sample(
                np.linspace(0, 1, _PHASES),
                self.strengths[:, None],
                self.durations[:, None, None],
                ["first_order"],
            )
            self.advances[which] = found.values[0]
        self.errors = (
            sum(_bends(self.advances, axis) for axis in (1, 2, 3)) + side.response.accuracy
        )


def _places(values: Floats, nodes: Floats) -> Floats:
    """The positions of `values` among evenly spaced `nodes`."""
    spacing = nodes[1] - nodes[0] if len(nodes) > 1 else np.inf
    return np.clip((values - nodes[0]) / spacing, 0, len(nodes) - 1)


class Sketch:
    """`values` has an array for each varied parameter, with an entry for each point."""

    def __init__(self, pair: PairMap, values: Mapping[str, Floats]) -> None:
        self._pair, self._values = pair, values
        self._count = len(next(iter(values.values())))
        self._sides = sides = pair.with_value_arrays(values).sides
        self._durations = [
            np.broadcast_to(_own_if_none(side.duration(source.cells.burst), side), self._count)
            for side, source in (sides, sides[::-1])
        ]
        limits = np.array(
            [
                [(np.fmin.reduce(x, axis=None), np.fmax.reduce(x, axis=None)) for x in strengths]
                for _, _, strengths in self._batches()
            ]
        )
        low, high = np.fmin.reduce(limits[..., 0]), np.fmax.reduce(limits[..., 1])
        self._tables = [
            _Table(side, (low[own], high[own]), self._durations[own])
            for own, side in enumerate(sides)
        ]

    def _batches(self) -> Iterator[tuple[Integers, PairMap, list[Floats]]]:
        """Some points, their map, and the strength onto each cell against period and point."""
        for first in range(0, self._count, _POINTS_AT_ONCE):
            points = np.arange(first, min(first + _POINTS_AT_ONCE, self._count))
            pair = self._pair.with_value_arrays(
                {name: x[points] for name, x in self._values.items()}
            )
            a, b = pair.sides
            longest = a.cells.period + b.cells.period + np.zeros(len(points))
            periods = np.linspace(0, 1, _PERIODS)[:, None] * longest
            # No rhythm is faster than its bursts, and a rule need not make sense there.
            possible = np.maximum(
                periods, np.maximum(a.cells.burst, b.cells.burst) + 1e-3 * longest
            )
            with np.errstate(all="ignore"):
                strengths = [
                    side.steady_strength(possible, source.cells.burst) + 0 * periods
                    for side, source in ((a, b), (b, a))
                ]
            yield points, pair, [np.where(np.isfinite(x), x, np.nan) for x in strengths]

    def starts(self) -> Iterator[tuple[Integers, Integers, Floats, Flags]]:
        """Some points; starts for them, with the point of each; and ``blind[cell, point]``.

        A cell is blind at a point if its response has no value at some phase there.
        """
        from maps.regions.coarse_scan import scan

        for points, pair, strengths in self._batches():
            cells = []
            for own, (side, table) in enumerate(zip(self._sides, self._tables, strict=True)):
                places = np.ascontiguousarray(_places(strengths[own], table.strengths).T)
                cells.append(
                    (
                        table.advances,
                        table.errors,
                        np.broadcast_to(side.cells.which, self._count)[points],
                        np.nan_to_num(_places(self._durations[own][points], table.durations)),
                        places,
                        _bends(places, 1),
                        np.broadcast_to(side.cells.period, self._count)[points],
                    )
                )
            blind = np.zeros((2, len(points)), dtype=bool)
            found = scan(*cells, blind)
            owners, phi, period = points[found[:, 0].astype(np.int64)], found[:, 1], found[:, 2]
            pair = self._pair.with_value_arrays(
                {name: x[owners] for name, x in self._values.items()}
            )
            yield points, owners, pair.at_rhythm(phi, period), blind


def _own_if_none(duration: Floats | float | None, side: Side) -> Floats | float:
    return (side.response.duration or 0.0) if duration is None else duration
