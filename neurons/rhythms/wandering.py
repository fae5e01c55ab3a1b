"""What kind of firing it is that never repeats: drift, quasi-periodicity or chaos."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats, Integers
from maps.solvers.recurrence import drifting
from neurons.engine.layout import Status
from neurons.rhythms.full_circuit import FullCircuit, Section, section_values
from neurons.rhythms.starts import RUN_TOLERANCE
from neurons.rhythms.trials import Trials
from neurons.simulation.bursts import burst_onsets

DRIFT, QUASI_PERIODIC, CHAOS = "drift", "quasi-periodic", "chaos"
LONG_PERIOD, IRREGULAR = "long period", "irregular"

# In units of the scales: a hundred times a run's error, and small enough to grow linearly for a while.
_SEPARATION = 1e-5
# In cycles. Two runs are brought back to that distance this often.
_STRETCH = 4
# In cycles: how far after a spike they are compared, and how long a stretch may take in all.
_AFTER_SPIKE, _TIME_LIMIT = 1e-3, 10 * _STRETCH
# Without chaos, a distance swells and shrinks as the lags go round, but by less than this factor.
_LASTING_GROWTH = math.log(1e3)
# Lags that are bounded keep a ratio of small whole numbers, up to this. So many periods of it must be seen.
_MAX_RATIO, _MIN_SAMPLES = 12, 40
# A cell with no burst gap is taken to burst if its usual interval is this much shorter than its longest.
_BURSTING = 5


@dataclass(frozen=True)
class Wandering:
    """Its `kind`, its largest Lyapunov `exponent` in a unit of time, and each cell's rate of onsets."""

    kind: str
    exponent: float
    rates: Floats


def judge_wandering(trials: Trials, rows: Integers, cycles: int) -> list[Wandering]:
    """Run these trials for so many more `cycles`, each beside a twin (Benettin et al. 1980)."""
    full, total = trials.full, len(rows)
    rates, cycle = trials.rates[rows], trials.cycle[rows]
    leads = np.where(rates > 0, rates, np.inf).argmin(axis=1)
    spikes = np.maximum(np.round(_STRETCH * cycle * rates[np.arange(total), leads]), 1)
    sections = [
        Section(int(a), int(b), True, _AFTER_SPIKE * c, c)
        for a, b, c in zip(leads, spikes, cycle, strict=True)
    ]
    values = trials.catalogue.columns_at(trials.places[rows]) | section_values(sections)
    values = {name: np.tile(column, 2) for name, column in values.items()}

    random, points = np.random.default_rng(0), trials.points[rows]
    directions = random.normal(size=points.shape) * full.can_be_pushed
    growths, durations = np.zeros((2, cycles // _STRETCH, total))
    logs: list[list[tuple[Integers, Floats]]] = [[] for _ in full.cells]
    for stretch in range(len(growths)):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        both = np.concatenate([points, points + _SEPARATION * directions * full.scales])
        until = np.tile(_TIME_LIMIT * cycle, 2)
        runs = full.run(both, values, until, tolerance=RUN_TOLERANCE, log=full.spike_events)
        points, twins = np.split(full.points_after(runs), 2)
        directions = (twins - points) / full.scales / _SEPARATION
        sizes = np.linalg.norm(directions, axis=1)
        is_sound = runs.ended(Status.STOPPED).reshape(2, total).all(axis=0) & np.isfinite(sizes)
        growths[stretch] = np.where(
            is_sound, np.log(np.maximum(sizes, RUN_TOLERANCE / _SEPARATION)), np.nan
        )
        # A distance that has saturated, or vanished, has no direction to keep.
        is_lost = ~(is_sound & (sizes > 0))
        directions[is_lost] = random.normal(size=directions[is_lost].shape) * full.can_be_pushed
        for log, event in zip(logs, full.spike_events, strict=True):
            trial, time = runs.logs[event].trial, runs.logs[event].time
            trial, time = trial[trial < total], time[trial < total]
            log.append((trial, time + durations[:stretch].sum(axis=0)[trial]))
        durations[stretch] = runs.time[:total]

    trains = [_by_trial(log, total) for log in logs]
    return [
        _verdict(
            full,
            growths[:, i],
            durations[:, i],
            [x[i] for x in trains],
            rates[i],
            bool(trials.slips[row]),
        )
        for i, row in enumerate(rows)
    ]


def _by_trial(log: Sequence[tuple[Integers, Floats]], total: int) -> list[Floats]:
    trials, times = (np.concatenate(parts) for parts in zip(*log, strict=True))
    order = np.argsort(trials, kind="stable")
    return np.split(times[order], np.searchsorted(trials[order], np.arange(1, total)))


def _verdict(
    full: FullCircuit,
    growths: Floats,
    durations: Floats,
    trains: Sequence[Floats],
    rates: Floats,
    slips: bool,
) -> Wandering:
    gaps = [cell.model.burst_gap for cell in full.assembly.cells.values()]
    onsets = [burst_onsets(train, gap) for train, gap in zip(trains, gaps, strict=True)]
    onset_rates = rates * [
        len(x) / max(len(train), 1) for x, train in zip(onsets, trains, strict=True)
    ]
    if np.isnan(growths).mean() > 0.5:
        return Wandering(IRREGULAR, math.nan, onset_rates)

    def change(steps: Floats) -> float:
        """From the first quarter of a sum to its last. Medians leave out a brief swelling."""
        first, *_, last = np.array_split(np.nancumsum(steps), 4)
        return float(np.median(last) - np.median(first))

    growth = change(growths)
    if abs(growth) > _LASTING_GROWTH:
        kind = CHAOS if growth > 0 else LONG_PERIOD
    else:
        cycles = [x if gap else _apparent_onsets(x) for x, gap in zip(onsets, gaps, strict=True)]
        slowest, *others = sorted((x for x in cycles if len(x) > 1), key=len) or [np.empty(0)]
        kind = (
            DRIFT if slips or not all(_keeps_pace(slowest, x) for x in others) else QUASI_PERIODIC
        )
    return Wandering(kind, growth / change(durations), onset_rates)


def _apparent_onsets(spikes: Floats) -> Floats:
    intervals = np.diff(spikes)
    if len(intervals) and intervals.max() > _BURSTING * np.median(intervals):
        return burst_onsets(spikes, intervals.max() / 2)
    return spikes


def _keeps_pace(slower: Floats, faster: Floats) -> bool:
    """Whether two trains of onsets stay at lags that are bounded, in some ratio."""
    inside = slower[(slower >= faster[0]) & (slower <= faster[-1])]
    phases = np.interp(inside, faster, np.arange(len(faster)))
    for cycles in range(1, min(_MAX_RATIO, len(phases) // _MIN_SAMPLES) + 1):
        sampled = phases[::cycles]
        gain = round((sampled[-1] - sampled[0]) / (len(sampled) - 1))
        lags = sampled - gain * np.arange(len(sampled))
        # A slow drift stays within a cycle for long too, but never turns back.
        if np.ptp(lags) < 1 / cycles and not drifting(lags[:, None], 0)[0]:
            return True
    return False
