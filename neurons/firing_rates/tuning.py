"""Setting a cell's period through one of its parameters."""

from __future__ import annotations

import functools
import math

from maps.errors import ComputationError, number, require_known
from neurons.cycles.cycle import limit_cycle
from neurons.engine.integrate import TOLERANCE
from neurons.models.model import Model

_MOST_TRIES = 80


def parameter_for_period(
    model: Model, parameter: str, period: float, *, tolerance: float = TOLERANCE
) -> float:
    """The value of `parameter` at which `model` has this `period`.

    The search starts from the present value, at which the cell must fire, and follows the period
    in the direction in which it approaches the target.
    """
    from scipy.optimize import brentq

    require_known("parameter", [parameter], model.parameters)
    number("period", period, above=0)

    @functools.cache
    def misfit(value: float) -> float:
        # The rate, unlike the period, stays bounded where firing begins.
        cycle = limit_cycle(model.with_values({parameter: value}), tolerance=tolerance)
        return period / cycle.period - 1

    best = model.parameters[parameter]
    step, turned = 1e-3 * (abs(best) or 1.0), False
    misfit(best)
    for _ in range(_MOST_TRIES):
        try:
            found = misfit(best + step)
        except ComputationError:
            found = math.nan
        if found * misfit(best) <= 0:
            value = brentq(misfit, best, best + step, xtol=1e-15, rtol=1e-14, disp=False)
            if abs(misfit(value)) <= max(1e4 * tolerance, 1e-6):
                return float(value)
            raise ComputationError(
                f"the period of '{model.name}' jumps over {period:g} at {parameter} = {value:.8g}. "
                "Choose another period or parameter."
            )
        if abs(found) < abs(misfit(best)):
            best, step, turned = best + step, 2 * step, True
        else:
            step, turned = step / 4 if turned and math.isnan(found) else -step / (1 + turned), True
            if abs(step) < 1e-12 * abs(best):
                break
    raise ComputationError(
        f"no value of {parameter} was found that gives '{model.name}' a period of {period:g}. The "
        f"nearest was {period / (misfit(best) + 1):.6g}, at {parameter} = {best:.8g}. "
        "Try another parameter, or start from another value."
    )
