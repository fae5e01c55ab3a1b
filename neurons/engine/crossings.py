"""Where in a step an event function first rises through zero, by cubic Hermite interpolation.

The cubic only chooses the next step. The crossing itself is reached by the integrator, at full
order. Throughout, `g0` and `g1` are the event function at the ends of the step, and `d0` and `d1`
are its derivatives with respect to the fraction of the step.
"""

from __future__ import annotations

import math

from maps.codegen.drivers import inlined

# Returned when the cubic cannot tell whether there is a crossing, so the step must be shorter.
UNSURE = -1.0
# A crossing is predicted this far into the next step. A cubic extrapolates poorly much further.
_LOOK_AHEAD = 0.1
# The cubic locates a root only if its error is small against its own variation over the step.
_MAX_RELATIVE_ERROR = 0.05
# Newton's method converges quadratically, so after a step this short the error is at rounding.
_ROOT_TOLERANCE = 1e-8
# Enough for bisection alone to exhaust the 53 bits of a double.
_MAX_ITERATIONS = 60


@inlined
def _maximum(g0: float, d0: float, g1: float, d1: float) -> tuple[float, float]:
    """The place and height of the cubic's maximum inside the step, or a height of -inf."""
    b, a = 3 * (g1 - g0) - 2 * d0 - d1, 2 * (g0 - g1) + d0 + d1
    discriminant = b * b - 3 * a * d0
    if discriminant > 0:
        root = math.sqrt(discriminant)
        x = d0 / (root - b) if b < 0 else -(b + root) / (3 * a)
        if 0 < x < 1:
            return x, g0 + x * (d0 + x * (b + x * a))
    return 0.0, -math.inf


@inlined
def _root(g0: float, d0: float, g1: float, d1: float, low: float, high: float, x: float) -> float:
    """Newton's method from `x`, kept inside a bracket on which the cubic rises through zero."""
    b, a = 3 * (g1 - g0) - 2 * d0 - d1, 2 * (g0 - g1) + d0 + d1
    for _ in range(_MAX_ITERATIONS):
        value = g0 + x * (d0 + x * (b + x * a))
        if value > 0:
            high = x
        else:
            low = x
        derivative = d0 + x * (2 * b + 3 * x * a)
        guess = x - value / derivative
        if not (derivative > 0 and low <= guess <= high):
            guess = (low + high) / 2
        elif abs(guess - x) < _ROOT_TOLERANCE:
            return guess
        x = guess
    return x


@inlined
def first_crossing(
    g0: float, d0: float, g1: float, d1: float, interpolation_error: float, tolerance_band: float
) -> float:
    """The fraction of the step at the first crossing, infinite if there is none, or `UNSURE`.

    A fraction just above one predicts a crossing early in the next step. `interpolation_error`
    bounds the cubic's error, and a maximum within `tolerance_band` of zero is no crossing.
    """
    if not math.isfinite(g0 + d0 + g1 + d1):
        return UNSURE if g1 > 0 else math.inf
    if interpolation_error > _MAX_RELATIVE_ERROR * (abs(g1 - g0) + abs(d0) + abs(d1)):
        return UNSURE if max(g0 + d0 / 3, g1 - d1 / 3, g1) + interpolation_error > 0 else math.inf
    if g0 >= 0:
        # The run starts on this surface, and rounding may have left it on either side.
        g0, g1 = 0.0, g1 - g0
        if d0 > 0 or (d0 == 0 and 0 < g1 <= tolerance_band):
            return 0.0
    high, height = _maximum(g0, d0, g1, d1)
    if not height > tolerance_band:
        high, height = 1.0, g1
        if _maximum(g0, d0 + 3 * interpolation_error, min(g1, 0.0), d1 - 3 * interpolation_error)[
            1
        ] > tolerance_band + max(g1, 0.0):
            return UNSURE
    if height > 0:
        if g0 == 0:
            return UNSURE if d0 == 0 else _root(g0, d0, g1, d1, 0.0, high, high)
        return _root(g0, d0, g1, d1, 0.0, high, high * g0 / (g0 - height))
    if d1 * _LOOK_AHEAD > -g1:
        return _root(g0, d0, g1, d1, 1.0, 1 + 2 * _LOOK_AHEAD, 1 - g1 / d1)
    return math.inf
