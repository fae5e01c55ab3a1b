"""One exponential in place of several whose arguments are multiples of each other.

The rates of Hodgkin and Huxley have exp(-v/10), exp(-v/20) and exp(-v/80), which are all powers of
the last. Only the rounding changes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from maps.formulas.tree import ONE, Expr, apply, is_constant, nodes, rewrite

Monomial = tuple[tuple[int, int], ...]
Polynomial = dict[Monomial, float]

# These two only bound the time of the search: terms in an argument, and exponentials in a group.
_MAX_TERMS, _MAX_MEMBERS = 8, 32
# A power multiplies the rounding error of its base, so this one loses four bits.
_MAX_POWER = 16
# A larger constant factor would let a power overflow long before the term itself does.
_MAX_OFFSET = 30.0
# Each function is computed from the exponential of this multiple of its argument.
_RATES = {"exp": 1.0, "cosh": 1.0, "tanh": 2.0}
# A ratio within a few rounding errors of a whole number is that number.
_WHOLE = 1e-15


class _Term(NamedTuple):
    """`node` needs the exponential of `coefficient` times its group's variable, plus `offset`."""

    node: Expr
    coefficient: float
    offset: float


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    product: Polynomial = {}
    for first, a in left.items():
        for second, b in right.items():
            powers = dict(first)
            for atom, power in second:
                powers[atom] = powers.get(atom, 0) + power
            key = tuple(sorted(item for item in powers.items() if item[1]))
            product[key] = product.get(key, 0.0) + a * b
    return product


def _expanded(node: Expr, parts: list[Polynomial]) -> Polynomial | None:
    """`node` as a polynomial, given those of its arguments. None if it is no polynomial."""
    if is_constant(node):
        return {(): node.value}
    if node.operation == "negate":
        return _product(parts[0], {(): -1.0})
    if node.operation in ("add", "subtract"):
        sign, (a, b) = 1 if node.operation == "add" else -1, parts
        return {key: a.get(key, 0.0) + sign * b.get(key, 0.0) for key in a | b}
    if node.operation == "multiply":
        return _product(*parts)
    if node.operation == "divide" and len(parts[1]) == 1 and all(parts[1].values()):
        ((key, factor),) = parts[1].items()
        return _product(parts[0], {tuple((atom, -power) for atom, power in key): 1 / factor})
    return None


def _groups(roots: Sequence[Expr]) -> list[list[_Term]]:
    """The exponentials under `roots`, grouped where their arguments are affine in each other."""
    all_nodes = nodes(roots)
    # Beside a constant, a tanh needs no relative accuracy at its zero, which a power would lose.
    shifted = {
        part
        for node in all_nodes
        if node.operation in ("add", "subtract") and any(map(is_constant, node.arguments))
        for part in node.arguments
    }
    terms = [
        x for x in all_nodes if x.operation in _RATES and (x.operation != "tanh" or x in shifted)
    ]
    forms: dict[Expr, Polynomial] = {}
    for index, node in enumerate(nodes(term.arguments[0] for term in terms)):
        form = _expanded(node, [forms[part] for part in node.arguments])
        if not form or len(form) > _MAX_TERMS or not all(map(math.isfinite, form.values())):
            form = {((index, 1),): 1.0}  # The node becomes a variable of the polynomials.
        forms[node] = form
    groups: dict[object, list[_Term]] = {}
    for node in terms:
        form, rate = forms[node.arguments[0]], _RATES[node.operation]
        varying = sorted((key, x) for key, x in form.items() if key and x)
        if varying:
            coefficient = varying[0][1]
            shape = tuple((key, f"{x / coefficient:.15g}") for key, x in varying)
            groups.setdefault(shape, []).append(
                _Term(node, rate * coefficient, rate * form.get((), 0.0))
            )
    return [sorted(group, key=_structure)[:_MAX_MEMBERS] for group in groups.values()]


def _structure(term: _Term) -> list[tuple[str, float]]:
    """A sort key free of names and of the equations' order, so that identical cells round alike."""
    return [(node.operation, node.value) for node in nodes([term.node])]


def _powers(group: list[_Term], anchor: _Term, root: int) -> dict[_Term, tuple[int, float]]:
    """The terms that are a power of this root of the anchor, each with the log of its factor."""
    powers = {}
    for term in group:
        ratio = term.coefficient / anchor.coefficient
        offset, power = term.offset - ratio * anchor.offset, ratio * root
        small = abs(power) <= _MAX_POWER + 0.5 and abs(offset) <= _MAX_OFFSET
        if small and math.isclose(power, round(power), rel_tol=_WHOLE):
            powers[term] = round(power), offset
    return powers


def share_exponentials(roots: Sequence[Expr]) -> list[Expr]:
    """`roots`, with as many exponentials as possible written as powers of a common one."""
    new: dict[Expr, Expr] = {}
    for group in _groups(roots):
        while len(group) > 1:
            anchor, root, powers = max(
                ((x, root, _powers(group, x, root)) for root in range(1, 5) for x in group),
                key=lambda choice: len(choice[2]),
            )
            if len(powers) < 2:
                break
            base = apply("exp", anchor.node.arguments[0] * (_RATES[anchor.node.operation] / root))
            new |= {
                term.node: _from_power(term.node, base, *power) for term, power in powers.items()
            }
            group = [term for term in group if term not in powers]
    return rewrite(roots, lambda node: new.get(node, node))


def _from_power(node: Expr, base: Expr, power: int, offset: float) -> Expr:
    def growth(sign: int) -> Expr:
        return (base if sign * power > 0 else ONE / base) ** abs(power) * math.exp(sign * offset)

    if node.operation == "tanh":
        sign = 1 if power > 0 else -1
        return sign - 2 * sign / (growth(sign) + 1)
    return growth(1) if node.operation == "exp" else (growth(1) + growth(-1)) * 0.5
