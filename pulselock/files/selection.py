"""What to take from a table of a recording, and which of its rows must not be pooled."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass

import numpy as np

from maps.errors import InputError
from pulselock.files.headings import CELLS, SWEEP_HEADINGS, keys, time_factor
from pulselock.files.tables import Table, Where

SPIKE_HEADINGS = keys("spike_time spike_times peak_time time_of_peak")
STIMULUS_HEADINGS = keys(
    "stimulus_time stimulus_times stim_time stim_times pulse_time pulse_times stimuli onset onsets"
)
TIME_HEADINGS = keys("time times t timestamp timestamps event_time")
# Beside a time, such a column only counts the events.
LOOSE_SPIKE_HEADINGS = keys("spike spikes")
LOOSE_STIMULUS_HEADINGS = keys("stimulus stim pulse start start_time")
VOLTAGE_HEADINGS = keys("v vm voltage potential membrane_potential")
SIGNAL_HEADINGS = (*VOLTAGE_HEADINGS, "signal")
CURRENT_HEADINGS = keys("i current input stimulus stim command")
_KINDS = keys("event type kind")
_STRENGTHS = keys("strength amplitude")
_PULSE_SIZE = re.compile(
    "(?:stim|stimulus|pulse)?(?:strength|amplitude|amp|intensity|height|current|duration|dur|width)"
)
_EDGES = keys("start end onset offset stop burst_start burst_end")
KNOWN_HEADINGS = {
    *SPIKE_HEADINGS,
    *LOOSE_SPIKE_HEADINGS,
    *STIMULUS_HEADINGS,
    *TIME_HEADINGS,
    *SIGNAL_HEADINGS,
    *CURRENT_HEADINGS,
    *SWEEP_HEADINGS,
    *_EDGES,
    *CELLS,
}


@dataclass(frozen=True, kw_only=True)
class Selection:
    """What to take from a file. With `sampled` it is a trace, and with `stimulus` an input.

    `trace_advice` is what an error tells a user who gave a trace in place of times.
    """

    column: str | int | None = None
    where: Where | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    time_unit: str | None = None
    sampling_interval: float | None = None
    sampled: bool = False
    stimulus: bool = False
    trace_advice: str = "use read_trace, and find_spikes with the option threshold"


def identity_columns(table: Table, choice: Selection) -> list[int]:
    """The columns whose values must not be pooled."""
    columns = table.named_any({*CELLS, *(_STRENGTHS if choice.stimulus else ())})
    columns += [index for index in table.named_any(_KINDS) if not table.is_numeric(index)]
    if choice.stimulus:
        # A size that differs in every row was measured, and is no setting of the experiment.
        columns += [i for i in pulse_size_columns(table) if _has_repeated_labels(table, i)]
    return [i for i in columns if choice.column is None or i != table.pick(choice.column)]


def pulse_size_columns(table: Table) -> list[int]:
    return [i for i, heading in enumerate(table.headings) if is_pulse_size(heading.key)]


def is_pulse_size(key: str) -> bool:
    return bool(_PULSE_SIZE.fullmatch(key))


def _has_repeated_labels(table: Table, index: int) -> bool:
    """Whether a column sorts the rows into several groups, some with more than one row."""
    labels = table.groups(index)[0]
    return "" not in labels and 1 < len(labels) < len(table.lines)


def warn_of_pooling(table: Table, taken: int) -> None:
    """Warn of a column with an unfamiliar heading that may tell cells or conditions apart."""
    for index, heading in enumerate(table.headings):
        may_be_labels = not table.named or not table.is_numeric(index)
        if index == taken or heading.key in SWEEP_HEADINGS or not may_be_labels:
            continue
        if _has_repeated_labels(table, index):
            first, second = table.groups(index)[0][:2]
            name = heading.text if table.named and heading.text else index + 1
            warnings.warn(
                f"Rows that differ in column {name} ({first}, {second}, ...) were pooled. If they are "
                f"different cells or conditions, pick one with the option where, as in {name}={first}.",
                stacklevel=3,
            )
            return


def named_column(table: Table, choice: Selection) -> int:
    """The column of values that a user names, which must not be one that labels the rows."""
    index = table.pick(choice.column)
    if table.headings[index].key in (*SWEEP_HEADINGS, *CELLS) and table.is_numeric(index):
        values = table.numbers(index, holes=True)
        is_whole = bool((values == np.rint(values)).all())
        # The heading "cell" may also stand over a signal, or over times, which never repeat.
        is_label = table.headings[index].key in SWEEP_HEADINGS or (
            not choice.sampled and len(np.unique(values)) < len(values)
        )
        if is_whole and is_label:
            raise InputError(
                f"column {choice.column} is '{table.headings[index].text}', which only labels the rows: "
                f"{table.listing()}. Name another with the option column."
            )
    return index


def time_scale(table: Table, index: int, choice: Selection) -> tuple[float, str]:
    """The factor that converts a column of times, and the unit in which they then are."""
    stated = table.headings[index].unit or table.notes.get("time_unit", "")
    return time_factor(stated, choice.time_unit or ""), choice.time_unit or stated


def is_row_counter(table: Table, index: int) -> bool:
    """Whether a column only numbers the rows."""
    labels = table.groups(index)[0]
    size = len(table.lines)
    return any(set(labels) == set(map(str, range(first, first + size))) for first in (0, 1))
