"""The stimuli that pulselock estimate analyses, and the others, which only keep cycles from being free."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from maps.arrays import Floats
from maps.errors import InputError, error_context
from neurons.recordings import Spikes, Trace
from neurons.recordings.stimuli import HEIGHT_RESOLUTION, RecordedPulses, find_pulses, height_ranges
from pulselock.answers.answer import Arguments
from pulselock.answers.recordings import naming_flags, recorded, selection_of
from pulselock.files.headings import CELLS, SWEEP_HEADINGS, Heading, keys
from pulselock.files.recordings import read_other_stimuli

BySweep = dict[str | None, Floats]

# Rows that differ in one of these were given to another cell, or at another time.
_OF_OTHER_RECORDINGS = {*CELLS, *SWEEP_HEADINGS} - set(keys("condition channel"))
# Repeats of one pulse differ by less than this factor in height or length, even in noise.
_MAX_SPREAD = 1.5


def stimuli_of(
    arguments: Arguments, *, time_unit: str, split: bool, cycles: int
) -> tuple[dict[str | None, Spikes], BySweep]:
    """The chosen stimuli and the others, by sweep, for a recording of so many `cycles`."""
    path = arguments["stimuli"]
    sweeps = recorded(path, arguments, "stimulus_", time_unit=time_unit, split=split)
    traces = {label: trace for label, trace in sweeps.items() if isinstance(trace, Trace)}
    if traces:
        with error_context(path), naming_flags("stimulus_", path):
            chosen, groups = _in_traces(traces, arguments)
    elif arguments["stimulus_height"] is not None:
        raise InputError("--stimulus-height is for a sampled trace. Give --stimulus-threshold too.")
    else:
        chosen = {label: train for label, train in sweeps.items() if isinstance(train, Spikes)}
        groups = _in_other_rows(arguments, time_unit, None not in sweeps)
    # What comes in every cycle is the cell's own activity: its spikes, or their crosstalk.
    groups = [group for group in groups if sum(map(len, group.values())) < cycles]
    others = {
        label: np.concatenate([group.get(label, []) for group in groups])
        for label in {label for group in groups for label in group}
    }
    return chosen, others


def picks_sweeps(arguments: Arguments) -> bool:
    """Whether --stimulus-where leaves out whole sweeps, whose stimuli are then unknown."""
    of_sweeps = {*SWEEP_HEADINGS, Heading.of(arguments["by"] or "sweep").key}
    return any(Heading.of(name).key in of_sweeps for name in arguments["stimulus_where"] or ())


def _in_other_rows(arguments: Arguments, time_unit: str, split: bool) -> list[BySweep]:
    def key(name: str) -> str:
        return Heading.of(name).key

    of_spikes = {(key(name), value) for name, value in (arguments["where"] or {}).items()}
    kinds = [
        name
        for name, value in (arguments["stimulus_where"] or {}).items()
        if key(name) not in {*_OF_OTHER_RECORDINGS, key(arguments["by"] or "sweep")}
        and (key(name), value) not in of_spikes
    ]
    if not kinds:
        return []
    choice = selection_of(arguments, "stimulus_", time_unit=time_unit)
    with naming_flags("stimulus_"):
        return read_other_stimuli(
            arguments["stimuli"], choice, kinds, by=arguments["by"], split=split
        )


def _in_traces(
    traces: Mapping[str | None, Trace], arguments: Arguments
) -> tuple[dict[str | None, Spikes], list[BySweep]]:
    pulses = {label: find_pulses(x, arguments["stimulus_threshold"]) for label, x in traces.items()}
    low, high = _chosen_heights(list(pulses.values()), arguments["stimulus_height"])
    chosen, of_other_heights = {}, {}
    for label, sweep in pulses.items():
        is_chosen, onsets = (low <= sweep.heights) & (sweep.heights <= high), sweep.onsets
        chosen[label] = Spikes(
            onsets.times[is_chosen], ends=onsets.ends[is_chosen], time_unit=onsets.time_unit
        )
        of_other_heights[label] = onsets.times[~is_chosen]
    lengths = np.concatenate([train.ends - train.times for train in chosen.values()])
    lengths = lengths[~np.isnan(lengths)]
    # Each edge is placed only to within a sample.
    slack = 2 * max(np.median(np.diff(trace.time)) for trace in traces.values())
    if len(lengths) and lengths.max() > _MAX_SPREAD * lengths.min() + slack:
        warnings.warn(
            f"Pulses that last from {lengths.min():.3g} to {lengths.max():.3g} were pooled. To tell "
            "them apart, list their times in a table with a column 'duration'.",
            stacklevel=2,
        )
    return chosen, [of_other_heights, {label: sweep.faint for label, sweep in pulses.items()}]


def _chosen_heights(sweeps: Sequence[RecordedPulses], wanted: float | None) -> tuple[float, float]:
    """The range of heights to analyse: that of the group at the `wanted` one, or of the only group."""
    ranges = height_ranges(sweeps)
    if not ranges:
        return -np.inf, np.inf
    middles = [(low + high) / 2 for low, high in ranges]
    listed = ", ".join(f"{middle:.3g}" for middle in middles[:12])
    if wanted is not None:
        low, high = ranges[int(np.argmin(np.abs(np.subtract(middles, wanted))))]
        margin = HEIGHT_RESOLUTION * abs(wanted)
        if not low - margin <= wanted <= high + margin:
            raise InputError(
                f"no pulse has the height {wanted:g} over the baseline, only {listed}. Correct "
                "--stimulus-height, or --stimulus-threshold if they do not reach it."
            )
    elif len(ranges) > 1 and all(sweep.resolved for sweep in sweeps if len(sweep.heights)):
        raise InputError(
            f"its pulses have {len(ranges)} heights over the baseline ({listed}). Pick one with "
            "--stimulus-height."
        )
    else:
        low, high = ranges[0][0], ranges[-1][1]
    smallest, largest = sorted((abs(low), abs(high)))
    if largest > _MAX_SPREAD * smallest or (wanted is None and len(ranges) > 1):
        warnings.warn(
            f"Pulses whose heights run from {low:.3g} to {high:.3g} were pooled, as if they were alike.",
            stacklevel=2,
        )
    return low, high
