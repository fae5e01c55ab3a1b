"""The return map of a whole circuit, on a section at which nothing happens."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.formulas.tree import TIME, select
from neurons.circuits.assembly import Assembly
from neurons.cycles.return_map import EventReturnMap

# In periods. A run that has not returned by then has left the neighbourhood of the orbit.
_TIME_LIMIT = 4
# In units of the scales: enough to part events that coincide, and too little to change a Jacobian.
_PARTING = 1e-7


class CircuitReturnMap(EventReturnMap):
    """The state an `offset` after so many `onsets` of the cell `lead`.

    The variables with `fixed_values` keep them: what a silent cell remembers only grows older. The
    others are `free`.
    """

    def __init__(
        self,
        assembly: Assembly,
        *,
        lead: str,
        onsets: int,
        offset: float,
        fixed_values: Mapping[str, float],
        scales: Mapping[str, float],
        period: float,
        tolerance: float,
    ) -> None:
        system, cell = assembly.system.copy(), assembly.cells[lead]
        time_limit = _TIME_LIMIT * period
        never = 2 * time_limit
        left, due = system.variable("@onsets left", onsets), system.variable("@due", never)
        is_last = (left > 0.5) & (left < 1.5)
        ending = select(is_last, TIME + system.variable("@offset", offset), due)
        sets = {due.name: ending, left.name: left - 1}
        system.on("@onset", cell.above, provided=cell.opens_burst, sets=sets)
        super().__init__(
            system,
            when=due < TIME,
            fixed_values={**fixed_values, left.name: float(onsets), due.name: never},
            scales={**scales, left.name: 1.0, due.name: period},
            time_limit=time_limit,
            tolerance=tolerance,
        )
        self.accuracy *= onsets
        self.free = np.array([name not in self.fixed_values for name in self.names])
        self._fixed_row = np.array([self.fixed_values.get(name, 0.0) for name in self.names])

    def _with_fixed_values(self, images: Floats) -> Floats:
        return np.where(self.free | np.isnan(images[..., :1]), images, self._fixed_row)

    def step(self, points: ArrayLike) -> Floats:
        return self._with_fixed_values(super().step(points))

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        images, jacobians = super().linearise(points)
        if np.isnan(jacobians[..., self.free, :]).any() and not np.isnan(images[..., 0]).any():
            # Events that coincide have no single Jacobian. That of any one order serves Newton's method.
            offset = _PARTING * np.random.default_rng(0).normal(size=len(self.names)) * self.scales
            jacobians = super().linearise(points + offset)[1]
        return self._with_fixed_values(images), np.where(self.free[:, None], jacobians, 0)
