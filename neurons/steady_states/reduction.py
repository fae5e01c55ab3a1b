"""The equations of an equilibrium, without the states that follow from the others.

A gate's rate is linear in that gate, so it rests at a value that is a formula of the voltage. What is
left of most models is one equation, the steady-state current against the voltage.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from maps.arrays import Flags, Floats
from maps.codegen.compiled import compute
from maps.formulas.calculus import derivative, rounding_errors
from maps.formulas.tree import TRUTH_OPERATIONS, ZERO, Expr, nodes, substitute
from maps.solvers.scalar_zeros import ROUNDING
from neurons.models.equations import symbols_of
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

# A coefficient that falls to zero from above this has a zero there. From below, it has underflowed.
_UNDERFLOW = 1e-100


class ReducedEquations:
    """The `rates` of the states that remain, the `kept` among them, in terms of those alone."""

    def __init__(self, model: Model, kept: Collection[str]) -> None:
        self.model = model
        zeros = {name: 0.0 for name, value in model.parameters.items() if value == 0}
        rates = dict(zip(model.states, substitute([*rates_of(model).values()], zeros), strict=True))
        self._formulas: dict[str, Expr] = {}
        self._coefficients: dict[str, Expr] = {}
        # States that act on few others go first, so that the formulas stay small.
        for name in sorted(rates, key=lambda name: len(rates[name].symbols & rates.keys())):
            if name in kept or not _is_linear(rates[name], name):
                continue
            rate = rates.pop(name)
            self._coefficients[name] = derivative(rate, name)
            value = {name: -substitute([rate], {name: 0})[0] / self._coefficients[name]}
            rates, self._formulas, self._coefficients = (
                dict(zip(formulas, substitute([*formulas.values()], value), strict=True))
                for formulas in (rates, self._formulas, self._coefficients)
            )
            self._formulas |= value
        self.rates = rates
        self._with_rounding = [*rates.values(), *rounding_errors([*rates.values()])]

    def evaluate(self, states: Mapping[str, Floats | float]) -> tuple[Floats, Floats]:
        """The `rates`, and the bounds of their rounding errors."""
        both = compute(self._with_rounding, {**self.model.parameters, **states})
        return both[: len(self.rates)], both[len(self.rates) :]

    def whole_states(self, points: Floats) -> Floats:
        """From rows of the states that remain to rows of all the model's."""
        states = dict(zip(self.rates, points.T, strict=True))
        if self._formulas:
            values = compute([*self._formulas.values()], {**self.model.parameters, **states})
            states |= dict(zip(self._formulas, values, strict=True))
        # Adding zero turns -0.0 into 0.0.
        return np.stack([states[name] for name in self.model.states], axis=-1) + 0.0

    def wrongly_removed(self, lines: Mapping[str, Floats | float]) -> list[str]:
        """The states whose rate stops depending on them somewhere along these lines of states.

        They can rest at any value there, as a population does whose growth rate is zero.
        """
        if not self._coefficients:
            return []
        formulas = [*self._coefficients.values()]
        both = compute([*formulas, *rounding_errors(formulas)], {**self.model.parameters, **lines})
        values, rounding = np.split(both, 2)
        before, after = values[..., :-1], values[..., 1:]
        with np.errstate(invalid="ignore"):
            is_zero = (np.sign(before) != np.sign(after)) & (np.abs(before - after) > _UNDERFLOW)
        is_zero &= np.isfinite(before) & np.isfinite(after)
        is_wrong = is_zero.any(axis=(1, 2)) | _is_only_rounding(values, rounding)
        return [name for name, wrong in zip(self._coefficients, is_wrong, strict=True) if wrong]

    def has_idle_equation(self, lines: Sequence[Mapping[str, Floats]]) -> bool:
        """Whether a rate is zero on all the `lines`, as what is left of a conservation law is."""
        idle = [_is_only_rounding(*self.evaluate(line)) for line in lines]
        return bool(np.all(idle, axis=0).any())


def _is_only_rounding(values: Floats, rounding: Floats) -> Flags:
    """By formula, whether it is nowhere more than its rounding error."""
    return np.asarray(~(np.abs(values) > ROUNDING * rounding).any(axis=(1, 2)))


def _is_linear(rate: Expr, name: str) -> bool:
    coefficient = derivative(rate, name)
    jumps = (x for x in nodes([rate]) if x.operation in TRUTH_OPERATIONS or x.operation == "floor")
    return coefficient is not ZERO and name not in coefficient.symbols | symbols_of(jumps)
