"""Plasticity as a factor that depends on the presynaptic period alone, from a formula or a table."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, axis, floats
from maps.errors import InputError, number
from maps.formulas.scope import parse_formula
from maps.formulas.tree import Expr, constant, select
from maps.responses.interpolation import broken_edges, node_derivatives
from maps.synapses.plasticity import BURST, PERIOD, Dynamics, Plasticity
from maps.visibility import internal

# Each piece of a table becomes a part of the compiled formula.
_MAX_TABLE_POINTS = 500


@internal("description", "factor_formula", "factor_values")
@dataclass(frozen=True, init=False, repr=False, eq=False)
class Profile(Plasticity):
    """A factor that depends only on ``period``, the presynaptic cycle that has just ended.

    The synapse has no memory: an onset delivers the strength times ``f(period)``. Give ``f`` either
    as a formula or as a table.

    Parameters
    ----------
    formula : str, optional
        A formula of ``period`` and the `parameters`, such as ``"1 - exp(-period/tau_r)"``.
    parameters : mapping of str to float, optional
        Values for the formula. One whose name begins with ``tau_`` is labelled as a time.
    periods, factors : array_like, optional
        A table of 2 to 500 points. It is interpolated by cubic Hermite pieces, and has no value
        beyond its ends or across a jump.

    References
    ----------
    Z. Akcay, A. Bose and F. Nadim (2014), Effects of synaptic plasticity on phase and period
    locking in a network of two oscillatory neurons, Journal of Mathematical Neuroscience 4, 8.
    """

    factor_formula: Expr
    factor_values: Mapping[str, float]
    description: str

    def __init__(
        self,
        formula: str | None = None,
        *,
        parameters: Mapping[str, float] | None = None,
        periods: ArrayLike | None = None,
        factors: ArrayLike | None = None,
    ) -> None:
        values = {name: number(name, value) for name, value in (parameters or {}).items()}
        if formula is not None and periods is None and factors is None:
            for name in values:
                if name in (PERIOD.name, BURST.name, "strength", "duration"):
                    raise InputError(f"'{name}' cannot be a parameter of a profile. Rename it.")
            factor, description = parse_formula(formula, [PERIOD.name, *values]), repr(formula)
            for name in sorted(values.keys() - factor.symbols):
                warnings.warn(
                    f"the formula does not use '{name}', so it has no effect.", stacklevel=2
                )
        elif formula is None and periods is not None and factors is not None and not values:
            nodes = axis("periods", periods)
            factor = _piecewise_cubic(nodes, floats("factors", factors))
            description = f"a table of periods from {nodes[0]:g} to {nodes[-1]:g}"
        else:
            raise InputError("a profile needs either a formula, or periods and factors.")
        self.__dict__.update(factor_formula=factor, factor_values=values, description=description)

    def dynamics(self) -> Dynamics:
        return Dynamics(self.factor_formula)

    @property
    def parameters(self) -> Mapping[str, float]:
        return dict(self.factor_values)

    def with_checked_values(self, changes: Mapping[str, float]) -> Plasticity:
        values = {
            name: number(name, value) for name, value in {**self.factor_values, **changes}.items()
        }
        profile = object.__new__(Profile)
        profile.__dict__.update(self.__dict__, factor_values=values)
        return profile

    def time_parameters(self) -> list[str]:
        return [name for name in self.factor_values if name.startswith("tau_")]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(self.factor_formula)

    def __repr__(self) -> str:
        return f"Profile({self.description})"


def _piecewise_cubic(nodes: Floats, values: Floats) -> Expr:
    if (
        values.shape != nodes.shape
        or not 2 <= len(nodes) <= _MAX_TABLE_POINTS
        or not np.isfinite(values).all()
    ):
        raise InputError(
            f"a profile needs one finite factor for each of 2 to {_MAX_TABLE_POINTS} periods."
        )
    broken = broken_edges(nodes, values)
    derivatives = node_derivatives(nodes, values, broken)
    result = undefined = constant(math.nan)
    for i, (low, high) in enumerate(itertools.pairwise(map(float, nodes))):
        x, rise = (PERIOD - low) / (high - low), float(values[i + 1] - values[i])
        first, last = (float(derivative) * (high - low) for derivative in derivatives[i : i + 2])
        piece = x * (first + x * (3 * rise - 2 * first - last + x * (first + last - 2 * rise)))
        result = select(low <= PERIOD, undefined if broken[i] else piece + float(values[i]), result)
    return select(float(nodes[-1]) >= PERIOD, result, undefined)
