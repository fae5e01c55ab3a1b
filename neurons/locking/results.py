"""What `lock` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from maps import display
from maps.display import Block, Column, Paragraph, Table
from maps.errors import InputError, count
from maps.patterns.rhythm import MAX_MULTIPLIERS, LockedStates, count_of_rhythms
from maps.results import Columns, Record, Units
from maps.visibility import internal
from neurons.circuits.circuit import Circuit
from neurons.circuits.simulation import simulate_assembly
from neurons.locking.checked import CheckedState
from neurons.rhythms.findings import SearchSummary
from neurons.rhythms.full_circuit import Section
from neurons.rhythms.return_map import CircuitMap
from neurons.rhythms.search import Search
from neurons.simulation.activity import CircuitActivity
from neurons.simulation.run import SAMPLES

# In periods. A section just after an onset is not met again as a step begins. Without a rhythm to go by,
# the next onset may take this much longer than usual.
_JUST_AFTER, _PATIENCE = 1e-4, 10


@internal("searched")
@dataclass(frozen=True, repr=False, kw_only=True)
class Locking(LockedStates[CheckedState]):
    """The locked states of `circuit`, stable ones and common ones first, each with its check.

    Predictions that the full circuit does not bear out come last.
    `map` is the `PairMap` where one applies, else the `EventMap`, or None if no map does.
    """

    circuit: Circuit
    tolerance: float
    searched: Search | None
    search: SearchSummary | None = None

    def simulate(
        self, state: CheckedState, *, cycles: int = 3, samples: int = SAMPLES
    ) -> CircuitActivity:
        """Run the full circuit from one of the states, or from its prediction if it has none."""
        if self.searched is None or not state.initial_values:
            raise InputError("this state was not checked in a full circuit, so it cannot be run.")
        until = count("cycles", cycles) * (state.full or state).period
        return simulate_assembly(
            self.searched.full.assembly, state.initial_values, until, samples, self.tolerance
        )

    def return_map(
        self, state: CheckedState | None = None, *, parameters: Sequence[str] | None = None
    ) -> CircuitMap:
        """The return map of the full circuit, on which every tool for maps works.

        Parameters
        ----------
        state : CheckedState, optional
            One of the states. Its true rhythm is then the fixed `point` of the map. Without one, a
            step runs from one onset of the first cell to its next.
        parameters : list of str, optional
            The names that the map is to have as its parameters, such as ``"*.strength"``. By default it
            has all of the circuit's, apart from delays of zero.

        Returns
        -------
        CircuitMap
            The map.
        """
        if self.searched is None:
            raise InputError("this result has no full circuit, so it has no return map.")
        if state is not None and state.full is None:
            raise InputError(
                "this state is no rhythm of the full circuit. Choose one that has `full`."
            )
        if parameters is None:
            synapses = self.circuit.synapses.items()
            undelayed = {f"{name}.delay" for name, synapse in synapses if not synapse.delay}
            names = self.circuit.independent_names()
            parameters = [
                name for name in names if undelayed.isdisjoint(self.circuit.formulas_in([name]))
            ]
        search = self.searched.varying(parameters)
        full = search.full
        if state is not None and state.full is not None:
            orbit = search.orbit_of(state.full)
            map = CircuitMap(full, orbit.section, search.starts)
            map.point = orbit.point
            return map
        map = CircuitMap(
            full,
            Section(0, 1, False, _JUST_AFTER * full.period, _PATIENCE * full.period),
            search.starts,
        )
        map.point = map.step(full.point_of({}))
        return map

    def record(self) -> Record:
        return {**super().record(), "search": self.search.record() if self.search else None}

    def columns(self) -> Columns:
        columns = super().columns()
        # A script can then ask for these even where no state has a counterpart.
        for name in ("predicted", "full_period", *(f"full_lag_{cell}" for cell in self.cells)):
            columns.setdefault(name, [None] * len(self))
        return columns

    def column_units(self) -> Units:
        units = super().column_units()
        of_full = {f"full_{name}": unit for name, unit in units.items()}
        return {**units, **of_full, "difference_period": self.time_unit, "difference_lag": "cycles"}

    def counted_states(self) -> str:
        """Where the full circuit was asked, its answer counts, and not the prediction."""
        rhythms = [state.full or state for state in self if not state.is_refuted]
        text = count_of_rhythms(rhythms, self.scope)
        if refuted := len(self) - len(rhythms):
            text += f" Predicted, but not found in the full circuit: {refuted}."
        return text

    def table(self) -> Table:
        """Under each state stand its check in the full circuit and their difference."""
        labels = self.state_columns()
        sources = ["predicted" if state.predicted else "full circuit" for state in self]
        columns = [*labels, Column("", sources), *self.rhythm_columns(self.states)]
        rows = []
        for index, state in enumerate(self):
            rows.append([column.values[index] for column in columns])
            for cells in self._check_rows(state):
                row = [""] * len(labels) + cells
                if state.full and cells[0] == "full circuit" and len(labels) > 1:
                    row[1] = display.percent(state.full.share)
                rows.append(row + [""] * (len(columns) - len(row)))
        headings = [display.heading(column.heading, column.unit) for column in columns]
        return Table.of_rows(headings, rows, max_rows=300)

    def _check_rows(self, state: CheckedState) -> list[list[Any]]:
        if state.full is None or state.difference is None:
            return [["full circuit", "none"]] if state.is_refuted else []
        *values, _ = (column.values[0] for column in self.rhythm_columns([state.full]))
        # The full circuit has many more multipliers. Show as many as the map has, and two at least.
        shown = min(max(len(state.multipliers), 2), MAX_MULTIPLIERS)
        multipliers = display.show_multipliers(state.full.multipliers[:shown])
        compared = ("period", "lag") if len(self.cells) > 1 else ("period",)
        return [
            ["full circuit", *values, multipliers],
            ["difference", *(f"{state.difference[name]:.1e}" for name in compared)],
        ]

    def blocks(self) -> list[Block]:
        blocks = super().blocks()
        for number, state in enumerate(self, 1):
            if state.uncertainty:
                lag, period = state.uncertainty.lag, state.uncertainty.period
                text = (
                    f"State {number} exists with probability {state.uncertainty.exists:.0%} and is "
                    f"stable with {state.uncertainty.stable:.0%}. 95% intervals: lag {lag[0]:.4f} "
                    f"to {lag[1]:.4f}, period {period[0]:.5g} to {period[1]:.5g}."
                )
                blocks += ["", Paragraph(text)]
        return display.spaced(blocks, self.search.blocks() if self.search else [])
