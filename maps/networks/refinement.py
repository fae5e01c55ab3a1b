"""From a run that nearly repeats to the exact rhythm, and how stable that is."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Complexes, Floats, spectrum
from maps.networks import layout
from maps.networks.event_map import EventMap
from maps.patterns.spike_pattern import TOGETHER, Pattern, find_pattern
from maps.solvers.corners import corner_growth
from maps.solvers.newton import newton

EXACT = 1e-8
_NEUTRAL = 1e-6
# Several inputs across one onset leave a jump of the third order, which must not count.
_THIRD_ORDER = 1e-5


@dataclass(frozen=True)
class Refined:
    """`point` is the state of the cells that fire, at the time `moment` of the `pattern`.

    Where the map has a corner there is one multiplier, the fastest growth in any firing order.
    It is infinite if the map jumps there.
    """

    pattern: Pattern
    point: Mapping[str, float]
    moment: float
    multipliers: Complexes
    marks: int

    @property
    def growth(self) -> float:
        return float(abs(self.multipliers[0]))

    @property
    def stable(self) -> bool:
        return self.growth < 1 - _NEUTRAL

    @property
    def neutral(self) -> bool:
        return abs(self.growth - 1) <= _NEUTRAL

    @property
    def warnings(self) -> list[str]:
        said = {
            "An input arrives at a phase below zero, where the response is not known and is taken "
            "as at zero.": self.marks & layout.CLAMPED,
            "An input that would make a cell fire twice in one instant is ignored.": self.marks
            & layout.ABSORBED,
        }
        return [text for text, applies in said.items() if applies]


def quietest_moment(events: Floats, period: float) -> float:
    """Late in the longest gap between events, when the least is left of earlier pulses."""
    times = np.sort(events % period)
    gaps = np.diff(times, append=times[0] + period)
    return float((times[gaps.argmax()] + 0.8 * gaps.max()) % period)


def coincide(pattern: Pattern, synapses: Iterable[tuple[str, str, float]]) -> bool:
    """Whether an input meets a cell's spike or another input, given each source, target and delay."""
    events = {name: [times] for name, times in pattern.times.items()}
    for source, target, delay in synapses:
        events[target].append(pattern.times[source] + delay)
    lags = (np.sort(np.concatenate(own) / pattern.period % 1) for own in events.values())
    return any((np.diff(own, append=own[:1] + 1) < TOGETHER).any() for own in lags)


def refine(map: EventMap, start: Floats, pattern: Pattern, origin: float) -> Refined | None:
    """The rhythm near the `pattern` that the run from `start` shows from the time `origin`."""
    whole, machine, period = map, map.simulator, pattern.period
    moment = quietest_moment(machine.arrivals(list(pattern.times.values())), period)
    state = dict(
        zip(map.names, machine.run(start[None], until=origin + moment).points[0], strict=True)
    )
    active = [name for name, spikes in pattern.spikes.items() if spikes]
    if len(active) < len(map.cells):
        map = EventMap(machine.network.among(active), second_order=map.second_order)
    # Away from every event the map is continuous, even at synchrony.
    own = pattern.times[pattern.lead]
    section = map.on_section(pattern.lead, len(own), float(moment - own[own <= moment][-1]))
    point = np.array([state[name] for name in map.names])
    solved = newton(section, point[None], rounds=12)
    if solved.converged[0] and section.distance(solved.points[0], point) < 0.2:
        point = solved.points[0]
    gap = float(section.distance(section.step(point), point))
    links = ((own.source, own.target, own.coupling.delay) for own in map.simulator.links)
    corner = coincide(pattern, links)
    remembers = any(name.endswith(".second_order") for name in map.names)
    jump = _THIRD_ORDER if corner and remembers else 0.0
    if not gap < max(EXACT, jump):
        return None

    spikes = sum(pattern.spikes.values())
    run = map.simulator.run(point[None], until=4.5 * period, logged=6 * spikes + 6)
    trains = dict.fromkeys(pattern.times, np.empty(0)) | dict(
        zip(active, run.trains(0), strict=True)
    )
    multipliers = _multipliers(section, point, max(1e-6, 10 * jump) if corner else None)
    # An unstable rhythm multiplies its own rounding error in each period.
    error = 1e-13 * min(abs(multipliers[0]), 1e3) ** 4
    found = find_pattern(
        trains, max(pattern.spikes.values()), min(max(100 * EXACT, 10 * gap, error), 1e-3)
    )
    if found is None:
        return None
    (exact, begins), values = found, dict(zip(map.names, point.tolist(), strict=True))
    if sum(exact.spikes.values()) < spikes:
        # The run alternated as it closed in, and so repeated first after several periods.
        return refine(whole, whole.as_points(state | values), exact, begins)
    return Refined(exact, values, -begins % exact.period, multipliers, int(run.records["marks"][0]))


def _multipliers(section: EventMap, point: Floats, nudge: float | None) -> Complexes:
    """A `nudge` is given where the map may have a corner."""
    jacobian = section.jacobian(point)
    if nudge and (growth := corner_growth(section, point, jacobian, nudge=nudge)) is not None:
        return growth
    # Ages pass each other on exactly, and noise there would show as multipliers.
    found = spectrum(
        np.where(np.abs(jacobian - jacobian.round()) < 1e-8, jacobian.round(), jacobian)
    )
    return found[: max(len(section.cells) - 1, 1, int(np.sum(np.abs(found) > 1e-6)))]
