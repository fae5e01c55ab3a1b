"""Sweeps as NetCDF and CSV files."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from maps import InputError, LockingRegion
from maps.errors import error_context
from maps.patterns.rhythm import Field
from maps.results import columns_of, side_by_side
from neurons import RhythmRegion
from pulselock.files.folders import drafting
from pulselock.files.plain import decode, encode, notes_as_json
from pulselock.files.states import (
    from_text,
    records_of,
    search_record,
    searches_from,
    state_columns,
    state_from,
)
from pulselock.files.stored import (
    NETCDF,
    Stored,
    read_netcdf,
    require_readable,
    stamp,
    write_netcdf,
)
from pulselock.files.tables import read_table, suffix_of, write_table
from pulselock.files.text import PathLike


def write_region(
    region: LockingRegion, path: PathLike, *, notes: Mapping[str, Any] | None = None
) -> None:
    """Store a sweep: as NetCDF if the name ends in ``.nc``, and otherwise as CSV.

    NetCDF has an axis for each parameter and one that counts the states. CSV has a row for each
    state, and one for each point that has none.
    """
    about = {
        "parameters": {name: len(values) for name, values in region.values.items()},
        "cells": list(region.cells),
        "time_unit": region.time_unit,
        "settings": dict(notes or {}),
    }
    if suffix_of(path) in NETCDF:
        write_netcdf(Stored("sweep", region.values, _arrays(region), about), path)
        return
    places, labels, row_states = [], [], []
    searches = _searches(region)
    for point, (at, states, reason) in enumerate(region.by_point()):
        for number, state in enumerate(states or [None], 1):
            places.append(at)
            labels.append({"state": number if state else 0, "reason": reason})
            labels[-1] |= {name: column.flat[point] for name, column in searches.items()}
            row_states.append(state)
    results = columns_of(labels) | state_columns(row_states, region.cells)
    columns = side_by_side(columns_of(places), results)
    with drafting(Path(path).parent) as draft:
        # Escaped, since a note loses any run of blanks.
        sweep = json.dumps(json.loads(notes_as_json(about)), separators=(",", ":")).replace(
            " ", r"\u0020"
        )
        write_table(draft / Path(path).name, columns, {**stamp(), "sweep": sweep})


def _searches(region: LockingRegion) -> dict[str, Any]:
    """For true rhythms, the name of each point's regime, and as JSON how its search went."""
    if not isinstance(region, RhythmRegion):
        return {}
    texts = [
        encode(search_record(*x))
        for x in zip(region.unlocked.flat, region.search.flat, strict=True)
    ]
    return {
        "regime": region.regime,
        "search": np.array(texts, dtype=object).reshape(region.states.shape),
    }


def _region(
    values: Mapping[str, Any], states: Any, reasons: Any, searches: Any, about: Mapping[str, Any]
) -> LockingRegion:
    parts = values, states, reasons, None, tuple(about["cells"]), about["time_unit"]
    if searches is None:
        return LockingRegion(*parts)
    return RhythmRegion(
        *parts, **searches_from([decode(x) for x in np.ravel(searches)], states.shape)
    )


def _arrays(region: LockingRegion) -> dict[str, Any]:
    counts = np.reshape([len(states) for states in region.states.flat], region.states.shape)
    present = np.arange(counts.max()) < counts[..., None]
    records = records_of([state for states in region.states.flat for state in states], region.cells)
    axes = tuple(side_by_side(region.values, {"state": None}))
    arrays = {"reason": (axes[:-1], region.reason), "states": (axes[:-1], counts)}
    arrays |= {name: (axes[:-1], column) for name, column in _searches(region).items()}
    for name in records[0] if records else ():
        column = [record[name] for record in records]
        listed = any(isinstance(value, np.ndarray | tuple) for value in column)
        rows = [[] if x is None else list(x) if listed else [x] for x in column]
        items = [item for row in rows for item in row]
        text = any(isinstance(item, str) for item in items)
        kind = object if text else complex if np.iscomplexobj(items) else float
        width = max(1, *map(len, rows))
        values = np.full((*present.shape, width), "" if text else np.nan, dtype=kind)
        values[present] = [row + ["" if text else np.nan] * (width - len(row)) for row in rows]
        arrays[name] = ((*axes, f"{name} item"), values) if listed else (axes, values[..., 0])
    return {n: x for n, x in side_by_side(region.values, arrays).items() if n not in region.values}


def _results(stored: Mapping[str, Any], parameters: Collection[str]) -> dict[str, Any]:
    """All but the parameters. A result that is named like one of them gets its name back."""
    names = {name: name for name in parameters}
    original = {n: x for n, x in side_by_side(names, names).items() if n not in names}
    return {original.get(name, name): x for name, x in stored.items() if name not in names}


def read_region(path: PathLike) -> LockingRegion:
    """What `write_region` or ``pulselock sweep --out`` stored. Its `map` is None."""
    with error_context(str(path)):
        try:
            return _from_netcdf(path) if suffix_of(path) in NETCDF else _from_table(path)
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(f"it is no sweep, or a part of it is damaged ({error}).") from None


def _from_array(stored: Any, field: Field) -> Any:
    """Arrays are padded with NaN, which differs from itself, or with empty text."""
    items = [item for item in np.ravel(stored).tolist() if item == item and item != ""]
    if field.several:
        return items
    return field.item(items[0]) if items else None


def _from_netcdf(path: PathLike) -> LockingRegion:
    stored = read_netcdf(path, "sweep")
    about = stored.attributes
    arrays = _results({name: x for name, (_, x) in stored.arrays.items()}, about["parameters"])
    counts, reasons, cells = arrays.pop("states"), arrays.pop("reason"), tuple(about["cells"])
    searches, _ = arrays.pop("search", None), arrays.pop("regime", None)
    states = np.empty(counts.shape, dtype=object)
    for place, count in np.ndenumerate(counts):
        records = ({n: x[(*place, index)] for n, x in arrays.items()} for index in range(count))
        states[place] = tuple(state_from(record, cells, _from_array) for record in records)
    values = {name: stored.axes[name] for name in about["parameters"]}
    return _region(values, states, reasons, searches, about)


def _from_table(path: PathLike) -> LockingRegion:
    table = read_table(path, ("state", "reason", "kind"))
    require_readable(float(table.notes["format"]))
    about = json.loads(table.notes["sweep"])
    columns = {heading.text: table.text(index) for index, heading in enumerate(table.headings)}
    results = _results(columns, about["parameters"])
    firsts = np.flatnonzero(np.array(results["state"], dtype=int) <= 1)
    shape, cells = tuple(about["parameters"].values()), tuple(about["cells"])
    states = np.empty(len(firsts), dtype=object)
    for point, rows in enumerate(np.split(np.arange(len(table.lines)), firsts[1:])):
        records = ({name: column[row] for name, column in results.items()} for row in rows)
        states[point] = tuple(state_from(x, cells, from_text) for x in records if x["state"] != "0")
    values = {}
    for axis, name in enumerate(about["parameters"]):
        places = np.moveaxis(np.array(columns[name], dtype=float)[firsts].reshape(shape), axis, -1)
        values[name] = places.reshape(-1, shape[axis])[0]
        if (places != values[name]).any():
            raise InputError("its rows are not in the order of the grid. Use the file as written.")
    reasons = np.array(results["reason"], dtype=object)[firsts].reshape(shape)
    searches = np.array(results["search"], dtype=object)[firsts] if "search" in results else None
    return _region(values, states.reshape(shape), reasons, searches, about)
