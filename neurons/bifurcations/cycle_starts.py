"""The first node of a branch of cycles: at a Hopf point, from a run, or at a flip."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from maps.arrays import Floats
from maps.continuation.curve import null_vector
from maps.continuation.results import Bifurcation
from neurons.bifurcations.cycle_curve import MIN_AMPLITUDE, SHRUNK, CycleCurve
from neurons.bifurcations.field import state_vector
from neurons.bifurcations.hopf import eigenvector
from neurons.bifurcations.mesh import (
    MIN_SEGMENTS,
    CycleNode,
    cycle_node_near,
    first_mesh,
    max_segments,
)
from neurons.bifurcations.segments import Segments, Shooter
from neurons.cycles.transient import STILL
from neurons.cycles.turning_points import Repetition

# The voltage fixes a cycle's phase if it has this fraction of the largest swing, so that its
# maximum is sharp.
_VOLTAGE_SWING = 0.2
# In units of the scales: about the fourth root of the default accuracy, as at any branch point.
_DOUBLING_DISTANCE = 0.003


def _leaving(shooter: Shooter, guess: Segments, away: Floats) -> CycleNode | None:
    """The cycle whose starts have moved as far along `away` as those of the `guess`."""
    return cycle_node_near(shooter, guess, direction=lambda curve: curve.pack(away, np.zeros(1)))


def from_hopf(shooter: Shooter, hopf: Bifurcation) -> CycleNode | None:
    state, scales = state_vector(hopf.point), shooter.frame.scales
    jacobian = shooter.field.linearise(state, hopf.at)[1][:, : len(state)]
    mode = eigenvector(jacobian, 2j * math.pi / hopf.period)
    swings, voltage = np.abs(mode) / scales, shooter.frame.names.index(shooter.model.voltage)
    anchor = voltage if swings[voltage] > _VOLTAGE_SWING * swings.max() else int(swings.argmax())
    count = min(MIN_SEGMENTS, max_segments(shooter))
    turns = np.exp(2j * np.pi * np.arange(count) / count)[:, None]
    ellipse = (turns * mode / mode[anchor] * scales[anchor]).real * 2 * MIN_AMPLITUDE
    guess = Segments(state + ellipse, np.full(count, hopf.period / count), hopf.at, anchor)
    return _leaving(shooter, guess, ellipse)


def from_run(shooter: Shooter, seen: Repetition, values: Mapping[str, float]) -> CycleNode | None:
    voltage = shooter.model.states.index(shooter.model.voltage)
    start, returns = (seen.trough, seen.returns) if shooter.resets else (seen.peak, 0)
    whole = Segments(start[None], np.array([seen.period]), values, voltage, returns)

    def along_parameter(curve: CycleCurve) -> Floats:
        return np.eye(len(curve.origin()))[-1]

    guess = first_mesh(shooter, whole, seen.returns)
    first = cycle_node_near(shooter, guess, direction=along_parameter)
    if first is None or first.node.diagnostics.margins.get(SHRUNK, 1) <= 0:
        return None
    # A run that alternates as it closes in repeats after two laps before it does after one.
    cycle = first.cycle
    if seen.returns % 2 == 0:
        half = replace(cycle, returns=cycle.returns // 2)
        midway = shooter.advance(half, cycle.starts[:1], np.array([cycle.period / 2]))
        if np.abs((midway - cycle.starts[0]) / first.cycles.scales).max() < STILL:
            shorter = replace(seen, period=seen.period / 2, returns=seen.returns // 2)
            return from_run(shooter, shorter, values)
    return first


def from_flip(flip: CycleNode) -> CycleNode | None:
    """The doubled cycle leaves along the disturbance that one lap turns into its opposite."""
    cycle, shooter = flip.cycle, flip.cycles.shooter
    count, size = cycle.starts.shape
    matrix = flip.node.jacobian[: count * size, : count * size].copy()
    matrix[-size:, :size] += 2 * np.eye(size)
    away = null_vector(matrix).reshape(count, size)
    away = _DOUBLING_DISTANCE * away / np.abs(away).max() * flip.cycles.scales
    if cycle.returns:
        doubled = replace(cycle, durations=2 * cycle.durations, returns=2 * cycle.returns)
    else:
        # A shift along the flow would move the first start off its maximum.
        rates, jacobians = shooter.field.linearise(cycle.starts, cycle.values)
        gradient = jacobians[0, cycle.anchor, :size]
        shift = gradient @ away[0] / (gradient @ rates[0])
        away = np.concatenate([away - shift * rates, -away - shift * rates])
        starts, durations = np.tile(cycle.starts, (2, 1)), np.tile(cycle.durations, 2)
        doubled = replace(cycle, starts=starts, durations=durations)
    return _leaving(shooter, replace(doubled, starts=doubled.starts + away), away)
