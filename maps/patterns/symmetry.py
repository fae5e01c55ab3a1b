"""Whether two rhythms are one, once the cells are relabelled."""

from __future__ import annotations

import functools
import itertools
import operator
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from maps.arrays import Floats, Integers
from maps.patterns.spike_pattern import Pattern, train_distance

# Those of six cells that are all alike. A larger group is searched each time, and not listed.
_MAX_PERMUTATIONS = 720

Exchange = Mapping[str, str]
"""For each cell, the one that takes its place."""


def _numbered(kinds: Iterable[Hashable]) -> tuple[int, ...]:
    numbers: dict[Hashable, int] = {}
    return tuple(numbers.setdefault(kind, len(numbers)) for kind in kinds)


@functools.lru_cache(maxsize=32)
def _automorphisms(
    cells: tuple[int, ...], ends: tuple[tuple[int, int], ...], synapses: tuple[int, ...]
) -> Integers | None:
    """Those of a graph with numbered kinds, which most points of a sweep have in common."""
    symmetry = Symmetry(
        {str(index): kind for index, kind in enumerate(cells)},
        ((str(a), str(b), kind) for (a, b), kind in zip(ends, synapses, strict=True)),
    )
    exchanges = itertools.islice(symmetry.exchanges({}, {}, operator.eq), _MAX_PERMUTATIONS + 1)
    rows = sorted([int(exchange[name]) for name in symmetry.kinds] for exchange in exchanges)
    return np.array(rows) if len(rows) <= _MAX_PERMUTATIONS else None


class Symmetry:
    """Cells of equal kind may be exchanged if that keeps the kinds of all synapses between them.

    Where the kinds do not say everything, an exchange must also pass the test `holds`.
    """

    def __init__(
        self,
        cells: Mapping[str, Hashable],
        synapses: Iterable[tuple[str, str, Hashable]],
        holds: Callable[[Exchange], bool] = lambda exchange: True,
    ) -> None:
        self.kinds, self._holds = cells, holds
        self._synapses: dict[tuple[str, str], Counter[Hashable]] = {}
        for source, target, kind in synapses:
            self._synapses.setdefault((source, target), Counter())[kind] += 1

    @property
    def _has_equal_cells(self) -> bool:
        return len(set(self.kinds.values())) < len(self.kinds)

    def exchanges(
        self, one: Mapping[str, Any], other: Mapping[str, Any], alike: Callable[[Any, Any], bool]
    ) -> Iterator[Exchange]:
        """Those that take each cell's label in `one` to a label in `other` that is `alike`."""
        import networkx

        def graph_of(labels: Mapping[str, Any]) -> Any:
            graph = networkx.DiGraph()
            for name, kind in self.kinds.items():
                graph.add_node(name, kind=kind, label=labels.get(name))
            graph.add_edges_from((*ends, {"kinds": x}) for ends, x in self._synapses.items())
            return graph

        def cells_match(a: Mapping[str, Any], b: Mapping[str, Any]) -> bool:
            return a["kind"] == b["kind"] and alike(a["label"], b["label"])

        matcher = networkx.isomorphism.DiGraphMatcher(
            graph_of(one), graph_of(other), cells_match, operator.eq
        )
        return filter(self._holds, matcher.isomorphisms_iter())

    @functools.cached_property
    def permutations(self) -> Integers | None:
        """A row of the cells' indices for each exchange, the identity first. None if too many."""
        if not self._has_equal_cells:
            return np.arange(len(self.kinds))[None]
        index = {name: place for place, name in enumerate(self.kinds)}
        synapses = {
            (index[a], index[b]): frozenset(x.items()) for (a, b), x in self._synapses.items()
        }
        rows = _automorphisms(
            _numbered(self.kinds.values()), tuple(synapses), _numbered(synapses.values())
        )
        if rows is None:
            return None
        names = list(index)
        exchanges = (
            dict(zip(names, (names[i] for i in row), strict=True)) for row in rows.tolist()
        )
        return rows[[self._holds(exchange) for exchange in exchanges]]

    def relates(self, one: Pattern, other: Pattern, tolerance: float) -> bool:
        same_counts = sorted(one.spikes.values()) == sorted(other.spikes.values())
        if not same_counts or abs(one.period / other.period - 1) > tolerance:
            return False
        if one.distance(other) <= tolerance:
            return True
        if not self._has_equal_cells:
            return False

        def lags_of(pattern: Pattern) -> dict[str, Floats]:
            return {name: times / pattern.period for name, times in pattern.times.items()}

        def alike(lags: Floats, other_lags: Floats) -> bool:
            return train_distance(lags, other_lags) <= tolerance

        partners = [name for name, kind in self.kinds.items() if kind == self.kinds[one.lead]]
        return any(
            any(self.exchanges(lags_of(one), lags_of(shifted), alike))
            for shifted in other.shifts(partners)
        )
