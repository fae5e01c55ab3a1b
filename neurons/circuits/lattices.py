"""Networks with diffusive coupling that obey Dale's principle."""

from __future__ import annotations

from typing import Any

import numpy as np

from maps.errors import InputError, count, number
from neurons.circuits.circuit import Circuit
from neurons.circuits.synapse import Synapse
from neurons.models.membrane import require_model
from neurons.models.model import Model


def dale_lattice(
    graph: Any,
    cell: Model,
    *,
    strength: float,
    inhibitory_share: float = 0.1,
    inhibitory_strength: float | None = None,
    inhibitory_cell: Model | None = None,
    seed: int = 0,
) -> Circuit:
    """A `cell` on each node of a networkx `graph`, all of whose outputs have one sign.

    Each edge is an electrical synapse, and acts both ways unless the graph is directed. An
    excitatory cell sends with `strength`, and an inhibitory one with the negative
    `inhibitory_strength`, by default ``-strength``. A node is inhibitory if its attribute
    ``inhibitory`` says so, and without one by chance. It then holds any `inhibitory_cell`.
    A node's attribute ``cell`` overrides both cells.
    """
    if not all(hasattr(graph, name) for name in ("is_directed", "nodes", "edges")):
        raise InputError(f"expected a networkx graph, such as grid_2d_graph(5, 5), not {graph!r}.")
    models = {False: cell, True: cell if inhibitory_cell is None else inhibitory_cell}
    strengths = {False: number("strength", strength, at_least=0), True: -strength}
    if inhibitory_strength is not None:
        strengths[True] = number("inhibitory_strength", inhibitory_strength, at_most=0)
    fraction = number("inhibitory_share", inhibitory_share, at_least=0, at_most=1)
    draws = np.random.default_rng(count("seed", seed, at_least=0)).random(len(graph)) < fraction
    inhibits, cells = {}, {}
    for (node, data), draw in zip(graph.nodes(data=True), draws, strict=True):
        inhibits[node] = bool(data.get("inhibitory", draw))
        cells[str(node)] = data.get("cell", models[inhibits[node]])
        require_model(cells[str(node)])
    if len(cells) < len(graph):
        raise InputError("two nodes of the graph print alike. Rename one.")
    synapses = [
        Synapse(str(source), str(target), strength=strengths[inhibits[source]], electrical=True)
        for source, target in graph.to_directed(as_view=True).edges()
        if source != target
    ]
    return Circuit(cells, synapses)
