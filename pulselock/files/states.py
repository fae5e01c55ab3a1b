"""Locked states as flat records, which every stored form shares."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from maps import LockedState, Rhythm
from neurons import CheckedState, FullState

Record = dict[str, Any]
# The type of each field. Where it stands in a list, the field holds any number of such values.
_RHYTHM: Record = {"period": float, "stable": bool, "multipliers": [complex]}
_RHYTHM_BY_CELL: Record = {"spikes": int, "burst": float, "onsets": [float]}
_STATE: Record = {**_RHYTHM, "share": float, "copies": int, "point": [float], "warnings": [str]}
_STATE_BY_CELL: Record = {**_RHYTHM_BY_CELL, "intrinsic_phase": float, "strength": float}
_FULL = "full_"


def _flat(
    own: Rhythm | None, cells: Sequence[str], plain: Record, by_cell: Record, prefix: str
) -> Record:
    record = {"kind": own and own.kind, **{f"lag_{c}": own and own.lag[c] for c in cells[1:]}}
    record |= {name: own and getattr(own, name) for name in plain}
    record |= {f"{n}_{c}": own and getattr(own, n).get(c) for n in by_cell for c in cells}
    return {prefix + name: value for name, value in record.items()}


def records_of(states: Sequence[LockedState | None], cells: Sequence[str]) -> list[Record]:
    """All have the same keys, with None for what is absent."""
    records = [_flat(state, cells, _STATE, _STATE_BY_CELL, "") for state in states]
    if any(isinstance(state, CheckedState) for state in states):
        for record, state in zip(records, states, strict=True):
            record |= _flat(getattr(state, "full", None), cells, _RHYTHM, _RHYTHM_BY_CELL, _FULL)
    return records


def state_from(record: Record, cells: Sequence[str], decode: Callable[[Any, Any], Any]) -> Any:
    """`decode` turns a stored value into one of the given type, or None."""

    def fields(plain: Record, by_cell: Record, prefix: str) -> Record:
        def value(name: str, kind: Any) -> Any:
            found = decode(record[prefix + name], kind)
            if isinstance(kind, list):
                return tuple(found or ()) if kind == [str] else np.array(found or [], dtype=kind[0])
            return math.nan if found is None else found

        own = {name: value(name, kind) for name, kind in plain.items()}
        for name, kind in by_cell.items():
            values = {cell: value(f"{name}_{cell}", kind) for cell in cells}
            own[name] = {cell: x for cell, x in values.items() if x is not math.nan}
        return own

    own = fields(_STATE, _STATE_BY_CELL, "")
    if f"{_FULL}period" not in record:
        return LockedState(**own)
    if decode(record[f"{_FULL}period"], float) is None:
        return CheckedState(**own)
    return CheckedState(
        **own, full=FullState(**fields(_RHYTHM, _RHYTHM_BY_CELL, _FULL), initial_values={})
    )


def columns_of(records: Sequence[Mapping[str, Any]]) -> dict[str, list[object]]:
    """For a table. Several numbers in one field are split by blanks, and texts are a JSON list."""

    def cell(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return " ".join(repr(x if x.imag else x.real).strip("()") for x in value.tolist())
        return (json.dumps(value) if value else "") if isinstance(value, tuple) else value

    return {name: [cell(record[name]) for record in records] for name in records[0]}


def from_text(text: str, kind: Any) -> Any:
    if not text:
        return None
    if isinstance(kind, list):
        return json.loads(text) if kind == [str] else [kind[0](word) for word in text.split()]
    return {"true": True, "false": False}[text.lower()] if kind is bool else kind(text)
