"""The multipliers of a long chain.

Where a disturbance passes along a chain more easily one way than the other, its multipliers depend on
errors of the Jacobian exponentially in the length (Trefethen and Embree 2005). So each cell's variables
are first weighted until neighbours act on each other alike. That needs the Jacobian over a fixed time,
in which distant cells have no effect on each other. A section would join them all.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from maps.arrays import TINY, Complexes, Flags, Floats, spectrum
from neurons.circuits.circuit import Circuit
from neurons.circuits.model_circuit import ModelCircuit
from neurons.engine.layout import Status
from neurons.rhythms.coincidence import on_both_sides
from neurons.rhythms.full_circuit import FullCircuit

# In a shorter chain, the errors of a Jacobian are not amplified enough to show.
_MIN_LENGTH = 5
# The weights of two neighbours differ by at most this factor, which serves where one has no effect.
_MAX_RATIO = 30
# Each event leaves its rounding in all entries, which the weights would amplify. This is well above it.
_ROUNDING = 1e-11
# In periods: a time over which the path is straight.
_MOMENT = 1e-5
# The multiplier of a shift in time is 1. If none is this near to it, the others are no better.
_TRIVIAL_ERROR = 1e-5


def connections(circuit: Circuit) -> Flags:
    """Whether each two cells are joined, either way."""
    place = {name: index for index, name in enumerate(circuit.cells)}
    ends = (
        circuit.connections()
        if isinstance(circuit, ModelCircuit)
        else [(x.source, x.target) for x in circuit.synapses.values()]
    )
    joined = np.eye(len(place), dtype=bool)
    for source, target in ends:
        joined[place[source], place[target]] = True
    return joined | joined.T


def is_long_chain(joined: Flags) -> bool:
    """Whether cells are `joined` only to those near them in their order, and the ends not to each other."""
    one, other = np.nonzero(joined)
    return len(joined) >= _MIN_LENGTH and np.abs(one - other).max() < len(joined) / 2


def _monodromy(
    full: FullCircuit, point: Floats, period: float, values: Mapping[str, float]
) -> Floats:
    """The Jacobian over a fixed time, in units of the scales."""
    scales, flow = full.scales, dataclasses.replace(full.flow(), ending=Status.TIME_UP)

    def jacobian_at(start: Floats) -> Floats:
        names = full.variables
        ends = flow.linearise(
            full.start_of(start[None], values),
            period,
            outputs=names,
            varied=names,
            directions=np.diag(scales),
        )
        return np.asarray(ends.derivatives[0] / scales[:, None])

    matrix = jacobian_at(point)
    if np.isnan(matrix).any():
        matrix = on_both_sides(jacobian_at, full, point)
    # A variable that nothing changes is only a parameter.
    matrix[(matrix == np.eye(len(point))).all(axis=1)] = 0
    return np.where(np.abs(matrix) < _ROUNDING, 0, matrix)


def chain_multipliers(
    full: FullCircuit, point: Floats, period: float, values: Mapping[str, float]
) -> Complexes | None:
    """Those of the orbit through a point at these `values`, or None if they cannot be had."""
    from scipy.sparse.csgraph import connected_components

    monodromy, scales = _monodromy(full, point, period, values), full.scales
    if not np.isfinite(monodromy).all():
        return None
    owned = np.array([np.isin(full.variables, full.assembly.variables_of(x)) for x in full.cells])
    (later,) = full.points_after(full.run(point[None], values, _MOMENT * period))
    shifts = owned * (later - point) / scales
    # After two periods, what is left of a shift of one cell is nearly a shift of each.
    effects = np.abs(shifts @ monodromy @ monodromy @ shifts.T) + TINY
    ratios = np.log(np.diag(effects, -1)) - np.log(np.diag(effects, 1))
    steps = np.clip(ratios / 2, -np.log(_MAX_RATIO), np.log(_MAX_RATIO))
    levels = np.append(0, np.cumsum(steps)) @ owned
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        sizes = np.exp(np.log(np.abs(monodromy)) + levels - levels[:, None])
        weighted = np.sign(monodromy) * sizes
    # Cells that act one way only have multipliers of their own, which may all be equal.
    total, parts = connected_components(monodromy != 0, connection="strong")
    multipliers = np.concatenate(
        [spectrum(weighted[np.ix_(parts == x, parts == x)]) for x in range(total)]
    )
    errors = np.abs(multipliers - 1)
    return np.delete(multipliers, errors.argmin()) if errors.min() < _TRIVIAL_ERROR else None
