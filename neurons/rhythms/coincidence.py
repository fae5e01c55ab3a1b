"""The Jacobian at a point from which several cells fire in the same instant."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from maps.arrays import Floats
from neurons.rhythms.full_circuit import FullCircuit

# Against the tolerance, in units of the scales: enough to part events that coincide.
_PARTING = 1e3


def on_both_sides(
    jacobian_at: Callable[[Floats], Floats], full: FullCircuit, point: Floats
) -> Floats:
    """The mean of the Jacobians a little to each side. For a smooth map, their errors cancel.

    The error of one alone shows in the multipliers if a cell is within its spike at the point.
    """
    parting = (
        _PARTING * full.tolerance * np.random.default_rng(0).normal(size=len(point)) * full.scales
    )
    return (jacobian_at(point + parting) + jacobian_at(point - parting)) / 2
