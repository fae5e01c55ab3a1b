"""Whether two formulas are one function, however their sums and products are arranged.

They are evaluated at random points in exact arithmetic modulo a prime, where two different rational
functions almost never agree (Schwartz 1980). Any other function gives a hash of its arguments.
So there is no tolerance, and no difference can hide where a sigmoid is flat or between two thresholds.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from maps.formulas.tree import OPERATIONS, TRUTH_OPERATIONS, Expr, nodes

_PRIME = 2**61 - 1
# Numbers that agree in so many digits differ by rounding, as 0.1*3 and 0.3 do.
_DIGITS = 14


def scrambled(*values: int) -> int:
    """A residue that looks random, and is the same for the same values."""
    # Python's own hash is nearly linear in a number, so sums of them would often agree.
    digest = hashlib.blake2b(repr(values).encode(), digest_size=16).digest()
    return int.from_bytes(digest) % _PRIME


def _truth(node: Expr, value: int) -> int:
    return value if node.operation in TRUTH_OPERATIONS or value in (0, 1) else scrambled(0, value)


def _residue(node: Expr, known: Mapping[Expr, int]) -> int:
    """That of an operation, from those of its arguments."""
    first, last = node.arguments[0], node.arguments[-1]
    a, b = known[first], known[last]
    match node.operation:
        case "add":
            return (a + b) % _PRIME
        case "subtract":
            return (a - b) % _PRIME
        case "multiply":
            return a * b % _PRIME
        case "divide" if b:
            return a * pow(b, -1, _PRIME) % _PRIME
        case "negate":
            return -a % _PRIME
        case "not":
            return (1 - _truth(first, a)) % _PRIME
        case "and":
            return _truth(first, a) * _truth(last, b) % _PRIME
        case "or":
            return (1 - (1 - _truth(first, a)) * (1 - _truth(last, b))) % _PRIME
        case "select":
            return (b + _truth(first, a) * (known[node.arguments[1]] - b)) % _PRIME
        case "at_least":
            return scrambled(1, (a - b) % _PRIME)
    return scrambled(int.from_bytes(node.operation.encode()), *(known[x] for x in node.arguments))


class ExactFormulas:
    """The `roots` as functions of some `variables`. Their other symbols are parameters.

    Of the parameters' values only the `pattern` matters: which constant parts of the formulas are
    equal. What is found for one pattern holds for all values that have it.
    """

    def __init__(self, roots: Sequence[Expr], variables: Iterable[str]) -> None:
        self._roots, names = roots, frozenset(variables)
        parts = nodes(roots)
        self._varying = [node for node in parts if not node.symbols.isdisjoint(names)]
        numbers = [node for node in parts if node.operation == "constant"]
        others = (x for x in parts if x.operation != "constant" and x.symbols.isdisjoint(names))
        self._constants = [*numbers, *others]

    def pattern(self, parameters: Mapping[str, float]) -> tuple[int, ...]:
        """For each constant part, the first that has its value. Zero is -1, and one is -2."""
        values: dict[Expr, float] = {}
        for node in self._constants:
            if not node.arguments:
                values[node] = parameters[node.name] if node.name else node.value
                continue
            try:
                values[node] = OPERATIONS[node.operation](*(values[x] for x in node.arguments))
            except (ArithmeticError, ValueError):
                values[node] = math.nan
        first = {_rounded(0): -1, _rounded(1): -2}
        return tuple(
            first.setdefault(_rounded(x), place) if math.isfinite(x) else place
            for place, x in enumerate(values.values())
        )

    def constants(self, pattern: Sequence[int]) -> dict[Expr, int]:
        """The residues of the constant parts."""
        known: dict[Expr, int] = {}
        for place, (node, first) in enumerate(zip(self._constants, pattern, strict=True)):
            if first < 0:
                known[node] = 0 if first == -1 else 1
            elif first != place:
                known[node] = known[self._constants[first]]
            elif node.arguments:
                known[node] = _residue(node, known)
            elif node.name or not math.isfinite(node.value):
                known[node] = scrambled(2, place)
            else:
                ratio = Fraction(_rounded(node.value))
                known[node] = ratio.numerator * pow(ratio.denominator, -1, _PRIME) % _PRIME
        return known

    def at(self, point: Mapping[str, int], constants: Mapping[Expr, int]) -> list[int]:
        """The residues of the roots where the variables have those of `point`."""
        known = dict(constants)
        for node in self._varying:
            known[node] = point[node.name] if node.name else _residue(node, known)
        return [known[root] for root in self._roots]


def _rounded(value: float) -> str:
    return f"{value + 0.0:.{_DIGITS}g}"
