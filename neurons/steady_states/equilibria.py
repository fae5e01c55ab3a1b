"""The equilibria of a model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Complexes, Floats
from maps.display import Block
from maps.kinds.domain import Intervals, coordinates_of
from maps.kinds.formula import FormulaMap
from maps.results import Result
from maps.solvers.fixed_points import fixed_points
from maps.solvers.scalar_zeros import logarithmic_nodes, zeros_on_a_line
from neurons.models.angles import angles
from neurons.models.model import Model
from neurons.steady_states.distant import with_distant_roots
from neurons.steady_states.flow import EulerMap, rates_of, sorted_eigenvalues
from neurons.steady_states.reduction import ReducedEquations
from neurons.steady_states.windows import lines_through, nullcline_points, windows_around

# Against the largest eigenvalue: a real part this small is rounding, and does not show stability.
_ROUNDING = 1e-12
# At -60 mV the first samples are 1.4 mV apart.
_NODES_PER_DECADE = 100
# A voltage may be counted from an origin far away, so it is sampled as finely around its initial value
# and its threshold, at these fractions of them.
_OFFSETS = np.logspace(-7, -1, 6 * _NODES_PER_DECADE)
_NODES_IN_WINDOW = 1000
# As a fraction of its width: an equilibrium on the edge of a window may lie beyond it by its error.
_EDGE = 1e-8


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Result):
    """A `state` in which nothing moves, and the `eigenvalues` there, the least stable first."""

    state: Mapping[str, float]
    eigenvalues: Complexes

    @property
    def stable(self) -> bool:
        return bool(self.eigenvalues[0].real < -_ROUNDING * np.abs(self.eigenvalues).max())

    def blocks(self) -> list[Block]:
        stability = "Stable" if self.stable else "Unstable"
        return [f"<{stability} equilibrium at {display.assignments(self.state)}>"]


@dataclass(frozen=True)
class _Solutions:
    """Rows of the states that remain in the reduced equations."""

    points: Floats
    continuum: bool
    complete: bool


def equilibria(model: Model, within: Intervals | None = None) -> tuple[Equilibrium, ...]:
    """Every equilibrium, or those `within` the intervals of some states, in order of voltage.

    States such as gates, which rest at a value that follows from the others, are eliminated. If only
    the voltage is left, it is searched over all sizes. If more are left, Newton's method starts from
    around their nullclines, at distances of many sizes, until nothing new turns up. That is evidence
    of completeness, not proof. An angle is searched over one turn. Resets are ignored.
    """
    rates_of(model)
    given = {c.name: (c.low, c.high) for c in coordinates_of(model.states, within, ())}
    given = {name: given[name] for name in within or {}}
    turns = {name: size for name, size in angles(model).items() if name not in given}
    windows = given | {name: (-size / 2, size / 2) for name, size in turns.items()}

    equations = _reduced(model, {model.voltage, *turns})
    search = _along_the_voltage if len(equations.rates) == 1 else _from_many_starts
    solutions = search(equations, windows)
    states = _inside(model, equations.whole_states(solutions.points), windows, turns)
    # Beside isolated ones, a continuum is only where gates have closed to within rounding.
    if solutions.continuum and not len(states):
        warnings.warn(
            f"'{model.name}' has a whole family of equilibria, which is not listed. "
            "A quantity may be conserved; make it a parameter.",
            stacklevel=2,
        )
    if not solutions.complete:
        warnings.warn(
            f"'{model.name}' may have more equilibria than were found. Narrow the search with within.",
            stacklevel=2,
        )
    states = states[np.argsort(states[:, model.states.index(model.voltage)], kind="stable")]
    jacobians = FormulaMap(rates_of(model), parameters=model.parameters).jacobian(states)
    return tuple(
        Equilibrium(dict(zip(model.states, state.tolist(), strict=True)), eigenvalues)
        for state, eigenvalues in zip(states, sorted_eigenvalues(jacobians), strict=True)
    )


def _initial_point(equations: ReducedEquations) -> Floats:
    return np.array([[equations.model.initial[name] for name in equations.rates]])


def _reduced(model: Model, kept: set[str]) -> ReducedEquations:
    equations = ReducedEquations(model, kept)
    for index in range(len(equations.rates)):
        lines = lines_through(equations, _initial_point(equations), index)
        if names := equations.wrongly_removed(lines):
            return _reduced(model, kept | {names[0]})
    return equations


def _along_the_voltage(equations: ReducedEquations, windows: Intervals) -> _Solutions:
    model = equations.model
    centres = [model.initial[model.voltage], model.threshold or 0.0]
    around_centres = np.outer(centres, 1 + np.append(-_OFFSETS, _OFFSETS))
    nodes = np.union1d(logarithmic_nodes(_NODES_PER_DECADE), around_centres)
    if model.voltage in windows:
        low, high = windows[model.voltage]
        margin = (high - low) / _NODES_IN_WINDOW
        inside = nodes[(low < nodes) & (nodes < high)]
        nodes = np.union1d(inside, np.linspace(low - margin, high + margin, _NODES_IN_WINDOW))

    def rate(voltages: Floats) -> tuple[Floats, Floats]:
        values, rounding = equations.evaluate({model.voltage: voltages})
        return values[0], rounding[0]

    zeros = zeros_on_a_line(rate, nodes)
    return _Solutions(zeros.places[:, None], zeros.continuum, zeros.complete)


def _from_many_starts(equations: ReducedEquations, given: Intervals) -> _Solutions:
    names = list(equations.rates)
    starts = np.concatenate([_initial_point(equations), np.zeros((1, len(names)))])
    # On a line through zero, a rate such as x*y is zero too, so one goes through an odd point.
    points = np.concatenate([starts, starts[:1] + np.sqrt(np.arange(2, len(names) + 2))])
    lines = [lines_through(equations, points, index) for index in range(len(names))]
    if equations.has_idle_equation(lines):
        return _Solutions(starts[:0], continuum=True, complete=True)
    landmarks, places = nullcline_points(equations, starts)
    windows = windows_around(names, places, given)
    euler_map = EulerMap(equations.rates, equations.model.parameters, windows, landmarks, given)
    near = fixed_points(euler_map)
    roots = np.reshape([fixed.point for fixed in near], (-1, len(names)))
    roots = with_distant_roots(equations, roots, landmarks, euler_map.scales)
    return _Solutions(roots, len(near.continuum) > 0, near.saturated)


def _inside(model: Model, states: Floats, windows: Intervals, turns: Mapping[str, float]) -> Floats:
    """The finite `states` that lie in the `windows`. The upper end of a turn is its lower end again."""
    is_inside = np.isfinite(states).all(axis=1)
    for name, (low, high) in windows.items():
        values, edge = states[:, model.states.index(name)], _EDGE * (high - low)
        upper = high - edge if name in turns else high + edge
        is_inside &= (low - edge <= values) & (values <= upper)
    return states[is_inside]
