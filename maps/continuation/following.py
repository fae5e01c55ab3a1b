"""From the nodes of an orbit curve to a branch with named bifurcations."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from maps.continuation import paths
from maps.continuation.curve import (
    CORNER,
    CROSSING,
    ENDLESS,
    MARGIN,
    STALLED,
    Node,
    trace,
)
from maps.continuation.orbit_curve import (
    BORDER,
    BRANCH_POINT,
    FOLD,
    NEIMARK_SACKER,
    OrbitCurve,
    off_axis,
)
from maps.continuation.paths import SAME_PLACE, departure_distance
from maps.continuation.results import Bifurcation, Branch
from maps.solvers.stability import is_stable

_DETAILS = {
    CORNER: "the map has a corner",
    STALLED: "the map jumps, or has no value beyond",
}


def one_way(curve: OrbitCurve, first: Node) -> list[Node]:
    nodes = [first]
    for node in trace(curve, first):
        nodes.append(node)
        # Beyond the flip at which it was born, a doubled orbit only repeats itself.
        if is_halved(curve, node):
            nodes[-1] = dataclasses.replace(node, event=CROSSING)
            break
    return nodes


def both_ways(curve: OrbitCurve, first: Node) -> list[Node]:
    return paths.both_ways(first, lambda node: one_way(curve, node))


def is_halved(curve: OrbitCurve, node: Node) -> bool:
    """Whether the orbit has shrunk to one of a shorter period."""
    return node.data.distance_from_shorter < departure_distance(curve) / 2


def _kind(curve: OrbitCurve, node: Node, crossings: Sequence[Node]) -> tuple[str, str] | None:
    """The kind of bifurcation at a node and its detail, or None if there is none."""
    if node.event in _DETAILS:
        return BORDER, _DETAILS[node.event]
    if node.event == MARGIN:
        return BORDER, node.detail
    if node.event == CROSSING:
        return None if is_halved(curve, node) else (BRANCH_POINT, "")
    if node.event == FOLD and any(
        np.abs(c.point - node.point).max() < SAME_PLACE for c in crossings
    ):
        return None
    # Two real multipliers whose product is 1 are no bifurcation.
    if node.event == NEIMARK_SACKER and off_axis(node.data.multipliers) <= 0:
        return None
    return (node.event, "") if node.event in node.diagnostics.tests else None


def branch_of(curve: OrbitCurve, nodes: Sequence[Node]) -> Branch:
    values = curve.unpack(np.array([node.point for node in nodes]))[1]
    values = {name: np.clip(x, *curve.ranges[name]) for name, x in values.items()}
    crossings = [node for node in nodes if node.event == CROSSING]
    bifurcations, warnings, stable = [], [], []
    of = "fixed-point" if curve.period == 1 else "cycle"
    for index, node in enumerate(nodes):
        orbit, kind = node.data, _kind(curve, node, crossings)
        at = {name: float(x[index]) for name, x in values.items()}
        if kind is not None:
            point = dict(zip(curve.map.names, orbit.points[0].tolist(), strict=True))
            bifurcations.append(
                Bifurcation(kind[0], of, at, curve.period, point, orbit.multipliers, kind[1])
            )
        if node.event == ENDLESS:
            place = ", ".join(f"{name} = {x:.6g}" for name, x in at.items())
            warnings.append(
                f"A branch of period {curve.period} was given up at {place}. It seems to run off "
                "to infinity."
            )
        critical = kind is not None or node.event in (FOLD, CROSSING)
        error = curve.period_map.jacobian_accuracy * max(1, np.abs(node.point).max())
        stable.append(not critical and is_stable(orbit.multipliers, error))
    return Branch(
        curve.map.names,
        values,
        np.array([node.data.points for node in nodes]),
        np.array([node.data.multipliers for node in nodes]),
        np.array(stable),
        tuple(bifurcations),
        tuple(warnings),
        units=dict(curve.map.known_units),
    )
