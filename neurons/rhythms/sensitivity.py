"""How a rhythm changes with the parameters of its circuit, by the implicit function theorem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.display import Block, Column, Table
from maps.patterns.spike_pattern import lag_difference, pattern_origin
from maps.results import Columns, Record, Tabular, columns_of
from maps.visibility import internal
from neurons.circuits.circuit import Circuit
from neurons.engine.runs import Log
from neurons.engine.tangent import LAG
from neurons.rhythms.full_circuit import section_values
from neurons.rhythms.orbits import FullState, Orbit, has_coinciding_events
from neurons.rhythms.return_map import CircuitMap
from neurons.rhythms.search import Search

# Against the tolerance, in units of the scales: enough to part events that coincide.
_PARTING = 1e3
# Derivatives for two orders of such events are one if they agree to this fraction of the largest.
_SAME_DERIVATIVE = 1e-3
# A relative change that is this much smaller than the largest is only the error of that.
_NEGLIGIBLE = 1e-7
# A terminal has room for the lags and bursts of so many cells.
_MAX_CELLS_SHOWN = 3


@dataclass(frozen=True)
class Derivatives:
    """Those of an orbit's `period`, its `point`, and each cell's `lag` and `burst`, by parameter first."""

    period: Floats
    point: Floats
    lag: Floats
    burst: Floats


def derivatives_of(orbit: Orbit) -> Derivatives:
    """By each varied parameter of its circuit. One that depends on the order of two events is NaN."""
    if not has_coinciding_events(orbit):
        return _derivatives_at(orbit, orbit.point)
    full = orbit.full
    direction = np.random.default_rng(0).normal(size=len(orbit.point)) * full.scales
    one, other = (
        _derivatives_at(orbit, orbit.point + sign * _PARTING * full.tolerance * direction)
        for sign in (1, -1)
    )
    relative = [
        np.column_stack([x.period / orbit.period, x.lag, x.burst / orbit.period])
        for x in (one, other)
    ]
    differences, sizes = (
        np.abs(relative[0] - relative[1]),
        np.fmax.reduce(np.abs(relative[0]), axis=1, keepdims=True),
    )
    is_sure = np.where(differences > _SAME_DERIVATIVE * sizes, np.nan, 1)
    for_lags, for_bursts = np.split(is_sure[:, 1:], 2, axis=1)
    return Derivatives(
        period=(one.period + other.period) / 2 * is_sure[:, 0],
        point=(one.point + other.point) / 2,
        lag=(one.lag + other.lag) / 2 * for_lags,
        burst=(one.burst + other.burst) / 2 * for_bursts,
    )


def _derivatives_at(orbit: Orbit, point: Floats) -> Derivatives:
    """With the map F, the fixed point moves by (I - dF/dx)^-1 dF/dp. One more run carries that round."""
    full, size, names = orbit.full, len(point), orbit.full.assembly.varied
    values = {name: np.array([value]) for name, value in orbit.values.items()}
    map = CircuitMap(full, orbit.section).with_value_arrays(values)
    assert isinstance(map, CircuitMap)
    by_state, by_parameter = np.split(
        map.linearise_with_parameters(point[None], names)[1][0], [size], axis=1
    )
    # A variable that nothing changes stays as it is.
    by_state[(by_state == np.eye(size)).all(axis=1)] = 0
    moves = np.linalg.solve(np.eye(size) - by_state, by_parameter).T

    rows = [full.assembly.derivatives_at(orbit.values, name) for name in names]
    tangents = dict(zip(full.variables, moves.T, strict=True))
    tangents |= {
        variable: np.array([row[variable] for row in rows]) for variable in full.assembly.formulas
    }
    runs = full.run(
        point[None],
        values | section_values([orbit.section]),
        2 * orbit.period,
        tangents=tangents,
        log=full.events,
        logged=[LAG.name],
    )
    periods = runs.tangent("t")

    def delays_of(times: Floats, log: Log) -> Floats:
        """By parameter, how much later the events at these times come. Some may lie in another period."""
        logged, delays = log.time[log.trial == 0], log.after[LAG.name].reshape(len(names), -1)
        nearest = np.abs(
            lag_difference(times[:, None] / orbit.period, logged / orbit.period)
        ).argmin(axis=1)
        return delays[:, nearest] + np.outer(
            periods, np.round((times - logged[nearest]) / orbit.period)
        )

    lags, bursts = np.full((2, len(names), len(full.cells)), np.nan)
    first = full.cells.index(orbit.pattern.lead)
    origin = np.array([pattern_origin(orbit.onsets[first], orbit.period)])
    origin_delay = delays_of(origin, runs.logs[full.spike_events[first]])[:, 0]
    for cell, (name, onsets) in enumerate(zip(full.cells, orbit.onsets, strict=True)):
        if len(onsets):
            starts, ends = (runs.logs[event] for event in full.assembly.cells[name].events)
            lag = orbit.pattern.lag[name]
            later = delays_of(origin + lag * orbit.period, starts)[:, 0] - origin_delay
            lags[:, cell] = (later - lag * periods) / orbit.period
            bursts[:, cell] = (
                delays_of(orbit.burst_ends(cell), ends) - delays_of(onsets, starts)
            ).mean(axis=1)
    return Derivatives(periods, moves, lags, bursts)


@internal("rhythm")
@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Tabular):
    """The exact derivatives of a rhythm by some parameters of its circuit.

    Each mapping is by parameter, the most influential first. That is the one for which a change by one
    per cent of its value moves the period, a lag or a burst by the largest fraction of a cycle.

    Attributes
    ----------
    values : dict
        The parameters themselves.
    period : dict
        The derivative of the period.
    lag, burst : dict
        By cell, the derivatives of its lag and of its mean burst length. They are NaN for a silent cell,
        and where they depend on the order of spikes that coincide.
    """

    values: Mapping[str, float]
    period: Mapping[str, float]
    lag: Mapping[str, Mapping[str, float]]
    burst: Mapping[str, Mapping[str, float]]
    rhythm: FullState

    def record(self) -> Record:
        return {
            name: {part: getattr(self, part)[name] for part in ("period", "lag", "burst")}
            for name in self.values
        }

    def columns(self) -> Columns:
        return columns_of(
            {"parameter": name, "value": self.values[name], **x}
            for name, x in self.record().items()
        )

    def blocks(self) -> list[Block]:
        period, firing = self.rhythm.period, [name for name, x in self.rhythm.spikes.items() if x]
        derivatives = {"period": [x / period for x in self.period.values()]}
        for cell in firing[1 : 1 + _MAX_CELLS_SHOWN]:
            derivatives[f"lag of {cell}"] = [x[cell] for x in self.lag.values()]
        for cell in firing[:_MAX_CELLS_SHOWN]:
            if self.rhythm.burst[cell]:
                derivatives[f"burst of {cell}"] = [x[cell] / period for x in self.burst.values()]
        changes = np.array([*derivatives.values()]) * np.abs([*self.values.values()])
        changes[np.abs(changes) < _NEGLIGIBLE * np.nanmax(np.abs(changes), initial=0)] = 0
        columns = [
            Column(name, row, format=display.with_digits(3))
            for name, row in zip(derivatives, changes, strict=True)
        ]
        return [
            "The change, in per cent of a cycle, if a parameter rises by one per cent of its size:",
            "",
            Table(
                [
                    Column("parameter", list(self.values)),
                    Column("value", [*self.values.values()]),
                    *columns,
                ]
            ),
        ]

    def notes(self) -> list[str]:
        firing = [name for name, x in self.rhythm.spikes.items() if x]
        doubtful = [
            name
            for name, x in self.lag.items()
            if np.isnan([self.period[name], *(x[c] for c in firing)]).any()
        ]
        if not doubtful:
            return []
        return [
            f"By {display.first_few(doubtful, 5)} the rhythm has no one derivative, since that depends on "
            "which of two coinciding spikes comes first."
        ]


def all_parameters(circuit: Circuit) -> list[str]:
    """Those that reach every value once. A delay of zero is left out, since it has no derivative."""
    undelayed = {f"{name}.delay" for name, synapse in circuit.synapses.items() if not synapse.delay}
    names = circuit.independent_names()
    bound = [
        name
        for name in circuit.parameters
        if name in names and not undelayed.isdisjoint(circuit.formulas_in([name]))
    ]
    return [name for name in names if name not in undelayed and name not in bound]


def _apart(circuit: Circuit, names: Sequence[str]) -> list[list[str]]:
    """Groups in which no two names move one value, as "*.strength" and "ab.strength" do."""
    groups: list[tuple[list[str], set[str]]] = []
    for name in names:
        moved = set(circuit.formulas_in([name]))
        group = next((x for x in groups if x[1].isdisjoint(moved)), None)
        if group is None:
            groups.append(group := ([], set()))
        group[0].append(name)
        group[1].update(moved)
    return [members for members, _ in groups]


def sensitivity_of(search: Search, rhythm: FullState, names: Sequence[str]) -> Sensitivity:
    """`search` is that which found the rhythm."""
    circuit = search.full.circuit
    rows: dict[str, tuple[float, Floats, Floats]] = {}
    for group in _apart(circuit, list(dict.fromkeys(names))):
        derivatives = derivatives_of(search.varying(group).orbit_of(rhythm))
        parts = zip(derivatives.period, derivatives.lag, derivatives.burst, strict=True)
        rows |= dict(zip(group, parts, strict=True))

    def influence(name: str) -> float:
        period, lags, bursts = rows[name]
        largest = np.fmax.reduce(np.abs([period / rhythm.period, *lags, *(bursts / rhythm.period)]))
        return float(np.nan_to_num(largest)) * abs(circuit.value_of(name))

    def by_cell(row: Floats) -> dict[str, float]:
        return dict(zip(circuit.cells, row.tolist(), strict=True))

    ranked = sorted(rows, key=influence, reverse=True)
    return Sensitivity(
        values={name: circuit.value_of(name) for name in ranked},
        period={name: float(rows[name][0]) for name in ranked},
        lag={name: by_cell(rows[name][1]) for name in ranked},
        burst={name: by_cell(rows[name][2]) for name in ranked},
        rhythm=rhythm,
    )
