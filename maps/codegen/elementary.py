"""The exponential and its relatives as inline vector code.

They dominate the cost of a neuron model, and a call to the C library would take one lane at a time.
"""

from __future__ import annotations

import math

import numpy as np

from maps.codegen.lanes import Lanes

# ln 2 in two parts, the first short enough that its product with an exponent is exact.
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
# Adding this rounds to a whole number and leaves a biased exponent in the lowest bits.
_ROUNDER = 1.5 * 2**52 + 1023


def _economised_series() -> list[float]:
    """A polynomial for (exp(r) - 1 - r) / r^2 on |r| <= ln(2)/2, exact to rounding.

    It is the Taylor series with its highest Chebyshev components taken out.
    """
    radius = math.log(2) / 2
    series = np.array([radius**power / math.factorial(power + 2) for power in range(14)])
    while len(series) > 10:
        highest = np.polynomial.chebyshev.cheb2poly([0] * (len(series) - 1) + [1])
        series = (series - series[-1] / highest[-1] * highest)[:-1]
    return [float(term / radius**power) for power, term in enumerate(series)]


_SERIES = _economised_series()


def _split(x: Lanes) -> tuple[Lanes, Lanes]:
    """A power of two `scale` and a small `rest` with exp(x) = scale * (1 + rest)."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    exponent = rounded - _ROUNDER
    r = x - exponent * _LN2_HIGH - exponent * _LN2_LOW
    square = r * r
    # Two interleaved chains halve the latency of Horner's rule.
    even, odd = x.function.lanes(_SERIES[-2]), x.function.lanes(_SERIES[-1])
    for power in range(len(_SERIES) - 4, -1, -2):
        even, odd = even * square + _SERIES[power], odd * square + _SERIES[power + 1]
    scale = rounded.reinterpret("i64").binary("shl", 52).reinterpret("double")
    return scale, (odd * r + even) * square + r


def exp(x: Lanes) -> Lanes:
    # At these bounds the exponent's bits spell exactly zero and infinity.
    scale, rest = _split(x.at_least(-709.0).at_most(710.0))
    return scale * (rest + 1.0)


def _exp_minus_one(x: Lanes) -> Lanes:
    scale, rest = _split(x)
    return scale * rest + (scale - 1.0)


def tanh(x: Lanes) -> Lanes:
    # exp(-40) is below rounding, so the result is exactly 1 or -1 from there on.
    growth = _exp_minus_one((x + x).at_least(-40.0).at_most(40.0))
    return growth / (growth + 2.0)


def cosh(x: Lanes) -> Lanes:
    growth = exp(x)
    return growth * 0.5 + 0.5 / growth


def sinh(x: Lanes) -> Lanes:
    size = abs(x)
    growth = _exp_minus_one(size.at_most(709.0))
    value = (size > 709.0).choose(math.inf, (growth + growth / (growth + 1.0)) * 0.5)
    return (x < 0.0).choose(-value, value)


def rough_power(x: Lanes, exponent: float) -> Lanes:
    """x^exponent to about 1% for a positive x and a small exponent; enough to size a step."""
    # The bits of a double, read as an integer, are nearly linear in its logarithm. The offset
    # 0.043 is half of that approximation's largest error.
    bits = x.reinterpret("i64").binary("lshr", 12).binary("or", 0x433 << 52)
    log2 = (bits.reinterpret("double") - 2.0**52) * 2.0**-40 - (1023 - 0.043)
    scale, rest = _split(log2 * (exponent * math.log(2)))
    return scale * rest + scale
