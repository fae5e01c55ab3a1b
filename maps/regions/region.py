"""The locked states of a pair over a grid of parameters."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats, Integers, Reasons
from maps.display import Block, Column
from maps.errors import ComputationError, InputError, count
from maps.interface import Map
from maps.locking.pair import PairMap
from maps.locking.states import locked_states, require_pair, states_at
from maps.networks.event_map import EventMap
from maps.networks.search import rhythms
from maps.patterns.rhythm import LockedState, Rhythm
from maps.progress import Report
from maps.regions.coarse_tables import CoarseScan
from maps.responses.response import no_reasons
from maps.results import Arrays, Grid, Record, Units
from maps.solvers.grids import Points, axes_of, collect, each_point, size_of, sweep_grid
from maps.solvers.newton import Roots, newton
from maps.solvers.stability import is_stable
from maps.visibility import internal

# Two solutions are distinct if they lie further apart than so many times their estimated errors.
_SEPARATION = 10


@internal("by_point", "foremost", "lag_in", "rhythms_of", "time_unit")
@dataclass(frozen=True, repr=False, eq=False)
class LockingRegion(Grid):
    """The locked states of `map` at every combination of `values`.

    Each array has an axis for each parameter, in order. `states` holds a tuple of them for each
    point. Where `reason` is not empty it says why that tuple may lack some.
    """

    values: Mapping[str, Floats]
    states: Any
    reason: Reasons
    map: Any
    cells: tuple[str, ...]
    time_unit: str

    def rhythms_of(self, states: Sequence[LockedState]) -> Sequence[Rhythm]:
        """Those for which the states of one point stand, in its arrays and figures."""
        return states

    def foremost(self, stable: Sequence[Any]) -> Any:
        """That with the largest basin if basins are known, and else with the least multiplier."""
        return min(stable, key=lambda x: -x.share if x.share >= 0 else abs(x.multipliers[0]))

    def _of_stable_states(self, measure: Callable[[list[Any]], float]) -> Any:
        """At each point, a measure of the list of its stable states."""
        values = [
            measure([x for x in self.rhythms_of(states) if x.stable]) for states in self.states.flat
        ]
        return np.reshape(values, self.states.shape)

    @property
    def stable(self) -> Integers:
        """The number of stable states."""
        return self._of_stable_states(len)

    @property
    def lag(self) -> Floats:
        """The second cell's lag in the most stable or most common state; NaN where none is stable."""
        second = self.cells[:2][-1]
        return self._of_stable_states(
            lambda x: self.lag_in(self.foremost(x), second) if x else math.nan
        )

    def lag_in(self, rhythm: Rhythm, cell: str) -> float:
        return rhythm.lag[cell]

    @property
    def period(self) -> Floats:
        """The period of that same state."""
        return self._of_stable_states(lambda x: self.foremost(x).period if x else math.nan)

    def by_point(self) -> Iterator[tuple[dict[str, float], tuple[LockedState, ...], str]]:
        """The parameters, the states and the reason at each point."""
        return zip(self.places(), self.states.flat, map(str, self.reason.flat), strict=True)

    def coordinates(self) -> Arrays:
        return dict(self.values)

    def arrays(self) -> Arrays:
        counts = np.reshape([len(states) for states in self.states.flat], self.states.shape)
        return {"state_count": counts, **self.attributes("stable", "period", "lag", "reason")}

    def coordinate_units(self) -> Units:
        return {} if self.map is None else self.map.known_units

    def array_units(self) -> Units:
        return {"period": self.time_unit, "lag": "cycles"}

    def record(self) -> Record:
        points = [
            {"at": at, "states": [state.record() for state in states], "reason": reason or None}
            for at, states, reason in self.by_point()
        ]
        return {"points": points, "checked": False}

    def blocks(self) -> list[Block]:
        arrays = self.arrays()
        stable = arrays["stable"]
        state = "1:1 state" if isinstance(self.map, PairMap) else "state"
        headline = (
            f"The map predicts a stable {state} at {np.sum(stable > 0)} of {stable.size} points"
        )
        headline += f", and several at {np.sum(stable > 1)}." if stable.max() > 1 else "."
        headline += " Nothing was checked in the full circuit."
        lag = f"lag of {self.cells[:2][-1]}"
        headings = {"state_count": "states", "stable": "stable", "period": "period", "lag": lag}
        columns = [Column(heading, arrays[name].ravel()) for name, heading in headings.items()]
        return [headline, "", self.point_table(columns, max_rows=40)]

    def notes(self) -> list[str]:
        notes = display.tally(self.reason[self.reason != ""])
        stable = [state for states in self.states.flat for state in states if state.stable]
        doubted = [state for state in stable if state.warnings]
        if doubted:
            first = doubted[0].warnings[0]
            notes.append(f"{len(doubted)} stable state(s) carry warnings. The first: {first}")
        return notes


def locking_region(
    pair: PairMap | EventMap, vary: Mapping[str, ArrayLike], *, seed: int = 0
) -> LockingRegion:
    """The locked states at every combination of some parameters' values, as in a sweep.

    Each cell's response is tabulated once for each of its own values, and the tables show where
    states lie. Newton's method on the exact responses then gives them as `locked_states` would.
    With second-order or burst responses in the map, every point has its own search, which is slow.
    So it is for an `EventMap`, whose states are those that `rhythms` finds from this `seed`.
    """
    axes = axes_of(pair if isinstance(pair, EventMap) else require_pair(pair), vary)
    # One batch, so that all points share the tables.
    arrays = sweep_grid(
        axes,
        functools.partial(_states_at_points, pair, count("seed", seed, at_least=0)),
        "sweeping",
    )
    return LockingRegion(axes, arrays["states"], arrays["reason"], pair, pair.cells, pair.time_unit)


def _states_at_points(map: PairMap | EventMap, seed: int, points: Points, report: Report) -> Arrays:
    size = size_of(points)
    states, reasons = np.empty(size, dtype=object), no_reasons(size)
    states.fill(())
    if isinstance(map, PairMap):
        for cell, side in zip(map.cells, map.with_value_arrays(points).sides, strict=True):
            failure = np.broadcast_to(side.cells.failure, size)
            reasons[failure != ""] = f"cell '{cell}': " + failure[failure != ""] + "."
    unsolved = np.flatnonzero(reasons == "")
    if isinstance(map, PairMap) and not (map.second_order or map.burst_response):
        unsolved = _solve_from_tables(map, points, states, reasons, report)
    outcomes = []
    for done, point in enumerate(each_point({name: x[unsolved] for name, x in points.items()}), 1):
        outcomes.append(_search(map, point, seed))
        report((size - len(unsolved) + done) / size)
    searched = collect(outcomes, failed={"states": ()})
    states[unsolved], reasons[unsolved] = searched["states"], searched["reason"]
    return {"states": states, "reason": reasons}


def _search(map: PairMap | EventMap, point: Mapping[str, float], seed: int) -> dict[str, Any] | str:
    try:
        at_point = map.with_values(point)
        result = (
            locked_states(at_point)
            if isinstance(at_point, PairMap)
            else rhythms(at_point, seed=seed)
        )
    except (ComputationError, InputError) as error:
        return str(error)
    return {"states": result.states, "reason": " ".join(result.warnings)}


def _solve_from_tables(
    pair: PairMap, points: Points, states: Any, reasons: Reasons, report: Report
) -> Integers:
    """Fill in `states` and `reasons`, and return the points that need a search of their own."""
    unsolved = []
    for batch, owners, starts, undefined in CoarseScan(pair, points).starts():
        unsolved += _refine(pair, points, owners, starts, states)
        for cell, where in zip(pair.cells, undefined, strict=True):
            reasons[batch[where]] = (
                f"The response of {cell} has no value at some phases or strengths. "
                "A state there cannot be found."
            )
        report(0.95 * (batch[-1] + 1) / len(states))
    return np.array(unsolved, dtype=np.int64)


def _refine(
    pair: PairMap, values: Mapping[str, Floats], owners: Integers, starts: Floats, states: Any
) -> list[int]:
    """Fill in the `states` that lie near `starts`, and return the points that need a closer look."""
    if not len(owners):
        return []
    solved = newton(
        pair, starts, {name: x[owners] for name, x in values.items()}, max_iterations=30
    )
    # Only a double root or a continuum leaves a converged point this uncertain.
    degenerate = solved.converged & (solved.error_bound > np.sqrt(pair.accuracy) / 10)
    kept = _distinct(pair, solved, owners, np.flatnonzero(solved.converged & ~degenerate))
    margins = pair.with_value_arrays({n: x[owners[kept]] for n, x in values.items()}).margins(
        solved.points[kept]
    )
    kept = kept[np.min(list(margins.values()), axis=0) > solved.error_bound[kept]]
    multipliers = pair.multipliers_of(solved.jacobians[kept])
    solutions = states_at(
        pair.with_value_arrays({name: x[owners[kept]] for name, x in values.items()}),
        solved.points[kept],
        list(multipliers),
        [is_stable(x, pair.accuracy) for x in multipliers],
    )
    second = pair.cells[1]
    for owner, state in sorted(
        zip(owners[kept], solutions, strict=True), key=lambda x: x[1].lag[second]
    ):
        states[owner] += (state,)
    return np.unique(owners[degenerate]).tolist()


def _distinct(map: Map, solved: Roots, owners: Integers, chosen: Integers) -> Integers:
    """One of each solution at each point."""
    kept = [chosen[:0]]
    while len(chosen):
        _, first, which = np.unique(owners[chosen], return_index=True, return_inverse=True)
        leaders = chosen[first][which]
        apart = map.distance(solved.points[chosen], solved.points[leaders])
        kept.append(chosen[first])
        chosen = chosen[
            apart > _SEPARATION * (solved.error_bound[chosen] + solved.error_bound[leaders])
        ]
    return np.concatenate(kept)
