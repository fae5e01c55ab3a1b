"""Following orbits until it is clear where each ends."""

from __future__ import annotations

import threading
from collections.abc import Iterator

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.attractors.ensemble import Ensemble, failures
from maps.attractors.trapping_regions import Attractor, BoxCover, Ellipsoid, TrappingRegion
from maps.cores import share_out, stop_if_cancelled
from maps.interface import Map
from maps.progress import Report
from maps.solvers.approach import drifting_coordinates
from maps.solvers.composition import repeated, visits
from maps.solvers.fixed_points import describe_orbit
from maps.solvers.newton import newton
from maps.solvers.recurrence import least_periods
from maps.solvers.settling import run_until_settled

UNDECIDED, UNSTABLE = "the orbit has not settled", "the orbit stays on one that is not stable"
# Few enough points to stay in the processor's cache.
_BATCH = 32_768
# So many of the orbits still under way are examined for a new attractor at a time.
_EXAMINED = 48
# These bound the cost of a step, which tests every trapping region, and that of a search for periods.
_MAX_ATTRACTORS, _MAX_PERIOD = 50, 64
# Runs begin with the first number of steps, and double. Only after the second can an orbit without a
# period count as being on an attractor, rather than on its way to one.
_FIRST_STEPS, _STEPS_BEFORE_COVERS = 32, 480
# A path of this length shows the short periods, which are the usual ones.
_SHORT_PATH = 16
# In units of the scales. Within the first distance a path suggests a period to Newton's method, which
# then decides. Within the second it repeats so well that no box cover is tried.
_NEARLY_REPEATS, _REPEATS = 1e-2, 1e-5
# Two periodic points are the same within this distance, plus so many times their estimated error.
_SAME_POINT, _ERROR_FACTOR = 1e-7, 100
# A box cover costs hundreds of steps, so a search gives up after so many that fail.
_MAX_FAILED_COVERS = 2


class AttractorMapper:
    """`fates` lists each attractor and each reason to stop that has been seen. Label 0 is undecided."""

    def __init__(self, map: Map, steps: int, workers: int) -> None:
        self.map, self._steps = map, steps
        self._workers = workers if map.steps_in_threads else 1
        self.fates: list[Attractor | str] = [UNDECIDED]
        self._regions: dict[int, TrappingRegion] = {}
        self._lock = threading.Lock()

    def _label(self, fate: Attractor | str) -> int:
        with self._lock:
            if fate not in self.fates:
                self.fates.append(fate)
            return self.fates.index(fate)

    def labels_of(self, starts: Floats, report: Report = lambda fraction: None) -> Integers:
        """The label of each start."""
        labels = np.zeros(len(starts), dtype=np.int64)
        points, taken, discovered = starts, 0, False

        def stages() -> Iterator[int]:
            """The steps double up to the limit, and go on past it while new attractors turn up."""
            steps = _FIRST_STEPS * (4 if self._regions else 1)
            while taken < self._steps or discovered:
                steps = min(steps, max(self._steps - taken, 2 * _MAX_PERIOD))
                yield steps
                steps *= 2

        def run(indices: Integers, steps: int) -> Flags:
            nonlocal points, taken, discovered
            _, points = self._run_all(indices, points, steps, labels, report)
            taken += steps
            with_covers = taken >= min(_STEPS_BEFORE_COVERS, self._steps)
            discovered = len(points) > 0 and self._discover(points, with_covers)
            return labels[indices] != 0

        indices = run_until_settled(np.arange(len(starts)), stages(), run)
        for first in range(0, len(indices), _BATCH):
            paths = Ensemble(self.map, points[first : first + _BATCH]).record(_SHORT_PATH)
            repeats = least_periods(paths, 10 * self.map.accuracy, self.map.distance)[0] > 0
            labels[indices[first : first + _BATCH][repeats]] = self._label(UNSTABLE)
        return labels

    def _run_all(
        self, indices: Integers, points: Floats, steps: int, labels: Integers, report: Report
    ) -> tuple[Integers, Floats]:
        def run(first: int) -> tuple[Integers, Floats]:
            batch = slice(first, first + _BATCH)
            return self._run(indices[batch], points[batch], steps, labels)

        def tell(_: float) -> None:
            report(np.count_nonzero(labels) / len(labels))

        remaining = share_out(run, range(0, len(indices), _BATCH), self._workers, tell)
        index_batches, point_batches = zip(*remaining, strict=True)
        return np.concatenate(index_batches), np.concatenate(point_batches)

    def _run(
        self, indices: Integers, points: Floats, steps: int, labels: Integers
    ) -> tuple[Integers, Floats]:
        """Label the points that end within `steps`, and return the others."""
        streaks = {
            n: np.zeros(len(indices))
            for n, region in self._regions.items()
            if region.steps_inside > 1
        }
        for _ in range(steps):
            stop_if_cancelled()
            if not len(indices):
                break
            images, margins = self.map.step_and_margins(points)
            ended = {self._label(why): x for why, x in failures(self.map, images, margins).items()}
            for label, region in self._regions.items():
                ended[label] = region.contains(points)
                if label in streaks:
                    streaks[label] = np.where(ended[label], streaks[label] + 1, 0)
                    ended[label] = streaks[label] >= region.steps_inside
            points, over = images, np.zeros(len(indices), dtype=bool)
            for label, chosen in reversed(ended.items()):
                if chosen.any():
                    labels[indices[chosen]], over = label, over | chosen
            if over.any():
                going = np.flatnonzero(~over)
                indices, points = indices[going], points.take(going, axis=0)
                streaks = {label: streak[going] for label, streak in streaks.items()}
        return indices, points

    def _add(self, region: TrappingRegion) -> None:
        self._regions[self._label(region.attractor)] = region

    def _discover(self, points: Floats, with_covers: bool) -> bool:
        """Look for the attractors that some of `points` approach. True if there was a new one."""
        map, before = self.map, len(self._regions)
        chosen = np.unique(np.linspace(0, len(points) - 1, _EXAMINED).astype(np.int64))
        paths = Ensemble(map, points[chosen]).record(
            2 * _MAX_PERIOD if with_covers else _SHORT_PATH
        )
        paths = paths[np.isfinite(paths).all(axis=(1, 2))]
        # A slow orbit only nearly repeats, and may seem to do so at a multiple of its period.
        loose, tight = (
            least_periods(paths, tolerance, map.distance)[0]
            for tolerance in (_NEARLY_REPEATS, _REPEATS)
        )
        for period in sorted({1, *loose, *(2 * loose), *tight} - {0}):
            likely = (loose == period) | (2 * loose == period) | (tight == period) | (period == 1)
            self._add_orbits(int(period), paths[likely, -1])
        if with_covers and len(self._regions) == before:
            failed_covers = 0
            is_drifting = drifting_coordinates(map, paths).any(axis=1)
            for path in paths[(tight == 0) & ~is_drifting]:
                caught = any(
                    region.contains(path).mean() > 0.5 for region in self._regions.values()
                )
                if (
                    not caught
                    and failed_covers < _MAX_FAILED_COVERS
                    and len(self._regions) < _MAX_ATTRACTORS
                ):
                    cover = BoxCover.through(map, path[-1], list(self._regions.values()))
                    if cover is None:
                        failed_covers += 1
                    else:
                        self._add(cover)
        return len(self._regions) > before

    def _add_orbits(self, period: int, starts: Floats) -> None:
        map = self.map
        solved = newton(repeated(map, period), starts, max_iterations=20)
        stable = solved.converged & (np.abs(map.multipliers_of(solved.jacobians)) < 1).all(axis=-1)
        for point, spread in zip(solved.points[stable], solved.error_bound[stable], strict=True):
            points = visits(map, point, period)
            others = [
                points[1:],
                *(
                    region.attractor.points
                    for region in self._regions.values()
                    if region.attractor.period
                ),
            ]
            if (
                map.distance(np.concatenate(others), point) < _SAME_POINT + _ERROR_FACTOR * spread
            ).any():
                continue
            orbit = describe_orbit(map, points, spread)
            if orbit.stable and not orbit.breach and len(self._regions) < _MAX_ATTRACTORS:
                self._add(Ellipsoid(map, orbit))
