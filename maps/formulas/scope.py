"""The meaning of names in formulas: from syntax to the tree, with users' functions expanded."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from maps.errors import suggestion
from maps.formulas.limits import fill_removable_points
from maps.formulas.syntax import MAX_NESTING, Parser, Syntax, Token
from maps.formulas.tree import SMOOTH_FUNCTIONS, ZERO, Expr, apply, constant, select, symbol

# Functions that call each other can expand exponentially. This is far beyond any model's size.
MAX_TERMS = 100_000


def larger(a: Expr, b: Expr) -> Expr:
    return select(b >= a, b, a)


def smaller(a: Expr, b: Expr) -> Expr:
    return select(a >= b, b, a)


# Each with its number of arguments. Piecewise ones become comparisons, so that an integrator
# finds their switches in the same way as the user's own.
FUNCTIONS: dict[str, tuple[int, Callable[..., Expr]]] = {
    **{name: (1, functools.partial(apply, name)) for name in (*SMOOTH_FUNCTIONS, "floor")},
    "ln": (1, functools.partial(apply, "log")),
    "atan2": (2, functools.partial(apply, "atan2")),
    "abs": (1, lambda x: select(x >= 0, x, -x)),
    "sign": (1, lambda x: (x >= 0) - (x <= 0)),
    "heav": (1, lambda x: x >= 0),
    "max": (2, larger),
    "min": (2, smaller),
    "clip": (3, lambda x, low, high: smaller(larger(x, low), high)),
    "mod": (2, lambda x, size: x - size * apply("floor", x / size)),
}
CONSTANTS = {"pi": constant(math.pi)}


def _product(a: Expr, b: Expr) -> Expr:
    """A product in which a false condition wins even over an infinite or undefined factor."""
    for condition, other in ((a, b), (b, a)):
        if condition.operation in ("at_least", "not", "and", "or"):
            return select(condition, other, ZERO)
    return a * b


_OPERATORS: dict[tuple[str, int], Callable[..., Expr]] = {
    ("+", 2): Expr.__add__,
    ("-", 2): Expr.__sub__,
    ("*", 2): _product,
    ("/", 2): Expr.__truediv__,
    ("^", 2): Expr.__pow__,
    ("**", 2): Expr.__pow__,
    ("<", 2): Expr.__lt__,
    ("<=", 2): Expr.__le__,
    (">", 2): Expr.__gt__,
    (">=", 2): Expr.__ge__,
    ("==", 2): lambda a, b: apply("equal", a, b),
    ("!=", 2): lambda a, b: ~apply("equal", a, b),
    ("and", 2): Expr.__and__,
    ("or", 2): Expr.__or__,
    ("not", 1): Expr.__invert__,
    ("-", 1): Expr.__neg__,
    ("if", 3): select,
}


@dataclass(frozen=True)
class Definition:
    """A named quantity, or with `arguments` a function."""

    token: Token
    arguments: tuple[str, ...]
    body: Syntax


class Scope:
    """The `symbols` that formulas may use, and `definitions` that may stand in any order."""

    functions: Mapping[str, tuple[int, Callable[..., Expr]]] = FUNCTIONS

    def __init__(self, symbols: Iterable[str], definitions: Iterable[Definition] = ()) -> None:
        self.symbols = {**CONSTANTS, **{name: symbol(name) for name in symbols}}
        self.definitions = {definition.token.text: definition for definition in definitions}
        self.expansions: dict[tuple[str, tuple[Expr, ...]], Expr] = {}
        # The chain of definitions that is being expanded, to find one that uses itself.
        self.expanding: list[str] = []
        self.term_count = 0
        for name, definition in self.definitions.items():
            # An unused definition is checked too.
            self.expand(
                definition.token, tuple(symbol(f"{name}.{a}") for a in definition.arguments)
            )

    def tree(self, syntax: Syntax) -> Expr:
        return fill_removable_points([self.as_written(syntax)])[0]

    def as_written(self, syntax: Syntax) -> Expr:
        """The tree with each 0/0 left open, for a caller that fills many trees at once."""
        return self.resolve_syntax(syntax, {})

    def resolve_syntax(self, root: Syntax, local: Mapping[str, Expr]) -> Expr:
        values: list[Expr] = []
        stack = [(root, False)]
        while stack:
            syntax, ready = stack.pop()
            if not ready:
                stack += [(syntax, True), *((part, False) for part in reversed(syntax.parts))]
                continue
            self.term_count += 1
            if self.term_count > MAX_TERMS:
                raise syntax.token.error(f"the formulas expand to more than {MAX_TERMS} terms.")
            first = len(values) - len(syntax.parts)
            values[first:] = [self.combine(syntax, tuple(values[first:]), local)]
        return values[0]

    def combine(self, syntax: Syntax, parts: tuple[Expr, ...], local: Mapping[str, Expr]) -> Expr:
        token, name = syntax.token, syntax.token.text
        if syntax.kind == "number":
            return constant(float(name))
        if syntax.kind == "operator":
            return _OPERATORS[name, len(parts)](*parts)
        if name in local or name in self.symbols:
            if parts:
                raise token.error(
                    f"'{name}' is not a function. For a product write '{name}*(...)'."
                )
            return local[name] if name in local else self.symbols[name]
        if name in self.definitions:
            return self.expand(token, parts)
        if name in self.functions:
            wanted, function = self.functions[name]
            check_count(token, wanted, len(parts))
            return function(*parts)
        known = [*(self.functions if parts else [*local, *self.symbols]), *self.definitions]
        raise token.error(
            f"unknown {'function' if parts else 'name'} '{name}'. {suggestion(name, known)}"
        )

    def expand(self, token: Token, arguments: tuple[Expr, ...]) -> Expr:
        name = token.text
        definition = self.definitions[name]
        check_count(token, len(definition.arguments), len(arguments))
        if name in self.expanding:
            circle = " -> ".join([*self.expanding[self.expanding.index(name) :], name])
            raise token.error(f"'{name}' is defined through itself: {circle}.")
        if len(self.expanding) > MAX_NESTING:
            raise token.error(f"definitions nest more than {MAX_NESTING} deep.")
        if (name, arguments) not in self.expansions:
            self.expanding.append(name)
            local = dict(zip(definition.arguments, arguments, strict=True))
            self.expansions[name, arguments] = self.resolve_syntax(definition.body, local)
            self.expanding.pop()
        return self.expansions[name, arguments]


def check_count(token: Token, wanted: int, actual: int) -> None:
    if wanted != actual:
        raise token.error(f"'{token.text}' takes {wanted} argument(s), not {actual}.")


def parse_formula(text: str, symbols: Iterable[str]) -> Expr:
    """The tree of one formula in the given symbols."""
    parser = Parser(text)
    while parser.accept("\n"):
        pass
    syntax = parser.formula()
    while parser.accept("\n"):
        pass
    if parser.next.kind != "end":
        raise parser.unexpected("an operator or the end")
    return Scope(symbols).tree(syntax)
