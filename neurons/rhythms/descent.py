"""Moving a stable orbit towards a target, by the Levenberg-Marquardt method within bounds."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from neurons.rhythms.catalogue import Catalogue
from neurons.rhythms.orbits import Guess, Orbit, close_orbits, quiet_guesses
from neurons.rhythms.search import Search
from neurons.rhythms.sensitivity import derivatives_of
from neurons.rhythms.strategy import EFFORT_OF_A_PROBE
from neurons.rhythms.targets import Targets
from neurons.rhythms.trials import Trials

# Parameters stay this fraction of their intervals inside the bounds. At one, as at a delay of zero, there
# may be no derivative.
_INSIDE = 1e-9
# As fractions of the intervals: the longest first step, and the shortest that is worth taking.
_FIRST_RADIUS, _MIN_RADIUS = 0.2, 1e-5
# Against the tolerance: a misfit that is as small as the error of an orbit.
_EXACT = 1e2
# A step that gains less than this fraction of the misfit, several times running, ends the descent.
_MIN_GAIN, _MAX_IDLE_STEPS = 1e-3, 3
# Enough to cross the box, and then to close in on the end of a rhythm to the least radius.
_MAX_STEPS = 60
# Against the largest singular value: a damping that only picks the shortest of equally good steps.
_DAMPING = 1e-6
# Newton's method needs few steps from a linear prediction. If it fails, the circuit is run instead.
_MAX_NEWTON_STEPS, _SETTLING_STAGES = 8, 5


class Box:
    """The `bounds` of some parameters. A place in it has the fraction of each interval."""

    def __init__(self, bounds: Mapping[str, tuple[float, float]]) -> None:
        self.names = tuple(bounds)
        self.low, high = np.array([*bounds.values()]).T
        self.widths = high - self.low

    def values_at(self, place: Floats) -> dict[str, Floats]:
        values = self.low + np.clip(place, _INSIDE, 1 - _INSIDE) * self.widths
        return dict(zip(self.names, values.T, strict=True))

    def place_of(self, values: Mapping[str, float]) -> Floats:
        return (np.array([values[name] for name in self.names]) - self.low) / self.widths


@dataclass(frozen=True)
class Descent:
    """Where it ends: the `orbit`, its `misfits`, and their `jacobian` by fractions of the intervals.

    It `is_blocked` if a better fit would need a rhythm that is lost, or no longer stable.
    """

    orbit: Orbit
    misfits: Floats
    jacobian: Floats
    is_blocked: bool

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.misfits))


def descend(search: Search, box: Box, targets: Targets, orbit: Orbit) -> Descent:
    radius, idle_steps, is_blocked = _FIRST_RADIUS, 0, False
    misfits, derivatives = targets.misfits(orbit), derivatives_of(orbit)
    for _ in range(_MAX_STEPS):
        distance, place = np.linalg.norm(misfits), box.place_of(orbit.values)
        jacobian = np.nan_to_num(targets.jacobian(orbit, derivatives)) * box.widths
        if (
            distance < _EXACT * search.full.tolerance
            or radius < _MIN_RADIUS
            or idle_steps == _MAX_IDLE_STEPS
        ):
            break
        step = _step(jacobian, misfits, np.maximum(-place, -radius), np.minimum(1 - place, radius))
        if np.linalg.norm(misfits + jacobian @ step) > (1 - _MIN_GAIN * radius) * distance:
            is_blocked = False
            break
        values = {name: float(x) for name, x in box.values_at(place + step).items()}
        moved = _moved(search, orbit, values, np.nan_to_num(step * box.widths @ derivatives.point))
        is_usable = moved is not None and _is_like(moved, orbit)
        if moved is None or not is_usable or np.linalg.norm(targets.misfits(moved)) >= distance:
            radius, is_blocked = float(np.abs(step).max()) / 4, is_blocked or not is_usable
            continue
        (orbit,) = (x or moved for x in close_orbits(search.full, quiet_guesses([moved])))
        misfits, derivatives = targets.misfits(orbit), derivatives_of(orbit)
        idle_steps = idle_steps + 1 if np.linalg.norm(misfits) > (1 - _MIN_GAIN) * distance else 0
        radius = max(radius, 2 * float(np.abs(step).max()))
    return Descent(
        orbit, misfits, np.nan_to_num(targets.jacobian(orbit, derivatives)) * box.widths, is_blocked
    )


def _step(jacobian: Floats, misfits: Floats, low: Floats, high: Floats) -> Floats:
    """The shortest step within these limits that best removes the misfits, to first order."""
    from scipy.optimize import lsq_linear

    if not jacobian.any():
        return np.zeros(len(low))
    matrix = np.vstack([jacobian, _DAMPING * np.linalg.norm(jacobian, 2) * np.eye(len(low))])
    return lsq_linear(
        matrix, np.append(-misfits, np.zeros(len(low))), (low, high), method="bvls", tol=1e-14
    ).x


def _is_like(orbit: Orbit, other: Orbit) -> bool:
    """A burst may gain or lose spikes on the way, but the onsets must keep their numbers."""
    return orbit.stable and [*map(len, orbit.onsets)] == [*map(len, other.onsets)]


def _moved(
    search: Search, orbit: Orbit, values: Mapping[str, float], change: Floats
) -> Orbit | None:
    """The orbit at other `values`, where its point is expected to `change` so, or what it gives way to."""
    full = search.full
    (moved,) = close_orbits(
        full, [Guess(orbit.point + change, orbit.section, values)], _MAX_NEWTON_STEPS
    )
    if moved and _is_like(moved, orbit):
        return moved
    catalogue = Catalogue(
        full, {name: np.array([x]) for name, x in values.items()}, merges_images=False
    )
    max_effort = full.effort.spent + EFFORT_OF_A_PROBE
    plan = dataclasses.replace(
        search.plan, stages=_SETTLING_STAGES, max_effort=max_effort, has_last_capacity=True
    )
    (outcome,) = Trials(
        catalogue, orbit.point[None], np.zeros(1, dtype=np.int64), False, plan
    ).outcome
    return catalogue.orbits[0][outcome] if outcome >= 0 else None
