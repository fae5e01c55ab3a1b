"""Which states act on the voltage, and a model without the others."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from maps.errors import InputError
from maps.formulas.tree import TIME, is_constant, substitute, symbol
from neurons.models.equations import Equations, Reset, symbols_of
from neurons.models.model import Model


def acting_states(model: Model) -> list[str]:
    """The voltage and all that it follows, however indirectly. A coupling of zero is none."""
    zeros = {name: 0.0 for name, x in model.parameters.items() if x == 0 and name != model.input}
    equations = model.equations.rewritten(lambda formulas: substitute(formulas, zeros))
    sources = {name: rate.symbols for name, rate in equations.rates.items()}
    for reset in equations.resets:
        for name, value in reset.sets.items():
            if value is not symbol(name):
                sources[name] |= value.symbols | reset.condition.symbols
    acting, pending = {model.voltage}, [model.voltage]
    while pending:
        new = (sources[pending.pop()] & sources.keys()) - acting
        acting |= new
        pending += new
    return [name for name in model.states if name in acting]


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
