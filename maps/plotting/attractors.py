"""Where orbits end up: basins, orbit diagrams and averages."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from maps.attractors.averages import OrbitAverage
from maps.attractors.basins import Basins
from maps.attractors.diagrams import Hysteresis, OrbitDiagram
from maps.errors import InputError
from maps.plotting.style import (
    COLOURS,
    add_legend,
    axes_or_new,
    columns_of,
    label_axes,
    labelled,
    tint,
)

_MAX_LISTED = 10


def plot_basins(basins: Basins, /, *, ax: Axes | None = None) -> Axes:
    """Each start in the colour of its fate, with the attractors. Grey starts reach none."""
    free = {name: values for name, values in basins.starts.items() if len(values) > 1}
    if len(free) not in (1, 2):
        raise InputError("a picture of basins needs starts along one coordinate or two.")
    ax = axes_or_new(ax, (6.0, 6.0 if len(free) == 2 else 3.0))
    attractors, failures = len(basins.attractors), len(basins) - len(basins.attractors)
    shades: list[Any] = [tint(number) for number in range(attractors)]
    shades += [(level,) * 3 for level in np.linspace(0.93, 0.55, failures)]
    # Starts along one coordinate are drawn as a strip.
    x, y = free.values() if len(free) == 2 else (*free.values(), np.array([-0.5, 0.5]))
    labels = np.broadcast_to(basins.labels.T, (len(y), len(x)))
    palette = ListedColormap(shades)
    ax.pcolormesh(x, y, labels, cmap=palette, vmin=-0.5, vmax=len(shades) - 0.5, rasterized=True)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    columns = [list(basins.starts).index(name) for name in free]
    for label, (basin, shade) in enumerate(zip(basins.basins, shades, strict=True)):
        attractor = basin.attractor
        name = basin.reason
        if attractor is not None:
            name = f"{label}: " + (
                f"period {attractor.period}" if attractor.period else attractor.kind
            )
            places = np.pad(attractor.points[:, columns], [(0, 0), (0, 2 - len(free))])
            ax.plot(*places.T, "o", color="black", markersize=5 if attractor.period else 0.4)
            ax.annotate(str(label), places[0], (-11, 4), textcoords="offset points")
        if label < _MAX_LISTED or attractor is None:
            text = labelled(f"{name} ({basin.share:.1%})")
            ax.fill([], [], facecolor=shade, edgecolor="0.5", linewidth=0.5, label=text)
    label_axes(ax, map(labelled, free))
    if len(free) == 1:
        ax.set_yticks([])
    add_legend(ax, below=True)
    return ax


def plot_orbit_diagram(
    diagram: OrbitDiagram | Hysteresis, /, coordinate: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The points of each orbit above its parameter. Crosses mark where an orbit stopped."""
    ax = axes_or_new(ax)
    if isinstance(diagram, Hysteresis):
        rising = diagram.forward.values[-1] > diagram.forward.values[0]
        there, back = (">", "<") if rising else ("<", ">")
        sweeps: list[tuple[OrbitDiagram, dict[str, Any]]] = [
            (diagram.forward, {"marker": there, "color": COLOURS[0], "ms": 4, "label": "forward"}),
            (diagram.backward, {"marker": back, "color": COLOURS[1], "ms": 4, "label": "backward"}),
        ]
        for low, high in diagram.intervals:
            ax.axvspan(low, high, color="0.93", label="sweeps differ")
    else:
        size = float(np.clip(600 / len(diagram.values), 0.6, 5))
        sweeps = [(diagram, {"marker": ".", "color": "black", "ms": size, "mew": 0})]
    for index, (sweep, style) in enumerate(sweeps):
        (column,) = columns_of(sweep.names, coordinate, 1)
        x = np.repeat(sweep.values, sweep.points.shape[1])
        ax.plot(x, sweep.points[..., column].ravel(), linestyle="", rasterized=True, **style)
        for reason in sorted(set(sweep.reason) - {""}):
            lost = sweep.values[sweep.reason == reason]
            heights, frame = np.full(len(lost), 0.02 + 0.02 * index), ax.get_xaxis_transform()
            ax.plot(lost, heights, "x", color="0.4", ms=4, transform=frame, label=labelled(reason))
        ax.set(xlabel=labelled(sweep.parameter), ylabel=labelled(sweep.names[column]))
    add_legend(ax)
    return ax


def plot_average(average: OrbitAverage, /, label: str, *, ax: Axes | None = None) -> Axes:
    """Lyapunov exponents or a rotation number, called `label`, over one parameter or two.

    Over two, only the largest exponent is shown.
    """
    if len(average.values) not in (1, 2):
        raise InputError("this figure needs an average over one parameter or two. Give vary=.")
    ax, names = axes_or_new(ax), [*average.values, label]
    values = average.value.reshape(*average.reason.shape, -1)
    if len(average.values) == 1:
        for index, curve in enumerate(values.T):
            ax.plot(*average.values.values(), curve, color=COLOURS[index % len(COLOURS)], lw=1)
    else:
        mesh = ax.pcolormesh(*average.values.values(), values[..., 0].T, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=labelled(label))
    ax.set(xlabel=labelled(names[0]), ylabel=labelled(names[1]))
    return ax
