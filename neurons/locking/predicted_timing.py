"""The periods and lags for which a branch of a circuit's map stands."""

from __future__ import annotations

import contextlib

import numpy as np

from maps.arrays import Floats
from maps.continuation.results import Branch
from maps.errors import ComputationError
from maps.interface import Map
from maps.locking.pair import PairMap
from maps.networks.event_map import EventMap


def predicted_timing(map: Map, branch: Branch) -> dict[str, Floats]:
    """For each orbit its "period" as a time, and each lag, as in "lag_B". NaN where there is none."""
    assert isinstance(map, PairMap | EventMap)
    rows = np.full((len(branch.stable), len(map.cells)), np.nan)
    for index, points in enumerate(branch.orbits):
        with contextlib.suppress(ComputationError):
            there = map.with_values({name: float(x[index]) for name, x in branch.values.items()})
            period, onsets = (
                _of_pair(there, points) if isinstance(there, PairMap) else _of_events(there, points)
            )
            rows[index] = period, *(onsets / period % 1)
    return dict(zip(["period", *(f"lag_{x}" for x in map.cells[1:])], rows.T, strict=True))


def _of_pair(pair: PairMap, points: Floats) -> tuple[float, Floats]:
    timing = pair.timing(points)
    return float(timing.period[0].sum()), (timing.activity_phase[0] * timing.period[0])[:1]


def _of_events(map: EventMap, points: Floats) -> tuple[float, Floats]:
    first, *others = map.trains_of_orbit(points)
    period = float(first[-1]) if len(first) else np.nan
    return period, np.array([train[0] if len(train) else np.nan for train in others])
