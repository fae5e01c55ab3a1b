"""The time course of one input. A test pulse and a synapse share these equations."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from maps.errors import InputError, number
from maps.formulas.tree import ONE, TIME, Expr, Operand, apply, constant, exp, select, total
from maps.visibility import internal
from neurons.cycles.cycle import LimitCycle
from neurons.cycles.downstroke import downstroke_time
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.models.sites import site_voltage

# In time constants. What is left of an exponential is then 1e-13, below any tolerance that matters.
_TAIL = 30
# In free periods. Every trial runs through the whole pulse, and a longer one is likelier a wrong unit.
_MAX_LENGTH = 1e4
# Within this distance of 1, so many terms of the series of log(x)/(x - 1) are exact to rounding.
_SERIES_RADIUS, _SERIES_TERMS = 0.01, 8


@internal(
    "can_fire",
    "check_length",
    "check_strength",
    "describe_shape",
    "strength_unit",
    "tail_length",
    "with_checked_values",
)
@dataclass(frozen=True, kw_only=True)
class Pulse:
    """The shape of an input, which follows from the options that are given.

    ====================== =====================================================================
    none                   an instant jump of the voltage by the strength
    `duration`             square
    `decay` (and `rise`)   exponential (or double exponential), whose peak is the strength
    `reversal` alone       on while the presynaptic cell is above its threshold
    `kinetic=(rise, decay)` rises while the presynaptic cell is above threshold, else decays
    ====================== =====================================================================

    With `reversal` the strength is a conductance, and without it a current. The last two shapes
    need a presynaptic cell; as test pulses they take a `duration` in its place.

    In a cell with several compartments, `site` names the voltage of the one that receives the pulse,
    or the parameter that is its applied current. By default that is the model's ``input``.
    """

    duration: float | None = None
    decay: float | None = None
    rise: float | None = None
    kinetic: tuple[float, float] | None = None
    reversal: float | None = None
    site: str | None = None

    def __post_init__(self) -> None:
        if self.site is not None and not (isinstance(self.site, str) and self.site):
            raise InputError(f"site must name a voltage or an applied current, not {self.site!r}.")
        for name in ("duration", "decay", "rise"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), above=0)
        if self.reversal is not None:
            number("reversal", self.reversal)
        if self.kinetic is not None:
            if not isinstance(self.kinetic, tuple) or len(self.kinetic) != 2:
                raise InputError(f"kinetic must be a pair (rise, decay), not {self.kinetic!r}.")
            number("kinetic rise", self.kinetic[0], above=0)
            number("kinetic decay", self.kinetic[1], above=0)
        if self.rise is not None and self.decay is None:
            raise InputError("rise needs decay: together they make a double exponential.")
        if self.decay is not None and (self.duration is not None or self.kinetic is not None):
            other = "kinetic" if self.duration is None else "duration"
            raise InputError(f"decay and {other} ask for two different shapes. Remove one.")

    @property
    def is_kick(self) -> bool:
        return self == Pulse(site=self.site)

    def strength_unit(self, model: Model) -> str:
        """That of its strength."""
        kind = "current" if self.reversal is None else "conductance"
        return model.units.get(site_voltage(model, self.site) if self.is_kick else kind, "")

    def can_fire(self, model: Model) -> bool:
        """Whether it can carry the voltage up through the threshold, as far as its shape tells."""
        return self.reversal is None or self.reversal > (model.threshold or 0.0)

    @property
    def follows_source(self) -> bool:
        """Whether it lasts as long as the presynaptic cell is above its threshold."""
        return not self.is_kick and self.duration is None and self.decay is None

    @property
    def extent(self) -> float:
        """A time after which nothing of the pulse is left."""
        return (self.duration or 0) + self.tail_length

    @property
    def tail_length(self) -> float:
        return _TAIL * max(self.decay or 0, self.rise or 0, self.kinetic[1] if self.kinetic else 0)

    @property
    def parameters(self) -> dict[str, float]:
        rise, decay = self.kinetic or (self.rise, self.decay)
        parts = {"duration": self.duration, "rise": rise, "decay": decay, "reversal": self.reversal}
        return {name: value for name, value in parts.items() if value is not None}

    def with_checked_values(self, changes: Mapping[str, float]) -> Pulse:
        parts = self.parameters | dict(changes)
        kinetic = (parts.pop("rise"), parts.pop("decay")) if self.kinetic else None
        return Pulse(**parts, kinetic=kinetic, site=self.site)

    def check_length(self, period: float) -> None:
        for name, value in self.parameters.items():
            if name != "reversal" and value > _MAX_LENGTH * period:
                raise InputError(
                    f"the pulse's {name} is over {_MAX_LENGTH:g} periods of {period:.6g}. Check its unit."
                )

    def check_strength(self, strength: float) -> None:
        if self.reversal is not None and strength < 0:
            raise InputError(
                f"with a reversal the strength is a conductance and cannot be {strength:g}. "
                "The reversal decides whether it inhibits."
            )

    def describe_shape(self) -> str:
        """All but its duration, which a response table holds as an axis."""
        return self._describe([name for name in self.parameters if name != "duration"])

    def __str__(self) -> str:
        return self._describe(list(self.parameters))

    def _describe(self, names: list[str]) -> str:
        kind = "current" if self.reversal is None else "conductance"
        if self.is_kick:
            kind = "voltage kick"
        elif self.kinetic:
            kind = f"kinetic {kind}"
        parts = [kind, *(f"{name} {self.parameters[name]:g}" for name in names)]
        return ", ".join([*parts, f"site {self.site}"] if self.site else parts)


def peak(rise: Operand, decay: Operand) -> Expr:
    """The largest s for x' = -x/rise, s' = x/rise - s/decay, from x = 1 and s = 0."""
    ratio = constant(decay) / rise
    # At the peak s/decay = x/rise; its time is decay * log(ratio) / (ratio - 1).
    series = total((1 - ratio) ** power / (power + 1) for power in range(_SERIES_TERMS))
    is_near_one = apply("within", ratio - 1, _SERIES_RADIUS)
    return ratio * exp(-ratio * select(is_near_one, series, apply("log", ratio) / (ratio - 1)))


def driving_force(pulse: Pulse, target: Membrane, label: str) -> Expr:
    """The current for each unit of strength."""
    if pulse.reversal is None:
        return ONE
    reversal = target.system.variable(f"{label} reversal", pulse.reversal)
    return reversal - target.voltage_at(pulse.site)


def downstroke_under(pulse: Pulse, cycle: LimitCycle) -> float | None:
    """That of a `Membrane` which receives this pulse. Inhibition is spared its cost."""
    return downstroke_time(cycle) if pulse.can_fire(cycle.model) else None


def connect(
    pulse: Pulse,
    target: Membrane,
    *,
    label: str,
    trigger: Expr,
    provided: Expr = ONE,
    strength: Expr,
    factor: Expr = ONE,
) -> None:
    """Make a pulse start in `target` whenever `trigger` turns true, if `provided`.

    The `factor` on its `strength` is read at that instant and held. The variables that this adds to
    the system have names that begin with `label`.
    """
    if pulse.is_kick:
        adds = {target.voltage_at(pulse.site).name: strength * factor}
        target.system.on(f"{label} onset", trigger, provided=provided, adds=adds)
        return
    size = time_course(
        pulse, target.system, label=label, trigger=trigger, provided=provided, factor=factor
    )
    target.inject(strength * size * driving_force(pulse, target, label), pulse.site)


def time_course(
    pulse: Pulse, system: System, *, label: str, trigger: Expr, provided: Expr, factor: Expr
) -> Expr:
    """Add the equations of a pulse that is no kick, and return its size for each unit of strength.

    Exponential pulses add to what is left of earlier ones, and a square one starts afresh.
    """
    sets: dict[str, Expr] = {}
    adds: dict[str, Expr] = {}

    def variable(name: str, value: float = 0.0) -> Expr:
        return system.variable(f"{label} {name}", value)

    if pulse.decay is not None:
        size = variable("size")
        system.rates[size.name] = -size / variable("decay", pulse.decay)
        if pulse.rise is None:
            adds[size.name] = factor
        else:
            source, rise = variable("source"), variable("rise", pulse.rise)
            system.rates[source.name] = -source / rise
            system.rates[size.name] += source / rise
            adds[source.name] = factor / variable("peak", peak(pulse.rise, pulse.decay).value)
    else:
        gate, size = trigger, ONE
        if pulse.duration is not None:
            end = system.instant(f"{label} end", -math.inf)
            sets[end.name], gate = TIME + variable("duration", pulse.duration), end > TIME
        if factor is not ONE:
            size = variable("factor")
            sets[size.name] = factor
        if pulse.kinetic is None:
            size = select(gate, size, 0)
        else:
            open_fraction = variable("share")
            opening = (1 - open_fraction) / variable("rise", pulse.kinetic[0])
            system.rates[open_fraction.name] = select(
                gate, opening, -open_fraction / variable("decay", pulse.kinetic[1])
            )
            size = size * open_fraction
    system.on(f"{label} onset", trigger, provided=provided, sets=sets, adds=adds)
    return size
