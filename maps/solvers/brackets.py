"""Narrowing an interval that is known to hold a change.

`narrow` locates where a label changes, such as the basin that a point lies in. It has nothing to
interpolate, and works on many intervals at once. `zero_between` locates the zero of one costly
function, with as few values as it can.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from maps.arrays import Floats, Integers

Labels = NDArray[Any]
# A new value is sought this far past the interpolated zero: as a fraction of the final width, and
# as a multiple of the squared relative width. Under a half lets two values close the bracket, and
# the square keeps pace with the error of the interpolation.
_MIN_OVERSHOOT, _OVERSHOOT = 0.4, 0.1


@dataclass(frozen=True)
class Brackets:
    """Intervals from `low` to `high`, with the label of each end.

    `origin` is the index of the initial interval in which each lies. They are in the order of those,
    and within one from its low end.
    """

    low: Floats
    high: Floats
    low_label: Labels
    high_label: Labels
    origin: Integers

    @property
    def middle(self) -> Floats:
        return (self.low + self.high) / 2


def narrow(
    label_at: Callable[[Floats, Integers], Labels],
    low: Floats,
    high: Floats,
    labels: tuple[ArrayLike, ArrayLike] = (False, True),
    *,
    rounds: int,
    parts: int = 2,
    all_changes: bool = False,
    max_brackets: float = math.inf,
) -> Brackets:
    """Cut each interval into equal `parts`, keep the first whose ends differ in label, and repeat.

    `low` and `high` list numbers, or points with their coordinates last, and `labels` are theirs.
    `label_at` takes a list of places, and the initial interval of each. With two parts this is
    bisection. More suit a function whose values cost little more together than alone.

    With `all_changes`, every part whose ends differ is kept. Noise in the labels then multiplies
    the brackets, so the work ends once there are over `max_brackets`.
    """
    low_label, high_label = (np.broadcast_to(label, len(low)) for label in labels)
    brackets = Brackets(low, high, low_label, high_label, np.arange(len(low)))
    for _ in range(rounds):
        if not 0 < len(brackets.low) <= max_brackets:
            break
        places = np.linspace(brackets.low, brackets.high, parts + 1, axis=1)
        inner_places = places[:, 1:-1].reshape(-1, *low.shape[1:])
        inner_labels = label_at(inner_places, np.repeat(brackets.origin, parts - 1))
        table = np.column_stack(
            [brackets.low_label, inner_labels.reshape(-1, parts - 1), brackets.high_label]
        )
        changes = table[:, :-1] != table[:, 1:]
        if all_changes:
            row, cut = np.nonzero(changes)
        else:
            row, cut = np.arange(len(table)), changes.argmax(axis=1)
        brackets = Brackets(
            low=places[row, cut],
            high=places[row, cut + 1],
            low_label=table[row, cut],
            high_label=table[row, cut + 1],
            origin=brackets.origin[row],
        )
    return brackets


def neighbours_that_differ(labels: Labels) -> tuple[Integers, Integers]:
    """The flat indices of each two adjacent points of a grid whose labels differ."""
    labels = np.atleast_1d(labels)
    indices = np.arange(labels.size).reshape(labels.shape)
    before, after = (
        np.concatenate([np.delete(indices, end, axis).ravel() for axis in range(labels.ndim)])
        for end in (-1, 0)
    )
    differ = labels.flat[before] != labels.flat[after]
    return before[differ], after[differ]


@dataclass(frozen=True)
class Zero:
    """The sign changes at `place`, between two places whose values are known, `low` and `high`."""

    place: float
    low: float
    high: float
    is_jump: bool = False


def zero_between(
    function: Callable[[float], float],
    low: float,
    high: float,
    *,
    width: float,
    jump_width: float | None = None,
    noise: float = 0.0,
) -> Zero | None:
    """Where `function` changes its sign between `low` and `high`, which are in rising order.

    A smooth zero is bracketed within `width` and then interpolated, which leaves an error of the
    order of its square. A jump is bisected down to `jump_width`, by default the same. Differences
    of values below `noise` mean nothing. None if the ends have one sign, or a value is NaN.
    """
    at_low, at_high = function(low), function(high)
    if at_low == 0 or at_high == 0:
        place = high if at_high == 0 else low
        return Zero(place, place, place)
    if not (at_low < 0 < at_high or at_high < 0 < at_low):
        return None
    # Floating point has no narrower intervals than this.
    resolution = 4 * math.ulp(max(abs(low), abs(high)))
    jump_width = max(width if jump_width is None else jump_width, resolution)
    width = max(width, resolution)
    first_span, first_rise = high - low, abs(at_high - at_low)
    spans = [math.inf, math.inf]
    while True:
        span, rise = high - low, abs(at_high - at_low)
        # Across a smooth zero the rise shrinks as the span does, and across a jump not at all.
        is_jump = rise > first_rise * math.sqrt(span / first_span) + noise
        fraction = 0.5 if is_jump else abs(at_low) / rise
        if span <= (jump_width if is_jump else width):
            return Zero(low + fraction * span, low, high, is_jump)

        if span > spans[-2] / 2:
            # Two interpolations have gained less than one bisection would.
            fraction = 0.5
        else:
            # Aiming a little past the zero closes the bracket from both sides. It also keeps off
            # the zero itself, where the function's equations may be singular.
            overshoot = max(_MIN_OVERSHOOT * width / span, _OVERSHOOT * span / first_span)
            fraction += math.copysign(min(overshoot, abs(0.5 - fraction)), 0.5 - fraction)
        spans.append(span)
        place = low + fraction * span
        value = function(place)
        if math.isnan(value):
            return None
        if (value < 0) == (at_low < 0):
            low, at_low = place, value
        else:
            high, at_high = place, value
