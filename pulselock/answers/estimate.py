"""pulselock estimate"""

from __future__ import annotations

import functools
from collections.abc import Mapping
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
from pulselock.answers.answer import (
    Answer,
    Arguments,
    Subject,
    Writer,
    csv_file,
    settings_among,
    specified,
)
from pulselock.answers.recordings import events_in, grouped, naming_flags, recorded
from pulselock.answers.sentences import span
from pulselock.answers.stimuli import BySweep, picks_sweeps, stimuli_of
from pulselock.files.saved_responses import write_response

Estimate = PulseEstimate | RegressionEstimate
_CONFIDENCE = 0.95


def answer(arguments: Arguments) -> Answer:
    path, continuous = arguments["subject"], arguments["current"] is not None
    if continuous == (arguments["stimuli"] is not None):
        raise InputError("give either --stimuli, with their times, or a continuous --current.")
    if continuous and (
        unused := specified(
            arguments, "strength", "latency", "stimulus_threshold", "stimulus_height"
        )
    ):
        flag = next(iter(unused)).replace("_", "-")
        raise InputError(f"--{flag} goes with --stimuli, not with --current.")
    recordings = recorded(path, arguments, split=True)
    trains = {
        label: grouped(events_in(recording, arguments), arguments["burst_gap"])
        for label, recording in recordings.items()
    }
    unit = next(iter(trains.values())).time_unit
    source = arguments["current"] or arguments["stimuli"]
    warnings, split = [], None not in trains
    sweeps: Mapping[str | None, Any]
    others: BySweep = {}
    if continuous:
        sweeps = recorded(source, arguments, "stimulus_", time_unit=unit, sampled=True, split=split)
    else:
        cycles = sum(max(len(train) - 1, 0) for train in trains.values())
        sweeps, others = stimuli_of(arguments, time_unit=unit, split=split, cycles=cycles)
    if picks_sweeps(arguments) and trains.keys() & sweeps.keys():
        trains = {label: train for label, train in trains.items() if label in sweeps}
    inputs: Any = sweeps.get(None, sweeps)
    if count := sum(map(len, others.values())):
        warnings.append(
            f"{source} has {count} other stimuli. They give no trials, and the cycles that they "
            "touch were not counted as free."
        )
    if None in sweeps and len(trains) > 1:
        warnings.append(f"{source} names no sweeps, so its times were applied to each of them.")
    if arguments["burst_gap"] is not None and any(
        isinstance(x, Bursts) for x in recordings.values()
    ):
        warnings.append("The file marks its own bursts, so --burst-gap was not used.")
    if lone := sum(len(x.lone_spikes) for x in trains.values() if isinstance(x, Bursts)):
        warnings.append(f"{lone} lone spikes belong to no burst, and were not counted as onsets.")
    result: Estimate
    with naming_flags():
        if continuous:
            result = regress_response(trains, inputs, period=arguments["period"])
        else:
            options = specified(arguments, "strength", "latency")
            options["other_stimuli"] = others.get(None, others) if count else None
            result = estimate_response(trains, inputs, period=arguments["period"], **options)
    warnings += result.notes()
    return Answer(
        [_headline(result), "", *result.blocks()],
        result.record()
        | {"fit": _fit(result.fit), "time_unit": unit or None, "warnings": warnings},
        warnings,
        subject=Subject.of_text(f"{path}, under {source}"),
        files=_files(result, arguments),
        result=result,
    )


def _headline(result: Estimate) -> str:
    if result.fit is None:
        return "No curve could be fitted, so the trials are given as they were seen."
    unit = "cycles for each unit of charge" if result.fit.infinitesimal else "cycles"
    return f"By the fit, an input advances the next onset by {span(result.fit.first_order)} {unit}."


def _files(result: Estimate, arguments: Arguments) -> dict[str, Writer]:
    files = {}
    if isinstance(result, PulseEstimate):
        files["trials.csv"] = csv_file(result.columns, sign=CONVENTION)
    if result.fit is not None:
        notes = {"method": METHOD, "settings": settings_among(arguments)}
        save = functools.partial(write_response, result.fit, notes=notes)
        files |= {"response.csv": save, "response.nc": save}
    return files


def _fit(fit: MeasuredResponse | None) -> dict[str, Any] | None:
    if fit is None:
        return None
    data = {
        "method": METHOD,
        "level": _CONFIDENCE,
        "infinitesimal": fit.infinitesimal,
        "phase": fit.phase,
    }
    for curve in CURVES:
        if not np.isnan(values := getattr(fit, curve)).all():
            low, high = fit.band(curve, level=_CONFIDENCE)
            data |= {curve: values[0], f"{curve}_low": low[0], f"{curve}_high": high[0]}
    return data
