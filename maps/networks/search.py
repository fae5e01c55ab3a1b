"""The rhythms of a network, from many starts."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from maps import progress
from maps.arrays import Floats, Integers
from maps.errors import InputError, count
from maps.networks.event_map import EventMap
from maps.networks.refinement import Refined, refine
from maps.patterns.rhythm import LockedState, LockedStates, Unlocked
from maps.patterns.spike_pattern import Pattern, find_pattern
from maps.patterns.symmetry import Symmetry
from maps.solvers.newton import newton
from maps.spellings import also_spelt

MOST_CELLS = 40
FAMILY = "lags that depend on the start"
UNLOCKED, FAILED = -1, -2
# The length of each try in free periods, and how closely a run must repeat by then.
_STAGES = ((100, 1e-6), (400, 1e-6), (1600, 1e-5), (6400, 1e-3))
_SAME, _BATCH = 1e-4, 64
# Unstable one-to-one rhythms are sought by Newton's method in networks up to this size.
_SMALL = 4


class Census:
    """Sorts starts by the rhythm that they reach. Mirror images have separate entries in `found`."""

    def __init__(self, map: EventMap, max_spikes: int) -> None:
        self.map, self.max_spikes = map, max_spikes
        self.found: list[Refined] = []
        self.failures: Counter[str] = Counter()
        self._seen: dict[tuple[int, ...], list[tuple[Pattern, int | None]]] = {}

    def _patterns(
        self, points: Floats, periods: float, tolerance: float
    ) -> Iterator[tuple[Pattern, float] | str | None]:
        """For each start, its pattern and when that begins, or why it failed, or None."""
        machine, until = self.map.simulator, periods * self.map.longest_period
        room = 6 * len(self.map.cells) * self.max_spikes
        for first in range(0, len(points), _BATCH):
            runs = machine.run(points[first : first + _BATCH], until=until, logged=room)
            for trial, record in enumerate(runs.records):
                trains, silent = runs.trains(trial), runs.last[trial] < until / 2
                if failure := machine.failure(record):
                    yield failure
                    continue
                trains = [
                    own[:0] if quiet else own for own, quiet in zip(trains, silent, strict=True)
                ]
                rare = any(
                    not len(own) and not quiet for own, quiet in zip(trains, silent, strict=True)
                )
                named = dict(zip(self.map.cells, trains, strict=True))
                yield None if rare else find_pattern(named, self.max_spikes, tolerance)

    def _entry(self, start: Floats, pattern: Pattern, origin: float) -> int | None:
        seen = self._seen.setdefault(tuple(pattern.spikes.values()), [])
        for known, entry in seen:
            alike = abs(known.period / pattern.period - 1) < _SAME
            if alike and (
                (entry is not None and self.found[entry].neutral) or known.distance(pattern) < _SAME
            ):
                return entry
        refined, entry = refine(self.map, start, pattern, origin), None
        if refined is not None:
            near = (
                n
                for n, own in enumerate(self.found)
                if own.pattern.distance(refined.pattern) < _SAME
            )
            entry = next(near, len(self.found))
            self.found += [refined] * (entry == len(self.found))
        seen.append((pattern, entry))
        return entry

    def labels(
        self, points: Floats, report: Callable[[float], None] = lambda share: None
    ) -> Integers:
        """For each start its entry, `UNLOCKED` or `FAILED`."""
        labels = np.full(len(points), UNLOCKED)
        for stage, (periods, tolerance) in enumerate(_STAGES, 1):
            open_ = np.flatnonzero(labels == UNLOCKED)
            for index, end in zip(
                open_, self._patterns(points[open_], periods, tolerance), strict=True
            ):
                if isinstance(end, str):
                    labels[index] = FAILED
                    self.failures[end] += 1
                elif end is not None and (entry := self._entry(points[index], *end)) is not None:
                    own = self.found[entry]
                    # A run may linger beside an unstable rhythm and then move on.
                    if (
                        own.stable
                        or own.neutral
                        or (stage == len(_STAGES) and math.isinf(own.growth))
                    ):
                        labels[index] = entry
            report(stage / len(_STAGES))
        return labels

    def probe(self, points: Floats, periods: float, tolerance: float) -> None:
        """Enter the rhythms, stable or not, on which these special starts stay."""
        for point, end in zip(points, self._patterns(points, periods, tolerance), strict=True):
            if isinstance(end, tuple):
                self._entry(point, *end)


def symmetry_of(map: EventMap) -> Symmetry:
    machine = map.simulator
    links = zip(machine.links, machine.kinds, strict=True)
    cells = dict(zip(map.cells, machine.cells["period"].tolist(), strict=True))
    return Symmetry(cells, ((link.source, link.target, kind) for link, kind in links))


def _special_starts(census: Census) -> None:
    map, size = census.map, len(census.map.cells)
    # Cells that start together stay so if the network is symmetric, even where that is unstable.
    clusters = [np.where(np.arange(size) < split, 1, 0.5) for split in range(size, 0, -1)]
    census.probe(map.at_phases(clusters), 200, 1e-6)
    if size <= _SMALL:
        section = map.on_section(map.cells[0], 1, 0.0)
        solved = newton(section, section.starts(100), rounds=25)
        points = solved.points[solved.converged]
        points = points[np.unique((points / map.scales).round(5), axis=0, return_index=True)[1]]
        census.probe(points, 6 * max(1, census.max_spikes // 6), 1e-5)


@also_spelt("max_spikes", "most_spikes")
def rhythms(
    map: EventMap, *, starts: int = 200, max_spikes: int = 12, seed: int = 0
) -> LockedStates[LockedState]:
    """The rhythms that a network reaches from random phases, each with its `share` of these starts.

    No cell of a rhythm has more than `max_spikes` in one period. Each is refined by Newton's
    method. Those that a symmetry of the network turns into each other are listed once. Unstable
    ones are listed as far as symmetric starts, or in small networks Newton's method, find them.
    """
    return survey(map, starts, max_spikes, seed)[0]


def survey(
    map: EventMap, starts: int = 200, max_spikes: int = 12, seed: int = 0
) -> tuple[LockedStates[LockedState], list[Refined]]:
    if not isinstance(map, EventMap):
        raise InputError(f"expected an EventMap, not a {type(map).__name__}. event_map makes one.")
    if len(map.cells) > MOST_CELLS:
        raise InputError(
            f"rhythms are sought for up to {MOST_CELLS} cells, not {len(map.cells)}. "
            "The event map's spike_times takes any number."
        )
    generator = np.random.default_rng(count("seed", seed, least=0))
    points = map.at_phases(generator.random((count("starts", starts), len(map.cells))))
    census = Census(map, count("max_spikes", max_spikes))
    with progress.task("finding rhythms") as report:
        labels = census.labels(points, report)
        _special_starts(census)

    symmetry = symmetry_of(map)
    groups: list[tuple[Refined, list[int]]] = []
    for entry, own in sorted(enumerate(census.found), key=lambda x: _order(x[1].pattern)):
        # A rhythm from which the least nudge leads far away exists only on paper.
        if own.neutral or (math.isinf(own.growth) and entry not in labels):
            continue
        related = (g for first, g in groups if symmetry.relates(first.pattern, own.pattern, _SAME))
        group = next(related, None)
        groups.append((own, [entry])) if group is None else group.append(entry)
    shares = [float(np.isin(labels, group).mean()) for _, group in groups]
    order = sorted(range(len(groups)), key=lambda index: -shares[index])
    states = [
        dataclasses.replace(state_of(map, groups[i][0]), share=shares[i], copies=len(groups[i][1]))
        for i in order
    ]
    warnings = [
        f"From {number} of {starts} starts the map cannot go on: {failure}."
        for failure, number in census.failures.items()
    ]
    neutral = [entry for entry, own in enumerate(census.found) if own.neutral]
    if np.isin(labels, neutral).any():
        warnings.append(
            f"From {np.isin(labels, neutral).sum()} of {starts} starts the firing repeats with "
            f"{FAMILY}: there is a continuum of states, and none attracts."
        )
    unlocked = _unlocked(map, points[labels == UNLOCKED], starts)
    found = LockedStates(
        tuple(states),
        (),
        tuple(warnings),
        map,
        map.cells,
        unlocked=unlocked,
        time_unit=map.time_unit,
    )
    return found, [groups[index][0] for index in order]


def _order(pattern: Pattern) -> list[float]:
    return [
        *(-n for n in pattern.spikes.values()),
        *np.nan_to_num(list(pattern.lag.values())).round(6),
    ]


def state_of(map: EventMap, own: Refined) -> LockedState:
    pattern, cells = own.pattern, map.simulator.network.cells
    return LockedState(
        period=pattern.period,
        onsets=pattern.times,
        spikes={name: number * cells[name].spikes for name, number in pattern.spikes.items()},
        stable=own.stable,
        multipliers=own.multipliers,
        warnings=tuple(own.warnings),
    )


def _unlocked(map: EventMap, points: Floats, starts: int) -> Unlocked | None:
    if not len(points):
        return None
    machine, until = map.simulator, _STAGES[2][0] * map.longest_period
    room = int(2 * np.sum(until / machine.cells["period"]))
    runs = machine.run(points[:4], until=until, logged=room)
    rates = []
    for trial in range(len(runs.last)):
        trains = runs.trains(trial)
        first = max(until / 2, min(own[0] for own in trains if len(own)))
        rates.append([np.sum(own > first) / (until - first) for own in trains])
    return Unlocked(
        len(points) / starts, dict(zip(map.cells, np.mean(rates, axis=0).tolist(), strict=True))
    )
