"""The search for all rhythms of a circuit, at one set of values or at many."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from maps.arrays import Flags, Floats, Integers
from maps.errors import InputError
from neurons.circuits.assembly import DelayOverflowError
from neurons.circuits.free_cycles import FreeCycles
from neurons.circuits.free_starts import history_capacity
from neurons.circuits.model_assembly import assemble
from neurons.rhythms.catalogue import Catalogue
from neurons.rhythms.full_circuit import FullCircuit
from neurons.rhythms.orbits import (
    MAX_NEWTON_STEPS,
    FullState,
    Guess,
    Orbit,
    close_orbits,
    guesses_after,
)
from neurons.rhythms.starts import RUN_TOLERANCE, Starts
from neurons.rhythms.thresholds import with_better_thresholds
from neurons.rhythms.trials import Plan, Trials
from neurons.simulation.bursts import burst_onsets

Answer = TypeVar("Answer")

# How many spikes a delay holds shows only in the runs. The room for them grows by these factors.
_CAPACITY_FACTORS = (1, 3, 9)
# A start for Newton's method is run for so many periods, which lets its fast variables settle.
_SETTLING_PERIODS = 4
# In units of the scales: a push off an unstable orbit that soon grows, and is still near it.
_BESIDE = 1e-3
# In lag: far above the error of an orbit, and below the distance to another.
_SAME_RHYTHM = 1e-3


class Search:
    """The means of a search in one circuit. What they find goes into the `catalogue`.

    `values` has a list for each parameter that is varied, with an entry for each place.
    """

    def __init__(
        self,
        cells: FreeCycles,
        values: Mapping[str, Floats],
        capacity: int,
        plan: Plan,
        seed: int,
        tolerance: float,
    ) -> None:
        self.cells, self.plan, self.random = cells, plan, np.random.default_rng(seed)
        assembly = assemble(cells.circuit, capacity, tuple(values))
        periods = [cycle.period for cycle in cells.cycles.values()]
        self.full = FullCircuit(assembly, max(periods, default=None), tolerance)
        self.starts = Starts(self.full, cells.cycles, values, seed)
        self.catalogue = Catalogue(self.full, values)

    def run(
        self,
        points: Floats,
        places: Integers,
        *,
        effort: float,
        pinned: Flags | bool,
        stages: int | None = None,
    ) -> Trials:
        """Trials that may take so much more `effort`, and perhaps fewer `stages` than are planned."""
        max_effort = self.full.effort.spent + effort
        plan = dataclasses.replace(
            self.plan, max_effort=max_effort, stages=stages or self.plan.stages
        )
        return Trials(self.catalogue, points, places, pinned, plan)

    def varying(self, names: Sequence[str]) -> Search:
        """A new search of the same circuit, at its own values, whose map has these parameters."""
        values = {name: np.array([self.full.circuit.value_of(name)]) for name in names}
        capacity, tolerance = self.full.assembly.capacity, self.full.tolerance
        return Search(self.cells, values, capacity, self.plan, 0, tolerance)

    def orbit_of(self, rhythm: FullState) -> Orbit:
        """That of a rhythm which any search of this circuit has found, at the first place."""
        full, values = self.full, self.catalogue.values_at(0)
        point = full.point_of(rhythm.initial_values)
        # The search that found it may have had room for fewer past spikes than this one.
        if (is_unknown := full.is_instant & (point <= full.never)).any():
            later = full.run(point[None], values, full.assembly.capacity * rhythm.period)
            point = np.where(is_unknown, full.points_after(later)[0], point)
        runs = full.run(point[None], values, rhythm.period, log=full.spike_events)
        spikes = [train.of(0) for train in full.trains(runs)]
        if any(map(len, spikes)):
            guess = Guess(point, full.section_at(spikes, rhythm.period, 0), values)
            (orbit,) = close_orbits(full, [guess])
            if orbit and orbit.pattern.distance(rhythm.spike_pattern) < _SAME_RHYTHM:
                return orbit
        raise InputError("this is no rhythm of this circuit. Give a state from the same result.")

    def solve_from(
        self, points: Floats, places: Integers, max_steps: int = MAX_NEWTON_STEPS
    ) -> None:
        """Seek an orbit near each start in which the slowest cell has one onset. It may be unstable."""
        full, catalogue = self.full, self.catalogue
        until = _SETTLING_PERIODS * full.period
        runs = full.run(
            points,
            catalogue.columns_at(places),
            until,
            tolerance=RUN_TOLERANCE,
            log=full.spike_events,
        )
        trains, gaps = full.trains(runs), [x.model.burst_gap for x in full.assembly.cells.values()]
        patterns = {}
        for row in np.flatnonzero(~full.has_failed(runs)).tolist():
            spikes = [train.of(row) - until for train in trains]
            # A cell that is caught at its threshold may cross it twice in one instant.
            distinct = map(np.unique, map(burst_onsets, spikes, gaps))
            onsets = [x for x in distinct if len(x) > 1]
            if onsets:
                first, last = min(onsets, key=len)[-2:]
                within = [np.sort(x[(x >= first) & (x < last)] % (last - first)) for x in spikes]
                patterns[row] = within, float(last - first), full.delays(runs, row)
        if rows := list(patterns):
            values = [catalogue.values_at(place) for place in places[rows]]
            guesses = guesses_after(
                full, full.points_after(runs)[rows], [*patterns.values()], values
            )
            catalogue.close(places[rows].tolist(), guesses, max_steps)

    def beside_unstable_orbits(self, places: Sequence[int]) -> tuple[Floats, Integers]:
        """A start on each side of each. Their ways lead to the stable orbits that it separates."""
        pairs = [
            (orbit, place)
            for place in places
            for orbit in self.catalogue.orbits[place]
            if not (orbit.stable or orbit.neutral)
        ]
        points = np.reshape([orbit.point for orbit, _ in pairs], (-1, len(self.full.variables)))
        pushes = (
            _BESIDE
            * self.random.normal(size=points.shape)
            * self.full.scales
            * self.full.can_be_pushed
        )
        return np.concatenate([points + pushes, points - pushes]), np.tile(
            [place for _, place in pairs], 2
        ).astype(np.int64)


def searched(
    cells: FreeCycles,
    values: Mapping[str, Floats],
    plan: Plan,
    work: Callable[[Search], Answer],
    *,
    seed: int,
    tolerance: float,
) -> Answer:
    """What `work` makes of a new search. It begins again if a delay needs more room."""
    ends = itertools.product(*({x.min(), x.max()} for x in values.values()))
    corners = (cells.circuit.with_values(dict(zip(values, x, strict=True))) for x in ends)
    capacity = max(history_capacity(circuit, cells.cycles) for circuit in corners)
    for factor in _CAPACITY_FACTORS:
        plan = dataclasses.replace(plan, has_last_capacity=factor == _CAPACITY_FACTORS[-1])
        search = Search(cells, values, factor * capacity, plan, seed, tolerance)
        if circuit := with_better_thresholds(search.starts):
            cells = dataclasses.replace(cells, circuit=circuit)
            search = Search(cells, values, factor * capacity, plan, seed, tolerance)
        try:
            # Threads only slow the algebra of such small matrices, and tenfold on a busy machine.
            with threadpool_limits(1, "blas"):
                return work(search)
        except DelayOverflowError:
            continue
    raise AssertionError("the last capacity counts an overflow as a failed start")
