"""pulselock respond"""

from __future__ import annotations

import collections
from collections.abc import Mapping
from typing import Any

import click

from maps import ComputationError, InputError, display
from maps.errors import number
from neurons.bursting.driven.trials import Resting
from neurons.inputs import Burster, ResponseDiagram, response_diagram
from pulselock.commands.answer import Answer
from pulselock.commands.subjects import model_of, record_of
from pulselock.files.stored import stamp
from pulselock.files.tables import write_table


def _burster(rest: Resting, slow: str | None, strengths: list[float]) -> Burster:
    if slow is None:
        slow = rest.slowest_state()
        click.echo(f"{rest.model.name}: guessed slow = {slow}", err=True)
    return Burster(rest.model, slow, inputs=(min(0, *strengths), max(0, *strengths)))


def _headline(diagram: ResponseDiagram) -> str:
    counts = collections.Counter(diagram.kind.flat)
    kinds = ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
    text = f"The responses to {display.counted(diagram.kind.size, 'pulse')} are: {kinds}."
    if diagram.predicted is None:
        return text
    return f"{text} The slow flows predict {(diagram.predicted == diagram.kind).sum()} of them."


def answer(arguments: Mapping[str, Any]) -> Answer:
    model, slow, notes = model_of(arguments), arguments["slow"], []
    strengths, durations = (sorted(set(arguments[name])) for name in ("strengths", "durations"))
    number("each of --durations", durations[0], above=0)
    if not any(strengths):
        raise InputError("--strengths needs a value other than zero.")
    if slow and not arguments["predict"]:
        raise InputError("--slow serves the prediction. Leave out it or --no-predict.")
    burster = None
    if arguments["predict"]:
        rest = Resting.of(model)
        try:
            burster = _burster(rest, slow, strengths)
        except ComputationError as error:
            notes.append(f"There is no prediction: {error}")
    diagram = response_diagram(
        burster or model,
        strengths=strengths,
        durations=durations,
        tolerance=arguments["tolerance"],
        workers=arguments["workers"],
    )
    thresholds = burster and burster.thresholds()
    keys = ("strength", "duration", "kind", "during", "after", "predicted", "reason")
    data = {name: getattr(diagram, name) for name in keys}
    data |= {"slow": burster and burster.slow, "thresholds": thresholds and vars(thresholds)}
    return Answer(
        "\n\n".join([_headline(diagram), *(repr(own) for own in (diagram, thresholds) if own)]),
        data,
        notes,
        subject=str(model),
        record=record_of(model),
        files={"responses.csv": lambda path: write_table(path, diagram._columns(), stamp())},
        result=diagram,
    )
