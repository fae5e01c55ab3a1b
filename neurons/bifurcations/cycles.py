"""Branches of cycles: how they end, and what happens on the way."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maps.arrays import Floats
from maps.continuation.curve import CORNER, CROSSING, ENDLESS, STALLED, chord_passes
from maps.continuation.orbit_curve import (
    BORDER,
    BRANCH_POINT,
    FLIP,
    FOLD,
    NEIMARK_SACKER,
    off_axis,
)
from maps.continuation.results import Bifurcation
from neurons.bifurcations.cycle_curve import SHRUNK
from neurons.bifurcations.equilibrium_curve import CLOSES, end_of
from neurons.bifurcations.field import equilibrium_near, state_vector
from neurons.bifurcations.mesh import CycleNode, trace_cycles
from neurons.bifurcations.results import CYCLE, HOMOCLINIC, HOPF, SNIC, FlowBranch, no_values
from neurons.steady_states.flow import sorted_eigenvalues

LOST = "shooting no longer converges, as happens in a canard or where a spike is added"
GIVEN_UP = "it takes much effort, and more was not allowed"
HALVED = "it meets the cycle of half its period"

# An infinite period is reached once the parameter moves by less than this fraction of its range for
# each e-fold of the period. It converges exponentially to a homoclinic orbit, and can be held
# tighter there. A SNIC takes its value from the fold.
_HOMOCLINIC_DRIFT, _SNIC_DRIFT = 1e-8, 2e-6
# A branch that can go no further is judged this much more leniently.
_LENIENCY = 300
# The period's logarithm must be at least this part of a unit tangent, or it is not growing.
_MIN_GROWTH = 0.05
# In units of the cycle's swing: how near it must pass to a saddle or a fold; and to a saddle where
# it can go no further.
_NEAR, _LENIENTLY_NEAR = 0.05, 0.3
# Extrapolation must hit a fold to within this fraction of the drift.
_EXTRAPOLATION_ERROR = 0.2
# In the parameter's range plus e-folds of the period. Two events of cycles this near are one, and a
# cycle that has shrunk, which stops short of its Hopf point, is this near to that.
_SAME_EVENT, _SAME_HOPF = 1e-3, 0.05
# A test can change its sign through a pole or by noise, so a multiplier must be this near its mark.
_ON_THE_CIRCLE = 0.01
# A closed curve turns through a full circle, which takes more nodes than this.
_MIN_NODES_OF_A_LOOP = 20


@dataclass(frozen=True)
class Path:
    """`nodes` from the start of a branch to an `end`, which may be a known `bifurcation`."""

    nodes: list[CycleNode]
    end: str
    bifurcation: Bifurcation | None = None

    @property
    def is_closed(self) -> bool:
        return self.end == CLOSES


def _saddle_beside(here: CycleNode, reach: float) -> tuple[Floats, Floats] | None:
    """The saddle beside the slowest point of a cycle, and the Jacobian there."""
    field, cycle, scales = here.cycles.shooter.field, here.cycle, here.cycles.scales
    slowest = cycle.starts[np.argmin(here.data.speeds)]
    equilibrium = equilibrium_near(field, slowest, cycle.values, scales)
    if equilibrium is None:
        return None
    state, jacobian = equilibrium
    if np.abs((state - slowest) / scales).max() > reach:
        return None
    growth_rates = sorted_eigenvalues(jacobian).real
    return (state, jacobian) if growth_rates[0] > 0 > growth_rates[-1] else None


def _infinite_period(
    here: CycleNode, known: Sequence[Bifurcation], *, lenient: bool = False
) -> Bifurcation | None:
    """The end that the period grows towards, once the parameter has all but reached it."""
    cycle, frame, leniency = here.cycle, here.cycles.frame, _LENIENCY if lenient else 1
    growth, parameter_change = here.heading[:2]
    if not growth > _MIN_GROWTH:
        return None
    drift = parameter_change / growth
    if abs(drift) > _SNIC_DRIFT * leniency:
        return None
    # Towards a SNIC the distance falls as the square of the period, so half the drift is left.
    limit = frame.fractions(cycle.values)[0] + drift / 2
    for fold in known:
        if fold.kind != FOLD or fold.of == CYCLE:
            continue
        is_foretold = abs(limit - frame.fractions(fold.at)[0]) < _EXTRAPOLATION_ERROR * abs(drift)
        distances = np.abs((cycle.starts - state_vector(fold.point)) / here.cycles.scales)
        # A cycle with resets has only one start, which need not lie near the fold.
        if is_foretold and (distances.max(axis=1).min() < _NEAR or cycle.returns):
            return replace(fold, kind=SNIC, of=CYCLE, period=math.inf)
    if abs(drift) > _HOMOCLINIC_DRIFT * leniency:
        return None
    saddle = _saddle_beside(here, _LENIENTLY_NEAR if lenient else _NEAR)
    if saddle is None:
        return None
    state, jacobian = saddle
    return Bifurcation(
        kind=HOMOCLINIC,
        of=CYCLE,
        at=cycle.values,
        period=math.inf,
        point=dict(zip(frame.names, state.tolist(), strict=True)),
        multipliers=no_values(1)[0],
        detail="",
        eigenvalues=sorted_eigenvalues(jacobian),
        restart=(frame.scales, cycle),
    )


def _met(here: CycleNode, known: Sequence[Bifurcation], kind: str) -> Bifurcation | None:
    """The Hopf point into which a cycle has shrunk, or the flip at which it is twice another."""
    cycle, frame = here.cycle, here.cycles.frame
    laps, reach = (2, _SAME_EVENT) if kind == FLIP else (1, _SAME_HOPF)

    def distance(point: Bifurcation) -> float:
        apart = np.abs(frame.fractions(point.at) - frame.fractions(cycle.values)).max()
        return float(apart + abs(math.log(cycle.period / point.period / laps)))

    nearest = min((point for point in known if point.kind == kind), key=distance, default=None)
    return nearest if nearest and distance(nearest) < reach else None


def follow(
    first: CycleNode, known: Sequence[Bifurcation], work: float, *, while_stable: bool = False
) -> Path:
    """One way from `first`, with at most this much `work`. It may end on a `known` bifurcation."""
    with first.cycles.shooter.allowing(work):
        return _follow(first, known, while_stable)


def _follow(first: CycleNode, known: Sequence[Bifurcation], while_stable: bool) -> Path:
    nodes = [first]
    for here in trace_cycles(first):
        nodes.append(here)
        if end := _infinite_period(here, known):
            return Path(nodes, f"its period grows without bound ({end.kind})", end)
        if here.node.event in (FOLD, CROSSING) and (flip := _met(here, known, FLIP)):
            return Path(nodes[:-1], HALVED, flip)
        if while_stable and (end := _bifurcation(here, [])):
            return Path(nodes, f"it loses its stability ({end.kind})", end)
        if has_closed(nodes):
            return Path(nodes, CLOSES)
    last = nodes[-1]
    if last.node.detail == SHRUNK:
        return Path(nodes, SHRUNK, _met(last, known, HOPF))
    if last.node.event in (STALLED, ENDLESS):
        if end := _infinite_period(last, known, lenient=True):
            return Path(nodes, f"its period grows without bound ({end.kind})", end)
        return Path(nodes, GIVEN_UP if first.cycles.shooter.exhausted else LOST)
    return Path(nodes, end_of(last.node))


def _place(here: CycleNode) -> Floats:
    """Coordinates that do not depend on the mesh, in the order of a heading."""
    cycle, frame = here.cycle, here.cycles.frame
    start = cycle.starts[0] / frame.scales
    return np.concatenate([[math.log(cycle.period)], frame.fractions(cycle.values), start])


def has_closed(nodes: Sequence[CycleNode]) -> bool:
    """Whether the last step has passed through the first node again."""
    if len(nodes) <= _MIN_NODES_OF_A_LOOP:
        return False
    first, before, after = _place(nodes[0]), _place(nodes[-2]), _place(nodes[-1])
    chord = after - before
    return chord_passes(chord, first - before) and bool(nodes[0].heading @ chord > 0)


def _bifurcation(here: CycleNode, crossings: Sequence[CycleNode]) -> Bifurcation | None:
    multipliers, kind, detail = here.data.multipliers, here.node.event, ""
    marks = {FOLD: 1, FLIP: -1, CROSSING: 1}
    if kind in marks and not np.abs(multipliers - marks[kind]).min() < _ON_THE_CIRCLE:
        return None
    if kind == CROSSING:
        kind = BRANCH_POINT
    elif kind == CORNER and np.isfinite(list(here.node.diagnostics.tests.values())).all():
        kind, detail = BORDER, "a multiplier jumps"
    elif kind == FOLD:
        if any(np.abs(_place(x) - _place(here)).max() < _SAME_EVENT for x in crossings):
            return None
    elif kind != FLIP and not (kind == NEIMARK_SACKER and off_axis(multipliers) > 0):
        return None
    cycle, frame = here.cycle, here.cycles.frame
    return Bifurcation(
        kind=kind,
        of=CYCLE,
        at=cycle.values,
        period=cycle.period,
        point=dict(zip(frame.names, cycle.starts[0].tolist(), strict=True)),
        multipliers=multipliers,
        detail=detail,
        restart=(frame.scales, cycle),
    )


def branch_of(behind: Path, ahead: Path) -> FlowBranch:
    """Both paths begin at the same node."""
    nodes = [*reversed(behind.nodes[1:]), *ahead.nodes]
    shooter = nodes[0].cycles.shooter
    crossings = [here for here in nodes if here.node.event == CROSSING]
    events = [_bifurcation(here, crossings) for here in nodes]
    cycles = [here.cycle for here in nodes]
    values = {name: [cycle.values[name] for cycle in cycles] for name in shooter.frame.ranges}
    extremes, periods = list(shooter.extremes(cycles)), [cycle.period for cycle in cycles]
    multipliers = [here.data.multipliers for here in nodes]
    stable = [abs(x[0]) < 1 and not event for x, event in zip(multipliers, events, strict=True)]
    bifurcations, warnings = [event for event in events if event], []
    for path in (behind, ahead):
        end = path.bifurcation
        if end and math.isinf(end.period):
            bifurcations.insert(0 if path is behind else len(bifurcations), end)
        if end and end.kind == HOPF:
            # The branch is drawn all the way to its Hopf point.
            index = 0 if path is behind else len(periods)
            for name, column in values.items():
                column.insert(index, end.at[name])
            extremes.insert(index, np.tile(state_vector(end.point), (2, 1)))
            periods.insert(index, end.period)
            multipliers.insert(index, path.nodes[-1].data.multipliers)
            stable.insert(index, False)
        elif path.end in (LOST, GIVEN_UP):
            cycle = path.nodes[-1].cycle
            place = ", ".join(f"{name} = {x:.8g}" for name, x in cycle.values.items())
            warnings.append(
                f"A branch of cycles stops at {place}, with period {cycle.period:.6g}: {path.end}."
            )
    return FlowBranch(
        shooter.frame.names,
        shooter.frame.tidy(values),
        np.array(extremes),
        np.array(multipliers),
        np.array(stable),
        tuple(bifurcations),
        tuple(warnings),
        of=CYCLE,
        periods=np.array(periods),
        eigenvalues=no_values(len(periods)),
        ends=(behind.end, ahead.end),
    )
