"""pulselock prc --adjoint"""

from __future__ import annotations

from maps.errors import InputError, error_context
from neurons import Adjoint, adjoint
from pulselock.answers.answer import Answer, Arguments, csv_file, picked
from pulselock.answers.circuit_response import refuse_flags
from pulselock.answers.sentences import span
from pulselock.answers.subjects import described, model_of

_OF_PULSES = ("strengths", "duration", "decay", "rise", "kinetic", "reversal", "site", "refine")


def answer(arguments: Arguments) -> Answer:
    refuse_flags(arguments)
    for name in _OF_PULSES:
        if arguments[name] is not None:
            raise InputError(f"the adjoint is for no pulse in particular. Leave out --{name}.")
    model = model_of(arguments)
    with error_context("--phases"):
        if not 0 <= min(arguments["phases"]) <= max(arguments["phases"]) <= 1:
            raise InputError("they must lie between 0 and 1. Give them in cycles.")
    result = adjoint(model, arguments["phases"], **picked(arguments, "tolerance", "workers"))
    return Answer(
        [_headline(result), "", *result.blocks()],
        result.record(),
        subject=described(model),
        files={"adjoint.csv": csv_file(result.columns, period=result.cycle.period)},
        result=result,
    )


def _headline(result: Adjoint) -> str:
    model = result.cycle.model
    gain = f"{span(result[model.voltage])} {model.units.get('time', 'in time')}"
    return f"A small rise of {model.voltage} advances the rhythm by {gain} for each unit."
