"""pulselock map"""

from __future__ import annotations

import math
from dataclasses import dataclass

from maps import FormulaMap, InputError, Map, PeriodicOrbit, PeriodicOrbits, periodic_orbits
from maps.display import counted
from maps.results import Columns, side_by_side
from pulselock.answers.answer import Answer, Arguments, csv_file, picked
from pulselock.answers.subjects import MapSubject, map_of


@dataclass(frozen=True)
class MapStudy:
    subject: MapSubject
    orbits: PeriodicOrbits[PeriodicOrbit]


def unbounded(map: Map) -> list[str]:
    """The coordinates whose lack of an interval stands in the way of a search."""
    names = [c.name for c in map.coordinates if math.isinf(c.high - c.low)]
    return names if isinstance(map, FormulaMap) else []


def answer(arguments: Arguments) -> Answer:
    subject = map_of(arguments)
    if names := unbounded(subject.map):
        flags = " ".join(f"--within {name}=A:B" for name in names)
        raise InputError(f"the search needs an interval for every coordinate. Add {flags}.")
    orbits = periodic_orbits(subject.map, **picked(arguments, "period", "starts"))

    def columns() -> Columns:
        # Without any orbit, only the map knows the names of the coordinates.
        points = {} if len(orbits) else dict.fromkeys(subject.map.names, ())
        return side_by_side(orbits.columns(), points)

    return Answer(
        [_headline(orbits, arguments["period"]), "", *orbits.blocks()],
        orbits.record(),
        orbits.notes(),
        subject=subject.description,
        files={"orbits.csv": csv_file(columns)},
        result=MapStudy(subject, orbits),
    )


def _headline(orbits: PeriodicOrbits[PeriodicOrbit], period: int) -> str:
    if period == 1:
        parts = [counted(len(orbits), "fixed point")]
    else:
        parts = [f"{counted(len(orbits), 'orbit')} of period up to {period}"]
    if len(orbits):
        parts.append(f"{sum(orbit.stable for orbit in orbits)} stable")
    if len(orbits.continuum):
        parts.append("and a continuum of periodic points")
    return f"The search found {', '.join(parts)}."
