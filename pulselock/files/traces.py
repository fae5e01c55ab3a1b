"""Sampled traces in tables, and which of a file's signals is the one that is wanted."""

from __future__ import annotations

import re

import numpy as np

from maps.errors import InputError, number
from neurons.recordings import Trace
from pulselock.files.headings import CELLS, SECONDS, SWEEP_HEADINGS, Heading, unit_factor
from pulselock.files.selection import (
    CURRENT_HEADINGS,
    SIGNAL_HEADINGS,
    TIME_HEADINGS,
    VOLTAGE_HEADINGS,
    Selection,
    named_column,
    time_scale,
)
from pulselock.files.tables import Table

_TEMPERATURE_NAME = re.compile("temperature|temp[0-9c]?$")
_TEMPERATURE_UNIT = re.compile(
    r"(\N{DEGREE SIGN}|deg(rees?)?)[ _.]*[cf]|c|k|.*(celsius|centigrade|kelvin|fahrenheit)",
    re.IGNORECASE,
)


def is_electrical(signal: Heading) -> bool:
    return any(unit_factor(signal.unit, unit) for unit in ("V", "A"))


def is_temperature(signal: Heading) -> bool:
    return bool(_TEMPERATURE_NAME.search(signal.key) or _TEMPERATURE_UNIT.fullmatch(signal.unit))


def trace_in(table: Table, choice: Selection) -> Trace:
    time_column = table.find(TIME_HEADINGS)
    if time_column is None and choice.sampling_interval is None:
        timed = [i for i, heading in enumerate(table.headings) if heading.unit in SECONDS]
        if len(timed) != 1 and (table.named or len(table.columns) == 1):
            raise InputError(
                f"no column has the time: {table.listing()}. Name one 'time', or give the option "
                "sampling_interval."
            )
        time_column = timed[0] if timed else 0
    if time_column is not None and choice.sampling_interval is not None:
        raise InputError("it has its own times. Leave out the option sampling_interval.")
    if choice.column is None:
        signal = _only_signal(table, time_column, choice)
    else:
        signal = named_column(table, choice)
    if signal == time_column:
        raise InputError(
            f"column {choice.column} is the time: {table.listing()}. Name the signal with the "
            "option column."
        )
    table.require_single(index for index in table.named_any(CELLS) if index != signal)
    if time_column is None:
        step = number("the option sampling_interval", choice.sampling_interval, above=0)
        time, unit = step * np.arange(len(table.lines)), choice.time_unit or ""
    else:
        factor, unit = time_scale(table, time_column, choice)
        time = table.numbers(time_column) * factor
    return Trace(time, table.numbers(signal), unit=table.headings[signal].unit, time_unit=unit)


def _only_signal(table: Table, time_column: int | None, choice: Selection) -> int:
    """The signal that is meant when none is named. It must not be plainly of another kind."""
    signals = [
        index
        for index, heading in enumerate(table.headings)
        if index != time_column
        and heading.key not in (*SWEEP_HEADINGS, *CELLS)
        and table.is_numeric(index)
    ]
    named = table.find(CURRENT_HEADINGS if choice.stimulus else SIGNAL_HEADINGS)
    index = signals[0] if len(signals) == 1 else named
    if index is None or index == time_column:
        raise InputError(
            f"it is not clear which is the signal: {table.listing()}. Name it with the option column."
        )
    signal = table.headings[index]
    # A trigger or a command is also a voltage, but one of whole volts.
    is_potential = index != named and (signal.key in VOLTAGE_HEADINGS or signal.unit == "mV")
    if is_temperature(signal) or (choice.stimulus and is_potential):
        kind = "a temperature" if is_temperature(signal) else "a membrane potential"
        wanted = "the input" if choice.stimulus else "a cell's activity"
        raise InputError(
            f"its only signal, '{signal.text}', seems to be {kind} and not {wanted}. Give another "
            "file, or to use it all the same, name it with the option column."
        )
    return index
