"""One shape of input at many strengths and durations, in the full model or in the slow flows."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, Reasons
from maps.codegen.compiled import compute
from maps.errors import ComputationError, InputError
from maps.formulas.calculus import derivative
from maps.formulas.tree import ONE, TIME, Expr, select, substitute, symbol, total
from neurons.bursting.driven.slow_flows import INPUT, SlowFlows
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.membrane import Membrane, require_model
from neurons.models.model import Model
from neurons.steady_states.equilibria import equilibria
from neurons.waveforms.waveform import DURATION, STRENGTH, Input, Source

NONE, ON, OFF, MIXED, UNKNOWN = KINDS = ("none", "on", "off", "mixed", "unknown")
ACTIVE, ENTRY, EXIT, RELEASE = "@active", "@entry", "@exit", "@release"
SAMPLE, SPACING = "@sample", "@spacing"
# A cell is watched until it is this near to its rest, which takes nine of its slowest time constants
# once it is quiet, or else for so many of them. A state that rests near zero has at least this size.
_BACK, _TIME_LIMIT, _MIN_SIZE = 1e-4, 60, 1e-2
# Trials are limited by their time. This only ends one whose steps have become absurdly short.
_MAX_STEPS = 1e8
# An input of unknown shape is looked at so many times in each burst gap.
_LOOKS_PER_GAP = 10
# As a fraction of their range: how far rounding may take an input beyond the burster's.
INPUT_ROUNDING = 1e-9
# A run begins just before its input, so that the onset is an event like any other jump.
_LEAD = 1e-9


def burst_gap_of(model: Model) -> float:
    require_model(model)
    if model.burst_gap is None:
        raise InputError(
            f"'{model.name}' has no burst gap, so a rebound cannot be told from spikes that merely go "
            "on. Give one longer than any interval in a burst: with_settings(burst_gap=...), or "
            "--burst-gap."
        )
    return model.burst_gap


@dataclass(frozen=True)
class Resting:
    """A `model` whose initial values are its rest, with its burst `gap` and slowest time constant."""

    model: Model
    gap: float
    tau: float

    @staticmethod
    def of(model: Model) -> Resting:
        return Resting._find(model, burst_gap_of(model))

    @staticmethod
    @functools.lru_cache(maxsize=16)
    def _find(model: Model, gap: float) -> Resting:
        rest = next((point for point in equilibria(model) if point.stable), None)
        ceiling = math.inf if model.threshold is None else model.threshold
        if rest is None or rest.state[model.voltage] >= ceiling:
            raise ComputationError(
                f"'{model.name}' has no stable rest below its threshold, so it has no On or Off "
                "response. Lower its applied current."
            )
        return Resting(model.with_values(rest.state), gap, -1 / float(rest.eigenvalues[0].real))

    def slowest_state(self) -> str:
        """Other than the voltage, the state that would relax most slowly by itself."""
        model = self.model
        names = [name for name in model.states if name != model.voltage]
        if not names:
            raise ComputationError(f"'{model.name}' has no state that could be slow.")
        derivatives = [derivative(model.equations.rates[name], name) for name in names]
        return names[np.abs(compute(derivatives, {**model.parameters, **model.initial})).argmin()]


class InputTrials:
    """A `system` that notes the kinds of burst that it has had."""

    def __init__(
        self, resting: Resting, input: Input, tolerance: float, workers: int | None
    ) -> None:
        self.resting, self.system = resting, System()
        self.tolerance, self.workers = tolerance, workers
        self.current = Source.of(input, resting.model).adjustable(self.system)
        self.released = symbol(DURATION) <= TIME
        self.troubles: dict[str, str] = {}
        if any(part.arbitrary for part in input.parts):
            # At rest the steps grow without limit, and would pass over a smooth bump.
            due, stride = (
                self.system.variable(n, resting.gap / _LOOKS_PER_GAP) for n in ("@due", "@stride")
            )
            self.system.on("@look", (due <= TIME) & ~self.released, adds={due.name: stride})

    def _classify(self, when: Expr, opens: Expr, states: Sequence[str], quiet: Expr = ONE) -> None:
        """A burst is a rebound if the input does not excite as it `opens`, and lately inhibited."""
        system, initial = self.system, self.resting.model.initial
        lately, gap = system.variable("@lately"), system.variable("@memory", self.resting.gap)
        system.rates[lately.name] = select(self.released, 0, (self.current - lately) / gap)
        rebound = (self.current <= 0) & (lately < 0)
        for name, which in ((ON, ~rebound), (OFF, rebound)):
            seen = system.variable(f"@{name}")
            system.on(seen.name, when, provided=opens & which, sets={seen.name: 1})
        system.on(RELEASE, self.released)
        away = total(
            (
                (symbol(name) - system.variable(f"@rest {name}", initial[name]))
                / system.variable(f"@size {name}", abs(initial[name]) + _MIN_SIZE)
            )
            ** 2
            for name in states
        )
        system.on("@back", self.released & quiet & (away <= _BACK**2), stop=ONE)

    def run(
        self,
        strength: ArrayLike,
        duration: ArrayLike,
        *,
        log: Sequence[str] = (),
        until: ArrayLike | None = None,
        start: dict[str, ArrayLike] | None = None,
    ) -> Runs:
        time_limit = np.add(duration, _TIME_LIMIT * max(self.resting.tau, self.resting.gap))
        return integrate(
            self.system,
            {
                STRENGTH: strength,
                DURATION: duration,
                "t": -_LEAD * self.resting.gap,
                **(start or {}),
            },
            until=time_limit if until is None else until,
            log=log,
            max_steps=_MAX_STEPS,
            tolerance=self.tolerance,
            workers=self.workers,
        )

    def reasons(self, runs: Runs) -> Reasons:
        ended = runs.ended(Status.STOPPED) | runs.ended(Status.TIME_UP)
        reasons = np.where(ended, "", "the run blows up or is caught at a switch").astype(object)
        for name, reason in reversed(self.troubles.items()):
            reasons[runs[name] > 0] = reason
        return reasons

    def kinds(self, runs: Runs) -> Reasons:
        has_on, has_off = runs[f"@{ON}"] > 0, runs[f"@{OFF}"] > 0
        kinds = np.select([has_on & has_off, has_on, has_off], [MIXED, ON, OFF], NONE).astype(
            object
        )
        kinds[self.reasons(runs) != ""] = UNKNOWN
        return kinds


class FullTrials(InputTrials):
    def __init__(
        self, resting: Resting, input: Input, tolerance: float, workers: int | None
    ) -> None:
        super().__init__(resting, input, tolerance, workers)
        system = self.system
        self.cell = cell = Membrane(system, resting.model)
        cell.inject(self.current)
        self._classify(cell.above, cell.opens_burst, resting.model.states)
        during, after = system.variable("@during"), system.variable("@after")
        system.on(
            "@count", cell.above, adds={during.name: ~self.released, after.name: self.released}
        )

    def kinds(self, runs: Runs) -> Reasons:
        if runs.ended(Status.TIME_UP).any():
            warnings.warn(
                f"'{self.resting.model.name}' does not always return to its rest after the input. "
                "It may have a second attractor, so the spikes after release are not all counted.",
                stacklevel=4,
            )
        return super().kinds(runs)


class SlowTrials(InputTrials):
    """The slow state follows the silent flow up to the knee, and then the active one to the edge."""

    def __init__(
        self,
        resting: Resting,
        flows: SlowFlows,
        input: Input,
        tolerance: float,
        workers: int | None,
    ) -> None:
        super().__init__(resting, input, tolerance, workers)
        self.flows, system, side, name = flows, self.system, flows.side, flows.slow
        state, active = system.variable(name, resting.model.initial[name]), system.variable(ACTIVE)
        formulas = [flows.knee, flows.edge, flows.deepest, flows.silent, flows.active]
        knee, edge, deepest, silent, mean = substitute(formulas, {INPUT: self.current})
        spiking = active >= 0.5
        system.rates[name] = select(spiking, mean, silent)
        entry = ~spiking & (side * (state - knee) < 0)
        system.on(ENTRY, entry, sets={ACTIVE: 1})
        system.on(EXIT, spiking & (side * (state - edge) > 0), sets={ACTIVE: 0})
        self._classify(entry, ONE, [name], ~spiking)
        due, spacing = system.variable(SAMPLE, math.inf), system.variable(SPACING)
        system.on(SAMPLE, due <= TIME, adds={SAMPLE: spacing})
        (low, high), margin = flows.inputs, INPUT_ROUNDING * (flows.inputs[1] - flows.inputs[0])
        limits = {
            f"the input leaves the burster's inputs, {low:g} to {high:g}": (
                (self.current < low - margin) | (self.current > high + margin)
            ),
            f"{name} comes near or beyond the far end of the fast cycles": (
                spiking & (side * (state - deepest) < 0)
            ),
            f"{name} drifts far beyond the edge": ~spiking & (side * (state - flows.far) > 0),
        }
        for index, (reason, broken) in enumerate(limits.items()):
            flag = system.variable(f"@trouble {index}").name
            system.on(flag, broken, sets={flag: 1}, stop=ONE)
            self.troubles[flag] = reason

    def starting(self, slow: Floats, current: Floats) -> dict[str, ArrayLike]:
        """At time zero: silent wherever the cell can rest under `current`, and NaN beyond the flows."""
        flows, (low, high) = self.flows, self.flows.inputs
        knee, deepest = compute([flows.knee, flows.deepest], {INPUT: current})
        known = ((slow - deepest) * (slow - flows.far) <= 0) & (low <= current) & (current <= high)
        active = flows.side * (slow - knee) < 0
        return {flows.slow: np.where(known, slow, np.nan), ACTIVE: active, "t": 0.0}
