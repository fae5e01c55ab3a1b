"""The bursts of a recording, and the rhythm that they make."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Flags, Floats, Integers
from maps.display import Block, Column, Table
from maps.errors import InputError, number
from maps.results import Columns, Record, Tabular, Units
from maps.visibility import internal
from neurons.recordings.spikes import Spikes, as_spikes, series
from neurons.simulation.bursts import split_bursts


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


@internal("headline", "onset_lengths", "sure_onsets")
@dataclass(frozen=True, init=False, repr=False, eq=False)
class Bursts(Tabular):
    """The `start` and `end` of each burst, as `find_bursts` finds them or as they were marked.

    Found bursts also have their numbers of `spikes`, and leave `lone_spikes` between them. One is
    `cut_short` if the recording may have missed its start or its end. The means leave out whatever
    depends on such an edge.
    """

    start: Floats
    end: Floats
    spikes: Integers | None
    lone_spikes: Floats
    time_unit: str
    _unsure_start: Flags
    _unsure_end: Flags

    def __init__(self, start: ArrayLike, end: ArrayLike, *, time_unit: str = "") -> None:
        starts, ends = series("start", start), series("end", end)
        if len(starts) != len(ends):
            raise InputError(f"there are {len(starts)} starts of bursts but {len(ends)} ends.")
        order = np.argsort(starts, kind="stable")
        starts, ends = starts[order], ends[order]
        following = np.append(starts[1:], np.inf)[: len(starts)]
        faulty = (ends < starts) | (ends > following) | (starts == following)
        if faulty.any():
            index = np.argmax(faulty)
            raise InputError(
                f"the burst from {starts[index]:.12g} to {ends[index]:.12g} ends before it starts, "
                "or overlaps the next. Give the bursts of one cell."
            )
        sure = np.zeros(len(starts), dtype=bool)
        self.__dict__.update(start=starts, end=ends, spikes=None, lone_spikes=np.empty(0))
        self.__dict__.update(time_unit=time_unit, _unsure_start=sure, _unsure_end=sure)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def cut_short(self) -> Flags:
        return self._unsure_start | self._unsure_end

    @property
    def sure_onsets(self) -> Floats:
        return self.start[~self._unsure_start]

    @property
    def onset_lengths(self) -> Floats:
        """The length of the burst at each of the `sure_onsets`; NaN if its end may be missing."""
        return np.where(self._unsure_end, np.nan, self.end - self.start)[~self._unsure_start]

    @property
    def period(self) -> float:
        """The mean time from one start to the next."""
        return _mean(np.diff(self.sure_onsets))

    @property
    def duration(self) -> float:
        return _mean(self.onset_lengths)

    @property
    def duty_cycle(self) -> float:
        """The mean fraction of a cycle that its burst takes."""
        return _mean(self.onset_lengths[:-1] / np.diff(self.sure_onsets))

    def columns(self) -> Columns:
        spikes = [None] * len(self) if self.spikes is None else self.spikes
        return {"start": self.start, "end": self.end, "spikes": spikes, "cut_short": self.cut_short}

    def column_units(self) -> Units:
        return {"start": self.time_unit, "end": self.time_unit}

    def record(self) -> Record:
        means = self.attributes("period", "duration", "duty_cycle", "lone_spikes")
        return {"bursts": self.rows(), **means, "time_unit": self.time_unit or None}

    def headline(self) -> str:
        text = display.counted(len(self), "burst")
        if len(self.lone_spikes):
            text += f" and {display.counted(len(self.lone_spikes), 'lone spike')}"
        return f"{text}."

    def blocks(self) -> list[Block]:
        if not len(self):
            return [self.headline()]
        means = [
            Column("mean period", [self.period], self.time_unit),
            Column("mean duration", [self.duration], self.time_unit),
            Column("duty cycle", [self.duty_cycle]),
        ]
        bursts = [
            Column("burst", range(1, len(self) + 1)),
            Column("start", self.start, self.time_unit, display.with_digits(9)),
            Column("end", self.end, self.time_unit, display.with_digits(9)),
            Column("spikes", self.columns()["spikes"]),
            Column("", np.where(self.cut_short, "may be cut short", "")),
        ]
        return [self.headline(), "", Table(means), "", Table(bursts, max_rows=20)]


def find_bursts(spikes: Spikes | ArrayLike, *, burst_gap: float) -> Bursts:
    """The groups of two spikes or more that are at most `burst_gap` apart."""
    train = as_spikes("spikes", spikes)
    firsts, lasts = split_bursts(train.times, number("the burst gap", burst_gap, above=0))
    firsts, lasts = firsts[lasts > firsts], lasts[lasts > firsts]
    inside = np.zeros(len(train) + 1, dtype=np.int64)
    inside[firsts] += 1
    inside[lasts + 1] -= 1
    bursts = object.__new__(Bursts)
    bursts.__dict__.update(
        start=train.times[firsts],
        end=train.ends[lasts],
        spikes=lasts - firsts + 1,
        lone_spikes=train.times[np.cumsum(inside[:-1]) == 0],
        time_unit=train.time_unit,
        _unsure_start=train.times[firsts] - train.span[0] < burst_gap,
        _unsure_end=(train.span[1] - train.times[lasts] < burst_gap) | np.isnan(train.ends[lasts]),
    )
    return bursts


Train = Spikes | Bursts | ArrayLike


def onsets_of(name: str, train: Train) -> Spikes:
    """The events at phase zero: spikes, or the starts of bursts."""
    if isinstance(train, Bursts):
        return Spikes(train.sure_onsets, time_unit=train.time_unit)
    return as_spikes(name, train)
