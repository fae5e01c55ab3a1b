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

# The tables only have to show where states lie, since their errors are bounded and allowed for.
_PHASES, _PERIODS = 129, 257
# These bound the memory.
_POINTS_AT_ONCE, _TRIALS_AT_ONCE = 2_000, 100_000
# Up to so many variants of a cell, the tables are cheap enough to have the finer numbers of nodes.
_FEW_VARIANTS = 8
_FINE_STRENGTHS, _COARSE_STRENGTHS, _FINE_DURATIONS, _COARSE_DURATIONS = 33, 9, 17, 7
# Durations that differ by less than this factor need only the three nodes that bound the error.
_NARROW_DURATIONS = 1.1
# A silence is at least this fraction of the longest period, so that no rule divides by zero.
_MIN_SILENCE = 1e-3


def _nodes(low: float, high: float, count: int) -> Floats:
    if not high > low:
        return np.array([low])
    return np.linspace(low, high, count)


def _interpolation_error(values: Floats, axis: int) -> Floats:
    """A bound on what linear interpolation misses beside each node. It is large at a jump."""
    if values.shape[axis] < 3:
        return np.zeros_like(values)
    widths = [(0, 0)] * values.ndim
    widths[axis] = (1, 1)
    return np.pad(np.nan_to_num(np.abs(np.diff(values, 2, axis=axis))), widths, mode="edge") / 4


class _Table:
    """`advances[member, duration, strength, phase]` of one cell, and a bound on their `errors`."""

    def __init__(self, side: Side, strengths: tuple[float, float], durations: Floats) -> None:
        members = len(side.cells.members)
        fine = members <= _FEW_VARIANTS
        self.strengths = _nodes(*strengths, _FINE_STRENGTHS if fine else _COARSE_STRENGTHS)
        known = durations[np.isfinite(durations)]
        low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
        size = _FINE_DURATIONS if fine else _COARSE_DURATIONS
        self.durations = _nodes(low, high, 3 if high < _NARROW_DURATIONS * low else size)
        self.advances = np.zeros((members, len(self.durations), len(self.strengths), _PHASES))
        batch = max(1, _TRIALS_AT_ONCE // self.advances[0].size)
        for first in range(0, members if side.coupling else 0, batch):
            which = np.arange(members)[first : first + batch]
            responses = side.cells.of(which[:, None, None, None]).sample(
                np.linspace(0, 1, _PHASES),
                self.strengths[:, None],
                self.durations[:, None, None],
                ["first_order"],
            )
            self.advances[which] = responses.values[0]
        self.errors = (
            sum(_interpolation_error(self.advances, axis) for axis in (1, 2, 3))
            + side.response.accuracy
        )


def _positions(values: Floats, nodes: Floats) -> Floats:
    """The positions of `values` among evenly spaced `nodes`."""
    spacing = nodes[1] - nodes[0] if len(nodes) > 1 else np.inf
    return np.clip((values - nodes[0]) / spacing, 0, len(nodes) - 1)


class CoarseScan:
    """`values` has an array for each varied parameter, with an entry for each point."""

    def __init__(self, pair: PairMap, values: Mapping[str, Floats]) -> None:
        self._pair, self._values = pair, values
        self._count = len(next(iter(values.values())))
        self._sides = sides = pair.with_value_arrays(values).sides
        self._durations = [
            np.broadcast_to(
                _duration_or_default(side.duration(source.cells.burst), side), self._count
            )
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
            _Table(side, (low[cell], high[cell]), self._durations[cell])
            for cell, side in enumerate(sides)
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
                periods, np.maximum(a.cells.burst, b.cells.burst) + _MIN_SILENCE * longest
            )
            with np.errstate(all="ignore"):
                strengths = [
                    side.steady_strength(possible, source.cells.burst)
                    for side, source in ((a, b), (b, a))
                ]
            has_period = np.isfinite(periods)
            yield (
                points,
                pair,
                [np.where(np.isfinite(x) & has_period, x, np.nan) for x in strengths],
            )

    def starts(self) -> Iterator[tuple[Integers, Integers, Floats, Flags]]:
        """Some points; starts for them, with the point of each; and ``undefined[cell, point]``.

        The last marks where the response of a cell has no value at some phase.
        """
        from maps.regions.coarse_scan import scan

        for points, pair, strengths in self._batches():
            cells = []
            for cell, (side, table) in enumerate(zip(self._sides, self._tables, strict=True)):
                positions = np.ascontiguousarray(_positions(strengths[cell], table.strengths).T)
                cells.append(
                    (
                        table.advances,
                        table.errors,
                        np.broadcast_to(side.cells.which, self._count)[points],
                        np.nan_to_num(_positions(self._durations[cell][points], table.durations)),
                        positions,
                        _interpolation_error(positions, 1),
                        np.broadcast_to(side.cells.period, self._count)[points],
                    )
                )
            undefined = np.zeros((2, len(points)), dtype=bool)
            starts = scan(*cells, undefined)
            owners, phi, period = points[starts[:, 0].astype(np.int64)], starts[:, 1], starts[:, 2]
            pair = self._pair.with_value_arrays(
                {name: x[owners] for name, x in self._values.items()}
            )
            yield points, owners, pair.at_rhythm(phi, period), undefined


def _duration_or_default(duration: Floats | float | None, side: Side) -> Floats | float:
    return (side.response.duration or 0.0) if duration is None else duration
