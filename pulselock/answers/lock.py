"""pulselock lock"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from maps.errors import InputError, error_context
from maps.results import Columns
from neurons import Locking, Model, Sensitivity, lock
from pulselock.answers.answer import Answer, Arguments, csv_file
from pulselock.answers.subjects import circuit_of, described, map_options
from pulselock.files.states import state_columns


def answer(arguments: Arguments) -> Answer:
    circuit = circuit_of(arguments)
    search: dict[str, Any] = {"rhythm": arguments.get("rhythm")}
    if arguments["starts_chosen"]:
        search["starts"] = arguments["starts"]
    if arguments.get("max_spikes_chosen"):
        search["max_spikes"] = arguments["most_spikes"]
    with error_context("--sensitivity"):
        for name in set(arguments.get("sensitivity", ())) - {"all"}:
            circuit.formulas_in([name])
        if "sensitivity" in arguments and not all(
            isinstance(x, Model) for x in circuit.cells.values()
        ):
            raise InputError("it needs equations for every cell. Leave it out.")
    result = lock(circuit, **map_options(arguments), **search, seed=arguments["seed"] or 0)
    blocks, data, warnings = result.blocks(), result.record(), result.notes()
    files = {"states.csv": csv_file(lambda: _states(result))}
    if names := arguments.get("sensitivity"):
        sensitivities = _sensitivities(result, None if names == ("all",) else names)
        for number, sensitivity in sensitivities.items():
            data["states"][number - 1]["full"]["sensitivity"] = sensitivity.record()
            warnings += [f"State {number}: {text}" for text in sensitivity.notes()]
            files[f"sensitivity-{number}.csv"] = csv_file(sensitivity.columns)
            if sensitivity.rhythm.stable:
                first, *rest = sensitivity.blocks()
                blocks += ["", f"State {number}. {first}", *rest]
    return Answer(blocks, data, warnings, subject=described(circuit), files=files, result=result)


def _sensitivities(result: Locking, names: Sequence[str] | None) -> dict[int, Sensitivity]:
    """By the number of each state that has a true rhythm."""
    with error_context("--sensitivity"):
        return {
            number: result.sensitivity(state, names)
            for number, state in enumerate(result, 1)
            if state.full
        }


def _states(result: Locking) -> Columns:
    return state_columns(result.states, result.cells) | {"predicted": [x.predicted for x in result]}
