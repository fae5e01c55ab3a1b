"""Exact derivatives of formulas."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from maps.formulas.tree import (
    ONE,
    TRUTH_OPERATIONS,
    ZERO,
    Expr,
    apply,
    exp,
    nodes,
    select,
)

# Any finite value is below this, and NaN is not.
_FINITE = 1e300
# The derivative of each function of one argument, given that argument `x` and the value `y`.
_DERIVATIVES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "negate": lambda x, y: -ONE,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "log10": lambda x, y: 1 / (x * math.log(10)),
    "sqrt": lambda x, y: 0.5 / y,
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: 1 / (1 - x * x) ** 0.5,
    "acos": lambda x, y: -1 / (1 - x * x) ** 0.5,
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "asinh": lambda x, y: 1 / (x * x + 1) ** 0.5,
    "acosh": lambda x, y: 1 / (x * x - 1) ** 0.5,
    "atanh": lambda x, y: 1 / (1 - x * x),
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * exp(-(x * x)),
    "erfc": lambda x, y: -2 / math.sqrt(math.pi) * exp(-(x * x)),
    "magnitude": lambda x, y: select(x >= 0, 1, -1),
    "floor": lambda x, y: ZERO,
    "draw": lambda x, y: ZERO,
}


def along(roots: Sequence[Expr], direction: Mapping[str, Expr]) -> list[Expr]:
    """Directional derivatives of `roots`, as each symbol in `direction` changes at its rate there.

    A piecewise formula is differentiated piece by piece; its jumps contribute nothing.
    """
    change: dict[Expr, Expr] = {}

    def fixed(node: Expr) -> bool:
        return node.operation in TRUTH_OPERATIONS or node.symbols.isdisjoint(direction)

    for node in nodes(roots, fixed):
        if fixed(node):
            change[node] = ZERO
        elif node.name:
            change[node] = direction[node.name]
        else:
            change[node] = _chain(node, change)
    return [change[root] for root in roots]


def derivative(root: Expr, name: str) -> Expr:
    return along([root], {name: ONE})[0]


def rounding_errors(roots: Sequence[Expr]) -> list[Expr]:
    """First-order bounds on the error of computing `roots`, in units of one rounding.

    Each symbol and each operation is rounded once (Higham 2002, section 3.3). A value below a few
    times its bound cannot be told from zero, whatever the units.
    """
    errors: dict[Expr, Expr] = {}
    for node in nodes(roots, lambda node: node.operation in TRUTH_OPERATIONS):
        if node.operation in TRUTH_OPERATIONS:
            errors[node] = ZERO
        elif node.operation == "select":
            condition, *choices = node.arguments
            errors[node] = select(condition, *(errors[choice] for choice in choices))
        else:
            errors[node] = apply("magnitude", node)
            for argument in dict.fromkeys(node.arguments):
                if argument.symbols:
                    change = dict.fromkeys(node.arguments, ZERO) | {argument: errors[argument]}
                    inherited = apply("magnitude", _chain(node, change))
                    # An overflow may leave the value finite, as in 1/(1 + exp(x)), but not its slope.
                    errors[node] += select(apply("within", inherited, _FINITE), inherited, 0)
    return [errors[root] for root in roots]


def _chain(node: Expr, change: Mapping[Expr, Expr]) -> Expr:
    a, b = node.arguments[0], node.arguments[-1]
    da, db = change[a], change[b]
    match node.operation:
        case "add":
            return da + db
        case "subtract":
            return da - db
        case "multiply":
            return 2 * a * da if a is b else da * b + a * db
        case "divide":
            return da * (1 / b) - node * _relative_change(b, change)
        case "power":
            return b * a ** (b - 1) * da + select(
                apply("equal", a, 0), 0, node * apply("log", a) * db
            )
        case "atan2":
            return (da * b - a * db) / (a * a + b * b)
        case "select":
            return select(a, change[node.arguments[1]], db)
    return _DERIVATIVES[node.operation](a, node) * da


def _relative_change(divisor: Expr, change: Mapping[Expr, Expr]) -> Expr:
    """The change of `divisor` over itself, kept finite where a steep sigmoid's exp overflows."""
    inverse = 1 / divisor
    if divisor.operation == "add":
        for growing, rest in (divisor.arguments, divisor.arguments[::-1]):
            if growing.operation == "exp" and growing.arguments[0] in change:
                fraction = select(apply("within", inverse, 0), 1, growing * inverse)
                return change[growing.arguments[0]] * fraction + change[rest] * inverse
    return change[divisor] * inverse
