"""Which cells of a circuit can fire together, and the smaller circuit that they then make.

A partition of the cells is balanced if those of one class are alike and receive the same sum of each
kind of synapse from each class. Cells of a class that start alike then stay alike, and follow one cell
of the quotient circuit (Golubitsky, Stewart and Török 2005).
"""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from maps.arrays import Floats, Integers
from maps.patterns.symmetry import Symmetry
from neurons.circuits.circuit import Circuit
from neurons.circuits.gating import dynamics_key
from neurons.circuits.synapse import Synapse
from neurons.models.model import Model

# Against the largest strength: sums that differ by less than this differ by rounding.
_ROUNDING = 1e-12

Partition = Integers
"""For each cell, the number of its class. They count up from zero."""


def members(partition: Partition) -> list[Integers]:
    """The cells of each class."""
    return [np.flatnonzero(partition == number) for number in range(partition.max() + 1)]


def firsts(partition: Partition) -> Integers:
    """The first cell of each class."""
    return np.unique(partition, return_index=True)[1]


def in_order(partition: Partition) -> Partition:
    """The same classes, numbered as their first cells come."""
    return np.argsort(np.argsort(firsts(partition)))[partition]


def _ranks(values: Floats) -> Integers:
    """For each value, its place among the different ones."""
    distinct, which = np.unique(values, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _ROUNDING
    return np.cumsum(is_new, dtype=np.int64)[which].reshape(values.shape)


class _QuotientCircuit(Circuit):
    """Two of its cells can be exchanged only if they have the same `standing` in the whole circuit."""

    standing: Mapping[str, Hashable]

    def symmetry(self) -> Symmetry:
        synapses = ((x.source, x.target, x.equivalence_key()) for x in self.synapses.values())
        return Symmetry(self.standing, synapses)


class Wiring:
    """The synapses of a `circuit` of models, as a matrix of strengths for each kind.

    `kinds` has one synapse of each kind, and `kind_of` the index among them for every synapse.
    `strengths` are by kind, target and source.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.names = circuit, list(circuit.cells)
        self.models = [cell for cell in circuit.cells.values() if isinstance(cell, Model)]
        numbers: dict[Hashable, int] = {}
        self._cell_kinds = np.array(
            [numbers.setdefault(dynamics_key(model), len(numbers)) for model in self.models]
        )
        self.kinds: list[Synapse] = []
        self.kind_of: dict[str, int] = {}
        numbers = {}
        for name, synapse in circuit.synapses.items():
            self.kind_of[name] = numbers.setdefault(synapse.kind_key(), len(numbers))
            if len(numbers) > len(self.kinds):
                self.kinds.append(synapse)
        self.place = {name: place for place, name in enumerate(self.names)}
        self.strengths = np.zeros((len(self.kinds), len(self.names), len(self.names)))
        for name, x in circuit.synapses.items():
            self.strengths[self.kind_of[name], self.place[x.target], self.place[x.source]] += (
                x.strength
            )
        self._is_diffusive = np.array([self._joins_like_sites(x) for x in self.kinds], dtype=bool)
        # A gap junction between cells that are alike carries no current, so it counts against its
        # target's own class.
        self._inputs = self.strengths / (np.abs(self.strengths).max(initial=0) or 1)
        for matrix in (self._inputs[kind] for kind in np.flatnonzero(self._is_diffusive)):
            matrix -= np.diag(matrix.sum(axis=1))

    def _joins_like_sites(self, synapse: Synapse) -> bool:
        site = synapse.pulse.site or self.models[self.place[synapse.target]].voltage
        return synapse.electrical and synapse.source_site in (None, site)

    def _received(self, partition: Partition) -> Floats:
        """By cell, the sum of each kind from each class."""
        sums = self._inputs @ np.eye(partition.max() + 1)[partition]
        return sums.transpose(1, 0, 2).reshape(len(partition), -1)

    def balanced(self, partition: Partition) -> Partition:
        """The coarsest balanced partition within this one.

        Its numbers depend on the given ones and on the wiring, but not on the order of the cells. So
        partitions that a symmetry turns into each other give the very same quotient.
        """
        while True:
            looks = np.column_stack(
                [partition, self._cell_kinds, _ranks(self._received(partition))]
            )
            rows = [row.tobytes() for row in looks.astype(">u4")]
            numbers = {row: number for number, row in enumerate(sorted(set(rows)))}
            if len(numbers) == partition.max() + 1:
                return partition
            partition = np.array([numbers[row] for row in rows])

    def imbalance(self, partition: Partition) -> str:
        """Why the cells of some class cannot be exactly alike, or nothing if all can."""
        leaders = firsts(partition)[partition]
        ranks = _ranks(self._received(partition))
        for differs, reason in (
            (self._cell_kinds != self._cell_kinds[leaders], "differ in their equations or values"),
            ((ranks != ranks[leaders]).any(axis=1), "receive different sums of synapses"),
        ):
            if differs.any():
                cell = int(differs.argmax())
                return f"'{self.names[leaders[cell]]}' and '{self.names[cell]}' {reason}"
        return ""

    def quotient_key(self, partition: Partition) -> Hashable:
        """Balanced partitions with equal keys have the same quotient."""
        sums = self._received(partition)[firsts(partition)]
        rounded = np.round(sums / _ROUNDING).astype(np.int64)
        return self._cell_kinds[firsts(partition)].tobytes(), rounded.tobytes()

    def quotient(self, partition: Partition, models: Sequence[Model] | None = None) -> Circuit:
        """A cell for each class of a balanced partition, named after its first.

        Any `models` stand for those of the classes.
        """
        leaders, membership = firsts(partition), np.eye(partition.max() + 1)[partition]
        names = [self.names[cell] for cell in leaders]
        sums = self.strengths[:, leaders] @ membership
        is_present = membership.T @ (self.strengths != 0) @ membership > 0
        is_present[self._is_diffusive] &= ~np.eye(len(names), dtype=bool)
        synapses = [
            dataclasses.replace(
                self.kinds[kind],
                source=names[source],
                target=names[target],
                strength=float(sums[kind, target, source]),
                name=f"{source}>{target}:{kind}",
            )
            for source, target, kind in np.argwhere(is_present.transpose(2, 1, 0)).tolist()
        ]
        cells = dict(zip(names, models or [self.models[cell] for cell in leaders], strict=True))
        quotient = _QuotientCircuit(cells, synapses)
        quotient.standing = dict(zip(names, self._standings(partition), strict=True))
        return quotient

    def _standings(self, partition: Partition) -> Sequence[Hashable]:
        """Classes of one size are interchangeable if the wiring tells no cells of a class apart."""
        leaders, ranks = firsts(partition), _ranks(self._inputs)
        is_other = ~np.eye(len(partition), dtype=bool)
        pairs = (partition[:, None] * len(leaders) + partition)[is_other]
        _, first, which = np.unique(pairs, return_index=True, return_inverse=True)
        if (ranks[:, is_other] != ranks[:, is_other][:, first[which]]).any():
            return range(len(leaders))
        own = np.diagonal(ranks, axis1=1, axis2=2).T
        return [
            (self._cell_kinds[cells[0]], tuple(sorted(own[cell].tobytes() for cell in cells)))
            for cells in members(partition)
        ]

    def is_cyclic(self) -> bool:
        """Whether the circuit stays the same if each cell takes the place of the next."""
        ranks = _ranks(self._inputs)
        is_alike = len(set(self._cell_kinds.tolist())) == 1
        return is_alike and bool((np.roll(ranks, 1, axis=(1, 2)) == ranks).all())
