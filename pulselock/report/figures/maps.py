"""The pictures of orbits, branches and sweeps."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from maps import InputError, LockingRegion, Map, basins, saddle_manifolds
from maps.arrays import Floats
from maps.plotting import (
    plot_basins,
    plot_branches,
    plot_cobweb,
    plot_manifolds,
    plot_periodic_orbits,
    plot_region,
)
from maps.plotting.style import add_units
from neurons import RhythmRegion
from neurons.plotting import plot_rhythm_regimes
from pulselock.answers.branch import MapBranches
from pulselock.answers.map import MapStudy
from pulselock.report.figures.picture import SQUARE, USUAL, Picture, only_first, pictures_of, single

_TALL = (6.0, 6.5)
_MAX_PANELS = 3


def _window(map: Map, name: str, start: Floats) -> tuple[float, float]:
    """The coordinate's own interval, or else one round the values that it takes."""
    with contextlib.suppress(InputError):
        return map.plot_interval(name)
    points = np.vstack([start, map.starts(200)])
    images = map.step(points[[not breach for breach in map.breaches(points)]])
    index = map.names.index(name)
    values = np.append(points[:, index], images[:, index])
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.1 * (high - low) or map.scales[index]
    return low - margin, high + margin


def cobweb(name: str, map: Map, start: Floats) -> Picture:
    """For a map of one coordinate or two. A click on it starts another orbit."""
    within = {coordinate: _window(map, coordinate, start) for coordinate in map.names}
    plot = functools.partial(plot_cobweb, start=start, within=within)
    if len(map.names) == 1:
        return single(name, "The cobweb of the map.", SQUARE, plot, map, map=map)
    caption = "The plane of the map. On each curve, one coordinate keeps its value for a step."
    return single(name, caption, (5.5, 6.0), plot, map, map=map)


@pictures_of.register
def _of_map(study: MapStudy) -> Iterator[Picture]:
    map, orbits = study.subject.map, study.orbits
    caption = "The points of each orbit, with its period."
    yield single("orbits", caption, USUAL, plot_periodic_orbits, orbits, units=map.known_units)
    if len(map.names) > 2:
        return
    yield cobweb("cobweb", map, study.subject.start)
    # A coordinate of a circuit's map may have no interval to search.
    with contextlib.suppress(InputError):
        fates = basins(map, size=300 if map.steps_in_threads else 60, steps=2000)
        size = _TALL if len(map.names) == 2 else (6.0, 3.0)
        picture = single("basins", "Where each start leads.", size, plot_basins, fates)
        saddles = [orbit for orbit in orbits if orbit.kind == "saddle" and orbit.period == 1]
        if map.steps_in_threads:  # Any other map is too slow for its manifolds.
            for saddle in saddles[:_MAX_PANELS]:
                plot_manifolds(saddle_manifolds(map, saddle), ax=picture.figure.axes[0])
            cut = only_first(_MAX_PANELS, len(saddles), "saddles' manifolds")
            picture = dataclasses.replace(picture, caption=picture.caption + cut)
        add_units(picture.figure.axes[0], map.known_units)
        yield picture


@pictures_of.register
def _of_branches(study: MapBranches) -> Iterator[Picture]:
    branches, caption = study.branches, "Branches, solid where stable."
    if not len(branches):
        return
    caption += only_first(_MAX_PANELS, len(branches[0].names), "coordinates")
    for number, name in enumerate(branches[0].names[:_MAX_PANELS], 1):
        plot = functools.partial(plot_branches, coordinate=name)
        yield single(f"branches-{number}", caption, USUAL, plot, branches)


@pictures_of.register
def _of_region(region: LockingRegion) -> Iterator[Picture]:
    varied = sum(len(values) > 1 for values in region.values.values())
    if varied not in (1, 2):
        return
    if isinstance(region, RhythmRegion):
        caption = "The stable rhythms of the full circuit, and what else its starts end in."
        yield single(
            "regimes",
            caption,
            (7.0, 6.5) if varied == 2 else (7.0, 3.5),
            plot_rhythm_regimes,
            region,
        )
    for quantity in ("lag", "period"):
        states = "every state" if varied == 1 else "the most stable state"
        plot = functools.partial(plot_region, quantity=quantity)
        yield single(quantity, f"The {quantity} of {states}.", USUAL, plot, region)
