"""Parts of the sentence with which an answer begins."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from maps import display
from maps.arrays import Floats

_MAX_LISTED = 4


def listed(items: Iterable[str]) -> str:
    parts = list(items)
    text = ", ".join(parts[:_MAX_LISTED])
    return f"{text} and {len(parts) - _MAX_LISTED} more" if len(parts) > _MAX_LISTED else text


def span(values: Floats) -> str:
    """From the lowest to the highest."""
    ends = float(np.nanmin(values)), float(np.nanmax(values))
    low, high = (display.show(round(end, display.DECIMALS), 3) for end in ends)
    return low if low == high else f"{low} to {high}"
