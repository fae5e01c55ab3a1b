"""What the full circuit settles on from several starts, whatever any map predicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maps.arrays import Floats, Integers
from maps.networks.search import FAMILY, SearchOptions
from maps.patterns.spike_pattern import AT_ORIGIN, Pattern, find_pattern
from maps.solvers.settling import Stage, run_until_settled
from maps.solvers.stability import NEUTRAL
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.rhythms.full_circuit import FullCircuit, FullState, Values
from neurons.simulation.bursts import burst_onsets

# In free periods. These runs are costly, so one that is still some way off is soon handed to
# Newton's method.
_STAGES = (Stage(100, 1e-4), Stage(400, 1e-2))
PERIODS_RUN = sum(stage.length for stage in _STAGES)
# They only give starts for that, and need no finer tolerance. A run may take some thousands of steps
# for each period.
_TOLERANCE, _MAX_STEPS = 1e-9, 2e6
# In lag: a run this near to a known orbit is on it. That is ten times what the first stage allows.
_SAME_ORBIT = 1e-3
# With the initial values, so many starts fill one set of vector lanes for a pair, and two otherwise.
_STARTS_OF_A_PAIR, _STARTS = 7, 15
# A pair starts just before its first cell fires, at even lags that avoid any symmetric one.
_ABOUT_TO_FIRE, _LAG_OFFSET = 0.99, 0.3
# Every spike of a batch is logged, so its size bounds the memory.
_BATCH_SIZE = 64
_SILENT = "falls silent"
_BROKEN = (
    "cannot be run to the end: it blows up, is caught at a switch, or leaves the range of a profile"
)


@dataclass(frozen=True)
class Ending:
    """A run ends on an `orbit`, or as `trouble` says, or else unlocked at these `rates`.

    An unlocked run that `nearly_repeats` may only be slow to settle.
    """

    orbit: FullState | None = None
    trouble: str = ""
    rates: Floats | None = None
    nearly_repeats: bool = False


def run_freely(
    full: FullCircuit, known: Sequence[FullState], search: SearchOptions, *, is_only_search: bool
) -> list[Ending]:
    """The first run is from the circuit's initial values, and the others from spread phases.

    A few serve to check an event map. Where this `is_only_search`, the user may choose how many.
    """
    few = _STARTS_OF_A_PAIR if len(full.assembly.cells) <= 2 else _STARTS
    is_chosen = is_only_search and search.has_chosen_starts
    starts = _starts(full, search.starts - 1 if is_chosen else few, search.seed)
    orbits = list(known)
    endings = [Ending()] * len(starts)

    def run(trials: Integers, stage: Stage) -> list[bool]:
        for first in range(0, len(trials), _BATCH_SIZE):
            batch = trials[first : first + _BATCH_SIZE]
            runs = _run(full, [starts[trial] for trial in batch], stage.length * full.period)
            for row, trial in enumerate(batch):
                starts[trial] = full.values_after(runs, row)
                endings[trial] = _ending(
                    full, runs, row, orbits, search.max_spikes, stage.tolerance
                )
        # A silence may be only a long pause, and costs little to follow.
        return [endings[x].rates is None and endings[x].trouble != _SILENT for x in trials]

    run_until_settled(np.arange(len(starts)), _STAGES, run)
    return endings


def _starts(full: FullCircuit, count: int, seed: int) -> list[Values]:
    cells, system = list(full.assembly.cells), full.assembly.system
    if len(cells) == 2:
        lags = (np.arange(count) + _LAG_OFFSET) / count
        rows = np.column_stack([np.full(count, _ABOUT_TO_FIRE), lags])
    else:
        rows = np.random.default_rng(seed).random((count, len(cells)))
    starts = [{name: system.values[name] for name in full.scales}]
    for row in rows:
        phases = dict(zip(cells, row.tolist(), strict=True))
        past = {name: full.free_onsets(phases[name], x.period) for name, x in full.cycles.items()}
        starts.append(full.start(phases, past, {}))
    return starts


def _run(full: FullCircuit, starts: Sequence[Values], until: float) -> Runs:
    return integrate(
        full.assembly.system,
        {name: [start[name] for start in starts] for name in starts[0]},
        until=until,
        scales=full.scales,
        log=full.events,
        max_steps=_MAX_STEPS,
        tolerance=max(full.tolerance, _TOLERANCE),
    )


def _ending(
    full: FullCircuit,
    runs: Runs,
    trial: int,
    orbits: list[FullState],
    max_spikes: int,
    tolerance: float,
) -> Ending:
    """How the second half of one run looks. A new orbit is added to the known `orbits`."""
    if runs.ended(Status.OUT_OF_STEPS)[trial]:
        return Ending(trouble="takes too many steps to follow until it settles")
    if not runs.ended(Status.TIME_UP)[trial] or full.assembly.stuck(runs, trial):
        return Ending(trouble=_BROKEN)
    now, trains = runs.time[trial], {}
    for name, cell in full.assembly.cells.items():
        onsets = burst_onsets(cell.spikes_in(runs, trial)[0], cell.model.burst_gap)
        trains[name] = onsets[onsets > now / 2]
    if not any(len(train) for train in trains.values()):
        return Ending(trouble=_SILENT)
    unlocked = Ending(rates=np.array([len(train) / (now / 2) for train in trains.values()]))
    repeating = find_pattern(trains, max_spikes, tolerance)
    if repeating is None:
        return unlocked
    pattern, origin = repeating

    def known_orbit(pattern: Pattern) -> FullState | None:
        for orbit in orbits:
            if full.symmetry.relates(orbit.spike_pattern, pattern, _SAME_ORBIT):
                return orbit
        return None

    if (orbit := known_orbit(pattern)) and orbit.stable:
        return Ending(orbit)
    moment = full.quiet_moment(pattern)
    onward = _run(full, [full.values_after(runs, trial)], (origin + moment - now) % pattern.period)
    for new in full.orbits_near(full.values_after(onward), pattern, moment):
        if abs(abs(new.multipliers[0]) - 1) < NEUTRAL:
            return Ending(trouble=f"repeats with {FAMILY}")
        # A run may linger beside an unstable orbit. Only symmetry holds it exactly there.
        is_held = new.spike_pattern.distance(pattern) < AT_ORIGIN
        if new.stable or is_held:
            if orbit := known_orbit(new.spike_pattern):
                return Ending(orbit)
            orbits.append(new)
            return Ending(new)
    return replace(unlocked, nearly_repeats=True)
