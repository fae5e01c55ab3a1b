"""pulselock branch"""

from __future__ import annotations

import contextlib
import functools
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import neurons
from maps import Bifurcation, Branch, Branches, Map, branches
from maps.errors import ComputationError, InputError, concerning
from maps.solvers.grids import ranges_of
from neurons import BifurcationDiagram, FlowBranch, Model, freeze
from neurons.bifurcations.field import ranges_in
from pulselock.commands import sentences
from pulselock.commands.answer import Answer
from pulselock.commands.map import unbounded
from pulselock.commands.options import SETTINGS, by_name
from pulselock.commands.subjects import is_model, map_of, model_of, record_of
from pulselock.files.stored import stamp
from pulselock.files.tables import write_table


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


def bifurcation_data(found: Bifurcation) -> dict[str, Any]:
    keys = ("kind", "of", "at", "period", "point", "multipliers", "eigenvalues", "detail")
    return {key: getattr(found, key) for key in keys}


def _branch_data(branch: Branch) -> dict[str, Any]:
    points = {name: branch[name] for name in branch.names}
    data = {"period": branch.period, "at": branch.values, "point": points, "stable": branch.stable}
    if isinstance(branch, FlowBranch):
        keys = ("of", "least", "multipliers", "eigenvalues", "ends")
        return data | {key: getattr(branch, key) for key in keys}
    return data | {"of": "fixed-point" if branch.period == 1 else "cycle"}


def answer(arguments: Mapping[str, Any]) -> Answer:
    vary = by_name("--vary", arguments["vary"])
    if is_model(arguments):
        _refuse(arguments, ("circle", "second_order", "functional", "burst_response"), "a map")
        return _of_model(arguments, vary)
    _refuse(arguments, ("freeze", "no_cycles", *SETTINGS), "differential equations")
    if len(vary) > 1:
        raise InputError("a map takes one --vary. For two, use bifurcation_curve in Python.")
    return _of_map(arguments, *next(iter(vary.items())))


def _refuse(arguments: Mapping[str, Any], names: Sequence[str], subject: str) -> None:
    for name in filter(arguments.get, names):
        raise InputError(f"--{name.replace('_', '-')} is for {subject}. Leave it out.")


def _of_model(arguments: Mapping[str, Any], vary: Mapping[str, tuple[float, float]]) -> Answer:
    model, whole = model_of(arguments), None
    if states := [name for name in map(model.equations.spelling, vary) if name in model.states]:
        model, whole = freeze(model, *states), model
    with concerning("--vary"):
        vary = ranges_in(model, vary, min(len(vary), 2))
    options = {name: arguments[name] for name in ("effort", "tolerance")}
    diagram = neurons.branches(
        model,
        dict([next(iter(vary.items()))]),
        within=by_name("--within", arguments["within"]),
        cycles=not arguments["no_cycles"],
        doublings=1 if arguments["doublings"] is None else arguments["doublings"],
        **options,
    )
    curves, warnings = [], [*diagram.warnings]
    for point in diagram.bifurcations if len(vary) == 2 else ():
        if point.kind not in ("snic", "border", "branch-point"):
            try:
                curves.append(neurons.bifurcation_curve(model, point, vary, **options))
            except ComputationError as error:
                warnings.append(
                    f"At {diagram.parameter} = {point.at[diagram.parameter]:g}, {error}"
                )
    data = _data(diagram, warnings := [*warnings, *(x for own in curves for x in own.warnings)])
    if len(vary) == 2:
        data["curves"] = [
            {
                "kind": own.legend_label,
                "at": own.values,
                "points": list(map(bifurcation_data, own.bifurcations)),
            }
            for own in curves
        ]
    if arguments["out"] and arguments["freeze"]:
        with contextlib.suppress(InputError), contextlib.redirect_stderr(io.StringIO()):
            whole = model_of({**arguments, "freeze": ()})
    marks = [repr(point) for own in curves for point in own.bifurcations]
    return Answer(
        "\n\n".join([sentences.of_branches(diagram), diagram._summary(), *marks]),
        data,
        warnings,
        subject=str(model),
        record=record_of(model),
        files={"branches.csv": functools.partial(_write_branches, diagram)},
        result=ModelStudy(diagram, tuple(curves), whole or model),
    )


def _data(found: Branches[Any], warnings: Sequence[str]) -> dict[str, Any]:
    return {
        "bifurcations": [bifurcation_data(own) for own in found.bifurcations],
        "branches": [_branch_data(branch) for branch in found],
        "coexistence": found.coexistence,
        "warnings": warnings,
    }


def _of_map(arguments: Mapping[str, Any], name: str, ends: tuple[float, float]) -> Answer:
    subject = map_of(arguments, {name: ends})
    with concerning("--vary"):
        vary = ranges_of(subject.map, {subject.spelling(name): ends}, 1)
    from_start = bool(unbounded(subject.map))
    found = branches(
        subject.map,
        vary,
        period=arguments["period"],
        doublings=3 if arguments["doublings"] is None else arguments["doublings"],
        start=subject.start if from_start else None,
    )
    warnings = [*found.warnings] + from_start * [
        "Only orbits reached from the file's initial values were followed. To search for all, "
        "give --within for every coordinate."
    ]
    return Answer(
        f"{sentences.of_branches(found)}\n\n{found._summary()}",
        _data(found, warnings),
        warnings,
        subject=subject.text,
        record=subject.record,
        files={"branches.csv": functools.partial(_write_branches, found)},
        result=MapBranches(found, subject.map),
    )


def _write_branches(found: Branches[Any], path: Path) -> None:
    columns: dict[str, list[object]] = {"branch": []}
    for number, branch in enumerate(found, 1):
        own: dict[str, Any] = {
            "branch": number,
            "orbit_period": branch.period,
            "stable": branch.stable,
        }
        own |= {name: branch[name] for name in (*branch.values, *branch.names)}
        own |= {f"least_{name}": x for name, x in getattr(branch, "least", {}).items()}
        for name, values in own.items():
            columns.setdefault(name, []).extend(
                np.broadcast_to(values, branch.stable.shape).tolist()
            )
    write_table(path, columns, stamp())
