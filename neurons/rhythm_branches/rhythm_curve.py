"""The orbits of a circuit on one section, as a curve along a line of its parameters."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.continuation.curve import Curve, Diagnostics
from maps.patterns.symmetry import Symmetry
from maps.solvers.stability import NEUTRAL
from neurons.rhythm_branches.symmetries import defects, is_symmetry, synchronous_twins
from neurons.rhythms.full_circuit import FullCircuit
from neurons.rhythms.orbits import (
    Orbit,
    floquet_multipliers,
    growth_at_corners,
    has_coinciding_events,
)
from neurons.rhythms.return_map import CircuitMap

# The equations are solved to this multiple of the map's accuracy, which a long period may not reach.
_ACCURACY_FACTOR = 10
# A Jacobian at this tolerance serves Newton's method, unless a multiplier is this near to 1.
_ROUGH_TOLERANCE, _SLOW = 1e-7, 1e-2
# In scaled units. Newton's method keeps its Jacobian within this distance.
_KEPT_WITHIN = 1e-5
# In scaled units: the increment of a central difference, whose error and rounding then both stay
# under 1e-5.
_INCREMENT = 1e-5
# In units of the scales. Variables that are held equal must not part by more in a period.
_MAX_PARTING = 1e-6
# In periods. Events of a seed that are this close are taken to coincide all along its branch.
_SIMULTANEOUS = 1e-7
# A step changes the period by no more than this fraction, which the state on a section may not show.
_MAX_SLOWING = 0.05
# A step may have passed an orbit with more symmetry if it comes this many times nearer to one.
_MAX_APPROACH = 3
# The fixed cost of a run, in the units of `Effort`: about a millisecond.
_COST_OF_A_RUN = 4e4
# So many of the latest points keep their diagnosis, since two tests may vanish at one place.
_REMEMBERED = 64


@dataclass(frozen=True)
class Line:
    """The varied parameters of `full` at `origin` plus a position times `direction`.

    Positions run between the `ends`. `generic` values are none at which cells are alike by chance,
    and the circuit has this `symmetry` there.
    """

    full: FullCircuit
    origin: Floats
    direction: Floats
    ends: tuple[float, float]
    generic: Mapping[str, float]
    symmetry: Symmetry

    @property
    def names(self) -> tuple[str, ...]:
        return self.full.assembly.varied

    @functools.cached_property
    def permutations(self) -> Integers:
        """Where there are too many to list, there is only the identity."""
        listed = self.symmetry.permutations
        return np.arange(len(self.full.cells))[None] if listed is None else listed

    def columns_at(self, positions: Floats) -> dict[str, Floats]:
        rows = self.origin + positions[:, None] * self.direction
        return dict(zip(self.names, rows.T, strict=True))

    def values_at(self, position: float) -> dict[str, float]:
        return dict(
            zip(self.names, (self.origin + position * self.direction).tolist(), strict=True)
        )

    def position_of(self, orbit: Orbit) -> float:
        """For an orbit that lies on the line."""
        index = int(np.abs(self.direction).argmax())
        return float((orbit.values[self.names[index]] - self.origin[index]) / self.direction[index])


@dataclass(frozen=True)
class OrbitData:
    """An `orbit` of a curve, the map's `jacobian` in its states, and its `defects` of symmetry.

    At a corner, the orbit's one multiplier is the growth of disturbances.
    """

    orbit: Orbit
    jacobian: Floats
    defects: Floats
    is_corner: bool = False


class RhythmCurve(Curve):
    """The orbits that have the section, the numbers of spikes and the symmetries of a `seed`.

    The unknowns are the scaled variables that change, and then the position on the `line`. Cells in
    synchrony share theirs, since the map may have a corner or a jump where they part. There is a test
    for the modulus of each multiplier, so that every change of stability is an event.
    """

    crossings = False

    def __init__(self, line: Line, seed: Orbit) -> None:
        self.line, self.seed, self.full = line, seed, line.full
        self.full.widen_scales(np.where(self.full.is_instant, 0, seed.point)[None])
        self.map = CircuitMap(self.full, seed.section)
        self.accuracy, self.noise = _ACCURACY_FACTOR * self.map.accuracy, NEUTRAL / 10
        self.counts = [len(train) for train in seed.spikes]
        self.is_symmetry = is_symmetry(defects(seed, line.permutations))

        self._twins = synchronous_twins(seed, line.generic)
        self._is_held = self._held_variables()
        is_first = self._twins == np.arange(len(self._twins))
        self._free = np.flatnonzero(is_first & ~self._is_held)
        self._scales = self.map.scales[self._free]
        # From the scaled unknowns to the change of every variable.
        self._expansion = (self._twins[:, None] == self._free) * self._scales
        self.is_tied_at_a_corner = not (self.full.is_smooth or is_first.all())
        # Events that only meet in passing leave the orbits on either side their multipliers.
        self.may_have_corners = self.is_tied_at_a_corner or (
            not self.full.is_smooth and has_coinciding_events(seed, _SIMULTANEOUS)
        )
        self._jacobian_at, self._jacobian = np.full(len(self._free) + 1, np.inf), np.empty(0)
        self._is_slow = bool((np.abs(seed.multipliers - 1) < _SLOW).any())
        # Their Jacobian is taken a little to one side, by a multiple of its tolerance.
        self._has_coinciding_events = has_coinciding_events(seed)
        self._diagnoses: dict[bytes, Diagnostics] = {}

    def _held_variables(self) -> Flags:
        """Those that no period changes, such as what a silent cell remembers or has left to release."""
        full, point = self.full, self.seed.point
        still = ~full.is_flowing & ~full.is_instant
        # Two starts that differ in a variable stay exactly so if nothing sets it.
        starts = np.array([point, point + _INCREMENT * still * self.map.scales])
        position = self.line.position_of(self.seed)
        images = self.map_at(np.full(2, position)).step(starts)
        return (still & (images == starts).all(axis=0)) | (full.is_instant & (point <= full.never))

    def map_at(self, positions: Floats, map: CircuitMap | None = None) -> CircuitMap:
        """The map for a list of points, each at its own position."""
        self.full.effort.spent += _COST_OF_A_RUN
        varied = (map or self.map).with_value_arrays(self.line.columns_at(positions))
        assert isinstance(varied, CircuitMap)
        return varied

    def pack(self, state: Floats, position: float) -> Floats:
        return np.append(state[self._free] / self._scales, position)

    def states_of(self, points: Floats) -> Floats:
        """All the variables, for each row of unknowns."""
        return np.where(self._is_held, self.seed.point, points[..., :-1] @ self._expansion.T)

    def difference(self, point: Floats, other: Floats) -> Floats:
        apart = self.map.difference(self.states_of(point), self.states_of(other))
        return np.append(apart[self._free] / self._scales, point[-1] - other[-1])

    def returns(self, states: Floats, positions: Floats) -> tuple[Floats, list[Orbit]]:
        """Each state's image, and its run as an orbit whose multipliers are not known."""
        full, map = self.full, self.map_at(positions)
        runs = map.run_from(states, log=full.events)
        images = map.images_after(runs)
        images[full.is_stuck(runs)] = np.nan
        crossings = [runs.logs[x].by_trial(runs.logs[x].time, len(states)) for x in full.events]
        return images, [
            Orbit(
                full=full,
                point=states[row],
                section=self.seed.section._replace(period=period),
                values=self.line.values_at(float(positions[row])),
                period=period,
                spikes=tuple(x[row] for x in crossings[::2]),
                ends=tuple(x[row] for x in crossings[1::2]),
                delays=full.delays(runs, row),
                multipliers=np.array([np.nan], dtype=np.complex128),
            )
            for row, period in enumerate(runs.time.tolist())
        ]

    def has_same_spikes(self, orbit: Orbit) -> bool:
        return [len(train) for train in orbit.spikes] == self.counts

    def residuals(self, points: Floats) -> tuple[Floats, list[Orbit]]:
        """By row of unknowns. They are NaN where a run has other spikes, or its twins part."""
        states = self.states_of(points)
        images, orbits = self.returns(states, points[:, -1])
        changes = self.map.difference(images, states)
        parting = (np.abs(changes - changes[:, self._twins]) / self.map.scales).max(axis=1)
        is_sound = (parting <= _MAX_PARTING) & [self.has_same_spikes(orbit) for orbit in orbits]
        return np.where(is_sound[:, None], changes[:, self._free] / self._scales, np.nan), orbits

    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        (residual,) = self.residuals(point[None])[0]
        if not np.isfinite(residual).all():
            return residual, np.full((len(residual), len(point)), np.nan)
        moved = np.abs(point - self._jacobian_at).max()
        if moved > max(stale, _KEPT_WITHIN) or np.isnan(self._jacobian).any():
            self._jacobian_at, self._jacobian = point.copy(), self._derivatives(point, residual)
        return residual, self._jacobian

    def _derivatives(self, point: Floats, residual: Floats) -> Floats:
        if self.is_tied_at_a_corner:
            return self._difference_quotients(point, residual)
        is_delicate = self._is_slow or self._has_coinciding_events
        map = self.map if is_delicate else self.map.with_rough_jacobian(_ROUGH_TOLERANCE)
        states = self.states_of(point[None])
        (whole,) = self.map_at(point[-1:], map).linearise_with_parameters(states, self.line.names)[
            1
        ]
        if np.isnan(whole).any():
            return self._difference_quotients(point, residual)
        by_state, by_parameter = np.hsplit(whole[self._free], [states.shape[1]])
        columns = np.column_stack([by_state @ self._expansion, by_parameter @ self.line.direction])
        return columns / self._scales[:, None] - np.eye(*columns.shape)

    def _difference_quotients(self, point: Floats, residual: Floats) -> Floats:
        offsets = _INCREMENT * np.eye(len(point))
        ahead, behind = np.split(self.residuals(point + np.vstack([offsets, -offsets]))[0], 2)
        sides = np.array([ahead - residual, residual - behind]) / _INCREMENT
        # Beside a border, only one side has the derivative.
        return np.where(np.isnan(sides), sides[::-1], sides).mean(axis=0).T

    def diagnose(self, point: Floats, jacobian: Floats) -> Diagnostics:
        key = point.tobytes()
        if key not in self._diagnoses:
            if len(self._diagnoses) >= _REMEMBERED:
                del self._diagnoses[next(iter(self._diagnoses))]
            data, (low, high) = self.measure(point), self.line.ends
            moduli = np.zeros(len(self.full.variables))
            moduli[: len(data.orbit.multipliers)] = np.abs(data.orbit.multipliers)
            # A corner has only one multiplier, so the others would seem to jump.
            watched = moduli[:1] if self.is_tied_at_a_corner else moduli
            tests = {f"multiplier {n}": 1 - 2 / (1 + x) for n, x in enumerate(watched.tolist(), 1)}
            bounds = {"low": float(point[-1] - low), "high": float(high - point[-1])}
            self._diagnoses[key] = Diagnostics(tests, bounds=bounds, data=data)
        return self._diagnoses[key]

    def measure(self, point: Floats) -> OrbitData:
        states, position = self.states_of(point[None]), point[-1:]
        (orbit,) = self.returns(states, position)[1]
        jacobians = self.map_at(position).jacobian(states)
        (multipliers,) = floquet_multipliers(self.full, jacobians)
        self._is_slow, growth = bool((np.abs(multipliers - 1) < _SLOW).any()), np.nan
        if self.may_have_corners:
            values = self.line.columns_at(position)
            (growth,) = growth_at_corners(self.map, states, jacobians, values)
        is_corner = not np.isnan(growth)
        orbit = dataclasses.replace(
            orbit, multipliers=np.array([complex(growth)]) if is_corner else multipliers
        )
        asymmetry = defects(orbit, self.line.permutations) if self.has_same_spikes(orbit) else None
        return OrbitData(
            orbit, jacobians[0], np.empty((0, 1)) if asymmetry is None else asymmetry, is_corner
        )

    def asymmetry(self, data: OrbitData) -> float:
        """How far an orbit is from having one more symmetry, or from repeating sooner."""
        sizes = [np.abs(row).max() for row in self._broken(data)]
        return float(min(sizes, default=np.inf))

    def _broken(self, data: OrbitData) -> Sequence[Floats] | Floats:
        return data.defects[~self.is_symmetry] if len(data.defects) else []

    def leaps(self, before: Diagnostics, after: Diagnostics) -> bool:
        if abs(after.data.orbit.period / before.data.orbit.period - 1) > _MAX_SLOWING:
            return True
        # An orbit with more symmetry solves the same equations, and a mirror image lies beyond it.
        old, new = self._broken(before.data), self._broken(after.data)
        if not (len(old) and len(new)):
            return False
        nearest = int(np.abs(old).max(axis=1).argmin())
        return bool(new[nearest] @ old[nearest] < old[nearest] @ old[nearest] / _MAX_APPROACH)
