"""pulselock show"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from maps.display import Table, Verbatim
from maps.errors import InputError, require_known
from neurons.models.builtins import CELLS, builtin
from neurons.models.listing import listing, rows
from pulselock.answers.answer import Answer, Arguments
from pulselock.answers.subjects import is_circuit
from pulselock.files.circuits import builtin_circuits, read_circuit
from pulselock.files.models import find_model, model_in, names_a_file
from pulselock.files.ode.reading import read_ode
from pulselock.files.ode.writing import ode_text


def _understood(path: str, named_set: str | None) -> tuple[str, str]:
    """The kind of an .ode file, and its equations in our own notation."""
    file = read_ode(path, named_set=named_set)
    lines = [listing(file.equations, discrete=True) if file.discrete else str(model_in(file, path))]
    lines += [f"# angle: {name}, with period {size:g}" for name, size in file.angles.items()]
    lines += rows(file.sets, "# named sets: ")
    return "map" if file.discrete else "model", "\n".join(lines)


def answer(arguments: Arguments) -> Answer:
    models, circuits = {name: str(builtin(name)) for name in CELLS}, builtin_circuits()
    name, named_set = arguments["name"], arguments["named_set"]
    if name is not None and not names_a_file(name):
        require_known("built-in", [name], models | circuits)
    if (name is None or is_circuit(name)) and (arguments["ode"] or named_set):
        raise InputError("--ode and --named-set need a model, as in `pulselock show qif --ode`.")
    if name is not None:
        if name in circuits:
            kind, text = "circuit", circuits[name]
        elif is_circuit(name):
            kind, text = "circuit", repr(read_circuit(name))
        elif names_a_file(name) and not arguments["ode"]:
            kind, text = _understood(name, named_set)
        else:
            model = find_model(name, Path(), named_set)
            kind, text = "model", ode_text(model) if arguments["ode"] else str(model)
        return Answer([Verbatim(text.rstrip())], {"name": name, "kind": kind, "text": text})
    hint = "To edit a circuit: pulselock show NAME > my-circuit.toml"
    return Answer(
        [_catalogue("model", models), "", _catalogue("circuit", circuits), "", hint],
        {"models": list(models), "circuits": list(circuits)},
    )


def _catalogue(kind: str, texts: Mapping[str, str]) -> Table:
    """Each built-in, with the comment that opens its text."""
    comments = [text.splitlines()[0].lstrip("# ") for text in texts.values()]
    return Table.of_columns({kind: list(texts), "": comments})
