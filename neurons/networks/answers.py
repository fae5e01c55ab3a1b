"""The rhythms of one form in a circuit: which method finds them, and what makes them unstable."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from maps import display, progress
from maps.arrays import Complexes, Floats, Integers, spectrum
from maps.errors import InputError
from maps.networks.search import SearchOptions
from maps.patterns.spike_pattern import TOGETHER, Pattern, describe
from maps.solvers.stability import NEUTRAL
from neurons.circuits.circuit import Circuit
from neurons.circuits.free_cycles import find_cycles
from neurons.circuits.model_circuit import ModelCircuit
from neurons.networks.chains import chain_multipliers, is_long_chain
from neurons.networks.forms import NEARLY_TOGETHER, Clusters, Form, Wave
from neurons.networks.lags import LagSolver
from neurons.networks.quotient import Quotient
from neurons.networks.transverse import Transverse
from neurons.networks.waves import WaveSolver
from neurons.networks.wiring import Wiring, connections, firsts, in_order, members
from neurons.rhythms.orbits import FullState, Orbit, has_coinciding_events, quiet_guesses
from neurons.rhythms.return_map import CircuitMap
from neurons.rhythms.search import Search, searched
from neurons.rhythms.strategy import find_rhythms, strategy_for

Item = TypeVar("Item")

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
# A disturbance parts a cluster if its size there, or its range, is this fraction of its largest entry.
_PARTS = 0.3
# The growth at a corner is a mean over some tens of periods, which cannot tell this from no growth.
_UNDECIDED = 0.01

_AT_A_CORNER = (
    "Events coincide, and their order matters, so there are no Floquet multipliers. The one shown is "
    "the fastest growth that was seen among random disturbances of all cells."
)
_ROUGH_IN_A_CHAIN = (
    "The multipliers may be too large, if disturbances pass along this chain mostly one way."
)


@dataclass(frozen=True)
class Found:
    """A `rhythm` of the whole circuit, with the disturbances of it that are `growing`."""

    rhythm: FullState
    growing: tuple[str, ...]
    warnings: tuple[str, ...]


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
            return self._distinct(orbits + self._from_lags(lags, _BRIEF_RUN))
        if len(self.full.cells) > 1:
            orbits += LagSolver(self.search).orbits_from(lags, _BRIEF_RUN)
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
            return self._from_lags(lags, _BRIEF_RUN + size)
        if (successors := self._successors()) is None:
            return self._from_lags(np.arange(size)[None] * form.turns / size, _BRIEF_RUN)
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

    def _from_lags(self, lags: Floats, cycles: int) -> list[Orbit]:
        solver = LagSolver(self.search)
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

    def _by_cell(self, by_class: Mapping[str, Item]) -> dict[str, Item]:
        items = list(by_class.values())
        return {name: items[x] for name, x in zip(self.names, self.partition, strict=True)}

    def answer(self, orbits: Sequence[Orbit], obstacle: str) -> Answer:
        form, found, others = self.form, [], []
        spread = NEARLY_TOGETHER if obstacle or not self.quotient else TOGETHER
        with progress.task("finding the multipliers") as report:
            for index, orbit in enumerate(orbits):
                pattern = Pattern(orbit.period, self._by_cell(orbit.pattern.times))
                if (
                    form.holds_for(pattern)
                    if isinstance(form, Wave)
                    else form.holds_for(pattern, spread)
                ):
                    found.append(self._judged(orbit))
                else:
                    others.append(describe(pattern)[1])
                report((index + 1) / len(orbits))
        if others:
            names = display.first_few(list(dict.fromkeys(others)), 5, "; ")
            self.warnings.append(f"Rhythms of other forms were met on the way: {names}.")
        found.sort(key=lambda x: (not x.rhythm.stable, *x.rhythm.lag.values()))
        circuit = self.full.circuit
        if self.quotient:
            circuit = self.quotient.wiring.circuit.with_cells(self._by_cell(circuit.cells))
        return Answer(
            tuple(found), obstacle, tuple(self.warnings), circuit, self.full.assembly.capacity
        )

    @functools.cached_property
    def _transverse(self) -> Transverse | None:
        is_reduced = self.quotient and len(self.full.cells) < len(self.names)
        return Transverse(self.quotient) if self.quotient and is_reduced else None

    def _judged(self, orbit: Orbit) -> Found:
        """With the multipliers of the whole circuit."""
        rhythm = orbit.rhythm(copies=self.copies.get(orbit, 1))
        # Within a spike, a Jacobian is very sensitive to the point at which it is taken.
        (quiet,) = quiet_guesses([orbit])
        orbit = dataclasses.replace(orbit, point=quiet.point, section=quiet.section)
        multipliers, growing = orbit.multipliers, self._growing(orbit)
        is_corner = _is_corner(orbit)
        if self._transverse:
            assert isinstance(self.form, Clusters)
            parting = self._transverse.parting(orbit)
            if parting.corner_growth is None:
                multipliers = np.concatenate(
                    [multipliers, spectrum(parting.matrix)[: parting.rank]]
                )
                for vector in np.abs(_growing_vectors(parting.matrix)):
                    cells = parting.cells[vector > _PARTS * vector.max()]
                    growing += [
                        _within(x, self.form) for x in np.unique(self.form.partition[cells])
                    ]
            else:
                is_corner, multipliers = True, np.append(multipliers, parting.corner_growth)
                if parting.corner_growth > max(orbit.growth, 1) * (
                    1 + NEUTRAL + _UNDECIDED * bool(growing)
                ):
                    growing.append(_within(None, self.form))
        warnings = []
        if is_corner:
            multipliers = np.array([complex(np.abs(multipliers).max())])
            warnings.append(_AT_A_CORNER)
            if abs(multipliers[0] - 1) < _UNDECIDED:
                warnings.append("That growth is too near 1 for the verdict to be sure.")
        elif self._is_long_chain:
            if (exact := self._chain_multipliers(orbit)) is None:
                warnings.append(_ROUGH_IN_A_CHAIN)
            else:
                multipliers = exact
        multipliers = multipliers[np.lexsort((-multipliers.imag, -np.abs(multipliers)))]
        grows = abs(multipliers[0]) > 1 + NEUTRAL
        named = sorted(set(growing)) or ["of the firing times"]
        return Found(
            self._whole_rhythm(rhythm, orbit.point, multipliers),
            tuple(named if grows else ()),
            tuple(warnings),
        )

    @functools.cached_property
    def _is_long_chain(self) -> bool:
        return is_long_chain(
            connections(self.quotient.wiring.circuit if self.quotient else self.full.circuit)
        )

    def _chain_multipliers(self, orbit: Orbit) -> Complexes | None:
        if self.quotient and self._transverse:
            whole = self._transverse.whole
            return chain_multipliers(whole.full, whole.lift(orbit, self.quotient)[0], orbit.period)
        return chain_multipliers(self.full, orbit.point, orbit.period)

    def _growing(self, orbit: Orbit) -> list[str]:
        """Which disturbances grow in the circuit that was solved."""
        form, full = self.form, self.full
        if orbit.stable or orbit.neutral:
            return []
        if isinstance(form, Wave):
            return ["of the lags"]
        as_wholes = "between clusters" if form.count > 1 else "of all cells alike"
        if len(full.cells) == form.count:
            return [as_wholes]
        if _is_corner(orbit):
            return ["of the firing times"]
        (jacobian,) = CircuitMap(full, orbit.section).jacobian(orbit.point[None])
        voltages = [full.variables.index(x.voltage.name) for x in full.assembly.cells.values()]
        growing = []
        for vector in _growing_vectors(jacobian)[:, voltages]:
            growing += [
                _within(number, form)
                for number, cells in enumerate(members(form.partition[firsts(self.partition)]))
                if np.abs(vector[cells, None] - vector[cells]).max() > _PARTS * np.abs(vector).max()
            ] or [as_wholes]
        return growing

    def _whole_rhythm(self, rhythm: FullState, point: Floats, multipliers: Complexes) -> FullState:
        if self.quotient:
            start = self.quotient.whole_values(point)
        else:
            start = dict(zip(self.full.variables, point.tolist(), strict=True))
        is_stable = bool(abs(multipliers[0]) < 1 - NEUTRAL)
        return dataclasses.replace(
            rhythm,
            onsets=self._by_cell(rhythm.onsets),
            spikes=self._by_cell(rhythm.spikes),
            burst=self._by_cell(rhythm.burst),
            multipliers=multipliers,
            stable=is_stable,
            initial_values=start,
        )


def _is_corner(orbit: Orbit) -> bool:
    """Whether it has only a rate of growth, in the place of its multipliers."""
    has_one = len(orbit.multipliers) == 1 < len(orbit.full.variables) - 1
    return has_one and not orbit.full.is_smooth and has_coinciding_events(orbit)


def _growing_vectors(matrix: Floats) -> Complexes:
    """As rows, the eigenvectors whose multipliers lie outside the unit circle."""
    values, vectors = np.linalg.eig(matrix)
    return vectors.T[np.abs(values) > 1 + NEUTRAL].astype(np.complex128)


def _within(cluster: int | None, form: Clusters) -> str:
    if form.count == 1:
        return "that parts the cells"
    return "within a cluster" if cluster is None else f"within cluster {cluster + 1}"
