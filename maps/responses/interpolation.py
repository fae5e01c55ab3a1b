"""Smooth interpolation on a grid that has holes and jumps.

The interpolant is a tensor product of cubic Hermite pieces: fourth order, with continuous derivatives.
The derivative at a node comes from at most five nodes on its own side of any hole or jump, so neither
spoils the cells around it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers

# Five nodes give a derivative of fourth order, which matches the cubic pieces.
_STENCIL = 5
# An edge is a jump if it is this many times as steep as both neighbours, which a resolved curve
# never is, and higher than this fraction of the curve's range.
_JUMP_STEEPNESS, _JUMP_HEIGHT = 8.0, 0.02
# A smaller change is the noise of a simulated response that is zero.
_NOISE = 1e-7
# A point beyond the grid by this fraction of its largest node is on the edge, but for rounding.
ROUNDING = 1e-12


def broken_edges(nodes: Floats, values: Floats) -> Flags:
    """Which edges along the last axis touch a hole or span a jump."""
    change = np.abs(np.diff(values, axis=-1))
    broken = np.isnan(change)
    if len(nodes) < 4 or broken.all():
        return broken
    steepness = change / np.diff(nodes)
    # An end has one neighbour, which may lie on an extremum, so it is also held against the next.
    padded = np.concatenate([steepness[..., 2:3], steepness, steepness[..., -3:-2]], axis=-1)
    beside = np.fmax(padded[..., :-2], padded[..., 2:])
    height = max(_JUMP_HEIGHT * (np.nanmax(values) - np.nanmin(values)), _NOISE)
    return broken | ((steepness > _JUMP_STEEPNESS * beside) & (change > height))


def node_derivatives(nodes: Floats, values: Floats, broken: Flags) -> Floats:
    """Derivatives along the last axis, each from the polynomial through its unbroken neighbourhood."""
    index = np.arange(len(nodes))
    boundary = np.ones((*values.shape[:-1], 1), dtype=bool)
    first = np.maximum.accumulate(
        np.where(np.concatenate([boundary, broken], -1), index, 0), axis=-1
    )
    ends = np.where(np.concatenate([broken, boundary], -1), index, len(nodes))
    last = np.minimum.accumulate(ends[..., ::-1], axis=-1)[..., ::-1]
    start = np.maximum(first, np.minimum(index - _STENCIL // 2, last - _STENCIL + 1))
    # A place that lies beyond the run points at the node itself, and so drops out below.
    places = [np.where(start + k <= last, start + k, index) for k in range(_STENCIL)]
    offsets = [nodes[place] - nodes for place in places]
    derivatives = np.zeros_like(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        for k, (place, offset) in enumerate(zip(places, offsets, strict=True)):
            term = (np.take_along_axis(values, place, axis=-1) - values) / offset
            for other in offsets[:k] + offsets[k + 1 :]:
                term *= np.where(other == 0, 1, other / (other - offset))
            derivatives += np.where(offset == 0, 0, term)
    return derivatives


def cells_touching(marked: Flags, axes: Sequence[int]) -> Flags:
    """Merge each two neighbours along `axes`: from nodes or edges to the cells between them."""
    for axis in axes:
        if marked.shape[axis] > 1:
            marked = np.delete(marked, 0, axis) | np.delete(marked, -1, axis)
    return marked


@dataclass(frozen=True)
class Interpolated:
    """`values[0]` and the derivatives `values[1:]`, whether or not a point's cell is broken.

    A point is `inside` if it lies on the grid, and `valid` if its cell is also unbroken.
    """

    values: Floats
    cells: tuple[Integers, ...]
    inside: Flags
    valid: Flags


class Interpolant:
    """Interpolates `values` on the grid `axes`. An axis with one node admits only that value.

    `broken` marks the cells that have a hole or a jump on an edge.
    """

    def __init__(self, axes: Sequence[Floats], values: Floats) -> None:
        free = [index for index, nodes in enumerate(axes) if len(nodes) > 1]
        self.broken = cells_touching(np.isnan(values), free)
        # The mixed derivative for each subset of the free axes.
        derivatives: dict[tuple[int, ...], Floats] = {(): values}
        for axis in free:
            edges = broken_edges(axes[axis], np.moveaxis(values, axis, -1))
            others = [other for other in free if other != axis]
            self.broken |= cells_touching(np.moveaxis(edges, -1, axis), others)
            for subset, partial in list(derivatives.items()):
                next_partial = node_derivatives(axes[axis], np.moveaxis(partial, axis, -1), edges)
                derivatives[*subset, axis] = np.moveaxis(next_partial, -1, axis)
        self._lengths = np.array(values.shape, dtype=np.int64)
        self._nodes = np.array([np.resize(nodes, max(values.shape)) for nodes in axes])
        self._node_data = np.empty([2 * length if length > 1 else 1 for length in values.shape])
        for subset, partial in derivatives.items():
            self._node_data[tuple(slice(a in subset, None, 2) for a in range(len(axes)))] = partial

    def __call__(self, at: Floats, along: Sequence[int] = ()) -> Interpolated:
        """The value at each column of `at`, and the derivatives `along` some axes."""
        # numba is slow to import, and most work needs no table.
        from maps.responses.hermite import evaluate

        rows = np.array([-1, *along], dtype=np.int64)
        values, cells = np.empty((len(rows), at.shape[1])), np.empty(at.shape, dtype=np.int64)
        inside = np.empty(at.shape[1], dtype=bool)
        places = np.require(at, np.float64, ["C", "W"])
        evaluate(
            self._nodes,
            self._lengths,
            self._node_data.ravel(),
            places,
            rows,
            values,
            cells,
            inside,
            ROUNDING,
        )
        valid = inside & ~self.broken[*cells] if self.broken.any() else inside
        return Interpolated(values, tuple(cells), inside, valid)
