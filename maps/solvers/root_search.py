"""The search behind fixed points and periodic orbits: every root of ``step(x) - x``, once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.interface import Map
from maps.solvers.newton import Roots, newton, slack

_MOST_DOUBLINGS = 5
_MOST_ROOTS = 5_000
_NARROWINGS = 6
# Distances, relative to the scales, at which to look beside each root for another.
_NEIGHBOURHOOD = 10.0 ** np.arange(-6.5, -1.9, 0.5)
_CONTINUUM_PROBE = 0.01
# How far the solutions of one flat root can scatter.
_WIDEST_SCATTER = 3e-3


@dataclass(frozen=True)
class Root:
    point: Floats
    jacobian: Floats
    spread: float


class Search:
    """`roots` are isolated, and `continuum` samples any curve or region of fixed points.

    After `run`, the search has used `starts` points, and is `saturated` if the last doubling of
    their density found nothing more.
    """

    def __init__(self, map: Map) -> None:
        self.map = map
        self.roots: list[Root] = []
        self.continuum: list[Floats] = []
        self.starts, self.saturated = 0, False

    def run(self, starts: int) -> None:
        for doubling in range(_MOST_DOUBLINGS + 1):
            points = self.map.starts(starts * 2**doubling)
            self.starts += len(points)
            if not self.extend(points) and doubling > 0:
                self.saturated = True
                return
            if len(self.roots) > _MOST_ROOTS:
                return

    def extend(self, starts: Floats) -> bool:
        """Solve from `starts`, then from beside each new root. True if there was a new one."""
        before = len(self.roots)
        while len(starts) and len(self.roots) <= _MOST_ROOTS:
            solved = newton(self.map, self._on_a_line(starts) if starts.shape[1] == 1 else starts)
            new = self._isolated(self._distinct(solved))
            self.roots += new
            starts = self._promising(new) if new else starts[:0]
        return len(self.roots) > before

    def _on_a_line(self, starts: Floats) -> Floats:
        """In one dimension, a root lies at a change of sign or at a dip of the residual."""

        def residual(x: Floats) -> Floats:
            return self.map.difference(self.map.step(x[..., None]), x[..., None])[..., 0]

        nodes = np.unique(starts)
        grid, values = nodes[None], residual(nodes)[None]
        size = np.pad(np.nan_to_num(np.abs(values[0]), nan=np.inf), 1, constant_values=np.inf)
        dips = np.flatnonzero(size[1:-1] <= np.minimum(size[:-2], size[2:]))
        chosen = [nodes[np.clip(dips + shift, 0, len(nodes) - 1)] for shift in (-1, 0, 1)]
        for _ in range(_NARROWINGS):
            # The edge of a hole counts as a change, since a root may hide beside it.
            changes = np.diff(values > 0) | np.diff(np.isnan(values))
            low, high = grid[:, :-1][changes], grid[:, 1:][changes]
            # Where every point is fixed, noise would multiply the changes without end.
            if not 0 < len(low) <= len(nodes):
                break
            grid = np.linspace(low, high, 9, axis=-1)
            values = residual(grid)
        return np.unique(np.concatenate([*chosen, low[: len(nodes)], high[: len(nodes)]]))[:, None]

    def _distinct(self, solved: Roots) -> list[Root]:
        order = np.flatnonzero(solved.converged)
        order = order[np.argsort(solved.spread[order], kind="stable")]
        # Most starts end on the same few points, and these are quickly thinned out.
        cells = np.round(solved.points[order] / self.map.scales / (100 * self.map.accuracy))
        order = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
        for root in self.roots:
            order = order[~self.is_same(root, solved.points[order], solved.spread[order])]
        new: list[Root] = []
        while len(order) and len(self.roots) + len(new) <= _MOST_ROOTS:
            first, order = order[0], order[1:]
            root = Root(solved.points[first], solved.jacobians[first], solved.spread[first])
            order = order[~self.is_same(root, solved.points[order], solved.spread[order])]
            new.append(root)
        return new

    def is_same(self, root: Root, points: Floats, spread: Floats | float) -> Flags:
        """Two solutions are one if the map, within its accuracy, cannot tell them apart."""
        map = self.map
        distance = map.distance(points, root.point)
        same = distance <= (spread + root.spread) / 10 + 100 * map.accuracy
        doubtful: Integers = np.flatnonzero(~same & (distance < _WIDEST_SCATTER))
        if len(doubtful) and root.spread > map.accuracy ** (3 / 4):
            shares = np.array([0, 1, 0.3, 0.5, 0.8])[:, None, None]
            between = root.point + shares * map.difference(points[doubtful], root.point)
            weakest = np.linalg.svd(slack(map, root.jacobian))[0][:, -1]
            misfit = np.abs(map.difference(map.step(between), between) / map.scales @ weakest)
            same[doubtful] = misfit[2:].max(axis=0) <= misfit[:2].max(axis=0) + map.accuracy
        return same

    def _beside(self, root: Root, distances: Floats) -> Floats:
        """Starts along the weakest direction, where a partner born in the same fold would lie."""
        weakest = np.linalg.svd(np.nan_to_num(slack(self.map, root.jacobian)))[2][-1]
        return root.point + np.outer([*distances, *-distances], weakest * self.map.scales)

    def _promising(self, roots: list[Root]) -> Floats:
        """Starts beside `roots`, where the map has bent enough for another root to be near."""
        map = self.map
        probes = np.array([self._beside(root, _NEIGHBOURHOOD) for root in roots])
        offsets = (probes - np.array([root.point for root in roots])[:, None]) / map.scales
        linear = offsets @ np.swapaxes(slack(map, np.array([r.jacobian for r in roots])), 1, 2)
        actual = map.difference(map.step(probes), probes) / map.scales
        with np.errstate(invalid="ignore", over="ignore"):
            bent = ~(np.abs(actual - linear).max(axis=-1) < np.abs(linear).max(axis=-1) / 4)
        # Further out, the map has bent so far that these are no better than any other starts.
        nearest = np.cumsum(bent.reshape(len(roots), 2, -1), axis=-1) <= 3
        flat = np.array([[root.spread > map.accuracy ** (3 / 4)] for root in roots])
        return probes[bent & (nearest.reshape(bent.shape) | flat)]

    def _isolated(self, roots: list[Root]) -> list[Root]:
        """Set aside the roots that have fixed points at any distance beside them."""
        flat = [root for root in roots if root.spread > np.sqrt(self.map.accuracy)]
        if not flat:
            return roots
        probes = np.array([self._beside(root, np.array([_CONTINUUM_PROBE])) for root in flat])
        starts = probes.reshape(-1, probes.shape[-1])
        solved = newton(self.map, starts)
        stayed = solved.converged & (
            self.map.distance(solved.points, starts) < _CONTINUUM_PROBE / 10
        )
        members = [r for r, both in zip(flat, stayed.reshape(-1, 2), strict=True) if both.any()]
        self.continuum += [root.point for root in members]
        taken = set(map(id, members))
        return [root for root in roots if id(root) not in taken]

    def settled(self, root: Root) -> Floats | None:
        """The root at its roundest, or None if it is only the limit of the map at a jump.

        Floating point cannot tell on which side of a jump a solution lies, but jumps and edges
        tend to sit at round numbers. So the map is asked there.
        """
        map = self.map
        digits = 12 - np.ceil(np.log10(map.scales))
        rounded = np.array([round(x, int(n)) for x, n in zip(root.point, digits, strict=True)])
        both = np.array([root.point, map.wrap(rounded) + 0.0])
        before, after = map.distance(map.step(both), both)
        if after > 1e-6 + 100 * before + 1e-11 * np.abs(slack(map, root.jacobian)).max():
            return None
        return both[int(after <= before + map.accuracy / 10)]

    def valid_continuum(self) -> Floats:
        points = np.reshape(self.continuum, (-1, len(self.map.names)))
        allowed = np.array([not breach for breach in self.map.breaches(points)], dtype=bool)
        return points[allowed & (self.map.excess(points) == 0)]
