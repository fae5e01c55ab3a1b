"""Random numbers as formulas.

A draw is a function of a key and a count, with no hidden state. So it is the same in any lane and
on any thread, and however often a step is tried.
"""

from __future__ import annotations

import math

from maps.codegen.lanes import Lanes
from maps.formulas.tree import Expr, apply


def uniform(key: Expr, count: Expr) -> Expr:
    """Draw number `count` of the stream `key`, strictly between 0 and 1. Both are whole numbers."""
    return apply("draw", key, count)


def normal(key: Expr, count: Expr) -> Expr:
    """A standard normal draw, by the Box-Muller transform."""
    radius = apply("sqrt", -2 * apply("log", uniform(key, 2 * count)))
    return radius * apply("cos", 2 * math.pi * uniform(key, 2 * count + 1))


def _times(word: Lanes, factor: int) -> Lanes:
    """The product modulo 2^64. LLVM wants a factor with its top bit set as a signed number."""
    return word.binary("mul", factor - 2**64)


def _mix(word: Lanes) -> Lanes:
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        word = _times(word.binary("xor", word.binary("lshr", shift)), factor)
    return word.binary("xor", word.binary("lshr", 31))


def draw(key: Lanes, count: Lanes) -> Lanes:
    """The SplitMix64 generator (Steele, Lea and Flood 2014) as vector code."""
    # Adding 2^52 leaves a whole number in the lowest bits.
    stream, index = ((x + 2.0**52).reinterpret("i64") for x in (key, count))
    word = _mix(_mix(stream).binary("add", _times(index, 0x9E3779B97F4A7C15)))
    from_one_to_two = word.binary("lshr", 12).binary("or", 0x3FF << 52).reinterpret("double")
    return from_one_to_two - (1 - 2.0**-53)
