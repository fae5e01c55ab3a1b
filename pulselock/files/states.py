"""Locked states as flat records, which every stored form shares."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from maps import LockedState, Rhythm, Unlocked
from maps.patterns.rhythm import RHYTHM_FIELDS, STATE_FIELDS, Field
from maps.results import Columns, Record
from neurons import CheckedState, FullState, SearchSummary

Decoder = Callable[[Any, Field], Any]
"""Turns what was stored of a field into an item, a list of several, or None."""

_FULL = "full_"
# Files of the first release have no share or copies of a true rhythm.
_FULL_FIELDS = (*RHYTHM_FIELDS, *(x for x in STATE_FIELDS if x.name in ("share", "copies")))


def _flat(rhythm: Rhythm | None, cells: Sequence[str], fields: Sequence[Field]) -> Record:
    def value(name: str, cell: str | None = None) -> Any:
        if rhythm is None:
            return None
        return getattr(rhythm, name) if cell is None else getattr(rhythm, name).get(cell)

    record = {"kind": value("kind"), **{f"lag_{cell}": value("lag", cell) for cell in cells[1:]}}
    record |= {field.name: value(field.name) for field in fields if not field.by_cell}
    for field in fields:
        if field.by_cell:
            record |= {f"{field.name}_{cell}": value(field.name, cell) for cell in cells}
    return record


def records_of(states: Sequence[LockedState | None], cells: Sequence[str]) -> list[Record]:
    """All have the same keys, with None for what is absent."""
    records = [_flat(state, cells, STATE_FIELDS) for state in states]
    if any(isinstance(state, CheckedState) for state in states):
        for record, state in zip(records, states, strict=True):
            full = _flat(getattr(state, "full", None), cells, _FULL_FIELDS)
            record |= {_FULL + name: value for name, value in full.items()}
            record["predicted"] = getattr(state, "predicted", None)
    return records


def state_from(record: Record, cells: Sequence[str], decode: Decoder) -> LockedState:
    def value(key: str, field: Field) -> Any:
        stored = decode(record[key], field)
        if not field.several:
            return stored
        return tuple(stored or ()) if field.item is str else np.array(stored or [], field.item)

    def attributes(fields: Sequence[Field], prefix: str = "") -> Record:
        values: Record = {}
        for field in fields:
            if field.by_cell:
                by_cell = {cell: value(f"{prefix}{field.name}_{cell}", field) for cell in cells}
                values[field.name] = {cell: x for cell, x in by_cell.items() if x is not None}
            else:
                single = value(prefix + field.name, field)
                values[field.name] = math.nan if single is None else single
        return values

    predicted = attributes(STATE_FIELDS)
    if f"{_FULL}period" not in record:
        return LockedState(**predicted)
    if decode(record[f"{_FULL}period"], Field("period", float)) is None:
        return CheckedState(**predicted)
    stored = [field for field in _FULL_FIELDS if field.by_cell or _FULL + field.name in record]
    true = attributes(stored, _FULL)
    # A silent cell's burst is NaN, which is stored as nothing.
    true["burst"] = {cell: true["burst"].get(cell, math.nan) for cell in cells}
    is_predicted = "predicted" not in record or decode(
        record["predicted"], Field("predicted", bool)
    )
    if not is_predicted:
        predicted["burst"] = true["burst"]
    full = FullState(**true, initial_values={})
    return CheckedState(**predicted, full=full, predicted=is_predicted)


def search_record(unlocked: Unlocked | None, search: SearchSummary | None) -> Record:
    """How the search of the full circuit went at one point of a sweep."""
    return {"unlocked": unlocked and unlocked.record(), "search": search and search.record()}


def searches_from(records: Sequence[Record | None], shape: tuple[int, ...]) -> dict[str, Any]:
    """The arrays `unlocked` and `search` of a region, from such a record for each point."""
    arrays = {name: np.full(len(records), None) for name in ("unlocked", "search")}
    for index, record in enumerate(records):
        if unlocked := (record or {}).get("unlocked"):
            arrays["unlocked"][index] = Unlocked(**unlocked | {"kinds": tuple(unlocked["kinds"])})
        if search := (record or {}).get("search"):
            arrays["search"][index] = SearchSummary(**search)
    return {name: array.reshape(shape) for name, array in arrays.items()}


def state_columns(states: Sequence[LockedState | None], cells: Sequence[str]) -> Columns:
    """For a table. Several numbers in one field are split by blanks, and texts are a JSON list."""
    # The absent state gives the names of the columns, even if there is no other.
    blank, *records = records_of([None, *states], cells)
    return {name: [_as_cell(record[name]) for record in records] for name in blank}


def _as_cell(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return " ".join(repr(x if x.imag else x.real).strip("()") for x in value.tolist())
    if isinstance(value, tuple):
        return json.dumps(value) if value else ""
    return value


def from_text(text: str, field: Field) -> Any:
    """The `Decoder` for the cells of `state_columns`."""
    if not text:
        return None
    if field.several:
        return json.loads(text) if field.item is str else [field.item(x) for x in text.split()]
    return {"true": True, "false": False}[text.lower()] if field.item is bool else field.item(text)
