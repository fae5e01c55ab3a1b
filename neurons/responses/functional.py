"""The functional PRC: the settled response to an input that is repeated at a fixed delay."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from maps.arrays import Floats, Integers
from maps.errors import InputError, number
from maps.formulas.tree import TIME, Expr, apply, select, total
from maps.responses.response import Evaluation, Response, no_reasons
from neurons.cycles.cycle import NoRhythmError, limit_cycle
from neurons.cycles.transient import STILL, uneven_push
from neurons.cycles.unsettled import Settling
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.angles import angles
from neurons.models.membrane import Membrane, scales_of
from neurons.models.model import Model
from neurons.responses.pulse import Pulse, connect, downstroke_under
from neurons.responses.trial_inputs import (
    DURATION,
    MAX_STEPS,
    OUTSIDE_THE_CYCLE,
    PULSE_LABEL,
    PULSE_TIME,
    STRENGTH,
    input_tangents,
)
from neurons.steady_states.equilibria import equilibria

# Enough for a cell that forgets 2% in each cycle to settle to nine digits.
_MAX_CYCLES, _MIN_FORGETTING = 1000, 0.02
# A cell that forgets more slowly is given up, but only after so many cycles, since a transient may be long.
_MIN_CYCLES = 100
# A cell that has not fired for this many periods after its pulse counts as silent.
_MAX_SILENT_PERIODS = 20
# Against the tolerance: that of the run, the change at which the cycles have settled, and the error
# that this leaves in a cell that forgets so slowly.
_RUN_TOLERANCE, _SETTLED, _ERROR = 0.1, 10, 1e3


class FunctionalResponse(Response):
    """The cycle on which a cell settles if each of its onsets brings a `pulse` after a fixed delay.

    The phase is that delay over `period`, and the first order is (period - settled cycle)/period
    (Cui, Canavier and Butera 2009). It holds all that the cell remembers, so a pair map gives the
    exact one-to-one states of a cell that adapts. Their multipliers leave that memory out.

    `period` is the free one by default. A cell that fires only on rebound has none, so give it
    the longest delay of interest. Its `burst` is that which one pulse of this `strength` evokes.
    """

    is_simulated = True

    def __init__(
        self,
        cell: Model,
        pulse: Pulse,
        *,
        period: float | None = None,
        strength: float | None = None,
        tolerance: float = TOLERANCE,
        workers: int | None = None,
    ) -> None:
        check_options(tolerance, workers)
        if not isinstance(pulse, Pulse) or pulse.follows_source:
            raise InputError("expected a Pulse that is a kick, or has a duration or a decay.")
        self.model, self.pulse, self.duration = cell, pulse, pulse.duration
        self.pulse_shape = pulse.describe_shape()
        self.accuracy, self.units = _ERROR * tolerance, {"time": cell.units.get("time", "")}
        self._period_and_strength, self._tolerance, self.max_workers = (
            (period, strength),
            tolerance,
            workers,
        )
        self._prepare()

    def _prepare(self) -> None:
        period, strength = self._period_and_strength
        try:
            cycle = limit_cycle(self.model, tolerance=self._tolerance)
        except NoRhythmError as error:
            rests = [rest for rest in equilibria(self.model) if rest.stable]
            if period is None or not rests:
                advice = f"{error.advice} If it fires on rebound, give period= in Python.".lstrip()
                raise NoRhythmError(error.problem, advice=advice) from None
            self._start, self.fires_alone = dict(rests[0].state), False
            downstroke = None
        else:
            cycle.require_one_burst()
            self.model, self._start, self.fires_alone = cycle.model, dict(cycle.state), True
            self.burst, self.spikes = cycle.burst, cycle.spikes
            downstroke = downstroke_under(self.pulse, cycle)
        self.period = cycle.period if period is None else number("period", period, above=0)
        self.pulse.check_length(self.period)
        self._system = self._protocol(downstroke)
        if not self.fires_alone and strength is not None:
            runs = self._run(np.array([[0.5], [strength], [self.duration or 0]]), ())
            if not (runs.ended(Status.STOPPED)[0] and runs["@interval"][0] > 0):
                raise NoRhythmError(f"'{self.model.name}' rests, and this input does not fire it.")
            self.burst = float(runs["@burst"][0])

    def _protocol(self, downstroke: float | None) -> System:
        system = System()
        cell = Membrane(system, self.model, downstroke=downstroke)
        opens = cell.opens_burst
        system.values |= dict.fromkeys(system.instants, 0.0 if self.fires_alone else -np.inf)
        onset, interval = system.variable("@onset"), system.variable("@interval")
        change, cycles = system.variable("@change", np.inf), system.variable("@cycles")
        trigger = onset + system.variable(PULSE_TIME) < TIME
        connect(
            self.pulse, cell, label=PULSE_LABEL, trigger=trigger, strength=system.variable(STRENGTH)
        )
        step = apply("magnitude", TIME - onset - interval)
        # Two small changes in a row, since one may be chance.
        settled = step + change < system.variable(
            "@settled", _SETTLED * self._tolerance * self.period
        )
        # A state may drift long before it shows in the interval.
        blend, last_blend = self._blend_of_states(cell), system.variable("@blend", np.inf)
        settled &= apply("magnitude", blend - last_blend) < system.variable(
            "@still", max(STILL, self.accuracy)
        )
        # A change that is still this large would not fall far enough in the cycles that are left.
        allowed = system.variable("@period", self.period) * apply("exp", -_MIN_FORGETTING * cycles)
        is_hopeless = (cycles >= _MAX_CYCLES) | ((cycles >= _MIN_CYCLES) & (step > allowed))
        sets = {
            system.variable("@unsettled").name: select(is_hopeless & ~settled, 1, 0),
            last_blend.name: blend,
            onset.name: TIME,
            interval.name: TIME - onset,
            change.name: step,
            cycles.name: cycles + 1,
        }
        system.on("onset", cell.above, provided=opens, sets=sets, stop=settled | is_hopeless)
        system.on("end", ~cell.above, sets={system.variable("@burst").name: TIME - onset})
        time_limit = system.variable(
            "@time_limit", _MAX_SILENT_PERIODS * self.period + self.pulse.extent
        )
        system.on("silence", onset + time_limit < TIME, sets={interval.name: np.nan}, stop=1)
        return system

    def _blend_of_states(self, cell: Membrane) -> Expr:
        """A sum of the states that must repeat, each against its size and with an unlike weight."""
        model = self.model
        sizes = scales_of(model, [np.array([self._start[name] for name in model.states])])
        weights = dict(zip(model.states, uneven_push(len(sizes)) / sizes, strict=True))
        # At an onset the voltage is at its threshold, and an angle need not come back.
        names = set(Settling(model, self._tolerance).states) - {model.voltage, *angles(model)}
        return total(
            cell.system.variable(f"@weight {name}", weights[name]) * cell.symbols[name]
            for name in sorted(names)
        )

    def _run(self, at: Floats, along: Sequence[str]) -> Runs:
        phase, strength, duration = np.tile(at, max(len(along), 1))
        start: dict[str, Any] = {**self._start, PULSE_TIME: phase * self.period, STRENGTH: strength}
        if self.duration is not None:
            start[DURATION] = duration
        return integrate(
            self._system,
            start,
            until=np.inf,
            tangents=input_tangents(self._system, along, at.shape[1], self.period),
            max_steps=MAX_STEPS,
            tolerance=_RUN_TOLERANCE * self._tolerance,
            workers=self.max_workers,
        )

    def evaluate_columns(
        self, at: Floats, curves: Sequence[str], along: Sequence[str]
    ) -> Evaluation:
        values = np.full((len(curves), at.shape[1]), np.nan)
        derivatives = np.full((len(curves), len(along), at.shape[1]), np.nan)
        reasons = no_reasons(at.shape[1])
        reasons[~((at[0] >= 0) & (at[0] <= 1) & np.isfinite(at).all(axis=0))] = OUTSIDE_THE_CYCLE
        valid = np.flatnonzero(reasons == "")
        if len(valid):
            runs = self._run(at[:, valid], along)
            interval, unsettled = (runs[name][: len(valid)] for name in ("@interval", "@unsettled"))
            for failed, reason in (
                (interval <= at[0, valid] * self.period, "the cell fires before its input"),
                (unsettled > 0, "the cycles do not settle"),
                (np.isnan(interval), "the cell falls silent"),
                (~runs.ended(Status.STOPPED)[: len(valid)], "the run fails"),
            ):
                reasons[valid[failed]] = reason
            if "first_order" in curves:
                row = list(curves).index("first_order")
                values[row, valid] = 1 - interval / self.period
                if along:
                    derivatives[row][:, valid] = (
                        -runs.tangent("@interval").reshape(len(along), -1) / self.period
                    )
        values[:, reasons != ""], derivatives[..., reasons != ""] = np.nan, np.nan
        return Evaluation(values, derivatives, reasons)

    def evaluate_members(
        self,
        members: Sequence[FunctionalResponse],
        which: Integers,
        at: Floats,
        curves: Sequence[str],
        along: Sequence[str],
    ) -> Evaluation:
        whole = self.evaluate_columns(np.full_like(at, np.nan), curves, along)
        for index in np.unique(which):
            chosen = which == index
            part = members[index].evaluate_columns(at[:, chosen], curves, along)
            whole.values[:, chosen], whole.derivatives[..., chosen] = part.values, part.derivatives
            whole.reasons[chosen] = part.reasons
        return whole

    def has_part(self, part: str) -> bool:
        return part in ("first_order", "duration")

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.model.parameters

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        changed = copy.copy(self)
        changed.model = self.model.with_values(changes)
        changed._prepare()
        return changed

    def __repr__(self) -> str:
        return f"<FunctionalResponse of '{self.model.name}' to a {self.pulse}>"
