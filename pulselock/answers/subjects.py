"""The model or circuit that a command names, with the command's options applied."""

from __future__ import annotations

import itertools
import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import ArrayLike

from maps import Map, PairMap, display
from maps.arrays import Floats
from maps.errors import InputError, error_context, require_known, suggestion
from neurons import Circuit, Model, ModelCircuit, freeze
from neurons.circuits.model_circuit import checked_voltages
from neurons.locking.map_options import MapOptions
from neurons.locking.reduction import varied_map
from neurons.models.builtins import CELLS
from neurons.models.cells_within import likely_voltages
from neurons.models.listing import listing
from pulselock.answers.answer import Arguments, Subject, picked
from pulselock.files.circuits import builtin_circuits, read_circuit
from pulselock.files.maps import map_in
from pulselock.files.models import find_model
from pulselock.files.ode.reading import read_ode

SETTINGS = ("voltage", "threshold", "burst_gap", "input", "capacitance", "noise")
"""The flags that say how to read a model, rather than change its values."""

# Any more cells in a row with the same guesses share one line.
_MAX_CELLS_TOLD = 3


def by_name(flag: str, assignments: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The values of a flag that is repeated, as in ``--vary a=1:2 --vary b=3:4``."""
    values: dict[str, Any] = {}
    for name, value in assignments:
        if name in values:
            raise click.UsageError(f"{flag} names '{name}' twice. Give it once.")
        values[name] = value
    return values


def warn_if_set(arguments: Arguments, varied: Iterable[str]) -> None:
    """A script may give one list of --set to all its sweeps, so this is no error."""
    for name in sorted(dict(arguments["changes"]).keys() & set(varied)):
        warnings.warn(
            f"--vary gives the values of '{name}', so its --set has no effect.", stacklevel=2
        )


def is_circuit(name: str) -> bool:
    return name in builtin_circuits() or Path(name).suffix.lower() == ".toml"


def _tell_guesses(subject: str, guesses: Mapping[str, Any], arguments: Arguments) -> None:
    """Said at once, since a wrong guess is the likeliest reason for a computation to fail."""
    if guesses and "loaded" not in arguments:
        click.echo(f"{subject}: guessed {display.assignments(guesses)}", err=True)


def loaded(arguments: Arguments) -> Any:
    """The subject as its file has it. A sweep reads it once, and passes it on as "loaded"."""
    name = arguments["subject"]
    if "loaded" in arguments:
        return arguments["loaded"]
    if is_circuit(name):
        return read_circuit(name)
    return find_model(name, Path(), arguments.get("named_set"))


def is_model(arguments: Arguments) -> bool:
    """Whether the subject is one cell's differential equations, rather than a circuit or a map."""
    name = arguments["subject"]
    if arguments.get("cells"):
        return False
    if "loaded" in arguments:
        return isinstance(arguments["loaded"], Model)
    if is_circuit(name) or not Path(name).suffix:
        return name in CELLS
    with warnings.catch_warnings(action="ignore"):
        return not read_ode(name).discrete


def model_of(arguments: Arguments) -> Model:
    name = arguments["subject"]
    if is_circuit(name):
        raise InputError(f"'{name}' is a circuit, and this command takes one model.")
    model = _with_flags(loaded(arguments), arguments)
    _tell_guesses(name, model.guesses, arguments)
    return model


def _with_flags(model: Model, arguments: Arguments) -> Model:
    frozen = [part.strip() for text in arguments.get("freeze", ()) for part in text.split(",")]
    with error_context("--freeze"):
        model = freeze(model, *frozen) if frozen else model
    with error_context("--set"):
        model = model.with_values(dict(arguments["changes"]))
    return model.with_settings(**{name: arguments.get(name) for name in SETTINGS})


def _network_of(arguments: Arguments) -> ModelCircuit:
    name = arguments["subject"]
    if is_circuit(name):
        raise InputError(
            f"--cells is for a network in one model, and the circuit '{name}' names its own cells. "
            "Leave it out."
        )
    # Only a pulse into one cell needs to know how current enters.
    for setting in ("voltage",) if arguments.get("cell") else ("voltage", "input", "capacitance"):
        if arguments.get(setting) is not None:
            raise InputError(
                f"--{setting} is for one cell, and cannot act with --cells. Leave it out."
            )
    model = _with_flags(loaded(arguments), arguments)
    with error_context("--cells"):
        voltages = checked_voltages(model, arguments["cells"])
    circuit = ModelCircuit(model, voltages)
    guesses = {key: x for cell in circuit.cells.values() for key, x in cell.guesses.items()}
    _tell_guesses(name, {key: x for key, x in guesses.items() if key == "threshold"}, arguments)
    return circuit


def _without_cells(arguments: Arguments) -> InputError:
    """The error for a model where a circuit is needed. It offers the likely voltages."""
    name, voltages = arguments["subject"], likely_voltages(loaded(arguments))
    if len(voltages) < 2:
        return InputError(
            f"'{name}' is one cell, and this command takes a circuit. `pulselock show` lists some. "
            "If it is a network, give the voltages of its cells with --cells."
        )
    context = click.get_current_context(silent=True)
    command = context.command.name if context else "lock"
    return InputError(
        f"'{name}' is a model. To read it as a network, name the voltages of its cells:\n"
        f"    pulselock {command} {shlex.quote(name)} --cells {','.join(voltages)}"
    )


def circuit_of(arguments: Arguments) -> Circuit:
    name = arguments["subject"]
    if arguments.get("cells"):
        return _network_of(arguments)
    if name in CELLS or Path(name).suffix.lower() == ".ode":
        raise _without_cells(arguments)
    for setting in (*SETTINGS, "named_set"):
        if arguments.get(setting) is not None:
            flag = "no-noise" if setting == "noise" else setting.replace("_", "-")
            raise InputError(
                f"--{flag} is for one model. In a circuit file, give each cell its own '{setting}'."
            )
    circuit: Circuit = arguments.get("loaded") or read_circuit(name)
    models = {name: cell for name, cell in circuit.cells.items() if isinstance(cell, Model)}
    for _, alike in itertools.groupby(models, key=lambda name: models[name].guesses):
        names = list(alike)
        subjects = [f"cell '{name}'" for name in names]
        if len(names) > _MAX_CELLS_TOLD:
            subjects = [f"cells '{names[0]}' to '{names[-1]}'"]
        for subject in subjects:
            _tell_guesses(subject, models[names[0]].guesses, arguments)
    with error_context("--set"):
        return circuit.with_values(_in_order_of_last_use(arguments["changes"]))


def _in_order_of_last_use(changes: Iterable[tuple[str, float]]) -> dict[str, float]:
    """The order matters where a name such as "*.strength" covers another."""
    values: dict[str, float] = {}
    for name, value in changes:
        values.pop(name, None)
        values[name] = value
    return values


def subject_of(arguments: Arguments) -> Model | Circuit:
    name = arguments["subject"]
    known = [*CELLS, *builtin_circuits()]
    if name not in known and not Path(name).suffix:
        raise InputError(f"unknown built-in '{name}'. {suggestion(name, known)}")
    return (
        circuit_of(arguments) if is_circuit(name) or arguments.get("cells") else model_of(arguments)
    )


def map_options(arguments: Arguments) -> dict[str, Any]:
    """What a command's flags say about the map of a circuit."""
    return picked(arguments, "second_order", "burst_response", "functional", "tolerance", "workers")


def check_ends(circuit: Circuit, vary: Mapping[str, ArrayLike]) -> None:
    with error_context("--vary"):
        for end in (np.min, np.max):
            changed = circuit.with_values({n: float(end(np.asarray(x))) for n, x in vary.items()})
        changed.formulas_in(vary)  # It refuses a name that cannot act.


@dataclass(frozen=True)
class MapSubject:
    """`start` is a point of the map, and `spelling` corrects a name's case."""

    map: Map
    description: Subject
    start: Floats
    spelling: Callable[[str], str] = str


def map_of(arguments: Arguments, vary: Mapping[str, ArrayLike] | None = None) -> MapSubject:
    """The map in a file, or that of a circuit."""
    name, within = arguments["subject"], by_name("--within", arguments["within"])
    is_network = bool(arguments.get("cells"))
    if name in CELLS and not is_network:
        raise InputError(
            f"'{name}' is one cell, and this command takes a circuit or a discrete map."
        )
    if not (is_circuit(name) or is_network) and Path(name).suffix:
        return _map_in_file(arguments, within)
    if within or arguments["circle"]:
        raise InputError("--within and --circle are for a map in a file. Leave them out.")
    circuit = circuit_of(arguments)
    check_ends(circuit, vary or {})
    map = varied_map(circuit, vary or {}, MapOptions(**map_options(arguments)))
    return MapSubject(map, described(circuit), typical_start(map))


def typical_start(map: Map) -> Floats:
    return typical_point(map) if isinstance(map, PairMap) else map.starts(1)[0]


def typical_point(pair: PairMap) -> Floats:
    """A start away from synchrony and anti-phase, where a symmetric pair would stay."""
    return pair.at_rhythm(0.3, max(pair.a.period, pair.b.period))


def _map_in_file(arguments: Arguments, within: Mapping[str, tuple[float, float]]) -> MapSubject:
    name = arguments["subject"]
    for option in ("second_order", "burst_response", "functional"):
        if arguments[option]:
            raise InputError(f"--{option.replace('_', '-')} is for a circuit. Leave it out.")
    if arguments["second_order"] is False:
        raise InputError("--first-order is for a circuit. Leave it out.")
    file = read_ode(name, named_set=arguments["named_set"])
    with error_context(name):
        map = map_in(file, within, arguments["circle"])
    changes = {file.spelling(key): value for key, value in arguments["changes"]}
    with error_context("--set"):
        require_known("parameter or state", changes, [*map.parameters, *map.names])
        map = map.with_values({key: x for key, x in changes.items() if key in map.parameters})
    initial = {key: changes.get(key, file.initial[key]) for key in map.names}
    values = {"parameters": map.parameters, "initial": initial}
    description = Subject.of_text(listing(file.equations, discrete=True), values)
    return MapSubject(map, description, map.as_points(initial), file.spelling)


def described(subject: Model | Circuit) -> Subject:
    if isinstance(subject, Model):
        return Subject.of_text(str(subject), record_of(subject))
    return Subject(subject.blocks(), record_of(subject))


def record_of(subject: Model | Circuit) -> dict[str, Any]:
    """The values that a result was computed from, to store beside it."""
    if isinstance(subject, Model):
        values = {"parameters": subject.parameters, "initial": subject.initial}
        return {
            "model": subject.name,
            **values,
            **{name: getattr(subject, name) for name in SETTINGS},
        }
    if isinstance(subject, ModelCircuit):
        cells = {
            name: {"threshold": cell.threshold, "burst_gap": cell.burst_gap}
            for name, cell in subject.cells.items()
        }
        of_model = record_of(subject.model)
        return {
            **{key: of_model[key] for key in ("model", "parameters", "initial")},
            "cells": cells,
        }
    return {
        **({"parameters": dict(subject.parameters)} if subject.parameters else {}),
        "cells": {
            name: record_of(cell)
            if isinstance(cell, Model)
            else {"period": cell.period, "burst": cell.burst}
            for name, cell in subject.cells.items()
        },
        "synapses": {
            name: {
                "from": synapse.source,
                "to": synapse.target,
                "pulse": synapse.describe_shape(subject.cells[synapse.target]),
                "plasticity": synapse.plasticity and repr(synapse.plasticity),
                **synapse.parameters,
            }
            for name, synapse in subject.synapses.items()
        },
    }
