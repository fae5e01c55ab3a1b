"""pulselock branch"""

from __future__ import annotations

import contextlib
import dataclasses
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import neurons
from maps import Branch, Branches, Map, branches, display
from maps.display import counted, spaced
from maps.errors import ComputationError, InputError, error_context
from maps.solvers.grids import ranges_of
from neurons import BifurcationDiagram, FlowBranch, Model, freeze
from neurons.bifurcations.field import ranges_in
from neurons.circuits.free_cycles import FreeCycles, find_cycles
from neurons.locking.true_rhythms import obstacle_to_search
from pulselock.answers import rhythm_branches
from pulselock.answers.answer import Answer, Arguments, csv_file, picked
from pulselock.answers.map import unbounded
from pulselock.answers.sentences import listed
from pulselock.answers.subjects import (
    SETTINGS,
    by_name,
    check_ends,
    circuit_of,
    described,
    is_circuit,
    is_model,
    loaded,
    map_of,
    model_of,
)

_DEFAULTS = {
    "period": 1,
    "effort": 1,
    "no_cycles": False,
    "functional": False,
    "burst_response": False,
}
_NEGATIONS = {"second_order": "first-order", "noise": "no-noise", "check": "no-check"}


@dataclass(frozen=True)
class ModelStudy:
    """A `diagram`, any `curves` in two parameters, and the `whole` model before it was frozen."""

    diagram: BifurcationDiagram
    curves: tuple[FlowBranch, ...]
    whole: Model


@dataclass(frozen=True)
class MapBranches:
    branches: Branches[Branch]
    map: Map


def answer(arguments: Arguments) -> Answer:
    vary = by_name("--vary", arguments["vary"])
    if is_model(arguments):
        of_maps = ("circle", "second_order", "functional", "burst_response", "period")
        _refuse(arguments, ("check",), "a circuit")
        _refuse(arguments, of_maps, "a map")
        if arguments["no_cycles"]:
            # A curve in two parameters takes effort too.
            _refuse(
                arguments, ("doublings",) if len(vary) > 1 else ("doublings", "effort"), "cycles"
            )
        return _of_model(arguments, vary)
    is_network = bool(arguments.get("cells"))
    settings = () if is_network else SETTINGS
    _refuse(arguments, ("freeze", "no_cycles", *settings), "differential equations")
    if is_network or is_circuit(arguments["subject"]):
        return _of_circuit(arguments, vary)
    _refuse(arguments, ("check",), "a circuit")
    return _of_map(arguments, vary)


def _of_circuit(arguments: Arguments, vary: Mapping[str, tuple[float, float]]) -> Answer:
    if arguments["within"] or arguments["circle"]:
        raise InputError("--within and --circle are for a map in a file. Leave them out.")
    circuit, obstacle = circuit_of(arguments), ""
    check_ends(circuit, vary)
    if arguments["check"] is not False:
        highest = circuit.with_values({name: max(ends) for name, ends in vary.items()})
        # Only a delay needs the free cycles, to tell how many periods it lasts.
        has_delay = any(synapse.delay for synapse in highest.synapses.values())
        cells = (
            find_cycles(highest, arguments["tolerance"])
            if has_delay
            else FreeCycles(highest, {}, {}, {})
        )
        obstacle = obstacle_to_search(cells, has_map=has_delay)
        if not obstacle:
            return rhythm_branches.answer(arguments, circuit, vary)
        if arguments["check"]:
            raise InputError(f"the true rhythms cannot be followed. {obstacle} Leave out --check.")
    answer = _of_map({**arguments, "loaded": loaded(arguments)}, vary)
    warnings = [*answer.warnings, *([obstacle] if obstacle else [])]
    return dataclasses.replace(
        answer,
        blocks=[f"By the map's prediction alone, {answer.blocks[0]}", *answer.blocks[1:]],
        data={**answer.data, "warnings": warnings, "checked": False, "full": None},
        warnings=warnings,
    )


def _refuse(arguments: Arguments, names: Sequence[str], subject: str) -> None:
    for name in names:
        value = arguments[name]
        if value != _DEFAULTS.get(name) and value != ():
            flag = _NEGATIONS[name] if value is False else name.replace("_", "-")
            raise InputError(f"--{flag} is for {subject}. Leave it out.")


def _headline(result: Branches[Any]) -> str:
    name, points = result.parameter, result.bifurcations
    text = f"{counted(len(points), 'bifurcation')} on {counted(len(result), 'branch', 'branches')}"
    if not points:
        return f"{text} over this interval of {name}."
    places = listed(f"{point.kind} at {name} = {display.show(point.at[name])}" for point in points)
    return f"{text}: {places}."


def _of_model(arguments: Arguments, vary: Mapping[str, tuple[float, float]]) -> Answer:
    model = whole = model_of(arguments)
    if states := [name for name in map(model.equations.spelling, vary) if name in model.states]:
        model = freeze(model, *states)
    with error_context("--vary"):
        vary = ranges_in(model, vary, min(len(vary), 2))
    options = picked(arguments, "effort", "tolerance")
    diagram = neurons.branches(
        model,
        dict([next(iter(vary.items()))]),
        within=by_name("--within", arguments["within"]),
        cycles=not arguments["no_cycles"],
        doublings=1 if arguments["doublings"] is None else arguments["doublings"],
        **options,
    )
    curves, failures = _curves(diagram, model, vary, options) if len(vary) == 2 else ([], [])
    warnings = [*diagram.warnings, *failures, *(x for curve in curves for x in curve.warnings)]
    data = diagram.record() | {"warnings": warnings}
    if len(vary) == 2:
        data["curves"] = [
            {
                "kind": curve.legend_label,
                "at": curve.values,
                "points": [point.record() for point in curve.bifurcations],
            }
            for curve in curves
        ]
    if arguments["out"] and arguments["freeze"]:
        # The figure overlays a run of the whole model, whose guesses were already announced.
        with contextlib.suppress(InputError), contextlib.redirect_stderr(io.StringIO()):
            whole = model_of({**arguments, "freeze": ()})
    on_curves = [point.blocks() for curve in curves for point in curve.bifurcations]
    return Answer(
        spaced([_headline(diagram)], diagram.blocks(), *on_curves),
        data,
        warnings,
        subject=described(model),
        files={"branches.csv": csv_file(diagram.columns)},
        result=ModelStudy(diagram, tuple(curves), whole),
    )


def _curves(
    diagram: BifurcationDiagram,
    model: Model,
    vary: Mapping[str, tuple[float, float]],
    options: Mapping[str, Any],
) -> tuple[list[FlowBranch], list[str]]:
    """The bifurcations continued in two parameters, and a warning for each that could not be."""
    curves, failures, name = [], [], diagram.parameter
    for point in diagram.bifurcations:
        if point.kind not in ("snic", "border", "branch-point"):
            try:
                curves.append(neurons.bifurcation_curve(model, point, vary, **options))
            except ComputationError as error:
                failures.append(f"At {name} = {point.at[name]:g}, {error}")
    return curves, failures


def _of_map(arguments: Arguments, intervals: Mapping[str, tuple[float, float]]) -> Answer:
    _refuse(arguments, ("effort",), "differential equations")
    if len(intervals) > 1:
        raise InputError("a map takes one --vary. For two, use bifurcation_curve in Python.")
    ((name, ends),) = intervals.items()
    subject = map_of(arguments, {name: ends})
    with error_context("--vary"):
        vary = ranges_of(subject.map, {subject.spelling(name): ends}, 1)
    from_start = bool(unbounded(subject.map))
    result = branches(
        subject.map,
        vary,
        period=arguments["period"],
        doublings=3 if arguments["doublings"] is None else arguments["doublings"],
        start=subject.start if from_start else None,
    )
    warnings = result.notes()
    if from_start:
        warnings.append(
            "Only orbits reached from the file's initial values were followed. To search for all, "
            "give --within for every coordinate."
        )
    return Answer(
        [_headline(result), "", *result.blocks()],
        result.record() | {"warnings": warnings},
        warnings,
        subject=subject.description,
        files={"branches.csv": csv_file(result.columns)},
        result=MapBranches(result, subject.map),
    )
