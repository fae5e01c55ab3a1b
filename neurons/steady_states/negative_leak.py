"""Replacing an inward current by a straight line (Akcay 2014, section 6.2)."""

from __future__ import annotations

import dataclasses

from maps.codegen.compiled import compute
from maps.errors import ComputationError, InputError, require_known
from maps.formulas.calculus import derivative
from maps.formulas.tree import substitute, symbol
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.steady_states.equilibria import Equilibrium, equilibria
from neurons.steady_states.flow import rates_of

_SLOPE, _REVERSAL = "g_nl", "e_nl"
# The new model starts this fraction of the way to the reversal, since the equilibrium may be unstable.
_START_OFFSET = 0.01


def match_negative_leak(model: Model, conductance: str, *, at: Equilibrium | None = None) -> Model:
    """`model` with the current of this `conductance` replaced by ``g_nl*(v - e_nl)``.

    The line is the current's tangent `at` an equilibrium, by default that of highest voltage. So
    the equilibrium and its Jacobian stay. The new model starts beside it.
    """
    rates, voltage = rates_of(model), model.voltage
    require_known("parameter", [conductance], model.parameters)
    for name in (_SLOPE, _REVERSAL):
        if name in model.parameters or name in model.states:
            raise InputError(f"'{model.name}' already has a '{name}'. Rename it.")
    system = System()
    Membrane(system, model, with_scales=False).inject(system.variable("@current"), voltage)
    per_current = derivative(system.rates[voltage], "@current")
    per_conductance = derivative(rates[voltage], conductance)
    others = [rate for name, rate in rates.items() if name != voltage]
    if conductance not in rates[voltage].symbols or conductance in per_conductance.symbols:
        raise InputError(f"'{conductance}' does not multiply a current. Name a conductance.")
    if per_conductance.symbols & (rates.keys() - {voltage}) or any(
        conductance in x.symbols for x in others
    ):
        raise InputError(
            f"the current of '{conductance}' depends on another state, or acts on one, so no line "
            f"in {voltage} can replace it. Choose an instantaneous current."
        )
    if at is None:
        candidates = equilibria(model)
        if not candidates:
            raise ComputationError(f"'{model.name}' has no equilibrium at which to match it.")
        at = candidates[-1]
    current = -symbol(conductance) * per_conductance / per_current
    values = {**system.values, **at.state}
    size, slope = map(float, compute([current, derivative(current, voltage)], values))
    if not slope < 0:
        raise ComputationError(
            f"at {voltage} = {at.state[voltage]:.4g} the current of '{conductance}' has the slope "
            f"{slope:.3g}, which is not negative. Choose another current or equilibrium."
        )
    equations = model.equations.rewritten(lambda formulas: substitute(formulas, {conductance: 0}))
    line = symbol(_SLOPE) * (symbol(voltage) - symbol(_REVERSAL))
    kept = {name: x for name, x in equations.parameters.items() if name != conductance}
    matched = model.with_equations(
        dataclasses.replace(
            equations,
            rates={**equations.rates, voltage: equations.rates[voltage] - per_current * line},
            parameters={**kept, _SLOPE: slope, _REVERSAL: at.state[voltage] - size / slope},
        )
    )
    reach = abs(matched.parameters[_REVERSAL] - at.state[voltage])
    return matched.with_values({**at.state, voltage: at.state[voltage] + _START_OFFSET * reach})
