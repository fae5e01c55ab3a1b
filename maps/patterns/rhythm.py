"""Locked states, whichever map predicts them."""

from __future__ import annotations

import functools
import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from maps import display
from maps.arrays import Complexes, Floats
from maps.patterns.spike_pattern import Pattern, describe
from maps.visibility import internal

_MOST_LAGS = 5


@internal("spike_pattern", "time_unit")
@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Rhythm(display.Shown):
    """Firing that repeats. Mappings are by cell.

    `onsets` are the times at which each cell's spikes or bursts begin in one `period`, from one of
    the first cell that fires. `spikes` counts every spike.
    """

    period: float
    onsets: Mapping[str, Floats]
    spikes: Mapping[str, int]
    stable: bool
    multipliers: Complexes
    time_unit: str = ""

    def _timed_in(self, unit: str) -> Self:
        return self if unit == self.time_unit else replace(self, time_unit=unit)

    @property
    def spike_pattern(self) -> Pattern:
        return Pattern(self.period, self.onsets)

    @functools.cached_property
    def _description(self) -> tuple[str, str]:
        return describe(self.spike_pattern)

    @property
    def lag(self) -> dict[str, float]:
        """The time to each cell's first onset, over the period. NaN for a silent cell."""
        return self.spike_pattern.lag

    @property
    def kind(self) -> str:
        """One of "synchrony", "anti-phase", "splay", "clusters", "phase-locked" (any other lags),
        "leapfrog", "n:m", "silenced" and "single".
        """
        return self._description[0]

    @property
    def name(self) -> str:
        """The kind in more detail, such as "2:1" or "B silenced"."""
        return self._description[1]

    def __repr__(self) -> str:
        own = [("name", self.name), ("lag", display.brief(self.lag))]
        return display.facts([*own, *(x for x in self._fields() if x[1] not in ("-", "[]", "{}"))])


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class LockedState(Rhythm):
    """A predicted rhythm.

    `share` is that of the starts which reach it or one of its `copies`: the rhythms found that a
    symmetry makes of it, itself included. The rest is known only from a pair map. There
    `intrinsic_phase` is where in its free cycle a cell receives its input, and `strength` is that
    input's, plasticity included. `burst` is the length of the cell's own burst, and `point` the fixed
    point of the map.
    """

    warnings: tuple[str, ...] = ()
    share: float = math.nan
    copies: int = 1
    intrinsic_phase: Mapping[str, float] = field(default_factory=dict)
    strength: Mapping[str, float] = field(default_factory=dict)
    burst: Mapping[str, float] = field(default_factory=dict)
    point: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, repr=False)
class Unlocked(display.Shown):
    """The `share` of the starts that reach no rhythm, and each cell's mean rate from them."""

    share: float
    rates: Mapping[str, float]


State = TypeVar("State", bound=LockedState)


@internal("time_unit")
@dataclass(frozen=True, repr=False)
class LockedStates(display.Shown, Generic[State]):
    """The locked states that `map` predicts for its `cells`, as a sequence.

    `rejected` describes solutions that break the firing order. `warnings` concern the whole search.
    """

    states: tuple[State, ...]
    rejected: tuple[str, ...]
    warnings: tuple[str, ...]
    map: Any
    cells: tuple[str, ...]
    _: KW_ONLY
    unlocked: Unlocked | None = None
    time_unit: str = ""
    _scope: str = ""

    def __post_init__(self) -> None:
        states = tuple(state._timed_in(self.time_unit) for state in self.states)
        object.__setattr__(self, "states", states)

    def __len__(self) -> int:
        return len(self.states)

    def __iter__(self) -> Iterator[State]:
        return iter(self.states)

    def __getitem__(self, index: int) -> State:
        return self.states[index]

    def _headline(self) -> str:
        plural, stable = "s" * (len(self) > 1), sum(state.stable for state in self)
        text = f"{len(self)} locked state{plural}{self._scope}, {stable} stable."
        text = text if self.states else f"No locked state{self._scope}."
        if self.unlocked:
            ratio = display.ratio(self.unlocked.rates.values())
            text += (
                f" Unlocked from {self.unlocked.share:.0%} of the starts, with rates as {ratio}."
            )
        return text

    def _lag_cells(self) -> tuple[str, ...]:
        return self.cells[1 : 1 + _MOST_LAGS]

    def _header(self) -> list[str]:
        period = f"period ({self.time_unit})" if self.time_unit else "period"
        return [period, *(f"lag of {cell}" for cell in self._lag_cells()), "stable", "multipliers"]

    def _row(self, own: Rhythm, most: int = 3, dots: bool = True) -> list[object]:
        lags = (own.lag[cell] for cell in self._lag_cells())
        shown = display.show_multipliers(own.multipliers[: None if dots else most], most)
        return [own.period, *(round(lag, 9) for lag in lags), own.stable, shown]

    def _labels(self, number: int, state: LockedState) -> list[object]:
        copies = f" (x{state.copies})" * (state.copies > 1)
        share = [f"{state.share:.0%}" if state.share >= 0 else None] * self._has_shares()
        return [f"{number} {state.name}{copies}", *share]

    def _has_shares(self) -> bool:
        return any(state.share >= 0 for state in self)

    def _table(self) -> tuple[list[str], list[list[object]]]:
        rows = [[*self._labels(n, state), *self._row(state)] for n, state in enumerate(self, 1)]
        return ["state", *["share"] * self._has_shares(), *self._header()], rows

    def _summary(self) -> str:
        table = [display.table(*self._table(), most=300)] if self.states else []
        return "\n\n".join([self._headline(), *table])

    def _notes(self) -> list[str]:
        notes = [f"State {n}: {text}" for n, s in enumerate(self, 1) for text in s.warnings]
        return [*notes, *self.warnings, *self.rejected]

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 100, subsequent_indent="  ") for note in self._notes())
        return "\n\n".join(filter(None, [self._summary(), "\n".join(notes)]))
