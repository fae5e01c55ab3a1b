"""The true rhythms of a circuit over a grid of parameters, beside the predicted ones."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.display import Block, Column, Table
from maps.errors import PulselockError
from maps.locking.pair import PairMap
from maps.networks.event_map import EventMap
from maps.networks.search import SearchOptions
from maps.patterns.rhythm import LockedState, Rhythm
from maps.patterns.spike_pattern import describe_without_names
from maps.regions.region import LockingRegion, locking_region
from maps.results import Arrays, Record, point_columns
from maps.solvers.approach import NOT_SETTLED
from maps.solvers.grids import each_point
from maps.visibility import internal
from neurons.circuits.circuit import Circuit
from neurons.circuits.free_cycles import find_cycles
from neurons.locking.checked import CheckedState
from neurons.locking.prediction import PredictedState, PredictedStates, predict_states
from neurons.locking.reduction import CircuitMaps
from neurons.locking.true_rhythms import TrueRhythms, true_rhythms_on_grid
from neurons.rhythms.orbits import FullState
from neurons.rhythms.strategy import strategy_for

SILENT, CONTINUUM, NO_RHYTHM = "silent", "a continuum", "no rhythm found"
_MAX_REGIMES_LISTED = 12


@internal("regimes_by_point", "units")
@dataclass(frozen=True, repr=False, eq=False)
class RhythmRegion(LockingRegion):
    """The true rhythms of a circuit at every combination of `values`.

    The `states` at a point are as those of `lock`: each prediction with its counterpart in the full
    circuit, and the true rhythms that no map predicted. `stable` counts the true rhythms. `lag` and
    `period` are those of the simplest among the stable ones in which the most cells fire.

    Attributes
    ----------
    unlocked : numpy.ndarray
        At each point an `Unlocked`, or None if every start locked or fell silent.
    search : numpy.ndarray
        At each point a `SearchSummary`, or None if the full circuit could not be run.
    """

    unlocked: Any
    search: Any
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def rhythms_of(self, states: Sequence[LockedState]) -> list[FullState]:
        return [state.full for state in states if isinstance(state, CheckedState) and state.full]

    def foremost(self, stable: Sequence[Any]) -> Any:
        """The simplest rhythm of the most cells. A few starts say too little about shares."""
        return min(
            stable,
            key=lambda x: (
                -sum(map(bool, x.spikes.values())),
                sum(map(len, x.onsets.values())),
                abs(x.multipliers[0]),
            ),
        )

    def lag_in(self, rhythm: Rhythm, cell: str) -> float:
        """Without the first cell, a lag would be counted from another."""
        return rhythm.lag[cell] if rhythm.spikes[self.cells[0]] else np.nan

    def regimes_by_point(self) -> list[tuple[str, ...]]:
        """At each point, the names of the stable rhythms and of whatever else the starts end in."""
        regimes = []
        for states, unlocked, search in zip(
            self.states.flat, self.unlocked.flat, self.search.flat, strict=True
        ):
            names = sorted(_regime_name(x) for x in self.rhythms_of(states) if x.stable)
            if unlocked:
                names += unlocked.kinds[:1]
            if search and search.silent:
                names.append(SILENT)
            if search and search.neutral:
                names.append(CONTINUUM)
            regimes.append(
                tuple(names) or (NOT_SETTLED if search and search.unsettled else NO_RHYTHM,)
            )
        return regimes

    @property
    def regime(self) -> Any:
        """At each point, the names of all that the circuit can settle on, joined by " + "."""
        names = [" + ".join(regimes) for regimes in self.regimes_by_point()]
        return np.array(names, dtype=object).reshape(self.states.shape)

    def coordinate_units(self) -> Mapping[str, str]:
        return self.units

    def arrays(self) -> Arrays:
        return {**super().arrays(), "regime": self.regime}

    def record(self) -> Record:
        points = super().record()["points"]
        for point, regime, unlocked, search in zip(
            points, self.regime.flat, self.unlocked.flat, self.search.flat, strict=True
        ):
            point |= {
                "regime": regime,
                "unlocked": unlocked and unlocked.record(),
                "search": search and search.record(),
            }
        return {"points": points, "checked": True}

    def blocks(self) -> list[Block]:
        arrays, size = self.arrays(), self.states.size
        stable = arrays["stable"]
        headline = f"A stable rhythm exists at {np.sum(stable > 0)} of {size} points"
        headline += f", and several do at {np.sum(stable > 1)}." if stable.max() > 1 else "."
        common = Counter(arrays["regime"].flat).most_common()
        rows, rare = common[:_MAX_REGIMES_LISTED], common[_MAX_REGIMES_LISTED:]
        if rare:
            rows.append((display.counted(len(rare), "other"), sum(points for _, points in rare)))
        regimes = Table.of_rows(["regime", "points"], rows)
        headings = {"regime": "regime", "period": "period", "lag": f"lag of {self.cells[:2][-1]}"}
        columns = [Column(heading, arrays[name].ravel()) for name, heading in headings.items()]
        table = self.point_table(columns, max_rows=40)
        return display.spaced(
            [headline], [regimes] if size > table.max_rows else [], [table], self._coverage()
        )

    def _coverage(self) -> list[Block]:
        starts = [search.starts for search in self.search.flat if search]
        if not starts:
            return []
        span = f"{min(starts)} to {max(starts)}" if min(starts) < max(starts) else str(starts[0])
        text = f"The full circuit was run from {span} starts at each point, "
        text += "and each rhythm was followed to the points beside it."
        stable = [x for states in self.states.flat for x in states if x.stable and x.predicted]
        errors = [abs(x.difference["lag"]) for x in stable if x.difference and x.full.stable]
        if stable:
            worst = f", to within {max(errors):.1e} in lag" if errors else ""
            text += (
                f" The full circuit confirms {len(errors)} of {len(stable)} stable states{worst}."
            )
        return [display.Paragraph(text)]

    def notes(self) -> list[str]:
        return display.tally(self.reason[self.reason != ""])


def _regime_name(rhythm: FullState) -> str:
    """Any mirror image may stand for its copies, so their name must not depend on which does."""
    if rhythm.copies == 1:
        return rhythm.name
    return describe_without_names(rhythm.spike_pattern)


def rhythms_at_points(
    circuit: Circuit,
    map: PairMap | EventMap | None,
    axes: Mapping[str, Floats],
    *,
    grid_size: int,
    seed: int,
    tolerance: float,
) -> list[TrueRhythms]:
    """Those on a part of a grid, which has so many points in all. `map` makes the predictions, if any."""
    options = SearchOptions(seed=seed)
    predictions = _predictions(map, axes, options)
    # An axis with one value is set, since the equations may differ there, as at a delay of zero.
    typical = circuit.with_values({name: float(np.mean(values)) for name, values in axes.items()})
    varied = {name: values for name, values in axes.items() if len(values) > 1}
    cells = find_cycles(typical, tolerance)
    if varied:
        # A cell that rests in the middle of the grid need not do so anywhere else.
        cells = dataclasses.replace(cells, resting={})
    return true_rhythms_on_grid(
        cells, varied, predictions, options, strategy_for(grid_size), tolerance
    )


def _predictions(
    map: PairMap | EventMap | None, axes: Mapping[str, Floats], options: SearchOptions
) -> list[PredictedStates]:
    points = list(each_point(point_columns(axes)))
    if map is None:
        return [PredictedStates(None)] * len(points)
    tabulated = (
        locking_region(map, axes).states.ravel() if isinstance(map, PairMap) else [()] * len(points)
    )
    predictions = []
    for point, states in zip(points, tabulated, strict=True):
        try:
            if isinstance(map, EventMap):
                predictions.append(
                    predict_states(CircuitMaps(None, map.with_values(point)), options)
                )
            else:
                source = map.with_values(point) if states else map
                predictions.append(
                    PredictedStates(source, tuple(PredictedState(x, source) for x in states))
                )
        except PulselockError:
            predictions.append(PredictedStates(None))
    return predictions
