"""Figures of where a cell oscillates, and of where a pulse stops it."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from maps.errors import InputError
from maps.plotting.responses import MAX_CURVES, plot_response
from maps.plotting.style import COLOURS, add_legend, axes_or_new, handles_by_label, labelled
from maps.responses.table import ResponseTable
from neurons.firing_rates.frequencies import FrequencyMap
from neurons.models.model import Model
from neurons.responses.vulnerability import VulnerableWindows


def rate_scale(model: Model | None, name: str) -> tuple[float, str]:
    """The factor that turns a rate into hertz where the unit of time is known, and a label."""
    unit = model.units.get("time", "") if model else ""
    if unit in ("ms", "s"):
        return (1000 if unit == "ms" else 1), labelled(name, "Hz")
    return 1, labelled(name, unit and f"1/{unit}")


def plot_frequency_map(result: FrequencyMap, /, *, ax: Axes | None = None) -> Axes:
    """A curve for one parameter, or a surface for two, on which rest is grey."""
    if len(result.values) > 2:
        raise InputError(f"this figure shows one or two parameters, not {len(result.values)}.")
    ax, (factor, label) = axes_or_new(ax), rate_scale(result.model, "frequency")
    names = [labelled(name, result.model.units.get(name)) for name in result.values]
    axes, rates = list(result.values.values()), factor * result.frequency
    if len(axes) == 1:
        ax.plot(axes[0], rates, ".", color=COLOURS[0])
        ax.set(xlabel=names[0], ylabel=label)
        return ax
    ax.set_facecolor("0.92")
    shown = np.ma.masked_where(~(rates > 0), rates).T
    mesh = ax.pcolormesh(*axes, shown, shading="nearest", cmap="viridis", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    marks = ((rates > 0) & ~result.spiking, ".", "no spikes"), (np.isnan(rates), "x", "no value")
    for chosen, marker, name in marks:
        if chosen.any():
            x, y = (values[index] for values, index in zip(axes, np.nonzero(chosen), strict=True))
            ax.plot(x, y, marker, color="black", markersize=4 if marker == "x" else 2, label=name)
    ax.set(xlabel=names[0], ylabel=names[1])
    add_legend(ax)
    return ax


def _pieces(start: float, end: float) -> list[tuple[float, float]]:
    return [(start, end)] if start <= end else [(start, 1.0), (0.0, end)]


def plot_windows(
    windows: VulnerableWindows, /, table: ResponseTable | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each window as a bar at its strength, over the first-order response in `table` if given."""
    ax = axes_or_new(ax) if table is None else plot_response(table, ax=ax)
    rows = zip(windows.strength, windows.start, windows.end, strict=True)
    spans = [(size, piece) for size, start, end in rows for piece in _pieces(start, end)]
    if table is not None and len(table.strength) <= MAX_CURVES:
        # Here the height is the response, so a window is a band in the colour of its curve.
        for size, piece in spans:
            fraction = np.interp(size, table.strength, np.linspace(0, 0.85, len(table.strength)))
            ax.axvspan(*piece, color=colormaps["viridis"](fraction), alpha=0.2, linewidth=0)
        return ax
    for size, piece in spans:
        style = {"color": COLOURS[2], "label": "stops the rhythm", "solid_capstyle": "butt"}
        ax.plot(piece, [size, size], linewidth=3, zorder=0.9 if table is None else 1.9, **style)  # type: ignore[arg-type]
    if table is None:
        ax.plot(
            np.zeros(len(windows.strengths)), windows.strengths, "_", color="0.5", clip_on=False
        )
        ax.set(xlim=(0, 1), xlabel="phase of the input (cycles)", ylabel="strength")
    if spans:
        ax.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            frameon=False,
            borderpad=0,
            ncols=2,
            handles=list(handles_by_label(ax).values()),
        )
    return ax
