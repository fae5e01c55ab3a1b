"""The locked states of a circuit over a grid, in tiles that share their cells' responses."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import EventMap, LockedState, LockingRegion, PairMap, PulselockError, locking_region
from maps.arrays import Floats
from neurons import Circuit
from neurons.locking.map_options import MapOptions
from neurons.locking.reduction import varied_map
from pulselock.files.states import records_of, state_from
from pulselock.sweeps.results import Sweep
from pulselock.sweeps.tasks import Job, Outcome

# Each tile tabulates its cells anew, which costs about as much as solving some hundred points.
_TILE = 2500


@dataclass(frozen=True)
class RegionWork:
    """`options` are the fields of `MapOptions`. With `check`, each state is sought in the full circuit."""

    circuit: Circuit
    axes: Mapping[str, Floats]
    options: Mapping[str, Any]
    check: bool
    seed: int = 0

    @functools.cached_property
    def map(self) -> PairMap | EventMap:
        return varied_map(self.circuit, self.axes, MapOptions(**self.options))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "map"}

    def job(self) -> Job:
        map = self.map
        has_tables = isinstance(map, PairMap) and not (map.second_order or map.burst_response)
        return Job(self, self.axes, _TILE if has_tables and not self.check else 1)

    def __call__(self, axes: Mapping[str, Floats]) -> list[Outcome]:
        outcomes = []
        for at, states, reason in locking_region(self.map, axes, seed=self.seed).by_point():
            try:
                stored = self._checked(at, states) if self.check and states else states
            except PulselockError as error:
                stored, reason = states, f"The full circuit could not be checked: {error}"
            outcomes.append(Outcome({"states": records_of(stored, self.map.cells)}, reason))
        return outcomes

    def _checked(self, at: dict[str, float], states: tuple[Any, ...]) -> tuple[LockedState, ...]:
        circuit, map = self.circuit.with_values(at), self.map.with_values(at)
        return check_states(circuit, map, states, self.options["tolerance"], self.seed)

    def region(self, sweep: Sweep) -> LockingRegion:
        states, cells = np.empty(sweep.results.shape, dtype=object), self.map.cells
        for place, result in np.ndenumerate(sweep.results):
            records = result["states"] if result else ()
            states[place] = tuple(state_from(x, cells, lambda value, _: value) for x in records)
        return LockingRegion(self.axes, states, sweep.reason, self.map, cells, self.map.time_unit)
