"""A map written as formulas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.codegen.compiled import compute
from maps.errors import InputError, error_context, number
from maps.formulas.calculus import derivative
from maps.formulas.scope import parse_formula
from maps.formulas.tree import Expr
from maps.interface import Map
from maps.kinds.domain import Intervals, coordinates_of


class FormulaMap(Map):
    """For each coordinate in `rules`, a formula for its next value. All change at once.

    `within` has the interval in which each coordinate is studied. The ends of those named in
    `circles` are one point. The formulas are compiled, and differentiated exactly.
    """

    takes_value_arrays = steps_in_threads = True

    def __init__(
        self,
        rules: Mapping[str, str | Expr],
        *,
        parameters: Mapping[str, float] | None = None,
        within: Intervals | None = None,
        circles: Iterable[str] = (),
    ) -> None:
        if not isinstance(rules, Mapping):
            raise InputError("give a formula for each coordinate, as in {'x': 'r*x*(1 - x)'}.")
        self.coordinates = coordinates_of(rules, within, circles)
        self.parameters = {name: number(name, x) for name, x in (parameters or {}).items()}
        for name in self.parameters:
            if name in rules:
                raise InputError(f"'{name}' is both a coordinate and a parameter. Rename one.")
        self._rules = []
        for name, rule in rules.items():
            with error_context(f"the rule for '{name}'"):
                known = [*rules, *self.parameters]
                self._rules.append(rule if isinstance(rule, Expr) else parse_formula(rule, known))
        self._jacobian = [derivative(rule, name) for rule in self._rules for name in rules]

    def _compute(self, formulas: Sequence[Expr], points: Floats) -> Floats:
        values = dict(zip(self.names, np.moveaxis(points, -1, 0), strict=True))
        return np.moveaxis(compute(formulas, {**self.parameters, **values}), 0, -1)

    def unwrapped_step(self, points: Floats) -> Floats:
        return self._compute(self._rules, points)

    def step(self, points: ArrayLike) -> Floats:
        return self.wrap(self.unwrapped_step(self.as_points(points)))

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        size = len(self._rules)
        results = self._compute([*self._rules, *self._jacobian], self.as_points(points))
        images, jacobians = results[..., :size], results[..., size:]
        return self.wrap(images), jacobians.reshape(*images.shape, size)

    def __repr__(self) -> str:
        return f"<FormulaMap in {', '.join(self.names)}>"
