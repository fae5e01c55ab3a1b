"""Runs that end by a count of events, since their time scale is not known."""

from __future__ import annotations

from collections.abc import Mapping

from maps.formulas.tree import ONE, Expr, Operand
from neurons.engine.system import System

# With no known time scale, a run is limited by its steps. At rest they grow to reach any time, and
# at this one a unit of time can still be resolved.
FOREVER = 1e15
RETURNS_LEFT = "@returns left"


def stop_after_returns(
    system: System,
    when: Expr,
    *,
    returns: float = 1,
    provided: Expr = ONE,
    sets: Mapping[str, Operand] | None = None,
    name: str = "@return",
) -> None:
    """End a run when a condition has turned true so many times. A start may set `RETURNS_LEFT`."""
    left = system.variable(RETURNS_LEFT, returns)
    system.on(name, when, provided=provided, sets=sets, adds={RETURNS_LEFT: -1}, stop=left <= 1)
