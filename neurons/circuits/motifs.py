"""Circuits that come up again and again."""

from __future__ import annotations

import itertools
import string
from collections.abc import Sequence
from typing import Any

from maps.errors import InputError, count, require_known
from neurons.circuits.circuit import Circuit
from neurons.circuits.synapse import Cell, Synapse

_FIXED: dict[str, tuple[Sequence[str], Sequence[tuple[int, int]]]] = {
    "half-centre": (("A", "B"), ((0, 1), (1, 0))),
    "pyloric": (("PD", "LP", "PY"), ((0, 1), (0, 2), (1, 0), (1, 2), (2, 1))),
}
SHAPES = ("ring", "chain", "all-to-all")


def motif(
    name: str, cells: Cell | Sequence[Cell], *, size: int | None = None, **synapse: Any
) -> Circuit:
    """A circuit whose synapses all have the same options, such as ``strength=`` and ``pulse=``.

    `cells` is one cell for all, or a list. A "ring" acts one way round, a "chain" between neighbours
    both ways, and "all-to-all" between every two; their `size` is 3 unless given. A "half-centre" has
    two cells. In "pyloric", PD acts on LP and PY, LP on both others, and PY on LP.
    """
    require_known("motif", [name], [*_FIXED, *SHAPES])
    listed = list(cells) if isinstance(cells, Sequence) else None
    if name in _FIXED:
        names, edges = list(_FIXED[name][0]), list(_FIXED[name][1])
    else:
        total = count("size", (len(listed) if listed else 3) if size is None else size, at_least=2)
        names = (
            list(string.ascii_uppercase[:total])
            if total <= len(string.ascii_uppercase)
            else [f"{n + 1}" for n in range(total)]
        )
        edges = edges_of(name, total)
    if len(names) != (size or len(names)) or len(names) != len(listed or names):
        raise InputError(f"this {name} has {len(names)} cells. Give that many, or one for all.")
    if "strength" not in synapse:
        raise InputError("a motif needs the strength of its synapses. Give strength=.")
    require_known("option", synapse, Synapse.option_values())
    members: dict[Any, Any] = dict(zip(names, listed or itertools.repeat(cells), strict=False))
    return Circuit(members, [Synapse(names[a], names[b], **synapse) for a, b in edges])


def edges_of(shape: str, size: int, offsets: Sequence[int] | None = None) -> list[tuple[int, int]]:
    """Each source and target. In a ring or chain, a cell acts on those so many `offsets` further on."""
    if shape == "all-to-all":
        return list(itertools.permutations(range(size), 2))
    if shape == "ring":
        return [(cell, (cell + x) % size) for x in offsets or (1,) for cell in range(size)]
    ends = ((cell, cell + x) for x in offsets or (1, -1) for cell in range(size))
    return [(source, target) for source, target in ends if 0 <= target < size]
