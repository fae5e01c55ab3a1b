"""The compiled part that depends on the system: one controlled step in every lane at once.

A lane whose step is accepted and comes near no wall moves on here. The others are handed to the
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

_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.85, 0.2, 8.0
# The samples of a gap lie neither at its worst point nor exactly on the solution.
_WOBBLE_MARGIN = 3.0


class Entries(NamedTuple):
    """Addresses of the compiled functions."""

    step: int
    levels: int
    alarms: int
    jump: int
    arrive: int
    depart: int


@dataclass(frozen=True)
class Kernel:
    """`switches` has the mode's row and whether it counts; `walls` has switch, change and timed."""

    code: MachineCode
    entries: Entries
    layout: Layout
    shape: tuple[int, int]
    switches: Integers
    walls: Integers


@functools.lru_cache(maxsize=128)
def compile_kernel(automaton: Automaton, width: int, stiff: bool) -> Kernel:
    space = Workspace(automaton, width)
    layout = space.layout
    levels = [switch.level for switch in automaton.switches]
    space.for_one_lane("levels", list(enumerate(levels, layout.level)))
    space.for_one_lane(
        "alarms", list(enumerate(map(automaton.alarm, automaton.straight), layout.alarm))
    )
    space.for_one_lane("jump", automaton.jump)
    space.for_one_lane("arrive", automaton.arrive)
    space.for_one_lane("depart", automaton.depart)

    code, refresh = space.function("step"), space.function("refresh")
    with code.if_argument():
        code.call(refresh)
    wanted = (code[rows.AIM] > 0.0).choose(code[rows.AIM], code[rows.SIZE])
    code[layout.step] = wanted.at_most(code[rows.DEADLINE] - code[rows.TIME])
    attempt = (implicit.attempt(space, code) if stiff else None) or explicit.attempt(space, code)
    code.call(space.watch, layout.end_gap)
    _conclude(space, code, attempt)
    _refresh(space, refresh)

    machine = MachineCode(space.module)
    row_of = variable_rows(automaton, layout)
    return Kernel(
        machine,
        Entries(*map(machine.address, Entries._fields)),
        layout,
        (space.height, width),
        np.array([(row_of[s.mode.name], s.counts) for s in automaton.switches], dtype=np.int64),
        np.array([(w.switch, w.change, automaton.is_timed(w)) for w in automaton.walls], np.int64),
    )


def _refresh(space: Workspace, code: Function) -> None:
    """Recompute what a step inherits from the last, after the driver has changed some lane."""
    layout = space.layout
    speed = space.reserve(1)
    code.call(space.prepare())
    code[layout.stage_time] = code[rows.TIME]
    for i in code.each(layout.states):
        code[layout.stage + i] = code[layout.state + i]
    code.call(space.flow, layout.end_slope)
    code.call(space.watch, layout.end_gap)
    for j in code.each(2 * layout.curved):
        code[layout.gap + j] = code[layout.end_gap + j]
    # The slopes at the start say nothing of how fast a forcing or a wall will turn.
    code[speed] = 0.1 if space.automaton.is_plain else 1e6
    for i in code.each(layout.states):
        slope = code[layout.slope + i] = code[layout.end_slope + i]
        own = abs(slope) / (abs(code[layout.state + i]) + code[layout.scale + i])
        code[speed] = code[speed].at_least(own.at_most(1e100))
    code[rows.SIZE] = (code[rows.SIZE] > 0.0).choose(code[rows.SIZE], 0.1 / code[speed])


def _conclude(space: Workspace, code: Function, attempt: Attempt) -> None:
    layout = space.layout
    time, step, deadline = code[rows.TIME], code[layout.step], code[rows.DEADLINE]
    end = (step >= deadline - time).choose(deadline, time + step)
    accepted = attempt.squared_error <= 1.0
    near = _near_a_wall(space, code, attempt) | (code[rows.AIM] > 0.0) | (end >= deadline)
    _control(code, attempt, step, accepted, _most_growth(space, code))

    busy = code[layout.busy] > 0.0
    onward = busy & accepted & ~near
    code[layout.accepted] = (accepted & near).choose(1.0, 0.0)
    code[layout.stage_time] = end
    code[rows.TIME] = onward.choose(end, time)
    code[rows.AIM] = 0.0
    largest = space.reserve(1)
    code[largest] = 0.0
    for i in code.each(layout.states):
        state = onward.choose(code[layout.stage + i], code[layout.state + i])
        code[layout.state + i] = state
        code[layout.slope + i] = onward.choose(code[layout.end_slope + i], code[layout.slope + i])
        code[layout.scale + i] = code[layout.scale + i].at_least(
            abs(state).at_most(rows.MOST_SCALE)
        )
        code[largest] = code[largest].at_least(abs(state))
    for j in code.each(2 * layout.curved):
        code[layout.gap + j] = onward.choose(code[layout.end_gap + j], code[layout.gap + j])

    left = code[rows.STEPS_LEFT] = code[rows.STEPS_LEFT] - 1.0
    stalled = step <= abs(time) * 1e-14 + 1e-40
    stalls = code[rows.STALLS] = stalled.choose(code[rows.STALLS] + 1.0, 0.0)
    pressure = (code[rows.PRESSURE] + attempt.strained.choose(1.0, -1.0)).at_least(0.0)
    code[rows.PRESSURE] = pressure
    trouble = (left <= 0.0) | (stalls >= rows.STALLS_BEFORE_HELP)
    trouble |= (pressure >= rows.MOST_PRESSURE) | (code[largest] > rows.LARGEST_STATE)
    code.return_lanes(busy & ((accepted & near) | trouble))


def _most_growth(space: Workspace, code: Function) -> Lanes:
    """Keep steps short enough to resolve a wall like sin(t), which the error control cannot see."""
    layout = space.layout
    if space.automaton.is_plain:
        return code.lanes(_MOST_GROWTH)
    worst = space.reserve(1)
    code[worst] = 1e-30
    for j in code.each(layout.curved):
        size = abs(code[layout.gap + j]) + abs(code[layout.end_gap + j])
        code[worst] = code[worst].at_least(code[layout.wobble + j] / size)
    return rough_power(code[worst].at_most(1.0) * 20.0, -0.25).at_most(_MOST_GROWTH)


def _control(code: Function, attempt: Attempt, step: Lanes, accepted: Lanes, growth: Lanes) -> None:
    """Choose the next step. Following a falling trend (Gustafsson 1994) saves rejections."""
    size, before = code[rows.SIZE], code[rows.IDEAL]
    error = (attempt.squared_error < 1e30).choose(attempt.squared_error, 1e30).at_least(1e-30)
    ideal = step * rough_power(error, -0.5 / attempt.order)
    trend = accepted.choose((ideal / before).at_least(0.5).at_most(1.0), 1.0)
    proposal = (ideal * trend * _SAFETY).at_least(step * _MOST_SHRINK).at_most(step * growth)
    # A step that was cut short to meet a wall says nothing about how long one could be.
    cut_short = accepted & (step < size)
    code[rows.SIZE] = cut_short.choose(size, proposal)
    code[rows.IDEAL] = (accepted & ~cut_short).choose(ideal, before)


def _near_a_wall(space: Workspace, code: Function, attempt: Attempt) -> Lanes:
    """Whether some gap may have reached zero, by the control points of its cubic."""
    layout = space.layout
    near = space.reserve(1)
    code[near] = 0.0
    third = code[layout.step] * (1 / 3)
    for j in code.each(layout.curved):
        first, last = code[layout.gap + j], code[layout.end_gap + j]
        points = (
            first,
            first + third * code[layout.gap + layout.curved + j],
            last - third * code[layout.end_gap + layout.curved + j],
            last,
        )
        stray = code.lanes(0.0)
        for block, x in attempt.probes.items():
            basis = ((1 - x) ** 3, 3 * x * (1 - x) ** 2, 3 * x**2 * (1 - x), x**3)
            miss = code[block + j]
            for point, weight in zip(points, basis, strict=True):
                miss -= point * weight
            stray = stray.at_least(abs(miss))
        wobble = ((stray - code[layout.blur + j]) * _WOBBLE_MARGIN).at_least(0.0)
        code[layout.wobble + j] = wobble
        reached = (points[1].at_least(points[2]) + wobble > 0.0) | (last > 0.0)
        code[near] = reached.choose(1.0, code[near])
    return code[near] > 0.0
