"""pulselock branch, for the true rhythms of a circuit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import Branch, Branches, Map, branches, display, progress
from maps.allowance import AllowanceSpentError, allowing
from maps.display import Block, counted, spaced
from maps.errors import ComputationError, InputError, PulselockError, error_context
from maps.solvers.grids import ranges_of
from neurons import Circuit, RhythmBifurcation, RhythmBranch, RhythmBranches
from neurons.locking.map_options import MapOptions
from neurons.locking.reduction import varied_map
from neurons.locking.synapse_responses import NoMapError
from neurons.rhythm_branches import branches as true_branches
from neurons.rhythm_branches.branches import Ranges, usable_ranges
from neurons.rhythm_branches.edges import bifurcation_curve, place_of
from pulselock.answers.answer import Answer, Arguments, csv_file, picked, specified
from pulselock.answers.map import unbounded
from pulselock.answers.sentences import listed
from pulselock.answers.subjects import described, map_options, typical_start

# As a fraction of the intervals: a bifurcation this near to a curve's chords lies on that curve.
_ON_A_CURVE = 2e-3
# Each takes from seconds to half a minute. These are both edges of two rhythms.
_MAX_CURVES = 4
_DEFAULT_DOUBLINGS_OF_A_MAP, _SAMPLES_OF_A_MAP = 3, 9
# A map measures its cells anew at each value. So many operations and samples take a few seconds.
_ALLOWANCE_OF_A_PREDICTION, _FEWER_SAMPLES = 2500, 4
_CUT_SHORT = "The prediction takes long. For the whole of it, run again with --no-check."


@dataclass(frozen=True)
class Prediction:
    """The `branches` of a circuit's `map`. Their search was cut short, unless it `is_whole`."""

    branches: Branches[Branch]
    map: Map
    is_whole: bool


@dataclass(frozen=True)
class RhythmStudy:
    """The true `branches`, any `curves` in two parameters, and any `prediction`."""

    branches: RhythmBranches
    curves: tuple[RhythmBranch, ...]
    prediction: Prediction | None


def answer(arguments: Arguments, circuit: Circuit, vary: Ranges) -> Answer:
    first = dict([next(iter(vary.items()))])
    with error_context("--vary"):
        ranges = usable_ranges(circuit, vary, min(len(vary), 2))
        for name in list(ranges)[1:]:
            _require_within(circuit, name, ranges[name])
    # Bad options of the map are refused before the long work.
    prediction, notes = _prediction(arguments, circuit, first)
    options = picked(arguments, "effort", "tolerance", "workers")
    result = true_branches.branches(
        circuit, first, **options, **specified(arguments, "doublings", "seed")
    )
    curves, failures = _curves(circuit, result, vary, options) if len(vary) == 2 else ([], [])
    warnings = [
        *result.warnings,
        *failures,
        *(x for curve in curves for x in curve.warnings),
        *notes,
    ]

    predicted = prediction.branches if prediction else Branches(result.parameter, (), (), ())
    data = predicted.record() | {"warnings": warnings, "checked": True, "full": result.record()}
    files = {"rhythms.csv": csv_file(result.columns), "branches.csv": csv_file(predicted.columns)}
    if len(vary) == 2:
        data["curves"] = [_curve_record(curve) for curve in curves]
        files["curves.csv"] = csv_file(Branches(result.parameter, tuple(curves), (), ()).columns)
    return Answer(
        spaced(
            [_headline(result)], result.blocks(), _curve_blocks(curves), _comparison(prediction)
        ),
        data,
        warnings,
        subject=described(circuit),
        files=files,
        result=RhythmStudy(result, tuple(curves), prediction),
    )


def _require_within(circuit: Circuit, name: str, ends: tuple[float, float]) -> None:
    if not ends[0] <= (value := circuit.value_of(name)) <= ends[1]:
        raise InputError(
            f"the curves start from {name} = {value:g}, outside the interval from {ends[0]:g} to "
            f"{ends[1]:g}. Widen it, or change that value with --set."
        )


def _prediction(
    arguments: Arguments, circuit: Circuit, vary: Ranges
) -> tuple[Prediction | None, list[str]]:
    """The map's branches if it has any to give, and what is to be said of them."""
    options, doublings = MapOptions(**map_options(arguments)), arguments["doublings"]
    plain = MapOptions(tolerance=options.tolerance, workers=options.workers)
    is_asked_for = options != plain or arguments["period"] > 1
    if not (is_asked_for or arguments["as_json"] or arguments["out"]):
        return None, []
    # Scripts that vary one value of a cell or synapse rely on the whole of the prediction.
    is_whole = is_asked_for or vary.keys() <= circuit.part_values().keys()
    try:
        map = varied_map(circuit, vary, options)
        if not vary.keys() <= map.parameters.keys():
            raise NoMapError(f"the map has no parameter '{next(iter(vary))}'.")
        ranges, start = ranges_of(map, vary, 1), typical_start(map) if unbounded(map) else None
        with allowing(None if is_whole else _ALLOWANCE_OF_A_PREDICTION) as allowance:
            result = branches(
                map,
                ranges,
                period=arguments["period"],
                doublings=_DEFAULT_DOUBLINGS_OF_A_MAP if doublings is None else doublings,
                start=start,
                samples=_SAMPLES_OF_A_MAP if is_whole else _FEWER_SAMPLES,
            )
    except AllowanceSpentError:
        return None, [_CUT_SHORT]
    except PulselockError as error:
        if is_asked_for:
            raise
        return None, [f"There is no prediction from a map ({error.problem})."]
    notes = [f"In the prediction: {text}" for text in result.notes()]
    if allowance.is_spent:
        notes.append(_CUT_SHORT)
    return Prediction(result, map, is_whole=not allowance.is_spent), notes


def _places(points: Sequence[Any], name: str) -> str:
    return listed(f"{x.kind} at {name} = {display.show(x.at[name])}" for x in points)


def _headline(result: RhythmBranches) -> str:
    name, stable = result.parameter, sum(bool(branch.stable.any()) for branch in result)
    if not result.branches:
        return f"No true rhythm over this interval of {name}."
    text = f"{counted(len(result), 'branch', 'branches')} of true rhythms, {stable} with a stable stretch"
    if points := [x for x in result.bifurcations if x.ends_stability]:
        return f"{text}. Stability ends at: {_places(points, name)}."
    return f"{text}, over this interval of {name}."


def _comparison(prediction: Prediction | None) -> list[Block]:
    if prediction is None or not prediction.is_whole:
        return []
    predicted = prediction.branches
    text = f"The map predicts {counted(len(predicted), 'branch', 'branches')}"
    if predicted.bifurcations:
        text += f": {_places(predicted.bifurcations, predicted.parameter)}"
    return [display.Paragraph(f"{text}.")]


def _curves(
    circuit: Circuit, result: RhythmBranches, vary: Ranges, options: Mapping[str, Any]
) -> tuple[list[RhythmBranch], list[str]]:
    """The edges of the stable stretches in two parameters, and a warning for each that failed."""
    curves: list[RhythmBranch] = []
    failures: list[str] = []
    name = result.parameter
    # Between two simple rhythms there are endless longer ones, whose narrow regions cost the most.
    points = sorted((x for x in result.bifurcations if x.ends_stability), key=_spikes_at)
    max_curves, left_out = math.ceil(_MAX_CURVES * options["effort"]), []
    with progress.task("tracing the edges") as report:
        for index, point in enumerate(points):
            if any(_lies_on(curve, circuit, point, vary) for curve in curves):
                continue
            if len(curves) + len(failures) >= max_curves:
                left_out.append(f"{point.name} at {display.show(point.at[name])}")
                continue
            try:
                curves.append(bifurcation_curve(circuit, point, vary, **options))
            except ComputationError as error:
                failures.append(f"At {name} = {point.at[name]:g}, {error}")
            report(max((index + 1) / len(points), (len(curves) + len(failures)) / max_curves))
    if left_out:
        failures.append(
            f"Only the edges of the simplest rhythms were traced. For the others, raise --effort or narrow "
            f"the interval of {name} round them: {display.first_few(left_out, 6)}."
        )
    return curves, failures


def _spikes_at(point: RhythmBifurcation) -> int:
    return sum(point.restart.rhythm.spikes.values())


def _lies_on(curve: RhythmBranch, circuit: Circuit, point: RhythmBifurcation, vary: Ranges) -> bool:
    """A closed edge crosses the first interval twice."""
    if curve.legend_label != point.kind or len(curve.period) < 2:
        return False
    place = place_of(circuit, point, vary)
    # The period tells apart the edges of two rhythms that end side by side.
    offsets = np.column_stack(
        [
            *((curve[name] - place[name]) / np.ptp(vary[name]) for name in vary),
            curve.period / point.period - 1,
        ]
    )
    chords = np.diff(offsets, axis=0)
    fractions = np.clip(-np.sum(offsets[:-1] * chords, axis=1) / np.sum(chords**2, axis=1), 0, 1)
    return bool(
        np.linalg.norm(offsets[:-1] + fractions[:, None] * chords, axis=1).min() < _ON_A_CURVE
    )


def _curve_record(curve: RhythmBranch) -> dict[str, Any]:
    timing = curve.attributes("name", "period", "lag", "ends")
    return {"kind": curve.legend_label, "at": curve.values, "points": [], **timing}


def _curve_blocks(curves: Sequence[RhythmBranch]) -> list[Block]:
    if not curves:
        return []
    rows = (
        [
            x.legend_label,
            x.name,
            *(display.assignments({n: v[end] for n, v in x.values.items()}) for end in (0, -1)),
        ]
        for x in curves
    )
    return [display.Table.of_rows(["curve", "of", "from", "to"], rows)]
