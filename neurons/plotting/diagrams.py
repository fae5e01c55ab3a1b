"""Figures of bifurcations and manifolds, with a run of the full model laid over them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes

from maps.errors import InputError, require_known
from maps.plotting.branches import plot_branches
from maps.plotting.style import (
    COLOURS,
    LINE_STYLES,
    add_legend,
    axes_or_new,
    label_axes,
    labelled,
    space_or_new,
)
from neurons.bifurcations.results import BifurcationDiagram, FlowBranch
from neurons.fast_slow.manifolds import CriticalManifold
from neurons.fast_slow.singular_orbit import SingularOrbit
from neurons.simulation.activity import Activity

_STYLES = {"attracting": "-", "repelling": ":", "saddle": "--"}


def lay_over(ax: Axes, run: Activity | None, names: Sequence[str], transient: float) -> None:
    if run is not None:
        path = (run[name][run.time >= transient] for name in names)
        ax.plot(*path, color="0.45", linewidth=0.6, zorder=1, label="full model")


def plot_diagram(
    diagram: BifurcationDiagram,
    /,
    state: str | None = None,
    *,
    run: Activity | None = None,
    transient: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """The equilibria and the extremes of the cycles in one `state`, by default the voltage.

    If the parameter is a frozen state, a `run` of the full model is laid over them after its `transient`.
    """
    ax, model = axes_or_new(ax), diagram.model
    default = model.voltage if model.voltage in diagram.frame.names else diagram.frame.names[0]
    names = (diagram.parameter, state or default)
    lay_over(ax, run, names, transient)
    plot_branches(diagram, names[1], ax=ax)
    label_axes(ax, (labelled(name, model.units.get(name)) for name in names))
    # A branch that runs off to infinity would flatten all the rest.
    on_stable_branches = [
        branch.orbits[..., branch.names.index(names[1])].ravel()
        for branch in diagram
        if branch.stable.any()
    ]
    if on_stable_branches:
        heights = np.concatenate(on_stable_branches)
        size = np.ptp(heights)
        if np.ptp(ax.get_ylim()) > 20 * size > 0:
            ax.set_ylim(heights.min() - size / 2, heights.max() + size / 2)
    return ax


def plot_periods(diagram: BifurcationDiagram, /, *, ax: Axes | None = None) -> Axes:
    """The period of each cycle, solid where it is stable."""
    ax, units = axes_or_new(ax), diagram.model.units
    for branch in diagram.of("cycle"):
        for stable, part in branch.monotone_pieces():
            style, label = ("-", "stable") if stable else ("--", "unstable")
            ax.plot(
                branch[diagram.parameter][part],
                branch.period[part],
                style,
                color=COLOURS[1],
                label=label,
            )
    if ax.lines and ax.dataLim.ymax > 10 * ax.dataLim.ymin:
        ax.set_yscale("log")
    ax.set_xlabel(labelled(diagram.parameter, units.get(diagram.parameter)))
    ax.set_ylabel(labelled("period", units.get("time")))
    add_legend(ax)
    return ax


def plot_bifurcation_curves(
    curves: FlowBranch | Iterable[FlowBranch],
    /,
    *,
    run: Activity | None = None,
    transient: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """Curves from `bifurcation_curve`. If both parameters are frozen, a `run` is laid over them."""
    listed, ax = [curves] if isinstance(curves, FlowBranch) else list(curves), axes_or_new(ax)
    if not listed or any(len(curve.values) != 2 for curve in listed):
        raise InputError("expected curves from bifurcation_curve. For a diagram, use plot_diagram.")
    lay_over(ax, run, list(listed[0].values), transient)
    kinds = list(dict.fromkeys(curve.legend_label for curve in listed))
    for curve in listed:
        before = len(ax.lines)
        plot_branches(curve, label=curve.legend_label, ax=ax)
        for line in ax.lines[before:]:
            if line.get_marker() == "None":
                line.set_linestyle(LINE_STYLES[kinds.index(curve.legend_label) % 4])
    add_legend(ax)
    return ax


def plot_critical_manifold(
    manifold: CriticalManifold,
    /,
    state: str,
    *,
    run: Activity | None = None,
    orbit: SingularOrbit | None = None,
    transient: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """One fast `state` over the slow ones, in space if they are two, with a `run` or a singular `orbit`."""
    require_known("state", [state], manifold.folds)
    names = [*manifold.slow, state]
    axes = space_or_new(ax) if len(names) == 3 else axes_or_new(ax)
    for curve, kinds in zip(manifold.curves, manifold.kinds, strict=True):
        for colour, (kind, style) in zip(COLOURS[::2], _STYLES.items(), strict=True):
            chosen = kinds == kind
            if chosen.any():
                # One more point joins this piece to the next.
                chosen[1:] |= chosen[:-1].copy()
                path = (np.where(chosen, curve[name], np.nan) for name in names)
                axes.plot(*path, style, color=colour, linewidth=1, label=kind)
    if len(manifold.folds[state]):
        axes.plot(*(manifold.folds[name] for name in names), "ko", markersize=3, label="fold")
    lay_over(axes, run, names, transient)
    for stretch in orbit.stretches if orbit else ():
        style = "-" if stretch.kind == "slow" else ":"
        path = (stretch.path[name] for name in names)
        axes.plot(
            *path, style, color=COLOURS[1], linewidth=2, label=f"singular orbit, {stretch.kind}"
        )
    labels = (labelled(name, manifold.units.get(name)) for name in names)
    label_axes(axes, labels)
    add_legend(axes)
    return axes
