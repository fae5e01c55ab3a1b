"""The pictures of recordings."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from maps.plotting.style import COLOURS, labelled
from maps.responses.response import BURST_CONVENTION, CONVENTION
from neurons.intervals import MultifractalSpectrum
from neurons.plotting import (
    plot_bursts,
    plot_estimate,
    plot_interval_map,
    plot_multifractal,
    plot_phase_lag,
)
from neurons.recordings import PulseEstimate, RegressionEstimate
from pulselock.answers.bursts import BurstStudy
from pulselock.report.figures.picture import SQUARE, WIDE, Picture, new_figure, pictures_of, single


@pictures_of.register
def _of_pulses(estimate: PulseEstimate) -> Iterator[Picture]:
    curves = estimate.trials.measured_curves()
    figure = new_figure((10.0, 3.9 * len(curves) / 2))
    for index, curve in enumerate(curves, 1):
        plot_estimate(estimate, curve, ax=figure.add_subplot(len(curves) // 2, 2, index))
    caption = (
        "The trials as they were seen. The fit is corrected for jitter, which makes late trials "
        f"seem delayed. In a PRC {CONVENTION}."
    )
    if len(curves) > 2:
        caption += f" In a BRC {BURST_CONVENTION}."
    yield Picture("response", caption, figure)
    caption = "The cycle of each trial, and the free period that it was measured against."
    yield single("drift", caption, WIDE, _plot_drift, estimate)


def _plot_drift(estimate: PulseEstimate, *, ax: Axes) -> None:
    trials = estimate.trials
    numbers = np.arange(1, len(trials) + 1)
    lengths = trials.period * (1 - trials.first_order)
    ax.plot(numbers, lengths, ".", color="0.5", markersize=4, label="stimulated cycle")
    ax.plot(numbers, trials.period, ".-", color=COLOURS[0], markersize=2, label="free period")
    ax.set(xlabel="trial", ylabel=labelled("length", estimate.time_unit))
    ax.legend(fontsize="small")


@pictures_of.register
def _of_regression(estimate: RegressionEstimate) -> Iterator[Picture]:
    caption = f"The infinitesimal PRC: {CONVENTION}, for each unit of charge."
    yield single("response", caption, (6.5, 4.5), plot_estimate, estimate)
    caption = "The advance of each cycle, against what the PRC makes of its input."
    yield single("prediction", caption, SQUARE, _plot_prediction, estimate)


def _plot_prediction(estimate: RegressionEstimate, *, ax: Axes) -> None:
    ax.plot(estimate.predicted, estimate.observed, ".", color=COLOURS[0], markersize=3, alpha=0.5)
    ax.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    ax.set(xlabel="predicted advance (cycles)", ylabel="observed advance (cycles)")


@pictures_of.register
def _of_bursts(study: BurstStudy) -> Iterator[Picture]:
    plot = functools.partial(plot_bursts, recording=study.recording)
    yield single("bursts", "The recording, with a bar for each burst.", WIDE, plot, study.bursts)
    for kind, intervals in study.intervals.items():
        if len(intervals.interval):
            caption = f"Each interval between {kind}s, against the one before it."
            yield single(f"{kind}-intervals", caption, SQUARE, plot_interval_map, intervals)
    if study.lag is not None:
        caption = "The phase of each onset of the second train in the cycle of the first."
        yield single("lag", caption, WIDE, plot_phase_lag, study.lag)


@pictures_of.register
def _of_spectrum(spectrum: MultifractalSpectrum) -> Iterator[Picture]:
    figure = new_figure((11.0, 3.6))
    for index, view in enumerate(("fluctuation", "hurst", "dimension"), 1):
        plot_multifractal(spectrum, view, ax=figure.add_subplot(1, 3, index))
    caption = (
        "The fluctuations, their slopes, and the spectrum. The exponents mean something only if the "
        "points on the left lie near their lines."
    )
    yield Picture("spectrum", caption, figure)
