"""The return map of a system: from one event to a later one of the same kind."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Complexes, Floats, spectrum
from maps.formulas.tree import ONE, Expr
from maps.interface import Coordinate, Map
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System

# The error of a whole run, against the tolerance of one step.
ERROR_GROWTH = 10.0


class ReturnMap(Map):
    """The state just after the next `returns`-th time that `when` turns true, if `provided`.

    Times that the state holds are counted from that moment. `section` has the values that are
    known exactly there, `scales` the size of each variable, and `circles` the period of each angle.
    A run that takes longer than `patience` gives NaN.
    """

    def __init__(
        self,
        system: System,
        *,
        when: Expr,
        provided: Expr = ONE,
        returns: int = 1,
        section: Mapping[str, float],
        scales: Mapping[str, float],
        patience: float,
        tolerance: float,
        circles: Mapping[str, float] | None = None,
    ) -> None:
        angles = {n: Coordinate(n, -x / 2, x / 2, circle=True) for n, x in (circles or {}).items()}
        self.coordinates = tuple(
            angles.get(name) or Coordinate(name, scale=scales[name]) for name in system.changing
        )
        self.accuracy = ERROR_GROWTH * tolerance * returns
        self._system = system.copy()
        left = self._system.variable("@returns left", returns)
        self._system.on("@return", when, provided=provided, adds={left.name: -1}, stop=left <= 1)
        self._section, self._scales = section, scales
        self._patience, self._tolerance = patience, tolerance

    def run(
        self,
        points: Floats,
        tangents: Mapping[str, Floats] | None = None,
        log: tuple[str, ...] = (),
    ) -> Runs:
        start: dict[str, ArrayLike] = dict(zip(self.names, points.T, strict=True))
        return integrate(
            self._system,
            {**start, **self._section},
            until=self._patience,
            tangents=tangents,
            scales=self._scales,
            log=log,
            max_steps=1e8,
            tolerance=self._tolerance,
        )

    def _image(self, runs: Runs) -> Floats:
        instants = self._system.instants
        columns = [
            runs[name] - runs.time if name in instants else runs[name] for name in self.names
        ]
        return np.where(runs.ended(Status.STOPPED)[:, None], np.stack(columns, axis=-1), np.nan)

    def step(self, points: ArrayLike) -> Floats:
        points = self.as_points(points)
        return self._image(self.run(points.reshape(-1, len(self.names)))).reshape(points.shape)

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points, size = self.as_points(points), len(self.names)
        flat = points.reshape(-1, size)
        seeds = np.tile(np.diag([name not in self._section for name in self.names]), len(flat))
        runs = self.run(
            np.repeat(flat, size, axis=0), dict(zip(self.names, seeds * 1.0, strict=True))
        )
        lag = runs.tangent("t")
        changes = [runs.tangent(n) - (lag if n in self._system.instants else 0) for n in self.names]
        images = self._image(runs)
        columns = np.where(np.isnan(images), np.nan, np.stack(changes, axis=-1))
        jacobians = np.swapaxes(columns.reshape(*points.shape, size), -1, -2)
        return images[::size].reshape(points.shape), jacobians

    @staticmethod
    def multipliers(jacobian: Floats) -> Complexes:
        """Those across the flow. A shift along it has no effect, which gives one more, of zero."""
        return spectrum(jacobian)[:-1]
