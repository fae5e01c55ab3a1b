"""Following one orbit as far as it goes, from section to section."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from maps.continuation.curve import BOUND, CLOSED, CORNER, ENDLESS, STALLED, Node, correct, trace
from maps.continuation.orbit_curve import BORDER
from maps.continuation.paths import node_at_parameter
from neurons.rhythm_branches.borders import Border, border_beyond
from neurons.rhythm_branches.rhythm_curve import Line, RhythmCurve
from neurons.rhythms.full_circuit import event_times
from neurons.rhythms.orbits import Orbit

INTERVAL_ENDS = "the interval ends"
CLOSES, JOINS = "it closes on itself", "it joins another branch"
GAINS_SYMMETRY = "it meets a rhythm with more symmetry or a shorter period"
TOO_UNSTABLE, TOO_SLOW = "it is too unstable to follow", "its period grows too steeply to follow"
NOT_CONVERGING, OUT_OF_EFFORT = "Newton's method fails", "the effort allowed is spent"
GIVEN_UP = (TOO_UNSTABLE, TOO_SLOW, NOT_CONVERGING, OUT_OF_EFFORT)

# Some fifteen orbits across an interval in which little changes. Each costs several Jacobians.
MAX_STEP = 0.08
# In phase. An orbit this near to having more symmetry has reached the bifurcation at which it does.
NEARLY_SYMMETRIC = 1e-3
# It must also have come this much nearer in one step, since an orbit may be nearly symmetric all along.
_CLOSING_IN = 0.75
# A section lies this far into the longest gap between events, where little is left of earlier
# pulses. The second is tried if the first meets a switch of the equations.
_INTO_THE_GAP, _OTHER_PLACE = 0.6, 0.35
# A new section is taken once the nearest event has come this much nearer, or the period has changed
# by this factor.
_MIN_CLEARANCE, _MAX_STRETCH = 0.4, 1.5
# One period multiplies the map's error by the multiplier. Beyond this, steps become very short.
_MAX_GROWTH = 1e3
# Against the period at the start: the orbit is taken to be heading for an equilibrium.
_MAX_SLOWING = 30
# A period that has grown by a half within this fraction of the interval explains a stall.
_STEEP = 0.01
# An orbit keeps its period to this fraction on a new section, or it has slid along its branch.
_SAME_PERIOD = 1e-4
# The cosine from which two tangents lie along one line.
_SAME_WAY = 0.999
# In scaled units: far above the error of an orbit, and short against any bend of its curve.
_HEADING_PROBE = 1e-5
# In scaled units: a step from that far behind a stall, which gets well past it or fails.
_PAST_A_STALL = 100 * _HEADING_PROBE


@dataclass(frozen=True, eq=False)
class Solution:
    """A `node` of a `curve`. At a bifurcation it has that one's `kind` and `detail`."""

    curve: RhythmCurve
    node: Node
    kind: str = ""
    detail: str = ""

    @property
    def orbit(self) -> Orbit:
        orbit: Orbit = self.node.data.orbit
        return orbit

    @property
    def position(self) -> float:
        return float(self.node.point[-1])

    @property
    def is_critical(self) -> bool:
        """Whether a multiplier lies on the unit circle."""
        return self.node.event in self.node.diagnostics.tests

    @property
    def stable(self) -> bool:
        return not self.is_critical and self.orbit.growth < 1

    @property
    def asymmetry(self) -> float:
        return self.curve.asymmetry(self.node.data)

    def reversed(self) -> Solution:
        node = dataclasses.replace(self.node, tangent=-self.node.tangent)
        return dataclasses.replace(self, node=node)


@dataclass(frozen=True)
class Path:
    """`solutions` in order, each heading on, and why they `end`. Any `border` says more."""

    solutions: list[Solution]
    end: str
    border: Border | None = None


Halt = Callable[[list[Solution]], str]
"""From the solutions so far, which it may cut short, to a reason for going no further, or nothing."""


def _events_of(orbit: Orbit) -> Floats:
    """What a state remembers changes at the end of a spike as well as at its start."""
    times = [event_times(trains, orbit.delays) for trains in (orbit.spikes, orbit.ends)]
    return np.sort(np.concatenate(times) % orbit.period)


def _clearance(orbit: Orbit) -> float:
    """From its section to the nearest event, as a fraction of the period."""
    events = _events_of(orbit) / orbit.period
    return float(min(events[0], 1 - events[-1]))


def on_a_quiet_section(
    line: Line, orbit: Orbit, into_the_gap: float = _INTO_THE_GAP
) -> tuple[RhythmCurve, float] | None:
    """A curve whose seed is this orbit, and the time from its old section to the new one."""
    full, events, period = line.full, _events_of(orbit), orbit.period
    gaps = np.diff(events, append=events[0] + period)
    moment = float(events[gaps.argmax()] + into_the_gap * gaps.max()) % period
    runs = full.run(orbit.point[None], orbit.values, moment)
    if full.has_failed(runs)[0]:
        return None
    seed = dataclasses.replace(
        orbit,
        point=full.points_after(runs)[0],
        section=full.section_at(orbit.spikes, period, moment),
        spikes=tuple(np.sort((x - moment) % period) for x in orbit.spikes),
        ends=tuple(np.sort((x - moment) % period) for x in orbit.ends),
    )
    return RhythmCurve(line, seed), moment


def solution_near(line: Line, orbit: Orbit, position: float) -> Solution | None:
    """The orbit at this position that Newton's method reaches from another, heading up the line."""
    moved = on_a_quiet_section(line, orbit)
    if moved is None:
        return None
    curve = moved[0]
    node = node_at_parameter(curve, curve.pack(curve.seed.point, position))
    return None if node is None else Solution(curve, node)


def on_a_new_section(solution: Solution, into_the_gap: float = _INTO_THE_GAP) -> Solution | None:
    """The same orbit, with the same heading."""
    old, node = solution.curve, solution.node
    moved = on_a_quiet_section(old.line, solution.orbit, into_the_gap)
    if moved is None:
        return None
    (curve, moment), full = moved, old.full
    curve.may_have_corners &= old.may_have_corners or curve.is_tied_at_a_corner
    points = np.array([node.point, node.point - _HEADING_PROBE * node.tangent])
    runs = full.run(old.states_of(points), old.line.columns_at(points[:, -1]), moment)
    # A return puts both on the new section.
    states = curve.map_at(points[:, -1]).step(full.points_after(runs))
    heading = curve.difference(*map(curve.pack, states, points[:, -1].tolist()))
    if not np.isfinite(heading).all():
        return None
    guess = curve.pack(curve.seed.point, solution.position)
    new = correct(curve, guess, heading / np.linalg.norm(heading))
    if new is None or abs(new.data.orbit.period / solution.orbit.period - 1) > _SAME_PERIOD:
        return None
    return Solution(curve, new)


def _needs_new_section(solution: Solution) -> bool:
    orbit, seed = solution.orbit, solution.curve.seed
    stretch = max(orbit.period / seed.period, seed.period / orbit.period)
    return stretch > _MAX_STRETCH or _clearance(orbit) < _MIN_CLEARANCE * _clearance(seed)


def _natural_end(solutions: list[Solution]) -> str:
    before, last = solutions[-2:]
    if last.asymmetry < min(NEARLY_SYMMETRIC, _CLOSING_IN * before.asymmetry):
        return GAINS_SYMMETRY
    # Cells that are held equal do not feel the growth of their difference.
    is_growing = _MAX_GROWTH < last.orbit.growth >= before.orbit.growth
    if is_growing and not last.curve.is_tied_at_a_corner:
        return TOO_UNSTABLE
    return TOO_SLOW if last.orbit.period > _MAX_SLOWING * solutions[0].orbit.period else ""


def _solutions_after(first: Solution, step: float) -> Iterator[Solution]:
    """As `trace` gives them, but across changes of the section."""
    while True:
        before = first.node
        for node in trace(first.curve, first.node, MAX_STEP, step):
            yield (solution := Solution(first.curve, node))
            is_due = not node.event and _needs_new_section(solution)
            if is_due and (moved := on_a_new_section(solution)):
                first, step = moved, float(np.linalg.norm(node.point - before.point))
                yield moved
                break
            before = before if node.event else node
        else:
            return


def follow(first: Solution, halt: Halt, step: float = MAX_STEP / 4) -> Path:
    """The way that `first` heads, beginning with a `step` of this length."""
    solutions = [first]
    end = _extend(solutions, halt, step)
    while end in (NOT_CONVERGING, TOO_UNSTABLE):
        last = solutions[-1]
        border = border_beyond(last.curve, last.node)
        # A switch of the equations that crosses the section looks like a jump, or like a failure.
        is_certain = (border and border.moves_spikes) or end == TOO_UNSTABLE
        further = None if is_certain else _on_another_section(last, halt)
        if further:
            solutions += further.solutions
            end = further.end
        elif border:
            solutions[-1] = dataclasses.replace(last, kind=BORDER, detail=border.detail)
            return Path(solutions, BORDER, border)
        else:
            return Path(solutions, TOO_SLOW if _slows_steeply(solutions) else end)
    return Path(solutions, end)


def _slows_steeply(solutions: list[Solution]) -> bool:
    last = solutions[-1]
    shorter = [x for x in solutions if _MAX_STRETCH * x.orbit.period < last.orbit.period]
    return bool(shorter) and abs(shorter[-1].position - last.position) < _STEEP


def _on_another_section(last: Solution, halt: Halt) -> Path | None:
    """What lies beyond a stall, if another section gets past it."""
    node = last.node
    behind = correct(last.curve, node.point - _HEADING_PROBE * node.tangent, node.tangent)
    first = on_a_new_section(Solution(last.curve, behind), _OTHER_PLACE) if behind else None
    if first is None:
        return None
    solutions = [first]
    end = _extend(solutions, halt, _PAST_A_STALL)
    distances = [np.linalg.norm(x.node.point - first.node.point) for x in solutions]
    beyond = [
        x for x, distance in zip(solutions, distances, strict=True) if distance > _PAST_A_STALL / 2
    ]
    return Path(solutions[solutions.index(beyond[0]) :], end) if beyond else None


def _extend(solutions: list[Solution], halt: Halt, step: float) -> str:
    """Add to the solutions, and say why no more follow."""
    ends = {BOUND: INTERVAL_ENDS, CLOSED: CLOSES, STALLED: NOT_CONVERGING, ENDLESS: OUT_OF_EFFORT}
    for solution in _solutions_after(solutions[-1], step):
        event, last = solution.node.event, solutions[-1]
        # What was taken for a corner only leads back along the same way.
        if (
            last.curve is solution.curve
            and last.node.tangent @ solution.node.tangent < -_SAME_WAY
            and not (event or last.node.event)
        ):
            return NOT_CONVERGING
        # A stall or a corner marks the last node again.
        is_repeat = event in (STALLED, ENDLESS, CORNER, BOUND) and np.array_equal(
            solution.node.point, solutions[-1].node.point
        )
        if not is_repeat:
            solutions.append(solution)
        if not is_repeat and (end := (not event and _natural_end(solutions)) or halt(solutions)):
            return end
        if event in ends:
            return ends[event]
    raise AssertionError("the last node of a curve says why it is so")
