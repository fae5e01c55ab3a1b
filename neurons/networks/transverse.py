"""The growth of disturbances that part the cells of a class, from an orbit of the quotient circuit.

A disturbance of one cell spreads as in the quotient by the coarsest balanced partition in which that
cell stands alone. In an all-to-all network that has only one cell more than the orbit's own, and cells
that a symmetry relates share it. So a few small systems give the Jacobian of the whole.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maps.arrays import Floats, Integers
from maps.errors import ComputationError
from neurons.networks.quotient import Quotient, Variable
from neurons.networks.wiring import Partition, firsts
from neurons.rhythms.coincidence import on_both_sides
from neurons.rhythms.orbits import Guess, Orbit, close_orbits, growth_at_corners
from neurons.rhythms.return_map import CircuitMap

# In units of the scales: far above the error of an orbit, and too little to matter but at a jump.
_PUSH = 1e-6
# What a jump has upset is then given so many periods to settle.
_SETTLING_PERIODS = 30


class _View(NamedTuple):
    """A `partition` in which some cell stands alone, and a `quotient` that is the same as its own."""

    partition: Partition
    quotient: Quotient


@dataclass(frozen=True)
class Parting:
    """What one period makes of the differences within classes, as a `matrix` in units of the scales.

    `cells` has the one that each row belongs to. At a corner no matrix tells that, and `corner_growth`
    is the fastest growth of any disturbance. It is otherwise None.
    """

    matrix: Floats
    cells: Integers
    rank: int
    corner_growth: float | None


class Transverse:
    """For the orbits of a `base` quotient, some of whose classes have several cells."""

    def __init__(self, base: Quotient) -> None:
        self._base = base
        sizes = np.bincount(base.partition)
        self._views = self._views_of(np.flatnonzero(sizes[base.partition] > 1).tolist())
        self._variables = [
            Variable(role, (cell, *others))
            for cell, (partition, quotient) in self._views.items()
            for role, (owner, *others) in quotient.variables
            if owner == partition[cell]
        ]

    @functools.cached_property
    def whole(self) -> Quotient:
        """That in which every cell stands alone."""
        return self._base.split(np.arange(len(self._base.partition)))

    def _views_of(self, cells: list[int]) -> dict[int, _View]:
        """For each of these cells. The whole circuit serves all, unless the parts are less work."""
        base, wiring, everyone = self._base, self._base.wiring, np.arange(len(self._base.partition))
        if any(len(variable.cells) > 1 for variable in base.variables):
            # The gate of a synapse that reads its target belongs to two cells.
            return dict.fromkeys(everyone.tolist(), _View(everyone, self.whole))
        partitions, keys, distinct = {}, {}, dict[Hashable, Partition]()
        for cell in cells:
            alone = np.where(everyone == cell, base.partition.max() + 1, base.partition)
            partition = partitions[cell] = wiring.balanced(alone)
            keys[cell] = base.partition[firsts(partition)].tobytes(), wiring.quotient_key(partition)
            distinct.setdefault(keys[cell], partition)
            if sum(x.max() + 1 for x in distinct.values()) >= len(everyone):
                return dict.fromkeys(cells, _View(everyone, self.whole))
        quotients = {key: base.split(partition) for key, partition in distinct.items()}
        return {cell: _View(partitions[cell], quotients[keys[cell]]) for cell in cells}

    def parting(self, orbit: Orbit) -> Parting:
        """That on the section of an orbit, which should be far from its spikes."""
        jacobians, growths = {}, []
        may_be_corner = not orbit.full.is_smooth
        for quotient in dict.fromkeys(view.quotient for view in self._views.values()):
            point, section = quotient.lift(orbit, self._base)
            map = CircuitMap(quotient.full, section)
            jacobians[quotient] = on_both_sides(map.jacobian, quotient.full, point)
            if may_be_corner:
                growths.append(
                    growth_at_corners(map, point[None], jacobians[quotient][None], {})[0]
                )
        corner = None
        if not np.isnan(growths).all():
            corner = float(np.nanmax([*growths, self._growth_in_any_order(orbit)]))
        columns = [self._base.column[x.moved(self._base.partition)] for x in self._variables]
        scales, is_like = self._base.full.scales[columns], np.equal.outer(columns, columns)
        # What all cells of a class do alike is a disturbance of the quotient, or a shift in time.
        differences = np.eye(len(columns)) - is_like / is_like.sum(axis=1)
        matrix = differences @ (self._jacobian(jacobians) * scales / scales[:, None]) @ differences
        if corner is None and not np.isfinite(matrix).all():
            raise ComputationError(
                "the rhythm exists, but is lost once its cells are run apart, so its stability is "
                "not known. Try a smaller tolerance."
            )
        cells = np.array([variable.cells[0] for variable in self._variables])
        return Parting(matrix, cells, len(columns) - len(set(columns)), corner)

    def _jacobian(self, jacobians: dict[Quotient, Floats]) -> Floats:
        """That of the whole circuit's map, but for shifts in time, from those of the quotients."""
        whole = np.zeros((len(self._variables),) * 2)
        owners = np.array([variable.cells[0] for variable in self._variables])
        for cell, (partition, quotient) in self._views.items():
            rows = np.array([quotient.column[x.moved(partition)] for x in self._variables])
            whole[:, owners == cell] = jacobians[quotient][np.ix_(rows, rows[owners == cell])]
        return whole

    def beyond_a_jump(self, orbit: Orbit) -> Orbit | None:
        """Any orbit of the whole circuit with the same spikes, to which the least disturbance leads.

        Where the first cell to fire kicks the others over their thresholds, they all go on firing in one
        instant, though from different states.
        """
        full, (point, section) = self.whole.full, self.whole.lift(orbit, self._base)
        push = np.random.default_rng(0).normal(size=len(point)) * full.scales * full.is_flowing
        point, map = point + _PUSH * push, CircuitMap(full, section)
        for _ in range(_SETTLING_PERIODS):
            point = map.step(point)
            if not np.isfinite(point).all():
                return None
        return close_orbits(full, [Guess(point, section, {})])[0]

    def _growth_in_any_order(self, orbit: Orbit) -> float:
        """Where the order of firing matters, all cells must be free to part."""
        point, section = self.whole.lift(orbit, self._base)
        # No Jacobian is a match for zeros, so the disturbances are followed.
        no_jacobian = np.zeros((1, len(point), len(point)))
        map = CircuitMap(self.whole.full, section)
        return float(growth_at_corners(map, point[None], no_jacobian, {})[0])
