"""Responses from files, as measured or as saved."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import ResponseTable
from maps.arrays import Floats
from maps.errors import InputError, number, require_known
from maps.responses.charge import is_charge
from maps.responses.response import CURVES
from maps.responses.smoothing import smooth_response
from pulselock.files.headings import SECONDS, time_factor, unit_of
from pulselock.files.measurements import (
    RESPONSE,
    Columns,
    Measurements,
    assign,
    cycle_in,
    is_noisy,
    known_names,
    require_flags,
    sign_of,
    unit_in,
)
from pulselock.files.numerals import DECIMALS, is_number, split_unit
from pulselock.files.saved_responses import (
    GRID,
    assemble,
    extras_in,
    grid_of,
    noted,
)
from pulselock.files.stored import NETCDF, read_netcdf, require_readable
from pulselock.files.tables import Source, Table, Where, read_table, reading, suffix_of

# Jitter carries the phases of single trials a little past the end of the cycle.
_LATEST_TRIAL = 1.5
# A last phase that is printed as 6.283 radians, or as a rounded period, is the end of the cycle.
_PRINTED_ROUNDING = 1e-4
# Phases that all lie this early were in cycles, though their heading names another unit: percent,
# degrees or ms would shrink them further. A few points may lie there on purpose.
_MIN_PHASE_SPAN, _MIN_POINTS_FOR_SPAN = 0.05, 5
_TRUTH = {"yes": "yes", "true": "yes", "1": "yes", "no": "no", "false": "no", "0": "no"}


@dataclass(frozen=True, kw_only=True)
class ResponseOptions:
    """Those of `read_response`, which a circuit file takes as keys."""

    period: float | None = None
    burst: float | None = None
    strength: float | None = None
    sign: str | None = None
    phase_unit: str | None = None
    response_unit: str | None = None
    time_unit: str | None = None
    infinitesimal: bool | None = None
    smooth: bool | None = None
    columns: Columns | None = None
    where: Where | None = None
    sheet: str | int | None = None
    decimal: str | None = None


def read_response(
    source: Source,
    *,
    period: float | None = None,
    burst: float | None = None,
    strength: float | None = None,
    sign: str | None = None,
    phase_unit: str | None = None,
    response_unit: str | None = None,
    time_unit: str | None = None,
    infinitesimal: bool | None = None,
    smooth: bool | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> ResponseTable:
    """A response from a table, long or wide, or from a file that `write_response` saved.

    `period` and `burst` are the cell's free ones, and override any in the file. A table that
    states no strength stands for `strength`, or else for 1. `sign` says which is positive in the
    file, "advance" or "delay". The units are "cycles", "percent", "degrees", "radians" or "time".
    An `infinitesimal` PRC is for each unit of charge. A table with error bars or plain scatter is
    smoothed, and any other interpolated, unless `smooth` says otherwise.

    Times are converted to `time_unit` if the file states another, and else taken to be in it.
    `period` and `burst` are then given in it too.

    `columns` maps roles such as "first_order" to headings, or lists a name for each column.
    `where` picks rows, as in ``{"cell": 5}``.
    """
    arguments = locals()
    options = {field.name: arguments[field.name] for field in dataclasses.fields(ResponseOptions)}
    return read_response_and_notes(source, ResponseOptions(**options))[0]


def read_response_and_notes(
    source: Source, options: ResponseOptions, *, presume_infinitesimal: bool = False
) -> tuple[ResponseTable, Mapping[str, Any]]:
    """With `presume_infinitesimal`, a file is taken as such unless it shows that it is not."""

    def presumed(notes: Mapping[str, Any], strengths: Any, has_durations: bool) -> ResponseOptions:
        is_open = options.infinitesimal is None and not {"infinitesimal", "pulse"} & notes.keys()
        if presume_infinitesimal and is_open and np.all(strengths == 1) and not has_durations:
            return dataclasses.replace(options, infinitesimal=True)
        return options

    with reading(source):
        require_flags(smooth=options.smooth, infinitesimal=options.infinitesimal)
        if options.time_unit is not None:
            require_known("time unit", [options.time_unit], SECONDS)
        if suffix_of(source) in NETCDF:
            stored = read_netcdf(source, "response")
            _refuse_conversion(options)
            arrays = {name: values for name, (_, values) in stored.arrays.items()}
            strengths = np.asarray(stored.axes.get("strength", 1))
            options = presumed(stored.attributes, strengths, "duration" in stored.axes)
            facts = _facts(stored.attributes, options)
            axes, notes = _with_durations_converted(stored.axes, stored.attributes, options)
            return assemble(axes, arrays, notes, **facts), stored.attributes
        known = known_names(RESPONSE, options.columns)
        table = read_table(source, known, sheet=options.sheet, decimal=options.decimal)
        require_readable(noted(table.notes, "format"))
        measured = assign(
            table.where(options.where), RESPONSE, ("phase", CURVES[0]), options.columns
        )
        if presume_infinitesimal:
            strengths = measured.numbers("strength") if "strength" in measured else np.ones(1)
            options = presumed(table.notes, strengths, "duration" in measured)
        with np.errstate(over="ignore"):
            return _response(measured, options), table.notes


def _refuse_conversion(options: ResponseOptions) -> None:
    for name, value in vars(options).items():
        allowed = name in ("period", "burst", "time_unit", "infinitesimal")
        if not allowed and value not in (None, "advance"):
            raise InputError(f"a saved response is read as it is. Leave out the option {name}.")


def _time_scale(notes: Mapping[str, Any], options: ResponseOptions) -> float:
    return time_factor(str(notes.get("time_unit", "")), options.time_unit or "")


def _facts(notes: Mapping[str, Any], options: ResponseOptions) -> dict[str, Any]:
    scale, period, linear = _time_scale(notes, options), options.period, options.infinitesimal
    if period is None:
        stated = noted(notes, "period")
        period = None if stated is None else stated * scale
    if period is None:
        raise InputError("the table does not state the cell's free period. Give the option period.")
    linear = notes.get("infinitesimal") == "yes" if linear is None else linear
    if linear and scale != 1 and not is_charge(str(notes.get("strength_unit", ""))):
        raise InputError(
            "an infinitesimal PRC is for a unit of charge, which depends on the unit of time. State it "
            "in the heading, as in 'z (cycles/pC)', or convert the table itself."
        )
    units = {k: str(notes[f"{k}_unit"]) for k in ("time", "strength") if f"{k}_unit" in notes}
    return {
        "period": number("period", period, above=0),
        "burst": scale * (noted(notes, "burst") or 0.0) if options.burst is None else options.burst,
        "spikes": round(number("spikes", noted(notes, "spikes") or 1)),
        "units": units | ({"time": options.time_unit} if options.time_unit else {}),
        "infinitesimal": linear,
    }


def _with_durations_converted(
    axes: Mapping[str, Any], notes: Mapping[str, Any], options: ResponseOptions
) -> tuple[dict[str, Any], dict[str, Any]]:
    scale, usual = _time_scale(notes, options), noted(notes, "usual_duration")
    return (
        {name: scale * nodes if name == "duration" else nodes for name, nodes in axes.items()},
        {**notes, **({"usual_duration": scale * usual} if usual else {})},
    )


def _with_times_read(table: Table) -> dict[str, Any]:
    """The notes, with the period and the burst as numbers in the file's one unit of time."""
    notes: dict[str, Any] = dict(table.notes)
    for name in ("period", "burst"):
        numeral, unit = split_unit(notes.get(name, ""))
        if not unit and (measure := re.fullmatch(r"(\S+) +([^\W\d]+)", numeral)):
            numeral, unit = measure[1], unit_of(measure[2])
        if not is_number(numeral):
            continue
        if unit == "Hz":
            raise InputError(f"the note '# {name}:' is in Hz. Give it as a time, such as 30 ms.")
        if re.fullmatch("[1-9][0-9]{0,2},[0-9]{3}", numeral):
            mark = DECIMALS.get(table.decimal or "") or "".join(table.shown_marks)
            if mark != ",":
                raise InputError(
                    f"in the note '# {name}: {numeral}' the comma may mark decimals or thousands. "
                    "Write it without one."
                )
        if unit:
            notes.setdefault("time_unit", unit)
        value = noted({name: numeral}, name) or 0.0
        notes[name] = value * time_factor(unit, notes.get("time_unit", ""))
    return notes


def _notes_of(measured: Measurements, options: ResponseOptions) -> dict[str, Any]:
    """The file's notes, and what its columns say in their place."""
    notes = _with_times_read(measured.table)
    if "infinitesimal" in notes:
        word = notes["infinitesimal"].strip().lower()
        if word not in _TRUTH:
            raise InputError(f"the note '# infinitesimal:' must say yes or no, not '{word[:40]}'.")
        notes["infinitesimal"] = _TRUTH[word]
    if "period" in measured and options.period is None and "period" not in notes:
        periods = measured.numbers("period", holes=True)
        periods = periods[~np.isnan(periods)]
        if len(np.unique(periods)) != 1:
            raise InputError(
                f"{measured.heading('period').text} is not one number for all rows. Give the option "
                "period, or pick one cell with the option where."
            )
        unit = measured.heading("period").unit
        notes["period"] = periods[0] * time_factor(unit, notes.get("time_unit", ""))
        if unit:
            notes.setdefault("time_unit", unit)
    if "strength" in measured and measured.heading("strength").unit:
        notes.setdefault("strength_unit", measured.heading("strength").unit)
    heading = measured.heading(CURVES[0])
    per = re.split(r"/|\bper\b", heading.unit, maxsplit=1)[1:]
    if "strength" not in measured and (per or heading.key == "iprc"):
        notes.setdefault("infinitesimal", "yes")
        if per:
            notes["strength_unit"] = per[0].strip()
    return notes


def _response(measured: Measurements, options: ResponseOptions) -> ResponseTable:
    notes = _notes_of(measured, options)
    unit = unit_in(measured.heading("phase"), options.phase_unit, "phase_unit")
    if unit in SECONDS:
        notes.setdefault("time_unit", unit)
    facts, scale = _facts(notes, options), _time_scale(notes, options)
    # The columns are read in the file's own unit of time.
    stated = notes.get("time_unit") or options.time_unit or ""
    times = {name: number(name, facts[name]) / scale for name in ("period", "burst")}
    in_file = {**facts, **times, "units": {"time": stated}}
    cycle = cycle_in(unit or "cycles", times["period"], stated)
    phase = measured.numbers("phase") / cycle
    if cycle != 1:
        phase[np.abs(phase - 1) < _PRINTED_ROUNDING] = 1
    curves, errors = _curves(measured, options, in_file, phase_unit=unit)
    axes = {name: measured.numbers(name) for name in GRID[:2] if name in measured}
    if "duration" in axes:
        duration_unit = measured.heading("duration").unit
        axes["duration"] = axes["duration"] * time_factor(duration_unit, stated)
    axes, notes = _with_durations_converted(axes, notes, options)
    if options.strength is not None:
        if "strength" in measured:
            raise InputError("it has its own strengths. Leave out the option strength.")
        axes["strength"] = np.full(len(phase), number("strength", options.strength))
    # Rows with the same duration and strength form one curve.
    conditions = np.column_stack([np.zeros(len(phase)), *axes.values()])
    groups = np.unique(conditions, axis=0, return_inverse=True)[1].ravel()
    smooth = options.smooth
    if smooth is None:
        smooth = "pulselock" not in notes and is_noisy(measured, phase, CURVES[0], groups)
    _check_phases(measured, phase, unit, _LATEST_TRIAL if smooth else 1)
    if smooth:
        return _smoothed(phase, axes, curves, errors, facts)
    axes["phase"] = phase
    nodes, rows = grid_of(axes, measured.table.lines)
    arrays = {name: values[rows] for name, values in curves.items()} | extras_in(
        measured.table, rows
    )
    return assemble(dict(zip(axes, nodes, strict=True)), arrays, notes, **facts)


def _check_phases(measured: Measurements, phase: Floats, unit: str, latest: float) -> None:
    too_early = unit and len(phase) >= _MIN_POINTS_FOR_SPAN and phase.max() < _MIN_PHASE_SPAN
    if phase.min() < 0 or phase.max() > latest or too_early:
        raise InputError(
            f"read in {unit or 'cycles'}, {measured.heading('phase').text} runs from {phase.min():g} "
            f"to {phase.max():g} cycles, and it should span 0 to 1. Check the period, or give the "
            "option phase_unit: cycles, percent, degrees, radians or time."
        )


def _curves(
    measured: Measurements, options: ResponseOptions, facts: Mapping[str, Any], *, phase_unit: str
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each curve and any error bars, as fractions of the free period or burst, an advance positive."""
    first = measured.heading(CURVES[0])
    if np.isnan(measured.numbers(CURVES[0], holes=True)).all():
        raise InputError(f"the column {first.text} has no values. Fill it in.")
    is_saved = "pulselock" in measured.table.notes
    curves, errors = {}, {}
    for curve in (name for name in CURVES if name in measured):
        heading = measured.heading(curve)
        unit = unit_in(heading, options.response_unit, "response_unit")
        if not unit and phase_unit not in ("", "cycles") and not heading.key.endswith("order"):
            raise InputError(
                f"the phase is in {phase_unit}, and '{heading.text}' may be so too, or in cycles. "
                "Say which with the option response_unit."
            )
        reference_time = facts["burst"] if curve.startswith("burst") else facts["period"]
        if unit in ("time", *SECONDS) and not reference_time:
            raise InputError(
                f"'{heading.text}' is a time, so it needs the free burst. State it above the "
                "header, as in '# burst: 5'."
            )
        time_unit = facts["units"].get("time", "")
        curves[curve] = measured.numbers(curve, holes=True) / cycle_in(
            unit or "cycles", reference_time, time_unit
        )
        bars = None if is_saved else measured.bars(curve)
        if bars is not None:
            error_unit = unit_in(
                measured.heading(f"{curve}_error"), options.response_unit, "response_unit"
            )
            errors[curve] = bars / cycle_in(
                error_unit or unit or "cycles", reference_time, time_unit
            )
    sign = sign_of(first, options.sign, measured.table.notes.get("sign", ""))
    # Adding zero turns -0 into 0.
    curves = {name: sign * values + 0.0 for name, values in curves.items()}
    largest = np.nanmax(curves[CURVES[0]])
    if largest > 1 + 1e-9 and not facts["infinitesimal"] and not is_saved:
        raise InputError(
            f"'{first.text}' reaches an advance of {largest:g} cycles, and none can exceed 1. Give "
            "the option response_unit; or if it is for each unit of charge, the option infinitesimal."
        )
    return curves, errors


def _smoothed(
    phase: Floats,
    axes: Mapping[str, Floats],
    curves: Mapping[str, Any],
    errors: Mapping[str, Floats],
    facts: Mapping[str, Any],
) -> ResponseTable:
    durations = np.unique(axes.get("duration", []))
    if len(durations) > 1:
        raise InputError("one duration is smoothed at a time. Pick it with the option where.")
    return smooth_response(
        phase=phase,
        strength=axes.get("strength", 1.0),
        duration=float(durations[0]) if len(durations) else None,
        errors=errors,
        **curves,
        **facts,
    )
