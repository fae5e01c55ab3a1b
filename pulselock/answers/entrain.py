"""pulselock entrain"""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from maps import InputError, Response, display
from maps.display import Verbatim, counted
from maps.results import Columns
from neurons import Entrainment, Model, Pulse, entrain
from pulselock.answers.answer import Answer, Arguments, Subject, csv_file, picked, specified
from pulselock.answers.sentences import listed
from pulselock.answers.subjects import SETTINGS, described, model_of
from pulselock.files.responses import read_response

_SHAPE = ("duration", "decay", "rise", "reversal")
_OF_TABLES = ("period", "sign", "where", "sheet", "column")


def _cell(arguments: Arguments) -> Model | Response:
    name = arguments["subject"]
    is_model = Path(name).suffix.lower() in ("", ".ode", ".toml")
    for option in _OF_TABLES if is_model else (*SETTINGS, "named_set", "changes"):
        if arguments[option] not in (None, ()):
            flag = {"changes": "set", "noise": "no-noise"}.get(option, option.replace("_", "-"))
            raise InputError(f"--{flag} is for a {'table' if is_model else 'model'}. Leave it out.")
    if is_model:
        return model_of(arguments)
    options = picked(arguments, "period", "sign", "where", "sheet")
    columns = arguments["column"] and {"first_order": arguments["column"]}
    return read_response(name, infinitesimal=True, columns=columns, **options)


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
    if not locked:
        return f"{text}."
    return f"{text}, as {listed(ratio for ratio, _ in Counter(locked).most_common())}."


def _for_spreadsheets(result: Entrainment) -> Columns:
    """A spreadsheet would take "1:1" for a time of day."""
    columns = result.columns()
    return columns | {"locking": [ratio.replace(":", " to ") for ratio in columns["locking"]]}
