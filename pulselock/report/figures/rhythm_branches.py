"""The pictures of a circuit's true rhythms along one parameter, and of their edges in two."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from maps import Branch
from maps.plotting import plot_branches
from maps.plotting.branches import without_seams
from neurons import RhythmBranch
from neurons.locking.predicted_timing import predicted_timing
from pulselock.answers.rhythm_branches import RhythmStudy
from pulselock.report.figures.picture import USUAL, Picture, only_first, pictures_of, single

_MAX_LAGS = 3


def _plot_beside_prediction(
    study: RhythmStudy,
    *,
    name: str,
    predicted: Sequence[tuple[Branch, dict[str, np.ndarray]]],
    ax: Axes,
) -> None:
    for branch, timing in predicted:
        for stable, run in branch.monotone_pieces():
            line = branch[study.branches.parameter][run], timing[name][run]
            ax.plot(
                *without_seams(*line),
                "-" if stable else ":",
                color="0.7",
                lw=4 if stable else 2,
                zorder=1,
                label="predicted" if stable else "predicted, unstable",
            )
    plot_branches(study.branches, name, ax=ax)
    ax.set_ylabel(ax.get_ylabel().replace("lag_", "lag of ", 1))


def _plot_edges(curves: Sequence[RhythmBranch], *, ax: Axes) -> None:
    for curve in curves:
        plot_branches(curve, label=f"{curve.legend_label} of {curve.name}", ax=ax)


@pictures_of.register
def _of_rhythm_branches(study: RhythmStudy) -> Iterator[Picture]:
    if not len(study.branches):
        return
    prediction, predicted = study.prediction, []
    if prediction:
        predicted = [(x, predicted_timing(prediction.map, x)) for x in prediction.branches]
    lags = [f"lag_{cell}" for cell in list(study.branches[0].spikes)[1:]]
    caption = "of the true rhythms, solid where stable."
    caption += " The map's prediction is grey." if predicted else ""
    plot = functools.partial(_plot_beside_prediction, predicted=predicted)
    yield single(
        "period", f"The period {caption}", USUAL, functools.partial(plot, name="period"), study
    )
    caption += " It is a fraction of the whole period, so it halves where that doubles."
    caption += only_first(_MAX_LAGS, len(lags), "lags")
    for number, name in enumerate(lags[:_MAX_LAGS], 1):
        yield single(
            f"lag-{number}", f"A lag {caption}", USUAL, functools.partial(plot, name=name), study
        )
    if study.curves:
        yield single(
            "curves",
            "Where stable rhythms end, in two parameters.",
            USUAL,
            _plot_edges,
            study.curves,
        )
