"""Refusing a run that could not end in any time that a user would wait."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from maps.errors import InputError
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System

# Some thousands of spikes, which show the pace of a run and take a few hundredths of a second.
_FIRST_STEPS = 1e5
# So many take hours even for the simplest cell, and their spikes would fill the memory.
_MAX_STEPS = 1e10


def first_steps(
    system: System, start: Mapping[str, ArrayLike], *, until: float, **options: Any
) -> Runs:
    """One run from time zero, cut off if it is long. Raises if at that pace it is out of reach."""
    runs = integrate(system, start, until=until, max_steps=_FIRST_STEPS, **options)
    if not runs.ended(Status.OUT_OF_STEPS)[0]:
        return runs
    # The pace is that of the second half, since a long silence may come before the firing.
    half = integrate(system, start, until=until, max_steps=_FIRST_STEPS / 2, **options)
    step = float(runs.time[0] - half.time[0]) / (_FIRST_STEPS / 2)
    if until - runs.time[0] > _MAX_STEPS * step:
        raise InputError(
            f"a run to {until:g} needs over {_MAX_STEPS:g} steps of about {step:.3g}. Check the "
            "units, or shorten the run."
        )
    return runs
