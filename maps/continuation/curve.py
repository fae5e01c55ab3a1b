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
from maps.solvers.newton import solve

# The events that every curve can have. Each but the first two ends it.
CROSSING, CORNER = "crossing", "corner"
MARGIN, STALLED, CLOSED, ENDLESS = "margin", "stalled", "closed", "endless"

_MOST_STEPS, _FURTHEST = 10_000, 1e4
# This many steps in a row that get nowhere mean that the equations are rough.
_PATIENCE = 200
_MOST_TURN = 0.12
_ROUNDS = 9
# A smooth event is interpolated within this distance, which leaves an error of its square.
_BRACKET = 1e-6
_FINEST_APPROACH = 1e-4


@dataclass(frozen=True)
class Watch:
    """What is known at a point. An event lies where one of the `tests` changes its sign.

    The curve ends where one of the `margins` stops being positive. `data` is the curve's own.
    """

    tests: Mapping[str, float] = field(default_factory=dict)
    margins: Mapping[str, float] = field(default_factory=dict)
    data: Any = None


class Curve(ABC):
    """`accuracy` is the error of the equations, and `noise` that of the tests."""

    accuracy: float
    noise: float = 0.0
    corners = True
    """Whether to look for a way round a kink where the curve cannot go straight on."""

    @abstractmethod
    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        """The residuals and their Jacobian. Costly slopes may be from as far away as `stale`."""

    @abstractmethod
    def watch(self, point: Floats, jacobian: Floats) -> Watch: ...

    def difference(self, point: Floats, other: Floats) -> Floats:
        return point - other

    def leaps(self, before: Watch, after: Watch) -> bool:
        """Whether so much has changed that the step may have landed on another curve."""
        return False


@dataclass(frozen=True)
class Node:
    """A point of a curve. At an `event`, `detail` names the test or margin concerned."""

    point: Floats
    tangent: Floats
    jacobian: Floats
    watch: Watch
    event: str = ""
    detail: str = ""

    @property
    def orientation(self) -> float:
        """Keeps its sign round folds and corners, and changes it where another curve crosses."""
        sign, size = np.linalg.slogdet(np.vstack([self.jacobian, self.tangent]))
        return float(sign * np.exp(np.clip(size, -300, 300)))


def correct(curve: Curve, guess: Floats, direction: Floats, stale: float = 0.0) -> Node | None:
    """The solution on the plane through `guess` across `direction`, heading that way."""

    def equations(points: Floats, _: Integers) -> tuple[Floats, Floats]:
        residual, jacobian = curve.linearise(points[0], stale)
        off_plane = direction @ (points[0] - guess)
        return np.append(residual, off_plane)[None], np.vstack([jacobian, direction])[None]

    found = solve(equations, guess[None], curve.accuracy, rounds=_ROUNDS)
    if not found.converged[0] or np.isnan(found.jacobians).any():
        return None
    point, jacobian = found.points[0], found.jacobians[0, :-1]
    tangent = np.linalg.svd(jacobian)[2][-1]
    tangent = tangent if tangent @ direction >= 0 else -tangent
    return Node(point, tangent, jacobian, curve.watch(point, jacobian))


def trace(curve: Curve, first: Node, longest: float = 0.03, size: float = 0.0) -> Iterator[Node]:
    """The nodes after `first` along its tangent, events included. The last says why it is so.

    `size` is that of the first step.
    """
    node, size, growth = first, size or longest / 8, 2.0
    least = max(1e-10, curve.accuracy)
    landmark, crawl = first.point, 0
    for _ in range(_MOST_STEPS):
        if np.linalg.norm(node.point - landmark) > _FINEST_APPROACH * 10:
            landmark, crawl = node.point, 0
        crawl += 1
        found = _step(curve, node, size)
        events = None if found is None else _events(curve, node, found)
        if found is None or events is None:
            size, growth = size / 2, 1.0
            if size < least or crawl > _PATIENCE:
                beyond = (
                    _round_corner(curve, node, 1000 * least)
                    if size < least and curve.corners
                    else None
                )
                yield _marked(node, CORNER) if beyond else _stalled(node)
                if beyond is None:
                    return
                node, size = beyond, 1e4 * least
                yield node
            continue
        for event in events:
            yield event
            if event.event == MARGIN:
                return
        if node is not first and _passes(curve, node, found, first):
            home = node.point + curve.difference(first.point, node.point)
            yield dataclasses.replace(first, point=home, event=CLOSED)
            return
        yield found
        turn = max(_angle(node.tangent, found.tangent), 1e-9)
        far = np.abs(found.point - first.point).max()
        if far > _FURTHEST:
            node = found
            break
        wanted = min(longest * max(1, far), size * min(growth, 0.7 * _MOST_TURN / turn))
        node, size, growth = found, min(wanted, _caution(curve, node, found)), 2.0
    yield _marked(node, ENDLESS)


def _marked(node: Node, event: str, detail: str = "") -> Node:
    return dataclasses.replace(node, event=event, detail=detail)


def _angle(one: Floats, other: Floats) -> float:
    return float(np.linalg.norm(one - other))


def _step(curve: Curve, node: Node, size: float) -> Node | None:
    guess = node.point + size * node.tangent
    found = correct(curve, guess, node.tangent, stale=size / 100)
    if found is None or _angle(node.tangent, found.tangent) > _MOST_TURN:
        return None
    # A long correction may have landed on another curve.
    strayed = np.linalg.norm(found.point - guess) > _MOST_TURN * size + 1e3 * curve.accuracy
    leapt = size > _FINEST_APPROACH / 10 and curve.leaps(node.watch, found.watch)
    return None if strayed or leapt else found


def _caution(curve: Curve, before: Node, after: Node) -> float:
    """A step that only just passes where a test is heading for zero, lest it dip through and back."""
    limit, length = math.inf, float(np.linalg.norm(after.point - before.point))
    olds = {**before.watch.tests, **before.watch.margins}
    for name, new in {**after.watch.tests, **after.watch.margins}.items():
        old = olds.get(name, math.nan)
        if old * new > 0 and abs(old) - abs(new) > curve.noise:
            limit = min(limit, 1.5 * length * new / (old - new))
    return max(limit, _FINEST_APPROACH)


def _events(curve: Curve, before: Node, after: Node) -> list[Node] | None:
    """Those between two nodes, in order. None if one could not be located."""
    wanted: list[tuple[str, str, Callable[[Node], float]]] = []
    noise = curve.noise * max(1, np.abs(after.point).max())
    for name, new in after.watch.tests.items():
        old = before.watch.tests[name]
        if (old < 0 <= new or new < 0 <= old) and max(abs(old), abs(new)) > noise:
            wanted.append((name, "", lambda node, name=name: node.watch.tests[name]))  # type: ignore[misc]
    for name, new in after.watch.margins.items():
        if new < 0:
            wanted.append((MARGIN, name, lambda node, name=name: node.watch.margins[name]))  # type: ignore[misc]
    # Where the Jacobian has lost its rank throughout, the orientation is mere noise.
    rank = max(np.linalg.svd(n.jacobian, compute_uv=False)[-1] for n in (before, after))
    if before.orientation * after.orientation < 0 and rank > noise:
        wanted.append((CROSSING, "", lambda node: node.orientation))
    events = []
    for event, detail, value in wanted:
        located = _locate(curve, before, after, value)
        if located is None:
            return None
        node, smooth = located
        events.append(_marked(node, event if smooth or event == MARGIN else CORNER, detail))
    return sorted(events, key=lambda node: node.point @ before.tangent)


def _locate(
    curve: Curve, low: Node, high: Node, value: Callable[[Node], float]
) -> tuple[Node, bool] | None:
    """Where `value` changes sign, and whether it does so smoothly rather than by a jump."""
    if value(low) * value(high) >= 0:
        return (high if value(high) == 0 else low), True
    whole, rise = float(np.linalg.norm(high.point - low.point)), abs(value(high) - value(low))
    direction, widths = (high.point - low.point) / whole, [math.inf, math.inf]
    while True:
        width, change = float(direction @ (high.point - low.point)), value(low) - value(high)
        smooth = abs(change) <= rise * math.sqrt(width / whole) + curve.noise
        share = value(low) / change if smooth else 0.5
        if width <= (_BRACKET if smooth else max(1e-10, curve.accuracy)):
            break
        # Aiming a little past the root closes the bracket from both sides, and keeps off the very
        # point, where the equations may be singular.
        push = max(0.4 * _BRACKET / width, 0.1 * width / whole)
        share += math.copysign(min(push, abs(0.5 - share)), 0.5 - share)
        share = 0.5 if width > widths[-2] / 2 else share
        widths.append(width)
        node = correct(curve, low.point + share * (high.point - low.point), direction)
        if node is None or math.isnan(value(node)):
            return None
        low, high = (node, high) if (value(node) < 0) == (value(low) < 0) else (low, node)
    point = low.point + share * (high.point - low.point)
    return dataclasses.replace(low, point=point, watch=curve.watch(point, low.jacobian)), smooth


def _round_corner(curve: Curve, node: Node, distance: float) -> Node | None:
    """Where the equations have a kink, the curve goes on in a new direction, perhaps backwards."""
    probe = node.point + distance * node.tangent
    jacobian = curve.linearise(probe)[1]
    if not np.isfinite(jacobian).all():
        return None
    tangent = np.linalg.svd(jacobian)[2][-1]
    tangent *= np.sign(np.linalg.det(np.vstack([jacobian, tangent])) * node.orientation)
    found = correct(curve, node.point + 10 * distance * tangent, tangent)
    if found is None or _angle(found.tangent, tangent) > _MOST_TURN:
        return None
    close = np.linalg.norm(found.point - node.point) < 20 * distance
    inside = not any(margin < 0 for margin in found.watch.margins.values())
    return found if close and inside and _angle(tangent, node.tangent) > _MOST_TURN / 4 else None


def _stalled(node: Node) -> Node:
    """Equations often have no value beyond a margin, so that it cannot be stepped over."""
    for name, margin in node.watch.margins.items():
        if margin < _BRACKET:
            return _marked(node, MARGIN, name)
    return _marked(node, STALLED)


def _passes(curve: Curve, before: Node, after: Node, first: Node) -> bool:
    chord, home = after.point - before.point, curve.difference(first.point, before.point)
    share = home @ chord / (chord @ chord)
    beside = np.linalg.norm(home - share * chord) <= _MOST_TURN / 4 * np.linalg.norm(chord)
    return bool(0 < share <= 1 and beside and first.tangent @ before.tangent > 0.9)
