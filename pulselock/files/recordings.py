"""Spike times, marked bursts and sampled traces in files."""

from __future__ import annotations

import dataclasses
import re
import warnings
from collections.abc import Callable, Collection, Sequence

import numpy as np

from maps.arrays import Floats
from maps.errors import InputError, error_context
from neurons.recordings import Bursts, Spikes, Trace
from pulselock.files.acquisition import read_abf, read_nwb
from pulselock.files.headings import (
    CELLS,
    SECONDS,
    SWEEP_HEADINGS,
    Heading,
    keys,
    time_factor,
)
from pulselock.files.selection import (
    KNOWN_HEADINGS,
    LOOSE_SPIKE_HEADINGS,
    LOOSE_STIMULUS_HEADINGS,
    SIGNAL_HEADINGS,
    SPIKE_HEADINGS,
    STIMULUS_HEADINGS,
    TIME_HEADINGS,
    Selection,
    identity_columns,
    is_row_counter,
    named_column,
    time_scale,
    warn_of_pooling,
)
from pulselock.files.tables import Source, Table, Where, read_table, reading, suffix_of
from pulselock.files.traces import is_electrical, trace_in

_EDGE = re.compile("(?:burst)?(start|onset|begin|end|offset|stop)s?(?:time)?([a-z]{0,2}|[0-9]+)")
_LIKE_STIMULUS_TIMES = re.compile(
    "(weak|strong|small|large)?(stim|stimuli|stimulus|pulses?)(times?)?([a-z]|[0-9]+|weak|strong|small|large)?(times?)?"
)

Recorded = Spikes | Bursts | Trace
# Fewer rows may be evenly spaced by chance, and would be of no use as a trace.
_MIN_TRACE_ROWS = 20
# Sampling times differ only by the rounding of their digits. Recorded spikes vary by more.
_EVEN_SPACING = 0.02
# Times fall only where a sweep begins, but unordered values fall at half of their rows.
_MAX_FALLING = 0.2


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
    return spikes_in(source, choice)


def spikes_in(source: Source, choice: Selection) -> Spikes:
    with reading(source):
        table, choice = _chosen_rows(source, choice)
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
        return _bursts(*_chosen_rows(source, choice))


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
        table, choice = _chosen_rows(source, choice)
        table.require_single(table.named_any(SWEEP_HEADINGS))
        return trace_in(table, choice)


def read_sweeps(
    source: Source, choice: Selection, *, by: str | None = None, split: bool = True
) -> dict[str | None, Recorded]:
    """Whatever the file holds, for each value of the column `by` or of one that numbers sweeps.

    Without such a column, or without `split`, the one entry has the label None.
    """
    with reading(source):
        table, choice = _chosen_rows(source, choice)
        marked = not (choice.sampled or choice.stimulus or choice.column) and _edges(table)
        read: Callable[[Table, Selection], Recorded] = _bursts if marked else _spikes
        if choice.sampled:
            read = trace_in
        index = _sweep_column(table, choice, by)
        if index is None or not split:
            if index is not None and (choice.sampled or _restarts(table, choice)):
                table.require_single([index])
            return {None: read(table, choice)}
        labels, codes = table.groups(index)
        if not choice.sampled and by is None and len(labels) == len(codes) and not choice.stimulus:
            return {None: read(table, choice)}
        order = np.argsort(codes, kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        table.require_single(i for i in identity_columns(table, choice) if i != index)
        sweeps: dict[str | None, Recorded] = {}
        for label, rows in zip(labels, parts, strict=True):
            if not label:
                raise InputError(f"line {table.lines[rows[0]]}: the sweep is empty. Fill it in.")
            with error_context(f"{table.headings[index].text} {label}"):
                sweeps[label] = read(table.rows(rows), choice)
        return sweeps


def read_other_stimuli(
    source: Source, choice: Selection, kinds: Collection[str], *, by: str | None, split: bool
) -> list[dict[str | None, Floats]]:
    """The times, by sweep, of the rows that `choice` leaves out for their values of the columns `kinds`.

    Each combination of those values is a group of its own.
    """
    where = dict(choice.where or {})
    with reading(source), warnings.catch_warnings(action="ignore"):
        table, choice = _whole_table(source, choice)
        table = table.where({name: value for name, value in where.items() if name not in kinds})
        chosen = table.where(where)
        index = _time_column(chosen, choice)
        times = table.numbers(index, holes=True) * time_scale(table, index, choice)[0]
        is_other = ~np.isin(table.lines, chosen.lines) & ~np.isnan(times)
        codes = np.column_stack([table.groups(table.pick(name))[1] for name in kinds])
        kind = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
        sweep_column = _sweep_column(table, choice, by) if split else None
        labels: Sequence[str | None] = [None]
        sweep = np.zeros(len(times), dtype=np.int64)
        if sweep_column is not None:
            labels, sweep = table.groups(sweep_column)
    groups = (is_other & (kind == code) for code in np.unique(kind[is_other]))
    return [
        {labels[n]: times[rows & (sweep == n)] for n in np.unique(sweep[rows])} for rows in groups
    ]


def _sweep_column(table: Table, choice: Selection, by: str | None) -> int | None:
    if by is None:
        return table.find(SWEEP_HEADINGS)
    return table.find(keys(by.replace(" ", "_"))) if choice.stimulus else table.pick(by)


def _chosen_rows(source: Source, choice: Selection) -> tuple[Table, Selection]:
    table, choice = _whole_table(source, choice)
    return table.where(choice.where), choice


def _whole_table(source: Source, choice: Selection) -> tuple[Table, Selection]:
    """A file of any format as a table, and the choice as it applies to that."""
    suffix = suffix_of(source)
    if suffix in (".nwb", ".abf") and choice.sheet is not None:
        raise InputError("only an .xlsx file has sheets. Leave out the option sheet.")
    if suffix == ".nwb":
        table, column = read_nwb(source, choice)
        choice = dataclasses.replace(choice, column=column)
    elif suffix == ".abf":
        if not choice.sampled:
            raise InputError(f"it is a sampled trace. To find its spikes, {choice.trace_advice}.")
        table = read_abf(source, choice)
    else:
        named = [str(name) for name in (choice.column, *(choice.where or ())) if name is not None]
        known = KNOWN_HEADINGS | {Heading.of(name).key for name in named}
        table = read_table(source, known, sheet=choice.sheet, decimal=choice.decimal)
    return table, choice


def _time_column(table: Table, choice: Selection) -> int:
    if choice.column is not None:
        return named_column(table, choice)
    exact, loose = (
        (STIMULUS_HEADINGS, LOOSE_STIMULUS_HEADINGS)
        if choice.stimulus
        else (SPIKE_HEADINGS, LOOSE_SPIKE_HEADINGS)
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
    # A column in volts or amperes holds no times. If there is no other, it is refused below.
    numeric = [i for i in numeric if not is_electrical(table.headings[i])] or numeric
    timed = [index for index in numeric if table.headings[index].unit in SECONDS]
    for candidates in (numeric, timed, [i for i in numeric if not is_row_counter(table, i)]):
        if len(candidates) == 1:
            key = table.headings[candidates[0]].key
            is_signal = key in SIGNAL_HEADINGS or is_electrical(table.headings[candidates[0]])
            if is_signal or key in keys("isi isis interval intervals"):
                raise InputError(
                    f"'{table.headings[candidates[0]].text}' names no times. Give times; or for a "
                    f"sampled trace, {choice.trace_advice}."
                )
            if choice.stimulus and key in (*SPIKE_HEADINGS, *LOOSE_SPIKE_HEADINGS):
                warnings.warn(
                    f"'{table.headings[candidates[0]].text}' was taken for the times of the stimuli. "
                    "Check that this is the right file.",
                    stacklevel=2,
                )
            return candidates[0]
    raise InputError(
        f"it is not clear where the times are: {table.listing()}. Name one with the option column, "
        f"or for a sampled trace {choice.trace_advice}."
    )


def _restarts(table: Table, choice: Selection) -> bool:
    """Whether the sweeps overlap in time, rather than number the parts of one recording."""
    index = table.find(SWEEP_HEADINGS)
    if index is None or _edges(table):
        return False
    codes = table.groups(index)[1]
    order = np.argsort(table.numbers(_time_column(table, choice), holes=True), kind="stable")
    return np.count_nonzero(np.diff(codes[order])) > codes.max()


def _spikes(table: Table, choice: Selection) -> Spikes:
    if len(table.lines) == 1 and not table.named and choice.column is None:
        table = table.transposed()
    index = _time_column(table, choice)
    table.require_single(i for i in identity_columns(table, choice) if i != index)
    times, lines = table.numbers(index, holes=True), table.lines
    missing = np.isnan(times)
    # Beside a longer column, a list of times simply ends early.
    size = len(times) - int(np.argmin(missing[::-1])) if not missing.all() else 0
    paired = table.named_any(SPIKE_HEADINGS + LOOSE_SPIKE_HEADINGS) and table.named_any(
        STIMULUS_HEADINGS + LOOSE_STIMULUS_HEADINGS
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
        _refuse_trace(table, index, times, choice.trace_advice)
    _refuse_blocks(table, index, times)
    if choice.stimulus:
        _warn_of_other_columns(table, index)
    warn_of_pooling(table.rows(~missing) if missing.any() else table, index)
    factor, unit = time_scale(table, index, choice)
    spikes = Spikes(times[~missing] * factor, time_unit=unit)
    twice = spikes.times[1:][np.diff(spikes.times) == 0]
    if len(twice):
        first, second = lines[times * factor == twice[0]][:2]
        warnings.warn(
            f"{len(twice)} times are repeated, first on lines {first} and {second}. All were kept.",
            stacklevel=2,
        )
    return spikes


def _warn_of_other_columns(table: Table, taken: int) -> None:
    """Stimuli of several kinds may stand side by side, under headings such as stim_a and stim_b."""
    for index, heading in enumerate(table.headings):
        if (
            index != taken
            and _LIKE_STIMULUS_TIMES.fullmatch(heading.key)
            and table.is_numeric(index)
            and not is_row_counter(table, index)
        ):
            warnings.warn(
                f"If '{heading.text}' has the times of other stimuli, the cycles that they touch count "
                "as free. To avoid that, list all in one column, and pick some with the option where.",
                stacklevel=2,
            )
            return


def _refuse_trace(table: Table, index: int, times: Floats, advice: str) -> None:
    if len(times) < _MIN_TRACE_ROWS or table.headings[index].key in (
        *SPIKE_HEADINGS,
        *STIMULUS_HEADINGS,
    ):
        return
    steps = np.diff(np.sort(times))
    others = [i for i in range(len(table.columns)) if i != index and table.is_numeric(i)]
    if np.ptp(steps) <= _EVEN_SPACING * steps.mean() and any(
        len(table.groups(i)[0]) > 1 and not is_row_counter(table, i) for i in others
    ):
        raise InputError(
            f"its times are evenly spaced, as in a sampled trace. To find the events in it, {advice}; "
            "or name the times of events with the option column."
        )
    if (
        table.headings[index].key not in TIME_HEADINGS
        and (np.diff(times) < 0).mean() >= _MAX_FALLING
    ):
        warnings.warn(
            "The values are out of order, and were sorted as times. They must not be intervals, "
            f"and for a sampled trace, {advice}.",
            stacklevel=2,
        )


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
        if edge := _EDGE.fullmatch(heading.key):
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
    units = {table.headings[index].unit for index in edges}
    # A heading without a unit shares that of the others.
    shared = table.notes.get("time_unit", "") if units <= {""} else min(units - {""})
    unit = choice.time_unit or shared

    def times(index: int) -> Floats:
        stated = table.headings[index].unit
        is_mixed = len(units - {""}) > 1
        if is_mixed and not stated:
            raise InputError(
                f"'{table.headings[index].text}' has no unit, and the others differ. Add it."
            )
        return table.numbers(index, holes=True) * time_factor(stated if is_mixed else shared, unit)

    starts, ends = (np.concatenate(list(map(times, side))) for side in zip(*pairs, strict=True))
    lacking = np.isnan(starts) | np.isnan(ends)
    faulty = np.isnan(starts) != np.isnan(ends) if len(pairs) > 1 else lacking
    if faulty.any():
        line = np.tile(table.lines, len(pairs))[faulty][0]
        raise InputError(f"line {line}: a burst lacks its start or its end. Fill it in.")
    return Bursts(starts[~lacking], ends[~lacking], time_unit=unit)
