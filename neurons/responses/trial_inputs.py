"""The variables by which a run is given the time, the strength and the duration of its test pulse."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from neurons.engine.system import System

PULSE_LABEL = "@pulse"
PULSE_TIME, STRENGTH, DURATION = "@pulse time", "@strength", f"{PULSE_LABEL} duration"
OUTSIDE_THE_CYCLE = "the phase lies outside 0 to 1"
# Trials are limited by their time. This only ends one whose steps have become absurdly short.
MAX_STEPS = 1e7


def input_tangents(
    system: System, along: Sequence[str], trials: int, period: ArrayLike
) -> dict[str, Floats] | None:
    """For runs that repeat the `trials` once for each axis in `along`, the tangent of each.

    The variables are always the same, so that one compiled kernel serves every kind of derivative.
    """
    if not along:
        return None
    axis_of_run = np.repeat(along, trials)
    units = {
        "phase": (PULSE_TIME, period),
        "strength": (STRENGTH, 1.0),
        "duration": (DURATION, 1.0),
    }
    return {
        name: np.where(axis_of_run == axis, unit, 0.0)
        for axis, (name, unit) in units.items()
        if name in system.values
    }
