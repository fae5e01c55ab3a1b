"""Responses as pulselock stores them, in CSV or NetCDF, with nothing lost."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from maps import ResponseTable
from maps.arrays import Floats, Integers
from maps.errors import InputError
from maps.responses.response import BURST_CONVENTION, CONVENTION, CURVES
from maps.responses.smoothing import MeasuredResponse
from pulselock.files.folders import drafting
from pulselock.files.plain import notes_as_json
from pulselock.files.stored import NETCDF, Stored, stamp, write_netcdf
from pulselock.files.tables import Table, write_table
from pulselock.files.text import PathLike

GRID = ("duration", "strength", "phase")


def write_response(
    table: ResponseTable, path: PathLike, *, notes: Mapping[str, object] | None = None
) -> None:
    """Save a response: as NetCDF if the name ends in .nc, and else as CSV with a row for each node.

    The file also holds the conventions, any uncertainty, and the `notes` on what made it.
    """
    if not isinstance(table, ResponseTable):
        raise InputError("only a table can be saved. Make one with tabulate.")
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".nwb", ".abf"):
        raise InputError(f"{path}: a response is saved as .csv or .nc, not {suffix}.")
    shape = {"pulse": table.pulse_shape} if table.pulse_shape else {}
    stored = _stored(table, shape | dict(notes or {}))
    if suffix in NETCDF:
        write_netcdf(stored, path)
        return
    grid = np.meshgrid(*stored.axes.values(), indexing="ij")
    columns = {name: nodes.ravel() for name, nodes in zip(stored.axes, grid, strict=True)}
    for name, (axes, values) in stored.arrays.items():
        if len(axes) == len(grid):
            columns[name] = values.ravel()
        else:
            columns |= {f"{axes[0]}_{n}": mode.ravel() for n, mode in enumerate(values, 1)}
    header = {
        name: notes_as_json(value) if isinstance(value, Mapping | list) else value
        for name, value in {**stamp(), **stored.attributes}.items()
    }
    with drafting(Path(path).parent) as draft:
        write_table(draft / Path(path).name, columns, header)


def _stored(table: ResponseTable, notes: Mapping[str, object]) -> Stored:
    axes = dict(zip(GRID, table.grid_axes, strict=True))
    if table.durations is None:
        del axes["duration"]
    shape = tuple(map(len, axes.values()))
    arrays = {
        name: (tuple(axes), getattr(table, name).reshape(shape)) for name in (*CURVES, "reason")
    }
    facts: dict[str, object] = {
        "period": table.period,
        "burst": table.burst,
        "spikes": table.spikes,
    }
    facts["sign"] = f"{CONVENTION}; {BURST_CONVENTION}"
    facts |= {f"{kind}_unit": unit for kind, unit in table.units.items() if unit}
    if not math.isnan(table.error):
        facts["interpolation_error"] = table.error
    if table.first_order.ndim == 3:
        facts["usual_duration"] = table.duration
    for curve, cells in table.unresolved_edges.items():
        if cells.any():
            # Each cell of the grid is marked at its lowest corner.
            marks = np.pad(cells, [(0, len(x) > 1) for x in table.grid_axes]).astype(np.int8)
            arrays[f"{curve}_unresolved"] = (tuple(axes), marks.reshape(shape))
    if isinstance(table, MeasuredResponse):
        facts["infinitesimal"] = "yes" if table.infinitesimal else "no"
        for curve, modes in table.error_modes.items():
            deviation = np.sqrt((modes**2).sum(axis=0))
            arrays[f"{curve}_error"] = (tuple(axes), deviation.reshape(shape))
            arrays[f"{curve}_modes"] = ((f"{curve}_mode", *axes), modes.reshape(-1, *shape))
    for name in notes:
        if name in {*facts, *stamp(), "kind", "infinitesimal"} or not str(name).isidentifier():
            raise InputError(f"{name!r} cannot name a note. Use one word that the file does not.")
    return Stored("response", axes, arrays, {**facts, **notes})


def grid_of(axes: Mapping[str, Floats], lines: Integers) -> tuple[list[Floats], Integers]:
    """The nodes of each axis, and the row that holds each point of their grid."""
    nodes, indices = zip(*(np.unique(x, return_inverse=True) for x in axes.values()), strict=True)
    shape = tuple(map(len, nodes))
    if math.prod(shape) > len(lines):
        sizes = " by ".join(f"{length} of {name}" for name, length in zip(axes, shape, strict=True))
        raise InputError(
            f"its {len(lines)} rows do not fill a grid of {sizes}. Give a row for every "
            "combination, with an empty value where nothing was measured; or give the option smooth."
        )
    places = np.ravel_multi_index(indices, shape)
    order = np.argsort(places, kind="stable")
    repeats = np.flatnonzero(np.diff(places[order]) == 0)
    if len(repeats):
        first = repeats[0]
        raise InputError(
            f"lines {lines[order[first]]} and {lines[order[first + 1]]} have the same "
            f"{' and '.join(axes)}. Pick one cell with the option where, or for repeated trials "
            "give the option smooth."
        )
    return list(nodes), order.reshape(shape)


def extras_in(table: Table, rows: Integers) -> dict[str, Any]:
    """The arrays that only a saved response has, from its columns."""
    places = {heading.text.lower(): index for index, heading in enumerate(table.headings)}
    arrays: dict[str, Any] = {}
    if "reason" in places:
        arrays["reason"] = np.array(table.text(places["reason"]), dtype=object)[rows]
    for curve in CURVES:
        if (name := f"{curve}_unresolved") in places:
            arrays[name] = table.numbers(places[name])[rows]
        if modes := [i for name, i in places.items() if name.startswith(f"{curve}_mode_")]:
            arrays[f"{curve}_modes"] = np.array([table.numbers(i, holes=True)[rows] for i in modes])
    return arrays


def noted(notes: Mapping[str, Any], key: str) -> float | None:
    if key not in notes:
        return None
    try:
        return float(str(notes[key]).replace(",", "."))
    except ValueError:
        raise InputError(f"the note '# {key}:' must hold a number, not '{notes[key]}'.") from None


def assemble(
    axes: Mapping[str, Sequence[float] | Floats],
    arrays: Mapping[str, Any],
    notes: Mapping[str, Any],
    *,
    infinitesimal: bool,
    **facts: Any,
) -> ResponseTable:
    """The response with these arrays over these axes, of which only the phase is required."""
    grid: dict[str, Any] = {"strength": 1.0, **axes}
    if len(grid.get("duration", ())) == 1 and "usual_duration" not in notes:
        grid["duration"] = grid["duration"][0]
    curves = {name: arrays[name] for name in (*CURVES, "reason") if name in arrays}
    modes = {curve: arrays[f"{curve}_modes"] for curve in CURVES if f"{curve}_modes" in arrays}
    if "phase" not in axes or "first_order" not in curves or axes.keys() - set(GRID):
        raise InputError("it lacks the phase or the first order of a response. It is damaged.")
    response = ResponseTable(**grid, **curves, **facts)
    if modes or infinitesimal or "strength" not in axes or "infinitesimal" in notes:
        response = MeasuredResponse(
            **grid, **curves, **facts, modes=modes, infinitesimal=infinitesimal
        )
    if response.durations is not None:
        response.duration = noted(notes, "usual_duration") or response.duration
    response.pulse_shape = str(notes.get("pulse", ""))
    if (error := noted(notes, "interpolation_error")) is not None:
        response.error = error
    cells = tuple(slice(max(len(nodes) - 1, 1)) for nodes in response.grid_axes)
    for curve in CURVES:
        if (marks := arrays.get(f"{curve}_unresolved")) is not None:
            response.unresolved_edges[curve] = (
                marks.reshape(response.on_grid(curve).shape)[cells] != 0
            )
    return response
