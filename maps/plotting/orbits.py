"""Orbits and manifolds in the space of a map's coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from maps.attractors.manifolds import Manifolds
from maps.plotting.style import (
    COLOURS,
    add_legend,
    axes_or_new,
    columns_of,
    label_axes,
    labelled,
    mark_stability,
    space_or_new,
)
from maps.solvers.fixed_points import PeriodicOrbits
from maps.solvers.iteration import Orbit

_MAX_JOINED = 200


def plot_orbit(
    orbit: Orbit, /, coordinates: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """One coordinate against the step, two in their plane, or three in space."""
    columns = columns_of(orbit.names, coordinates, 3)
    names, values = [orbit.names[i] for i in columns], list(orbit.points.T[columns])
    if len(columns) == 1:
        names, values = ["step", *names], [np.arange(len(orbit)), *values]
    ax = space_or_new(ax) if len(columns) == 3 else axes_or_new(ax)
    colour = COLOURS[len(ax.lines) // 3 % len(COLOURS)]
    joined = len(orbit) <= _MAX_JOINED
    ax.plot(*values, ".-" if joined else ".", color=colour, lw=0.9, ms=5 if joined else 1)
    ax.plot(*(x[:1] for x in values), "s", color=colour, label="start")
    ax.plot(
        *(x[-1:] for x in values),
        "X" if orbit.stopped else "o",
        color="black",
        label=labelled(orbit.stopped or "end"),
    )
    label_axes(ax, map(labelled, names))
    add_legend(ax)
    return ax


def plot_periodic_orbits(
    orbits: PeriodicOrbits[Any],
    /,
    coordinates: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The points of each orbit: one coordinate against the period, or two in their plane."""
    ax = axes_or_new(ax)
    if not len(orbits):
        ax.text(0.5, 0.5, "no orbit", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return ax
    names = orbits[0].names
    columns = columns_of(names, coordinates, 2)
    points = np.concatenate([orbit.points[:, columns] for orbit in orbits])
    periods, stable = np.array([(o.period, o.stable) for o in orbits for _ in o.points]).T
    mark_stability(ax, points[:, 0], points[:, 1] if len(columns) == 2 else periods, stable)
    if len(columns) == 1:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif len(points) <= 60:
        for point, period in zip(points, periods, strict=True):
            ax.annotate(str(period), point, (4, 4), textcoords="offset points", size="small")
    upright = names[columns[1]] if len(columns) == 2 else "period (steps)"
    ax.set(xlabel=labelled(names[columns[0]]), ylabel=labelled(upright))
    add_legend(ax, below=True)
    return ax


def plot_manifolds(manifolds: Manifolds, /, *, ax: Axes | None = None) -> Axes:
    """A saddle with its manifolds. They may be drawn over a picture of basins."""
    ax = axes_or_new(ax)
    for curve in manifolds.stable:
        ax.plot(*curve.T, "-", color="black", linewidth=1.2, label="stable manifold")
    for curve in manifolds.unstable:
        ax.plot(*curve.T, "--", color="0.25", linewidth=1, label="unstable manifold")
    ax.plot(*manifolds.saddle.points.T, "o", color="black", mfc="white", label="saddle", zorder=5)
    ax.set(xlabel=labelled(manifolds.saddle.names[0]), ylabel=labelled(manifolds.saddle.names[1]))
    add_legend(ax, below=True)
    return ax
