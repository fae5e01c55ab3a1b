"""pulselock cycle"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from maps import display
from maps.display import counted
from maps.errors import InputError
from maps.results import Columns
from neurons import LimitCycle, Model, limit_cycle, parameter_for_period
from pulselock.answers.answer import Answer, Arguments, Subject, csv_file
from pulselock.answers.subjects import model_of, record_of


def spike_settings(model: Model) -> dict[str, Any]:
    """Those of a cycle's model may differ from the first guesses."""
    return {name: getattr(model, name) for name in ("voltage", "threshold", "burst_gap")}


def answer(arguments: Arguments) -> Answer:
    model, tolerance = model_of(arguments), arguments["tolerance"]
    parameter, period = arguments["tune"], arguments["period"]
    if (parameter is None) != (period is None):
        raise InputError("--tune and --period go together, as in --tune i_app --period 150.")
    tuned = {}
    if parameter:
        # The last cycle gives the warnings that matter; those on the way would repeat them.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            value = parameter_for_period(model, parameter, period, tolerance=tolerance)
        tuned[parameter] = value
    model = model.with_values(tuned)
    cycle = limit_cycle(model, tolerance=tolerance)
    settings = spike_settings(cycle.model)
    data = cycle.record()
    if tuned:
        data["tuned"] = tuned
    return Answer(
        [_headline(cycle, tuned), "", *cycle.blocks()],
        data,
        subject=Subject.of_text(str(model.with_settings(**settings)), record_of(model) | settings),
        files={"cycle.csv": csv_file(lambda: _one_period(cycle), period=cycle.period)},
        result=cycle,
    )


def _headline(cycle: LimitCycle, tuned: Mapping[str, float]) -> str:
    values = "".join(f" at {name} = {value:.10g}" for name, value in tuned.items())
    period = display.with_unit(cycle.period, cycle.model.units.get("time", ""))
    return f"The rhythm{values} repeats every {period}, with {counted(cycle.spikes, 'spike')}."


def _one_period(cycle: LimitCycle) -> Columns:
    phases = np.linspace(0, 1, 1001)
    return {"t": phases * cycle.period, **cycle.at(phases)}
