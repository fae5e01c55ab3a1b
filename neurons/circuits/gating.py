"""A synapse that is given by its own equations."""

from __future__ import annotations

import copy
import re
from collections.abc import Hashable, Mapping

from maps.errors import InputError, require_known
from maps.formulas.tree import Expr, substitute, symbol
from maps.visibility import internal
from neurons.engine.system import System
from neurons.models.model import Model

_VOLTAGES = ("v_pre", "v_post")


@internal("add_to", "equivalence_key", "gate_model", "initial", "reads_target")
class Gating:
    """`equations`, written as for a `Model`, that may read the voltages ``v_pre`` and ``v_post``.

    The state or quantity `gate` multiplies the synapse's strength. Equations without a state, such
    as ``s = 1/(1 + exp(-(v_pre + 44)/2))`` or ``s = v_pre > -44``, act at once.
    """

    def __init__(
        self, equations: str, *, gate: str = "s", parameters: Mapping[str, float] | None = None
    ) -> None:
        words = (
            re.findall(r"\w+", re.sub(r"#.*", "", equations)) if isinstance(equations, str) else ()
        )
        values = {**(parameters or {}), **{name: 0.0 for name in _VOLTAGES if name in words}}
        self.gate_model, self.gate = Model.for_result(equations, gate, values, "synapse"), gate
        known = [*self.gate_model.states, *self.gate_model.equations.quantities]
        if gate in self.gate_model.parameters or not known:
            raise InputError(
                f"the gate '{gate}' needs an equation, such as {gate} = 1/(1 + exp(-v_pre)) or "
                f"{gate}' = ..., and cannot be a constant."
            )
        require_known("gate", [gate], known)

    @property
    def _gate_formula(self) -> Expr:
        return self.gate_model.equations.quantities.get(self.gate, symbol(self.gate))

    @property
    def parameters(self) -> dict[str, float]:
        return {n: x for n, x in self.gate_model.parameters.items() if n not in _VOLTAGES}

    @property
    def initial(self) -> Mapping[str, float]:
        return self.gate_model.initial

    @property
    def reads_target(self) -> bool:
        return "v_post" in self.gate_model.parameters

    def with_values(self, values: Mapping[str, float] | None = None, /, **named: float) -> Gating:
        """A copy with other parameters or initial values."""
        changes = {**(values or {}), **named}
        for name in _VOLTAGES:
            if name in changes:
                raise InputError(f"'{name}' is a cell's voltage, and cannot be set here.")
        changed = copy.copy(self)
        changed.gate_model = self.gate_model.with_values(changes)
        return changed

    def add_to(self, system: System, label: str, pre: Expr, post: Expr) -> Expr:
        """Put the equations into `system`, each name behind `label`, and return the gate."""
        values, equations = (
            {**self.gate_model.initial, **self.parameters},
            self.gate_model.equations,
        )
        names = {name: system.variable(f"{label}.{name}", x) for name, x in values.items()}
        names |= dict(zip(_VOLTAGES, (pre, post), strict=True))

        def localised(formulas: Mapping[str, Expr]) -> dict[str, Expr]:
            results = substitute(list(formulas.values()), names)
            return {f"{label}.{name}": x for name, x in zip(formulas, results, strict=True)}

        system.rates |= localised(equations.rates)
        for index, reset in enumerate(equations.resets):
            (condition,) = substitute([reset.condition], names)
            system.on(f"{label} reset {index}", condition, sets=localised(reset.sets))
        return substitute([self._gate_formula], names)[0]

    def equivalence_key(self) -> Hashable:
        return self._gate_formula, _equations_key(self.gate_model)

    def __repr__(self) -> str:
        if states := self.gate_model.states:
            return f"equations in {', '.join(states)}"
        voltages = [name for name in _VOLTAGES if name in self._gate_formula.symbols]
        return f"instant function of {' and '.join(voltages) or 'its parameters'}"


def _equations_key(model: Model) -> Hashable:
    targets = tuple(tuple(reset.sets) for reset in model.equations.resets)
    return model.states, tuple(model.equations.dynamics), targets, tuple(model.parameters.items())


def dynamics_key(model: Model) -> Hashable:
    """Equal for two models that differ at most in their initial values."""
    settings = (model.voltage, model.threshold, model.burst_gap, model.input, model.capacitance)
    return _equations_key(model), settings
