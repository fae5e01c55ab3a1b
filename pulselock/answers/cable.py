"""pulselock cable"""

from __future__ import annotations

import numpy as np

from maps import InputError
from maps.results import Columns
from neurons.tissue import Stimulus, Tissue, TissueActivity, propagate
from neurons.tissue.propagation import usual_step
from pulselock.answers.answer import Answer, Arguments, Subject, csv_file, picked, specified
from pulselock.answers.subjects import model_of, record_of

_PULSE = ("strength", "duration", "width", "start")
# Nodes times steps of a run whose checks take a few seconds.
_MAX_CHECKED_WORK = 5e7
_MAX_TRACES = 201


def _stimuli(arguments: Arguments) -> list[Stimulus]:
    pulse = specified(arguments, *_PULSE)
    missing = [f"--{name}" for name in _PULSE[:2] if name not in pulse]
    if pulse and missing:
        raise InputError(
            f"--{next(iter(pulse))} describes a pulse. Give {' and '.join(missing)} too."
        )
    if pulse.get("width", 0) > arguments["nodes"]:
        raise InputError(f"--width counts nodes, and the cable has only {arguments['nodes']}.")
    return [Stimulus(**pulse)] if pulse else []


def answer(arguments: Arguments) -> Answer:
    stimuli, model, until = _stimuli(arguments), model_of(arguments), arguments["until"]
    grid = picked(arguments, "nodes", "spacing", "diffusion", "scheme", "step")
    tissue = Tissue(model, stencil=int(arguments["stencil"]), **grid)
    check, warnings = arguments["check"], []
    if check is None:
        check = grid["nodes"] * until / usual_step(tissue) <= _MAX_CHECKED_WORK
        if not check:
            warnings.append(
                "This long run was not repeated on a finer grid. Give --check for that."
            )
    run = propagate(
        tissue,
        stimuli,
        until=until,
        samples=None if arguments["out"] else 2,
        check=check,
        workers=arguments["workers"],
    )
    if "threshold" in model.guesses and not run.reach:
        warnings.append(
            f"{model.voltage} never rose through the guessed threshold of 0. If its spikes peak "
            "lower, set the threshold."
        )
    return Answer(
        [f"The outcome is {run.phrase()}.", "", *run.blocks()],
        run.record(),
        [*warnings, *run.notes()],
        subject=Subject.of_text(f"{tissue!r}\n\n{model}", record_of(model)),
        files={
            "spikes.csv": csv_file(lambda: _spikes(run)),
            "traces.csv": csv_file(lambda: _traces(run)),
        },
        result=run,
    )


def _spikes(run: TissueActivity) -> Columns:
    (places,) = run.tissue.axes
    nodes = np.repeat(np.arange(len(places)), run.counts)
    return {"node": nodes, "x": places[nodes].round(12), "time": np.concatenate(run.spikes)}


def _traces(run: TissueActivity) -> Columns:
    nodes = np.unique(np.rint(np.linspace(0, run.swing.size - 1, _MAX_TRACES)).astype(int))
    traces = {f"node {node}": run.voltage[:, node].tolist() for node in nodes}
    return {"t": run.time.round(12), **traces}
