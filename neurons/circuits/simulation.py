"""Running a cell or a circuit forward in time."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import overload

from neurons.circuits.assembly import Assembly, DelayOverflowError
from neurons.circuits.circuit import Circuit
from neurons.circuits.model_assembly import assemble
from neurons.circuits.model_circuit import ModelCircuit
from neurons.engine.integrate import TOLERANCE
from neurons.models.model import Model
from neurons.simulation.activity import Activity, CircuitActivity
from neurons.simulation.run import SAMPLES, record_activity, simulate_cell

# How many spikes a delay holds shows only in the run, and room for each one costs time.
_CAPACITIES = (2, 6, 18, 54)


@overload
def simulate(
    subject: Model,
    *,
    until: float,
    samples: int = ...,
    tolerance: float = ...,
    seed: int | None = ...,
) -> Activity: ...


@overload
def simulate(
    subject: Circuit,
    *,
    until: float,
    samples: int = ...,
    tolerance: float = ...,
    seed: int | None = ...,
) -> CircuitActivity: ...


def simulate(
    subject: Model | Circuit,
    *,
    until: float,
    samples: int = SAMPLES,
    tolerance: float = TOLERANCE,
    seed: int | None = None,
) -> Activity | CircuitActivity:
    """Run a cell or a circuit from its initial values, from time 0 `until` the given time.

    Spikes are located to the tolerance, whatever the number of `samples` in the traces.
    The same `seed` gives the same noise; without one, a new one is drawn and kept in the result.
    Raises `BlowUpError` if the run blows up.
    """
    if not isinstance(subject, Circuit):
        return simulate_cell(subject, until=until, samples=samples, tolerance=tolerance, seed=seed)
    if isinstance(subject, ModelCircuit):
        subject = subject.as_written()
    *smaller, largest = _CAPACITIES
    for capacity in smaller:
        with contextlib.suppress(DelayOverflowError):
            assembly = assemble(subject, capacity)
            return simulate_assembly(assembly, {}, until, samples, tolerance, seed)
    return simulate_assembly(assemble(subject, largest), {}, until, samples, tolerance, seed)


def simulate_assembly(
    assembly: Assembly,
    start: Mapping[str, float],
    until: float,
    samples: int,
    tolerance: float,
    seed: int | None = None,
) -> CircuitActivity:
    # A state may also name variables that this assembly lets several synapses share.
    start = {name: value for name, value in start.items() if name in assembly.system.values}
    return CircuitActivity(
        record_activity(
            assembly.system,
            assembly.cells,
            start,
            until,
            samples,
            tolerance,
            seed,
            assembly.raise_if_broken,
        )
    )
