"""What an orbit has in common with its own images, and how far it is from having more."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from maps.arrays import Floats, Integers
from maps.patterns.spike_pattern import TOGETHER, lag_difference, train_distance
from neurons.rhythms.orbits import Orbit

# In phase: an orbit this near to an image of itself has that symmetry.
_SYMMETRIC = TOGETHER / 10
# In units of the scales: two variables of cells in synchrony agree to the error of the orbit, and
# once they are made equal, to the rounding that a period amplifies.
_ALIKE, _STILL_EQUAL = 1e-4, 1e-9


def defects(orbit: Orbit, permutations: Integers) -> Floats:
    """A row for each exchange of cells and shift by some spikes, which is zero if that is a symmetry.

    It has the differences of the cells' phases at one spike, and of one cell's intervals. Its entries
    are signed, and change smoothly as long as the orbit keeps its section.
    """
    timings = orbit.timings
    counts = timings.spikes[0]
    cell, firsts = int(counts.argmax()), np.cumsum(counts) - counts
    exchanges = permutations[(counts[permutations] == counts).all(axis=1)]
    shifts = np.arange(counts[cell])
    rows = firsts[exchanges[:, cell], None] + shifts
    phases = timings.phases[rows[..., None], exchanges[:, None]]
    intervals = timings.interval[rows[:, (shifts[:, None] + shifts) % len(shifts)]]
    differences = [
        lag_difference(phases, timings.phases[firsts[cell]]),
        (intervals - timings.interval[firsts[cell] + shifts]) * len(shifts) / orbit.period,
    ]
    return np.concatenate(differences, axis=-1).reshape(rows.size, -1)


def is_symmetry(defects: Floats) -> np.ndarray:
    """For each row of an orbit's `defects`."""
    return np.abs(defects).max(axis=1) < _SYMMETRIC


def synchronous_twins(orbit: Orbit, elsewhere: Mapping[str, float]) -> Integers:
    """For each variable, the first that stays equal to it since their cells fire together.

    They must stay so at other values of the parameters, `elsewhere`, too.
    """
    full, point = orbit.full, orbit.point
    alone = np.arange(len(point))
    twins, lags = alone.copy(), [train / orbit.period for train in orbit.spikes]
    columns = [
        np.flatnonzero(np.isin(full.variables, full.assembly.variables_of(cell)))
        for cell in full.cells
    ]
    for first, second in itertools.combinations(range(len(lags)), 2):
        one, other = columns[first], columns[second]
        is_together = len(lags[first]) and train_distance(lags[first], lags[second]) < TOGETHER
        if not is_together or len(one) != len(other):
            continue
        if (np.abs(point[one] - point[other]) <= _ALIKE * full.scales[one]).all():
            twins[other] = twins[one]
    if (twins == alone).all():
        return alone
    (later,) = full.points_after(full.run(point[None, twins], elsewhere, orbit.period))
    return twins if (np.abs(later - later[twins]) <= _STILL_EQUAL * full.scales).all() else alone
