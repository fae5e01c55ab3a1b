"""One column of numbers in the order of its rows, or the intervals between the spikes in a file."""

from __future__ import annotations

import warnings

import numpy as np

from maps.arrays import Floats
from maps.errors import InputError
from pulselock.files.headings import CELLS, SWEEP_HEADINGS, Heading, keys
from pulselock.files.recordings import spikes_in
from pulselock.files.selection import (
    KNOWN_HEADINGS,
    SPIKE_HEADINGS,
    TIME_HEADINGS,
    Selection,
    is_row_counter,
    named_column,
    warn_of_pooling,
)
from pulselock.files.tables import Source, Table, read_table, reading, suffix_of

_VALUES = keys("isi isis interval intervals interspike_interval value values series")


def read_series(source: Source, choice: Selection, *, of_spikes: bool) -> tuple[Floats, bool]:
    """The series, and whether it is the intervals between spikes, as it is under such a heading."""
    if not (of_spikes or suffix_of(source) in (".nwb", ".abf")):
        with reading(source):
            named = (str(name) for name in (choice.column, *(choice.where or ())) if name)
            known = {*KNOWN_HEADINGS, *_VALUES, *(Heading.of(name).key for name in named)}
            table = read_table(source, known, sheet=choice.sheet, decimal=choice.decimal)
            table = table.where(choice.where)
            if len(table.lines) == 1 and not table.named and choice.column is None:
                table = table.transposed()
            index = _column(table) if choice.column is None else named_column(table, choice)
            if table.headings[index].key not in SPIKE_HEADINGS:
                return _values(table, index), False
    return np.diff(spikes_in(source, choice).times), True


def _column(table: Table) -> int:
    if (index := table.find((*_VALUES, *SPIKE_HEADINGS))) is not None:
        return index
    numeric = [
        index
        for index, heading in enumerate(table.headings)
        if table.is_numeric(index) and heading.key not in (*SWEEP_HEADINGS, *CELLS)
    ]
    measured = [
        i
        for i in numeric
        if not is_row_counter(table, i) and table.headings[i].key not in TIME_HEADINGS
    ]
    for candidates in (measured, numeric):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"it is not clear which is the series: {table.listing()}. Name it with the option column."
    )


def _values(table: Table, index: int) -> Floats:
    labels = table.named_any(CELLS) + [
        i for i in table.named_any(SWEEP_HEADINGS) if not is_row_counter(table, i)
    ]
    table.require_single(other for other in labels if other != index)
    warn_of_pooling(table, index)
    values = table.numbers(index, holes=True)
    present = np.flatnonzero(~np.isnan(values))
    if not len(present):
        raise InputError(
            f"'{table.headings[index].text}' is empty. Name another with the option column."
        )
    gaps = np.flatnonzero(np.diff(present) > 1)
    if len(gaps):
        raise InputError(
            f"line {table.lines[present[gaps[0]] + 1]}: a value is missing, and the order of a series "
            "matters. Fill it in, or put # before the line to leave it out."
        )
    # The first spike has no interval, and beside a longer column a series simply ends early.
    lines = table.lines[np.isnan(values)]
    if len(lines):
        warnings.warn(
            f"{len(lines)} row(s) before or after the series have no value and were left out, the "
            f"first on line {lines[0]}.",
            stacklevel=3,
        )
    values = values[present]
    if len(values) > 2 and (np.diff(values) >= 0).all() and np.ptp(values):
        warnings.warn(
            "The values never fall, like the times of spikes. To analyse the intervals between "
            "them, give the option spikes.",
            stacklevel=3,
        )
    for time_column in table.named_any(TIME_HEADINGS):
        if time_column != index and table.is_numeric(time_column):
            falls = np.flatnonzero(np.diff(table.numbers(time_column, holes=True)) < 0)
            if len(falls):
                warnings.warn(
                    f"The time falls on line {table.lines[falls[0] + 1]}. The values were taken in the "
                    "order of the rows.",
                    stacklevel=3,
                )
    return values
