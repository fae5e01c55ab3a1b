"""Write the reference pages from the docstrings: python docs/reference/build.py"""

import ast
import dataclasses
import functools
import importlib
import inspect
import re
import textwrap
from pathlib import Path

import pulselock as pl
from maps.display import Shown
from maps.visibility import is_public

# Each page of specialised names, with its title and the public modules that its names come from.
SUBJECTS = {
    "maps": ("Maps", ["maps"]),
    "cells": ("Cells and circuits", ["neurons"]),
    "inputs": ("Inputs", ["neurons.inputs"]),
    "intervals": ("Intervals", ["neurons.intervals"]),
    "recordings": ("Recordings", ["neurons.recordings"]),
    "tissue": ("Tissue", ["neurons.tissue"]),
    "files": ("Files and sweeps", ["pulselock"]),
    "figures": ("Figures", ["maps.plotting", "neurons.plotting"]),
    "testing": ("Testing", ["maps.testing"]),
}
PAGES = ("core", *SUBJECTS)
MODULES = tuple(module for _, modules in SUBJECTS.values() for module in modules)
# The package's docstring lists the core names, on its indented lines.
CORE = re.findall(r"`(\w+)`", "".join(re.findall(r"^ +`.*", pl.__doc__, re.MULTILINE)))
# A longer default is shown as "...".
MAX_DEFAULT_WIDTH = 40


def public(module):
    imported = importlib.import_module(module)
    return {name: getattr(imported, name) for name in sorted(imported.__all__, key=str.lower)}


def parameters(function):
    """None for a class that only pulselock builds."""
    if isinstance(function, type):
        is_result = issubclass(function, Shown) and dataclasses.is_dataclass(function)
        if is_result and function not in (pl.Bursts, pl.Spikes, pl.Trace):
            return None
        if issubclass(function, Exception) or inspect.isabstract(function):
            return None
    # A dataclass takes each of its fields as a parameter, the internal ones too.
    owner = function if dataclasses.is_dataclass(function) else object
    return [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self" and is_public(owner, name)
    ]


def members(kind):
    """The methods and properties that the class itself defines, and its attributes as None."""
    defined = dict.fromkeys(inspect.get_annotations(kind))
    if "__init__" in vars(kind) and not dataclasses.is_dataclass(kind):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind.__init__)))):
            stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if stored and getattr(node.value, "id", "") == "self":
                defined[node.attr] = None
    for name, member in vars(kind).items():
        if isinstance(member, property | functools.cached_property):
            defined[name] = member
        elif inspect.isroutine(member):
            defined[name] = getattr(kind, name)
    return defined


def every_member(kind):
    """The public members of a class, with those that it inherits from our own classes."""
    bases = [base for base in kind.__mro__ if base.__module__.split(".")[0] in MODULES]
    return {
        name: member
        for base in reversed(bases)
        for name, member in members(base).items()
        if is_public(kind, name)
    }


def call(name, function):
    if not callable(function) or (listed := parameters(function)) is None:
        return name
    shown = [
        x.replace(default=...) if len(repr(x.default)) > MAX_DEFAULT_WIDTH else x for x in listed
    ]
    return name + str(inspect.Signature(shown)).replace("Ellipsis", "...")


def prose(subject):
    """The docstring as Markdown. A NumPy section becomes a bold heading over a list."""
    summary, *sections = re.split(r"\n+(\w[\w ]*)\n-{3,}\n", inspect.getdoc(subject) or "")
    parts = [summary.replace("::\n", ":\n")]
    for heading, body in zip(sections[::2], sections[1::2], strict=True):
        if heading in ("Parameters", "Returns", "Attributes", "Raises"):
            body = re.sub(r"^(\S.*)", r"- `\1`", body, flags=re.MULTILINE)
        parts.append(f"**{heading}**\n\n{body}")
    return "\n\n".join(parts).replace("``", "`")


def class_members(kind):
    """Paragraphs on the members of a class, without those of a public base class."""
    documented = [subject for module in MODULES for subject in public(module).values()]
    base = next((base for base in kind.__mro__[1:] if base in documented), None)
    inherited = every_member(base) if base else {}
    added = {name: x for name, x in every_member(kind).items() if name not in inherited}
    described = {name: x for name, x in added.items() if callable(x) or (x and x.__doc__)}
    attributes = ", ".join(f"`{name}`" for name in added if name not in described)
    notes = []
    if base:
        notes.append(f"It has all that a `{base.__name__}` has.")
    if attributes:
        notes.append(f"Attributes: {attributes}.")
    items = [
        f"- `{call(name, member)}` {textwrap.indent(prose(member), '  ').strip()}".rstrip()
        for name, member in described.items()
    ]
    return [" ".join(notes), "\n".join(items)]


def entry(name, subject):
    parts = [f"## {name}"]
    if call(name, subject) != name:
        parts.append(f"`pl.{call(name, subject)}`")
    parts.append(prose(subject))
    if isinstance(subject, type):
        parts += class_members(subject)
    return "\n\n".join(filter(None, parts))


@functools.cache
def names_by_page():
    """Each public name on one page: the core, or else the first subject that offers it."""
    pages = {"core": {name: getattr(pl, name) for name in CORE}}
    placed = set(CORE)
    for page, (_, modules) in SUBJECTS.items():
        offered = {name: x for module in modules for name, x in public(module).items()}
        if page == "testing":
            pages[page] = {f"testing.{name}": x for name, x in offered.items()}
        elif page != "files":
            pages[page] = {name: x for name, x in offered.items() if name not in placed}
            placed |= offered.keys()
    pages["files"] = {name: x for name, x in public("pulselock").items() if name not in placed}
    return pages


def page(name):
    if name == "core":
        head = ["# Core names", re.sub(r"^(\w+)\n +", r"- \1: ", prose(pl), flags=re.MULTILINE)]
    else:
        head = [f"# {SUBJECTS[name][0]}", "These serve beside the [core names](core.md)."]
    head.append("`python docs/reference/build.py` writes this page from the docstrings.")
    entries = [entry(*item) for item in names_by_page()[name].items()]
    return "\n\n".join(head + entries) + "\n"


if __name__ == "__main__":
    for name in PAGES:
        Path(__file__).with_name(f"{name}.md").write_text(page(name), "utf-8")
