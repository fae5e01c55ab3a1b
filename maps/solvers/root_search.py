"""The search behind fixed points and periodic orbits: every root of ``step(x) - x``, once.

All distances are relative to the scales of the map's coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.interface import Map
from maps.solvers.brackets import narrow
from maps.solvers.newton import Roots, newton, residual_jacobian

# Limits on the work. A search that meets either is reported as not saturated.
_MAX_DOUBLINGS, _MAX_ROOTS = 5, 5_000
# In one dimension each change of sign is narrowed 8^5 times, since beside a jump or the edge of a
# hole Newton's method converges only from very near.
_NARROWINGS, _PARTS = 5, 8
# Where to look beside each root for another: from the finest distance that a double root resolves
# to about the spacing of the starts, in half decades.
_NEIGHBOURHOOD = 10.0 ** np.arange(-6.5, -1.9, 0.5)
# A second root needs the curvature to cancel the linear term, so this much of it is a sign of one.
_BENT = 0.25
# Beyond the first few probes that are bent, the others are no better than any other starts.
_BENT_PROBES = 3
# How far the solutions of one flat root can scatter: a fifth-order one at double precision does so
# by about 2e-3. A fixed point well beyond that is another, or belongs to a continuum.
_MAX_SCATTER, _CONTINUUM_PROBE = 3e-3, 0.01
# Solutions within this multiple of the map's accuracy are one, whatever their error bounds.
_SAME_WITHIN = 100
# The ends of the segment between two solutions, and then places on it that avoid any symmetry.
_ALONG_SEGMENT = np.array([0, 1, 0.3, 0.5, 0.8])
# A root is rounded to this many digits of its scale, which is coarser than its rounding error and
# finer than any number that a user types.
_ROUNDED_DIGITS = 12
# A residual that rounding leaves this much larger, absolutely and as a factor, is a jump.
_MIN_JUMP, _JUMP_FACTOR = 1e-6, 100


@dataclass(frozen=True)
class Root:
    point: Floats
    jacobian: Floats
    error_bound: float


class RootSearch:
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
        for doubling in range(_MAX_DOUBLINGS + 1):
            points = self.map.starts(starts * 2**doubling)
            self.starts += len(points)
            if not self.extend(points) and doubling > 0:
                self.saturated = True
                return
            if len(self.roots) > _MAX_ROOTS:
                return

    def extend(self, starts: Floats) -> bool:
        """Solve from `starts`, then from beside each new root. True if there was a new one."""
        count_before = len(self.roots)
        while len(starts) and len(self.roots) <= _MAX_ROOTS:
            if starts.shape[1] == 1:
                starts = self._starts_on_a_line(np.unique(starts))[:, None]
            new = self._isolated(self._distinct(newton(self.map, starts)))
            if not new:
                break
            self.roots += new
            starts = self._starts_beside(new)
        return len(self.roots) > count_before

    def _residual(self, points: Floats) -> Floats:
        return self.map.difference(self.map.step(points), points) / self.map.scales

    def _starts_on_a_line(self, nodes: Floats) -> Floats:
        """In one dimension, a root lies at a change of sign or at a dip of the residual."""

        def sign(residuals: Floats) -> Integers:
            # The edge of a hole counts as a change, since a root may hide beside it.
            return np.where(np.isnan(residuals), 0, np.where(residuals > 0, 1, -1))

        residuals = self._residual(nodes[:, None])[:, 0]
        sizes = np.pad(np.nan_to_num(np.abs(residuals), nan=np.inf), 1, constant_values=np.inf)
        dips = np.flatnonzero(sizes[1:-1] <= np.minimum(sizes[:-2], sizes[2:]))
        around_dips = [nodes[np.clip(dips + shift, 0, len(nodes) - 1)] for shift in (-1, 0, 1)]

        signs = sign(residuals)
        changes = np.flatnonzero(np.diff(signs))
        brackets = narrow(
            lambda places, _: sign(self._residual(places[:, None])[:, 0]),
            nodes[changes],
            nodes[changes + 1],
            (signs[changes], signs[changes + 1]),
            rounds=_NARROWINGS,
            parts=_PARTS,
            all_changes=True,
            max_brackets=len(nodes),
        )
        ends = [brackets.low[: len(nodes)], brackets.high[: len(nodes)]]
        return np.unique(np.concatenate([*around_dips, *ends]))

    def _distinct(self, solved: Roots) -> list[Root]:
        """The solutions that are not yet known, once each, the most exact first."""
        points, bounds = solved.points, solved.error_bound
        order = np.flatnonzero(solved.converged)
        order = order[np.argsort(bounds[order], kind="stable")]
        # Most starts end on the same few points, and these are quickly thinned out.
        boxes = np.round(points[order] / self.map.scales / (_SAME_WITHIN * self.map.accuracy))
        order = order[np.sort(np.unique(boxes, axis=0, return_index=True)[1])]
        for root in self.roots:
            order = order[~self.is_same(root, points[order], bounds[order])]
        new: list[Root] = []
        while len(order) and len(self.roots) + len(new) <= _MAX_ROOTS:
            first, order = order[0], order[1:]
            root = Root(points[first], solved.jacobians[first], bounds[first])
            order = order[~self.is_same(root, points[order], bounds[order])]
            new.append(root)
        return new

    def _is_flat(self, root: Root) -> bool:
        """Whether its error is nearer to that of a double root than to that of a simple one."""
        return root.error_bound > self.map.accuracy ** (3 / 4)

    def is_same(self, root: Root, points: Floats, error_bound: Floats | float) -> Flags:
        """Two solutions are one if the map, within its accuracy, cannot tell them apart."""
        map = self.map
        distance = map.distance(points, root.point)
        # An error bound holds ten times the expected error.
        same = distance <= (error_bound + root.error_bound) / 10 + _SAME_WITHIN * map.accuracy
        doubtful = np.flatnonzero(~same & (distance < _MAX_SCATTER))
        if len(doubtful) and self._is_flat(root):
            # Between two different roots, the residual rises above what it is at either.
            segments = map.difference(points[doubtful], root.point)
            places = root.point + _ALONG_SEGMENT[:, None, None] * segments
            weakest = np.linalg.svd(residual_jacobian(map, root.jacobian))[0][:, -1]
            at_ends, between = np.split(np.abs(self._residual(places) @ weakest), [2])
            same[doubtful] = between.max(axis=0) <= at_ends.max(axis=0) + map.accuracy
        return same

    def _probes(self, root: Root, distances: Floats) -> Floats:
        """Points on both sides along the weakest direction, where a partner from a fold would lie."""
        weakest = np.linalg.svd(np.nan_to_num(residual_jacobian(self.map, root.jacobian)))[2][-1]
        return root.point + np.outer([*distances, *-distances], weakest * self.map.scales)

    def _starts_beside(self, roots: list[Root]) -> Floats:
        """Starts beside `roots`, where the map has bent enough for another root to be near."""
        map = self.map
        probes = np.array([self._probes(root, _NEIGHBOURHOOD) for root in roots])
        offsets = (probes - np.array([root.point for root in roots])[:, None]) / map.scales
        jacobians = residual_jacobian(map, np.array([root.jacobian for root in roots]))
        linear, actual = offsets @ np.swapaxes(jacobians, 1, 2), self._residual(probes)
        with np.errstate(invalid="ignore", over="ignore"):
            straight = np.abs(actual - linear).max(axis=-1) < _BENT * np.abs(linear).max(axis=-1)
        bent_so_far = np.cumsum(~straight.reshape(len(roots), 2, -1), axis=-1)
        near = bent_so_far.reshape(straight.shape) <= _BENT_PROBES
        flat = np.array([[self._is_flat(root)] for root in roots])
        return probes[~straight & (near | flat)]

    def _isolated(self, roots: list[Root]) -> list[Root]:
        """Set aside the roots that have fixed points at any distance beside them."""
        suspects = [root for root in roots if root.error_bound > np.sqrt(self.map.accuracy)]
        if not suspects:
            return roots
        distances = np.array([_CONTINUUM_PROBE])
        starts = np.concatenate([self._probes(root, distances) for root in suspects])
        solved = newton(self.map, starts)
        # Beside an isolated root, Newton's method would have gone most of the way back to it.
        moved = self.map.distance(solved.points, starts)
        stayed = (solved.converged & (moved < _CONTINUUM_PROBE / 10)).reshape(-1, 2)
        members = [root for index, root in enumerate(suspects) if stayed[index].any()]
        self.continuum += [root.point for root in members]
        member_ids = set(map(id, members))
        return [root for root in roots if id(root) not in member_ids]

    def rounded(self, root: Root) -> Floats | None:
        """The root at its roundest, or None if it is only the limit of the map at a jump.

        Floating point cannot tell on which side of a jump a solution lies, but jumps and edges
        tend to sit at round numbers. So the map is asked there.
        """
        map = self.map
        digits = _ROUNDED_DIGITS - np.ceil(np.log10(map.scales))
        rounded = np.array([round(x, int(n)) for x, n in zip(root.point, digits, strict=True)])
        # Adding zero turns -0.0 into 0.0.
        both = np.array([root.point, map.wrap(rounded) + 0.0])
        before, after = map.distance(map.step(both), both)
        steepness = np.abs(residual_jacobian(map, root.jacobian)).max()
        if after > _MIN_JUMP + _JUMP_FACTOR * before + 10.0 ** (1 - _ROUNDED_DIGITS) * steepness:
            return None
        is_as_good = after <= before + map.accuracy / 10
        return both[1] if is_as_good else both[0]

    def valid_continuum(self) -> Floats:
        points = np.reshape(self.continuum, (-1, len(self.map.names)))
        allowed = np.array([not breach for breach in self.map.breaches(points)], dtype=bool)
        return points[allowed & (self.map.excess(points) == 0)]
