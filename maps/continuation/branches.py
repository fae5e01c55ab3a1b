"""Every branch of orbits over the interval of one parameter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.allowance import AllowanceSpentError
from maps.arrays import Floats
from maps.continuation.curve import CROSSING, Node, correct, null_vector
from maps.continuation.following import both_ways, branch_of, is_halved, one_way
from maps.continuation.orbit_curve import FLIP, FOLD, OrbitCurve
from maps.continuation.paths import (
    SAME_PLACE,
    across,
    departure_distance,
    node_at_parameter,
    passes_through,
)
from maps.continuation.results import Bifurcation, Branch, Branches
from maps.errors import ComputationError, count
from maps.interface import Map
from maps.solvers.composition import repeated, visits
from maps.solvers.fixed_points import periodic_orbits
from maps.solvers.grids import ranges_of
from maps.solvers.iteration import iterate, one_start
from maps.solvers.newton import newton
from maps.solvers.scaling import scaled_near

_CUT_SHORT = "the search was cut short to save time, so branches may be missing"
# More than a figure can show. A chaotic map has this many orbits by a period of about twelve.
_MAX_BRANCHES = 500
# Users' intervals and their bifurcations tend to fraction round numbers, so samples are shifted by
# half this golden fraction of their spacing.
_OFFSET = 0.381966
# A sample whose test for a fold is smaller lies on a branch point, to within the finest step.
_ON_A_BRANCH_POINT = 1e-4
# A start is iterated this far. Newton's method runs from so many of its first points and of its last.
_TRANSIENT, _POINTS_AT_EACH_END = 200, 8
# In scaled units. A solution further than this from a bifurcation is on another branch.
_MAX_DEPARTURE = 0.1


def branches(
    map: Map,
    vary: Mapping[str, tuple[float, float]],
    *,
    period: int = 1,
    doublings: int = 3,
    samples: int = 9,
    start: ArrayLike | Mapping[str, float] | None = None,
) -> Branches[Branch]:
    """Follow the orbits of `map` as one parameter runs over its interval, as in ``{"r": (1, 4)}``.

    All orbits up to `period` are sought at `samples` values, or only those near the orbit of
    `start` if one is given. Each is followed both ways, round folds, and its bifurcations are
    located. At a branch point the other branch is taken up, and at a flip the doubled orbit, up to
    `doublings` times. A closed branch that lies wholly between two samples is missed.
    """
    ranges = ranges_of(map, vary, 1)
    count("period", period)
    count("samples", samples, at_least=2)
    max_period = period * 2 ** count("doublings", doublings, at_least=0)
    origin = None if start is None else one_start(map, start)
    if origin is not None:
        map = scaled_near(map, origin)
    diagram = _Diagram(map, ranges, max_period)
    fractions = [*((np.arange(samples - 2) + 1 - _OFFSET / 2) / (samples - 1)), 0.0, 1.0]
    with progress.task("following branches") as report:
        for index, fraction in enumerate(fractions, 1):
            try:
                diagram.search(fraction, period, origin)
            except AllowanceSpentError:
                diagram.note(_CUT_SHORT, diagram.value_at(fraction))
                break
            report(index / samples)
    return diagram.result()


class _Diagram:
    def __init__(
        self, map: Map, ranges: Mapping[str, tuple[float, float]], max_period: int
    ) -> None:
        self.map, self.ranges, self.max_period = map, ranges, max_period
        ((self.name, (self.low, self.high)),) = ranges.items()
        self.curves: list[tuple[OrbitCurve, list[Node]]] = []
        self.notes: dict[str, list[float]] = {}

    def note(self, text: str, value: float) -> None:
        self.notes.setdefault(text, []).append(value)

    def value_at(self, fraction: float) -> float:
        return self.low + fraction * (self.high - self.low)

    def search(self, fraction: float, period: int, origin: Floats | None) -> None:
        value = self.value_at(fraction)
        try:
            orbits = list(self._orbits(value, period, origin))
        except ComputationError as error:
            self.note(f"there is no map ({error.problem})", value)
            return
        for points in orbits:
            curve = OrbitCurve(self.map, len(points), self.ranges)
            guess = curve.pack(points[0], {self.name: value})
            first = node_at_parameter(curve, guess)
            if first is None:
                self.note("an orbit could not be followed, since the map is not smooth", value)
                continue
            # Exactly on a branch point there is no one direction; it is reached from elsewhere.
            if abs(first.diagnostics.tests[FOLD]) > _ON_A_BRANCH_POINT and not self.knows(
                curve, first
            ):
                self.add(curve, both_ways(curve, first))

    def _orbits(self, value: float, period: int, origin: Floats | None) -> Iterator[Floats]:
        map = self.map.with_values({self.name: value})
        if origin is None:
            orbits = periodic_orbits(map, period=period)
            if len(orbits.continuum):
                self.note("there is a continuum of orbits, which is not followed", value)
            if not orbits.saturated:
                self.note("the search was still finding more orbits", value)
            yield from (orbit.points for orbit in orbits)
            return
        path = iterate(map, origin, steps=_TRANSIENT).points
        starts = np.concatenate([path[:_POINTS_AT_EACH_END], path[-_POINTS_AT_EACH_END:]])
        for length in range(1, period + 1):
            solved = newton(repeated(map, length), starts)
            for points in visits(map, solved.points[solved.converged], length):
                shorter = (map.distance(points[1:], points[0]) < SAME_PLACE).any()
                if not (shorter or any(map.breaches(points)) or map.excess(points).any()):
                    yield points

    def knows(self, curve: OrbitCurve, node: Node) -> bool:
        """Whether a branch that has been followed passes through any point of this orbit."""
        value = float(curve.unpack(node.point)[1][self.name])
        targets = [curve.pack(point, {self.name: value}) for point in node.data.points]
        return any(
            passes_through(other, nodes, target)
            for other, nodes in self.curves
            if other.period == curve.period
            for target in targets
        )

    def add(self, curve: OrbitCurve, nodes: list[Node]) -> None:
        if len(self.curves) >= _MAX_BRANCHES:
            raise ComputationError(
                f"there are more than {_MAX_BRANCHES} branches. Narrow the intervals or the period."
            )
        self.curves.append((curve, nodes))
        for node in nodes:
            if node.event == FLIP and 2 * curve.period <= self.max_period:
                # The doubled orbit leaves along the eigenvector whose multiplier is -1.
                flipped = node.jacobian[:, :-1] + 2 * np.eye(curve.size)
                doubled = OrbitCurve(self.map, 2 * curve.period, self.ranges)
                self.add_doubled(doubled, node, np.append(null_vector(flipped), 0))
            elif node.event == CROSSING and not is_halved(curve, node):
                for away in (across(node), -across(node)):
                    first = _node_beside(curve, node, away)
                    if first is None:
                        self.note_lost(curve, node)
                    elif self.is_new(curve, node, first):
                        self.add(curve, both_ways(curve, first))

    def add_doubled(self, curve: OrbitCurve, flip: Node, away: Floats) -> None:
        first, reach = _node_beside(curve, flip, away), departure_distance(curve)
        # The other points of a doubled orbit may part much faster than this one. They should lie
        # about twice the reach apart.
        if first is not None and (parted := first.data.distance_from_shorter) > 4 * reach:
            first = correct(curve, flip.point + 2 * reach**2 / parted * away, away)
        if first is None:
            self.note_lost(curve, flip)
        elif self.is_new(curve, flip, first):
            diagnostics = curve.diagnose(flip.point, first.jacobian)
            birth = Node(flip.point, away, first.jacobian, diagnostics, CROSSING)
            self.add(curve, [birth, *one_way(curve, first)])

    def is_new(self, curve: OrbitCurve, birth: Node, first: Node) -> bool:
        """Whether to follow the branch that leaves a bifurcation through the node `first`."""
        if np.linalg.norm(first.point - birth.point) > _MAX_DEPARTURE:
            self.note_lost(curve, birth)
            return False
        return first.diagnostics.clearance > 0 and not self.knows(curve, first)

    def note_lost(self, curve: OrbitCurve, birth: Node) -> None:
        value = float(curve.unpack(birth.point)[1][self.name])
        self.note("the branch that is born there could not be taken up", value)

    def result(self) -> Branches[Branch]:
        followed = [branch_of(curve, nodes) for curve, nodes in self.curves]
        followed.sort(key=lambda branch: (branch.period, branch[self.name].min()))
        distinct: list[Bifurcation] = []
        for new in (bifurcation for branch in followed for bifurcation in branch.bifurcations):
            if not any(self._is_same(new, old) for old in distinct):
                distinct.append(new)
        warnings = [
            f"At {self.name} = {', '.join(f'{x:.6g}' for x in sorted(set(values)))}, {text}."
            for text, values in self.notes.items()
        ]
        warnings += [warning for branch in followed for warning in branch.warnings]
        distinct.sort(key=lambda bifurcation: bifurcation.at[self.name])
        return Branches(self.name, tuple(followed), tuple(distinct), tuple(warnings))

    def _is_same(self, one: Bifurcation, other: Bifurcation) -> bool:
        apart = abs(one.at[self.name] - other.at[self.name]) / (self.high - self.low)
        places = [self.map.as_points(bifurcation.point) for bifurcation in (one, other)]
        alike = (one.kind, one.period) == (other.kind, other.period)
        return alike and max(apart, float(self.map.distance(*places))) < SAME_PLACE


def _node_beside(curve: OrbitCurve, birth: Node, away: Floats) -> Node | None:
    return correct(curve, birth.point + departure_distance(curve) * away / np.abs(away).max(), away)
