"""Where in a step a gap first rises through zero, judged from the cubic through its ends.

The cubic only aims the next step. The crossing itself is reached by the integrator, at full order.
"""

from __future__ import annotations

import math

from maps.codegen.drivers import inlined

UNSURE = -1.0
_LOOK_AHEAD = 0.1
_TRUSTED_WOBBLE = 0.05


@inlined
def _summit(g0: float, d0: float, g1: float, d1: float) -> tuple[float, float]:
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
    for _ in range(60):
        value = g0 + x * (d0 + x * (b + x * a))
        if value > 0:
            high = x
        else:
            low = x
        slope = d0 + x * (2 * b + 3 * x * a)
        guess = x - value / slope
        if not (slope > 0 and low <= guess <= high):
            guess = (low + high) / 2
        elif abs(guess - x) < 1e-8:
            return guess
        x = guess
    return x


@inlined
def first_crossing(g0: float, d0: float, g1: float, d1: float, wobble: float, blur: float) -> float:
    """The share of the step at which the gap is first met, infinite if it is not, or `UNSURE`.

    `g0`, `g1` are the gaps at the ends and `d0`, `d1` their rates per step. A share just above
    one predicts a crossing early in the next step.
    """
    if not math.isfinite(g0 + d0 + g1 + d1):
        return UNSURE if g1 > 0 else math.inf
    if wobble > _TRUSTED_WOBBLE * (abs(g1 - g0) + abs(d0) + abs(d1)):
        return UNSURE if max(g0 + d0 / 3, g1 - d1 / 3, g1) + wobble > 0 else math.inf
    if g0 >= 0:
        # The run starts on this wall, and rounding may have left it on either side.
        g0, g1 = 0.0, g1 - g0
        if d0 > 0 or (d0 == 0 and 0 < g1 <= blur):
            return 0.0
    high, height = _summit(g0, d0, g1, d1)
    if not height > blur:
        high, height = 1.0, g1
        if _summit(g0, d0 + 3 * wobble, min(g1, 0.0), d1 - 3 * wobble)[1] > blur + max(g1, 0.0):
            return UNSURE
    if height > 0:
        if g0 == 0:
            return UNSURE if d0 == 0 else _root(g0, d0, g1, d1, 0.0, high, high)
        return _root(g0, d0, g1, d1, 0.0, high, high * g0 / (g0 - height))
    if d1 * _LOOK_AHEAD > -g1:
        return _root(g0, d0, g1, d1, 1.0, 1 + 2 * _LOOK_AHEAD, 1 - g1 / d1)
    return math.inf
