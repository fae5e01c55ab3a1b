"""Running a circuit from many starts, each until it is clear how it ends."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import TINY, Flags, Floats, Integers
from maps.patterns.spike_pattern import TOGETHER
from maps.patterns.timing import RunTimings, Trains, timings_of_runs
from maps.solvers.settling import run_until_settled
from maps.solvers.stability import NEUTRAL
from neurons.circuits.assembly import DelayOverflowError
from neurons.engine.runs import Runs
from neurons.rhythms.catalogue import Catalogue
from neurons.rhythms.orbits import Orbit, guesses_after
from neurons.rhythms.starts import RUN_TOLERANCE

# In cycles. Each further stage is twice as long as the last.
_FIRST_STAGE = 12
# Every spike of a batch is logged, so its size bounds the memory.
_BATCH_SIZE = 1024
# However little of the effort is left, the first stage may take so many steps: some hundred spikes.
_MIN_STEPS = 20_000
# All of these are in phase. The first is the misfit of a run that repeats to within its own error, and
# the second is the part of that which does not average out.
_EXACT, _BIAS = 1e-5, 1e-6
# A run that approaches an orbit lies its misfit, over the multiplier's distance from 1, away from it.
# It counts as on its way within this multiple of that, and within the first of these distances. The
# second holds for an orbit with a multiplier this near to 1, since waiting would take long.
_MARGIN, _NEAR, _NEAR_A_SLOW_ORBIT, _SLOW = 3.0, 2e-3, 0.03, 0.05
# A run contracts if a stage shrinks its misfit to this fraction. After Newton's method has failed, the
# misfit must shrink to the second before it is tried again.
_CONTRACTING, _WORTH_RETRYING = 0.5, 0.3
# Any drift passes near some long pattern, so one of more cycles than this must be seen to contract.
_MAX_CREEPING_CYCLES = 4.5
# Runs that agree to this are one guess for Newton's method, which is given none further from repeating.
_ALIKE = 0.02
# A run wanders once its lags have gone round so many times.
_TURNS = 3
# A silence is trusted after so many cycles, since a slow variable may yet end it. That of all cells must
# also last so many of the slowest time constant.
_SILENT_CYCLES, _SILENT_TIME_CONSTANTS = 80, 10
# Beside a known orbit, that wait ends once a disturbance of it would have shrunk to this.
_FORGOTTEN = 1e-8
# In units of the scales: the change in one stage of a circuit at rest, and of one that oscillates.
_STILL, _MOVING = 1e-6, 1e-3
# In units of the scales. A run that sits on an unstable orbit is pushed so far, up to so many times.
_PUSH, _MAX_PUSHES = 1e-5, 3
# Newton's method is tried from so many runs of a place at first, and twice as many each time after. So
# many failures end that for the stage.
_FIRST_GUESSES, _MAX_FAILURES = 2, 6


Watcher = Callable[[Integers, Sequence[Trains], Floats], None]
"""Is shown some rows of the trials, with the spikes and the duration of their latest runs."""


class Ending(enum.IntEnum):
    """How a trial ends that reaches no orbit. One that does has the orbit's index instead."""

    UNSETTLED = -1
    WANDERS = -2
    RESTS = -3
    SUBTHRESHOLD = -4
    FAILS = -5
    FAMILY = -6


@dataclass(frozen=True)
class Plan:
    """Trials run for up to so many `stages`, or until the circuit's effort reaches `max_effort`.

    One that wanders is left after `patience` cycles, or `patience_beside_a_rhythm` where a stable orbit
    is known. A pattern has up to `max_cycles` of its slowest
    cell. With `max_newton_steps` below the usual number, slow orbits get no second attempt.
    """

    stages: int
    patience: int
    patience_beside_a_rhythm: int
    max_cycles: int
    max_newton_steps: int
    max_effort: float = math.inf
    has_last_capacity: bool = False


class Trials:
    """Runs from `points`, each at one of the `places` of a catalogue. Arrays have a row for each.

    Those that are `pinned` stay on an unstable orbit if they lie on one, and are not pushed off.
    `first_held_on` is the index of the first such orbit, or -1.
    `outcome` is the index of an orbit, or an `Ending`. `rates` and `cycle` are as in `RunTimings`, and
    `slips` says whether a cell has gained whole cycles on a pattern that nearly repeats.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        points: Floats,
        places: Integers,
        pinned: Flags | bool,
        plan: Plan,
        watch: Watcher | None = None,
    ) -> None:
        self.catalogue, self.full, self.plan = catalogue, catalogue.full, plan
        self.points, self.places, total = points.copy(), places, len(points)
        self.outcome = np.full(total, int(Ending.UNSETTLED))
        self.cycle, self.cycles_run = np.full(total, self.full.period), np.zeros(total)
        self.rates, self.slips = (
            np.zeros((total, len(self.full.cells))),
            np.zeros(total, dtype=bool),
        )
        self._pushes_left = np.where(np.broadcast_to(pinned, total), 0, _MAX_PUSHES)
        self.first_held_on = np.full(total, -1)
        self._misfit, self._tried_at = np.full((2, total), np.inf)
        self._silent_for = np.zeros(total)
        self._wanders, self._has_wandered = np.zeros((2, total), dtype=bool)
        self._watch = watch
        self._random = np.random.default_rng(0)
        lengths = [_FIRST_STAGE * 2**stage for stage in range(plan.stages)]
        left = run_until_settled(np.arange(total), lengths, self._run_stage)
        self.outcome[left[self._wanders[left]]] = Ending.WANDERS
        self.outcome[left[self._silent_for[left] > 0]] = Ending.SUBTHRESHOLD

    def _run_stage(self, rows: Integers, length: int) -> Flags:
        effort_left = self.plan.max_effort - self.full.effort.spent
        max_steps = effort_left / len(rows) / self.full.cost_of_a_step
        if length == _FIRST_STAGE or max_steps >= _MIN_STEPS:
            for batch in np.array_split(rows, math.ceil(len(rows) / _BATCH_SIZE)):
                self._run_batch(batch, length, max(max_steps, _MIN_STEPS))
        return self.outcome[rows] != Ending.UNSETTLED

    def _run_batch(self, rows: Integers, length: int, max_steps: float) -> None:
        full, before, until = self.full, self.points[rows], length * self.cycle[rows]
        values = self.catalogue.columns_at(self.places[rows])
        runs = full.run(
            before,
            values,
            until,
            tolerance=RUN_TOLERANCE,
            max_steps=max_steps,
            log=full.spike_events,
            long_runs=True,
        )
        if not self.plan.has_last_capacity and full.has_overflowed(runs):
            raise DelayOverflowError("more spikes are under way than there is room for.")
        trains = full.trains(runs)
        if self._watch:
            self._watch(rows, trains, runs.time)
        timings = timings_of_runs(trains, runs.time, self.plan.max_cycles)
        self.points[rows], self.rates[rows] = full.points_after(runs), timings.rates
        cycles = runs.time / np.maximum(self.cycle[rows], timings.cycle)
        self.cycles_run[rows] += np.where(timings.cycle > 0, cycles, 0)
        is_whole = (timings.misfit < np.inf) & (timings.rates > 0).all(axis=1)
        self.cycle[rows] = np.maximum(timings.cycle, np.where(is_whole, 0, full.period))
        self.outcome[rows[full.has_failed(runs) | full.is_stuck(runs)]] = Ending.FAILS
        self._judge_silence(rows, timings, before, runs.time)

        stage = _Stage(
            rows,
            runs,
            trains,
            timings,
            timings.misfit < _CONTRACTING * self._misfit[rows],
            np.zeros(len(rows), dtype=bool),
        )
        # A run that has just left an unstable orbit moves fast too, but only once.
        may_be_leaving = (_CONTRACTING * timings.misfit > self._misfit[rows]) & ~self._has_wandered[
            rows
        ]
        self._misfit[rows] = timings.misfit
        self._judge_wandering(stage)
        self._has_wandered[rows] |= self._wanders[rows]
        self._match(stage, np.arange(len(rows)))
        self._close_orbits(stage)
        self._push_off(stage)
        has_rhythm = np.array([any(x.stable for x in orbits) for orbits in self.catalogue.orbits])
        patience = np.where(has_rhythm, self.plan.patience_beside_a_rhythm, self.plan.patience)
        is_given_up = self._wanders[rows] & (self.cycles_run[rows] >= patience[self.places[rows]])
        is_given_up &= self.slips[rows] | ~may_be_leaving
        self.outcome[rows[is_given_up & self._is_open(rows)]] = Ending.WANDERS

    def _is_open(self, rows: Integers) -> Flags:
        return self.outcome[rows] == Ending.UNSETTLED

    def _judge_silence(
        self, rows: Integers, timings: RunTimings, before: Floats, durations: Floats
    ) -> None:
        is_silent = self._is_open(rows) & ~timings.rates.any(axis=1)
        with np.errstate(invalid="ignore"):
            changes = np.abs(self.points[rows] - before) / self.full.scales
        change = changes[:, ~self.full.is_instant].max(axis=1)
        self._silent_for[rows] = np.where(is_silent, self._silent_for[rows] + durations, 0)
        long_enough = max(
            _SILENT_CYCLES * self.full.period,
            _SILENT_TIME_CONSTANTS * self.full.slowest_time_constant,
        )
        has_waited = self._silent_for[rows] >= long_enough
        rests = (change < _STILL) | (has_waited & (change < _MOVING))
        self.outcome[rows[is_silent & has_waited]] = Ending.SUBTHRESHOLD
        self.outcome[rows[is_silent & rests]] = Ending.RESTS

    def _judge_wandering(self, stage: _Stage) -> None:
        timings, rows = stage.timings, stage.rows
        with np.errstate(invalid="ignore", divide="ignore"):
            periods = (
                np.where(timings.spikes > 0, timings.rates / timings.spikes, np.nan)
                * stage.runs.time[:, None]
                / 2
            )
            self.slips[rows] = (
                np.fmax.reduce(periods, axis=1) - np.fmin.reduce(periods, axis=1) >= _TURNS
            )
            # A pattern of n cycles recurs when its lags have moved by 1/n, and moves once in n cycles. The
            # longer it is, the less likely is a slow change to end in a lock.
            cycles = np.fmax(timings.period / timings.cycle, 1)
            has_turned = timings.misfit * self.cycles_run[rows] * cycles >= _TURNS
        is_firing = timings.rates.any(axis=1)
        self._wanders[rows] = is_firing & (self.slips[rows] | (has_turned & ~stage.contracts))

    def _is_candidate(self, stage: _Stage, silent_cycles: float = _SILENT_CYCLES) -> Flags:
        """Whether each run is still open, and may be near an orbit. A silence must last so many cycles."""
        is_trusted = (stage.timings.rates > 0).all(axis=1) | (
            self.cycles_run[stage.rows] >= silent_cycles
        )
        return (
            self._is_open(stage.rows)
            & (stage.timings.misfit < np.inf)
            & is_trusted
            & ~stage.is_on_unstable
        )

    def _reach(self, orbit: Orbit, stage: _Stage, members: Integers) -> Floats:
        """How far from the orbit these runs may be, and still count as being on it or on their way."""
        misfit = stage.timings.misfit[members]
        if orbit.neutral:
            return np.where(misfit <= _EXACT, _ALIKE, -1.0)
        if not orbit.stable:
            return np.where(misfit <= _EXACT, TOGETHER, -1.0)
        gap = max(1 - orbit.growth, NEUTRAL)
        is_slow = (
            (gap < _SLOW)
            & stage.contracts[members]
            & (self.cycles_run[stage.rows[members]] * gap > 1)
        )
        return np.minimum(
            TOGETHER + (_MARGIN * misfit + _BIAS) / gap,
            np.where(is_slow, _NEAR_A_SLOW_ORBIT, _NEAR),
        )

    def _match(self, stage: _Stage, members: Integers) -> None:
        """End those of these runs of a stage that are reaching a known orbit."""
        members = members[self._is_candidate(stage, 0)[members]]
        places = self.places[stage.rows[members]]
        for place in np.unique(places).tolist():
            open_members = members[places == place]
            orbits = sorted(enumerate(self.catalogue.orbits[place]), key=lambda x: not x[1].stable)
            for index, orbit in orbits:
                if not len(open_members):
                    break
                reach = self._reach(orbit, stage, open_members)
                reach[self.cycles_run[stage.rows[open_members]] < _cycles_to_trust(orbit)] = -1
                near = self.catalogue.is_near(place, stage.timings.rows(open_members), orbit, reach)
                self._arrive(stage, open_members[near], orbit, index)
                open_members = open_members[~near]

    def _arrive(self, stage: _Stage, members: Integers, orbit: Orbit, index: int) -> None:
        rows = stage.rows[members]
        if not (orbit.stable or orbit.neutral):
            self.first_held_on[rows[self.first_held_on[rows] < 0]] = index
        stays = (self._pushes_left[rows] == 0) | (orbit.stable or orbit.neutral)
        self.outcome[rows[stays]] = Ending.FAMILY if orbit.neutral else index
        stage.is_on_unstable[members[~stays]] = True

    def _push_off(self, stage: _Stage) -> None:
        """Rounding can make two like cells equal, and then hold them on an unstable orbit."""
        rows = stage.rows[stage.is_on_unstable]
        self._pushes_left[rows] -= 1
        pushes = self._random.normal(size=self.points[rows].shape) * self.full.scales
        self.points[rows] += _PUSH * pushes * self.full.can_be_pushed

    def _close_orbits(self, stage: _Stage) -> None:
        """Hand runs that come near an unknown orbit to Newton's method, a few of each place at a time."""
        timings, rows, places = stage.timings, stage.rows, self.places[stage.rows]
        has_improved = timings.misfit < _WORTH_RETRYING * self._tried_at[rows]
        is_short = timings.period <= _MAX_CREEPING_CYCLES * timings.cycle
        is_creeping = ~self._wanders[rows] & is_short & (self.cycles_run[rows] >= _SILENT_CYCLES)
        is_closing = (timings.misfit <= _EXACT) | (stage.contracts & (timings.misfit < _NEAR))
        waiting = has_improved & (timings.misfit < _ALIKE) & (is_closing | is_creeping)
        groups, failures, count = (
            _groups(timings, places),
            np.zeros(self.catalogue.size),
            _FIRST_GUESSES,
        )
        while len(
            members := np.flatnonzero(
                waiting & self._is_candidate(stage) & (failures[places] < _MAX_FAILURES)
            )
        ):
            chosen = _best_of_each_place(members, timings.misfit, groups, places, count)
            self._solve_from(stage, chosen)
            self._match(stage, np.flatnonzero(np.isin(places, places[chosen])))
            np.add.at(failures, places[chosen], self._is_open(rows[chosen]))
            # The others of a group whose best run has an orbit may be going to one beside it.
            is_tried = np.isin(groups, groups[chosen[self._is_open(rows[chosen])]])
            is_tried[chosen] = True
            self._tried_at[rows[is_tried]] = timings.misfit[is_tried]
            waiting, count = waiting & ~is_tried, 2 * count
            if self.full.effort.spent > self.plan.max_effort:
                failures += np.where(timings.misfit[members].min() <= _EXACT, 1, _MAX_FAILURES)

    def _solve_from(self, stage: _Stage, members: Integers) -> None:
        timings, rows = stage.timings, stage.rows[members]
        patterns = []
        for member in members.tolist():
            period, now = float(timings.period[member]), stage.runs.time[member]
            lasts = (
                x.of(member)[::-1][:n]
                for x, n in zip(stage.trains, timings.spikes[member], strict=True)
            )
            patterns.append(
                (
                    [np.sort((x - now) % period) for x in lasts],
                    period,
                    self.full.delays(stage.runs, member),
                )
            )
        places = self.places[rows].tolist()
        guesses = guesses_after(
            self.full, self.points[rows], patterns, [self.catalogue.values_at(x) for x in places]
        )
        closed = self.catalogue.close(places, guesses, self.plan.max_newton_steps)
        for member, place, result in zip(members, places, closed, strict=True):
            # Within a long burst, a run's own error can keep it further from its orbit than is usual.
            if (
                result
                and timings.misfit[member] <= _EXACT
                and (result[0].stable or result[0].neutral)
            ):
                is_near = self.catalogue.is_near(
                    place, timings.rows([member]), result[0], _NEAR_A_SLOW_ORBIT
                )
                self._arrive(stage, np.array([member])[is_near], *result)


@dataclass(frozen=True)
class _Stage:
    """The `runs` of some `rows` of the trials. A member is an index into those rows."""

    rows: Integers
    runs: Runs
    trains: list[Trains]
    timings: RunTimings
    contracts: Flags
    is_on_unstable: Flags


def _cycles_to_trust(orbit: Orbit) -> float:
    """How long a run must have lasted. Its spikes do not show the slow variables of a silent cell."""
    if all(map(len, orbit.spikes)):
        return 0
    if not orbit.stable:
        return _SILENT_CYCLES
    # The multipliers include those variables, and say how soon they are forgotten.
    periods = math.log(_FORGOTTEN) / math.log(max(orbit.growth, TINY))
    return min(periods * max(map(len, orbit.onsets)), _SILENT_CYCLES)


def _groups(timings: RunTimings, places: Integers) -> Integers:
    """A number that runs share if they are at one place and look alike."""
    with np.errstate(invalid="ignore", divide="ignore"):
        phases = np.round(timings.phases / _ALIKE) % round(1 / _ALIKE)
        looks = np.column_stack(
            [
                places,
                timings.lead,
                timings.spikes,
                phases,
                np.round(np.log(timings.period) / _ALIKE),
            ]
        )
    return np.unique(np.nan_to_num(looks), axis=0, return_inverse=True)[1].ravel()


def _best_of_each_place(
    members: Integers, misfits: Floats, groups: Integers, places: Integers, count: int
) -> Integers:
    """Up to `count` members of each place: those that repeat best, and only one of a group."""
    members = members[np.argsort(misfits[members], kind="stable")]
    members = members[np.sort(np.unique(groups[members], return_index=True)[1])]
    members = members[np.argsort(places[members], kind="stable")]
    ranks = np.arange(len(members)) - np.searchsorted(places[members], places[members])
    return members[ranks < count]
