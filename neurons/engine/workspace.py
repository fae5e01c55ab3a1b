"""An automaton laid out in the work array: where each variable lives, and code for its formulas."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence

from maps.codegen.emit import assign, evaluate
from maps.codegen.exponentials import share_exponentials
from maps.codegen.lanes import Function, Lanes, Module, Row
from maps.formulas import tree
from maps.formulas.calculus import along, derivative
from maps.formulas.tree import Expr, apply, symbol
from neurons.engine import automaton as automata, layout as rows
from neurons.engine.automaton import Automaton, EventSurface
from neurons.engine.layout import Layout, lay_out
from neurons.engine.tangent import due

_TOLERANCE = symbol("@tolerance")


def layout_of(automaton: Automaton) -> Layout:
    return lay_out(
        states=len(automaton.rates),
        held=len(automaton.held),
        switches=len(automaton.switches),
        state_surfaces=len(automaton.state_surfaces),
        surfaces=len(automaton.surfaces),
        events=automaton.events,
    )


def variable_rows(automaton: Automaton, layout: Layout) -> dict[str, int]:
    return {
        tree.TIME.name: rows.TIME,
        automata.UNTIL.name: rows.UNTIL,
        automata.STOP.name: rows.STOP,
        automata.LIVE.name: layout.live,
        _TOLERANCE.name: rows.TOLERANCE,
        **{name: row for row, name in enumerate(automaton.states, layout.state)},
        **{name: row for row, name in enumerate(automaton.held, layout.held)},
        **{automata.fired(index).name: layout.fired + index for index in range(layout.events)},
        **{due(index).name: layout.due + index for index in range(layout.surfaces)},
    }


class Workspace:
    """Writes functions of the automaton's formulas, evaluated at the *stage* rows.

    A term that depends only on held variables is computed by `prepare` and read from its row.
    """

    def __init__(self, automaton: Automaton, width: int) -> None:
        self.automaton, self.width = automaton, width
        self.layout = layout = layout_of(automaton)
        self.module = Module()
        self.height = layout.free
        self._at_state = {symbol(n): row for n, row in variable_rows(automaton, layout).items()}
        self._at_stage: dict[Expr, Row] = {**self._at_state, tree.TIME: layout.stage_time}
        for row, name in enumerate(automaton.states, layout.stage):
            self._at_stage[symbol(name)] = row
        self._constants = frozenset([*automaton.held, _TOLERANCE.name])
        self._prepared: dict[Expr, int] = {}

        self.rhs = self.writer("rhs", share_exponentials([x for _, x in automaton.rates]))
        functions = [surface.function for surface in automaton.state_surfaces]
        self.event_functions = self.writer("event_functions", functions)
        # The event functions, their rates and their tolerance bands. The rates are computed from
        # the stored right-hand side, so that the equations are not evaluated twice.
        stored_rhs = dict(zip(automaton.states, self.symbols("rhs", layout.end_rhs), strict=True))
        rates = along(functions, {tree.TIME.name: tree.ONE, **stored_rhs})
        self.event_data = self.writer(
            "event_data", [*functions, *rates, *map(self._tolerance_band, automaton.state_surfaces)]
        )

    def reserve(self, count: int) -> int:
        self.height += count
        return self.height - count

    def function(self, name: str) -> Function:
        return self.module.function(name, width=self.width, stride=self.width)

    def symbols(self, label: str, first: int, count: int | None = None) -> list[Expr]:
        """Names by which formulas can read a block of rows, by default one for each state."""
        count = self.layout.states if count is None else count
        names = [symbol(f"@{label} {index}") for index in range(count)]
        self._at_stage.update({name: row for row, name in enumerate(names, first)})
        return names

    def writer(self, name: str, formulas: Sequence[Expr]) -> Function:
        """A function that stores `formulas` in the rows that start at its argument."""
        function = self.function(name)
        values = evaluate(function, self._hoist(formulas), {**self._at_stage, **self._prepared})
        for index, value in enumerate(values):
            function[function.argument + index] = value
        return function

    def prepare(self) -> Function:
        """Write this last, when every writer has named the terms that it wants."""
        function = self.function("prepare")
        assign(function, [(row, term) for term, row in self._prepared.items()], self._at_stage)
        return function

    def for_one_lane(self, name: str, assignments: Sequence[tuple[int | str, Expr]]) -> None:
        """A function for the driver, which works on the state itself in a single lane."""
        targets = [
            (self._at_state[symbol(target)] if isinstance(target, str) else target, value)
            for target, value in assignments
        ]
        function = self.module.function(name, width=1, stride=self.width)
        function.is_seldom_run = True
        assign(function, targets, self._at_state)

    def weight(self, function: Function, state: Row) -> Lanes:
        """One over the error that the tolerance allows this state in the step just taken."""
        layout, origin = self.layout, function[self.layout.origin + state]
        before, after = function[layout.state + state], function[layout.stage + state]
        size = abs(after - origin).at_least(abs(before - origin))
        return 1.0 / ((size + function[layout.scale + state]) * function[rows.TOLERANCE])

    def _hoist(self, formulas: Sequence[Expr]) -> list[Expr]:
        """Reserve a row for each term that is constant between events, and divide by none."""

        def is_invariant(node: Expr) -> bool:
            return node.symbols <= self._constants

        def multiply_instead(node: Expr) -> Expr:
            if (
                node.operation == "divide"
                and not is_invariant(node)
                and is_invariant(node.arguments[1])
            ):
                return node.arguments[0] * (1 / node.arguments[1])
            return node

        formulas = tree.rewrite(formulas, multiply_instead)
        for node in tree.nodes(formulas, is_invariant):
            if node.arguments and is_invariant(node) and node not in self._prepared:
                self._prepared[node] = self.reserve(1)
        return formulas

    def _tolerance_band(self, surface: EventSurface) -> Expr:
        """How far an event function is uncertain, from the states' tolerance and from rounding."""
        level = self.automaton.switches[surface.switch].level
        scales = self.symbols("scale", self.layout.scale)
        origins = self.symbols("origin", self.layout.origin)
        allowed = tree.total(
            _size(derivative(level, name)) * (_size(symbol(name) - origin) + scale)
            for name, scale, origin in zip(self.automaton.states, scales, origins, strict=True)
            if name in level.symbols
        )
        terms = level.arguments if level.operation in ("add", "subtract") else (level,)
        rounding = 8 * sys.float_info.epsilon * tree.total(map(_size, terms))
        # A steep sigmoid can leave an event function so small that it has no digits at all.
        return _TOLERANCE * allowed + rounding + 1e-280


def _size(value: Expr) -> Expr:
    return apply("magnitude", value)


def combine(
    function: Function, weights: Mapping[int, float], blocks: Sequence[int], state: Row
) -> Lanes:
    """A weighted sum of one state's entries in the rows of earlier stages."""
    terms = [function[blocks[stage] + state] * weight for stage, weight in weights.items()]
    return sum(terms[1:], terms[0])
