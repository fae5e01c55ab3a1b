"""Formulas as functions on NumPy arrays."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.codegen.emit import assign
from maps.codegen.jit import MachineCode, native_width
from maps.codegen.lanes import Module
from maps.formulas.tree import Expr, symbol


@functools.lru_cache(maxsize=256)
def _compile(roots: tuple[Expr, ...]) -> tuple[list[str], MachineCode, Any]:
    names = sorted(frozenset().union(*(root.symbols for root in roots)))
    module = Module()
    function = module.function("formulas", width=native_width(), stride=None)
    function.is_seldom_run = True
    with function.across_columns():
        rows = {symbol(name): row for row, name in enumerate(names)}
        assign(function, list(enumerate(roots, len(names))), rows)
    code = MachineCode(module)
    return names, code, code.function("formulas")


@functools.lru_cache(maxsize=256)
def routine(
    outputs: tuple[tuple[int, Expr], ...], inputs: tuple[tuple[str, int], ...]
) -> MachineCode:
    """Code named "routine" that reads names from places in a list of numbers, and writes others."""
    module = Module()
    function = module.function("routine", width=1, stride=1)
    assign(function, list(outputs), {symbol(name): row for name, row in inputs})
    return MachineCode(module)


def compute(roots: Sequence[Expr], values: Mapping[str, ArrayLike]) -> Floats:
    """Evaluate `roots` on `values`, which are broadcast together. The first axis is the root's."""
    names, _code, function = _compile(tuple(roots))
    shape = np.broadcast_shapes(*map(np.shape, values.values()))
    size, width = int(np.prod(shape)), native_width()
    work = np.zeros((len(names) + len(roots), (size // width + 1) * width))
    for row, name in enumerate(names):
        work[row, :size].reshape(shape)[...] = values[name]
    function(work.ctypes.data, work.shape[1])
    results = work[len(names) :, :size]
    # A comparison would turn an undefined input into a plausible number.
    undefined = np.isnan(work[: len(names), :size])
    if undefined.any():
        for result, root in zip(results, roots, strict=True):
            is_input = [name in root.symbols for name in names]
            result[undefined[is_input].any(axis=0)] = np.nan
    return results.reshape(len(roots), *shape)
