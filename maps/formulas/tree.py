"""The tree of a formula.

Equal subtrees are one object, so identity is equality and a shared term is computed once.
Truth values are the numbers 0 and 1. No walk recurses, so a long sum cannot overflow the stack.
"""

from __future__ import annotations

import math
import operator
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary


class Expr:
    """One node: a `constant`, a `symbol`, or an operation of `OPERATIONS` or a draw on `arguments`."""

    __slots__ = ("__weakref__", "arguments", "name", "operation", "symbols", "value")

    operation: str
    arguments: tuple[Expr, ...]
    value: float
    name: str
    symbols: frozenset[str]

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return apply("subtract", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return apply("subtract", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return apply("multiply", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return apply("multiply", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("divide", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return apply("divide", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return apply("power", self, other)

    def __neg__(self) -> Expr:
        return apply("negate", self)

    def __ge__(self, other: Operand) -> Expr:
        return apply("at_least", self, other)

    def __le__(self, other: Operand) -> Expr:
        return apply("at_least", other, self)

    def __gt__(self, other: Operand) -> Expr:
        return ~(self <= other)

    def __lt__(self, other: Operand) -> Expr:
        return ~(self >= other)

    def __and__(self, other: Operand) -> Expr:
        return apply("and", self, other)

    def __or__(self, other: Operand) -> Expr:
        return apply("or", self, other)

    def __invert__(self) -> Expr:
        return apply("not", self)

    def __bool__(self) -> bool:
        raise TypeError("a formula has no truth value; use select()")

    def __reduce__(self) -> tuple[Any, ...]:
        # Copies must be interned again, or identity would stop meaning equality.
        places = {node: place for place, node in enumerate(nodes([self]))}
        rows = [(x.operation, [places[a] for a in x.arguments], x.value, x.name) for x in places]
        return _rebuild, (rows,)

    def __repr__(self) -> str:
        if self.operation == "constant":
            return repr(self.value)
        return self.name or f"<{self.operation} of {', '.join(sorted(self.symbols))}>"


Operand = Expr | float

LIBRARY_FUNCTIONS = (
    *("log", "log10", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("asinh", "acosh", "atanh", "erf", "erfc"),
)
SMOOTH_FUNCTIONS = ("exp", "sqrt", "sinh", "cosh", "tanh", *LIBRARY_FUNCTIONS)
TRUTH_OPERATIONS = frozenset({"at_least", "equal", "within", "not", "and", "or"})

OPERATIONS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
    "power": math.pow,
    "atan2": math.atan2,
    "floor": math.floor,
    "at_least": operator.ge,
    "equal": operator.eq,
    "not": operator.not_,
    "and": lambda a, b: bool(a) and bool(b),
    "or": lambda a, b: bool(a) or bool(b),
    "select": lambda condition, a, b: a if condition else b,
    # These two are for our own use. Unlike a user's comparison or abs(), neither is a switch
    # at which an integrator has to stop.
    "within": lambda x, radius: abs(x) <= radius,
    "magnitude": abs,
    **{name: getattr(math, name) for name in SMOOTH_FUNCTIONS},
}

# Beyond this, repeated multiplication loses more accuracy than the library's pow.
_LARGEST_EXPANDED_POWER = 16
# A remainder within this fraction of its divisor is zero. That covers the rounding of a million wraps.
_WRAPPED = 1e-9

_nodes: WeakValueDictionary[tuple[object, ...], Expr] = WeakValueDictionary()
_lock = threading.Lock()


def _node(operation: str, arguments: tuple[Expr, ...], value: float = 0.0, name: str = "") -> Expr:
    key = (operation, *map(id, arguments), value.hex(), name)
    with _lock:
        node = _nodes.get(key)
        if node is None:
            node = Expr()
            node.operation, node.arguments = operation, arguments
            node.value, node.name = value, name
            symbols = frozenset([name] if name else [])
            for argument in arguments:
                # Reusing an argument's set where it suffices saves most of the memory.
                inner = argument.symbols
                symbols = inner if symbols <= inner else symbols | inner
            node.symbols = symbols
            _nodes[key] = node
    return node


def _rebuild(rows: Sequence[tuple[str, Sequence[int], float, str]]) -> Expr:
    built: list[Expr] = []
    for operation, arguments, value, name in rows:
        built.append(_node(operation, tuple(built[place] for place in arguments), value, name))
    return built[-1]


def constant(value: Operand) -> Expr:
    # Adding zero turns -0 into 0, so that there is one node for both.
    return value if isinstance(value, Expr) else _node("constant", (), float(value) + 0.0)


def symbol(name: str) -> Expr:
    return _node("symbol", (), name=name)


ZERO, ONE, MINUS_ONE = constant(0), constant(1), constant(-1)
TIME = symbol("t")


def is_constant(node: Expr) -> bool:
    return node.operation == "constant"


def apply(operation: str, *operands: Operand) -> Expr:
    """The node for an operation, with constants folded and trivial cases removed."""
    arguments = tuple(map(constant, operands))
    if operation in OPERATIONS and all(map(is_constant, arguments)):
        try:
            return constant(OPERATIONS[operation](*(argument.value for argument in arguments)))
        except (ArithmeticError, ValueError):
            pass  # Compiled code gives the infinity or NaN, and only if the branch is taken.
    simpler = _simplify(operation, arguments)
    return _node(operation, arguments) if simpler is None else simpler


def _simplify(operation: str, arguments: tuple[Expr, ...]) -> Expr | None:
    first, last = arguments[0], arguments[-1]
    match operation:
        case "add" if ZERO in arguments:
            return last if first is ZERO else first
        case "subtract" if ZERO in arguments:
            return -last if first is ZERO else first
        case "multiply" if ZERO in arguments:
            return ZERO
        case "multiply" if ONE in arguments:
            return last if first is ONE else first
        case "multiply" if MINUS_ONE in arguments:
            return -last if first is MINUS_ONE else -first
        case "divide" if last is ONE or (first is ZERO and last is not ZERO):
            return first
        case "negate" if first.operation == "negate":
            return first.arguments[0]
        case "power" if is_constant(last):
            return _constant_power(first, last.value)
        case "at_least" | "equal" if ZERO in arguments:
            return _remainder_against_zero(operation, first, last)
        case "select" if is_constant(first) or arguments[1] is last:
            return last if first is ZERO else arguments[1]
    return None


def divisor_of(node: Expr) -> Expr | None:
    """The ``size`` of a remainder ``x - size*floor(x/size)``, or None for any other formula."""
    if node.operation != "subtract":
        return None
    x, whole = node.arguments
    factors = whole.arguments if whole.operation == "multiply" else (ONE, whole)
    for size, count in (factors, factors[::-1]):
        if count.operation == "floor" and count.arguments[0] is x / size:
            return size
    return None


def _remainder_against_zero(operation: str, first: Expr, last: Expr) -> Expr | None:
    """As it wraps, a remainder is zero only to rounding, which must not decide a comparison."""
    remainder = first if last is ZERO else last
    size = divisor_of(remainder)
    if size is None:
        return None
    has_just_wrapped = remainder / size <= _WRAPPED
    if operation == "equal":
        return has_just_wrapped
    # Otherwise it has the sign of its divisor.
    has_that_sign = size >= 0 if last is ZERO else size <= 0
    if is_constant(has_that_sign):
        return select(has_that_sign, ONE, has_just_wrapped)
    return has_that_sign | has_just_wrapped


def _constant_power(base: Expr, exponent: float) -> Expr | None:
    if exponent == 0.5:
        return apply("sqrt", base)
    if not exponent.is_integer() or abs(exponent) > _LARGEST_EXPANDED_POWER:
        return None
    if exponent < 0:
        return 1 / base**-exponent
    if exponent == 0:
        return ONE
    half = base ** (exponent // 2)
    return half * half * base if exponent % 2 else half * half


def select(condition: Operand, if_true: Operand, if_false: Operand) -> Expr:
    return apply("select", condition, if_true, if_false)


def exp(argument: Operand) -> Expr:
    return apply("exp", argument)


def total(terms: Iterable[Operand]) -> Expr:
    return constant(sum(terms, ZERO))


def nodes(roots: Iterable[Expr], known: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Each node under `roots` once, after its arguments. A `known` node counts as a leaf."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if known is None or not known(node):
                stack.extend((argument, False) for argument in reversed(node.arguments))
    return order


def rewrite(roots: Sequence[Expr], change: Callable[[Expr], Expr]) -> list[Expr]:
    """Rebuild `roots` from the leaves up, passing each rebuilt node through `change`."""
    done: dict[Expr, Expr] = {}
    for node in nodes(roots):
        arguments = tuple(done[argument] for argument in node.arguments)
        same = arguments == node.arguments
        done[node] = change(node if same else apply(node.operation, *arguments))
    return [done[root] for root in roots]


def substitute(roots: Sequence[Expr], replacements: Mapping[str, Operand]) -> list[Expr]:
    """Replace symbols by name, all at once."""
    done: dict[Expr, Expr] = {}

    def untouched(node: Expr) -> bool:
        return node.symbols.isdisjoint(replacements)

    for node in nodes(roots, untouched):
        if untouched(node):
            done[node] = node
        elif node.name:
            done[node] = constant(replacements[node.name])
        else:
            done[node] = apply(node.operation, *(done[argument] for argument in node.arguments))
    return [done[root] for root in roots]
