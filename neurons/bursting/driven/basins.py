"""Where the border between the basins of rest and of spiking cuts the voltage's nullcline."""

from __future__ import annotations

import numpy as np

from maps.arrays import Floats
from maps.errors import ComputationError, InputError, count
from maps.formulas.tree import ONE, apply, symbol
from neurons.bifurcations.field import ModelField, scales_of
from neurons.engine.integrate import integrate
from neurons.engine.system import System
from neurons.models.model import Model
from neurons.steady_states.equilibria import equilibria
from neurons.steady_states.flow import rates_of

# In units of the states' sizes: how near to the saddle a branch starts, and where it has escaped.
_BESIDE, _ESCAPED = 1e-7, 1e3


def basin_cuts(model: Model, *, most: int = 2) -> tuple[Floats, Floats]:
    """The voltages at which the stable manifold of a planar model's saddle has a voltage rate of zero.

    The branch on the side of lower voltage comes first. Each has up to `most` cuts, in order from the
    saddle, and fewer if it escapes. `freeze` gives such a model from a burster with two fast states.
    """
    rates = rates_of(model)
    if len(rates) != 2:
        raise InputError(
            f"basin cuts need two states, not {len(rates)}. Freeze or slave the others."
        )
    found = equilibria(model)
    saddles = [own for own in found if own.eigenvalues[0].real > 0 > own.eigenvalues[1].real]
    if len(saddles) != 1:
        raise ComputationError(
            f"'{model.name}' has {len(saddles)} saddles, and basin cuts need one."
        )
    saddle = np.array([*saddles[0].state.values()])
    scales = scales_of([np.array([*own.state.values()]) for own in found])
    values, vectors = np.linalg.eig(ModelField(model, []).linearise(saddle, {})[1])
    inward, voltage = vectors[:, np.argmin(values.real)].real, model.states.index(model.voltage)
    inward *= _BESIDE * np.copysign(1, inward[voltage]) / np.abs(inward / scales).max()

    system = System({**model.parameters, **model.initial}, {n: -x for n, x in rates.items()})
    left, rising = system.variable("@left", count("most", most)), rates[model.voltage] >= 0
    for name, turn in (("trough", rising), ("peak", ~rising)):
        system.on(name, turn, adds={left.name: -1}, stop=left <= 1)
    size = apply("magnitude", symbol(model.voltage)) / system.variable("@size", scales[voltage])
    system.on("escape", size >= _ESCAPED, stop=ONE)
    starts = dict(zip(model.states, np.transpose([saddle - inward, saddle + inward]), strict=True))
    until = 1e3 / np.abs(values).min()
    logs = integrate(
        system, starts, until=until, log=("trough", "peak"), max_steps=1e6
    ).logs.values()
    trial, time, cuts = np.hstack([[x.trial, x.time, x.before[model.voltage]] for x in logs])
    lower, upper = (cuts[trial == side][np.argsort(time[trial == side])] for side in (0, 1))
    return lower, upper
