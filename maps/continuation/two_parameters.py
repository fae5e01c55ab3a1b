"""Curves in the plane of two parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from maps.arrays import Floats
from maps.continuation.following import both_ways, branch_of
from maps.continuation.orbit_curve import (
    BORDER,
    NEIMARK_SACKER,
    RESONANCE,
    TESTS,
    OrbitCurve,
)
from maps.continuation.paths import node_near
from maps.continuation.results import Bifurcation, Branch
from maps.errors import ComputationError, InputError
from maps.interface import Map
from maps.solvers.grids import ranges_of
from maps.solvers.scaling import scaled_near


def bifurcation_curve(
    map: Map, bifurcation: Bifurcation, vary: Mapping[str, tuple[float, float]]
) -> Branch:
    """Follow a fold, flip, Neimark-Sacker or border point of `map` through two parameters.

    `vary` has their intervals. The curve passes through the bifurcation, at the map's own value of
    any parameter that the bifurcation does not state.
    """
    ranges = ranges_of(map, vary, 2)
    map = map.with_values(bifurcation.at)
    point, kind, detail = map.as_points(bifurcation.point), bifurcation.kind, bifurcation.detail
    map = scaled_near(map, point)
    for name, (low, high) in ranges.items():
        if not low <= map.parameters[name] <= high:
            raise InputError(
                f"the {kind} lies at {name} = {map.parameters[name]:g}, outside the interval "
                f"from {low:g} to {high:g}. Widen it, or change that value."
            )
    if kind not in TESTS and not (kind == BORDER and detail in map.margins(point)):
        subject = f"{kind} where {detail}" if detail else kind
        raise InputError(
            f"a {subject} cannot be followed. Choose a fold, a flip, "
            "a Neimark-Sacker point, or a border at which a condition of the map fails."
        )

    def condition(varied_map: Map, points: Floats, jacobians: Floats) -> Floats:
        if kind == BORDER:
            return varied_map.margins(points)[detail]
        return TESTS[kind](map.multipliers_of(jacobians))

    ignored = RESONANCE if kind == NEIMARK_SACKER else detail
    curve = OrbitCurve(map, int(bifurcation.period), ranges, condition, ignored)
    branch = curve_through(curve, curve.pack(point, map.parameters))
    if branch is None:
        raise ComputationError(
            f"this {kind} cannot be followed in {' and '.join(ranges)}. Check that it is one of "
            "this map, with the same values of the other parameters."
        )
    # Every orbit on it is at a bifurcation, so none counts as stable.
    return dataclasses.replace(
        branch, stable=np.zeros_like(branch.stable), is_bifurcation_curve=True
    )


def curve_through(curve: OrbitCurve, guess: Floats) -> Branch | None:
    """The whole of the curve that passes close to `guess`, if one does."""
    first = node_near(curve, guess)
    return None if first is None else branch_of(curve, both_ways(curve, first))
