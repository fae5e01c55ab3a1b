"""Circuit files."""

from __future__ import annotations

import dataclasses
import re
import tomllib
import warnings
from collections.abc import Callable, Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from maps.errors import InputError, error_context, number, require_known, suggestion
from maps.formulas.scope import parse_formula
from maps.responses.response import common_time_unit
from maps.synapses.plasticity import Plasticity
from maps.synapses.profile import Profile
from maps.synapses.rules import RULES
from neurons import Circuit, Gating, Pacemaker, Pulse, Synapse
from neurons.circuits.circuit import checked_parameters, value_at
from neurons.circuits.synapse import Cell
from pulselock.files.models import find_model
from pulselock.files.populations import POPULATION_KEYS, WIRING_KEYS, joined, population
from pulselock.files.profiles import read_profile
from pulselock.files.responses import ResponseOptions, read_response_and_notes
from pulselock.files.text import PathLike, read_text

# Far beyond any circuit, so that a wrong file is refused before it is parsed.
_MAX_BYTES = 4 * 2**20
_SETTINGS = ("voltage", "threshold", "burst_gap", "input", "capacitance", "noise")
_CELL_KEYS = {
    "model": ("model", "named_set", "set", *_SETTINGS),
    "prc": ("prc", *(field.name for field in dataclasses.fields(ResponseOptions))),
    "period": ("period", "burst", "duty"),
}
_FIXED_NUMBERS = ("threshold", "burst_gap", "burst", "strength")
_PROFILE_KEYS = ("smooth", "time_unit", "columns", "where", "sheet", "decimal")
_PULSE_KEYS = ("duration", "decay", "rise", "reversal")
_SYNAPSE_KEYS = (
    "name",
    "from",
    "to",
    "strength",
    *_PULSE_KEYS,
    "kinetic",
    "site",
    "source_site",
    "electrical",
    "delay",
    "equations",
    "gate",
    "set",
    "plasticity",
    "steady_state",
    *WIRING_KEYS,
)
_KINDS = {str: "text in quotes", bool: "true or false", dict: "a table", list: "a list of tables"}


def builtin_circuits() -> dict[str, str]:
    """The text of each built-in circuit, by name."""
    files = sorted(
        resources.files("pulselock").joinpath("circuits").iterdir(), key=lambda f: f.name
    )
    return {
        f.name.removesuffix(".toml"): f.read_text("utf-8")
        for f in files
        if f.name.endswith(".toml")
    }


def read_circuit(source: PathLike) -> Circuit:
    """The circuit in a TOML file, or the built-in circuit of that name."""
    path, builtins = Path(source), builtin_circuits()
    if source not in builtins and not path.suffix and not path.exists():
        raise InputError(
            f"'{source}' is neither a file nor a built-in circuit. {suggestion(str(source), builtins)}"
        )
    with error_context(str(source)):
        text = builtins.get(str(source)) or read_text(path, max_bytes=_MAX_BYTES)
        return _Reader(path.parent).circuit(_parse(text))


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets nest too deeply.") from None
    except ValueError as error:
        place = re.search(r"line (\d+), column (\d+)", str(error))
        quote = ""
        if place:
            line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
            first = max(0, column - 60)
            quote = f"\n    {line[first : column + 40]}\n    {' ' * (column - first)}^"
        raise InputError(
            f"this is not valid TOML: {error}.{quote}\n"
            "Text needs plain double quotes, and numbers a decimal point with digits on both sides."
        ) from None


def _get(entry: Mapping[str, Any], key: str, kind: type, default: Any = None) -> Any:
    if key not in entry and default is None:
        raise InputError(f"the key '{key}' is missing. Add it.")
    value = entry.get(key, default)
    if kind is float:
        return number(key, value)
    if not isinstance(value, kind):
        raise InputError(f"'{key}' must be {_KINDS[kind]}, not {str(value)[:60]}.")
    return value


def _table_options(entry: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    texts = ("sign", "phase_unit", "response_unit", "time_unit", "decimal")
    return {
        key: _get(entry, key, str) if key in texts else entry[key] for key in keys if key in entry
    }


def _warn_of_one_way_junctions(circuit: Circuit) -> None:
    """One entry is how most people would write a gap junction."""
    ends = {name: (x.source, x.target) for name, x in circuit.synapses.items() if x.electrical}
    joined = set(ends.values())
    for name, (source, target) in ends.items():
        # A pacemaker takes no current.
        if (target, source) not in joined and not isinstance(circuit.cells[source], Pacemaker):
            warnings.warn(
                f"The electrical synapse '{name}' acts on '{target}' alone. For a gap junction, add the same "
                f"from '{target}' to '{source}'.",
                stacklevel=2,
            )
            return


class _Reader:
    def __init__(self, folder: Path) -> None:
        self.folder, self.time_unit = folder, ""
        self.measured: dict[str, Any] = {}
        self.parameters: dict[str, float] = {}
        # Those of the cell or synapse that is being read, by the names of its values.
        self.formulas: dict[str, str] = {}

    def value(self, entry: Mapping[str, Any], key: str) -> float:
        """A number, or the value of a formula in quotes, which is noted."""
        text = entry.get(key)
        if not isinstance(text, str):
            return float(_get(entry, key, float))
        with error_context(f"{key} must be a number, or a formula of the [parameters]"):
            formula = parse_formula(text, self.parameters)
            value = value_at(formula, self.parameters)
            if not formula.symbols:
                raise InputError(f"'{text}' uses none of them. Write its value without quotes.")
        self.formulas[key] = text
        return value

    def values(self, entry: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
        """The entries under those of the `keys` that are present, with formulas worked out."""
        return {
            key: self.value(entry, key) if isinstance(entry[key], str) else entry[key]
            for key in keys
            if key in entry
        }

    def assignments(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        table = _get(entry, "set", dict, {})
        return self.values(table, table)

    def take_formulas(self) -> dict[str, str]:
        formulas, self.formulas = self.formulas, {}
        return formulas

    def read_once(self, read: Callable[[], Any], *what: object) -> Any:
        """A table that is named twice is one measurement, and its errors are shared."""
        if repr(what) not in self.measured:
            self.measured[repr(what)] = read()
        return self.measured[repr(what)]

    def circuit(self, document: Mapping[str, Any]) -> Circuit:
        require_known("section", document, ("parameters", "cells", "synapses"))
        if not document.get("cells"):
            raise InputError("there is no cell. Begin one with a line such as [cells.A].")
        with error_context("[parameters]"):
            self.parameters = checked_parameters(_get(document, "parameters", dict, {}))
        cells: dict[str, Cell] = {}
        populations, formulas = {}, []
        for name in _get(document, "cells", dict):
            with error_context(f"[cells.{name}]"):
                members = self.cells(name, _get(document["cells"], name, dict))
                for member in members.keys() - {name}:
                    if member in cells or member in document["cells"]:
                        raise InputError(f"another cell is named '{member}' too. Rename one.")
            cells |= members
            populations[name] = list(members)
            formulas += [self.take_formulas()] * len(members)
        self.time_unit = common_time_unit(cells)
        entries = document.get("synapses", [])
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise InputError("each synapse begins with [[synapses]], in double brackets.")
        synapses = []
        for index, entry in enumerate(entries, 1):
            with error_context(f"[[synapses]] number {index}"):
                made = self.synapses(entry, populations)
            synapses += made
            formulas += [self.take_formulas()] * len(made)
        circuit = Circuit(cells, synapses)
        _warn_of_one_way_junctions(circuit)
        if not self.parameters:
            return circuit
        # Only now has every synapse a name.
        owners = zip([*circuit.cells, *circuit.synapses], formulas, strict=True)
        named = {f"{owner}.{key}": text for owner, texts in owners for key, text in texts.items()}
        return Circuit(cells, circuit.synapses.values(), parameters=self.parameters, formulas=named)

    def path(self, entry: Mapping[str, Any], key: str) -> Path:
        return self.folder / _get(entry, key, str)

    def cells(self, name: str, entry: Mapping[str, Any]) -> dict[str, Cell]:
        """The one cell of an entry, or with a size its population."""
        known = dict.fromkeys(key for keys in _CELL_KEYS.values() for key in keys)
        require_known("key", entry, [*known, *POPULATION_KEYS])
        cell = self.cell({key: x for key, x in entry.items() if key not in POPULATION_KEYS})
        if entry.keys().isdisjoint(POPULATION_KEYS):
            return {name: cell}
        members = population(name, cell, entry)
        if not {x.lower() for x in self.formulas}.isdisjoint(
            map(str.lower, entry.get("gradient", ()))
        ):
            raise InputError("a value cannot have both a formula and a gradient. Remove one.")
        return members

    def synapses(
        self, entry: Mapping[str, Any], populations: Mapping[str, list[str]]
    ) -> list[Synapse]:
        """The one synapse of an entry, or all that it makes between populations."""
        synapse = self.synapse(entry)
        sources, targets = (populations.get(x, [x]) for x in (synapse.source, synapse.target))
        ends = joined(sources, targets, entry)
        return [
            dataclasses.replace(
                synapse,
                source=source,
                target=target,
                name=f"{synapse.name}_{number}" if synapse.name and len(ends) > 1 else synapse.name,
            )
            for number, (source, target) in enumerate(ends, 1)
        ]

    def cell(self, entry: Mapping[str, Any]) -> Cell:
        kind = next((key for key in _CELL_KEYS if key in entry), None)
        if kind is None:
            raise InputError("a cell needs a model, a prc, or for a pacemaker a period.")
        for key in entry:
            if key not in _CELL_KEYS[kind]:
                raise InputError(f"'{key}' does not go with '{kind}'. Remove one of them.")
        if kind == "period":
            return Pacemaker(**self.values(entry, entry))
        for key in _FIXED_NUMBERS:
            if isinstance(entry.get(key), str):
                raise InputError(
                    f"{key} must be a number without quotes, not '{entry[key]}'. It says how the "
                    "cell is read, and cannot follow a formula."
                )
        if kind == "prc":
            entry = {**entry, **self.values(entry, ["period"])}
            path = self.path(entry, "prc")
            options = ResponseOptions(**_table_options(entry, _CELL_KEYS["prc"][1:]))
            response, notes = self.read_once(
                lambda: read_response_and_notes(path, options), path, options
            )
            response.pulse_shape = notes.get("pulse", "")
            return response
        named_set = _get(entry, "named_set", str) if "named_set" in entry else None
        model = find_model(_get(entry, "model", str), self.folder, named_set)
        model = model.with_values(self.assignments(entry))
        return model.with_settings(**{key: entry[key] for key in _SETTINGS if key in entry})

    def synapse(self, entry: Mapping[str, Any]) -> Synapse:
        require_known("key", entry, _SYNAPSE_KEYS)
        gating = None
        if entry.keys() & {"equations", "gate", "set"}:
            with error_context("equations"):
                gating = Gating(_get(entry, "equations", str), gate=_get(entry, "gate", str, "s"))
                gating = gating.with_values(self.assignments(entry))
        shape: dict[str, Any] = {key: self.value(entry, key) for key in _PULSE_KEYS if key in entry}
        if "kinetic" in entry:
            times = _get(entry, "kinetic", dict)
            with error_context("kinetic"):
                require_known("key", times, ("rise", "decay"))
                shape["kinetic"] = (self.value(times, "rise"), self.value(times, "decay"))
        sites = {key: _get(entry, key, str) for key in ("site", "source_site") if key in entry}
        rule = None
        if "plasticity" in entry:
            with error_context("plasticity"):
                rule = self.plasticity(_get(entry, "plasticity", dict))
        if _get(entry, "steady_state", bool, False):
            if rule is None:
                raise InputError(
                    "steady_state needs a plasticity rule. Add one, or remove the key."
                )
            rule = rule.steady_state()
        return Synapse(
            _get(entry, "from", str),
            _get(entry, "to", str),
            strength=self.value(entry, "strength"),
            pulse=Pulse(**shape),
            plasticity=rule,
            delay=self.value(entry, "delay") if "delay" in entry else 0.0,
            gating=gating,
            electrical=_get(entry, "electrical", bool, False),
            name=_get(entry, "name", str, ""),
            **sites,
        )

    def plasticity(self, entry: Mapping[str, Any]) -> Plasticity:
        kind = _get(entry, "kind", str)
        require_known("kind", [kind], [*RULES, "profile"])
        if kind == "profile":
            table_keys = _PROFILE_KEYS if "table" in entry else ()
            require_known(
                "key", entry, ("kind", "steady_state", "formula", "set", "table", *table_keys)
            )
            if ("formula" in entry) == ("table" in entry) or {"set", "table"} <= entry.keys():
                raise InputError(
                    "a profile needs either a formula (with any values in set) or a table."
                )
            if "table" in entry:
                path, options = self.path(entry, "table"), _table_options(entry, table_keys)
                options.setdefault("time_unit", self.time_unit or None)
                return self.read_once(lambda: read_profile(path, **options), path, options)
            return Profile(_get(entry, "formula", str), parameters=self.assignments(entry))
        keys = [field.name for field in dataclasses.fields(RULES[kind])]
        require_known("key", entry, ("kind", "steady_state", *keys))
        rule = RULES[kind](**{key: self.value(entry, key) for key in keys})
        return rule.steady_state() if _get(entry, "steady_state", bool, False) else rule
