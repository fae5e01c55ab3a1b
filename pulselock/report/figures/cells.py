"""The pictures of runs, cycles and responses."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from maps import ResponseTable
from maps.plotting import plot_response
from maps.responses.response import BURST_CONVENTION, CONVENTION, CURVES
from neurons import Activity, Adjoint, CircuitActivity, LimitCycle
from neurons.plotting import plot_activity, plot_adjoint, plot_cycle
from pulselock.report.figures.picture import LOW, WIDE, Picture, new_figure, pictures_of, single


@pictures_of.register
def _of_activity(run: Activity | CircuitActivity) -> Iterator[Picture]:
    yield single("traces", "Voltage against time. The ticks mark spikes.", WIDE, plot_activity, run)


@pictures_of.register
def _of_cycle(cycle: LimitCycle) -> Iterator[Picture]:
    yield single("cycle", "One period, from phase zero.", WIDE, plot_cycle, cycle)


@pictures_of.register
def _of_table(table: ResponseTable) -> Iterator[Picture]:
    if table.durations is None or len(table.durations) == 1:
        yield response_panels("response", "Responses to the pulse.", table, None)
    else:
        for duration in map(float, table.durations[[0, -1]]):
            yield response_panels(
                f"response-{duration:g}",
                f"Responses to a pulse of duration {duration:g}.",
                table,
                duration,
            )


def response_panels(
    name: str, caption: str, table: ResponseTable, duration: float | None
) -> Picture:
    """A panel for each curve that the response has."""
    curves = CURVES if table.burst > 0 else CURVES[:2]
    shown = [c for c in curves if c == CURVES[0] or not np.isnan(getattr(table, c)).all()]
    rows, columns = (len(shown) + 1) // 2, min(len(shown), 2)
    figure = new_figure((5.0 * columns, 3.9 * rows))
    for index, curve in enumerate(shown, 1):
        plot_response(table, curve, duration=duration, ax=figure.add_subplot(rows, columns, index))
    caption += f" In a PRC {CONVENTION}."
    if len(shown) > 2:
        caption += f" In a BRC {BURST_CONVENTION}."
    return Picture(name, caption, figure)


@pictures_of.register
def _of_adjoint(adjoint: Adjoint) -> Iterator[Picture]:
    caption = "The infinitesimal PRC of the voltage. An advance is positive."
    yield single("adjoint", caption, LOW, plot_adjoint, adjoint)
