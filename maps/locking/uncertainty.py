"""What the uncertainty of measured responses and profiles means for the locked states."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import display, progress
from maps.display import Block, Column, Table
from maps.errors import InputError, count, number
from maps.locking.pair import PairMap
from maps.locking.states import locked_states
from maps.patterns.rhythm import LockedState
from maps.responses.smoothing import MeasuredResponse
from maps.responses.tabulation import tabulate
from maps.results import Columns, Result, Tabular
from maps.synapses.measured_profile import MeasuredProfile

# A drawn state further than this from a predicted one, in lag, is another state: it would be as near
# to the one halfway round.
_MAX_DISPLACEMENT = 0.25
# A table's error is far below that of any measurement, and may move a lag a hundred times as far.
# It starts with so many phases, and is given up at so many.
_TABLE_ERROR, _TABLE_PHASES, _MAX_TABLE_POINTS = 1e-7, 129, 5000


@dataclass(frozen=True, repr=False)
class StateUncertainty(Result):
    """The probabilities that a predicted state `exists`, and that it exists and is `stable`.

    The intervals of the second cell's `lag` and of the `period` hold given that it exists.
    """

    exists: float
    stable: float
    lag: tuple[float, float]
    period: tuple[float, float]


@dataclass(frozen=True, repr=False)
class LockingUncertainty(Tabular):
    """A sequence with an entry for each of the pair's `locked_states`, in their order.

    `any_stable` is the probability of at least one stable state, and `other_stable` that of a
    stable state which was not predicted. The intervals hold `level` of the `draws`.
    """

    states: tuple[StateUncertainty, ...]
    any_stable: float
    other_stable: float
    level: float
    draws: int

    def __len__(self) -> int:
        return len(self.states)

    def __iter__(self) -> Iterator[StateUncertainty]:
        return iter(self.states)

    def __getitem__(self, index: int) -> StateUncertainty:
        return self.states[index]

    def columns(self) -> Columns:
        columns = {name: [getattr(state, name) for state in self] for name in ("exists", "stable")}
        for name in ("lag", "period"):
            columns[f"{name}_low"] = [getattr(state, name)[0] for state in self]
            columns[f"{name}_high"] = [getattr(state, name)[1] for state in self]
        return columns

    def blocks(self) -> list[Block]:
        def span(ends: tuple[float, float]) -> str:
            return " to ".join(display.show(end, 4) for end in ends)

        summary = (
            f"Of {self.draws} draws from the measurements, {self.any_stable:.0%} have a stable "
            f"state, and {self.other_stable:.0%} one that was not predicted."
        )
        if not self.states:
            return [summary]
        columns, level = self.columns(), f"{100 * self.level:g}%"
        table = [
            Column("state", range(1, len(self) + 1)),
            Column("exists", columns["exists"], format=display.percent),
            Column("stable", columns["stable"], format=display.percent),
            Column(f"lag ({level})", [state.lag for state in self], format=span),
            Column(f"period ({level})", [state.period for state in self], format=span),
        ]
        return [summary, "", Table(table)]


def _parts(pair: PairMap) -> list[Any]:
    return [pair.a, pair.b, pair.ab and pair.ab.plasticity, pair.ba and pair.ba.plasticity]


def _is_measured(part: object) -> bool:
    if isinstance(part, MeasuredResponse):
        return "first_order" in part.error_modes
    return isinstance(part, MeasuredProfile)


def is_uncertain(pair: PairMap) -> bool:
    """Whether a response or profile of `pair` knows its uncertainty."""
    return any(map(_is_measured, _parts(pair)))


def locking_uncertainty(
    pair: PairMap, *, draws: int = 200, level: float = 0.95, seed: int | None = 0
) -> LockingUncertainty:
    """Solve `pair` again for `draws` responses and profiles that its measurements allow.

    One object that serves both cells or both synapses is one measurement, and is drawn once. The
    free periods are taken as exact. The intervals are of the prediction's uncertainty, not of the
    jitter from cycle to cycle.
    """
    if not isinstance(pair, PairMap) or not is_uncertain(pair):
        raise InputError(
            "uncertainty needs a PairMap with a response or a profile that was smoothed from "
            "measurements."
        )
    count("draws", draws, at_least=2)
    if not 0 < number("level", level) < 1:
        raise InputError(f"level must lie between 0 and 1, as in 0.95, not {level:g}.")
    generator = np.random.default_rng(None if seed is None else count("seed", seed, at_least=0))
    second = pair.cells[1]
    any_stable = other_stable = 0
    with progress.task("drawing from the measurements") as report:
        predicted = locked_states(pair).states
        pair = _with_tables(pair, predicted)
        matches: list[list[LockedState]] = [[] for _ in predicted]
        for done in range(draws):
            drawn_states = locked_states(_drawn(pair, generator)).states
            partners = _match(predicted, drawn_states, second)
            for index, partner in partners.items():
                matches[partner].append(drawn_states[index])
            any_stable += any(state.stable for state in drawn_states)
            other_stable += any(s.stable and i not in partners for i, s in enumerate(drawn_states))
            report((done + 1) / draws)

    def interval(values: list[float]) -> tuple[float, float]:
        low, high = np.quantile(values or [np.nan], [(1 - level) / 2, (1 + level) / 2])
        return float(low), float(high)

    states = tuple(
        StateUncertainty(
            exists=len(same) / draws,
            stable=sum(state.stable for state in same) / draws,
            lag=interval([state.lag[second] for state in same]),
            period=interval([state.period for state in same]),
        )
        for same in matches
    )
    return LockingUncertainty(states, any_stable / draws, other_stable / draws, level, draws)


def _with_tables(pair: PairMap, predicted: Sequence[LockedState]) -> PairMap:
    """A simulated cell whose input is always the same is tabulated once, rather than run for each draw."""
    tables = {}
    for name, side, source in zip("ab", pair.sides, (pair.b, pair.a), strict=True):
        varies = side.is_plastic or pair.burst_response
        if side.response.is_simulated and side.coupling and not varies:
            duration = side.duration(source.burst)
            tables[name] = tabulate(
                side.response,
                phases=np.linspace(0, 1, _TABLE_PHASES),
                strengths=[side.values["strength"]],
                durations=None if duration is None else float(duration),
                tolerance=_TABLE_ERROR,
                max_points=_MAX_TABLE_POINTS,
            )
    if not tables:
        return pair
    quick = pair.with_parts(**tables)
    # A table has holes beside a jump, and a state may lie there.
    old, new = (
        [s.lag[pair.cells[1]] for s in states] for states in (predicted, locked_states(quick))
    )
    agrees = len(old) == len(new) and np.allclose(old, new, rtol=0, atol=100 * _TABLE_ERROR)
    return quick if agrees else pair


def _drawn(pair: PairMap, generator: np.random.Generator) -> PairMap:
    distinct = {id(part): part for part in _parts(pair) if _is_measured(part)}
    drawn = {key: part.draw(generator) for key, part in distinct.items()}
    a, b, onto_b, onto_a = (drawn.get(id(part), part) for part in _parts(pair))
    return pair.with_parts(
        a=a,
        b=b,
        ab=pair.ab and dataclasses.replace(pair.ab, plasticity=onto_b),
        ba=pair.ba and dataclasses.replace(pair.ba, plasticity=onto_a),
    )


def _match(
    predicted: Sequence[LockedState], drawn_states: Sequence[LockedState], cell: str
) -> dict[int, int]:
    """For each drawn state that has one, the predicted state of which it is a displaced copy."""

    def orientation(state: LockedState) -> bool:
        # The two states born in a fold differ in this, and no state changes it by moving.
        return bool(np.prod(1 - state.multipliers).real > 0)

    candidates = sorted(
        (abs(new.lag[cell] - old.lag[cell]) + abs(new.period / old.period - 1), index, partner)
        for index, new in enumerate(drawn_states)
        for partner, old in enumerate(predicted)
        if orientation(new) == orientation(old)
        and abs(new.lag[cell] - old.lag[cell]) < _MAX_DISPLACEMENT
    )
    partners: dict[int, int] = {}
    for _, index, partner in candidates:
        if index not in partners and partner not in partners.values():
            partners[index] = partner
    return partners
