"""Bifurcations of differential equations, followed through two parameters."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from maps import progress
from maps.arrays import Flags, Floats, Integers
from maps.continuation.curve import EVENT_BRACKET, MARGIN, Arc, Curve, Diagnostics, Node
from maps.continuation.orbit_curve import FLIP, FOLD, NEIMARK_SACKER, RESONANCE, off_axis
from maps.continuation.paths import CriticalCurve, node_near, whole_curve
from maps.continuation.results import Bifurcation
from maps.errors import ComputationError, InputError, number
from maps.solvers.brackets import narrow
from neurons.bifurcations import cycles, equilibrium_curve
from neurons.bifurcations.cycle_curve import SHRUNK, CycleCurve
from neurons.bifurcations.cycles import Path
from neurons.bifurcations.equilibrium_curve import CLOSES, EquilibriumCurve, bifurcation_at
from neurons.bifurcations.field import Frame, ModelField, ranges_in, state_vector
from neurons.bifurcations.hopf import critical_pair, criticality, eigenvector
from neurons.bifurcations.mesh import CycleNode, cycle_node_near, trace_cycles
from neurons.bifurcations.results import CYCLE, HOMOCLINIC, HOPF, SNIC, FlowBranch
from neurons.bifurcations.segments import Segments, Shooter
from neurons.cycles.flow_map import ERROR_GROWTH
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

_TAKENS = "the pair of eigenvalues turns real"
_TOO_SHORT = "the cycle that stands for it is no longer close enough, as happens beside a fold"
# In the shooter's units, for both directions together: about a quarter of a minute.
_WORK = 15_000
# A long cycle stands for a homoclinic orbit while it is this near to it, as a fraction of the ranges.
_MAX_HOMOCLINIC_ERROR = 1e-3
# Towards a Hopf point every cycle has a multiplier of nearly 1, and a fold cannot be told. So a curve
# of cycles' bifurcations ends at this amplitude, in units of the scales.
_MIN_CRITICAL_AMPLITUDE = 0.01
# A run leaves a fold from this distance, in units of the scales. It takes one time constant of the
# drift there to get away, so after so many it is back within about a thirtieth of that distance, if
# it comes back at all. That is too soon to creep through the fold on a rounding error.
_FROM_THE_FOLD, _TIME_CONSTANTS, _BACK_AT_THE_FOLD = 1e-3, 30, 2e-4
# The drift there is the square of that distance, and the tolerance must stay well below it. One
# spike takes far fewer steps than this. A slower drift than the last is none.
_FOLD_TOLERANCE, _MAX_STEPS, _MIN_DRIFT = 1e-11, 20_000, 1e-12


def bifurcation_curve(
    model: Model,
    bifurcation: Bifurcation,
    vary: Mapping[str, tuple[float, float]],
    *,
    effort: float = 1.0,
    tolerance: float = TOLERANCE,
) -> FlowBranch:
    """Follow a point that `branches` found in `model` through the intervals of two parameters.

    A curve of Hopf points marks where their criticality changes ("bautin") and where it ends on a fold
    ("bogdanov-takens"). A curve of folds, or of SNICs, marks where the fold stops lying on a cycle
    ("saddle-node-loop"); a homoclinic curve begins there. That one is a curve of very long cycles.
    """
    check_options(tolerance)
    rates_of(model)
    ranges, kind = ranges_in(model, vary, 2), bifurcation.kind
    if kind not in (FOLD, HOPF, SNIC, FLIP, NEIMARK_SACKER, HOMOCLINIC) or not bifurcation.restart:
        raise InputError(f"a {kind} of a {bifurcation.of} cannot be followed in a model.")
    if tuple(bifurcation.point) != model.states:
        raise InputError(f"this {kind} is not one of '{model.name}'. Give the diagram's model.")
    model = model.with_values(bifurcation.at)
    values = {name: model.parameters[name] for name in ranges}
    for name, (low, high) in ranges.items():
        if not low <= values[name] <= high:
            raise InputError(
                f"the {kind} lies at {name} = {values[name]:g}, outside the interval from {low:g} "
                f"to {high:g}. Widen it, or change that value."
            )
    scales, cycle = bifurcation.restart
    frame = Frame(model.states, scales, ranges, {})
    with progress.task(f"following the {kind}"):
        if cycle is None:
            branch = _of_equilibria(model, frame, bifurcation, values)
        else:
            shooter, work = (
                Shooter(model, frame, tolerance / ERROR_GROWTH),
                number("effort", effort, above=0),
            )
            branch = _of_cycles(shooter, dataclasses.replace(cycle, values=values), kind, work)
    if branch is None:
        raise ComputationError(
            f"this {kind} cannot be followed in {' and '.join(ranges)}. Check that it is one of "
            "this model, with the same values of the other parameters."
        )
    label = f"{kind} of cycles" if kind == FOLD and bifurcation.of == CYCLE else kind
    return dataclasses.replace(
        branch, stable=np.zeros_like(branch.stable), is_bifurcation_curve=True, curve_label=label
    )


def _of_equilibria(
    model: Model, frame: Frame, point: Bifurcation, values: Mapping[str, float]
) -> FlowBranch | None:
    field = ModelField(model, tuple(frame.ranges))
    surface = EquilibriumCurve(field, frame)

    def pair_is_complex(diagnostics: Diagnostics) -> dict[str, float]:
        """The square of the frequency, against that at the first point."""
        one, other = critical_pair(diagnostics.data.eigenvalues)
        return {_TAKENS: (one * other).real / (2 * np.pi / point.period) ** 2}

    def is_subcritical(nodes: Sequence[Node]) -> Flags:
        rests = (node.data for node in nodes)
        return np.array(
            [criticality(field, x.state, x.values, x.frequency) == "subcritical" for x in rests]
        )

    is_hopf = point.kind == HOPF
    curve = (
        CriticalCurve(surface, HOPF, pair_is_complex) if is_hopf else CriticalCurve(surface, FOLD)
    )
    first = node_near(curve, surface.pack(state_vector(point.point), values))
    if first is None:
        return None
    nodes = whole_curve(curve, first)
    inner = [node for node in nodes if node.detail != _TAKENS]
    if is_hopf:
        marks = [("bautin", node) for node in _changes(curve, inner, is_subcritical)]
        marks += [("bogdanov-takens", x) for x in nodes if (x.event, x.detail) == (MARGIN, _TAKENS)]
    else:
        changes = _changes(curve, inner, lambda nodes: _on_a_cycle(field, frame, nodes))
        marks = [("saddle-node-loop", node) for node in changes]
    plain = [dataclasses.replace(node, event="") for node in nodes]
    return dataclasses.replace(
        equilibrium_curve.branch_of(surface, plain),
        bifurcations=tuple(bifurcation_at(node.data, frame, kind) for kind, node in marks),
        ends=(equilibrium_curve.end_of(nodes[0]), equilibrium_curve.end_of(nodes[-1])),
    )


def _changes(
    curve: Curve, nodes: Sequence[Node], test: Callable[[Sequence[Node]], Flags]
) -> list[Node]:
    """The nodes just before each place at which `test` changes."""
    results = test(nodes)
    changes = np.flatnonzero(np.diff(results)).tolist()
    arcs = [Arc(curve, nodes[index], nodes[index + 1]) for index in changes]

    def is_past(distances: Floats, origins: Integers) -> Flags:
        past = []
        for distance, origin in zip(distances.tolist(), origins, strict=True):
            node = arcs[origin].node_at(distance)
            past.append(node is None or test([node])[0] != results[changes[origin]])
        return np.array(past)

    lengths = np.array([arc.length for arc in arcs])
    halvings = math.ceil(math.log2(lengths.max(initial=EVENT_BRACKET) / EVENT_BRACKET))
    brackets = narrow(is_past, np.zeros(len(arcs)), lengths, rounds=halvings)
    return [arc.nodes[distance] for arc, distance in zip(arcs, brackets.low.tolist(), strict=True)]


def _on_a_cycle(field: ModelField, frame: Frame, nodes: Sequence[Node]) -> Flags:
    """Whether a run that leaves each fold comes back to it, rather than going on elsewhere."""
    rests, starts, waits, size = [node.data for node in nodes], [], [], len(frame.names)
    for rest in rests:
        jacobian = field.linearise(rest.state, rest.values)[1][:, :size]
        right, left = eigenvector(jacobian, 0).real, eigenvector(jacobian.T, 0).real
        step = _FROM_THE_FOLD * right / np.abs(right / frame.scales).max()
        drift = left @ field.linearise(rest.state + step, rest.values)[0] / (left @ step)
        starts.append(rest.state + step * np.sign(drift))
        waits.append(_TIME_CONSTANTS / max(abs(drift), _MIN_DRIFT))
    values = {name: [rest.values[name] for rest in rests] for name in frame.ranges}
    system = System()
    Membrane(system, field.model)
    start = values | dict(zip(frame.names, np.transpose(starts), strict=True))
    runs = integrate(system, start, until=waits, max_steps=_MAX_STEPS, tolerance=_FOLD_TOLERANCE)
    offsets = np.transpose([runs[name] for name in frame.names]) - [rest.state for rest in rests]
    is_back = np.abs(offsets / frame.scales).max(axis=1) < _BACK_AT_THE_FOLD
    return runs.ended(Status.TIME_UP) & is_back


def _of_cycles(shooter: Shooter, cycle: Segments, kind: str, effort: float) -> FlowBranch | None:
    def margins(diagnostics: Diagnostics) -> dict[str, float]:
        if kind == NEIMARK_SACKER:
            return {RESONANCE: off_axis(diagnostics.data.multipliers)}
        return {SHRUNK: diagnostics.margins.get(SHRUNK, 1) - _MIN_CRITICAL_AMPLITUDE}

    def curve_over(cycles: CycleCurve) -> Curve:
        return cycles if kind == HOMOCLINIC else CriticalCurve(cycles, kind, margins)

    def path(first: CycleNode) -> Path:
        nodes = [first]
        with shooter.allowing(effort * _WORK / 2):
            for here in trace_cycles(first, curve_over):
                if kind == HOMOCLINIC and _homoclinic_error(here) > _MAX_HOMOCLINIC_ERROR:
                    return Path(nodes, _TOO_SHORT)
                nodes.append(here)
                if cycles.has_closed(nodes):
                    return Path(nodes, CLOSES)
            lost = cycles.GIVEN_UP if shooter.exhausted else cycles.LOST
        last = nodes[-1].node
        return Path(nodes, equilibrium_curve.end_of(last) if last.is_at_limit else lost)

    first = cycle_node_near(shooter, cycle, curve_over, fixed_period=kind == HOMOCLINIC)
    if first is None:
        return None
    ahead = path(first)
    behind = Path([first], ahead.end) if ahead.is_closed else path(first.turned())
    return dataclasses.replace(cycles.branch_of(behind, ahead), bifurcations=())


def _homoclinic_error(here: CycleNode) -> float:
    """How far the parameters would move if the period were e times as long."""
    free = CycleCurve(here.cycles.shooter, here.cycle)
    jacobian = free.linearise(free.origin())[1]
    if not np.isfinite(jacobian).all():
        return 0.0
    one, other = (free.heading(free.origin(), x)[:3] for x in np.linalg.svd(jacobian)[2][-2:])
    normal = np.cross(one, other)
    return float(abs(normal[0]) / np.linalg.norm(normal[1:]))
