"""The full equations of a network that is written as one model."""

from __future__ import annotations

from collections.abc import Sequence

from maps.formulas.tree import Expr, substitute, symbol
from neurons.circuits.assembly import Assembly
from neurons.circuits.circuit import Circuit
from neurons.circuits.model_circuit import ModelCircuit
from neurons.engine.system import System
from neurons.models.cells_within import owners_of, sources_in
from neurons.models.influence import held_states
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.models.sites import site_current


def assemble(circuit: Circuit, capacity: int = 2, varied: Sequence[str] = ()) -> Assembly:
    """The assembly of any circuit."""
    kind = ModelAssembly if isinstance(circuit, ModelCircuit) else Assembly
    return kind(circuit, capacity, varied)


class _NetworkMembrane(Membrane):
    """One voltage of a network. The `first` of them has put the model into the system."""

    def __init__(self, system: System, model: Model, first: Membrane | None) -> None:
        if first is None:
            super().__init__(system, model)
            return
        self.system, self.model, self.prefix = system, model, first.prefix
        self.symbols, self.noise, self.reset_events = first.symbols, first.noise, first.reset_events
        self.watch_voltage()

    def label(self, name: str) -> str:
        return f"@{self.model.voltage}.{name}"

    def inject(self, current: Expr, site: str | None = None) -> None:
        """Into this cell alone, though the others may read the same applied current."""
        site = site or self.model.voltage
        parameter, voltage = site_current(self.model, site), self.voltage_at(site).name
        if parameter is None:
            super().inject(current, site)
            return
        rates = self.system.rates
        (rates[voltage],) = substitute([rates[voltage]], {parameter: symbol(parameter) + current})


class ModelAssembly(Assembly):
    """The system holds the model once, under its own names."""

    circuit: ModelCircuit

    def add_parts(self) -> None:
        for name, cell in self.circuit.cells.items():
            self.cells[name] = _NetworkMembrane(
                self.system, cell, next(iter(self.cells.values()), None)
            )
        model = next(iter(self.circuit.cells.values()))
        # As a state, a constant would give every rhythm a multiplier of 1.
        for name in held_states(model.equations):
            del self.system.rates[name]
        self.formulas |= self.circuit.formulas_in(self.varied)
        self.owners = owners_of(sources_in(model), list(self.cells))
        for name, membrane in self.cells.items():
            membrane.states = [
                state
                for state in model.states
                if state in self.system.rates and self.owners.get(state, name) == name
            ]

    def twin_states(self, cell: str, other: str) -> dict[str, str]:
        twins = self.circuit.symmetry().twins(cell, other)
        return {name: twin for name, twin in twins.items() if self.owners.get(name) == cell}

    def kicked_cells(self) -> list[str]:
        return [
            name
            for name, cell in self.circuit.cells.items()
            if any(
                name in x.sets and name not in x.condition.symbols for x in cell.equations.resets
            )
        ]
