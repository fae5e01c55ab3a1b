"""A map of one or two coordinates as checked polynomial patches, for use where it cannot be run.

A `TableMap` must guess its jumps from the values that it is given. Here the map itself is at hand,
so each patch is held against further samples, and is divided until it agrees with them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from maps import progress
from maps.arrays import Flags, Floats, Integers, grid
from maps.interface import Map
from maps.solvers.iteration import NO_VALUE

# As a fraction of the window: a thousandth of a pixel, so that errors may grow over some steps.
TOLERANCE = 1e-6
# Samples keep this far inside a cell, since maps tend to end or jump exactly on its border.
INSET = 1e-12
DIVIDED, UNRESOLVED = -1, -2


class _Plan(NamedTuple):
    """A side is divided into `parts`, from `min_depth` to `max_depth` times, within a budget of `cells`."""

    degree: int
    parts: int
    min_depth: int
    max_depth: int
    cells: int


# By the dimension, and whether a step is costly.
_PLANS = {
    (1, False): _Plan(5, 4, 3, 12, 2048),
    (1, True): _Plan(5, 4, 2, 12, 256),
    (2, False): _Plan(5, 2, 3, 9, 2048),
    (2, True): _Plan(3, 2, 1, 9, 100),
}


@dataclass(frozen=True, eq=False)
class Patches:
    """A tree of cells over the `windows`, whose root is cell 0. Errors are fractions of the windows.

    A cell's `kind` is the number of its patch, or DIVIDED into `parts` along each side with its
    children from `first` on, or UNRESOLVED, or below that: the map stops there, for the reason
    ``reasons[UNRESOLVED - 1 - kind]``. A patch has Chebyshev `coefficients` for each coordinate of the
    image before it is wrapped, and the largest of the `errors` seen in it. `unresolved` is the fraction
    of the windows that those cells cover.
    """

    windows: Floats
    degree: int
    parts: int
    kind: Integers
    first: Integers
    coefficients: Floats
    errors: Floats
    reasons: tuple[str, ...]
    samples: int
    unresolved: float


class _Stencil:
    """The places in a cell from -1 to 1: first the nodes of a patch, then the checks between them."""

    def __init__(self, dimension: int, degree: int, dense: bool) -> None:
        nodes = -np.cos(np.pi * np.arange(degree + 1) / degree)
        count = degree * (4 if dense else 1)
        between = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
        node_places, checks = (
            grid([x] * dimension).reshape(-1, dimension) for x in (nodes, between)
        )
        self.places, self.nodes = np.concatenate([node_places, checks]), len(node_places)
        terms = chebvander(self.places[:, 0], degree)
        if dimension == 2:
            terms = terms[:, :, None] * chebvander(self.places[:, 1], degree)[:, None, :]
        self.terms = terms.reshape(len(self.places), -1)
        self.inverse = np.linalg.inv(self.terms[: self.nodes])


def _images(map: Map, points: Floats) -> tuple[Floats, dict[str, Flags]]:
    """The images, which are NaN wherever `iterate` would stop, and for each reason where it holds."""
    with np.errstate(all="ignore"):
        images, margins = map.step_and_margins(points.reshape(-1, points.shape[-1]))
    stops, stopped = {}, np.zeros(len(images), dtype=bool)
    broken = {reason: margin <= 0 for reason, margin in margins.items()}
    for reason, holds in (broken | {NO_VALUE: ~np.isfinite(images).all(axis=-1)}).items():
        stops[reason], stopped = (holds & ~stopped).reshape(points.shape[:-1]), stopped | holds
    return np.where(stopped[:, None], np.nan, images).reshape(points.shape), stops


def patches(map: Map, windows: Sequence[tuple[float, float]]) -> Patches:
    """Cover the `windows`. A cell that holds a jump or the border of a hole never gets a patch."""
    ends = np.array(windows, dtype=np.float64)
    low, sizes, dimension = ends[:, 0], ends[:, 1] - ends[:, 0], len(ends)
    degree, parts, min_depth, max_depth, cells_left = _PLANS[dimension, map.has_costly_step]
    stencil = _Stencil(dimension, degree, dense=map.steps_in_threads)
    offsets = grid([np.arange(parts, dtype=np.float64)] * dimension).reshape(-1, dimension)
    floor = max(2 * INSET, float(np.max(map.accuracy * map.scales / sizes)))
    kinds, firsts, coefficients, errors = [], [], [], list[float]()
    reasons: dict[str, int] = {}
    corners, cells, samples, unresolved = np.zeros((1, dimension)), 0, 0, 0.0
    with progress.task("sampling the map") as report:
        for depth in range(max_depth + 1):
            side, kind = float(parts) ** -depth, np.full(len(corners), UNRESOLVED)
            divided = np.arange(len(corners))
            if depth >= min_depth:
                places = corners[:, None] + (stencil.places + 1) * side / 2
                inner = np.clip(places, corners[:, None] + INSET, corners[:, None] + side - INSET)
                images, stops = _images(map, low + sizes * inner)
                # On a circle the images are taken the short way from the first, so no seam parts them.
                lifted = images[:, :1] + map.difference(images, images[:, :1])
                fitted = stencil.inverse @ lifted[:, : stencil.nodes]
                error = np.abs((stencil.terms @ fitted - lifted) / sizes).max(axis=(1, 2))
                good, empty = error <= TOLERANCE, np.isnan(images).all(axis=(1, 2))
                kind[good] = len(errors) + np.arange(good.sum())
                coefficients.append(fitted[good].transpose(0, 2, 1))
                errors.extend(np.maximum(error[good], floor))
                for cell in np.flatnonzero(empty):
                    reason = ", or ".join(why for why, holds in stops.items() if holds[cell].any())
                    kind[cell] = UNRESOLVED - 1 - reasons.setdefault(reason, len(reasons))
                samples, cells_left = samples + images[..., 0].size, cells_left - len(corners)
                # If not all can be divided, those go first that come nearest to passing.
                failed = np.flatnonzero(kind == UNRESOLVED)
                failed = failed[np.argsort(error[failed], kind="stable")]
                affordable = cells_left // len(offsets) if depth < max_depth else 0
                divided = np.sort(failed[:affordable])
            cells += len(corners)
            first = np.zeros(len(corners), dtype=np.int64)
            kind[divided], first[divided] = DIVIDED, cells + len(offsets) * np.arange(len(divided))
            kinds.append(kind)
            firsts.append(first)
            unresolved += np.sum(kind == UNRESOLVED) * side**dimension
            corners = (corners[divided, None] + offsets * side / parts).reshape(-1, dimension)
            report(depth / max_depth)
            if not len(corners):
                break
    return Patches(
        ends,
        degree,
        parts,
        np.concatenate(kinds),
        np.concatenate(firsts),
        np.concatenate(coefficients),
        np.array(errors),
        tuple(reasons),
        samples,
        float(unresolved),
    )
