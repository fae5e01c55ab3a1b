"""What holds for the nodes of any curve."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from maps.arrays import TINY, Floats
from maps.continuation.curve import (
    CLOSED,
    EVENT_BRACKET,
    MAX_STEP,
    Curve,
    Diagnostics,
    Node,
    correct,
    null_vector,
    trace,
)

# Two events this close, in scaled units, are one: each may lie anywhere in its bracket.
SAME_PLACE = 10 * EVENT_BRACKET
# As a fraction of a chord's length: over three times as far as its arc can depart from it.
_NEAR_A_CHORD = 0.05


def reversed_at(node: Node) -> Node:
    return dataclasses.replace(node, tangent=-node.tangent)


def both_ways(first: Node, one_way: Callable[[Node], list[Node]]) -> list[Node]:
    """`one_way` gives a node and those after it."""
    ahead = one_way(first)
    if ahead[-1].event == CLOSED:
        return ahead
    behind = one_way(reversed_at(first))[1:]
    return [*reversed(behind), *ahead]


def whole_curve(curve: Curve, first: Node, max_step: float = MAX_STEP) -> list[Node]:
    return both_ways(first, lambda node: [node, *trace(curve, node, max_step)])


def node_near(curve: Curve, guess: Floats) -> Node | None:
    jacobian = curve.linearise(guess)[1]
    if not np.isfinite(jacobian).all():
        return None
    return correct(curve, guess, null_vector(jacobian))


def node_at_parameter(curve: Curve, guess: Floats) -> Node | None:
    """The solution with the last unknown of `guess`, heading towards higher values of it."""
    return correct(curve, guess, np.eye(len(guess))[-1])


def departure_distance(curve: Curve) -> float:
    """How far from a branch point the other branch is taken up.

    The branch point itself is known to the square root of the accuracy. This lies halfway, in
    decades, between that and a large change.
    """
    return curve.accuracy ** (1 / 4)


def passes_through(curve: Curve, nodes: Sequence[Node], target: Floats) -> bool:
    path = np.array([node.point for node in nodes])
    chords, offsets = np.diff(path, axis=0), curve.difference(target, path[:-1])
    lengths = np.maximum(np.linalg.norm(chords, axis=1), TINY)
    fractions = np.clip(np.sum(offsets * chords, axis=1) / lengths / lengths, 0, 1)
    distances = np.linalg.norm(offsets - fractions[:, None] * chords, axis=1)
    for i in np.flatnonzero(distances < _NEAR_A_CHORD * lengths + SAME_PLACE):
        if distances[i] < EVENT_BRACKET:
            return True
        there = correct(curve, path[i] + fractions[i] * chords[i], chords[i] / lengths[i])
        if there and np.abs(curve.difference(there.point, target)).max() < SAME_PLACE:
            return True
    return False


def across(node: Node) -> Floats:
    """Where two curves cross, a direction that leads off this one towards the other."""
    plane = np.linalg.svd(node.jacobian)[2][-2:]
    along = plane @ node.tangent
    away = along[0] * plane[1] - along[1] * plane[0]
    return away / np.linalg.norm(away)


class CriticalCurve(Curve):
    """The curve on which a `test` is zero, in a `surface` that has one more unknown than a curve.

    `margins` adds to those of the surface.
    """

    def __init__(
        self,
        surface: Curve,
        test: str,
        margins: Callable[[Diagnostics], dict[str, float]] = lambda diagnostics: {},
    ) -> None:
        self.surface, self._test, self._margins = surface, test, margins
        # A test comes from eigenvalues, which lose a digit against the equations.
        self.accuracy, self.noise = 10 * surface.accuracy, surface.noise
        # About the square root of the surface's accuracy, which is best for a one-sided quotient.
        self._increment = 0.3 * self.accuracy**0.5

    def _evaluate(self, point: Floats) -> tuple[Floats, Floats, float]:
        """The surface's residuals and Jacobian, and the test."""
        residual, jacobian = self.surface.linearise(point)
        if not np.isfinite(jacobian).all():
            return residual, jacobian, np.nan
        return residual, jacobian, self.surface.diagnose(point, jacobian).tests[self._test]

    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        residual, jacobian, test = self._evaluate(point)
        gradient = np.full(len(point), np.nan)
        if np.isfinite(test):
            # Newton's method moves only along the surface and towards it, so these directions suffice.
            left, singular_values, right = np.linalg.svd(jacobian)
            directions = list(right[-2:])
            towards = (residual @ left / np.maximum(singular_values, TINY)) @ right[:-2]
            if (length := np.linalg.norm(towards)) > self.accuracy:
                directions.append(towards / length)
            beside = [self._evaluate(point + self._increment * x)[2] for x in directions]
            derivatives = (np.array(beside) - test) / self._increment
            # The test is scaled to a distance along the surface.
            size = np.linalg.norm(derivatives[:2]) or np.nan
            gradient, test = derivatives @ np.array(directions) / size, float(test / size)
        return np.append(residual, test), np.vstack([jacobian, gradient])

    def diagnose(self, point: Floats, jacobian: Floats) -> Diagnostics:
        on_surface = self.surface.diagnose(point, jacobian[:-1])
        margins = {**on_surface.margins, **self._margins(on_surface)}
        return dataclasses.replace(on_surface, tests={}, margins=margins)
