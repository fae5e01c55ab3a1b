"""Every rhythm of one circuit."""

from __future__ import annotations

import numpy as np

from maps import progress
from maps.arrays import Floats, Integers
from neurons.rhythms.findings import Findings, summary_of
from neurons.rhythms.orbits import MAX_NEWTON_STEPS
from neurons.rhythms.search import Search
from neurons.rhythms.trials import Ending, Plan, Trials
from neurons.rhythms.wandering import judge_wandering

# Efforts are in steps of one state, of which a core takes some forty million a second.
SECOND = 4e7
# The starts are doubled from the first number up to the last: always while that has cost less than
# the first effort, and up to the second while new rhythms still come.
_FIRST_STARTS, _MAX_STARTS = 32, 1024
_CHEAP, _MAX_EFFORT = 0.3 * SECOND, 4 * SECOND
# With so many and none new in the second half, a rhythm of one in a hundred starts is rarely missed.
_ENOUGH_STARTS = 256
# What one set of starts may cost, and one of the searches that are not counted in the shares.
_EFFORT_OF_STARTS, _EFFORT_OF_PROBES = 8 * SECOND, 1.5 * SECOND
# The stages add up to 25,000 cycles. A run that has wandered for 700 is left.
_STAGES, _PATIENCE = 11, 700
# Special starts that have not settled after so many stages, or 400 cycles, show nothing special.
_PROBE_STAGES = 5
# Unstable rhythms are sought from up to so many lags, each with about so many Jacobians.
_MAX_NEWTON_STARTS, _JACOBIANS_OF_A_START = 32, 10
# So many runs that wander are followed for so many more cycles, to tell what kind that is.
_WANDERING_RUNS, _WANDERING_CYCLES = 4, 400


def plan_of(max_cycles: int) -> Plan:
    return Plan(
        _STAGES, _PATIENCE, max_cycles, _MAX_EFFORT, MAX_NEWTON_STEPS, has_last_capacity=False
    )


def _here(points: Floats) -> Integers:
    return np.zeros(len(points), dtype=np.int64)


def probe(
    search: Search, points: Floats, *, pinned: bool = False, stages: int = _PROBE_STAGES
) -> Integers:
    """The outcomes of starts that do not count towards the shares."""
    if not len(points):
        return _here(points)
    return search.run(
        points, _here(points), effort=_EFFORT_OF_PROBES, pinned=pinned, stages=stages
    ).outcome


def find_rhythms(search: Search, starts: int | None) -> Findings:
    """Search the one place of `search`, from so many `starts` or from as many as it takes."""
    with progress.task("finding the true rhythms") as report:
        symmetric = search.starts.symmetric()
        probe(search, symmetric, pinned=True)
        report(0.1)
        rounds = _run_starts(search, starts)
        report(0.7)
        _seek_unstable(search, symmetric)
        probe(search, search.beside_unstable_orbits([0])[0])
        report(0.9)
        trials = max(rounds, key=lambda x: np.sum(x.outcome == Ending.WANDERS))
        rows = np.flatnonzero(trials.outcome == Ending.WANDERS)[:_WANDERING_RUNS]
        wandering = judge_wandering(trials, rows, _WANDERING_CYCLES) if len(rows) else []
    return Findings(search.catalogue, 0, np.concatenate([x.outcome for x in rounds]), wandering)


def _run_starts(search: Search, chosen: int | None) -> list[Trials]:
    """The very first start is the circuit's own, with its initial values."""
    full, rounds, total = search.full, [], 0
    began = full.effort.spent
    while True:
        count = chosen or total or _FIRST_STARTS
        kinds = total + np.arange(count)
        points = search.starts.spread({}, kinds)
        points[kinds == 0] = full.point_of({})
        effort = _EFFORT_OF_STARTS * max(1, (chosen or 0) / _FIRST_STARTS)
        rounds.append(search.run(points, _here(points), effort=effort, pinned=kinds == 0))
        total, spent = total + count, full.effort.spent - began
        summary = summary_of(np.concatenate([x.outcome for x in rounds]))
        is_cheap = spent < _CHEAP and total < _ENOUGH_STARTS
        has_more = not summary.saturated and summary.unsettled < 0.5 and spent < _MAX_EFFORT
        if chosen or total >= _MAX_STARTS or not (is_cheap or has_more):
            return rounds


def _seek_unstable(search: Search, symmetric: Floats) -> None:
    """By Newton's method, from the symmetric starts and from as many others as the effort allows."""
    full = search.full
    began = full.effort.spent
    full.run(symmetric[:1], {}, full.period)
    of_a_start = (full.effort.spent - began) * len(full.variables) * _JACOBIANS_OF_A_START
    affordable = int(_EFFORT_OF_PROBES / of_a_start)
    spread = search.starts.at_lags(search.starts.spread_lags(_MAX_NEWTON_STARTS))
    points = np.concatenate([symmetric, spread])[: max(affordable, 2)]
    search.solve_from(points, _here(points), max_steps=MAX_NEWTON_STEPS // 2)
