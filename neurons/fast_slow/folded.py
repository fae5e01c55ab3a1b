"""Points of a fold at which the slow flow does not jump."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Complexes, Floats, Integers
from maps.codegen.compiled import compute
from maps.display import Block
from maps.errors import InputError, number, require_known
from maps.formulas.calculus import derivative
from maps.formulas.tree import Expr
from maps.kinds.domain import Intervals
from maps.results import Result
from maps.solvers.newton import solve
from neurons.fast_slow.estimates import state_ranges
from neurons.fast_slow.reduced import ReducedFlow
from neurons.models.model import Model

# Random starts: about seven along each of three states.
_STARTS = 400
# In units of the scales. The conditions are formulas, exact but for rounding. A solution that is
# less certain than the second lies on a degenerate family, and two within the third are one.
_ACCURACY, _MAX_ERROR, _SAME_POINT = 1e-14, 1e-8, 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class FoldedSingularity(Result):
    """A folded "node", "saddle" or "focus", by two `eigenvalues` of the desingularised flow."""

    kind: str
    state: Mapping[str, float]
    eigenvalues: Complexes

    def blocks(self) -> list[Block]:
        return [f"<Folded {self.kind} at {display.assignments(self.state)}>"]


def folded_singularities(
    model: Model,
    fast: str | Sequence[str],
    *,
    at: Mapping[str, float] | None = None,
    within: Intervals | None = None,
) -> tuple[FoldedSingularity, ...]:
    """Those `within` some intervals, by default twice as wide as a run's.

    With two slow states they are points. Each further one makes a family, of which `at` picks a member.
    """
    reduced = ReducedFlow(model, fast)
    at = {name: number(name, x) for name, x in (at or {}).items()}
    require_known("state", at, reduced.rates)
    slow = len(model.states) - len(reduced.fast)
    if len(reduced.implicit) != 1:
        raise InputError("exactly one fast state must enter its other rate nonlinearly, to fold.")
    if slow < 2 or len(at) != slow - 2:
        raise InputError(
            f"folded singularities need two slow states, and with at= the values of any more. "
            f"There are {slow}, and {len(at)} value(s)."
        )
    free, ranges = [name for name in reduced.rates if name not in at], state_ranges(model, within)
    low, high = np.array([ranges[name] for name in free]).T
    margins = np.where(np.isin(free, list(within or {})), 0, (high - low) / 2)
    low, high = low - margins, high + margins
    scales = np.where(high > low, high - low, 1.0)
    conditions = [*reduced.constraints, reduced.divisor, reduced.rates[reduced.implicit[0]]]

    def linearise(formulas: list[Expr], along: Sequence[str], points: Floats) -> list[Floats]:
        derivatives = [derivative(formula, name) for formula in formulas for name in along]
        values = {**model.parameters, **at, **dict(zip(free, points.T, strict=True))}
        results = compute([*formulas, *derivatives], values).T
        return [
            results[:, : len(formulas)],
            results[:, len(formulas) :].reshape(len(points), -1, len(along)),
        ]

    starts = np.random.default_rng(0).uniform(low, high, (_STARTS, len(free)))
    sizes = np.nanmedian(np.abs(linearise(conditions, free, starts)[1] * scales).max(axis=-1), 0)

    def equations(points: Floats, _: Integers) -> tuple[Floats, Floats]:
        values, derivatives = linearise(conditions, free, points)
        return values / sizes, derivatives * scales / sizes[:, None]

    solved, distinct = solve(equations, starts, _ACCURACY, scales), list[Floats]()
    inside = ((solved.points >= low) & (solved.points <= high)).all(axis=1)
    for point in solved.points[solved.converged & inside & (solved.error_bound < _MAX_ERROR)]:
        if all(np.abs((point - other) / scales).max() > _SAME_POINT for other in distinct):
            distinct.append(point)
    listed = []
    for point in sorted(distinct, key=tuple):
        jacobian = linearise(list(reduced.rates.values()), list(reduced.rates), point[None])[1][0]
        values = np.linalg.eigvals(jacobian).astype(np.complex128)
        pair = values[np.argsort(-np.abs(values))[:2]]
        kind = "focus" if pair[0].imag else "node" if pair.prod().real > 0 else "saddle"
        state = reduced.complete({**at, **dict(zip(free, point, strict=True))})  # type: ignore[dict-item]
        listed.append(
            FoldedSingularity(kind, dict(zip(model.states, state.tolist(), strict=True)), pair)
        )
    return tuple(listed)
