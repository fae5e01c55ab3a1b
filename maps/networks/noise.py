"""Locking under noise: how widely the lags scatter, and how often they slip."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import display
from maps.arrays import Floats, floats
from maps.display import Block, Column, Table
from maps.errors import ComputationError, InputError, count, error_context, number, require_known
from maps.networks.event_map import EventMap
from maps.networks.layout import DEVIATION_NODES
from maps.results import Columns, Tabular

Deviation = float | Callable[[Floats], Any]
# The cycles that are left out: two time constants of a rhythm with a multiplier of 0.99.
_TRANSIENT = 200
# The random numbers then take 800 MB. Their first count allows cells this much faster than alone.
_MAX_DRAWS, _DRAW_MARGIN = 100_000_000, 1.2


@dataclass(frozen=True, repr=False, eq=False)
class LagDistribution(Tabular):
    """By cell, the `lags` of its spikes within the cycles of the map's leading cell.

    `mean` and `spread` are the circular mean and standard deviation, in cycles. A slip is a whole
    cycle gained or lost against the leading cell, and `slip_rate` counts them per cycle of that
    cell. `slip_error` is its standard error, if slips are independent.
    """

    lags: Mapping[str, Floats]
    mean: Mapping[str, float]
    spread: Mapping[str, float]
    slip_rate: Mapping[str, float]
    slip_error: Mapping[str, float]
    seed: int

    def columns(self) -> Columns:
        by_cell = self.attributes("mean", "spread", "slip_rate", "slip_error")
        columns = {name: [values[cell] for cell in self.lags] for name, values in by_cell.items()}
        return {"cell": list(self.lags), **columns}

    def blocks(self) -> list[Block]:
        headings = ["cell", "mean lag", "spread", "slips a cycle", "error"]
        pairs = zip(headings, self.columns().values(), strict=True)
        return [Table([Column(name, x, format=display.with_digits(4)) for name, x in pairs])]


def _by_cell(name: str, values: Any, cells: tuple[str, ...]) -> list[Any]:
    if not isinstance(values, Mapping):
        return [values] * len(cells)
    with error_context(name):
        require_known("cell", values, cells)
    return [values.get(cell, 0.0) for cell in cells]


def lag_distribution(
    map: EventMap,
    *,
    deviation: Deviation | Mapping[str, Deviation] = 0.0,
    jitter: float | Mapping[str, float] = 0.0,
    cycles: int = 100_000,
    phases: Mapping[str, float] | None = None,
    seed: int = 0,
) -> LagDistribution:
    """Run a network whose responses and periods scatter, for about so many `cycles`.

    `deviation` is the standard deviation of the first-order response, as a number or a function of
    phase, and `jitter` that of a free cycle. Both are Gaussian, in fractions of the free period, and may
    be values by cell. The run starts from these `phases`, or from random ones.
    """
    if not isinstance(map, EventMap) or len(map.cells) < 2:
        raise InputError("expected the EventMap of two cells or more. event_map makes one.")
    nodes, simulator = np.linspace(0, 1, DEVIATION_NODES), map.simulator
    deviations = np.array(
        [
            np.broadcast_to(floats("deviation", x(nodes) if callable(x) else x), nodes.shape)
            for x in _by_cell("deviation", deviation, map.cells)
        ]
    )
    if not ((deviations >= 0) & (deviations < 1)).all():
        raise InputError(
            "deviation must be a fraction of the period, from 0 to under 1, at every phase."
        )
    jitters = [
        number("jitter", x, at_least=0, at_most=0.5) for x in _by_cell("jitter", jitter, map.cells)
    ]
    period = float(simulator.cells["period"][map.cells.index(map.lead)])
    until = (count("cycles", cycles, at_least=10) + _TRANSIENT) * period
    generator = np.random.default_rng(count("seed", seed, at_least=0))
    start = generator.random(len(map.cells)) if phases is None else phases
    fan_out = 1 + simulator.cells["end_edge"] - simulator.cells["first_edge"]
    needed = _DRAW_MARGIN * np.sum(fan_out * until / simulator.cells["period"])
    while True:
        if needed > _MAX_DRAWS:
            raise InputError(f"the run would have over {_MAX_DRAWS} events. Ask for fewer cycles.")
        draws = generator.normal(size=int(needed))
        run = map.whole_run(start, until, (np.array(jitters), deviations, draws))
        if run.records["events"][0] <= len(draws):
            break
        needed = _DRAW_MARGIN * run.records["events"][0]
    trains = dict(zip(map.cells, run.trains(0), strict=True))
    clock = trains.pop(map.lead)
    clock = clock[clock > _TRANSIENT * period]
    if len(clock) < 3:
        raise ComputationError(f"'{map.lead}' hardly fires. Let another cell lead the map.")
    measured = {name: _measure(clock, times) for name, times in trains.items()}
    lags, mean, spread, slips = ({n: parts[i] for n, parts in measured.items()} for i in range(4))
    rate = {name: slips[name] / (len(clock) - 1) for name in measured}
    error = {name: math.sqrt(max(slips[name], 1)) / (len(clock) - 1) for name in measured}
    return LagDistribution(lags, mean, spread, rate, error, seed)


def _measure(clock: Floats, times: Floats) -> tuple[Any, ...]:
    turns = np.interp(
        times[(times >= clock[0]) & (times < clock[-1])], clock, np.arange(len(clock))
    )
    if not len(turns):
        return turns, math.nan, math.nan, math.nan
    centre = np.exp(2j * np.pi * turns).mean()
    mean = float(np.angle(centre) / (2 * np.pi) % 1)
    # A slip counts once the lag has come all the way round to its usual value.
    wells = np.floor(turns - np.arange(len(turns)) - mean)
    moves = np.flatnonzero(np.diff(wells))
    passed = np.where(wells[moves + 1] > wells[moves], wells[moves + 1], wells[moves + 1] + 1)
    spread = math.sqrt(-2 * math.log(min(abs(centre), 1))) / (2 * math.pi)
    return turns % 1, mean, spread, float(np.abs(np.diff(passed)).sum())
