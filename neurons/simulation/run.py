"""Running cells forward in time, and keeping what each does."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from maps.codegen.compiled import compute
from maps.errors import InputError, count, number
from maps.formulas.tree import TIME
from neurons.engine.integrate import TOLERANCE, integrate
from neurons.engine.layout import Status
from neurons.engine.returns import FOREVER
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.equations import symbols_of
from neurons.models.membrane import Membrane, require_model, state_scales
from neurons.models.model import Model
from neurons.models.values import floored_resets, require_floors
from neurons.simulation.activity import Activity, find_bursts
from neurons.simulation.reach import first_steps

SAMPLES = 5001
# Each state then takes 160 MB in the log.
_MAX_SAMPLES = 10_000_000


def simulate_cell(
    model: Model,
    *,
    until: float,
    samples: int = SAMPLES,
    tolerance: float = TOLERANCE,
    seed: int | None = None,
) -> Activity:
    require_model(model)
    state_scales(model, lambda cell: _add_samples(cell.system, FOREVER))
    system = System()
    cells = {model.name: Membrane(system, model)}

    def check(runs: Runs) -> None:
        runs.raise_if_broken(f"'{model.name}'")

    return record_activity(system, cells, {}, until, samples, tolerance, seed, check)[model.name]


def _add_samples(system: System, spacing: float) -> None:
    taken = system.variable("@samples taken")
    is_due = taken * system.variable("@spacing", spacing) < TIME
    system.on("@sample", is_due, adds={taken.name: 1})


def record_activity(
    system: System,
    cells: Mapping[str, Membrane],
    start: Mapping[str, float],
    until: float,
    samples: int,
    tolerance: float,
    seed: int | None,
    check: Callable[[Runs], None],
) -> dict[str, Activity]:
    """Run a system that holds these `cells`. `check` raises if the run has failed."""
    number("until", until, above=0)
    if count("samples", samples, at_least=2) > _MAX_SAMPLES:
        raise InputError(f"samples must be at most {_MAX_SAMPLES}, not {samples}.")
    seed = secrets.randbelow(2**32) if seed is None else count("seed", seed, at_least=0)
    system = system.copy()
    for cell in cells.values():
        system.values |= cell.noise.seeded(seed)
    _add_samples(system, until / (samples - 1))
    events = [event for cell in cells.values() for event in (*cell.events, *floored_resets(cell))]
    log = ["@sample", *dict.fromkeys(events)]
    runs = first_steps(system, start, until=until, log=log, tolerance=tolerance)
    if runs.ended(Status.OUT_OF_STEPS)[0]:
        runs = integrate(system, start, until=until, log=log, tolerance=tolerance)
    for cell in cells.values():
        require_floors(cell, runs)
    check(runs)

    time, sampled = np.linspace(0, until, samples), runs.logs["@sample"].after
    paths = {name: np.append(x[: samples - 1], runs[name][0]) for name, x in sampled.items()}

    def activity(cell: Membrane) -> Activity:
        spikes, ends = cell.spikes_in(runs)
        final = {name: float(runs[cell.prefix + name][0]) for name in cell.states}
        traces = {name: paths[cell.prefix + name] for name in final}
        if outputs := cell.outputs:
            values: dict[str, ArrayLike] = {**system.values, **start, **paths, TIME.name: time}
            used = {name: values[name] for name in symbols_of(outputs.values()) | {TIME.name}}
            traces |= zip(outputs, compute(list(outputs.values()), used), strict=True)
        return Activity(
            model=cell.model,
            spikes=spikes,
            bursts=find_bursts(spikes, ends, cell.model.burst_gap),
            final=final,
            time=time,
            traces=traces,
            seed=seed if cell.noise.active else None,
        )

    return {name: activity(cell) for name, cell in cells.items()}
