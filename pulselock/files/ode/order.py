"""Warnings for formulas that XPPAUT evaluates once, before something that they use has a value."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from maps.formulas.syntax import Syntax, Token
from maps.formulas.tree import TIME
from pulselock.files.ode.grammar import Sum
from pulselock.files.ode.statements import Statements


def note_early_uses(statements: Statements, start: float) -> None:
    """XPPAUT fills its tables, then its derived parameters, then its initial values, each in order.

    Fixed quantities get their values only in a run, which begins at the time `start`.
    """
    fixed = {definition.token.text for definition in statements.fixed}
    derived = [definition.token.text for definition in statements.derived]
    tables = list(statements.tables)
    for place, (name, table) in enumerate(statements.tables.items()):
        if isinstance(table.values, Syntax):
            _note(statements, name, table.values, {*fixed, *derived, *tables[place + 1 :]})
    for place, definition in enumerate(statements.derived):
        _note(statements, derived[place], definition.body, {*fixed, *derived[place + 1 :]})
    for name, (_, value) in statements.initial.items():
        if isinstance(value, Syntax):
            _note(statements, f"{name}(0)", value, fixed | {TIME.name} if start else fixed)


def _note(statements: Statements, user: str, formula: Syntax, unset: Collection[str]) -> None:
    for token in _names_in(statements, formula):
        if token.text in unset:
            statements.notes.add(
                token,
                f"'{user}' takes the value of '{token.text}', though XPPAUT may compute it while "
                f"'{token.text}' is still 0. Use a parameter in its place.",
            )


def _names_in(statements: Statements, formula: Syntax) -> Iterator[Token]:
    """The names in a formula, and in the functions that it calls."""
    uncalled = {definition.token.text: definition for definition in statements.functions}
    pending: list[tuple[Syntax, tuple[str, ...]]] = [(formula, ())]
    while pending:
        syntax, arguments = pending.pop()
        pending += [(part, arguments) for part in syntax.parts]
        if isinstance(syntax, Sum) and syntax.term is not None:
            pending.append((syntax.term, arguments))
        if syntax.kind in ("name", "call") and syntax.token.text not in arguments:
            yield syntax.token
            if function := uncalled.pop(syntax.token.text, None):
                pending.append((function.body, function.arguments))
