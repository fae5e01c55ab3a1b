"""Where the border between the basins of rest and of spiking cuts the voltage's nullcline."""

from __future__ import annotations

import numpy as np

from maps.arrays import Floats
from maps.errors import ComputationError, InputError, count
from maps.formulas.tree import ONE, apply, symbol
from maps.spellings import also_spelt
from neurons.bifurcations.field import ModelField, state_vector
from neurons.engine.integrate import integrate
from neurons.engine.system import System
from neurons.models.membrane import scales_of
from neurons.models.model import Model
from neurons.steady_states.equilibria import equilibria
from neurons.steady_states.flow import rates_of

# In units of the states' sizes: how near to the saddle a branch starts, and where it has escaped.
_BESIDE, _ESCAPED = 1e-7, 1e3
# Leaving the saddle takes about 16 of its time constants. A branch with no cut after so many, or
# after so many steps, has ended on an equilibrium.
_TIME_LIMIT, _MAX_STEPS = 1e3, 1e6


@also_spelt("max_cuts", "most")
def basin_cuts(model: Model, *, max_cuts: int = 2) -> tuple[Floats, Floats]:
    """The voltages at which the stable manifold of a planar model's saddle has a voltage rate of zero.

    The branch on the side of lower voltage comes first. Each has up to `max_cuts` cuts, in order from the
    saddle, and fewer if it escapes. `freeze` gives such a model from a burster with two fast states.
    """
    rates = rates_of(model)
    if len(rates) != 2:
        raise InputError(
            f"basin cuts need two states, not {len(rates)}. Freeze or slave the others."
        )
    points = equilibria(model)
    saddles = [
        point for point in points if point.eigenvalues[0].real > 0 > point.eigenvalues[1].real
    ]
    if len(saddles) != 1:
        raise ComputationError(
            f"'{model.name}' has {len(saddles)} saddles, and basin cuts need one."
        )
    saddle = state_vector(saddles[0].state)
    scales = scales_of(model, [state_vector(point.state) for point in points])
    values, vectors = np.linalg.eig(ModelField(model, []).linearise(saddle, {})[1])
    inward, voltage = vectors[:, np.argmin(values.real)].real, model.states.index(model.voltage)
    inward *= _BESIDE * np.copysign(1, inward[voltage]) / np.abs(inward / scales).max()

    system = System({**model.parameters, **model.initial}, {n: -x for n, x in rates.items()})
    left, rising = system.variable("@left", count("max_cuts", max_cuts)), rates[model.voltage] >= 0
    for name, turn in (("trough", rising), ("peak", ~rising)):
        system.on(name, turn, adds={left.name: -1}, stop=left <= 1)
    size = apply("magnitude", symbol(model.voltage)) / system.variable("@size", scales[voltage])
    system.on("escape", size >= _ESCAPED, stop=ONE)
    starts = dict(zip(model.states, np.transpose([saddle - inward, saddle + inward]), strict=True))
    until = _TIME_LIMIT / np.abs(values).min()
    logs = integrate(
        system, starts, until=until, log=("trough", "peak"), max_steps=_MAX_STEPS
    ).logs.values()
    trial, time, cuts = np.hstack([[x.trial, x.time, x.before[model.voltage]] for x in logs])
    lower, upper = (cuts[trial == side][np.argsort(time[trial == side])] for side in (0, 1))
    return lower, upper
