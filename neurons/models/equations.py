"""The text of a model: its statements, and what they define."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from maps.errors import InputError, suggestion
from maps.formulas.scope import CONSTANTS, FUNCTIONS, Definition, Scope
from maps.formulas.syntax import Parser, Syntax, Token
from maps.formulas.tree import TIME, TRUTH_OPERATIONS, Expr, is_constant, nodes, substitute


@dataclass(frozen=True)
class Reset:
    """When `condition` turns true, each state in `sets` takes a value computed from before."""

    condition: Expr
    sets: Mapping[str, Expr]


@dataclass(frozen=True)
class Equations:
    """`initial` holds formulas of the parameters, for the states that have one.

    `outputs` are recorded and act on nothing. `quantities` names parts of the formulas, in which
    they are already written out. `noises` gives the kind of each random symbol (see `noise`), and
    `step` the time for which a draw lasts. With `any_case`, users may give names in any case.
    `floors` has a value that a parameter or state must stay above, and the reason.
    """

    rates: Mapping[str, Expr]
    resets: tuple[Reset, ...]
    parameters: Mapping[str, float]
    initial: Mapping[str, Expr]
    outputs: Mapping[str, Expr] = field(default_factory=dict)
    quantities: Mapping[str, Expr] = field(default_factory=dict)
    noises: Mapping[str, str] = field(default_factory=dict)
    step: float | None = None
    any_case: bool = False
    floors: Mapping[str, tuple[float, str]] = field(default_factory=dict)

    @property
    def dynamics(self) -> list[Expr]:
        """The formulas that move the state."""
        parts = (part for reset in self.resets for part in (reset.condition, *reset.sets.values()))
        return [*self.rates.values(), *parts]

    def rewritten(self, change: Callable[[Sequence[Expr]], Sequence[Expr]]) -> Equations:
        """A copy with all formulas passed through `change` together."""
        groups = (self.initial, self.outputs, self.quantities)
        changed = iter(change([*self.dynamics, *(x for group in groups for x in group.values())]))

        def renew(formulas: Mapping[str, Expr]) -> dict[str, Expr]:
            return {name: next(changed) for name in formulas}

        return replace(
            self,
            rates=renew(self.rates),
            resets=tuple(Reset(next(changed), renew(reset.sets)) for reset in self.resets),
            initial=renew(self.initial),
            outputs=renew(self.outputs),
            quantities=renew(self.quantities),
        )

    def spelling(self, name: str, among: Iterable[str] | None = None) -> str:
        """`name` as the equations spell it. A name that they do not know comes back unchanged."""
        if not self.any_case or not isinstance(name, str):
            return name
        known = [*self.rates, *self.parameters, *self.quantities] if among is None else list(among)
        if name in known:
            return name
        return next((spelt for spelt in known if spelt.lower() == name.lower()), name)


def symbols_of(formulas: Iterable[Expr]) -> frozenset[str]:
    return frozenset().union(*(formula.symbols for formula in formulas))


@dataclass
class _Statements:
    rates: list[tuple[Token, Syntax]] = field(default_factory=list)
    initial: list[tuple[Token, Syntax]] = field(default_factory=list)
    definitions: list[Definition] = field(default_factory=list)
    resets: list[tuple[Syntax, list[tuple[Token, Syntax]]]] = field(default_factory=list)

    def read(self, parser: Parser) -> None:
        if parser.accept("when"):
            self._read_reset(parser)
            return
        name = parser.name()
        if parser.accept("'"):
            self.rates.append((name, _right_side(parser)))
        elif name.text.startswith("d") and len(name.text) > 1 and parser.accept("/"):
            parser.expect("dt")
            state = Token(name.kind, name.text[1:], name.position + 1, name.source)
            self.rates.append((state, _right_side(parser)))
        elif not parser.accept("("):
            self.definitions.append(Definition(name, (), _right_side(parser)))
        elif parser.accept("0"):
            parser.expect(")")
            self.initial.append((name, _right_side(parser)))
        else:
            arguments = [parser.name()]
            while parser.accept(","):
                arguments.append(parser.name())
            parser.expect(")")
            refuse_repeats(arguments, "an argument")
            names = tuple(argument.text for argument in arguments)
            self.definitions.append(Definition(name, names, _right_side(parser)))

    def _read_reset(self, parser: Parser) -> None:
        condition = parser.formula()
        parser.expect(":")
        assignments = [(parser.name(), _right_side(parser))]
        while parser.accept(",", ";"):
            assignments.append((parser.name(), _right_side(parser)))
        self.resets.append((condition, assignments))


def _right_side(parser: Parser) -> Syntax:
    if not parser.accept("="):
        raise parser.unexpected("'=' (the left side is x', x(0), a name or f(x))")
    return parser.formula()


def refuse_repeats(tokens: Iterable[Token], what: str) -> None:
    seen: set[str] = set()
    for token in sorted(tokens, key=lambda token: (token.origin, token.position)):
        if token.text in seen:
            raise token.error(f"'{token.text}' is already {what}. Remove or rename one of the two.")
        seen.add(token.text)


def _plain_number(syntax: Syntax) -> float | None:
    """The value of a formula that is made of numbers alone."""
    pending = [syntax]
    while pending:
        part = pending.pop()
        if part.kind in ("name", "call") and part.token.text not in (*CONSTANTS, *FUNCTIONS):
            return None
        pending += part.parts
    value = Scope(()).tree(syntax)
    if not is_constant(value) or not math.isfinite(value.value):
        raise syntax.token.error("this is not a finite number.")
    return value.value


def _read_statements(text: str) -> _Statements:
    parser, statements = Parser(text), _Statements()
    while parser.next.kind != "end":
        if not parser.accept("\n", ";", ","):
            statements.read(parser)
            if parser.next.text not in ("\n", ";", ",", ""):
                raise parser.unexpected("an operator or the end of the line")
    return statements


def _state_name(token: Token, states: Sequence[str]) -> str:
    if token.text not in states:
        raise token.error(f"'{token.text}' is not a state. {suggestion(token.text, states)}")
    return token.text


def _reset(
    when: Syntax, assignments: Sequence[tuple[Token, Syntax]], scope: Scope, states: Sequence[str]
) -> Reset:
    condition = scope.tree(when)
    # A flowing quantity equals a number only for an instant, which no step would hit.
    tests_equality = any(
        node.operation == "equal" and not node.symbols.isdisjoint([TIME.name, *states])
        for node in nodes([condition], lambda node: node.operation == "at_least")
    )
    if condition.operation not in TRUTH_OPERATIONS or tests_equality:
        raise when.token.error("a reset needs an inequality, such as 'when v >= 1: v = 0'.")
    sets: dict[str, Expr] = {}
    for token, syntax in assignments:
        # Each assignment sees those before it, as in a program.
        sets[_state_name(token, states)] = substitute([scope.tree(syntax)], sets)[0]
    return Reset(condition, sets)


@functools.lru_cache(maxsize=64)
def parse_equations(
    text: str, more_parameters: tuple[str, ...] = (), result: str | None = None
) -> Equations:
    """Read a model. `more_parameters` are names that get their values from outside the text.

    Equations that serve to compute the state or quantity `result` need no differential equation.
    """
    statements = _read_statements(text)
    if not statements.rates and result is None:
        raise InputError("the model has no differential equation. Write one as v' = ...")
    states = [token.text for token, _ in statements.rates]
    defined = [
        *(token for token, _ in statements.rates),
        *(d.token for d in statements.definitions),
    ]
    refuse_repeats(defined, "defined")
    refuse_repeats((token for token, _ in statements.initial), "given an initial value")
    parameters, quantities = {}, []
    for definition in statements.definitions:
        value = None if definition.arguments else _plain_number(definition.body)
        if value is None:
            quantities.append(definition)
        else:
            parameters[definition.token.text] = value
    for token in defined:
        if token.text in (TIME.name, *CONSTANTS, *FUNCTIONS):
            raise token.error(f"the name '{token.text}' is taken. Choose another.")
        if token.text in more_parameters and token.text not in parameters:
            raise token.error(f"'{token.text}' is defined here, so it cannot be a parameter too.")
    scope = Scope([TIME.name, *states, *parameters, *more_parameters], quantities)

    initial = {}
    for token, syntax in statements.initial:
        initial[_state_name(token, states)] = formula = scope.tree(syntax)
        if not formula.symbols.isdisjoint([TIME.name, *states]):
            raise token.error("an initial value can use only numbers and parameters.")
    resets = [_reset(*statement, scope, states) for statement in statements.resets]
    rates = {token.text: scope.tree(syntax) for token, syntax in statements.rates}

    named = {
        d.token.text: scope.tree(Syntax("name", d.token)) for d in quantities if not d.arguments
    }
    equations = Equations(rates, tuple(resets), parameters, initial, quantities=named)

    used = symbols_of([*equations.dynamics, *initial.values()])
    if result in named:
        used |= named[result].symbols
    for name in more_parameters:
        if name not in used and name not in parameters:
            known = sorted({*parameters, *used} - {TIME.name, *states})
            raise InputError(f"the equations do not use '{name}'. {suggestion(name, known)}")
    return equations
