"""What multipliers say about an orbit."""

from __future__ import annotations

import numpy as np

from maps.arrays import Complexes

# The error of a multiplier against that of the Jacobian. It allows for an ill-conditioned eigenvalue.
MULTIPLIER_ERROR_FACTOR = 100
# Of a rhythm: a multiplier this close to 1 is taken as 1. The difference would take a million periods
# to show, and the error of a Jacobian is about a hundred times less.
NEUTRAL = 1e-6
_STABLE_NODE, _STABLE_FOCUS = "stable node", "stable focus"
STABLE_KINDS = (_STABLE_NODE, _STABLE_FOCUS)


def is_stable(multipliers: Complexes, accuracy: float) -> bool:
    """Whether all multipliers lie inside the unit circle by more than their own error."""
    return bool((np.abs(multipliers) < 1 - MULTIPLIER_ERROR_FACTOR * accuracy).all())


def kind_of(multipliers: Complexes, error: float) -> str:
    """The type of an orbit whose multipliers, the largest first, have this `error`."""
    sizes = np.abs(multipliers)
    if np.isnan(sizes).any():
        return "not smooth"
    if (np.abs(sizes - 1) <= error).any():
        return "marginal"
    if sizes.min() < 1 < sizes.max():
        return "saddle"
    # An error splits a double real multiplier into a pair, by its square root.
    slowest = multipliers[np.argmin(np.abs(sizes - 1))]
    is_focus = abs(slowest.imag) > np.sqrt(error)
    if sizes[0] < 1:
        return _STABLE_FOCUS if is_focus else _STABLE_NODE
    return "unstable focus" if is_focus else "unstable node"
