"""The names in a file's formulas, with what only XPPAUT has: sums, shifts, tables and random calls."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence

from maps.formulas import special
from maps.formulas.calculus import derivative
from maps.formulas.scope import FUNCTIONS, MAX_TERMS, Scope, check_count
from maps.formulas.syntax import MAX_NESTING, Syntax, Token
from maps.formulas.tree import (
    TIME,
    ZERO,
    Expr,
    constant,
    is_constant,
    nodes,
    select,
    substitute,
    symbol,
    total,
)
from pulselock.files.ode.grammar import COUNTER, WORDS, Sum
from pulselock.files.ode.statements import Statements
from pulselock.files.ode.tables import MAX_VALUES, Table

_SHARED = (
    *("exp", "sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh"),
    *("tanh", "erf", "erfc", "log", "ln", "log10", "heav", "sign", "mod", "max", "min"),
)
_FUNCTIONS = {
    **{name: FUNCTIONS[name] for name in _SHARED},
    "flr": FUNCTIONS["floor"],
    "lgamma": (1, special.log_gamma),
}
_SPECIAL_ARITIES = {"shift": 2, "ran": 1, "normal": 2, "besselj": 2}
TAKEN = frozenset({"t", "pi", *_FUNCTIONS, *_SPECIAL_ARITIES, *WORDS})
NO_DELAY = "delays are not supported. A chain of first-order equations can stand in for one."
_UNSUPPORTED = {
    "pow": "XPPAUT has no 'pow'. Write a^b.",
    "floor": "XPPAUT has no 'floor'. Write flr(x).",
    "ceil": "XPPAUT has no working 'ceil'. Write -flr(-x).",
    **{
        name: f"'{name}' is not supported. Write the model without it."
        for name in ("bessely", "besseli", "besselis", "poisson", "ishift", "hom_bcs", "set")
    },
}
# The terms that a call adds, as far as they count against the limit on size.
_COSTS = {"lgamma": 100, "besselj": 400}


class Names(Scope):
    """`noises` gathers the random terms, and `frozen` the parameters that decide a sum's extent."""

    functions = _FUNCTIONS

    def __init__(self, statements: Statements) -> None:
        self._statements = statements
        self.noises = {token.text: ("white", token) for token in statements.wieners}
        self.frozen: dict[str, Token] = {}
        self.time_equalities: list[Token] = []  # tests for equality with the time
        self.delays: dict[str, Token] = {}  # stand-ins, which only an output may use
        self._generator = random.Random(0)
        self._sampled: dict[str, tuple[Expr, dict[str, list[float]]]] = {}
        self._rank = {d.token.text: rank for rank, d in enumerate(statements.fixed)}
        self._places = {
            name: (order, place)
            for order in (statements.constants, [*statements.rates, *self._rank])
            for place, name in enumerate(order)
        }
        self._named = [*statements.derived, *statements.fixed]
        self._quantities_as_symbols = False
        self._serial = itertools.count(1)
        # XPPAUT has one counter for all sums, so an inner sum leaves it at its last value.
        self._counter_is_overwritten = False
        super().__init__(
            [TIME.name, *statements.rates, *statements.parameters, *self.noises],
            [*self._named, *statements.functions],
        )

    def quantities(self) -> dict[str, Expr]:
        named = {d.token.text: self.expand(d.token, ()) for d in self._named}
        return {name: constant(value) for name, value in self._statements.numbers.items()} | named

    def keep_quantities_as_symbols(self) -> None:
        """From now on, leave fixed and derived quantities as symbols."""
        self._quantities_as_symbols = True
        self.expansions = {key: tree for key, tree in self.expansions.items() if not key[1]}

    def combine(self, syntax: Syntax, parts: tuple[Expr, ...], local: Mapping[str, Expr]) -> Expr:
        token, name, statements = syntax.token, syntax.token.text, self._statements
        if isinstance(syntax, Sum):
            return self._sum(syntax, parts, local)
        if name in ("==", "!=") and derivative(parts[0] - parts[1], TIME.name) is not ZERO:
            self.time_equalities.append(token)
        if name == COUNTER and self._counter_is_overwritten:
            statements.notes.add(
                token,
                "this is the counter of the outer sum, though in XPPAUT the inner sum before it "
                "has overwritten that. Put it before the inner sum.",
            )
        if syntax.kind not in ("name", "call") or name in local:
            return super().combine(syntax, parts, local)
        self.term_count += _COSTS.get(name, 0)
        if name in statements.numbers:
            return super().combine(syntax, parts, {name: constant(statements.numbers[name])})
        if name in statements.tables:
            check_count(token, 1, len(parts))
            return self._look_up(statements.tables[name], parts[0])
        if name == "mod" and len(parts) == 2:
            return self._mod(*parts)
        if name in _SPECIAL_ARITIES:
            check_count(token, _SPECIAL_ARITIES[name], len(parts))
            return self._call(syntax, parts)
        if (
            name in self.definitions
            and self._quantities_as_symbols
            and not self.definitions[name].arguments
        ):
            check_count(token, 0, len(parts))
            return symbol(name)
        if name not in self.definitions and name not in self.symbols and name not in TAKEN:
            if parts and name.lower() in ("delay", "del_shft"):
                stand_in = f"@delay {len(self.delays)}"
                self.delays[stand_in] = token
                return symbol(stand_in)
            if parts and name.lower() in _UNSUPPORTED:
                raise token.error(_UNSUPPORTED[name.lower()])
            if name[0].isdigit():
                raise token.error(f"unknown name '{name}'. A product needs its '*'.")
            if any(name.lower() == output.text.lower() for output, _ in statements.outputs):
                raise token.error(
                    f"'{name}' is an aux quantity, which formulas cannot use. Define it on a line "
                    "of its own as well."
                )
        return super().combine(syntax, parts, local)

    def expand(self, token: Token, arguments: tuple[Expr, ...]) -> Expr:
        user = next((name for name in reversed(self.expanding) if name in self._rank), None)
        if user is not None and self._rank.get(token.text, -1) > self._rank[user]:
            self._statements.notes.add(
                token,
                f"'{user}' uses '{token.text}', which is defined later. Its present value is "
                "taken, where XPPAUT takes that of the evaluation before.",
            )
        draws = len(self.noises)
        tree = super().expand(token, arguments)
        if arguments and len(self.noises) > draws:
            del self.expansions[token.text, arguments]  # Each call draws for itself.
        return tree

    def _mod(self, x: Expr, size: Expr) -> Expr:
        """XPPAUT adds `size` to C's remainder if that is negative: the usual rule for a positive size."""
        quantities = self.quantities() if self._quantities_as_symbols else {}
        (present,) = substitute(substitute([size], quantities), self._statements.parameters)
        if is_constant(x) and is_constant(size) and size is not ZERO and math.isfinite(x.value):
            remainder = math.fmod(x.value, size.value)
            return constant(remainder + size.value if remainder < 0 else remainder)
        usual = FUNCTIONS["mod"][1]
        if is_constant(present) and present.value >= 0:
            return usual(x, size)
        of_negative = usual(x, size) + select(usual(x, size) < 0, size, ZERO)
        return select(size >= 0, usual(x, size), select(x >= 0, usual(x, -size), of_negative))

    def _call(self, syntax: Syntax, parts: tuple[Expr, ...]) -> Expr:
        token = syntax.token
        if token.text == "ran":
            return parts[0] * self._draw("uniform", token)
        if token.text == "normal":
            return parts[0] + parts[1] * self._draw("normal", token)
        if token.text == "besselj":
            order = self._fixed_integer(parts[0], token, "the order")
            if order is not None and not 0 <= order <= special.MAX_BESSEL_ORDER:
                raise token.error(f"the order must be from 0 to {special.MAX_BESSEL_ORDER}.")
            return special.bessel(order or 0, parts[1])
        first = syntax.parts[0]
        if first.kind != "name" or first.token.text not in self._places:
            raise token.error("shift starts from the name of a state, fixed quantity or parameter.")
        order_of_names, place = self._places[first.token.text]
        place += self._fixed_integer(parts[1], token, "a shift") or 0
        if not 0 <= place < len(order_of_names):
            raise token.error(f"this shift leaves the names declared with '{first.token.text}'.")
        target = Token("name", order_of_names[place], token.position, token.source, token.origin)
        return self.combine(Syntax("name", target), (), {})

    def _draw(self, kind: str, token: Token) -> Expr:
        names = (f"{token.text}{serial}" for serial in self._serial)
        name = next(name for name in names if name not in self._statements.spell.first)
        self.noises[name] = kind, token
        return symbol(name)

    def drawn_now(self, formula: Expr, count: int) -> dict[str, list[float]]:
        """`count` values of each random call in a formula that is evaluated only once."""
        draw = {"uniform": self._generator.random, "normal": self._generator.gauss}
        values = {}
        for name in sorted(formula.symbols & self.noises.keys()):
            kind, token = self.noises[name]
            if kind not in draw:
                raise token.error("white noise has no single value for a table or a start.")
            if count > MAX_VALUES:
                raise token.error(f"a random table may have {MAX_VALUES} points.")
            self._statements.notes.add(
                token, "this is drawn as the file is read, alike each time and unlike in XPPAUT."
            )
            self.term_count += count
            values[name] = [draw[kind]() for _ in range(count)]
        return values

    def _fixed_integer(self, formula: Expr, token: Token, what: str) -> int | None:
        """A number that shapes the equations. None while a function is checked with no arguments."""
        if any("." in name for name in formula.symbols):
            return None
        if self._quantities_as_symbols and formula.symbols:
            (formula,) = substitute([formula], self.quantities())
        parameters = self._statements.parameters
        used = {name: parameters[name] for name in formula.symbols if name in parameters}
        (value,) = substitute([formula], used)
        if not is_constant(value) or not abs(value.value) < 1e15:
            raise token.error(f"{what} must be a finite number that does not change in a run.")
        self.frozen |= dict.fromkeys(used, token)
        return int(value.value)

    def _inner(self, token: Token, terms: Iterable[tuple[Syntax, Mapping[str, Expr]]]) -> Expr:
        """The total of formulas that are resolved within another."""
        label = f"{token.text} ({token.origin}{token.position})"
        if label in self.expanding or len(self.expanding) > MAX_NESTING:
            raise token.error(f"'{token.text}' is defined through itself, or nests too deeply.")
        self.expanding.append(label)
        result = total(self.resolve_syntax(syntax, local) for syntax, local in terms)
        self.expanding.pop()
        return result

    def _sum(self, syntax: Sum, ends: tuple[Expr, ...], local: Mapping[str, Expr]) -> Expr:
        assert syntax.term is not None
        first, last = (self._fixed_integer(end, syntax.token, "each end of a sum") for end in ends)
        if first is None or last is None:
            return symbol("sum.unknown")
        if self.term_count + last - first > MAX_TERMS:
            raise syntax.token.error(f"the formulas expand to more than {MAX_TERMS} terms.")

        def terms(term: Syntax) -> Iterator[tuple[Syntax, Mapping[str, Expr]]]:
            for count in range(first, last + 1):
                self._counter_is_overwritten = False
                yield term, {**local, COUNTER: constant(count)}

        result = self._inner(syntax.token, terms(syntax.term))
        self._counter_is_overwritten = True
        return result

    def _look_up(self, table: Table, x: Expr) -> Expr:
        spacing = (table.high - table.low) / (table.points - 1)

        def entry(values: Sequence[float], index: Expr) -> Expr:
            if is_constant(index) and 0 <= index.value < len(values):
                return constant(values[int(index.value)])
            self.term_count += 3 * table.points
            if self.term_count > MAX_TERMS:
                raise table.token.error(f"its uses expand to more than {MAX_TERMS} terms.")
            return special.entry(values, index)

        def sample(index: Expr) -> Expr:
            if isinstance(table.values, tuple):
                return entry(table.values, index)
            formula, draws = self._formula_of(table, table.values)
            values = {name: entry(drawn, index) for name, drawn in draws.items()}
            return substitute([formula], {TIME.name: table.low + spacing * index, **values})[0]

        return special.interpolate(sample, table.points, (x - table.low) / spacing)

    def parameters_in(self, table: str) -> frozenset[str]:
        """Those on which the points of a table depend, if it is used."""
        return self._sampled[table][0].symbols if table in self._sampled else frozenset()

    def _formula_of(self, table: Table, syntax: Syntax) -> tuple[Expr, dict[str, list[float]]]:
        if table.token.text not in self._sampled:
            formula = self._inner(table.token, [(syntax, {})])
            if not formula.symbols.isdisjoint(self._statements.rates):
                raise table.token.error("a table's formula can use t and parameters, but no state.")
            self._sampled[table.token.text] = formula, self.drawn_now(formula, table.points)
        formula, draws = self._sampled[table.token.text]
        self.term_count += len(nodes([formula]))
        return formula, draws
