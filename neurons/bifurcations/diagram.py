"""The whole bifurcation diagram of a model in one parameter."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from maps import progress
from maps.arrays import Floats
from maps.continuation.orbit_curve import FLIP
from maps.continuation.paths import SAME_PLACE
from maps.continuation.results import Bifurcation
from maps.errors import count, number
from maps.kinds.domain import Intervals
from neurons.bifurcations import cycle_starts, cycles
from neurons.bifurcations.cycle_curve import SHRUNK
from neurons.bifurcations.cycles import HALVED, Path
from neurons.bifurcations.equilibrium_curve import EquilibriumCurve, follow_equilibria
from neurons.bifurcations.field import Frame, ModelField, Ranges, ranges_in, state_vector
from neurons.bifurcations.mesh import CycleNode
from neurons.bifurcations.results import CYCLE, HOPF, BifurcationDiagram, FlowBranch
from neurons.bifurcations.segments import Shooter
from neurons.cycles.flow_map import ERROR_GROWTH
from neurons.cycles.transient import ROUGH_TOLERANCE, uneven_push
from neurons.cycles.turning_points import KICK, STAGES, Repetition, Settled, settle
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.models.membrane import scales_of
from neurons.models.model import Model
from neurons.steady_states.equilibria import equilibria
from neurons.steady_states.flow import rates_of

# The fractions of the interval at which solutions are sought, the middle first. Users' intervals
# and their bifurcations tend to share round numbers, so these avoid them.
_SAMPLES = (0.4809, 0.2309, 0.7309, 0.1059, 0.3559, 0.6059, 0.8559, 1e-6, 1 - 1e-6)
# With more states, even two segments make a matrix too large for each Newton step.
_MAX_STATES = 130
# A burster has a branch for each number of spikes, and more than this would not be read.
_MAX_BRANCHES = 24
# In the shooter's units: about half a minute. A branch may have this fraction of what is left, and
# in any case this fraction of the whole, since a burster's could take it all.
_WORK, _OF_WHAT_IS_LEFT, _OF_THE_WHOLE = 30_000, 1 / 3, 1 / 40
# At a fold the state is known far less well than the parameter, so it counts this much less.
_STATE_WEIGHT = 0.01
# In units of the scales: far above a run's error, and within the linear range of an equilibrium.
_PUSH = 1e-3
# A run lies on a known branch if its period and its peak fall between those of two nodes, give or
# take these fractions of the period and the amplitude. A run repeats to 2% at worst.
_PERIOD_SLACK, _PEAK_SLACK = 0.01, 0.03


def distinct(points: Iterable[Bifurcation], frame: Frame) -> tuple[Bifurcation, ...]:
    """Each once, in order of the parameters."""

    def place(point: Bifurcation) -> Floats:
        if point.of == CYCLE and np.isfinite(point.period):
            solution = np.log([point.period])
        else:
            solution = state_vector(point.point) / frame.scales
        return np.append(frame.fractions(point.at), _STATE_WEIGHT * solution)

    kept: list[Bifurcation] = []
    for new in points:
        alike = (old for old in kept if (old.kind, old.of) == (new.kind, new.of))
        if not any(np.abs(place(old) - place(new)).max() < SAME_PLACE for old in alike):
            kept.append(new)
    return tuple(sorted(kept, key=lambda point: tuple(point.at.values())))


def sampled_equilibria(
    model: Model, ranges: Ranges, within: Intervals | None, fractions: Sequence[float] = _SAMPLES
) -> list[tuple[Floats, dict[str, float], bool]]:
    """Each equilibrium at some values of the parameter, and whether it is stable."""
    ((name, (low, high)),) = ranges.items()
    samples = []
    for fraction in fractions:
        values = {name: low + fraction * (high - low)}
        for equilibrium in equilibria(model.with_values(values), within):
            samples.append((state_vector(equilibrium.state), values, equilibrium.stable))
    return samples


def branches(
    model: Model,
    vary: Mapping[str, tuple[float, float]],
    *,
    within: Intervals | None = None,
    cycles: bool = True,
    doublings: int = 1,
    effort: float = 1.0,
    tolerance: float = TOLERANCE,
) -> BifurcationDiagram:
    """The equilibria and cycles of `model` over an interval, as in ``{"i_app": (0, 200)}``.

    Equilibria are sought at nine values, `within` the intervals of any states. Cycles are followed
    from each Hopf point, from wherever simulation finds one, and up to `doublings` times from a flip.
    A branch is given up, with a warning, once it has had its share of the `effort`.
    """
    check_options(tolerance)
    rates_of(model)
    ranges = ranges_in(model, vary, 1)
    ((name, _),) = ranges.items()
    with progress.task("following branches") as report:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            seeds = sampled_equilibria(model, ranges, within)
        notes = list(dict.fromkeys(str(warning.message) for warning in caught))
        states = [state_vector(model.initial), *(state for state, _, _ in seeds)]
        if cycles and len(model.states) > _MAX_STATES:
            cycles = False
            notes.append(f"Cycles are followed only for up to {_MAX_STATES} states.")
        runs = _runs(model, ranges, seeds, scales_of(model, states), len(STAGES) if cycles else 1)
        sizes = [end.sizes for end, _ in runs if not end.resting]
        frame = Frame(model.states, scales_of(model, states, sizes), ranges, within or {})
        curve = EquilibriumCurve(ModelField(model, [name]), frame)
        guesses = [(state, values) for state, values, _ in seeds]
        guesses += [(_centre(end), values) for end, values in runs]
        followed = follow_equilibria(curve, guesses)
        report(0.2)
        if cycles:
            shooter = Shooter(model, frame, tolerance / ERROR_GROWTH)
            search = _CycleSearch(shooter, followed, doublings, effort, report)
            followed += search.run([(end, values) for end, values in runs if not end.resting])
            notes += search.notes
    notes += [warning for branch in followed for warning in branch.warnings]
    points = distinct((point for branch in followed for point in branch.bifurcations), frame)
    return BifurcationDiagram(name, tuple(followed), points, tuple(notes), model, frame)


def _runs(
    model: Model,
    ranges: Ranges,
    seeds: Sequence[tuple[Floats, dict[str, float], bool]],
    scales: Floats,
    stages: int,
) -> list[tuple[Settled, dict[str, float]]]:
    """What is reached from the initial values, from beside each unstable rest, and after a kick."""
    ((name, (low, high)),) = ranges.items()
    initial, voltage = state_vector(model.initial), model.states.index(model.voltage)
    starts = [(initial, low + fraction * (high - low)) for fraction in _SAMPLES]
    push = _PUSH * scales * uneven_push(len(scales))
    kick = np.eye(len(scales))[voltage] * KICK * scales + push
    for state, values, stable in seeds:
        starts += [(state + x, values[name]) for x in ([kick] if stable else [push, -push])]
    states, places = map(np.array, zip(*starts, strict=True))
    start = {name: places, **dict(zip(model.states, states.T, strict=True))}
    ends = settle(model, start, ROUGH_TOLERANCE, stages)
    return [
        (end, {name: float(value)})
        for end, value in zip(ends, places, strict=True)
        if np.isfinite(end.final).all()
    ]


def _centre(end: Settled) -> Floats:
    return (end.repetition.peak + end.repetition.trough) / 2 if end.repetition else end.final


class _CycleSearch:
    """Collects the `branches` of cycles, and `notes` on what could not be followed."""

    def __init__(
        self,
        shooter: Shooter,
        equilibrium_branches: Sequence[FlowBranch],
        doublings: int,
        effort: float,
        report: progress.Report,
    ) -> None:
        self.shooter, self.doublings = shooter, count("doublings", doublings, at_least=0)
        self.known = [point for branch in equilibrium_branches for point in branch.bifurcations]
        self.branches: list[FlowBranch] = []
        self.notes: list[str] = []
        # The bifurcations on which a branch ends, so that it is not followed again from there.
        self._ends: list[Bifurcation | None] = []
        self._work, self._report = number("effort", effort, above=0) * _WORK, report

    def run(self, runs: Sequence[tuple[Settled, dict[str, float]]]) -> list[FlowBranch]:
        # A small cycle never reaches the reset, by which the cycles of such a model are followed.
        if not self.shooter.resets:
            for hopf in [point for point in self.known if point.kind == HOPF]:
                self._leave(hopf, functools.partial(cycle_starts.from_hopf, self.shooter, hopf), 0)
        irregular, failed = [], []
        for end, values in runs:
            if end.repetition is None:
                irregular.append(values)
            elif not self._add_from_run(end.repetition, values):
                if end.rough:
                    irregular.append(values)
                else:
                    failed.append(values)
        self._note(irregular, "a run neither rests nor repeats, so it may be chaotic or very slow")
        self._note(failed, "simulation reaches a cycle that could not be followed")
        return self.branches

    def _add_from_run(self, seen: Repetition, values: Mapping[str, float]) -> bool:
        """Follow the cycle that a run has reached, if it is new. False if it cannot be taken up."""
        if self._knows(seen, values):
            return True
        first = cycle_starts.from_run(self.shooter, seen, values)
        if first is None or len(self.branches) >= _MAX_BRANCHES:
            return False
        is_unstable = abs(first.data.multipliers[0]) > 1
        if is_unstable or self._knows(dataclasses.replace(seen, period=first.cycle.period), values):
            return True
        ahead = self._follow(first)
        behind = Path([first], ahead.end) if ahead.is_closed else self._follow(first.turned())
        self._add(behind, ahead, 0)
        return True

    def _follow(self, first: CycleNode) -> Path:
        self._report(0.2 + 0.8 * min(1, self.shooter.work / self._work))
        work = max(_OF_WHAT_IS_LEFT * (self._work - self.shooter.work), _OF_THE_WHOLE * self._work)
        return cycles.follow(first, self.known, work)

    def _note(self, places: Sequence[Mapping[str, float]], text: str) -> None:
        if places:
            (name,) = places[0]
            values = ", ".join(f"{x:.6g}" for x in sorted({place[name] for place in places}))
            self.notes.append(f"At {name} = {values}, {text}.")

    def _knows(self, seen: Repetition, values: Mapping[str, float]) -> bool:
        ((name, value),), voltage = values.items(), self.shooter.model.voltage
        peak = seen.peak[self.shooter.model.states.index(voltage)]
        for branch in self.branches:
            x = branch[name]
            for i in np.flatnonzero((x[:-1] - value) * (x[1:] - value) <= 0):
                periods, peaks = branch.periods[i : i + 2], branch[voltage][i : i + 2]
                shortest = (1 - _PERIOD_SLACK) * periods.min()
                longest = (1 + _PERIOD_SLACK) * periods.max()
                allowed = _PEAK_SLACK * seen.amplitude + np.ptp(peaks)
                if shortest < seen.period < longest and abs(peak - peaks.mean()) < allowed:
                    return True
        return False

    def _leave(self, birth: Bifurcation, start: Callable[[], CycleNode | None], depth: int) -> None:
        if any(end is birth for end in self._ends) or len(self.branches) >= _MAX_BRANCHES:
            return
        if (first := start()) is None:
            self._note([birth.at], "the cycle that is born there could not be taken up")
        elif first.node.diagnostics.clearance > 0:
            reason = SHRUNK if birth.kind == HOPF else HALVED
            self._add(Path([first], reason, birth), self._follow(first), depth)

    def _add(self, behind: Path, ahead: Path, depth: int) -> None:
        """Keep a branch that is `depth` doublings from a first one, and follow its own flips."""
        branch = cycles.branch_of(behind, ahead)
        self.branches.append(branch)
        self._ends += [behind.bifurcation, ahead.bifurcation]
        flips = [point for point in branch.bifurcations if point.kind == FLIP]
        self.known += flips
        if depth >= self.doublings:
            return
        for flip in flips:
            _, cycle = flip.restart
            node = next(x for x in (*behind.nodes, *ahead.nodes) if x.cycle is cycle)
            self._leave(flip, functools.partial(cycle_starts.from_flip, node), depth + 1)
