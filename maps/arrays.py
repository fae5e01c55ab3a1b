"""Array types, and the conversion of users' numbers to them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from maps.errors import InputError

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]
Reasons = NDArray[np.object_]

# Keeps a divisor from being zero, and is far below any quantity that means something.
TINY = 1e-300


def floats(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {values!r}.") from None


def axis(name: str, values: ArrayLike, *, either_way: bool = False) -> Floats:
    """`values` as the finite nodes of a grid. They must rise, or with `either_way` they may fall."""
    nodes = np.atleast_1d(floats(name, values))
    if nodes.ndim != 1 or nodes.size == 0 or not np.isfinite(nodes).all():
        raise InputError(f"{name} must be a flat list of finite numbers, with at least one.")
    steps = np.diff(nodes)
    if not ((steps > 0).all() or (either_way and (steps < 0).all())):
        order = "increase or decrease" if either_way else "increase"
        raise InputError(f"{name} must {order}, with no value repeated. Sort the list.")
    return nodes.copy()


def spectrum(matrix: Floats) -> Complexes:
    """The eigenvalues of each matrix, largest modulus first. NaN where it is not finite."""
    finite = np.asarray(np.isfinite(matrix).all(axis=(-1, -2)))
    values = np.linalg.eigvals(np.where(finite[..., None, None], matrix, 0)).astype(np.complex128)
    order = np.lexsort((-values.imag, -np.abs(values)))
    return np.where(finite[..., None], np.take_along_axis(values, order, axis=-1), np.nan)


def interval(name: str, ends: object) -> tuple[float, float]:
    """`ends` as two different finite numbers, the lower first."""
    pair = floats(f"the interval of '{name}'", ends)  # type: ignore[arg-type]
    if pair.shape != (2,) or not np.isfinite(pair).all() or pair[0] == pair[1]:
        raise InputError(f"the interval of '{name}' must be two different numbers, not {ends!r}.")
    return float(pair.min()), float(pair.max())


def distinct_rows(columns: Sequence[Floats]) -> tuple[Floats, Integers]:
    """The different rows that the columns make up, and for each given row which of them it is."""
    if not len(columns):
        return np.empty((1, 0)), np.zeros(1, dtype=np.int64)
    which = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        values, codes = np.unique(column, return_inverse=True)
        _, first, which = np.unique(
            which * len(values) + codes, return_index=True, return_inverse=True
        )
    return np.transpose([column[first] for column in columns]), which


def grid(axes: Iterable[Floats]) -> Floats:
    """Every combination of the `axes`, with the coordinates last."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
