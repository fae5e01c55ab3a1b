"""The states of a model that are angles."""

from __future__ import annotations

from maps.formulas.tree import nodes
from maps.formulas.trends import Outlook
from neurons.models.equations import symbols_of
from neurons.models.model import Model


def angles(model: Model) -> dict[str, float]:
    """The period of each state that acts only through periodic functions, as a clock does."""
    equations = model.equations
    dynamics = equations.dynamics
    turning = symbols_of(
        x for x in nodes(dynamics) if x.operation in ("sin", "cos", "tan", "floor")
    )
    periods = {}
    for name in filter(turning.__contains__, model.states):
        outlook = Outlook(dynamics, name, model.parameters)
        if not outlook.settled and outlook.period > 0:
            periods[name] = outlook.period
    return periods
