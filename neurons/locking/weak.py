"""The limit of weak coupling: each synapse's interaction function, and the states that they give."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Complexes, Floats
from maps.display import Block, Column, Table
from maps.errors import InputError, count, error_context
from maps.interface import Coordinate, Map
from maps.patterns.spike_pattern import AT_ORIGIN, Pattern, describe
from maps.results import Columns, Result, Tabular, columns_of
from maps.solvers.fixed_points import FixedPoint, fixed_points
from neurons.circuits.circuit import Circuit, as_circuit
from neurons.circuits.free_cycles import find_cycles
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.locking.interaction import Interaction
from neurons.locking.synapse_responses import require_separate_cells

# The search for states starts from a grid, which has two values of each lag at this size.
_MAX_CELLS = 8
# One step of the map of lags moves them by at most this much, so that it follows their flow.
_LAG_STEP, _SPEED_SAMPLES = 0.05, 200
# An eigenvalue holds if half of the nodes give it within this fraction, so all give it to under 1%.
_EIGENVALUE_ERROR = 0.05
# While states are known to be missing, the search is repeated with the next of these many starts.
# For more cells than this, even those would lie too thinly to gain much.
_STARTS, _MAX_CELLS_SEARCHED_AGAIN = (200, 2000, 20_000), 4
# A multiplier must be this far below 1 to count as stable. Rounding errs by less.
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


class _Lags(Map):
    """The lags of all cells but the first, after a short time under the interaction functions."""

    accuracy = 1e-13

    def __init__(self, periods: Floats, links: list[tuple[int, int, float, Any]], names: list[str]):
        self.coordinates = tuple(Coordinate(name, 0, 1, circle=True) for name in names[1:])
        self._periods, self._links = periods, links
        sample = self.rates(np.random.default_rng(0).random((_SPEED_SAMPLES, len(names) - 1)))
        self.time = _LAG_STEP / (np.ptp(sample, axis=-1).max() or 1)

    def starts(self, count: int) -> Floats:
        """A grid, and one that crowds where the curves needed more nodes: there they make states."""
        even = super().starts(count)
        nodes = [curve.x - shift for _, _, shift, curve in self._links]
        if all(np.allclose(np.diff(x), x[1] - x[0]) for x in nodes):
            return even
        lags = np.concatenate(nodes)
        return np.concatenate([even, np.quantile(np.concatenate([lags, -lags]) % 1, even)])

    def _added_rates(self, points: Floats) -> Floats:
        lags = np.concatenate([np.zeros_like(points[..., :1]), points], axis=-1)
        added = np.zeros(lags.shape)
        for source, target, shift, curve in self._links:
            added[..., target] += curve((lags[..., source] - lags[..., target] + shift) % 1)
        return added / self._periods

    def rates(self, points: Floats) -> Floats:
        return 1 / self._periods + self._added_rates(points)

    def rate_jacobians(self, points: Floats) -> Floats:
        """Those of the lags' own rates of change."""
        lags = np.concatenate([np.zeros_like(points[..., :1]), points], axis=-1)
        gradients = np.zeros((*lags.shape, lags.shape[-1]))
        for source, target, shift, curve in self._links:
            slope = curve((lags[..., source] - lags[..., target] + shift) % 1, 1)
            gradients[..., target, source] += slope / self._periods[target]
            gradients[..., target, target] -= slope / self._periods[target]
        return gradients[..., :1, 1:] - gradients[..., 1:, 1:]

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        return self.step(points), np.eye(len(self.names)) + self.time * self.rate_jacobians(points)

    def step(self, points: ArrayLike) -> Floats:
        points = self.as_points(points)
        # Added to the free rates first, a weak effect would be lost in their rounding.
        free, added = 1 / self._periods, self._added_rates(points)
        drift = (free[0] - free[1:]) + (added[..., :1] - added[..., 1:])
        return self.wrap(points + self.time * drift)


def _search(
    flow: _Lags, names: list[str], is_continuous: bool
) -> tuple[list[WeakState], list[str]]:
    """The states, and warnings of those that are not listed."""
    for starts in _STARTS:
        fixed_lags = fixed_points(flow, starts=starts)
        states = [_state_at(fixed, flow, names) for fixed in fixed_lags]
        if len(fixed_lags.continuum):
            return states, ["A whole family of lags repeats itself, and is not listed."]
        # On a torus the indices of the zeros of a continuous flow sum to zero (Poincaré and Hopf).
        indices = sum(np.sign(np.prod(state.eigenvalues).real) for state in states)
        has_indices = is_continuous and all(fixed.kind != "marginal" for fixed in fixed_lags)
        if fixed_lags.saturated and (indices == 0 or not has_indices):
            return states, []
        if len(names) > _MAX_CELLS_SEARCHED_AGAIN:
            break
    return states, ["The search has missed some states."]


def _state_at(fixed: FixedPoint, flow: _Lags, names: list[str]) -> WeakState:
    point = np.where(np.minimum(fixed.point, 1 - fixed.point) < AT_ORIGIN, 0, fixed.point)
    lag = dict(zip(names, [0.0, *point.tolist()], strict=True))
    rates = (fixed.multipliers - 1) / flow.time
    name = describe(Pattern(1.0, {cell: np.array([x]) for cell, x in lag.items()}))[1]
    stable = bool((rates.real * flow.time < -_STABLE_BY).all())
    period = float(1 / flow.rates(point)[0])
    return WeakState(name, period, lag, stable, rates[np.argsort(-rates.real)])


def _doubts(states: Sequence[WeakState], coarse: _Lags) -> list[str]:
    """A warning if the `coarse` interaction functions give some states other eigenvalues."""
    doubtful = []
    for state in states:
        point = np.array(list(state.lag.values())[1:])
        rough = np.sort(np.linalg.eigvals(coarse.rate_jacobians(point)).real)
        rates = np.sort(state.eigenvalues.real)
        if (
            np.abs(rough - rates) > _EIGENVALUE_ERROR * np.abs(rates) + _STABLE_BY / coarse.time
        ).any():
            doubtful.append(state)
    if not doubtful:
        return []
    lags = ", ".join(display.show(x, 4) for x in doubtful[0].lag.values())
    return [
        f"The eigenvalues of {display.counted(len(doubtful), 'state')} do not hold as the grid of "
        f"lags is refined, the first at the lags {lags}. Raise size; if that does not help, H has "
        "a corner there or the state is marginal."
    ]


def weak_coupling(
    circuit: Circuit | Any, *, size: int = 200, tolerance: float = TOLERANCE
) -> WeakCoupling:
    """What a circuit of model cells with similar periods does as its synapses tend to zero.

    Every kind of synapse is averaged against its target's adjoint, at `size` lags. More are put
    between those until its slope holds, and a warning names any state whose eigenvalues still do not.
    The result is of first order in the strengths, and nothing checks it in the full circuit.
    """
    check_options(tolerance)
    circuit = as_circuit(circuit)
    require_separate_cells(circuit)
    cells = find_cycles(circuit, tolerance)
    names, cycles = list(cells.circuit.cells), cells.cycles
    if cells.resting:
        raise next(iter(cells.resting.values()))
    if len(cycles) < len(names) or not 2 <= len(names) <= _MAX_CELLS:
        raise InputError(f"weak coupling takes 2 to {_MAX_CELLS} cells, all with equations.")
    lags = (np.arange(count("size", size, at_least=8)) + 0.5) / size
    periods = np.array([cycles[name].period for name in names])
    known: dict[Hashable, Interaction] = {}
    synapses, measured, shifts = cells.circuit.synapses, {}, {}
    for name, synapse in synapses.items():
        key = id(cycles[synapse.source]), id(cycles[synapse.target]), synapse.equivalence_key()
        if key not in known:
            with error_context(f"synapse '{name}'"):
                known[key] = Interaction(synapse, cycles, lags, tolerance)
        measured[name], shifts[name] = known[key], synapse.delay / cycles[synapse.target].period

    def flow(*, coarse: bool = False) -> _Lags:
        links = []
        for name, synapse in synapses.items():
            curve = measured[name].coarse if coarse else measured[name].curve
            ends = names.index(synapse.source), names.index(synapse.target)
            links.append((*ends, shifts[name], curve))
        return _Lags(periods, links, names)

    is_continuous = not any(function.jumps for function in known.values())
    states, warnings = _search(flow(), names, is_continuous)
    if _doubts(states, flow(coarse=True)):
        for function in known.values():
            function.refine()
        states, warnings = _search(flow(), names, is_continuous)
        warnings += _doubts(states, flow(coarse=True))
    warnings[:0] = [
        f"H of '{name}' jumps where its pulse meets the onset of {synapse.target}. A state "
        "at that lag is not listed; lock finds it."
        for name, synapse in synapses.items()
        if measured[name].jumps
    ]
    interaction = {name: measured[name].curve((lags + shifts[name]) % 1) for name in synapses}
    if (
        np.ptp(periods) > _MAX_PERIOD_DIFFERENCE * periods.mean()
        or max((np.abs(x).max() for x in interaction.values()), default=0) > _MAX_INTERACTION
    ):
        warnings.append("The coupling is not weak, or the periods differ much. Use lock.")
    return WeakCoupling(lags, interaction, tuple(states), tuple(warnings))
