"""Figures of rates, currents and spectra. Each function draws on `ax`, or on a new figure."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from maps.errors import InputError, require_known
from maps.plotting.style import COLOURS, add_legend, axes_or_new, labelled
from neurons.firing_rates.currents import CurrentSteps
from neurons.firing_rates.rates import RateCurve
from neurons.firing_rates.spectrum_comparison import SpectrumComparison
from neurons.plotting.excitability import rate_scale
from neurons.recordings.multifractal_spectra import MultifractalSpectrum


def _colour(ax: Axes) -> str:
    """The next one, for figures that are drawn over each other."""
    return COLOURS[len({line.get_color() for line in ax.lines}) % len(COLOURS)]


def plot_rate_curve(curve: RateCurve, /, *, label: str = "", ax: Axes | None = None) -> Axes:
    """The measured rates, and the square root that was fitted to them."""
    if curve.model is None or not len(curve.current):
        raise InputError("this figure is for a curve that rate_curve has measured.")
    ax, (factor, name) = axes_or_new(ax), rate_scale(curve.model, "rate")
    lowest = max(curve.b, curve.current[0] - np.ptp(curve.current) / 4)
    currents = lowest + (curve.current[-1] - lowest) * np.linspace(0, 1, 201) ** 2
    colour = _colour(ax)
    ax.plot(currents, factor * curve(currents), color=colour, linewidth=1, label=labelled(label))
    ax.plot(curve.current, factor * curve.rate, ".", color=colour)
    ax.set(xlabel=labelled(str(curve.model.input), curve.model.units.get("current")), ylabel=name)
    add_legend(ax)
    return ax


def plot_current_steps(steps: CurrentSteps, /, *, ax: Axes | None = None) -> Axes:
    """The steps against time, under a row of ticks at the target spikes."""
    ax, units = axes_or_new(ax, (8.0, 3.0)), steps.model.units
    times = np.append(0, np.cumsum(steps.target))
    ax.stairs(steps.current, times, baseline=None, color=COLOURS[0], linewidth=1.3)
    ax.plot(times, np.full(len(times), 0.96), "k|", transform=ax.get_xaxis_transform())
    ax.margins(y=0.12)
    ax.set_xlabel(labelled("time", units.get("time")))
    ax.set_ylabel(labelled(str(steps.model.input), units.get("current")))
    return ax


def plot_multifractal(
    spectrum: MultifractalSpectrum,
    /,
    view: str = "hurst",
    *,
    label: str = "",
    ax: Axes | None = None,
) -> Axes:
    """The "hurst" exponents, the "dimension" against the Hölder exponent, or the "fluctuation"."""
    require_known("view", [view], ["hurst", "dimension", "fluctuation"])
    ax = axes_or_new(ax)
    if view == "hurst":
        ax.plot(spectrum.q, spectrum.hurst, ".-", color=_colour(ax), label=labelled(label))
        ax.set(xlabel="moment q", ylabel="generalised Hurst exponent")
    elif view == "dimension":
        ax.plot(spectrum.holder, spectrum.dimension, ".-", color=_colour(ax), label=labelled(label))
        ax.set(xlabel="Hölder exponent", ylabel="dimension")
    else:
        rows = np.unique(np.rint(np.linspace(0, len(spectrum.q) - 1, 5)).astype(int))
        logs = np.log(spectrum.scales)
        for row, shade in zip(rows, colormaps["viridis"](np.linspace(0, 0.85, 5)), strict=False):
            fluctuation = spectrum.fluctuation[row]
            line = np.exp(np.log(fluctuation).mean() + spectrum.hurst[row] * (logs - logs.mean()))
            ax.loglog(
                spectrum.scales, fluctuation, "o", color=shade, label=f"q = {spectrum.q[row]:g}"
            )
            ax.loglog(spectrum.scales, line, color=shade, linewidth=1)
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter(LogFormatter(base=2))
        ax.set(xlabel="scale (values)", ylabel="fluctuation")
    add_legend(ax)
    return ax


def plot_spectrum_comparison(
    result: SpectrumComparison, /, quantity: str = "width", *, ax: Axes | None = None
) -> Axes:
    """The "width" or "slope" of the cell's spectrum against the parameter, and that of the data."""
    require_known("quantity", [quantity], ["width", "slope"])
    ax = axes_or_new(ax)
    ax.plot(result.values, getattr(result, quantity), "o-", color=COLOURS[0], label="model")
    ax.axhline(getattr(result.data, quantity), color=COLOURS[1], linestyle="--", label="data")
    ax.set(xlabel=labelled(result.parameter), ylabel=f"{quantity} of the spectrum")
    add_legend(ax)
    return ax
