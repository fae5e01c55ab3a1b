"""Rates with their slopes, and the units in which a continuation measures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps.arrays import Complexes, Floats, interval
from maps.codegen.compiled import compute
from maps.continuation.orbit_curve import EDGE
from maps.errors import InputError, require_known
from maps.formulas.calculus import derivative
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

Ranges = Mapping[str, tuple[float, float]]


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


def scales_of(sizes: Sequence[Floats]) -> Floats:
    """A state that is zero wherever it was seen is given the size 1."""
    largest = np.nanmax(np.abs(sizes), axis=0)
    return np.where(largest > 1e-12 * largest.max(), largest, 1.0)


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

    def shares(self, values: Mapping[str, float]) -> Floats:
        return np.array([values[n] - low for n, (low, _) in self.ranges.items()]) / self.widths

    def values(self, shares: Floats) -> dict[str, float]:
        own = zip(self.ranges.items(), shares.tolist(), strict=True)
        return {name: low + share * (high - low) for (name, (low, high)), share in own}

    def tidy(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Within the ranges, and without the rounding that would show beside zero."""
        tidied = {}
        for (name, ends), width in zip(self.ranges.items(), self.widths, strict=True):
            own = np.clip(values[name], min(ends), max(ends))
            own = np.where(np.abs(own) < 1e-10 * abs(width), 0.0, own)
            tidied[name] = own if own.ndim else float(own)
        return tidied

    def edges(self, shares: Floats) -> dict[str, float]:
        margins: dict[str, float] = {}
        for name, share in zip(self.ranges, shares.tolist(), strict=True):
            margins |= {f"{EDGE}low {name}": share, f"{EDGE}high {name}": 1 - share}
        return margins


class Field(ABC):
    """`accuracy` is the error of the rates, in the distance that would make up for it."""

    accuracy = 1e-14

    @abstractmethod
    def linearise(self, states: Floats, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        """The rates, and their slopes along the states and then along each of `values`."""


class ModelField(Field):
    def __init__(self, model: Model, varied: Sequence[str]) -> None:
        self.model, self.rates = model, list(rates_of(model).values())
        along = (*model.states, *varied)
        self._formulas = [*self.rates, *(derivative(x, n) for x in self.rates for n in along)]

    def linearise(self, states: Floats, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        size, named = len(self.rates), zip(self.model.states, states.T, strict=True)
        found = compute(self._formulas, {**self.model.parameters, **values, **dict(named)}).T
        return found[..., :size], found[..., size:].reshape(*states.shape, -1)


def eigenvalues_of(jacobian: Floats) -> Complexes:
    """The least stable first."""
    values = np.linalg.eigvals(np.nan_to_num(jacobian)).astype(np.complex128)
    return values[np.lexsort((-values.imag, -values.real))]


def nearest_zero(factors: Complexes) -> float:
    """The size of the smallest factor, with the sign of the product, which itself could underflow."""
    if not len(factors):
        return 1.0
    # Those that are not real come in pairs, which leave the sign alone.
    return float((-1) ** np.sum(factors.real < 0) * np.abs(factors).min())
