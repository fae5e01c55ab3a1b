"""The value of a parameter at which a cell stops resting."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from maps.arrays import Floats
from maps.continuation.curve import CORNER, trace
from maps.continuation.orbit_curve import BORDER, FOLD
from maps.continuation.paths import node_at_parameter
from maps.continuation.results import Bifurcation
from maps.errors import ComputationError, InputError, number
from maps.kinds.domain import Intervals
from maps.results import Result
from neurons.bifurcations.equilibrium_curve import EquilibriumCurve, bifurcation_at
from neurons.bifurcations.field import Frame, ModelField, parameters_in, state_vector
from neurons.bifurcations.results import HOPF
from neurons.models.membrane import scales_of
from neurons.models.model import Model
from neurons.steady_states.equilibria import equilibria


@dataclass(frozen=True, repr=False)
class LossOfRest(Result):
    """At this `value` the rest ends, in this `state`.

    `kind` is "fold" or "border" if it vanishes, smoothly or at a corner of the equations, and "hopf"
    if it gives way to an oscillation.
    """

    value: float
    kind: str
    state: Mapping[str, float]


def end_of_rest(model: Model, frame: Frame, state: Floats) -> Bifurcation | None:
    """Follow a stable `state` from the first end of the frame's range towards the second."""
    ((name, (reached, _)),) = frame.ranges.items()
    curve = EquilibriumCurve(ModelField(model, [name]), frame)
    last = node_at_parameter(curve, curve.pack(state, {name: reached}))
    for node in trace(curve, last) if last else ():
        rest = node.data
        if node.is_at_limit:
            return None
        if last is not None and last.event == CORNER and rest.unstable:
            return bifurcation_at(last.data, frame, BORDER)
        if node.event == FOLD or (node.event == HOPF and rest.frequency):
            return bifurcation_at(rest, frame, node.event)
        last, reached = node, rest.values[name]
    raise ComputationError(
        f"the rest of '{model.name}' cannot be followed beyond {name} = {reached:.8g}. "
        "The equations may jump there, or the equilibrium run off to infinity."
    )


def loss_of_rest(
    model: Model, parameter: str, limit: float, *, within: Intervals | None = None
) -> LossOfRest | None:
    """Where rest is lost as `parameter` moves from its present value to `limit`; None if nowhere.

    Rest is the stable equilibrium of lowest voltage. For the applied current this is the rheobase.
    The cell need not fire beyond that value, and may already be able to before it.
    """
    points = equilibria(model, within)
    (parameter,) = parameters_in(model, [parameter])
    first = model.parameters[parameter]
    if number("limit", limit) == first:
        raise InputError(f"limit must differ from the present value of '{parameter}'.")
    states = [state_vector(point.state) for point in points]
    rest = next((state for state, point in zip(states, points, strict=True) if point.stable), None)
    if rest is None:
        raise ComputationError(
            f"'{model.name}' has no stable equilibrium at {parameter} = {first:g}. "
            "Start from a value at which it rests."
        )
    scales = scales_of(model, [state_vector(model.initial), *states])
    end = end_of_rest(model, Frame(model.states, scales, {parameter: (first, limit)}, {}), rest)
    return None if end is None else LossOfRest(end.at[parameter], end.kind, end.point)
