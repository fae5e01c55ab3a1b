"""pulselock sweep"""

from __future__ import annotations

import dataclasses
import functools
import importlib
import shlex
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from maps import ComputationError, InputError, LockingRegion, display
from maps.arrays import Floats
from maps.errors import concerning, require_known
from maps.responses.response import common_time_unit
from maps.solvers.grids import axes_of, grid_of
from neurons import CheckedState, Model
from pulselock.commands import options
from pulselock.commands.answer import Answer
from pulselock.commands.lock import state_data
from pulselock.commands.main import cli
from pulselock.commands.subjects import (
    check_ends,
    is_model,
    loaded,
    map_options,
    record_of,
    subject_of,
)
from pulselock.files.regions import write_region
from pulselock.files.stored import stamp
from pulselock.files.tables import write_table
from pulselock.sweeps.analysis import check_names
from pulselock.sweeps.dispatch import run_job
from pulselock.sweeps.fingerprint import fingerprint
from pulselock.sweeps.regions import RegionWork
from pulselock.sweeps.results import Sweep, gather
from pulselock.sweeps.tasks import Job, Outcome

# These say how a sweep runs and is shown, and change no result.
_OUTER = ("subject", "vary", "run", "check", "scheduler", "workers", "as_json", "out", "figures")


def answer(arguments: Mapping[str, Any]) -> Answer:
    with concerning("--vary"):
        axes = grid_of(options.by_name("--vary", arguments["vary"]))
    if arguments["run"] is None and not is_model(arguments):
        return _of_states(arguments, axes)
    if arguments["check"]:
        raise InputError("--check is for a circuit's locked states, without --run. Leave it out.")
    return _of_command(arguments, axes)


def _run(job: Job, arguments: Mapping[str, Any], subject: Any, analysis: Any) -> Sweep:
    description = {
        "fingerprints": {"subject": fingerprint(subject), "analysis": fingerprint(analysis)},
        "settings": {"subject": arguments["subject"], **record_of(subject), "analysis": analysis},
    }
    where = {name: arguments[name] for name in ("out", "scheduler", "workers")}
    return gather(job.axes, run_job(job, description, **where))


def _of_states(arguments: Mapping[str, Any], axes: Mapping[str, Floats]) -> Answer:
    circuit, check = subject_of(arguments), arguments["check"]
    assert not isinstance(circuit, Model)
    if check and not all(isinstance(cell, Model) for cell in circuit.cells.values()):
        raise InputError("--check needs equations for every cell. Leave it out.")
    settings = map_options(arguments) | {"workers": None}
    work = RegionWork(circuit, axes, settings, check)
    check_ends(circuit, axes)
    map = work.map
    with concerning("--vary"):
        axes_of(map, axes)
    found = _run(work.job(), arguments, circuit, {**settings, "check": check})
    region, record = work.region(found), record_of(circuit)
    raised = display.tally(text for own in found.warnings.flat for text in own)
    del found  # The region holds the same.
    points = [
        {"at": at, "states": [state_data(state) for state in states], "reason": reason or None}
        for at, states, reason in region._points()
    ]
    return Answer(
        "\n\n".join([region._summary(), *([_agreement(region)] if check else [])]),
        {"points": points},
        region._notes() + raised,
        subject=repr(circuit),
        record=record,
        files=dict.fromkeys(
            ("states.csv", "sweep.nc"), functools.partial(write_region, region, notes=record)
        ),
        result=region,
    )


def _agreement(region: LockingRegion) -> str:
    stable = [s for own in region.states.flat for s in own if s.stable]
    held = [s for s in stable if isinstance(s, CheckedState) and s.full and s.full.stable]
    gaps = [abs(s.difference["lag"]) for s in held if s.difference]
    worst = f", to within {max(gaps):.1e} in lag" if gaps else ""
    return f"The full circuit confirms {len(gaps)} of {len(stable)} stable states{worst}."


@dataclass(frozen=True)
class _Command:
    """`arguments` hold the subject itself, so that a worker reads no file."""

    module: str
    arguments: Mapping[str, Any]

    def __call__(self, axes: Mapping[str, Floats]) -> list[Outcome]:
        at = [(name, float(own[0])) for name, own in axes.items()]
        work = importlib.import_module(f"pulselock.commands.{self.module}").answer
        with display.collecting():  # The report has no use for the tables of single points.
            found = work({**self.arguments, "changes": [*self.arguments["changes"], *at]})
        return [Outcome(found.data, "", found.warnings)]


def _parsed(arguments: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The module and the arguments of --run, with those flags of the sweep that were given."""
    try:
        name, *words = shlex.split(arguments["run"] or "cycle")
    except ValueError:
        raise InputError("give a command and its flags, in balanced quotes.") from None
    commands = {
        name: command
        for name, command in cli.commands.items()
        if name not in ("sweep", "map") and any(own.name == "changes" for own in command.params)
    }
    require_known("command", [name], commands)
    calls: list[tuple[str, dict[str, Any]]] = []
    with commands[name].make_context(name, [arguments["subject"], *words], obj=calls) as context:
        commands[name].invoke(context)
    module, own = calls[0]
    if own["out"] or own["as_json"]:
        raise InputError("give --out and --json to the sweep itself.")
    outer = click.get_current_context()
    for flag in outer.command.params:
        key, source = str(flag.name), outer.get_parameter_source(str(flag.name))
        if key not in _OUTER and source is not click.core.ParameterSource.DEFAULT:
            if key not in own:
                raise InputError(f"{name} does not take {flag.opts[0]}. Leave it out.")
            own[key] = (*arguments[key], *own[key]) if key == "changes" else arguments[key]
    return module, own


def _of_command(arguments: Mapping[str, Any], axes: Mapping[str, Floats]) -> Answer:
    with concerning("--run"):
        module, own = _parsed(arguments)
    subject = subject_of(own)
    with concerning("--vary"):
        check_names(subject, axes)
    with warnings.catch_warnings(action="ignore"):  # The first reading gave them.
        job = Job(_Command(module, {**own, "loaded": loaded(own)}), axes)
    settings = {"command": module} | {
        n: x for n, x in own.items() if n not in ("subject", "workers")
    }
    found = _run(job, arguments, subject, settings)
    if all(found.reason.flat):
        raise ComputationError(f"every point failed. The first: {found.reason.flat[0]}")
    parts = (found._places(), found.results.flat, found.reason.flat, found.warnings.flat)
    points = [
        {"at": at, "result": result, "reason": reason or None, "warnings": raised}
        for at, result, reason, raised in zip(*parts, strict=True)
    ]
    return Answer(
        found._summary(),
        {"points": points},
        found._notes(),
        subject=str(subject),
        record=record_of(subject),
        files={"points.csv": functools.partial(_write_points, found)},
        result=dataclasses.replace(found, units=_units(subject)),
    )


def _units(subject: Any) -> dict[str, str]:
    """Those of the parameters, and of the results whose names tell them."""
    cells = {"": subject} if isinstance(subject, Model) else subject.cells
    units = {
        f"{name}.{key}" if name else key: unit
        for name, cell in cells.items()
        for key, unit in cell.units.items()
    }
    time = common_time_unit(cells)
    states = {f"{part}.{key}": unit for part in ("state", "final") for key, unit in units.items()}
    return {"period": time, "active": time, **states, **units}


def _write_points(found: Sweep, path: Path) -> None:
    places = found._places()
    columns: dict[str, Any] = {name: [at[name] for at in places] for name in found.values}
    for name, own in {**found._columns(), "reason": list(found.reason.flat)}.items():
        columns[f"result.{name}" if name in columns else name] = own
    write_table(path, columns, stamp())
