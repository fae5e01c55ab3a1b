"""pulselock prc"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import click
import numpy as np

from maps import tabulate
from maps.errors import InputError, concerning, number
from maps.locking.states import RECROSSING
from maps.responses.response import CONVENTION, CURVES
from neurons import CellResponse, LimitCycle, Pulse, limit_cycle
from pulselock.commands import sentences
from pulselock.commands.answer import Answer
from pulselock.commands.cycle import spike_settings
from pulselock.commands.subjects import model_of, record_of
from pulselock.files.circuits import describe_pulse
from pulselock.files.saved_responses import write_response


def _with_burst_gap(cycle: LimitCycle) -> LimitCycle:
    """Guess the gap if none was given, and one silence of the cycle stands out."""
    intervals = np.sort(np.diff(cycle.spike_times, append=cycle.period))
    if cycle.model.burst_gap or cycle.spikes == 1 or intervals[-1] < 2 * intervals[-2]:
        return cycle
    gap = float(f"{np.sqrt(intervals[-1] * intervals[-2]):.2g}")
    click.echo(f"{cycle.model.name}: guessed burst_gap = {gap:g}", err=True)
    return replace(cycle, model=cycle.model.with_settings(burst_gap=gap))


def answer(arguments: Mapping[str, Any]) -> Answer:
    model, refine = model_of(arguments), arguments["refine"]
    asked = {
        "duration": arguments["duration"] or [],
        "strength": arguments["strengths"],
        "phase": arguments["phases"],
    }
    shape = {name: arguments[name] for name in ("decay", "rise", "kinetic", "reversal")}
    pulse = Pulse(duration=min(asked["duration"], default=None), **shape)
    with concerning("--strengths"):
        pulse.check_strength(min(asked["strength"]))
    if not 0 <= min(asked["phase"]) <= max(asked["phase"]) <= 1:
        raise InputError("--phases must lie between 0 and 1. Give them in cycles.")
    if refine is not None:
        number("--refine", refine, least=100 * arguments["tolerance"])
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
    # Scripts get the values in the order in which they asked for them.
    axes = asked if refine is None else nodes
    order = np.ix_(*(np.searchsorted(nodes[name], values) for name, values in axes.items()))
    data = {"period": table.period, "burst": table.burst, "convention": CONVENTION, **axes}
    data |= {name: getattr(table, name)[order] for name in CURVES}
    data["reason"] = np.where(table.reason == "", None, table.reason)[order]  # type: ignore[call-overload]

    text, warnings = f"{sentences.of_response(table)}\n\n{table!r}", []
    if refine is not None:
        data["error"] = table.error
        text += f"\nRefined to {table.first_order.size} points; estimated error {table.error:.1e}."
    if ((1 - table.first_order) * table.period < table.burst).any():
        warnings.append(f"At some early phases the pulse {RECROSSING}")
    notes = {
        "model": ", ".join([model.name, *model.changed_values()]),
        "pulse": describe_pulse(pulse),
    }
    notes["tolerance"] = arguments["tolerance"]
    return Answer(
        text,
        data,
        warnings,
        subject=f"{model}\n# pulse: {pulse}",
        record=record_of(model),
        files=dict.fromkeys(
            ("response.csv", "response.nc"), lambda path: write_response(table, path, notes=notes)
        ),
        result=table,
    )
