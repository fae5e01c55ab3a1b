"""pulselock prc"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import click
import numpy as np

from maps import ResponseTable, tabulate
from maps.arrays import Floats
from maps.errors import InputError, error_context, number
from maps.responses.response import CONVENTION, CURVES
from maps.results import Record
from neurons import CellResponse, LimitCycle, Pulse, limit_cycle
from pulselock.answers import circuit_response
from pulselock.answers.answer import Answer, Arguments, Subject, picked
from pulselock.answers.cycle import spike_settings
from pulselock.answers.sentences import span
from pulselock.answers.subjects import is_circuit, model_of, record_of
from pulselock.files.saved_responses import write_response

# A silence stands out if it is at least so many times as long as any other interval.
_MIN_SILENCE_RATIO = 2
# Interpolation cannot be finer than the measurements, whose error is up to so many tolerances.
_MIN_REFINEMENT = 100


def _with_burst_gap(cycle: LimitCycle) -> LimitCycle:
    """Guess the gap if none was given, and one silence of the cycle stands out."""
    intervals = np.sort(np.diff(cycle.spike_times, append=cycle.period))
    if (
        cycle.model.burst_gap
        or cycle.spikes == 1
        or intervals[-1] < _MIN_SILENCE_RATIO * intervals[-2]
    ):
        return cycle
    gap = float(f"{np.sqrt(intervals[-1] * intervals[-2]):.2g}")
    click.echo(f"{cycle.model.name}: guessed burst_gap = {gap:g}", err=True)
    return replace(cycle, model=cycle.model.with_settings(burst_gap=gap))


def answer(arguments: Arguments) -> Answer:
    if is_circuit(arguments["subject"]) or arguments.get("cells"):
        return circuit_response.answer(arguments)
    circuit_response.refuse_flags(arguments)
    model, refine = model_of(arguments), arguments["refine"]
    asked = {
        "duration": arguments["duration"] or [],
        "strength": arguments["strengths"],
        "phase": arguments["phases"],
    }
    shape = picked(arguments, "decay", "rise", "kinetic", "reversal", "site")
    pulse = Pulse(duration=min(asked["duration"], default=None), **shape)
    with error_context("--strengths"):
        pulse.check_strength(min(asked["strength"]))
    if not 0 <= min(asked["phase"]) <= max(asked["phase"]) <= 1:
        raise InputError("--phases must lie between 0 and 1. Give them in cycles.")
    if refine is not None:
        number("--refine", refine, at_least=_MIN_REFINEMENT * arguments["tolerance"])
    if len(asked["duration"]) < 2:
        del asked["duration"]

    cycle = _with_burst_gap(limit_cycle(model, tolerance=arguments["tolerance"]))
    model = model.with_settings(**spike_settings(cycle.model))
    response = CellResponse(
        cycle, pulse, tolerance=arguments["tolerance"], workers=arguments["workers"]
    )
    grid = {f"{name}s": np.unique(values) for name, values in asked.items()}
    table = tabulate(response, **grid, tolerance=refine)  # type: ignore[arg-type]
    nodes = dict(zip(asked, table.grid_axes[-len(asked) :], strict=True))
    blocks = [_headline(table), "", *table.blocks()]
    if refine is None:
        data = _data(table, nodes, asked)
    else:
        data = _data(table, nodes, nodes) | {"error": table.error}
        size = table.first_order.size
        blocks.append(f"Refined to {size} points; estimated error {table.error:.1e}.")
    notes = {
        "model": ", ".join([model.name, *model.changed_values()]),
        "pulse": pulse.describe_shape(),
        "tolerance": arguments["tolerance"],
    }
    save = functools.partial(write_response, table, notes=notes)
    return Answer(
        blocks,
        data,
        table.notes(),
        subject=Subject.of_text(f"{model}\n# pulse: {pulse}", record_of(model)),
        files={"response.csv": save, "response.nc": save},
        result=table,
    )


def _headline(table: ResponseTable) -> str:
    if np.isnan(table.first_order).all():
        return "The response has no value at any of these phases and strengths."
    return f"The pulse advances the next onset by {span(table.first_order)} cycles."


def _data(table: ResponseTable, nodes: Mapping[str, Floats], axes: Mapping[str, Any]) -> Record:
    """The curves at the values of `axes`, in the order in which a script asked for them."""
    order = np.ix_(*(np.searchsorted(nodes[name], values) for name, values in axes.items()))
    reason = table.reason[order].astype(object)
    reason[reason == ""] = None
    curves = {name: getattr(table, name)[order] for name in CURVES}
    about = {"period": table.period, "burst": table.burst, "convention": CONVENTION}
    return {**about, **axes, **curves, "reason": reason}
