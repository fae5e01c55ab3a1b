"""The stability of a fixed point at which a map may have a corner."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from maps.arrays import Floats, Integers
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
    points: Floats,
    jacobians: Floats,
    values: Mapping[str, Floats] | None = None,
    *,
    disturbance: float,
    directions: int = 32,
    steps: int = 90,
) -> Floats:
    """For each fixed point, the fastest growth of a small disturbance in one step.

    It is NaN where the point's Jacobian tells it all. Near a corner the map is linear in each of
    several cones, and a disturbance may move between them. So disturbances of the given size are
    followed in random `directions`, and scaled back after each of the `steps`. A jump gives infinity.
    Each point has its own `values` of some parameters.
    """
    scales, values = map.scales, values or {}
    centres = map.with_value_arrays(values).step(points)

    def images_of(offsets: Floats, which: Integers) -> Floats:
        """Offsets by direction and fixed point, in units of the disturbance, one step later."""
        there = map.with_value_arrays({name: x[which] for name, x in values.items()})
        images = there.step(points[which] + disturbance * offsets * scales)
        return map.difference(images, centres[which]) / scales / disturbance

    first = np.random.default_rng(0).normal(size=(directions, 1, points.shape[1]))
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    offsets, scaled = images_of(first, np.arange(len(points))), jacobians * scales / scales[:, None]
    departure = np.abs(offsets - np.einsum("kij,dj->dki", scaled, first[:, 0])).max(axis=(0, 2))
    allowed = min(_MAX_CURVATURE * disturbance, _MIN_CORNER)
    is_smooth = departure < allowed * (1 + np.abs(scaled).max(axis=(1, 2)))
    result = np.where(is_smooth, np.nan, np.inf)

    # What a jump does hardly depends on the size of the disturbance.
    largest, is_followed = np.abs(offsets).max(axis=(0, 2)), ~is_smooth
    if len(suspects := np.flatnonzero(is_followed & (largest > _SUSPECT_GROWTH))):
        further = np.abs(images_of(10 * first, suspects)).max(axis=(0, 2))
        is_followed[suspects[largest[suspects] > further / 2]] = False

    growths, noise = np.zeros((steps, directions, len(points))), map.accuracy / disturbance
    for step in range(steps):
        sizes = np.linalg.norm(offsets, axis=-1)
        is_followed &= sizes.max(axis=0) < max(_MAX_DISTURBANCE / disturbance, _MAX_GROWTH)
        if not len(which := np.flatnonzero(is_followed)):
            break
        # What is left of a disturbance that was wiped out is only rounding.
        growths[step] = np.where(sizes > noise, sizes, 0)
        unit = offsets / np.where(sizes > noise, sizes, np.inf)[..., None]
        offsets[:, which] = images_of(unit[:, which], which)
    # In the first third, a disturbance is still turning towards its fastest direction.
    with np.errstate(divide="ignore"):
        mean_growths = np.exp(np.log(growths[steps // 3 :]).mean(axis=0))
    return np.where(is_followed, mean_growths.max(axis=0), result)
