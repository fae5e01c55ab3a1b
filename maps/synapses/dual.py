"""Dual numbers: values that carry their gradient, so that one code gives a map and its Jacobian."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from maps.codegen.compiled import compute
from maps.formulas.calculus import derivative
from maps.formulas.tree import Expr


@dataclass(frozen=True)
class Dual:
    """A `value` and its `gradient`, with the coordinates first. None stands for a constant."""

    value: Floats | float
    gradient: Floats | None = None

    @property
    def jacobian_row(self) -> Floats:
        """The gradient with the coordinates last."""
        return np.moveaxis(np.asarray(self.gradient), 0, -1)

    def __add__(self, other: Dual | float) -> Dual:
        if isinstance(other, Dual):
            return chain(self.value + other.value, [(1, self), (1, other)])
        return Dual(self.value + other, self.gradient) if other else self

    def __sub__(self, other: Dual | float) -> Dual:
        if isinstance(other, Dual):
            return chain(self.value - other.value, [(1, self), (-1, other)])
        return self + -other

    def __rsub__(self, other: float) -> Dual:
        return chain(other - self.value, [(-1, self)])

    def __mul__(self, factor: Floats | float) -> Dual:
        return chain(self.value * factor, [(factor, self)])


def variables(points: Floats, *, gradients: bool) -> list[Dual]:
    size = points.shape[-1]
    seeds = np.eye(size).reshape(size, size, *(1,) * (points.ndim - 1))
    return [Dual(points[..., i], seeds[i] if gradients else None) for i in range(size)]


def chain(value: Floats | float, partials: Iterable[tuple[Floats | float, Dual]]) -> Dual:
    """The chain rule, given the derivative of `value` with respect to each thing that it depends on."""
    terms = [
        partial * source.gradient for partial, source in partials if source.gradient is not None
    ]
    return Dual(value, sum(terms[1:], terms[0]) if terms else None)


def through(roots: Sequence[Expr], inputs: Mapping[str, Dual]) -> list[Dual]:
    """Evaluate formulas on values that carry gradients."""
    used = {name: x for name, x in inputs.items() if any(name in root.symbols for root in roots)}
    varying = [name for name, x in used.items() if x.gradient is not None]
    formulas = [f for root in roots for f in (root, *(derivative(root, name) for name in varying))]
    results = (
        compute(formulas, {name: x.value for name, x in used.items()}) if roots else np.empty(0)
    )
    return [
        chain(rows[0], zip(rows[1:], (used[name] for name in varying), strict=True))
        for rows in results.reshape(len(roots), 1 + len(varying), *results.shape[1:])
    ]


def assemble(results: Sequence[Dual], shape: tuple[int, ...]) -> Floats:
    """The points whose coordinates are `results`."""
    points = np.empty(shape)
    for index, result in enumerate(results):
        points[..., index] = result.value
    return points
