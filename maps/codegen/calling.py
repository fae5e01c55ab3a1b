"""How numba code calls compiled formulas, which it knows only by their address."""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic


@intrinsic
def call(context: Any, function: Any, work: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, pointer = ir.IntType(64), ir.DoubleType().as_pointer()
        target = builder.inttoptr(values[0], ir.FunctionType(word, [pointer, word]).as_pointer())
        return builder.call(target, [builder.inttoptr(values[1], pointer), values[2]])

    return numba.int64(numba.int64, numba.int64, numba.int64), generate
