"""The falling side of a spike, on which an input may lift the voltage back over the threshold."""

from __future__ import annotations

import numpy as np

from neurons.cycles.cycle import LimitCycle
from neurons.models.model import Model

# As fractions of the silence. The fall may be brief against it, so each is 16% beyond the last.
_SAMPLES = np.geomspace(1e-4, 1, 64)


def can_recross(model: Model) -> bool:
    """A reset leaves no falling side, and a burst gap already joins crossings that are close."""
    resets_voltage = any(model.voltage in reset.sets for reset in model.equations.resets)
    return model.threshold is not None and model.burst_gap is None and not resets_voltage


def downstroke_time(cycle: LimitCycle) -> float | None:
    """The time from the end of a spike to the voltage's next trough, if that matters."""
    if not can_recross(cycle.model):
        return None
    intervals = np.diff(cycle.spike_times, append=cycle.period)
    silences = intervals - (cycle.spike_ends - cycle.spike_times)
    shortest = np.argmin(silences)
    times = _SAMPLES * silences[shortest]
    phases = np.minimum((cycle.spike_ends[shortest] + times) / cycle.period, 1)
    rises = np.diff(cycle.at(phases)[cycle.model.voltage]) >= 0
    return float(times[np.argmax(rises)])
