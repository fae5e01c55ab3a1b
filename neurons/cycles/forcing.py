"""A model that depends on time, rewritten as one that does not.

Steps and pulses are run through and then replaced by their last values. A periodic forcing gets a
clock, which is one more state, on a circle. Stored times are counted from the present.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

from maps.errors import InputError
from maps.formulas.calculus import along
from maps.formulas.tree import ONE, TIME, ZERO, Expr, substitute, symbol
from maps.formulas.trends import Outlook
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.returns import FOREVER
from neurons.engine.system import System
from neurons.models.equations import Equations, Reset, symbols_of
from neurons.models.influence import held_states, with_dynamics
from neurons.models.membrane import Membrane
from neurons.models.model import Model

# A switch that is not reached in this many steps is how a modeller writes "never".
_MAX_STEPS = 5_000_000
# The run goes this fraction past the last switch, so that it has surely been thrown.
_JUST_AFTER = 1e-9


@dataclass(frozen=True)
class Forcing:
    """`model` is free of time and starts at `settled`, after the last change in the equations.

    A forcing that remains has this `period`, and the state `clock` for its time. `ignored` is a
    change that lies too late to be reached.
    """

    model: Model
    clock: str | None = None
    period: float | None = None
    settled: float = 0.0
    ignored: float = math.inf


def without_time(model: Model, tolerance: float) -> Forcing:
    if TIME.name not in symbols_of(model.equations.dynamics):
        return Forcing(model)
    instants = stored_times(model.equations)
    equations = _counted_from_now(model.equations, instants)
    # An output has no part in the rhythm, and must not decide how long the start lasts.
    equations = replace(equations, outputs={})
    outlook = _outlook(model, equations, math.inf)
    state, now = dict(model.initial), 0.0
    if outlook.settled > 0:
        system = System()
        Membrane(system, model)
        until = min(outlook.settled * (1 + _JUST_AFTER), FOREVER)
        runs = integrate(system, until=until, max_steps=_MAX_STEPS, tolerance=tolerance)
        runs.raise_if_broken(f"'{model.name}'")
        state, now = {name: float(runs[name][0]) for name in state}, float(runs.time[0])
        if runs.ended(Status.OUT_OF_STEPS)[0] or now < outlook.settled:
            outlook = _outlook(model, equations, now)
    state |= {name: state[name] - now for name in instants}

    late, period = dict(zip(equations.dynamics, outlook.late, strict=True)), outlook.period
    names = (f"clock{'_' * count}" for count in itertools.count())
    taken = {name.lower() for name in (*state, *model.parameters, *equations.quantities)}
    clock = next(name for name in names if name not in taken)
    time = {TIME.name: symbol(clock) if period else ZERO}
    equations = equations.rewritten(lambda trees: substitute([late.get(x, x) for x in trees], time))
    if period:
        equations = replace(equations, rates={**equations.rates, clock: ONE})
        state[clock] = now % period
    free = with_dynamics(model, equations).with_values(state)
    return Forcing(
        free, clock if period else None, period or None, outlook.settled, outlook.ignored
    )


def lasting_dynamics(model: Model) -> tuple[list[Expr], float]:
    """The formulas that hold after the last change and the period of any forcing, without a run."""
    equations = _counted_from_now(model.equations, stored_times(model.equations))
    outlook = _outlook(model, equations, math.inf)
    return outlook.late, outlook.period


def _outlook(model: Model, equations: Equations, horizon: float) -> Outlook:
    held = {name: model.initial[name] for name in held_states(equations)}
    outlook = Outlook(equations.dynamics, TIME.name, {**model.parameters, **held}, horizon)
    if math.isnan(outlook.period):
        raise InputError(
            f"'{model.name}' depends on the time t in a way that is not seen to end or to repeat, "
            "as under a ramp or two unrelated frequencies, so it has no cycle. "
            "Set that forcing to zero, or simulate it."
        )
    return outlook


def stored_times(equations: Equations) -> list[str]:
    """The states that store a time, such as that of the last spike or the next pulse."""
    stored = [
        (name, value, reset.condition)
        for reset in equations.resets
        for name, value in reset.sets.items()
        if equations.rates[name] is ZERO
    ]
    shift: dict[str, Expr] = {TIME.name: ONE}
    shift |= {name: ONE for name, _, when in stored if {name, TIME.name} <= when.symbols}
    # An interval such as t - last looks like a time until `last` is known to be one.
    for _ in range(len(stored) + 1):
        moving = {name: ONE for name, value, _ in stored if along([value], shift)[0] is ONE}
        shift = {TIME.name: ONE, **moving}
    return [name for name in shift if name != TIME.name]


def _counted_from_now(equations: Equations, instants: list[str]) -> Equations:
    absolute = {name: symbol(name) + TIME for name in instants}
    equations = equations.rewritten(lambda formulas: substitute(formulas, absolute))
    resets = (
        Reset(reset.condition, {n: x - TIME if n in absolute else x for n, x in reset.sets.items()})
        for reset in equations.resets
    )
    rates = {**equations.rates, **dict.fromkeys(instants, -ONE)}
    return replace(equations, rates=rates, resets=tuple(resets))
