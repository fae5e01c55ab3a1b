"""What `lock` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import axis
from maps.display import Block, Column, Paragraph, Table
from maps.errors import InputError, count
from maps.patterns.rhythm import MAX_MULTIPLIERS, LockedStates, count_of_rhythms
from maps.results import Columns, Record, Units
from maps.visibility import internal
from neurons.circuits.circuit import Circuit
from neurons.circuits.simulation import simulate_assembly
from neurons.locking.checked import CheckedState
from neurons.responses.pulse import Pulse
from neurons.rhythms.findings import SearchSummary
from neurons.rhythms.full_circuit import Section
from neurons.rhythms.lag_paths import LagPaths, lag_paths_of
from neurons.rhythms.orbits import FullState
from neurons.rhythms.response import CircuitResponse, response_of
from neurons.rhythms.return_map import CircuitMap
from neurons.rhythms.search import Search
from neurons.rhythms.sensitivity import Sensitivity, all_parameters, sensitivity_of
from neurons.simulation.activity import CircuitActivity
from neurons.simulation.run import SAMPLES

# In periods. A section just after an onset is not met again as a step begins. Without a rhythm to go by,
# the next onset may take this much longer than usual.
_JUST_AFTER, _PATIENCE = 1e-4, 10
# As many as `prc` takes.
_PHASES = 51


def _true_rhythm(state: CheckedState) -> FullState:
    if not isinstance(state, CheckedState) or state.full is None:
        raise InputError("this is no rhythm of the full circuit. Choose a state that has `full`.")
    return state.full


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


@internal("full_search", "searched")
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
        names = all_parameters(self.circuit) if parameters is None else _listed(parameters)
        search = self.full_search().varying(names)
        full = search.full
        if state is None:
            section = Section(0, 1, False, _JUST_AFTER * full.period, _PATIENCE * full.period)
            map = CircuitMap(full, section, search.starts)
            map.point = map.step(full.point_of({}))
        else:
            orbit = search.orbit_of(_true_rhythm(state))
            map = CircuitMap(full, orbit.section, search.starts)
            map.point = orbit.point
        return map

    def sensitivity(
        self, state: CheckedState, parameters: Sequence[str] | None = None
    ) -> Sensitivity:
        """What sets a rhythm: the exact derivatives of its period, lags and burst lengths, ranked.

        Parameters
        ----------
        state : CheckedState
            One of the states. It need not be stable.
        parameters : list of str, optional
            By default all of the circuit's, apart from delays of zero. For a name such as
            ``"*.strength"``, all its values rise by the same amount.

        Returns
        -------
        Sensitivity
            The derivatives by each parameter.
        """
        names = all_parameters(self.circuit) if parameters is None else _listed(parameters)
        if not names:
            raise InputError("there is no parameter to take a derivative by. Name one.")
        return sensitivity_of(self.full_search(), _true_rhythm(state), names)

    def response(
        self,
        state: CheckedState,
        cell: str,
        pulse: Pulse | None = None,
        *,
        strengths: ArrayLike,
        phases: ArrayLike | None = None,
    ) -> CircuitResponse:
        """The phase response of the whole locked circuit to a pulse into one cell.

        Parameters
        ----------
        state : CheckedState
            One of the stable states.
        cell : str
            The cell that receives the pulse.
        pulse : Pulse, optional
            Its shape. By default it is a jump of the voltage.
        strengths : array_like
            Voltage jumps, currents or conductances, as the shape says, in rising order.
        phases : array_like, optional
            When the pulse starts, in cycles of the rhythm. By default 51, from 0 to 1.

        Returns
        -------
        CircuitResponse
            The lasting advance of the rhythm.
        """
        nodes = axis("phases", np.linspace(0, 1, _PHASES) if phases is None else phases)
        return response_of(
            self.full_search(),
            _true_rhythm(state),
            cell,
            pulse or Pulse(),
            axis("strengths", strengths),
            nodes,
        )

    def lag_paths(self, *, size: int = 20) -> LagPaths:
        """For three cells, the true lags from cycle to cycle, from a grid of starting lags.

        Parameters
        ----------
        size : int
            The number of starting lags of the second cell, and of the third.

        Returns
        -------
        LagPaths
            The paths, and the rhythm that each reaches. `plot_torus` draws them.
        """
        return lag_paths_of(
            self.full_search(), [state.full for state in self], count("size", size, at_least=2)
        )

    def full_search(self) -> Search:
        """That of the whole circuit, from which its other analyses start."""
        if self.searched is None:
            raise InputError(
                "the full circuit was not searched for this result, as its warnings say."
            )
        return self.searched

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

    def named_rhythms(self) -> Sequence[CheckedState | FullState]:
        return [state.full or state for state in self]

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
