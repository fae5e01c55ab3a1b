"""pulselock estimate"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from maps.errors import InputError
from maps.responses.response import CONVENTION, CURVES
from maps.responses.smoothing import METHOD, MeasuredResponse
from neurons.recordings import (
    Bursts,
    PulseEstimate,
    RegressionEstimate,
    estimate_response,
    regress_response,
)
from pulselock.commands import sentences
from pulselock.commands.answer import Answer
from pulselock.commands.recordings import events_in, grouped, naming_flags, recorded
from pulselock.files.saved_responses import write_response
from pulselock.files.stored import stamp
from pulselock.files.tables import write_table

_LEVEL = 0.95


def answer(arguments: Mapping[str, Any]) -> Answer:
    path, continuous = arguments["subject"], arguments["current"] is not None
    if continuous == (arguments["stimuli"] is not None):
        raise InputError("give either --stimuli, with their times, or a continuous --current.")
    for name in ("strength", "latency", "stimulus_threshold") if continuous else ():
        if arguments[name] is not None:
            raise InputError(f"--{name.replace('_', '-')} goes with --stimuli, not with --current.")
    trains = {
        label: grouped(events_in(found, arguments), arguments["burst_gap"])
        for label, found in recorded(path, arguments, split=True).items()
    }
    unit = next(iter(trains.values())).time_unit
    source = arguments["current"] or arguments["stimuli"]
    sweeps = recorded(
        source, arguments, "stimulus_", time_unit=unit, sampled=continuous, split=None not in trains
    )
    if not continuous:
        sweeps = {label: events_in(own, arguments, "stimulus_") for label, own in sweeps.items()}
    inputs: Any = sweeps.get(None, sweeps)
    notes = []
    if None in sweeps and len(trains) > 1:
        notes.append(f"{source} names no sweeps, so its times were applied to each of them.")
    if lone := sum(len(own.lone_spikes) for own in trains.values() if isinstance(own, Bursts)):
        notes.append(f"{lone} lone spikes belong to no burst, and were not counted as onsets.")
    result: PulseEstimate | RegressionEstimate
    with naming_flags():
        if continuous:
            result = regress_response(trains, inputs, period=arguments["period"])
        else:
            given = {n: arguments[n] for n in ("strength", "latency") if arguments[n] is not None}
            result = estimate_response(trains, inputs, period=arguments["period"], **given)
    notes += result.warnings
    data = {"period": result.period, "convention": CONVENTION, "variation": result.variation}
    files: dict[str, Callable[[Path], object]] = {}
    if isinstance(result, PulseEstimate):
        names = ("time", "period", "phase", *result.trials.measured_curves(), "causal")
        columns = {name: getattr(result.trials, name).tolist() for name in names}
        rows = zip(*columns.values(), strict=True)
        data["trials"] = [dict(zip(names, row, strict=True)) for row in rows]
        data["skipped"] = [{"time": time, "reason": reason} for time, reason in result.skipped]
        data["burst"] = result.burst
        header = stamp() | {"sign": CONVENTION}
        files["trials.csv"] = lambda file: write_table(file, columns, header)
    else:
        data |= {"trials": [], "explained": result.explained}
    data |= {"fit": _fit(result.fit), "time_unit": unit or None, "warnings": notes}
    if result.fit is not None:
        settings = {
            n: x for n, x in arguments.items() if n not in ("out", "as_json") and x is not None
        }
        save = functools.partial(
            write_response, result.fit, notes={"method": METHOD, "settings": settings}
        )
        files |= {"response.csv": save, "response.nc": save}
    subject = f"{path}, under {source}"
    return Answer(
        f"{sentences.of_estimate(result)}\n\n{result._summary()}",
        data,
        notes,
        subject=subject,
        files=files,
        result=result,
    )


def _fit(fit: MeasuredResponse | None) -> dict[str, Any] | None:
    if fit is None:
        return None
    data = {
        "method": METHOD,
        "level": _LEVEL,
        "infinitesimal": fit.infinitesimal,
        "phase": fit.phase,
    }
    for curve in CURVES:
        if not np.isnan(values := getattr(fit, curve)).all():
            low, high = fit.band(curve, level=_LEVEL)
            data |= {curve: values[0], f"{curve}_low": low[0], f"{curve}_high": high[0]}
    return data
