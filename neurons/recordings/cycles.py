"""The cycles of a recording, and the free period that each would have had."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.errors import ComputationError, InputError
from neurons.recordings.bursts import Bursts, Train, onsets_of
from neurons.recordings.spikes import common_unit

Sweeps = Train | Mapping[Any, Train]

# Coefficients of variation from which an estimate earns a warning, and is declined. The phase of a
# late input is uncertain by this fraction of a cycle: a feature's width, and half the cycle.
IRREGULAR, NO_RHYTHM = 0.15, 0.5
# Values of `DriftModel.half_window` that stand for a mean in place of a line.
_WHOLE, _BY_SWEEP = 0, -1
# A false spike leaves a part of at most half a cycle. A missed spike doubles one, less its jitter.
_SHORTEST, _LONGEST = 0.5, 1.7
# Outliers are accidents only while they are this small a fraction of the cycles, and of the time.
_MAX_OUTLIERS, _MAX_OUTLYING_TIME = 0.05, 0.25
# A line needs two cycles on either side, and as many again to be tested on.
_MIN_CYCLES_FOR_DRIFT = 8


@dataclass(frozen=True)
class Cycles:
    """The cycles of all sweeps in a row. `sweep` counts through the `labels`."""

    start: Floats
    end: Floats
    burst: Floats
    sweep: Integers
    labels: list[Hashable]
    spikes: int
    time_unit: str

    @property
    def length(self) -> Floats:
        return self.end - self.start

    def within(self, sweep: int) -> slice:
        return slice(*np.searchsorted(self.sweep, [sweep, sweep + 1]))

    def following(self, values: Floats) -> Floats:
        """The value of the next cycle in the same sweep."""
        joined = np.diff(self.sweep, append=-1) == 0
        return np.where(joined, np.roll(values, -1), np.nan)

    def inputs(self, name: str, supplied: Any) -> list[Any]:
        """What each sweep received: its own entry of a mapping, or else the same for all."""
        if not isinstance(supplied, Mapping):
            return [supplied] * len(self.labels)
        if supplied.keys().isdisjoint(self.labels):
            raise InputError(f"no sweep has both spikes and {name}. Give both the same labels.")
        return [supplied.get(label) for label in self.labels]


def cycles_of(recording: Sweeps) -> Cycles:
    sweeps = recording if isinstance(recording, Mapping) else {None: recording}
    onsets = [onsets_of("spikes", train) for train in sweeps.values()]
    counts = [max(len(train) - 1, 0) for train in onsets]
    if not sum(counts):
        raise InputError(
            "the recording has no whole cycle. It needs two spikes or bursts at least."
        )
    bursts = [
        train.onset_lengths[:-1] if isinstance(train, Bursts) else np.full(size, np.nan)
        for train, size in zip(sweeps.values(), counts, strict=True)
    ]
    sizes = [t.spikes for t in sweeps.values() if isinstance(t, Bursts) and t.spikes is not None]
    cycles = Cycles(
        np.concatenate([train.times[:-1] for train in onsets]),
        np.concatenate([train.times[1:] for train in onsets]),
        np.concatenate(bursts),
        np.repeat(np.arange(len(onsets)), counts),
        list(sweeps),
        round(float(np.median(np.concatenate(sizes)))) if sizes else 1,
        common_unit(*(train.time_unit for train in onsets)),
    )
    empty = cycles.length <= 1e-100
    if empty.any():
        index = np.argmax(empty)
        raise InputError(
            f"two spikes have the time {cycles.start[index]:.12g}. Remove one, or give one cell "
            "and one sweep at a time."
        )
    return cycles


def without_outliers(lengths: Floats, chosen: Flags) -> Flags:
    """The `chosen` cycles without a few that are far off, as where a spike was missed.

    Many such cycles are no accident but the way the cell fires, and then they stay.
    """
    typical = np.median(lengths[chosen])
    outlying = chosen & ((lengths < _SHORTEST * typical) | (lengths > _LONGEST * typical))
    rare = (
        outlying.sum() <= _MAX_OUTLIERS * chosen.sum()
        and lengths[outlying].sum() <= _MAX_OUTLYING_TIME * lengths[chosen].sum()
    )
    return chosen & ~outlying if rare else chosen


@dataclass(frozen=True)
class DriftModel:
    """Predicts each cycle's value from the `free` cycles around it, never from its own.

    The prediction is the mean of them all, the mean of its sweep, or a straight line through the
    `half_window` nearest on either side.
    """

    free: Flags
    sweep: Integers
    half_window: int = _WHOLE

    @classmethod
    def chosen_for(cls, values: Floats, free: Flags, sweep: Integers) -> DriftModel:
        """The one that predicts the free cycles best, which is cross-validation."""
        size = int(free.sum())
        best, min_misfit = cls(free, sweep), np.inf
        if size < _MIN_CYCLES_FOR_DRIFT:
            return best
        half_windows = [
            2**power for power in range(size.bit_length(), 0, -1) if 2**power < size // 2
        ]
        for half_window in [_WHOLE, _BY_SWEEP, *half_windows]:
            drift = cls(free, sweep, half_window)
            misfit = float(np.mean((values - drift(values))[free] ** 2))
            # A more flexible model must gain Akaike's price of a parameter, and more than rounding.
            if misfit < (1 - 2 / size) * min_misfit - (1e-12 * values[free].mean()) ** 2:
                best, min_misfit = drift, misfit
        return best

    @property
    def is_drifting(self) -> bool:
        return self.half_window != _WHOLE

    def __call__(self, values: Floats, ahead: int = 0) -> Floats:
        """The prediction for each cycle, or from the same window for the one `ahead` of it."""
        known = np.where(self.free, values, 0.0)
        if self.half_window > 0:
            (left, right), place = self._sides(known), np.arange(len(known), dtype=np.float64)
            start, stop = self._sides(np.where(self.free, place, 0.0))
            return left + (right - left) * np.clip((place + ahead - start) / (stop - start), -1, 2)
        others = self.free.sum() - self.free
        of_all = np.where(others > 0, (known.sum() - known) / np.maximum(others, 1), known)
        if self.half_window == _WHOLE:
            return of_all
        others = np.bincount(self.sweep, self.free)[self.sweep] - self.free
        of_sweep = (np.bincount(self.sweep, known)[self.sweep] - known) / np.maximum(others, 1)
        return np.where(others > 0, of_sweep, of_all)

    def _sides(self, known: Floats) -> tuple[Floats, Floats]:
        """The means of the earlier and the later half of each cycle's window.

        A trial's window lacks its own cycle and the next. So must that of a free cycle, or it
        would be a poor stand-in wherever neighbouring cycles are correlated.
        """
        totals = np.concatenate([[0], np.cumsum(known[self.free])])
        rank: Integers = np.cumsum(self.free) - self.free
        hole = self.free.astype(np.int64) + np.append(self.free[1:], False)
        first = np.clip(rank - self.half_window, 0, len(totals) - 1 - hole - 2 * self.half_window)
        sums = [
            np.where(
                edge > rank, totals[edge + hole] - totals[rank + hole] + totals[rank], totals[edge]
            )
            for edge in (first, first + self.half_window, first + 2 * self.half_window)
        ]
        return (sums[1] - sums[0]) / self.half_window, (sums[2] - sums[1]) / self.half_window


def require_rhythm(variation: float) -> None:
    if variation > NO_RHYTHM:
        raise ComputationError(f"the {_no_rhythm(variation)}")


def _no_rhythm(variation: float) -> str:
    return (
        f"cell is too irregular to have a phase response: its free cycles vary by {variation:.0%} "
        "of their mean. If it bursts, give a burst gap."
    )


def irregularity_warnings(variation: float) -> list[str]:
    """What to say of a cell whose free cycles have this coefficient of variation."""
    if variation > NO_RHYTHM:
        return [f"The {_no_rhythm(variation)}"]
    if variation > IRREGULAR:
        return [
            f"The cell may be too irregular: its free cycles vary by {variation:.0%} of their mean. "
            "The phase of each input is uncertain by about as much, which blurs the curve by more "
            "than its bands show."
        ]
    return []
