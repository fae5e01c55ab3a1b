"""The compiled part that serves every system: it fills lanes, lands on walls and fires events.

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

_ROUNDING = 4 * sys.float_info.epsilon
_HAIR = 1e-13
_MOST_STALLS = 5000
_MOST_ROUNDS = 100
NEW, RUNNING = float(Status.NEW), float(Status.RUNNING)
_CHANGING_METHOD, _STOPPED = float(Status.CHANGING_METHOD), float(Status.STOPPED)
_TIME_UP, _OUT_OF_STEPS = float(Status.TIME_UP), float(Status.OUT_OF_STEPS)
_BLEW_UP, _CHATTERED = float(Status.BLEW_UP), float(Status.CHATTERED)

LOG_TRIAL, LOG_EVENT, LOG_COUNT, LOG_TIME, LOG_VALUES = range(5)


class Job(NamedTuple):
    """One thread's work. `owner` has the trial in each lane, and `cursor` the log's length.

    An entry of the `log` holds the `logged_rows` before and then after one of `logged_events`.
    """

    sheet: Floats
    address: int
    entries: Entries
    layout: Layout
    switches: Integers
    walls: Integers
    owner: Integers
    logged_events: Integers
    logged_rows: Integers
    log: Floats
    cursor: Integers


@inlined
def _settle(job: Job, lane: int) -> None:
    """Set the mode of each switch whose level has jumped. Modes may feed other levels."""
    sheet, layout = job.sheet, job.layout
    for _ in range(len(job.switches) + 1):
        call(job.entries.levels, job.address + 8 * lane, 0)
        changed = False
        for index in range(len(job.switches)):
            level = sheet[layout.level + index, lane]
            if level != sheet[layout.old_level + index, lane]:
                sheet[layout.old_level + index, lane] = level
                mode = level // 1 if job.switches[index, 1] else (1.0 if level >= 0 else 0.0)
                changed |= mode != sheet[job.switches[index, 0], lane]
                sheet[job.switches[index, 0], lane] = mode
        if not changed:
            return


@inlined
def _cascade(job: Job, lane: int) -> None:
    """Fire events, then those that they set off, until all is quiet; then set the alarms."""
    sheet, layout, address = job.sheet, job.layout, job.address + 8 * lane
    for event in range(layout.events):
        sheet[layout.times_fired + event, lane] = 0.0
    fired = 0.0
    for _ in range(_MOST_ROUNDS):
        _settle(job, lane)
        call(job.entries.jump, address, 0)
        fired = 0.0
        for event in range(layout.events):
            fired += sheet[layout.fired + event, lane]
            sheet[layout.times_fired + event, lane] += sheet[layout.fired + event, lane]
        if fired == 0:
            break
    if fired > 0:
        sheet[rows.STATUS, lane] = _CHATTERED
    elif sheet[rows.STOP, lane] > 0:
        sheet[rows.STATUS, lane] = _STOPPED if sheet[rows.STOP, lane] == 1 else _TIME_UP
    call(job.entries.alarms, address, 0)
    deadline = math.inf
    for row in range(layout.alarm, layout.kept):
        if sheet[row, lane] < deadline:
            deadline = sheet[row, lane]
    sheet[rows.DEADLINE, lane] = deadline


@inlined
def _mark_alarms(job: Job, lane: int) -> None:
    sheet, layout = job.sheet, job.layout
    now = sheet[rows.TIME, lane] + _ROUNDING * abs(sheet[rows.TIME, lane])
    for index in range(layout.walls - layout.curved):
        sheet[layout.due + layout.curved + index, lane] = sheet[layout.alarm + index, lane] <= now


@inlined
def _cross(job: Job, lane: int) -> None:
    """Pass through the walls that are due, all at one instant, and log what happens."""
    sheet, layout, address = job.sheet, job.layout, job.address + 8 * lane
    time, size = sheet[rows.TIME, lane], sheet[rows.SIZE, lane]
    _mark_alarms(job, lane)
    # A crossing at the very start does not count, but an event that is set for that time does.
    live = time - sheet[rows.START, lane] > 1e-10 * size
    for wall in range(layout.walls):
        live |= sheet[layout.due + wall, lane] > 0 and job.walls[wall, 2] > 0
    sheet[layout.live, lane] = live

    entry, width = job.cursor[0], len(job.logged_rows)
    for column in range(width):
        job.log[entry, LOG_VALUES + column] = sheet[job.logged_rows[column], lane]
    if live:
        call(job.entries.arrive, address, 0)
    call(job.entries.levels, address, 0)
    for index in range(len(job.switches)):
        sheet[layout.old_level + index, lane] = sheet[layout.level + index, lane]
    for wall in range(layout.walls):
        if sheet[layout.due + wall, lane] > 0:
            row, change = job.switches[job.walls[wall, 0], 0], job.walls[wall, 1]
            sheet[row, lane] = sheet[row, lane] + change if change else 1 - sheet[row, lane]
        sheet[layout.due + wall, lane] = 0.0
    _cascade(job, lane)
    if live and sheet[rows.STATUS, lane] != _STOPPED:
        call(job.entries.depart, address, 0)

    for event in job.logged_events:
        if sheet[layout.times_fired + event, lane] > 0:
            line = job.cursor[0]
            job.cursor[0] += 1
            job.log[line, LOG_TRIAL], job.log[line, LOG_EVENT] = job.owner[lane], event
            job.log[line, LOG_COUNT] = sheet[layout.times_fired + event, lane]
            job.log[line, LOG_TIME] = time
            for column in range(width):
                job.log[line, LOG_VALUES + column] = job.log[entry, LOG_VALUES + column]
                job.log[line, LOG_VALUES + width + column] = sheet[job.logged_rows[column], lane]

    crowded = time - sheet[rows.LAST_INSTANT, lane] <= 1e-13 * abs(time) + 1e-10 * size
    sheet[rows.REPEATS, lane] = sheet[rows.REPEATS, lane] + 1 if crowded else 0.0
    sheet[rows.LAST_INSTANT, lane] = time
    if sheet[rows.REPEATS, lane] > _MOST_ROUNDS + 2 * layout.walls:
        sheet[rows.STATUS, lane] = _CHATTERED


@inlined
def _commit(job: Job, lane: int) -> None:
    sheet, layout = job.sheet, job.layout
    sheet[rows.TIME, lane] = sheet[layout.stage_time, lane]
    for i in range(layout.states):
        state = sheet[layout.state + i, lane] = sheet[layout.stage + i, lane]
        sheet[layout.slope + i, lane] = sheet[layout.end_slope + i, lane]
        scale = max(sheet[layout.scale + i, lane], min(abs(state), rows.MOST_SCALE))
        sheet[layout.scale + i, lane] = scale
    for j in range(2 * layout.curved):
        sheet[layout.gap + j, lane] = sheet[layout.end_gap + j, lane]


@inlined
def _time_to_change(job: Job, lane: int, share: float, longest: float) -> float:
    """How long, up to `longest`, before some state has changed by this share of its size."""
    sheet, layout = job.sheet, job.layout
    for i in range(layout.states):
        change = share * (abs(sheet[layout.state + i, lane]) + sheet[layout.scale + i, lane])
        if abs(sheet[layout.slope + i, lane]) * longest > change:
            longest = change / abs(sheet[layout.slope + i, lane])
    return longest


@inlined
def _review(job: Job, lane: int) -> bool:
    """Keep an accepted step, or aim a better one. True if the lane now stands at a wall."""
    sheet, layout = job.sheet, job.layout
    step, tolerance = sheet[layout.step, lane], sheet[rows.TOLERANCE, lane]
    # On a straight path the steps grow without limit, and are then no measure of a short time.
    natural = _time_to_change(job, lane, 10.0, max(step, sheet[rows.SIZE, lane]))
    sheet[rows.SIZE, lane] = min(sheet[rows.SIZE, lane], natural)
    rounding = _ROUNDING * abs(sheet[layout.stage_time, lane])
    tiny = step <= max(1e-3 * tolerance * natural, 1e-3 * rounding)
    first = math.inf
    for j in range(layout.curved):
        end_gap = sheet[layout.end_gap + j, lane]
        share = first_crossing(
            sheet[layout.gap + j, lane],
            sheet[layout.gap + layout.curved + j, lane] * step,
            end_gap,
            sheet[layout.end_gap + layout.curved + j, lane] * step,
            sheet[layout.wobble + j, lane],
            sheet[layout.blur + j, lane],
        )
        if share == UNSURE and step > max(rounding, 1e-3 * tolerance * natural):
            sheet[rows.SIZE, lane] = step / 2
            return False
        if share == UNSURE:
            share = 1.0 if end_gap > 0 else math.inf
        sheet[layout.root + j, lane] = share
        first = min(first, share)

    # Over this share of a step, a straight line is as accurate as the tolerance asks.
    reach = 1.0 if tiny else math.sqrt(tolerance) * min(1.0, natural / step)
    together = max(tolerance * natural, rounding) / step
    alarmed = sheet[layout.stage_time, lane] >= sheet[rows.DEADLINE, lane]
    if first <= reach and first < 0.5:
        shift = first * step
    elif first < 1 - reach:
        sheet[rows.AIM, lane] = first * step
        return False
    else:
        _commit(job, lane)
        shift = (first - 1) * step
        if alarmed and first > 1 - together:
            first, shift = 1.0, 0.0
        elif first > 1 + reach:
            sheet[rows.AIM, lane] = shift if first < math.inf else 0.0
            return False
    sheet[rows.TIME, lane] += shift
    for i in range(layout.states):
        sheet[layout.state + i, lane] += shift * sheet[layout.slope + i, lane]
    for j in range(layout.curved):
        sheet[layout.due + j, lane] = sheet[layout.root + j, lane] <= first + together
    return True


@inlined
def _nudge(job: Job, lane: int) -> None:
    """Move a stalled lane on by a hair. A term like sqrt(x) lets no step touch its own wall."""
    sheet, layout = job.sheet, job.layout
    shift = _time_to_change(job, lane, _HAIR, _HAIR * abs(sheet[rows.TIME, lane]))
    sheet[rows.TIME, lane] += shift
    sheet[rows.SIZE, lane] = max(sheet[rows.SIZE, lane], shift / 100)
    for i in range(layout.states):
        if math.isfinite(sheet[layout.slope + i, lane]):
            sheet[layout.state + i, lane] += shift * sheet[layout.slope + i, lane]
    for j in range(layout.curved):
        gap, rate = sheet[layout.gap + j, lane], sheet[layout.gap + layout.curved + j, lane]
        sheet[layout.due + j, lane] = rate > 0 and gap + shift * rate > 0


@inlined
def _reaches_wall(job: Job, lane: int) -> bool:
    sheet = job.sheet
    if sheet[job.layout.accepted, lane] > 0 and _review(job, lane):
        return True
    if sheet[rows.STALLS, lane] == rows.STALLS_BEFORE_HELP:
        _nudge(job, lane)
        return True
    return False


@inlined
def _can_go_on(job: Job, lane: int) -> bool:
    sheet, layout = job.sheet, job.layout
    if sheet[rows.STATUS, lane] == RUNNING:
        bounded = (
            sheet[rows.STALLS, lane] < _MOST_STALLS and not 0 < sheet[rows.SIZE, lane] < 1e-200
        )
        for i in range(layout.states):
            bounded &= abs(sheet[layout.state + i, lane]) <= rows.LARGEST_STATE
        if not bounded:
            sheet[rows.STATUS, lane] = _BLEW_UP
        elif sheet[rows.STEPS_LEFT, lane] <= 0:
            sheet[rows.STATUS, lane] = _OUT_OF_STEPS
        elif sheet[rows.PRESSURE, lane] >= rows.MOST_PRESSURE:
            sheet[rows.STATUS, lane] = _CHANGING_METHOD
            sheet[rows.PRESSURE, lane], sheet[rows.RIVAL, lane] = 0.0, sheet[rows.SIZE, lane]
    return sheet[rows.STATUS, lane] == RUNNING


@inlined
def _load(job: Job, lane: int, trials: Floats, trial: int) -> None:
    sheet, layout = job.sheet, job.layout
    job.owner[lane] = trial
    sheet[layout.busy, lane] = 1.0
    for row in range(layout.kept):
        sheet[row, lane] = trials[trial, row]
    sheet[rows.STATUS, lane] = RUNNING
    if trials[trial, rows.STATUS] == NEW:
        for index in range(len(job.switches)):
            sheet[layout.old_level + index, lane] = math.nan
        sheet[layout.live, lane] = 0.0
        _cascade(job, lane)


@inlined
def _unload(job: Job, lane: int, trials: Floats) -> None:
    for row in range(job.layout.kept):
        trials[job.owner[lane], row] = job.sheet[row, lane]
    job.sheet[job.layout.busy, lane] = 0.0


def _drive(job: Job, trials: Floats, queue: Integers, budget: int) -> None:
    """Work on the trials in `queue` until they end, the log fills or `budget` steps are done."""
    sheet, layout = job.sheet, job.layout
    lanes, taken, busy, refresh = sheet.shape[1], 0, 0, 0
    # Leaves room for every lane to log the instant at which it already stands.
    full = len(job.log) - (lanes + 1) * len(job.logged_events) - 1
    flagged = -1
    for steps in range(budget + 1):
        for lane in range(lanes):
            if not flagged >> lane & 1:
                continue
            at_wall = sheet[layout.busy, lane] > 0 and _reaches_wall(job, lane)
            while at_wall or job.cursor[0] <= full:
                if sheet[layout.busy, lane] == 0:
                    if taken == len(queue):
                        break
                    _load(job, lane, trials, queue[taken])
                    taken, busy = taken + 1, busy + 1
                elif not at_wall and not _can_go_on(job, lane):
                    _unload(job, lane, trials)
                    busy -= 1
                elif at_wall or sheet[rows.DEADLINE, lane] <= sheet[rows.TIME, lane]:
                    _cross(job, lane)
                    at_wall = False
                else:
                    break
                refresh = 1
        if busy == 0 or job.cursor[0] > full or steps == budget:
            break
        flagged = call(job.entries.step, job.address, refresh)
        refresh = 0
    for lane in range(lanes):
        if sheet[layout.busy, lane] > 0:
            _unload(job, lane, trials)


drive = cached(_drive, calling, crossings, kernel, rows, _nrt=False)
