"""The run by which a cell approaches its rhythm, or shows that it has none."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Flags, Floats
from maps.formulas.tree import nodes
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.influence import acting_states
from neurons.models.membrane import Membrane
from neurons.models.model import Model

# With no known time scale, a run is limited by its steps. At rest they grow to reach any time.
_FOREVER = 1e15
_STEPS_WHILE_FIRING, _STEPS_WHILE_SILENT = 50_000, 1500
_SILENT_SAMPLES = (128, 512, 2048)
# Steps times operations: about a minute.
_MOST_WORK = 1.5e10
# A change below this share of a state's size is the error of the run.
STILL = 1e-6


class Approach:
    """`points` has the states at each spike so far, and `times` their times.

    `silence` has samples of the states since the last spike. They are spaced by steps, so they
    crowd where the cell moves fast. `circles` gives the period of each state that is an angle.
    """

    def __init__(
        self, model: Model, circles: Mapping[str, float], tolerance: float, now: float
    ) -> None:
        self.model, self.tolerance = model, tolerance
        self.circles = {name: size for name, size in circles.items() if name in model.states}
        self.system = System()
        self.cell = Membrane(self.system, model)
        self._counting = self.system.copy()
        self._left = left = self._counting.variable("@spikes left")
        self._counting.on("count", self.cell.above, adds={left.name: -1}, stop=left <= 1)
        self.state = {name: self.system.values[name] for name in model.states}
        self.points, self.times = np.empty((0, len(self.state))), np.empty(0)
        self.silence: list[list[float]] = []
        self.sizes = np.zeros(len(self.state))
        self.ended = False
        self._periods = np.array([self.circles.get(name, 0.0) for name in model.states])
        self.now, self._steps = now, 0.0

    def run(self, start: Mapping[str, ArrayLike], steps: int, *, spikes: float) -> Runs:
        """From the present state, which is left as it is."""
        return integrate(
            self._counting,
            {**self.state, **start, self._left.name: spikes},
            until=_FOREVER,
            log=self.cell.events[:1],
            max_steps=steps,
            tolerance=self.tolerance,
        )

    def extend(self, spikes: int) -> bool:
        """Go on for this many `spikes`, or until `exhausted`. False if the cell falls silent."""
        names, points, times = self.model.states, [self.points], [self.times]
        self.sizes = np.zeros(len(names))
        while spikes > 0 and not (self._steps > _STEPS_WHILE_FIRING and self._should_stop()):
            # An uneven count, or the samples could all fall at one phase.
            uneven = _STEPS_WHILE_SILENT + len(self.silence) ** 2 % 251
            steps = _STEPS_WHILE_FIRING if len(times) > 1 and not self.silence else uneven
            runs = self.run({}, steps, spikes=spikes)
            runs.raise_if_broken(f"'{self.model.name}'", began=self.now)
            log, reached = runs.logs[self.cell.events[0]], runs.scales
            self.state = {name: float(runs[name][0]) for name in names}
            if len(log.time):
                points.append(np.stack([log.after[name] for name in names], axis=-1))
                times.append(self.now + log.time)
                self.sizes = np.maximum(self.sizes, np.abs(points[-1]).max(axis=0))
                self.silence, spikes = [], spikes - len(log.time)
            else:
                self.silence.append(list(self.state.values()))
            self.sizes = np.maximum(self.sizes, [reached[name] for name in names])
            self.now += runs.time[0]
            self._steps += steps - runs.steps_left[0]
            for name in self.circles.keys() - {self.model.voltage}:
                self.state[name] %= self.circles[name]
            if runs.ended(Status.TIME_UP)[0]:
                self.ended = True
                break
        self.points, self.times = np.concatenate(points), np.concatenate(times)
        self.sizes = np.where(self._periods > 0, self._periods, self.sizes)
        if spikes <= 0:
            self.state |= self.cell.section
        return not self.ended and len(self.silence) < _SILENT_SAMPLES[0]

    def _should_stop(self) -> bool:
        count = len(self.silence)
        if count in _SILENT_SAMPLES and not self.drifting(np.array(self.silence), 0.4):
            return True
        return count == _SILENT_SAMPLES[-1] or (
            self.exhausted and not 0 < count < _SILENT_SAMPLES[0]
        )

    @functools.cached_property
    def _operations(self) -> int:
        return len(nodes(self.system.rates.values())) + 10 * len(self.state) + 50

    @property
    def exhausted(self) -> bool:
        return self._steps * self._operations > _MOST_WORK

    @functools.cached_property
    def acting(self) -> Flags:
        """Which states act on the voltage."""
        return np.isin(self.model.states, acting_states(self.model))

    def offsets(self, points: Floats, others: Floats) -> Floats:
        """``points - others`` in units of the `sizes`, going the short way round a circle."""
        change = (points - others) / self.sizes
        return change - np.round(change) * (self._periods > 0) if self.circles else change

    def drifting(self, history: Floats, share: float) -> list[str]:
        """The acting states whose range has moved by this `share` of itself, the furthest first."""
        _, early, _, late = np.array_split(history, 4)
        # The extremes of an irregular run are rare, and would move by chance.
        before, after = (np.quantile(part, [0.05, 0.95], axis=0) for part in (early, late))
        shift = np.abs(after - before).max(axis=0)
        extent = np.ptp(np.concatenate([early, late]), axis=0)
        moved = (shift > share * extent) & (shift > STILL * self.sizes) & (self._periods == 0)
        order = np.argsort(-shift / np.maximum(extent, 1e-300), kind="stable")
        return [self.model.states[i] for i in order if moved[i] and self.acting[i]]

    def crossings(self, levels: Floats) -> Floats:
        """How often the voltage rises through each level, in runs of equal effort."""
        runs = self.run({self.cell.label("threshold"): levels}, _STEPS_WHILE_FIRING, spikes=np.inf)
        counts = np.bincount(runs.logs[self.cell.events[0]].trial, minlength=len(levels))
        return counts / runs.time
