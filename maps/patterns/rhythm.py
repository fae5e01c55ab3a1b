"""Locked states, whichever map predicts them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from maps import display
from maps.arrays import Complexes, Floats
from maps.display import Block, Column, Facts, Table
from maps.patterns.spike_pattern import Pattern, describe
from maps.results import Columns, Record, Result, Tabular, Units, columns_of
from maps.visibility import internal

# A terminal has room for so many columns of lags, and for so many multipliers in a row.
_MAX_LAGS, MAX_MULTIPLIERS = 5, 3


class Field(NamedTuple):
    """A field of a rhythm's record. It holds one `item` or `several`, perhaps `by_cell`."""

    name: str
    item: type
    several: bool = False
    by_cell: bool = False


# JSON, frames and stored files all take a rhythm's fields from here. Files keep this order.
RHYTHM_FIELDS = (
    Field("period", float),
    Field("stable", bool),
    Field("multipliers", complex, several=True),
    Field("spikes", int, by_cell=True),
    Field("burst", float, by_cell=True),
    Field("onsets", float, several=True, by_cell=True),
)
STATE_FIELDS = (
    *RHYTHM_FIELDS,
    Field("share", float),
    Field("copies", int),
    Field("point", float, several=True),
    Field("warnings", str, several=True),
    Field("intrinsic_phase", float, by_cell=True),
    Field("strength", float, by_cell=True),
)


@internal("spike_pattern", "time_unit")
@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Rhythm(Result):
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

    def record(self) -> Record:
        # A point means nothing without its map, so only files that are read back keep it.
        names = [x.name for x in STATE_FIELDS if hasattr(self, x.name) and x.name != "point"]
        return self.attributes("kind", "name", "lag", *names)

    def blocks(self) -> list[Block]:
        values = self.attributes("name", "lag") | self.public_fields()
        values.pop("warnings", None)  # They follow in full, as the notes.
        pairs = [(name, display.brief(value)) for name, value in values.items()]
        return [Facts([(name, text) for name, text in pairs if text not in ("-", "[]", "{}")])]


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
class Unlocked(Result):
    """The `share` of the starts that reach no rhythm, and each cell's mean rate from them.

    For the full circuit, `kinds` says what a few of those runs do, the most common first: "drift",
    "quasi-periodic", "chaos", "long period" or "irregular". `exponent` is the largest of their Lyapunov
    exponents, in a unit of time.
    """

    share: float
    rates: Mapping[str, float]
    kinds: tuple[str, ...] = ()
    exponent: float = math.nan


def count_of_rhythms(rhythms: Sequence[Rhythm], scope: str) -> str:
    if not rhythms:
        return f"No locked state{scope}."
    stable = sum(rhythm.stable for rhythm in rhythms)
    return f"{display.counted(len(rhythms), 'locked state')}{scope}, {stable} stable."


State = TypeVar("State", bound=LockedState)


@internal(
    "counted_states",
    "headline",
    "named_rhythms",
    "rhythm_columns",
    "scope",
    "state_columns",
    "table",
    "time_unit",
)
@dataclass(frozen=True, repr=False)
class LockedStates(Tabular, Generic[State]):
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
    scope: str = ""

    def __post_init__(self) -> None:
        states = tuple(state._timed_in(self.time_unit) for state in self.states)
        object.__setattr__(self, "states", states)

    def __len__(self) -> int:
        return len(self.states)

    def __iter__(self) -> Iterator[State]:
        return iter(self.states)

    def __getitem__(self, index: int) -> State:
        return self.states[index]

    def record(self) -> Record:
        states = [state.record() for state in self]
        return {"states": states, **self.attributes("unlocked", "rejected", "warnings")}

    def columns(self) -> Columns:
        lags = [f"lag_{cell}" for cell in self.cells]
        return columns_of(self.record()["states"], ["kind", "name", "period", *lags, "stable"])

    def column_units(self) -> Units:
        units = {"period": self.time_unit}
        for cell in self.cells:
            units |= dict.fromkeys([f"onsets_{cell}", f"burst_{cell}"], self.time_unit)
            units |= dict.fromkeys([f"lag_{cell}", f"intrinsic_phase_{cell}"], "cycles")
        return units

    def counted_states(self) -> str:
        return count_of_rhythms(self.states, self.scope)

    def headline(self) -> str:
        text = self.counted_states()
        if self.unlocked:
            ratio = display.ratio(self.unlocked.rates.values())
            share = display.percent(self.unlocked.share, 0 if self.unlocked.share >= 0.01 else 2)
            kinds = f" ({', '.join(self.unlocked.kinds)})" if self.unlocked.kinds else ""
            text += f" Unlocked from {share} of the starts{kinds}, with rates as {ratio}."
        return text

    def named_rhythms(self) -> Sequence[Any]:
        """For each state, the rhythm whose name and copies label it."""
        return self.states

    def state_columns(self) -> list[Column]:
        """The columns of the table that say which state a row is."""
        labels = []
        for number, rhythm in enumerate(self.named_rhythms(), 1):
            copies = f" (x{rhythm.copies})" if rhythm.copies > 1 else ""
            labels.append(f"{number} {rhythm.name}{copies}")
        columns = [Column("state", labels)]
        if any(state.share >= 0 for state in self):
            columns.append(Column("share", [display.percent(state.share) for state in self]))
        return columns

    def rhythm_columns(self, rhythms: Sequence[Rhythm]) -> list[Column]:
        """The columns of the table that describe some rhythms of these cells."""
        lags = [
            Column(f"lag of {cell}", [round(x.lag[cell], display.DECIMALS) for x in rhythms])
            for cell in self.cells[1 : 1 + _MAX_LAGS]
        ]
        multipliers = [display.show_multipliers(x.multipliers, MAX_MULTIPLIERS) for x in rhythms]
        return [
            Column("period", [rhythm.period for rhythm in rhythms], self.time_unit),
            *lags,
            Column("stable", [rhythm.stable for rhythm in rhythms]),
            Column("multipliers", multipliers),
        ]

    def table(self) -> Table:
        return Table([*self.state_columns(), *self.rhythm_columns(self.states)], max_rows=300)

    def blocks(self) -> list[Block]:
        if not self.states:
            return [self.headline()]
        omitted = [f"lag of {cell}" for cell in self.cells[1 + _MAX_LAGS :]]
        return [self.headline(), "", replace(self.table(), omitted=omitted)]

    def notes(self) -> list[str]:
        notes = [f"State {n}: {text}" for n, state in enumerate(self, 1) for text in state.warnings]
        return [*notes, *self.warnings, *self.rejected]
