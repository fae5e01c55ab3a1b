"""A response given in closed form."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from maps.arrays import Floats, Integers
from maps.codegen.compiled import compute
from maps.errors import InputError, number
from maps.formulas.calculus import derivative
from maps.formulas.scope import parse_formula
from maps.formulas.tree import Expr, constant
from maps.responses.response import AXES, CURVES, Evaluation, Response, no_reasons


class ResponseFormula(Response):
    """Curves as formulas of ``phase``, ``strength``, ``duration``, ``period`` and `parameters`.

    An advance is positive. A formula is evaluated as written, also outside phases 0 to 1.
    A cell that ignores its input, a pacemaker, is ``ResponseFormula("0", period=...)``.
    """

    def __init__(
        self,
        first_order: str,
        *,
        period: float,
        second_order: str | None = None,
        burst_first_order: str | None = None,
        burst_second_order: str | None = None,
        burst: float = 0.0,
        duration: float | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        self.period = number("period", period, above=0)
        self.burst = number("burst", burst, at_least=0, at_most=self.period)
        self.duration = None if duration is None else number("duration", duration, above=0)
        self._values = {name: number(name, value) for name, value in (parameters or {}).items()}
        for name in self._values:
            if name in (*AXES, "period"):
                raise InputError(f"'{name}' cannot be a parameter of a response. Rename it.")
        self._values["period"] = self.period
        texts = (first_order, second_order, burst_first_order, burst_second_order)
        self._text = first_order
        self._curves = {
            curve: parse_formula(text, [*AXES, *self._values])
            for curve, text in zip(CURVES, texts, strict=True)
            if text is not None
        }
        used = set().union(*(curve.symbols for curve in self._curves.values()))
        for name in sorted(self._values.keys() - used - {"period"}):
            warnings.warn(f"no formula uses '{name}', so it has no effect.", stacklevel=2)
        if duration is None and "duration" in used:
            raise InputError("the formula uses 'duration', so give its usual value as duration=.")

    @property
    def parameters(self) -> Mapping[str, float]:
        return dict(self._values)

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        changed = super().with_checked_values(changes)
        changed._values = {**self._values, **changes}
        return changed

    def closed_forms(self) -> Mapping[str, Expr]:
        return self._curves

    def has_part(self, part: str) -> bool:
        return part == "duration" or part in self._curves

    def evaluate_columns(
        self, at: Floats, curves: Sequence[str], along: Sequence[str]
    ) -> Evaluation:
        return self._compute(self._values, at, curves, along)

    def evaluate_members(
        self,
        members: Sequence[Any],
        which: Integers,
        at: Floats,
        curves: Sequence[str],
        along: Sequence[str],
    ) -> Evaluation:
        parameters = {
            n: np.array([member._values[n] for member in members])[which] for n in self._values
        }
        return self._compute(parameters, at, curves, along)

    def _compute(
        self, parameters: Mapping[str, Any], at: Floats, curves: Sequence[str], along: Sequence[str]
    ) -> Evaluation:
        unknown = constant(np.nan)
        roots = [self._curves.get(curve, unknown) for curve in curves]
        derivatives = [
            unknown if r is unknown else derivative(r, axis) for r in roots for axis in along
        ]
        results = compute(
            [*roots, *derivatives], {**parameters, **dict(zip(AXES, at, strict=True))}
        )
        results[~np.isfinite(results)] = np.nan
        values, reasons = results[: len(roots)], no_reasons(at.shape[1])
        is_known = [curve in self._curves for curve in curves]
        reasons[np.isnan(values[is_known]).any(axis=0)] = "the formula has no finite value"
        shape = (len(roots), len(along), at.shape[1])
        return Evaluation(values, results[len(roots) :].reshape(shape), reasons)

    def __repr__(self) -> str:
        return f"ResponseFormula({self._text!r}, period={self.period:g})"
