"""Following cycles on a mesh that is renewed as they change."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from maps.arrays import Floats
from maps.continuation.curve import Curve, Node, correct, trace
from maps.continuation.paths import node_near, reversed_at
from neurons.bifurcations.cycle_curve import CycleCurve, CycleData
from neurons.bifurcations.segments import Segments, Shooter

# How much one segment may amplify an error before it is split, and before a new mesh is due. Two
# are joined only if they stay well below the first, or the next mesh would split them again.
_SPLIT_AT, _RENEW_AT, _JOIN_BELOW = 100.0, 1000.0, 100.0 / 6
# Joining also stops at this contraction, since a multiplier's digits are lost in a strong one.
_MIN_JOINED_CONTRACTION = 1e-2
# A mesh that amplified much from the start is due once it has grown this many times worse.
_WORSENING = 3
# Enough segments to see a cycle's amplitude, and for each of its spikes.
MIN_SEGMENTS, _SEGMENTS_PER_SPIKE = 8, 4
# No segment is left longer than this fraction of the period.
_MAX_SEGMENT = 1 / 3
# Each Newton step decomposes a dense matrix, which beyond this size costs more than the runs.
_MAX_UNKNOWNS = 260
# A mesh is renewed in any case after so many steps, or so many e-folds of the period.
_STEPS_ON_A_MESH, _STRETCH_ON_A_MESH = 15, 0.5
# Cycles are costly, so their steps are about three times those of equilibria.
_MAX_STEP = 0.1


@dataclass(frozen=True)
class CycleNode:
    """A `node` of a `curve`, which is `cycles` itself or a curve of its bifurcations."""

    cycles: CycleCurve
    curve: Curve
    node: Node

    @property
    def data(self) -> CycleData:
        return self.node.data

    @property
    def cycle(self) -> Segments:
        return self.data.cycle

    @property
    def heading(self) -> Floats:
        return self.cycles.heading(self.node.point, self.node.tangent)

    def turned(self) -> CycleNode:
        return replace(self, node=reversed_at(self.node))


CurveOver = Callable[[CycleCurve], Curve]
"""From the cycles on one mesh to the curve that is followed among them."""


def max_segments(shooter: Shooter) -> int:
    return 1 if shooter.resets else max(2, _MAX_UNKNOWNS // shooter.size)


def first_mesh(shooter: Shooter, cycle: Segments, spikes: int = 1) -> Segments:
    count = min(max_segments(shooter), max(MIN_SEGMENTS, _SEGMENTS_PER_SPIKE * spikes))
    return cycle if shooter.resets else shooter.cut(cycle, [count])


def _joined(data: CycleData) -> tuple[Segments, Floats]:
    """The cycle with its harmless neighbours joined, and how much each segment then amplifies."""
    cycle = data.cycle
    kept, durations = [0], [cycle.durations[0]]
    jacobians, contractions = [data.jacobians[0]], [data.contractions[0]]
    for index in range(1, len(cycle.starts)):
        jacobian = data.jacobians[index] @ jacobians[-1]
        duration = durations[-1] + cycle.durations[index]
        contraction = contractions[-1] * data.contractions[index]
        if (
            len(kept) + len(cycle.starts) - index > 2 * MIN_SEGMENTS
            and contraction > _MIN_JOINED_CONTRACTION
            and np.abs(jacobian).max() < _JOIN_BELOW
            and duration < cycle.period / MIN_SEGMENTS
        ):
            durations[-1], jacobians[-1], contractions[-1] = duration, jacobian, contraction
        else:
            kept.append(index)
            durations.append(cycle.durations[index])
            jacobians.append(data.jacobians[index])
            contractions.append(data.contractions[index])
    amplifications = np.maximum(np.abs(jacobians).max(axis=(1, 2)), np.array(contractions) ** -0.5)
    return replace(cycle, starts=cycle.starts[kept], durations=np.array(durations)), amplifications


def _renewed(shooter: Shooter, data: CycleData) -> Segments:
    if shooter.resets:
        return data.cycle
    cycle, urgency = _joined(data)
    urgency[cycle.durations > _MAX_SEGMENT * cycle.period] += _SPLIT_AT
    spare = max(0, max_segments(shooter) - len(cycle.starts))
    split = np.argsort(-urgency)[: min(spare, int(np.sum(urgency > _SPLIT_AT)))]
    if not len(split):
        return cycle
    return shooter.cut(cycle, [2 if index in split else 1 for index in range(len(cycle.starts))])


def cycle_node_near(
    shooter: Shooter,
    cycle: Segments,
    curve_over: CurveOver = lambda cycles: cycles,
    *,
    fixed_period: bool = False,
    direction: Callable[[CycleCurve], Floats] | None = None,
) -> CycleNode | None:
    """The solution near a guess: across a `direction`, or else the nearest."""
    if not np.isfinite(cycle.starts).all():
        return None
    cycles = CycleCurve(shooter, cycle, fixed_period=fixed_period)
    curve = curve_over(cycles)
    if direction is None:
        node = node_near(curve, cycles.origin())
    else:
        way = direction(cycles)
        node = correct(curve, cycles.origin(), way / np.linalg.norm(way))
    return None if node is None else CycleNode(cycles, curve, node)


def _needs_new_mesh(start: CycleNode, here: CycleNode, steps: int) -> bool:
    """`start` is where the mesh was made, so many `steps` ago."""
    return (
        here.data.amplification > max(_RENEW_AT, _WORSENING * start.data.amplification)
        or abs(np.log(here.cycle.period / start.cycle.period)) > _STRETCH_ON_A_MESH
        or steps % _STEPS_ON_A_MESH == 0
    )


def trace_cycles(
    first: CycleNode, curve_over: CurveOver = lambda cycles: cycles
) -> Iterator[CycleNode]:
    """The nodes after `first`, as `trace` gives them."""
    shooter, fixed_period = first.cycles.shooter, first.cycles.fixed_period
    here, step = first, 0.0
    while True:
        start = here
        for steps, node in enumerate(trace(start.curve, start.node, _MAX_STEP, step), 1):
            step = float(np.linalg.norm(node.point - here.node.point)) or step
            here = replace(start, node=node)
            yield here
            if node.event or not _needs_new_mesh(start, here, steps):
                continue
            cycle = _renewed(shooter, here.data)
            if new := cycle_node_near(shooter, cycle, curve_over, fixed_period=fixed_period):
                here = new if new.heading @ here.heading > 0 else new.turned()
                break
        else:
            return
