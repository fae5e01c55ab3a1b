"""Many runs at once, each until the turning points of its voltage repeat. No threshold is needed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.formulas.tree import Expr
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Log
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model

# The turning points of each try, and how closely they must repeat by then.
_ROUNDS = ((16, 1e-3), (80, 1e-3), (400, 1e-3), (1600, 2e-2))
_STEPS_PER_TURN, _STILL = 400, 1e-4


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


def rising(cell: Membrane) -> Expr:
    """Turns true at each minimum of the voltage."""
    reset = cell.model.voltage_reset()
    return cell.system.rates[cell.voltage.name] >= 0 if reset is None else cell.localise([reset])[0]


def settle(
    model: Model, start: Mapping[str, ArrayLike], tolerance: float, rounds: int = len(_ROUNDS)
) -> list[Settled]:
    """`start` has a flat list for at least one parameter or state."""
    system, names = System(), model.states
    cell = Membrane(system, model)
    left, minimum = system.variable("@turns left"), rising(cell)
    system.on("trough", minimum, adds={left.name: -1}, stop=left <= 1)
    system.on("peak", ~minimum if model.voltage_reset() is None else minimum)
    given = {**model.initial, **start}
    values = dict(zip(given, np.array(np.broadcast_arrays(*given.values()), float), strict=True))
    total = len(values[names[0]])
    found, open_ = [Settled(np.empty(0), np.zeros(len(names)))] * total, np.arange(total)
    for turns, misfit in _ROUNDS[:rounds]:
        runs = integrate(
            system,
            {left.name: turns, **{name: x[open_] for name, x in values.items()}},
            until=1e15,
            log=("peak", "trough"),
            max_steps=_STEPS_PER_TURN * turns,
            tolerance=tolerance,
        )
        peaks = _by_trial(runs.logs["peak"], runs.logs["peak"].before, names, len(open_))
        troughs = _by_trial(runs.logs["trough"], runs.logs["trough"].after, names, len(open_))
        finals = np.stack([runs[name] for name in names], axis=-1)
        for trial, (index, final) in enumerate(zip(open_, finals, strict=True)):
            high, low, start_ = peaks[trial], troughs[trial], [values[n][index] for n in names]
            seen = [found[index].sizes, runs.sizes[trial, : len(names)], final]
            sizes = np.abs(np.concatenate([high[:, 1:], low[:, 1:], seen])).max(axis=0)
            found[index] = _judge(high, low, final, sizes, names.index(model.voltage), misfit)
            if min(len(high), len(low)) < 6 and (np.abs(final - start_) < 1e-6 * sizes).all():
                found[index] = Settled(final, sizes, resting=True)
        broken = runs.ended(Status.BLEW_UP) | ~(np.abs(finals) < 1e9).all(axis=-1)
        for index in open_[broken]:
            found[index] = Settled(np.full(len(names), np.nan), np.zeros(len(names)))
        for index in open_[runs.ended(Status.TIME_UP) & ~broken]:
            found[index] = Settled(found[index].final, found[index].sizes, resting=True)
        for name in names:
            values[name][open_] = runs[name]
        open_ = np.array(
            [i for i in open_[~broken] if not (found[i].resting or found[i].repetition)], dtype=int
        )
        if not len(open_):
            break
    return found


def _by_trial(
    log: Log, states: Mapping[str, Floats], names: tuple[str, ...], trials: int
) -> list[Floats]:
    rows = np.column_stack([log.time, *(states[name] for name in names)])
    return np.split(rows, np.searchsorted(log.trial, np.arange(1, trials)))


def _judge(
    peaks: Floats, troughs: Floats, final: Floats, sizes: Floats, voltage: int, misfit: float
) -> Settled:
    """Each row of `peaks` and `troughs` is a time and then the states."""
    peaks, troughs = peaks[len(peaks) // 4 :], troughs[len(troughs) // 4 :]
    if min(len(peaks), len(troughs)) < 4:
        return Settled(final, sizes)
    turns = np.concatenate([peaks, troughs])[:, 1:]
    late = np.concatenate([own[len(own) // 2 :, 1 + voltage] for own in (peaks, troughs)])
    if np.ptp(late) <= _STILL * sizes[voltage]:
        return Settled(final, sizes, resting=True)
    # A state that drifts has no other range than its drift, so it cannot seem to repeat.
    ranges = np.ptp(turns, axis=0) + 1e-3 * sizes + 1e-300
    ranges[voltage] = np.ptp(late)
    points = troughs[:, 1:] / ranges
    lags = np.arange(1, len(points) // 2 + 1)
    for lag in lags[np.abs(points[-1 - lags] - points[-1]).max(axis=1) < misfit].tolist():
        if np.abs(points[-lag:] - points[-2 * lag : -lag]).max() < misfit:
            seen = _describe(peaks, troughs, lag, voltage)
            still = seen.amplitude <= _STILL * sizes[voltage]
            return Settled(final, sizes, None if still else seen, still, misfit > _ROUNDS[0][1])
    return Settled(final, sizes)


def _describe(peaks: Floats, troughs: Floats, lag: int, voltage: int) -> Repetition:
    period, after = troughs[-1, 0] - troughs[-1 - lag, 0], troughs[-lag:]
    before = peaks[np.searchsorted(peaks[:, 0], after[:, 0], side="right") - 1]
    highs, lows = before[:, 1 + voltage], after[:, 1 + voltage]
    # As far as can be from every turning point, so that nearby cycles cross it as often.
    levels = np.sort([*highs, *lows])
    widest = int(np.argmax(np.diff(levels)))
    level = float(levels[widest : widest + 2].mean())
    spikes = (highs > level) & (np.roll(lows, 1) < level)
    best = int(np.argmax(np.where(spikes, highs, -np.inf)))
    highest = before[np.argmax(highs), 1:]
    return Repetition(period, highest, after[best, 1:], level, int(spikes.sum()), np.ptp(levels))
