"""Branches of orbits, and the bifurcations on them."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from maps import display
from maps.arrays import Complexes, Flags, Floats
from maps.display import Block, Table
from maps.errors import require_known
from maps.results import Columns, Record, Result, Tabular, Units, side_by_side, stacked
from maps.visibility import internal

_MAX_SHOWN = 3
# As a fraction of its branch. The ends of a shorter piece agree in the six digits of a table.
_SHORTEST_SHOWN = 1e-6
# Against a parameter's size: a change below the shortest step of a continuation has no direction.
_NO_CHANGE = 1e-10
# Against their whole range: ends of stability this close are one, as events are located no better.
_SAME_EDGE = 1e-7


@internal("restart")
@dataclass(frozen=True, repr=False, eq=False)
class Bifurcation(Result):
    """Where a "fixed-point", "equilibrium" or "cycle" changes, as `of` says.

    `at` has the parameters, and `point` lies on the orbit. `kind` is "fold", "flip",
    "neimark-sacker", "branch-point" (where two branches cross), or "border": there the equations stop
    being valid, or have a corner or a jump, as `detail` says.

    Differential equations also have "hopf", whose `detail` is "subcritical" or "supercritical", and
    the ends "homoclinic" and "snic". Their `period` is a time: at a Hopf point that of the cycle being
    born, and at those ends infinite. Their equilibria have `eigenvalues` in place of `multipliers`.
    """

    kind: str
    of: str
    at: Mapping[str, float]
    period: float
    point: Mapping[str, float]
    multipliers: Complexes
    detail: str
    eigenvalues: Complexes = field(default_factory=lambda: np.empty(0, dtype=np.complex128))
    restart: Any = None

    def blocks(self) -> list[Block]:
        return [_table([self])]


def _table(bifurcations: Sequence[Bifurcation]) -> Table:
    parameters, coordinates = bifurcations[0].at, list(bifurcations[0].point)[:_MAX_SHOWN]
    rows = (
        [
            bifurcation.kind,
            bifurcation.of,
            *(display.show(value, 10) for value in bifurcation.at.values()),
            bifurcation.period,
            *(bifurcation.point[name] for name in coordinates),
            bifurcation.detail,
        ]
        for bifurcation in bifurcations
    )
    headings = ["kind", "of", *parameters, "period", *coordinates, ""]
    omitted = list(bifurcations[0].point)[_MAX_SHOWN:]
    return dataclasses.replace(Table.of_rows(headings, rows, max_rows=200), omitted=omitted)


def _rising(values: Floats) -> Flags:
    """For each step, the direction of the last change that was more than noise."""
    changes = np.diff(values)
    if not len(changes):
        return changes > 0
    real = np.abs(changes) > _NO_CHANGE * np.abs(values).max()
    latest = np.maximum.accumulate(np.where(real, np.arange(len(real)), np.argmax(real)))
    return changes[latest] > 0


@internal("is_bifurcation_curve", "legend_label", "marker_height", "monotone_pieces", "units")
@dataclass(frozen=True, repr=False, eq=False)
class Branch(Tabular):
    """Orbits that change continuously with the parameters in `values`, in order along the curve.

    `orbits[i]` has the points of one orbit. ``branch[name]`` gives a parameter, or a coordinate of
    each orbit's first point. The `bifurcations` are among the orbits, and do not count as `stable`.
    """

    names: tuple[str, ...]
    values: Mapping[str, Floats]
    orbits: Floats
    multipliers: Complexes
    stable: Flags
    bifurcations: tuple[Bifurcation, ...]
    warnings: tuple[str, ...]
    is_bifurcation_curve: bool = False
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def period(self) -> int:
        return self.orbits.shape[1]

    @property
    def legend_label(self) -> str:
        return f"period {self.period}"

    def marker_height(self, point: Bifurcation, name: str) -> float:
        """Where a figure marks one of its bifurcations."""
        return {**point.point, **point.at}[name]

    def __getitem__(self, name: str) -> Floats:
        require_known("parameter or coordinate", [name], [*self.values, *self.names])
        return (
            self.values[name] if name in self.values else self.orbits[:, 0, self.names.index(name)]
        )

    def _first_points(self) -> dict[str, Floats]:
        """By coordinate, even if a parameter has the same name."""
        return {name: self.orbits[:, 0, index] for index, name in enumerate(self.names)}

    def monotone_pieces(self) -> Iterator[tuple[bool, slice]]:
        """The longest runs of one stability along which no parameter turns back."""
        rising = map(_rising, self.values.values())
        first = 0
        for (stable, *_), run in itertools.groupby(
            zip(self.stable[:-1] | self.stable[1:], *rising, strict=True)
        ):
            last = first + len(list(run))
            yield bool(stable), slice(first, last + 1)
            first = last

    def record(self) -> Record:
        return {
            "period": self.period,
            "at": self.values,
            "point": self._first_points(),
            "stable": self.stable,
            "of": "fixed-point" if self.orbits.shape[1] == 1 else "cycle",
        }

    def columns(self) -> Columns:
        orbits = {"orbit_period": np.full(len(self.stable), self.period), "stable": self.stable}
        return side_by_side(orbits, self.values, self._first_points())

    def column_units(self) -> Units:
        return self.units

    def blocks(self) -> list[Block]:
        spans = (f"{name} from {x.min():.6g} to {x.max():.6g}" for name, x in self.values.items())
        return [f"<Branch of {self.legend_label}, {', '.join(spans)}>"]


Kind = TypeVar("Kind", bound=Branch)


@dataclass(frozen=True, repr=False)
class Branches(Tabular, Generic[Kind]):
    """The branches over the interval of one `parameter`, as a sequence, and their `bifurcations`."""

    parameter: str
    branches: tuple[Kind, ...]
    bifurcations: tuple[Bifurcation, ...]
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.branches)

    def __iter__(self) -> Iterator[Kind]:
        return iter(self.branches)

    def __getitem__(self, index: int) -> Kind:
        return self.branches[index]

    @property
    def coexistence(self) -> tuple[tuple[float, float], ...]:
        """The intervals of the parameter in which two stable orbits or more exist together."""
        stable = [
            b[self.parameter][run]
            for b in self
            for is_stable, run in b.monotone_pieces()
            if is_stable
        ]
        if not stable:
            return ()
        low, high = np.array([[x.min(), x.max()] for x in stable]).T
        edges = np.unique([low, high])
        # Where one orbit hands over to another, their ends differ by the error alone.
        edges = edges[np.diff(edges, prepend=-np.inf) > _SAME_EDGE * np.ptp(edges)]
        middles = (edges[:-1] + edges[1:])[:, None] / 2
        several = ((low < middles) & (middles < high)).sum(axis=1) > 1
        ends = edges[np.diff(several, prepend=False, append=False)].tolist()
        return tuple(zip(ends[::2], ends[1::2], strict=True))

    def record(self) -> Record:
        return {
            "bifurcations": [bifurcation.record() for bifurcation in self.bifurcations],
            "branches": [branch.record() for branch in self],
            **self.attributes("coexistence", "warnings"),
        }

    def columns(self) -> Columns:
        tables = [
            side_by_side({"branch": np.full(len(branch.stable), number)}, branch.columns())
            for number, branch in enumerate(self, 1)
        ]
        return stacked(tables) if tables else {"branch": []}

    def column_units(self) -> Units:
        return self[0].column_units() if self.branches else {}

    def blocks(self) -> list[Block]:
        name = self.parameter
        if not self.branches:
            return [f"No orbit was found at any of the values of {name} that were searched."]
        rows = []
        for number, branch in enumerate(self, 1):
            for stable, piece in branch.monotone_pieces():
                values = branch[name][piece]
                if np.ptp(values) >= _SHORTEST_SHOWN * np.ptp(branch[name]):
                    rows.append([number, branch.legend_label, *np.sort(values[[0, -1]]), stable])
        blocks: list[Block] = [
            _table(self.bifurcations) if self.bifurcations else "No bifurcation.",
            "",
            Table.of_rows(["branch", "of", f"{name} from", "to", "stable"], rows, max_rows=200),
        ]
        for low, high in self.coexistence:
            blocks += ["", f"Stable orbits coexist for {name} from {low:.7g} to {high:.7g}."]
        return blocks
