"""What `lock` does when it is asked about one form of rhythm."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.display import Block, Column, Table
from maps.errors import InputError, count
from maps.networks.search import SearchOptions
from maps.patterns.rhythm import MAX_MULTIPLIERS
from maps.patterns.spike_pattern import TOGETHER, lag_difference
from maps.results import Record
from maps.solvers.stability import NEUTRAL
from neurons.circuits.circuit import Circuit
from neurons.circuits.free_cycles import find_cycles
from neurons.circuits.model_assembly import assemble
from neurons.circuits.simulation import simulate_assembly
from neurons.locking.checked import CheckedState, unpredicted
from neurons.locking.results import Locking
from neurons.models.model import Model
from neurons.networks.answers import Answer, find_form
from neurons.networks.forms import NEARLY_TOGETHER, Clusters, Form, Wave, form_of
from neurons.networks.verdicts import Found
from neurons.networks.wiring import Wiring, firsts
from neurons.rhythms.search import Search
from neurons.rhythms.strategy import strategy_for
from neurons.simulation.activity import CircuitActivity
from neurons.simulation.run import SAMPLES

# A terminal has room for the lags of so many clusters.
_MAX_LAGS = 3
# Enough digits to show how a multiplier differs from 1, down to where it counts as 1.
_DIGITS = 7


def lock_one_rhythm(
    circuit: Circuit,
    rhythm: str | Iterable[Iterable[str]],
    options: SearchOptions,
    tolerance: float,
) -> Locking:
    for name, cell in circuit.cells.items():
        if not isinstance(cell, Model):
            raise InputError(
                f"rhythm needs the equations of every cell, and '{name}' has none. Give it a model, "
                "or leave rhythm out."
            )
    wiring = Wiring(circuit) if circuit.has_separate_cells else None
    form = form_of(rhythm, circuit, wiring)
    answer = find_form(circuit, wiring, form, options, tolerance)
    return _OneRhythm(
        states=tuple(_state(found, form) for found in answer.found),
        rejected=(),
        warnings=answer.warnings,
        map=None,
        cells=tuple(circuit.cells),
        circuit=answer.circuit,
        tolerance=tolerance,
        searched=None,
        time_unit=circuit.time_unit,
        _form=form,
        _answer=answer,
    )


def _state(found: Found, form: Form) -> CheckedState:
    segments = None
    if isinstance(form, Wave):
        lags = form.segment_lags(found.rhythm.spike_pattern)
        segments = {"mean": float(lags.mean()), "min": float(lags.min()), "max": float(lags.max())}
    state = unpredicted(found.rhythm, found.warnings)
    return dataclasses.replace(state, growing=found.growing, lag_per_segment=segments)


def _is_neutral(state: CheckedState) -> bool:
    return bool(abs(abs(state.multipliers[0]) - 1) <= NEUTRAL)


def _verdict(state: CheckedState) -> str:
    growth = float(abs(state.multipliers[0]))
    if _is_neutral(state):
        return f"neutral: its leading multiplier has a modulus within {NEUTRAL:g} of 1"
    # Three digits of its distance from 1.
    digits = min(max(3 - math.floor(math.log10(min(abs(growth - 1), 1))), 4), _DIGITS)
    if state.stable:
        return f"stable: each period leaves {round(growth, _DIGITS):.{digits}g} of the slowest disturbance"
    which = " and one ".join(state.growing or ())
    if math.isinf(growth):
        return f"unstable: the least disturbance {which} leads far away at once"
    if len(state.growing or ()) > 1:
        return (
            f"unstable: a disturbance {which} grow, by up to {growth:.{digits}g} times in a period"
        )
    return f"unstable: a disturbance {which} grows {growth:.{digits}g} times in a period"


@dataclass(frozen=True, repr=False, kw_only=True)
class _OneRhythm(Locking):
    """The states of one form. The whole circuit is compiled only if it is to be run."""

    _form: Form
    _answer: Answer

    def simulate(
        self, state: CheckedState, *, cycles: int = 3, samples: int = SAMPLES
    ) -> CircuitActivity:
        until = count("cycles", cycles) * state.period
        assembly = assemble(self.circuit, self._answer.capacity)
        return simulate_assembly(assembly, state.initial_values, until, samples, self.tolerance)

    @functools.cached_property
    def _whole_search(self) -> Search:
        cells, plan = find_cycles(self.circuit, self.tolerance), strategy_for(1).plan()
        return Search(cells, {}, self._answer.capacity, plan, 0, self.tolerance)

    def full_search(self) -> Search:
        return self._whole_search

    def record(self) -> Record:
        return {**super().record(), "answer": self.headline()}

    def headline(self) -> str:
        form, obstacle = self._form, self._answer.obstacle
        name = form.name
        if isinstance(form, Clusters) and form.count > 1:
            name = f"the state of {name}"
        subject = name[0].upper() + name[1:]
        if obstacle:
            near = f"with each cell within {NEARLY_TOGETHER:g} cycles of its cluster"
            if not self.states:
                return (
                    f"{subject} cannot be exact, since {obstacle}, and no rhythm was found {near}."
                )
            subject = f"{subject} cannot be exact, since {obstacle}, but a rhythm near it"
        elif self.states and isinstance(form, Clusters) and self._spreads(form).max() > TOGETHER:
            subject = f"A rhythm near {name}"
        if not self.states:
            return f"{subject} was not found in this circuit."
        if len(self) == 1:
            return f"{subject} is {_verdict(self[0])}.{self._lag_sentence(self[0])}"
        stable = sum(state.stable for state in self)
        text = f"{subject} has {len(self)} solutions, {stable or 'none'} of them stable."
        return f"{text} The first is {_verdict(self[0])}.{self._lag_sentence(self[0])}"

    def _lag_sentence(self, state: CheckedState) -> str:
        if state.lag_per_segment is None or self._form.name == "splay":
            return ""
        mean, least, most = (f"{_rounded(x):g}" for x in state.lag_per_segment.values())
        spread = f", from {least} to {most}" if least != most else ""
        return f" Its lag per segment is {mean} cycles{spread}."

    def _lags(self) -> Floats:
        return np.array([list(state.lag.values()) for state in self])

    def _spreads(self, form: Clusters) -> Floats:
        """For each state, the largest lag of a cell from the first of its cluster."""
        lags, leaders = self._lags(), firsts(form.partition)[form.partition]
        return np.asarray(np.abs(lag_difference(lags, lags[:, leaders])).max(axis=1))

    def _lag_columns(self) -> list[Column]:
        form = self._form
        if isinstance(form, Wave):
            segments = [x.lag_per_segment or {} for x in self]
            headings = {"mean": "lag per segment", "min": "least", "max": "greatest"}
            return [
                Column(text, [_rounded(x[key]) for x in segments]) for key, text in headings.items()
            ]
        lags, leaders = self._lags(), firsts(form.partition)
        columns = [
            Column(f"lag of cluster {number}", [_rounded(x) for x in lags[:, cell]])
            for number, cell in enumerate(leaders[1 : 1 + _MAX_LAGS], 2)
        ]
        if (spreads := self._spreads(form)).max() > TOGETHER:
            columns.append(Column("spread", [_rounded(x) for x in spreads]))
        return columns

    def table(self) -> Table:
        multipliers = [display.show_multipliers(x.multipliers, MAX_MULTIPLIERS) for x in self]
        columns = [
            *self.state_columns(),
            Column("period", [state.period for state in self], self.time_unit),
            *self._lag_columns(),
            Column("stable", ["neutral" if _is_neutral(x) else x.stable for x in self]),
            Column("multipliers", multipliers),
        ]
        if any(state.growing for state in self):
            columns.append(
                Column("growing disturbance", [", ".join(x.growing or ()) for x in self])
            )
        clusters = self._form.count if isinstance(self._form, Clusters) else 0
        omitted = [f"lag of cluster {number}" for number in range(_MAX_LAGS + 2, clusters + 1)]
        return Table(columns, max_rows=300, omitted=omitted)

    def blocks(self) -> list[Block]:
        return [self.headline(), "", self.table()] if self.states else [self.headline()]


def _rounded(lag: float) -> float:
    return round(float(lag), display.DECIMALS) + 0.0
