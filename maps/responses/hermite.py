"""The inner loop of interpolation, compiled. Sweeps and basins call it millions of times."""

from __future__ import annotations

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.codegen.drivers import cached


def _evaluate(
    nodes: Floats,
    lengths: Integers,
    node_data: Floats,
    at: Floats,
    along: Integers,
    values: Floats,
    cells: Integers,
    inside: Flags,
    relative_rounding: float,
) -> None:
    """Fill `values[0]`, the derivatives `values[1:]`, and each point's cell.

    `nodes[axis]` is padded beyond `lengths[axis]`. `node_data` is flat, with a value and a derivative in
    turn for each node of each axis that has several. `along[row]` is the axis of that row, or -1.
    """
    axes = len(lengths)
    strides, offsets = np.zeros(axes, np.int64), np.zeros(4**axes, np.int64)
    stride, terms = 1, 1
    for axis in range(axes - 1, -1, -1):
        if lengths[axis] > 1:
            strides[axis] = stride
            for k in range(terms, 4 * terms):
                offsets[k] = offsets[k % terms] + k // terms * stride
            stride, terms = stride * 2 * lengths[axis], 4 * terms
    fractions, widths, work = np.zeros(axes), np.ones(axes), np.zeros(terms)

    for point in range(at.shape[1]):
        first, within = 0, True
        for axis in range(axes):
            x, last = at[axis, point], lengths[axis] - 1
            rounding = relative_rounding * max(abs(nodes[axis, 0]), abs(nodes[axis, last]))
            within &= nodes[axis, 0] - rounding <= x <= nodes[axis, last] + rounding
            low, high = 0, last
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if nodes[axis, middle] <= x else (low, middle)
            cells[axis, point] = low
            if last > 0:
                widths[axis] = nodes[axis, high] - nodes[axis, low]
                fractions[axis] = min(max((x - nodes[axis, low]) / widths[axis], 0.0), 1.0)
                first += 2 * low * strides[axis]
        inside[point] = within
        for row in range(len(along)):
            if not within or (along[row] >= 0 and lengths[along[row]] == 1):
                values[row, point] = np.nan
                continue
            for k in range(terms):
                work[k] = node_data[first + offsets[k]]
            remaining = terms
            for axis in range(axes):
                if lengths[axis] > 1:
                    x, y, width = fractions[axis], 1 - fractions[axis], widths[axis]
                    # The four cubic Hermite basis functions, or their derivatives.
                    if axis == along[row]:
                        c = 6 * x * y / width
                        a, b, d = -c, y * (1 - 3 * x), x * (3 * x - 2)
                    else:
                        a, c = y * y * (1 + 2 * x), x * x * (1 + 2 * y)
                        b, d = width * x * y * y, -width * x * x * y
                    remaining //= 4
                    for k in range(remaining):
                        start = a * work[k] + b * work[k + remaining]
                        work[k] = start + c * work[k + 2 * remaining] + d * work[k + 3 * remaining]
            values[row, point] = work[0]


evaluate = cached(_evaluate)
