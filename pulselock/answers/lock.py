"""pulselock lock"""

from __future__ import annotations

from typing import Any

from maps.results import Columns
from neurons import Locking, lock
from pulselock.answers.answer import Answer, Arguments, csv_file
from pulselock.answers.subjects import circuit_of, described, map_options
from pulselock.files.states import state_columns


def answer(arguments: Arguments) -> Answer:
    circuit = circuit_of(arguments)
    search: dict[str, Any] = {}
    if arguments["starts_chosen"]:
        search["starts"] = arguments["starts"]
    if arguments.get("max_spikes_chosen"):
        search["max_spikes"] = arguments["most_spikes"]
    result = lock(circuit, **map_options(arguments), **search, seed=arguments["seed"] or 0)
    return Answer(
        result.blocks(),
        result.record(),
        result.notes(),
        subject=described(circuit),
        files={"states.csv": csv_file(lambda: _states(result))},
        result=result,
    )


def _states(result: Locking) -> Columns:
    return state_columns(result.states, result.cells) | {"predicted": [x.predicted for x in result]}
