"""pulselock entrain"""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from maps import InputError, Response, display
from maps.display import Verbatim, counted
from maps.errors import error_context
from maps.results import Columns
from neurons import Entrainment, Model, Pulse, entrain
from neurons.entrainment.entrainment import STILL_CHANGING
from neurons.entrainment.phase_model import is_of_whole_pulses
from pulselock.answers.answer import Answer, Arguments, Subject, csv_file, picked, specified
from pulselock.answers.recordings import naming_flags
from pulselock.answers.sentences import listed
from pulselock.answers.subjects import SETTINGS, described, model_of
from pulselock.files.responses import ResponseOptions, read_response_and_notes

_SHAPE = ("duration", "decay", "rise", "reversal", "site")
_OF_READING = (
    *("period", "sign", "where", "sheet", "decimal", "phase_unit", "response_unit", "time_unit"),
    *("infinitesimal", "smooth"),
)
_OF_TABLES = (*_OF_READING, "column", "columns")


def _cell(arguments: Arguments) -> Model | Response:
    name = arguments["subject"]
    is_model = Path(name).suffix.lower() in ("", ".ode", ".toml")
    for option in _OF_TABLES if is_model else (*SETTINGS, "named_set", "changes"):
        if arguments[option] not in (None, ()):
            flag = {"changes": "set", "noise": "no-noise"}.get(option, option.replace("_", "-"))
            raise InputError(f"--{flag} is for a {'table' if is_model else 'model'}. Leave it out.")
    if is_model:
        return model_of(arguments)
    options = ResponseOptions(**picked(arguments, *_OF_READING), columns=_columns(arguments))
    with naming_flags(path=name):
        table, _ = read_response_and_notes(name, options, presume_infinitesimal=True)
    if is_of_whole_pulses(table):
        with error_context(name):
            _require_its_pulses(table, arguments)
    return table


def _columns(arguments: Arguments) -> dict[str, str] | list[str] | None:
    columns: dict[str, str] | list[str] | None = arguments["columns"]
    if arguments["column"] is None:
        return columns
    if isinstance(columns, list) or "first_order" in (columns or {}):
        raise InputError("--columns already says which is the PRC. Leave out --column.")
    return {**(columns or {}), "first_order": arguments["column"]}


def _require_its_pulses(table: Response, arguments: Arguments) -> None:
    """A table of the responses to whole pulses says nothing of any other drive."""
    if arguments["sine"] is not None:
        raise InputError(
            "it holds the responses to whole pulses, and a sine needs an infinitesimal PRC. Give "
            "--strengths for a train of those pulses; or if it is for each unit of charge, give "
            "--infinitesimal."
        )
    for flag in specified(arguments, *_SHAPE):
        if flag != "duration" or table.duration is None:
            raise InputError(
                f"its pulse has the shape that it was measured with. Leave out --{flag}."
            )
    for strength in arguments["strengths"]:
        table.check_input(strength, None)


def answer(arguments: Arguments) -> Answer:
    sine, strengths = arguments["sine"], arguments["strengths"]
    shape = specified(arguments, *_SHAPE)
    if (sine is None) == (strengths is None):
        raise InputError("give either --sine, or --strengths for a train of pulses.")
    if sine is not None and shape:
        raise InputError(
            f"--{next(iter(shape))} shapes a pulse. Leave it out, or give --strengths."
        )
    cell, amplitudes = _cell(arguments), sine or strengths
    result = entrain(
        cell,
        frequencies=arguments["frequencies"],
        amplitude=amplitudes if len(amplitudes) > 1 else amplitudes[0],
        pulse=None if sine else Pulse(**shape),
        cycles=arguments["cycles"],
        tolerance=arguments["tolerance"],
        workers=arguments["workers"],
    )
    if isinstance(cell, Model):
        subject = described(cell)
    else:
        blocks = cell.blocks() if isinstance(cell, display.Shown) else [Verbatim(str(cell))]
        subject = Subject(blocks, {"free_period": cell.period})
    return Answer(
        [_headline(result), "", *result.blocks()],
        result.record(),
        subject=subject,
        files={"responses.csv": csv_file(lambda: _for_spreadsheets(result))},
        result=result,
    )


def _headline(result: Entrainment) -> str:
    locked = [str(ratio) for ratio in result.locking_ratios().flat if ratio]
    text = f"The cell locks to {len(locked)} of {counted(result.rate.size, 'drive')}"
    if locked:
        text += f", as {listed(ratio for ratio, _ in Counter(locked).most_common())}"
    if unsettled := int((result.reason == STILL_CHANGING).sum()):
        text += f". Under {unsettled} it has not yet settled"
    return f"{text}."


def _for_spreadsheets(result: Entrainment) -> Columns:
    """A spreadsheet would take "1:1" for a time of day."""
    columns = result.columns()
    return columns | {"locking": [ratio.replace(":", " to ") for ratio in columns["locking"]]}
