"""pulselock prc, for a circuit"""

from __future__ import annotations

import numpy as np

from maps import display
from maps.errors import ComputationError, InputError, require_known
from neurons import Pulse, lock
from pulselock.answers.answer import Answer, Arguments, csv_file, picked
from pulselock.answers.subjects import circuit_of, described


def refuse_flags(arguments: Arguments) -> None:
    """Those for a circuit, where the subject is one cell."""
    for name in ("cell", "state", "cells"):
        if name in arguments:
            raise InputError(
                f"--{name} is for the response of a circuit to --strengths. Leave it out."
            )


def answer(arguments: Arguments) -> Answer:
    circuit, durations = circuit_of(arguments), arguments["duration"] or [None]
    if "cell" not in arguments:
        raise InputError(
            f"say which cell receives the pulse, as in --cell {next(iter(circuit.cells))}."
        )
    require_known("cell", [arguments["cell"]], circuit.cells)
    if len(durations) > 1 or arguments["refine"] is not None:
        raise InputError("a circuit takes one --duration, and no --refine.")
    pulse = Pulse(
        duration=durations[0], **picked(arguments, "decay", "rise", "kinetic", "reversal", "site")
    )
    locking = lock(
        circuit, seed=arguments["seed"] or 0, **picked(arguments, "tolerance", "workers")
    )
    stable, number = sum(bool(x.full and x.full.stable) for x in locking), arguments.get("state", 1)
    if not stable:
        raise ComputationError(f"the circuit has no stable rhythm to respond. {locking.headline()}")
    if number > stable:
        raise InputError(
            f"--state must be one of the {stable} stable rhythm(s) that lock lists, not {number}."
        )
    state = locking[number - 1]
    assert state.full is not None
    grid = {name: np.unique(arguments[name]) for name in ("strengths", "phases")}
    response = locking.response(state, arguments["cell"], pulse, **grid)
    period = display.with_unit(state.full.period, circuit.time_unit)
    rhythm = f"The rhythm is {state.full.name}, with a period of {period}."
    warnings = response.notes()
    if stable > 1 and "state" not in arguments:
        warnings.append(
            f"This is the most common of {stable} stable rhythms. Choose another with --state."
        )
    headline, *table = response.blocks()
    return Answer(
        [headline, rhythm, *table],
        {**response.record(), "state": state.full.record(), "warnings": warnings},
        warnings,
        subject=described(circuit),
        files={"response.csv": csv_file(response.columns)},
        result=response,
    )
