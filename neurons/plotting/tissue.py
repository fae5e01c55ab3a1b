"""Figures of cables and sheets. Each function draws on `ax`, or on a new figure."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from maps import display
from maps.arrays import Floats, grid
from maps.errors import InputError, number
from maps.plotting.style import COLOURS, LINE_STYLES, add_legend, axes_or_new, labelled
from neurons.tissue.activity import TissueActivity
from neurons.tissue.medium import Place
from neurons.tissue.scans import Scan

_MARKS = {"quiescent": "s", "oscillating": "o", "mixed": "D", "failed": "X"}


def _labels(run: TissueActivity) -> tuple[str, str]:
    model = run.tissue.model
    units = model.units
    return labelled("time", units.get("time")), labelled(model.voltage, units.get(model.voltage))


def _extent(*axes: Floats) -> Any:
    """The limits of an image whose pixels are centred on these `axes`."""
    return [end for x in axes for end in (1.5 * x[0] - x[1] / 2, 1.5 * x[-1] - x[-2] / 2)]


def plot_space_time(
    run: TissueActivity, /, *, y: float | None = None, ax: Axes | None = None
) -> Axes:
    """The voltage against time and position, in a cable or along the line `y` of a sheet."""
    ax, (time, label) = axes_or_new(ax, (8.0, 4.0)), _labels(run)
    voltage = run.voltage
    if voltage.ndim == 3:
        voltage = voltage[..., voltage.shape[2] // 2 if y is None else run.node_at((0, y))[1]]
    elif y is not None:
        raise InputError("a cable has no y. Leave it out.")
    extent = _extent(np.linspace(0, run.time[-1], len(run.time)), run.tissue.axes[0])
    image = ax.imshow(voltage.T, extent=extent, origin="lower", aspect="auto", cmap="magma")
    ax.figure.colorbar(image, ax=ax, label=label)
    ax.set(xlabel=time, ylabel="position x", xlim=(0, run.time[-1]))
    return ax


def plot_tissue_traces(
    run: TissueActivity, /, places: Iterable[Place], *, ax: Axes | None = None
) -> Axes:
    """The voltage against time at the nodes nearest to some positions."""
    ax, (time, label) = axes_or_new(ax, (8.0, 3.5)), _labels(run)
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(LINE_STYLES))
    for place, (colour, style) in zip(places, styles, strict=False):
        name = "at " + ", ".join(f"{x:g}" for x in np.atleast_1d(place))
        ax.plot(run.time, run.voltage_at(place), style, color=colour, linewidth=1.1, label=name)
    ax.set(xlabel=time, ylabel=label, xlim=(0, run.time[-1]))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax


def _show(run: TissueActivity, image: AxesImage, frame: int) -> list[AxesImage]:
    image.set_data(run.voltage[frame].T)
    unit = run.tissue.model.units.get("time", "")
    image.axes.set_title(labelled(f"t = {display.with_unit(run.time[frame], unit, 4)}"))
    return [image]


def plot_sheet(
    run: TissueActivity, /, *, time: float | None = None, ax: Axes | None = None
) -> Axes:
    """The voltage over a sheet, at the sample nearest to `time`, by default the last."""
    if run.voltage.ndim != 3:
        raise InputError("this figure is for a sheet. For a cable, use plot_space_time.")
    wanted = (
        run.time[-1] if time is None else number("time", time, at_least=0, at_most=run.time[-1])
    )
    ax = axes_or_new(ax, (5.5, 4.5))
    image = ax.imshow(
        run.voltage[0].T, extent=_extent(*run.tissue.axes), origin="lower", cmap="magma"
    )
    image.set_clim(run.voltage.min(), run.voltage.max())
    ax.figure.colorbar(image, ax=ax, label=_labels(run)[1])
    ax.set(xlabel="position x", ylabel="position y")
    _show(run, image, int(np.argmin(np.abs(run.time - wanted))))
    return ax


def animate_sheet(run: TissueActivity, /, *, ax: Axes | None = None) -> FuncAnimation:
    """A frame for each sample. Its ``save("sheet.gif")`` writes a file."""
    ax = plot_sheet(run, time=0, ax=ax)
    figure: Any = ax.get_figure(root=True)
    return FuncAnimation(
        figure, lambda frame: _show(run, ax.images[-1], frame), frames=len(run.time), interval=50
    )


def plot_scan(result: Scan, /, *, ax: Axes | None = None) -> Axes:
    """The outcome of each run, over one setting or two. A ring marks one that depends on the grid."""
    names = [labelled(name) for name in result.values]
    if len(names) > 2:
        raise InputError(f"this figure shows one or two settings, not {len(names)}.")
    ax = axes_or_new(ax, (7.0, 2.5 * len(names)))
    x, *y = np.moveaxis(grid(result.values.values()), -1, 0)
    seen = [outcome for outcome in _MARKS if outcome in result.outcome]
    heights = y[0] if y else np.array([seen.index(outcome) for outcome in result.outcome])
    for (outcome, marker), colour in zip(_MARKS.items(), COLOURS, strict=False):
        chosen = result.outcome == outcome
        if chosen.any():
            ax.plot(
                x[chosen], heights[chosen], marker, color=colour, ms=4, label=outcome if y else None
            )
    if result.fragile.any():
        fragile = x[result.fragile], heights[result.fragile]
        ax.plot(*fragile, "ko", mfc="none", ms=9, label="depends on the grid")
    ax.set_xlabel(names[0])
    if y:
        ax.set_ylabel(names[1])
    else:
        ax.set(
            ylabel="outcome",
            yticks=range(len(seen)),
            yticklabels=seen,
            ylim=(-0.5, len(seen) - 0.5),
        )
    add_legend(ax, below=True)
    return ax
