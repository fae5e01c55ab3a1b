"""Which states act on the voltage, and a model without the others."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from maps.errors import InputError
from maps.formulas.tree import TIME, ZERO, is_constant, substitute, symbol
from neurons.models.equations import Equations, Reset, symbols_of
from neurons.models.model import Model


def followed_states(equations: Equations) -> dict[str, frozenset[str]]:
    """For each state, those that its rate and its resets read."""
    sources = {name: rate.symbols for name, rate in equations.rates.items()}
    for reset in equations.resets:
        for name, value in reset.sets.items():
            if value is not symbol(name):
                sources[name] |= value.symbols | reset.condition.symbols
    return {name: symbols.intersection(sources) for name, symbols in sources.items()}


def without_zero_terms(equations: Equations, parameters: Mapping[str, float]) -> Equations:
    zeros = {name: 0.0 for name, x in parameters.items() if x == 0}
    return equations.rewritten(lambda formulas: substitute(formulas, zeros))


def states_acting_on(equations: Equations, voltages: Collection[str]) -> list[str]:
    """The `voltages` and all that they follow, however indirectly."""
    sources = followed_states(equations)
    acting, pending = set(voltages), list(voltages)
    while pending:
        new = sources[pending.pop()] - acting
        acting |= new
        pending += new
    return [name for name in equations.rates if name in acting]


def acting_states(model: Model) -> list[str]:
    """Those that act on the voltage. A coupling of zero is none."""
    parameters = {name: x for name, x in model.parameters.items() if name != model.input}
    return states_acting_on(without_zero_terms(model.equations, parameters), [model.voltage])


def held_states(equations: Equations) -> list[str]:
    """Those that nothing moves, which are parameters in all but name."""
    assigned = {name for reset in equations.resets for name in reset.sets}
    return [name for name, rate in equations.rates.items() if rate is ZERO and name not in assigned]


def restricted(model: Model, states: Collection[str]) -> Model:
    """`model` with only these `states`, on which the others must have no effect."""
    others = {name: value for name, value in model.initial.items() if name not in states}
    equations = model.equations
    resets = (
        Reset(reset.condition, {n: x for n, x in reset.sets.items() if n in states})
        for reset in equations.resets
    )
    equations = replace(
        equations,
        rates={name: rate for name, rate in equations.rates.items() if name in states},
        resets=tuple(resets),
        initial={name: value for name, value in equations.initial.items() if name in states},
    )
    return with_dynamics(model, equations.rewritten(lambda formulas: substitute(formulas, others)))


def with_dynamics(model: Model, equations: Equations) -> Model:
    """`model` under simpler `equations`. Parameters that lost their effect go, so none can be set."""
    resets = (x for x in equations.resets if x.sets and not is_constant(x.condition))
    equations = replace(equations, resets=tuple(resets), outputs={})
    kept = symbols_of([*equations.dynamics, *equations.initial.values()]) | {model.capacitance}
    lost = symbols_of(model.equations.dynamics) - kept - equations.rates.keys() | {TIME.name}
    if model.settings.get("input") in lost:
        raise InputError(
            f"the input '{model.input}' has no lasting effect on {model.voltage}, so no stimulus "
            "can enter through it. Give the capacitance instead."
        )
    return model.with_equations(
        replace(
            equations,
            parameters={n: x for n, x in equations.parameters.items() if n not in lost},
            quantities={n: x for n, x in equations.quantities.items() if not x.symbols & lost},
        )
    )
