"""A model's values when they differ from run to run, or from place to place."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.codegen.compiled import compute
from maps.errors import ComputationError
from neurons.engine.runs import Runs
from neurons.models.membrane import Membrane
from neurons.models.model import Model


def spread_values(model: Model, varied: Mapping[str, Floats]) -> dict[str, Floats]:
    """`varied`, checked as `with_values` would, and each initial value that follows from them."""
    equations = model.equations
    for end in (np.min, np.max):
        model.with_values({name: float(end(array)) for name, array in varied.items()})
    arrays = {equations.spelling(name): array for name, array in varied.items()}
    values: dict[str, ArrayLike] = {**model.parameters, **arrays}
    for name, formula in equations.initial.items():
        if (
            name not in arrays
            and name not in model.initial_overrides
            and formula.symbols & arrays.keys()
        ):
            arrays[name] = compute([formula], values)[0]
    return arrays


def require_floor(model: Model, name: str, values: Floats, times: Floats) -> None:
    """Refuse a run in which spikes have carried the state `name` down to its floor."""
    floor, why = model.equations.floors[name]
    too_low = values <= floor
    if too_low.any():
        index = np.argmax(too_low)
        raise ComputationError(
            f"'{model.name}': spikes drove {name} to {values[index]:.4g} by t = {times[index]:.6g}, "
            f"and it must stay above {floor:g}: {why}. Make its jump or its time constant smaller."
        )


def floored_resets(cell: Membrane) -> dict[str, str]:
    """The events that move a state with a floor, and that state."""
    equations = cell.model.equations
    return {
        event: name
        for event, reset in zip(cell.reset_events, equations.resets, strict=True)
        for name in reset.sets.keys() & equations.floors.keys()
    }


def require_floors(cell: Membrane, runs: Runs) -> None:
    """Check runs that logged the `floored_resets`."""
    for event, name in floored_resets(cell).items():
        log = runs.logs[event]
        require_floor(cell.model, name, log.after[cell.prefix + name], log.time)
