"""Chebyshev series, by which a table of smooth values becomes a formula that the engine can run."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from maps.arrays import Floats
from maps.formulas.tree import ONE, Expr, total

Value = TypeVar("Value")
# Each set of nodes holds the one before it.
_COUNTS = (3, 5, 9, 17, 33)
# A coefficient below this fraction of the largest is the noise of the table, and costs time.
_NEGLIGIBLE = 1e-11
# From so many terms on the last two are looked at, since by symmetry every other may vanish.
_MANY_TERMS = 9


def chebyshev_nodes(count: int) -> Floats:
    """Nodes from 0 to 1, crowded towards both ends."""
    return np.sin(np.pi / 2 * (np.arange(count) / (count - 1))) ** 2


def _coefficients(values: Floats) -> Floats:
    """Along the first axis, for values at the `chebyshev_nodes`."""
    fitted = chebyshev.chebfit(2 * chebyshev_nodes(len(values)) - 1, values, len(values) - 1)
    return np.asarray(fitted, dtype=np.float64)


def truncation_error(values: Floats) -> float:
    """The size of the last terms along the first axis, which stands for the error between nodes."""
    return float(np.abs(_coefficients(values)[-1 if len(values) < _MANY_TERMS else -2 :]).max())


def refine(
    evaluate: Callable[[float], Value], error: Callable[[Sequence[Value]], float], accuracy: float
) -> tuple[list[Value], float]:
    """The values at more and more nodes, until their `error` is small; and that error."""
    once = functools.cache(evaluate)
    for count in _COUNTS:
        values = [once(x) for x in chebyshev_nodes(count).tolist()]
        if (remaining := error(values)) <= accuracy:
            break
    return values, remaining


def interpolant(values: Floats, *places: Expr) -> Expr:
    """The polynomial through `values`. Each axis has a place, which runs from 0 to 1 along it."""
    weights, bases = values, []
    for index, place in enumerate(places):
        weights = _coefficients(weights.swapaxes(0, index)).swapaxes(0, index)
        terms = [ONE, 2 * place - 1]
        while len(terms) < values.shape[index]:
            terms.append(2 * terms[1] * terms[-1] - terms[-2])
        bases.append(terms)
    weights = np.where(np.abs(weights) > _NEGLIGIBLE * np.abs(weights).max(), weights, 0)

    def summed(block: Floats, depth: int) -> Expr:
        parts = block.tolist() if block.ndim == 1 else [summed(row, depth + 1) for row in block]
        return total(term * part for term, part in zip(bases[depth], parts, strict=True))

    return summed(weights, 0)
