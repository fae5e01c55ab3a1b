"""The rhythms of one form in a circuit: which method finds them, and from where."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maps import display, progress
from maps.arrays import Floats, Integers
from maps.errors import InputError
from maps.networks.search import SearchOptions
from maps.patterns.spike_pattern import TOGETHER, describe
from neurons.circuits.circuit import Circuit
from neurons.circuits.free_cycles import find_cycles
from neurons.circuits.model_circuit import ModelCircuit
from neurons.networks.forms import NEARLY_TOGETHER, Clusters, Form, Wave
from neurons.networks.lags import LagSolver
from neurons.networks.quotient import Quotient
from neurons.networks.verdicts import Found, Judge
from neurons.networks.waves import WaveSolver
from neurons.networks.wiring import Wiring, firsts, in_order
from neurons.rhythms.orbits import Orbit
from neurons.rhythms.search import Search, searched
from neurons.rhythms.strategy import find_rhythms, strategy_for

# The starts of the ordinary search cover the lags of up to so many cells.
_MAX_SEARCHED = 5
# Beyond so many variables, the code for a Jacobian takes many minutes to compile.
_MAX_VARIABLES = 1500
# So many starts fill the lanes of one run.
_STARTS = 8
# In cycles. Starts are run so long before their lags are solved for, and those of a chain for one more
# cycle for each cell.
_BRIEF_RUN = 8
# In cycles: a lag along a whole chain that breaks its mirror symmetry.
_SLIGHT_LAG = 0.05


@dataclass(frozen=True)
class Answer:
    """What was `found`, in a `circuit` with the thresholds that were used.

    `obstacle` says why the cells of a cluster cannot be exactly together. A history of spikes had this
    `capacity`.
    """

    found: tuple[Found, ...]
    obstacle: str
    warnings: tuple[str, ...]
    circuit: Circuit
    capacity: int


def find_form(
    circuit: Circuit, wiring: Wiring | None, form: Form, options: SearchOptions, tolerance: float
) -> Answer:
    """A network in one model has no `wiring`, and is solved whole."""
    partition, obstacle = np.arange(len(circuit.cells)), ""
    if wiring and isinstance(form, Clusters):
        partition, obstacle = (
            in_order(wiring.balanced(form.partition)),
            wiring.imbalance(form.partition),
        )
    is_searched = bool(wiring) and isinstance(form, Clusters) and partition.max() < _MAX_SEARCHED
    if not is_searched:
        for name in ("starts", "max_spikes"):
            if getattr(options, f"has_chosen_{name}"):
                raise InputError(
                    f"{name} cannot act, since {form.name} is solved from its own lags here, with one "
                    "onset of each cell in a period. Leave it out."
                )

    def work(search: Search) -> Answer:
        finder = _Finder(search, Quotient(wiring, partition, search.full) if wiring else None, form)
        if isinstance(form, Wave):
            orbits = finder.waves(form)
        else:
            orbits = finder.cluster_states(form, options if is_searched else None)
        return finder.answer(orbits, obstacle)

    _require_few_variables(circuit, wiring)
    cells = find_cycles(wiring.quotient(partition) if wiring else circuit, tolerance)
    plan = strategy_for(1).plan(options.max_spikes if options.has_chosen_max_spikes else None)
    return searched(cells, {}, plan, work, seed=options.seed, tolerance=tolerance)


def _require_few_variables(circuit: Circuit, wiring: Wiring | None) -> None:
    if wiring is None:
        assert isinstance(circuit, ModelCircuit)
        total = len(circuit.model.states)
    else:
        total = sum(len(model.states) for model in wiring.models)
        for kind, strengths in zip(wiring.kinds, wiring.strengths, strict=True):
            if kind.gating:
                gates = strengths if kind.gating.reads_target else strengths.any(axis=0)
                total += len(kind.gating.initial) * int(np.count_nonzero(gates))
    if total > _MAX_VARIABLES:
        raise InputError(
            f"rhythm takes a circuit of up to {_MAX_VARIABLES} states, and this has {total}, with those "
            "of its gates. Use fewer cells. A gate that reads v_post counts once for each synapse."
        )


class _Finder:
    """The `search` is of the circuit of the `quotient`, or without one of a network in one model."""

    def __init__(self, search: Search, quotient: Quotient | None, form: Form) -> None:
        self.search, self.full, self.quotient, self.form = search, search.full, quotient, form
        self.names = quotient.wiring.names if quotient else list(search.full.cells)
        self.partition = quotient.partition if quotient else np.arange(len(self.names))
        self.warnings: list[str] = []
        self.copies: dict[Orbit, int] = {}

    def cluster_states(self, form: Clusters, options: SearchOptions | None) -> list[Orbit]:
        """From lags between the clusters, and with `options` by the ordinary search too."""
        orbits: list[Orbit] = []
        # Clusters that the symmetry passes on to each other can fire in turn, however unstable that is.
        if (
            1 < form.count == len(self.full.cells)
            and (successors := self._successors()) is not None
        ):
            orbits += filter(None, [WaveSolver(self.search, 1, successors).orbit()])
        spread = np.pad(self.search.starts.spread_lags(_STARTS - 1), [(0, 0), (1, 0)])
        clusters = form.partition[firsts(self.partition)]
        lags = np.vstack([np.arange(form.count) / form.count, spread[:, firsts(clusters)]])
        lags = lags[: 1 if form.count == 1 else None, clusters]
        if options is None:
            return self._distinct(
                orbits + self._from_lags(lags, _BRIEF_RUN, stays_near=form.count > 1)
            )
        if len(self.full.cells) > 1:
            orbits += LagSolver(self.search, stays_near=True).orbits_from(lags, _BRIEF_RUN)
        catalogue = self.search.catalogue
        for orbit in orbits:
            catalogue.add(0, orbit)
        starts = int(options.starts) if options.has_chosen_starts else None
        (findings,) = find_rhythms(self.search, (), strategy_for(1), starts)
        self.warnings += [f"With like cells held together: {text}" for text in findings.warnings()]
        self.copies = {orbit: catalogue.copies(0, orbit) for orbit in findings.orbits}
        if form.count > 1:
            self.warnings.append(
                f"The lags between the clusters were sought from {len(findings.outcomes)} starts. A "
                "state that few of them come near may have been missed."
            )
        return findings.orbits

    def waves(self, form: Wave) -> list[Orbit]:
        size = len(self.names)
        if form.turns is None:
            lags = np.outer(np.arange(_STARTS) / _STARTS + _SLIGHT_LAG / size, np.arange(size))
            return self._from_lags(lags, _BRIEF_RUN + size, stays_near=False)
        if (successors := self._successors()) is None:
            lags = np.arange(size)[None] * form.turns / size
            return self._from_lags(lags, _BRIEF_RUN, stays_near=True)
        solver = WaveSolver(self.search, form.turns, successors)
        if orbit := solver.orbit():
            return [orbit]
        text = "It was sought with one onset of each cell in a period."
        if solver.reached:
            text = (
                f"It was followed from no coupling up to {solver.reached:.1%} of these strengths."
            )
        self.warnings.append(text)
        return []

    def _from_lags(self, lags: Floats, cycles: int, *, stays_near: bool) -> list[Orbit]:
        solver = LagSolver(self.search, stays_near=stays_near)
        orbits = solver.orbits_from(lags, cycles)
        text = f"It was sought from {display.counted(len(lags), 'start')}"
        if solver.skipped:
            text += f", of which {solver.skipped} settled too slowly to be followed up"
        self.warnings.append(
            f"{text}, with one onset of each cell in a period. A state may have been missed."
        )
        if not orbits:
            self.warnings.append(
                "In every run, some cell fell silent or could not be followed."
                if np.isnan(solver.least_misfit)
                else f"At the end of the best run, the cells' periods differed by {solver.least_misfit:.2%}."
            )
        return orbits

    @staticmethod
    def _distinct(orbits: list[Orbit]) -> list[Orbit]:
        return [
            orbit
            for index, orbit in enumerate(orbits)
            if all(orbit.pattern.distance(x.pattern) > TOGETHER for x in orbits[:index])
        ]

    def _successors(self) -> Integers | None:
        """Each variable's counterpart in the next cell, if the circuit that is solved has that symmetry."""
        full, following = self.full, np.roll(np.arange(len(self.full.cells)), -1)
        if self.quotient:
            if not Wiring(full.circuit).is_cyclic():
                return None
            columns = [
                self.quotient.column.get(x.moved(following)) for x in self.quotient.variables
            ]
            return None if None in columns else np.array(columns)
        assert isinstance(full.circuit, ModelCircuit)
        exchange = {name: self.names[x] for name, x in zip(self.names, following, strict=True)}
        matches = full.circuit.symmetry().matching_states(exchange)
        if matches is None:
            return None
        for pair in exchange.items():
            memories = (full.assembly.cells[x].remembering(spike=0, onset=0, end=0) for x in pair)
            matches.update(zip(*memories, strict=False))
        return np.array([full.variables.index(matches[name]) for name in full.variables])

    def answer(self, orbits: Sequence[Orbit], obstacle: str) -> Answer:
        spread = NEARLY_TOGETHER if obstacle or not self.quotient else TOGETHER
        judge, found, others = Judge(self.full, self.quotient, self.form, spread), [], []
        with progress.task("finding the multipliers") as report:
            for index, orbit in enumerate(orbits):
                if judge.has_the_form(orbit):
                    found += judge.verdicts(orbit, self.copies.get(orbit, 1))
                else:
                    others.append(describe(judge.whole_pattern(orbit))[1])
                report((index + 1) / len(orbits))
        if others:
            names = display.first_few(list(dict.fromkeys(others)), 5, "; ")
            self.warnings.append(f"Rhythms of other forms were met on the way: {names}.")
        found.sort(key=lambda x: (not x.rhythm.stable, *x.rhythm.lag.values()))
        circuit, capacity = self.full.circuit, self.full.assembly.capacity
        if self.quotient:
            circuit = self.quotient.wiring.circuit.with_cells(judge.by_cell(circuit.cells))
        return Answer(tuple(found), obstacle, tuple(self.warnings), circuit, capacity)
