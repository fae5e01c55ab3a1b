"""The rows of the work array that the generated kernel and the driver share.

The rows before `Layout.kept` are the whole state of a trial, so a trial can leave its lane at any
step and go on later, under either method.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

TIME = 0
START = 1
UNTIL = 2
TOLERANCE = 3
STATUS = 4
STOP = 5
STEP_SIZE = 6  # the step that the error control proposes; zero before the first
IDEAL_STEP = 7  # the step that would just have met the tolerance last time
STEP_TO_SURFACE = 8  # if positive, the length of a step that should end on a surface
DEADLINE = 9  # the earliest scheduled time event
STEPS_LEFT = 10
STALLS = 11  # successive steps too short to advance the time
STIFFNESS_COUNTER = 12  # net count of steps that the other method would have done better
LAST_EXPLICIT_STEP = 13  # the explicit method's step when it gave up
LAST_INSTANT = 14  # the time of the latest crossing
REPEATS = 15  # successive instants with no time between them
HEADER = 16

# A change of method may cost a compilation, so it waits for lasting evidence, longer than a spike.
METHOD_SWITCH_COUNT = 300
# The step can grow by many orders of magnitude in this many steps, so a run still stalled is stuck.
STALLS_BEFORE_NUDGE = 100
# A state beyond this has blown up. Its square and cube are still finite.
MAX_STATE = 1e100
# With y counted from the state's origin, an error is measured against |y| plus the largest |y| so far,
# kept between these bounds. That is the usual absolute tolerance for states of order one, and a
# relative one for small states. The lower bound is in the state's unit, if that is smaller than 1.
MIN_SCALE, MAX_SCALE = 1e-6, 1.0


class Status(IntEnum):
    NEW = 0
    RUNNING = 1
    CHANGING_METHOD = 2
    STOPPED = 3
    TIME_UP = 4
    OUT_OF_STEPS = 5
    BLEW_UP = 6
    CHATTERED = 7


class Layout(NamedTuple):
    """Counts, then the first row of each block, in the order in which the blocks lie."""

    states: int
    state_surfaces: int
    surfaces: int
    events: int

    state: int
    scale: int
    origin: int
    held: int
    scheduled: int
    kept: int

    busy: int  # whether the lane holds a trial
    live: int
    step: int
    stage_time: int
    accepted: int
    stage: int
    rhs: int
    end_rhs: int
    # The state surfaces' event functions, then their rates, at the start and the end of a step.
    event_value: int
    end_event_value: int
    tolerance_band: int  # an event function's uncertainty from tolerance and rounding
    interpolation_error: int  # bounds its distance from the cubic through its ends
    root: int  # the fraction of the step at which each state surface is crossed
    due: int  # whether each surface is being crossed now
    level: int
    old_level: int
    fired: int
    times_fired: int
    free: int  # the first row that a method may reserve


def lay_out(
    *, states: int, held: int, switches: int, state_surfaces: int, surfaces: int, events: int
) -> Layout:
    sizes = {
        "state": states,
        "scale": states,
        "origin": states,
        "held": held,
        "scheduled": surfaces - state_surfaces,
        "kept": 0,
        "busy": 1,
        "live": 1,
        "step": 1,
        "stage_time": 1,
        "accepted": 1,
        "stage": states,
        "rhs": states,
        "end_rhs": states,
        "event_value": 2 * state_surfaces,
        "end_event_value": 2 * state_surfaces,
        "tolerance_band": state_surfaces,
        "interpolation_error": state_surfaces,
        "root": state_surfaces,
        "due": surfaces,
        "level": switches,
        "old_level": switches,
        "fired": events,
        "times_fired": events,
        "free": 0,
    }
    first_rows, row = {}, HEADER
    for block, size in sizes.items():
        first_rows[block] = row
        row += size
    return Layout(states, state_surfaces, surfaces, events, **first_rows)
