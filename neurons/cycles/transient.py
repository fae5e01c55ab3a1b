"""The run by which a cell approaches its rhythm, or shows that it has none."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import TINY, Flags, Floats
from maps.formulas.tree import nodes
from maps.solvers.recurrence import DRIFT, range_shifts
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.returns import FOREVER, RETURNS_LEFT, stop_after_returns
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.influence import acting_states
from neurons.models.membrane import Membrane, state_scales
from neurons.models.model import Model

# The loosest tolerance for a transient. It only has to come near the cycle, but must show a change
# of `STILL` above its own error.
ROUGH_TOLERANCE = 1e-8
# A change below this fraction of a state's size is the error of the run.
STILL = 1e-6
# The steps in one stretch of the run. A silent one is short, since its end is a sample of the state.
_STEPS_WHILE_FIRING, _STEPS_WHILE_SILENT = 50_000, 1500
# A prime, by which the lengths of silent stretches vary, or the samples could all fall at one phase.
_STEPS_VARY_BY = 251
# After so many samples without a spike, the silence counts as final unless the state still drifts.
_SILENT_SAMPLES = (128, 512, 2048)
# Steps times operations: about a minute. A step also costs some operations for each state, and some
# whatever the model.
_MAX_WORK, _OPERATIONS_PER_STATE, _OPERATIONS_PER_STEP = 1.5e10, 10, 50


def uneven_push(count: int) -> Floats:
    """A factor from 1 to 3 for each state, so that a push breaks any symmetry between cells."""
    return 2 + np.sin(np.arange(count))


class Transient:
    """`points` has the states at each spike so far, and `times` their times.

    `silence` has samples of the states since the last spike. They are spaced by steps, so they
    crowd where the cell moves fast. `circles` gives the period of each state that is an angle.
    `sizes` are those that the states reached in the latest extension, and the run has `ended` if it
    has reached the end of time.
    """

    def __init__(
        self, model: Model, circles: Mapping[str, float], tolerance: float, now: float
    ) -> None:
        self.model, self.tolerance = model, tolerance
        self.circles = {name: size for name, size in circles.items() if name in model.states}
        self.system = System()
        self.cell = Membrane(self.system, model)
        self._counting = self.system.copy()
        stop_after_returns(self._counting, self.cell.above)
        self.state = {name: self.system.values[name] for name in model.states}
        self.points, self.times = np.empty((0, len(self.state))), np.empty(0)
        self.silence: list[list[float]] = []
        self.scales, self.sizes = state_scales(model), np.zeros(len(self.state))
        self.ended = False
        self._periods = np.array([self.circles.get(name, 0.0) for name in model.states])
        self._is_angle = self._periods > 0
        self.now, self._steps = now, 0.0

    def run(self, start: Mapping[str, ArrayLike], steps: int, *, spikes: float) -> Runs:
        """From the present state, which is left as it is."""
        return integrate(
            self._counting,
            {**self.state, **start, RETURNS_LEFT: spikes},
            until=FOREVER,
            log=self.cell.events[:1],
            max_steps=steps,
            tolerance=self.tolerance,
        )

    def extend(self, spikes: int) -> bool:
        """Go on for this many `spikes`, or until `exhausted`. False if the cell falls silent."""
        names, points, times = self.model.states, [self.points], [self.times]
        self.sizes = np.zeros(len(names))
        while spikes > 0 and not (self._steps > _STEPS_WHILE_FIRING and self._should_stop()):
            is_firing = len(times) > 1 and not self.silence
            if is_firing:
                steps = _STEPS_WHILE_FIRING
            else:
                steps = _STEPS_WHILE_SILENT + len(self.silence) ** 2 % _STEPS_VARY_BY
            runs = self.run({}, steps, spikes=spikes)
            runs.raise_if_broken(f"'{self.model.name}'", began=self.now)
            log = runs.logs[self.cell.events[0]]
            self.state = {name: float(runs[name][0]) for name in names}
            if len(log.time):
                points.append(np.stack([log.after[name] for name in names], axis=-1))
                times.append(self.now + log.time)
                self.sizes = np.maximum(self.sizes, self.scales.sizes(points[-1]).max(axis=0))
                self.silence, spikes = [], spikes - len(log.time)
            else:
                self.silence.append(list(self.state.values()))
            reached = self.scales.reached(runs.sizes[0], np.array([*self.state.values()]))
            self.sizes = np.maximum(self.sizes, reached)
            self.now += runs.time[0]
            self._steps += steps - runs.steps_left[0]
            for name in self.circles.keys() - {self.model.voltage}:
                self.state[name] %= self.circles[name]
            if runs.ended(Status.TIME_UP)[0]:
                self.ended = True
                break
        self.points, self.times = np.concatenate(points), np.concatenate(times)
        self.sizes = np.where(self._is_angle, self._periods, self.sizes)
        if spikes <= 0:
            self.state |= self.cell.section
        return not self.ended and len(self.silence) < _SILENT_SAMPLES[0]

    def _should_stop(self) -> bool:
        samples = len(self.silence)
        if samples == _SILENT_SAMPLES[-1]:
            return True
        if samples in _SILENT_SAMPLES:
            return self.exhausted or not self.drifting(np.array(self.silence), DRIFT)
        # A silence that has begun is followed until it can be judged.
        return self.exhausted and not 0 < samples < _SILENT_SAMPLES[0]

    @functools.cached_property
    def _operations(self) -> int:
        in_rates = len(nodes(self.system.rates.values()))
        return in_rates + _OPERATIONS_PER_STATE * len(self.state) + _OPERATIONS_PER_STEP

    @property
    def exhausted(self) -> bool:
        return self._steps * self._operations > _MAX_WORK

    @functools.cached_property
    def acting(self) -> Flags:
        """Which states act on the voltage."""
        return np.isin(self.model.states, acting_states(self.model))

    @property
    def late_silence(self) -> Floats:
        """The second half of the samples since the last spike."""
        return np.array(self.silence[len(self.silence) // 2 :])

    def offsets(self, points: Floats, others: Floats) -> Floats:
        """``points - others`` in units of the `sizes`, going the short way round a circle."""
        change = (points - others) / self.sizes
        if not self.circles:
            return change
        return np.where(self._is_angle, change - np.round(change), change)

    def drifting(self, history: Floats, fraction: float) -> list[str]:
        """The acting states whose range has moved by this `fraction` of itself, the furthest first.

        The second quarter of the `history` is compared with the last.
        """
        shift, extent = range_shifts(history)
        moved = (shift > fraction * extent) & (shift > STILL * self.sizes) & ~self._is_angle
        order = np.argsort(-shift / np.maximum(extent, TINY), kind="stable")
        return [self.model.states[i] for i in order if moved[i] and self.acting[i]]

    def crossings(self, levels: Floats) -> Floats:
        """How often the voltage rises through each level, in runs of equal effort."""
        runs = self.run({self.cell.label("threshold"): levels}, _STEPS_WHILE_FIRING, spikes=np.inf)
        counts = np.bincount(runs.logs[self.cell.events[0]].trial, minlength=len(levels))
        return counts / runs.time
