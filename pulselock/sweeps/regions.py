"""The locked states of a circuit over a grid, in tiles that share their cells' responses."""

from __future__ import annotations

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import ComputationError, EventMap, LockingRegion, PairMap, locking_region
from maps.arrays import Floats
from maps.errors import InputError, error_context
from maps.solvers.approach import NOT_SETTLED
from maps.solvers.grids import axes_of, shape_of
from neurons import Circuit, Model, RhythmRegion
from neurons.circuits.free_cycles import AmbiguousOnsetError, find_cycles
from neurons.locking.map_options import MapOptions
from neurons.locking.reduction import varied_map
from neurons.locking.region import rhythms_at_points
from neurons.locking.synapse_responses import NoMapError
from neurons.locking.true_rhythms import TrueRhythms, obstacle_to_search, stays_above
from pulselock.files.states import records_of, search_record, searches_from, state_from
from pulselock.sweeps.analysis import known_units
from pulselock.sweeps.dispatch import run_job
from pulselock.sweeps.results import Sweep, gather
from pulselock.sweeps.tasks import Job, Outcome

# Each tile tabulates its cells anew, which costs about as much as solving some hundred points.
_TILE = 2500
# True rhythms are passed on within a tile, so it has many points, but few enough to be saved every
# few seconds. A map without tables takes most of a second for each point.
_TRUE_TILE, _TRUE_TILE_WITHOUT_TABLES = 200, 25
# A point is in doubt if this share of its starts has not settled.
_MANY_UNSETTLED = 0.5
_NOT_SEARCHED = "An earlier version saved this point, and sought only the predicted rhythms."


@dataclass(frozen=True)
class RegionWork:
    """`options` are the fields of `MapOptions`. With `check`, each point has its true rhythms too."""

    circuit: Circuit
    axes: Mapping[str, Floats]
    options: Mapping[str, Any]
    check: bool
    seed: int = 0

    @functools.cached_property
    def map(self) -> PairMap | EventMap | None:
        """True rhythms need none."""
        options = MapOptions(**self.options)
        try:
            map = varied_map(self.circuit, self.axes, options)
        except (NoMapError, AmbiguousOnsetError, ComputationError):
            if self.check and not options.needs_pair_map:
                return None
            if not self.check and all(isinstance(x, Model) for x in self.circuit.cells.values()):
                warnings.warn(
                    "The true rhythms need no map. For those, leave out --no-check.", stacklevel=2
                )
            raise
        if self.check and not self.axes.keys() <= map.parameters.keys():
            return None
        axes_of(map, self.axes)
        return map

    def obstacle_to_check(self) -> str:
        """Why the full circuit cannot be run at the high end of the grid, or nothing."""
        highest = self.circuit.with_values({name: float(x.max()) for name, x in self.axes.items()})
        cells = find_cycles(highest, self.options["tolerance"])
        return obstacle_to_search(cells, has_map=self.map is not None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "map"}

    def job(self) -> Job:
        map = self.map
        has_tables = isinstance(map, PairMap) and not (map.second_order or map.burst_response)
        if self.check:
            size = _TRUE_TILE if has_tables or map is None else _TRUE_TILE_WITHOUT_TABLES
            return Job(self, self.axes, size, _periods)
        return Job(self, self.axes, _TILE if has_tables else 1)

    def __call__(self, axes: Mapping[str, Floats]) -> list[Outcome]:
        cells = tuple(self.circuit.cells)
        if self.map is not None and not self.check:
            points = locking_region(self.map, axes, seed=self.seed).by_point()
            return [
                Outcome({"states": records_of(states, cells)}, reason)
                for _, states, reason in points
            ]
        size, tolerance = math.prod(shape_of(self.axes)), self.options["tolerance"]
        return [
            Outcome(
                {"states": records_of(x.states, cells), **search_record(x.unlocked, x.search)},
                _doubt(x),
            )
            for x in rhythms_at_points(
                self.circuit, self.map, axes, grid_size=size, seed=self.seed, tolerance=tolerance
            )
        ]

    def region(self, sweep: Sweep) -> LockingRegion:
        states, cells = np.empty(sweep.results.shape, dtype=object), tuple(self.circuit.cells)
        for place, result in np.ndenumerate(sweep.results):
            records = result["states"] if result else ()
            states[place] = tuple(state_from(x, cells, lambda value, _: value) for x in records)
        parts = self.axes, states, sweep.reason, self.map, cells, self.circuit.time_unit
        if not self.check:
            return LockingRegion(*parts)
        searches = searches_from(list(sweep.results.flat), states.shape)
        sweep.reason[~searches["search"].astype(bool) & (sweep.reason == "")] = _NOT_SEARCHED
        return RhythmRegion(*parts, **searches, units=known_units(self.circuit))


def region_work(
    circuit: Circuit,
    axes: Mapping[str, Floats],
    options: Mapping[str, Any],
    check: bool | None,
    seed: int,
) -> RegionWork:
    """With `check` at None, the true rhythms are sought if the full circuit can be run."""
    work = RegionWork(circuit, axes, options, check is not False, seed)
    if not work.check:
        return work
    if obstacle := work.obstacle_to_check():
        if check:
            raise InputError(f"the true rhythms cannot be sought. {obstacle} Leave out the check.")
        warnings.warn(obstacle, stacklevel=2)
        return RegionWork(circuit, axes, options, False, seed)
    with error_context("the varied parameters"):
        circuit.with_values({name: float(x.max()) for name, x in axes.items()}).formulas_in(axes)
    return work


def region_of_circuit(
    circuit: Circuit, axes: Mapping[str, Floats], options: MapOptions, seed: int
) -> LockingRegion:
    work = region_work(circuit, axes, dataclasses.asdict(options) | {"workers": None}, None, seed)
    job = work.job()
    return work.region(
        gather(job.axes, run_job(job, {}, out=None, scheduler=None, workers=options.workers))
    )


def _periods(result: Mapping[str, Any]) -> list[float]:
    """Those of the predicted states of a point, or else of its stable rhythms. Searches may improve."""
    predicted = [x for x in result["states"] if x.get("predicted", True)]
    return sorted(x["period"] for x in predicted or result["states"] if predicted or x["stable"])


def _doubt(rhythms: TrueRhythms) -> str:
    """Why the list of a point may lack a rhythm, or misname one."""
    search = rhythms.search
    if search and search.failed:
        return "Some starts could not be run to the end: the circuit blows up, or is caught at a switch."
    if search and search.unsettled >= _MANY_UNSETTLED:
        return f"Most starts have {NOT_SETTLED}, so the circuit may lock later or drift for ever."
    return " ".join(map(stays_above, rhythms.held_above))
