"""A response as piecewise quartics in phase, which the event loop can read quickly."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np

from maps.arrays import Floats
from maps.networks.layout import PIECE_SIZE
from maps.responses.response import Response

_NODES = np.linspace(0, 1, 5)
_QUARTIC = np.linalg.inv(np.vander(_NODES, increasing=True))
# The error of the cubic through four of the nodes, at the fifth. That of the quartic is far less.
_MISFIT = np.array([1, -4, 6, -4, 1]) / 6
# The first pieces hold 129 samples of a cycle, which meets the effect of a spike. Halving ends at
# the square root of the rounding error, or at a number of pieces that only noise could need.
_FIRST_PIECES, _MIN_WIDTH, _MAX_PIECES = 32, 2.0**-26, 2000
# The misfit that is allowed: enough for lags of seven digits, and well above a response's own noise.
_MIN_TOLERANCE, _NOISE_FACTOR = 1e-7, 100
# Of one response. A sweep over strengths would otherwise keep every table.
_MAX_CACHED = 200
# How far a second-order response may carry a cell across its onset before the next input.
_OVERLAP = 0.05
_KNOWN: weakref.WeakKeyDictionary[Response, dict[Any, list[Floats]]] = weakref.WeakKeyDictionary()


def tolerance_of(response: Response) -> float:
    return max(_MIN_TOLERANCE, _NOISE_FACTOR * response.accuracy)


def pieces_of(
    response: Response, strengths: Floats, duration: float | None, second_order: bool
) -> list[Floats]:
    """For each strength, pieces that are halved until they fit. A jump ends in a very narrow one."""
    known = _KNOWN.setdefault(response, {})
    key = (strengths.tobytes(), duration, second_order)
    if key not in known:
        if len(known) > _MAX_CACHED:
            known.clear()
        known[key] = _build(response.with_earlier_phases(), strengths, duration, second_order)
    return known[key]


def _build(
    response: Response, strengths: Floats, duration: float | None, second_order: bool
) -> list[Floats]:
    curves = ["first_order", "second_order"] if second_order else ["first_order"]
    ends = np.unique(np.linspace([response.earliest_phase, 0], [0, 1], _FIRST_PIECES + 1))
    ends = np.concatenate([[-_OVERLAP], ends, [1 + _OVERLAP]]) if second_order else ends

    def sample(row: Any, low: Floats, width: Floats, nodes: Floats) -> Floats:
        laps = np.floor(low + width / 2)[:, None] if second_order else np.zeros((len(low), 1))
        phases = np.minimum(low[:, None] + width[:, None] * nodes - laps, 1)
        values = response.evaluate_arrays(phases, strengths[row, None], duration, curves).values
        values = np.pad(values, [(0, 2 - len(curves)), (0, 0), (0, 0)])
        # Across the onset the whole effect falls on one cycle. This keeps the map continuous there.
        whole = values.sum(axis=0)
        return np.where(laps == 0, values, [whole * (laps < 0), whole * (laps > 0)])

    row = np.repeat(np.arange(len(strengths)), len(ends) - 1)
    low, width = np.tile(ends[:-1], len(strengths)), np.tile(np.diff(ends), len(strengths))
    values, done = sample(row, low, width, _NODES), []
    while len(row):
        misfit = np.abs(values @ _MISFIT).max(axis=0)
        rough = ~(misfit <= tolerance_of(response)) & ~np.isnan(values).any(axis=0).all(axis=-1)
        crowded = np.bincount(row, rough)[row] > _MAX_PIECES / 2
        halved = rough & (width > _MIN_WIDTH) & ~crowded
        pieces = np.empty((len(row), PIECE_SIZE))
        pieces[:, 0], pieces[:, 1] = low, 1 / width
        pieces[:, 2:] = np.concatenate(values @ _QUARTIC.T, axis=-1)
        # Nothing is interpolated across a jump: its last sliver takes the value before it.
        pieces[rough, 2:] *= np.tile([1, 0, 0, 0, 0], 2)
        pieces[rough & crowded, 2:] = np.nan
        done.append(np.column_stack([row, pieces])[~halved])

        row, low, width = row[halved], low[halved], width[halved]
        finer = np.empty((2, len(row), 9))
        finer[..., ::2], finer[..., 1::2] = (
            values[:, halved],
            sample(row, low, width, _NODES[:-1] + 1 / 8),
        )
        values = np.concatenate([finer[..., :5], finer[..., 4:]], axis=1)
        row, low, width = np.tile(row, 2), np.append(low, low + width / 2), np.tile(width / 2, 2)
    table = np.concatenate(done)
    table = table[np.lexsort((table[:, 1], table[:, 0]))]
    return np.split(table[:, 1:], np.flatnonzero(np.diff(table[:, 0])) + 1)
