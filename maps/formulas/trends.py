"""What formulas do as one variable grows for ever: settle, repeat, or keep changing."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from maps.formulas.tree import ZERO, Expr, constant, is_constant, nodes, rewrite, substitute

_PERIODS = {"sin": math.tau, "cos": math.tau, "tan": math.pi, "floor": 1.0}
# The limits as the argument falls and rises, and how far out they are reached to rounding.
_LIMITS = {
    "at_least": (0.0, 1.0, 0.0),
    "equal": (0.0, 0.0, 0.0),
    "within": (0.0, 0.0, 0.0),
    "exp": (0.0, math.inf, 40.0),
    "tanh": (-1.0, 1.0, 20.0),
    "erf": (-1.0, 1.0, 6.0),
    "erfc": (2.0, 0.0, 6.0),
}
# Periods are commensurate only if they fit into this many of the longest. With no bound, any two
# floats would be.
_MAX_REPEATS = 1000
# Slopes cancel, and a ratio of periods is a fraction, to within the rounding of a few operations.
_ROUNDING, _SAME_RATIO = 1e-14, 1e-12


@dataclass(frozen=True)
class _Trend:
    """A line of this `slope` plus a part that repeats with these `periods`. NaN for anything else."""

    slope: float = 0.0
    periods: frozenset[float] = frozenset()


class Outlook:
    """The `late` form of `formulas`, which holds once the variable `name` has passed `settled`.

    `values` are the parameters; other symbols are taken to stay bounded. A switch beyond `horizon`
    is taken never to come, and `ignored` has the first of those.
    """

    def __init__(
        self,
        formulas: Sequence[Expr],
        name: str,
        values: Mapping[str, float],
        horizon: float = math.inf,
    ) -> None:
        self._name, self._values, self._horizon = name, values, horizon
        self._trends: dict[Expr, _Trend] = {}
        self.settled, self.ignored = 0.0, math.inf
        self.late = rewrite(rewrite(formulas, self._without_dead_parts), self._limit)

    @property
    def period(self) -> float:
        """That of the late formulas: 0 if they are steady, and NaN if they never repeat."""
        trends = [self._trend(formula) for formula in self.late]
        overflow = any(is_constant(x) and not math.isfinite(x.value) for x in nodes(self.late))
        if overflow or any(trend.slope != 0 for trend in trends):
            return math.nan
        return _common_period({period for trend in trends for period in trend.periods})

    def _value(self, node: Expr, **at: float) -> float:
        if not all(name in self._values or name in at for name in node.symbols):
            return math.nan
        (result,) = substitute([node], {**self._values, **at})
        return result.value if is_constant(result) else math.nan

    def _without_dead_parts(self, node: Expr) -> Expr:
        """`node` without a part that the parameters switch off."""
        if self._name not in node.symbols or not node.arguments:
            return node
        operation, first, last = node.operation, node.arguments[0], node.arguments[-1]
        factors = {"multiply": (first, last), "and": (first, last), "divide": (first,)}
        if any(self._value(factor) == 0 for factor in factors.get(operation, ())):
            return ZERO
        if operation == "select" and not math.isnan(choice := self._value(first)):
            return node.arguments[1 if choice else 2]
        if operation == "select" and self._value(node.arguments[1]) == self._value(last):
            return last
        return node

    def _limit(self, node: Expr) -> Expr:
        """`node`, or the constant to which it tends as the variable grows."""
        node = self._without_dead_parts(node)
        infinite = [is_constant(x) and math.isinf(x.value) for x in node.arguments]
        if any(infinite) and not math.isnan(value := self._value(node)):
            return constant(value)
        if node.operation == "divide" and infinite[1]:
            return ZERO
        if self._name not in node.symbols or node.operation not in _LIMITS:
            return node
        operation, first, last = node.operation, node.arguments[0], node.arguments[-1]
        level = first - last if len(node.arguments) == 2 else first
        slope, (falling, rising, saturation) = self._trend(level).slope, _LIMITS[operation]
        if not abs(slope) > 0:
            return node
        moment = saturation / abs(slope) - self._value(level, **{self._name: 0.0}) / slope
        if moment <= self._horizon:
            self.settled = max(self.settled, moment)
            return constant(rising if slope > 0 else falling)
        if saturation or math.isnan(moment):
            return node
        self.ignored = min(self.ignored, moment)
        return constant(falling if slope > 0 else rising)

    def _trend(self, root: Expr) -> _Trend:
        trends = self._trends
        for node in nodes([root], lambda x: x in trends or self._name not in x.symbols):
            if node not in trends:
                trends[node] = self._combine(node) if self._name in node.symbols else _Trend()
        return trends[root]

    def _combine(self, node: Expr) -> _Trend:
        if node.name:
            return _Trend(1.0)
        parts = [self._trends[argument] for argument in node.arguments]
        periods = frozenset().union(*(part.periods for part in parts))
        a, b = parts[0].slope, parts[-1].slope
        first, last = node.arguments[0], node.arguments[-1]
        match node.operation:
            case _ if all(part.slope == 0 for part in parts):
                slope = 0.0
            case "add" | "subtract":
                slope = a + b if node.operation == "add" else a - b
                slope = 0.0 if abs(slope) <= _ROUNDING * abs(a) else slope
            case "at_least" | "equal" if self._trend(first - last).slope == 0:
                slope = 0.0
            case "negate":
                slope = -a
            case "multiply":
                slope = a * self._value(last) if b == 0 else b * self._value(first)
            case "divide":
                slope = a / (self._value(last) or math.nan)
            case "select" if a == 0 and parts[1].slope == b:
                slope = b
            case operation if operation in _PERIODS and not math.isnan(a):
                slope = a if operation == "floor" else 0.0
                periods |= {_PERIODS[operation] / abs(a)}
            case _:
                slope = math.nan
        return _Trend(slope, periods)


def _common_period(periods: Iterable[float]) -> float:
    longest, *others = sorted(periods, reverse=True) or [0.0]
    repeats = 1
    for period in others:
        ratio = Fraction(longest / period).limit_denominator(_MAX_REPEATS)
        repeats = math.lcm(repeats, ratio.denominator)
        if repeats > _MAX_REPEATS or not math.isclose(ratio, longest / period, rel_tol=_SAME_RATIO):
            return math.nan
    return repeats * longest
