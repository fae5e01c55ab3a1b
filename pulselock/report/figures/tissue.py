"""The pictures of cables and of spectra."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from neurons.intervals import MultifractalSpectrum
from neurons.plotting import plot_multifractal, plot_space_time, plot_tissue_traces
from neurons.tissue import TissueActivity
from pulselock.report.figures.picture import WIDE, Picture, new_figure, pictures_of, single


@pictures_of.register
def _of_cable(run: TissueActivity) -> Iterator[Picture]:
    yield single("space-time", "The voltage along the cable.", (9.0, 4.5), plot_space_time, run)
    (places,) = run.tissue.axes
    plot = functools.partial(plot_tissue_traces, places=[places[len(places) // 2], 0.0])
    yield single("traces", "The voltage at the centre and at one end.", WIDE, plot, run)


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
