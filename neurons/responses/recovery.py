"""The next cycle of a cell that is all but back on its limit cycle, without running it.

The times in that cycle are linear in the cell's deviation at its onset, up to a curvature that is
measured. A trial is spared only where the curvature's effect lies well under the tolerance.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from maps.arrays import Flags, Floats
from neurons.cycles.cycle import fine_tolerance

NextCycle = Callable[[Floats, float], Floats]
"""From deviations at an onset and a tolerance, to the times that follow, as fractions of the period."""

# The estimated error may take this much of the tolerance, which leaves room for its own error.
_MAX_ERROR = 0.3
# So many of the extrapolated trials are run after all: one full set of vector lanes.
_SPOT_CHECKS = 16
# The probes and the checks must cost under a twentieth of the trials, in case none is spared.
_MIN_TRIALS_PER_PROBE = 20
# In units of the states' sizes. However loose the tolerance, the response is linear no further out.
_MAX_DEVIATION = 1e-2


def is_worthwhile(trials: int, states: int) -> bool:
    return trials >= _MIN_TRIALS_PER_PROBE * (2 * states + _SPOT_CHECKS)


def extrapolate(
    next_cycle: NextCycle, deviations: Floats, tolerance: float
) -> tuple[Flags, Floats]:
    """Which trials can be spared, and their times. `deviations` are in units of the states' sizes."""
    size, fine = deviations.shape[1], fine_tolerance(tolerance)
    # The differences leave an error of the cube of this.
    reach = min(tolerance ** (1 / 3), _MAX_DEVIATION)
    directions = np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    probes = next_cycle(reach * directions, fine)
    centre, (ahead, behind) = probes[0], np.split(probes[1:], 2)
    curvatures = np.abs(ahead + behind - 2 * centre).max(axis=1) / (2 * reach**2)
    errors = (np.abs(deviations) @ np.sqrt(curvatures)) ** 2
    spared = (errors <= _MAX_ERROR * tolerance) & (np.abs(deviations) <= reach).all(axis=1)
    times = centre + deviations @ (ahead - behind) / (2 * reach)
    if spared.any():
        # Curvature across two states is only estimated, so the furthest trials are run after all.
        kept = np.flatnonzero(spared)
        by_error = np.argsort(-errors[kept])[: _SPOT_CHECKS // 2]
        by_distance = np.argsort(-np.abs(deviations[kept]).sum(axis=1))[: _SPOT_CHECKS // 2]
        checked = kept[np.append(by_error, by_distance)]
        if not np.abs(next_cycle(deviations[checked], fine) - times[checked]).max() <= tolerance:
            spared[:] = False
    return spared, times
