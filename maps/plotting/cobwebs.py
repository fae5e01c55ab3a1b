"""Cobwebs: a step of a map as a construction on its graph."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from maps.arrays import Floats, grid, interval
from maps.errors import InputError, require_known
from maps.interface import Map, require_map
from maps.kinds.domain import Intervals
from maps.locking.pair import PairMap
from maps.patterns.rhythm import LockedStates
from maps.plotting.style import (
    COLOURS,
    add_legend,
    add_units,
    axes_or_new,
    broken_line,
    columns_of,
    labelled,
    mark_stability,
    space_or_new,
)
from maps.responses.interpolation import broken_edges
from maps.solvers.fixed_points import fixed_points
from maps.solvers.iteration import iterate

Start = ArrayLike | Mapping[str, float]
_MAX_NUMBERED = 6


def _draw_orbits(ax: Axes, map: Map, starts: Iterable[Any], steps: int) -> None:
    for index, start in enumerate(starts):
        x = np.repeat(iterate(map, start, steps=steps).points[:, 0], 2)
        colour = COLOURS[1 + index % (len(COLOURS) - 1)]
        ax.plot(
            x[:-1], x[1:], color=colour, linewidth=0.9, label="iterates" if index == 0 else None
        )
        ax.plot(x[0], x[0], "s", color=colour, markersize=4)


def _frame(ax: Axes, limits: tuple[float, float], name: str, unit: str | None) -> None:
    ax.plot(limits, limits, color="0.6", linewidth=0.8, zorder=0)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set(xlabel=labelled(name, unit), ylabel=labelled(f"next {name}", unit))
    add_legend(ax)


def _windows(map: Map, within: Intervals | None) -> list[tuple[float, float]]:
    stated = within or {}
    require_known("coordinate", stated, require_map(map).names)
    return [interval(n, stated[n]) if n in stated else map.plot_interval(n) for n in map.names]


def plot_cobweb(
    map: Map,
    /,
    start: Start,
    *,
    steps: int = 20,
    within: Intervals | None = None,
    ax: Axes | None = None,
) -> Axes:
    """An orbit from `start`, with the fixed points, `within` some intervals or the map's own.

    For one coordinate it climbs between the graph and the diagonal. For two it lies in their plane,
    with the curves C1 and C2 on which the first and the second keep their value for one step.
    """
    if len(require_map(map).names) > 2:
        raise InputError(
            f"a cobweb needs one coordinate or two, not {len(map.names)}. Use plot_orbit."
        )
    ax, windows = axes_or_new(ax, (5.2, 5.0)), _windows(map, within)
    low, high = np.transpose(windows)
    fixed_orbits = [p for p in fixed_points(map) if ((low <= p.point) & (p.point <= high)).all()]
    places = np.reshape([p.point for p in fixed_orbits], (-1, len(windows)))
    if len(windows) == 1:
        x = np.linspace(*windows[0], 1001)
        ax.plot(
            *broken_line(x, _surfaces(map, windows, len(x))[1][:, 0]), color=COLOURS[0], label="map"
        )
        _draw_orbits(ax, map, [start], steps)
        mark_stability(ax, places[:, 0], places[:, 0], (point.stable for point in fixed_orbits))
        _frame(ax, windows[0], map.names[0], map.known_units.get(map.names[0]))
        return ax
    points, images = _surfaces(map, windows, 161)
    for index, style in enumerate(("-", "--")):
        label = labelled(f"C{index + 1}: {map.names[index]} stays")
        for line in _unchanged(map, points, images, index):
            ax.plot(*line.T, style, color=COLOURS[2 * index], label=label)
    path = iterate(map, start, steps=steps).points
    ax.plot(*path.T, ".-", color=COLOURS[1], linewidth=0.9, label="iterates")
    for number in _numbered(path, high - low):
        ax.annotate(str(number), path[number], (4, 4), textcoords="offset points", size="small")
    mark_stability(ax, places[:, 0], places[:, 1], (point.stable for point in fixed_orbits))
    ax.set(xlim=windows[0], ylim=windows[1])
    ax.set(xlabel=labelled(map.names[0]), ylabel=labelled(map.names[1]))
    add_units(ax, map.known_units)
    add_legend(ax, below=True)
    return ax


def _numbered(path: Floats, sizes: Floats) -> list[int]:
    """The first iterates, as far as their numbers have room."""
    numbers = [0]
    for number in range(1, min(len(path), _MAX_NUMBERED)):
        if np.abs((path[numbers] - path[number]) / sizes).max(axis=1).min() > 0.03:
            numbers.append(number)
    return numbers


def _surfaces(map: Map, windows: list[tuple[float, float]], size: int) -> tuple[Floats, Floats]:
    points = grid(np.linspace(*window, size) for window in windows)
    images, margins = map.step_and_margins(points)
    for margin in margins.values():
        images[margin < 0] = np.nan
    return points, images


def _unchanged(map: Map, points: Floats, images: Floats, index: int) -> list[Floats]:
    from contourpy import contour_generator

    change = map.difference(images, points)[..., index]
    # A jump changes the sign too, but without passing through zero.
    jumps = np.zeros(change.shape, dtype=bool)
    jumps[:, 1:] |= broken_edges(points[0, :, 1], change)
    jumps[1:] |= broken_edges(points[:, 0, 0], change.T).T
    known = np.ma.masked_where(jumps | ~np.isfinite(change), change)
    lines: Any = contour_generator(points[..., 0], points[..., 1], known).lines(0)
    return lines


def plot_cobweb_surface(
    map: Map,
    /,
    coordinate: str,
    start: Start,
    *,
    steps: int = 5,
    within: Intervals | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One of the two surfaces of a cobweb in two coordinates: the next value of `coordinate`.

    The plane of no change cuts it in C1 or C2. Each iterate is lifted from the floor to the
    surface, and its height there is that coordinate of the next.
    """
    if len(require_map(map).names) != 2:
        raise InputError(f"a cobweb's surface needs two coordinates, not {len(map.names)}.")
    (index,), windows = columns_of(map.names, coordinate, 1), _windows(map, within)
    space = space_or_new(ax)
    space.computed_zorder = False
    points, images = _surfaces(map, windows, 81)
    x, y, heights = points[..., 0], points[..., 1], images[..., index]
    path = iterate(map, start, steps=steps).points
    floor = np.nanmin([*heights.flat, windows[index][0], *path[:, index]])
    coarse = np.s_[::10, ::10]
    space.plot_wireframe(x[coarse], y[coarse], points[coarse][..., index], color="0.6", lw=0.5)
    space.plot([], [], color="0.6", linewidth=0.5, label="no change")
    space.plot_surface(x, y, heights, color=COLOURS[5], alpha=0.45, linewidth=0, label="map")
    for line in _unchanged(map, points, images, index):
        style: dict[str, Any] = {"color": COLOURS[2 * index], "linestyle": ("-", "--")[index]}
        space.plot(*line.T, line[:, index], **style, linewidth=2, label=f"C{index + 1}")
        space.plot(*line.T, floor, **style, linewidth=0.8)
    space.plot(*path.T, floor, ".-", color=COLOURS[1], linewidth=0.9, label="iterates")
    numbers = _numbered(path[:-1], np.ptp(windows, axis=1)) if len(path) > 1 else []
    for number in numbers:
        lift = [floor, path[number + 1, index]]
        space.plot(*np.tile(path[number], (2, 1)).T, lift, ":o", color=COLOURS[1], markersize=3)
        space.text(*path[number], lift[1], f" {number}", size="small")
    space.set(xlim=windows[0], ylim=windows[1], zlim=(floor, space.get_zlim()[1]))
    space.set(xlabel=labelled(map.names[0]), ylabel=labelled(map.names[1]))
    space.set_zlabel(labelled(f"next {coordinate}", map.known_units.get(coordinate)))
    add_units(space, map.known_units)
    add_legend(space)
    return space


def plot_locking(states: LockedStates[Any], /, *, steps: int = 25, ax: Axes | None = None) -> Axes:
    """The cobweb of a pair in the first cell's intrinsic phase, with the locked states.

    With plastic synapses the map has more coordinates. The curve then shows it with the synapses
    settled, which meets the diagonal at exactly the locked states. The iterates are those of the
    whole map, and leave the curve as far as the synapses lag behind.
    """
    pair = states.map
    if not isinstance(pair, PairMap):
        raise InputError("a cobweb needs the states of a pair map. Use plot_raster or plot_torus.")
    ax = axes_or_new(ax, (5.0, 5.0))
    points = pair.starts(1500)
    points = points[[not violation for violation in pair.breaches(points)]]
    label = "map" if len(pair.names) == 1 else "map, synapses settled"
    # Dots, since the curve may fold back or jump.
    ax.plot(points[:, 0], pair.step(points)[:, 0], ".", markersize=1.5, color=COLOURS[0])
    ax.plot([], [], color=COLOURS[0], label=label)
    if len(points):
        low, high = np.quantile(points[:, 0], [0.12, 0.88])
        _draw_orbits(
            ax, pair, (points[np.argmin(np.abs(points[:, 0] - x))] for x in (low, high)), steps
        )
    fixed_orbits = fixed_points(pair)
    places = [fixed.point[0] for fixed in fixed_orbits]
    mark_stability(ax, places, places, (fixed.stable for fixed in fixed_orbits))
    _frame(ax, (0, 1), f"intrinsic phase of {pair.cells[0]}", "cycles")
    return ax
