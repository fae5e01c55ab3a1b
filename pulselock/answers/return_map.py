"""pulselock return-map"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import InputError
from maps.arrays import grid
from maps.display import counted, spaced
from maps.errors import error_context
from maps.results import side_by_side
from neurons import AveragedField, AveragedPlane, Model, SlowMap, first_return
from neurons.bursting.slow_map import FINE_TOLERANCE
from neurons.fast_slow.subsystems import states_among
from pulselock.answers.answer import Answer, Arguments, csv_file
from pulselock.answers.subjects import by_name, described, model_of

# The extremum of the map beside the edge needs a tolerance so many times finer than other work.
_FINER = 100


@dataclass(frozen=True)
class PlaneStudy:
    plane: AveragedPlane
    map: SlowMap


def answer(arguments: Arguments) -> Answer:
    model, over = model_of(arguments), by_name("--over", arguments["over"])
    with error_context("--over"):
        over = dict(zip(states_among(model, over), over.values(), strict=False))
    options = {
        "section": dict([arguments["section"]]) if arguments["section"] else None,
        "acting": arguments["acting"],
        "tolerance": max(arguments["tolerance"], FINE_TOLERANCE) / _FINER,
    }
    if len(over) > 2:
        raise InputError("--over takes one slow state, or two.")
    if len(over) == 2:
        return _of_two(model, over, options)
    result = first_return(model, over, **options)
    full = f", and the full model's is {result.full.name}" if result.full else ""
    headline = f"By the map of {result.state} the regime is {result.regime}{full}."
    return Answer(
        [headline, "", *result.blocks()],
        result.record(),
        result.notes(),
        subject=described(model),
        files={"map.csv": csv_file(result.columns)},
        result=result,
    )


def _of_two(model: Model, over: Mapping[str, list[float]], options: Mapping[str, Any]) -> Answer:
    within = {name: (min(values), max(values)) for name, values in over.items()}
    points = grid(map(np.array, over.values())).reshape(-1, 2)
    with error_context("--over"):
        slow_map = SlowMap(model, within, **options)
    cycles, plane = slow_map.cycle(points), AveragedField(model, within).plane(size=11)
    fixed = slow_map.fixed_points_near([list(zero.state.values()) for zero in plane.zeros])
    columns = side_by_side(
        dict(zip(over, points.T, strict=True)),
        {"period": cycles.period},
        {f"next_{name}": image for name, image in zip(over, cycles.image.T, strict=True)},
    )
    fixed_points = [{"x": x.point, "slope": x.multipliers, "stable": x.stable} for x in fixed]
    headline = (
        f"The map has {counted(len(fixed), 'fixed point')} near the averaged zeros, and the fast "
        f"states oscillate at {np.isfinite(cycles.period).sum()} of {len(points)} points."
    )
    return Answer(
        spaced([headline], *(point.blocks() for point in fixed)),
        {"x": points, **cycles.attributes("image", "period"), "fixed_points": fixed_points},
        subject=described(model),
        files={"map.csv": csv_file(lambda: columns)},
        result=PlaneStudy(plane, slow_map),
    )
