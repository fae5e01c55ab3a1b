"""Where orbits end up as one parameter changes: orbit diagrams and hysteresis."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Flags, Floats, Integers, Reasons
from maps.attractors.ensemble import Ensemble
from maps.display import Block, Table
from maps.errors import count, require_known
from maps.interface import Map
from maps.progress import Report
from maps.results import Arrays, Grid, side_by_side
from maps.solvers.approach import NOT_SETTLED, drifting_coordinates, slow_endings
from maps.solvers.grids import Points, axes_of, size_of, sweep_grid
from maps.solvers.iteration import one_start
from maps.solvers.scaling import scaled_near
from maps.visibility import internal

# In units of the scales. A path that repeats this well may be approaching an orbit.
_NEARLY_REPEATS = 1e-2
# A push far above rounding errors, so that it grows in time, and far below the size of a basin.
_NUDGE = 1e-6
# Two paths are on different attractors only if a figure could show the gap between them.
_APART = 1e-3
# A disturbance must be this multiple of the map's accuracy, or the map's own error would hide it.
_ABOVE_NOISE = 1e3


@internal("unsettled")
@dataclass(frozen=True, repr=False, eq=False)
class OrbitDiagram(Grid):
    """For each of the `values` of `parameter`, the last points of an orbit.

    ``diagram[name]`` gives one coordinate, by value and step. `period` is that of the orbit which
    they are on or sure to reach, and else zero. The text tells where they have not yet settled.
    Where the orbit stopped they are NaN, and `reason` says why.
    """

    parameter: str
    values: Floats
    names: tuple[str, ...]
    points: Floats
    period: Integers
    reason: Reasons
    unsettled: Flags

    def __getitem__(self, name: str) -> Floats:
        require_known("coordinate", [name], self.names)
        return self.points[..., self.names.index(name)]

    def coordinates(self) -> Arrays:
        steps = np.arange(self.points.shape[1])
        return side_by_side({self.parameter: self.values}, {"step": steps})

    def arrays(self) -> Arrays:
        points = {name: self[name] for name in self.names}
        return side_by_side(points, self.attributes("period", "reason"))

    def blocks(self) -> list[Block]:
        without_period = np.where(self.unsettled, NOT_SETTLED, "does not repeat").tolist()
        outcomes = [
            reason or (f"period {period}" if period else otherwise)
            for period, reason, otherwise in zip(
                self.period, self.reason, without_period, strict=True
            )
        ]
        rows = []
        for outcome, run in itertools.groupby(range(len(outcomes)), outcomes.__getitem__):
            values = self.values[list(run)]
            rows.append([values[0], values[-1], outcome])
        return [Table.of_rows([f"{self.parameter} from", "to", "orbit"], rows, max_rows=30)]


def _diagram(map: Map, name: str, values: Floats, paths: Floats, reasons: Reasons) -> OrbitDiagram:
    paths[reasons != ""] = np.nan
    periods, unsettled = slow_endings(map, paths, {name: values}, _NEARLY_REPEATS)
    unsettled |= (periods == 0) & drifting_coordinates(map, paths).any(axis=1)
    return OrbitDiagram(name, values, map.names, paths, periods, reasons, unsettled)


def orbit_diagram(
    map: Map,
    start: ArrayLike | Mapping[str, float],
    vary: Mapping[str, ArrayLike],
    *,
    transient: int = 2000,
    steps: int = 128,
) -> OrbitDiagram:
    """The `steps` points that follow a `transient` from `start`, at each value of one parameter."""
    point, axes = one_start(map, start), axes_of(map, vary, 1)
    map = scaled_near(map, point)
    count("steps", steps, at_least=2)
    count("transient", transient, at_least=0)

    def follow(values: Points, _: Report) -> Arrays:
        orbits = Ensemble(map, np.tile(point, (size_of(values), 1)), values)
        orbits.settle(transient)
        return {"paths": orbits.record(steps), "reasons": orbits.reasons}

    ((name, values),) = axes.items()
    return _diagram(map, name, values, **sweep_grid(axes, follow, "following orbits"))


@dataclass(frozen=True, repr=False, eq=False)
class Hysteresis(Grid):
    """A sweep `forward` through the values and `backward` again, both listed in the given order.

    `differs` marks the values at which the two are on different attractors.
    """

    forward: OrbitDiagram
    backward: OrbitDiagram
    differs: Flags

    @property
    def intervals(self) -> tuple[tuple[float, float], ...]:
        """The first and last value of each run in which the sweeps differ."""
        edges = np.flatnonzero(np.diff(self.differs, prepend=False, append=False))
        values = self.forward.values
        return tuple((float(values[i]), float(values[j - 1])) for i, j in edges.reshape(-1, 2))

    def coordinates(self) -> Arrays:
        return self.forward.coordinates()

    def arrays(self) -> Arrays:
        forward = {f"forward_{name}": x for name, x in self.forward.arrays().items()}
        backward = {f"backward_{name}": x for name, x in self.backward.arrays().items()}
        return {"differs": self.differs, **forward, **backward}

    def blocks(self) -> list[Block]:
        name = self.forward.parameter
        return [
            f"The sweeps differ for {name} from {first:.6g} to {last:.6g}."
            for first, last in self.intervals
        ] or ["The two sweeps agree."]

    def notes(self) -> list[str]:
        reasons = np.concatenate([self.forward.reason, self.backward.reason])
        return [
            f"At {np.sum(reasons == reason)} step(s), {reason}."
            for reason in sorted(set(reasons) - {""})
        ]


def hysteresis(
    map: Map,
    start: ArrayLike | Mapping[str, float],
    vary: Mapping[str, ArrayLike],
    *,
    transient: int = 1000,
    steps: int = 64,
) -> Hysteresis:
    """Sweep one parameter through its values and back, going on each time from the last point.

    That point is nudged, so that it cannot rest on an orbit that has lost its stability. After an
    orbit has stopped, the sweep goes on from `start`.
    """
    first, ((name, values),) = one_start(map, start), axes_of(map, vary, 1).items()
    map = scaled_near(map, first)
    count("steps", steps, at_least=2)
    count("transient", transient, at_least=0)
    nudge = max(_NUDGE, _ABOVE_NOISE * map.accuracy) * map.scales / np.arange(1, len(first) + 1)
    point, paths, reasons = first, [], []
    with progress.task("sweeping there and back") as report:
        for value in (*values, *values[::-1]):
            orbit = Ensemble(map, point[None], {name: np.array([value])})
            orbit.settle(transient)
            paths.append(orbit.record(steps)[0])
            reasons.append(orbit.reasons[0])
            # Inwards, since the edge of an interval may be the edge of a basin too.
            inwards = np.where(map.excess(orbit.points[0] + np.diag(nudge)) > 0, -nudge, nudge)
            point = orbit.points[0] + inwards if orbit.alive[0] else first
            report(len(paths) / len(values) / 2)
    all_paths, all_reasons, half = np.array(paths), np.array(reasons, dtype=object), len(values)
    forward = _diagram(map, name, values, all_paths[:half], all_reasons[:half])
    backward = _diagram(map, name, values, all_paths[half:][::-1], all_reasons[half:][::-1])
    differs = [_apart(map, *pair) for pair in zip(forward.points, backward.points, strict=True)]
    return Hysteresis(forward, backward, np.array(differs))


def _apart(map: Map, one: Floats, other: Floats) -> bool:
    """Whether two paths keep further from each other than each keeps from its own earlier points."""
    if np.isnan(one).any() != np.isnan(other).any():
        return True
    half = len(one) // 2
    gaps = [
        np.median(map.distance(late[half:, None], early[:half]).min(axis=1))
        for late, early in ((one, other), (other, one), (one, one), (other, other))
    ]
    # Two paths that are still closing in on one point move by much less than the gap between them.
    return bool(max(gaps[:2]) > _APART + 10 * max(gaps[2:]))
