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
from maps.patterns.spike_pattern import Pattern, describe
from maps.results import Columns, Result, Tabular, columns_of
from maps.solvers.fixed_points import fixed_points
from neurons.circuits.circuit import Circuit, Synapse
from neurons.circuits.full_check import FullCircuit
from neurons.circuits.reduction import Reduction
from neurons.cycles.cycle import LimitCycle
from neurons.engine.integrate import TOLERANCE, integrate
from neurons.responses.adjoint import adjoint

# Runs end at this phase of the target, which no grid of lags shares.
_END = 0.381966
_MOST_PERIODS, _MOST_CELLS = 1024, 8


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

    ``interaction[name]`` is how much faster the target runs, as a share of its free rate, when the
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
    system.rates |= {n: constant(x) * pace for n, x in system.rates.items() if n.startswith("pre.")}
    phases = (_END - lags) % 1
    ages = (phases[:, None] + np.arange(full.assembly.room + 2)) * post.period
    starts = [full.start({}, {"pre": -own}, {}) for own in ages]
    start: dict[str, ArrayLike] = {name: [own[name] for own in starts] for name in starts[0]}
    start |= {f"pre.{name}": x for name, x in pre.at(phases).items()}
    start |= {f"post.{name}": x for name, x in post.at(_END).items()}
    weights = adjoint(post, _END, tolerance=tolerance).values

    def gained(periods: int) -> Floats:
        runs = integrate(
            system,
            start,
            until=periods * post.period,
            tangents={"@synapse strength": synapse.strength},
            scales=full.scales,
            tolerance=tolerance,
        )
        full.assembly.raise_if_broken(runs)
        return sum(x * runs.tangent(f"post.{name}") for name, x in weights.items())  # type: ignore[return-value]

    periods, before = 2, np.full(len(lags), np.inf)
    while periods <= _MOST_PERIODS:
        found = (gained(periods + 1) - gained(periods)) / post.period
        if np.abs(found - before).max() <= 1e-6 * np.abs(found).max() + 1e-13:
            return found
        periods, before = 2 * periods, found
    raise ComputationError(f"its effect has not settled after {_MOST_PERIODS} periods.")


class _Lags(Map):
    """The lags of all cells but the first, after a short time under the interaction functions."""

    accuracy = 1e-13

    def __init__(self, periods: Floats, links: list[tuple[int, int, float, Any]], names: list[str]):
        self.coordinates = tuple(Coordinate(name, 0, 1, circle=True) for name in names[1:])
        self._periods, self._links = periods, links
        sample = self.rates(np.random.default_rng(0).random((200, len(names) - 1)))
        self.time = 0.05 / (np.ptp(sample, axis=-1).max() or 1)

    def rates(self, points: Floats) -> Floats:
        lags = np.concatenate([0 * points[..., :1], points], axis=-1)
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

    reduction = Reduction(circuit, tolerance, None)
    names, cycles = list(reduction.circuit.cells), reduction.cycles
    for error in reduction.resting.values():
        raise error
    if len(cycles) < len(names) or not 2 <= len(names) <= _MOST_CELLS:
        raise InputError(f"weak coupling takes 2 to {_MOST_CELLS} cells, all with equations.")
    lags = (np.arange(count("size", size, least=8)) + 0.5) / size
    periods = np.array([cycles[name].period for name in names])
    interaction, links, warnings, known = {}, [], [], {}
    for name, synapse in reduction.circuit.synapses.items():
        # Counted from where the pulse meets the target's onset, H can jump only at its ends.
        shift = synapse.delay / cycles[synapse.target].period
        key = id(cycles[synapse.source]), id(cycles[synapse.target]), synapse.equivalence_key()
        if key not in known:
            with concerning(f"synapse '{name}'"):
                known[key] = _interaction(synapse, cycles, lags - shift, tolerance)
        values = known[key]
        curve = CubicSpline(lags, values)
        if abs(curve(0) - curve(1)) > 0.02 * np.ptp(values) + 1e-12:
            warnings.append(
                f"H of '{name}' jumps where its pulse meets the onset of {synapse.target}. A state "
                "at that lag is not listed; lock finds it."
            )
        else:
            curve = CubicSpline([*lags, lags[0] + 1], [*values, values[0]], bc_type="periodic")
        interaction[name] = curve((lags + shift) % 1)
        links.append((names.index(synapse.source), names.index(synapse.target), shift, curve))

    flow, states = _Lags(periods, links, names), []
    found = fixed_points(flow)
    for fixed in found:
        point = np.where(np.minimum(fixed.point, 1 - fixed.point) < 1e-7, 0, fixed.point)
        lag = dict(zip(names, [0.0, *point.tolist()], strict=True))
        rates = (fixed.multipliers - 1) / flow.time
        name = describe(Pattern(1.0, {cell: np.array([x]) for cell, x in lag.items()}))[1]
        period, stable = (
            float(1 / flow.rates(point)[0]),
            bool((rates.real * flow.time < -1e-8).all()),
        )
        states.append(WeakState(name, period, lag, stable, rates[np.argsort(-rates.real)]))
    if len(found.continuum):
        warnings.append("A whole family of lags repeats itself, and is not listed.")
    if (
        np.ptp(periods) > 0.2 * periods.mean()
        or max((np.abs(x).max() for x in interaction.values()), default=0) > 0.1
    ):
        warnings.append("The coupling is not weak, or the periods differ much. Use lock.")
    return WeakCoupling(lags, interaction, tuple(states), tuple(warnings))
