"""The compiled part that depends on the system: one controlled step in every lane at once.

A lane whose step is accepted and comes near no event surface moves on here. The others are handed to the
driver, which looks at them one by one.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maps.arrays import Integers
from maps.codegen.elementary import rough_power
from maps.codegen.jit import MachineCode
from maps.codegen.lanes import Function, Lanes
from neurons.engine import explicit, implicit, layout as rows
from neurons.engine.automaton import Automaton
from neurons.engine.explicit import Attempt
from neurons.engine.layout import Layout
from neurons.engine.workspace import Workspace, variable_rows

# The usual limits of step size control (Hairer, Norsett and Wanner 1993, II.4): aim a little below
# the tolerance, and let no single error estimate change the step by too much.
_SAFETY, _MAX_SHRINK, _MAX_GROWTH = 0.85, 0.2, 8.0
# An event function is sampled neither at its worst point nor exactly on the solution.
_INTERPOLATION_MARGIN = 3.0
# A step has stalled if it is within some fifty roundings of the time, or all but zero at time zero.
_STALL_RELATIVE, _STALL_ABSOLUTE = 1e-14, 1e-40
# Error ratios are kept between these, so that their powers are finite. NaN counts
# as the largest.
_MIN_ERROR, _MAX_ERROR = 1e-30, 1e30
# The least rates that a first step assumes. Steps soon grow out of the second if it is needless.
_SLOW_START, _FAST_START = 0.1, 1e6


class Entries(NamedTuple):
    """Addresses of the compiled functions."""

    step: int
    levels: int
    schedule: int
    jump: int
    arrive: int
    depart: int


@dataclass(frozen=True)
class Kernel:
    """Compiled code, and the tables by which the driver reads its work array of this `shape`.

    A line of `switches` has the mode's row and whether it is a floor. A line of `surfaces` has the
    switch, the change of its mode, and whether the surface depends only on time.
    """

    code: MachineCode
    entries: Entries
    layout: Layout
    shape: tuple[int, int]
    switches: Integers
    surfaces: Integers


@functools.lru_cache(maxsize=128)
def compile_kernel(automaton: Automaton, width: int, stiff: bool) -> Kernel:
    space = Workspace(automaton, width)
    layout = space.layout
    levels = [switch.level for switch in automaton.switches]
    space.for_one_lane("levels", list(enumerate(levels, layout.level)))
    times = [automaton.scheduled_time(surface) for surface in automaton.time_surfaces]
    space.for_one_lane("schedule", list(enumerate(times, layout.scheduled)))
    space.for_one_lane("jump", automaton.jump)
    space.for_one_lane("arrive", automaton.arrive)
    space.for_one_lane("depart", automaton.depart)

    code, refresh = space.function("step"), space.function("refresh")
    with code.if_argument():
        code.call(refresh)
    wanted = (code[rows.STEP_TO_SURFACE] > 0.0).choose(
        code[rows.STEP_TO_SURFACE], code[rows.STEP_SIZE]
    )
    code[layout.step] = wanted.at_most(code[rows.DEADLINE] - code[rows.TIME])
    attempt = implicit.attempt(space, code) if stiff else None
    if attempt is None:
        attempt = explicit.attempt(space, code)
    code.call(space.event_data, layout.end_event_value)
    _finish_step(space, code, attempt)
    _refresh(space, refresh)

    machine = MachineCode(space.module)
    row_of = variable_rows(automaton, layout)
    return Kernel(
        machine,
        Entries(*map(machine.address, Entries._fields)),
        layout,
        (space.height, width),
        np.array([(row_of[s.mode.name], s.is_floor) for s in automaton.switches], dtype=np.int64),
        np.array(
            [(w.switch, w.change, automaton.depends_only_on_time(w)) for w in automaton.surfaces],
            np.int64,
        ),
    )


def _refresh(space: Workspace, code: Function) -> None:
    """Recompute what a step inherits from the last, after the driver has changed some lane."""
    layout = space.layout
    fastest_rate = space.reserve(1)
    code.call(space.prepare())
    code[layout.stage_time] = code[rows.TIME]
    for i in code.each(layout.states):
        code[layout.stage + i] = code[layout.state + i]
    code.call(space.rhs, layout.end_rhs)
    code.call(space.event_data, layout.end_event_value)
    for j in code.each(2 * layout.state_surfaces):
        code[layout.event_value + j] = code[layout.end_event_value + j]
    # The first step is a tenth of the fastest time scale. The right-hand side at the start says
    # nothing of how fast a forcing or a curved surface will turn, so with those it is tiny.
    code[fastest_rate] = (
        _SLOW_START if space.automaton.is_autonomous_with_flat_surfaces else _FAST_START
    )
    for i in code.each(layout.states):
        rhs = code[layout.rhs + i] = code[layout.end_rhs + i]
        size = abs(code[layout.state + i] - code[layout.origin + i])
        relative_rate = abs(rhs) / (size + code[layout.scale + i])
        code[fastest_rate] = code[fastest_rate].at_least(relative_rate.at_most(1e100))
    code[rows.STEP_SIZE] = (code[rows.STEP_SIZE] > 0.0).choose(
        code[rows.STEP_SIZE], 0.1 / code[fastest_rate]
    )


def _finish_step(space: Workspace, code: Function, attempt: Attempt) -> None:
    """Advance the lanes whose step is accepted and clear of surfaces, and flag the others."""
    layout = space.layout
    time, step, deadline = code[rows.TIME], code[layout.step], code[rows.DEADLINE]
    end = (step >= deadline - time).choose(deadline, time + step)
    accepted = attempt.squared_error <= 1.0
    near = (
        _near_a_surface(space, code, attempt)
        | (code[rows.STEP_TO_SURFACE] > 0.0)
        | (end >= deadline)
    )
    _control_step_size(code, attempt, step, accepted, _growth_limit(space, code))

    busy = code[layout.busy] > 0.0
    advances = busy & accepted & ~near
    code[layout.accepted] = (accepted & near).choose(1.0, 0.0)
    code[layout.stage_time] = end
    code[rows.TIME] = advances.choose(end, time)
    code[rows.STEP_TO_SURFACE] = 0.0
    largest = space.reserve(1)
    code[largest] = 0.0
    for i in code.each(layout.states):
        state = advances.choose(code[layout.stage + i], code[layout.state + i])
        code[layout.state + i] = state
        code[layout.rhs + i] = advances.choose(code[layout.end_rhs + i], code[layout.rhs + i])
        size = abs(state - code[layout.origin + i])
        code[layout.scale + i] = code[layout.scale + i].at_least(size.at_most(rows.MAX_SCALE))
        code[largest] = code[largest].at_least(abs(state))
    for j in code.each(2 * layout.state_surfaces):
        code[layout.event_value + j] = advances.choose(
            code[layout.end_event_value + j], code[layout.event_value + j]
        )

    steps_left = code[rows.STEPS_LEFT] = code[rows.STEPS_LEFT] - 1.0
    stalled = step <= abs(time) * _STALL_RELATIVE + _STALL_ABSOLUTE
    stalls = code[rows.STALLS] = stalled.choose(code[rows.STALLS] + 1.0, 0.0)
    stiffness = (
        code[rows.STIFFNESS_COUNTER] + attempt.favours_other_method.choose(1.0, -1.0)
    ).at_least(0.0)
    code[rows.STIFFNESS_COUNTER] = stiffness
    needs_driver = (steps_left <= 0.0) | (stalls >= rows.STALLS_BEFORE_NUDGE)
    needs_driver |= (stiffness >= rows.METHOD_SWITCH_COUNT) | (code[largest] > rows.MAX_STATE)
    code.return_lanes(busy & ((accepted & near) | needs_driver))


def _growth_limit(space: Workspace, code: Function) -> Lanes:
    """Keep steps short enough to resolve an event function like sin(t), unseen by error control."""
    layout = space.layout
    if space.automaton.is_autonomous_with_flat_surfaces:
        return code.lanes(_MAX_GROWTH)
    worst = space.reserve(1)
    code[worst] = 1e-30
    for j in code.each(layout.state_surfaces):
        size = abs(code[layout.event_value + j]) + abs(code[layout.end_event_value + j])
        code[worst] = code[worst].at_least(code[layout.interpolation_error + j] / size)
    # The cubic's error grows as the fourth power of the step. Keep it to a twentieth of the values.
    return rough_power(code[worst].at_most(1.0) * 20.0, -0.25).at_most(_MAX_GROWTH)


def _control_step_size(
    code: Function, attempt: Attempt, step: Lanes, accepted: Lanes, growth: Lanes
) -> None:
    """Choose the next step. Following a falling trend (Gustafsson 1994) saves rejections."""
    size, before = code[rows.STEP_SIZE], code[rows.IDEAL_STEP]
    error = (attempt.squared_error < _MAX_ERROR).choose(attempt.squared_error, _MAX_ERROR)
    error = error.at_least(_MIN_ERROR)
    ideal = step * rough_power(error, -0.5 / attempt.order)
    trend = accepted.choose((ideal / before).at_least(0.5).at_most(1.0), 1.0)
    proposal = (ideal * trend * _SAFETY).at_least(step * _MAX_SHRINK).at_most(step * growth)
    # A step that was cut short to meet a surface says nothing about how long one could be.
    cut_short = accepted & (step < size)
    code[rows.STEP_SIZE] = cut_short.choose(size, proposal)
    code[rows.IDEAL_STEP] = (accepted & ~cut_short).choose(ideal, before)


def _near_a_surface(space: Workspace, code: Function, attempt: Attempt) -> Lanes:
    """Whether an event function may have reached zero, by the Bezier points of its cubic."""
    layout = space.layout
    near = space.reserve(1)
    code[near] = 0.0
    third = code[layout.step] * (1 / 3)
    for j in code.each(layout.state_surfaces):
        first, last = code[layout.event_value + j], code[layout.end_event_value + j]
        points = (
            first,
            first + third * code[layout.event_value + layout.state_surfaces + j],
            last - third * code[layout.end_event_value + layout.state_surfaces + j],
            last,
        )
        deviation = code.lanes(0.0)
        for block, x in attempt.event_samples.items():
            basis = ((1 - x) ** 3, 3 * x * (1 - x) ** 2, 3 * x**2 * (1 - x), x**3)
            residual = code[block + j]
            for point, weight in zip(points, basis, strict=True):
                residual -= point * weight
            deviation = deviation.at_least(abs(residual))
        interpolation_error = (
            (deviation - code[layout.tolerance_band + j]) * _INTERPOLATION_MARGIN
        ).at_least(0.0)
        code[layout.interpolation_error + j] = interpolation_error
        reached = (points[1].at_least(points[2]) + interpolation_error > 0.0) | (last > 0.0)
        code[near] = reached.choose(1.0, code[near])
    return code[near] > 0.0
