"""Parameters that give a wanted lag or period: level sets, and the inverse problem."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display, progress
from maps.arrays import TINY, Floats, grid
from maps.continuation.orbit_curve import OrbitCurve
from maps.continuation.results import Branch
from maps.continuation.two_parameters import curve_through
from maps.display import Block, Table
from maps.errors import InputError, number
from maps.interface import Coordinate, Map
from maps.locking.pair import PairMap
from maps.locking.states import require_pair, states_at
from maps.patterns.rhythm import LockedState
from maps.regions.region import LockingRegion
from maps.results import Columns, Result, Tabular, columns_of, side_by_side
from maps.solvers.fixed_points import describe_orbit, fixed_points
from maps.solvers.grids import ranges_of

# In units of the intervals. A curve that passes this near to the middle of another is the same one:
# the chords between its points miss it by less, and a figure could not tell the two apart.
_SAME_CURVE = 2e-3
# Starts of the inverse problem along each unknown parameter, before the search doubles them.
_STARTS_PER_UNKNOWN = 6


def _targets(lag: float | None, period: float | None) -> dict[str, float]:
    targets = {}
    if lag is not None:
        targets["lag"] = number("lag", lag, above=0, at_most=1)
    if period is not None:
        targets["period"] = number("period", period, above=0)
    return targets


def _residuals(pair: PairMap, points: Floats, targets: Mapping[str, float]) -> Floats:
    timing = pair.timing(points)
    actual = {"lag": timing.activity_phase[0], "period": timing.period[0]}
    return np.stack([actual[name] / x - 1 for name, x in targets.items()], axis=-1)


def level_set(
    region: LockingRegion, *, lag: float | None = None, period: float | None = None
) -> tuple[Branch, ...]:
    """The curves in a region of two parameters along which a state has this `lag` or `period`.

    Each that shows on the region's grid is followed exactly, also where the state is unstable.
    """
    targets = _targets(lag, period)
    if len(targets) != 1:
        raise InputError("a level set needs either lag= or period=.")
    if not isinstance(region, LockingRegion) or len(region.values) != 2:
        raise InputError("a level set needs a locking region over two parameters.")
    pair = require_pair(region.map)
    ranges = ranges_of(pair, {n: (x.min(), x.max()) for n, x in region.values.items()}, 2)
    curve = OrbitCurve(pair, 1, ranges, lambda map, at, _: _residuals(map, at, targets)[..., 0])  # type: ignore[arg-type]
    branches: list[Branch] = []
    seeds = list(_crossings(region, curve, targets))
    with progress.task("following a level set"):
        while seeds:
            branch = curve_through(curve, seeds.pop()[0])
            if branch is None:
                continue
            path = curve.pack(branch.orbits[:, 0], branch.values)
            # Most of the grid's crossings lie on the curve just followed.
            seeds = [seed for seed in seeds if _distance_to_path(path, seed[0]) > seed[1]]
            middle = path[len(path) // 2]
            known = (curve.pack(other.orbits[:, 0], other.values) for other in branches)
            if all(_distance_to_path(other, middle) > _SAME_CURVE for other in known):
                branches.append(branch)
    return tuple(branches)


def _distance_to_path(path: Floats, point: Floats) -> float:
    chords, offsets = np.diff(path, axis=0), point - path[:-1]
    fractions = np.sum(offsets * chords, axis=1) / np.maximum(np.sum(chords**2, axis=1), TINY)
    return float(np.linalg.norm(offsets - fractions.clip(0, 1)[:, None] * chords, axis=1).min())


def _crossings(
    region: LockingRegion, curve: OrbitCurve, targets: Mapping[str, float]
) -> Iterator[tuple[Floats, float]]:
    """Where neighbouring states straddle the target, and how uncertain each such place is."""
    ((name, target),) = targets.items()
    places, second = grid(region.values.values()), region.map.cells[1]

    def ends(index: tuple[int, ...]) -> Iterator[tuple[Floats, float]]:
        at = dict(zip(region.values, places[index], strict=True))
        for state in region.states[index]:
            value = state.lag[second] if name == "lag" else state.period
            yield curve.pack(state.point, at), value - target

    for i, j in np.ndindex(region.states.shape):
        for neighbour in ((i + 1, j), (i, j + 1)):
            inside = np.less(neighbour, region.states.shape).all()
            if not (inside and region.states[i, j] and region.states[neighbour]):
                continue
            beside = list(ends(neighbour))
            for here, residual in ends((i, j)):
                there, residual_there = min(beside, key=lambda end: np.abs(end[0] - here).max())
                if (residual > 0) != (residual_there > 0):
                    fraction = residual / (residual - residual_there)
                    yield here + fraction * (there - here), float(np.linalg.norm(there - here)) / 2


@dataclass(frozen=True, repr=False)
class Solution(Result):
    """`values` of the parameters at which the pair has this locked `state`."""

    values: Mapping[str, float]
    state: LockedState


@dataclass(frozen=True, repr=False)
class Solutions(Tabular):
    """Every solution of an inverse problem, as a sequence. `warnings` concern the search."""

    solutions: tuple[Solution, ...]
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.solutions)

    def __iter__(self) -> Iterator[Solution]:
        return iter(self.solutions)

    def __getitem__(self, index: int) -> Solution:
        return self.solutions[index]

    def columns(self) -> Columns:
        states = columns_of((x.state.record() for x in self), ["kind", "name", "period", "stable"])
        return side_by_side(columns_of(solution.values for solution in self), states)

    def blocks(self) -> list[Block]:
        if not self.solutions:
            return [] if self.warnings else ["That rhythm is out of reach in these intervals."]
        rows = (
            [
                *solution.values.values(),
                solution.state.period,
                list(solution.state.lag.values())[1],
                solution.state.stable,
                display.show_multipliers(solution.state.multipliers),
            ]
            for solution in self
        )
        return [Table.of_rows([*self[0].values, "period", "lag", "stable", "multipliers"], rows)]


class _Inverse(Map):
    """The pair's coordinates and some of its parameters. It is fixed where the targets are met."""

    def __init__(
        self, pair: PairMap, ranges: Mapping[str, tuple[float, float]], targets: Mapping[str, float]
    ) -> None:
        self.pair, self.unknowns, self.targets = pair, list(ranges), targets
        self.coordinates = (*pair.coordinates, *(Coordinate(n, *x) for n, x in ranges.items()))
        self.accuracy, self.size = pair.accuracy, len(pair.coordinates)

    def split(self, points: Floats) -> tuple[PairMap, Floats]:
        values = np.moveaxis(points[..., self.size :], -1, 0)
        pair = self.pair.with_value_arrays(dict(zip(self.unknowns, values, strict=True)))
        return pair, points[..., : self.size]

    def step(self, points: ArrayLike) -> Floats:
        points = self.as_points(points)
        pair, pair_points = self.split(points)
        moves = _residuals(pair, pair_points, self.targets) * self.scales[self.size :]
        return np.concatenate([pair.step(pair_points), points[..., self.size :] + moves], axis=-1)

    def margins(self, points: ArrayLike) -> dict[str, Floats]:
        pair, pair_points = self.split(self.as_points(points))
        return pair.margins(pair_points)

    def starts(self, count: int) -> Floats:
        side = round(count ** (1 / len(self.unknowns)))
        free = max(self.pair.a.period, self.pair.b.period)
        lags = [self.targets["lag"]] if "lag" in self.targets else np.linspace(0.1, 0.9, 5)
        # An input may shorten the free period or lengthen it.
        usual_periods = [0.8 * free, 1.1 * free, 1.5 * free]
        periods = [self.targets["period"]] if "period" in self.targets else usual_periods
        axes = [np.linspace(c.low, c.high, side) for c in self.coordinates[self.size :]]
        rows = grid([np.array(lags), np.array(periods), *axes]).reshape(-1, 2 + len(axes))
        period = rows[:, 1]
        pair = self.pair.with_value_arrays(dict(zip(self.unknowns, rows[:, 2:].T, strict=True)))
        points = pair.at_rhythm(rows[:, 0] * period / pair.sides[0].cells.period, period)
        return np.column_stack([points, rows[:, 2:]])


def parameters_for_rhythm(
    pair: PairMap,
    within: Mapping[str, tuple[float, float]],
    *,
    lag: float | None = None,
    period: float | None = None,
) -> Solutions:
    """Every set of values `within` some intervals at which `pair` locks with this rhythm.

    It takes one parameter for each target. The `lag` is the second cell's. Different solutions may
    differ in stability, and other states may exist beside the one asked for.
    """
    targets = _targets(lag, period)
    if not targets:
        raise InputError("say which rhythm is wanted, with lag=, period= or both.")
    inverse = _Inverse(require_pair(pair), ranges_of(pair, within, len(targets)), targets)
    roots = fixed_points(inverse, starts=_STARTS_PER_UNKNOWN ** len(targets))
    solutions = []
    for fixed in roots:
        values = dict(zip(inverse.unknowns, fixed.point[inverse.size :].tolist(), strict=True))
        solved_pair = pair.with_values(values)
        orbit = describe_orbit(solved_pair, fixed.points[:, : inverse.size])
        (state,) = states_at(solved_pair, orbit.points, [orbit.multipliers], [orbit.stable])
        solutions.append(Solution(values, state))
    warnings = []
    if len(roots.continuum):
        warnings.append(
            "A whole range of values gives that rhythm, since the parameters do not act on it "
            "independently. Choose others, such as one of each synapse."
        )
    if not roots.saturated:
        warnings.append("More solutions may exist: a finer search kept finding new ones.")
    solutions.sort(key=lambda solution: np.round(list(solution.values.values()), 6).tolist())
    return Solutions(tuple(solutions), tuple(warnings))
