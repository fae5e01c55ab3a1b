"""The one continuation: following a curve of solutions by pseudo-arclength.

A curve solves n equations in n + 1 unknowns, all scaled so that 1 is a large change. Each step
predicts along the tangent and corrects at right angles to it, so folds are no obstacle.
"""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maps.arrays import Floats, Integers
from maps.solvers.brackets import zero_between
from maps.solvers.newton import solve

# The events that every curve can have. It goes on after the first two, and ends at the others.
CROSSING, CORNER = "crossing", "corner"
MARGIN, BOUND, STALLED, CLOSED, ENDLESS = "margin", "bound", "stalled", "closed", "endless"

# About thirty nodes across an interval, which draws as a smooth line.
MAX_STEP = 0.03
# Steps grow with the distance from the start, so a curve that gets this far runs off to infinity.
_MAX_NODES, _MAX_DISTANCE = 10_000, 1e4
# In radians, between two tangents: about fifty nodes round a circle. Steps aim at a part of it, so
# that few are rejected.
_MAX_TURN, _AIMED_TURN = 0.12, 0.7
# From a good prediction Newton's method needs three or four steps. More suggest another curve.
_MAX_CORRECTIONS = 9
# A smooth event is interpolated within this distance, which leaves an error of its square.
EVENT_BRACKET = 1e-6
# No step is shorter than this: unknowns of size one would keep only six digits of it.
_MIN_STEP = 1e-10
# Caution shortens no step below this, so two zeros of a test that lie closer can be missed.
_FINEST_APPROACH = 1e-4
# So many tries in a row that get no further than this mean that the equations are rough.
_MAX_TRIES_IN_PLACE, _IN_PLACE = 200, 10 * _FINEST_APPROACH
# In least steps: where the Jacobian beyond a corner is read, and the length of the step round it.
_CORNER_PROBE, _CORNER_STEP = 1e3, 1e4
# A correction may be this multiple of the equations' accuracy however short the step.
_CORRECTION_NOISE = 1e3
# Costly derivatives may be from this fraction of a step away. The tangent hardly turns over it.
_STALE = 0.01
# A step goes this many times the extrapolated distance to the zero of a test, to pass it.
_OVERSHOOT = 1.5
# The cosine from which two tangents at one place point the same way, and are not two that cross.
_SAME_HEADING = 0.9
# The logarithm of a determinant is clipped to this, so that a product of two stays finite.
MAX_EXPONENT = 300


@dataclass(frozen=True)
class Diagnostics:
    """What is known at a point. An event lies where one of the `tests` changes its sign.

    The curve ends where one of the `margins` stops being positive, since its equations mean nothing
    beyond; and likewise at the `bounds` of what was asked for. `data` is for the curve's own use.
    """

    tests: Mapping[str, float] = field(default_factory=dict)
    margins: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, float] = field(default_factory=dict)
    data: Any = None

    @property
    def limits(self) -> dict[tuple[str, str], float]:
        """The margins and then the bounds, each by its event and its name."""
        return {
            **{(MARGIN, name): value for name, value in self.margins.items()},
            **{(BOUND, name): value for name, value in self.bounds.items()},
        }

    @property
    def clearance(self) -> float:
        """The least margin or bound. It is negative beyond an end of the curve."""
        return min([*self.margins.values(), *self.bounds.values()], default=math.inf)


class Curve(ABC):
    """`accuracy` is the error of the equations, and `noise` that of the tests."""

    accuracy: float
    noise: float = 0.0
    corners = True
    """Whether to look for a way round a kink where the curve cannot go straight on."""
    crossings = True
    """Whether to locate where another curve crosses. A curve's own tests may show that already."""

    @abstractmethod
    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        """The residuals and their Jacobian. Costly derivatives may be from as far away as `stale`."""

    @abstractmethod
    def diagnose(self, point: Floats, jacobian: Floats) -> Diagnostics: ...

    def difference(self, point: Floats, other: Floats) -> Floats:
        return point - other

    def leaps(self, before: Diagnostics, after: Diagnostics) -> bool:
        """Whether so much has changed that the step may have landed on another curve."""
        return False


@dataclass(frozen=True)
class Node:
    """A point of a curve. At an `event`, `detail` names the margin or bound concerned."""

    point: Floats
    tangent: Floats
    jacobian: Floats
    diagnostics: Diagnostics
    event: str = ""
    detail: str = ""

    @property
    def data(self) -> Any:
        return self.diagnostics.data

    @property
    def is_at_limit(self) -> bool:
        return self.event in (MARGIN, BOUND)

    @property
    def orientation(self) -> float:
        """Keeps its sign round folds and corners, and changes it where another curve crosses."""
        sign, size = np.linalg.slogdet(np.vstack([self.jacobian, self.tangent]))
        return float(sign * np.exp(np.clip(size, -MAX_EXPONENT, MAX_EXPONENT)))


def null_vector(matrix: Floats) -> Floats:
    """The unit vector that the matrix shrinks most."""
    return np.linalg.svd(matrix)[2][-1]


def correct(curve: Curve, guess: Floats, direction: Floats, stale: float = 0.0) -> Node | None:
    """The solution on the plane through `guess` across `direction`, heading that way."""

    def equations(points: Floats, _: Integers) -> tuple[Floats, Floats]:
        residual, jacobian = curve.linearise(points[0], stale)
        off_plane = direction @ (points[0] - guess)
        return np.append(residual, off_plane)[None], np.vstack([jacobian, direction])[None]

    solved = solve(equations, guess[None], curve.accuracy, max_iterations=_MAX_CORRECTIONS)
    if not solved.converged[0] or np.isnan(solved.jacobians).any():
        return None
    point, jacobian = solved.points[0], solved.jacobians[0, :-1]
    tangent = null_vector(jacobian)
    tangent = tangent if tangent @ direction >= 0 else -tangent
    return Node(point, tangent, jacobian, curve.diagnose(point, jacobian))


class Arc:
    """The curve between two nodes, by the distance along their chord, from 0 to its `length`."""

    def __init__(self, curve: Curve, first: Node, last: Node) -> None:
        self._curve, self.length = curve, float(np.linalg.norm(last.point - first.point))
        self._direction = (last.point - first.point) / self.length
        self.nodes = {0.0: first, self.length: last}

    def interpolate(self, distance: float) -> Floats:
        """Between the nearest of the `nodes` that are known so far."""
        if distance in self.nodes:
            return self.nodes[distance].point
        before = max(known for known in self.nodes if known < distance)
        after = min(known for known in self.nodes if known > distance)
        start, end = self.nodes[before].point, self.nodes[after].point
        return start + (distance - before) / (after - before) * (end - start)

    def node_at(self, distance: float) -> Node | None:
        if distance not in self.nodes:
            node = correct(self._curve, self.interpolate(distance), self._direction)
            if node is None:
                return None
            self.nodes[distance] = node
        return self.nodes[distance]


def trace(
    curve: Curve, first: Node, max_step: float = MAX_STEP, first_step: float = 0.0
) -> Iterator[Node]:
    """The nodes after `first` along its tangent, events included. The last says why it is so."""
    node, step, growth = first, first_step or max_step / 8, 2.0
    min_step = max(_MIN_STEP, curve.accuracy)
    landmark, tries_in_place = first.point, 0
    for _ in range(_MAX_NODES):
        if np.linalg.norm(node.point - landmark) > _IN_PLACE:
            landmark, tries_in_place = node.point, 0
        tries_in_place += 1
        new = _step(curve, node, step)
        events = None if new is None else _events(curve, node, new)

        if new is None or events is None:
            step, growth = step / 2, 1.0
            if step >= min_step and tries_in_place <= _MAX_TRIES_IN_PLACE:
                continue
            may_be_corner = step < min_step and curve.corners
            beyond = _round_corner(curve, node, min_step) if may_be_corner else None
            if beyond is None:
                yield _stalled(node)
                return
            yield _marked(node, CORNER)
            node, step = beyond, _CORNER_STEP * min_step
            yield node
            continue

        for event in events:
            yield event
            if event.is_at_limit:
                return
        if node is not first and _passes(curve, node, new, first):
            home = node.point + curve.difference(first.point, node.point)
            yield dataclasses.replace(first, point=home, event=CLOSED)
            return
        yield new
        distance = np.abs(new.point - first.point).max()
        if distance > _MAX_DISTANCE:
            node = new
            break
        if turn := _angle(node.tangent, new.tangent):
            growth = min(growth, _AIMED_TURN * _MAX_TURN / turn)
        step = min(step * growth, max_step * max(1, distance), _cautious_step(curve, node, new))
        node, growth = new, 2.0
    yield _marked(node, ENDLESS)


def _marked(node: Node, event: str, detail: str = "") -> Node:
    return dataclasses.replace(node, event=event, detail=detail)


def _angle(one: Floats, other: Floats) -> float:
    """Between two unit vectors, as far as it is small."""
    return float(np.linalg.norm(one - other))


def _step(curve: Curve, node: Node, step: float) -> Node | None:
    guess = node.point + step * node.tangent
    new = correct(curve, guess, node.tangent, stale=_STALE * step)
    if new is None or _angle(node.tangent, new.tangent) > _MAX_TURN:
        return None
    # A long correction may have landed on another curve.
    if np.linalg.norm(new.point - guess) > _MAX_TURN * step + _CORRECTION_NOISE * curve.accuracy:
        return None
    # What still leaps over so short a step is a jump of this curve.
    if step > _FINEST_APPROACH / 10 and curve.leaps(node.diagnostics, new.diagnostics):
        return None
    return new


def _cautious_step(curve: Curve, before: Node, after: Node) -> float:
    """A step that only just passes where a test is heading for zero, lest it dip through and back."""
    step, length = math.inf, float(np.linalg.norm(after.point - before.point))
    olds, news = (
        {**x.tests, **x.margins, **x.bounds} for x in (before.diagnostics, after.diagnostics)
    )
    for name, new in news.items():
        old = olds.get(name, math.nan)
        if old * new > 0 and abs(old) - abs(new) > curve.noise:
            step = min(step, _OVERSHOOT * length * new / (old - new))
    return max(step, _FINEST_APPROACH)


def _events(curve: Curve, before: Node, after: Node) -> list[Node] | None:
    """Those between two nodes, in order. None if one could not be located."""
    noise = curve.noise * max(1, np.abs(after.point).max())
    passed = []
    for name, new in after.diagnostics.tests.items():
        old = before.diagnostics.tests[name]
        if (old < 0 <= new or new < 0 <= old) and max(abs(old), abs(new)) > noise:
            passed.append((name, ""))
    passed += [limit for limit, value in after.diagnostics.limits.items() if value < 0]
    # Where the Jacobian has lost its rank throughout, the orientation is mere noise.
    least_gain = max(np.linalg.svd(n.jacobian, compute_uv=False)[-1] for n in (before, after))
    if curve.crossings and before.orientation * after.orientation < 0 and least_gain > noise:
        passed.append((CROSSING, ""))

    events = []
    for event, detail in passed:
        located = _locate(curve, before, after, _event_function(event, detail))
        if located is None:
            return None
        node, is_jump = located
        is_corner = is_jump and event not in (MARGIN, BOUND)
        events.append(_marked(node, CORNER if is_corner else event, detail))
    return sorted(events, key=lambda node: node.point @ before.tangent)


def _event_function(event: str, detail: str) -> Callable[[Node], float]:
    if event == CROSSING:
        return lambda node: node.orientation
    if event in (MARGIN, BOUND):
        return lambda node: node.diagnostics.limits[event, detail]
    return lambda node: node.diagnostics.tests[event]


def _locate(
    curve: Curve, before: Node, after: Node, value: Callable[[Node], float]
) -> tuple[Node, bool] | None:
    """Where `value` changes sign, and whether it does so by a jump."""
    if value(before) * value(after) >= 0:
        return (after if value(after) == 0 else before), False
    arc = Arc(curve, before, after)

    def value_at(distance: float) -> float:
        node = arc.node_at(distance)
        return math.nan if node is None else value(node)

    jump_width = max(_MIN_STEP, curve.accuracy)
    zero = zero_between(
        value_at, 0.0, arc.length, width=EVENT_BRACKET, jump_width=jump_width, noise=curve.noise
    )
    if zero is None:
        return None
    # The equations may be singular at the event itself, so it is interpolated and not solved for.
    near, point = arc.nodes[zero.low], arc.interpolate(zero.place)
    diagnostics = curve.diagnose(point, near.jacobian)
    return dataclasses.replace(near, point=point, diagnostics=diagnostics), zero.is_jump


def _round_corner(curve: Curve, node: Node, min_step: float) -> Node | None:
    """Where the equations have a kink, the curve goes on in a new direction, perhaps backwards."""
    jacobian = curve.linearise(node.point + _CORNER_PROBE * min_step * node.tangent)[1]
    if not np.isfinite(jacobian).all():
        return None
    tangent, step = null_vector(jacobian), _CORNER_STEP * min_step
    tangent *= np.sign(np.linalg.det(np.vstack([jacobian, tangent])) * node.orientation)
    beyond = correct(curve, node.point + step * tangent, tangent)
    if beyond is None or _angle(beyond.tangent, tangent) > _MAX_TURN:
        return None
    is_close = np.linalg.norm(beyond.point - node.point) < 2 * step
    is_outside = any(value < 0 for value in beyond.diagnostics.limits.values())
    has_turned = _angle(tangent, node.tangent) > _MAX_TURN / 4
    return beyond if is_close and has_turned and not is_outside else None


def _stalled(node: Node) -> Node:
    """Equations often have no value beyond a margin, so that it cannot be stepped over."""
    for (event, name), value in node.diagnostics.limits.items():
        if value < EVENT_BRACKET:
            return _marked(node, event, name)
    return _marked(node, STALLED)


def chord_passes(chord: Floats, target: Floats) -> bool:
    """Whether the arc of one step passes through a `target`. Both are from the step's start.

    An arc departs from its chord by an eighth of its turn times its length. Twice that is allowed.
    """
    if not chord.any():
        return False
    fraction = target @ chord / (chord @ chord)
    departure = np.linalg.norm(target - fraction * chord)
    return bool(0 < fraction <= 1 and departure <= _MAX_TURN / 4 * np.linalg.norm(chord))


def _passes(curve: Curve, before: Node, after: Node, first: Node) -> bool:
    chord, home = after.point - before.point, curve.difference(first.point, before.point)
    return chord_passes(chord, home) and bool(first.tangent @ before.tangent > _SAME_HEADING)
