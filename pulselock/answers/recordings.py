"""The recordings that a command names, with the command's options applied."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from maps.errors import InputError, error_context, number
from neurons.recordings import Bursts, Spikes, Trace, find_bursts, find_spikes
from pulselock.answers.answer import Arguments
from pulselock.files.headings import unit_factor
from pulselock.files.recordings import Recorded, read_sweeps
from pulselock.files.selection import Selection

# Each file that a command reads has these flags to itself, such as --versus-column.
_FLAGS_OF_ONE_FILE = ("column", "where", "sheet", "threshold")
_FLAGS_OF_TRACES = ("threshold", "versus_threshold", "stimulus_threshold", "current")


def with_flags(message: object, prefix: str = "") -> str:
    """A message of the library, with the flag in place of each option that it names."""

    def flag(match: re.Match[str]) -> str:
        option = prefix + match[1] if match[1] in _FLAGS_OF_ONE_FILE else match[1]
        return f"--{option}".replace("_", "-")

    return re.sub(r"[Tt]he option (\w+)", flag, str(message))


@contextmanager
def naming_flags(prefix: str = "", path: str = "") -> Iterator[None]:
    """Make errors and warnings name the flag that stands for an option of the library.

    Warnings also name the file at `path`, as errors already do.
    """
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except InputError as error:
        raise InputError(with_flags(error, prefix)) from None
    for warning in caught:
        message = with_flags(warning.message, prefix)
        warnings.warn(f"{path}: {message}" if path else message, warning.category, stacklevel=3)


def selection_of(
    arguments: Arguments, prefix: str = "", *, time_unit: str = "", sampled: bool = False
) -> Selection:
    """What the flags that begin with `prefix` pick from their file."""
    sampled = sampled or arguments[f"{prefix}threshold"] is not None
    return Selection(
        column=arguments[f"{prefix}column"],
        where=arguments[f"{prefix}where"],
        sheet=arguments[f"{prefix}sheet"],
        decimal=arguments["decimal"],
        time_unit=arguments["time_unit"] or time_unit or None,
        sampling_interval=arguments["sampling_interval"],
        sampled=sampled,
        stimulus=prefix == "stimulus_",
        trace_advice="give the option threshold",
    )


def recorded(
    path: str,
    arguments: Arguments,
    prefix: str = "",
    *,
    time_unit: str = "",
    sampled: bool = False,
    split: bool = False,
) -> dict[str | None, Recorded]:
    """The sweeps of a file, picked by the flags that begin with `prefix`."""
    if arguments["threshold"] is None and arguments["hysteresis"] is not None:
        raise InputError("--hysteresis is for a sampled trace. Give --threshold too.")
    has_trace = any(arguments.get(flag) is not None for flag in _FLAGS_OF_TRACES)
    if arguments["sampling_interval"] is not None and not has_trace:
        raise InputError("--sampling-interval is for a sampled trace. Give --threshold too.")
    choice = selection_of(arguments, prefix, time_unit=time_unit, sampled=sampled)
    with naming_flags(prefix, path):
        sweeps = read_sweeps(path, choice, by=arguments.get("by"), split=split)
        first = next(iter(sweeps.values()))
        if isinstance(first, Trace) and choice.column is None:
            _warn_of_unusual_unit(first.unit, is_input=choice.stimulus, is_current=sampled)
    return sweeps


def _warn_of_unusual_unit(unit: str, *, is_input: bool, is_current: bool) -> None:
    """Spikes can be seen in a current, and a command is a voltage, but a wrong file is as likely."""
    if is_current and unit_factor(unit, "V"):
        taken_for = "the current"
    elif not is_input and unit_factor(unit, "A"):
        taken_for = "the cell's activity"
    else:
        return
    warnings.warn(
        f"A signal in {unit} was taken for {taken_for}. To confirm that, name it with the option column.",
        stacklevel=2,
    )


def events_in(recording: Recorded, arguments: Arguments, prefix: str = "") -> Spikes | Bursts:
    if not isinstance(recording, Trace):
        return recording
    with error_context("--hysteresis"):
        return find_spikes(
            recording, threshold=arguments[f"{prefix}threshold"], hysteresis=arguments["hysteresis"]
        )


def grouped(events: Spikes | Bursts, gap: float | None) -> Spikes | Bursts:
    if gap is None or isinstance(events, Bursts):
        return events
    return find_bursts(events, burst_gap=number("--burst-gap", gap, above=0))
