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
from neurons.steady_states.flow import Flow, rates_of


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Result):
    """A `state` in which nothing moves, and the `eigenvalues` there, the least stable first."""

    state: Mapping[str, float]
    eigenvalues: Complexes

    @property
    def stable(self) -> bool:
        return bool(self.eigenvalues[0].real < -1e-12 * np.abs(self.eigenvalues).max())

    def blocks(self) -> list[Block]:
        stability = "Stable" if self.stable else "Unstable"
        return [f"<{stability} equilibrium at {display.assignments(self.state)}>"]


def _window(model: Model, within: Intervals | None) -> Intervals:
    """By default, voltages that are wide for millivolts, volts and no units alike."""
    rates_of(model)
    if within:
        return within
    reach = 4 * max(abs(model.initial[model.voltage]), abs(model.threshold or 0)) or 10.0
    reach = max(reach, 150.0) if reach > 10 else max(reach, 0.15)
    return {model.voltage: (-reach, reach)}


def _describe(flow: Flow, point: Floats) -> Equilibrium:
    return Equilibrium(dict(zip(flow.names, point.tolist(), strict=True)), flow.eigenvalues(point))


def equilibria(model: Model, within: Intervals | None = None) -> tuple[Equilibrium, ...]:
    """Every equilibrium `within` the intervals of some states, in order of voltage.

    By default the voltage may lie within four times its initial value or threshold, and if that
    looks like millivolts, within 150 at least. Resets are ignored.
    """
    flow = Flow(model, _window(model, within))
    found = fixed_points(flow)
    # Beside isolated ones, a continuum is only where gates have closed to within rounding.
    if len(found.continuum) and not len(found):
        warnings.warn(
            f"'{model.name}' has a whole family of equilibria, which is not listed. "
            "A quantity may be conserved; make it a parameter.",
            stacklevel=2,
        )
    listed = (_describe(flow, fixed.point) for fixed in found)
    return tuple(sorted(listed, key=lambda equilibrium: equilibrium.state[model.voltage]))
