"""A network laid out for the event loop, and runs of it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps.allowance import spend
from maps.arrays import Floats
from maps.codegen.compiled import routine
from maps.errors import InputError, error_context
from maps.formulas.tree import ZERO, Expr, substitute
from maps.interface import Coordinate, Map
from maps.networks import layout
from maps.networks.layout import Status
from maps.networks.network import Link, Network
from maps.networks.pieces import pieces_of, tolerance_of
from maps.synapses.plasticity import BURST, PERIOD
from maps.synapses.profile import Profile

# A plastic synapse is tabulated at so many strengths. A quintic between them errs by about 64^-6.
_STRENGTH_ROWS = 65
# A point of the map has room for the pulses of a cell that fires this much faster than alone.
_FASTEST = 3
# In the source's free periods. A longer delay is likelier a wrong unit.
_MAX_DELAY = 100
# The range of a profile is read at these multiples of the free period, and widened by a fraction
# that covers what lies between them.
_PROFILE_PERIODS, _PROFILE_MARGIN = np.geomspace(0.1, 20, 4000), 1e-3
# A table's error is about this fraction of the misfit that it allows, which is that of a cubic.
_TABLE_ERROR = 0.01
# A run with this many times the events of free cells is firing ever faster.
_MAX_SPEED_UP = 100
# Within a run, a cell's history has room for this many times the spikes that a point holds.
_HISTORY_ROOM = 16
# As a fraction of the shortest period: events this close are one instant, whatever rounding did.
_TIE = 1e-11


def delay_in_periods(delay: float, period: float) -> float:
    """Raises if it is beyond the limit."""
    if delay > _MAX_DELAY * period:
        raise InputError(f"its delay is over {_MAX_DELAY} periods. Check its unit.")
    return delay / period


@dataclass(frozen=True)
class EventRuns:
    """The final `points`, a record of each run, its latest spikes and each cell's `last` one."""

    points: Floats
    records: Any
    log: Floats
    last: Floats

    def trains(self, trial: int) -> list[Floats]:
        """The logged spike times of each cell."""
        entries = self.log[trial, : self.records["logged"][trial]]
        entries = entries[np.lexsort((entries[:, 0], entries[:, 1]))]
        return np.split(
            entries[:, 0], np.searchsorted(entries[:, 1], np.arange(1, self.last.shape[1]))
        )


class EventSimulator:
    """`ages` says how many past spikes of a cell a point holds; by default, enough for its delays."""

    def __init__(self, network: Network, second_order: bool, ages: Mapping[str, int] | None = None):
        spend()
        self.network, self.accuracy = network, Map.accuracy
        self.numbers = {name: number for number, name in enumerate(network.cells)}
        self.links = sorted(network.links, key=lambda link: self.numbers[link.source])
        self.cells = np.zeros(len(network.cells), dtype=layout.CELL)
        self.edges = np.zeros(len(self.links), dtype=layout.EDGE)
        self.cells["period"] = [response.period for response in network.cells.values()]
        self._work: list[float] = []
        self._tables: list[Floats] = []
        self._first_rows: dict[int, int] = {}
        self._code: list[object] = []
        # Edges of one kind act alike, so a symmetry may exchange them.
        self.kinds: list[Hashable] = []
        for edge, link in zip(self.edges, self.links, strict=True):
            with error_context(f"synapse '{link.coupling.name}'"):
                self._add(edge, link, second_order and link.response.has_part("second_order"))
        for field, side in (("first_edge", "left"), ("end_edge", "right")):
            self.cells[field] = np.searchsorted(
                self.edges["source"], np.arange(len(self.cells)), side
            )  # type: ignore[call-overload]
        self._lay_out(second_order, ages)
        self.pieces = np.concatenate([np.empty((0, layout.PIECE_SIZE)), *self._tables])
        self.rows = np.cumsum([0, *map(len, self._tables)], dtype=np.int64)

    def _place(
        self, outputs: Mapping[int, Expr], inputs: Mapping[str, int], values: Mapping[str, float]
    ) -> tuple[int, int]:
        """The address of some formulas, and their place in the work array, with these constant `values`."""
        first = 1 + max([*outputs, *inputs.values()])
        rows = {**inputs, **{name: row for row, name in enumerate(values, first)}}
        code = routine(tuple(outputs.items()), tuple(rows.items()))
        self._code.append(code)
        self._work += [*[0.0] * first, *values.values()]
        return code.address("routine"), len(self._work) - first - len(values)

    def _add(self, edge: Any, link: Link, second_order: bool) -> None:
        coupling, response, source = link.coupling, link.response, self.network.cells[link.source]
        if not response.fires_alone:
            raise InputError(f"'{link.target}' does not fire alone, so only the pair map takes it.")
        edge["source"], edge["target"] = self.numbers[link.source], self.numbers[link.target]
        edge["delay"], edge["strength"], edge["spacing"] = coupling.delay, coupling.strength, 1
        duration = coupling.duration_in(response, source)
        rule = coupling.plasticity
        if rule is not None:
            dynamics, size = rule.dynamics(), len(rule.dynamics().advance)
            variables = {n: row for row, n in enumerate(dynamics.advance, layout.VARIABLE_ROW)}
            outputs = {variables[name] + size: x for name, x in dynamics.advance.items()}
            outputs[0] = substitute([dynamics.factor], dynamics.advance)[0]
            inputs, values = (
                {PERIOD.name: layout.INTERVAL_ROW, **variables},
                {BURST.name: source.burst},
            )
            edge["rule"], edge["rule_at"] = self._place(
                outputs, inputs, {**rule.parameters, **values}
            )
            edge["variables"] = size
            edge["rested"] = source.period if isinstance(rule, Profile) else math.inf
        content: Hashable
        if (formulas := response.closed_forms()) is not None:
            outputs = {
                0: formulas["first_order"],
                1: formulas["second_order"] if second_order else ZERO,
            }
            values = {**response.parameters, "duration": duration or response.duration or 0.0}
            inputs = {"phase": layout.PHASE_ROW, "strength": layout.STRENGTH_ROW}
            edge["formula"], edge["formula_at"] = self._place(outputs, inputs, values)
            content = (edge["formula"], *values.values())
        else:
            strengths = self._strengths(link)
            tables = pieces_of(response, strengths, duration, second_order)
            if id(tables) not in self._first_rows:
                self._first_rows[id(tables)] = len(self._tables)
                self._tables += tables
                self._code.append(tables)
            edge["first_row"], edge["rows"] = self._first_rows[id(tables)], len(tables)
            edge["min_strength"] = strengths[0]
            edge["spacing"] = np.ptp(strengths) / (len(tables) - 1) if len(tables) > 1 else 1
            self.accuracy = max(self.accuracy, _TABLE_ERROR * tolerance_of(response))
            content = hash(b"".join(table.tobytes() for table in tables[:: _STRENGTH_ROWS // 2]))
        self.kinds.append((content, coupling.strength, coupling.delay, rule, rule and source.burst))

    def _strengths(self, link: Link) -> Floats:
        """Evenly spaced strengths that cover what a synapse can deliver."""
        coupling, source = link.coupling, self.network.cells[link.source]
        if coupling.plasticity is None:
            return np.array([coupling.strength])
        factors = np.array([0.0, 1.0])
        if isinstance(coupling.plasticity, Profile):
            factors = coupling.plasticity.profile(source.period * _PROFILE_PERIODS)
        ends = coupling.strength * factors[np.isfinite(factors)]
        if not len(ends):
            raise InputError("its profile has no value near the presynaptic period. Extend it.")
        margin = _PROFILE_MARGIN * np.ptp(ends) if isinstance(coupling.plasticity, Profile) else 0
        low, high = np.clip(
            [ends.min() - margin, ends.max() + margin], *link.response.strength_range
        )
        return np.linspace(low, high, _STRENGTH_ROWS if high > low else 1)

    def _lay_out(self, second_order: bool, ages: Mapping[str, int] | None) -> None:
        """Give each variable its coordinate. The phases come first, in the order of the cells."""
        self.ages = dict.fromkeys(self.numbers, 0)
        self.longest_delay = 0.0  # In the periods of its source.
        self.cells_with_second_order: set[str] = set()
        for link in self.links:
            with error_context(f"synapse '{link.coupling.name}'"):
                delay = delay_in_periods(
                    link.coupling.delay, self.network.cells[link.source].period
                )
            self.longest_delay = max(self.longest_delay, delay)
            needed = math.ceil(_FASTEST * delay)
            if link.coupling.plasticity is not None:
                # It also needs the interval since the spike before.
                needed += 1
            self.ages[link.source] = max(self.ages[link.source], needed)
            if second_order and link.response.has_part("second_order"):
                self.cells_with_second_order.add(link.target)
        self.ages |= ages or {}
        self.coordinates = [Coordinate(f"{name}.phase", high=1) for name in self.numbers]
        self.cells["phase_at"], self.cells["memory_at"] = np.arange(len(self.cells)), -1
        for name, cell in zip(self.numbers, self.cells, strict=True):
            if name in self.cells_with_second_order:
                cell["memory_at"] = len(self.coordinates)
                self.coordinates.append(Coordinate(f"{name}.second_order"))
            cell["ages_at"], cell["ages"] = len(self.coordinates), self.ages[name]
            self.coordinates += [
                Coordinate(f"{name}.age{age + 1}", low=0, scale=float(cell["period"]))
                for age in range(self.ages[name])
            ]
        for edge, link in zip(self.edges, self.links, strict=True):
            edge["variables_at"] = len(self.coordinates)
            if rule := link.coupling.plasticity:
                names = (f"{link.coupling.name}.{name}" for name in rule.dynamics().advance)
                self.coordinates += [Coordinate(name, 0, 1) for name in names]

    def points(self, phases: Floats, *, rested: bool = False) -> Floats:
        """Cells at these phases, which have so far run free, or with `rested` have never fired."""
        points = np.zeros((len(phases), len(self.coordinates)))
        points[:, : len(self.cells)] = phases
        for phase, cell in zip(phases.T, self.cells, strict=True):
            ages = (np.maximum(phase, 0)[:, None] + np.arange(cell["ages"])) * cell["period"]
            points[:, cell["ages_at"] :][:, : cell["ages"]] = np.inf if rested else ages
        for index in np.flatnonzero(self.edges["variables"]):
            link, first = self.links[index], self.edges["variables_at"][index]
            source = self.network.cells[link.source]
            steady = link.coupling.steady_plasticity(source.period, source.burst)
            points[:, first : first + len(steady)] = steady
        return points

    def run(
        self,
        points: Floats,
        *,
        until: Any,
        lead: int = -1,
        spikes: int = 0,
        offset: float = 0.0,
        logged: int = 1,
        noise: tuple[Floats, Floats, Floats] | None = None,
    ) -> EventRuns:
        """Run to a time, or to an `offset` after so many `spikes` of the cell number `lead`.

        `noise` has each cell's jitter, its deviations against phase, and the normal draws.
        """
        from maps.networks.event_loop import advance

        runs = np.zeros(len(points), dtype=layout.RUN)
        runs["until"], runs["lead"], runs["spikes"], runs["offset"] = until, lead, spikes, offset
        shortest, cells = self.cells["period"].min(), self.cells.copy()
        runs["max_events"] = (
            _MAX_SPEED_UP * (len(cells) + len(self.edges)) * (runs["until"] / shortest + 1)
        )
        cells["jitter"], deviations, draws = noise or (0, np.empty((0, 0)), np.empty(0))
        ring = 2 ** math.ceil(math.log2(_HISTORY_ROOM * max(self.ages.values()) + 4))
        trees = (
            np.full(2 ** (1 + max(n - 1, 1).bit_length()), np.inf)
            for n in (len(cells), len(self.edges))
        )
        points, lost = np.array(points, dtype=np.float64, order="C"), np.isnan(points).any(axis=1)
        points[lost], runs["status"][lost] = 0, Status.UNDEFINED
        log, last = np.empty((len(points), logged, 2)), np.empty((len(points), len(cells)))
        advance(
            points,
            runs,
            cells,
            self.edges.copy(),
            np.array(self._work, dtype=np.float64),
            self.pieces,
            self.rows,
            np.empty((len(cells), ring)),
            *trees,
            np.empty(2 * ring * len(self.edges), dtype=np.int64),
            deviations,
            draws,
            log,
            last,
            _TIE * shortest,
        )
        points[(runs["status"] != Status.DONE) | np.isnan(points[:, 0])] = np.nan
        return EventRuns(points, runs, log, last)

    def failure(self, record: Any) -> str:
        """Why a run could not go on, or nothing."""
        status = record["status"]
        if status in (Status.UNDEFINED, Status.CROWDED):
            link: Link = self.links[record["culprit"]]
            if status == Status.CROWDED:
                return f"too many pulses are under way in synapse '{link.coupling.name}'"
            return (
                f"synapse '{link.coupling.name}' acts at a phase or strength at which the response "
                f"of '{link.target}' has no value"
            )
        return "the cells fire ever faster" if status == Status.ENDLESS else ""

    def arrivals(self, times: Sequence[Floats]) -> Floats:
        """When the spikes at these `times`, by cell, take effect anywhere."""
        return np.concatenate([*times, *(times[e["source"]] + e["delay"] for e in self.edges)])

    def delays(self) -> list[tuple[str, str, float]]:
        """The source, the target and the delay of each synapse."""
        return [(link.source, link.target, link.coupling.delay) for link in self.links]
