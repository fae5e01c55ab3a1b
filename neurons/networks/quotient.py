"""The equations of a quotient circuit, and how their variables answer to those of another."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from maps.arrays import Floats, Integers
from neurons.circuits.assembly import Assembly, followed_cells, release_kind
from neurons.networks.wiring import Partition, Wiring, firsts
from neurons.rhythms.full_circuit import FullCircuit, Section
from neurons.rhythms.orbits import Orbit


class Role(NamedTuple):
    """What a variable is, whichever cells it follows: its name `before` and `after` its owner's.

    The owner is a synapse with this kind of `release`, or for None a cell.
    """

    release: Hashable
    before: str
    after: str


class Variable(NamedTuple):
    """One with this `role`, which follows the `cells` with these indices."""

    role: Role
    cells: tuple[int, ...]

    def moved(self, places: Integers) -> Variable:
        """The same, with each of its cells at its entry of the `places`."""
        return Variable(self.role, tuple(int(places[cell]) for cell in self.cells))


def variables_in(full: FullCircuit) -> list[Variable]:
    """Those of a quotient circuit's system, in their order."""
    place, assembly = {name: index for index, name in enumerate(full.cells)}, full.assembly
    owners: dict[str, list[tuple[Hashable, str, str, tuple[int, ...]]]] = {
        name: [(None, before, name, (index,)) for before in ("", "@")]
        for name, index in place.items()
    }
    for name, synapse in full.circuit.synapses.items():
        if name not in assembly.shared_with:
            cells = tuple(place[cell] for cell in followed_cells(synapse))
            owners[synapse.source].append((release_kind(synapse), "@", name, cells))
    variables = {
        name: Variable(Role(release, before, name.removeprefix(before + owner)), cells)
        for cell in full.cells
        for name in set(assembly.variables_of(cell)).intersection(full.variables)
        for release, before, owner, cells in owners[cell]
        if name.startswith((f"{before}{owner}.", f"{before}{owner} "))
    }
    return [variables[name] for name in full.variables]


class Quotient:
    """The system `full` of the quotient of some `wiring` by a balanced `partition`.

    `column` has the index of each of its `variables`, whose cells are classes.
    """

    def __init__(self, wiring: Wiring, partition: Partition, full: FullCircuit) -> None:
        self.wiring, self.partition, self.full = wiring, partition, full
        self.variables = variables_in(full)
        self.column = {variable: index for index, variable in enumerate(self.variables)}

    def split(self, partition: Partition) -> Quotient:
        """The quotient by a balanced partition within this one."""
        full, parents = self.full, self.partition[firsts(partition)]
        models = [full.assembly.cells[full.cells[parent]].model for parent in parents]
        assembly = Assembly(self.wiring.quotient(partition, models), full.assembly.capacity)
        return Quotient(self.wiring, partition, FullCircuit(assembly, full.period, full.tolerance))

    def lift(self, orbit: Orbit, coarser: Quotient) -> tuple[Floats, Section]:
        """The point and the section of an orbit of a `coarser` quotient. The scales grow to suit it."""
        parents = coarser.partition[firsts(self.partition)]
        columns = [coarser.column[variable.moved(parents)] for variable in self.variables]
        reach = np.array([[1], [-1]]) * coarser.full.scales
        self.full.widen_scales((orbit.point + reach)[:, columns])
        lead = int(np.argmax(parents == orbit.section.lead))
        return orbit.point[columns], orbit.section._replace(lead=lead)

    def whole_values(self, point: Floats) -> dict[str, float]:
        """A point, under the names from which any assembly of the whole circuit can start."""
        wiring, by_owner = self.wiring, dict[Hashable, list[tuple[Role, float]]]()
        for (role, cells), value in zip(self.variables, point.tolist(), strict=True):
            by_owner.setdefault((role.release, cells), []).append((role, value))
        classes = dict(zip(wiring.names, self.partition.tolist(), strict=True))
        owners: dict[str, Hashable] = {name: (None, (x,)) for name, x in classes.items()}
        releases = [release_kind(kind) for kind in wiring.kinds]
        for name, synapse in wiring.circuit.synapses.items():
            if not synapse.electrical:
                cells = tuple(classes[cell] for cell in followed_cells(synapse))
                owners[name] = releases[wiring.kind_of[name]], cells
        return {
            role.before + name + role.after: value
            for name, key in owners.items()
            for role, value in by_owner.get(key, ())
        }
