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
from neurons.bursting.driven.burster import Burster
from neurons.bursting.driven.trials import ENTRY, burst_gap_of
from neurons.circuits.simulation import simulate
from neurons.engine.integrate import TOLERANCE
from neurons.models.model import Model
from neurons.waveforms.waveform import Input, driven, require_input

_MOST_REPEAT, _WATCHED, _MISFIT = 12, 60, 1e-5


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
    onsets: Floats, spikes: Integers | None, period: float, transient: int
) -> LockedBursts:
    beats = period * np.arange(transient, transient + _WATCHED + 1, dtype=np.float64)
    kept, cycles = np.flatnonzero((onsets >= beats[0]) & (onsets < beats[-1])), None
    found = find_pattern({"input": beats, "cell": onsets[kept]}, _MOST_REPEAT, _MISFIT)
    # Bursts that have ceased are no rhythm, however regular they were.
    if found and len(kept) and beats[-1] - onsets[kept[-1]] <= found[0].period:
        cycles, bursts = found[0].spikes.values()
        kept = kept[-bursts:]
    phases = (onsets[kept] / period + 1e-12) % 1
    return LockedBursts(cycles, phases, None if spikes is None else spikes[kept])


def _require_period(input: Input, period: float, until: float) -> None:
    # The samples avoid round shares of the period, where jumps tend to lie.
    shares = (np.arange(97) + 0.5**0.5) / 97
    values = input(until - period * (np.array([[1], [2], [_WATCHED]]) - shares))
    if input.end < until or np.ptp(values, axis=0).max() > 1e-6 * np.abs(values).max():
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
    zero, and a lone spike counts as a burst.
    """
    model = cell.model if isinstance(cell, Burster) else cell
    gap, period = burst_gap_of(model), number("period", period, above=0)
    # The last periods let the last burst end.
    until = period * (count("transient", transient, least=0) + _WATCHED + _MOST_REPEAT)
    _require_period(require_input(input), period, until)
    times = simulate(driven(model, input), until=until, samples=2, tolerance=tolerance).spikes
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > gap)
    if len(times) and times[-1] - times[firsts[-1]] > _MOST_REPEAT * period:
        raise ComputationError(
            f"'{model.name}' fires on with no pause of {gap:g}. Shorten its burst gap, or use entrain."
        )
    found = _locking(times[firsts], np.diff(firsts, append=len(times)), period, transient)
    if not isinstance(cell, Burster):
        return found
    trials = cell.slow_trials(input, tolerance)
    runs = trials.run(1.0, np.inf, log=[ENTRY], until=until)
    if reason := trials.reasons(runs)[0]:
        warnings.warn(f"there is no prediction, since {reason}.", stacklevel=2)
        return found
    return replace(found, predicted=_locking(runs.logs[ENTRY].time, None, period, transient))
