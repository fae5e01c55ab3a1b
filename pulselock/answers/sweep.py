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

from maps import ComputationError, EventMap, InputError, display
from maps.arrays import Floats
from maps.errors import error_context, require_known
from maps.responses.response import common_time_unit
from maps.solvers.grids import grid_of
from neurons import Model
from pulselock.answers.answer import Answer, Arguments, csv_file, picked
from pulselock.answers.subjects import (
    by_name,
    check_ends,
    described,
    is_model,
    loaded,
    map_options,
    record_of,
    subject_of,
    warn_if_set,
)
from pulselock.files.regions import write_region
from pulselock.sweeps import journal
from pulselock.sweeps.analysis import check_names, known_units
from pulselock.sweeps.dispatch import run_job
from pulselock.sweeps.fingerprint import fingerprint
from pulselock.sweeps.regions import region_work
from pulselock.sweeps.results import Sweep, gather
from pulselock.sweeps.tasks import Job, Outcome

# These say how a sweep runs and is shown, and change no result.
_OUTER = ("subject", "vary", "run", "check", "scheduler", "workers", "as_json", "out", "figures")


def answer(arguments: Arguments) -> Answer:
    with error_context("--vary"):
        axes = grid_of(by_name("--vary", arguments["vary"]))
    warn_if_set(arguments, axes)
    if arguments["run"] is None and not is_model(arguments):
        return _of_states(arguments, axes)
    if arguments["check"] is not None:
        flag = "--check" if arguments["check"] else "--no-check"
        raise InputError(f"{flag} is for a circuit's locked states, without --run. Leave it out.")
    return _of_command(arguments, axes)


def _run(job: Job, arguments: Arguments, subject: Any, analysis: Any) -> Sweep:
    description = {
        "fingerprints": {"subject": fingerprint(subject), "analysis": fingerprint(analysis)},
        "settings": {"subject": arguments["subject"], **record_of(subject), "analysis": analysis},
    }
    where = picked(arguments, "out", "scheduler", "workers")
    return gather(job.axes, run_job(job, description, **where))


def _begun_without_check(folder: Path | None) -> bool:
    """Whether the folder holds a sweep of predictions alone, which the same command must resume."""
    if folder is None or not (folder / journal.NAME).is_file():
        return False
    analysis = journal.read_header(folder / journal.NAME).get("settings", {}).get("analysis")
    return isinstance(analysis, dict) and analysis.get("check") is False


def _of_states(arguments: Arguments, axes: Mapping[str, Floats]) -> Answer:
    circuit, check = subject_of(arguments), arguments["check"]
    assert not isinstance(circuit, Model)
    check_ends(circuit, axes)
    if check is None and _begun_without_check(arguments["out"]):
        check = False
        warnings.warn(
            "This folder holds a sweep of predictions alone, which is resumed. "
            "For the true rhythms, choose another.",
            stacklevel=2,
        )
    settings = map_options(arguments) | {"workers": None}
    work = region_work(circuit, axes, settings, check, arguments["seed"] or 0)
    map, check = work.map, work.check
    # A pair map has no random starts, so its predictions do not differ with the seed.
    seed = {"seed": work.seed} if work.seed and (check or isinstance(map, EventMap)) else {}
    sweep = _run(work.job(), arguments, circuit, {**settings, "check": check, **seed})
    region, subject = work.region(sweep), described(circuit)
    raised = display.tally(text for texts in sweep.warnings.flat for text in texts)
    del sweep  # The region holds the same.
    save = functools.partial(write_region, region, notes=subject.values)
    return Answer(
        region.blocks(),
        region.record(),
        region.notes() + raised,
        subject=subject,
        files={"states.csv": save, "sweep.nc": save},
        result=region,
    )


@dataclass(frozen=True)
class _Command:
    """Another command, at one point. `arguments` hold the subject, so a worker reads no file."""

    module: str
    arguments: Arguments

    def __call__(self, axes: Mapping[str, Floats]) -> list[Outcome]:
        point = [(name, float(values[0])) for name, values in axes.items()]
        work = importlib.import_module(f"pulselock.answers.{self.module}").answer
        at_point = work({**self.arguments, "changes": [*self.arguments["changes"], *point]})
        return [Outcome(at_point.data, "", at_point.warnings)]


def _parsed(arguments: Arguments) -> tuple[str, dict[str, Any]]:
    """The module and the arguments of --run, with those flags of the sweep that were given."""
    try:
        name, *words = shlex.split(arguments["run"] or "cycle")
    except ValueError:
        raise InputError("give a command and its flags, in balanced quotes.") from None
    outer = click.get_current_context()
    program = outer.find_root().command
    assert isinstance(program, click.Group)
    commands = {
        name: command
        for name, command in program.commands.items()
        if name not in ("sweep", "map") and any(flag.name == "changes" for flag in command.params)
    }
    require_known("command", [name], commands)
    # Given such a list, a command only notes its module and arguments in it.
    calls: list[tuple[str, dict[str, Any]]] = []
    with commands[name].make_context(name, [arguments["subject"], *words], obj=calls) as context:
        commands[name].invoke(context)
    module, inner = calls[0]
    if inner["out"] or inner["as_json"] or inner["figures"] or inner["workers"]:
        raise InputError("give --out and --json, --figures and --workers to the sweep itself.")
    for flag in outer.command.params:
        key, source = str(flag.name), outer.get_parameter_source(str(flag.name))
        if key not in _OUTER and source is not click.core.ParameterSource.DEFAULT:
            if all(option.name != key for option in commands[name].params):
                raise InputError(f"{name} does not take {flag.opts[0]}. Leave it out.")
            is_inner_too = (
                context.get_parameter_source(key) is not click.core.ParameterSource.DEFAULT
            )
            if is_inner_too and key != "changes" and inner[key] != arguments[key]:
                raise InputError(f"{flag.opts[0]} is given to the sweep too. Give it once.")
            inner[key] = (*arguments[key], *inner[key]) if key == "changes" else arguments[key]
    return module, inner


def _of_command(arguments: Arguments, axes: Mapping[str, Floats]) -> Answer:
    with error_context("--run"):
        module, inner = _parsed(arguments)
        warn_if_set(inner, axes)
    subject = subject_of(inner)
    with error_context("--vary"):
        check_names(subject, axes)
    with warnings.catch_warnings(action="ignore"):  # The first reading gave them.
        job = Job(_Command(module, {**inner, "loaded": loaded(inner)}), axes)
    flags = {name: value for name, value in inner.items() if name not in ("subject", "workers")}
    sweep = _run(job, arguments, subject, {"command": module, **flags})
    if all(sweep.reason.flat):
        raise ComputationError(f"every point failed. The first: {sweep.reason.flat[0]}")
    return Answer(
        sweep.blocks(),
        sweep.record(),
        sweep.notes(),
        subject=described(subject),
        files={"points.csv": csv_file(sweep.columns)},
        result=dataclasses.replace(sweep, units=_units(subject)),
    )


def _units(subject: Any) -> dict[str, str]:
    """Those of the parameters, and of the results whose names tell them."""
    cells = {"": subject} if isinstance(subject, Model) else subject.cells
    units, time = known_units(subject), common_time_unit(cells)
    states = {f"{part}.{key}": unit for part in ("state", "final") for key, unit in units.items()}
    return {"period": time, "active": time, **states, **units}
