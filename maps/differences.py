"""Derivatives by finite differences, for what has no exact derivative."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from maps.arrays import Floats

# A stencil that bends this much more than its neighbour holds a corner or a jump.
_CORNER_RATIO = 100.0


def difference_quotients(
    function: Callable[[Floats], Floats],
    points: Floats,
    nudges: Floats,
    subtract: Callable[[Floats, Floats], Floats] = np.subtract,
) -> tuple[Floats, Floats]:
    """The values at `points`, and as their last axis the derivatives along each row of `nudges`.

    `function` is called once, with one more axis in front. The quotient is central where it can
    be, and one-sided beside a jump, a corner or a place without a value. All are of second order.
    """
    count = len(nudges)
    shifts = np.concatenate([np.zeros_like(nudges[:1]), -2 * nudges, -nudges, nudges, 2 * nudges])
    values = function(points + shifts.reshape(len(shifts), *(1,) * (points.ndim - 1), -1))
    with np.errstate(invalid="ignore", over="ignore"):
        changes = subtract(values[1:], values[0])
        far_left, left, right, far_right = changes.reshape(4, count, *values.shape[1:])
        derivatives = np.array([right - left, far_left - 4 * left, 4 * right - far_right]) / 2
        curvatures = np.abs(
            [(left + right) / _CORNER_RATIO, far_left - 2 * left, far_right - 2 * right]
        )
    best = np.argmin(np.where(np.isnan(curvatures), np.inf, curvatures), axis=0)
    chosen = np.take_along_axis(derivatives, best[None], axis=0)[0]
    return values[0], np.moveaxis(chosen, 0, -1) / np.linalg.norm(nudges, axis=1)
