"""The stability of a fixed point at which a map may have a corner."""

from __future__ import annotations

import math

import numpy as np

from maps.arrays import Complexes, Floats
from maps.interface import Map


def corner_growth(
    map: Map,
    point: Floats,
    jacobian: Floats,
    *,
    nudge: float,
    directions: int = 32,
    rounds: int = 90,
) -> Complexes | None:
    """The fastest growth of a small disturbance in one step, or None if `jacobian` tells it all.

    Near a corner the map is linear in each of several cones, and a disturbance may move between
    them. So disturbances the size of `nudge` are followed, and scaled back after each step. A jump
    gives infinity.
    """
    scales, centre = map.scales, map.step(point)
    nudges = np.random.default_rng(0).normal(size=(directions, len(point)))
    nudges /= np.linalg.norm(nudges, axis=1, keepdims=True)

    def images(nudges: Floats) -> Floats:
        return map.difference(map.step(point + nudge * nudges * scales), centre) / scales / nudge

    moved, slopes = images(nudges), jacobian * scales / scales[:, None]
    if np.abs(moved - nudges @ slopes.T).max() < min(1e3 * nudge, 0.01) * (
        1 + np.abs(slopes).max()
    ):
        return None
    # What a jump does hardly depends on the size of the disturbance.
    if np.abs(moved).max() > max(30, np.abs(images(10 * nudges)).max() / 2):
        return np.array([complex(math.inf)])
    growths, noise = [], map.accuracy / nudge
    for _ in range(rounds):
        sizes = np.linalg.norm(moved, axis=1)
        if not sizes.max() * nudge < max(0.01, 300 * nudge):
            return np.array([complex(math.inf)])
        # What is left of a disturbance that was wiped out is only rounding.
        growths.append(np.where(sizes > noise, sizes, 0))
        moved = images(moved / np.where(sizes > noise, sizes, np.inf)[:, None])
    with np.errstate(divide="ignore"):
        return np.array([complex(np.exp(np.log(growths[rounds // 3 :]).mean(axis=0).max()))])
