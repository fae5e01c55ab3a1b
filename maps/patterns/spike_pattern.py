"""Spike trains that repeat: finding the pattern, comparing two, and naming one."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps.arrays import Floats
from maps.solvers.recurrence import least_period

# All of these are fractions of the period.
# Spikes this close count as one instant: far shorter than any spike, and far above a rhythm's error.
TOGETHER = 1e-4
# A spike this close to the origin is put on it, so that rounding does not send it round to 1.
AT_ORIGIN = 1e-7
# Lags this close to an even spacing earn its name, and lags within this span are near synchrony.
_EVENLY_SPACED, _NEAR_SYNCHRONY = 0.01, 0.05
# In a leapfrog the two cells are at most a third as far apart as one pair of spikes is from the next.
_MAX_LEAPFROG_LEAD = 1 / 6
# A pattern counts once it has been seen this many times, among the spikes of this many of the longest.
_MIN_REPEATS, _PATTERNS_COMPARED = 3, 4
# A difference that has fallen to this part of itself within those spikes is dying away.
_DYING_AWAY = 0.8
# Intervals that agree to so many digits are equal, so that the first of them is the longest.
_EQUAL_DIGITS = 9
# A name has room for so many cells, or so many sizes of clusters. It counts any more.
_MAX_NAMED = 12


@dataclass(frozen=True)
class Pattern:
    """Each cell's spike `times` in one `period`, from a spike of the first cell that fires."""

    period: float
    times: Mapping[str, Floats]

    @staticmethod
    def of(period: float, times: Mapping[str, Floats], origin: float) -> Pattern:
        """That of one period's `times`, counted from `origin`."""

        def from_origin(train: Floats) -> Floats:
            shifted = (train - origin) % period
            is_at_origin = np.minimum(shifted, period - shifted) < AT_ORIGIN * period
            return np.sort(np.where(is_at_origin, 0, shifted))

        return Pattern(period, {name: from_origin(train) for name, train in times.items()})

    @property
    def spikes(self) -> dict[str, int]:
        return {name: len(times) for name, times in self.times.items()}

    @property
    def lead(self) -> str:
        """The first cell that fires."""
        return next(name for name, times in self.times.items() if len(times))

    @property
    def lag(self) -> dict[str, float]:
        return {n: float(x[0] / self.period) if len(x) else np.nan for n, x in self.times.items()}

    def since_lead(self, moment: float) -> float:
        """The time from the leading cell's latest spike to this `moment` of the period."""
        times = self.times[self.lead]
        return float(moment - times[times <= moment][-1])

    def shifts(self, cells: Sequence[str]) -> Iterator[Pattern]:
        """The same pattern, from each spike of these cells."""
        for origin in np.unique(np.concatenate([self.times[name] for name in cells])):
            yield Pattern.of(self.period, self.times, origin)

    def distance(self, other: Pattern) -> float:
        """The largest difference in the time of a spike or in the period, as a fraction of it."""
        if self.spikes != other.spikes:
            return np.inf

        def largest_difference(shifted: Pattern) -> float:
            return max(
                train_distance(times / self.period, shifted.times[name] / shifted.period)
                for name, times in self.times.items()
            )

        in_lags = min(map(largest_difference, other.shifts([other.lead])))
        return max(in_lags, abs(self.period / other.period - 1))


def lag_difference(one: Any, other: Any) -> Any:
    """``one - other`` the short way round a cycle, for numbers or arrays."""
    return (one - other + 0.5) % 1 - 0.5


def train_distance(one: Floats, other: Floats) -> float:
    """Between two lists of lags round a circle."""
    if len(one) != len(other):
        return np.inf
    if len(one) <= 1:
        return abs(lag_difference(float(one[0]), float(other[0]))) if len(one) else 0.0
    distances = np.abs(lag_difference(one[:, None], other))
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))


def _repetition(times: Floats, max_spikes: int, tolerance: float) -> tuple[int, float] | None:
    """After how many spikes the end of one train repeats, and how long those take."""
    intervals = np.diff(times[-_PATTERNS_COMPARED * max_spikes - 1 :])
    candidates = np.arange(1, min(max_spikes, len(intervals) // _MIN_REPEATS) + 1)
    periods = np.cumsum(intervals[::-1])[: len(candidates)]
    spikes, _ = least_period(
        intervals[:, None],
        tolerance * periods,
        candidates=candidates,
        compared=lambda spikes: np.arange(spikes, len(intervals)),
    )
    if not spikes:
        return None
    period = float(periods[spikes - 1])
    # The end of a transient that alternates repeats better over several periods than over one.
    for divisor in (n for n in range(1, spikes) if spikes % n == 0):
        misfits = np.abs(intervals[divisor:] - intervals[:-divisor])
        if misfits[-spikes:].max() <= max(tolerance * period, _DYING_AWAY * misfits[:spikes].max()):
            return divisor, period * divisor / spikes
    return spikes, period


def pattern_origin(times: Floats, period: float) -> float:
    """As in a limit cycle, a pattern begins after the longest silence. `times` cover one period."""
    intervals = np.diff(times, prepend=times[-1] - period)
    return float(times[np.argmax((intervals / period).round(_EQUAL_DIGITS))])


def find_pattern(
    trains: Mapping[str, Floats], max_spikes: int, tolerance: float
) -> tuple[Pattern, float] | None:
    """The pattern in which the trains end, and a late time at which it begins.

    An empty train is a silent cell. No cell may have more than `max_spikes` in one period.
    """
    repetitions = {}
    for name, times in trains.items():
        if len(times):
            if (repetition := _repetition(times, max_spikes, tolerance)) is None:
                return None
            repetitions[name] = repetition
    if not repetitions:
        return None
    spikes, periods = np.transpose(list(repetitions.values()))
    # The common period is a multiple of the longest, into which each of the others fits.
    for multiple in range(1, max_spikes + 1):
        period = float(multiple * periods.max())
        repeats = period / periods
        counts = dict(zip(repetitions, (repeats.round() * spikes).astype(int), strict=True))
        is_common = np.abs(repeats / repeats.round() - 1).max() <= tolerance
        if is_common and max(counts.values()) <= max_spikes:
            break
    else:
        return None
    if any(len(trains[name]) <= count for name, count in counts.items()):
        return None
    lead = next(iter(counts))
    origin = pattern_origin(trains[lead][-counts[lead] :], period)
    ends = {name: times[len(times) - counts.get(name, 0) :] for name, times in trains.items()}
    return Pattern.of(period, ends, origin), origin


def describe(pattern: Pattern) -> tuple[str, str]:
    """The kind of a rhythm, and its name."""
    active = {name: times / pattern.period for name, times in pattern.times.items() if len(times)}
    kind, name = _describe_active(active)
    if silent := [cell for cell in pattern.times if cell not in active]:
        named = ", ".join(silent) if len(silent) <= _MAX_NAMED else f"{len(silent)} cells"
        silenced = f"{named} silenced"
        return "silenced", f"{silenced}; {name}" if len(active) > 1 else silenced
    return kind, name


def describe_without_names(pattern: Pattern) -> str:
    """A name that stays the same if the cells are exchanged."""
    ordered = sorted(pattern.times.items(), key=lambda item: -len(item[1]))
    active = {name: times / pattern.period for name, times in ordered if len(times)}
    kind, name = _describe_active(active)
    if kind == "clusters":
        name = "clusters of " + ", ".join(
            map(str, sorted(map(len, _clusters(active)), reverse=True))
        )
    if silent := len(pattern.times) - len(active):
        silenced = f"any {silent} silenced" if silent > 1 else "any one silenced"
        return f"{silenced}; {name}" if len(active) > 1 else silenced
    return name


def cluster_name(clusters: Sequence[Sequence[str]]) -> str:
    """By their cells, or where those are many by their sizes."""
    sizes = [len(cluster) for cluster in clusters]
    if sum(sizes) <= _MAX_NAMED:
        return "clusters " + " | ".join(" ".join(cluster) for cluster in clusters)
    if len(sizes) <= _MAX_NAMED:
        return "clusters " + " | ".join(map(str, sizes))
    return f"{len(sizes)} clusters" + (f" of {sizes[0]}" if len(set(sizes)) == 1 else "")


def _clusters(lags: Mapping[str, Floats]) -> list[list[str]]:
    """The groups of cells that fire together."""
    clusters: list[list[str]] = []
    for name, train in lags.items():
        for cluster in clusters:
            if train_distance(lags[cluster[0]], train) < TOGETHER:
                cluster.append(name)
                break
        else:
            clusters.append([name])
    return clusters


def _describe_active(lags: Mapping[str, Floats]) -> tuple[str, str]:
    if len(lags) == 1:
        return "single", "one cell"
    clusters, counts = _clusters(lags), [len(train) for train in lags.values()]
    if len(clusters) == 1:
        return "synchrony", "synchrony"
    if max(counts) > 1:
        if any(_leapfrog(*pair) for pair in itertools.combinations(lags.values(), 2)):
            return "leapfrog", "leapfrog"
        if len(counts) <= _MAX_NAMED:
            return "n:m", ":".join(map(str, counts))
        ratio = ":".join(str(len(lags[cluster[0]])) for cluster in clusters[:_MAX_NAMED])
        return "n:m", cluster_name(clusters) + (
            f" as {ratio}" if len(clusters) <= _MAX_NAMED else ""
        )
    # Among many cells with lags of their own, a few fire together by chance.
    if len(clusters) < len(lags) and len(clusters) <= max(_MAX_NAMED, len(lags) // 2):
        return "clusters", cluster_name(clusters)
    places = np.sort(np.concatenate(list(lags.values())))
    gaps = np.diff(places, append=places[0] + 1)
    if np.abs(gaps - 1 / len(gaps)).max() <= min(_EVENLY_SPACED, 1 / (4 * len(gaps))):
        kind = "anti-phase" if len(gaps) == 2 else "splay"
        return kind, kind
    return "phase-locked", "near synchrony" if gaps.max() > 1 - _NEAR_SYNCHRONY else "phase-locked"


def _leapfrog(one: Floats, other: Floats) -> bool:
    """Two cells fire close together twice a period, and take turns to lead."""
    if len(one) != 2 or len(other) != 2:
        return False
    differences = lag_difference(other, one[:, None])
    leads = differences[[0, 1], np.abs(differences).argmin(axis=1)]
    return bool(leads.prod() < -(TOGETHER**2) and np.abs(leads).max() < _MAX_LEAPFROG_LEAD)
