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
from maps.solvers.newton import double_root_error, newton
from maps.solvers.root_search import Root, RootSearch
from maps.solvers.stability import MULTIPLIER_ERROR_FACTOR, STABLE_KINDS, kind_of

# The work grows with the square of the period, and a chaotic map has lost every digit by then.
_MAX_PERIOD = 64
# An error bound holds this multiple of the map's accuracy, and multipliers vary by about as much.
_SAFETY = 10
# The images of a solution need only polishing, and must stay this near, in errors of a double root.
_POLISHING_STEPS, _MAX_POLISHING = 4, 1e3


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
        return self.kind in STABLE_KINDS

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


AnyOrbit = TypeVar("AnyOrbit", bound=PeriodicOrbit)


@dataclass(frozen=True, repr=False)
class PeriodicOrbits(Tabular, Generic[AnyOrbit]):
    """The valid, isolated orbits of a map, as a sequence in order of period and coordinates.

    `rejected` solve the equations but break a condition of the map. `continuum` samples any curve
    or region in which every point is periodic. The search used `starts` points; it is `saturated`
    if doubling their density found nothing more. That is evidence of completeness, not proof.
    `undefined` is the share of the intervals in which the map has no finite value.
    """

    orbits: tuple[AnyOrbit, ...]
    rejected: tuple[AnyOrbit, ...]
    continuum: Floats
    starts: int
    saturated: bool
    undefined: float

    def __len__(self) -> int:
        return len(self.orbits)

    def __iter__(self) -> Iterator[AnyOrbit]:
        return iter(self.orbits)

    def __getitem__(self, index: int) -> AnyOrbit:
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
    map: Map, points: Floats, error_bound: float = 0.0, jacobian: Floats | None = None
) -> PeriodicOrbit:
    """The orbit through `points`, the first of which is known to within `error_bound`."""
    point, period = points[0], len(points)
    period_map = repeated(map, period)
    if jacobian is None:
        jacobian = period_map.jacobian(point)
    multipliers = period_map.multipliers_of(jacobian)
    error = MULTIPLIER_ERROR_FACTOR * period_map.jacobian_accuracy
    if error_bound > double_root_error(period_map.accuracy):
        # At a double root the point is uncertain, and its multipliers with it.
        error += _SAFETY * error_bound
    first = min(range(period), key=lambda index: tuple(points[index]))
    orbit_class = FixedPoint if period == 1 else PeriodicOrbit
    return orbit_class(
        names=map.names,
        points=np.roll(points, -first, axis=0),
        multipliers=multipliers,
        kind=kind_of(multipliers, error),
        breach=period_map.breaches(point, clearance=error_bound)[0],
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
    if count("period", period) > _MAX_PERIOD:
        raise InputError(f"period must be at most {_MAX_PERIOD}, not {period}.")
    count("starts", starts)
    orbits: list[PeriodicOrbit] = []
    searches = []
    with progress.task("finding orbits") as report:
        for length in range(1, period + 1):
            search = RootSearch(repeated(map, length))
            shorter = [orbit.points for orbit in orbits if length % orbit.period == 0]
            search.roots = _as_roots(search.map, shorter)
            known = len(search.roots)
            search.run(starts * length)
            orbits += _orbits_through(map, search, search.roots[known:], length)
            searches.append(search)
            report(length / period)
    orbits.sort(key=lambda orbit: (orbit.period, *orbit.point))
    return PeriodicOrbits(
        orbits=tuple(orbit for orbit in orbits if not orbit.breach and _is_inside(map, orbit)),
        rejected=tuple(orbit for orbit in orbits if orbit.breach),
        continuum=np.concatenate([search.valid_continuum() for search in searches]),
        starts=sum(search.starts for search in searches),
        saturated=all(search.saturated for search in searches),
        undefined=_undefined_fraction(map, starts),
    )


def _is_inside(map: Map, orbit: PeriodicOrbit) -> bool:
    """A solution on the edge of an interval may come to lie beyond it by its own error."""
    return bool((map.excess(orbit.points) <= double_root_error(map.accuracy)).all())


def _undefined_fraction(map: Map, starts: int) -> float:
    sample = map.starts(starts)
    sample = sample[[not breach for breach in map.breaches(sample)]]
    return float(np.sum(~np.isfinite(map.step(sample)).all(axis=-1)) / max(len(sample), 1))


def _as_roots(period_map: Map, orbits: Sequence[Floats]) -> list[Root]:
    """The points of shorter orbits, which are fixed points of `period_map` too."""
    if not orbits:
        return []
    points = np.concatenate(orbits)
    jacobians = period_map.jacobian(points)
    # The shorter orbit is exact, but as a root of this map it may be flat, as it is at a flip.
    from_one = np.abs(period_map.multipliers_of(jacobians) - 1).min(axis=-1)
    noise = _SAFETY * period_map.accuracy
    error_bounds = noise / np.maximum(np.nan_to_num(from_one, nan=1.0), np.sqrt(noise))
    return [Root(*parts) for parts in zip(points, jacobians, error_bounds, strict=True)]


def _orbits_through(
    map: Map, search: RootSearch, roots: Sequence[Root], period: int
) -> list[PeriodicOrbit]:
    """The orbits of this least `period` on which the `roots` lie, each once."""
    orbits: list[PeriodicOrbit] = []
    listed = np.empty((0, len(map.names)))
    for root in sorted(roots, key=lambda root: root.error_bound):
        if search.is_same(root, listed, _SAFETY * root.error_bound).any():
            continue
        point = search.rounded(root)
        if point is None:
            continue
        points = visits(map, point, period)
        if period > 1:
            # The images of a solution carry its error, stretched by the map.
            polished = newton(search.map, points[1:], max_iterations=_POLISHING_STEPS)
            moved = map.distance(polished.points, points[1:])
            near = polished.converged & (moved < _MAX_POLISHING * double_root_error(map.accuracy))
            points[1:][near] = polished.points[near]
        if not search.is_same(root, points[1:], root.error_bound).any():
            orbits.append(describe_orbit(map, points, root.error_bound, root.jacobian))
            listed = np.concatenate([listed, points])
    return orbits
