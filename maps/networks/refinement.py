"""From a run that nearly repeats to the exact rhythm, and how stable that is."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Complexes, Floats, spectrum
from maps.networks.event_map import ROUNDING_ERROR, EventMap
from maps.patterns.spike_pattern import TOGETHER, Pattern, find_pattern
from maps.solvers.corners import corner_growth
from maps.solvers.newton import newton
from maps.solvers.stability import MULTIPLIER_ERROR_FACTOR, NEUTRAL

# That of difference quotients. A multiplier below a hundred times this is zero.
_JACOBIAN_ERROR = 1e-8
# Up to this size, a step of Newton's method takes about a millisecond.
MAX_CHEAP_COORDINATES = 48
# In cycles: the residual of a rhythm, which is below the error of the tables.
_EXACT = 1e-8
# Several inputs across one onset leave a jump of the third order, which must not count.
_THIRD_ORDER = 1e-5
# The run is already near, so Newton's method needs few steps, and a solution further than this is
# another rhythm.
_MAX_NEWTON_STEPS, _MAX_CORRECTION = 12, 0.2
# A section lies this far into the longest gap: late, but clear of the next event if that moves.
_INTO_THE_GAP = 0.8
# A corner is probed by at least this disturbance, and by ten times any jump that is forgiven.
_MIN_DISTURBANCE = 1e-6
# The exact rhythm is run for four whole periods, so that its pattern is seen to repeat. It must do
# so to a hundred times its residual, or as well as its instability allows, but at least this well.
_PERIODS_RUN, _MAX_PATTERN_ERROR = 4, 1e-3


@dataclass(frozen=True)
class RefinedRhythm:
    """`point` is the state of the cells that fire, at the time `moment` of the `pattern`.

    Their `phases` are also given by cell. Where the map has a corner there is one multiplier, the
    fastest growth in any firing order. It is infinite if the map jumps there.
    """

    pattern: Pattern
    point: Mapping[str, float]
    phases: Mapping[str, float]
    moment: float
    multipliers: Complexes
    warnings: tuple[str, ...]

    @property
    def growth(self) -> float:
        return float(abs(self.multipliers[0]))

    @property
    def stable(self) -> bool:
        return self.growth < 1 - NEUTRAL

    @property
    def neutral(self) -> bool:
        return abs(self.growth - 1) <= NEUTRAL


def quietest_moment(events: Floats, period: float) -> float:
    """Late in the longest gap between events, when the least is left of earlier pulses."""
    times = np.sort(events % period)
    gaps = np.diff(times, append=times[0] + period)
    return float((times[gaps.argmax()] + _INTO_THE_GAP * gaps.max()) % period)


def events_coincide(pattern: Pattern, synapses: Iterable[tuple[str, str, float]]) -> bool:
    """Whether an input meets a cell's spike or another input, given each source, target and delay."""
    events = {name: [times] for name, times in pattern.times.items()}
    for source, target, delay in synapses:
        events[target].append(pattern.times[source] + delay)
    for times in events.values():
        lags = np.sort(np.concatenate(times) / pattern.period % 1)
        if (np.diff(lags, append=lags[:1] + 1) < TOGETHER).any():
            return True
    return False


def _with_room_for(pattern: Pattern, map: EventMap) -> EventMap:
    """Long delays give a map more coordinates than a rhythm needs, at a cost of their cube."""
    if len(map.names) <= MAX_CHEAP_COORDINATES:
        return map
    ages = dict.fromkeys(map.cells, 0)
    for source, _, delay in map.simulator.delays():
        # One period more for a disturbance, and one for the interval that plasticity reads.
        needed = (math.ceil(delay / pattern.period) + 2) * pattern.spikes[source]
        ages[source] = min(max(ages[source], needed), map.simulator.ages[source])
    return map if ages == map.simulator.ages else map.with_ages(ages)


def refine(whole: EventMap, start: Floats, pattern: Pattern, origin: float) -> RefinedRhythm | None:
    """The rhythm near the `pattern` that the run from `start` shows from the time `origin`."""
    period = pattern.period
    moment = quietest_moment(whole.simulator.arrivals(list(pattern.times.values())), period)
    (reached,) = whole.simulator.run(start[None], until=origin + moment).points
    state = dict(zip(whole.names, reached, strict=True))
    active = [name for name, spikes in pattern.spikes.items() if spikes]
    map = whole
    if len(active) < len(whole.cells):
        map = EventMap(whole.simulator.network.among(active), second_order=whole.second_order)
    map = _with_room_for(pattern, map)

    # Away from every event the map is continuous, even at synchrony.
    section = map.on_section(pattern.lead, pattern.spikes[pattern.lead], pattern.since_lead(moment))
    point = np.array([state[name] for name in map.names])
    solved = newton(section, point[None], max_iterations=_MAX_NEWTON_STEPS)
    if solved.converged[0] and section.distance(solved.points[0], point) < _MAX_CORRECTION:
        point = solved.points[0]
    residual = float(section.distance(section.step(point), point))
    has_corner = events_coincide(pattern, map.simulator.delays())
    jump = _THIRD_ORDER if has_corner and map.simulator.cells_with_second_order else 0.0
    if not residual < max(_EXACT, jump):
        return None
    disturbance = max(_MIN_DISTURBANCE, 10 * jump) if has_corner else None
    multipliers = _multipliers(section, point, disturbance)

    spikes = sum(pattern.spikes.values())
    logged = (_PERIODS_RUN + 2) * (spikes + 1)
    run = map.simulator.run(point[None], until=(_PERIODS_RUN + 0.5) * period, logged=logged)
    trains = dict.fromkeys(pattern.times, np.empty(0))
    trains |= zip(active, run.trains(0), strict=True)
    # An unstable rhythm multiplies its own rounding error in each period.
    rounding = ROUNDING_ERROR * min(abs(multipliers[0]), 1 / _MAX_PATTERN_ERROR) ** _PERIODS_RUN
    tolerance = min(max(100 * _EXACT, 10 * residual, rounding), _MAX_PATTERN_ERROR)
    if jump:
        # Such a jump can make spikes that coincide take turns to lead, by next to nothing.
        tolerance = max(tolerance, TOGETHER)
    repeating = find_pattern(trains, max(pattern.spikes.values()), tolerance)
    if repeating is None:
        return None
    exact, begins = repeating
    values = dict(zip(map.names, point.tolist(), strict=True))
    if sum(exact.spikes.values()) < spikes:
        # The run alternated as it closed in, and so repeated first after several periods.
        return refine(whole, whole.as_points(state | values), exact, begins)
    return RefinedRhythm(
        pattern=exact,
        point=values,
        phases=dict(zip(map.cells, point.tolist(), strict=False)),
        moment=-begins % exact.period,
        multipliers=multipliers,
        warnings=_warnings(run.records[0]),
    )


def _warnings(record: np.void) -> tuple[str, ...]:
    warnings = []
    if record["clamped"]:
        warnings.append(
            "An input arrives at a phase below zero, where the response is not known and is taken "
            "as at zero."
        )
    if record["absorbed"]:
        warnings.append("An input that would make a cell fire twice in one instant is ignored.")
    return tuple(warnings)


def _multipliers(section: EventMap, point: Floats, disturbance: float | None) -> Complexes:
    """A `disturbance` is given where the map may have a corner."""
    jacobian = section.jacobian(point)
    if disturbance:
        growth = corner_growth(section, point[None], jacobian[None], disturbance=disturbance)
        if not np.isnan(growth[0]):
            return growth.astype(complex)
    # Ages pass each other on exactly, and noise there would show as multipliers.
    is_whole = np.abs(jacobian - jacobian.round()) < _JACOBIAN_ERROR
    multipliers = spectrum(np.where(is_whole, jacobian.round(), jacobian))
    # One for each lag, and any others that are not zero.
    nonzero = int(np.sum(np.abs(multipliers) > MULTIPLIER_ERROR_FACTOR * _JACOBIAN_ERROR))
    return multipliers[: max(len(section.cells) - 1, 1, nonzero)]
