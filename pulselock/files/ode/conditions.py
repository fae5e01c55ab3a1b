"""Conditions of resets that do not pass through zero, as XPPAUT needs them to."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping

from maps.formulas.tree import ONE, ZERO, Expr, divisor_of, is_constant, nodes, rewrite

# Each outcome of these comparisons is tried, so the cost doubles with each. It only affects a
# warning.
_MAX_COMPARISONS = 4


def _decide(outcomes: Mapping[Expr, Expr], node: Expr) -> Expr:
    return outcomes.get(node, node)


def can_rest_at_zero(level: Expr) -> bool:
    """Whether `level` steps through whole numbers, or is zero for some outcome of its comparisons."""
    floors = dict.fromkeys((node for node in nodes([level]) if node.operation == "floor"), ZERO)
    (offset,) = rewrite([level], functools.partial(_decide, floors))
    if floors and is_constant(offset) and offset.value.is_integer():
        return True
    comparisons = [node for node in nodes([level]) if node.operation in ("at_least", "equal")]
    comparisons = comparisons[:_MAX_COMPARISONS]
    for outcome in itertools.product((ZERO, ONE), repeat=len(comparisons)):
        decided = dict(zip(comparisons, outcome, strict=True))
        if rewrite([level], functools.partial(_decide, decided))[0] is ZERO:
            return True
    return False


def fixed_sign(level: Expr) -> int:
    """1 for a remainder, an absolute value or a square, -1 for the negative of one, and else 0."""
    if level.operation == "negate":
        return -fixed_sign(level.arguments[0])
    if divisor_of(level) is not None:
        return 1
    if level.operation == "subtract" and divisor_of(level.arguments[0]) is level.arguments[1]:
        return -1
    if level.operation == "multiply" and level.arguments[0] is level.arguments[1]:
        return 1
    if level.operation == "select":
        condition, x, opposite = level.arguments
        return int(opposite is -x and condition is (x >= 0))
    return 0
