"""Figures of recordings. Each function draws on `ax`, or on a new figure, and returns it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import ArrayLike

from maps.errors import InputError, require_known
from maps.plotting.responses import CURVE_LABELS
from maps.plotting.style import COLOURS, axes_or_new, labelled
from maps.responses.response import CURVES
from maps.responses.smoothing import MeasuredResponse
from neurons.recordings.bursts import Bursts
from neurons.recordings.pulses import PulseEstimate
from neurons.recordings.regression import RegressionEstimate
from neurons.recordings.spikes import Spikes, Trace
from neurons.recordings.timing import IntervalMap, PhaseLag


def _dots(size: int) -> dict[str, Any]:
    """Smaller and fainter, the more there are."""
    crowd = np.clip(np.log10(max(size, 1)) - 1.5, 0, 2.5) / 2.5
    return {"markersize": 7 - 5.5 * crowd, "alpha": 0.9 - 0.6 * crowd, "markeredgewidth": 0}


def plot_estimate(
    estimate: PulseEstimate | RegressionEstimate | MeasuredResponse,
    /,
    curve: str = "first_order",
    *,
    ax: Axes | None = None,
) -> Axes:
    """One curve against phase, with its 95% band, any trials, and the causal limit."""
    require_known("curve", [curve], CURVES)
    if not isinstance(estimate, PulseEstimate | RegressionEstimate | MeasuredResponse):
        raise InputError("plot_estimate takes an estimate or a smoothed response.")
    ax = axes_or_new(ax)
    fit = estimate if isinstance(estimate, MeasuredResponse) else estimate.fit
    ax.axhline(0, color="0.8", linewidth=0.8)
    right = 1.0
    if isinstance(estimate, PulseEstimate):
        trials = estimate.trials
        right = float(np.clip(trials.phase.max() + 0.02, 1, 2))
        marked = trials.causal & (curve == CURVES[0])
        kinds = (~marked, ".", "0.4", "trials"), (marked, "^", COLOURS[1], "fired at once")
        for chosen, marker, colour, label in kinds:
            if chosen.any():
                points = trials.phase[chosen], getattr(trials, curve)[chosen]
                ax.plot(*points, marker, color=colour, label=label, **_dots(len(trials) // 3))
    if fit is not None and not np.isnan(getattr(fit, curve)).all():
        rows = zip(fit.strength, getattr(fit, curve), *fit.band(curve), strict=True)
        for index, (strength, values, low, high) in enumerate(rows):
            colour = COLOURS[index % len(COLOURS)]
            label = f"strength {strength:g}" if len(fit.strength) > 1 else "fit, with 95% band"
            ax.fill_between(fit.phase, low, high, color=colour, alpha=0.3, linewidth=0, zorder=3)
            ax.plot(fit.phase, values, color=colour, label=label, zorder=4)
    label = CURVE_LABELS[curve]
    if fit is not None and fit.infinitesimal:
        unit = fit.units.get("strength") or "unit of charge"
        label = labelled("infinitesimal PRC", f"cycles of advance / {unit}")
    elif curve == CURVES[0]:
        limits = ax.get_ylim()
        ax.plot([0, right], [1, 1 - right], "--", color=COLOURS[1], lw=0.9, label="causal limit")
        ax.set_ylim(limits)
    ax.set(xlim=(0, right), xlabel="phase of the input (cycles)", ylabel=label)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def plot_bursts(
    bursts: Bursts,
    /,
    recording: Trace | Spikes | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """A bar for each burst, behind the trace or the spikes in which it was found."""
    ax = axes_or_new(ax, (8.0, 3.0))
    across = ax.get_xaxis_transform()
    last = recording.time[-1] if isinstance(recording, Trace) else np.nan
    ends = np.where(np.isnan(bursts.end), last, bursts.end)
    kinds = ((~bursts.cut_short, COLOURS[5], "burst"), (bursts.cut_short, COLOURS[4], "cut short?"))
    for chosen, colour, label in kinds:
        if chosen.any():
            x = np.stack([bursts.start[chosen], ends[chosen]], axis=-1)[:, [0, 0, 1, 1]]
            corners = np.stack(np.broadcast_arrays(x, [0.0, 1, 1, 0]), axis=-1)
            bars = PolyCollection(
                list(corners), color=colour, alpha=0.5, linewidth=0.6, label=label
            )
            bars.set_transform(across)
            ax.add_collection(bars, autolim=False)
            ax.update_datalim([(np.nanmin(x), 0), (np.nanmax(x), 0)], updatey=False)
    if isinstance(recording, Trace):
        ax.plot(recording.time, recording.values, color="0.15", linewidth=0.7)
        ax.set_ylabel(labelled("signal", recording.unit))
    else:
        ax.set(yticks=[], ylim=(0, 1))
        if recording is not None:
            times = np.asarray(recording)
            ax.plot(times, np.full(times.shape, 0.5), "|", color="0.15", markersize=30, mew=0.6)
    ax.autoscale(axis="x")
    ax.set_xlabel(labelled("time", bursts.time_unit))
    if len(bursts):
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    return ax


def plot_interval_map(intervals: IntervalMap, /, *, ax: Axes | None = None) -> Axes:
    """Each interval against the later one, on logarithmic axes if they span a wide range."""
    ax = axes_or_new(ax, (5.0, 5.0))
    x, y = intervals.interval, intervals.later
    ax.plot(x, y, ".", color=COLOURS[0], **_dots(len(x) // 3))
    if len(x):
        low, high = min(x.min(), y.min()), max(x.max(), y.max())
        margin = max(0.05 * (high - low), 0.01 * high) or 1
        limits = (low - margin, high + margin)
        if 0 < 30 * low < high:
            limits = (low / 1.5, high * 1.5)
            ax.set(xscale="log", yscale="log")
        ax.plot(limits, limits, color="0.6", linewidth=0.8, zorder=0)
        ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set(
        xlabel=labelled("interval n", intervals.time_unit),
        ylabel=labelled(f"interval n + {intervals.step}", intervals.time_unit),
    )
    return ax


def plot_phase_lag(lag: PhaseLag, /, *, ax: Axes | None = None) -> Axes:
    """The lag in each cycle against time, within half a cycle of the mean."""
    ax = axes_or_new(ax, (8.0, 3.0))
    centre = float(np.nan_to_num(lag.lag, nan=0.5))
    near = (lag.phases - centre + 0.5) % 1 + centre - 0.5
    ax.plot(lag.times, near, ".", color=COLOURS[0], **_dots(len(near) // 3))
    ax.axhline(lag.lag, color=COLOURS[1], linewidth=0.9, label="circular mean")
    ax.set(xlabel=labelled("time", lag.time_unit), ylabel="lag (cycles)")
    ax.legend(fontsize="small")
    return ax
