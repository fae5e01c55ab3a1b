"""pulselock fit"""

from __future__ import annotations

from maps.errors import InputError, require_known
from neurons import Circuit, fit
from neurons.recordings import Bursts, Spikes, Trace
from pulselock.answers.answer import Answer, Arguments, csv_file, picked
from pulselock.answers.recordings import naming_flags
from pulselock.answers.subjects import by_name, circuit_of, described
from pulselock.files.recordings import read_sweeps
from pulselock.files.selection import Selection

_TRACE_ADVICE = "find its spikes or bursts first, with pulselock bursts and --out"


def answer(arguments: Arguments) -> Answer:
    circuit, free = circuit_of(arguments), by_name("--free", arguments["free"])
    result = fit(
        circuit,
        free,
        by_name("--target", arguments["target"]),
        recorded=_recorded(arguments, circuit),
        seed=arguments["seed"] or 0,
        **picked(arguments, "accuracy", "tolerance", "workers"),
    )
    columns = {"parameter": list(result.values), "value": list(result.values.values())}
    return Answer(
        result.blocks(),
        result.record(),
        result.notes(),
        subject=described(circuit),
        files={"values.csv": csv_file(lambda: columns)},
        result=result,
    )


def _recorded(arguments: Arguments, circuit: Circuit) -> dict[str, Spikes | Bursts]:
    paths, columns = (
        by_name("--recorded", arguments["recorded"]),
        by_name("--column", arguments["column"]),
    )
    require_known("cell", paths, circuit.cells)
    require_known("recorded cell", [*columns, *(cell for cell, _ in arguments["where"])], paths)
    unit = arguments["time_unit"]
    if unit and not paths:
        raise InputError("--time-unit is for converting --recorded times. Leave it out.")
    if unit and circuit.time_unit not in ("", unit):
        raise InputError(f"the circuit's times are in {circuit.time_unit}. Leave out --time-unit.")
    trains = {}
    for cell, path in paths.items():
        conditions = [text.partition("=") for name, text in arguments["where"] if name == cell]
        if not all(sign for _, sign, _ in conditions):
            raise InputError("--where must read CELL=COLUMN=VALUE.")
        choice = Selection(
            column=columns.get(cell),
            where={column.strip(): value for column, _, value in conditions} or None,
            time_unit=unit or circuit.time_unit or None,
            trace_advice=_TRACE_ADVICE,
        )
        with naming_flags(path=path):
            train = read_sweeps(path, choice, split=False)[None]
        assert not isinstance(train, Trace)
        if train.time_unit and not choice.time_unit:
            raise InputError(
                f"{path}: its times are in {train.time_unit}, and the circuit states no unit. Give that with "
                "--time-unit."
            )
        trains[cell] = train
    return trains
