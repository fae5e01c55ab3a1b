"""Many like cells, and the synapses between them, from one entry of a circuit file."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from maps.errors import InputError, count, number, require_known
from neurons import Model
from neurons.circuits.motifs import SHAPES, edges_of
from neurons.circuits.synapse import Cell

POPULATION_KEYS, WIRING_KEYS = ("size", "gradient"), ("shape", "offsets")
# Joined all to all, so many cells have a quarter of a million synapses.
_MAX_SIZE = 500


def population(name: str, cell: Cell, entry: Mapping[str, Any]) -> dict[str, Cell]:
    """The `size` copies of a cell, by name. Each value in a `gradient` changes evenly along them."""
    if "size" not in entry:
        raise InputError("a gradient runs along a population. Give its size.")
    size = count("size", entry["size"], at_least=2)
    number("size", size, at_most=_MAX_SIZE)
    gradient = entry.get("gradient", {})
    if not isinstance(gradient, dict):
        raise InputError("gradient must be a table of changes, such as { i_app = -0.1 }.")
    parameters = {}
    for key, change in gradient.items():
        spelt = cell.equations.spelling(key) if isinstance(cell, Model) else key
        require_known("parameter", [spelt], cell.parameters)
        parameters[spelt] = cell.parameters[spelt], number(f"the gradient of {key}", change)
    return {
        f"{name}{place + 1}": cell.with_values(
            {
                key: first + change * place / (size - 1)
                for key, (first, change) in parameters.items()
            }
        )
        if parameters
        else cell
        for place in range(size)
    }


def joined(
    sources: Sequence[str], targets: Sequence[str], entry: Mapping[str, Any]
) -> list[tuple[str, str]]:
    """The ends of each synapse that an entry makes between two populations, or within one."""
    shape = entry.get("shape", "all-to-all")
    require_known("shape", [shape], SHAPES)
    if len(sources) == len(targets) == 1:
        if entry.keys() & set(WIRING_KEYS):
            raise InputError("shape and offsets are for cells with a size. Remove them.")
        return [(sources[0], targets[0])]
    if shape == "all-to-all":
        if "offsets" in entry:
            raise InputError('offsets are for shape = "ring" or "chain". Choose one of them.')
        return [(a, b) for a, b in itertools.product(sources, targets) if a != b]
    if len(sources) != len(targets):
        raise InputError(f"a {shape} joins populations of one size.")
    offsets = entry.get("offsets")
    if offsets is not None:
        is_list = isinstance(offsets, list) and all(type(x) is int for x in offsets)
        if not is_list or not offsets or max(map(abs, offsets)) >= len(sources):
            raise InputError(
                f"offsets must be a list of whole numbers within {len(sources) - 1} of zero, such as "
                "[1, -1] for the next cell and the one before."
            )
    return [(sources[a], targets[b]) for a, b in edges_of(shape, len(sources), offsets)]
