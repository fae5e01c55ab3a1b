"""How fast a cell oscillates, over a grid of its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Flags, Floats, Integers, Reasons
from maps.display import Block, Column
from maps.errors import InputError
from maps.progress import Report
from maps.results import Arrays, Grid, Units, point_columns
from maps.solvers.grids import MAX_INTEGRATIONS, Points, grid_of, size_of, sweep_grid
from maps.solvers.recurrence import last_point_only, least_period
from maps.solvers.settling import run_until_settled
from neurons.cycles.flow_map import ERROR_GROWTH_FROM_ANY_START
from neurons.cycles.silence import RUNAWAY, with_phase_reset
from neurons.cycles.transient import STILL
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.returns import FOREVER
from neurons.engine.runs import Log, Runs
from neurons.engine.system import System
from neurons.models.angles import angles
from neurons.models.influence import acting_states
from neurons.models.membrane import Membrane, require_model
from neurons.models.model import Model
from neurons.models.values import spread_values

_STEPS_PER_ROUND = (1000, 2000, 4000, 8000, 16_000, 32_000, 64_000, 128_000)
# Uneven, or the samples could all fall at one phase.
_STEPS_PER_SAMPLE = (23, 31, 19, 29, 37, 17, 41, 21, 27, 33, 25, 35)
# Every event of a batch is logged, so its size bounds the memory.
_BATCH_SIZE = 2048
# A resting cell is pushed by this fraction of its voltage, or of the least size if that is smaller:
# far above rounding, so that it leaves an unstable equilibrium, and far below the size of a spike.
_PUSH, _MIN_PUSHED_SIZE = 1e-3, 1e-2
# A state that rests near zero is judged as if it had this size.
_MIN_SIZE = 1e-3
_LEVEL = "@level"
_UNSETTLED = "it does not settle: it is irregular, or close to a bifurcation"
_FAILURES = {Status.BLEW_UP: "the run blows up", Status.CHATTERED: "the run is caught at a switch"}


@dataclass(frozen=True, repr=False, eq=False)
class FrequencyMap(Grid):
    """The `frequency` of `model` in cycles for each unit of time, indexed by the `values` in order.

    It is zero at rest. Where the cell is `spiking` it counts spikes, and elsewhere an oscillation
    that stays on one side of the threshold. Where it is NaN, `reason` says why.
    """

    model: Model
    values: Mapping[str, Floats]
    frequency: Floats
    spiking: Flags
    reason: Reasons

    def coordinates(self) -> Arrays:
        return dict(self.values)

    def arrays(self) -> Arrays:
        return self.attributes("frequency", "spiking", "reason")

    def coordinate_units(self) -> Units:
        return self.model.units

    def array_units(self) -> Units:
        return {"frequency": display.per(self.model.units.get("time", ""))}

    def blocks(self) -> list[Block]:
        cases = [self.reason != "", self.spiking, self.frequency != 0]
        remarks = np.select(cases, [self.reason, "spikes", "oscillates"], "rests")
        frequency = Column("frequency", self.frequency.ravel(), self.array_units()["frequency"])
        return [self.point_table([frequency, Column("", remarks.ravel())])]


def frequency_map(
    model: Model,
    vary: Mapping[str, ArrayLike],
    *,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> FrequencyMap:
    """The frequency at which `model` settles, for every combination of the values in `vary`.

    Each run starts from the initial values, and goes on until its state repeats. One that comes to
    rest is thrown to its threshold once, so that a cycle beside the rest is found.
    """
    check_options(tolerance, workers)
    search = _FrequencySearch(model, tolerance, workers)
    example = '{"i_app": [40, 41, 42]}'
    axes = grid_of(vary, monotonic=True, max_points=MAX_INTEGRATIONS, example=example)
    spread_values(model, point_columns(axes))  # Refuse a wrong value before any work is done.

    def measure(points: Points, _: Report) -> Arrays:
        start = {name: np.full(size_of(points), x) for name, x in search.model.initial.items()}
        start |= {name: x.copy() for name, x in spread_values(model, dict(points)).items()}
        frequency, spiking, reason = search.measure(start)
        return {"frequency": frequency, "spiking": spiking, "reason": reason}

    return FrequencyMap(
        model, axes, **sweep_grid(axes, measure, "measuring frequencies", _BATCH_SIZE)
    )


class _FrequencySearch:
    def __init__(self, model: Model, tolerance: float, workers: int | None) -> None:
        require_model(model)
        self.circles = angles(model)
        if model.voltage in self.circles and model.voltage_reset() is None:
            model = with_phase_reset(model, self.circles[model.voltage], 1)
        self.model, self.tolerance, self.workers = model, tolerance, workers
        self.free = System()
        self.cell = Membrane(self.free, model)
        if self.free.uses_time:
            raise InputError(
                f"'{model.name}' has noise or depends on the time t, so it has no frequency of its "
                "own. Take that out."
            )
        self.watched = self.free.copy()
        self.watched.on(_LEVEL, self.cell.voltage >= self.watched.variable(_LEVEL))
        self.acting = acting_states(model)
        # Those of the acting states, as columns.
        self._origins = np.array([[self.free.origins.get(name, 0.0)] for name in self.acting])
        self._units = np.array([[self.free.units.get(name, 1.0)] for name in self.acting])
        self._voltage = self.acting.index(model.voltage)

    def measure(self, values: dict[str, Floats]) -> tuple[Floats, Flags, Reasons]:
        """The frequency, whether it is that of spikes, and the reasons. `values` moves along."""
        self.values, voltage = values, values[self.model.voltage]
        size = len(voltage)
        self.frequency, self.spiking = np.full(size, np.nan), np.zeros(size, dtype=bool)
        self.reasons = np.full(size, "", dtype=object)
        self._settle(np.arange(size))
        resting = np.flatnonzero(self.frequency == 0)
        if self.model.threshold is not None:
            voltage[resting] = self.model.threshold
        # A start may lie exactly on an unstable equilibrium, and the threshold as well.
        size = np.abs(voltage[resting] - self._origins[self._voltage])
        voltage[resting] += _PUSH * np.maximum(size, _MIN_PUSHED_SIZE * self._units[self._voltage])
        self.frequency[resting] = np.nan
        self._settle(resting)
        return self.frequency, self.spiking, self.reasons

    def _run(self, trials: Integers, steps: int, level: Floats | None = None) -> Runs:
        start = {name: x[trials] for name, x in self.values.items()}
        log = [self.cell.events[0]] if level is None else [self.cell.events[0], _LEVEL]
        runs = integrate(
            self.free if level is None else self.watched,
            start if level is None else start | {_LEVEL: level},
            until=FOREVER,
            log=log,
            max_steps=steps,
            tolerance=self.tolerance,
            workers=self.workers,
        )
        for name in self.model.states:
            self.values[name][trials] = runs[name]
        return runs

    def _settle(self, trials: Integers) -> None:
        self.reasons[run_until_settled(trials, _STEPS_PER_ROUND, self._stage)] = _UNSETTLED

    def _stage(self, trials: Integers, steps: int) -> Flags:
        """Run on, and measure what can be measured. True for each trial that is then done with."""
        runs = self._run(trials, steps)
        for status, reason in _FAILURES.items():
            self.reasons[trials[runs.ended(status)]] = reason
        # A steady drift reaches the end of time in a few steps.
        size = np.abs(runs[self.model.voltage] - self._origins[self._voltage])
        runaway = runs.ended(Status.TIME_UP) & (size > RUNAWAY * self._units[self._voltage])
        self.reasons[trials[runaway]] = _FAILURES[Status.BLEW_UP]
        if len(sound := trials[self.reasons[trials] == ""]):
            self._measure_frequencies(sound, steps)
        return (self.reasons[trials] != "") | ~np.isnan(self.frequency[trials])

    def _measure_frequencies(self, trials: Integers, steps: int) -> None:
        samples = [self._run(trials, length) for length in _STEPS_PER_SAMPLE]
        paths = np.array([[runs[name] for name in self.acting] for runs in samples])
        swings, sizes = np.ptp(paths, axis=0), np.abs(paths - self._origins).max(axis=0)
        fraction = max(STILL, ERROR_GROWTH_FROM_ANY_START * self.tolerance)
        steady = swings <= fraction * (sizes + _MIN_SIZE * np.minimum(self._units, 1))
        still = steady.all(axis=0)
        if self.model.voltage_reset() is not None:
            # If one step spans a whole interval, every sample falls on a reset.
            still[samples[-1].logs[self.cell.events[0]].trial] = False
        self.frequency[trials[still]] = 0.0
        trials = trials[~still]
        if not len(trials):
            return
        trace = paths[:, self._voltage, ~still]
        runs = self._run(trials, steps, (trace.min(axis=0) + trace.max(axis=0)) / 2)
        spikes, crossings = runs.logs[self.cell.events[0]], runs.logs[_LEVEL]
        spiking = np.bincount(spikes.trial, minlength=len(trials)) > 0
        # Judged against its own swing, a spiral into rest never repeats.
        units = np.where(steady, np.inf, swings)[:, ~still].T
        self.frequency[trials[spiking]] = self._rates(spikes, spiking, units, fraction)
        self.frequency[trials[~spiking]] = self._rates(crossings, ~spiking, units, fraction)
        self.spiking[trials] = spiking & ~np.isnan(self.frequency[trials])

    def _rates(self, log: Log, wanted: Flags, units: Floats, tolerance: float) -> list[float]:
        """Events for each unit of time in the `wanted` runs. NaN unless the last repeats an earlier."""
        states = np.stack([log.after[name] for name in self.acting], axis=-1)
        turns = np.array([self.circles.get(name, np.inf) for name in self.acting])
        bounds = np.searchsorted(log.trial, np.arange(len(units) + 1))

        def rate(run: int) -> float:
            def distance(points: Floats, others: Floats) -> Floats:
                apart = np.abs(points - others) % turns
                return (np.minimum(apart, turns - apart) / units[run]).max(axis=-1)

            first, end = bounds[run : run + 2]
            if end - first < 2:
                return np.nan
            events, _ = least_period(
                states[first:end],
                tolerance,
                distance,
                candidates=np.arange(1, end - first),
                compared=last_point_only,
            )
            return events / (log.time[end - 1] - log.time[end - 1 - events]) if events else np.nan

        return [rate(run) for run in np.flatnonzero(wanted).tolist()]
