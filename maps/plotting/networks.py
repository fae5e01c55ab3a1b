"""Rhythms of networks: rasters, the torus of lags, and lags under noise."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from maps.arrays import grid
from maps.errors import InputError, count
from maps.networks.event_map import EventMap
from maps.networks.noise import LagDistribution
from maps.networks.search import FAILED, UNLOCKED, RhythmSearch, SearchOptions
from maps.patterns.rhythm import Rhythm
from maps.patterns.spike_pattern import describe
from maps.plotting.style import (
    COLOURS,
    LINE_STYLES,
    add_legend,
    axes_or_new,
    label_axes,
    labelled,
    tint,
)

_MAX_LISTED = 12


# A raster has room for the names of so many cells. Any more share the same height.
_MAX_ROWS = 12


def raster_size(cells: int) -> tuple[float, float]:
    return 7.0, 1.2 + 0.35 * min(cells, _MAX_ROWS)


def plot_raster(rhythm: Rhythm, /, *, periods: int = 3, ax: Axes | None = None) -> Axes:
    """A row of ticks for each cell, at its onsets over a few periods."""
    ax = axes_or_new(ax, raster_size(len(rhythm.onsets)))
    names = list(rhythm.onsets)
    period_starts = np.arange(count("periods", periods) + 1)[:, None] * rhythm.period
    for row, times in enumerate(rhythm.onsets.values()):
        ax.vlines(
            (period_starts + times).ravel(),
            row - 0.35,
            row + 0.35,
            color=COLOURS[row % len(COLOURS) if len(names) <= _MAX_ROWS else 0],
            lw=2,
        )
    for start in period_starts[:, 0]:
        ax.axvline(start, color="0.85", linewidth=0.8, zorder=0)
    named = range(0, len(names), math.ceil(len(names) / _MAX_ROWS))
    ax.set_yticks(named, [labelled(names[row]) for row in named])
    ax.set(
        xlim=np.array([-0.05, periods + 0.05]) * rhythm.period,
        ylim=(len(rhythm.onsets) - 0.4, -0.6),
    )
    ax.set(xlabel=labelled("time", rhythm.time_unit), ylabel="cell", title=labelled(rhythm.name))
    return ax


def plot_torus(map: EventMap, /, *, size: int = 48, ax: Axes | None = None) -> Axes:
    """For three cells, each pair of starting lags in the colour of the rhythm that it reaches.

    A number marks each rhythm at its own lags. Mirror images have their own colours.
    """
    if not isinstance(map, EventMap) or len(map.cells) != 3:
        raise InputError("the torus of lags needs the event map of three cells.")
    ax, search = axes_or_new(ax, (5.5, 6.2)), RhythmSearch(map, SearchOptions().max_spikes)
    lags = (np.arange(count("size", size, at_least=2)) + 0.5) / size
    # Slightly uneven, since cells that start together would stay so even where that is unstable.
    starts = grid([np.zeros(1), lags, lags + 0.1 / size]).reshape(-1, 3)
    labels = search.labels(map.at_phases(1 - starts))
    entries, which = np.unique(labels, return_inverse=True)
    reached = [entry for entry in entries.tolist() if entry >= 0]
    shades = {UNLOCKED: "0.93", FAILED: "0.7"} | {e: tint(n) for n, e in enumerate(reached)}
    colours = ListedColormap([shades[entry] for entry in entries])
    style = {"vmin": -0.5, "vmax": len(entries) - 0.5, "rasterized": True}
    ax.pcolormesh(lags, lags, which.reshape(size, size).T, cmap=colours, **style)  # type: ignore[arg-type]
    for entry in sorted(entries, key=lambda entry: entry < 0)[:_MAX_LISTED]:
        name = "unlocked" if entry == UNLOCKED else "the map cannot go on"
        if entry >= 0:
            number, pattern = reached.index(entry) + 1, search.rhythms[entry].pattern
            name, place = f"{number}: {describe(pattern)[1]}", list(pattern.lag.values())[1:]
            if pattern.spikes[map.cells[0]] and np.isfinite(place).all():
                ax.plot(*place, "o", color="black", clip_on=False, zorder=5)
                ax.annotate(str(number), (place[0], place[1]), (5, 5), textcoords="offset points")
        text = labelled(f"{name} ({np.mean(labels == entry):.0%})")
        ax.fill([], [], facecolor=shades[entry], edgecolor="0.5", label=text)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    label_axes(ax, (labelled(f"lag of {cell}", "cycles") for cell in map.cells[1:]))
    add_legend(ax, below=True)
    return ax


def plot_lag_distribution(distribution: LagDistribution, /, *, ax: Axes | None = None) -> Axes:
    """A histogram of each cell's lags."""
    ax = axes_or_new(ax)
    for row, (name, lags) in enumerate(distribution.lags.items()):
        counts, edges = np.histogram(lags, 100, (0, 1))
        style = LINE_STYLES[row % 4]
        ax.stairs(
            100 * counts / max(len(lags), 1),
            edges,
            color=COLOURS[row % len(COLOURS)],
            ls=style,
            label=labelled(name),
        )
    ax.set(xlim=(0, 1), xlabel="lag (cycles)", ylabel="density (1/cycle)")
    add_legend(ax)
    return ax
