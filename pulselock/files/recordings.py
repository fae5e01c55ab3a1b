"""Spike times, marked bursts and sampled traces in files."""

from __future__ import annotations

import dataclasses
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from maps.errors import InputError, concerning, number
from neurons.recordings import Bursts, Spikes, Trace
from neurons.recordings.spikes import common_unit
from pulselock.files.acquisition import read_abf, read_nwb
from pulselock.files.headings import CELLS, SECONDS, Heading, key_of, keys, time_factor
from pulselock.files.tables import Source, Table, Where, read_table, reading, suffix_of

SPIKE_HEADINGS = keys("spike_time spike_times peak_time time_of_peak")
_STIMULUS_HEADINGS = keys(
    "stimulus_time stimulus_times stim_time stim_times pulse_time pulse_times stimuli onset onsets"
)
TIME_HEADINGS = keys("time times t timestamp timestamps event_time")
# Beside a time, such a column only counts the events.
_LOOSE_SPIKES = keys("spike spikes")
_LOOSE_STIMULI = keys("stimulus stim pulse start start_time")
_SIGNALS = keys("v vm voltage potential membrane_potential signal")
_CURRENTS = keys("i current input stimulus stim command")
SWEEP_HEADINGS = keys("sweep sweep_number trial trial_number episode")
_KINDS = keys("event type kind")
_STRENGTHS = keys("strength amplitude")
_EDGE = re.compile("(?:burst)?(start|onset|begin|end|offset|stop)s?(?:time)?([a-z]{0,2}|[0-9]+)")
_EDGES = keys("start end onset offset stop burst_start burst_end")
KNOWN_HEADINGS = {
    *SPIKE_HEADINGS,
    *_LOOSE_SPIKES,
    *_STIMULUS_HEADINGS,
    *TIME_HEADINGS,
    *_SIGNALS,
    *_CURRENTS,
    *SWEEP_HEADINGS,
    *_EDGES,
    *CELLS,
}

Recorded = Spikes | Bursts | Trace
# Fewer rows may be evenly spaced by chance, and would be of no use as a trace.
_MIN_TRACE_ROWS = 20
# Sampling times differ only by the rounding of their digits. Recorded spikes vary by more.
_EVEN_SPACING = 0.02
# Times fall only where a sweep begins, but unordered values fall at half of their rows.
_MAX_FALLING = 0.2


@dataclass(frozen=True, kw_only=True)
class Selection:
    """What to take from a file. With `sampled` it is a trace, and with `stimulus` an input."""

    column: str | int | None = None
    where: Where | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    time_unit: str | None = None
    sampling_interval: float | None = None
    sampled: bool = False
    stimulus: bool = False


def read_spikes(
    source: Source,
    *,
    column: str | int | None = None,
    where: Where | None = None,
    time_unit: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Spikes:
    """The times of one cell's spikes, or of stimuli, from a table or an NWB file.

    `column` is a heading, or a position counted from 1. `where` picks rows, as in ``{"unit": 3}``.
    Times are converted to `time_unit` if the file states another, and else taken to be in it.
    """
    choice = Selection(
        column=column, where=where, time_unit=time_unit, sheet=sheet, decimal=decimal
    )
    with reading(source):
        table, choice = _load(source, choice)
        if _restarts(table, choice):
            table.require_single(table.named_any(SWEEP_HEADINGS))
        return _spikes(table, choice)


def read_bursts(
    source: Source,
    *,
    where: Where | None = None,
    time_unit: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Bursts:
    """Marked bursts: a row for each under `start` and `end`, or one row of many such pairs."""
    choice = Selection(where=where, time_unit=time_unit, sheet=sheet, decimal=decimal)
    with reading(source):
        return _bursts(*_load(source, choice))


def read_trace(
    source: Source,
    *,
    column: str | int | None = None,
    where: Where | None = None,
    time_unit: str | None = None,
    sampling_interval: float | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Trace:
    """One sweep of one signal, from a table, an ABF file or an NWB file.

    `column` names the signal. A table without times needs the `sampling_interval`.
    """
    choice = Selection(
        column=column,
        where=where,
        time_unit=time_unit,
        sampling_interval=sampling_interval,
        sheet=sheet,
        decimal=decimal,
        sampled=True,
    )
    with reading(source):
        table, choice = _load(source, choice)
        table.require_single(table.named_any(SWEEP_HEADINGS))
        return _trace(table, choice)


def read_sweeps(
    source: Source, choice: Selection, *, by: str | None = None, split: bool = True
) -> dict[str | None, Recorded]:
    """Whatever the file holds, for each value of the column `by` or of one that numbers sweeps.

    Without such a column, or without `split`, the one entry has the label None.
    """
    with reading(source):
        table, choice = _load(source, choice)
        marked = not (choice.sampled or choice.stimulus or choice.column) and _edges(table)
        read: Callable[[Table, Selection], Recorded] = _bursts if marked else _spikes
        if choice.sampled:
            read = _trace
        index = table.find(SWEEP_HEADINGS)
        if by is not None:
            index = table.find(keys(by.replace(" ", "_"))) if choice.stimulus else table.pick(by)
        if index is None or not split:
            if index is not None and (choice.sampled or _restarts(table, choice)):
                table.require_single([index])
            return {None: read(table, choice)}
        labels, codes = table.groups(index)
        if not choice.sampled and by is None and len(labels) == len(codes) and not choice.stimulus:
            return {None: read(table, choice)}
        order = np.argsort(codes, kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        table.require_single(i for i in _identities(table, choice) if i != index)
        sweeps: dict[str | None, Recorded] = {}
        for label, rows in zip(labels, parts, strict=True):
            if not label:
                raise InputError(f"line {table.lines[rows[0]]}: the sweep is empty. Fill it in.")
            with concerning(f"{table.headings[index].text} {label}"):
                sweeps[label] = read(table.rows(rows), choice)
        return sweeps


def _load(source: Source, choice: Selection) -> tuple[Table, Selection]:
    suffix = suffix_of(source)
    if suffix == ".nwb":
        name = None if choice.column is None else str(choice.column)
        table = read_nwb(source, name, sampled=choice.sampled, stimulus=choice.stimulus)
        choice = dataclasses.replace(choice, column=None)
    elif suffix == ".abf":
        if not choice.sampled:
            raise InputError("it is a sampled trace. Give the option threshold to find its spikes.")
        table = read_abf(source)
    else:
        named = [str(name) for name in (choice.column, *(choice.where or ())) if name is not None]
        known = KNOWN_HEADINGS | {Heading.of(name).key for name in named}
        table = read_table(source, known, sheet=choice.sheet, decimal=choice.decimal)
    return table.where(choice.where), choice


def _identities(table: Table, choice: Selection) -> list[int]:
    """The columns whose values must not be pooled."""
    columns = table.named_any({*CELLS, *(_STRENGTHS if choice.stimulus else ())})
    columns += [index for index in table.named_any(_KINDS) if not table.is_numeric(index)]
    return [i for i in columns if choice.column is None or i != table.pick(choice.column)]


def _time_column(table: Table, choice: Selection) -> int:
    if choice.column is not None:
        return table.pick(choice.column)
    exact, loose = (
        (_STIMULUS_HEADINGS, _LOOSE_STIMULI) if choice.stimulus else (SPIKE_HEADINGS, _LOOSE_SPIKES)
    )
    if (index := table.find((*exact, *TIME_HEADINGS))) is not None:
        return index
    if (index := table.find(loose)) is not None and not is_row_counter(table, index):
        return index
    numeric = [
        index
        for index, heading in enumerate(table.headings)
        if table.is_numeric(index) and heading.key not in (*SWEEP_HEADINGS, *CELLS) and heading.text
    ]
    timed = [index for index in numeric if table.headings[index].unit in SECONDS]
    for candidates in (numeric, timed, [i for i in numeric if not is_row_counter(table, i)]):
        if len(candidates) == 1:
            key = table.headings[candidates[0]].key
            if key in _SIGNALS or key in keys("isi isis interval intervals"):
                raise InputError(
                    f"'{table.headings[candidates[0]].text}' names no times. Give times; or for a "
                    "sampled trace, the option threshold."
                )
            return candidates[0]
    raise InputError(
        f"it is not clear where the times are: {table.listing()}. Name one with the option column, "
        "or for a sampled trace give the option threshold."
    )


def _restarts(table: Table, choice: Selection) -> bool:
    """Whether the sweeps overlap in time, rather than number the parts of one recording."""
    index = table.find(SWEEP_HEADINGS)
    if index is None or _edges(table):
        return False
    codes = table.groups(index)[1]
    order = np.argsort(table.numbers(_time_column(table, choice), holes=True), kind="stable")
    return np.count_nonzero(np.diff(codes[order])) > codes.max()


def _scale(table: Table, index: int, choice: Selection) -> tuple[float, str]:
    stated = table.headings[index].unit or table.notes.get("time_unit", "")
    return time_factor(stated, choice.time_unit or ""), choice.time_unit or stated


def _spikes(table: Table, choice: Selection) -> Spikes:
    if len(table.lines) == 1 and not table.named and choice.column is None:
        table = table.transposed()
    index = _time_column(table, choice)
    table.require_single(i for i in _identities(table, choice) if i != index)
    times, lines = table.numbers(index, holes=True), table.lines
    missing = np.isnan(times)
    # Beside a longer column, a list of times simply ends early.
    size = len(times) - int(np.argmin(missing[::-1])) if not missing.all() else 0
    paired = table.named_any(SPIKE_HEADINGS + _LOOSE_SPIKES) and table.named_any(
        _STIMULUS_HEADINGS + _LOOSE_STIMULI
    )
    if missing[:size].any() or (size < len(times) and choice.column is None and not paired):
        if not (paired or choice.column is not None):
            raise InputError(
                f"line {lines[missing][0]}: the time is missing. Fill it in, or put # before the "
                "line to leave it out."
            )
        warnings.warn(
            f"{missing[:size].sum()} rows have no {table.headings[index].text} and were left out, "
            f"the first on line {lines[missing][0]}.",
            stacklevel=2,
        )
    if choice.column is None:
        _refuse_trace(table, index, times)
    _refuse_blocks(table, index, times)
    factor, unit = _scale(table, index, choice)
    spikes = Spikes(times[~missing] * factor, time_unit=unit)
    twice = spikes.times[1:][np.diff(spikes.times) == 0]
    if len(twice):
        first, second = lines[times * factor == twice[0]][:2]
        warnings.warn(
            f"{len(twice)} times are repeated, first on lines {first} and {second}. All were kept.",
            stacklevel=2,
        )
    return spikes


def _refuse_trace(table: Table, index: int, times: Floats) -> None:
    if len(times) < _MIN_TRACE_ROWS or table.headings[index].key in (
        *SPIKE_HEADINGS,
        *_STIMULUS_HEADINGS,
    ):
        return
    steps = np.diff(np.sort(times))
    others = [i for i in range(len(table.columns)) if i != index and table.is_numeric(i)]
    if np.ptp(steps) <= _EVEN_SPACING * steps.mean() and any(
        len(table.groups(i)[0]) > 1 and not is_row_counter(table, i) for i in others
    ):
        raise InputError(
            "its times are evenly spaced, as in a sampled trace. Give the option threshold to "
            "find the events in it, or name the times of events with the option column."
        )
    if (
        table.headings[index].key not in TIME_HEADINGS
        and (np.diff(times) < 0).mean() >= _MAX_FALLING
    ):
        warnings.warn(
            "The values are out of order, and were sorted as times. They must not be intervals, "
            "and a sampled trace needs the option threshold.",
            stacklevel=2,
        )


def is_row_counter(table: Table, index: int) -> bool:
    """Whether a column only numbers the rows."""
    labels = table.groups(index)[0]
    size = len(table.lines)
    return any(set(labels) == set(map(str, range(first, first + size))) for first in (0, 1))


def _refuse_blocks(table: Table, index: int, times: Floats) -> None:
    """Times that start afresh wherever another column changes are several trains."""
    falls = np.flatnonzero(np.diff(times) < 0)
    if not 0 < len(falls) < _MAX_FALLING * len(times):
        return
    for other in range(len(table.columns)):
        if other != index:
            changes = np.flatnonzero(np.diff(table.groups(other)[1]))
            if len(changes) <= 2 * len(falls) and np.isin(falls, changes).all():
                table.require_single([other])
    warnings.warn(
        f"The times start afresh on line {table.lines[falls[0] + 1]}, and were sorted into one "
        "train. If they are several sweeps, add a column 'sweep'.",
        stacklevel=2,
    )


def _edges(table: Table) -> list[tuple[int, int]]:
    """The columns of each start of a burst and of its end."""
    by_suffix: dict[str, dict[bool, int]] = {}
    for index, heading in enumerate(table.headings):
        # The H of "Burst start H" is no unit.
        plain = key_of(heading.text) if re.search(r" [A-Z]$", heading.text) else heading.key
        if edge := _EDGE.fullmatch(plain):
            is_start = edge[1] in ("start", "onset", "begin")
            if by_suffix.setdefault(edge[2], {}).setdefault(is_start, index) != index:
                raise InputError(f"two columns stand for '{heading.text}'. Rename one.")
    pairs = [(pair[True], pair[False]) for pair in by_suffix.values() if len(pair) == 2]
    for pair in by_suffix.values():
        if pairs and len(pair) == 1:
            (lone,) = pair.values()
            raise InputError(f"the column '{table.headings[lone].text}' has no partner. Add it.")
    return pairs


def _bursts(table: Table, choice: Selection) -> Bursts:
    pairs = _edges(table) if table.named else []
    if not table.named and len(table.columns) == 2:
        pairs = [(0, 1)]
    if not pairs:
        raise InputError(f"bursts need the columns start and end, but {table.listing()}.")
    edges = {index for pair in pairs for index in pair}
    if len(pairs) > 1 and len(table.lines) > 1:
        others = [index for index in range(len(table.columns)) if index not in edges]
        table.require_single(sorted(others, key=lambda i: -len(table.groups(i)[0])))
    table.require_single(table.named_any({*CELLS, *SWEEP_HEADINGS}))
    units = {
        table.headings[i].unit for i in edges if not re.search(" [A-Z]$", table.headings[i].text)
    }
    stated = common_unit(*units) or table.notes.get("time_unit", "")
    starts, ends = (
        np.concatenate([table.numbers(index, holes=True) for index in side])
        * time_factor(stated, choice.time_unit or "")
        for side in zip(*pairs, strict=True)
    )
    lacking = np.isnan(starts) | np.isnan(ends)
    faulty = np.isnan(starts) != np.isnan(ends) if len(pairs) > 1 else lacking
    if faulty.any():
        line = np.tile(table.lines, len(pairs))[faulty][0]
        raise InputError(f"line {line}: a burst lacks its start or its end. Fill it in.")
    return Bursts(starts[~lacking], ends[~lacking], time_unit=choice.time_unit or stated)


def _trace(table: Table, choice: Selection) -> Trace:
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
    signals = [
        index
        for index, heading in enumerate(table.headings)
        if index != time_column
        and heading.key not in (*SWEEP_HEADINGS, *CELLS)
        and table.is_numeric(index)
    ]
    if choice.column is not None:
        signal: int | None = table.pick(choice.column)
    else:
        named = table.find(_CURRENTS if choice.stimulus else _SIGNALS)
        signal = signals[0] if len(signals) == 1 else named
    if signal is None or signal == time_column:
        raise InputError(
            f"it is not clear which is the signal: {table.listing()}. Name it with the option column."
        )
    table.require_single(index for index in table.named_any(CELLS) if index != signal)
    if time_column is None:
        step = number("the option sampling_interval", choice.sampling_interval, above=0)
        time, unit = step * np.arange(len(table.lines)), choice.time_unit or ""
    else:
        factor, unit = _scale(table, time_column, choice)
        time = table.numbers(time_column) * factor
    return Trace(time, table.numbers(signal), unit=table.headings[signal].unit, time_unit=unit)
