"""A model's rates as a map whose fixed points are its equilibria."""

from __future__ import annotations

from collections.abc import Sequence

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


def rates_of(model: Model) -> dict[str, Expr]:
    """The rates of a model that has equilibria to speak of."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as builtin('morris-lecar'), not {model!r}.")
    rates = dict(model.equations.rates)
    if not symbols_of(rates.values()) <= {*rates, *model.parameters}:
        cause = "the time t" if TIME.name in symbols_of(rates.values()) else "noise"
        raise InputError(f"the rates of '{model.name}' depend on {cause}. Take that out.")
    return rates


class Flow(Map):
    """Each state moves by its rate, times a time of its own in which it would change by its scale.

    States without an interval in `within` are unbounded, and the search starts where they rest.
    """

    takes_value_arrays = True

    def __init__(self, model: Model, within: Intervals) -> None:
        self._field = FormulaMap(rates_of(model), parameters=model.parameters)
        self._initial = np.array([model.initial[name] for name in model.states])
        self.parameters = model.parameters
        self.coordinates = tuple(
            c if c.name in within else Coordinate(c.name, scale=max(abs(x), 1.0))
            for c, x in zip(coordinates_of(model.states, within, ()), self._initial, strict=True)
        )
        self._free = np.array([name not in within for name in model.states])
        self._times = np.ones(len(model.states))
        with np.errstate(all="ignore"):
            slopes = np.abs(self.field(self._grid(32))[1]) * self.scales / self.scales[:, None]
        speeds = np.median(np.nan_to_num(slopes.max(axis=-1)), axis=0)
        self._times = 1 / np.where(speeds > 0, speeds, 1)

    def field(self, points: Floats) -> tuple[Floats, Floats]:
        """The rates and their Jacobian."""
        return self._field.with_checked_values(self.parameters).linearise(points)

    def eigenvalues(self, points: Floats) -> Complexes:
        """Those of the rates, the least stable first."""
        values = np.linalg.eigvals(np.nan_to_num(self.field(points)[1])).astype(np.complex128)
        return np.take_along_axis(values, np.lexsort((-values.imag, -values.real)), axis=-1)

    def step(self, points: ArrayLike) -> Floats:
        return self.linearise(points)[0]

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        rates, slopes = self.field(points)
        with np.errstate(all="ignore"):
            return points + self._times * rates, np.eye(len(self._times)) + self._times[
                :, None
            ] * slopes

    def _grid(self, count: int) -> Floats:
        side = max(2, round(count ** (1 / max(1, int(np.sum(~self._free))))))
        axes: Sequence[Floats] = [
            np.array([x]) if free else np.linspace(c.low, c.high, side)
            for c, x, free in zip(self.coordinates, self._initial, self._free, strict=True)
        ]
        rows = grid([own for own in axes if len(own) > 1] or [np.zeros(1)])
        points = np.tile(self._initial, (rows[..., 0].size, 1))
        if not self._free.all():
            points[:, ~self._free] = rows.reshape(len(points), -1)
        return points

    def starts(self, count: int) -> Floats:
        points, free = self._grid(count), self._free
        scales = self.scales[free]

        def equations(own: Floats, which: Integers) -> tuple[Floats, Floats]:
            whole = points[which]
            whole[:, free] = own
            rates, slopes = self.field(whole)
            weights = self._times[free] / scales
            return rates[:, free] * weights, slopes[:, free][..., free] * weights[:, None] * scales

        if free.any():
            points[:, free] = solve(equations, points[:, free], self.accuracy, scales).points
        return points
