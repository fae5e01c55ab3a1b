"""Equilibria as a curve, and the branch that its nodes make."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import TINY, Complexes, Floats
from maps.continuation.curve import (
    BOUND,
    CLOSED,
    CORNER,
    CROSSING,
    ENDLESS,
    MARGIN,
    MAX_STEP,
    STALLED,
    Curve,
    Diagnostics,
    Node,
    correct,
)
from maps.continuation.orbit_curve import BORDER, BRANCH_POINT, FOLD, LEEWAY, parameter_bounds
from maps.continuation.paths import (
    SAME_PLACE,
    across,
    departure_distance,
    node_at_parameter,
    passes_through,
    whole_curve,
)
from maps.continuation.results import Bifurcation
from neurons.bifurcations.field import Field, Frame, ModelField, nearest_zero
from neurons.bifurcations.hopf import critical_pair, criticality
from neurons.bifurcations.results import EQUILIBRIUM, HOPF, FlowBranch, no_values
from neurons.steady_states.flow import sorted_eigenvalues

CLOSES = "it closes"
# Symmetric networks have ever more branches, and more than this would not be read.
_MAX_BRANCHES = 100
# Each equation is scaled by its gradient plus this fraction of its first one, so that it vanishes
# where the gradient does.
_GRADIENT_FLOOR = 1e-2
_ENDS = {
    BOUND: "it leaves the interval",
    CLOSED: CLOSES,
    ENDLESS: "it runs off to infinity",
    STALLED: "the equations jump, or have no value beyond",
}


def end_of(node: Node) -> str:
    """Why a branch ends at this node, in words."""
    return node.detail if node.event == MARGIN else _ENDS.get(node.event, "")


@dataclass(frozen=True)
class EquilibriumData:
    state: Floats
    values: Mapping[str, float]
    eigenvalues: Complexes

    @property
    def unstable(self) -> int:
        """The number of unstable directions."""
        return int(np.sum(self.eigenvalues.real > 0))

    @property
    def frequency(self) -> float:
        """That of the pair nearest to a Hopf point. Zero if it is real."""
        if len(self.eigenvalues) < 2:
            return 0.0
        one, other = critical_pair(self.eigenvalues)
        return abs(one.imag) if one == other.conjugate() else 0.0


class EquilibriumCurve(Curve):
    """The unknowns are the states and then the parameters, in the units of `frame`."""

    def __init__(self, field: Field, frame: Frame) -> None:
        self.field, self.frame, self.size = field, frame, len(frame.names)
        self.accuracy = field.accuracy
        self._floor: Floats | None = None
        self._latest_point, self._latest_jacobian = b"", np.empty(0)

    def pack(self, state: Floats, values: Mapping[str, float]) -> Floats:
        return np.append(state / self.frame.scales, self.frame.fractions(values))

    def unpack(self, point: Floats) -> tuple[Floats, dict[str, float]]:
        return point[: self.size] * self.frame.scales, self.frame.values(point[self.size :])

    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        rates, jacobian = self.field.linearise(*self.unpack(point))
        self._latest_point, self._latest_jacobian = point.tobytes(), jacobian[:, : self.size]
        jacobian = jacobian * np.append(self.frame.scales, self.frame.widths)
        # Rates differ by decades. A row that vanishes, at a branch point, must still be seen to.
        with np.errstate(invalid="ignore", over="ignore"):
            sizes = np.abs(jacobian).max(axis=1)
            if self._floor is None:
                self._floor = _GRADIENT_FLOOR * np.nan_to_num(sizes) + TINY
            sizes = sizes + self._floor
            return rates / sizes, jacobian / sizes[:, None]

    def diagnose(self, point: Floats, jacobian: Floats) -> Diagnostics:
        if self._latest_point != point.tobytes():
            self.linearise(point)
        rest = EquilibriumData(*self.unpack(point), sorted_eigenvalues(self._latest_jacobian))
        first, second = np.triu_indices(self.size, 1)
        sums = rest.eigenvalues[first] + rest.eigenvalues[second]
        bounds = parameter_bounds(self.frame.ranges, point[self.size :])
        for name, (low, high) in self.frame.window.items():
            x = rest.state[self.frame.names.index(name)]
            bounds[f"interval of {name}"] = min(x - low, high - x) / (high - low) + LEEWAY
        tests = {FOLD: nearest_zero(rest.eigenvalues), HOPF: nearest_zero(sums)}
        return Diagnostics(tests, bounds=bounds, data=rest)

    def leaps(self, before: Diagnostics, after: Diagnostics) -> bool:
        """A Hopf point beside a neutral saddle leaves the test's sign alone."""
        folds, hopfs = (int(before.tests[name] * after.tests[name] < 0) for name in (FOLD, HOPF))
        return abs(after.data.unstable - before.data.unstable) > folds + 2 * hopfs


def follow_equilibria(
    curve: EquilibriumCurve,
    seeds: Iterable[tuple[Floats, Mapping[str, float]]],
    max_step: float = MAX_STEP,
) -> list[FlowBranch]:
    """Each branch through one of the `seeds`, once, and those that cross them."""
    branches: list[list[Node]] = []

    def is_known(point: Floats) -> bool:
        return any(passes_through(curve, nodes, point) for nodes in branches)

    def add(first: Node | None) -> None:
        if first is None or len(branches) >= _MAX_BRANCHES:
            return
        if first.diagnostics.clearance < 0 or is_known(first.point):
            return
        nodes = whole_curve(curve, first, max_step)
        branches.append(nodes)
        for node in nodes:
            if node.event == CROSSING:
                for away in (across(node), -across(node)):
                    add(correct(curve, node.point + departure_distance(curve) * away, away))

    for state, values in seeds:
        guess = curve.pack(state, values)
        if not is_known(guess):
            add(node_at_parameter(curve, guess))
    return [branch_of(curve, nodes) for nodes in branches]


def bifurcation_at(rest: EquilibriumData, frame: Frame, kind: str, detail: str = "") -> Bifurcation:
    period = 2 * math.pi / rest.frequency if kind == HOPF else math.nan
    point = dict(zip(frame.names, rest.state.tolist(), strict=True))
    return Bifurcation(
        kind,
        EQUILIBRIUM,
        frame.tidy(rest.values),
        period,
        point,
        no_values(1)[0],
        detail,
        rest.eigenvalues,
        (frame.scales, None),
    )


def _bifurcation(
    curve: EquilibriumCurve, node: Node, crossings: Sequence[Node]
) -> Bifurcation | None:
    rest, kind, detail = node.data, node.event, ""
    # A branch point is a double root, known only to the square root of the accuracy.
    uncertainty = max(SAME_PLACE, 10 * curve.accuracy**0.5)
    if kind == HOPF and rest.frequency:
        if isinstance(curve.field, ModelField):
            detail = criticality(curve.field, rest.state, rest.values, rest.frequency)
    elif kind == CROSSING:
        kind = BRANCH_POINT
    elif any(np.abs(crossing.point - node.point).max() < uncertainty for crossing in crossings):
        return None
    elif kind in (CORNER, STALLED):
        kind, detail = BORDER, _ENDS.get(kind, "the equations have a corner")
    elif kind != FOLD:
        return None
    return bifurcation_at(rest, curve.frame, kind, detail)


def branch_of(curve: EquilibriumCurve, nodes: Sequence[Node]) -> FlowBranch:
    rests: list[EquilibriumData] = [node.data for node in nodes]
    crossings = [node for node in nodes if node.event == CROSSING]
    bifurcations = [_bifurcation(curve, node, crossings) for node in nodes]
    eigenvalues = np.array([rest.eigenvalues for rest in rests])
    critical = [x is not None or n.event == FOLD for x, n in zip(bifurcations, nodes, strict=True)]
    return FlowBranch(
        curve.frame.names,
        curve.frame.tidy({n: [rest.values[n] for rest in rests] for n in curve.frame.ranges}),
        np.array([rest.state for rest in rests])[:, None],
        no_values(len(nodes)),
        (eigenvalues[:, 0].real < 0) & ~np.array(critical),
        tuple(filter(None, bifurcations)),
        (),
        of=EQUILIBRIUM,
        periods=np.full(len(nodes), np.nan),
        eigenvalues=eigenvalues,
        ends=(end_of(nodes[0]) or end_of(nodes[-1]), end_of(nodes[-1])),
    )
