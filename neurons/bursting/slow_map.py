"""The map that gives the slow states one spike later (Manica 2008)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Flags, Floats, Integers, floats
from maps.display import Block
from maps.errors import InputError, count
from maps.interface import Map
from maps.kinds.domain import Intervals, coordinates_of
from maps.results import Columns, Result, Tabular, side_by_side
from maps.solvers.fixed_points import FixedPoint, describe_orbit
from maps.solvers.iteration import one_start
from maps.solvers.newton import newton
from maps.visibility import internal
from neurons.bursting.fast_cycles import CycleGuesses, FastCycles, Laps
from neurons.cycles.poincare import Section
from neurons.engine.integrate import check_options
from neurons.fast_slow.reduced import REST, ReducedFlow, SlowDrift
from neurons.fast_slow.subsystems import states_among
from neurons.models.model import Model

# The map changes a slow state very little in a spike, so its fixed points magnify any error.
FINE_TOLERANCE = 1e-12
# The map's error against the tolerance: that of a lap, and of the cycle on which it is taken.
_ERROR_GROWTH = 100
# In units of the scales: two solutions this close are one, since the map is nearly the identity.
SAME_SOLUTION = 1e-5
# Each step is costly, and a start that needs more of them is not near a solution.
_MAX_NEWTON_STEPS = 12


@dataclass(frozen=True, repr=False, eq=False)
class SpikeCycle(Result):
    """One lap of the fast states, of this `period`, at each of some points. NaN where there is none.

    Each slow state moves the fraction 1 - exp(-`relaxation`) of the way to its `target`, which takes it to
    its `image`. `multiplier` is the size of the fast cycle's largest.
    """

    period: Floats
    image: Floats
    target: Floats
    relaxation: Floats
    multiplier: Floats


@dataclass(frozen=True, repr=False, eq=False)
class IteratedMap(Tabular):
    """The `points` of one orbit that have a fast cycle, with the `images` and `targets` of each.

    `branch_points` has, by state, the places at which it turns round. If the orbit `exits`, the cell
    falls silent for the time `silence`, and starts again at `restart`; both are NaN if it never does.
    """

    names: tuple[str, ...]
    points: Floats
    images: Floats
    targets: Floats
    periods: Floats
    branch_points: Mapping[str, Integers]
    exits: bool
    silence: float
    restart: Floats

    def columns(self) -> Columns:
        by_prefix = {"": self.points, "next_": self.images, "target_": self.targets}
        groups = [
            {prefix + name: values[:, index] for index, name in enumerate(self.names)}
            for prefix, values in by_prefix.items()
        ]
        return side_by_side(*groups, {"period": self.periods})

    def blocks(self) -> list[Block]:
        end = "exits" if self.exits else "stays"
        turns = sum(map(len, self.branch_points.values()))
        return [
            f"<IteratedMap of {len(self.points)} spikes and {turns} branch point(s), which {end}>"
        ]


@internal("changed_parameters", "fast_cycles", "values_at")
class OverSlowStates(Map):
    """What the maps of slow states share."""

    takes_value_arrays = has_costly_step = True

    def __init__(self, model: Model, within: Intervals, section: Section, tolerance: float) -> None:
        check_options(tolerance)
        if not isinstance(within, Mapping) or not within:
            raise InputError("give the interval of each slow state, as in {'h': (0, 1)}.")
        within = dict(zip(states_among(model, within), within.values(), strict=True))
        self.coordinates = coordinates_of(within, within, ())
        self.model, self.parameters = model, model.parameters
        self.fast_cycles = FastCycles(model, within, section, tolerance)
        self.accuracy = _ERROR_GROWTH * tolerance

    @property
    def known_units(self) -> Mapping[str, str]:
        return self.model.units

    @property
    def changed_parameters(self) -> dict[str, Any]:
        """Those that differ from the model with which the fast cycles were first found."""
        original = self.fast_cycles.model.parameters
        return {name: x for name, x in self.parameters.items() if x is not original[name]}

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        changed = super().with_checked_values(changes)
        changed.model = self.model.with_values(changes)
        return changed

    def values_at(self, points: Floats) -> dict[str, Floats]:
        """The slow states and the changed parameters at each point, as flat lists."""
        values = dict(zip(self.names, np.moveaxis(points, -1, 0), strict=True))
        values |= self.changed_parameters
        return {name: np.broadcast_to(x, points.shape[:-1]).ravel() for name, x in values.items()}


@internal("laps", "silent_phase")
class SlowMap(OverSlowStates):
    """Freeze the states that `within` names, and let the others run one lap of their stable cycle.

    The image is where the slow states would have gone meanwhile. A lap starts at the voltage's minimum
    after a spike, or where a state rises through its value in `section`. With `acting`, the slow states
    also act on the fast ones during that lap. The map has no value where there is no such cycle.

    Cycles are those into which the one at the model's initial values deforms. For identical cells that
    start alike this is the in-phase one, even if it is unstable.
    """

    def __init__(
        self,
        model: Model,
        within: Intervals,
        *,
        section: Section = None,
        acting: bool = False,
        tolerance: float = FINE_TOLERANCE,
    ) -> None:
        super().__init__(model, within, section, tolerance)
        self._acting = acting

    def laps(self, points: Floats, guesses: CycleGuesses | None = None) -> Laps:
        return self.fast_cycles.laps(self.values_at(points), (), guesses, acting=self._acting)

    def step(self, points: ArrayLike) -> Floats:
        return self.linearise(points)[0]

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        laps = self.laps(points)
        jacobians = laps.change_jacobian.reshape(*points.shape, -1)
        return points + laps.change.reshape(points.shape), np.eye(len(self.names)) + jacobians

    def cycle(self, points: ArrayLike | Mapping[str, ArrayLike]) -> SpikeCycle:
        points = self.as_points(points)
        return describe(points, self.laps(points))

    def fixed_points_near(self, starts: ArrayLike) -> tuple[FixedPoint, ...]:
        """Those that Newton's method reaches from a few `starts`, such as the averaged zeros."""
        points = np.reshape(floats("starts", starts), (-1, len(self.names)))
        if not len(points):
            return ()
        solved = newton(self, points, max_iterations=_MAX_NEWTON_STEPS)
        distinct: list[Any] = []
        for index in np.flatnonzero(solved.converged):
            point = solved.points[index]
            if all(self.distance(point, other.point) > SAME_SOLUTION for other in distinct):
                distinct.append(describe_orbit(self, point[None], jacobian=solved.jacobians[index]))
        return tuple(distinct)

    def follow(self, start: ArrayLike | Mapping[str, float], *, steps: int = 1000) -> IteratedMap:
        """The orbit from `start`, until it leaves the region of spiking, stands still or `steps` are done."""
        point, guesses, rows = one_start(self, start)[None], None, []
        with progress.task("iterating") as report:
            for step in range(count("steps", steps)):
                laps = self.laps(point, guesses)
                if guesses is not None and np.isnan(laps.period[0]):
                    laps = self.laps(point)
                if np.isnan(laps.period[0]):
                    break
                cycle = describe(point, laps)
                rows.append([*point[0], *cycle.image[0], *cycle.target[0], cycle.period[0]])
                if self.distance(cycle.image, point)[0] < self.accuracy:
                    break
                point, guesses = cycle.image, laps.guesses
                report(step / steps)
        table = np.reshape(rows, (-1, 3 * len(self.names) + 1))
        points, images, targets = np.split(table[:, :-1], 3, axis=1)
        rising: Flags = images > points
        turns = {
            n: 1 + np.flatnonzero(np.diff(x)) for n, x in zip(self.names, rising.T, strict=True)
        }
        exits, silence, restart = (
            bool(np.isnan(laps.period[0])),
            np.nan,
            np.full_like(point[0], np.nan),
        )
        if exits and (drift := self.silent_phase(point[0], laps.guesses.rest[0])):
            silence, restart = (
                drift.times[-1],
                drift.path[-1, list(map(self.model.states.index, self.names))],
            )
        return IteratedMap(
            self.names, points, images, targets, table[:, -1], turns, exits, float(silence), restart
        )

    def silent_phase(self, point: Floats, rest: Floats) -> SlowDrift | None:
        """The drift from this rest until it is lost."""
        fast = self.fast_cycles.fast.states
        if np.isnan(rest).any():
            return None
        state = dict(zip((*self.names, *fast), (*point, *rest), strict=True))
        drift = ReducedFlow(self.model, fast).drift(state)
        return None if drift.ends == REST else drift

    def __repr__(self) -> str:
        return f"<SlowMap of '{self.model.name}' in {', '.join(self.names)}>"


def describe(points: Floats, laps: Laps) -> SpikeCycle:
    change, relaxation = laps.change.reshape(points.shape), laps.relaxation.reshape(points.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        target = points - change / np.expm1(-relaxation)
    period, growth = (x.reshape(points.shape[:-1]) for x in (laps.period, laps.growth))
    return SpikeCycle(
        period, points + change, target, relaxation, np.where(np.isnan(period), np.nan, growth)
    )
