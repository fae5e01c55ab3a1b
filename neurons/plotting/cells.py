"""Figures of single cells and their traces."""

from __future__ import annotations

import itertools

import numpy as np
from matplotlib.axes import Axes

from maps.plotting.style import COLOURS, LINE_STYLES, add_legend, add_units, axes_or_new, labelled
from neurons.cycles.cycle import LimitCycle
from neurons.fast_slow.slow_plane import SlowPlane
from neurons.recordings.spikes import common_unit
from neurons.responses.adjoint import Adjoint
from neurons.simulation.activity import Activity, CircuitActivity

# A legend has room for the first number of cells. Of any more, only the second number can be told apart.
_MAX_TRACES, _TRACES_OF_MANY = 12, 6


def _label(ax: Axes, cells: list[Activity] | list[LimitCycle]) -> None:
    voltages = {labelled(c.model.voltage, c.model.units.get(c.model.voltage)) for c in cells}
    time_unit = common_unit(*(cell.model.units.get("time", "") for cell in cells))
    ax.set(xlabel=labelled("time", time_unit), ylabel=", ".join(sorted(voltages)))


def plot_activity(activity: Activity | CircuitActivity, /, *, ax: Axes | None = None) -> Axes:
    """The voltage of each cell against time, under a row of ticks at its spikes.

    Of more than 12 cells, six are drawn, evenly spaced from the first to the last.
    """
    ax = axes_or_new(ax, (8.0, 3.5))
    cells = activity.cells if isinstance(activity, CircuitActivity) else {"": activity}
    total = len(cells)
    if total > _MAX_TRACES:
        names = list(cells)
        rows = np.linspace(0, total - 1, _TRACES_OF_MANY).round().astype(int)
        cells = {names[row]: cells[names[row]] for row in rows}
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(LINE_STYLES))
    for row, ((name, cell), (colour, style)) in enumerate(zip(cells.items(), styles, strict=False)):
        (line,) = ax.plot(cell.time, cell[cell.model.voltage], style, color=colour, linewidth=1.1)
        line.set_label(labelled(name))
        heights = np.full(len(cell.spikes), 0.97 - 0.04 * row)
        ax.plot(cell.spikes, heights, "|", color=colour, transform=ax.get_xaxis_transform())
    low, high = ax.get_ylim()
    ax.set(xlim=(0, cell.time[-1]), ylim=(low, high + 0.05 * len(cells) * (high - low)))
    _label(ax, list(cells.values()))
    if len(cells) > 1:
        title = f"{len(cells)} of {total} cells" if len(cells) < total else None
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), title=title)
    return ax


def plot_cycle(cycle: LimitCycle, /, *, ax: Axes | None = None) -> Axes:
    """The voltage over one period, from phase zero."""
    ax = axes_or_new(ax, (8.0, 3.5))
    phases = np.linspace(0, 1, min(1001 + 100 * cycle.spikes, 8001))
    ax.plot(phases * cycle.period, cycle.at(phases)[cycle.model.voltage], color=COLOURS[0])
    if cycle.model.threshold is not None:
        ax.axhline(
            cycle.model.threshold, color="0.6", linewidth=0.8, linestyle="--", label="threshold"
        )
        ax.legend()
    _label(ax, [cycle])
    return ax


def plot_adjoint(adjoint: Adjoint, /, state: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The infinitesimal PRC of one state, by default the voltage."""
    ax, model = axes_or_new(ax), adjoint.cycle.model
    name, order = state or model.voltage, np.argsort(adjoint.phase.ravel())
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.plot(adjoint.phase.ravel()[order], adjoint[name].ravel()[order], color=COLOURS[0])
    units = model.units.get("time"), model.units.get(name)
    label = labelled(f"advance for each unit of {name}", "/".join(units) if all(units) else None)  # type: ignore[arg-type]
    ax.set(xlabel="phase (cycles)", ylabel=label)
    return ax


def plot_slow_plane(
    plane: SlowPlane, /, cycle: LimitCycle | None = None, *, ax: Axes | None = None
) -> Axes:
    """The slow flow with its nullclines and the line of the jump, under a `cycle` of the cell."""
    ax = axes_or_new(ax)
    (first, x), (second, y) = plane.axes.items()
    across, upwards = plane.rates[first].T, plane.rates[second].T
    ax.streamplot(x, y, across, upwards, color="0.8", linewidth=0.6, density=0.8, arrowsize=0.8)
    for (name, curves), colour, style in zip(
        plane.nullclines.items(), COLOURS, LINE_STYLES[1:], strict=False
    ):
        for curve in curves:
            ax.plot(*curve.T, style, color=colour, label=labelled(f"{name}-nullcline"))
    for curve in plane.jump:
        ax.plot(*curve.T, color=COLOURS[2], linewidth=2, label="jump up")
    if cycle is not None:
        path = cycle.at(np.linspace(0, 1, 2001))
        ax.plot(path[first], path[second], color="black", linewidth=1.2, label="cycle")
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel=labelled(first), ylabel=labelled(second))
    add_units(ax, plane.model.units)
    add_legend(ax)
    return ax
