"""Bifurcations of differential equations, followed through two parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from maps import progress
from maps.arrays import Flags
from maps.continuation.curve import MARGIN, Curve, Node, Watch, correct
from maps.continuation.orbit_curve import FLIP, FOLD, NEIMARK_SACKER, RESONANCE, off_axis
from maps.continuation.paths import Critical, node_near, whole
from maps.continuation.results import Bifurcation
from maps.errors import ComputationError, InputError, number
from neurons.bifurcations import cycles, equilibrium_curve
from neurons.bifurcations.cycle_curve import SHRUNK, CycleCurve
from neurons.bifurcations.cycles import Path
from neurons.bifurcations.equilibrium_curve import EquilibriumCurve, bifurcation_at
from neurons.bifurcations.field import Frame, ModelField, ranges_in
from neurons.bifurcations.hopf import critical_pair, criticality, eigenvector
from neurons.bifurcations.mesh import Station, onward, station_at
from neurons.bifurcations.results import CYCLE, HOMOCLINIC, HOPF, SNIC, FlowBranch
from neurons.bifurcations.segments import Segments, Shooter
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

_TAKENS = "the pair of eigenvalues turns real"
_TOO_SHORT = "the cycle that stands for it is no longer close enough, as happens beside a fold"
_WORK = 15_000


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
            found = _of_equilibria(model, frame, bifurcation, values)
        else:
            shooter, work = Shooter(model, frame, tolerance / 10), number("effort", effort, above=0)
            found = _of_cycles(shooter, dataclasses.replace(cycle, values=values), kind, work)
    if found is None:
        raise ComputationError(
            f"this {kind} cannot be followed in {' and '.join(ranges)}. Check that it is one of "
            "this model, with the same values of the other parameters."
        )
    label = f"{kind} of cycles" if kind == FOLD and bifurcation.of == CYCLE else kind
    return dataclasses.replace(
        found, stable=np.zeros_like(found.stable), is_bifurcation_curve=True, curve_label=label
    )


def _of_equilibria(
    model: Model, frame: Frame, point: Bifurcation, values: Mapping[str, float]
) -> FlowBranch | None:
    field = ModelField(model, tuple(frame.ranges))
    surface = EquilibriumCurve(field, frame)

    def turning(watch: Watch) -> dict[str, float]:
        one, other = critical_pair(watch.data.eigenvalues)
        return {_TAKENS: (one * other).real / (2 * np.pi / point.period) ** 2}

    curve = Critical(surface, HOPF, turning) if point.kind == HOPF else Critical(surface, FOLD)
    first = node_near(curve, surface.pack(np.array(list(point.point.values())), values))
    if first is None:
        return None
    nodes = whole(curve, first)

    def subcritical(nodes: Sequence[Node]) -> Flags:
        rests = (node.watch.data for node in nodes)
        return np.array(
            [criticality(field, x.state, x.values, x.frequency) == "subcritical" for x in rests]
        )

    inner = [node for node in nodes if node.detail != _TAKENS]
    if point.kind == HOPF:
        marks = [("bautin", own) for own in _changes(curve, inner, subcritical)]
        marks += [("bogdanov-takens", x) for x in nodes if (x.event, x.detail) == (MARGIN, _TAKENS)]
    else:
        changes = _changes(curve, inner, lambda nodes: _on_a_cycle(field, frame, nodes))
        marks = [("saddle-node-loop", own) for own in changes]
    plain = [dataclasses.replace(node, event="") for node in nodes]
    return dataclasses.replace(
        equilibrium_curve.branch_of(surface, plain),
        bifurcations=tuple(bifurcation_at(node.watch.data, frame, kind) for kind, node in marks),
        ends=(equilibrium_curve.end_of(nodes[0]), equilibrium_curve.end_of(nodes[-1])),
    )


def _changes(
    curve: Critical, nodes: Sequence[Node], test: Callable[[Sequence[Node]], Flags]
) -> list[Node]:
    """The places at which `test` changes, by bisection."""
    found, results = [], test(nodes)
    for index in np.flatnonzero(np.diff(results)).tolist():
        low, high = nodes[index : index + 2]
        while (width := np.linalg.norm(chord := high.point - low.point)) > 1e-6:
            if (middle := correct(curve, low.point + chord / 2, chord / width)) is None:
                break
            low, high = (middle, high) if test([middle])[0] == results[index] else (low, middle)
        found.append(low)
    return found


def _on_a_cycle(field: ModelField, frame: Frame, nodes: Sequence[Node]) -> Flags:
    """Whether a run that leaves each fold comes back to it, rather than going on elsewhere."""
    rests, starts, waits, size = [node.watch.data for node in nodes], [], [], len(frame.names)
    for rest in rests:
        jacobian = field.linearise(rest.state, rest.values)[1][:, :size]
        mode, weights = (eigenvector(own, 0).real for own in (jacobian, jacobian.T))
        step = 1e-3 * mode / np.abs(mode / frame.scales).max()
        drift = weights @ field.linearise(rest.state + step, rest.values)[0] / (weights @ step)
        starts.append(rest.state + step * np.sign(drift))
        # Time to leave and return, but not to creep through the fold on a rounding error.
        waits.append(30 / max(abs(drift), 1e-12))
    values = {name: [rest.values[name] for rest in rests] for name in frame.ranges}
    system = System()
    Membrane(system, field.model)
    start = values | dict(zip(frame.names, np.transpose(starts), strict=True))
    runs = integrate(system, start, until=waits, max_steps=20_000, tolerance=1e-11)
    gaps = np.transpose([runs[name] for name in frame.names]) - [rest.state for rest in rests]
    return runs.ended(Status.TIME_UP) & (np.abs(gaps / frame.scales).max(axis=1) < 2e-4)


def _of_cycles(shooter: Shooter, cycle: Segments, kind: str, effort: float) -> FlowBranch | None:
    def wrap(curve: CycleCurve) -> Curve:
        if kind == NEIMARK_SACKER:
            return Critical(curve, kind, lambda own: {RESONANCE: off_axis(own.data.multipliers)})
        if kind == HOMOCLINIC:
            return curve
        # Towards a Hopf point every cycle has a multiplier of nearly 1, and a fold cannot be told.
        return Critical(curve, kind, lambda own: {SHRUNK: own.margins.get(SHRUNK, 1) - 0.01})

    def path(first: Station) -> Path:
        stations = [first]
        with shooter.allowing(effort * _WORK / 2):
            for station in onward(first, wrap):
                if kind == HOMOCLINIC and _error(station) > 1e-3:
                    return Path(stations, _TOO_SHORT)
                stations.append(station)
                if len(stations) > 20 and cycles.closes(first, *stations[-2:]):
                    return Path(stations, "it closes")
            lost = cycles.GIVEN_UP if shooter.exhausted else cycles.LOST
        last = stations[-1].node
        return Path(stations, equilibrium_curve.end_of(last) if last.event == MARGIN else lost)

    if (first := station_at(shooter, cycle, wrap, held=kind == HOMOCLINIC)) is None:
        return None
    ahead = path(first)
    behind = Path([first], ahead.end) if ahead.end == "it closes" else path(first.turned())
    return dataclasses.replace(cycles.branch_of(behind, ahead), bifurcations=())


def _error(station: Station) -> float:
    """How far the parameters would move if the period were e times as long."""
    free = CycleCurve(station.cycles.shooter, station.lap.cycle)
    jacobian = free.linearise(free.origin())[1]
    if not np.isfinite(jacobian).all():
        return 0.0
    one, other = (free.heading(free.origin(), x)[:3] for x in np.linalg.svd(jacobian)[2][-2:])
    normal = np.cross(one, other)
    return float(abs(normal[0]) / np.linalg.norm(normal[1:]))
