"""From the tree of a formula back to text."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from maps.errors import InputError
from maps.formulas.limits import without_series
from maps.formulas.tree import ONE, ZERO, Expr, apply, is_constant, nodes

# How tightly a printed part binds. A `LOOSE` one is bracketed wherever it is an operand.
LOOSE, SUM, PRODUCT, POWER, ATOM = range(5)
# A part gets a name of its own beyond these lengths. The second also bounds the nesting.
_LONGEST_REPEATED, _LONGEST = 40, 110

Form = tuple[str, int, tuple[int, ...]]
"""A pattern, how tightly it binds, and the least binding that each operand needs."""

FORMS: Mapping[str, Form] = {
    "add": ("{} + {}", SUM, (SUM, PRODUCT)),
    "subtract": ("{} - {}", SUM, (SUM, PRODUCT)),
    "multiply": ("{}*{}", PRODUCT, (PRODUCT, POWER)),
    "divide": ("{}/{}", PRODUCT, (PRODUCT, POWER)),
    "negate": ("-{}", SUM, (PRODUCT,)),
    "power": ("{}^{}", POWER, (ATOM, ATOM)),
    "at_least": ("{} >= {}", LOOSE, (SUM, SUM)),
    "below": ("{} < {}", LOOSE, (SUM, SUM)),
    "equal": ("{} == {}", LOOSE, (SUM, SUM)),
    "and": ("{} and {}", LOOSE, (SUM, SUM)),
    "or": ("{} or {}", LOOSE, (SUM, SUM)),
    "not": ("not {}", LOOSE, (ATOM,)),
    "select": ("{1} if {0} else {2}", LOOSE, (SUM, SUM, SUM)),
    "magnitude": ("abs({})", ATOM, (LOOSE,)),
    "within": ("abs({}) <= {}", LOOSE, (LOOSE, SUM)),
}


@dataclass(frozen=True)
class Printed:
    """The `texts` of some formulas, and the named `parts` that they use, each after those it needs."""

    texts: list[str]
    parts: dict[str, str]


def numeral(value: float) -> str:
    """The shortest text that reads back as the same number."""
    if not math.isfinite(value):
        raise InputError(f"the equations hold the number {value}, which cannot be written.")
    # Adding zero turns -0 into 0.
    return repr(float(value) + 0.0).removesuffix(".0")


def print_formulas(
    roots: Sequence[Expr],
    *,
    named: Mapping[str, Expr],
    taken: Collection[str],
    forms: Mapping[str, Form] = FORMS,
) -> Printed:
    """Text for `roots` in the notation `forms`.

    Parts that are `named` keep their names. Long or repeated ones get new names, none of `taken`.
    """
    plain = without_series([*roots, *named.values()])
    roots, pairs = plain[: len(roots)], zip(plain[len(roots) :], named, strict=True)
    names = {node: name for node, name in reversed(list(pairs)) if node.arguments}
    order = nodes(roots)
    readings: dict[Expr, tuple[str, tuple[Expr, ...]]] = {}
    for node in order:
        readings[node] = _reading(node, readings, names)
    uses = Counter(roots)
    for node in reversed(order):
        if uses[node]:
            uses.update(readings[node][1])

    used = {name.lower() for name in (*taken, *named)}
    numbered = (f"part{index}" for index in itertools.count(1))
    fresh = (name for name in numbered if name not in used)
    printed: dict[Expr, tuple[str, int]] = {}
    parts: dict[str, str] = {}

    def operand(node: Expr, min_binding: int) -> str:
        if is_constant(node):
            printed[node] = numeral(node.value), ATOM if node.value >= 0 else SUM
        text, binding = printed.get(node, (node.name, ATOM))
        return text if binding >= min_binding else f"({text})"

    root_set = set(roots)
    for node in order:
        operation, operands = readings[node]
        if not (operands and uses[node]):
            continue
        call = f"{operation}({','.join(['{}'] * len(operands))})", ATOM, (LOOSE,) * len(operands)
        pattern, binding, needs = forms.get(operation, call)
        text = pattern.format(*map(operand, operands, needs))
        long = len(text) > (_LONGEST_REPEATED if uses[node] > 1 else _LONGEST)
        if node in names or (long and (uses[node] > 1 or node not in root_set)):
            name = names.get(node) or next(fresh)
            parts[name], text, binding = text, name, ATOM
        printed[node] = text, binding
    return Printed([operand(root, LOOSE) for root in roots], parts)


def _reading(
    node: Expr, known: Mapping[Expr, tuple[str, tuple[Expr, ...]]], named: Collection[Expr]
) -> tuple[str, tuple[Expr, ...]]:
    """The operation and operands by which a person would write `node`."""

    def as_power(factor: Expr) -> tuple[Expr, Expr]:
        operation, operands = known[factor]
        expanded = operation == "power" and factor.operation == "multiply" and factor not in named
        return (operands[0], operands[1]) if expanded else (factor, ONE)

    match node.operation, node.arguments:
        case "multiply", (left, right):
            (base, first), (other, second) = as_power(left), as_power(right)
            if base is other:
                return "power", (base, first + second)
        case "not", (inner,) if inner.operation == "at_least" and inner not in named:
            return "below", inner.arguments
        case "select", (condition, a, b) if condition.operation == "at_least":
            if condition.arguments == (a, ZERO) and b is apply("negate", a):
                return "magnitude", (a,)
            if condition.arguments in ((a, b), (b, a)):
                return "max" if condition.arguments == (a, b) else "min", (b, a)
    return node.operation, node.arguments
