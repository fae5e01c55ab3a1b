"""Whether two rhythms are one, once the cells are relabelled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from maps.patterns.spike_pattern import Pattern, train_distance


class Symmetry:
    """Cells of equal kind may be exchanged if that keeps the kinds of all synapses between them."""

    def __init__(
        self, cells: Mapping[str, Hashable], synapses: Iterable[tuple[str, str, Hashable]]
    ) -> None:
        self._cells = cells
        self._synapses: dict[tuple[str, str], Counter[Hashable]] = {}
        for source, target, kind in synapses:
            self._synapses.setdefault((source, target), Counter())[kind] += 1

    def _graph(self, pattern: Pattern) -> Any:
        import networkx

        graph = networkx.DiGraph()
        for name, kind in self._cells.items():
            graph.add_node(name, kind=kind, lags=pattern.times[name] / pattern.period)
        graph.add_edges_from((*ends, {"kinds": kinds}) for ends, kinds in self._synapses.items())
        return graph

    def relates(self, one: Pattern, other: Pattern, tolerance: float) -> bool:
        same_counts = sorted(one.spikes.values()) == sorted(other.spikes.values())
        if not same_counts or abs(one.period / other.period - 1) > tolerance:
            return False
        if one.distance(other) <= tolerance:
            return True
        partners = [name for name, kind in self._cells.items() if kind == self._cells[one.lead]]
        if len(set(self._cells.values())) == len(self._cells):
            return False
        import networkx

        def alike(a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
            return a["kind"] == b["kind"] and train_distance(a["lags"], b["lags"]) <= tolerance

        graph = self._graph(one)
        return any(
            networkx.is_isomorphic(graph, self._graph(shifted), alike, lambda a, b: a == b)
            for shifted in other.shifts(partners)
        )
