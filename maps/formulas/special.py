"""Functions that are composed of elementary ones, and so need no rules of their own for derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from maps.formulas.scope import larger, smaller
from maps.formulas.tree import ONE, Expr, apply, constant, select, total

# The two approximations below are exact to rounding only up to this order.
MAX_BESSEL_ORDER = 10
# Up to this argument and order, the midpoint rule is exact to rounding; beyond, Hankel's series is.
_BESSEL_SWITCH, _BESSEL_POINTS = 35.0, 40
# The coefficients of Stirling's series.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


def _log_size(x: Expr) -> Expr:
    return apply("log", apply("magnitude", x))


def log_gamma(x: Expr) -> Expr:
    """log |Gamma(x)|, from Stirling's series twelve places on, and by reflection on the left."""
    right = larger(x, 1 - x)
    far = right + 12
    series = total(term / far ** (2 * k + 1) for k, term in enumerate(_STIRLING))
    value = (far - 0.5) * apply("log", far) - far + math.log(2 * math.pi) / 2 + series
    value -= apply("log", math.prod((right + k for k in range(12)), start=ONE))
    reflected = math.log(math.pi) - _log_size(apply("sin", math.pi * x)) - value
    return select(1 - x >= x, reflected, value)


def bessel(order: int, x: Expr) -> Expr:
    """The Bessel function of the first kind, for an order up to `MAX_BESSEL_ORDER`."""
    angles = [math.pi * (k + 0.5) / _BESSEL_POINTS for k in range(_BESSEL_POINTS)]
    near = total(apply("cos", order * a - math.sin(a) * x) for a in angles) / _BESSEL_POINTS
    size = apply("magnitude", x)
    terms = [ONE]
    for k in range(1, 22):
        terms.append(terms[-1] * ((4 * order**2 - (2 * k - 1) ** 2) / (8 * k)) / size)
    even, odd = (total((-1) ** k * x for k, x in enumerate(terms[i::2])) for i in (0, 1))
    angle = size - (2 * order + 1) * math.pi / 4
    far = (even * apply("cos", angle) - odd * apply("sin", angle)) * (2 / math.pi / size) ** 0.5
    left = select(x <= -_BESSEL_SWITCH, (-1) ** order * far, near)
    return select(x >= _BESSEL_SWITCH, far, left)


def entry(values: Sequence[float], index: Expr, first: int = 0) -> Expr:
    """``values[index - first]``, by binary search."""
    if len(values) == 1:
        return constant(values[0])
    half = len(values) // 2
    upper, lower = entry(values[half:], index, first + half), entry(values[:half], index, first)
    return select(index >= first + half - 0.5, upper, lower)


def interpolate(sample: Callable[[Expr], Expr], points: int, position: Expr) -> Expr:
    """Straight lines between `sample` at 0, 1, ... `points` - 1, continued beyond both ends."""
    # Bounds between two points keep their switches apart from those of the floor.
    index = apply("floor", smaller(larger(position, constant(0.25)), constant(points - 1.25)))
    left = sample(index)
    return left + (sample(index + 1) - left) * (position - index)
