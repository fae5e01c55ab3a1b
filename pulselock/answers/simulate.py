"""pulselock simulate"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from maps import display
from maps.display import counted
from maps.errors import InputError
from maps.responses.response import common_time_unit
from maps.results import Columns
from neurons import Activity, CircuitActivity, simulate
from neurons.simulation.run import SAMPLES
from pulselock.answers.answer import Answer, Arguments, csv_file
from pulselock.answers.sentences import listed
from pulselock.answers.subjects import described, subject_of


def answer(arguments: Arguments) -> Answer:
    if arguments["samples"] and not arguments["out"]:
        raise InputError("--samples sets the size of the traces in files. Give --out DIR too.")
    subject = subject_of(arguments)
    samples = arguments["samples"] or (4 * SAMPLES - 3 if arguments["out"] else 2)
    run = simulate(
        subject,
        until=arguments["until"],
        samples=samples,
        tolerance=arguments["tolerance"],
        seed=arguments["seed"],
    )
    # A lone cell has no name.
    cells = run.cells if isinstance(run, CircuitActivity) else {"": run}
    data = run.record()
    for cell in cells.values():
        if cell.seed is not None:
            data["seed"] = cell.seed
    return Answer(
        [_headline(cells, arguments["until"]), "", *run.blocks()],
        data,
        list(_doubts(cells)),
        subject=described(subject),
        files={"traces.csv": csv_file(run.columns), "spikes.csv": csv_file(lambda: _spikes(cells))},
        result=run,
    )


def _headline(cells: Mapping[str, Activity], until: float) -> str:
    unit = common_time_unit({name: cell.model for name, cell in cells.items()})
    spikes = listed(
        f"{name or 'the cell'} fires {counted(len(cell.spikes), 'spike')}"
        for name, cell in cells.items()
    )
    return f"By t = {display.with_unit(until, unit)}, {spikes}."


def _doubts(cells: Mapping[str, Activity]) -> Iterator[str]:
    for name, cell in cells.items():
        if "threshold" in cell.model.guesses and not len(cell.spikes):
            voltage = f"{name}.{cell.model.voltage}" if name else cell.model.voltage
            yield (
                f"{voltage} never rose through the guessed threshold of 0. If its spikes peak "
                "lower, set the threshold."
            )


def _spikes(cells: Mapping[str, Activity]) -> Columns:
    names = [name or cell.model.name for name, cell in cells.items() for _ in cell.spikes]
    return {"cell": names, "time": np.concatenate([cell.spikes for cell in cells.values()])}
