"""Short-term plasticity: how a synapse's strength depends on the presynaptic cycles before it.

A rule is a set of formulas, so the pair map and the full circuit run the very same ones. To add
one, write a class like `Depression`, list it in `RULES`, and export it from `maps` and `pulselock`.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, axis, floats
from maps.codegen.compiled import compute
from maps.errors import InputError, number, require_known
from maps.formulas.scope import parse_formula
from maps.formulas.tree import ONE, ZERO, Expr, constant, exp, select, substitute, symbol
from maps.responses.interpolation import broken_edges, node_derivatives
from maps.visibility import internal

# The presynaptic cycle that has just ended, and the burst that opened it.
PERIOD, BURST = symbol("period"), symbol("burst")
_RESOURCE, _USE = symbol("resource"), symbol("use")
# Each piece of a table becomes a part of the compiled formula.
_MAX_TABLE_POINTS = 500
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
            number(name, getattr(self, name), above=above, least=low, most=high)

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

    def time_parameters(self) -> list[str]:
        return self.rule.time_parameters()

    def __repr__(self) -> str:
        return f"{self.rule!r}.steady_state()"


@dataclass(frozen=True, kw_only=True)
class Depression(Plasticity):
    """Short-term depression: each onset uses up a fixed fraction of a resource, which then
    recovers.

    An onset delivers the strength times the resource ``r``, and then sets ``r`` to ``factor*r``. In
    between, ``r' = (1 - r)/tau_recovery``. From one onset to the next, over a cycle of length
    ``T``::

        r_next = 1 - (1 - factor*r)*exp(-T/tau_recovery)

    In a regular rhythm ``r = (1 - e)/(1 - factor*e)``, with ``e = exp(-T/tau_recovery)``.

    Parameters
    ----------
    factor : float
        The fraction of the resource that an onset leaves, from 0 to 1.
    tau_recovery : float
        The time constant of recovery, in the cells' unit of time.

    References
    ----------
    L. F. Abbott, J. A. Varela, K. Sen and S. B. Nelson (1997), Synaptic depression and cortical
    gain control, Science 275, 220-224.

    Z. Akcay (2014), Dynamics of phase locking in neuronal networks in the presence of synaptic
    plasticity, dissertation, New Jersey Institute of Technology, equations 2.12 and 2.13.
    """

    factor: float = parameter(maximum=1)
    tau_recovery: float = parameter(nonzero=True, time=True)

    def dynamics(self) -> Dynamics:
        factor, unrecovered = symbol("factor"), _decay(PERIOD, "tau_recovery")
        return Dynamics(
            factor=_RESOURCE,
            advance={"resource": 1 - (1 - factor * _RESOURCE) * unrecovered},
            steady={"resource": (1 - unrecovered) / (1 - factor * unrecovered)},
        )


@dataclass(frozen=True, kw_only=True)
class TsodyksMarkram(Plasticity):
    """Depression and facilitation: each onset spends a fraction `use` of a `resource`.

    With ``r`` the resource, ``u`` the use and ``U`` the `utilisation`, an onset delivers the
    strength times ``r*u``. The variables then jump, both from their values before the onset, and
    relax::

        at an onset:  r -> r - r*u                u -> u + U*(1 - u)
        in between:   r' = (1 - r)/tau_recovery   u' = (U - u)/tau_facilitation

    Parameters
    ----------
    utilisation : float
        The use at rest, above 0 and at most 1.
    tau_recovery : float
        The time constant of the resource. Zero holds it at 1, which leaves pure facilitation.
    tau_facilitation : float
        The time constant of the use. Zero holds it at `utilisation`, which leaves pure depression.

    References
    ----------
    H. Markram, Y. Wang and M. Tsodyks (1998), Differential signaling via the same axon of
    neocortical pyramidal neurons, PNAS 95, 5323-5328.

    Z. Akcay (2014), Dynamics of phase locking in neuronal networks in the presence of synaptic
    plasticity, dissertation, New Jersey Institute of Technology, equation 2.11.
    """

    utilisation: float = parameter(nonzero=True, maximum=1)
    tau_recovery: float = parameter(time=True)
    tau_facilitation: float = parameter(time=True)

    def dynamics(self) -> Dynamics:
        baseline = symbol("utilisation")
        unrecovered, unrelaxed = (
            select(symbol(tau) > 0, _decay(PERIOD, tau), ZERO)
            for tau in ("tau_recovery", "tau_facilitation")
        )
        use = baseline / (1 - (1 - baseline) * unrelaxed)
        return Dynamics(
            factor=_RESOURCE * _USE,
            advance={
                "resource": 1 - (1 - _RESOURCE * (1 - _USE)) * unrecovered,
                "use": baseline + _USE * (1 - baseline) * unrelaxed,
            },
            steady={"resource": (1 - unrecovered) / (1 - (1 - use) * unrecovered), "use": use},
        )


@dataclass(frozen=True, kw_only=True)
class BurstPlasticity(Plasticity):
    """Depression and facilitation that build up during the presynaptic burst.

    With ``r`` the `resource`, ``u`` the `use` and ``U`` the `utilisation`, a burst delivers the
    strength times ``r*u``, both read at its onset. They follow::

        in the burst:  r' = -r/tau_depletion        u' = (1 - u)/tau_facilitation
        after it:      r' = (1 - r)/tau_recovery    u' = (U - u)/tau_relaxation

    Parameters
    ----------
    utilisation : float
        The use at rest, above 0 and at most 1.
    tau_depletion, tau_facilitation : float
        The time constants with which the resource falls and the use rises during a burst.
    tau_recovery, tau_relaxation : float
        The time constants with which the resource and the use return to rest after it.

    References
    ----------
    Z. Akcay (2014), Dynamics of phase locking in neuronal networks in the presence of synaptic
    plasticity, dissertation, New Jersey Institute of Technology, equations 2.14 to 2.16.
    """

    utilisation: float = parameter(nonzero=True, maximum=1)
    tau_depletion: float = parameter(nonzero=True, time=True)
    tau_facilitation: float = parameter(nonzero=True, time=True)
    tau_recovery: float = parameter(nonzero=True, time=True)
    tau_relaxation: float = parameter(nonzero=True, time=True)

    def dynamics(self) -> Dynamics:
        baseline, silence = symbol("utilisation"), PERIOD - BURST
        undepleted, unfacilitated = (
            _decay(BURST, "tau_depletion"),
            _decay(BURST, "tau_facilitation"),
        )
        unrecovered, unrelaxed = _decay(silence, "tau_recovery"), _decay(silence, "tau_relaxation")
        return Dynamics(
            factor=_RESOURCE * _USE,
            advance={
                "resource": 1 - (1 - _RESOURCE * undepleted) * unrecovered,
                "use": baseline + (1 - baseline - (1 - _USE) * unfacilitated) * unrelaxed,
            },
            steady={
                "resource": (1 - unrecovered) / (1 - undepleted * unrecovered),
                "use": (baseline + unrelaxed * (1 - baseline - unfacilitated))
                / (1 - unfacilitated * unrelaxed),
            },
        )


@internal("description", "factor_formula", "factor_values")
@dataclass(frozen=True, init=False, repr=False, eq=False)
class Profile(Plasticity):
    """A factor that depends only on ``period``, the presynaptic cycle that has just ended.

    The synapse has no memory: an onset delivers the strength times ``f(period)``. Give ``f`` either
    as a formula or as a table.

    Parameters
    ----------
    formula : str, optional
        A formula of ``period`` and the `parameters`, such as ``"1 - exp(-period/tau_r)"``.
    parameters : mapping of str to float, optional
        Values for the formula. One whose name begins with ``tau_`` is labelled as a time.
    periods, factors : array_like, optional
        A table of 2 to 500 points. It is interpolated by cubic Hermite pieces, and has no value
        beyond its ends or across a jump.

    References
    ----------
    Z. Akcay, A. Bose and F. Nadim (2014), Effects of synaptic plasticity on phase and period
    locking in a network of two oscillatory neurons, Journal of Mathematical Neuroscience 4, 8.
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
            for name in values:
                if name in (PERIOD.name, BURST.name, "strength", "duration"):
                    raise InputError(f"'{name}' cannot be a parameter of a profile. Rename it.")
            factor, description = parse_formula(formula, [PERIOD.name, *values]), repr(formula)
            for name in sorted(values.keys() - factor.symbols):
                raise InputError(f"the formula does not use '{name}'. Remove it.")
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

    def time_parameters(self) -> list[str]:
        return [name for name in self.factor_values if name.startswith("tau_")]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(self.factor_formula)

    def __repr__(self) -> str:
        return f"Profile({self.description})"


def _piecewise_cubic(nodes: Floats, values: Floats) -> Expr:
    if (
        values.shape != nodes.shape
        or not 2 <= len(nodes) <= _MAX_TABLE_POINTS
        or not np.isfinite(values).all()
    ):
        raise InputError(
            f"a profile needs one finite factor for each of 2 to {_MAX_TABLE_POINTS} periods."
        )
    broken = broken_edges(nodes, values)
    derivatives = node_derivatives(nodes, values, broken)
    result = undefined = constant(math.nan)
    for i, (low, high) in enumerate(itertools.pairwise(map(float, nodes))):
        x, rise = (PERIOD - low) / (high - low), float(values[i + 1] - values[i])
        first, last = (float(derivative) * (high - low) for derivative in derivatives[i : i + 2])
        piece = x * (first + x * (3 * rise - 2 * first - last + x * (first + last - 2 * rise)))
        result = select(low <= PERIOD, undefined if broken[i] else piece + float(values[i]), result)
    return select(float(nodes[-1]) >= PERIOD, result, undefined)


def dynamics_of(rule: Plasticity | None) -> Dynamics:
    return Dynamics(ONE) if rule is None else rule.dynamics()


# The rules by their `kind` in a circuit file, where their fields are the other keys.
RULES: dict[str, type[Plasticity]] = {
    "depression": Depression,
    "tsodyks-markram": TsodyksMarkram,
    "burst": BurstPlasticity,
}
