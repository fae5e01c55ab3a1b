"""The lags of three cells from cycle to cycle, which show the basins of their rhythms."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats, Integers, grid
from maps.display import Block, Table
from maps.errors import InputError
from maps.patterns.timing import Trains
from maps.results import Arrays, Grid, Units
from maps.visibility import internal
from neurons.rhythms.catalogue import Catalogue
from neurons.rhythms.orbits import FullState
from neurons.rhythms.search import Search
from neurons.rhythms.strategy import EFFORT_OF_A_PROBE
from neurons.rhythms.trials import Ending, Trials
from neurons.simulation.bursts import burst_onsets

# In lag: far above the error of an orbit, and below the distance to another.
_SAME_RHYTHM = 1e-3
# A path that wanders has covered its ground after so many cycles.
_PATIENCE = 170
# Cells that start together would stay so even where that is unstable, so the second axis of the grid is
# shifted by this fraction of its spacing.
_UNEVEN = 0.1
_ENDINGS = {
    Ending.UNSETTLED: "not yet settled",
    Ending.WANDERS: "unlocked",
    Ending.RESTS: "silent",
    Ending.SUBTHRESHOLD: "silent",
    Ending.FAMILY: "a continuum",
    Ending.FAILS: "cannot be run",
}


@internal("numbers")
@dataclass(frozen=True, repr=False, eq=False)
class LagPaths(Grid):
    """Where three cells go from each pair of starting lags (Wojcik et al. 2014).

    Arrays have an axis for the second cell's starting lag and one for the third's.

    Attributes
    ----------
    cells : tuple of str
        Lags are those of the second and the third, behind the first.
    lags : tuple of numpy.ndarray
        The starting lags along each axis: those that the cells would keep if they were not joined.
    paths : numpy.ndarray
        For each start, an array with the two lags in each cycle of the first cell.
    rhythms : tuple of FullState
        Those that are reached. Mirror images are separate here.
    reached : numpy.ndarray
        For each start, the index of its rhythm, or -1.
    ending : numpy.ndarray
        For each start, the number and name of its rhythm as `lock` lists it, or what else it ends in.
    """

    cells: tuple[str, ...]
    lags: tuple[Floats, Floats]
    paths: np.ndarray
    rhythms: tuple[FullState, ...]
    reached: Integers
    ending: np.ndarray
    numbers: tuple[str, ...]

    def coordinates(self) -> Arrays:
        return {f"lag_{cell}": lags for cell, lags in zip(self.cells[1:], self.lags, strict=True)}

    def coordinate_units(self) -> Units:
        return dict.fromkeys(self.coordinates(), "cycles")

    def arrays(self) -> Arrays:
        return self.attributes("reached", "ending")

    def blocks(self) -> list[Block]:
        counts = Counter(self.ending.flat).most_common()
        rows = ((name, display.percent(count / self.ending.size)) for name, count in counts)
        return [
            f"Where {self.ending.size} pairs of starting lags lead.",
            "",
            Table.of_rows(["end", "share"], rows),
        ]


def lag_paths_of(search: Search, listed: Sequence[FullState | None], size: int) -> LagPaths:
    """`listed` are the rhythms that the `search` has found, in the order in which they are numbered."""
    full = search.full
    if len(full.cells) != 3:
        raise InputError(f"the torus of lags is for three cells, not {len(full.cells)}.")
    axis = (np.arange(size) + 0.5) / size
    axes = axis, axis + _UNEVEN / size
    points = search.starts.afresh().at_lags(grid(axes).reshape(-1, 2))
    spikes: list[list[list[Floats]]] = [[[] for _ in full.cells] for _ in points]
    elapsed = np.zeros(len(points))

    def watch(rows: Integers, trains: Sequence[Trains], durations: Floats) -> None:
        for member, row in enumerate(rows.tolist()):
            for parts, train in zip(spikes[row], trains, strict=True):
                parts.append(elapsed[row] + train.of(member))
        elapsed[rows] += durations

    catalogue = Catalogue(full, {}, merges_images=False)
    plan = dataclasses.replace(
        search.plan,
        patience=_PATIENCE,
        patience_beside_a_rhythm=_PATIENCE,
        max_effort=full.effort.spent + EFFORT_OF_A_PROBE * len(points),
        has_last_capacity=True,
    )
    outcomes = Trials(
        catalogue, points, np.zeros(len(points), dtype=np.int64), False, plan, watch
    ).outcome

    orbits = {x: catalogue.orbits[0][x] for x in np.unique(outcomes).tolist() if x >= 0}
    number_of = {x: _number_of(orbit.rhythm(), listed, search) for x, orbit in orbits.items()}
    indices = sorted(orbits, key=lambda x: float(number_of[x] or math.inf))
    rhythms = [orbits[x].rhythm(float(np.mean(outcomes == x))) for x in indices]
    numbers = [number_of[x] for x in indices]
    names: dict[int, str] = {int(ending): name for ending, name in _ENDINGS.items()}
    for index, rhythm, number in zip(indices, rhythms, numbers, strict=True):
        as_listed = listed[int(number) - 1] if number else None
        names[index] = f"{number} {as_listed.name}" if as_listed else f"{rhythm.name}, not listed"
    gaps = [cell.model.burst_gap for cell in full.assembly.cells.values()]
    paths = np.empty(len(points), dtype=object)
    for row, trains in enumerate(spikes):
        paths[row] = _path(
            [burst_onsets(np.concatenate(x), gap) for x, gap in zip(trains, gaps, strict=True)]
        )
    shape = size, size
    return LagPaths(
        cells=full.cells,
        lags=axes,
        paths=paths.reshape(shape),
        rhythms=tuple(rhythms),
        reached=np.reshape(
            [indices.index(x) if x in indices else -1 for x in outcomes.tolist()], shape
        ),
        ending=np.array([names[x] for x in outcomes.tolist()], dtype=object).reshape(shape),
        numbers=tuple(numbers),
    )


def _number_of(rhythm: FullState, listed: Sequence[FullState | None], search: Search) -> str:
    symmetry = search.catalogue.symmetry(0)
    for number, other in enumerate(listed, 1):
        if (
            other
            and other.stable == rhythm.stable
            and symmetry.relates(other.spike_pattern, rhythm.spike_pattern, _SAME_RHYTHM)
        ):
            return str(number)
    return ""


def _path(onsets: Sequence[Floats]) -> Floats:
    """In each cycle of the first cell, the time to each other's next onset, as a fraction of that cycle."""
    starts, lengths = onsets[0][:-1], np.diff(onsets[0])
    lags = [
        (np.append(x, math.nan)[np.searchsorted(x, starts)] - starts) / lengths for x in onsets[1:]
    ]
    # A cell that skips a whole cycle has no lag in it. Beside synchrony it may fall just into the next.
    return np.transpose([np.where(x < 1.5, x % 1, np.nan) for x in lags]).reshape(-1, 2)
