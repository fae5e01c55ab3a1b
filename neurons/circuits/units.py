"""The units of a circuit's values, as far as its cells declare them."""

from __future__ import annotations

from neurons.circuits.circuit import Circuit
from neurons.circuits.model_circuit import ModelCircuit
from neurons.circuits.synapse import Synapse
from neurons.models.model import Model

_TIMES = ("delay", "duration", "rise", "decay")


def value_units(circuit: Circuit) -> dict[str, str]:
    """By the names under which they are set. A name with a star has a unit if all its values share one."""
    if isinstance(circuit, ModelCircuit):
        return dict(circuit.model.units)
    owners = {name: dict(cell.units) for name, cell in circuit.cells.items()}
    for name, synapse in circuit.synapses.items():
        owners[name] = _synapse_units(circuit, synapse)
    units: dict[str, str] = {}
    for owner, of_owner in owners.items():
        for key, unit in of_owner.items():
            units[f"{owner}.{key}"] = unit
            units[f"*.{key}"] = unit if units.get(f"*.{key}", unit) == unit else ""
    return units


def _synapse_units(circuit: Circuit, synapse: Synapse) -> dict[str, str]:
    target, rule = circuit.cells[synapse.target], synapse.plasticity
    units = dict.fromkeys([*_TIMES, *(rule.time_parameters() if rule else ())], circuit.time_unit)
    if not isinstance(target, Model):
        return units | {"strength": target.units.get("strength", "")}
    if synapse.electrical or synapse.pulse.reversal is not None:
        return units | {"strength": target.units.get("conductance", "")}
    if synapse.gating:
        return units | {"strength": target.units.get("current", "")}
    return units | {"strength": synapse.pulse.strength_unit(target)}
