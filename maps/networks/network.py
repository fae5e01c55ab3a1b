"""Cells and synapses, read from a graph."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from maps.errors import InputError, error_context, require_known
from maps.responses.response import Response
from maps.synapses.coupling import Coupling, free_name
from maps.synapses.side import Side

_EDGE_KEYS = ("strength", "delay", "plasticity", "duration", "name", "response")
# Two responses of one cell have the same free period to within this fraction, typed or computed.
_SAME_PERIOD = 1e-6


@dataclass(frozen=True)
class Link:
    """A synapse, and the `response` of its target to it."""

    source: str
    target: str
    coupling: Coupling
    response: Response


def directed_edges(graph: Any, keys: Collection[str]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The edges of a networkx graph with their attributes. An undirected one acts both ways."""
    if not all(hasattr(graph, name) for name in ("is_directed", "nodes", "edges")):
        raise InputError(f"expected a networkx graph, not a {type(graph).__name__}.")
    if len({str(node) for node in graph}) < len(graph):
        raise InputError("two nodes of the graph print alike. Rename one.")
    for source, target, data in graph.edges(data=True):
        with error_context(f"the edge from '{source}' to '{target}'"):
            # Graphs often carry a weight for drawing, which is no strength.
            options = {key: value for key, value in data.items() if key != "weight"}
            require_known("attribute", options, keys)
            if "strength" not in options:
                raise InputError("it has no strength. Give it that attribute.")
        yield str(source), str(target), options
        if not graph.is_directed() and source != target:
            yield str(target), str(source), {k: x for k, x in options.items() if k != "name"}


@dataclass(frozen=True)
class Network:
    """Each cell's own response gives its free period and burst."""

    cells: Mapping[str, Response]
    links: tuple[Link, ...]

    @staticmethod
    def from_graph(graph: Any) -> Network:
        edges = list(directed_edges(graph, _EDGE_KEYS))
        cells = {str(node): response for node, response in graph.nodes(data="response")}
        if not cells:
            raise InputError("a network needs at least one cell.")
        for name, response in cells.items():
            if not isinstance(response, Response):
                raise InputError(f"cell '{name}' needs a response as its attribute 'response'.")
        links, edge_names = [], [data["name"] for _, _, data in edges if data.get("name")]
        taken = {*cells, *edge_names}
        if len(taken) < len(cells) + len(edge_names):
            raise InputError("two cells or synapses have the same name. Rename one.")
        for source, target, data in edges:
            name = data.get("name") or free_name(source, target, taken)
            taken.add(name)
            with error_context(f"synapse '{name}'"):
                options = {key: value for key, value in data.items() if key != "response"}
                response = data.get("response", cells[target])
                if abs(response.period / cells[target].period - 1) > _SAME_PERIOD:
                    raise InputError(f"its response has another period than cell '{target}'.")
                links.append(Link(source, target, Coupling(**{**options, "name": name}), response))
        return Network(cells, tuple(links))

    def among(self, cells: Collection[str]) -> Network:
        links = (link for link in self.links if link.source in cells and link.target in cells)
        return Network({n: x for n, x in self.cells.items() if n in cells}, tuple(links))

    def sides(self) -> list[Side]:
        alone = [Side(name, response, None) for name, response in self.cells.items()]
        return alone + [Side(link.target, link.response, link.coupling) for link in self.links]

    @property
    def parameters(self) -> dict[str, float]:
        delays = {f"{link.coupling.name}.delay": link.coupling.delay for link in self.links}
        return {n: x for side in self.sides() for n, x in side.parameters.items()} | delays

    def with_values(self, changes: Mapping[str, float]) -> Network:
        changed = [side.with_values(changes) for side in self.sides()]
        links = []
        for link, (response, coupling) in zip(self.links, changed[len(self.cells) :], strict=True):
            delay = changes.get(f"{link.coupling.name}.delay", link.coupling.delay)
            with error_context(f"synapse '{link.coupling.name}'"):
                coupling = dataclasses.replace(coupling or link.coupling, delay=delay)
            links.append(Link(link.source, link.target, coupling, response))
        return Network(
            dict(zip(self.cells, (response for response, _ in changed), strict=False)), tuple(links)
        )
