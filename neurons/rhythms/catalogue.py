"""The orbits that are known at each of some values of a circuit's parameters."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.patterns.spike_pattern import TOGETHER
from maps.patterns.symmetry import Symmetry
from maps.patterns.timing import Timings, distances_by_permutation, is_near
from neurons.rhythms.chains import chain_multipliers, connections, is_long_chain
from neurons.rhythms.full_circuit import FullCircuit
from neurons.rhythms.orbits import MAX_NEWTON_STEPS, Guess, Orbit, close_orbits

# An orbit's error is that of the map over its multiplier's distance from 1. Two solutions are one
# within this multiple of that, but never beyond this distance.
_ERROR_MARGIN, _MAX_SAME = 1e3, 1e-3


class Catalogue:
    """`values` has a list for each varied parameter of `full`, with an entry for each of `size` places.

    `orbits` has a list for each place. If the catalogue `merges_images`, that holds only one of any
    orbits that a symmetry turns into each other.
    """

    def __init__(
        self, full: FullCircuit, values: Mapping[str, Floats], *, merges_images: bool = True
    ) -> None:
        self.full, self.values, self._merges_images = full, values, merges_images
        self.size = len(next(iter(values.values()))) if values else 1
        self.orbits: list[list[Orbit]] = [[] for _ in range(self.size)]
        self.symmetry = functools.cache(self._symmetry)
        self._is_long_chain = is_long_chain(connections(full.circuit))

    def values_at(self, place: int) -> dict[str, float]:
        return {name: float(column[place]) for name, column in self.values.items()}

    def columns_at(self, places: Integers) -> dict[str, Floats]:
        return {name: column[places] for name, column in self.values.items()}

    def _symmetry(self, place: int) -> Symmetry:
        if not self._merges_images:
            return Symmetry({name: name for name in self.full.cells}, ())
        return self.full.circuit.with_values(self.values_at(place)).symmetry()

    def is_near(self, place: int, timings: Timings, orbit: Orbit, reach: Floats | float) -> Flags:
        return is_near(timings, orbit.timings, self.symmetry(place), reach)

    def _same_within(self, orbit: Orbit) -> float:
        gap = max(float(np.abs(orbit.multipliers - 1).min()), self.full.tolerance)
        return min(TOGETHER + _ERROR_MARGIN * self.full.tolerance / gap, _MAX_SAME)

    def find(self, place: int, orbit: Orbit, reach: float, among: Sequence[Orbit]) -> int | None:
        """The index `among` some orbits of one with as many spikes and the same stability, within `reach`."""
        for index, known in enumerate(among):
            is_alike = (len(known.timings.lead), known.stable) == (
                len(orbit.timings.lead),
                orbit.stable,
            )
            if is_alike and self.is_near(place, orbit.timings.rows([0]), known, reach)[0]:
                return index
        return None

    def add(self, place: int, orbit: Orbit) -> int:
        """The index of this orbit, or of the one that stands for it."""
        index = self.find(place, orbit, self._same_within(orbit), self.orbits[place])
        if index is not None:
            return index
        self.orbits[place].append(orbit)
        return len(self.orbits[place]) - 1

    def close(
        self, places: Sequence[int], guesses: Sequence[Guess], max_steps: int = MAX_NEWTON_STEPS
    ) -> list[tuple[Orbit, int] | None]:
        """For each guess, the orbit that Newton's method reaches and its index, if there is one."""
        orbits = close_orbits(self.full, guesses, max_steps)
        if self._is_long_chain:
            orbits = [orbit and _with_chain_multipliers(orbit) for orbit in orbits]
        return [
            None if orbit is None else (orbit, self.add(place, orbit))
            for place, orbit in zip(places, orbits, strict=True)
        ]

    def copies(self, place: int, orbit: Orbit) -> int:
        """How many orbits the symmetry makes of this one. Where it is too large to list, that is 1."""
        permutations = self.symmetry(place).permutations
        if permutations is None or len(permutations) == 1:
            return 1
        distances = distances_by_permutation(orbit.timings.rows([0]), orbit.timings, permutations)
        return round(len(permutations) / np.sum(distances <= self._same_within(orbit)))


def _with_chain_multipliers(orbit: Orbit) -> Orbit:
    # At a corner, the one multiplier is a growth that was measured, and comes from no Jacobian.
    if len(orbit.multipliers) == 1:
        return orbit
    exact = chain_multipliers(orbit.full, orbit.point, orbit.period, orbit.values)
    if exact is None:
        return orbit
    return dataclasses.replace(orbit, multipliers=exact[np.lexsort((-exact.imag, -np.abs(exact)))])
