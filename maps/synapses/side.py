"""Half of a pair: one cell, and the synapse that it receives."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from maps.errors import error_context
from maps.formulas.tree import symbol
from maps.responses.family import Family
from maps.responses.response import PULSE, Response
from maps.synapses.coupling import Coupling
from maps.synapses.dual import Dual, chain, through
from maps.synapses.plasticity import BURST, PERIOD, Dynamics, dynamics_of

HELD_FACTOR = "@factor"


class Side:
    """Without a `coupling` the cell runs free. `cells` and `values` may differ from point to point.

    If `held`, a profile's factor becomes a variable, as if the synapse were dynamic.
    """

    def __init__(
        self, cell: str, response: Response, coupling: Coupling | None, *, held: bool = False
    ) -> None:
        self.cell, self.response, self.coupling = cell, response, coupling
        self.synapse = coupling.name if coupling else ""
        self.follows_burst = coupling is not None and coupling.duration == "burst"
        self.cells = Family(response, {})
        self.values: dict[str, Any] = coupling.parameter_values if coupling else {"strength": 0.0}
        self.is_plastic = coupling is not None and coupling.plasticity is not None
        self.dynamics = dynamics_of(coupling.plasticity if coupling else None)
        if held and self.is_profile:
            profile = {HELD_FACTOR: self.dynamics.factor}
            self.dynamics = Dynamics(symbol(HELD_FACTOR), profile, profile)
        self.variables = {f"{self.synapse}.{n.lstrip('@')}": n for n in self.dynamics.advance}
        # A pulse's shape is part of the response, but users think of it as the synapse's.
        self._of_response = {
            f"{self.synapse}.{n.removeprefix(PULSE)}" if n.startswith(PULSE) else f"{cell}.{n}": n
            for n in response.parameters
            if coupling or not n.startswith(PULSE)
        }
        self._of_coupling = {f"{self.synapse}.{n}": n for n in self.values} if coupling else {}

    @property
    def is_profile(self) -> bool:
        return self.is_plastic and not self.dynamics.advance

    @property
    def reads_burst(self) -> bool:
        formulas = [self.dynamics.factor, *self.dynamics.advance.values()]
        return any(BURST.name in formula.symbols for formula in formulas)

    @property
    def parameters(self) -> dict[str, float]:
        of_response = {
            key: self.response.parameters[name] for key, name in self._of_response.items()
        }
        return of_response | {key: self.values[name] for key, name in self._of_coupling.items()}

    @property
    def units(self) -> dict[str, str]:
        """Of the parameters, and of the synapse's delay. Empty where unknown."""
        of_quantities, of_parameters = self.response.units, self.response.parameter_units
        units = {key: of_parameters.get(name, "") for key, name in self._of_response.items()}
        if self.coupling:
            rule = self.coupling.plasticity
            times = rule.time_parameters() if rule else []
            for name in (*times, "delay", "duration", "rise", "decay"):
                units[f"{self.synapse}.{name}"] = of_quantities.get("time", "")
            units[f"{self.synapse}.strength"] = of_quantities.get("strength", "")
        return units

    def _split(self, changes: Mapping[str, Any]) -> list[dict[str, Any]]:
        return [
            {name: changes[key] for key, name in names.items() if key in changes}
            for names in (self._of_response, self._of_coupling)
        ]

    def with_values(self, changes: Mapping[str, float]) -> tuple[Response, Coupling | None]:
        of_response, of_coupling = self._split(changes)
        with error_context(f"synapse '{self.synapse}'"):
            coupling = self.coupling and self.coupling.with_checked_values(of_coupling)
        with error_context(f"cell '{self.cell}'"):
            return self.response.with_values(of_response), coupling

    def at(self, values: Mapping[str, Any]) -> Side:
        of_response, of_coupling = self._split(values)
        side = copy.copy(self)
        side.values = self.values | of_coupling
        if of_response:
            side.cells = Family(self.response, of_response)
        return side

    def _inputs(self, state: Mapping[str, Dual], interval: Dual, burst: Dual) -> dict[str, Dual]:
        return {
            **{name: Dual(x) for name, x in self.values.items()},
            **{name: state[key] for key, name in self.variables.items() if key in state},
            PERIOD.name: interval,
            BURST.name: burst,
        }

    def advance(self, state: Mapping[str, Dual], interval: Dual, burst: Dual) -> dict[str, Dual]:
        """The synapse's variables after a presynaptic cycle that a `burst` opened."""
        values = through(list(self.dynamics.advance.values()), self._inputs(state, interval, burst))
        return dict(zip(self.variables, values, strict=True))

    def steady(self, interval: Dual, burst: Dual) -> dict[str, Dual]:
        values = through(list(self.dynamics.steady.values()), self._inputs({}, interval, burst))
        return dict(zip(self.variables, values, strict=True))

    def strength(self, state: Mapping[str, Dual], interval: Dual, burst: Dual) -> Dual:
        if not self.is_plastic:
            return Dual(self.values["strength"])
        (factor,) = through([self.dynamics.factor], self._inputs(state, interval, burst))
        return factor * self.values["strength"]

    def steady_strength(self, period: Any, burst: Any) -> Any:
        rhythm = Dual(period), Dual(burst)
        return self.strength(self.steady(*rhythm), *rhythm).value

    def duration(self, burst: Any) -> Any:
        """That of the input, given the presynaptic burst. None stands for the response's own."""
        duration = burst if self.follows_burst else self.values.get("duration")
        return self.response.nearest_duration(duration)

    def respond(
        self, curves: Sequence[str], phase: Dual, strength: Dual, burst: Dual
    ) -> dict[str, Dual]:
        if self.coupling is None:
            return dict.fromkeys(curves, Dual(0.0))
        inputs = {"phase": phase, "strength": strength}
        inputs |= {"duration": burst} if self.follows_burst else {}
        varying = {name: x for name, x in inputs.items() if x.gradient is not None}
        sampled = self.cells.sample(
            phase.value, strength.value, self.duration(burst.value), curves, list(varying)
        )
        return {
            curve: chain(value, zip(derivatives, varying.values(), strict=True))
            for curve, value, derivatives in zip(
                curves, sampled.values, sampled.derivatives, strict=True
            )
        }
