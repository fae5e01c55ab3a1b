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
from maps.solvers.approach import exact_period, is_wandering
from maps.synapses.coupling import Coupling
from neurons.entrainment.driven_runs import MAX_PERIOD, Stretch
from neurons.entrainment.phase_model import is_of_whole_pulses
from neurons.models.model import Model
from neurons.responses.pulse import Pulse

# In cycles. The cell is looked at well apart from the pulse, with which a spike may coincide.
_AFTER_THE_PULSE = 0.381966


def is_tabulated(cell: Model | Response, pulse: Pulse | None, strengths: Floats) -> bool:
    """Whether `cell` is a table of the responses to just these pulses, so that none need be scaled."""
    if not isinstance(cell, ResponseTable) or not is_of_whole_pulses(cell):
        return False
    has_its_shape = isinstance(pulse, Pulse) and (
        pulse == Pulse(duration=None if cell.duration is None else pulse.duration)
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

    def stretch(
        self, strength: float, frequency: float, skipped: int, cycles: int
    ) -> Stretch | str:
        """So many `cycles` of a run from the cell's onset, or the reason why it fails."""
        cells = {"drive": ResponseFormula("0", period=1 / frequency), "cell": self.response}
        coupling = Coupling(strength, duration=self.duration, name="pulse")
        network = Network(cells, (Link("drive", "cell", coupling, self.response),))
        moments = (skipped + np.arange(cycles) + _AFTER_THE_PULSE) / frequency
        until = (skipped + cycles) / frequency
        try:
            times = EventMap(network).spike_times({"drive": 1, "cell": 0}, until=until)["cell"]
        except ComputationError as error:
            return error.problem
        # The time since the last spike stands for the state.
        spikes_before = np.searchsorted(times, moments)
        ages = moments - np.append(0, times)[spikes_before]
        offsets = (ages - ages[-1])[:, None] / self.response.period
        if period := exact_period(offsets, MAX_PERIOD):
            in_period = times[spikes_before[-1 - period] : spikes_before[-1]]
            return Stretch(in_period, period, repeats=True, settled=True)
        watched = times[times > skipped / frequency] - skipped / frequency
        settled = not len(watched) or is_wandering(offsets, MAX_PERIOD)
        return Stretch(watched, cycles, repeats=False, settled=settled)
