"""Bifurcation diagrams."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from maps.arrays import Floats
from maps.continuation.results import Branch
from maps.errors import require_known
from maps.plotting.style import COLOURS, add_legend, add_units, axes_or_new, labelled

_MARKERS = {"fold": "o", "flip": "^", "neimark-sacker": "D", "branch-point": "P", "border": "X"}
_MARKERS |= {"pitchfork": "<"}
_MARKERS |= {"hopf": "s", "homoclinic": "*", "snic": "v", "bautin": "p", "saddle-node-loop": ">"}
_OTHER_COLOUR = "0.45"
# By whether the branch is stable.
_LINE_WIDTHS = {True: 1.7, False: 1.0}
# In a legend these follow the names of the branches.
_STYLE_LABELS = ("stable", "unstable", *_MARKERS)


def plot_branches(
    branches: Branch | Iterable[Branch],
    /,
    coordinate: str | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Branches against their first parameter, solid where stable, with their bifurcations.

    The upright axis shows a `coordinate` or a second parameter; by default the second parameter if
    there is one. Branches with a `label` share a colour; otherwise each kind of orbit has its own.
    """
    ax = axes_or_new(ax)
    listed = [branches] if isinstance(branches, Branch) else list(branches)
    kinds = list(dict.fromkeys(branch.legend_label for branch in listed))
    taken = len({line.get_color() for line in ax.lines} & set(COLOURS))
    used = {line.get_label(): line.get_color() for line in ax.lines}
    for branch in listed:
        across, *others = branch.values
        name = coordinate or (*others, *branch.names)[0]
        require_known("parameter or coordinate", [name], [*others, *branch.names])
        shift = 0 if label else kinds.index(branch.legend_label)
        colour: Any = COLOURS[(taken + shift) % len(COLOURS)]
        kind = branch.legend_label
        if shift >= len(COLOURS):
            colour, kind = _OTHER_COLOUR, "others"
        if label:
            colour = used.get(labelled(label), colour)
        heights = (
            branch[name][:, None]
            if name in others
            else branch.orbits[..., branch.names.index(name)]
        )
        # On a curve of bifurcations no orbit is stable, and that needs no saying.
        plain = bool(others) and branch.is_bifurcation_curve
        for stable, run in branch.monotone_pieces():
            for height in heights[run].T:
                line = without_seams(branch[across][run], height)
                ax.plot(
                    *line,
                    "-" if stable or plain else "--",
                    color=colour,
                    lw=_LINE_WIDTHS[bool(stable)],
                )
        if label or len(kinds) > 1:
            ax.plot([], [], color=colour, label=labelled(label or kind))
        for style, text, shown in (("-", "stable", True), ("--", "unstable", False)):
            if not plain and any(stable == shown for stable, _ in branch.monotone_pieces()):
                ax.plot([], [], style, color="black", lw=_LINE_WIDTHS[shown], label=text)
        for point in branch.bifurcations:
            place = point.at[across], branch.marker_height(point, name)
            ax.plot(
                *place,
                _MARKERS.get(point.kind, "h"),
                color="black",
                ms=5,
                label=point.kind,
                zorder=5,
            )
        for axis, text in ((ax.xaxis, labelled(across)), (ax.yaxis, labelled(name))):
            # Over another figure, a label keeps its unit.
            if not axis.get_label_text().startswith(f"{text} ("):
                axis.set_label_text(text)
        add_units(ax, branch.units)
    if not listed:
        ax.text(0.5, 0.5, "no branch", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
    add_legend(ax, last=_STYLE_LABELS)
    return ax


def without_seams(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Steps along a branch are short, so a leap over most of its range went round a circle."""
    size = np.ptp(y) if len(y) > 8 and np.ptp(y) > 1e-6 else np.inf
    leaps = np.flatnonzero(np.abs(np.diff(y)) > 0.8 * size) + 1
    return np.insert(x, leaps, np.nan), np.insert(y, leaps, np.nan)
