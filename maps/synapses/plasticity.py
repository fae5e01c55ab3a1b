"""Short-term plasticity: how a synapse's strength depends on the presynaptic cycles before it.

A rule is a set of formulas, so the pair map and the full circuit run the very same ones.
The rules are those of Akcay (2014), chapter 2.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, axis, floats
from maps.codegen.compiled import compute
from maps.errors import InputError, number, require_known
from maps.formulas.scope import parse_formula
from maps.formulas.tree import ONE, ZERO, Expr, constant, exp, select, substitute, symbol
from maps.responses.interpolation import broken_edges, node_slopes
from maps.visibility import internal

# The presynaptic cycle that has just ended, and the burst that opened it.
PERIOD, BURST = symbol("period"), symbol("burst")
_RESOURCE, _USE = symbol("resource"), symbol("use")


@dataclass(frozen=True)
class Dynamics:
    """At an onset the variables `advance` over the cycle just ended, and then give the `factor`.

    `steady` has their values at each onset of a regular rhythm.
    """

    factor: Expr
    advance: Mapping[str, Expr] = field(default_factory=dict)
    steady: Mapping[str, Expr] = field(default_factory=dict)

    @property
    def profile(self) -> Expr:
        return substitute([self.factor], self.steady)[0]


@internal("dynamics", "parameter_limits", "with_checked_values")
@dataclass(frozen=True)
class Plasticity(ABC):
    """A factor on a synapse's strength, taken at each presynaptic onset."""

    @abstractmethod
    def dynamics(self) -> Dynamics: ...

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
        if parameter == "strength":
            return -math.inf, math.inf
        return 0.0, math.inf if parameter.startswith("tau_") else 1.0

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


def _decay(time: Expr, tau: str) -> Expr:
    return exp(-time / symbol(tau))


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

    def __repr__(self) -> str:
        return f"{self.rule!r}.steady_state()"


@dataclass(frozen=True, kw_only=True)
class Depression(Plasticity):
    """Each onset delivers the `resource` and leaves `factor` times as much. It recovers towards 1."""

    factor: float
    tau_recovery: float

    def __post_init__(self) -> None:
        number("factor", self.factor, least=0, most=1)
        number("tau_recovery", self.tau_recovery, above=0)

    def dynamics(self) -> Dynamics:
        factor, lag = symbol("factor"), _decay(PERIOD, "tau_recovery")
        return Dynamics(
            factor=_RESOURCE,
            advance={"resource": 1 - (1 - factor * _RESOURCE) * lag},
            steady={"resource": (1 - lag) / (1 - factor * lag)},
        )


@dataclass(frozen=True, kw_only=True)
class TsodyksMarkram(Plasticity):
    """Each onset delivers ``resource * use`` and spends it; `use` then rises by `utilisation`.

    A time constant of zero holds its variable at rest, which leaves pure facilitation or pure
    depression.
    """

    utilisation: float
    tau_recovery: float
    tau_facilitation: float

    def __post_init__(self) -> None:
        number("utilisation", self.utilisation, above=0, most=1)
        number("tau_recovery", self.tau_recovery, least=0)
        number("tau_facilitation", self.tau_facilitation, least=0)

    def dynamics(self) -> Dynamics:
        rest = symbol("utilisation")
        lag, trace = (
            select(symbol(tau) > 0, _decay(PERIOD, tau), ZERO)
            for tau in ("tau_recovery", "tau_facilitation")
        )
        use = rest / (1 - (1 - rest) * trace)
        return Dynamics(
            factor=_RESOURCE * _USE,
            advance={
                "resource": 1 - (1 - _RESOURCE * (1 - _USE)) * lag,
                "use": rest + _USE * (1 - rest) * trace,
            },
            steady={"resource": (1 - lag) / (1 - (1 - use) * lag), "use": use},
        )


@dataclass(frozen=True, kw_only=True)
class BurstPlasticity(Plasticity):
    """Depression and facilitation that build up during a burst; it delivers ``resource * use``.

    During the burst the `resource` falls to 0 with `tau_depletion` and the `use` rises to 1 with
    `tau_facilitation`. After it they return to 1 and `utilisation`, with `tau_recovery` and
    `tau_relaxation`. Both are read at the onset.
    """

    utilisation: float
    tau_depletion: float
    tau_facilitation: float
    tau_recovery: float
    tau_relaxation: float

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            number(name, value, above=0, most=1 if name == "utilisation" else None)

    def dynamics(self) -> Dynamics:
        rest, silence = symbol("utilisation"), PERIOD - BURST
        left, unused = _decay(BURST, "tau_depletion"), _decay(BURST, "tau_facilitation")
        lag, trace = _decay(silence, "tau_recovery"), _decay(silence, "tau_relaxation")
        return Dynamics(
            factor=_RESOURCE * _USE,
            advance={
                "resource": 1 - (1 - _RESOURCE * left) * lag,
                "use": rest + (1 - rest - (1 - _USE) * unused) * trace,
            },
            steady={
                "resource": (1 - lag) / (1 - left * lag),
                "use": (rest + trace * (1 - rest - unused)) / (1 - unused * trace),
            },
        )


@internal("description", "factor_formula", "factor_values")
@dataclass(frozen=True, init=False, repr=False, eq=False)
class Profile(Plasticity):
    """A factor that depends only on ``period``, the presynaptic cycle that has just ended.

    Give a `formula`, with any `parameters`, or a table of `periods` and `factors`. A table is
    interpolated smoothly, and has no value beyond its ends or across a jump.
    """

    factor_formula: Expr
    factor_values: Mapping[str, float]
    description: str

    def __init__(
        self,
        formula: str | None = None,
        *,
        parameters: Mapping[str, float] | None = None,
        periods: ArrayLike | None = None,
        factors: ArrayLike | None = None,
    ) -> None:
        values = {name: number(name, value) for name, value in (parameters or {}).items()}
        if formula is not None and periods is None and factors is None:
            for name in values.keys() & {PERIOD.name, BURST.name, "strength", "duration"}:
                raise InputError(f"'{name}' cannot be a parameter of a profile. Rename it.")
            factor, description = parse_formula(formula, [PERIOD.name, *values]), repr(formula)
        elif formula is None and periods is not None and factors is not None and not values:
            nodes = axis("periods", periods)
            factor = _piecewise_cubic(nodes, floats("factors", factors))
            description = f"a table of periods from {nodes[0]:g} to {nodes[-1]:g}"
        else:
            raise InputError("a profile needs either a formula, or periods and factors.")
        self.__dict__.update(factor_formula=factor, factor_values=values, description=description)

    def dynamics(self) -> Dynamics:
        return Dynamics(self.factor_formula)

    @property
    def parameters(self) -> Mapping[str, float]:
        return dict(self.factor_values)

    def with_checked_values(self, changes: Mapping[str, float]) -> Plasticity:
        values = {
            name: number(name, value) for name, value in {**self.factor_values, **changes}.items()
        }
        profile = object.__new__(Profile)
        profile.__dict__.update(self.__dict__, factor_values=values)
        return profile

    def parameter_limits(self, parameter: str) -> tuple[float, float]:
        return -math.inf, math.inf

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(self.factor_formula)

    def __repr__(self) -> str:
        return f"Profile({self.description})"


def _piecewise_cubic(nodes: Floats, values: Floats) -> Expr:
    if values.shape != nodes.shape or not 2 <= len(nodes) <= 500 or not np.isfinite(values).all():
        raise InputError("a profile needs one finite factor for each of 2 to 500 periods.")
    broken = broken_edges(nodes, values)
    slopes = node_slopes(nodes, values, broken)
    result = undefined = constant(math.nan)
    for i, (low, high) in enumerate(itertools.pairwise(map(float, nodes))):
        x, rise = (PERIOD - low) / (high - low), float(values[i + 1] - values[i])
        first, last = (float(slope) * (high - low) for slope in slopes[i : i + 2])
        piece = x * (first + x * (3 * rise - 2 * first - last + x * (first + last - 2 * rise)))
        result = select(low <= PERIOD, undefined if broken[i] else piece + float(values[i]), result)
    return select(float(nodes[-1]) >= PERIOD, result, undefined)


def dynamics_of(rule: Plasticity | None) -> Dynamics:
    return Dynamics(ONE) if rule is None else rule.dynamics()
