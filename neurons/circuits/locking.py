"""From a circuit to its locked states, each checked in the full equations."""

from __future__ import annotations

import dataclasses
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps import display, progress
from maps.display import Block, Column, Paragraph, Table
from maps.errors import InputError, count
from maps.locking.pair import PairMap
from maps.locking.states import locked_states
from maps.locking.uncertainty import is_uncertain, locking_uncertainty
from maps.networks.search import MOST_CELLS
from maps.patterns.rhythm import MAX_MULTIPLIERS, LockedStates, Unlocked
from maps.results import Columns, Units
from maps.spellings import also_spelt
from maps.visibility import internal
from neurons.circuits.checked import CheckedState, checked, unchecked, unpredicted
from neurons.circuits.circuit import Circuit, as_circuit
from neurons.circuits.free_runs import Ending, endings
from neurons.circuits.full_check import FullCircuit
from neurons.circuits.prediction import Prediction, predict
from neurons.circuits.reduction import NoMapError, Reduction
from neurons.circuits.simulation import SAMPLES, simulate_assembly
from neurons.cycles.cycle import NoRhythmError
from neurons.engine.integrate import TOLERANCE
from neurons.models.model import Model
from neurons.simulation.activity import CircuitActivity

# Shooting costs the square of the number of states, for each rhythm.
_MOST_STATES, _MOST_CHECKS = 400, 24


@internal("full_circuit")
@dataclass(frozen=True, repr=False, kw_only=True)
class Locking(LockedStates[CheckedState]):
    """The locked states of `circuit`, stable ones and common ones first, each with its check.

    `map` is the `PairMap` where one applies, else the `EventMap`, or None if no map does.
    """

    circuit: Circuit
    tolerance: float
    full_circuit: FullCircuit | None

    def simulate(
        self, state: CheckedState, *, cycles: int = 3, samples: int = SAMPLES
    ) -> CircuitActivity:
        """Run the full circuit from one of the states, or from its prediction if it has none."""
        if self.full_circuit is None or not state.initial_values:
            raise InputError("this state was not checked in a full circuit, so it cannot be run.")
        until = count("cycles", cycles) * (state.full or state).period
        return simulate_assembly(
            self.full_circuit.assembly, state.initial_values, until, samples, self.tolerance
        )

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
                rows.append(row + [""] * (len(columns) - len(row)))
        headings = [display.heading(column.heading, column.unit) for column in columns]
        return Table.of_rows(headings, rows, max_rows=300)

    def _check_rows(self, state: CheckedState) -> list[list[Any]]:
        if state.full is None or state.difference is None:
            was_checked = state.predicted and state.initial_values
            return [["full circuit", "none"]] if was_checked else []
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
        return blocks


@also_spelt("max_spikes", "most_spikes")
def lock(
    circuit: Circuit | Any,
    *,
    second_order: bool | None = None,
    burst_response: bool = False,
    functional: bool = False,
    starts: int = 200,
    max_spikes: int = 12,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> Locking:
    """The rhythms of a circuit or its networkx graph, predicted and then checked.

    The event map is run from random `starts` to rhythms of up to `max_spikes` a cell. For a plain
    pair, the pair map gives every state in which the cells alternate, with the options of `pair_map`.
    By default only the event map uses the `second_order`.

    From each prediction, Newton's method finds the periodic orbit of the coupled equations, so
    unstable states are checked too. The circuit is also simulated from several starts, and any
    rhythm that no map foresaw is listed as not `predicted`.
    """
    circuit = as_circuit(circuit)
    if len(circuit.cells) > MOST_CELLS:
        raise InputError(
            f"lock takes up to {MOST_CELLS} cells, not {len(circuit.cells)}. "
            "event_map(circuit).spike_times takes any number."
        )
    search = (
        count("starts", starts),
        count("max_spikes", max_spikes),
        count("seed", seed, least=0),
    )
    with progress.task("finding locked states") as report:
        reduction = Reduction(circuit, tolerance, workers)
        full, why_not = _full_circuit(reduction, tolerance)
        report(0.1)
        try:
            options = {"burst_response": burst_response, "functional": functional}
            found = predict(reduction, second_order=second_order, search=search, **options)
        except (NoMapError, NoRhythmError) as error:
            if full is None:
                raise
            reason = str(error).partition(". ")[0].rstrip(".")
            note = (
                f"No phase map captures this circuit ({reason}). The states are the full circuit's."
            )
            found = Prediction(warnings=[note])
        report(0.5)
        rivals, states = [state for state, _ in found.states], []
        for index, (state, source) in enumerate(found.states):
            wanted = full is not None and index < _MOST_CHECKS
            states.append(
                checked(state, source, rivals, full) if full and wanted else unchecked(state)
            )
            report(0.5 + 0.3 * (index + 1) / len(rivals))
        if full is None or len(states) > _MOST_CHECKS:
            found.warnings.append(why_not or f"Only the first {_MOST_CHECKS} states were checked.")
        if full is not None:
            known = [state.full for state in states if state.full]
            ends = endings(full, known, max_spikes, seed)
            _require_firing(reduction, ends)
            states += _surprises(ends, states, found, tuple(circuit.cells))
        if isinstance(found.map, PairMap) and is_uncertain(found.map):
            states = _with_uncertainty(states, found.map, seed)
    states.sort(key=lambda state: (not state.stable, -np.nan_to_num(state.share)))
    return Locking(
        tuple(states),
        found.rejected,
        tuple(found.warnings),
        found.map,
        tuple(circuit.cells),
        unlocked=found.unlocked,
        circuit=reduction.circuit,
        tolerance=tolerance,
        full_circuit=full,
        time_unit=circuit.time_unit,
    )


def _full_circuit(reduction: Reduction, tolerance: float) -> tuple[FullCircuit | None, str]:
    cells = reduction.circuit.cells.values()
    if not all(isinstance(cell, Model) for cell in cells):
        return None, "Nothing was checked in a full circuit, because a cell has no equations."
    if not reduction.cycles:
        raise next(iter(reduction.resting.values()))
    if sum(len(cell.states) for cell in cells if isinstance(cell, Model)) > _MOST_STATES:
        return (
            None,
            f"Nothing was checked in the full circuit, which has over {_MOST_STATES} states.",
        )
    return FullCircuit(reduction.circuit, reduction.cycles, tolerance), ""


def _with_uncertainty(states: list[CheckedState], pair: PairMap, seed: int) -> list[CheckedState]:
    entries = zip(locked_states(pair), locking_uncertainty(pair, seed=seed), strict=True)
    known = {state.point.tobytes(): entry for state, entry in entries}
    return [dataclasses.replace(s, uncertainty=known.get(s.point.tobytes())) for s in states]


def _require_firing(reduction: Reduction, ends: list[Ending]) -> None:
    """A cell that rests alone and in the circuit too is more likely a mistake than a finding."""
    for index, name in enumerate(reduction.circuit.cells):
        fires = (
            end.orbit.spikes[name] if end.orbit else end.rates is not None and end.rates[index]
            for end in ends
        )
        if name in reduction.resting and not any(fires):
            raise reduction.resting[name]


def _surprises(
    ends: list[Ending], states: list[CheckedState], found: Prediction, cells: tuple[str, ...]
) -> list[CheckedState]:
    """The rhythms that no map foresaw. Any other unforeseen end goes into the warnings."""

    def among(number: int) -> str:
        return f"From {number} of {len(ends)} starts"

    new = []
    for orbit, number in Counter(end.orbit for end in ends if end.orbit).items():
        if not any(state.full is orbit for state in states):
            initial = ", its initial values among them," * (ends[0].orbit is orbit)
            missed = ", which the map does not predict" * (found.map is not None)
            verb = "settles on" if orbit.stable else "is held by its symmetry on"
            new.append(
                unpredicted(
                    orbit, f"{among(number)}{initial} the full circuit {verb} this rhythm{missed}."
                )
            )
    for trouble, number in Counter(end.trouble for end in ends if end.trouble).items():
        found.warnings.append(f"{among(number)} the full circuit {trouble}.")
    rates = [end.rates for end in ends if end.rates is not None]
    if rates and found.map is None:
        means = dict(zip(cells, np.mean(rates, axis=0).tolist(), strict=True))
        found.unlocked = Unlocked(len(rates) / len(ends), means)
    elif rates and found.unlocked is None:
        ratio = display.ratio(np.mean(rates, axis=0))
        found.warnings.append(
            f"{among(len(rates))} the full circuit has not locked after 500 free periods, with "
            f"rates as {ratio}. The map does not predict that."
        )
    elif not rates and found.unlocked is not None and found.unlocked.share > 0.5:
        found.warnings.append(
            "The map stays unlocked from most starts, but the full circuit never did."
        )
    return new
