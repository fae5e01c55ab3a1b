"""The steps of current under which a cell fires given intervals, and playing them back."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display, progress
from maps.arrays import TINY, Flags, Floats
from maps.display import Block, Facts, Table
from maps.errors import ComputationError, InputError, error_context, number, require_known
from maps.formulas.tree import ONE
from maps.results import Columns, Result, Tabular, Units
from maps.solvers.brackets import zero_between
from neurons.cycles.cycle import NoRhythmError, limit_cycle
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.firing_rates.frequencies import frequency_map
from neurons.firing_rates.rates import RateCurve, positive_intervals, with_input
from neurons.firing_rates.tuning import BRACKET, attainable_error
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.models.values import floored_resets, require_floors

# Where to look for a current on either side of a guess, in units of its size.
_OFFSETS = np.concatenate([-(2.0 ** np.arange(7, -8, -1)), [0], 2.0 ** np.arange(-7, 8)])
# In units of the target, how long a search and a playback wait for a spike.
_SEARCH_TIME, _PLAYBACK_TIME = 2, 10
# The first current and the cycle that it starts from are improved in turn, at most so many times, or
# until the current changes by a fraction that is near the noise of the default tolerance.
_MAX_RESTARTS, _SETTLED = 8, 1e-8
# The clock runs late by this fraction of the shortest interval, which is above the error of a spike's
# time, so that a spike that is on time falls within its own step.
_CLOCK_LAG = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Playback(Result):
    """The `spikes` under steps of current, after that at time zero, and how the steps would `switch`.

    A step is `missed` if the cell did not fire during it.
    """

    target: Floats
    spikes: Floats
    switch: str
    missed: Flags

    @property
    def intervals(self) -> Floats:
        return np.diff(self.spikes, prepend=0.0)

    def blocks(self) -> list[Block]:
        facts = [
            ("switched by", self.switch),
            ("targets", len(self.target)),
            ("spikes", len(self.spikes)),
            ("steps without a spike", int(self.missed.sum())),
        ]
        if len(self.spikes) == len(self.target) and not self.missed.any():
            error = np.abs(self.intervals - self.target).max()
            facts.append(("largest error of an interval", display.show(error, 3)))
        return [Facts(facts)]


@dataclass(frozen=True, repr=False, eq=False)
class CurrentSteps(Tabular):
    """One value of the `current` for each `target` interval, from a spike in the state `start`."""

    model: Model
    target: Floats
    current: Floats
    start: Mapping[str, float]
    refined: bool
    tolerance: float

    def play(self, *, switch: str = "spikes") -> Playback:
        """Run the cell. Each step ends at its next spike, or with "clock" at the target's time.

        By the clock, a spike that comes early or late meets the wrong step. By spikes, a step that
        has brought none after ten times its target is given up.
        """
        require_known("switch", [switch], ["spikes", "clock"])
        return play_together([self], switch)[0]

    def columns(self) -> Columns:
        return self.attributes("target", "current")

    def column_units(self) -> Units:
        units = self.model.units
        return {"target": units.get("time", ""), "current": units.get("current", "")}

    def blocks(self) -> list[Block]:
        current = "current" if self.refined else "guessed current"
        return [Table.of_columns(self.columns(), {"target": "interval", "current": current})]


class _Firing:
    """A cell that runs from one spike to its next."""

    def __init__(self, model: Model, tolerance: float, *, stop: bool = True) -> None:
        (self.model, self.input), self.tolerance = with_input(model), tolerance
        self.system = System()
        self.cell = Membrane(self.system, self.model)
        if self.system.uses_time:
            raise InputError(
                f"'{model.name}' has noise or depends on the time t, so a current does not fix its "
                "intervals. Take that out."
            )
        if stop:
            self.system.on("next spike", self.cell.above, stop=ONE)
        self._log = list(floored_resets(self.cell))
        if not stop:
            self._log.append(self.cell.events[0])

    def run(self, values: Mapping[str, ArrayLike], current: ArrayLike, until: ArrayLike) -> Runs:
        start = {**values, self.input: current}
        return integrate(self.system, start, until=until, log=self._log, tolerance=self.tolerance)

    def after(self, runs: Runs) -> dict[str, Floats]:
        """The states at the end of runs that must not have failed."""
        require_floors(self.cell, runs)
        for trial in np.flatnonzero(runs.ended(Status.BLEW_UP) | runs.ended(Status.CHATTERED)):
            runs.raise_if_broken(f"'{self.model.name}'", int(trial))
        state = {name: runs[name] for name in self.model.states}
        # A hair below the threshold, the same spike would count again.
        for name, level in self.cell.section.items():
            state[name] = np.where(runs.ended(Status.STOPPED), level, state[name])
        return state

    def at_spike(self, current: float) -> dict[str, float]:
        with error_context(f"the cell starts on its cycle at {self.input} = {current:.6g}"):
            model = self.model.with_values({self.input: current})
            cycle = limit_cycle(model, tolerance=self.tolerance)
        if (cycle.model.voltage, cycle.model.threshold) != (model.voltage, model.threshold):
            raise InputError(f"'{model.name}' does not reach its guessed threshold. Set one.")
        return {**model.initial, **cycle.state}

    def solve(self, state: Mapping[str, float], interval: float, guess: float) -> float:
        """The current that brings the next spike after this `interval`: the nearest to `guess`."""

        def rate_errors(current: ArrayLike) -> Floats:
            """Relative to the wanted rate. It is -1 where the cell does not fire in time."""
            runs = self.run(state, current, _SEARCH_TIME * interval)
            return interval / np.where(runs.ended(Status.STOPPED), runs.time, np.inf) - 1

        size = max(abs(guess), abs(self.model.parameters.get(self.input, 0.0))) or 1.0
        currents = guess + size * _OFFSETS
        errors = rate_errors(currents)
        changes = np.flatnonzero((errors[:-1] < 0) & (errors[1:] >= 0))
        rate_error = functools.cache(lambda current: float(rate_errors(current)[0]))
        for index in sorted(changes, key=lambda change: abs(change + 1 - len(currents) / 2)):
            low, high = currents[index : index + 2].tolist()
            zero = zero_between(rate_error, low, high, width=BRACKET * (high - low))
            # Run alone, an end that all but hits the interval may have changed its sign.
            best = zero.place if zero else min(low, high, key=lambda end: abs(rate_error(end)))
            if abs(rate_error(best)) <= attainable_error(self.tolerance):
                return float(best)
            currents, errors = np.append(currents, best), np.append(errors, rate_error(best))
        fired = interval / (1 + errors[errors > -1])
        nearest = fired[np.argmin(np.abs(np.log(fired / interval)))] if len(fired) else None
        remark = f"The nearest was {nearest:.6g}" if nearest else "None made it fire in twice that"
        raise ComputationError(
            f"'{self.model.name}' cannot fire it at any {self.input} from {currents.min():.3g} to "
            f"{currents.max():.3g}. {remark}. Check the unit of the intervals, or leave this one out."
        )


def current_for_intervals(
    model: Model,
    intervals: ArrayLike,
    *,
    curve: RateCurve | None = None,
    refine: bool = True,
    start: float | None = None,
    tolerance: float = TOLERANCE,
) -> CurrentSteps:
    """A constant value of the model's input for each of the `intervals`, under which it fires them.

    A rate `curve` gives the first guess. With `refine`, each value is then solved for in turn, from
    the state that the earlier ones leave. The cell begins at a spike of its cycle for the current
    `start`, by default that of the first step.
    """
    check_options(tolerance)
    targets, firing = positive_intervals(intervals), _Firing(model, tolerance)
    if not isinstance(curve, RateCurve | None) or (curve is None and not refine):
        raise InputError("a first guess needs a curve. Give curve=rate_curve(model, currents).")
    if start is not None:
        start = number("start", start)
    if not refine and curve is not None:
        currents = curve.current_for(targets)
        if beyond := beyond_curve(curve, currents):
            warnings.warn(
                f"{beyond} of {len(currents)} steps lie outside the currents that the rate curve was "
                "fitted to, so they are extrapolated. Refine them, or fit more currents.",
                stacklevel=2,
            )
        return guessed_steps(firing.model, targets, curve, start, tolerance)

    currents = np.full(
        len(targets), {**firing.model.initial, **firing.model.parameters}[firing.input]
    )
    if curve is not None:
        currents = curve.current_for(np.minimum(targets, 1 / max(2 * curve.c, TINY)))

    if start is None:
        with error_context(f"interval 1 ({targets[0]:.6g})"):
            first = _consistent_start(firing, targets[0], float(currents[0]))
    else:
        first = firing.at_spike(start)
    state = first
    with progress.task("finding the currents") as report:
        for index, target in enumerate(targets):
            guess = currents[index if curve is not None else max(index - 1, 0)]
            with error_context(f"interval {index + 1} ({target:.6g})"):
                currents[index] = firing.solve(state, target, float(guess))
            after = firing.after(firing.run(state, currents[index], _SEARCH_TIME * target))
            state = {name: float(x[0]) for name, x in after.items()}
            report((index + 1) / len(targets))
    return CurrentSteps(firing.model, targets, currents, first, True, tolerance)


def _consistent_start(firing: _Firing, interval: float, current: float) -> dict[str, float]:
    """A spike of the cycle whose current also gives the first interval, or else of one near it."""
    try:
        state = firing.at_spike(current)
    except NoRhythmError:
        currents = current + (abs(current) or 1.0) * _OFFSETS
        rates = frequency_map(firing.model, {firing.input: currents}, tolerance=firing.tolerance)
        if not rates.spiking.any():
            raise
        distances = np.where(rates.spiking, np.abs(rates.frequency - 1 / interval), np.inf)
        current = float(currents[np.argmin(distances)])
        state = firing.at_spike(current)
    for _ in range(_MAX_RESTARTS):
        before, current = current, firing.solve(state, interval, current)
        if abs(current - before) <= _SETTLED * abs(current):
            break
        try:
            state = firing.at_spike(current)
        except NoRhythmError:
            break
    return state


def beyond_curve(curve: RateCurve, currents: Floats) -> int:
    measured = curve.current
    return int(np.sum((currents < measured[0]) | (currents > measured[-1]))) if len(measured) else 0


def guessed_steps(
    model: Model, targets: Floats, curve: RateCurve, start: float | None, tolerance: float
) -> CurrentSteps:
    firing, currents = _Firing(model, tolerance), curve.current_for(targets)
    if start is None:
        # The first step may lie where the fit fires and the cell does not.
        known = curve.current if len(curve.current) else currents
        start = float(np.clip(currents[0], known.min(), known.max()))
    return CurrentSteps(firing.model, targets, currents, firing.at_spike(start), False, tolerance)


def play_together(plans: Sequence[CurrentSteps], switch: str) -> list[Playback]:
    """Play steps side by side that differ only in their values and currents."""
    targets, by_spikes = plans[0].target, switch == "spikes"
    firing = _Firing(plans[0].model, plans[0].tolerance, stop=by_spikes)
    starts = [{**plan.model.parameters, **plan.start} for plan in plans]
    values = {name: np.array([start[name] for start in starts]) for name in starts[0]}
    currents, now = np.transpose([plan.current for plan in plans]), np.zeros(len(plans))
    missed, owners, times = np.empty(currents.shape, dtype=bool), [], []
    lengths = targets * (_PLAYBACK_TIME if by_spikes else 1)
    lengths[0] += _CLOCK_LAG * targets.min()
    with progress.task("playing the currents") as report:
        for index, length in enumerate(lengths):
            runs = firing.run(values, currents[index], length)
            with error_context(f"in step {index + 1}"):
                values |= firing.after(runs)
            if by_spikes:
                fired = np.flatnonzero(runs.ended(Status.STOPPED))
                owners.append(fired)
                times.append((now + runs.time)[fired])
            else:
                log = runs.logs[firing.cell.events[0]]
                owners.append(log.trial)
                times.append(now[log.trial] + log.time)
            missed[index] = np.bincount(owners[-1], minlength=len(plans)) == 0
            now = now + runs.time
            report((index + 1) / len(targets))
    owner, time = np.concatenate(owners), np.concatenate(times)
    return [Playback(targets, time[owner == n], switch, missed[:, n]) for n in range(len(plans))]
