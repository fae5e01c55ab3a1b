"""A cycle cut into segments, which the engine runs side by side with their tangents."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maps.arrays import Floats
from neurons.bifurcations.field import Frame, ModelField
from neurons.cycles.flow_map import FlowMap
from neurons.cycles.turning_points import at_voltage_minimum
from neurons.engine.layout import Status
from neurons.engine.returns import RETURNS_LEFT, stop_after_returns
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model

# Enough for a segment with a hundred stiff spikes. A longer run belongs to a bad guess.
_MAX_STEPS = 50_000
# A cycle with resets ends on one, and is given this many times its expected period to get there.
_TIME_LIMIT = 10
_RESET = "@voltage reset"
# The extremes of a cycle are for figures and tables, which need no finer tolerance.
_EXTREMES_TOLERANCE = 1e-9
# Work is counted and not timed, so that results do not depend on the machine. One unit is about a
# millisecond: the linear algebra for so many unknowns, which grows as their square at these sizes,
# or so many steps of one state.
_UNKNOWNS_PER_UNIT, _STEPS_PER_UNIT = 55, 15_000


@dataclass(frozen=True)
class Segments:
    """The `starts` of the segments and their `durations`, at these `values` of the parameters.

    The first starts at a maximum of the state number `anchor`. A cycle with resets is one segment,
    from a reset to the next `returns`-th.
    """

    starts: Floats
    durations: Floats
    values: Mapping[str, float]
    anchor: int
    returns: int = 0

    @property
    def period(self) -> float:
        return float(self.durations.sum())


class Shooter:
    """Runs segments, and counts its `work`. Beyond the `allowance` it gives only NaN."""

    def __init__(self, model: Model, frame: Frame, tolerance: float) -> None:
        self.model, self.frame, self.tolerance = model, frame, tolerance
        self.field, self.size = ModelField(model, tuple(frame.ranges)), len(model.states)
        self.resets = model.voltage_reset() is not None
        self.work, self.allowance = 0.0, math.inf
        system = System()
        cell = Membrane(system, model)
        if self.resets:
            stop_after_returns(system, at_voltage_minimum(cell), name=_RESET)
        else:
            # A threshold means nothing here, and stopping at it would only cost time.
            system.events = [event for event in system.events if event.name not in cell.events]
        ending = Status.STOPPED if self.resets else Status.TIME_UP
        scales = dict(zip(model.states, frame.scales.tolist(), strict=True))
        self._flow_map = FlowMap(system, ending, tolerance, _MAX_STEPS, scales)

    @property
    def exhausted(self) -> bool:
        return self.work > self.allowance

    @contextlib.contextmanager
    def allowing(self, work: float) -> Iterator[None]:
        self.allowance = self.work + work
        try:
            yield
        finally:
            self.allowance = math.inf

    def _start(self, cycle: Segments, states: Floats) -> dict[str, Any]:
        start = {**cycle.values, **dict(zip(self.model.states, states.T, strict=True))}
        if self.resets:
            start[RETURNS_LEFT] = cycle.returns
        return start

    def _until(self, durations: Floats) -> Floats:
        return _TIME_LIMIT * durations if self.resets else durations

    def advance(self, cycle: Segments, starts: Floats, times: Floats) -> Floats:
        runs = self._flow_map.run(self._start(cycle, starts), self._until(times))
        return self._flow_map.ends(runs, self.model.states)

    def linearise(self, cycle: Segments) -> tuple[Floats, Floats]:
        """The end of each segment and then its duration, with their derivatives by start and value."""
        units = np.append(self.frame.scales, self.frame.widths)
        if self.exhausted:
            ends = np.full((len(cycle.starts), self.size + 1), np.nan)
            return ends, np.full((*ends.shape, len(units)), np.nan)
        runs = self._flow_map.linearise(
            self._start(cycle, cycle.starts),
            self._until(cycle.durations),
            outputs=(*self.model.states, "t"),
            varied=(*self.model.states, *self.frame.ranges),
            directions=np.diag(units),
        )
        algebra = (cycle.starts.size / _UNKNOWNS_PER_UNIT) ** 2
        self.work += 1 + algebra + runs.steps * self.size / _STEPS_PER_UNIT
        return runs.ends, runs.derivatives / units

    def extremes(self, cycles: Sequence[Segments]) -> Floats:
        """For each cycle, the highest value of each state and then the lowest."""
        system = self._flow_map.system.copy()
        # A state is at an extreme where its rate changes sign, or just before a reset.
        events = [_RESET] if self.resets else []
        for name in self.model.states:
            system.on(f"minimum of {name}", system.rates[name] >= 0)
            system.on(f"maximum of {name}", system.rates[name] < 0)
            events += [f"minimum of {name}", f"maximum of {name}"]
        tolerance = max(self.tolerance, _EXTREMES_TOLERANCE)
        flow_map = replace(self._flow_map, system=system, tolerance=tolerance)

        counts = [len(cycle.starts) for cycle in cycles]
        starts = [self._start(cycle, cycle.starts) for cycle in cycles]
        joined = {
            name: np.concatenate(
                [np.broadcast_to(x[name], n) for x, n in zip(starts, counts, strict=True)]
            )
            for name in starts[0]
        }
        durations = np.concatenate([cycle.durations for cycle in cycles])
        runs = flow_map.run(joined, self._until(durations), log=events)

        high = np.concatenate([cycle.starts for cycle in cycles])
        low = high.copy()
        for log in runs.logs.values():
            states = np.array([log.before[name] for name in self.model.states]).T
            np.maximum.at(high, log.trial, states)
            np.minimum.at(low, log.trial, states)
        firsts = np.cumsum([0, *counts[:-1]])
        return np.stack([np.maximum.reduceat(high, firsts), np.minimum.reduceat(low, firsts)], 1)

    def cut(self, cycle: Segments, pieces: Sequence[int]) -> Segments:
        """Each segment in so many equal pieces."""
        parent = np.repeat(np.arange(len(pieces)), pieces)
        durations = (cycle.durations / pieces)[parent]
        places = np.concatenate([np.arange(count) for count in pieces])
        starts = self.advance(cycle, cycle.starts[parent], places * durations)
        return replace(cycle, starts=starts, durations=durations)
