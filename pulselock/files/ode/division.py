"""XPPAUT never divides by zero, so a file may start on a point where its formulas have no value."""

from __future__ import annotations

from collections.abc import Mapping

from maps.formulas.tree import ZERO, Expr, apply, is_constant, nodes, rewrite, select, substitute
from neurons.models.equations import Equations

# What XPPAUT divides by in place of zero.
STAND_IN = 2.23e-15


def guard_divisions(
    equations: Equations, start: Mapping[str, float]
) -> tuple[Equations, list[str]]:
    """Use XPPAUT's stand-in for the divisors that are zero at `start`. Also, the states concerned."""
    parts = nodes(equations.rates.values())
    value = dict(zip(parts, substitute(parts, start), strict=True))
    divisors: dict[Expr, frozenset[Expr]] = {}
    for node in parts:
        evaluated = node.arguments
        if node.operation == "select" and is_constant(choice := value[evaluated[0]]):
            evaluated = (evaluated[0], evaluated[2 if choice is ZERO else 1])
        zero_divisor = (
            evaluated[1:] if node.operation == "divide" and value[evaluated[1]] is ZERO else ()
        )
        divisors[node] = frozenset(zero_divisor).union(*(divisors[part] for part in evaluated))
    zeros = frozenset().union(*(divisors[rate] for rate in equations.rates.values()))
    if not zeros:
        return equations, []

    def guarded(node: Expr) -> Expr:
        if node.operation != "divide" or node.arguments[1] not in zeros:
            return node
        above, below = node.arguments
        return above / select(apply("equal", below, 0), STAND_IN, below)

    states = [name for name, rate in equations.rates.items() if divisors[rate]]
    return equations.rewritten(lambda formulas: rewrite(formulas, guarded)), states
