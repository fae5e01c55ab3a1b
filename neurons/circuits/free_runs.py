"""What the full circuit settles on from several starts, whatever any map predicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from maps.networks.search import FAMILY
from maps.patterns.spike_pattern import Pattern, find_pattern
from neurons.circuits.full_check import NEUTRAL, FullCircuit, FullState, Values, onsets_among
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs

# The length of each try in free periods, and how closely a run must repeat by then.
_STAGES = ((100, 1e-4), (400, 1e-2))
_SAME = 1e-3
BROKEN = (
    "cannot be run to the end: it blows up, is caught at a switch, or leaves the range of a profile"
)


@dataclass(frozen=True)
class Ending:
    """A run ends on an `orbit`, or as `trouble` says, or else unlocked at these `rates`."""

    orbit: FullState | None = None
    trouble: str = ""
    rates: Floats | None = None


def endings(
    full: FullCircuit, known: Sequence[FullState], max_spikes: int, seed: int
) -> list[Ending]:
    """The first run is from the circuit's initial values, and the others from random phases."""
    cells, system = list(full.assembly.cells), full.assembly.system
    count = 7 if len(cells) <= 2 else 15
    phases = np.random.default_rng(seed).random((count, len(cells)))
    if len(cells) == 2:
        phases = np.column_stack([np.full(count, 0.99), (np.arange(count) + 0.3) / count])
    starts = [{name: system.values[name] for name in full.scales}]
    for row in phases:
        own = dict(zip(cells, row.tolist(), strict=True))
        past = {
            n: -(own[n] + np.arange(full.assembly.room + 2)) * c.period
            for n, c in full.cycles.items()
        }
        starts.append(full.start(own, past, {}))
    ends, orbits = [Ending()] * len(starts), list(known)
    for periods, tolerance in _STAGES:
        open_ = [index for index, end in enumerate(ends) if not (end.orbit or end.trouble)]
        if not open_:
            break
        runs = _run(full, [starts[index] for index in open_], periods * full.period)
        for trial, index in enumerate(open_):
            starts[index] = full.values_after(runs, trial)
            ends[index] = _ending(full, runs, trial, orbits, max_spikes, tolerance)
    return ends


def _run(full: FullCircuit, starts: Sequence[Values], until: float) -> Runs:
    return integrate(
        full.assembly.system,
        {name: [start[name] for start in starts] for name in starts[0]},
        until=until,
        scales=full.scales,
        log=full.events,
        max_steps=2e6,
        tolerance=max(full.tolerance, 1e-9),
    )


def _ending(
    full: FullCircuit,
    runs: Runs,
    trial: int,
    orbits: list[FullState],
    max_spikes: int,
    tolerance: float,
) -> Ending:
    if runs.ended(Status.OUT_OF_STEPS)[trial]:
        return Ending(trouble="takes too many steps to follow until it settles")
    if not runs.ended(Status.TIME_UP)[trial] or full.assembly.stuck(runs, trial):
        return Ending(trouble=BROKEN)
    now = runs.time[trial]
    trains = {
        n: onsets_among(c.spikes_in(runs, trial)[0], c) for n, c in full.assembly.cells.items()
    }
    trains = {name: own[own > now / 2] for name, own in trains.items()}
    if not any(len(own) for own in trains.values()):
        return Ending(trouble="falls silent")
    unlocked = Ending(rates=np.array([len(own) / (now / 2) for own in trains.values()]))
    found = find_pattern(trains, max_spikes, tolerance)
    if found is None:
        return unlocked
    pattern, origin = found

    def match(pattern: Pattern) -> FullState | None:
        return next(
            (o for o in orbits if full.symmetry.relates(o.spike_pattern, pattern, _SAME)), None
        )

    if (orbit := match(pattern)) and orbit.stable:
        return Ending(orbit)
    moment = full.moment_in(pattern)
    onward = _run(full, [full.values_after(runs, trial)], (origin + moment - now) % pattern.period)
    for new in full.orbits_near(full.values_after(onward), pattern, moment, settle=False):
        if abs(abs(new.multipliers[0]) - 1) < NEUTRAL:
            return Ending(trouble=f"repeats with {FAMILY}")
        # A run may linger beside an unstable orbit, unless symmetry holds it there.
        held = new.spike_pattern.distance(pattern) < 1e-7
        if new.stable or held:
            orbit = match(new.spike_pattern)
            orbits += [] if orbit else [new]
            return Ending(orbit or new)
    return unlocked
