"""Runs of a driven cell, which go on until it is clear whether it locks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, Integers
from maps.errors import error_context
from maps.solvers.approach import endings_of
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.entrainment.stroboscope import (
    AMPLITUDE,
    BEAT,
    FREQUENCY,
    JUST_BEFORE,
    ActingMap,
    Driven,
)
from neurons.simulation.reach import first_steps

# The longest orbit that is sought, in cycles of the drive. Higher orders have tongues too narrow to
# meet on a grid.
MAX_PERIOD = 12
# A run is limited by its time. This only ends one whose steps have become absurdly short.
_MAX_STEPS = 1e8
# The states are logged at every beat and spike. So many numbers take about 200 MB on their way.
_MAX_LOGGED = 3e6
_FAILURE = "the run blows up or is caught at a switch"


@dataclass(frozen=True)
class Stretch:
    """The spike `times` in so many `cycles` of the drive, counted from the start of the first.

    If the whole state `repeats`, that is one period. If not, it has `settled` on wandering, or not.
    """

    times: Floats
    cycles: int
    repeats: bool
    settled: bool


class DrivenRuns:
    """One for each `amplitude` and `frequency`. They start after so many `transient` cycles."""

    def __init__(
        self,
        driven: Driven,
        amplitude: Floats,
        frequency: Floats,
        transient: Integers,
        tolerance: float,
        workers: int | None,
    ) -> None:
        self._driven, self._drive = driven, {AMPLITUDE: amplitude, FREQUENCY: frequency}
        self._tolerance, self._workers = tolerance, workers
        self._spike = driven.cell.events[0]
        if driven.cycle is None:
            # Only a run can tell how long the slowest drive is for a cell without a period.
            slowest = int(np.argmin(frequency))
            drive = {name: values[slowest] for name, values in self._drive.items()}
            until = float(transient[slowest] / frequency[slowest])
            with error_context(f"at the frequency {frequency[slowest]:g}"):
                first_steps(driven.system, drive, until=until, tolerance=tolerance)
        runs = self._run(np.arange(len(frequency)), {}, transient, log=())
        self._failed = ~runs.ended(Status.TIME_UP)
        self._states = {name: runs[name].copy() for name in driven.system.rates}
        self._states |= self._memory(runs)

    def _memory(self, runs: Runs) -> dict[str, Floats]:
        """When the last spike ended, for a run that goes on from these. The next pulse may meet its fall."""
        return {name: runs[name] - runs.time for name in self._driven.cell.remembering(end=0)}

    def _run(
        self,
        trials: Integers,
        start: Mapping[str, ArrayLike],
        cycles: Integers,
        log: tuple[str, ...],
    ) -> Runs:
        drive = {name: values[trials] for name, values in self._drive.items()}
        return integrate(
            self._driven.system,
            {**start, **drive},
            until=cycles * (1 - JUST_BEFORE) / drive[FREQUENCY],
            log=log,
            logged=self._driven.acting if BEAT in log else (),
            max_steps=_MAX_STEPS,
            tolerance=self._tolerance,
            workers=self._workers,
        )

    def extend(self, trials: Integers, cycles: Integers) -> Iterator[Stretch | str]:
        """Take each trial through so many more `cycles`, and give those, or the reason why it fails."""
        cycle = self._driven.cycle
        spikes = (
            cycles / self._drive[FREQUENCY][trials] * (cycle.spikes / cycle.period if cycle else 0)
        )
        logged = np.cumsum((cycles + spikes) * len(self._driven.acting))
        for part in np.split(
            np.arange(len(trials)), np.flatnonzero(np.diff(logged // _MAX_LOGGED)) + 1
        ):
            yield from self._extend(trials[part], cycles[part])

    def _extend(self, trials: Integers, cycles: Integers) -> list[Stretch | str]:
        start = {name: values[trials] for name, values in self._states.items()}
        runs, acting = self._run(trials, start, cycles, (self._spike, BEAT)), self._driven.acting
        self._failed[trials] |= ~runs.ended(Status.TIME_UP)
        for name, values in self._states.items():
            values[trials] = self._memory(runs).get(name, runs[name])
        outcomes: list[Stretch | str] = [_FAILURE] * len(trials)
        sound = np.flatnonzero(~self._failed[trials])
        if not len(sound):
            return outcomes

        beats = runs.logs[BEAT]
        at_beats = beats.by_trial(
            np.stack([beats.before[name] for name in acting], axis=-1), len(trials)
        )
        paths = [at_beats[run] for run in sound]
        map = ActingMap(self._driven, np.concatenate(paths), self._tolerance, self._workers)
        columns = [acting.index(name) for name in map.variables]
        drive = {name: values[trials[sound]] for name, values in self._drive.items()}
        endings = endings_of(map, [path[:, columns] for path in paths], drive, MAX_PERIOD)
        trains = self._trains(runs)
        for run, settled in zip(sound, endings.settled.tolist(), strict=True):
            outcomes[run] = Stretch(trains[run], int(cycles[run]), repeats=False, settled=settled)

        if (repeats := endings.period > 0).any():
            periods, points = endings.period[repeats], endings.points[repeats]
            start = dict(zip(map.variables, points.T, strict=True))
            if self._memory(runs):
                start |= self._memory(self._run(trials[sound[repeats]], start, periods, ()))
            orbits = self._run(trials[sound[repeats]], start, periods, (self._spike,))
            for run, times, period in zip(
                sound[repeats], self._trains(orbits), periods, strict=True
            ):
                outcomes[run] = Stretch(times, int(period), repeats=True, settled=True)
        return outcomes

    def _trains(self, runs: Runs) -> list[Floats]:
        spikes = runs.logs[self._spike]
        return spikes.by_trial(spikes.time, len(runs.time))
