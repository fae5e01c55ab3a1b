"""All fixed points and periodic orbits of a map."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from maps import display, progress
from maps.arrays import Complexes, Floats
from maps.display import Block, Table
from maps.errors import InputError, count, require_known
from maps.interface import Map, require_map
from maps.results import Columns, Record, Tabular, side_by_side, stacked
from maps.solvers.composition import repeated, visits
from maps.solvers.newton import newton
from maps.solvers.root_search import Root, Search
from maps.solvers.stability import kind_of

_MOST_PERIOD = 64


@dataclass(frozen=True, repr=False, eq=False)
class PeriodicOrbit(Tabular):
    """`points` that the map visits in turn, from the least. ``orbit[name]`` gives one coordinate.

    The `multipliers` are those of a whole period. `kind` is "stable node", "stable focus",
    "saddle", "unstable node" or "unstable focus"; "marginal" if a multiplier lies on the unit
    circle; or "not smooth". `breach` is empty, or names the condition of the map that fails.
    """

    names: tuple[str, ...]
    points: Floats
    multipliers: Complexes
    kind: str
    breach: str

    @property
    def period(self) -> int:
        return len(self.points)

    @property
    def stable(self) -> bool:
        return self.kind.startswith("stable")

    @property
    def point(self) -> Floats:
        return self.points[0]

    def __getitem__(self, name: str) -> Floats:
        require_known("coordinate", [name], self.names)
        return self.points[:, self.names.index(name)]

    def record(self) -> Record:
        about = self.attributes("multipliers", "stable", "kind")
        return {"period": self.period, "points": self.columns(), **about}

    def columns(self) -> Columns:
        return dict(zip(self.names, self.points.T, strict=True))

    def blocks(self) -> list[Block]:
        return [_table([self])]


class FixedPoint(PeriodicOrbit):
    """An orbit of one `point`. ``fixed[name]`` gives one coordinate, as a number."""

    def __getitem__(self, name: str) -> float:  # type: ignore[override]
        return float(super().__getitem__(name)[0])


Found = TypeVar("Found", bound=PeriodicOrbit)


@dataclass(frozen=True, repr=False)
class PeriodicOrbits(Tabular, Generic[Found]):
    """The valid, isolated orbits of a map, as a sequence in order of period and coordinates.

    `rejected` solve the equations but break a condition of the map. `continuum` samples any curve
    or region in which every point is periodic. The search used `starts` points; it is `saturated`
    if doubling their density found nothing more. That is evidence of completeness, not proof.
    `undefined` is the share of the intervals in which the map has no finite value.
    """

    orbits: tuple[Found, ...]
    rejected: tuple[Found, ...]
    continuum: Floats
    starts: int
    saturated: bool
    undefined: float

    def __len__(self) -> int:
        return len(self.orbits)

    def __iter__(self) -> Iterator[Found]:
        return iter(self.orbits)

    def __getitem__(self, index: int) -> Found:
        return self.orbits[index]

    def notes(self) -> list[str]:
        notes = [f"Rejected at {o.names[0]} = {o.point[0]:.6g}: {o.breach}." for o in self.rejected]
        if len(self.continuum):
            notes.append("There is a continuum of periodic points, which is not listed.")
        if self.undefined:
            notes.append(f"The map has no finite value at {self.undefined:.1%} of the starts.")
        if not self.saturated:
            notes.append(
                "More orbits may exist. Raise the number of starts, or narrow the intervals."
            )
        return notes

    def record(self) -> Record:
        return {
            "orbits": [orbit.record() for orbit in self],
            "continuum": len(self.continuum) > 0,
            "search": self.attributes("starts", "saturated", "undefined"),
            "warnings": self.notes(),
        }

    def columns(self) -> Columns:
        """A row for each point of each orbit."""
        owners = [(n, orbit) for n, orbit in enumerate(self, 1) for _ in orbit.points]
        columns = {
            "orbit": [number for number, _ in owners],
            "orbit_period": [orbit.period for _, orbit in owners],
            "orbit_kind": [orbit.kind for _, orbit in owners],
        }
        points = stacked([orbit.columns() for orbit in self]) if self.orbits else {}
        return side_by_side(columns, points)

    def blocks(self) -> list[Block]:
        extent = "found nothing more when doubled" if self.saturated else "were still finding more"
        return [
            _table(self.orbits) if self.orbits else "No isolated orbit.",
            "",
            f"The {self.starts} starts of the search {extent}.",
        ]


def _table(orbits: Sequence[PeriodicOrbit]) -> Table:
    rows = ([o.period, *o.point, o.kind, display.show_multipliers(o.multipliers)] for o in orbits)
    return Table.of_rows(["period", *orbits[0].names, "kind", "multipliers"], rows, max_rows=200)


def describe_orbit(
    map: Map, points: Floats, spread: float = 0.0, jacobian: Floats | None = None
) -> PeriodicOrbit:
    """The orbit through `points`, the first of which is known to within `spread`."""
    point, period = points[0], len(points)
    whole = repeated(map, period)
    multipliers = whole.multipliers_of(whole.jacobian(point) if jacobian is None else jacobian)
    # At a double root the point is uncertain, and its multipliers with it.
    error = 100 * whole.jacobian_accuracy + 10 * spread * (spread > np.sqrt(whole.accuracy) / 10)
    first = min(range(period), key=lambda index: tuple(points[index]))
    return (FixedPoint if period == 1 else PeriodicOrbit)(
        map.names,
        np.roll(points, -first, axis=0),
        multipliers,
        kind_of(multipliers, error),
        whole.breaches(point, clearance=spread)[0],
    )


def fixed_points(map: Map, *, starts: int = 200) -> PeriodicOrbits[FixedPoint]:
    """Every fixed point of `map` within its intervals, stable or not.

    Newton's method runs from about `starts` points, and again from beside each solution. The
    number of starts is doubled until nothing new turns up.
    """
    return periodic_orbits(map, period=1, starts=starts)  # type: ignore[return-value]


def periodic_orbits(map: Map, *, period: int, starts: int = 200) -> PeriodicOrbits[PeriodicOrbit]:
    """Every orbit within the intervals of `map` whose least period is `period` or less, once.

    Those of period k are the fixed points of the map applied k times, sought from k times `starts`.
    """
    require_map(map)
    if count("period", period) > _MOST_PERIOD:
        raise InputError(f"period must be at most {_MOST_PERIOD}, not {period}.")
    count("starts", starts)
    found: list[PeriodicOrbit] = []
    searches = []
    with progress.task("finding orbits") as report:
        for length in range(1, period + 1):
            search = Search(repeated(map, length))
            shorter = [orbit.points for orbit in found if length % orbit.period == 0]
            search.roots = _known(search, shorter)
            known = len(search.roots)
            search.run(starts * length)
            found += _orbits(map, search, search.roots[known:], length)
            searches.append(search)
            report(length / period)
    found.sort(key=lambda orbit: (orbit.period, *orbit.point))
    sample = map.starts(starts)
    sample = sample[[not breach for breach in map.breaches(sample)]]
    return PeriodicOrbits(
        tuple(o for o in found if not o.breach and (map.excess(o.points) <= _reach(map)).all()),
        tuple(o for o in found if o.breach),
        np.concatenate([search.valid_continuum() for search in searches]),
        sum(search.starts for search in searches),
        all(search.saturated for search in searches),
        float(np.sum(~np.isfinite(map.step(sample)).all(axis=-1)) / max(len(sample), 1)),
    )


def _reach(map: Map) -> float:
    """How far beyond an edge a solution on that edge may come to lie."""
    return float(np.sqrt(map.accuracy) / 10)


def _known(search: Search, orbits: Sequence[Floats]) -> list[Root]:
    if not orbits:
        return []
    points, map = np.concatenate(orbits), search.map
    jacobians = map.jacobian(points)
    # The shorter orbit is exact, but as a root of this map it may be flat, as it is at a flip.
    nearest = np.nan_to_num(np.abs(map.multipliers_of(jacobians) - 1).min(axis=-1), nan=1.0)
    spreads = 10 * map.accuracy / np.maximum(nearest, np.sqrt(10 * map.accuracy))
    return [Root(*parts) for parts in zip(points, jacobians, spreads, strict=True)]


def _orbits(map: Map, search: Search, roots: Sequence[Root], period: int) -> list[PeriodicOrbit]:
    orbits: list[PeriodicOrbit] = []
    listed = np.empty((0, len(map.names)))
    for root in sorted(roots, key=lambda root: root.spread):
        if search.is_same(root, listed, 10 * root.spread).any():
            continue
        point = search.settled(root)
        if point is None:
            continue
        points = visits(map, point, period)
        if period > 1:
            # The images of a solution carry its error, stretched by the map.
            exact = newton(search.map, points[1:], rounds=4)
            near = exact.converged & (map.distance(exact.points, points[1:]) < 1e3 * _reach(map))
            points[1:][near] = exact.points[near]
        if not search.is_same(root, points[1:], root.spread).any():
            orbits.append(describe_orbit(map, points, root.spread, root.jacobian))
            listed = np.concatenate([listed, points])
    return orbits
