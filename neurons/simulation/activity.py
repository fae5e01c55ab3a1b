"""What a cell did in a run: its spikes, its bursts and its traces."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.codegen.compiled import compute
from maps.display import Block, Facts, Table
from maps.errors import require_known
from maps.results import Columns, Record, Result, Tabular, Units
from neurons.models.model import Model
from neurons.simulation.bursts import split_bursts


@dataclass(frozen=True, repr=False)
class Burst(Result):
    """From the `start` of its first spike to the `end` of its last, which is NaN if the run ended."""

    start: float
    end: float
    spikes: int


def find_bursts(starts: Floats, ends: Floats, gap: float | None) -> tuple[Burst, ...]:
    """Those of two spikes or more, from the times of the spikes. With no gap, each spike is one."""
    return tuple(
        Burst(float(starts[first]), float(ends[last]), int(last - first + 1))
        for first, last in zip(*split_bursts(starts, gap), strict=True)
        if gap is None or last > first
    )


@dataclass(frozen=True, repr=False)
class Activity(Tabular):
    """One cell in a run: the times of its `spikes`, its `bursts`, and its `final` states.

    ``activity[name]`` is the trace of one state, output or named quantity, at the evenly spaced points
    `time`. If the cell has noise, `seed` repeats the run.
    """

    model: Model
    spikes: Floats
    bursts: tuple[Burst, ...]
    final: Mapping[str, float]
    time: Floats
    traces: Mapping[str, Floats]
    seed: int | None = None

    def __getitem__(self, name: str) -> Floats:
        values: dict[str, Any] = {**self.model.parameters, **self.traces, "t": self.time}
        named = {
            n: x for n, x in self.model.equations.quantities.items() if x.symbols <= values.keys()
        }
        spelling = self.model.equations.spelling
        # An output may differ from a quantity only in case, and is then the one meant.
        if (name := spelling(name, self.traces)) not in self.traces:
            name = spelling(name, named)
        require_known("state", [name], [*self.traces, *named])
        return self.traces[name] if name in self.traces else compute([named[name]], values)[0]

    def _overview(self) -> dict[str, object]:
        unit = self.model.units.get("time", "")
        facts: dict[str, object] = {"spikes": len(self.spikes)}
        if self.model.burst_gap is not None:
            facts["bursts"] = len(self.bursts)
        last = np.diff(self.spikes[-2:])
        facts["first spike"] = display.with_unit(self.spikes[0], unit) if len(self.spikes) else None
        facts["last interval"] = display.with_unit(last[0], unit) if len(last) else None
        facts["final"] = ", ".join(f"{name} = {value:.6g}" for name, value in self.final.items())
        if self.seed is not None:
            facts["seed"] = self.seed
        return facts

    def columns(self) -> Columns:
        return {"t": self.time, **self.traces}

    def column_units(self) -> Units:
        units = self.model.units
        return {"t": units.get("time", ""), **{name: units.get(name, "") for name in self.traces}}

    def record(self) -> Record:
        return self.attributes("spikes", "bursts", "final")

    def blocks(self) -> list[Block]:
        return [Facts(list(self._overview().items()))]


@dataclass(frozen=True, repr=False)
class CircuitActivity(Tabular):
    """The activity of each of the `cells` of a circuit. ``run[name]`` gives one."""

    cells: Mapping[str, Activity]

    def __getitem__(self, name: str) -> Activity:
        require_known("cell", [name], self.cells)
        return self.cells[name]

    def columns(self) -> Columns:
        columns = {"t": next(iter(self.cells.values())).time}
        for name, cell in self.cells.items():
            columns |= {f"{name}.{state}": trace for state, trace in cell.traces.items()}
        return columns

    def column_units(self) -> Units:
        units: dict[str, str] = {}
        for name, cell in self.cells.items():
            units["t"] = units.get("t") or cell.column_units()["t"]
            units |= {f"{name}.{state}": unit for state, unit in cell.column_units().items()}
        return units

    def record(self) -> Record:
        return {"cells": {name: cell.record() for name, cell in self.cells.items()}}

    def blocks(self) -> list[Block]:
        overviews = {name: cell._overview() for name, cell in self.cells.items()}
        fullest_first = sorted(overviews.values(), key=len, reverse=True)
        labels = list(dict.fromkeys(label for overview in fullest_first for label in overview))
        rows = ([name, *map(overview.get, labels)] for name, overview in overviews.items())
        return [Table.of_rows(["cell", *labels], rows)]
