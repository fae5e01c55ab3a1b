"""Every branch of orbits over the interval of one parameter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Floats
from maps.continuation.curve import CROSSING, Node, correct
from maps.continuation.following import both_ways, branch_of, is_halved, one_way
from maps.continuation.orbit_curve import FLIP, OrbitCurve
from maps.continuation.paths import SAME_PLACE, across, passes_through
from maps.continuation.results import Bifurcation, Branch, Branches
from maps.errors import ComputationError, count
from maps.interface import Map
from maps.solvers.composition import repeated, visits
from maps.solvers.fixed_points import periodic_orbits
from maps.solvers.grids import ranges_of
from maps.solvers.iteration import iterate, one_start
from maps.solvers.newton import newton

_MOST_BRANCHES = 500
# Users' intervals and their bifurcations tend to share round numbers, so samples avoid them.
_OFFSET = 0.381966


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
    count("samples", samples, least=2)
    longest = period * 2 ** count("doublings", doublings, least=0)
    origin = None if start is None else one_start(map, start)
    diagram = _Diagram(map, ranges, longest)
    shares = [*((np.arange(samples - 2) + 1 - _OFFSET / 2) / (samples - 1)), 0.0, 1.0]
    with progress.task("following branches") as report:
        for index, share in enumerate(shares, 1):
            diagram.search(share, period, origin)
            report(index / samples)
    return diagram.result()


class _Diagram:
    def __init__(self, map: Map, ranges: Mapping[str, tuple[float, float]], longest: int) -> None:
        self.map, self.ranges, self.longest = map, ranges, longest
        ((self.name, (self.low, self.high)),) = ranges.items()
        self.found: list[tuple[OrbitCurve, list[Node]]] = []
        self.notes: dict[str, list[float]] = {}

    def note(self, text: str, value: float) -> None:
        self.notes.setdefault(text, []).append(value)

    def search(self, share: float, period: int, origin: Floats | None) -> None:
        value = self.low + share * (self.high - self.low)
        try:
            orbits = list(self._orbits(value, period, origin))
        except ComputationError as error:
            self.note(f"there is no map ({str(error).partition('. ')[0]})", value)
            return
        for points in orbits:
            curve = OrbitCurve(self.map, len(points), self.ranges)
            guess = curve.pack(points[0], {self.name: value})
            first = correct(curve, guess, np.eye(len(guess))[-1])
            if first is None:
                self.note("an orbit could not be followed, since the map is not smooth", value)
            # Exactly on a branch point there is no one direction; it is reached from elsewhere.
            elif abs(first.watch.tests["fold"]) > 1e-4 and not self.knows(curve, first):
                self.add(curve, both_ways(curve, first))

    def _orbits(self, value: float, period: int, origin: Floats | None) -> Iterator[Floats]:
        own = self.map.with_values({self.name: value})
        if origin is None:
            orbits = periodic_orbits(own, period=period)
            if len(orbits.continuum):
                self.note("there is a continuum of orbits, which is not followed", value)
            if not orbits.saturated:
                self.note("the search was still finding more orbits", value)
            yield from (orbit.points for orbit in orbits)
            return
        path = iterate(own, origin, steps=200).points
        for length in range(1, period + 1):
            solved = newton(repeated(own, length), np.concatenate([path[:8], path[-8:]]))
            for points in visits(own, solved.points[solved.converged], length):
                shorter = (own.distance(points[1:], points[0]) < SAME_PLACE).any()
                if not (shorter or any(own.breaches(points)) or own.excess(points).any()):
                    yield points

    def knows(self, curve: OrbitCurve, node: Node) -> bool:
        """Whether a branch that has been followed passes through any point of this orbit."""
        value = float(curve.unpack(node.point)[1][self.name])
        targets = [curve.pack(point, {self.name: value}) for point in node.watch.data.points]
        return any(
            passes_through(other, nodes, target)
            for other, nodes in self.found
            if other.period == curve.period
            for target in targets
        )

    def add(self, curve: OrbitCurve, nodes: list[Node]) -> None:
        if len(self.found) >= _MOST_BRANCHES:
            raise ComputationError(
                f"there are more than {_MOST_BRANCHES} branches. Narrow the intervals or the period."
            )
        self.found.append((curve, nodes))
        for node in nodes:
            if node.event == FLIP and 2 * curve.period <= self.longest:
                # The doubled orbit leaves along the eigenvector whose multiplier is -1.
                flipped = node.jacobian[:, :-1] + 2 * np.eye(curve.size)
                away = np.append(np.linalg.svd(flipped)[2][-1], 0)
                self.leave(OrbitCurve(self.map, 2 * curve.period, self.ranges), node, away, False)
            elif node.event == CROSSING and not is_halved(curve, node):
                for sign in (1, -1):
                    self.leave(curve, node, sign * across(node), True)

    def leave(self, curve: OrbitCurve, origin: Node, away: Floats, crossing: bool) -> None:
        """Take up the branch that leaves a bifurcation in about this direction."""
        reach = curve.accuracy ** (1 / 4)
        first = correct(curve, origin.point + reach * away / np.abs(away).max(), away)
        # The other points of a doubled orbit may part much faster than this one.
        if first is not None and not crossing and first.watch.data.gap > 4 * reach:
            first = correct(curve, origin.point + 2 * reach**2 / first.watch.data.gap * away, away)
        if first is None or np.linalg.norm(first.point - origin.point) > 0.1:
            value = float(curve.unpack(origin.point)[1][self.name])
            self.note("the branch that is born there could not be taken up", value)
        elif min(first.watch.margins.values()) > 0 and not self.knows(curve, first):
            if crossing:
                self.add(curve, both_ways(curve, first))
            else:
                watch = curve.watch(origin.point, first.jacobian)
                birth = Node(origin.point, away, first.jacobian, watch, CROSSING)
                self.add(curve, [birth, *one_way(curve, first)])

    def result(self) -> Branches[Branch]:
        found = [branch_of(curve, nodes) for curve, nodes in self.found]
        found.sort(key=lambda branch: (branch.period, branch[self.name].min()))
        distinct: list[Bifurcation] = []
        for new in (bifurcation for branch in found for bifurcation in branch.bifurcations):
            if not any(self._is_same(new, old) for old in distinct):
                distinct.append(new)
        warnings = [
            f"At {self.name} = {', '.join(f'{x:.6g}' for x in sorted(set(values)))}, {text}."
            for text, values in self.notes.items()
        ]
        warnings += [warning for branch in found for warning in branch.warnings]
        distinct.sort(key=lambda bifurcation: bifurcation.at[self.name])
        return Branches(self.name, tuple(found), tuple(distinct), tuple(warnings))

    def _is_same(self, one: Bifurcation, other: Bifurcation) -> bool:
        apart = abs(one.at[self.name] - other.at[self.name]) / (self.high - self.low)
        places = [self.map.as_points(bifurcation.point) for bifurcation in (one, other)]
        alike = (one.kind, one.period) == (other.kind, other.period)
        return alike and max(apart, float(self.map.distance(*places))) < SAME_PLACE
