"""The files of acquisition systems, NWB and ABF, as tables."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from maps.arrays import Floats
from maps.errors import InputError, require_known
from pulselock.files.extras import library
from pulselock.files.headings import Heading, key_of, unit_factor, unit_of
from pulselock.files.selection import CURRENT_HEADINGS, SIGNAL_HEADINGS, Selection, is_pulse_size
from pulselock.files.tables import MAX_CELLS, Table
from pulselock.files.text import PathLike, opened
from pulselock.files.traces import is_electrical, is_temperature

_UNITS = {
    f"{prefix}{name}{plural}": f"{letter}{symbol}"
    for name, symbol in (("volt", "V"), ("ampere", "A"), ("amp", "A"))
    for prefix, letter in (("", ""), ("milli", "m"), ("micro", "u"), ("nano", "n"), ("pico", "p"))
    for plural in ("", "s")
}
# A binary sample takes much less memory than a cell of text.
_MAX_SAMPLES = 4 * MAX_CELLS


def _table(headings: Sequence[Heading], parts: Sequence[Sequence[Floats | float]]) -> Table:
    """The `parts`, each with a value or an array for every heading, one below the other."""
    if not parts:
        raise InputError("it holds no samples.")
    filled = [np.broadcast_arrays(*part) for part in parts]
    columns = [np.concatenate(pieces).astype(np.float64) for pieces in zip(*filled, strict=True)]
    if not len(columns[0]):
        raise InputError("it holds no samples.")
    return Table(headings, columns, np.arange(1, len(columns[0]) + 1))


def _check_size(values: int) -> None:
    if not 0 <= values <= _MAX_SAMPLES:
        raise InputError(f"it states {values} samples, and the limit is {_MAX_SAMPLES}.")


def _signal(name: str, unit: str) -> Heading:
    return Heading(name, Heading.of(name).key, _UNITS.get(unit.lower(), unit_of(unit)))


_TIME, _SWEEP = Heading("time", "time", "s"), Heading("sweep", "sweep")


def read_abf(path: PathLike, choice: Selection) -> Table:
    """A row for each sample: its `sweep`, counted from 1, its `time` in it, and each channel."""
    with library("pyabf", path, "an ABF file") as pyabf:
        _check_abf_header(path)
        file = pyabf.ABF(str(path))
        names = [name.strip("\0 ?") or f"channel {n}" for n, name in enumerate(file.adcNames, 1)]
        channels = list(map(_signal, names, (unit.strip("\0 ?") for unit in file.adcUnits)))
        # The stated rate is rounded to whole hertz, which would stretch a long sweep.
        step = 1e-6 * (
            file._protocolSection.fADCSequenceInterval
            if file.abfVersion["major"] == 2
            else file._headerV1.fADCSampleInterval * file.channelCount
        )
        parts = []
        for sweep in file.sweepList:
            samples = []
            for channel in file.channelList:
                file.setSweep(sweep, channel)
                samples.append(file.sweepY)
            parts.append([sweep + 1, step * np.arange(len(samples[0])), *samples])
    _check_position(str(choice.column), [channel.text for channel in channels])
    return _table([_SWEEP, _TIME, *channels], parts)


def _check_position(column: str, channels: Sequence[str]) -> None:
    """Positions count the sweep and the time, which a user who counts channels does not expect."""
    if not column.isdecimal() or column in channels:
        return
    listed = ", ".join(f"'{name}' ({position})" for position, name in enumerate(channels, 3))
    if int(column) < 3:
        raise InputError(
            f"column {column} is no channel: 1 is the sweep number and 2 the time. The channels are "
            f"{listed}. Name one with the option column."
        )
    if int(column) <= len(channels):
        warnings.warn(
            f"Column {column} is the channel '{channels[int(column) - 3]}', since 1 is the sweep "
            f"number and 2 the time. The channels are {listed}.",
            stacklevel=2,
        )


def _check_abf_header(path: PathLike) -> None:
    """pyabf builds lists as long as the header says, so a damaged count would fill the memory."""
    with opened(path) as file:
        head, size = file.read(512).ljust(512, b"\0"), file.seek(0, 2)
    # The offsets in the header of its 32-bit counts, for each version of the format.
    places = {b"ABF ": [10, 16, 48], b"ABF2": [12, *range(84, 364, 16)]}.get(head[:4])
    if places is None:
        raise InputError("is not an ABF file. Check its name.")
    if max(int.from_bytes(head[place : place + 4], "little") for place in places) > size:
        raise InputError("its header counts more entries than the file can hold. It is damaged.")
    _check_size(size // 2)


def read_nwb(path: PathLike, choice: Selection) -> tuple[Table, str | None]:
    """The units, intervals or series that `choice` names, or else the only one that suits.

    Also the column of the table that holds its values, where that needs saying.
    """
    name = None if choice.column is None else str(choice.column)
    with library("pynwb", path, "an NWB file") as pynwb, pynwb.NWBHDF5IO(str(path), "r") as io:
        file = io.read()
        if not choice.sampled:
            return _events(file, name, choice)
        recorded, applied = _series(pynwb, file.acquisition), _series(pynwb, file.stimulus)
        offered = recorded | applied if choice.stimulus else applied | recorded
        picked = name or _only_series(recorded, applied, stimulus=choice.stimulus)
        require_known("series", [picked], offered)
        first = offered[picked][0]
        if choice.stimulus and isinstance(first, pynwb.icephys.CurrentClampSeries):
            raise InputError(
                f"'{picked}' is the recorded membrane potential, and the file holds no stimulus of "
                "that name. Give a file that has the input."
            )
        table, signal = _samples(offered[picked]), _signal(picked, first.unit)
    if not (name or choice.stimulus or is_electrical(signal) or signal.key in SIGNAL_HEADINGS):
        warnings.warn(
            f"'{picked}', in '{signal.unit}', is no voltage, but was taken as the only series. To "
            "confirm that, name it with the option column.",
            stacklevel=2,
        )
    return table, "signal"


def _only_series(recorded: Mapping[str, Any], applied: Mapping[str, Any], *, stimulus: bool) -> str:
    """The name of the one series that can be the cell's activity, or with `stimulus` its input."""
    offered = applied if stimulus and applied else recorded
    if not offered:
        raise InputError("it holds no sampled series.")
    signals = [_signal(name, sweeps[0].unit) for name, sweeps in offered.items()]
    suitable = [signal for signal in signals if not is_temperature(signal)]
    if stimulus and not applied:
        # An amplifier may record the current that it injects.
        suitable = [s for s in suitable if unit_factor(s.unit, "A") or s.key in CURRENT_HEADINGS]
    if len(suitable) == 1:
        return suitable[0].text
    if suitable:
        raise InputError(f"it holds {', '.join(offered)}. Pick one with the option column.")
    held = ", ".join(f"'{signal.text}' ({signal.unit})" for signal in signals)
    raise InputError(
        f"it holds no {'stimulus' if stimulus else 'voltage'}, only {held}. Give another file, or to "
        "use one of these all the same, name it with the option column."
    )


def _events(file: Any, name: str | None, choice: Selection) -> tuple[Table, str | None]:
    intervals = dict(file.intervals or {})
    units = {} if file.units is None else {"units": file.units}
    if name is None:
        # The start of a trial need not be its stimulus, so intervals are never taken unasked.
        if choice.stimulus and intervals:
            raise InputError(f"it holds {', '.join(intervals)}. Pick one with the option column.")
        if choice.stimulus or not units:
            what = "intervals" if choice.stimulus else "sorted units"
            raise InputError(f"it holds no {what}. For a sampled series, {choice.trace_advice}.")
        name = "units"
    require_known("table", [name], units | intervals)
    if name == "units":
        return _units(units[name]), None
    return _intervals(intervals[name], choice), _TIME.text


def _intervals(intervals: Any, choice: Selection) -> Table:
    """The start of each interval, with the columns that pick rows or give the size of a pulse."""
    table = _table([_TIME], [[np.asarray(intervals["start_time"].data[:])]])
    headings, columns = [*table.headings], [*table.columns]
    wanted = {key_of(str(name)) for name in choice.where or ()}
    for name in intervals.colnames:
        heading, vector = Heading.of(name), intervals[name]
        is_ragged = hasattr(vector, "target")
        if (is_pulse_size(heading.key) or {heading.key, key_of(name)} & wanted) and not is_ragged:
            headings.append(heading)
            columns.append([str(value) for value in vector.data[:]])
    return Table(headings, columns, table.lines)


def _series(pynwb: Any, group: Mapping[str, Any]) -> dict[str, Any]:
    """Each series by name. Those of one electrode that are numbered as sweeps count as one."""
    offered: dict[str, list[Any]] = {}
    for series in group.values():
        if isinstance(series, pynwb.TimeSeries):
            numbered = getattr(series, "sweep_number", None) is not None
            offered.setdefault(series.electrode.name if numbered else series.name, []).append(
                series
            )
    return offered


def _samples(sweeps: Sequence[Any]) -> Table:
    _check_size(sum(int(np.prod(series.data.shape)) for series in sweeps))
    if len({(series.unit, series.data.shape[1:]) for series in sweeps}) > 1:
        raise InputError("its sweeps differ in kind, as in current and voltage clamp. Split them.")
    parts: list[list[Any]] = []
    for series in sweeps:
        values = np.asarray(series.get_data_in_units(), dtype=np.float64)
        sweep = getattr(series, "sweep_number", None)
        channels = values.reshape(len(values), -1).T
        parts.append([float(sweep or 0), np.asarray(series.get_timestamps()), *channels])
    if len(parts[0]) > 3:
        raise InputError(
            f"'{series.name}' has {len(parts[0]) - 2} channels. Take one with pynwb, and give it "
            "as a Trace."
        )
    return _table([_SWEEP, _TIME, _signal("signal", series.unit)], parts)


def _units(units: Any) -> Table:
    index = units["spike_times"]
    _check_size(len(index.target.data))
    sizes: Any = np.diff(np.asarray(index.data[:], dtype=np.int64), prepend=0)
    if sizes.sum() != len(index.target.data):
        raise InputError("its index of spike times does not fit them. It is damaged.")
    labels = np.repeat(np.asarray(units.id.data[:]), sizes)
    return _table([Heading("unit", "unit"), _TIME], [[labels, np.asarray(index.target.data[:])]])
