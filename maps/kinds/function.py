"""A map written as a Python function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.errors import InputError, number
from maps.interface import Map
from maps.kinds.domain import Intervals, coordinates_of

# What arithmetic raises where a rule has no value. `math` raises ValueError.
_UNDEFINED = (ArithmeticError, ValueError)
# A function that is defined on a twentieth of its domain fails at all of these once in 30,000
# times.
_TRIAL_POINTS = 200


class FunctionMap(Map):
    """`function` takes the coordinates in the order of `within`, and returns their next values.

    Its parameters are `parameters` and any further arguments with a float as their default. Where
    its arithmetic fails, the map has no value. Say `vectorised` if it works on NumPy arrays, which
    is much faster. `accuracy` is its error relative to the intervals; raise it if the function
    solves something numerically. Derivatives come from differences.
    """

    takes_value_arrays = True

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        within: Intervals,
        parameters: Mapping[str, float] | None = None,
        circles: Iterable[str] = (),
        vectorised: bool = False,
        accuracy: float = 1e-14,
    ) -> None:
        if not callable(function):
            raise InputError(f"expected a function, not {function!r}. For text, use FormulaMap.")
        self.coordinates = coordinates_of(within, within, circles)
        self.accuracy = number("accuracy", accuracy, at_least=1e-16, at_most=1e-4)
        values = {**_defaults(function, len(within)), **(parameters or {})}
        self.parameters = {name: number(name, value) for name, value in values.items()}
        self._function, self._vectorised = function, vectorised
        self._try_out()

    @np.errstate(all="ignore")
    def _try_out(self) -> None:
        """An error at every point is a fault in the function, and must not pass for NaN."""
        low = np.array([coordinate.low for coordinate in self.coordinates])
        for point in low + self.scales * np.random.default_rng(0).random((_TRIAL_POINTS, len(low))):
            try:
                self._call(point.tolist(), self.parameters)
                return
            except InputError:
                raise
            except (*_UNDEFINED, TypeError) as error:
                failure = error
        raise InputError(
            f"the function fails throughout the intervals ({failure}). It is called as "
            f"f({', '.join([*self.names, *(f'{name}=...' for name in self.parameters)])})."
        ) from failure

    def _call(self, point: Iterable[Any], values: Mapping[str, Any]) -> list[Any]:
        result = self._function(*point, **values)
        size = len(self.coordinates)
        several = isinstance(result, tuple | list) or (size > 1 and np.ndim(result) > 0)
        parts = list(result) if several else [result]
        if len(parts) != size or result is None:
            raise InputError(f"the function must return {size} value(s): {', '.join(self.names)}.")
        return parts

    @np.errstate(all="ignore")
    def unwrapped_step(self, points: Floats) -> Floats:
        if self._vectorised:
            parts = self._call(np.moveaxis(points.copy(), -1, 0), self.parameters)
            # A part that is constant must still have a value for each point.
            *parts, _ = np.broadcast_arrays(*parts, points[..., 0])
            return np.stack(parts, axis=-1, dtype=np.result_type(*parts, np.float64))
        flat, results = points.reshape(-1, points.shape[-1]), []
        columns = {
            name: np.broadcast_to(value, points.shape[:-1]).ravel().tolist()
            for name, value in self.parameters.items()
        }
        for index, point in enumerate(flat.tolist()):
            try:
                results.append(
                    self._call(point, {n: column[index] for n, column in columns.items()})
                )
            except InputError:
                raise
            except _UNDEFINED:
                results.append([np.nan] * len(point))
        # Python gives a complex number for a root of a negative one.
        images = np.array(results, dtype=np.complex128).reshape(points.shape)
        return np.where(images.imag == 0, images.real, np.nan)

    def step(self, points: ArrayLike) -> Floats:
        return self.wrap(self.unwrapped_step(self.as_points(points)))

    def __repr__(self) -> str:
        return f"<FunctionMap in {', '.join(self.names)}>"


def _defaults(function: Callable[..., Any], coordinates: int) -> dict[str, Any]:
    try:
        arguments = list(inspect.signature(function).parameters.values())[coordinates:]
    except ValueError:  # A function written in C need not have a signature.
        return {}
    return {a.name: a.default for a in arguments if isinstance(a.default, float)}
