"""The equilibria of a model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Complexes, Floats
from maps.display import Block
from maps.kinds.domain import Intervals
from maps.results import Result
from maps.solvers.fixed_points import fixed_points
from neurons.models.model import Model
from neurons.steady_states.flow import EulerMap, rates_of

# Against the largest eigenvalue: a real part this small is rounding, and does not show stability.
_ROUNDING = 1e-12
# The default window is this many times the voltage's size, which covers a spike from any rest.
_WINDOW = 4
# A window wider than the first is taken to be in millivolts. It then covers every ionic reversal
# potential, and so does the last in volts.
_DIMENSIONLESS_REACH, _REACH_IN_MILLIVOLTS, _REACH_IN_VOLTS = 10.0, 150.0, 0.15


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


def _window(model: Model, within: Intervals | None) -> Intervals:
    """By default, voltages that are wide for millivolts, volts and no units alike."""
    rates_of(model)
    if within:
        return within
    size = max(abs(model.initial[model.voltage]), abs(model.threshold or 0))
    reach = _WINDOW * size or _DIMENSIONLESS_REACH
    reach = max(reach, _REACH_IN_MILLIVOLTS if reach > _DIMENSIONLESS_REACH else _REACH_IN_VOLTS)
    return {model.voltage: (-reach, reach)}


def _describe(euler_map: EulerMap, point: Floats) -> Equilibrium:
    return Equilibrium(
        dict(zip(euler_map.names, point.tolist(), strict=True)), euler_map.eigenvalues(point)
    )


def equilibria(model: Model, within: Intervals | None = None) -> tuple[Equilibrium, ...]:
    """Every equilibrium `within` the intervals of some states, in order of voltage.

    By default the voltage may lie within four times its initial value or threshold, and if that
    looks like millivolts, within 150 at least. Resets are ignored.
    """
    euler_map = EulerMap(model, _window(model, within))
    solutions = fixed_points(euler_map)
    # Beside isolated ones, a continuum is only where gates have closed to within rounding.
    if len(solutions.continuum) and not len(solutions):
        warnings.warn(
            f"'{model.name}' has a whole family of equilibria, which is not listed. "
            "A quantity may be conserved; make it a parameter.",
            stacklevel=2,
        )
    listed = (_describe(euler_map, fixed.point) for fixed in solutions)
    return tuple(sorted(listed, key=lambda equilibrium: equilibrium.state[model.voltage]))
