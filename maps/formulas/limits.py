"""Removable 0/0, as in the rate function ``(v + 40) / (1 - exp(-(v + 40)/10))``.

Where a factor above a fraction bar and one below it vanish together, both are divided by their
common zero, through a series. Value and derivatives then keep full accuracy at and near the point.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from maps.formulas.calculus import derivative
from maps.formulas.tree import ONE, ZERO, Expr, apply, rewrite, select, substitute

# Inside this radius the series below are exact to rounding; outside it the plain formula is.
_RADIUS = 0.05
_ODD = [1 / math.factorial(power + 1) if power % 2 == 0 else 0 for power in range(9)]
_TANGENT = [1, 0, 1 / 3, 0, 2 / 15, 0, 17 / 315, 0, 62 / 2835, 0, 1382 / 155925]
# Bounds the work of trying each factor above the bar against each below it.
_MAX_FACTORS = 16
# Two zeros coincide if they differ only by the rounding of a few operations.
_SAME_ZERO = 1e-14


def _alternate(series: Sequence[float]) -> list[float]:
    """The series of a circular function from that of its hyperbolic twin, or the reverse."""
    return [-term if power % 4 == 2 else term for power, term in enumerate(series)]


# The series of f(u)/u, where the f of "exp" is exp(u) - 1.
_SERIES = {
    "exp": [1 / math.factorial(power + 1) for power in range(9)],
    "sinh": _ODD,
    "sin": _alternate(_ODD),
    "tan": _TANGENT,
    "tanh": _alternate(_TANGENT),
}


@dataclass(frozen=True)
class _Zero:
    """A `factor` that equals `argument * reduced` wherever `argument` is small."""

    factor: Expr
    argument: Expr
    reduced: Expr


def fill_removable_points(roots: Sequence[Expr]) -> list[Expr]:
    return rewrite(roots, lambda node: _fill(node) if node.operation == "divide" else node)


def without_series(roots: Sequence[Expr]) -> list[Expr]:
    """The formulas as a person wrote them, which filling turns back into `roots`."""

    def is_guard(condition: Expr) -> bool:
        while condition.operation == "and":
            condition = condition.arguments[1]
        return condition.operation == "within"

    def plain(node: Expr) -> Expr:
        guarded = node.operation == "select" and is_guard(node.arguments[0])
        return node.arguments[2] if guarded else node

    return rewrite(roots, plain)


def _fill(quotient: Expr) -> Expr:
    above, below = _factors(quotient)
    changed = False
    for i, j in itertools.product(range(len(above)), range(len(below))):
        pair = _cancel(_zero(above[i]), _zero(below[j]))
        if pair is not None:
            (above[i], below[j]), changed = pair, True
    if not changed:
        return quotient
    return math.prod(above, start=ONE) / math.prod(below, start=ONE)


def _factors(quotient: Expr) -> tuple[list[Expr], list[Expr]]:
    """The factors of the numerator, and those of the denominator."""
    sides: tuple[list[Expr], list[Expr]] = ([], [])
    pending = [(quotient, 0)]
    while pending:
        node, side = pending.pop()
        may_split = len(pending) + len(sides[0]) + len(sides[1]) < _MAX_FACTORS
        if may_split and node.operation in ("multiply", "divide"):
            other = side if node.operation == "multiply" else 1 - side
            pending += [(node.arguments[1], other), (node.arguments[0], side)]
        elif may_split and node.operation == "negate":
            pending += [(node.arguments[0], side), (-ONE, side)]
        else:
            sides[side].append(node)
    return sides


def _zero(factor: Expr) -> _Zero:
    for function, argument, scale in _readings(factor):
        series = ZERO
        for term in reversed(_SERIES[function]):
            series = series * argument + term
        return _Zero(factor, argument, scale * series)
    return _Zero(factor, factor, ONE)


def _readings(factor: Expr) -> Iterator[tuple[str, Expr, Expr]]:
    """The ways to read `factor` as a scale times a function of `_SERIES`."""
    if factor.operation in _SERIES and factor.operation != "exp":
        yield factor.operation, factor.arguments[0], ONE
    elif factor.operation in ("add", "subtract"):
        left, right = factor.arguments
        right = right if factor.operation == "add" else -right
        for term, rest in ((left, right), (right, left)):
            scale, core = (-ONE, term.arguments[0]) if term.operation == "negate" else (ONE, term)
            if core.operation == "exp" and rest is -scale:
                yield "exp", core.arguments[0], scale


def _cancel(top: _Zero, bottom: _Zero) -> tuple[Expr, Expr] | None:
    """New factors with the same quotient, if the two can vanish together."""
    if top.reduced is ONE and bottom.reduced is ONE:
        return None
    top_is_series = bottom.reduced is ONE
    series, other = (top, bottom) if top_is_series else (bottom, top)
    for name in sorted(series.argument.symbols & other.argument.symbols):
        derivatives = [derivative(zero.argument, name) for zero in (other, series)]
        if any(name in rate.symbols or rate is ZERO for rate in derivatives):
            continue
        ratio = derivatives[0] / derivatives[1]
        # Parameters decide whether the zeros coincide, so that is tested when the formula runs.
        offset, series_offset = substitute([other.argument, series.argument], {name: 0})
        coincide = apply(
            "within", offset - ratio * series_offset, _SAME_ZERO * apply("magnitude", offset)
        )
        if coincide is ZERO:
            continue
        near = coincide & apply("within", series.argument, _RADIUS)
        if other.reduced is not ONE:
            near = near & apply("within", other.argument, _RADIUS)
        pair = (
            select(near, series.reduced, series.factor),
            select(near, ratio * other.reduced, other.factor),
        )
        return pair if top_is_series else (pair[1], pair[0])
    return None
