"""A cell that is known by its response to whole pulses, under a periodic train of them."""

from __future__ import annotations

import numpy as np

from maps.arrays import Floats
from maps.errors import ComputationError
from maps.networks.event_map import EventMap
from maps.networks.network import Link, Network
from maps.responses.formula import ResponseFormula
from maps.responses.response import Response
from maps.responses.table import ResponseTable
from maps.synapses.coupling import Coupling
from neurons.entrainment.phase_model import is_of_whole_pulses
from neurons.models.model import Model
from neurons.responses.pulse import Pulse


def is_tabulated(cell: Model | Response, pulse: Pulse | None, strengths: Floats) -> bool:
    """Whether `cell` is a table of the responses to just these pulses, so that none need be scaled."""
    if not isinstance(cell, ResponseTable) or not is_of_whole_pulses(cell):
        return False
    has_its_shape = isinstance(pulse, Pulse) and (
        pulse.is_kick or (cell.duration is not None and pulse == Pulse(duration=pulse.duration))
    )
    # A table that states no strength stands for 1, and may be meant for each unit of charge.
    return has_its_shape and (cell.strength_range != (1, 1) or bool(np.all(strengths == 1)))


class PulseTrain:
    """The event map of a pacemaker and the cell that it drives. `model` is the free cell."""

    def __init__(self, response: Response, duration: float | None, strengths: Floats) -> None:
        self.response, self.duration = response, duration
        for strength in (strengths.min(), strengths.max()):
            response.check_input(float(strength), response.nearest_duration(duration))
        self.model = Model(
            f"phase' = 1/period; period = {response.period!r}; when phase >= 1: phase = 0",
            units={"time": response.units.get("time", "")},
        )

    def spike_times(self, strength: float, frequency: float, until: float) -> Floats | str:
        """Those of a run from the cell's onset, or the reason why it fails."""
        cells = {"drive": ResponseFormula("0", period=1 / frequency), "cell": self.response}
        coupling = Coupling(strength, duration=self.duration, name="pulse")
        network = Network(cells, (Link("drive", "cell", coupling, self.response),))
        try:
            return EventMap(network).spike_times({"drive": 1, "cell": 0}, until=until)["cell"]
        except ComputationError as error:
            return error.problem
