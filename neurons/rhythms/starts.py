"""States from which to look for a circuit's rhythms: spread over the lags and the slow variables."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.formulas.calculus import derivative
from maps.formulas.tree import is_constant, nodes, substitute
from maps.patterns.timing import RunTimings, timings_of_runs
from neurons.cycles.cycle import LimitCycle
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.models.membrane import Membrane
from neurons.rhythms.full_circuit import FullCircuit, Section, section_values

# A run only has to come near an orbit, but must show a misfit of 1e-5 above its own error.
RUN_TOLERANCE = 1e-8
# So many short runs show where the circuit goes. Each lasts so many periods, or so many steps: a few
# hundred spikes.
_SURVEY_RUNS, _SURVEY_PERIODS, _SURVEY_STEPS = 32, 6, 30_000
# Where nothing keeps firing, the clamps reach this much further and the runs last this much longer,
# so many times.
_WIDENING, _SURVEYS = 2.0, 4
# A cycle is measured once so many fit into a run.
_MIN_CYCLES = 5
# A clamp reaches these fractions of a voltage's usual range below it, and above the threshold.
_BELOW, _ABOVE = 0.5, 0.3
# In periods: from a kick to a step that slow variables follow. It lasts so many of its time constants.
_CLAMP_DURATIONS, _CLAMP_TIME_CONSTANTS = (0.01, 5.0), 6
_CLAMPED_FRACTION = 0.6
# A free cycle is run so many times, for its synapses to follow it, and left this far before its onset.
_WARM_UP, _BEFORE_ONSET = 3, 0.01
# The first cell starts here, between its spikes. No simple fraction of a cycle later is on an onset.
_FIRST_PHASE = 0.618
# Symmetric starts have up to so many sizes of a cluster, and numbers of waves round the circuit.
_MAX_SPLITS, _MAX_WAVES = 4, 3
# Each step at least halves the error of the root from which points are spread.
_ROOT_STEPS = 50


@dataclass(frozen=True)
class _Cycle:
    """From this `point`, with these `values`, a cell has an onset after `lead_time` and each `period`."""

    point: Floats
    values: Mapping[str, float]
    lead_time: float
    period: float


def _threshold_voltage(cell: Membrane) -> float:
    """That at which it spikes or is reset, or NaN if its condition does not tell."""
    for node in nodes([cell.above]):
        if node.operation == "at_least" and cell.voltage.name in node.symbols:
            level, values = node.arguments[0] - node.arguments[1], cell.system.values
            (root,) = substitute(
                [cell.voltage - level / derivative(level, cell.voltage.name)], values
            )
            return root.value if is_constant(root) else math.nan
    return math.nan


def spread_points(offsets: Floats, first: int, count: int) -> Floats:
    """Terms of a sequence that covers a unit cube evenly however far it is taken (Roberts 2018)."""
    root = 2.0
    for _ in range(_ROOT_STEPS):
        root = (1 + root) ** (1 / (len(offsets) + 1))
    terms = first + np.arange(count)
    return (offsets + terms[:, None] * root ** -np.arange(1.0, len(offsets) + 1)) % 1


class Starts:
    """Makes starts for `full`, whose `period` and scales it sets from some short runs.

    `cycles` are those of the cells that fire alone. `values` has a list for each varied parameter. The
    short runs are at the `survey_values` among those, and end at the `survey_ends`. `fires` says whether
    any cell kept firing in them.
    """

    def __init__(
        self,
        full: FullCircuit,
        cycles: Mapping[str, LimitCycle],
        values: Mapping[str, Floats],
        seed: int,
    ) -> None:
        self.full, self._random = full, np.random.default_rng(seed)
        assembly = full.assembly
        self._cells = list(assembly.cells.values())
        self._columns = [
            np.isin(full.variables, assembly.variables_of(name)) for name in full.cells
        ]
        self._voltages = [full.variables.index(cell.voltage.name) for cell in self._cells]
        self._thresholds = np.array([_threshold_voltage(cell) for cell in self._cells])
        self.survey_values = {
            name: self._random.permutation(np.resize(self._spread_over(x), _SURVEY_RUNS))
            for name, x in values.items()
        }
        self._uncoupled = dict.fromkeys(assembly.strength_variables.values(), 0.0)
        self._lag_offsets, self._lags_used = self._random.random(len(self._cells) - 1), 0
        on_cycles = {
            assembly.cells[cell].prefix + name: x
            for cell in cycles
            for name, x in cycles[cell].state.items()
        }
        self._base = full.point_of(on_cycles)
        # Where a cell that shares the cycle of a twin finds its variables on that.
        self._twin_columns: dict[int, list[int]] = {}
        self._cycles = self._free_cycles(cycles)
        self._survey(has_period=bool(cycles))

    @staticmethod
    def _spread_over(values: Floats) -> Floats:
        return np.sort(values)[np.linspace(0, len(values) - 1, _SURVEY_RUNS).round().astype(int)]

    def afresh(self) -> Starts:
        """A copy that gives the same starts each time."""
        fresh = copy.copy(self)
        fresh._random, fresh._lags_used = np.random.default_rng(0), 0
        return fresh

    def _run(self, points: Floats, values: Mapping[str, Floats | float], until: Floats) -> Runs:
        # Runs that are cut short must end at different phases too.
        max_steps = np.round(_SURVEY_STEPS * self._random.uniform(0.5, 1, len(points)))
        return self.full.run(
            points,
            values,
            until,
            tolerance=RUN_TOLERANCE,
            max_steps=max_steps,
            log=self.full.spike_events,
        )

    def _ends(self, runs: Runs, fallback: Floats) -> Floats:
        return np.where(self.full.has_failed(runs)[:, None], fallback, self.full.points_after(runs))

    def _free_cycles(self, cycles: Mapping[str, LimitCycle]) -> dict[int, _Cycle]:
        if not cycles:
            return {}
        full, periods = self.full, np.array([cycle.period for cycle in cycles.values()])
        delay = max((line.delay for line in full.assembly.delay_lines.values()), default=0.0)
        until = (_WARM_UP + np.ceil(delay / periods) - _BEFORE_ONSET) * periods
        starts = np.tile(self._base, (len(cycles), 1))
        ends = self._ends(full.run(starts, self._uncoupled, until, tolerance=RUN_TOLERANCE), starts)
        return {
            full.cells.index(name): _Cycle(point, self._uncoupled, _BEFORE_ONSET * period, period)
            for name, point, period in zip(cycles, ends, periods.tolist(), strict=True)
        }

    def _survey(self, *, has_period: bool) -> None:
        """Clamp and release the cells, to see where the circuit goes and how fast."""
        full = self.full
        starts = np.tile(self._base, (_SURVEY_RUNS, 1))
        lengths = full.period * (1 + self._random.random(_SURVEY_RUNS))
        self._seen = self._ends(
            self._run(starts, self.survey_values | self._uncoupled, lengths), starts
        )
        self._reach, periods = 1.0, float(_SURVEY_PERIODS)
        for survey in range(_SURVEYS):
            starts = self.clamped(self._seen[:_SURVEY_RUNS], self.survey_values)
            starts[0] = full.point_of({})
            lengths = (
                full.period * periods * (1 + self._random.random(_SURVEY_RUNS) / _SURVEY_PERIODS)
            )
            runs = self._run(starts, self.survey_values, lengths)
            timings = timings_of_runs(full.trains(runs), runs.time, 1)
            ends = self._ends(runs, self._base)
            is_firing = (timings.cycle > 0) & ~full.has_failed(runs)
            self._seen = np.concatenate([self._seen, ends])
            is_measured = is_firing & (_MIN_CYCLES * timings.cycle <= runs.time)
            if len(self._cycles) == len(self._cells) or (survey > 0 and is_measured.any()):
                break
            # What the first survey has seen widens the clamps by itself.
            self._reach *= 1 if survey == 0 or is_firing.any() else _WIDENING
            periods *= 1 if is_measured.any() else _WIDENING
        self.fires = bool(is_firing.any())
        if self.fires and not has_period:
            full.period = float(
                np.median(timings.cycle[is_measured if is_measured.any() else is_firing])
            )
        self.survey_ends = ends
        self._coupled = ends[is_firing] if self.fires else ends
        self._add_coupled_cycles(ends, timings, is_firing)
        full.widen_scales(np.concatenate([self._seen, self._base[None]]))

    def _add_coupled_cycles(self, ends: Floats, timings: RunTimings, is_firing: Flags) -> None:
        """A cell with no free cycle takes its phases from a run in which it fires."""
        for cell in range(len(self._cells)):
            rates = np.where(is_firing, timings.rates[:, cell], 0)
            if cell in self._cycles or self._copy_a_twin(cell) or not rates.any():
                continue
            # A run in which all cells fire is the likeliest to show a typical cycle.
            run = int(np.argmax(np.where(rates > 0, (timings.rates > 0).sum(axis=1), 0)))
            values = {name: float(x[run]) for name, x in self.survey_values.items()}
            sections = section_values([Section(cell, onsets, False, 0.0, 0.0) for onsets in (1, 2)])
            runs = self._run(
                ends[[run, run]], values | sections, np.full(2, _MIN_CYCLES * timings.cycle[run])
            )
            lead_time, period = 0.0, float(timings.cycle[run])
            if runs.ended(Status.STOPPED).all():
                lead_time, interval = float(runs.time[0]), float(runs.time[1] - runs.time[0])
                # Without a burst gap, the next onset may be only the next spike of a burst.
                period = interval if self._cells[cell].model.burst_gap else period
            self._cycles[cell] = _Cycle(ends[run], values, lead_time, period)

    def _copy_a_twin(self, cell: int) -> bool:
        """Let it take its phases from a like cell, if there is one. The two then start exactly alike."""
        full, wanted = self.full, np.flatnonzero(self._columns[cell]).tolist()
        for twin in sorted(self._cycles):
            names = full.assembly.twin_variables(full.cells[cell], full.cells[twin])
            matches = [names.get(full.variables[column], "") for column in wanted]
            if twin not in self._twin_columns and set(matches) <= set(full.variables):
                self._cycles[cell] = self._cycles[twin]
                self._twin_columns[cell] = [full.variables.index(name) for name in matches]
                return True
        return False

    def clamped(self, points: Floats, values: Mapping[str, Floats]) -> Floats:
        """The states after some voltages have been held at random levels, for random times."""
        seen, total = self._seen[:, self._voltages], len(points)
        high = np.where(np.isnan(self._thresholds), seen.max(axis=0), self._thresholds)
        low = np.minimum(seen.min(axis=0), high)
        span = self._reach * np.where(high > low, high - low, np.ptp(seen, axis=0))
        levels = self._random.uniform(low - _BELOW * span, high + _ABOVE * span, (total, len(low)))
        shortest, longest = np.log(_CLAMP_DURATIONS)
        durations = self.full.period * np.exp(self._random.uniform(shortest, longest, total))
        is_clamped = self._random.random(levels.shape) < _CLAMPED_FRACTION
        is_clamped[np.arange(total), self._random.integers(len(low), size=total)] = True
        clamps = {}
        for index, cell in enumerate(self._cells):
            clamps[cell.label("clamp level")] = levels[:, index]
            clamps[cell.label("clamp rate")] = (
                is_clamped[:, index] * _CLAMP_TIME_CONSTANTS / durations
            )
        return self._ends(self._run(points, {**values, **clamps}, durations), points)

    def at_phases(self, phases: Floats) -> Floats:
        """Each cell, with the synapses that it drives, at its own phase. Rows are starts."""
        points = self._coupled[np.arange(len(phases)) % len(self._coupled)].copy()
        for cell, cycle in self._cycles.items():
            distinct, which = np.unique(phases[:, cell] % 1, return_inverse=True)
            starts = np.tile(cycle.point, (len(distinct), 1))
            until = cycle.lead_time + distinct * cycle.period
            ends = self._ends(
                self.full.run(starts, cycle.values, until, tolerance=RUN_TOLERANCE), starts
            )
            columns = self._twin_columns.get(cell, self._columns[cell])
            points[:, self._columns[cell]] = ends[:, columns][which]
        self.full.widen_scales(points)
        return points

    def at_lags(self, lags: Floats) -> Floats:
        """Starts at which the other cells would follow the first by these lags, if each ran free."""
        return self.at_phases(_FIRST_PHASE - np.pad(lags, [(0, 0), (1, 0)]))

    def spread_lags(self, count: int) -> Floats:
        """The next of a sequence that covers the torus of lags evenly."""
        self._lags_used += count
        return spread_points(self._lag_offsets, self._lags_used - count, count)

    def spread(self, values: Mapping[str, Floats], kinds: Integers) -> Floats:
        """A new start for each entry of the `values`. Of every four `kinds`, two differ only in lags.

        One is then clamped, and in one some cells are as the short runs left them.
        """
        is_plain = kinds % 2 == 0
        lags = self._random.random((len(kinds), len(self._lag_offsets)))
        lags[is_plain] = self.spread_lags(int(is_plain.sum()))
        points = self.at_lags(lags)
        if len(rows := np.flatnonzero(kinds % 4 == 1)):
            points[rows] = self.clamped(points[rows], {name: x[rows] for name, x in values.items()})
        for columns in self._columns:
            rows = np.flatnonzero(
                (kinds % 4 == 3) & (self._random.random(len(kinds)) < _CLAMPED_FRACTION)
            )
            donors = self._coupled[self._random.integers(len(self._coupled), size=len(rows))]
            points[np.ix_(rows, columns)] = donors[:, columns]
        return points

    def symmetric(self) -> Floats:
        """Synchrony, two clusters half a cycle apart, and waves round the cells in their order."""
        size = len(self._cells)
        cells = np.arange(size)
        splits = np.unique(np.linspace(1, size - 1, _MAX_SPLITS).round())
        waves = [*range(1, min(size, _MAX_WAVES + 1)), size - 1]
        lags = [np.zeros(size), cells % 2 / 2, (cells >= size // 2) / 2]
        lags += [(cells >= split) / 2 for split in splits] + [
            cells * wave / size % 1 for wave in waves
        ]
        distinct = np.array(list(dict.fromkeys(tuple(row - row[0]) for row in lags)), dtype=float)
        return self.at_lags(distinct[:, 1:])
