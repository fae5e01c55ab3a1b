"""A model's rates as a map whose fixed points are its equilibria."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Complexes, Floats
from maps.errors import InputError
from maps.formulas.tree import TIME, Expr
from maps.interface import Coordinate, Map
from maps.kinds.domain import Intervals
from maps.kinds.formula import FormulaMap
from neurons.models.equations import symbols_of
from neurons.models.model import Model

# A time step need be right only to its order of magnitude, which a median of so many points gives.
_TIME_STEP_SAMPLES = 32
# Some starts lie in windows this much wider, from where Newton's short steps can still come back.
_WIDENING = 8.0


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

    The time steps suit the neighbourhood of the `landmarks`, which are the first starts of a search.
    The others are spread over the `windows`, and must end there for the `bounded` states.
    """

    takes_value_arrays = True

    def __init__(
        self,
        rates: Mapping[str, Expr],
        parameters: Mapping[str, float],
        windows: Intervals,
        landmarks: Floats,
        bounded: Collection[str],
    ) -> None:
        self._rates = FormulaMap(rates, parameters=parameters)
        self.parameters, self._landmarks = parameters, landmarks
        self._low, self._high = np.transpose([windows[name] for name in rates])
        widths = self._high - self._low
        self.coordinates = tuple(
            Coordinate(name, *windows[name])
            if name in bounded
            else Coordinate(name, scale=float(width))
            for name, width in zip(rates, widths, strict=True)
        )
        with np.errstate(all="ignore"):
            nearby = np.concatenate([landmarks, self._spread(_TIME_STEP_SAMPLES)])
            gains = np.abs(self.rates(nearby)[1]) * widths / widths[:, None]
        speeds = np.median(np.nan_to_num(gains.max(axis=-1)), axis=0)
        self._time_steps = 1 / np.where(speeds > 0, speeds, 1)

    def rates(self, points: Floats) -> tuple[Floats, Floats]:
        """The rates and their Jacobian."""
        return self._rates.with_value_arrays(self.parameters).linearise(points)  # type: ignore[arg-type]

    def step(self, points: ArrayLike) -> Floats:
        return self.linearise(points)[0]

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points, time_steps = self.as_points(points), self._time_steps
        rates, jacobians = self.rates(points)
        with np.errstate(all="ignore"):
            images = points + time_steps * rates
            return images, np.eye(len(time_steps)) + time_steps[:, None] * jacobians

    def _spread(self, count: int, widening: float = 1.0) -> Floats:
        offsets = np.random.default_rng(count).random((count, len(self._low))) - 0.5
        return self._low + (0.5 + widening * offsets) * (self._high - self._low)

    def starts(self, count: int) -> Floats:
        """With many states, few random points are near an equilibrium, so some lie on the diagonal."""
        diagonal = np.linspace(self._low, self._high, count // 4)
        spread = [self._spread(count // 2), self._spread(count // 4, _WIDENING)]
        return np.concatenate([self._landmarks, diagonal, *spread])
