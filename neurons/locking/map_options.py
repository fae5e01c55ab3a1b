"""The options by which a circuit is reduced to its maps."""

from __future__ import annotations

from dataclasses import dataclass

from neurons.circuits.circuit import Circuit
from neurons.engine.integrate import TOLERANCE, check_options


@dataclass(frozen=True)
class MapOptions:
    """Those of `lock`. With `second_order` at None, only the event map uses that response."""

    second_order: bool | None = None
    burst_response: bool = False
    functional: bool = False
    tolerance: float = TOLERANCE
    workers: int | None = None

    def __post_init__(self) -> None:
        check_options(self.tolerance, self.workers)

    @property
    def needs_pair_map(self) -> bool:
        return self.burst_response or self.functional


def obstacle_to_pair_map(circuit: Circuit) -> str:
    """Why the pair map cannot take this circuit, or nothing."""
    if not circuit.has_separate_cells:
        return "the pair map takes separate cells, and this network is one model"
    if len(circuit.cells) != 2:
        return f"the pair map takes two cells, not {len(circuit.cells)}"
    targets = [synapse.target for synapse in circuit.synapses.values()]
    for name, synapse in circuit.synapses.items():
        if synapse.delay or synapse.source == synapse.target or targets.count(synapse.target) > 1:
            return (
                f"synapse '{name}': the pair map takes at most one synapse from each cell to "
                "the other, without delay"
            )
    return ""
