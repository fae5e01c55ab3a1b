"""Whether a run of a set length has reached what the cell goes on doing."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Flags, Floats
from maps.interface import Coordinate
from maps.solvers.approach import endings_of, is_wandering
from maps.solvers.recurrence import moving_on
from neurons.cycles.flow_map import ERROR_GROWTH_FROM_ANY_START, FlowMap
from neurons.cycles.forcing import stored_times
from neurons.cycles.return_map import ReturnMap
from neurons.cycles.transient import STILL
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.returns import FOREVER, stop_after_returns
from neurons.engine.system import System
from neurons.models.angles import angles
from neurons.models.influence import acting_states
from neurons.models.membrane import Membrane, scales_of
from neurons.models.model import Model

# A silent run is looked at so many times, which shows whether an oscillation keeps its range.
_SAMPLES = 48
# A run is limited by its time. This only ends one whose steps have become absurdly short.
_MAX_STEPS = 1e9
# Steps grow as a silent cell slows down, so a few hundred follow a drift of any speed to its end.
_STEPS_IN_SILENCE = 3000


def fires_again(
    model: Model, states: Mapping[str, ArrayLike], tolerance: float, workers: int | None
) -> Flags:
    """Whether a silence ends, however late, as after a slow recovery or the ghost of a rest."""
    system = System()
    stop_after_returns(system, Membrane(system, model).above)
    runs = integrate(
        system,
        states,
        until=FOREVER,
        max_steps=_STEPS_IN_SILENCE,
        tolerance=tolerance,
        workers=workers,
    )
    return runs.ended(Status.STOPPED)


class Settling:
    """Judges runs of `model`. Its `states` are those that must come round: they act on the voltage."""

    def __init__(self, model: Model, tolerance: float) -> None:
        self._model, self._tolerance, self._angles = model, tolerance, angles(model)
        times = stored_times(model.equations)
        self.states = [name for name in acting_states(model) if name not in times]

    def _sizes(self, history: Floats) -> Floats:
        model = self._model
        columns = [model.states.index(name) for name in self.states]
        samples = np.tile([model.initial[name] for name in model.states], (3, 1)).astype(float)
        samples[1:, columns] = history.min(axis=0), history.max(axis=0)
        return scales_of(model, list(samples))[columns]

    def moving(self, history: Floats) -> list[str]:
        """The states that are still on their way, from a `history` with a column for each."""
        if not len(history):
            return []
        noise = max(STILL, ERROR_GROWTH_FROM_ANY_START * self._tolerance)
        moves = moving_on(history, self._sizes(history), noise)
        return [n for n, x in zip(self.states, moves, strict=True) if x and n not in self._angles]

    def wanders(self, history: Floats, max_period: int) -> bool:
        """Whether it is clear that a `history` will never repeat with a period up to that."""
        is_kept = [name not in self._angles for name in self.states]
        return is_wandering(
            ((history - history[-1]) / self._sizes(history))[:, is_kept], max_period
        )

    def of_silence(
        self, system: System, start: Mapping[str, Floats], until: float, workers: int | None
    ) -> tuple[Flags, Flags]:
        """Whether each silent run from `start` has settled by then, and if so whether it moves.

        A rest must be reached, or be a stable equilibrium which the run is sure to reach.
        """
        flow_map = FlowMap(system, Status.TIME_UP, self._tolerance, _MAX_STEPS, workers=workers)
        state, times = dict(start), np.linspace(start["t"][0], until, _SAMPLES + 1)
        samples = []
        for time in times[1:]:
            runs = flow_map.run(state, time)
            state |= {name: runs[name] for name in system.changing} | {"t": runs.time}
            samples.append(np.stack([runs[name] for name in self.states], axis=-1))
        paths = np.stack(samples, axis=1)
        is_moving_on = np.array([bool(self.moving(path)) for path in paths])
        if system.uses_time:
            return ~is_moving_on, np.zeros(len(paths), dtype=bool)

        sizes = self._sizes(np.concatenate(paths))
        changes = (np.ptp(paths, axis=1) > 0).any(axis=0) | np.equal(
            self.states, self._model.voltage
        )
        coordinates = [
            Coordinate(name, 0, self._angles[name], circle=True)
            if name in self._angles
            else Coordinate(name, scale=size)
            for name, size, is_kept in zip(self.states, sizes, changes, strict=True)
            if is_kept
        ]
        map = ReturnMap(flow_map, coordinates, time_limit=times[1] - times[0])
        map.accuracy = ERROR_GROWTH_FROM_ANY_START * self._tolerance
        values = {name: x for name, x in state.items() if name not in ("t", *map.names)}
        endings = endings_of(map, list(paths[..., changes]), values, max_period=1)
        rests = endings.period == 1
        swings = np.array(
            [_swings(path[:, self.states.index(self._model.voltage)]) for path in paths]
        )
        oscillates = ~rests & ~is_moving_on & swings
        return rests | oscillates, oscillates


def _swings(voltages: Floats) -> bool:
    """Whether the second half goes both up and down."""
    steps = np.diff(voltages[len(voltages) // 2 :])
    return bool(steps.min() < 0 < steps.max())
