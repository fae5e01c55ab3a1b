"""The return map of a whole circuit, on a section at which nothing happens."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.formulas.tree import TIME, select
from neurons.circuits.assembly import Assembly
from neurons.cycles.return_map import ReturnMap


class CircuitReturn(ReturnMap):
    """The state an `offset` after so many `onsets` of the cell `lead`.

    The `pinned` variables keep their values: what a silent cell remembers only grows older.
    """

    def __init__(
        self,
        assembly: Assembly,
        *,
        lead: str,
        onsets: int,
        offset: float,
        pinned: Mapping[str, float],
        scales: Mapping[str, float],
        period: float,
        tolerance: float,
    ) -> None:
        system, cell, patience = assembly.system.copy(), assembly.cells[lead], 4 * period
        left, due = system.variable("@onsets left", onsets), system.variable("@due", 2 * patience)
        ending = select((left > 0.5) & (left < 1.5), TIME + system.variable("@offset", offset), due)
        sets = {due.name: ending, left.name: left - 1}
        system.on("@onset", cell.above, provided=cell.opens_burst, sets=sets)
        pinned = {**pinned, left.name: float(onsets), due.name: 2 * patience}
        super().__init__(
            system,
            when=due < TIME,
            section=pinned,
            scales={**scales, left.name: 1.0, due.name: period},
            patience=patience,
            tolerance=tolerance,
        )
        self.accuracy *= onsets
        self.pinned = pinned
        self.free = np.array([name not in pinned for name in self.names])
        self._values = np.array([pinned.get(name, 0.0) for name in self.names])

    def _pin(self, images: Floats) -> Floats:
        return np.where(self.free, images, self._values + 0 * images[..., :1])

    def step(self, points: ArrayLike) -> Floats:
        return self._pin(super().step(points))

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        images, jacobians = super().linearise(points)
        if np.isnan(jacobians[..., self.free, :]).any() and not np.isnan(images[..., 0]).any():
            # Events that coincide have no single slope. Those of any one order serve Newton's method.
            nudge = 1e-7 * np.random.default_rng(0).normal(size=len(self.names)) * self.scales
            jacobians = super().linearise(points + nudge)[1]
        return self._pin(images), np.where(self.free[:, None], jacobians, 0)
