"""Whether a job gives the results that another version of pulselock stored.

Fingerprints cannot be compared between versions, so this is how such a sweep is recognised.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Mapping
from typing import Any

from pulselock.files.plain import decode
from pulselock.sweeps.tasks import Job

# Two numbers agree within the first fraction of their size: the six digits of a table. A zero is
# computed as noise, so they also agree within the second fraction of a result's largest number,
# which is the accuracy at the default tolerance.
_RELATIVE_ERROR, _NOISE = 1e-6, 1e-9


def first_unreproduced(job: Job, stored: Mapping[int, str]) -> int | None:
    """Compute the first, middle and last `stored` results again, and give a point that differs."""
    solved = [point for point in sorted(stored) if decode(stored[point])["result"] is not None]
    sample = {solved[0], solved[len(solved) // 2], solved[-1]}
    for tile in job.tiles():
        if sample.isdisjoint(job.points(tile)):
            continue
        for point, outcome in job.compute(tile):
            if point in sample:
                earlier, now = decode(stored[point])["result"], decode(outcome)["result"]
                if job.essentials and now is not None:
                    earlier, now = job.essentials(earlier), job.essentials(now)
                if not _agree(earlier, now, _NOISE * max(_magnitudes(earlier), default=0)):
                    return point
    return None


def _magnitudes(data: Any) -> Iterator[float]:
    if isinstance(data, dict | list):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _magnitudes(item)
    elif isinstance(data, float | complex) and math.isfinite(abs(data)):
        yield abs(data)


def _agree(one: Any, other: Any, noise: float) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        compared = one.keys() - {"warnings"}  # Versions may word these differently.
        return one.keys() == other.keys() and all(_agree(one[x], other[x], noise) for x in compared)
    if isinstance(one, list) and isinstance(other, list):
        pairs = zip(one, other, strict=False)
        return len(one) == len(other) and all(_agree(x, y, noise) for x, y in pairs)
    if isinstance(one, float | complex) and isinstance(other, float | complex):
        both_missing = cmath.isnan(one) and cmath.isnan(other)
        return both_missing or cmath.isclose(one, other, rel_tol=_RELATIVE_ERROR, abs_tol=noise)
    return one == other
