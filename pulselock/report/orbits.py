"""What the page needs to draw the orbits of a map over its figure. It gets numbers, never formulas."""

from __future__ import annotations

import base64
import math
from typing import Any

from matplotlib.axes import Axes

from maps import Map
from maps.plotting.patches import DIVIDED, INSET, TOLERANCE, UNRESOLVED, Patches, patches

# An orbit is drawn while its estimated error is under this fraction of the axes, or about a pixel.
_LARGEST_DRIFT = 2e-3


def orbit_panel(map: Map, ax: Axes, steps: int) -> dict[str, Any]:
    """For axes that show the map's coordinates, or its one coordinate against its next value."""
    table = patches(map, [ax.get_xlim(), ax.get_ylim()][: len(map.names)])
    left, bottom, width, height = ax.get_position().bounds
    data = {
        "names": map.names,
        "windows": table.windows.tolist(),
        "circles": [[c.low, c.high] if c.circle else None for c in map.coordinates],
        "parts": table.parts,
        "kind": table.kind.tolist(),
        "first": table.first.tolist(),
        "degree": table.degree,
        "coefficients": base64.b64encode(table.coefficients.astype("<f8").tobytes()).decode(),
        "errors": table.errors.tolist(),
        "reasons": table.reasons,
        "divided": DIVIDED,
        "unresolved": UNRESOLVED,
        "inset": INSET,
        "largestDrift": _LARGEST_DRIFT,
    }
    box = {"left": left, "bottom": bottom, "width": width, "height": height}
    return {
        "data": data,
        "box": "; ".join(f"{side}: {fraction:.4%}" for side, fraction in box.items()),
        "steps": steps,
        "method": _method(table),
    }


def _method(table: Patches) -> str:
    text = (
        f"Orbits come from {table.samples:,} samples of the map, in {len(table.errors):,} polynomial "
        f"patches. Each patch agrees with further samples to {TOLERANCE:g} of the axes, which a jump "
        "or a hole does not allow, though a feature narrower than their spacing can be missed. An "
        f"orbit ends once its estimated error passes {_LARGEST_DRIFT:.1%} of the axes, as in chaos."
    )
    if table.unresolved:
        fraction = math.ceil(1000 * table.unresolved) / 1000
        text += f" It also ends where no patch fits, which is at most {fraction:.1%} of the starts."
    return text
