"""A model cell's response, measured by one simulation for each value."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Flags, Floats, Integers, distinct_rows
from maps.errors import ComputationError, InputError
from maps.formulas.tree import TIME, Expr, apply, select
from maps.responses.response import PULSE, Evaluation, Response, no_reasons
from neurons.cycles.cycle import LimitCycle, fine_tolerance, limit_cycle
from neurons.cycles.flow_map import ERROR_GROWTH
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.responses.pulse import Pulse, connect, downstroke_under
from neurons.responses.recovery import extrapolate, is_worthwhile
from neurons.responses.trial_inputs import (
    DURATION,
    MAX_STEPS,
    OUTSIDE_THE_CYCLE,
    PULSE_LABEL,
    PULSE_TIME,
    STRENGTH,
    input_tangents,
)

# How many free periods to wait, after the pulse is over, before the firing counts as stopped. A cell
# kicked to within the tolerance of a saddle stays there for about 23 of its time constants.
MAX_SILENT_PERIODS = 50
# In cycles. A leaky cell is then e^4 times its swing below its reset, which few kicks can do.
_EARLIEST_PHASE = -4.0
_STOPPED = "the pulse stops the firing"
_FAILURES = {
    Status.TIME_UP: _STOPPED,
    Status.BLEW_UP: "the run blows up",
    Status.CHATTERED: "the run is caught at a switch",
    Status.OUT_OF_STEPS: "the run takes too many steps",
}
_CYCLES, _CYCLES_WANTED = "@cycles", "@cycles wanted"
# The times of the next two onsets, and those at which the present burst and the next one end.
_ONSETS, _ENDS = ("@onset 1", "@onset 2"), ("@end 0", "@end 1")
_SECOND_CYCLE = ("second_order", "burst_second_order")


def _curve(curve: str, times: dict[str, Floats], free: Floats, offset: float) -> Floats:
    """A curve from the noted times and the `free` period and burst. With no `offset`, its derivative."""
    (first, second), (period, burst) = (times[name] for name in _ONSETS), free
    is_second = curve in _SECOND_CYCLE
    cycle_length = second - first if is_second else first
    if curve in ("first_order", "second_order"):
        return offset - cycle_length / period
    change = np.zeros_like(cycle_length)
    if burst.any():
        burst_length = times[_ENDS[1]] - first if is_second else times[_ENDS[0]]
        change = np.where(burst > 0, offset - burst_length / np.where(burst > 0, burst, 1), 0)
    # A burst is measured only in a cycle that has ended.
    return np.where(np.isnan(cycle_length), np.nan, change)


class CellResponse(Response):
    """The phase and burst responses (PRC and BRC) of a model cell to one `pulse`.

    `cell` is a model or its limit cycle. Each value is a simulation of its own: the cell starts on
    its cycle, the pulse begins at the given phase and runs to its end even if the cell fires, and
    the next two onsets are located. Derivatives come from the linearised equations, not from
    differences. Phase 1 stands for the moment just before the next onset. An advance is positive.

    A pulse that lifts the falling side of a spike back over the threshold makes no new onset, unless
    the cell's own currents then carry the voltage on upwards.

    Where the pulse stops the firing, the values are NaN and carry that reason. The `parameters` are
    the model's, and those of the pulse's shape, such as ``pulse.reversal``.
    """

    is_simulated = True

    def __init__(
        self,
        cell: Model | LimitCycle,
        pulse: Pulse,
        *,
        tolerance: float = TOLERANCE,
        workers: int | None = None,
    ) -> None:
        check_options(tolerance, workers)
        if not isinstance(pulse, Pulse):
            raise InputError(f"expected a Pulse, such as Pulse(duration=1), not {pulse!r}.")
        if pulse.follows_source:
            raise InputError(
                "this pulse lasts as long as a presynaptic burst, and a lone cell has none. "
                "Give it a duration (or a decay)."
            )
        self.cycle = cycle = (
            cell if isinstance(cell, LimitCycle) else limit_cycle(cell, tolerance=tolerance)
        )
        cycle.require_one_burst()
        pulse.check_length(cycle.period)
        self.pulse, self.duration, self.pulse_shape = pulse, pulse.duration, pulse.describe_shape()
        self.period, self.burst, self.spikes = cycle.period, cycle.burst, cycle.spikes
        self.accuracy = ERROR_GROWTH * max(tolerance, fine_tolerance(cycle.tolerance))
        units = cycle.model.units
        self.units = {"time": units.get("time", ""), "strength": pulse.strength_unit(cycle.model)}
        self.parameter_units = dict(units)
        self._tolerance, self.max_workers = tolerance, workers
        self._system = self._protocol()

    @property
    def parameters(self) -> Mapping[str, float]:
        shape = {PULSE + n: x for n, x in self.pulse.parameters.items() if n != "duration"}
        return {**self.cycle.model.parameters, **shape}

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        shape = {n.removeprefix(PULSE): x for n, x in changes.items() if n.startswith(PULSE)}
        cycle, of_cell = self.cycle, {n: x for n, x in changes.items() if not n.startswith(PULSE)}
        if of_cell:
            cycle = limit_cycle(cycle.model.with_values(of_cell), tolerance=cycle.tolerance)
            try:
                cycle.require_one_burst()
            except InputError as error:
                raise ComputationError(str(error)) from None
        pulse = self.pulse.with_checked_values(shape)
        return type(self)(cycle, pulse, tolerance=self._tolerance, workers=self.max_workers)

    def check_input(self, strength: float | None, duration: float | None) -> None:
        super().check_input(strength, duration)
        self.pulse.check_strength(strength or 0.0)

    def has_part(self, part: str) -> bool:
        # A reset of the only state leaves nothing of a kick to act on the next cycle.
        return part != "second_order" or not self._is_plain

    def require_part(self, part: str) -> None:
        """Every curve can be measured, even if it is zero."""

    @property
    def _is_plain(self) -> bool:
        return self.pulse.is_kick and len(self.cycle.model.states) == 1

    def with_earlier_phases(self) -> Self:
        extended = copy.copy(self)
        # With one state, each voltage below the reset has its own phase, found by running backwards.
        extended.earliest_phase = _EARLIEST_PHASE if self._is_plain else 0.0
        return extended

    def _protocol(self) -> System:
        """The cell, the pulse, and held variables that note the onsets and the ends of bursts."""
        system = System()
        cell = Membrane(
            system, self.cycle.model, downstroke=downstroke_under(self.pulse, self.cycle)
        )
        opens, self._section = cell.opens_burst, cell.section
        system.values |= dict.fromkeys(system.instants, 0.0)  # The cell has just fired.
        trigger = system.variable(PULSE_TIME, math.inf) < TIME
        connect(
            self.pulse, cell, label=PULSE_LABEL, trigger=trigger, strength=system.variable(STRENGTH)
        )

        seen, wanted = system.variable(_CYCLES), system.variable(_CYCLES_WANTED, 1)

        def note(names: Sequence[str]) -> dict[str, Expr]:
            return {
                name: select(apply("equal", seen, index), TIME, system.variable(name, math.nan))
                for index, name in enumerate(names)
            }

        sets = {**note(_ONSETS), seen.name: seen + 1}
        system.on("onset", cell.above, provided=opens, sets=sets, stop=seen + 1 >= wanted)
        if self.burst > 0 or self.cycle.model.burst_gap:
            system.on("end", ~cell.above, sets=note(_ENDS))
            # A pulse at phase zero can turn the voltage back at once, with no crossing to count.
            system.values[_ENDS[0]] = 0.0
        return system

    def evaluate_columns(
        self, at: Floats, curves: Sequence[str], along: Sequence[str]
    ) -> Evaluation:
        return self.evaluate_members(
            [self], np.zeros(at.shape[1], dtype=np.int64), at, curves, along
        )

    def evaluate_members(
        self,
        members: Sequence[CellResponse],
        which: Integers,
        at: Floats,
        curves: Sequence[str],
        along: Sequence[str],
    ) -> Evaluation:
        # Where the reversal varies, only some members watch for the falling side of a spike.
        fullest = max(members, key=lambda member: len(member._system.values))
        if len(fullest._system.values) > len(self._system.values):
            return fullest.evaluate_members(members, which, at, curves, along)
        phase, strength, duration = at
        values = np.full((len(curves), len(phase)), np.nan)
        derivatives = np.full((len(curves), len(along), len(phase)), np.nan)
        reasons = no_reasons(len(phase))
        reasons[~np.isfinite(strength)] = "the strength is not a finite number"
        reasons[~((phase >= self.earliest_phase) & (phase <= 1))] = OUTSIDE_THE_CYCLE
        if self.duration is not None:
            longest = duration[np.isfinite(duration)].max(initial=self.duration)
            Pulse(duration=float(longest)).check_length(self.period)
            reasons[~((duration > 0) & np.isfinite(duration))] = "the duration is not positive"
        valid = np.flatnonzero(reasons == "")
        if not len(valid):
            return Evaluation(values, derivatives, reasons)

        copies = max(len(along), 1)
        cycles = 2 if any(curve in _SECOND_CYCLE for curve in curves) else 1
        free = np.array([[member.period, member.burst] for member in members])[which[valid]].T
        trials = np.tile(at[:, valid], copies)
        runs = self._perturb(members, np.tile(which[valid], copies), trials, cycles, along)
        for status, reason in _FAILURES.items():
            reasons[valid[runs.ended(status)[: len(valid)]]] = reason
        times = {
            name: runs[name][: len(valid)] for name in (*_ONSETS, *_ENDS) if name in runs.row_of
        }
        for index, curve in enumerate(curves):
            values[index, valid] = _curve(curve, times, free, offset=1.0)
        if along:
            changes = {name: runs.tangent(name).reshape(copies, -1) for name in times}
            for index, curve in enumerate(curves):
                derivatives[index][:, valid] = _curve(curve, changes, free, offset=0.0)
        return Evaluation(values, np.where(np.isnan(values)[:, None], np.nan, derivatives), reasons)

    def _differences(self, members: Sequence[CellResponse]) -> dict[str, Floats]:
        """Each member's state at phase zero, and any other value in which one differs from this."""
        usual = self._system.values
        changed = {
            name
            for member in members
            if member is not self
            for name, _ in member._system.values.items() - usual.items()
        }
        starts = [{**usual, **m._system.values, **m.cycle.state} for m in members]
        names = [name for name in usual if name in changed or name in self.cycle.state]
        return {name: np.array([values[name] for values in starts]) for name in names}

    def _starts(
        self, members: Sequence[CellResponse], member: Integers, phases: Floats
    ) -> dict[str, Any]:
        """For each trial, its member's values and the state of that cycle at its phase, with the time."""
        # The way to a phase is free of the pulse, so trials at one phase share it.
        rows, row_of_trial = distinct_rows([member.astype(np.float64), phases])
        member_of_row, phase_of_row = rows[:, 0].astype(np.int64), rows[:, 1]
        differences, periods = self._differences(members), np.array([m.period for m in members])
        by_row: dict[str, Any] = {
            "period": periods[member_of_row],
            "state": {name: x[member_of_row] for name, x in differences.items()},
        }
        cycles = dataclasses.replace(self.cycle, **by_row)
        runs = cycles.run_to_phases(self._system, np.maximum(phase_of_row, 0), self.max_workers)

        start: dict[str, Any] = {name: x[member] for name, x in differences.items()}
        start |= {name: runs[name][row_of_trial] for name in self._system.changing}
        times = runs.time[row_of_trial]
        if phase_of_row.min() < 0:
            before_zero = np.minimum(phases, 0) * periods[member]
            start |= self._run_back(start, -before_zero)
            times = times + before_zero
        return start | {"t": times}

    def _perturb(
        self,
        members: Sequence[CellResponse],
        member: Integers,
        at: Floats,
        cycles: int,
        along: Sequence[str],
    ) -> Runs:
        phases, strengths, durations = at
        start = self._starts(members, member, phases)
        times, periods = start["t"], np.array([m.period for m in members])[member]
        start |= {PULSE_TIME: times, STRENGTH: strengths, _CYCLES_WANTED: cycles}
        if self.duration is not None:
            start[DURATION] = durations
        pulse_over = times + durations + max(m.pulse.extent for m in members)
        until = pulse_over + MAX_SILENT_PERIODS * periods

        is_plain_surface = len(members) == 1 and not along and phases.min() >= 0
        if is_plain_surface and cycles == 2 and is_worthwhile(len(times), len(self.cycle.state)):
            runs = self._run(start | {_CYCLES_WANTED: 1}, until, self._tolerance)
            is_past_pulse = runs.time >= times + np.maximum(durations, 0) + self.pulse.tail_length
            self._second_cycle(runs, start, until, is_past_pulse)
            return runs
        tangents = input_tangents(self._system, along, len(times) // max(len(along), 1), periods)
        return self._run(start, until, self._tolerance, tangents)

    def _run(
        self, start: Mapping[str, Any], until: Any, tolerance: float, tangents: Any = None
    ) -> Runs:
        return integrate(
            self._system,
            start,
            until=until,
            tangents=tangents,
            scales=self.cycle.state_scales,
            max_steps=MAX_STEPS,
            tolerance=tolerance,
            workers=self.max_workers,
        )

    def _second_cycle(
        self, runs: Runs, start: Mapping[str, Any], until: Floats, is_past_pulse: Flags
    ) -> None:
        """Complete `runs` from their first onset. Those past their pulse may be extrapolated."""
        cycle, unfinished = self.cycle, runs.ended(Status.STOPPED)
        names = [name for name in cycle.state if name not in self._section]
        centre = np.array([cycle.state[name] for name in names])
        sizes = np.array([cycle.state_scales[name] for name in names])
        noted = [name for name in (_ONSETS[1], _ENDS[1]) if name in runs.row_of]

        def next_cycle(deviations: Floats, tolerance: float) -> Floats:
            states = dict(zip(names, (centre + deviations * sizes).T, strict=True))
            counts = {_CYCLES_WANTED: 2, _CYCLES: np.ones(len(deviations))}
            cycles = self._run({**cycle.state, **states, **counts}, 2 * self.period, tolerance)
            return np.transpose([cycles[name] for name in noted]) / self.period

        if names and len(near := np.flatnonzero(unfinished & is_past_pulse)):
            deviations = (np.transpose([runs[name][near] for name in names]) - centre) / sizes
            spared, times = extrapolate(next_cycle, deviations, self._tolerance)
            for name, column in zip(noted, times[spared].T, strict=True):
                runs[name][near[spared]] = runs.time[near[spared]] + column * self.period
            unfinished[near[spared]] = False
        if unfinished.any():
            onward = {name: x[unfinished] if np.ndim(x) else x for name, x in start.items()}
            onward |= {name: runs[name][unfinished] for name in (*self._system.changing, "t")}
            # A landing that fell short of the threshold by rounding must not cross it again.
            onward |= {name: np.maximum(onward[name], x) for name, x in self._section.items()}
            onward[PULSE_TIME] = math.inf
            runs.table[unfinished] = self._run(onward, until[unfinished], self._tolerance).table

    def _run_back(self, start: Mapping[str, ArrayLike], times: Floats) -> dict[str, ArrayLike]:
        rates = {name: -rate for name, rate in self._system.rates.items()}
        system = System(self._system.values, rates)
        runs = integrate(system, start, until=times, tolerance=fine_tolerance(self._tolerance))
        return {n: np.where(runs.ended(Status.TIME_UP), runs[n], np.nan) for n in rates}

    def __repr__(self) -> str:
        return f"<CellResponse of '{self.cycle.model.name}' to a {self.pulse}>"
