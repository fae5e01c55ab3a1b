"""Many runs at once, each until the turning points of its voltage repeat. No threshold is needed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import TINY, Flags, Floats, Integers
from maps.formulas.tree import Expr
from maps.solvers.recurrence import least_period
from maps.solvers.settling import Stage, run_until_settled
from neurons.cycles.refinement import NEARLY_REPEATS
from neurons.cycles.silence import RUNAWAY
from neurons.cycles.transient import STILL
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.returns import FOREVER, RETURNS_LEFT, stop_after_returns
from neurons.engine.runs import Log
from neurons.engine.system import System
from neurons.models.membrane import Membrane, state_scales
from neurons.models.model import Model

# In minima of the voltage. The last stage is lenient, since a rough guess is better than none.
STAGES = (
    Stage(16, NEARLY_REPEATS),
    Stage(80, NEARLY_REPEATS),
    Stage(400, NEARLY_REPEATS),
    Stage(1600, 2e-2),
)
# As a fraction of the voltage's size: from a rest near -65 mV, this jump passes any usual threshold.
KICK = 0.8
# About what a stiff spike takes. A run at rest has no turns, and ends by this limit.
_STEPS_PER_TURN = 400
# Relative to the voltage's size. At rest, the error of a run makes turning points well below this.
_MIN_AMPLITUDE = 1e-4
# Two laps must be compared. A run with fewer turns than this, before its first quarter is left out,
# is at rest if it has not moved.
_MIN_TURNS, _MIN_TURNS_IN_ALL = 4, 6
# A state that hardly varies is judged against this fraction of its size, not against its noise.
_MIN_RANGE = 1e-3


@dataclass(frozen=True)
class Repetition:
    """A run repeats after `period`, in which the voltage rises `returns` times through `level`.

    `peak` is the state at the highest spike, and `trough` that at the next minimum.
    """

    period: float
    peak: Floats
    trough: Floats
    level: float
    returns: int
    amplitude: float


@dataclass(frozen=True)
class Settled:
    """The `final` states and their largest `sizes`. A run repeats, or is `resting`, or neither."""

    final: Floats
    sizes: Floats
    repetition: Repetition | None = None
    resting: bool = False
    rough: bool = False
    """Whether it repeats only nearly, as a slow spiral or weak chaos does too."""


def at_voltage_minimum(cell: Membrane) -> Expr:
    """Turns true at each minimum of the voltage, which may be its reset."""
    reset = cell.model.voltage_reset()
    return cell.system.rates[cell.voltage.name] >= 0 if reset is None else cell.localise([reset])[0]


def settle(
    model: Model, start: Mapping[str, ArrayLike], tolerance: float, stages: int = len(STAGES)
) -> list[Settled]:
    """How each run ends, after at most so many `stages`. One that blows up ends in NaN.

    `start` has a flat list for at least one parameter or state.
    """
    system, names = System(), model.states
    cell, voltage = Membrane(system, model), names.index(model.voltage)
    minimum, scales = at_voltage_minimum(cell), state_scales(model)
    stop_after_returns(system, minimum, name="trough")
    system.on("peak", ~minimum if model.voltage_reset() is None else minimum)
    merged = {**model.initial, **start}
    values = dict(zip(merged, np.array(np.broadcast_arrays(*merged.values()), float), strict=True))
    total = len(values[names[0]])
    ends = [Settled(np.empty(0), np.zeros(len(names)))] * total

    def run(trials: Integers, stage: Stage) -> Flags:
        runs = integrate(
            system,
            {RETURNS_LEFT: stage.length, **{name: x[trials] for name, x in values.items()}},
            until=FOREVER,
            log=("peak", "trough"),
            max_steps=_STEPS_PER_TURN * stage.length,
            tolerance=tolerance,
        )
        peaks = _by_run(runs.logs["peak"], runs.logs["peak"].before, names, len(trials))
        troughs = _by_run(runs.logs["trough"], runs.logs["trough"].after, names, len(trials))
        firsts = np.stack([values[name][trials] for name in names], axis=-1)
        finals = np.stack([runs[name] for name in names], axis=-1)
        broken = runs.ended(Status.BLEW_UP) | ~(
            scales.sizes(finals) < RUNAWAY * np.maximum(scales.units, 1)
        ).all(axis=-1)
        reached_the_end_of_time = runs.ended(Status.TIME_UP)
        for row, trial in enumerate(trials):
            highs, lows, final = peaks[row], troughs[row], finals[row]
            visited = scales.sizes(np.concatenate([highs[:, 1:], lows[:, 1:], [final]]))
            reached = scales.reached(runs.sizes[row, : len(names)], final)
            sizes = np.max([ends[trial].sizes, reached, visited.max(axis=0)], axis=0)
            has_few_turns = min(len(highs), len(lows)) < _MIN_TURNS_IN_ALL
            has_not_moved = has_few_turns and (np.abs(final - firsts[row]) < STILL * sizes).all()
            if broken[row]:
                ends[trial] = Settled(np.full(len(names), np.nan), np.zeros(len(names)))
            elif reached_the_end_of_time[row] or has_not_moved:
                ends[trial] = Settled(final, sizes, resting=True)
            else:
                ends[trial] = _judge(highs, lows, Settled(final, sizes), voltage, stage.tolerance)
        for name in names:
            values[name][trials] = runs[name]
        return broken | [ends[i].resting or ends[i].repetition is not None for i in trials]

    run_until_settled(np.arange(total), STAGES[:stages], run)
    return ends


def _by_run(
    log: Log, states: Mapping[str, Floats], names: tuple[str, ...], count: int
) -> list[Floats]:
    rows = np.column_stack([log.time, *(states[name] for name in names)])
    return log.by_trial(rows, count)


def _judge(
    peaks: Floats, troughs: Floats, undecided: Settled, voltage: int, tolerance: float
) -> Settled:
    """Each row of `peaks` and `troughs` is a time and then the states."""
    peaks, troughs = peaks[len(peaks) // 4 :], troughs[len(troughs) // 4 :]
    if min(len(peaks), len(troughs)) < _MIN_TURNS:
        return undecided
    min_amplitude = _MIN_AMPLITUDE * undecided.sizes[voltage]
    late_voltages = [turns[len(turns) // 2 :, 1 + voltage] for turns in (peaks, troughs)]
    amplitude = np.ptp(np.concatenate(late_voltages))
    if amplitude <= min_amplitude:
        return replace(undecided, resting=True)
    # A state that drifts has no other range than its drift, so it cannot seem to repeat.
    ranges = np.ptp(np.concatenate([peaks, troughs])[:, 1:], axis=0)
    ranges += _MIN_RANGE * undecided.sizes + TINY
    ranges[voltage] = amplitude
    turns, _ = least_period(troughs[:, 1:] / ranges, tolerance)
    if not turns:
        return undecided
    repetition = _repetition(peaks, troughs, turns, voltage)
    if repetition.amplitude <= min_amplitude:
        return replace(undecided, resting=True)
    return replace(undecided, repetition=repetition, rough=tolerance > NEARLY_REPEATS)


def _repetition(peaks: Floats, troughs: Floats, turns: int, voltage: int) -> Repetition:
    period, last_troughs = troughs[-1, 0] - troughs[-1 - turns, 0], troughs[-turns:]
    peaks_before = peaks[np.searchsorted(peaks[:, 0], last_troughs[:, 0], side="right") - 1]
    highs, lows = peaks_before[:, 1 + voltage], last_troughs[:, 1 + voltage]
    # As far as can be from every turning point, so that nearby cycles cross it as often.
    levels = np.sort([*highs, *lows])
    widest = int(np.argmax(np.diff(levels)))
    level = float(levels[widest : widest + 2].mean())
    is_spike = (highs > level) & (np.roll(lows, 1) < level)
    highest_spike = int(np.argmax(np.where(is_spike, highs, -np.inf)))
    return Repetition(
        period=period,
        peak=peaks_before[np.argmax(highs), 1:],
        trough=last_troughs[highest_spike, 1:],
        level=level,
        returns=int(is_spike.sum()),
        amplitude=np.ptp(levels),
    )
