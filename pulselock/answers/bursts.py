"""pulselock bursts"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from maps.display import spaced
from maps.errors import InputError
from neurons.recordings import (
    Bursts,
    IntervalMap,
    PhaseLag,
    Spikes,
    Trace,
    interval_map,
    phase_lag,
)
from pulselock.answers.answer import Answer, Arguments, Subject, csv_file
from pulselock.answers.recordings import events_in, grouped, recorded

_VERSUS = ("versus", "versus_column", "versus_where", "versus_sheet", "versus_threshold")


@dataclass(frozen=True)
class BurstStudy:
    """What the pictures show."""

    bursts: Bursts
    recording: Trace | Spikes | None
    intervals: Mapping[str, IntervalMap]
    lag: PhaseLag | None


def answer(arguments: Arguments) -> Answer:
    path, gap = arguments["subject"], arguments["burst_gap"]
    recording = recorded(path, arguments)[None]
    events = events_in(recording, arguments)
    bursts = grouped(events, gap)
    if not isinstance(bursts, Bursts):
        raise InputError("spikes need --burst-gap, the longest interval inside a burst.")
    blocks, data, intervals = bursts.blocks(), bursts.record(), {"burst": interval_map(bursts)}
    unit = {"time_unit": bursts.time_unit} if bursts.time_unit else {}
    files = {"bursts.csv": csv_file(bursts.columns, **unit)}
    warnings: list[str] = []
    if isinstance(events, Spikes):
        intervals["spike"] = interval_map(events)
        blocks[0] = f"{len(events)} spikes: {bursts.headline()}"
        warnings += _doubts(events, gap)
        if isinstance(recording, Trace):
            data["spikes"] = events.times
            files["spikes.csv"] = csv_file(lambda: {"spike_time": events.times}, **unit)
    elif gap is not None:
        warnings.append("The file marks its own bursts, so --burst-gap was not used.")
    data["intervals"] = {kind: pairs.record() for kind, pairs in intervals.items()}
    lag = _lag(bursts if len(bursts) else events, arguments)
    if lag is not None:
        data |= lag.record()
        blocks = spaced(blocks, lag.blocks())
        if not lag.is_one_to_one:
            warnings.append(
                "The two trains are not locked one to one, so the mean lag says little."
            )
    return Answer(
        blocks,
        {**data, "warnings": warnings},
        warnings,
        subject=Subject.of_text(path),
        files=files,
        result=BurstStudy(
            bursts, None if isinstance(recording, Bursts) else recording, intervals, lag
        ),
    )


def _doubts(spikes: Spikes, gap: float) -> Iterator[str]:
    intervals = np.diff(spikes.times)
    if len(intervals) > 2 and (intervals.max() <= gap or intervals.min() > gap):
        yield (
            f"The intervals run from {intervals.min():.4g} to {intervals.max():.4g}, so a gap of "
            f"{gap:g} separates none from the rest. Check its unit."
        )


def _lag(first: Spikes | Bursts, arguments: Arguments) -> PhaseLag | None:
    if all(arguments[name] is None for name in _VERSUS):
        return None
    flags = dict(arguments)
    if arguments["versus"] is None:
        # In the same file, the second train differs only in what its own flags say.
        for name in ("column", "sheet", "threshold"):
            if flags[f"versus_{name}"] is None:
                flags[f"versus_{name}"] = arguments[name]
        flags["versus_where"] = (arguments["where"] or {}) | (arguments["versus_where"] or {})
    elif flags["versus_threshold"] is None:
        flags["versus_threshold"] = arguments["threshold"]
    path = arguments["versus"] or arguments["subject"]
    events = events_in(
        recorded(path, flags, "versus_", time_unit=first.time_unit)[None], flags, "versus_"
    )
    second = grouped(events, arguments["burst_gap"])
    # A cell that never bursts is timed by its spikes.
    return phase_lag(first, second if len(second) else events)
