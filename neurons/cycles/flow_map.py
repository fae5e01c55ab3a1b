"""Where runs of a system end, and how that depends on where they start.

Every return map and every shooting method takes its values and its exact Jacobians from here.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Flags, Floats
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System

# The error of a whole run, against the tolerance of one step. Errors across a stable cycle decay,
# so only the last few steps count.
ERROR_GROWTH = 10.0
# Away from a cycle nothing need shrink them.
ERROR_GROWTH_FROM_ANY_START = 10 * ERROR_GROWTH
# Relative to the state's size: far above the error with which a crossing is located, and far below
# the jump of any reset.
_ON_SECTION = 1e-6


@dataclass(frozen=True)
class Linearisation:
    """By start and output the `ends`, and with one more axis their `derivatives` by direction."""

    ends: Floats
    derivatives: Floats
    steps: float
    """The steps of all runs together, if they are limited and so counted."""


@dataclass(frozen=True)
class FlowMap:
    """Runs of `system`, which arrive if they end with the status `ending`.

    That is `Status.STOPPED` for a section, and `Status.TIME_UP` for a fixed time. A run that stops
    must also have the values of any `section`, which a reset may jump across.
    """

    system: System
    ending: Status
    tolerance: float
    max_steps: float
    scales: Mapping[str, float] | None = None
    section: Mapping[str, float] = field(default_factory=dict)
    workers: int | None = None

    def run(self, start: Mapping[str, ArrayLike], until: ArrayLike, **options: Any) -> Runs:
        """The `options` are those of `integrate`."""
        return integrate(
            self.system,
            start,
            until=until,
            scales=self.scales,
            max_steps=self.max_steps,
            tolerance=self.tolerance,
            workers=self.workers,
            **options,
        )

    def _arrived(self, runs: Runs) -> Flags:
        arrived = runs.ended(self.ending)
        for name, value in self.section.items():
            origin, unit = self.system.origins.get(name, 0.0), self.system.units.get(name, 0.0)
            size = abs(value - origin) + np.maximum(runs.sizes[:, runs.states.index(name)], unit)
            arrived &= np.abs(runs[name] - value) <= _ON_SECTION * size
        return arrived

    def ends(self, runs: Runs, outputs: Sequence[str]) -> Floats:
        """The final value of each output, by run. NaN for a run that did not arrive.

        "t" is the time. A variable that stores a time is counted from the end.
        """
        columns = [
            runs[name] - runs.time if name in self.system.instants else runs[name]
            for name in outputs
        ]
        return np.where(self._arrived(runs)[:, None], np.stack(columns, axis=-1), np.nan)

    def linearise(
        self,
        start: Mapping[str, ArrayLike],
        until: ArrayLike,
        *,
        outputs: Sequence[str],
        varied: Sequence[str],
        directions: Floats,
    ) -> Linearisation:
        """The `ends` of a list of starts, and their derivatives along each of the `directions`.

        A direction is a row with an entry for each of the `varied` states and parameters, and costs
        one run for each start. Each start may have its own rows. The first varied name must have a
        list in `start`.
        """
        total, count = np.size(start[varied[0]]), directions.shape[-2]
        by_run = np.broadcast_to(directions, (total, count, len(varied))).reshape(-1, len(varied))

        def for_each_direction(value: Any) -> Any:
            return np.repeat(value, count) if np.ndim(value) else value

        runs = self.run(
            {name: for_each_direction(value) for name, value in start.items()},
            for_each_direction(until),
            tangents=dict(zip(varied, by_run.T, strict=True)),
        )
        ends, lag = self.ends(runs, outputs), runs.tangent("t")
        changes = [
            runs.tangent(name) - lag if name in self.system.instants else runs.tangent(name)
            for name in outputs
        ]
        derivatives = np.where(np.isnan(ends), np.nan, np.stack(changes, axis=-1))
        steps = np.sum(self.max_steps - runs.steps_left) if self.max_steps < np.inf else np.nan
        return Linearisation(
            ends=ends[::count],
            derivatives=derivatives.reshape(total, count, len(outputs)).swapaxes(1, 2),
            steps=float(steps),
        )
