"""The pictures of diagrams, return maps and patterns."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

from maps import PulselockError
from neurons import FirstReturn, RegimeMap, simulate
from neurons.fast_slow.estimates import run_length
from neurons.plotting import (
    plot_bifurcation_curves,
    plot_diagram,
    plot_first_return,
    plot_nullclines,
    plot_periods,
    plot_regimes,
)
from pulselock.answers.branch import ModelStudy
from pulselock.answers.return_map import PlaneStudy
from pulselock.report.figures.picture import SQUARE, USUAL, Picture, pictures_of, single

# The steps of an orbit that a click starts. There are many, since a slow state moves little in each.
_SPIKES = 300


@pictures_of.register
def _of_diagram(study: ModelStudy) -> Iterator[Picture]:
    diagram, overlay = study.diagram, {}
    with contextlib.suppress(PulselockError):
        if diagram.parameter in study.whole.states:
            until = run_length(study.whole)
            run = simulate(study.whole, until=until, samples=200_001, tolerance=1e-8)
            overlay = {"run": run, "transient": until / 2}
    caption = "Equilibria, and the extremes of cycles."
    yield single("branches", caption, USUAL, functools.partial(plot_diagram, **overlay), diagram)  # type: ignore[arg-type]
    if diagram.of("cycle"):
        yield single("periods", "The periods of the cycles.", USUAL, plot_periods, diagram)
    if study.curves:
        slow = all(name in study.whole.states for name in study.curves[0].values)
        plot = functools.partial(plot_bifurcation_curves, **overlay if slow else {})  # type: ignore[arg-type]
        yield single(
            "curves",
            "The bifurcations in two parameters.",
            USUAL,
            plot,
            study.curves,
            units=diagram.model.units,
        )


@pictures_of.register
def _of_first_return(result: FirstReturn) -> Iterator[Picture]:
    yield single(
        "map",
        "The first-return map.",
        SQUARE,
        plot_first_return,
        result,
        map=result.map,
        steps=_SPIKES,
    )
    if result.valley:
        plot = functools.partial(plot_first_return, valley=True)
        yield single("valley", "The same map beside its edge.", SQUARE, plot, result)


@pictures_of.register
def _of_plane(study: PlaneStudy) -> Iterator[Picture]:
    caption = "The averaged nullclines. The fast states rest where it is grey."
    yield single(
        "nullclines", caption, SQUARE, plot_nullclines, study.plane, map=study.map, steps=_SPIKES
    )


@pictures_of.register
def _of_regimes(regimes: RegimeMap) -> Iterator[Picture]:
    size = USUAL if len(regimes.values) == 2 else (7.0, 2.0)
    yield single(
        "patterns",
        "The pattern of firing. Dots mark its refined borders.",
        size,
        plot_regimes,
        regimes,
    )
