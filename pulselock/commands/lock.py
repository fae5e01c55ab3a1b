"""pulselock lock"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from maps import LockedState
from neurons import CheckedState, Locking, lock
from pulselock.commands.answer import Answer
from pulselock.commands.subjects import circuit_of, map_options, record_of
from pulselock.files.states import columns_of, records_of
from pulselock.files.stored import stamp
from pulselock.files.tables import write_table

_RHYTHM_KEYS = (
    "kind",
    "name",
    "spikes",
    "period",
    "lag",
    "onsets",
    "stable",
    "multipliers",
    "burst",
)
_STATE_KEYS = (*_RHYTHM_KEYS, "warnings", "share", "copies", "intrinsic_phase", "strength")


def state_data(state: LockedState) -> dict[str, Any]:
    data = {key: getattr(state, key) for key in _STATE_KEYS}
    if isinstance(state, CheckedState):
        data["full"] = state.full and {key: getattr(state.full, key) for key in _RHYTHM_KEYS}
        data |= {key: getattr(state, key) for key in ("predicted", "difference", "uncertainty")}
    return data


def answer(arguments: Mapping[str, Any]) -> Answer:
    circuit = circuit_of(arguments)
    search: dict[str, Any] = {
        name: arguments[name] or 0 for name in ("starts", "max_spikes", "seed")
    }
    result = lock(circuit, **map_options(arguments), **search)
    data = {key: getattr(result, key) for key in ("unlocked", "rejected", "warnings")}
    return Answer(
        result._summary(),
        {"states": [state_data(state) for state in result], **data},
        result._notes(),
        subject=repr(circuit),
        record=record_of(circuit),
        files={"states.csv": functools.partial(_write_states, result)},
        result=result,
    )


def _write_states(result: Locking, path: Path) -> None:
    columns = columns_of(records_of([None, *result.states], result.cells))
    columns["predicted"] = [None, *(state.predicted for state in result)]
    write_table(path, {name: column[1:] for name, column in columns.items()}, stamp())
