"""The bursts that lock to a periodic input."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from maps import display
from maps.arrays import Floats, Integers
from maps.display import Block, Table
from maps.errors import ComputationError, InputError, count, number
from maps.patterns.spike_pattern import find_pattern
from maps.results import Columns, Tabular
from maps.solvers.approach import NOT_SETTLED
from neurons.bursting.driven.burster import Burster
from neurons.bursting.driven.trials import ENTRY, burst_gap_of
from neurons.cycles.unsettled import Settling
from neurons.engine.integrate import TOLERANCE
from neurons.models.model import Model
from neurons.simulation.bursts import split_bursts
from neurons.simulation.run import simulate_cell
from neurons.waveforms.waveform import Input, driven, require_input

# The longest pattern that is sought, in periods of the input. Five of them are watched, and must
# repeat to this fraction of one. An onset's time is far more exact than that.
_MAX_CYCLES, _WATCHED, _REPEATS = 12, 60, 1e-5
# In cycles: an onset at phase zero must not come out as phase 1 by rounding.
_ROUNDING = 1e-12
# An input is compared with itself at these phases, which avoid round ones, where jumps tend to lie.
# It must agree to this fraction of its size, which allows for a period typed to seven digits or so.
_COMPARED_PHASES, _SAME_INPUT = (np.arange(97) + 0.5**0.5) / 97, 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class LockedBursts(Tabular):
    """Bursts with these onset `phases` and numbers of `spikes` repeat every so many `cycles` of the input.

    If they do not repeat within 12, `cycles` is None and the arrays cover the 60 that were watched.
    `predicted` is the same for the slow flows of a `Burster`, which count no spikes.
    """

    cycles: int | None
    phases: Floats
    spikes: Integers | None
    predicted: LockedBursts | None = None

    @property
    def per_period(self) -> float:
        """Bursts for each period of the input."""
        return len(self.phases) / (self.cycles or _WATCHED)

    def _cells(self) -> list[object]:
        def listed(values: Floats | Integers | None) -> str | None:
            if values is None or not len(values):
                return None
            if self.cycles:
                return ", ".join(display.show(x, 4) for x in values.tolist())
            return f"{values.min():.4g} to {values.max():.4g}"

        locking = f"{len(self.phases)}:{self.cycles}" if self.cycles else None
        return [locking, self.per_period, listed(self.spikes), listed(self.phases)]

    def columns(self) -> Columns:
        spikes = [None] * len(self.phases) if self.spikes is None else self.spikes
        return {"phase": self.phases, "spikes": spikes}

    def blocks(self) -> list[Block]:
        rows = [["predicted", *self.predicted._cells()]] if self.predicted else []
        headings = ["", "locking", "bursts a period", "spikes a burst", "onset phase"]
        return [Table.of_rows(headings, [*rows, ["full model", *self._cells()]])]


def _locking(
    onsets: Floats,
    spikes: Integers | None,
    period: float,
    transient: int,
    *,
    may_repeat: bool = True,
) -> LockedBursts:
    beats = period * np.arange(transient, transient + _WATCHED + 1, dtype=np.float64)
    kept, cycles = np.flatnonzero((onsets >= beats[0]) & (onsets < beats[-1])), None
    repeating = find_pattern({"input": beats, "cell": onsets[kept]}, _MAX_CYCLES, _REPEATS)
    # Bursts that have ceased are no rhythm, however regular they were.
    if (
        may_repeat
        and repeating
        and len(kept)
        and beats[-1] - onsets[kept[-1]] <= repeating[0].period
    ):
        cycles, bursts = repeating[0].spikes.values()
        kept = kept[-bursts:]
    phases = (onsets[kept] / period + _ROUNDING) % 1
    return LockedBursts(cycles, phases, None if spikes is None else spikes[kept])


def _require_period(input: Input, period: float, until: float) -> None:
    values = input(until - period * (np.array([[1], [2], [_WATCHED]]) - _COMPARED_PHASES))
    if input.end < until or np.ptp(values, axis=0).max() > _SAME_INPUT * np.abs(values).max():
        raise InputError(f"the input must repeat with the period {period:g}, up to t = {until:g}.")


def locked_bursts(
    cell: Model | Burster,
    input: Input,
    *,
    period: float,
    transient: int = 100,
    tolerance: float = TOLERANCE,
) -> LockedBursts:
    """The bursts under an `input` of this `period`, after a `transient` of so many periods.

    A model starts from its initial values, and a second attractor is not sought. Phase zero is time
    zero, and a lone spike counts as a burst. While a state still drifts they are not called locked,
    and a warning says that the run has not yet settled.
    """
    model = cell.model if isinstance(cell, Burster) else cell
    gap, period = burst_gap_of(model), number("period", period, above=0)
    # The last periods let the last burst end.
    until = period * (count("transient", transient, at_least=0) + _WATCHED + _MAX_CYCLES)
    _require_period(require_input(input), period, until)
    samples = transient + _WATCHED + _MAX_CYCLES + 1
    run = simulate_cell(driven(model, input), until=until, samples=samples, tolerance=tolerance)
    times = run.spikes
    firsts, lasts = split_bursts(times, gap)
    if len(times) and times[-1] - times[firsts[-1]] > _MAX_CYCLES * period:
        raise ComputationError(
            f"'{model.name}' fires on with no pause of {gap:g}. Shorten its burst gap, or use entrain."
        )
    locked = _locking(times[firsts], lasts - firsts + 1, period, transient)
    settling = Settling(model, tolerance)
    states = np.stack([run[name][transient:] for name in settling.states], axis=-1)
    if moving := settling.moving(states):
        locked = _locking(times[firsts], lasts - firsts + 1, period, transient, may_repeat=False)
    if moving or (
        locked.cycles is None and len(locked.phases) and not settling.wanders(states, _MAX_CYCLES)
    ):
        warnings.warn(
            f"the run has {NOT_SETTLED}, so it is not known whether the bursts lock. "
            "Give a longer transient.",
            stacklevel=2,
        )
    if not isinstance(cell, Burster):
        return locked
    trials = cell.slow_trials(input, tolerance)
    runs = trials.run(1.0, np.inf, log=[ENTRY], until=until)
    if reason := trials.reasons(runs)[0]:
        warnings.warn(f"there is no prediction, since {reason}.", stacklevel=2)
        return locked
    return replace(locked, predicted=_locking(runs.logs[ENTRY].time, None, period, transient))
