"""The pictures of cables."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from neurons.plotting import plot_space_time, plot_tissue_traces
from neurons.tissue import TissueActivity
from pulselock.report.figures.picture import WIDE, Picture, pictures_of, single


@pictures_of.register
def _of_cable(run: TissueActivity) -> Iterator[Picture]:
    yield single("space-time", "The voltage along the cable.", (9.0, 4.5), plot_space_time, run)
    (places,) = run.tissue.axes
    plot = functools.partial(plot_tissue_traces, places=[places[len(places) // 2], 0.0])
    yield single("traces", "The voltage at the centre and at one end.", WIDE, plot, run)
