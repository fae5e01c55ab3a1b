"""Every branch of true rhythms over the interval of one parameter."""

from __future__ import annotations

import dataclasses
import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from maps import progress
from maps.continuation.curve import correct
from maps.continuation.orbit_curve import BORDER, BRANCH_POINT, FLIP
from maps.continuation.paths import SAME_PLACE
from maps.patterns.spike_pattern import TOGETHER
from maps.patterns.timing import is_near
from maps.solvers.stability import NEUTRAL
from neurons.rhythm_branches.bifurcations import PITCHFORK, departures, with_bifurcations
from neurons.rhythm_branches.following import (
    CLOSES,
    GAINS_SYMMETRY,
    GIVEN_UP,
    JOINS,
    NEARLY_SYMMETRIC,
    OUT_OF_EFFORT,
    Path,
    Solution,
    follow,
    solution_near,
)
from neurons.rhythm_branches.rhythm_curve import Line
from neurons.rhythm_branches.samples import orbits_reached
from neurons.rhythm_branches.symmetries import distance_between
from neurons.rhythms.orbits import Guess, Orbit, close_orbits
from neurons.rhythms.search import Search
from neurons.rhythms.strategy import SECOND

_CLEAR_OF_ITS_BIRTH = "clear of its birth"

# What all branches may cost, and a run from beyond the end of a stable stretch.
_EFFORT_OF_ALL, _EFFORT_OF_A_RUN = 30 * SECOND, 0.3 * SECOND
# What one unstable stretch may cost, and one of a rhythm that is longer than any which a sample has.
_EFFORT_WHILE_UNSTABLE, _EFFORT_WHILE_LONG_AND_UNSTABLE = 1.5 * SECOND, 0.2 * SECOND
# Nor may it cost more than this part of what is left for each branch that still waits to be followed.
_UNSTABLE_SHARE = 0.15
# As a fraction of the interval: how far beyond the end of a stable stretch the circuit is run.
_BEYOND = 2e-3
# Between two rhythms lie endless others with more spikes. Of those that take over from one another,
# only so many in a row are followed, unless they are as simple as one that a sample has.
_MAX_SUCCESSORS = 2
# A push of the first size, in scaled units, moves no true spike by the second, in phase.
_SLIGHT, _FIRM = 1e-7, 1e-2
# In phase. An orbit further than this from both ends of a step does not lie on it.
_NEAR_A_STEP = 0.1
# As a fraction of the interval: how far from its bifurcation a branch that is heading there is left.
_NEAR_ITS_END = 0.02


@dataclass(frozen=True)
class Followed:
    """The `solutions` of a branch in order, and why it stops at either of its `ends`."""

    solutions: list[Solution]
    ends: tuple[str, str]


@dataclass(frozen=True)
class _Seed:
    """An `orbit` to follow, reached by so many `successions` and `doublings` from one of a sample."""

    orbit: Orbit
    successions: int = 0
    doublings: int = 0


def _total_spikes(orbit: Orbit) -> int:
    return sum(map(len, orbit.spikes))


def _on_step(line: Line, before: Solution, after: Solution, orbit: Orbit) -> Solution | None:
    """The solution between two neighbours on a branch that is this orbit, or an image of it."""
    position, timing = line.position_of(orbit), orbit.timings.rows([0])

    def is_within(other: Orbit, reach: float) -> bool:
        if line.symmetry.permutations is None:
            return bool(is_near(timing, other.timings, line.symmetry, reach)[0])
        return distance_between(orbit, other, line.permutations) <= reach

    fraction = (position - before.position) / (after.position - before.position or np.nan)
    if before.curve is not after.curve or not 0 <= fraction <= 1:
        return None
    is_alike = _total_spikes(orbit) == _total_spikes(before.orbit)
    if not (is_alike and any(is_within(x.orbit, _NEAR_A_STEP) for x in (before, after))):
        return None
    guess = before.node.point + fraction * (after.node.point - before.node.point)
    heading = np.eye(len(guess))[-1] * np.sign(after.position - before.position)
    there = correct(before.curve, guess, heading)
    is_same = there is not None and is_within(there.data.orbit, TOGETHER)
    return Solution(before.curve, there) if there and is_same else None


def _has_firm_spikes(solution: Solution) -> bool:
    """Rounding can carry a cell that rests at its threshold across it, which is no rhythm."""
    curve, orbit = solution.curve, solution.orbit
    push = _SLIGHT * np.random.default_rng(0).normal(size=len(solution.node.point))
    runs = curve.residuals(solution.node.point + np.array([push, -push]))[1]
    return all(distance_between(orbit, x, curve.line.permutations[:1]) < _FIRM for x in runs)


def _from_a_bifurcation(loop: list[Solution]) -> list[Solution]:
    """A closed branch that begins where its stability changes, so that no stretch is cut in two."""
    index = next((index for index, x in enumerate(loop) if x.kind), 0)
    return (
        [*loop[index:], *loop[:index], dataclasses.replace(loop[index], kind="")] if index else loop
    )


class Diagram:
    """The `branches` through the orbits that a `search` has found on a `line`.

    `notes` has, for each thing that may have been missed, the positions at which that is so.
    """

    def __init__(self, search: Search, line: Line, max_doublings: int, effort: float) -> None:
        self.search, self.line, self._max_doublings = search, line, max_doublings
        self._effort, self._effort_factor = line.full.effort, effort
        self._max_effort = self._effort.spent + effort * _EFFORT_OF_ALL
        self.branches: list[Followed] = []
        self.notes: dict[str, list[float]] = {}
        # Orbits of the branches so far, at which another that runs into one of them notices it.
        self._landmarks: list[Orbit] = []
        self._seeds: deque[_Seed] = deque()
        self._births: deque[tuple[Solution, _Seed]] = deque()
        self._exits: list[tuple[Solution, float, _Seed]] = []

    def _note(self, text: str, position: float) -> None:
        self.notes.setdefault(text, []).append(position)

    def follow_all(self, orbits: Sequence[Orbit]) -> None:
        """The stable and the simple ones come first, in case the effort is not enough for all."""
        ordered = sorted(orbits, key=lambda x: (not x.stable, _total_spikes(x)))
        self._usual_spikes = max((_total_spikes(x) for x in orbits if x.stable), default=0)
        with progress.task("following the true rhythms") as report:
            for done, group in enumerate(
                ([x for x in ordered if x.stable == stable] for stable in (True, False)), 1
            ):
                self._seeds.extend(map(_Seed, group))
                while self._seeds or self._births:
                    if self._seeds:
                        self._follow_seed(self._seeds.popleft())
                    else:
                        self._take_up(*self._births.popleft())
                    if not (self._seeds or self._births):
                        self._seeds.extend(self._successors())
                report(done / 2)
        self.branches = [self._joined_to_its_parents(branch) for branch in self.branches]

    def _knows(self, orbit: Orbit) -> bool:
        steps = (step for x in self.branches for step in itertools.pairwise(x.solutions))
        return any(_on_step(self.line, *step, orbit) for step in steps)

    def _follow_seed(self, seed: _Seed) -> None:
        orbit, position = seed.orbit, self.line.position_of(seed.orbit)
        if (np.abs(orbit.multipliers - 1) <= NEUTRAL).any():
            self._note("there is a continuum of rhythms, which is not followed", position)
        elif not self._knows(orbit):
            which = "a stable" if orbit.stable else "an unstable"
            if self._effort.spent > self._max_effort:
                self._note(f"{which} rhythm was not followed, since {OUT_OF_EFFORT}", position)
            elif first := solution_near(self.line, orbit, position):
                if not (orbit.stable or _has_firm_spikes(first)):
                    return
                ahead = self._follow(first)
                behind = (
                    Path([first], CLOSES) if ahead.end == CLOSES else self._follow(first.reversed())
                )
                self._add(behind, ahead, seed)
            else:
                self._note(f"{which} rhythm could not be followed", position)

    def _follow(self, first: Solution) -> Path:
        last_stable, is_usual = self._effort.spent, _total_spikes(first.orbit) <= self._usual_spikes
        while_unstable = _EFFORT_WHILE_UNSTABLE if is_usual else _EFFORT_WHILE_LONG_AND_UNSTABLE
        # Orbits with the same spikes mostly lie on one branch.
        waiting = len({tuple(map(len, seed.orbit.spikes)) for seed in self._seeds}) + 1
        share = _UNSTABLE_SHARE * (self._max_effort - self._effort.spent) / waiting
        while_unstable = min(self._effort_factor * while_unstable, share)

        def halt(solutions: list[Solution]) -> str:
            nonlocal last_stable
            before, last = solutions[-2:]
            has_left = abs(before.position - first.position) > SAME_PLACE
            for orbit in [first.orbit, *self._landmarks] if has_left else self._landmarks:
                if met := _on_step(self.line, before, last, orbit):
                    solutions[-1] = met
                    return CLOSES if orbit is first.orbit else JOINS
            if before.stable or last.stable:
                last_stable = self._effort.spent
            allowed = min(self._max_effort, last_stable + while_unstable)
            return OUT_OF_EFFORT if self._effort.spent > allowed and not last.node.event else ""

        return follow(first, halt)

    def _add(self, behind: Path, ahead: Path, seed: _Seed) -> None:
        """A branch from two paths that leave one solution, and then the branches born on it."""
        backwards = [solution.reversed() for solution in reversed(behind.solutions[1:])]
        first = ahead.solutions[0] if ahead.solutions[0].kind else behind.solutions[0].reversed()
        solutions = with_bifurcations([*backwards, first, *ahead.solutions[1:]])
        if ahead.end == CLOSES:
            solutions = _from_a_bifurcation(solutions)
        self.branches.append(Followed(solutions, (behind.end, ahead.end)))
        open_ends = (x for x in (behind, ahead) if x.end in (*GIVEN_UP, GAINS_SYMMETRY))
        self._landmarks += [first.orbit, *(path.solutions[-1].orbit for path in open_ends)]
        self._note_exits(solutions, seed)
        for path in (behind, ahead):
            self._seeds.extend(self._continuations(path, seed))
        for index, birth in enumerate(solutions):
            # A doubled orbit that is born from an unstable one is unstable too.
            is_beside_stable = any(x.stable for x in solutions[max(index - 1, 0) : index + 2])
            if birth.kind in (PITCHFORK, BRANCH_POINT):
                self._births.append((birth, seed))
            elif birth.kind == FLIP and is_beside_stable and seed.doublings < self._max_doublings:
                self._births.append(
                    (birth, dataclasses.replace(seed, doublings=seed.doublings + 1))
                )

    def _take_up(self, birth: Solution, seed: _Seed) -> None:
        if self._effort.spent > self._max_effort:
            self._note(f"the new branch was not followed, since {OUT_OF_EFFORT}", birth.position)
            return
        firsts = list(departures(birth))
        if not firsts:
            self._note("the branch that is born there could not be taken up", birth.position)
        low, high = self.line.ends
        for first in map(_clear_of_its_birth, firsts):
            if low < first.position < high and not self._knows(first.orbit):
                # It is followed inwards too, in case it turns or changes before it gets there.
                self._add(self._follow(first.reversed()), self._follow(first), seed)

    def _continuations(self, path: Path, seed: _Seed) -> Iterator[_Seed]:
        """The orbit beyond an end, where that is the same one with other spikes or more symmetry."""
        last, guesses = path.solutions[-1], []
        heading = np.sign(last.node.tangent[-1])
        position = last.position + _BEYOND * heading
        if path.end == GAINS_SYMMETRY:
            guesses = [Guess(last.orbit.point, last.orbit.section, self.line.values_at(position))]
        elif path.border and not last.stable and self.line.full.is_smooth:
            period = last.orbit.period
            spikes = [train[train < period] for train in path.border.beyond.spikes]
            if any(map(len, spikes)):
                section = self.line.full.section_at(spikes, period, 0)
                guesses = [Guess(last.orbit.point, section, self.line.values_at(position))]
        if self.line.ends[0] < position < self.line.ends[1]:
            for orbit in filter(None, close_orbits(self.line.full, guesses)):
                yield dataclasses.replace(seed, orbit=orbit)

    def _note_exits(self, solutions: Sequence[Solution], seed: _Seed) -> None:
        """The ends of stable stretches, each with a position just beyond it."""
        for ordered in (solutions, solutions[::-1]):
            for index, (inside, edge) in enumerate(itertools.pairwise(ordered), 2):
                is_end = index == len(ordered) or (edge.kind and not ordered[index].stable)
                if inside.stable and is_end:
                    onward = np.sign(inside.node.tangent[-1]) * (1 if ordered is solutions else -1)
                    self._exits.append((edge, edge.position + _BEYOND * float(onward), seed))

    def _successors(self) -> Iterator[_Seed]:
        """The rhythms on which the circuit settles from just beyond the end of a stable one."""
        low, high = self.line.ends
        exits, self._exits = [x for x in self._exits if low < x[1] < high], []
        if not exits or self._effort.spent > self._max_effort:
            return
        edges, positions, seeds = zip(*exits, strict=True)
        points = np.array([edge.orbit.point for edge in edges])
        effort = self._effort_factor * _EFFORT_OF_A_RUN * len(exits)
        reached = orbits_reached(self.search, self.line, np.array(positions), points, effort)
        for orbits, position, seed in zip(reached, positions, seeds, strict=True):
            for orbit in orbits:
                is_usual = _total_spikes(orbit) <= self._usual_spikes
                if is_usual or seed.successions < _MAX_SUCCESSORS:
                    yield _Seed(orbit, 0 if is_usual else seed.successions + 1, seed.doublings)
                elif not self._knows(orbit):
                    self._note("a longer rhythm takes over, which was not followed", position)

    def _joined_to_its_parents(self, branch: Followed) -> Followed:
        solutions, ends = list(branch.solutions), list(branch.ends)
        for side in (0, -1):
            if ends[side] == GAINS_SYMMETRY and (birth := self._birth_near(solutions[side])):
                inner = solutions[1 if side == 0 else -2]
                solutions.insert(
                    len(solutions) if side else 0, _at_birth(inner, solutions[side], birth)
                )
                ends[side] = birth.kind
        return Followed(solutions, (ends[0], ends[1]))

    def _birth_near(self, end: Solution) -> Solution | None:
        timing, symmetry = end.orbit.timings.rows([0]), self.line.symmetry
        births = [
            x
            for branch in self.branches
            for x in branch.solutions
            if x.kind in (PITCHFORK, FLIP, BORDER)
            and x.curve is not end.curve
            and abs(x.position - end.position) < _NEAR_ITS_END
            and is_near(timing, x.orbit.timings, symmetry, _NEAR_ITS_END)[0]
        ]
        return min(births, key=lambda x: abs(x.position - end.position), default=None)


def _clear_of_its_birth(first: Solution) -> Solution:
    """One further along, which any branch that has come to this bifurcation must have passed."""

    def halt(solutions: list[Solution]) -> str:
        last = solutions[-1]
        is_clear = last.asymmetry > 2 * NEARLY_SYMMETRIC and not last.node.event
        return _CLEAR_OF_ITS_BIRTH if is_clear else ""

    if halt([first]):
        return first
    path = follow(first, halt, NEARLY_SYMMETRIC)
    return path.solutions[-1] if path.end == _CLEAR_OF_ITS_BIRTH else first


def _at_birth(inner: Solution, end: Solution, birth: Solution) -> Solution:
    """The symmetric orbit of a bifurcation, as the branch that ends there sees it."""
    curve, point = end.curve, end.node.point
    if inner.curve is curve and inner.asymmetry > end.asymmetry:
        point = point + (point - inner.node.point) * end.asymmetry / (
            inner.asymmetry - end.asymmetry
        )
    point = np.append(point[:-1], birth.position)
    diagnostics = curve.diagnose(point, end.node.jacobian)
    event = next(iter(diagnostics.tests))
    return Solution(
        curve, dataclasses.replace(end.node, point=point, diagnostics=diagnostics, event=event)
    )
