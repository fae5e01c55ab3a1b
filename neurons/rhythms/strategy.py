"""In what order the means of a search are used, and how much of each, for one circuit or a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from maps import progress
from maps.arrays import Floats, Integers
from neurons.rhythms.findings import Findings, summary_of
from neurons.rhythms.neighbours import Neighbours
from neurons.rhythms.orbits import MAX_NEWTON_STEPS
from neurons.rhythms.search import Search
from neurons.rhythms.trials import Ending, Plan, Trials
from neurons.rhythms.wandering import Wandering, judge_wandering

# Efforts are in steps of one state, of which a core takes some fifty million a second.
SECOND = 5e7
# What one start may cost, and one that is not counted in the shares.
_EFFORT_OF_A_START, EFFORT_OF_A_PROBE = 0.2 * SECOND, 0.1 * SECOND
# What Newton's method may cost at one place, in seeking unstable rhythms. It takes about so many
# Jacobians for each start.
_EFFORT_OF_NEWTON, _JACOBIANS_OF_A_START = 0.6 * SECOND, 10
# Special starts that have not settled after so many stages, or 400 cycles, show nothing special.
_PROBE_STAGES = 5
# More starts do not help where most have not settled.
_MOSTLY = 0.5
# A place at a border gets this many times fewer starts if they all wander.
_FEWER_IF_WANDERING = 4


@dataclass(frozen=True)
class Strategy:
    """How thoroughly each place is searched.

    Every `spacing`-th place along each axis is an anchor, with `first_starts`, symmetric starts, and
    `newton_starts` for unstable rhythms. The others have `other_starts`. An anchor's starts are doubled
    up to `usual_starts` while they have cost less than `cheap_effort`, and up to `max_starts` while new
    rhythms still come. A place that differs from a neighbour gets up to `border_starts`. No doubling
    begins beyond `max_effort`. So many `wandering_runs` are followed for `wandering_cycles` more. The
    rest is as in a `Plan`.
    """

    first_starts: int
    other_starts: int
    border_starts: int
    usual_starts: int
    max_starts: int
    cheap_effort: float
    max_effort: float
    spacing: int
    newton_starts: int
    wandering_runs: int
    wandering_cycles: int
    stages: int
    patience: int
    patience_beside_a_rhythm: int
    max_cycles: int
    max_newton_steps: int

    def plan(self, max_cycles: int | None = None) -> Plan:
        return Plan(
            self.stages,
            self.patience,
            self.patience_beside_a_rhythm,
            max_cycles or self.max_cycles,
            self.max_newton_steps,
        )


# With 256 starts, a rhythm that attracts one in a hundred is rarely missed. The stages add up to 25,000
# cycles.
_ONE_CIRCUIT = Strategy(
    first_starts=32,
    other_starts=32,
    border_starts=64,
    usual_starts=256,
    max_starts=1024,
    cheap_effort=0.3 * SECOND,
    max_effort=2.5 * SECOND,
    spacing=1,
    newton_starts=32,
    wandering_runs=4,
    wandering_cycles=400,
    stages=11,
    patience=700,
    patience_beside_a_rhythm=700,
    max_cycles=32,
    max_newton_steps=MAX_NEWTON_STEPS,
)
# In a grid, what one point finds is passed on to the others, so each needs less. The more points there
# are, the more of them any one rhythm has. These are for grids of up to so many points.
_GRIDS = {
    12: _ONE_CIRCUIT,
    150: Strategy(
        first_starts=32,
        other_starts=8,
        border_starts=16,
        usual_starts=32,
        max_starts=128,
        cheap_effort=0.05 * SECOND,
        max_effort=SECOND,
        spacing=2,
        newton_starts=16,
        wandering_runs=2,
        wandering_cycles=400,
        stages=9,
        patience=170,
        patience_beside_a_rhythm=700,
        max_cycles=32,
        max_newton_steps=MAX_NEWTON_STEPS,
    ),
    math.inf: Strategy(
        first_starts=8,
        other_starts=1,
        border_starts=8,
        usual_starts=8,
        max_starts=32,
        cheap_effort=0,
        max_effort=0.5 * SECOND,
        spacing=4,
        newton_starts=4,
        wandering_runs=1,
        wandering_cycles=120,
        stages=7,
        patience=80,
        patience_beside_a_rhythm=350,
        max_cycles=12,
        max_newton_steps=MAX_NEWTON_STEPS // 2,
    ),
}


def strategy_for(points: int) -> Strategy:
    """That for a grid of so many points in all."""
    return next(strategy for size, strategy in _GRIDS.items() if points <= size)


def probe(
    search: Search,
    points: Floats,
    places: Integers,
    *,
    pinned: bool = False,
    stages: int = _PROBE_STAGES,
) -> None:
    """Run starts that do not count towards the shares."""
    if len(points):
        search.run(
            points, places, effort=EFFORT_OF_A_PROBE * len(points), pinned=pinned, stages=stages
        )


def find_rhythms(
    search: Search, shape: tuple[int, ...], strategy: Strategy, starts: int | None = None
) -> list[Findings]:
    """Search each place of a grid of this `shape`, from so many `starts` or as many as it takes."""
    neighbours = Neighbours(search.catalogue, shape)
    anchors, symmetric = neighbours.every(strategy.spacing), search.starts.symmetric()
    with progress.task("finding the true rhythms") as report:
        probe(
            search,
            np.tile(symmetric, (len(anchors), 1)),
            np.repeat(anchors, len(symmetric)),
            pinned=True,
        )
        neighbours.pass_on()
        report(0.1)
        rounds = _run_starts(search, neighbours, anchors, strategy, starts)
        report(0.7)
        _seek_unstable(search, anchors, symmetric, strategy)
        probe(search, *search.beside_unstable_orbits(anchors.tolist()))
        neighbours.pass_on()
        report(0.9)
        wandering = _wandering(rounds, search.catalogue.size, strategy)
    firsts = np.searchsorted(rounds[0].places, anchors)
    held_on = dict(zip(anchors.tolist(), rounds[0].first_held_on[firsts].tolist(), strict=True))
    return [
        Findings(search.catalogue, place, outcomes, wandering[place], held_on.get(place))
        for place, outcomes in enumerate(_outcomes_by_place(rounds, search.catalogue.size))
    ]


def _outcomes_by_place(rounds: list[Trials], size: int) -> list[Integers]:
    places, outcomes = (
        np.concatenate([getattr(x, name) for x in rounds]) for name in ("places", "outcome")
    )
    order = np.argsort(places, kind="stable")
    return np.split(outcomes[order], np.searchsorted(places[order], np.arange(1, size)))


def _run_starts(
    search: Search,
    neighbours: Neighbours,
    anchors: Integers,
    strategy: Strategy,
    chosen: int | None,
) -> list[Trials]:
    """At an anchor, the very first start is the circuit's own, with its initial values."""
    full, catalogue, rounds = search.full, search.catalogue, []
    is_anchor = np.isin(np.arange(catalogue.size), anchors)
    totals, spent = np.zeros(catalogue.size, dtype=np.int64), np.zeros(catalogue.size)

    def run(counts: Integers) -> None:
        places, began = np.repeat(np.arange(catalogue.size), counts), full.effort.spent
        numbers = totals[places] + np.arange(len(places)) - np.searchsorted(places, places)
        # Places with few starts take turns at the kinds.
        points = search.starts.spread(
            catalogue.columns_at(places), numbers + np.where(is_anchor[places], 0, places)
        )
        points[(numbers == 0) & is_anchor[places]] = full.point_of({})
        # Once there are many starts, more of them matter more than that each one settles.
        effort = _EFFORT_OF_A_START * np.minimum(counts, chosen or strategy.first_starts).sum()
        rounds.append(search.run(points, places, effort=effort, pinned=False))
        totals[:] += counts
        spent[:] += (full.effort.spent - began) * counts / len(places)
        neighbours.pass_on()

    run(np.where(is_anchor, chosen or strategy.first_starts, 0))
    if not is_anchor.all():
        run(np.where(is_anchor, 0, chosen or strategy.other_starts))
    while not chosen:
        outcomes = _outcomes_by_place(rounds, catalogue.size)
        summaries = [summary_of(x) for x in outcomes]
        is_cheap = (totals < strategy.usual_starts) & (spent < strategy.cheap_effort)
        is_open = (totals < strategy.max_starts) & [not x.saturated for x in summaries]
        # A narrow region may lie between two others.
        # Runs that wander cost ten times as much as those that lock, so where all do there are fewer.
        all_wander = np.array([(x == Ending.WANDERS).all() for x in outcomes])
        at_border = np.where(
            all_wander, strategy.border_starts // _FEWER_IF_WANDERING, strategy.border_starts
        )
        is_at_border = (totals < at_border) & neighbours.is_at_a_border(outcomes)
        is_worthwhile = (spent < strategy.max_effort) & [x.unsettled < _MOSTLY for x in summaries]
        needs_more = (is_anchor & (is_cheap | is_open) | is_at_border) & is_worthwhile
        if not needs_more.any():
            break
        run(np.where(needs_more, np.where(is_anchor, totals, at_border - totals), 0))
    return rounds


def _seek_unstable(search: Search, places: Integers, symmetric: Floats, strategy: Strategy) -> None:
    """By Newton's method, from the symmetric starts and from as many others as the effort allows."""
    full, began = search.full, search.full.effort.spent
    full.run(symmetric[-1:], {}, full.period)
    of_a_start = (full.effort.spent - began) * len(full.variables) * _JACOBIANS_OF_A_START
    count = max(int(_EFFORT_OF_NEWTON / of_a_start), 2)
    spread = search.starts.at_lags(search.starts.spread_lags(strategy.newton_starts * len(places)))
    by_place = np.concatenate(
        [np.tile(symmetric, (len(places), 1, 1)), spread.reshape(len(places), -1, spread.shape[1])],
        axis=1,
    )[:, :count]
    search.solve_from(
        np.concatenate(by_place), np.repeat(places, by_place.shape[1]), MAX_NEWTON_STEPS // 2
    )


def _wandering(rounds: list[Trials], size: int, strategy: Strategy) -> list[list[Wandering]]:
    """By place, what the first few runs that wander do."""
    verdicts: list[list[Wandering]] = [[] for _ in range(size)]
    for trials in rounds:
        rows: list[int] = []
        counts = [len(x) for x in verdicts]
        for row in np.flatnonzero(trials.outcome == Ending.WANDERS).tolist():
            if counts[trials.places[row]] < strategy.wandering_runs:
                counts[trials.places[row]] += 1
                rows.append(row)
        if rows:
            judged = judge_wandering(trials, np.array(rows), strategy.wandering_cycles)
            for row, verdict in zip(rows, judged, strict=True):
                verdicts[trials.places[row]].append(verdict)
    return verdicts
