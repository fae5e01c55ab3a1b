"""Exact sensitivities: an automaton extended by its own linearisation along one direction.

The perturbed run reaches an event surface later by a `LAG`. Its deviation is carried to that moment
by the flow before the surface, through the jump, and back by the flow after it. Together these make
the saltation matrix. A run that stops at a surface skips the last part, which leaves the derivative
of the return map.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from maps.formulas.calculus import along
from maps.formulas.tree import TIME, ZERO, Expr, apply, select, symbol
from neurons.engine.automaton import Automaton

LAG, AMBIGUOUS = symbol("@lag"), symbol("@ambiguous")
# Lags that differ by less than this fraction are equal: well above the integration's error.
_SAME_LAG = 1e-6


def tangent_name(name: str) -> str:
    return f"@change {name}"


def due(surface: int) -> Expr:
    return symbol(f"@due {surface}")


def linearise(automaton: Automaton, varied: Iterable[str]) -> Automaton:
    """Add a tangent for each state, and for each held variable in `varied`."""
    states = automaton.states
    held = [name for name in varied if name not in states]
    direction = {name: symbol(tangent_name(name)) for name in (*states, *held)}
    rates = [rate for _, rate in automaton.rates]
    tangents = [direction[name] for name in states]

    surfaces = automaton.surfaces
    changes = along([surface.function for surface in surfaces], direction)
    lags = [-change / surface.rate for change, surface in zip(changes, surfaces, strict=True)]
    lag = ZERO
    for index, candidate in enumerate(lags):
        lag = select(due(index), candidate, lag)
    # Surfaces that are met together but move apart leave no single derivative.
    ambiguous = AMBIGUOUS
    for index, candidate in enumerate(lags):
        size = apply("magnitude", candidate) + apply("magnitude", lag)
        ambiguous = ambiguous | (due(index) & ~apply("within", candidate - lag, _SAME_LAG * size))

    assigned = [(name, value) for name, value in automaton.jump if name in direction]
    jumps = along([value for _, value in assigned], {**direction, TIME.name: LAG})
    pairs = list(zip(tangents, rates, strict=True))
    return replace(
        automaton,
        rates=(
            *automaton.rates,
            *zip((x.name for x in tangents), along(rates, direction), strict=True),
        ),
        held=(*automaton.held, *map(tangent_name, held), LAG.name, AMBIGUOUS.name),
        jump=(*automaton.jump, *zip((tangent_name(n) for n, _ in assigned), jumps, strict=True)),
        arrive=(
            (LAG.name, lag),
            (AMBIGUOUS.name, ambiguous),
            *((x.name, x + rate * lag) for x, rate in pairs),
        ),
        depart=tuple((x.name, x - rate * LAG) for x, rate in pairs),
    )
