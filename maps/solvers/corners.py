"""The stability of a fixed point at which a map may have a corner."""

from __future__ import annotations

import math

import numpy as np

from maps.arrays import Complexes, Floats
from maps.interface import Map

# A smooth map departs from its linearisation by its curvature times the disturbance. This is taken
# as the largest curvature, in units of the scales.
_MAX_CURVATURE = 1e3
# A departure of this fraction of the derivatives is a corner, however large the disturbance.
_MIN_CORNER = 0.01
# A disturbance that grows less than this in one step is not tested for a jump, which saves a step.
_SUSPECT_GROWTH = 30
# A disturbance has left the linear range once it exceeds this, in units of the scales, and has also
# grown by this factor in one step.
_MAX_DISTURBANCE, _MAX_GROWTH = 0.01, 300


def corner_growth(
    map: Map,
    point: Floats,
    jacobian: Floats,
    *,
    disturbance: float,
    directions: int = 32,
    steps: int = 90,
) -> Complexes | None:
    """The fastest growth of a small disturbance in one step, or None if `jacobian` tells it all.

    Near a corner the map is linear in each of several cones, and a disturbance may move between
    them. So disturbances of the given size are followed in random `directions`, and scaled back
    after each of the `steps`. A jump gives infinity.
    """
    scales, centre = map.scales, map.step(point)
    jump = np.array([complex(math.inf)])

    def images_of(offsets: Floats) -> Floats:
        """Offsets from the fixed point, in units of the disturbance, one step later."""
        images = map.step(point + disturbance * offsets * scales)
        return map.difference(images, centre) / scales / disturbance

    first = np.random.default_rng(0).normal(size=(directions, len(point)))
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    offsets, scaled_jacobian = images_of(first), jacobian * scales / scales[:, None]
    departure = np.abs(offsets - first @ scaled_jacobian.T).max()
    allowed = min(_MAX_CURVATURE * disturbance, _MIN_CORNER)
    if departure < allowed * (1 + np.abs(scaled_jacobian).max()):
        return None
    # What a jump does hardly depends on the size of the disturbance.
    largest = np.abs(offsets).max()
    if largest > _SUSPECT_GROWTH and largest > np.abs(images_of(10 * first)).max() / 2:
        return jump

    growths, noise = [], map.accuracy / disturbance
    for _ in range(steps):
        sizes = np.linalg.norm(offsets, axis=1)
        if not sizes.max() < max(_MAX_DISTURBANCE / disturbance, _MAX_GROWTH):
            return jump
        # What is left of a disturbance that was wiped out is only rounding.
        growths.append(np.where(sizes > noise, sizes, 0))
        offsets = images_of(offsets / np.where(sizes > noise, sizes, np.inf)[:, None])
    # In the first third, a disturbance is still turning towards its fastest direction.
    with np.errstate(divide="ignore"):
        mean_growths = np.exp(np.log(growths[steps // 3 :]).mean(axis=0))
    return np.array([complex(mean_growths.max())])
