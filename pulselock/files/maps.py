"""Discrete maps in .ode files."""

from __future__ import annotations

from collections.abc import Iterable

from maps import FormulaMap
from maps.errors import InputError, error_context
from maps.formulas.tree import TIME
from maps.kinds.domain import Intervals
from neurons.models.equations import symbols_of
from pulselock.files.ode.reading import OdeFile, read_ode
from pulselock.files.text import PathLike


def read_map(
    path: PathLike,
    *,
    within: Intervals | None = None,
    circles: Iterable[str] = (),
    named_set: str | None = None,
) -> FormulaMap:
    """The discrete map in an XPPAUT ``.ode`` file, to be studied `within` some intervals.

    The ends of those named in `circles` are one point, and the file's own angles are circles too.
    """
    file = read_ode(path, named_set=named_set)
    with error_context(str(path)):
        return map_in(file, within or {}, circles)


def map_in(file: OdeFile, within: Intervals, circles: Iterable[str]) -> FormulaMap:
    equations = file.equations
    if not file.discrete:
        raise InputError(
            "these are differential equations, and a discrete map is needed here. "
            "Write x(t+1)=... for each state, or add `@ meth=discrete`."
        )
    foreign = symbols_of(equations.rates.values()) - {*equations.rates, *equations.parameters}
    if foreign or equations.resets:
        cause = "a global reset"
        if foreign:
            cause = "the time t" if TIME.name in foreign else "noise"
        raise InputError(f"the map has {cause}, so it is not one fixed rule. Take that out.")
    named = [circles] if isinstance(circles, str) else circles
    intervals = {name: (0.0, size) for name, size in file.angles.items()}
    return FormulaMap(
        equations.rates,
        parameters=equations.parameters,
        within=intervals | {file.spelling(name): ends for name, ends in within.items()},
        circles={*file.angles, *map(file.spelling, named)},
    )
