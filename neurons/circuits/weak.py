"""The limit of weak coupling: each synapse's interaction function, and the states that they give."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Complexes, Floats
from maps.display import Block, Column, Table
from maps.errors import ComputationError, InputError, concerning, count
from maps.formulas.tree import constant
from maps.interface import Coordinate, Map
from maps.patterns.spike_pattern import AT_ORIGIN, Pattern, describe
from maps.results import Columns, Result, Tabular, columns_of
from maps.solvers.fixed_points import fixed_points
from maps.solvers.settling import settle_one
from neurons.circuits.circuit import Circuit, Synapse, as_circuit
from neurons.circuits.free_cycles import find_cycles
from neurons.circuits.full_circuit import FullCircuit
from neurons.cycles.cycle import LimitCycle
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.responses.adjoint import adjoint

# Runs end at this phase of the target, which no grid of lags shares.
_END = 0.381966
# A synapse's effect is measured after so many periods, until it changes by less than this fraction,
# or by less than rounding where it is zero.
_STAGES, _SETTLED, _ROUNDING = tuple(2**n for n in range(1, 11)), 1e-6, 1e-13
# The search for states starts from a grid, which has two values of each lag at this size.
_MAX_CELLS = 8
# One step of the map of lags moves them by at most this much, so that it follows their flow.
_LAG_STEP, _SPEED_SAMPLES = 0.05, 200
# H jumps if its two ends differ by this fraction of its range, which a spline's error does not.
_MIN_JUMP = 0.02
# A multiplier must be this far below 1 to count as stable. Difference quotients err by less.
_STABLE_BY = 1e-8
# Beyond these fractions, of the period and of the rate, terms of second order pass a few percent.
_MAX_PERIOD_DIFFERENCE, _MAX_INTERACTION = 0.2, 0.1


@dataclass(frozen=True, repr=False, eq=False)
class WeakState(Result):
    """A one-to-one rhythm. It is `stable` if all `eigenvalues`, which are rates, are negative."""

    name: str
    period: float
    lag: Mapping[str, float]
    stable: bool
    eigenvalues: Complexes


@dataclass(frozen=True, repr=False, eq=False)
class WeakCoupling(Tabular):
    """The interaction function H of each synapse, and the `states` that they predict.

    ``interaction[name]`` is how much faster the target runs, as a fraction of its free rate, when the
    source fires this `lag` of a cycle after it. It includes the synapse's strength.
    """

    lag: Floats
    interaction: Mapping[str, Floats]
    states: tuple[WeakState, ...]
    warnings: tuple[str, ...]

    def columns(self) -> Columns:
        return columns_of((state.record() for state in self.states), ["name", "period", "stable"])

    def blocks(self) -> list[Block]:
        if not self.states:
            return ["No one-to-one state in the limit of weak coupling."]
        columns = self.columns()
        lags = [
            Column(f"lag of {cell}", np.round(columns[f"lag_{cell}"], display.DECIMALS))
            for cell in list(self.states[0].lag)[1:]
        ]
        name, period = Column("state", columns["name"]), Column("period", columns["period"])
        return [Table([name, period, *lags, Column("stable", columns["stable"])])]


def _interaction(
    synapse: Synapse, cycles: Mapping[str, LimitCycle], lags: Floats, tolerance: float
) -> Floats:
    """The time that the target gains in a period for each unit of time, at first order in strength."""
    pre, post = cycles[synapse.source], cycles[synapse.target]
    alone = dataclasses.replace(synapse, source="pre", target="post", strength=0.0, name="synapse")
    circuit = Circuit({"pre": pre.model, "post": post.model}, [alone])
    full = FullCircuit(circuit, {"pre": pre, "post": post}, tolerance)
    system = full.assembly.system
    # The source keeps pace with the target, so that their lag stays.
    pace = system.variable("@pace", pre.period / post.period)
    for name in system.rates.keys() & full.assembly.variables_of({"pre"}):
        system.rates[name] = constant(system.rates[name]) * pace
    phases = (_END - lags) % 1
    starts = [full.start({}, {"pre": full.free_onsets(x, post.period)}, {}) for x in phases]
    start: dict[str, ArrayLike] = {name: [x[name] for x in starts] for name in starts[0]}
    start |= {f"pre.{name}": x for name, x in pre.at(phases).items()}
    start |= {f"post.{name}": x for name, x in post.at(_END).items()}
    weights = adjoint(post, _END, tolerance=tolerance).values

    def gained(periods: int) -> Floats:
        runs = integrate(
            system,
            start,
            until=periods * post.period,
            tangents={full.assembly.strength_variables["synapse"]: synapse.strength},
            scales=full.scales,
            tolerance=tolerance,
        )
        full.assembly.raise_if_broken(runs)
        return sum(x * runs.tangent(f"post.{name}") for name, x in weights.items())  # type: ignore[return-value]

    previous = np.full(len(lags), np.inf)

    def measure(periods: int) -> Floats | None:
        nonlocal previous
        values = (gained(periods + 1) - gained(periods)) / post.period
        change, previous = np.abs(values - previous).max(), values
        return values if change <= _SETTLED * np.abs(values).max() + _ROUNDING else None

    settled = settle_one(_STAGES, measure)
    if settled is None:
        raise ComputationError(f"its effect has not settled after {_STAGES[-1]} periods.")
    return settled


class _Lags(Map):
    """The lags of all cells but the first, after a short time under the interaction functions."""

    accuracy = 1e-13

    def __init__(self, periods: Floats, links: list[tuple[int, int, float, Any]], names: list[str]):
        self.coordinates = tuple(Coordinate(name, 0, 1, circle=True) for name in names[1:])
        self._periods, self._links = periods, links
        sample = self.rates(np.random.default_rng(0).random((_SPEED_SAMPLES, len(names) - 1)))
        self.time = _LAG_STEP / (np.ptp(sample, axis=-1).max() or 1)

    def rates(self, points: Floats) -> Floats:
        lags = np.concatenate([np.zeros_like(points[..., :1]), points], axis=-1)
        speeds = np.ones(lags.shape)
        for source, target, shift, curve in self._links:
            speeds[..., target] += curve((lags[..., source] - lags[..., target] + shift) % 1)
        return speeds / self._periods

    def step(self, points: ArrayLike) -> Floats:
        points = self.as_points(points)
        rates = self.rates(points)
        return self.wrap(points + self.time * (rates[..., :1] - rates[..., 1:]))


def weak_coupling(
    circuit: Circuit | Any, *, size: int = 200, tolerance: float = TOLERANCE
) -> WeakCoupling:
    """What a circuit of model cells with similar periods does as its synapses tend to zero.

    Every kind of synapse is averaged against its target's adjoint, at `size` lags. The result is of
    first order in the strengths, and nothing checks it in the full circuit.
    """
    from scipy.interpolate import CubicSpline

    check_options(tolerance)
    cells = find_cycles(as_circuit(circuit), tolerance)
    names, cycles = list(cells.circuit.cells), cells.cycles
    if cells.resting:
        raise next(iter(cells.resting.values()))
    if len(cycles) < len(names) or not 2 <= len(names) <= _MAX_CELLS:
        raise InputError(f"weak coupling takes 2 to {_MAX_CELLS} cells, all with equations.")
    lags = (np.arange(count("size", size, least=8)) + 0.5) / size
    periods = np.array([cycles[name].period for name in names])
    interaction, links, warnings, known = {}, [], [], {}
    for name, synapse in cells.circuit.synapses.items():
        # Counted from where the pulse meets the target's onset, H can jump only at its ends.
        shift = synapse.delay / cycles[synapse.target].period
        key = id(cycles[synapse.source]), id(cycles[synapse.target]), synapse.equivalence_key()
        if key not in known:
            with concerning(f"synapse '{name}'"):
                known[key] = _interaction(synapse, cycles, lags - shift, tolerance)
        values = known[key]
        curve = CubicSpline(lags, values)
        if abs(curve(0) - curve(1)) > _MIN_JUMP * np.ptp(values) + 10 * _ROUNDING:
            warnings.append(
                f"H of '{name}' jumps where its pulse meets the onset of {synapse.target}. A state "
                "at that lag is not listed; lock finds it."
            )
        else:
            curve = CubicSpline([*lags, lags[0] + 1], [*values, values[0]], bc_type="periodic")
        interaction[name] = curve((lags + shift) % 1)
        links.append((names.index(synapse.source), names.index(synapse.target), shift, curve))

    flow, states = _Lags(periods, links, names), []
    fixed_lags = fixed_points(flow)
    for fixed in fixed_lags:
        point = np.where(np.minimum(fixed.point, 1 - fixed.point) < AT_ORIGIN, 0, fixed.point)
        lag = dict(zip(names, [0.0, *point.tolist()], strict=True))
        rates = (fixed.multipliers - 1) / flow.time
        name = describe(Pattern(1.0, {cell: np.array([x]) for cell, x in lag.items()}))[1]
        period, stable = (
            float(1 / flow.rates(point)[0]),
            bool((rates.real * flow.time < -_STABLE_BY).all()),
        )
        states.append(WeakState(name, period, lag, stable, rates[np.argsort(-rates.real)]))
    if len(fixed_lags.continuum):
        warnings.append("A whole family of lags repeats itself, and is not listed.")
    if (
        np.ptp(periods) > _MAX_PERIOD_DIFFERENCE * periods.mean()
        or max((np.abs(x).max() for x in interaction.values()), default=0) > _MAX_INTERACTION
    ):
        warnings.append("The coupling is not weak, or the periods differ much. Use lock.")
    return WeakCoupling(lags, interaction, tuple(states), tuple(warnings))
