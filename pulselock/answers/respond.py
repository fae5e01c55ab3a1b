"""pulselock respond"""

from __future__ import annotations

import collections

import click

from maps import ComputationError, InputError, display
from maps.display import spaced
from maps.errors import number
from neurons.bursting.driven.trials import Resting
from neurons.inputs import Burster, ResponseDiagram, response_diagram
from pulselock.answers.answer import Answer, Arguments, csv_file
from pulselock.answers.subjects import described, model_of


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


def answer(arguments: Arguments) -> Answer:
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
    blocks = [_headline(diagram), "", *diagram.blocks()]
    data = diagram.record() | {"slow": None, "thresholds": None}
    if burster:
        thresholds = burster.thresholds()
        blocks = spaced(blocks, thresholds.blocks())
        data |= {"slow": burster.slow, "thresholds": thresholds.record()}
    return Answer(
        blocks,
        data,
        notes,
        subject=described(model),
        files={"responses.csv": csv_file(diagram.columns)},
        result=diagram,
    )
