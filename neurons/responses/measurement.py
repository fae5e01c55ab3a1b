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
from maps.responses.response import CURVES, PULSE, Evaluation, Response, no_reasons
from neurons.cycles.cycle import LimitCycle, fine_tolerance, limit_cycle
from neurons.cycles.return_map import ERROR_GROWTH
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.responses.pulse import Pulse, connect
from neurons.responses.recovery import foresee, worthwhile

# How many free periods to wait, after the pulse is over, before the firing counts as stopped.
_PATIENCE = 50
_EARLIEST = -4.0
_STOPPED = "the pulse stops the firing"
_FAILURES = {
    Status.TIME_UP: _STOPPED,
    Status.BLEW_UP: "the run blows up",
    Status.CHATTERED: "the run is caught at a switch",
    Status.OUT_OF_STEPS: "the run takes too many steps",
}
_ONSET, _STRENGTH, _DURATION = "@onset", "@strength", "@pulse duration"
_CYCLES, _CYCLES_WANTED = "@cycles", "@cycles wanted"
_OPENINGS, _ENDS = ("@opening 1", "@opening 2"), ("@end 0", "@end 1")


def _curve(curve: str, times: dict[str, Floats], free: Floats, offset: float) -> Floats:
    """A curve from the noted times; with no `offset`, its change from their changes."""
    (first, second), (period, burst) = (times[name] for name in _OPENINGS), free
    order = CURVES.index(curve)
    if order < 2:
        return offset - (first, second - first)[order] / period
    nothing = 0 * (first, second)[order - 2]
    if not burst.any():
        return nothing
    length = (times[_ENDS[0]], times[_ENDS[1]] - first)[order - 2]
    return nothing + np.where(burst > 0, offset - length / np.where(burst > 0, burst, 1), 0)


class CellResponse(Response):
    """The phase and burst responses (PRC and BRC) of a model cell to one `pulse`.

    `cell` is a model or its limit cycle. Each value is a simulation of its own: the cell starts on
    its cycle, the pulse begins at the given phase and runs to its end even if the cell fires, and
    the next two onsets are located. Slopes come from the linearised equations, not from
    differences. Phase 1 stands for the moment just before the next onset. An advance is positive.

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
        self.pulse, self.duration = pulse, pulse.duration
        self.period, self.burst, self.spikes = cycle.period, cycle.burst, cycle.spikes
        self.accuracy = ERROR_GROWTH * max(tolerance, fine_tolerance(cycle.tolerance))
        own = cycle.model.units
        self.units = {"time": own.get("time", ""), "strength": pulse.strength_unit(cycle.model)}
        self.parameter_units = dict(own)
        self._tolerance, self.max_workers = tolerance, workers
        self._system = self._protocol()

    @property
    def parameters(self) -> Mapping[str, float]:
        shape = {PULSE + n: x for n, x in self.pulse.parameters.items() if n != "duration"}
        return {**self.cycle.model.parameters, **shape}

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        shape = {n.removeprefix(PULSE): x for n, x in changes.items() if n.startswith(PULSE)}
        cycle, own = self.cycle, {n: x for n, x in changes.items() if not n.startswith(PULSE)}
        if own:
            cycle = limit_cycle(cycle.model.with_values(own), tolerance=cycle.tolerance)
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
        extended.earliest_phase = _EARLIEST if self._is_plain else 0.0
        return extended

    def _protocol(self) -> System:
        """The cell, the pulse, and held variables that note the onsets and the ends of bursts."""
        system = System()
        cell = Membrane(system, self.cycle.model)
        opens, self._pinned = cell.opens_burst, cell.section
        system.values |= dict.fromkeys(system.instants, 0.0)  # The cell has just fired.
        trigger = system.variable(_ONSET, math.inf) < TIME
        connect(
            self.pulse, cell, label="@pulse", trigger=trigger, strength=system.variable(_STRENGTH)
        )

        seen, wanted = system.variable(_CYCLES), system.variable(_CYCLES_WANTED, 1)

        def note(names: Sequence[str]) -> dict[str, Expr]:
            return {
                name: select(apply("equal", seen, index), TIME, system.variable(name, math.nan))
                for index, name in enumerate(names)
            }

        sets = {**note(_OPENINGS), seen.name: seen + 1}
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
        phase, strength, duration = at
        values = np.full((len(curves), len(phase)), np.nan)
        slopes = np.full((len(curves), len(along), len(phase)), np.nan)
        reasons = no_reasons(len(phase))
        reasons[~np.isfinite(strength)] = "the strength is not a finite number"
        reasons[~((phase >= self.earliest_phase) & (phase <= 1))] = "the phase lies outside 0 to 1"
        if self.duration is not None:
            reasons[~((duration > 0) & np.isfinite(duration))] = "the duration is not positive"
        valid = np.flatnonzero(reasons == "")
        if not len(valid):
            return Evaluation(values, slopes, reasons)

        copies = max(len(along), 1)
        cycles = 2 if any("second" in curve for curve in curves) else 1
        free = np.array([[member.period, member.burst] for member in members])[which[valid]].T
        trials = np.tile(at[:, valid], copies)
        runs = self._perturb(members, np.tile(which[valid], copies), trials, cycles, along)
        for status, reason in _FAILURES.items():
            reasons[valid[runs.ended(status)[: len(valid)]]] = reason
        times = {
            name: runs[name][: len(valid)] for name in (*_OPENINGS, *_ENDS) if name in runs.row_of
        }
        for index, curve in enumerate(curves):
            values[index, valid] = _curve(curve, times, free, offset=1.0)
        if along:
            changes = {name: runs.tangent(name).reshape(copies, -1) for name in times}
            for index, curve in enumerate(curves):
                slopes[index][:, valid] = _curve(curve, changes, free, offset=0.0)
        return Evaluation(values, np.where(np.isnan(values)[:, None], np.nan, slopes), reasons)

    def _differences(self, members: Sequence[CellResponse]) -> dict[str, Floats]:
        """Each member's state at phase zero, and any other value in which one differs from this."""
        usual = self._system.values
        changed = {
            name
            for member in members
            if member is not self
            for name, _ in member._system.values.items() - usual.items()
        }
        given = [{**usual, **m._system.values, **m.cycle.state} for m in members]
        names = [name for name in usual if name in changed or name in self.cycle.state]
        return {name: np.array([values[name] for values in given]) for name in names}

    def _perturb(
        self,
        members: Sequence[CellResponse],
        member: Integers,
        at: Floats,
        cycles: int,
        along: Sequence[str],
    ) -> Runs:
        # The approach to a phase is free of the pulse, so trials at one phase share it.
        rows, which = distinct_rows([member.astype(np.float64), at[0]])
        owners, phases = rows[:, 0].astype(np.int64), rows[:, 1]
        own = self._differences(members)
        periods = np.array([m.period for m in members])
        each: dict[str, Any] = {
            "period": periods[owners],
            "state": {name: x[owners] for name, x in own.items()},
        }
        cycle = dataclasses.replace(self.cycle, **each)
        approach = cycle.run_to_phases(self._system, np.maximum(phases, 0), self.max_workers)
        onsets, period = approach.time[which], periods[member]

        start: dict[str, ArrayLike] = {name: x[member] for name, x in own.items()}
        start |= {name: approach[name][which] for name in self._system.changing}
        if phases.min() < 0:
            before = np.minimum(at[0], 0) * period
            start |= self._run_back(start, -before)
            onsets = onsets + before
        start |= {"t": onsets, _ONSET: onsets, _STRENGTH: at[1], _CYCLES_WANTED: cycles}
        if self.duration is not None:
            start[_DURATION] = at[2]
        # Always the same variables, so that one compiled kernel serves every kind of slope.
        names = {"phase": _ONSET, "strength": _STRENGTH, "duration": _DURATION}
        lane_axis = np.repeat(along, at.shape[1] // max(len(along), 1))
        tangents = {
            name: (lane_axis == axis) * (period if axis == "phase" else 1.0)
            for axis, name in names.items()
            if along and name in self._system.values
        }
        over = onsets + at[2] + max(m.pulse.extent for m in members)
        until = over + _PATIENCE * period
        alone = len(members) == 1 and not along and phases.min() >= 0
        if not (alone and cycles == 2 and worthwhile(len(onsets), len(self.cycle.state))):
            return self._run(start, until, self._tolerance, tangents or None)
        runs = self._run(start | {_CYCLES_WANTED: 1}, until, self._tolerance)
        self._second_cycle(
            runs, start, until, runs.time >= onsets + np.maximum(at[2], 0) + self.pulse.tail_length
        )
        return runs

    def _run(
        self, start: Mapping[str, Any], until: Any, tolerance: float, tangents: Any = None
    ) -> Runs:
        return integrate(
            self._system,
            start,
            until=until,
            tangents=tangents,
            scales=self.cycle.state_scales,
            max_steps=1e7,
            tolerance=tolerance,
            workers=self.max_workers,
        )

    def _second_cycle(
        self, runs: Runs, start: Mapping[str, Any], until: Floats, free: Flags
    ) -> None:
        """Complete `runs` from their first onset. Those that are `free` of the pulse may be spared."""
        cycle, open_ = self.cycle, runs.ended(Status.STOPPED)
        names = [name for name in cycle.state if name not in self._pinned]
        centre, sizes = (
            np.array([own[name] for name in names]) for own in (cycle.state, cycle.state_scales)
        )
        noted = [name for name in (_OPENINGS[1], _ENDS[1]) if name in runs.row_of]

        def lap(deviations: Floats, tolerance: float) -> Floats:
            states = dict(zip(names, (centre + deviations * sizes).T, strict=True))
            given = {**cycle.state, **states, _CYCLES_WANTED: 2, _CYCLES: np.ones(len(deviations))}
            laps = self._run(given, 2 * self.period, tolerance)
            return np.transpose([laps[name] for name in noted]) / self.period

        if names and len(near := np.flatnonzero(open_ & free)):
            deviations = (np.transpose([runs[name][near] for name in names]) - centre) / sizes
            spared, times = foresee(lap, deviations, self._tolerance)
            for name, own in zip(noted, times[spared].T, strict=True):
                runs[name][near[spared]] = runs.time[near[spared]] + own * self.period
            open_[near[spared]] = False
        if open_.any():
            onward = {name: x[open_] if np.ndim(x) else x for name, x in start.items()}
            onward |= {name: runs[name][open_] for name in (*self._system.changing, "t")}
            # A landing that fell short of the threshold by rounding must not cross it again.
            onward |= {name: np.maximum(onward[name], x) for name, x in self._pinned.items()}
            runs.table[open_] = self._run(
                onward | {_ONSET: math.inf}, until[open_], self._tolerance
            ).table

    def _run_back(self, start: Mapping[str, ArrayLike], times: Floats) -> dict[str, ArrayLike]:
        rates = {name: -rate for name, rate in self._system.rates.items()}
        system = System(self._system.values, rates)
        runs = integrate(system, start, until=times, tolerance=fine_tolerance(self._tolerance))
        return {n: np.where(runs.ended(Status.TIME_UP), runs[n], np.nan) for n in rates}

    def __repr__(self) -> str:
        return f"<CellResponse of '{self.cycle.model.name}' to a {self.pulse}>"
