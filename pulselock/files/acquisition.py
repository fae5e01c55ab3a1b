"""The files of acquisition systems, NWB and ABF, as tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from maps.arrays import Floats
from maps.errors import InputError, require_known
from pulselock.files.extras import library
from pulselock.files.headings import Heading, unit_of
from pulselock.files.tables import MAX_CELLS, Table
from pulselock.files.text import PathLike, opened

_UNITS = {"volts": "V", "amperes": "A"}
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
    return Heading(name, Heading.of(name).key, _UNITS.get(unit, unit_of(unit)))


_TIME, _SWEEP = Heading("time", "time", "s"), Heading("sweep", "sweep")


def read_abf(path: PathLike) -> Table:
    """A row for each sample: its `sweep`, counted from 1, its `time` in it, and each channel."""
    with library("pyabf", path, "an ABF file") as pyabf:
        _check_abf_header(path)
        file = pyabf.ABF(str(path))
        names = [name.strip("\0 ?") or f"channel {n}" for n, name in enumerate(file.adcNames, 1)]
        channels = map(_signal, names, (unit.strip("\0 ?") for unit in file.adcUnits))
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
        return _table([_SWEEP, _TIME, *channels], parts)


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


def read_nwb(path: PathLike, name: str | None, *, sampled: bool, stimulus: bool) -> Table:
    """The units, table of intervals or series called `name`, or else the only one that suits."""
    with library("pynwb", path, "an NWB file") as pynwb, pynwb.NWBHDF5IO(str(path), "r") as io:
        file = io.read()
        offered = _series(pynwb, file.stimulus if stimulus and file.stimulus else file.acquisition)
        if sampled and name:
            offered = _series(pynwb, file.acquisition) | _series(pynwb, file.stimulus) | offered
        elif not sampled:
            events = dict(file.intervals or {})
            units = {} if file.units is None else {"units": file.units}
            offered = events if stimulus else units
            if name:
                offered = units | events
        # The start of a trial need not be its stimulus, so intervals are never taken unasked.
        if name is None and (len(offered) != 1 or (stimulus and not sampled)):
            if offered:
                raise InputError(f"it holds {', '.join(offered)}. Pick one with the option column.")
            if sampled:
                raise InputError("it holds no sampled series.")
            what = "intervals" if stimulus else "sorted units"
            raise InputError(
                f"it holds no {what}. For a sampled series, give the option threshold."
            )
        name = name or next(iter(offered))
        require_known("series" if sampled else "table", [name], offered)
        if sampled:
            return _samples(offered[name])
        if name == "units":
            return _units(offered[name])
        return _table([_TIME], [[np.asarray(offered[name]["start_time"].data[:])]])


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
