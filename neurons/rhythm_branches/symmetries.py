"""What an orbit has in common with its own images, and how far it is from having more."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from maps.arrays import Complexes, Flags, Floats, Integers
from maps.patterns.spike_pattern import TOGETHER, train_distance
from neurons.rhythms.orbits import Orbit

# In phase: an orbit this near to an image of itself has that symmetry.
_SYMMETRIC = TOGETHER / 10
# In units of the scales: two variables of cells in synchrony agree to the error of the orbit, and
# once they are made equal, to the rounding that a run amplifies.
_ALIKE, _STILL_EQUAL = 1e-4, 1e-11
# Twins are pushed so far, in units of the scales, and then run for so many periods.
_PUSH, _WHILE = 1e-3, 1.3


def defects(orbit: Orbit, permutations: Integers, other: Orbit | None = None) -> Floats:
    """A row for each exchange of cells and shift by some spikes, which is zero if that is a symmetry.

    With an `other` orbit, it is zero if that image of the other is this one. A row has the differences
    of the trains' Fourier coefficients, in units of phase. These are signed, and change smoothly as
    long as the orbit keeps its section.
    """
    other = other or orbit
    counts, other_counts = (np.array([*map(len, x.spikes)]) for x in (orbit, other))
    exchanges = permutations[(other_counts[permutations] == counts).all(axis=1)]
    cell, harmonics = int(counts.argmax()), np.arange(1, counts.max() + 1)

    def turns(times: Floats, period: float) -> Complexes:
        return np.exp(2j * np.pi * times[..., None] / period * harmonics)

    def coefficients(of: Orbit) -> Complexes:
        sums = [turns(train, of.period).sum(axis=0) / max(len(train), 1) for train in of.spikes]
        return np.array(sums) / (2 * np.pi * harmonics)

    origins = np.reshape([other.spikes[x] for x in exchanges[:, cell]], (-1, counts[cell], 1))
    images = coefficients(other)[exchanges][:, None] / turns(origins, other.period)
    apart = images - coefficients(orbit) / turns(orbit.spikes[cell][:1], orbit.period)
    return np.concatenate([apart.real, apart.imag], axis=-1).reshape(
        origins.size, 2 * counts.size * len(harmonics)
    )


def distance_between(one: Orbit, other: Orbit, permutations: Integers) -> float:
    """In phase, from one orbit to the nearest image of another."""
    in_phase = np.abs(defects(one, permutations, other)).max(axis=1).min(initial=np.inf)
    return max(float(in_phase), abs(one.period / other.period - 1))


def is_symmetry(defects: Floats) -> Flags:
    """For each row of an orbit's `defects`."""
    return np.abs(defects).max(axis=1) < _SYMMETRIC


def synchronous_twins(orbit: Orbit, elsewhere: Mapping[str, float]) -> Integers:
    """For each variable, the first that stays equal to it since their cells fire together.

    They must stay so from other starts, and at other values of the parameters, `elsewhere`.
    """
    full, point, scales = orbit.full, orbit.point, orbit.full.scales
    lags = [train / orbit.period for train in orbit.spikes if len(train)]
    if not any(train_distance(*pair) < TOGETHER for pair in itertools.combinations(lags, 2)):
        return np.arange(len(point))

    def agree(values: Floats, within: float) -> Flags:
        return np.abs(values[:, None] - values) <= within * np.minimum(scales[:, None], scales)

    are_twins = agree(point, _ALIKE) & (full.is_flowing[:, None] == full.is_flowing)
    start = (
        point + _PUSH * np.random.default_rng(0).normal(size=len(point)) * scales * full.is_flowing
    )
    # Each round parts some that agreed by chance, until no more do.
    while True:
        twins = are_twins.argmax(axis=1)
        (later,) = full.points_after(full.run(start[None, twins], elsewhere, _WHILE * orbit.period))
        are_twins = (twins[:, None] == twins) & agree(later, _STILL_EQUAL) | np.eye(
            len(point), dtype=bool
        )
        if (are_twins.argmax(axis=1) == twins).all():
            return twins
