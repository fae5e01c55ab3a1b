"""A bifurcation of a true rhythm as a curve in the plane of two parameters.

A border has no smooth test, and at a pitchfork the orbit's equations are singular. So the plane's one
equation is the distance to the bifurcation, which is measured by following the rhythm across it.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.continuation import paths
from maps.continuation.curve import BOUND, CLOSED, Curve, Diagnostics, Node, correct, trace
from maps.continuation.orbit_curve import BORDER, parameter_bounds
from maps.continuation.results import Bifurcation
from maps.cores import limited_to, workers_or_all
from maps.errors import ComputationError, InputError, number
from neurons.circuits.circuit import Circuit
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.rhythm_branches.bifurcations import with_bifurcations
from neurons.rhythm_branches.branches import (
    Ranges,
    Restart,
    branch_through,
    line_of,
    typical_cells,
    usable_ranges,
)
from neurons.rhythm_branches.following import (
    CLOSES,
    INTERVAL_ENDS,
    MAX_STEP,
    OUT_OF_EFFORT,
    Solution,
    follow,
    solution_near,
)
from neurons.rhythm_branches.results import RhythmBifurcation, RhythmBranch
from neurons.rhythm_branches.rhythm_curve import Line
from neurons.rhythms.orbits import Orbit
from neurons.rhythms.search import Search, searched
from neurons.rhythms.strategy import SECOND, strategy_for

_LOST = "given up: the bifurcation is not found beyond, as where two edges meet"
_FOUND = "found"

# These are fractions of the intervals. A crossing starts up to the first inside the edge, and goes no
# further than the second beyond where the edge was expected.
_MAX_INSET, _REACH = 8e-3, 0.02
# Against the inset of the last crossing: those that are tried in turn, since a region may narrow.
_INSET_FACTORS = (1.5, 0.3, 0.06)
# The edge's direction comes from two crossings this far apart, and is kept within the second distance.
_BASELINE, _STRAIGHT = 1e-3, 2e-3
# No step along the edge is shorter. A point this near to a crossing is that crossing.
_RESOLUTION, _ON_THE_EDGE = 1e-4, 1e-6
# What each direction along an edge may cost.
_EFFORT = 25 * SECOND


@dataclass(frozen=True)
class _Crossing:
    """The bifurcation's `solution` at a `place` of the plane, and an orbit an `inset` `inside` it."""

    place: Floats
    solution: Solution
    inside: Orbit
    inset: float


class _Edge(Curve):
    """The unknowns are the two parameters, as fractions of the intervals that a `diagonal` spans.

    `normal` points out of the region in which the rhythm was followed, at the `latest` crossing.
    """

    accuracy, corners, crossings = _RESOLUTION, False, False

    def __init__(self, diagonal: Line, bifurcation: Bifurcation) -> None:
        self._diagonal, self._kind = diagonal, bifurcation.kind
        self.latest: _Crossing
        self.normal: Floats

    def cross(self, place: Floats, normal: Floats, near: _Crossing) -> _Crossing | None:
        """The crossing along the `normal` through a `place`, from the orbit of one that is `near`."""
        insets = (min(factor * near.inset, _MAX_INSET) for factor in _INSET_FACTORS)
        tries = (self.cross_from(near.inside, place, normal, inset) for inset in insets)
        return next(filter(None, tries), None)

    def cross_from(
        self, orbit: Orbit, place: Floats, normal: Floats, inset: float
    ) -> _Crossing | None:
        low, widths = self._diagonal.origin, self._diagonal.direction
        line = dataclasses.replace(
            self._diagonal,
            origin=low + place * widths,
            direction=normal * widths,
            ends=(-inset - _REACH, _REACH),
        )
        first = solution_near(line, orbit, -inset)
        if first is None or _unstable_modes(first.orbit) != _unstable_modes(orbit):
            return None
        solutions = with_bifurcations(follow(first, _at_first_event, MAX_STEP / 2).solutions)
        index = next((index for index, x in enumerate(solutions) if x.kind), 0)
        if not index or solutions[index].kind != self._kind:
            return None
        # Where the region is narrow, the first orbit may lie by its other edge.
        end = solutions[index].position
        deep = (x for x in solutions[:index] if 4 * (end - x.position) >= end - first.position)
        firmest = min(deep, key=lambda x: x.orbit.growth, default=first)
        # No multiplier tells how near a border is.
        inside = first if self._kind == BORDER else firmest
        inset = max(end - inside.position, _RESOLUTION)
        return _Crossing(place + end * normal, solutions[index], inside.orbit, inset)

    def settle_on(self, crossing: _Crossing, normal: Floats) -> bool:
        """Make this the latest crossing, if a second one beside it gives the edge's direction."""
        along = np.array([-normal[1], normal[0]])
        for side in (1, -1):
            place = crossing.place + side * _BASELINE * along
            if beside := self.cross(place, normal, crossing):
                chord = side * (beside.place - crossing.place)
                self.latest = crossing
                self.normal = np.array([chord[1], -chord[0]]) / np.linalg.norm(chord)
                return True
        return False

    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        if np.linalg.norm(point - self.latest.place) > _STRAIGHT:
            crossing = self.cross(point, self.normal, self.latest)
            if crossing is None or not self.settle_on(crossing, self.normal):
                return np.full(1, np.nan), np.full((1, 2), np.nan)
        return np.array([self.normal @ (point - self.latest.place)]), self.normal[None]

    def diagnose(self, point: Floats, jacobian: Floats) -> Diagnostics:
        return Diagnostics(bounds=parameter_bounds(self._diagonal.names, point))

    def measured(self, node: Node) -> Node:
        """The node with its crossing, which most that only locate the end of an interval never need."""
        is_known = np.linalg.norm(node.point - self.latest.place) <= _RESOLUTION
        crossing = self.latest if is_known else self.cross(node.point, self.normal, self.latest)
        return _with_crossing(node, crossing)

    def resume_at(self, node: Node) -> None:
        self.latest, self.normal = node.data or self.latest, node.jacobian[0]

    def on_the_frame(self, node: Node) -> _Crossing | None:
        """The crossing along the side of the intervals at which the edge leaves them."""
        distances = np.minimum(node.point, 1 - node.point)
        fixed, place = int(distances.argmin()), node.point.copy()
        place[fixed] = round(place[fixed])
        along = np.eye(2)[1 - fixed] * np.sign(node.jacobian[0, 1 - fixed])
        return self.cross(place, along, self.latest) if along.any() else None


def _unstable_modes(orbit: Orbit) -> int:
    return int(np.sum(np.abs(orbit.multipliers) > 1))


def _at_first_event(solutions: list[Solution]) -> str:
    first, last = solutions[0], solutions[-1]
    has_changed = _unstable_modes(first.orbit) != _unstable_modes(last.orbit)
    return _FOUND if has_changed and not last.node.event else ""


def bifurcation_curve(
    circuit: Circuit,
    bifurcation: Bifurcation,
    vary: Ranges,
    *,
    effort: float = 1.0,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> RhythmBranch:
    """Follow a bifurcation of a true rhythm of `circuit` through two parameters.

    `vary` has their intervals. The curve passes through the bifurcation, at the circuit's own value of
    the parameter that the bifurcation does not state.
    """
    ranges = usable_ranges(circuit, vary, 2)
    number("effort", effort, above=0)
    check_options(tolerance, workers)
    if not isinstance(bifurcation, RhythmBifurcation):
        raise InputError(
            "this is no bifurcation of a true rhythm. Take one from branches(circuit)."
        )
    start = place_of(circuit, bifurcation, ranges)
    restart: Restart = bifurcation.restart
    # The first place is that of the rhythm, and the others give the search its scales.
    corners = np.array(list(itertools.product(*ranges.values())))
    inside = start | dict(restart.values)
    values = {name: np.append(inside[name], x) for name, x in zip(ranges, corners.T, strict=True)}

    def work(search: Search) -> RhythmBranch:
        diagonal = line_of(search, ranges)
        edge = _Edge(diagonal, bifurcation)
        place, beside = (_fractions(diagonal, x) for x in (start, inside))
        distance = float(np.linalg.norm(place - beside))
        normal = (place - beside) / (distance or np.nan)
        crossing = (
            edge.cross_from(search.orbit_of(restart.rhythm), place, normal, distance)
            if distance
            else None
        )
        first = crossing and edge.settle_on(crossing, normal) and _first_node(edge)
        if not first:
            raise ComputationError(
                f"this {bifurcation.kind} cannot be followed in {' and '.join(ranges)}. "
                "It may need a symmetry that one of them breaks."
            )
        return _whole_edge(edge, diagonal, first, bifurcation, effort)

    with limited_to(workers_or_all(workers)):
        cells, plan = typical_cells(circuit, ranges, tolerance), strategy_for(1).plan()
        return searched(cells, values, plan, work, seed=0, tolerance=tolerance)


def place_of(circuit: Circuit, bifurcation: Bifurcation, ranges: Ranges) -> dict[str, float]:
    """The values of both parameters at a bifurcation, which must lie within their `ranges`."""
    if not bifurcation.at.keys() <= ranges.keys():
        raise InputError(f"one of the parameters must be {', '.join(bifurcation.at)}.")
    place = {name: circuit.value_of(name) for name in ranges} | dict(bifurcation.at)
    for name, (low, high) in ranges.items():
        if not low <= place[name] <= high:
            raise InputError(
                f"the {bifurcation.kind} lies at {name} = {place[name]:g}, outside the interval "
                f"from {low:g} to {high:g}. Widen it, or change that value."
            )
    return place


def _fractions(diagonal: Line, values: Mapping[str, float]) -> Floats:
    return (
        np.array([values[name] for name in diagonal.names]) - diagonal.origin
    ) / diagonal.direction


def _first_node(edge: _Edge) -> Node | None:
    node = correct(edge, edge.latest.place, np.array([-edge.normal[1], edge.normal[0]]))
    return node and edge.measured(node)


def _whole_edge(
    edge: _Edge, diagonal: Line, first: Node, bifurcation: RhythmBifurcation, effort: float
) -> RhythmBranch:
    ends, spending = [], diagonal.full.effort

    def one_way(start: Node) -> list[Node]:
        edge.resume_at(start)
        nodes, end, max_effort = [start], _LOST, spending.spent + effort * _EFFORT
        for node in trace(edge, start, MAX_STEP, MAX_STEP / 2):
            if node.event == BOUND or (node.diagnostics.clearance < 2 * _RESOLUTION and node.event):
                nodes.append(
                    _with_crossing(node, edge.on_the_frame(node) or edge.measured(node).data)
                )
                end = INTERVAL_ENDS
            elif node.event in ("", CLOSED):
                nodes.append(node if node.event else edge.measured(node))
                edge.resume_at(nodes[-1])
                end = CLOSES if node.event else end
            if not node.event and spending.spent > max_effort:
                end = OUT_OF_EFFORT
                break
        ends.append(end)
        return nodes

    crossings = [node.data for node in paths.both_ways(first, one_way) if node.data]
    solutions = [
        x.solution
        for x, before in zip(crossings, [None, *crossings], strict=False)
        if before is None or np.linalg.norm(x.place - before.place) > _ON_THE_EDGE
    ]
    warnings = [
        f"The curve of a {bifurcation.kind} of {bifurcation.name} was given up at "
        f"{display.assignments(solution.orbit.values)}"
        + (f", since {end}." if end == OUT_OF_EFFORT else ". It may meet another edge there.")
        for solution, end in ((solutions[0], ends[-1]), (solutions[-1], ends[0]))
        if end in (_LOST, OUT_OF_EFFORT)
    ]
    branch = branch_through(solutions, (ends[-1], ends[0]), (), warnings)
    return dataclasses.replace(branch, is_bifurcation_curve=True, curve_label=bifurcation.kind)


def _with_crossing(node: Node, crossing: _Crossing | None) -> Node:
    return dataclasses.replace(
        node, diagnostics=dataclasses.replace(node.diagnostics, data=crossing)
    )
