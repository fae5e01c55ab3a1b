"""Locking regions."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from maps.arrays import Flags, Floats
from maps.errors import InputError, require_known
from maps.plotting.style import add_legend, add_units, axes_or_new, labelled, mark_stability
from maps.regions.region import LockingRegion

# A change between neighbours by this fraction of the whole range is a jump.
_JUMP = 0.3
# Values that differ by less than this fraction differ by their error.
_CONSTANT = 1e-6
# The marks of points at which states may have been missed.
_CROSSES: dict[str, Any] = {"color": "0.4", "ms": 3, "label": "search incomplete"}


def plot_region(region: LockingRegion, /, quantity: str = "lag", *, ax: Axes | None = None) -> Axes:
    """The "lag", the "period" or the number of "stable" states over one parameter or two.

    Over one, every state shows. Over two the most stable does, with contours, and hatching where
    several are stable. Crosses mark the points at which states may have been missed.
    """
    unit, second = region.time_unit, region.cells[:2][-1]
    labels = {"lag": f"lag of {second}", "period": "period", "stable": "stable states"}
    require_known("quantity", [quantity], labels)
    label = labelled(labels[quantity], {"period": unit, "lag": "cycles"}.get(quantity))
    free = {name: values for name, values in region.values.items() if len(values) > 1}
    if len(free) not in (1, 2):
        raise InputError("a picture of a region needs one varied parameter or two.")
    ax, axes = axes_or_new(ax), list(free.values())
    if len(free) == 1:
        _draw_states(ax, region, axes[0], quantity)
        ax.set_ylabel(label)
    else:
        _draw_plane(ax, region, axes, quantity, label)
        ax.set_ylabel(labelled(list(free)[1]))
    ax.set_xlabel(labelled(next(iter(free))))
    add_units(ax, region.coordinate_units())
    add_legend(ax, below=len(free) == 2)
    return ax


def _draw_states(ax: Axes, region: LockingRegion, values: Floats, quantity: str) -> None:
    second = region.cells[:2][-1]
    doubtful = np.nonzero(region.reason.squeeze() != "")
    states = [
        (x, s)
        for x, at_point in zip(values, region.states.flat, strict=True)
        for s in region.rhythms_of(at_point)
    ]
    if quantity == "stable":
        ax.plot(values, region.stable.ravel(), "ko")
    else:
        heights = [region.lag_in(s, second) if quantity == "lag" else s.period for _, s in states]
        size = float(np.clip(900 / len(values), 6, 36))
        mark_stability(ax, [x for x, _ in states], heights, (s.stable for _, s in states), size)
    ax.update_datalim([(x, 0) for x in values], updatey=False)
    if len(doubtful[0]):
        lost = values[doubtful]
        ax.plot(lost, np.full(len(lost), 0.02), "x", transform=ax.get_xaxis_transform(), **_CROSSES)
    ax.autoscale_view()


def _is_at_a_jump(values: Floats) -> Flags:
    """Contours would crowd where one rhythm gives way to another, or a lag wraps round."""
    known, is_at_jump = values[np.isfinite(values)], np.zeros(values.shape, dtype=bool)
    for along, marks in ((values, is_at_jump), (values.T, is_at_jump.T)):
        jumps = np.abs(np.diff(along)) > _JUMP * (np.ptp(known) if len(known) else 0)
        marks[:, 1:] |= jumps
        marks[:, :-1] |= jumps
    return is_at_jump


def _draw_plane(
    ax: Axes, region: LockingRegion, axes: list[Floats], quantity: str, label: str
) -> None:
    doubtful = np.nonzero(region.reason.squeeze() != "")
    order = [np.argsort(values) for values in axes]
    x, y = (values[ranks] for values, ranks in zip(axes, order, strict=True))
    values, stable = (
        array.squeeze()[np.ix_(*order)].T for array in (getattr(region, quantity), region.stable)
    )
    palette = colormaps["viridis"].with_extremes(bad="0.93")
    shown = np.where(stable > 0, values, np.nan)
    mesh = ax.pcolormesh(x, y, shown, cmap=palette, shading="nearest", rasterized=True)
    # The colours of a constant would show only its error.
    low, high = mesh.get_clim()
    if stable.any() and high - low < _CONSTANT * abs(high):
        mesh.set_clim(0.9 * high, 1.1 * high)
    if stable.any():
        ticks = np.arange(1, stable.max() + 1) if quantity == "stable" else None
        ax.figure.colorbar(mesh, ax=ax, label=label, ticks=ticks)
    single = np.where((stable == 1) & ~_is_at_a_jump(shown), values, np.nan)
    if quantity != "stable" and np.isfinite(single).any() and np.nanstd(single) > 1e-6:
        lines = ax.contour(
            x, y, single, levels=6, colors="white", linestyles="solid", linewidths=0.6
        )
        # White would not show on the bright end of the palette.
        bright = np.interp(0.6, (0, 1), mesh.get_clim())
        inks = np.where(np.asarray(lines.levels) > bright, "k", "w").tolist()
        lines.set_edgecolor(inks)
        ax.clabel(lines, fontsize="x-small", colors=inks)
    if stable.max() > 1 and quantity != "stable":
        ax.contourf(x, y, stable, levels=[1.5, np.inf], colors="none", hatches=["///"])
        ax.fill([], [], facecolor="none", hatch="///", label="several stable states")
    if np.isnan(shown).any():
        lacking = (
            "no stable state found"
            if np.isfinite(shown[stable > 0]).all()
            else "no stable state with a lag"
        )
        ax.fill([], [], facecolor="0.93", edgecolor="0.5", label=lacking)
    if len(doubtful[0]):
        ax.plot(axes[0][doubtful[0]], axes[1][doubtful[1]], "x", **_CROSSES)
