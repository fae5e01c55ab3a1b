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
from neurons.bifurcations import cycles
from neurons.bifurcations.cycle_curve import SHRUNK
from neurons.bifurcations.cycles import Path
from neurons.bifurcations.equilibrium_curve import EquilibriumCurve, follow_equilibria
from neurons.bifurcations.field import Frame, ModelField, Ranges, ranges_in, scales_of
from neurons.bifurcations.mesh import Station
from neurons.bifurcations.results import CYCLE, HOPF, BifurcationDiagram, FlowBranch
from neurons.bifurcations.segments import Shooter
from neurons.cycles.settling import Repetition, Settled, settle
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.models.model import Model
from neurons.steady_states.equilibria import equilibria
from neurons.steady_states.flow import rates_of

# Users' intervals and their bifurcations tend to share round numbers, so samples avoid them.
_SHARES = (0.4809, 0.2309, 0.7309, 0.1059, 0.3559, 0.6059, 0.8559, 1e-6, 1 - 1e-6)
_MOST_STATES, _MOST_BRANCHES = 130, 24
_WORK = 30_000


def distinct(found: Iterable[Bifurcation], frame: Frame) -> tuple[Bifurcation, ...]:
    def place(own: Bifurcation) -> Floats:
        size = [np.log(own.period)] if own.of == CYCLE and np.isfinite(own.period) else []
        state = size or np.array(list(own.point.values())) / frame.scales
        return np.append(frame.shares(own.at), np.array(state) / 100)

    kept: list[Bifurcation] = []
    for new in found:
        alike = (old for old in kept if (old.kind, old.of) == (new.kind, new.of))
        if not any(np.abs(place(old) - place(new)).max() < SAME_PLACE for old in alike):
            kept.append(new)
    return tuple(sorted(kept, key=lambda own: tuple(own.at.values())))


def sampled_equilibria(
    model: Model, ranges: Ranges, within: Intervals | None, shares: Sequence[float] = _SHARES
) -> list[tuple[Floats, dict[str, float], bool]]:
    """Each equilibrium at some values of the parameter, and whether it is stable."""
    ((name, (low, high)),), found = ranges.items(), []
    for share in shares:
        values = {name: low + share * (high - low)}
        for own in equilibria(model.with_values(values), within):
            found.append((np.array(list(own.state.values())), values, own.stable))
    return found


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
        sizes = [np.array(list(model.initial.values())), *(state for state, _, _ in seeds)]
        if cycles and len(model.states) > _MOST_STATES:
            cycles = False
            notes.append(f"Cycles are followed only for up to {_MOST_STATES} states.")
        runs = _runs(model, ranges, seeds, scales_of(sizes), 4 if cycles else 1)
        sizes += [end.sizes for end, _ in runs if not end.resting]
        frame = Frame(model.states, scales_of(sizes), ranges, within or {})
        curve = EquilibriumCurve(ModelField(model, [name]), frame)
        guesses = [(state, values) for state, values, _ in seeds]
        guesses += [(_centre(end), values) for end, values in runs]
        found = follow_equilibria(curve, guesses)
        report(0.2)
        if cycles:
            search = _Cycles(
                Shooter(model, frame, tolerance / 10), found, doublings, effort, report
            )
            found += search.all([run for run in runs if not run[0].resting])
            notes += search.notes
    notes += [warning for branch in found for warning in branch.warnings]
    points = distinct((own for branch in found for own in branch.bifurcations), frame)
    return BifurcationDiagram(name, tuple(found), points, tuple(notes), model, frame)


def _runs(
    model: Model,
    ranges: Ranges,
    seeds: Sequence[tuple[Floats, dict[str, float], bool]],
    scales: Floats,
    rounds: int,
) -> list[tuple[Settled, dict[str, float]]]:
    """What is reached from the initial values, from beside each unstable rest, and after a kick."""
    ((name, (low, high)),) = ranges.items()
    initial, voltage = np.array(list(model.initial.values())), model.states.index(model.voltage)
    starts = [(initial, low + share * (high - low)) for share in _SHARES]
    # Uneven, so that it breaks any symmetry between cells.
    push = 1e-3 * scales * (2 + np.sin(np.arange(len(scales))))
    for state, values, stable in seeds:
        kick = np.eye(len(scales))[voltage] * 0.8 * scales + push
        starts += [(state + x, values[name]) for x in ([kick] if stable else [push, -push])]
    states, places = map(np.array, zip(*starts, strict=True))
    ends = settle(
        model, {name: places, **dict(zip(model.states, states.T, strict=True))}, 1e-8, rounds
    )
    return [
        (end, {name: float(value)})
        for end, value in zip(ends, places, strict=True)
        if np.isfinite(end.final).all()
    ]


def _centre(end: Settled) -> Floats:
    return (end.repetition.peak + end.repetition.trough) / 2 if end.repetition else end.final


class _Cycles:
    def __init__(
        self,
        shooter: Shooter,
        rests: Sequence[FlowBranch],
        doublings: int,
        effort: float,
        report: progress.Report,
    ) -> None:
        self.shooter, self.doublings = shooter, count("doublings", doublings, least=0)
        self.known = [own for branch in rests for own in branch.bifurcations]
        self.found: list[FlowBranch] = []
        self.notes: list[str] = []
        self._met: list[Bifurcation | None] = []
        self.effort, self._report = number("effort", effort, above=0), report

    def all(self, runs: Sequence[tuple[Settled, dict[str, float]]]) -> list[FlowBranch]:
        for hopf in [own for own in self.known if own.kind == HOPF]:
            if not self.shooter.resets:
                self._leave(hopf, functools.partial(cycles.from_hopf, self.shooter, hopf), 0)
        irregular, failed = list[Mapping[str, float]](), list[Mapping[str, float]]()
        for end, values in runs:
            if (seen := end.repetition) is None:
                irregular.append(values)
            elif not self._knows(seen, values):
                first = cycles.from_run(self.shooter, seen, values)
                if first is None or len(self.found) >= _MOST_BRANCHES:
                    (irregular if end.rough else failed).append(values)
                    continue
                cycle, unstable = first.lap.cycle, abs(first.lap.multipliers[0]) > 1
                found = dataclasses.replace(seen, period=cycle.period)
                if unstable or self._knows(found, values):
                    continue
                ahead = self._follow(first)
                closed = ahead.end == "it closes"
                behind = Path([first], ahead.end) if closed else self._follow(first.turned())
                self._add(behind, ahead, 0)
        self._note(irregular, "a run neither rests nor repeats, so it may be chaotic or very slow")
        self._note(failed, "simulation reaches a cycle that could not be followed")
        return self.found

    def _follow(self, first: Station) -> Path:
        """One branch, such as that of a burster which adds spike after spike, must not take it all."""
        left = self.effort * _WORK - self.shooter.work
        self._report(0.2 + 0.8 * min(1, self.shooter.work / self.effort / _WORK))
        return cycles.follow(first, self.known, max(left / 3, self.effort * _WORK / 40))

    def _note(self, places: Sequence[Mapping[str, float]], text: str) -> None:
        if places:
            (name,) = places[0]
            values = ", ".join(f"{x:.6g}" for x in sorted({own[name] for own in places}))
            self.notes.append(f"At {name} = {values}, {text}.")

    def _knows(self, seen: Repetition, values: Mapping[str, float]) -> bool:
        ((name, value),), voltage = values.items(), self.shooter.model.voltage
        height = seen.peak[self.shooter.model.states.index(voltage)]
        for branch in self.found:
            x = branch[name]
            for i in np.flatnonzero((x[:-1] - value) * (x[1:] - value) <= 0):
                periods, heights = branch.periods[i : i + 2], branch[voltage][i : i + 2]
                timed = 0.99 * periods.min() < seen.period < 1.01 * periods.max()
                slack = 0.03 * seen.amplitude + np.ptp(heights)
                if timed and abs(height - heights.mean()) < slack:
                    return True
        return False

    def _leave(self, birth: Bifurcation, start: Callable[[], Station | None], depth: int) -> None:
        if any(own is birth for own in self._met) or len(self.found) >= _MOST_BRANCHES:
            return
        if (first := start()) is None:
            self._note([birth.at], "the cycle that is born there could not be taken up")
        elif min(first.node.watch.margins.values()) > 0:
            reason = SHRUNK if birth.kind == HOPF else "it meets the cycle of half its period"
            self._add(Path([first], reason, birth), self._follow(first), depth)

    def _add(self, behind: Path, ahead: Path, depth: int) -> None:
        self.found.append(branch := cycles.branch_of(behind, ahead))
        self._met += [behind.bifurcation, ahead.bifurcation]
        flips = [own for own in branch.bifurcations if own.kind == FLIP]
        self.known += flips
        stations = {id(own.lap.cycle): own for own in (*behind.stations, *ahead.stations)}
        for flip in flips if depth < self.doublings else ():
            self._leave(
                flip, functools.partial(cycles.from_flip, stations[id(flip.restart[1])]), depth + 1
            )
