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
from neurons.cycles.settling import rising
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model

_MOST_STEPS = 50_000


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
    """`work` counts its effort, in about milliseconds. Beyond the `allowance` it gives only NaN."""

    def __init__(self, model: Model, frame: Frame, tolerance: float) -> None:
        self.model, self.frame, self.tolerance = model, frame, tolerance
        self.field, self.size = ModelField(model, tuple(frame.ranges)), len(model.states)
        self.resets = model.voltage_reset() is not None
        self.work, self.allowance = 0.0, math.inf
        self._system = system = System()
        cell = Membrane(system, model)
        if self.resets:
            left = system.variable("@returns left")
            system.on("return", rising(cell), adds={left.name: -1}, stop=left <= 1)
        else:
            # A threshold means nothing here, and stopping at it would only cost time.
            system.events = [event for event in system.events if event.name not in cell.events]
        self._turning = system.copy()
        for name in model.states:
            self._turning.on(f"least {name}", system.rates[name] >= 0)
            self._turning.on(f"most {name}", system.rates[name] < 0)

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

    def _run(
        self,
        system: System,
        starts: Floats,
        until: Floats,
        values: Mapping[str, Any],
        **options: Any,
    ) -> Runs:
        return integrate(
            system,
            {**values, **dict(zip(self.model.states, starts.T, strict=True))},
            until=until * (10 if self.resets else 1),
            scales=dict(zip(self.model.states, self.frame.scales.tolist(), strict=True)),
            max_steps=_MOST_STEPS,
            **options,
        )

    def _given(self, cycle: Segments) -> dict[str, float]:
        return {**cycle.values, **({"@returns left": cycle.returns} if self.resets else {})}

    def _states(self, runs: Runs) -> Floats:
        whole = runs.ended(Status.STOPPED if self.resets else Status.TIME_UP)
        return np.where(whole, [runs[name] for name in self.model.states], np.nan).T

    def advance(self, cycle: Segments, starts: Floats, times: Floats) -> Floats:
        runs = self._run(self._system, starts, times, self._given(cycle), tolerance=self.tolerance)
        return self._states(runs)

    def linearise(self, cycle: Segments) -> tuple[Floats, Floats]:
        """The end of each segment and then its duration, and the slopes of these by start and value."""
        along = (*self.model.states, *self.frame.ranges)
        units = np.append(self.frame.scales, self.frame.widths)
        runs = self._run(
            self._system,
            np.repeat(cycle.starts, len(along), axis=0),
            np.repeat(cycle.durations, len(along)) * (not self.exhausted),
            self._given(cycle),
            tangents=dict(zip(along, np.tile(np.diag(units), len(cycle.starts)), strict=True)),
            tolerance=self.tolerance,
        )
        ends = np.column_stack([self._states(runs), runs.time]) * (np.nan if self.exhausted else 1)
        steps = np.sum(_MOST_STEPS - runs.steps_left)
        self.work += 1 + (cycle.starts.size / 55) ** 2 + steps * self.size / 15_000
        changes = np.array([runs.tangent(name) for name in (*self.model.states, "t")]).T + 0 * ends
        slopes = changes.reshape(len(cycle.starts), len(along), -1).swapaxes(1, 2) / units
        return ends[:: len(along)], slopes

    def extremes(self, cycles: Sequence[Segments]) -> Floats:
        """For each cycle, the highest value of each state and then the lowest."""
        counts = [len(cycle.starts) for cycle in cycles]
        given = [self._given(cycle) for cycle in cycles]
        starts = np.concatenate([cycle.starts for cycle in cycles])
        events = [x.name for x in self._turning.events if not x.name.startswith("@")]
        runs = self._run(
            self._turning,
            starts,
            np.concatenate([cycle.durations for cycle in cycles]),
            {name: np.repeat([own[name] for own in given], counts) for name in given[0]},
            log=events,
            tolerance=max(self.tolerance, 1e-9),
        )
        high, low = starts.copy(), starts.copy()
        for log in runs.logs.values():
            states = np.array([log.before[name] for name in self.model.states]).T
            np.maximum.at(high, log.trial, states)
            np.minimum.at(low, log.trial, states)
        firsts = np.cumsum([0, *counts[:-1]])
        return np.stack([np.maximum.reduceat(high, firsts), np.minimum.reduceat(low, firsts)], 1)

    def cut(self, cycle: Segments, pieces: Sequence[int]) -> Segments:
        """Each segment in so many equal pieces."""
        which = np.repeat(np.arange(len(pieces)), pieces)
        durations = (cycle.durations / pieces)[which]
        places = np.concatenate([np.arange(count) for count in pieces])
        starts = self.advance(cycle, cycle.starts[which], places * durations)
        return replace(cycle, starts=starts, durations=durations)
