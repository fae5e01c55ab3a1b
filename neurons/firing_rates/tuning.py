"""Setting a cell's period through one of its parameters."""

from __future__ import annotations

import functools
import math

from maps.errors import ComputationError, number, require_known
from maps.solvers.brackets import zero_between
from neurons.cycles.cycle import limit_cycle
from neurons.engine.integrate import TOLERANCE
from neurons.models.model import Model

# Steps double while they help, so these are enough to cross any range and then to close in on an edge.
_MAX_TRIES = 80
# As fractions of the value: the first step, and one so small that only rounding would change.
_FIRST_STEP, _MIN_STEP = 1e-3, 1e-12
# As a fraction of the first bracket. Interpolation then leaves its square, and still an error below
# the tolerance where the rate rises as a square root.
BRACKET = 1e-8


def attainable_error(tolerance: float) -> float:
    """The relative error in a period beyond which a root is really a jump.

    It leaves room for the error of many steps, and for a period that is steep in the parameter.
    """
    return max(1e4 * tolerance, 1e-6)


def parameter_for_period(
    model: Model, parameter: str, period: float, *, tolerance: float = TOLERANCE
) -> float:
    """The value of `parameter` at which `model` has this `period`.

    The search starts from the present value, at which the cell must fire, and follows the period
    in the direction in which it approaches the target.
    """
    require_known("parameter", [parameter], model.parameters)
    number("period", period, above=0)

    @functools.cache
    def residual(value: float) -> float:
        # The rate, unlike the period, stays bounded where firing begins.
        cycle = limit_cycle(model.with_values({parameter: value}), tolerance=tolerance)
        return period / cycle.period - 1

    best = model.parameters[parameter]
    step, is_first = _FIRST_STEP * (abs(best) or 1.0), True
    residual(best)  # A cell that does not fire at the start is an error.
    for _ in range(_MAX_TRIES):
        try:
            trial = residual(best + step)
        except ComputationError:
            trial = math.nan
        if trial * residual(best) <= 0:
            zero = zero_between(residual, *sorted((best, best + step)), width=BRACKET * abs(step))
            value = best if zero is None else zero.place
            if abs(residual(value)) <= attainable_error(tolerance):
                return float(value)
            raise ComputationError(
                f"the period of '{model.name}' jumps over {period:g} at {parameter} = {value:.8g}. "
                "Choose another period or parameter."
            )
        if abs(trial) < abs(residual(best)):
            best, step = best + step, 2 * step
        else:
            if is_first:
                step = -step
            elif math.isnan(trial):
                step = step / 4  # The cell stops firing in between.
            else:
                step = -step / 2
            if abs(step) < _MIN_STEP * abs(best):
                break
        is_first = False
    raise ComputationError(
        f"no value of {parameter} was found that gives '{model.name}' a period of {period:g}. The "
        f"nearest was {period / (residual(best) + 1):.6g}, at {parameter} = {best:.8g}. "
        "Try another parameter, or start from another value."
    )
