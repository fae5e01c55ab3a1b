"""A cell: its equations, its values, and how to read spikes from it and feed current to it."""

from __future__ import annotations

import copy
import dataclasses
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from maps.display import show
from maps.errors import InputError, number, require_known
from maps.formulas.tree import ZERO, Expr, is_constant, substitute
from maps.visibility import internal
from neurons.models.equations import Equations, parse_equations, symbols_of
from neurons.models.listing import listing

_USUAL_VOLTAGES = ("v", "vm", "v_m")
_USUAL_INPUTS = ("i_app", "iapp", "i_ext", "iext", "i_inj", "iinj", "i")
# A plain "c" is too often something else, such as the reset of an Izhikevich cell.
_USUAL_CAPACITANCES = ("c_m", "cm")


def _usual(candidates: Iterable[str], names: Iterable[str]) -> str | None:
    by_lower = {name.lower(): name for name in names}
    return next((by_lower[name] for name in candidates if name in by_lower), None)


def likely_voltage(states: Sequence[str]) -> str:
    """The state with a usual name, or the first like v1 or vs, or the first of all."""
    alike = (name for name in states if re.fullmatch(r"v_?([a-z]?|soma)_?\d*", name.lower()))
    return _usual(_USUAL_VOLTAGES, states) or next(alike, states[0])


@internal(
    "assign_values",
    "changed_values",
    "configure",
    "equations",
    "for_result",
    "from_equations",
    "initial_overrides",
    "is_random",
    "settings",
    "source_text",
    "voltage_reset",
    "with_equations",
)
class Model:
    """A cell, written as equations. It is immutable; the ``with_`` methods return changed copies.

    Each line of `equations` is one of::

        v' = (i_app - leak(v)) / c        a state (or dv/dt = ...)
        v(0) = -60                        its initial value; zero if absent
        c = 20, i_app = 40                parameters
        leak(x) = 2*(x + 60)              a function, or without arguments a named quantity
        when v >= -45: v = -60            a reset

    `parameters` and `initial` add to or override the values in the text.

    A spike is an upward crossing of `threshold` by the state `voltage`. Without a threshold it is
    the reset of the voltage, or failing that a crossing of zero. Spikes less than `burst_gap`
    apart form one burst. A stimulus is added to the parameter `input`, or else divided by
    `capacitance` (a parameter or a number) and added to the voltage's rate. What is not given is
    guessed from the usual names, and `guesses` says so. `units` has labels for "time", "current",
    "conductance" and any state or parameter.
    """

    def __init__(
        self,
        equations: str,
        *,
        parameters: Mapping[str, float] | None = None,
        initial: Mapping[str, float] | None = None,
        voltage: str | None = None,
        threshold: float | None = None,
        burst_gap: float | None = None,
        input: str | None = None,
        capacitance: str | float | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "model",
    ) -> None:
        self._read(equations, parameters or {}, name, units or {})
        require_known("state", initial or {}, self.states)
        self.assign_values({**self._parameters, **(initial or {})})
        self.configure(
            voltage=voltage,
            threshold=threshold,
            burst_gap=burst_gap,
            input=input,
            capacitance=capacitance,
        )

    def _adopt(self, equations: Equations, name: str, units: Mapping[str, str]) -> None:
        self.equations, self.source_text, self._name, self._units = equations, "", name, dict(units)
        self._parameters = dict(equations.parameters)
        # Initial values that were set from outside, and replace the formulas in the equations.
        self.initial_overrides: dict[str, float] = {}
        self.settings: dict[str, Any] = {}

    def _read(
        self,
        text: str,
        parameters: Mapping[str, float],
        name: str,
        units: Mapping[str, str],
        result: str | None = None,
    ) -> None:
        self._adopt(parse_equations(text, tuple(parameters), result), name, units)
        self.source_text = textwrap.dedent(text).strip()
        self._parameters |= parameters

    @staticmethod
    def for_result(text: str, result: str, parameters: Mapping[str, float], name: str) -> Model:
        """Equations that serve to compute `result`. They are no cell, and may have no state."""
        model = Model.__new__(Model)
        model._read(text, parameters, name, {}, result)
        model.assign_values(model._parameters)
        return model

    @staticmethod
    def from_equations(
        equations: Equations, name: str = "model", units: Mapping[str, str] | None = None
    ) -> Model:
        model = Model.__new__(Model)
        model._adopt(equations, name, units or {})
        return model

    def with_equations(self, equations: Equations) -> Model:
        """Other equations under the same settings and units, and the values of the names that remain."""
        used = symbols_of([*equations.dynamics, *equations.initial.values()])
        # Parameters that came from outside the text are not listed in the equations.
        outside = {
            name: value
            for name, value in self._parameters.items()
            if name in used and name not in equations.rates
        }
        parameters = {**equations.parameters}
        parameters |= {name: value for name, value in outside.items() if name not in parameters}
        model = Model.from_equations(
            dataclasses.replace(equations, parameters=parameters), self._name, self._units
        )
        values = self._parameters | self.initial_overrides
        model.assign_values(
            {n: x for n, x in values.items() if n in parameters or n in equations.rates}
        )
        model.configure(**self.settings)
        return model

    def with_values(self, values: Mapping[str, float] | None = None, /, **named: float) -> Model:
        """A copy with other parameters or initial values."""
        model = copy.copy(self)
        model.assign_values({**(values or {}), **named})
        return model

    def with_settings(
        self,
        *,
        voltage: str | None = None,
        threshold: float | None = None,
        burst_gap: float | None = None,
        input: str | None = None,
        capacitance: str | float | None = None,
        noise: bool | None = None,
    ) -> Model:
        """A copy that reads spikes, or takes current, in another way.

        ``noise=False`` holds each random term at its mean.
        """
        model = copy.copy(self)
        model.configure(
            voltage=voltage,
            threshold=threshold,
            burst_gap=burst_gap,
            input=input,
            capacitance=capacitance,
            noise=noise,
        )
        return model

    def assign_values(self, values: Mapping[str, float]) -> None:
        values = {self.equations.spelling(name): value for name, value in values.items()}
        for name in values.keys() & self.equations.quantities.keys() - self._parameters.keys():
            if name not in self.states:
                raise InputError(
                    f"'{name}' is a constant or a formula of '{self.name}', so it cannot be set. "
                    "Make it a parameter there, or set those that it follows."
                )
        require_known("parameter or state", values, [*self._parameters, *self.states])
        checked = {name: number(name, value) for name, value in values.items()}
        for name, (floor, why) in self.equations.floors.items():
            if name in checked and checked[name] <= floor:
                raise InputError(f"{name} must be above {floor:g}, not {checked[name]:g}: {why}.")
        self.initial_overrides = self.initial_overrides | {
            n: v for n, v in checked.items() if n in self.states
        }
        self._parameters = {name: checked.get(name, v) for name, v in self._parameters.items()}

    def configure(self, **changes: Any) -> None:
        changes = {name: value for name, value in changes.items() if value is not None}
        current_settings = {"input", "capacitance"}
        for setting in changes.keys() & {"voltage", *current_settings}:
            changes[setting] = self.equations.spelling(changes[setting])
        if not isinstance(changes.get("noise", True), bool):
            raise InputError(f"noise must be true or false, not {changes['noise']!r}.")
        if current_settings <= changes.keys():
            raise InputError("give either input or capacitance; they are two ways to feed current.")
        if "voltage" in changes:
            require_known("state", [changes["voltage"]], self.states)
        if "threshold" in changes:
            changes["threshold"] = number("threshold", changes["threshold"])
        if "burst_gap" in changes:
            changes["burst_gap"] = number("burst_gap", changes["burst_gap"], above=0)
        if "input" in changes:
            rates = self.equations.rates
            # A parameter that resets assign is a state with no rate.
            held = [*self._parameters, *(name for name, rate in rates.items() if rate is ZERO)]
            used = symbols_of(rates.values())
            require_known("input parameter", [changes["input"]], filter(used.__contains__, held))
        if isinstance(changes.get("capacitance"), str):
            require_known("parameter", [changes["capacitance"]], self._constants())
        elif "capacitance" in changes:
            changes["capacitance"] = number("capacitance", changes["capacitance"], above=0)
        replaced = current_settings if current_settings & changes.keys() else set()
        self.settings = {n: v for n, v in self.settings.items() if n not in replaced} | changes

    @property
    def name(self) -> str:
        return self._name

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.equations.rates)

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._parameters)

    @property
    def initial(self) -> Mapping[str, float]:
        values = dict.fromkeys(self.states, 0.0)
        for name, formula in self.equations.initial.items():
            (value,) = substitute([formula], self._parameters)
            if not is_constant(value) and name not in self.initial_overrides:
                raise InputError(
                    f"the initial value of '{name}' is undefined for these parameters."
                )
            values[name] = value.value
        return MappingProxyType(values | self.initial_overrides)

    @property
    def units(self) -> Mapping[str, str]:
        return MappingProxyType(self._units)

    @property
    def voltage(self) -> str:
        return self.settings.get("voltage") or likely_voltage(self.states)

    @property
    def threshold(self) -> float | None:
        """None if a spike is the reset of the voltage."""
        return self.settings.get("threshold", 0.0 if self.voltage_reset() is None else None)

    @property
    def burst_gap(self) -> float | None:
        return self.settings.get("burst_gap")

    @property
    def input(self) -> str | None:
        if "capacitance" in self.settings:
            return None
        rate = self.equations.rates[self.voltage]
        guess = _usual(_USUAL_INPUTS, rate.symbols & self._parameters.keys())
        return self.settings.get("input", guess)

    @property
    def capacitance(self) -> str | float | None:
        guess = None if self.input else _usual(_USUAL_CAPACITANCES, self._constants())
        return self.settings.get("capacitance", guess)

    @property
    def guesses(self) -> Mapping[str, str | float]:
        """The settings that were not given, with the values taken for them."""
        names = ("voltage", "threshold", "input", "capacitance")
        values = {name: getattr(self, name) for name in names if name not in self.settings}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def noise(self) -> bool:
        """Whether random terms act: there are some, neither switched off nor multiplied by zero."""
        return self.is_random(self.equations.dynamics)

    def is_random(self, formulas: Sequence[Expr]) -> bool:
        if not self.equations.noises or not self.settings.get("noise", True):
            return False
        zeros = {name: 0.0 for name, value in self._parameters.items() if value == 0}
        acting = symbols_of(substitute(formulas, zeros))
        return not acting.isdisjoint(self.equations.noises)

    def _constants(self) -> list[str]:
        """The parameters, and the quantities that follow from them alone."""
        quantities = self.equations.quantities.items()
        derived = (name for name, x in quantities if x.symbols <= self._parameters.keys())
        return [*self._parameters, *derived]

    def voltage_reset(self) -> Expr | None:
        """The condition of the reset that the voltage sets off itself. A kick from outside is none."""
        voltage = self.voltage
        conditions = (reset.condition for reset in self.equations.resets if voltage in reset.sets)
        return next((condition for condition in conditions if voltage in condition.symbols), None)

    def changed_values(self) -> list[str]:
        """The values that differ from those in the text."""
        changed = [
            f"{name} = {value:.12g}"
            for name, value in self._parameters.items()
            if value != self.equations.parameters.get(name)
        ]
        return changed + [
            f"{name}(0) = {value:.12g}" for name, value in self.initial_overrides.items()
        ]

    def __str__(self) -> str:
        lines = [self.source_text or listing(self.equations), ""]
        if changed := self.changed_values():
            lines.append(f"# set: {', '.join(changed)}")
        threshold = self.threshold
        spike = "is reset" if threshold is None else f"rises through {show(threshold)}"
        lines.append(f"# spike: {self.voltage} {spike}")
        if self.input or self.capacitance:
            entry = f"added to {self.input}" if self.input else f"divided by {self.capacitance}"
            lines.append(f"# stimulus: {entry}")
        if self.equations.noises and not self.settings.get("noise", True):
            lines.append("# noise: off")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Model '{self.name}' with states {', '.join(self.states)}>"
