"""Figures of a circuit's true rhythms: their basins, their regimes and their response."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb

from maps import display, plotting
from maps.arrays import Floats
from maps.errors import InputError
from maps.networks.event_map import EventMap
from maps.patterns.spike_pattern import lag_difference
from maps.plotting.style import (
    COLOURS,
    LINE_STYLES,
    add_legend,
    axes_or_new,
    label_axes,
    labelled,
    tint,
)
from maps.solvers.approach import NOT_SETTLED
from neurons.locking.region import CONTINUUM, NO_RHYTHM, SILENT, RhythmRegion
from neurons.locking.results import Locking
from neurons.rhythms.lag_paths import LagPaths
from neurons.rhythms.response import CircuitResponse
from neurons.rhythms.wandering import CHAOS, DRIFT, IRREGULAR, LONG_PERIOD, QUASI_PERIODIC

# Whatever is no rhythm is grey, and the less regular the darker.
_GREYS = {
    SILENT: "1.0",
    NO_RHYTHM: "1.0",
    NOT_SETTLED: "0.95",
    CONTINUUM: "0.91",
    DRIFT: "0.86",
    "unlocked": "0.86",
    QUASI_PERIODIC: "0.72",
    LONG_PERIOD: "0.6",
    IRREGULAR: "0.48",
    CHAOS: "0.35",
}
_OTHER_GREY, _OTHER_RHYTHMS, _OTHER_COLOUR = "0.6", "other rhythms", "#F0E442"
# Two rounds of the palette can be told apart.
_MAX_COLOURS = 2 * len(COLOURS)
# A diagram is drawn with so many pixels along each side, and so many for the width of a stripe.
_PIXELS, _STRIPE = 900, 7
# A step of a path that is longer than this, in cycles, is no short way round the torus.
_MAX_STEP = 0.25
# A path is drawn for so many cycles. By then it has settled, or covers the torus.
_MAX_CYCLES = 400


def plot_torus(
    map: Locking | LagPaths | EventMap, /, *, size: int | None = None, ax: Axes | None = None
) -> Axes:
    """For three cells, each pair of starting lags in the colour of the rhythm that it reaches.

    Parameters
    ----------
    map : Locking, LagPaths or EventMap
        With the first two, the basins are those of the full circuit, and lines follow the true lags from
        cycle to cycle. Each rhythm has the number under which `lock` lists it. With an event map, the
        basins are the predicted ones.
    size : int, optional
        The number of starting lags along each side: by default 20, and for an event map 48.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    options = {} if size is None else {"size": size}
    if isinstance(map, Locking):
        return _draw_paths(axes_or_new(ax, (5.5, 6.2)), map.lag_paths(**options))
    if not isinstance(map, LagPaths):
        return plotting.plot_torus(map, ax=ax, **options)
    if options:
        raise InputError("these paths have their size already. Leave it out.")
    return _draw_paths(axes_or_new(ax, (5.5, 6.2)), map)


def _draw_paths(ax: Axes, paths: LagPaths) -> Axes:
    """Mirror images are one rhythm with one number, but each has its own basin, and so its own colour."""
    shades = np.empty((*paths.reached.shape, 3))
    segments, colours = [], []
    for place in np.ndindex(paths.reached.shape):
        index = int(paths.reached[place])
        shade = (
            tint(index) if index >= 0 else to_rgb(_GREYS.get(str(paths.ending[place]), _OTHER_GREY))
        )
        shades[place] = 1 - 0.5 * (1 - np.array(shade)) if index >= 0 else shade
        steps = _steps_on_torus(paths.paths[place][:_MAX_CYCLES])
        segments.append(steps)
        colours += [COLOURS[index % len(COLOURS)] if index >= 0 else "0.45"] * len(steps)
    ax.imshow(shades.swapaxes(0, 1), origin="lower", extent=(0, 1, 0, 1), interpolation="nearest")
    ax.add_collection(
        LineCollection(
            list(np.concatenate(segments)),
            colors=colours,
            linewidths=0.5,
            alpha=0.6,
            rasterized=True,
        )
    )
    for index, (rhythm, number) in enumerate(zip(paths.rhythms, paths.numbers, strict=True)):
        lags = [rhythm.lag[cell] for cell in paths.cells]
        text = f"{number or 'not listed'}: {rhythm.name}"
        if np.isfinite(lags).all() and all(len(x) == 1 for x in rhythm.onsets.values()):
            text += f" at {lags[1]:.2f}, {lags[2]:.2f}"
            ax.plot(*lags[1:], "o", color="black", clip_on=False, zorder=5)
            ax.annotate(number, (lags[1], lags[2]), (5, 5), textcoords="offset points", zorder=6)
        if index < _MAX_COLOURS:
            ax.fill(
                [],
                [],
                facecolor=tint(index),
                edgecolor="0.5",
                label=labelled(f"{text} ({_share(rhythm.share)})"),
            )
    for ending, starts in Counter(paths.ending[paths.reached < 0]).items():
        label = f"{ending} ({_share(starts / paths.reached.size)})"
        ax.fill([], [], facecolor=_GREYS.get(ending, _OTHER_GREY), edgecolor="0.5", label=label)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    label_axes(ax, (labelled(f"lag of {cell}", "cycles") for cell in paths.cells[1:]))
    add_legend(ax, below=True)
    return ax


def _share(fraction: float) -> str:
    """A few starts among hundreds are not rounded to none."""
    return display.percent(fraction, decimals=1 if fraction < 0.01 else 0)


def _steps_on_torus(path: Floats) -> Floats:
    """Line segments. One that crosses an edge is drawn from each of its ends."""
    steps = lag_difference(path[1:], path[:-1])
    is_drawn = np.abs(steps).max(axis=1, initial=0) < _MAX_STEP
    crosses = is_drawn & (np.abs(np.diff(path, axis=0)).max(axis=1, initial=0) > 0.5)
    onward = np.stack([path[:-1], path[:-1] + steps], axis=1)[is_drawn]
    return np.concatenate([onward, np.stack([path[1:] - steps, path[1:]], axis=1)[crosses]])


def plot_rhythm_regimes(region: RhythmRegion, /, *, ax: Axes | None = None) -> Axes:
    """The regime diagram of a circuit: which stable rhythms exist where.

    Parameters
    ----------
    region : RhythmRegion
        Over two parameters, each rhythm has a colour, and stripes show where several coexist. Over one,
        each has a bar. Whatever is no rhythm is grey.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    if not isinstance(region, RhythmRegion):
        raise InputError(
            "a regime diagram needs true rhythms. Give locking_region a circuit, and not a map."
        )
    free = {name: values for name, values in region.values.items() if len(values) > 1}
    if len(free) not in (1, 2):
        raise InputError("a regime diagram needs one varied parameter or two.")
    ax, regimes = axes_or_new(ax, (6.5, 6.0)), region.regimes_by_point()
    colours = _colours(regimes)
    regimes = [tuple(x if x in colours else _OTHER_RHYTHMS for x in names) for names in regimes]
    labels = [labelled(name, region.coordinate_units().get(name)) for name in free]
    if len(free) == 1:
        _draw_bars(ax, next(iter(free.values())), regimes, colours)
    else:
        _draw_plane(ax, list(free.values()), regimes, colours)
        for name, colour in colours.items():
            ax.fill([], [], facecolor=colour, edgecolor="0.5", label=labelled(name))
        if max(map(len, regimes)) > 1:
            ax.fill([], [], facecolor="none", hatch="///", label="stripes: these coexist")
        doubtful = np.nonzero(region.reason.squeeze() != "")
        if len(doubtful[0]):
            places = (
                values[indices] for values, indices in zip(free.values(), doubtful, strict=True)
            )
            ax.plot(*places, "x", color="0.3", ms=3, label="search incomplete")
        add_legend(ax, below=True)
    label_axes(ax, labels)
    return ax


def _colours(regimes: list[tuple[str, ...]]) -> dict[str, Any]:
    """By name, for the most common rhythms and then for whatever else occurs."""
    names = [
        name
        for name, _ in Counter(x for names in regimes for x in dict.fromkeys(names)).most_common()
    ]
    rhythms = [name for name in names if name not in _GREYS]
    colours: dict[str, Any] = {}
    for number, name in enumerate(rhythms[:_MAX_COLOURS]):
        colours[name] = COLOURS[number] if number < len(COLOURS) else tint(number)
    if len(rhythms) > _MAX_COLOURS:
        colours[_OTHER_RHYTHMS] = _OTHER_COLOUR
    return colours | {name: grey for name, grey in _GREYS.items() if name in names}


def _edges(values: Floats) -> Floats:
    """Those of the cells round some sorted values."""
    middles = (values[:-1] + values[1:]) / 2
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])


def _draw_bars(
    ax: Axes, values: Floats, regimes: list[tuple[str, ...]], colours: dict[str, Any]
) -> None:
    order = np.argsort(values)
    edges = _edges(values[order])
    for row, (name, colour) in enumerate(colours.items()):
        is_present = np.array([name in regimes[point] for point in order])
        starts, ends = edges[np.diff(is_present, prepend=False, append=False)].reshape(-1, 2).T
        ax.broken_barh(
            list(zip(starts, ends - starts, strict=True)),
            (row - 0.35, 0.7),
            facecolor=colour,
            edgecolor="0.4",
        )
    ax.set_yticks(range(len(colours)), [labelled(name) for name in colours])
    ax.set(xlim=edges[[0, -1]], ylim=(len(colours) - 0.4, -0.6), ylabel="regime")


def _draw_plane(
    ax: Axes, axes: list[Floats], regimes: list[tuple[str, ...]], colours: dict[str, Any]
) -> None:
    """Each pixel shows one of the regimes of its point, in turn along diagonal stripes."""
    width, nearest, extent = max(map(len, regimes)), [], []
    for values in axes:
        order = np.argsort(values)
        edges = _edges(values[order])
        pixels = edges[0] + (np.arange(_PIXELS) + 0.5) / _PIXELS * (edges[-1] - edges[0])
        nearest.append(order[np.searchsorted(edges, pixels) - 1])
        extent += [edges[0], edges[-1]]
    shades = np.ones((len(regimes), width, 3))
    for point, names in enumerate(regimes):
        shades[point, : len(names)] = [to_rgb(colours[name]) for name in names]
        # Two rhythms of one name must still show as two.
        is_repeated = [name in names[:index] for index, name in enumerate(names)]
        shades[point, np.flatnonzero(is_repeated)] *= 0.6
    points = nearest[0][None, :] * len(axes[1]) + nearest[1][:, None]
    stripes = np.subtract.outer(np.arange(_PIXELS), np.arange(_PIXELS)) // _STRIPE
    counts = np.array([len(names) for names in regimes])
    image = shades[points, stripes % counts[points]]
    ax.imshow(
        image, origin="lower", extent=(extent[0], extent[1], extent[2], extent[3]), aspect="auto"
    )


def plot_circuit_response(response: CircuitResponse, /, *, ax: Axes | None = None) -> Axes:
    """The phase response curves of a locked circuit.

    Parameters
    ----------
    response : CircuitResponse
        Each strength has a curve. Crosses mark the phases from which the rhythm does not return.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    ax = axes_or_new(ax)
    ax.axhline(0, color="0.8", linewidth=0.8)
    for index, (strength, shifts) in enumerate(
        zip(response.strength, response.asymptotic, strict=True)
    ):
        colour, style = COLOURS[index % len(COLOURS)], LINE_STYLES[index % len(LINE_STYLES)]
        # A shift wraps round at half a cycle, and jumps at the edge of a basin.
        gaps = np.flatnonzero(np.abs(np.diff(shifts)) > _MAX_STEP) + 1
        ax.plot(
            *(np.insert(x, gaps, np.nan) for x in (response.phase, shifts)),
            linestyle=style,
            marker=".",
            ms=3,
            color=colour,
            label=f"strength {strength:g}",
        )
        lost = response.phase[np.isnan(shifts)]
        if len(lost):
            heights = np.full(len(lost), 0.02 * (index + 1))
            ax.plot(
                lost,
                heights,
                "x",
                color=colour,
                transform=ax.get_xaxis_transform(),
                label="does not return",
            )
    ax.set(
        xlim=(0, 1),
        xlabel=labelled(f"phase of the pulse into {response.cell}", "cycles"),
        ylabel="lasting advance (cycles)",
    )
    add_legend(ax)
    return ax
