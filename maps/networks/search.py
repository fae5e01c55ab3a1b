"""The rhythms of a network, from many starts."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from maps import progress
from maps.arrays import Flags, Floats, Integers
from maps.errors import InputError, count
from maps.networks.event_map import EventMap
from maps.networks.refinement import MAX_CHEAP_COORDINATES, RefinedRhythm, refine
from maps.patterns.rhythm import LockedState, LockedStates, Unlocked
from maps.patterns.spike_pattern import TOGETHER, Pattern, find_pattern
from maps.patterns.symmetry import Symmetry
from maps.solvers.approach import NOT_SETTLED, exact_period, is_wandering
from maps.solvers.newton import newton
from maps.solvers.settling import Stage, run_until_settled
from maps.spellings import also_spelt

# Each rhythm needs a Jacobian by differences, whose cost grows as the cube of the number of cells.
MAX_CELLS = 40
# In periods. Each pulse under way adds coordinates, so beyond this delay refining one start takes
# longer than the whole search does without delays.
LONG_DELAY = 25
FAMILY = "lags that depend on the start"
UNLOCKED, FAILED, UNSETTLED = -1, -2, -3
# In free periods. A run that is still not exact after so long approaches slowly, and is handed to
# Newton's method from further off.
_STAGES = (Stage(100, 1e-6), Stage(400, 1e-6), Stage(1600, 1e-5), Stage(6400, 1e-3))
# In a small network, the runs that then neither lock nor wander go on for this long.
_LATER_STAGES = (Stage(25_600, 1e-3), Stage(102_400, 1e-3))
# Symmetric starts keep their symmetry, so they can be left to settle. Solutions of Newton's method
# may be unstable, and are run only for as long as their pattern takes to show.
_SYMMETRIC_STAGE, _SOLUTION_TOLERANCE = Stage(200, 1e-6), 1e-5
# So many runs keep their logs in memory at once. Each holds this many of the longest patterns.
_BATCH, _PATTERNS_LOGGED = 64, 6
# Unstable one-to-one rhythms are sought by Newton's method, from so many starts, in networks up to
# this size. In a larger one the starts would lie too thinly.
_NEWTON_STARTS, _MAX_NEWTON_STEPS, _SMALL_NETWORK = 100, 25, 4
# Solutions that agree to so many digits are run once, and lags to so many keep their order.
_SAME_SOLUTION_DIGITS, _SAME_LAG_DIGITS = 5, 6
# The mean rates of unlocked firing come from so many runs of so many periods: three digits or so.
_RATE_RUNS, _RATE_PERIODS = 4, 1600


class _Default(int):
    """A number that can be told from the same one given by a caller."""


DEFAULT_STARTS, DEFAULT_MAX_SPIKES = _Default(200), _Default(12)


@dataclass(frozen=True)
class SearchOptions:
    """So many random `starts`, drawn from `seed`, are run to rhythms of up to `max_spikes` a cell."""

    starts: int = DEFAULT_STARTS
    max_spikes: int = DEFAULT_MAX_SPIKES
    seed: int = 0

    def __post_init__(self) -> None:
        count("starts", self.starts)
        count("max_spikes", self.max_spikes)
        count("seed", self.seed, at_least=0)

    @property
    def has_chosen_starts(self) -> bool:
        return not isinstance(self.starts, _Default)

    @property
    def has_chosen_max_spikes(self) -> bool:
        return not isinstance(self.max_spikes, _Default)


class RhythmSearch:
    """Sorts starts by the rhythm that they reach. Mirror images are separate `rhythms`."""

    def __init__(self, map: EventMap, max_spikes: int) -> None:
        self.map, self.max_spikes = map, max_spikes
        self.rhythms: list[RefinedRhythm] = []
        self.failures: Counter[str] = Counter()
        # By spike counts, each pattern that was refined and the index of the rhythm that it gave.
        self._seen: dict[tuple[int, ...], list[tuple[Pattern, int | None]]] = {}

    def _patterns(
        self, points: Floats, stage: Stage
    ) -> Iterator[tuple[Pattern, float] | str | None]:
        """For each start, its pattern and when that begins, or why it failed, or None."""
        simulator, until = self.map.simulator, stage.length * self.map.longest_period
        logged = _PATTERNS_LOGGED * len(self.map.cells) * self.max_spikes
        for first in range(0, len(points), _BATCH):
            runs = simulator.run(points[first : first + _BATCH], until=until, logged=logged)
            for trial, record in enumerate(runs.records):
                if failure := simulator.failure(record):
                    yield failure
                else:
                    yield self._pattern(runs.trains(trial), runs.last[trial] < until / 2, stage)

    def _pattern(
        self, trains: list[Floats], silent: Flags, stage: Stage
    ) -> tuple[Pattern, float] | None:
        named = {}
        for name, train, is_silent in zip(self.map.cells, trains, silent, strict=True):
            if not is_silent and not len(train):
                # It fires, but so rarely that the log has lost its spikes.
                return None
            named[name] = np.empty(0) if is_silent else train
        return find_pattern(named, self.max_spikes, stage.tolerance)

    def _index_of(self, start: Floats, pattern: Pattern, origin: float) -> int | None:
        """That of the rhythm near this pattern, which is added if it is new. None if there is none."""
        seen = self._seen.setdefault(tuple(pattern.spikes.values()), [])
        for known, index in seen:
            if abs(known.period / pattern.period - 1) < TOGETHER:
                # All members of a family of rhythms count as one.
                is_family = index is not None and self.rhythms[index].neutral
                if is_family or known.distance(pattern) < TOGETHER:
                    return index
        refined = refine(self.map, start, pattern, origin)
        index = None if refined is None else self._add(refined)
        seen.append((pattern, index))
        return index

    def _add(self, new: RefinedRhythm) -> int:
        for index, rhythm in enumerate(self.rhythms):
            if rhythm.pattern.distance(new.pattern) < TOGETHER:
                return index
        self.rhythms.append(new)
        return len(self.rhythms) - 1

    def labels(
        self,
        points: Floats,
        report: progress.Report = lambda fraction: None,
        stages: Sequence[Stage] = _STAGES,
    ) -> Integers:
        """For each start the index of its rhythm, `UNLOCKED` or `FAILED`."""
        labels = np.full(len(points), UNLOCKED)

        def run(trials: Integers, stage: Stage) -> Flags:
            for trial, end in zip(trials, self._patterns(points[trials], stage), strict=True):
                if isinstance(end, str):
                    labels[trial] = FAILED
                    self.failures[end] += 1
                elif end is not None and (index := self._index_of(points[trial], *end)) is not None:
                    # A run may linger beside an unstable rhythm and then move on. Beside a jump,
                    # though, one that stays to the end is attracted from its own side.
                    rhythm = self.rhythms[index]
                    stays_at_jump = stage == stages[-1] and math.isinf(rhythm.growth)
                    if rhythm.stable or rhythm.neutral or stays_at_jump:
                        labels[trial] = index
            report((stages.index(stage) + 1) / len(stages))
            return labels[trials] != UNLOCKED

        run_until_settled(np.arange(len(points)), stages, run)
        return labels

    def _wanders(self, point: Floats, periods: int) -> bool:
        """Whether the times since each cell's last spike, at those of one cell, cover their ground."""
        simulator, until = self.map.simulator, periods * self.map.longest_period
        logged = int(2 * np.sum(until / simulator.cells["period"]))
        trains = simulator.run(point[None], until=until, logged=logged).trains(0)
        firing = [train for train in trains if len(train) and train[-1] > until / 2]
        if len(firing) < 2:
            return True
        moments = firing[0][firing[0] > max(train[0] for train in firing)]
        ages = np.stack([moments - x[np.searchsorted(x, moments) - 1] for x in firing], axis=-1)
        offsets = (ages - ages[-1:]) / self.map.longest_period
        # One that repeats but could not be refined will not change either.
        return bool(exact_period(offsets, self.max_spikes)) or is_wandering(
            offsets, self.max_spikes
        )

    def settle_slow_runs(self, points: Floats, labels: Integers) -> None:
        """Of the starts that are `UNLOCKED`, relabel those that merely approach or linger."""
        is_small = (
            len(self.map.cells) <= _SMALL_NETWORK and self.map.simulator.longest_delay <= LONG_DELAY
        )
        stages = _LATER_STAGES if is_small else ()
        trials = np.flatnonzero(labels == UNLOCKED)
        for last, stage in zip((_STAGES[-1], *stages), (*stages, None), strict=True):
            # Where a few starts wander, the others are taken to do so too.
            if all(self._wanders(point, last.length) for point in points[trials[:_RATE_RUNS]]):
                return
            if stage is None:
                labels[[n for n in trials if not self._wanders(points[n], last.length)]] = UNSETTLED
            else:
                labels[trials] = self.labels(points[trials], stages=[stage])
                trials = trials[labels[trials] == UNLOCKED]

    def _add_rhythms_at(self, points: Floats, stage: Stage) -> None:
        """Add the rhythms, stable or not, on which these special starts stay."""
        for point, end in zip(points, self._patterns(points, stage), strict=True):
            if isinstance(end, tuple):
                self._index_of(point, *end)

    def add_unstable_rhythms(self) -> None:
        map, size = self.map, len(self.map.cells)
        # Cells that start together stay so if the network is symmetric, even where that is unstable.
        clusters = [np.where(np.arange(size) < split, 1, 0.5) for split in range(size, 0, -1)]
        self._add_rhythms_at(map.at_phases(clusters), _SYMMETRIC_STAGE)
        if size <= _SMALL_NETWORK and len(map.names) <= MAX_CHEAP_COORDINATES:
            section = map.on_section(map.cells[0], 1, 0.0)
            starts = section.starts(_NEWTON_STARTS)
            solved = newton(section, starts, max_iterations=_MAX_NEWTON_STEPS)
            points = solved.points[solved.converged]
            rounded = (points / map.scales).round(_SAME_SOLUTION_DIGITS)
            points = points[np.unique(rounded, axis=0, return_index=True)[1]]
            periods = _PATTERNS_LOGGED * max(1, self.max_spikes // _PATTERNS_LOGGED)
            self._add_rhythms_at(points, Stage(periods, _SOLUTION_TOLERANCE))


def symmetry_of(map: EventMap) -> Symmetry:
    simulator = map.simulator
    links = zip(simulator.links, simulator.kinds, strict=True)
    cells = dict(zip(map.cells, simulator.cells["period"].tolist(), strict=True))
    return Symmetry(cells, ((link.source, link.target, kind) for link, kind in links))


@also_spelt("max_spikes", "most_spikes")
def rhythms(
    map: EventMap, *, starts: int = 200, max_spikes: int = 12, seed: int = 0
) -> LockedStates[LockedState]:
    """The rhythms that a network reaches from random phases, each with its `share` of these starts.

    No cell of a rhythm has more than `max_spikes` in one period. Each is refined by Newton's
    method. Those that a symmetry of the network turns into each other are listed once. Unstable
    ones are listed as far as symmetric starts, or in small networks Newton's method, find them.
    """
    return search_rhythms(map, SearchOptions(starts, max_spikes, seed))[0]


def search_rhythms(
    map: EventMap, options: SearchOptions
) -> tuple[LockedStates[LockedState], list[RefinedRhythm]]:
    """The result of `rhythms`, and for each of its states the point of the map that it has."""
    if not isinstance(map, EventMap):
        raise InputError(f"expected an EventMap, not a {type(map).__name__}. event_map makes one.")
    if len(map.cells) > MAX_CELLS:
        raise InputError(
            f"rhythms are sought for up to {MAX_CELLS} cells, not {len(map.cells)}. "
            "The event map's spike_times takes any number."
        )
    starts = math.ceil(options.starts / max(1, map.simulator.longest_delay / LONG_DELAY) ** 2)
    phases = np.random.default_rng(options.seed).random((starts, len(map.cells)))
    points, search = map.at_phases(phases), RhythmSearch(map, options.max_spikes)
    with progress.task("finding rhythms") as report:
        labels = search.labels(points, report)
        search.settle_slow_runs(points, labels)
        search.add_unstable_rhythms()

    groups = _symmetry_groups(search, labels)
    groups.sort(key=lambda group: -np.isin(labels, group).sum())
    representatives = [search.rhythms[group[0]] for group in groups]
    states = [
        _state_of(map, rhythm, share=float(np.isin(labels, group).mean()), copies=len(group))
        for rhythm, group in zip(representatives, groups, strict=True)
    ]
    result = LockedStates(
        states=tuple(states),
        rejected=(),
        warnings=tuple(_warnings(search, labels, options.starts)),
        map=map,
        cells=map.cells,
        unlocked=_unlocked(map, points[labels == UNLOCKED], starts),
        time_unit=map.time_unit,
    )
    return result, representatives


def _symmetry_groups(search: RhythmSearch, labels: Integers) -> list[list[int]]:
    """The indices of the isolated rhythms, grouped with their mirror images."""

    def order(index: int) -> list[float]:
        pattern = search.rhythms[index].pattern
        lags = np.nan_to_num(list(pattern.lag.values())).round(_SAME_LAG_DIGITS)
        return [*(-spikes for spikes in pattern.spikes.values()), *lags]

    symmetry = symmetry_of(search.map)
    groups: list[list[int]] = []
    for index in sorted(range(len(search.rhythms)), key=order):
        rhythm = search.rhythms[index]
        # A rhythm from which the least disturbance leads far away exists only on paper.
        if rhythm.neutral or (math.isinf(rhythm.growth) and index not in labels):
            continue
        for group in groups:
            if symmetry.relates(search.rhythms[group[0]].pattern, rhythm.pattern, TOGETHER):
                group.append(index)
                break
        else:
            groups.append([index])
    return groups


def _state_of(map: EventMap, rhythm: RefinedRhythm, *, share: float, copies: int) -> LockedState:
    pattern, cells = rhythm.pattern, map.simulator.network.cells
    return LockedState(
        period=pattern.period,
        onsets=pattern.times,
        spikes={name: bursts * cells[name].spikes for name, bursts in pattern.spikes.items()},
        stable=rhythm.stable,
        multipliers=rhythm.multipliers,
        warnings=rhythm.warnings,
        share=share,
        copies=copies,
    )


def _warnings(search: RhythmSearch, labels: Integers, starts: int) -> Iterator[str]:
    if len(labels) < starts:
        yield (
            f"With a delay of over {LONG_DELAY} periods, only {len(labels)} of the {starts} starts "
            "were run, and their shares are rough. Ask for more starts to find more rhythms."
        )
    for failure, number in search.failures.items():
        yield f"From {number} of {len(labels)} starts the map cannot go on: {failure}."
    if len(search.map.cells) <= _SMALL_NETWORK and len(search.map.names) > MAX_CHEAP_COORDINATES:
        yield "So many pulses are under way that unstable rhythms were sought only by symmetry."
    if unsettled := np.sum(labels == UNSETTLED):
        yield (
            f"From {unsettled} of {len(labels)} starts the firing has {NOT_SETTLED}: the lags still "
            "creep at the end of the run. They count as neither locked nor unlocked."
        )
    neutral = [index for index, rhythm in enumerate(search.rhythms) if rhythm.neutral]
    if in_families := np.isin(labels, neutral).sum():
        yield (
            f"From {in_families} of {len(labels)} starts the firing repeats with {FAMILY}: "
            "there is a continuum of states, and none attracts."
        )


def _unlocked(map: EventMap, points: Floats, starts: int) -> Unlocked | None:
    if not len(points):
        return None
    simulator, until = map.simulator, _RATE_PERIODS * map.longest_period
    logged = int(2 * np.sum(until / simulator.cells["period"]))
    runs = simulator.run(points[:_RATE_RUNS], until=until, logged=logged)
    rates = []
    for trial in range(len(runs.last)):
        trains = runs.trains(trial)
        # The second half of the run, or as much of it as the log holds.
        first = max(until / 2, min(train[0] for train in trains if len(train)))
        rates.append([np.sum(train > first) / (until - first) for train in trains])
    mean_rates = dict(zip(map.cells, np.mean(rates, axis=0).tolist(), strict=True))
    return Unlocked(len(points) / starts, mean_rates)
