"""Rates with their Jacobian, and the units in which a continuation measures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps.arrays import TINY, Complexes, Floats, Integers, interval
from maps.codegen.compiled import compute
from maps.errors import InputError, require_known
from maps.formulas.calculus import derivative
from maps.solvers.newton import solve
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

Ranges = Mapping[str, tuple[float, float]]
# As a fraction of a parameter's interval: finer than any continuation resolves.
_ZERO_VALUE = 1e-10


def ranges_in(model: Model, vary: object, count: int) -> dict[str, tuple[float, float]]:
    """The intervals of exactly `count` parameters, checked."""
    if not isinstance(vary, Mapping) or len(vary) != count:
        raise InputError(f"give the intervals of {count} parameter(s), as in {{'i_app': (0, 90)}}.")
    spelt = parameters_in(model, vary)
    return {name: interval(name, ends) for name, ends in zip(spelt, vary.values(), strict=True)}


def parameters_in(model: Model, names: Sequence[str] | Mapping[str, object]) -> list[str]:
    spelt = [model.equations.spelling(name) for name in names]
    for name in spelt:
        if name not in model.parameters and name in (*model.states, *model.equations.quantities):
            raise InputError(f"'{name}' is no parameter of '{model.name}'. Freeze it first.")
    require_known("parameter", spelt, model.parameters)
    return spelt


@dataclass(frozen=True)
class Frame:
    """The `scales` of the states, the `ranges` of the parameters, and any `window` for a state."""

    names: tuple[str, ...]
    scales: Floats
    ranges: Ranges
    window: Ranges

    @property
    def widths(self) -> Floats:
        return np.array([high - low for low, high in self.ranges.values()])

    def fractions(self, values: Mapping[str, float]) -> Floats:
        """How far along its range each parameter lies."""
        return np.array([values[n] - low for n, (low, _) in self.ranges.items()]) / self.widths

    def values(self, fractions: Floats) -> dict[str, float]:
        pairs = zip(self.ranges.items(), fractions.tolist(), strict=True)
        return {name: low + fraction * (high - low) for (name, (low, high)), fraction in pairs}

    def tidy(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Within the ranges, and without the rounding that would show beside zero."""
        tidied = {}
        for (name, ends), width in zip(self.ranges.items(), self.widths, strict=True):
            value = np.clip(values[name], min(ends), max(ends))
            value = np.where(np.abs(value) < _ZERO_VALUE * abs(width), 0.0, value)
            tidied[name] = value if value.ndim else float(value)
        return tidied


class Field(ABC):
    """`accuracy` is the error of the rates, in the distance that would make up for it."""

    accuracy = 1e-14

    @abstractmethod
    def linearise(self, states: Floats, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        """The rates, and their derivatives along the states and then along each of `values`."""


def equilibrium_near(
    field: Field, guess: Floats, values: Mapping[str, float], scales: Floats
) -> tuple[Floats, Floats] | None:
    """The state that Newton's method reaches from a `guess`, and the Jacobian there."""

    def equations(points: Floats, _: Integers) -> tuple[Floats, Floats]:
        rates, jacobians = field.linearise(points, values)
        jacobians = jacobians[..., : len(scales)] * scales
        sizes = np.abs(jacobians).max(axis=-1) + TINY
        return rates / sizes, jacobians / sizes[..., None]

    solved = solve(equations, guess[None], field.accuracy, scales)
    if not solved.converged[0]:
        return None
    return solved.points[0], field.linearise(solved.points[0], values)[1][:, : len(scales)]


class ModelField(Field):
    def __init__(self, model: Model, varied: Sequence[str]) -> None:
        self.model, self.rates = model, list(rates_of(model).values())
        along = (*model.states, *varied)
        self._formulas = [*self.rates, *(derivative(x, n) for x in self.rates for n in along)]

    def linearise(self, states: Floats, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        size, named = len(self.rates), zip(self.model.states, states.T, strict=True)
        results = compute(self._formulas, {**self.model.parameters, **values, **dict(named)}).T
        return results[..., :size], results[..., size:].reshape(*states.shape, -1)


def nearest_zero(factors: Complexes) -> float:
    """The size of the smallest factor, with the sign of the product, which itself could underflow."""
    if not len(factors):
        return 1.0
    # Those that are not real come in pairs, which leave the sign alone.
    return float((-1) ** np.sum(factors.real < 0) * np.abs(factors).min())


def state_vector(state: Mapping[str, float]) -> Floats:
    return np.array(list(state.values()))
