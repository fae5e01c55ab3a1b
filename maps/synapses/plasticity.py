"""Short-term plasticity: how a synapse's strength depends on the presynaptic cycles before it.

A rule is a set of formulas, so the pair map and the full circuit run the very same ones.
"""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, floats
from maps.codegen.compiled import compute
from maps.errors import InputError, number, require_known
from maps.formulas.tree import ONE, Expr, substitute, symbol
from maps.visibility import internal

# The presynaptic cycle that has just ended, and the burst that opened it.
PERIOD, BURST = symbol("period"), symbol("burst")
# A rule's range is tried at these multiples of its times, with bursts of these fractions of the cycle.
_TRIED_PERIODS, _TRIED_DUTIES = np.geomspace(1e-3, 1e3, 7), np.array([0.01, 0.5, 0.99])
# A steady value is a quotient of small differences at the shortest of them, and loses some digits.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Dynamics:
    """At an onset the variables `advance` over the cycle just ended, and then give the `factor`.

    `steady` has their values at each onset of a regular rhythm. The variables, and the factor of a
    rule that has any, must be fractions from 0 to 1, since maps are searched and tabulated over
    that range; the synapse's strength supplies the scale. An endless cycle must bring them to rest.
    """

    factor: Expr
    advance: Mapping[str, Expr] = field(default_factory=dict)
    steady: Mapping[str, Expr] = field(default_factory=dict)

    @property
    def profile(self) -> Expr:
        return substitute([self.factor], self.steady)[0]


def parameter(
    *, minimum: float = 0.0, maximum: float = math.inf, nonzero: bool = False, time: bool = False
) -> Any:
    """Declare a field of a rule: the range that checks and fits keep to, and whether it is a time.

    With `nonzero` it must be positive.
    """
    return field(metadata={"limits": (minimum, maximum), "nonzero": nonzero, "time": time})


@internal(
    "dynamics",
    "parameter_limits",
    "require_burst",
    "require_fractions",
    "time_parameters",
    "with_checked_values",
)
@dataclass(frozen=True)
class Plasticity(ABC):
    """A factor on a synapse's strength, taken at each presynaptic onset."""

    def __post_init__(self) -> None:
        for name, declared in self._declarations().items():
            low, high = declared["limits"]
            above = 0 if declared["nonzero"] else None
            number(name, getattr(self, name), above=above, at_least=low, at_most=high)

    def _declarations(self) -> dict[str, Mapping[str, Any]]:
        return {x.name: x.metadata for x in dataclasses.fields(self) if "limits" in x.metadata}

    @abstractmethod
    def dynamics(self) -> Dynamics:
        """The rule's formulas, in its parameters, its variables, `PERIOD` and `BURST`."""

    @property
    def parameters(self) -> Mapping[str, float]:
        return dataclasses.asdict(self)

    def with_values(
        self, values: Mapping[str, float] | None = None, /, **named: float
    ) -> Plasticity:
        """A copy with other parameters."""
        changes = {**(values or {}), **named}
        require_known("parameter", changes, self.parameters)
        return self.with_checked_values(changes)

    def with_checked_values(self, changes: Mapping[str, float]) -> Plasticity:
        return dataclasses.replace(self, **changes)

    def parameter_limits(self, parameter: str) -> tuple[float, float]:
        declared = self._declarations().get(parameter)
        return declared["limits"] if declared else (-math.inf, math.inf)

    def time_parameters(self) -> list[str]:
        """The parameters that are in the cells' unit of time."""
        return [name for name, declared in self._declarations().items() if declared["time"]]

    def require_fractions(self) -> None:
        """Refuse variables, or their factor, that leave 0 to 1 in a rhythm or when that changes."""
        dynamics, values = self.dynamics(), self.parameters
        if not dynamics.advance:
            return
        times = [values[name] for name in self.time_parameters() if values[name] > 0]
        periods = np.outer(times or [1.0], _TRIED_PERIODS).reshape(-1, 1)
        rhythms = np.broadcast_arrays(periods, periods * _TRIED_DUTIES)
        before = {x.name: y.reshape(-1, 1) for x, y in zip((PERIOD, BURST), rhythms, strict=True)}
        steady = compute(list(dynamics.steady.values()), {**values, **before})
        after = {name: x.T for name, x in before.items()}
        (factor,) = substitute([dynamics.factor], dynamics.advance)
        advanced = compute(
            [*dynamics.advance.values(), factor],
            {**values, **after, **dict(zip(dynamics.steady, steady, strict=True))},
        )
        labels = [*(f"variable '{name}'" for name in dynamics.advance), "factor"]
        for label, reached in zip(labels, advanced, strict=True):
            outside = reached[(reached < -_ROUNDING) | (reached > 1 + _ROUNDING)]
            if len(outside):
                raise InputError(
                    f"the {label} of {self!r} reaches {outside[np.argmax(np.abs(outside))]:.4g}, "
                    "but must be a fraction from 0 to 1. Divide it by its largest value, and put "
                    "that scale into the synapse's strength."
                )

    def require_burst(self, burst: float) -> None:
        """Refuse a presynaptic `burst` of no length, if the rule acts during it."""
        dynamics = self.dynamics()
        formulas = [dynamics.factor, *dynamics.advance.values()]
        if burst == 0 and any(BURST.name in formula.symbols for formula in formulas):
            raise InputError(
                "its plasticity acts during the presynaptic burst, which takes no time. Give a "
                "pacemaker or a response its burst, or choose a rule that acts at each onset."
            )

    def profile(self, period: ArrayLike, *, burst: ArrayLike | None = None) -> Floats:
        """The factor in a regular rhythm of this `period`, whose bursts last `burst`."""
        formula = self.dynamics().profile
        if burst is None and BURST.name in formula.symbols:
            raise InputError("this rule depends on the length of the burst. Give burst=.")
        at = {
            "period": floats("period", period),
            "burst": floats("burst", 0 if burst is None else burst),
        }
        return compute([formula], {**self.parameters, **at})[0]

    def steady_state(self) -> Plasticity:
        """The rule without its memory: its profile, taken at the cycle that has just ended.

        It gives the same locked states, but other multipliers and transients.
        """
        return _SteadyState(self) if self.dynamics().advance else self


@dataclass(frozen=True)
class _SteadyState(Plasticity):
    rule: Plasticity

    def dynamics(self) -> Dynamics:
        return Dynamics(self.rule.dynamics().profile)

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.rule.parameters

    def with_checked_values(self, changes: Mapping[str, float]) -> Plasticity:
        return _SteadyState(self.rule.with_values(changes))

    def parameter_limits(self, parameter: str) -> tuple[float, float]:
        return self.rule.parameter_limits(parameter)

    def time_parameters(self) -> list[str]:
        return self.rule.time_parameters()

    def __repr__(self) -> str:
        return f"{self.rule!r}.steady_state()"


def dynamics_of(rule: Plasticity | None) -> Dynamics:
    return Dynamics(ONE) if rule is None else rule.dynamics()
