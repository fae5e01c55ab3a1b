"""Following orbits until it is clear where each ends."""

from __future__ import annotations

import threading

import numpy as np

from maps.arrays import Floats, Integers
from maps.attractors.ensemble import Ensemble, failures, least_periods
from maps.attractors.trapping_regions import Attractor, Cloud, Ellipsoid, Trap
from maps.cores import share_out, stop_if_cancelled
from maps.interface import Map
from maps.progress import Report
from maps.solvers.composition import repeated, visits
from maps.solvers.fixed_points import describe_orbit
from maps.solvers.newton import newton

UNDECIDED, BALANCED = "the orbit has not settled", "the orbit stays on one that is not stable"
# Few enough points to stay in the processor's cache.
_BATCH = 32_768
_SCOUTS, _MOST_ATTRACTORS, _LONGEST_PERIOD = 48, 50, 64
_FIRST_STEPS, _STEPS_BEFORE_CLOUDS = 32, 480


class Fates:
    """`ends` lists each attractor and each reason to stop that has been seen. Label 0 is undecided."""

    def __init__(self, map: Map, steps: int, workers: int) -> None:
        self.map, self._steps = map, steps
        self._workers = workers if map.steps_in_threads else 1
        self.ends: list[Attractor | str] = [UNDECIDED]
        self._traps: dict[int, Trap] = {}
        self._lock = threading.Lock()

    def _label(self, end: Attractor | str) -> int:
        with self._lock:
            if end not in self.ends:
                self.ends.append(end)
            return self.ends.index(end)

    def of(self, starts: Floats, report: Report = lambda share: None) -> Integers:
        """The label of each start."""
        labels = np.zeros(len(starts), dtype=np.int64)
        places, points = np.arange(len(starts)), starts
        taken, steps = 0, _FIRST_STEPS * (4 if self._traps else 1)
        while len(places):
            steps = min(steps, max(self._steps - taken, 2 * _LONGEST_PERIOD))
            places, points = self._run_all(places, points, steps, labels, report)
            taken, steps = taken + steps, 2 * steps
            clouds = taken >= min(_STEPS_BEFORE_CLOUDS, self._steps)
            if not (len(places) and self._discover(points, clouds)) and taken >= self._steps:
                break
        for first in range(0, len(places), _BATCH):
            paths = Ensemble(self.map, points[first : first + _BATCH]).record(16)
            repeats = least_periods(self.map, paths, 10 * self.map.accuracy) > 0
            labels[places[first : first + _BATCH][repeats]] = self._label(BALANCED)
        return labels

    def _run_all(
        self, places: Integers, points: Floats, steps: int, labels: Integers, report: Report
    ) -> tuple[Integers, Floats]:
        def run(first: int) -> tuple[Integers, Floats]:
            batch = slice(first, first + _BATCH)
            return self._run(places[batch], points[batch], steps, labels)

        def tell(_: float) -> None:
            report(np.count_nonzero(labels) / len(labels))

        rest = share_out(run, range(0, len(places), _BATCH), self._workers, tell)
        return np.concatenate([own for own, _ in rest]), np.concatenate([own for _, own in rest])

    def _run(
        self, places: Integers, points: Floats, steps: int, labels: Integers
    ) -> tuple[Integers, Floats]:
        """Label the points that end within `steps`, and return the others."""
        streaks = {n: np.zeros(len(places)) for n, trap in self._traps.items() if trap.patience > 1}
        for _ in range(steps):
            stop_if_cancelled()
            if not len(places):
                break
            images, margins = self.map.step_and_margins(points)
            ended = {self._label(why): x for why, x in failures(self.map, images, margins).items()}
            for label, trap in self._traps.items():
                ended[label] = trap.holds(points)
                if label in streaks:
                    streaks[label] = (streaks[label] + 1) * ended[label]
                    ended[label] = streaks[label] >= trap.patience
            points, over = images, np.zeros(len(places), dtype=bool)
            for label, chosen in reversed(ended.items()):
                if chosen.any():
                    labels[places[chosen]], over = label, over | chosen
            if over.any():
                going = np.flatnonzero(~over)
                places, points = places[going], points.take(going, axis=0)
                streaks = {label: streak[going] for label, streak in streaks.items()}
        return places, points

    def _add(self, trap: Trap) -> None:
        self._traps[self._label(trap.attractor)] = trap

    def _discover(self, points: Floats, clouds: bool) -> bool:
        """Look for the attractors that some of `points` approach. True if there was a new one."""
        map, before = self.map, len(self._traps)
        chosen = np.unique(np.linspace(0, len(points) - 1, _SCOUTS).astype(np.int64))
        paths = Ensemble(map, points[chosen]).record(2 * _LONGEST_PERIOD if clouds else 16)
        paths = paths[np.isfinite(paths).all(axis=(1, 2))]
        # A slow orbit only nearly repeats, and may seem to do so at a multiple of its period.
        loose, tight = (least_periods(map, paths, tolerance) for tolerance in (1e-2, 1e-5))
        for period in sorted({1, *loose, *(2 * loose), *tight} - {0}):
            likely = (loose == period) | (2 * loose == period) | (tight == period) | (period == 1)
            self._add_orbits(int(period), paths[likely, -1])
        if clouds and len(self._traps) == before:
            refused = 0
            for path in paths[tight == 0]:
                caught = any(trap.holds(path).mean() > 0.5 for trap in self._traps.values())
                if not caught and refused < 2 and len(self._traps) < _MOST_ATTRACTORS:
                    cloud = Cloud.through(map, path[-1], list(self._traps.values()))
                    refused += cloud is None
                    if cloud is not None:
                        self._add(cloud)
        return len(self._traps) > before

    def _add_orbits(self, period: int, starts: Floats) -> None:
        map = self.map
        solved = newton(repeated(map, period), starts, rounds=20)
        stable = solved.converged & (np.abs(map.multipliers_of(solved.jacobians)) < 1).all(axis=-1)
        for point, spread in zip(solved.points[stable], solved.spread[stable], strict=True):
            points = visits(map, point, period)
            others = [
                points[1:],
                *(trap.attractor.points for trap in self._traps.values() if trap.attractor.period),
            ]
            if (map.distance(np.concatenate(others), point) < 1e-7 + 100 * spread).any():
                continue
            orbit = describe_orbit(map, points, spread)
            if orbit.stable and not orbit.breach and len(self._traps) < _MOST_ATTRACTORS:
                self._add(Ellipsoid(map, orbit))
