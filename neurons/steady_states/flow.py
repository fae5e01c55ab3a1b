"""A model's rates as a map whose fixed points are its equilibria."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Complexes, Floats, Integers, grid
from maps.errors import InputError
from maps.formulas.tree import TIME, Expr
from maps.interface import Coordinate, Map
from maps.kinds.domain import Intervals, coordinates_of
from maps.kinds.formula import FormulaMap
from maps.solvers.newton import solve
from neurons.models.equations import symbols_of
from neurons.models.model import Model

# A time step need be right only to its order of magnitude, which a median of so many points gives.
_TIME_STEP_SAMPLES = 32


def rates_of(model: Model) -> dict[str, Expr]:
    """The rates of a model that has equilibria to speak of."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as builtin('morris-lecar'), not {model!r}.")
    rates = dict(model.equations.rates)
    if not symbols_of(rates.values()) <= {*rates, *model.parameters}:
        cause = "the time t" if TIME.name in symbols_of(rates.values()) else "noise"
        raise InputError(f"the rates of '{model.name}' depend on {cause}. Take that out.")
    return rates


def sorted_eigenvalues(jacobians: Floats) -> Complexes:
    """Those of each Jacobian of a model's rates, the least stable first."""
    values = np.linalg.eigvals(np.nan_to_num(jacobians)).astype(np.complex128)
    return np.take_along_axis(values, np.lexsort((-values.imag, -values.real)), axis=-1)


class EulerMap(Map):
    """Each state moves by its rate, times a time step of its own in which it would change by its scale.

    States without an interval in `within` are unbounded, and the search starts where they rest.
    """

    takes_value_arrays = True

    def __init__(self, model: Model, within: Intervals) -> None:
        self._rates = FormulaMap(rates_of(model), parameters=model.parameters)
        self._initial = np.array([model.initial[name] for name in model.states])
        self.parameters = model.parameters
        self.coordinates = tuple(
            c if c.name in within else Coordinate(c.name, scale=max(abs(x), 1.0))
            for c, x in zip(coordinates_of(model.states, within, ()), self._initial, strict=True)
        )
        self._unbounded = np.array([name not in within for name in model.states])
        with np.errstate(all="ignore"):
            jacobians = self.rates(self._grid(_TIME_STEP_SAMPLES))[1]
            gains = np.abs(jacobians) * self.scales / self.scales[:, None]
        speeds = np.median(np.nan_to_num(gains.max(axis=-1)), axis=0)
        self._time_steps = 1 / np.where(speeds > 0, speeds, 1)

    def rates(self, points: Floats) -> tuple[Floats, Floats]:
        """The rates and their Jacobian."""
        return self._rates.with_value_arrays(self.parameters).linearise(points)  # type: ignore[arg-type]

    def eigenvalues(self, points: Floats) -> Complexes:
        return sorted_eigenvalues(self.rates(points)[1])

    def step(self, points: ArrayLike) -> Floats:
        return self.linearise(points)[0]

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points, time_steps = self.as_points(points), self._time_steps
        rates, jacobians = self.rates(points)
        with np.errstate(all="ignore"):
            images = points + time_steps * rates
            return images, np.eye(len(time_steps)) + time_steps[:, None] * jacobians

    def _grid(self, count: int) -> Floats:
        """About `count` points across the intervals, with the other states at their initial values."""
        bounded = np.flatnonzero(~self._unbounded)
        if not len(bounded):
            return self._initial[None].copy()
        side = max(2, round(count ** (1 / len(bounded))))
        axes = [
            np.linspace(self.coordinates[i].low, self.coordinates[i].high, side) for i in bounded
        ]
        points = np.tile(self._initial, (side ** len(bounded), 1))
        points[:, bounded] = grid(axes).reshape(len(points), -1)
        return points

    def starts(self, count: int) -> Floats:
        points, free = self._grid(count), self._unbounded
        scales = self.scales[free]
        weights = self._time_steps[free] / scales

        def equations(free_states: Floats, which: Integers) -> tuple[Floats, Floats]:
            states = points[which]
            states[:, free] = free_states
            rates, jacobians = self.rates(states)
            among_free = jacobians[:, free][..., free]
            return rates[:, free] * weights, among_free * weights[:, None] * scales

        if free.any():
            points[:, free] = solve(equations, points[:, free], self.accuracy, scales).points
        return points
