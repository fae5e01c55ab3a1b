"""The compiled part that serves every system: it fills lanes, locates event surfaces and fires events.

It reaches the system's kernel only through addresses, so numba compiles it once and caches it.
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

from maps.arrays import Floats, Integers
from maps.codegen import calling
from maps.codegen.calling import call
from maps.codegen.drivers import cached, inlined
from neurons.engine import crossings, kernel, layout as rows
from neurons.engine.crossings import UNSURE, first_crossing
from neurons.engine.kernel import Entries
from neurons.engine.layout import Layout, Status

# The relative rounding error of a time that is the sum of a few terms.
_ROUNDING = 4 * sys.float_info.epsilon
# The relative size of a nudge: some hundred roundings, so that it does change the state.
_NUDGE = 1e-13
# A run that stays stalled for so many steps, even after its nudge, is at a singularity.
_MAX_STALLS = 5000
# Events that still set each other off after so many rounds at one instant will never stop.
_MAX_EVENT_ROUNDS = 100
# Crossings are at one instant if this fraction of a step, plus this fraction of the time, covers
# both. The first is the default tolerance, and the second is some hundred roundings.
_INSTANT_OF_STEP, _INSTANT_OF_TIME = 1e-10, 1e-13
# An interval counts for nothing if it is this small against what the tolerance or rounding resolves.
_NEGLIGIBLE = 1e-3
# No model has such a time scale, and a little further down products with the step underflow.
_MIN_STEP = 1e-200
# A run's time scale is at most the time in which a state would change by this many times its size.
_TIME_SCALE_CHANGE = 10.0

# The work array holds doubles, so statuses are compared as floats.
NEW, RUNNING = float(Status.NEW), float(Status.RUNNING)
_CHANGING_METHOD, _STOPPED = float(Status.CHANGING_METHOD), float(Status.STOPPED)
_TIME_UP, _OUT_OF_STEPS = float(Status.TIME_UP), float(Status.OUT_OF_STEPS)
_BLEW_UP, _CHATTERED = float(Status.BLEW_UP), float(Status.CHATTERED)

# The columns of the log, of `Kernel.switches` and of `Kernel.surfaces`.
_MODE_ROW, _IS_FLOOR = range(2)
_SWITCH, _CHANGE, _ONLY_TIME = range(3)
LOG_TRIAL, LOG_EVENT, LOG_COUNT, LOG_TIME, LOG_VALUES = range(5)


class IntegrationJob(NamedTuple):
    """One thread's data. `address` is that of the `work` array, and `log_length` has one element.

    An entry of the `log` holds the `logged_rows` before and then after one of `logged_events`.
    """

    work: Floats
    address: int
    entries: Entries
    layout: Layout
    switches: Integers
    surfaces: Integers
    trial_in_lane: Integers
    logged_events: Integers
    logged_rows: Integers
    log: Floats
    log_length: Integers


@inlined
def _update_modes(job: IntegrationJob, lane: int) -> None:
    """Set the mode of each switch whose level has jumped. Modes may feed other levels."""
    work, layout = job.work, job.layout
    for _ in range(len(job.switches) + 1):
        call(job.entries.levels, job.address + 8 * lane, 0)
        changed = False
        for index in range(len(job.switches)):
            level = work[layout.level + index, lane]
            if level != work[layout.old_level + index, lane]:
                work[layout.old_level + index, lane] = level
                is_on = 1.0 if level >= 0 else 0.0
                mode = level // 1 if job.switches[index, _IS_FLOOR] else is_on
                changed |= mode != work[job.switches[index, _MODE_ROW], lane]
                work[job.switches[index, _MODE_ROW], lane] = mode
        if not changed:
            return


@inlined
def _fire_events(job: IntegrationJob, lane: int) -> None:
    """Fire events, then those that they set off, until none fires; then schedule time events."""
    work, layout, address = job.work, job.layout, job.address + 8 * lane
    for event in range(layout.events):
        work[layout.times_fired + event, lane] = 0.0
    fired = 0.0
    for _ in range(_MAX_EVENT_ROUNDS):
        _update_modes(job, lane)
        call(job.entries.jump, address, 0)
        fired = 0.0
        for event in range(layout.events):
            fired += work[layout.fired + event, lane]
            work[layout.times_fired + event, lane] += work[layout.fired + event, lane]
        if fired == 0:
            break
    if fired > 0:
        work[rows.STATUS, lane] = _CHATTERED
    elif work[rows.STOP, lane] > 0:
        work[rows.STATUS, lane] = _STOPPED if work[rows.STOP, lane] == 1 else _TIME_UP
    call(job.entries.schedule, address, 0)
    deadline = math.inf
    for row in range(layout.scheduled, layout.kept):
        if work[row, lane] < deadline:
            deadline = work[row, lane]
    work[rows.DEADLINE, lane] = deadline


@inlined
def _mark_time_events(job: IntegrationJob, lane: int) -> None:
    work, layout = job.work, job.layout
    now = work[rows.TIME, lane] + _ROUNDING * abs(work[rows.TIME, lane])
    for index in range(layout.surfaces - layout.state_surfaces):
        work[layout.due + layout.state_surfaces + index, lane] = (
            work[layout.scheduled + index, lane] <= now
        )


@inlined
def _cross(job: IntegrationJob, lane: int) -> None:
    """Pass through the surfaces that are due, all at one instant, and log what happens."""
    work, layout, address = job.work, job.layout, job.address + 8 * lane
    time, size = work[rows.TIME, lane], work[rows.STEP_SIZE, lane]
    _mark_time_events(job, lane)
    # A crossing at the very start does not count, but an event that is set for that time does.
    live = time - work[rows.START, lane] > _INSTANT_OF_STEP * size
    for surface in range(layout.surfaces):
        live |= work[layout.due + surface, lane] > 0 and job.surfaces[surface, _ONLY_TIME] > 0
    work[layout.live, lane] = live

    entry, width = job.log_length[0], len(job.logged_rows)
    for column in range(width):
        job.log[entry, LOG_VALUES + column] = work[job.logged_rows[column], lane]
    if live:
        call(job.entries.arrive, address, 0)
    call(job.entries.levels, address, 0)
    for index in range(len(job.switches)):
        work[layout.old_level + index, lane] = work[layout.level + index, lane]
    for surface in range(layout.surfaces):
        if work[layout.due + surface, lane] > 0:
            row = job.switches[job.surfaces[surface, _SWITCH], _MODE_ROW]
            change = job.surfaces[surface, _CHANGE]
            work[row, lane] = work[row, lane] + change if change else 1 - work[row, lane]
        work[layout.due + surface, lane] = 0.0
    _fire_events(job, lane)
    if live and work[rows.STATUS, lane] != _STOPPED:
        call(job.entries.depart, address, 0)

    for event in job.logged_events:
        if work[layout.times_fired + event, lane] > 0:
            line = job.log_length[0]
            job.log_length[0] += 1
            job.log[line, LOG_TRIAL], job.log[line, LOG_EVENT] = job.trial_in_lane[lane], event
            job.log[line, LOG_COUNT] = work[layout.times_fired + event, lane]
            job.log[line, LOG_TIME] = time
            for column in range(width):
                job.log[line, LOG_VALUES + column] = job.log[entry, LOG_VALUES + column]
                job.log[line, LOG_VALUES + width + column] = work[job.logged_rows[column], lane]

    instant = _INSTANT_OF_TIME * abs(time) + _INSTANT_OF_STEP * size
    same_instant = time - work[rows.LAST_INSTANT, lane] <= instant
    work[rows.REPEATS, lane] = work[rows.REPEATS, lane] + 1 if same_instant else 0.0
    work[rows.LAST_INSTANT, lane] = time
    if work[rows.REPEATS, lane] > _MAX_EVENT_ROUNDS + 2 * layout.surfaces:
        work[rows.STATUS, lane] = _CHATTERED


@inlined
def _accept_step(job: IntegrationJob, lane: int) -> None:
    work, layout = job.work, job.layout
    work[rows.TIME, lane] = work[layout.stage_time, lane]
    for i in range(layout.states):
        state = work[layout.state + i, lane] = work[layout.stage + i, lane]
        work[layout.rhs + i, lane] = work[layout.end_rhs + i, lane]
        size = min(abs(state - work[layout.origin + i, lane]), rows.MAX_SCALE)
        work[layout.scale + i, lane] = max(work[layout.scale + i, lane], size)
    for j in range(2 * layout.state_surfaces):
        work[layout.event_value + j, lane] = work[layout.end_event_value + j, lane]


@inlined
def _time_to_change(job: IntegrationJob, lane: int, fraction: float, longest: float) -> float:
    """How long, up to `longest`, before some state has changed by this fraction of its size."""
    work, layout = job.work, job.layout
    for i in range(layout.states):
        size = abs(work[layout.state + i, lane] - work[layout.origin + i, lane])
        change = fraction * (size + work[layout.scale + i, lane])
        if abs(work[layout.rhs + i, lane]) * longest > change:
            longest = change / abs(work[layout.rhs + i, lane])
    return longest


@inlined
def _locate_crossing(job: IntegrationJob, lane: int) -> bool:
    """Keep an accepted step, or plan a shorter one. True if the lane now stands on a surface."""
    work, layout = job.work, job.layout
    step, tolerance = work[layout.step, lane], work[rows.TOLERANCE, lane]
    # On a straight path the steps grow without limit, and are then no measure of a short time.
    time_scale = _time_to_change(
        job, lane, _TIME_SCALE_CHANGE, max(step, work[rows.STEP_SIZE, lane])
    )
    work[rows.STEP_SIZE, lane] = min(work[rows.STEP_SIZE, lane], time_scale)
    rounding = _ROUNDING * abs(work[layout.stage_time, lane])
    negligible_step = step <= max(_NEGLIGIBLE * tolerance * time_scale, _NEGLIGIBLE * rounding)
    first = math.inf
    for j in range(layout.state_surfaces):
        end_event_value = work[layout.end_event_value + j, lane]
        fraction = first_crossing(
            work[layout.event_value + j, lane],
            work[layout.event_value + layout.state_surfaces + j, lane] * step,
            end_event_value,
            work[layout.end_event_value + layout.state_surfaces + j, lane] * step,
            work[layout.interpolation_error + j, lane],
            work[layout.tolerance_band + j, lane],
        )
        if fraction == UNSURE and step > max(rounding, _NEGLIGIBLE * tolerance * time_scale):
            work[rows.STEP_SIZE, lane] = step / 2
            return False
        if fraction == UNSURE:
            fraction = 1.0 if end_event_value > 0 else math.inf
        work[layout.root + j, lane] = fraction
        first = min(first, fraction)

    # Over this fraction of a step, a straight line is as accurate as the tolerance asks.
    linear_range = 1.0 if negligible_step else math.sqrt(tolerance) * min(1.0, time_scale / step)
    simultaneous = max(tolerance * time_scale, rounding) / step
    at_deadline = work[layout.stage_time, lane] >= work[rows.DEADLINE, lane]
    if first <= linear_range and first < 0.5:
        # The crossing is so near the start that a linear step from there reaches it.
        shift = first * step
    elif first < 1 - linear_range:
        # It is well inside the step, which is taken again to end there.
        work[rows.STEP_TO_SURFACE, lane] = first * step
        return False
    else:
        # It is near the end of the step, or beyond it.
        _accept_step(job, lane)
        shift = (first - 1) * step
        if at_deadline and first > 1 - simultaneous:
            first, shift = 1.0, 0.0
        elif first > 1 + linear_range:
            work[rows.STEP_TO_SURFACE, lane] = shift if first < math.inf else 0.0
            return False
    work[rows.TIME, lane] += shift
    for i in range(layout.states):
        work[layout.state + i, lane] += shift * work[layout.rhs + i, lane]
    for j in range(layout.state_surfaces):
        work[layout.due + j, lane] = work[layout.root + j, lane] <= first + simultaneous
    return True


@inlined
def _nudge(job: IntegrationJob, lane: int) -> None:
    """Give a stalled lane a tiny Euler step. With a term like sqrt(x), no step can end on x = 0."""
    work, layout = job.work, job.layout
    shift = _time_to_change(job, lane, _NUDGE, _NUDGE * abs(work[rows.TIME, lane]))
    work[rows.TIME, lane] += shift
    work[rows.STEP_SIZE, lane] = max(work[rows.STEP_SIZE, lane], shift / 100)
    for i in range(layout.states):
        if math.isfinite(work[layout.rhs + i, lane]):
            work[layout.state + i, lane] += shift * work[layout.rhs + i, lane]
    for j in range(layout.state_surfaces):
        value = work[layout.event_value + j, lane]
        rate = work[layout.event_value + layout.state_surfaces + j, lane]
        work[layout.due + j, lane] = rate > 0 and value + shift * rate > 0


@inlined
def _reaches_surface(job: IntegrationJob, lane: int) -> bool:
    work = job.work
    if work[job.layout.accepted, lane] > 0 and _locate_crossing(job, lane):
        return True
    if work[rows.STALLS, lane] == rows.STALLS_BEFORE_NUDGE:
        _nudge(job, lane)
        return True
    return False


@inlined
def _can_go_on(job: IntegrationJob, lane: int) -> bool:
    work, layout = job.work, job.layout
    if work[rows.STATUS, lane] == RUNNING:
        bounded = (
            work[rows.STALLS, lane] < _MAX_STALLS and not 0 < work[rows.STEP_SIZE, lane] < _MIN_STEP
        )
        for i in range(layout.states):
            bounded &= abs(work[layout.state + i, lane]) <= rows.MAX_STATE
        if not bounded:
            work[rows.STATUS, lane] = _BLEW_UP
        elif work[rows.STEPS_LEFT, lane] <= 0:
            work[rows.STATUS, lane] = _OUT_OF_STEPS
        elif work[rows.STIFFNESS_COUNTER, lane] >= rows.METHOD_SWITCH_COUNT:
            work[rows.STATUS, lane] = _CHANGING_METHOD
            work[rows.STIFFNESS_COUNTER, lane], work[rows.LAST_EXPLICIT_STEP, lane] = (
                0.0,
                work[rows.STEP_SIZE, lane],
            )
    return work[rows.STATUS, lane] == RUNNING


@inlined
def _load(job: IntegrationJob, lane: int, trials: Floats, trial: int) -> None:
    work, layout = job.work, job.layout
    job.trial_in_lane[lane] = trial
    work[layout.busy, lane] = 1.0
    for row in range(layout.kept):
        work[row, lane] = trials[trial, row]
    work[rows.STATUS, lane] = RUNNING
    if trials[trial, rows.STATUS] == NEW:
        for index in range(len(job.switches)):
            work[layout.old_level + index, lane] = math.nan
        work[layout.live, lane] = 0.0
        _fire_events(job, lane)


@inlined
def _unload(job: IntegrationJob, lane: int, trials: Floats) -> None:
    for row in range(job.layout.kept):
        trials[job.trial_in_lane[lane], row] = job.work[row, lane]
    job.work[job.layout.busy, lane] = 0.0


def _drive(job: IntegrationJob, trials: Floats, queue: Integers, max_steps: int) -> None:
    """Work on the trials in `queue` until they end, the log fills or `max_steps` are done."""
    work, layout = job.work, job.layout
    lanes, taken, busy, refresh = work.shape[1], 0, 0, 0
    # Leaves room for every lane to log the instant at which it already stands.
    log_limit = len(job.log) - (lanes + 1) * len(job.logged_events) - 1
    # Bit i is set if lane i needs the driver. At first all do.
    flagged = -1
    for steps in range(max_steps + 1):
        for lane in range(lanes):
            if (flagged >> lane) & 1 == 0:
                continue
            at_surface = work[layout.busy, lane] > 0 and _reaches_surface(job, lane)
            while at_surface or job.log_length[0] <= log_limit:
                if work[layout.busy, lane] == 0:
                    if taken == len(queue):
                        break
                    _load(job, lane, trials, queue[taken])
                    taken, busy = taken + 1, busy + 1
                elif not at_surface and not _can_go_on(job, lane):
                    _unload(job, lane, trials)
                    busy -= 1
                elif at_surface or work[rows.DEADLINE, lane] <= work[rows.TIME, lane]:
                    _cross(job, lane)
                    at_surface = False
                else:
                    break
                refresh = 1
        if busy == 0 or job.log_length[0] > log_limit or steps == max_steps:
            break
        flagged = call(job.entries.step, job.address, refresh)
        refresh = 0
    for lane in range(lanes):
        if work[layout.busy, lane] > 0:
            _unload(job, lane, trials)


drive = cached(_drive, calling, crossings, kernel, rows, _nrt=False)
