"""Response curves and surfaces."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from maps.errors import require_known
from maps.plotting.style import axes_or_new, broken_line, labelled
from maps.responses.response import CURVES
from maps.responses.table import ResponseTable

# More strengths than this are drawn as a surface.
MAX_CURVES = 8
CURVE_LABELS = dict(
    zip(
        CURVES,
        (
            "first-order PRC (advance / free period)",
            "second-order PRC (advance / free period)",
            "first-order BRC (shortening / free burst)",
            "second-order BRC (shortening / free burst)",
        ),
        strict=True,
    )
)


def plot_response(
    table: ResponseTable,
    /,
    curve: str = "first_order",
    *,
    duration: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One curve against phase: a line for each of a few strengths, or a surface for many.

    Crosses mark the points without a value, such as those where the pulse stops the firing.
    """
    require_known("curve", [curve], CURVES)
    ax = axes_or_new(ax)
    values = getattr(table(table.phase, table.strength[:, None], duration), curve)
    values = values.round(9)  # A response that is zero should not show its noise at full scale.
    rows, columns = np.nonzero(np.isnan(values))
    unit = table.units.get("strength", "")
    marks: dict[str, Any] = {
        "marker": "x",
        "color": "black",
        "s": 14,
        "linewidths": 0.8,
        "label": "no value",
    }
    if len(table.strength) > MAX_CURVES:
        norm = CenteredNorm(halfrange=max(np.abs(np.nan_to_num(values)).max(), 1e-6))
        mesh = ax.pcolormesh(
            table.phase, table.strength, values, cmap="RdBu_r", norm=norm, rasterized=True
        )
        ax.figure.colorbar(mesh, ax=ax, label=CURVE_LABELS[curve])
        ax.set_ylabel(labelled("strength", unit))
        if len(rows):
            ax.scatter(table.phase[columns], table.strength[rows], **marks)
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
    else:
        shades = colormaps["viridis"](np.linspace(0, 0.85, len(table.strength)))
        ax.axhline(0, color="0.8", linewidth=0.8)
        for index, (strength, shade) in enumerate(zip(table.strength, shades, strict=True)):
            line = broken_line(table.phase, values[index])
            ax.plot(
                *line, ".-" if len(table.phase) < 40 else "-", color=shade, label=f"{strength:.4g}"
            )
            lost = table.phase[columns[rows == index]]
            style: dict[str, Any] = marks | {"color": shade, "label": None}
            ax.scatter(
                lost,
                np.full(len(lost), 0.02 + 0.025 * index),
                transform=ax.get_xaxis_transform(),
                **style,
            )
        if len(rows):
            ax.scatter([], [], **marks)
        ax.set_ylabel(CURVE_LABELS[curve])
        ax.legend(title=labelled("strength", unit), fontsize="small")
    ax.set_xlabel("phase of the input (cycles)")
    return ax
