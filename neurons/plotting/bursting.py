"""Figures of return maps, averaged flows and patterns."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.patches import Patch

from maps.arrays import Floats
from maps.errors import InputError
from maps.plotting.style import COLOURS, add_legend, axes_or_new, labelled, mark_stability
from neurons.bursting.averaging import AveragedPlane
from neurons.bursting.first_return import FirstReturn
from neurons.bursting.regimes import RegimeMap
from neurons.bursting.slow_map import IteratedMap
from neurons.bursting.spectrum import PowerSpectrum
from neurons.plotting.diagrams import lay_over
from neurons.simulation.activity import Activity

_HATCHES = ("", "//", "..", "\\\\", "xx", "--", "oo", "||")


def plot_first_return(
    result: FirstReturn, /, *, valley: bool = False, ax: Axes | None = None
) -> Axes:
    """The map with the cobweb of one burst, over its values or only beside the `valley`."""
    ax, analysis = axes_or_new(ax, (5.2, 5.0)), result.analysis
    low, high = result.x.min(), result.x.max()
    if valley:
        if result.valley is None:
            raise InputError("this map has no edge, and so no valley.")
        marks = [*result.valley, *(fixed.point[0] for fixed in result.fixed_points[:1])]
        half_width = min(
            12 * np.abs(np.subtract(marks, analysis.edge)).max(), 0.3 * abs(analysis.edge) or 1
        )
        low, high = np.sort(analysis.edge + analysis.side * half_width * np.array([0.3, -1]))
    elif analysis.bistable:
        marks = [low, high, analysis.knee, analysis.edge + (analysis.edge - analysis.knee) / 10]
        low, high = min(marks), max(marks)
    spiking = np.isfinite(result.period)
    x = np.append(analysis.nodes, result.x[spiking])
    image = np.append(analysis.nodes + analysis.change, result.image[spiking])[np.argsort(x)]
    x = np.sort(x)
    ax.plot([low, high], [low, high], color="0.7", linewidth=0.8)
    ax.plot(x, image, color=COLOURS[0], label="one spike", zorder=3)
    if analysis.edges.edge is not None:
        ax.axvline(
            analysis.edge, color="0.4", linestyle=":", label=f"edge ({analysis.edges.edge.kind})"
        )
        ax.axhline(analysis.edge, color="0.4", linestyle=":")
    if analysis.silence is not None:
        beyond = [analysis.edge, high if analysis.side > 0 else low]
        ax.plot(beyond, [analysis.knee] * 2, "--", color=COLOURS[0], label="silent phase")
    if analysis.bistable:
        path = [analysis.knee]
        while len(path) < (result.burst.spikes + 2 if result.burst else 5000):
            silent = (path[-1] - analysis.edge) * analysis.side > 0
            path.append(analysis.knee if silent else float(np.interp(path[-1], x, image)))
        steps = np.repeat(path, 2)
        ax.plot(steps[:-1], steps[1:], color=COLOURS[1], linewidth=0.7, label="from the knee")
    shown = [fixed for fixed in result.fixed_points if low <= fixed.point[0] <= high]
    places = [fixed.point[0] for fixed in shown]
    mark_stability(ax, places, places, (fixed.stable for fixed in shown))
    limits = (low, high) if high > low else analysis.map.plot_interval(result.state)
    ax.set(xlim=limits, ylim=limits)
    unit = analysis.map.known_units.get(result.state)
    ax.set(
        xlabel=labelled(result.state, unit),
        ylabel=labelled(f"{result.state} one spike later", unit),
    )
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=5)
    add_legend(ax)
    return ax


def plot_iterated_map(orbit: IteratedMap, /, *, ax: Axes | None = None) -> Axes:
    """For each slow state, its change in one spike against its value, with its branch points."""
    ax = axes_or_new(ax)
    ax.axhline(0, color="0.7", linewidth=0.8)
    for index, name in enumerate(orbit.names):
        x, change = orbit.points[:, index], (orbit.images - orbit.points)[:, index]
        ax.plot(
            x,
            change,
            (".-", "x--")[index % 2],
            color=COLOURS[index % 6],
            ms=3,
            lw=0.9,
            label=labelled(name),
        )
        turns = orbit.branch_points[name]
        if len(turns):
            ax.plot(x[turns], change[turns], "kD", markersize=5, label="branch point")
    ax.set(xlabel="slow state", ylabel="its change in one spike")
    add_legend(ax)
    return ax


def plot_nullclines(
    plane: AveragedPlane,
    /,
    *,
    run: Activity | None = None,
    transient: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """The averaged nullclines and their zeros, with any `run`.

    The fast states rest in the grey region. In a pale one they neither rest nor have a stable cycle.
    """
    ax, (x, y) = axes_or_new(ax, (5.5, 5.2)), plane.axes.values()
    if not plane.oscillating.all():
        resting = np.isfinite(next(iter(plane.rates.values()))) & ~plane.oscillating
        shades = np.where(plane.oscillating, np.nan, resting).T
        ax.pcolormesh(x, y, shades, cmap=ListedColormap(["#fbf0dc", "0.9"]), vmin=0, vmax=1)
        ax.plot(*plane.border.T, ".", color="0.3", markersize=2, label="border of spiking")
    lay_over(ax, run, list(plane.axes), transient)
    for (name, lines), colour, style in zip(
        plane.nullclines.items(), COLOURS, ("-", "--"), strict=False
    ):
        for line in lines:
            ax.plot(*line.T, style, color=colour, label=labelled(f"mean rate of {name} is 0"))
    places = np.reshape([list(zero.state.values()) for zero in plane.zeros], (-1, 2))
    mark_stability(ax, places[:, 0], places[:, 1], (zero.stable for zero in plane.zeros))
    across, upright = (labelled(name, plane.model.units.get(name)) for name in plane.axes)
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xlabel=across, ylabel=upright)
    add_legend(ax)
    return ax


def plot_regimes(regimes: RegimeMap, /, *, ax: Axes | None = None) -> Axes:
    """Each pattern in its own colour and hatching, with the refined borders as dots."""
    ax, units = axes_or_new(ax), regimes.model.units
    names, codes = np.unique(regimes.name.astype(str), return_inverse=True)
    axes = [*regimes.values.values(), np.array([0.0])][:2]
    edges = [_edges(values) for values in axes]
    codes, handles = codes.reshape([len(values) for values in axes]).T, []
    for number, name in enumerate(names):
        colour, hatch = to_rgba(COLOURS[number % 6], 0.45), _HATCHES[number % len(_HATCHES)]
        style: dict[str, Any] = {"hatch": hatch, "edgecolor": "white", "linewidth": 0}
        ax.pcolor(
            *edges, np.ma.masked_not_equal(codes, number), cmap=ListedColormap([colour]), **style
        )
        handles.append(Patch(facecolor=colour, label=labelled(name), **style))
    for points in regimes.borders.values():
        heights = points[:, 1] if points.shape[1] > 1 else np.zeros(len(points))
        ax.plot(points[:, 0], heights, "k.", markersize=3)
    labels = [labelled(name, units.get(name)) for name in regimes.values]
    ax.set(xlabel=labels[0], ylabel="".join(labels[1:]))
    ax.yaxis.set_visible(len(labels) > 1)
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax


def _edges(values: Floats) -> Floats:
    if len(values) == 1:
        return values + np.array([-0.5, 0.5]) * (abs(values[0]) or 1)
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])


def plot_power_spectrum(spectrum: PowerSpectrum, /, *, ax: Axes | None = None) -> Axes:
    """The power density on logarithmic axes, with its peaks."""
    ax = axes_or_new(ax)
    ax.loglog(spectrum.frequency, spectrum.power, color=COLOURS[0], linewidth=0.5, rasterized=True)
    heights = np.interp(spectrum.peaks, spectrum.frequency, spectrum.power)
    ax.plot(spectrum.peaks, heights, "v", color=COLOURS[1], label="peak")
    ax.set_ylim(spectrum.power.max() * 1e-7, spectrum.power.max() * 5)
    ax.set(
        xlabel=labelled("frequency", spectrum.unit and f"1/{spectrum.unit}"), ylabel="power density"
    )
    add_legend(ax)
    return ax
