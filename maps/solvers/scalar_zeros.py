"""Every zero of a function of one number, with no interval and no scale given.

The function is sampled over forty powers of ten. The samples are then crowded wherever it changes its
sign, dips towards zero or stops having a value. It says how far each value may be off by rounding,
so a double zero needs no tolerance.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.solvers.brackets import narrow

WithRounding = Callable[[Floats], tuple[Floats, Floats]]
"""From places to the values there, and bounds on their errors in units of one rounding."""

# The sizes that a state may have in any units: from femtoamperes in amperes to molecules in a cell.
_DECADES = 20
# Each round cuts the intervals of interest into so many parts, and so many rounds reach the last digit.
_PARTS, _ROUNDS = 16, 14
# A function that oscillates for ever has no end of places of interest.
_MAX_INTERVALS = 4000
# The bound is of first order and counts half a unit in the last place as one, so this much is safe.
ROUNDING = 4 * sys.float_info.epsilon
# A value of twice that bound cannot have been rounded from one within it.
_CLEAR = 2
# Beside an isolated zero of up to fifth order, at one width of the band in which it is zero, a
# function is within 3^5 of its rounding. Beside an interval of zeros it is far larger.
_ABRUPT = 1e4
# A band this narrow against its place is one number, however the function leaves it.
_ONE_PLACE = 1e-12
# At so many widths from a zero the function is this many times larger. Beside a pole it is smaller.
_FAR_WIDTHS, _RISE = 1e3, 10
# This fraction from where a function fades out, it is still within `_ABRUPT`, or about to underflow.
_NEARBY, _UNDERFLOW = 0.01, 1e-200
_UNDEFINED = 2


@dataclass(frozen=True)
class Zeros:
    """The isolated `places`, whether there is also a `continuum`, and whether the search was `complete`."""

    places: Floats
    continuum: bool
    complete: bool


def logarithmic_nodes(per_decade: int) -> Floats:
    """Zero, and numbers of every size on both sides of it, in rising order."""
    sizes = np.logspace(-_DECADES, _DECADES, 2 * _DECADES * per_decade + 1)
    return np.concatenate([-sizes[::-1], [0.0], sizes])


def zeros_on_a_line(function: WithRounding, nodes: Floats) -> Zeros:
    """The zeros between the first and the last of the rising `nodes`."""
    values, noise = _evaluate(function, nodes)
    complete = True
    for _ in range(_ROUNDS):
        intervals = np.flatnonzero(_is_of_interest(values, noise))
        if len(intervals) > _MAX_INTERVALS:
            nearest_zero = np.argsort(np.abs(nodes[intervals]), kind="stable")
            intervals, complete = np.sort(intervals[nearest_zero[:_MAX_INTERVALS]]), False
        if not len(intervals):
            break
        fractions = np.arange(1, _PARTS) / _PARTS
        new = (nodes[intervals, None] + np.diff(nodes)[intervals, None] * fractions).ravel()
        places = np.repeat(intervals + 1, _PARTS - 1)
        values, noise = (
            np.insert(old, places, added)
            for old, added in zip((values, noise), _evaluate(function, new), strict=True)
        )
        nodes = np.insert(nodes, places, new)
        is_distinct = np.append(True, np.diff(nodes) > 0)
        nodes, values, noise = nodes[is_distinct], values[is_distinct], noise[is_distinct]

    places_found, continuum = [], False
    for first, last in _bands(values, noise):
        band = nodes[first : last + 1]
        if first == 0 or last == len(nodes) - 1:
            inner_edges = band[[0, -1]][[first > 0, last < len(nodes) - 1]]
            continuum |= not _fades_out(function, inner_edges)
        elif _is_continuum(function, band):
            continuum = True
        elif not _is_pole(function, band):
            places_found.append(_best_place(function, band[0], band[-1]))
    return Zeros(np.array(places_found), continuum, complete)


def _evaluate(function: WithRounding, places: Floats) -> tuple[Floats, Floats]:
    values, rounding = function(places)
    return np.where(np.isfinite(values), values, np.nan), ROUNDING * rounding


def _signs(values: Floats, noise: Floats) -> Integers:
    signs = np.where(np.abs(values) <= noise, 0, np.sign(values))
    return np.where(np.isnan(values), _UNDEFINED, signs).astype(np.int64)


def _is_of_interest(values: Floats, noise: Floats) -> Flags:
    """For each interval, whether a zero or its edge may lie in it or in the next."""
    signs, sizes = _signs(values, noise), np.abs(values)
    is_faint = sizes <= _CLEAR * noise
    is_frayed_edge = is_faint[:-1] & is_faint[1:] & (signs[:-1] * signs[1:] == 0)
    changes = (signs[:-1] != signs[1:]) & ~is_frayed_edge
    lower_side, higher_side = np.minimum(sizes[:-2], sizes[2:]), np.maximum(sizes[:-2], sizes[2:])
    is_dip = (sizes[1:-1] <= lower_side) & (higher_side - sizes[1:-1] > _PARTS * noise[1:-1])
    beside = np.pad(changes, 1)
    return changes | beside[:-2] | beside[2:] | np.append(is_dip, False) | np.append(False, is_dip)


def _bands(values: Floats, noise: Floats) -> list[tuple[int, int]]:
    """The first and last index of each stretch that holds a zero, and no value clear of rounding."""
    is_faint = np.abs(values) <= _CLEAR * noise
    firsts, ends = np.flatnonzero(np.diff(is_faint, prepend=False, append=False)).reshape(-1, 2).T
    zeros_so_far = np.append(0, np.cumsum(np.abs(values) <= noise))
    has_zero = zeros_so_far[ends] > zeros_so_far[firsts]
    return list(zip(firsts[has_zero], ends[has_zero] - 1, strict=True))


def _beside(band: Floats, widths: float) -> Floats:
    width = max(band[-1] - band[0], float(np.spacing(np.abs(band).max())))
    return np.array([band[0] - widths * width, band[-1] + widths * width])


def _is_continuum(function: WithRounding, band: Floats) -> bool:
    if band[-1] - band[0] <= _ONE_PLACE * np.abs(band).max():
        return False
    values, noise = _evaluate(function, _beside(band, 1))
    return not (np.abs(values) <= _ABRUPT * noise).any()


def _fades_out(function: WithRounding, edges: Floats) -> bool:
    """Whether it only sinks below its rounding beyond these `edges`, as exp(-x) does."""
    values, noise = _evaluate(function, np.outer([1 - _NEARBY, 1 + _NEARBY], edges).ravel())
    return bool(len(edges) and (np.abs(values) <= np.maximum(_ABRUPT * noise, _UNDERFLOW)).all())


def _is_pole(function: WithRounding, band: Floats) -> bool:
    """Within rounding of a pole, a value has no correct digits, and so cannot be told from zero."""
    inside = np.median(np.abs(function(band)[0]))
    return not (np.abs(function(_beside(band, _FAR_WIDTHS))[0]) >= _RISE * inside).any()


def _best_place(function: WithRounding, low: float, high: float) -> float:
    """In a band of zeros, where the sign changes, or a round number that is as good.

    The bound on the rounding is a worst case, so the values within the band still say something.
    """
    roundest = _roundest(low, high)
    at_low, at_high, at_roundest = function(np.array([low, high, roundest]))[0]
    if at_roundest == 0 or np.sign(at_low) * np.sign(at_high) >= 0:
        return roundest
    bracket = narrow(
        lambda places, _: np.sign(function(places)[0]) != np.sign(at_low),
        np.array([low]),
        np.array([high]),
        rounds=_ROUNDS // 2,
        parts=_PARTS,
    )
    ends = np.append(bracket.low, bracket.high)
    return roundest if abs(at_roundest) <= np.abs(function(ends)[0]).max() else float(ends.mean())


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits between the two."""
    if low <= 0 <= high:
        return 0.0
    middle = (low + high) / 2
    rounded = (float(f"{middle:.{digits}e}") for digits in range(sys.float_info.dig))
    return next((place for place in rounded if low <= place <= high), middle)
