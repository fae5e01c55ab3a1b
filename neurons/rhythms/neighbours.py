"""Passing the orbits at each point of a grid on to the points beside it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from maps.arrays import Flags, Integers
from neurons.rhythms.catalogue import Catalogue
from neurons.rhythms.full_circuit import section_values
from neurons.rhythms.orbits import Guess, Orbit, quiet_guesses, value_columns
from neurons.rhythms.return_map import CircuitMap

# In phase. A neighbour that has a like orbit this near has no need of this one.
_COUNTERPART = 0.1
# From a neighbour, Newton's method needs few steps, or else the orbit ends between the two.
_MAX_NEWTON_STEPS = 8
# An orbit with more onsets of its slowest cell than this is long. It nearly closes within this distance,
# in units of the scales.
_SHORT, _NEARLY_CLOSES = 2, 0.03


class Neighbours:
    """The places of a `catalogue` are the points of a grid of this `shape`, the last axis fastest."""

    def __init__(self, catalogue: Catalogue, shape: tuple[int, ...]) -> None:
        self.catalogue, self._grid = catalogue, np.arange(catalogue.size).reshape(shape)
        self._beside: list[list[int]] = [[] for _ in range(catalogue.size)]
        for axis in range(len(shape)):
            lines = np.moveaxis(self._grid, axis, 0)
            for one, other in zip(lines[:-1].flat, lines[1:].flat, strict=True):
                self._beside[one].append(int(other))
                self._beside[other].append(int(one))
        # By place, how many of its orbits have been offered to its neighbours.
        self._passed = [0] * catalogue.size

    def every(self, spacing: int) -> Integers:
        """The places at about this spacing along each axis, with both its ends."""
        axes = (
            np.linspace(0, size - 1, -(-(size - 1) // spacing) + 1) for size in self._grid.shape
        )
        return np.ravel(self._grid[np.ix_(*(x.round().astype(int) for x in axes))])

    def pass_on(self) -> None:
        """Follow each new orbit from place to place, as far as it exists."""
        catalogue = self.catalogue
        while offers := self._offers():
            sources = list(
                dict.fromkeys(catalogue.orbits[place][index] for _, place, index in offers)
            )
            quiet = dict(zip(sources, quiet_guesses(sources), strict=True))
            guesses = [
                quiet[catalogue.orbits[place][index]]._replace(values=catalogue.values_at(target))
                for target, place, index in offers
            ]
            rows = self._worth_solving(guesses)
            catalogue.close(
                [offers[row][0] for row in rows], [guesses[row] for row in rows], _MAX_NEWTON_STEPS
            )

    def _worth_solving(self, guesses: Sequence[Guess]) -> list[int]:
        """A long orbit is costly, and exists in a narrow band. It is sought only where it nearly closes."""
        full, is_worthwhile = (
            self.catalogue.full,
            np.array([x.section.onsets <= _SHORT for x in guesses]),
        )
        if long := [x for x in guesses if x.section.onsets > _SHORT]:
            values = value_columns(full, [x.values for x in long]) | section_values(
                [x.section for x in long]
            )
            map, points = CircuitMap(full, long[0].section), np.array([x.point for x in long])
            is_worthwhile[~is_worthwhile] = (
                map.distance(map.with_value_arrays(values).step(points), points) < _NEARLY_CLOSES
            )
        return np.flatnonzero(is_worthwhile).tolist()

    def _offers(self) -> list[tuple[int, int, int]]:
        """Each place that lacks an orbit of a neighbour, with that neighbour and the orbit's index."""
        catalogue, offers = self.catalogue, []
        offered: dict[int, list[Orbit]] = {}
        for place, orbits in enumerate(catalogue.orbits):
            for index, orbit in enumerate(orbits[self._passed[place] :], self._passed[place]):
                for target in () if orbit.neutral else self._beside[place]:
                    known = [*catalogue.orbits[target], *offered.get(target, ())]
                    if catalogue.find(target, orbit, _COUNTERPART, known) is None:
                        offers.append((target, place, index))
                        offered.setdefault(target, []).append(orbit)
            self._passed[place] = len(orbits)
        return offers

    def is_at_a_border(self, outcomes: Sequence[Integers]) -> Flags:
        """Where a neighbour has other stable orbits, or its starts have other `outcomes` without one."""
        looks = [
            (
                sorted(sorted(map(len, x.spikes)) for x in orbits if x.stable),
                set(ends[ends < 0].tolist()),
            )
            for orbits, ends in zip(self.catalogue.orbits, outcomes, strict=True)
        ]
        return np.array(
            [
                any(looks[x] != look for x in beside)
                for look, beside in zip(looks, self._beside, strict=True)
            ]
        )
