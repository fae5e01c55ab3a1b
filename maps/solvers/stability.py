"""What multipliers say about an orbit."""

from __future__ import annotations

import numpy as np

from maps.arrays import Complexes


def is_stable(multipliers: Complexes, accuracy: float) -> bool:
    """Whether all multipliers lie inside the unit circle by more than their own error."""
    return bool((np.abs(multipliers) < 1 - 100 * accuracy).all())


def kind_of(multipliers: Complexes, error: float) -> str:
    """The type of an orbit whose multipliers have this `error`."""
    sizes = np.abs(multipliers)
    if np.isnan(sizes).any():
        return "not smooth"
    if (np.abs(sizes - 1) <= error).any():
        return "marginal"
    if sizes.min() < 1 < sizes.max():
        return "saddle"
    turning = abs(multipliers[np.argmin(np.abs(sizes - 1))].imag) > np.sqrt(error)
    return f"{'stable' if sizes[0] < 1 else 'unstable'} {'focus' if turning else 'node'}"
