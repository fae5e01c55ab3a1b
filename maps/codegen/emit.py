"""From the tree of a formula to vector code."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence

from maps.codegen import elementary, random_numbers
from maps.codegen.lanes import Function, Lanes, Row
from maps.formulas.tree import LIBRARY_FUNCTIONS, Expr, is_constant, nodes

_ON_NUMBERS: dict[str, Callable[..., Lanes]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
    "magnitude": abs,
    "at_least": operator.ge,
    "equal": Lanes.equals,
    "within": lambda x, radius: abs(x) <= radius,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "floor": lambda x: x.intrinsic("floor"),
    "exp": elementary.exp,
    "sinh": elementary.sinh,
    "cosh": elementary.cosh,
    "tanh": elementary.tanh,
    "draw": random_numbers.draw,
}
_ON_TRUTHS: dict[str, Callable[..., Lanes]] = {
    "not": operator.invert,
    "and": operator.and_,
    "or": operator.or_,
}
_IN_LIBRARY = {"power": "pow", "atan2": "atan2", **{name: name for name in LIBRARY_FUNCTIONS}}


def _number(value: Lanes) -> Lanes:
    return value.choose(1.0, 0.0) if value.kind == "i1" else value


def _truth(value: Lanes) -> Lanes:
    return value if value.kind == "i1" else ~value.equals(0.0)


def evaluate(function: Function, roots: Sequence[Expr], rows: Mapping[Expr, Row]) -> list[Lanes]:
    """Write the code for `roots`. `rows` says where symbols, and any stored terms, lie."""
    values: dict[Expr, Lanes] = {}
    for node in nodes(roots, rows.__contains__):
        if node in rows or node.name:
            values[node] = function[rows[node]]
        elif is_constant(node):
            values[node] = function.lanes(node.value)
        else:
            values[node] = _operate(node.operation, [values[a] for a in node.arguments])
    return [_number(values[root]) for root in roots]


def _operate(operation: str, arguments: Sequence[Lanes]) -> Lanes:
    if operation == "select":
        return _truth(arguments[0]).choose(*map(_number, arguments[1:]))
    if operation in _ON_TRUTHS:
        return _ON_TRUTHS[operation](*map(_truth, arguments))
    numbers = [_number(argument) for argument in arguments]
    if operation in _IN_LIBRARY:
        return arguments[0].function.library(_IN_LIBRARY[operation], numbers)
    return _ON_NUMBERS[operation](*numbers)


def assign(
    function: Function, assignments: Sequence[tuple[Row, Expr]], rows: Mapping[Expr, Row]
) -> None:
    """Write code that computes every value first and then stores each in its row."""
    values = evaluate(function, [value for _, value in assignments], rows)
    for (row, _), value in zip(assignments, values, strict=True):
        function[row] = value
