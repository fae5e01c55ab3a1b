"""From an orbit of the circuit that was solved to the rhythm of the whole, with its stability."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from maps.arrays import Complexes, Floats, spectrum
from maps.patterns.spike_pattern import Pattern
from maps.solvers.stability import NEUTRAL
from neurons.networks.forms import Clusters, Form, Wave
from neurons.networks.quotient import Quotient
from neurons.networks.transverse import Transverse
from neurons.networks.wiring import firsts, members
from neurons.rhythms.chains import chain_multipliers, connections, is_long_chain
from neurons.rhythms.full_circuit import FullCircuit
from neurons.rhythms.orbits import FullState, Orbit, has_coinciding_events, quiet_guesses
from neurons.rhythms.return_map import CircuitMap

Item = TypeVar("Item")

# A disturbance parts a cluster if its size there, or its range, is this fraction of its largest entry.
_PARTS = 0.3
# The growth at a corner is a mean over some tens of periods, which cannot tell this from no growth.
_UNDECIDED = 0.01

_AT_A_CORNER = (
    "Events coincide, and their order matters, so there are no Floquet multipliers. The one shown is "
    "the fastest growth that was seen among random disturbances of all cells."
)
_SET_OFF = "The first cell of a cluster sets off the others, so they fire from different states."
_ROUGH_IN_A_CHAIN = (
    "The multipliers may be too large, if disturbances pass along this chain mostly one way."
)


@dataclass(frozen=True)
class Found:
    """A `rhythm` of the whole circuit, with the disturbances of it that are `growing`."""

    rhythm: FullState
    growing: tuple[str, ...]
    warnings: tuple[str, ...]


class Judge:
    """For orbits of `full`: the system of the `quotient`, or without one of a network in one model.

    The cells of a cluster of the `form` may have this `spread` of lags.
    """

    def __init__(
        self, full: FullCircuit, quotient: Quotient | None, form: Form, spread: float
    ) -> None:
        self.full, self.quotient, self.form, self.spread = full, quotient, form, spread
        self.names = quotient.wiring.names if quotient else list(full.cells)
        self.partition = quotient.partition if quotient else np.arange(len(self.names))

    def by_cell(self, by_class: Mapping[str, Item]) -> dict[str, Item]:
        items = list(by_class.values())
        return {name: items[x] for name, x in zip(self.names, self.partition, strict=True)}

    def whole_pattern(self, orbit: Orbit) -> Pattern:
        return Pattern(orbit.period, self.by_cell(orbit.pattern.times))

    def has_the_form(self, orbit: Orbit) -> bool:
        pattern, form = self.whole_pattern(orbit), self.form
        return (
            form.holds_for(pattern)
            if isinstance(form, Wave)
            else form.holds_for(pattern, self.spread)
        )

    def verdicts(self, orbit: Orbit, copies: int) -> list[Found]:
        """That on the orbit, and if it lies at a jump, on any of the same form beyond that."""
        found = [self._verdict(orbit, copies)]
        if self._transverse and np.isinf(found[0].rhythm.multipliers[0]):
            whole, beyond = self._transverse.whole, self._transverse.beyond_a_jump(orbit)
            judge = Judge(whole.full, whole, self.form, self.spread)
            if beyond and math.isfinite(beyond.growth) and judge.has_the_form(beyond):
                (verdict,) = judge.verdicts(beyond, 1)
                found.append(dataclasses.replace(verdict, warnings=(_SET_OFF, *verdict.warnings)))
        return found

    @functools.cached_property
    def _transverse(self) -> Transverse | None:
        is_reduced = self.quotient and len(self.full.cells) < len(self.names)
        return Transverse(self.quotient) if self.quotient and is_reduced else None

    def _verdict(self, orbit: Orbit, copies: int) -> Found:
        """With the multipliers of the whole circuit."""
        rhythm = orbit.rhythm(copies=copies)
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
                # The whole circuit also shows, roughly, any growth of the one that was solved.
                explained = orbit.growth * (1 + _UNDECIDED) if growing else 1
                if parting.corner_growth > explained:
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
            return chain_multipliers(
                whole.full, whole.lift(orbit, self.quotient)[0], orbit.period, {}
            )
        return chain_multipliers(self.full, orbit.point, orbit.period, {})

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
            onsets=self.by_cell(rhythm.onsets),
            spikes=self.by_cell(rhythm.spikes),
            burst=self.by_cell(rhythm.burst),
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
