"""Nothing that users may rely on goes away, and all of it is described."""

import inspect
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import pulselock as pl
from neurons import builtin
from neurons.models.builtins import CELLS
from promises import assert_kept
from pulselock import read_circuit
from pulselock.commands.main import cli
from pulselock.files.circuits import builtin_circuits

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "docs" / "reference"
reference = SimpleNamespace(**runpy.run_path(PAGES / "build.py"))


def calls(name, subject):
    """The name, and a line for each parameter: with its place if it may be given by position."""
    yield name
    parameters = reference.parameters(subject) if callable(subject) else None
    for place, parameter in enumerate(parameters or ()):
        if parameter.kind is parameter.POSITIONAL_ONLY:
            yield f"{name}({place}: {parameter.replace(name='_')})"
        elif parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({place}: {parameter})"
        else:
            yield f"{name}({parameter})"


def test_names_and_signatures():
    recorded_elsewhere = [
        subject
        for module in reference.MODULES
        if module != "pulselock"
        for subject in reference.public(module).values()
    ]
    offered = []
    for module in reference.MODULES:
        for name, subject in reference.public(module).items():
            if module == "pulselock" and subject in recorded_elsewhere:
                offered.append(f"{module}.{name}")
                continue
            offered += calls(f"{module}.{name}", subject)
            if inspect.isclass(subject):
                for key, member in reference.every_member(subject).items():
                    offered += calls(f"{module}.{name}.{key}", member)
    assert_kept("python", offered)


def test_flags():
    assert_kept(
        "flags",
        (
            " ".join([name, flag, *choice])
            for name, command in cli.commands.items()
            for parameter in command.params
            for flag in (*parameter.opts, *parameter.secondary_opts)
            for choice in [(), *([str(x)] for x in getattr(parameter.type, "choices", ()))]
            if flag.startswith("-")
        ),
    )


def test_built_ins():
    names = {name: [*builtin(name).states, *builtin(name).parameters] for name in CELLS}
    for name in builtin_circuits():
        names[name] = [*read_circuit(name).cells, *read_circuit(name).synapses]
    assert_kept(
        "built-ins", (f"{name} {member}" for name, members in names.items() for member in members)
    )


def test_only_the_described_modules_offer_names():
    files = [
        file for name in ("maps", "neurons", "pulselock") for file in (ROOT / name).rglob("*.py")
    ]
    offering = [file.relative_to(ROOT) for file in files if "\n__all__" in file.read_text("utf-8")]
    modules = {".".join(file.with_suffix("").parts).removesuffix(".__init__") for file in offering}
    assert modules | {"pulselock"} == set(reference.MODULES)


@pytest.mark.parametrize("page", reference.PAGES)
def test_the_reference_is_current(page):
    assert (PAGES / f"{page}.md").read_text("utf-8") == reference.page(page), (
        "Run python docs/reference/build.py"
    )


def test_the_reference_has_each_name_once():
    listed = [name for page in reference.names_by_page().values() for name in page]
    expected = [*pl.__all__, *(f"testing.{name}" for name in pl.testing.__all__)]
    assert sorted(listed) == sorted(expected)
