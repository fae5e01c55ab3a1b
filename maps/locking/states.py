"""The locked states of a pair map, with what to doubt about each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from maps.arrays import Complexes, Flags, Floats
from maps.errors import InputError
from maps.locking.pair import PairMap, Timing
from maps.patterns.rhythm import LockedState, LockedStates
from maps.responses.response import RECROSSING
from maps.responses.table import ResponseTable
from maps.solvers.fixed_points import fixed_points

# The fractions of the period and of the burst from which a neglected effect earns a warning. Either
# then shows in about the third digit of a lag.
LARGEST_SECOND_ORDER = 1e-3
LARGEST_BURST_CHANGE = 5e-3
# Gaps in a response are sought at every 1% of the cycle, and over these multiples of the free periods,
# between which one-to-one rhythms usually lie.
_PHASES_CHECKED, _SHORTEST, _LONGEST, _PERIODS_CHECKED = 101, 0.75, 1.5, 16


def require_pair(pair: object) -> PairMap:
    if not isinstance(pair, PairMap):
        raise InputError(
            f"expected a PairMap, not a {type(pair).__name__}. pair_map(circuit) makes one."
        )
    return pair


def locked_states(pair: PairMap) -> LockedStates[LockedState]:
    """The rhythms that `pair` predicts, stable or not, with a warning for each failed assumption."""
    fixed = fixed_points(require_pair(pair))
    points = np.reshape([p.point for p in fixed], (-1, len(pair.names)))
    states = states_at(pair, points, [p.multipliers for p in fixed], [p.stable for p in fixed])
    states.sort(key=lambda state: state.lag[pair.cells[1]])
    rejected = [
        f"Rejected a solution at intrinsic phase {point.point[0] + 0.0:.4f}: {point.breach}."
        for point in fixed.rejected
    ]
    warnings = _unsearched(pair)
    if len(fixed.continuum):
        warnings.append(
            "A whole range of lags repeats itself, and none attracts its neighbours. "
            "The cells have equal periods and no net effect on each other there."
        )
    if not fixed.saturated:
        warnings.append("More states may exist: a finer search kept finding new ones.")
    return LockedStates(
        tuple(states),
        tuple(rejected),
        tuple(warnings),
        pair,
        pair.cells,
        time_unit=pair.time_unit,
        scope=f" in which {' and '.join(pair.cells)} fire in turn",
    )


def states_at(
    pair: PairMap, points: Floats, multipliers: Sequence[Complexes], stable: Sequence[bool]
) -> list[LockedState]:
    """The states at a list of fixed points."""
    timing = pair.timing(points)
    warnings: list[list[str]] = [[] for _ in points]
    for receiver in range(2):
        for applies, text in _failed_assumptions(pair, timing, receiver):
            for index in np.flatnonzero(applies):
                warnings[index].append(text(index))

    def by_cell(values: Sequence[Any], kind: type = float) -> list[dict[str, Any]]:
        rows: Any = np.transpose([np.broadcast_to(x, len(points)) for x in values]).astype(kind)
        return [dict(zip(pair.cells, row, strict=True)) for row in rows.tolist()]

    waits = timing.activity_phase[0] * timing.period[0]
    columns: dict[str, Any] = {
        "period": timing.period[0].tolist(),
        "onsets": [dict(zip(pair.cells, np.array([[0], [x]]), strict=True)) for x in waits],
        "spikes": by_cell([side.cells.spikes for side in pair.sides], int),
        "stable": stable,
        "multipliers": multipliers,
        "warnings": map(tuple, warnings),
        "intrinsic_phase": by_cell(timing.intrinsic_phase),
        "strength": by_cell(timing.strength),
        "burst": by_cell(timing.burst),
        "point": points,
    }
    rows = zip(*columns.values(), strict=True)
    return [LockedState(**dict(zip(columns, row, strict=True))) for row in rows]


def _failed_assumptions(
    pair: PairMap, timing: Timing, receiver: int
) -> Iterator[tuple[Flags, Callable[[Any], str]]]:
    """For each assumption about one cell, the points at which it fails and what to say there."""
    side, cell, other = pair.sides[receiver], pair.cells[receiver], pair.cells[1 - receiver]
    if side.coupling is None:
        return
    phase, period, burst = timing.intrinsic_phase[receiver], side.cells.period, side.cells.burst
    sample = side.cells.sample(
        phase, timing.strength[receiver], side.duration(timing.burst[1 - receiver])
    )
    first, second, *bursts = sample.values
    yield (
        sample.reasons != "",
        lambda i: (
            f"The cycle of {cell} after its input could not be measured: {sample.reasons[i]}."
        ),
    )
    if isinstance(side.response, ResponseTable):
        duration = side.duration(timing.burst[1 - receiver])
        yield (
            side.response.is_too_coarse(phase, timing.strength[receiver], duration),
            lambda i: (
                f"The table of {cell} is too coarse or too noisy at phase {phase[i]:.3g}: half of its "
                "points give another value or slope. Measure more points, or smooth it."
            ),
        )
    if not pair.second_order:
        yield (
            np.abs(second) > LARGEST_SECOND_ORDER,
            lambda i: (
                f"The second-order response of {cell} is not small: its input also changes the "
                f"next cycle, by {abs(second[i]):.2%} of the period. The map neglects that."
            ),
        )
    yield (1 - first) * period < burst, lambda i: f"The input to {cell} {RECROSSING}"
    yield (
        phase * period < burst,
        lambda i: (
            f"The bursts overlap: {other} starts while {cell} is still active. "
            "The map assumes that they do not."
        ),
    )
    change = np.nan_to_num(bursts[:1] if pair.burst_response else bursts).sum(axis=0)
    yield (
        np.abs(change) > LARGEST_BURST_CHANGE,
        lambda i: (
            f"The burst length of {cell} changes: its input makes it {abs(change[i]):.1%} "
            f"{'shorter' if change[i] > 0 else 'longer'}. The map neglects that."
        ),
    )


def _unsearched(pair: PairMap) -> list[str]:
    """Say where the search could not look, so that "no state" is never a silent guess."""
    phases = np.linspace(0, 1, _PHASES_CHECKED)[:, None]
    free = (pair.a.period, pair.b.period)
    periods = np.linspace(_SHORTEST * min(free), _LONGEST * max(free), _PERIODS_CHECKED)
    warnings = []
    for cell, side, source in zip(pair.cells, pair.sides, (pair.b, pair.a), strict=True):
        if side.coupling is None:
            continue
        strengths = np.atleast_1d(side.steady_strength(periods, source.burst))
        if np.isnan(strengths).any():
            warnings.append(
                f"The profile of the synapse onto {cell} has no value at some periods near the "
                "free ones. A state with such a period cannot be found."
            )
        sample = side.cells.sample(
            phases, strengths[~np.isnan(strengths)], side.duration(source.burst), ["first_order"]
        )
        for reason in Counter(sample.reasons[sample.reasons != ""]):
            where = phases[(sample.reasons == reason).any(axis=1)]
            if where.min() == 1:
                continue
            warnings.append(
                f"The response of {cell} has no value at some phases from {where.min():g} to "
                f"{where.max():g} ({reason}). A state there cannot be found."
            )
    return warnings
