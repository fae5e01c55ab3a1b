"""Running a cell or a circuit forward in time."""

from __future__ import annotations

import contextlib
import functools
import secrets
from collections.abc import Callable, Mapping
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from maps.codegen.compiled import compute
from maps.errors import InputError, count, number
from maps.formulas.tree import TIME
from neurons.circuits.assembly import Assembly, CrowdedError
from neurons.circuits.circuit import Circuit
from neurons.engine.integrate import TOLERANCE, integrate
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.equations import symbols_of
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.models.values import floored_resets, require_floors
from neurons.simulation.activity import Activity, CircuitActivity, find_bursts

SAMPLES = 5001
_MOST_SAMPLES = 10_000_000
# How many spikes a delay holds shows only in the run, and room for each one costs time.
_ROOMS = (2, 6, 18, 54)


@overload
def simulate(
    subject: Model,
    *,
    until: float,
    samples: int = ...,
    tolerance: float = ...,
    seed: int | None = ...,
) -> Activity: ...


@overload
def simulate(
    subject: Circuit,
    *,
    until: float,
    samples: int = ...,
    tolerance: float = ...,
    seed: int | None = ...,
) -> CircuitActivity: ...


def simulate(
    subject: Model | Circuit,
    *,
    until: float,
    samples: int = SAMPLES,
    tolerance: float = TOLERANCE,
    seed: int | None = None,
) -> Activity | CircuitActivity:
    """Run a cell or a circuit from its initial values, from time 0 `until` the given time.

    Spikes are located to the tolerance, whatever the number of `samples` in the traces.
    The same `seed` gives the same noise; without one, a new one is drawn and kept in the result.
    Raises `BlowUpError` if the run blows up.
    """
    if isinstance(subject, Circuit):
        *smaller, largest = (functools.partial(Assembly, subject, room) for room in _ROOMS)
        for make in smaller:
            with contextlib.suppress(CrowdedError):
                return simulate_assembly(make(), {}, until, samples, tolerance, seed)
        return simulate_assembly(largest(), {}, until, samples, tolerance, seed)
    system = System()
    cell = Membrane(system, subject)
    name = f"'{subject.name}'"
    return _record(
        system, {name: cell}, {}, until, samples, tolerance, seed, lambda r: r.raise_if_broken(name)
    )[name]


def simulate_assembly(
    assembly: Assembly,
    start: Mapping[str, float],
    until: float,
    samples: int,
    tolerance: float,
    seed: int | None = None,
) -> CircuitActivity:
    return CircuitActivity(
        _record(
            assembly.system,
            assembly.cells,
            start,
            until,
            samples,
            tolerance,
            seed,
            assembly.raise_if_broken,
        )
    )


def _record(
    system: System,
    cells: Mapping[str, Membrane],
    start: Mapping[str, float],
    until: float,
    samples: int,
    tolerance: float,
    seed: int | None,
    check: Callable[[Runs], None],
) -> dict[str, Activity]:
    number("until", until, above=0)
    if count("samples", samples, least=2) > _MOST_SAMPLES:
        raise InputError(f"samples must be at most {_MOST_SAMPLES}, not {samples}.")
    seed = secrets.randbelow(2**32) if seed is None else count("seed", seed, least=0)
    system = system.copy()
    for cell in cells.values():
        system.values |= cell.noise.seeded(seed)
    taken, spacing = (
        system.variable("@samples taken"),
        system.variable("@spacing", until / (samples - 1)),
    )
    system.on("@sample", taken * spacing < TIME, adds={taken.name: 1})
    events = [event for cell in cells.values() for event in (*cell.events, *floored_resets(cell))]
    runs = integrate(system, start, until=until, log=["@sample", *events], tolerance=tolerance)
    for cell in cells.values():
        require_floors(cell, runs)
    check(runs)

    time, sampled = np.linspace(0, until, samples), runs.logs["@sample"].after
    paths = {name: np.append(x[: samples - 1], runs[name][0]) for name, x in sampled.items()}

    def activity(cell: Membrane) -> Activity:
        spikes, ends = cell.spikes_in(runs)
        final = {name: float(runs[cell.prefix + name][0]) for name in cell.model.states}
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
