"""Spike trains that repeat: finding the pattern, comparing two, and naming one."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats

# As shares of the period: spikes that count as one instant, and lags that earn a name.
TOGETHER, _NAMED = 1e-4, 0.01


@dataclass(frozen=True)
class Pattern:
    """Each cell's spike `times` in one `period`, from a spike of the first cell that fires."""

    period: float
    times: Mapping[str, Floats]

    @staticmethod
    def of(period: float, times: Mapping[str, Floats], origin: float) -> Pattern:
        shifted = {name: (own - origin) % period for name, own in times.items()}
        return Pattern(
            period,
            {
                n: np.sort(np.where(np.minimum(x, period - x) < 1e-7 * period, 0, x))
                for n, x in shifted.items()
            },
        )

    @property
    def spikes(self) -> dict[str, int]:
        return {name: len(times) for name, times in self.times.items()}

    @property
    def lead(self) -> str:
        return next(name for name, times in self.times.items() if len(times))

    @property
    def lag(self) -> dict[str, float]:
        return {n: float(x[0] / self.period) if len(x) else np.nan for n, x in self.times.items()}

    def shifts(self, cells: Sequence[str]) -> Iterator[Pattern]:
        """The same pattern, from each spike of these cells."""
        for origin in np.unique(np.concatenate([self.times[name] for name in cells])):
            yield Pattern.of(self.period, self.times, origin)

    def distance(self, other: Pattern) -> float:
        """The largest difference in the time of a spike or in the period, as a share of it."""
        if self.spikes != other.spikes:
            return np.inf
        gaps = (
            max(
                train_distance(x / self.period, own.times[n] / own.period)
                for n, x in self.times.items()
            )
            for own in other.shifts([other.lead])
        )
        return max(min(gaps), abs(self.period / other.period - 1))


def train_distance(one: Floats, other: Floats) -> float:
    """Between two lists of lags round a circle."""
    if len(one) != len(other):
        return np.inf
    if len(one) <= 1:
        return abs((float(one[0] - other[0]) + 0.5) % 1 - 0.5) if len(one) else 0.0
    gaps = np.abs((one[:, None] - other + 0.5) % 1 - 0.5)
    return float(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()))


def _least_repeat(intervals: Floats, spikes: int, allowed: float) -> int:
    """The end of a transient can repeat better over several periods than over one."""
    for part in range(1, spikes):
        gaps = np.abs(intervals[part:] - intervals[:-part])
        early, late = gaps[:spikes].max(), gaps[-spikes:].max()
        if spikes % part == 0 and late <= max(allowed, 0.8 * early):
            return part
    return spikes


def find_pattern(
    trains: Mapping[str, Floats], max_spikes: int, tolerance: float
) -> tuple[Pattern, float] | None:
    """The pattern in which the trains end, and a late time at which it begins.

    An empty train is a silent cell. No cell may have more than `max_spikes` in one period.
    """
    repeats = {}
    for name, times in trains.items():
        if not len(times):
            continue
        intervals = np.diff(times[-4 * max_spikes - 1 :])
        for spikes in range(1, min(max_spikes, len(intervals) // 3) + 1):
            period = float(intervals[-spikes:].sum())
            if np.abs(intervals[spikes:] - intervals[:-spikes]).max() <= tolerance * period:
                least = _least_repeat(intervals, spikes, tolerance * period)
                repeats[name] = least, period * least / spikes
                break
        else:
            return None
    if not repeats:
        return None
    spikes_of, periods = np.transpose(list(repeats.values()))
    for multiple in range(1, max_spikes + 1):
        ratios = multiple * periods.max() / periods
        counts = dict(zip(repeats, (ratios.round() * spikes_of).astype(int), strict=True))
        if (
            np.abs(ratios / ratios.round() - 1).max() <= tolerance
            and max(counts.values()) <= max_spikes
        ):
            lead, period = next(iter(repeats)), multiple * periods.max()
            if any(len(trains[name]) <= count for name, count in counts.items()):
                return None
            last = trains[lead][-counts[lead] - 1 :]
            # As in a limit cycle, the pattern begins after the longest silence.
            origin = float(last[1 + np.argmax(np.diff(last).round(9))])
            ends = {name: own[len(own) - counts.get(name, 0) :] for name, own in trains.items()}
            return Pattern.of(float(period), ends, origin), origin
    return None


def describe(pattern: Pattern) -> tuple[str, str]:
    """The kind of a rhythm, and its name."""
    active = {name: times / pattern.period for name, times in pattern.times.items() if len(times)}
    kind, name = _describe_active(active)
    if silent := [cell for cell in pattern.times if cell not in active]:
        return "silenced", f"{', '.join(silent)} silenced" + f"; {name}" * (len(active) > 1)
    return kind, name


def _describe_active(lags: Mapping[str, Floats]) -> tuple[str, str]:
    counts = [len(own) for own in lags.values()]
    if len(lags) == 1:
        return "single", "one cell"
    groups: list[list[str]] = []
    for name, own in lags.items():
        group = next((g for g in groups if train_distance(lags[g[0]], own) < TOGETHER), None)
        groups.append([name]) if group is None else group.append(name)
    if len(groups) == 1:
        return "synchrony", "synchrony"
    if max(counts) > 1:
        if any(_leapfrog(*pair) for pair in itertools.combinations(lags.values(), 2)):
            return "leapfrog", "leapfrog"
        return "n:m", ":".join(map(str, counts))
    if len(groups) < len(lags):
        return "clusters", "clusters " + " | ".join(" ".join(group) for group in groups)
    places = np.sort(np.concatenate(list(lags.values())))
    gaps = np.diff(places, append=places[0] + 1)
    if np.abs(gaps - 1 / len(gaps)).max() <= _NAMED:
        return ("anti-phase",) * 2 if len(gaps) == 2 else ("splay",) * 2
    return "phase-locked", "near synchrony" if gaps.max() > 1 - 5 * _NAMED else "phase-locked"


def _leapfrog(one: Floats, other: Floats) -> bool:
    """Two cells fire close together twice a period, and take turns to lead."""
    if len(one) != 2 or len(other) != 2:
        return False
    gaps = (other - one[:, None] + 0.5) % 1 - 0.5
    leads = gaps[[0, 1], np.abs(gaps).argmin(axis=1)]
    return bool(leads.prod() < -(TOGETHER**2) and np.abs(leads).max() < 1 / 6)
