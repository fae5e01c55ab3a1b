"""From the statements of a file to its equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from maps.errors import InputError, suggestion
from maps.formulas.calculus import derivative
from maps.formulas.limits import fill_removable_points
from maps.formulas.scope import FUNCTIONS
from maps.formulas.syntax import Syntax, Token
from maps.formulas.tree import (
    ONE,
    TIME,
    TRUTH_OPERATIONS,
    ZERO,
    Expr,
    Operand,
    constant,
    divisor_of,
    is_constant,
    substitute,
    symbol,
)
from neurons.models.equations import Equations, Reset, refuse_repeats, symbols_of
from neurons.models.model import Model
from pulselock.files.ode.conditions import can_rest_at_zero, fixed_sign
from pulselock.files.ode.division import STAND_IN, guard_divisions
from pulselock.files.ode.names import NO_DELAY, TAKEN, Names
from pulselock.files.ode.options import Options
from pulselock.files.ode.order import note_early_uses
from pulselock.files.ode.statements import Global, Statements

# Targets of a reset that steer only XPPAUT's output.
_IGNORED_TARGETS = ("out_put", "no_interp")


def equations_of(statements: Statements, options: Options) -> Equations:
    if not statements.rates:
        raise InputError("there is no equation. Write one as v'=... or x(t+1)=...")
    refuse_repeats(statements.defined, "defined")
    for token in statements.defined:
        if token.text in TAKEN:
            raise token.error(f"the name '{token.text}' is taken. Choose another.")
    note_early_uses(statements, options.start)
    return _EquationBuilder(statements, options).equations()


class _EquationBuilder:
    def __init__(self, statements: Statements, options: Options) -> None:
        self.statements, self.options, self.notes = statements, options, statements.notes
        self.names = Names(statements)
        self.quantities = self.names.quantities()
        self.rates = {name: self.names.as_written(x) for name, x in statements.rates.items()}
        self.initial = {
            name: self._start(*statement) for name, statement in statements.initial.items()
        }
        self.assigned: dict[str, Token] = {}  # parameters that resets change
        self.stated_initial = dict(self.initial)
        # The states that the resets read so far assign, by their sign and condition.
        self.states_set_at: dict[tuple[int, Expr], dict[str, Expr]] = {}

    def equations(self) -> Equations:
        statements, options = self.statements, self.options
        self._check_derived()
        outputs = self._outputs()
        self.names.keep_quantities_as_symbols()
        sets_by_condition: dict[Expr, dict[str, Expr]] = {}
        for reset in filter(None, map(self._reset, statements.globals)):
            sets_by_condition.setdefault(reset.condition, {}).update(reset.sets)
        resets = [Reset(condition, sets) for condition, sets in sets_by_condition.items()]
        self._note_resets_by_start_values(resets)
        self._note_stale_tables()
        if not options.discrete:
            resets += self._wraps()
            for token in self.names.time_equalities:
                self.notes.add(
                    token,
                    "an equality with the time holds for an instant, and so moves no state. In "
                    "XPPAUT it may hold for a step. Use heav for a pulse, or 'global' for a kick.",
                )

        frozen = {name: statements.parameters[name] for name in self.names.frozen}
        for name, token in self.names.frozen.items():
            if name in self.assigned:
                raise self.assigned[name].error(f"'{name}' shapes a sum, so it cannot change.")
            self.notes.add(token, f"'{name}' shapes the equations here, so it cannot be varied.")
        # A parameter that changes in a run is part of the state, with a rate of zero.
        held = {name: constant(statements.parameters[name]) for name in self.assigned}
        initial = held | self.initial
        equations = Equations(
            rates=self.rates | {n: symbol(n) if options.discrete else ZERO for n in held},
            resets=tuple(resets),
            parameters={n: x for n, x in statements.parameters.items() if n not in held | frozen},
            initial=dict(zip(initial, substitute(list(initial.values()), held), strict=True)),
            outputs=outputs,
            quantities={n: x for n, x in self.quantities.items() if not self._delay_in([x])}
            | {name: constant(value) for name, value in frozen.items()},
            step=options.step,
            any_case=True,
        )
        if delay := self._delay_in(equations.dynamics):
            raise delay.error(NO_DELAY)
        changes: dict[str, Operand] = {
            **frozen,
            **({TIME.name: TIME + options.start} if options.start else {}),
        }
        equations = equations.rewritten(lambda trees: substitute(trees, changes))
        if options.start and TIME.name in symbols_of(equations.dynamics):
            token = [value for name, value in statements.options if name == "t0"][-1].token()
            self.notes.add(token, f"times are reported from this start, {options.start:g}, as 0.")
        equations = replace(
            equations.rewritten(fill_removable_points), noises=self._noises(equations)
        )
        return equations if options.discrete else self._guarded(equations)

    def _note_resets_by_start_values(self, resets: Sequence[Reset]) -> None:
        starters = [statement for statement in self.statements.globals if statement.sign == 0]
        if not starters:
            return
        values = {**self.statements.parameters, TIME.name: self.options.start}
        conditions, zeros = [reset.condition for reset in resets], dict.fromkeys(self.rates, ZERO)
        before, after = (
            substitute(substitute(conditions, zeros | initial), values)
            for initial in (self.stated_initial, self.initial)
        )
        if (ZERO, ONE) in zip(before, after, strict=True):
            self.notes.add(
                starters[0].token,
                "these start values fire no reset, though in XPPAUT they carry the condition of "
                "one through zero.",
            )

    def _note_stale_tables(self) -> None:
        for name, table in self.statements.tables.items():
            if changed := self.names.parameters_in(name) & self.assigned.keys():
                self.notes.add(
                    table.token,
                    f"this table follows '{min(changed)}' when a reset changes it, though XPPAUT "
                    "keeps its first values.",
                )

    def _check_derived(self) -> None:
        statements = self.statements
        for definition in statements.derived:
            if not self.quantities[definition.token.text].symbols <= statements.parameters.keys():
                raise definition.token.error(
                    "a derived parameter can use only parameters. Without the '!' it follows "
                    "states, time and noise."
                )

    def _guarded(self, equations: Equations) -> Equations:
        start = {**equations.parameters, **Model.from_equations(equations).initial, TIME.name: 0.0}
        equations, states = guard_divisions(equations, start)
        if states:
            token = next(token for token in self.statements.defined if token.text == states[0])
            self.notes.add(
                token,
                f"the rate of '{token.text}' divides by zero at the start. As in XPPAUT, that "
                f"divisor counts as {STAND_IN:g} whenever it is zero.",
            )
        return equations

    def _delay_in(self, formulas: Sequence[Expr]) -> Token | None:
        used = symbols_of(formulas)
        return next((token for name, token in self.names.delays.items() if name in used), None)

    def _state(self, token: Token) -> str:
        if token.text not in self.rates:
            raise token.error(
                f"'{token.text}' is not a state. {suggestion(token.text, self.rates)}"
            )
        return token.text

    def _start(self, token: Token, value: float | Syntax) -> Expr:
        self._state(token)
        if not isinstance(value, Syntax):
            return constant(value)
        return self._at_start(token, self.names.as_written(value), {})

    def _at_start(self, token: Token, formula: Expr, states: Mapping[str, Expr]) -> Expr:
        draws = {name: value for name, (value,) in self.names.drawn_now(formula, 1).items()}
        (formula,) = substitute([formula], {**states, **draws, TIME.name: self.options.start})
        if not formula.symbols <= self.statements.parameters.keys():
            raise token.error("an initial value can use only numbers and parameters, and no state.")
        return formula

    def _outputs(self) -> dict[str, Expr]:
        outputs: dict[str, Expr] = {}
        columns = {name.lower(): symbol(name) for name in (TIME.name, *self.rates)}
        for token, syntax in self.statements.outputs:
            name, formula = token.text, self.names.as_written(syntax)
            if columns.get(name.lower()) is formula:
                continue
            if self._delay_in([formula]):
                self.notes.add(token, f"delays are not supported, so '{name}' is left out.")
                continue
            if name.lower() in columns:
                name = f"{name}_aux{len(outputs) + 1}"
                self.notes.add(token, f"'{token.text}' is already a column, so this is '{name}'.")
            outputs[name] = columns[name.lower()] = formula
        return outputs

    def _reset(self, statement: Global) -> Reset | None:
        level = self._expanded(self.names.as_written(statement.condition), {})
        # Resets with one condition act in turn, as if they were one.
        earlier = (
            self.states_set_at.setdefault((statement.sign, level), {}) if statement.sign else {}
        )
        sets = self._assignments(statement, earlier)
        if statement.sign == 0:
            self._set_at_start(statement, level, sets)
            return None
        if self.options.discrete:
            raise statement.token.error("a map cannot have resets. Use if(...)then(...)else(...).")
        if level.operation in TRUTH_OPERATIONS:
            self.notes.add(
                statement.token,
                "this reset never fires, as in XPPAUT: true and false do not pass through zero. "
                "Write v-1 for v>1.",
            )
            return None
        if statement.sign < 0 and divisor_of(level) is not None:
            self.notes.add(
                statement.token,
                "this reset fires each time the remainder returns to zero, where XPPAUT needs a "
                "step to land exactly there. Offset it, as in 'global 1 mod(t,p)-p/2'.",
            )
        elif fixed_sign(level):
            self.notes.add(
                statement.token,
                "this reset never fires: its condition only touches zero, and XPPAUT needs it to "
                "pass through. Offset it, as in 'global 1 mod(t,p)-p/2'.",
            )
            return None
        if can_rest_at_zero(level):
            self.notes.add(
                statement.token,
                "this condition can stay at exactly zero. The reset fires on reaching zero, where "
                "XPPAUT needs a change of sign within one step. Offset it, as in heav(x)-0.5.",
            )
        for token, _ in statement.assignments:
            if token.text in self.statements.parameters:
                self.assigned[token.text] = token
        return Reset(level >= 0 if statement.sign > 0 else level <= 0, sets) if sets else None

    def _expanded(self, formula: Expr, states: Mapping[str, Expr]) -> Expr:
        known = {n: self.quantities[n] for n in formula.symbols if n in self.quantities}
        return substitute([formula], {**known, **states})[0]

    def _assignments(self, statement: Global, states: dict[str, Expr]) -> dict[str, Expr]:
        """Each sees the `states` assigned before it, and joins them.

        Parameters and fixed quantities lag behind.
        """
        parameters: dict[str, Expr] = {}
        for token, syntax in statement.assignments:
            formula = self.names.as_written(syntax)
            named = (self.quantities[name] for name in formula.symbols if name in self.quantities)
            behind = symbols_of(named)
            stale = (behind & states.keys()) | ((behind | formula.symbols) & parameters.keys())
            if stale:
                self.notes.add(
                    token,
                    f"as in XPPAUT, this sees '{min(stale)}' as it was before the reset: parameters "
                    "and fixed quantities are renewed only afterwards.",
                )
            if token.text in self.statements.parameters:
                parameters[token.text] = self._expanded(formula, states)
            elif token.text in self.rates:
                states[token.text] = self._expanded(formula, states)
            elif token.text.lower() == "arret":
                raise token.error("stopping a run with 'arret' is not supported. Remove it.")
            elif token.text.lower() not in _IGNORED_TARGETS:
                known = [*self.rates, *self.statements.parameters]
                raise token.error(
                    f"'{token.text}' is no state or parameter. {suggestion(token.text, known)}"
                )
        return states | parameters

    def _set_at_start(self, statement: Global, level: Expr, sets: Mapping[str, Expr]) -> None:
        rate = derivative(level, TIME.name)
        (first,) = substitute([level], {TIME.name: self.options.start})
        if first is not ZERO or rate is ZERO or not is_constant(rate):
            raise statement.token.error(
                "sign 0 fires only if a step lands exactly on zero, so it is supported only at the "
                "start, as in 'global 0 t {v=el}'. Use sign 1 or -1."
            )
        before = dict.fromkeys(self.rates, ZERO) | self.initial
        targets = {token.text: token for token, _ in statement.assignments}
        if symbols_of(sets.values()) & sets.keys():
            self.notes.add(
                statement.token,
                "these start values are set once. XPPAUT may set them twice, and they use their "
                "own results.",
            )
        for name, formula in sets.items():
            self.initial[name] = self._at_start(targets[name], formula, before)
            if name in self.statements.parameters:
                self.assigned[name] = targets[name]

    def _wraps(self) -> list[Reset]:
        """Resets that keep each angle within its period."""
        resets = []
        for name, period in self.options.angles.items():
            angle, rising = symbol(name), self.rates[name] >= 0
            self.initial[name] = FUNCTIONS["mod"][1](self.initial.get(name, ZERO), period)
            # An angle lands on the other end, and its direction keeps it from wrapping back.
            resets.append(Reset((angle >= period) & rising, {name: angle - period}))
            resets.append(Reset((angle < 0) & ~rising, {name: angle + period}))
        return resets

    def _noises(self, equations: Equations) -> dict[str, str]:
        acting, flowing = symbols_of(equations.dynamics), symbols_of(equations.rates.values())
        used = acting | symbols_of(equations.outputs.values())
        noises = {name: noise for name, noise in self.names.noises.items() if name in used}
        for name, (kind, token) in noises.items():
            if self.options.discrete and name in acting:
                raise token.error("a map cannot have noise. Remove the random term.")
            if not 1e-100 < self.options.step < 1e100:
                raise token.error("noise needs a step. Set '@ dt=' above 0.")
            if kind != "white" and name in flowing and not self.options.euler:
                self.notes.add(
                    token,
                    f"'{token.text}' is drawn once for each dt = {self.options.step:g}, as XPPAUT "
                    "does only with meth=euler. Use 'wiener' for noise that needs no step.",
                )
        return {name: kind for name, (kind, _) in noises.items()}
