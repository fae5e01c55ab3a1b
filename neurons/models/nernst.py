"""The variable Nernst potential of Meier (2016), as an operation on a model."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

from maps.errors import InputError, error_context, number
from maps.formulas.scope import parse_formula
from maps.formulas.tree import ONE, Expr, substitute, symbol, total
from neurons.models.channels import capacitance_of, channels_of
from neurons.models.equations import Reset
from neurons.models.listing import listing
from neurons.models.membrane import require_model
from neurons.models.model import Model

_FLOOR = (-1.0, "the shift multiplies the membrane's conductance by 1 + alpha")
_NAMES = ("alpha", "v_0", "alpha_0", "d_alpha", "tau_alpha")
_PARTS = ("conductance", "shift", "reversal")


def nernst_shift(
    model: Model,
    *,
    alpha: float | None = None,
    v_0: float | None = None,
    d_alpha: float | None = None,
    tau_alpha: float | None = None,
    conductance: str | None = None,
    prefix: str = "",
) -> Model:
    """`model` with every reversal potential moved by ``alpha*(v_0 - v)``. The gates see no shift.

    `alpha` and `v_0` become parameters, zero by default. With `d_alpha` and `tau_alpha`, `alpha` is a
    state instead: each spike, at the present threshold, adds `d_alpha`, and it relaxes to the parameter
    `alpha_0`. A shift that the model already has is replaced, and lends the values that are not given.

    The total `conductance` is read from the terms that hold a driving force ``v - E``, unless it is
    given as a formula. The outputs are `conductance` and `shift`, and for channels that were read,
    their mean `reversal`, `zeta`, and each one's conductance and outward current, such as
    `conductance_k` and `current_k`. `prefix` goes before every new name.
    """
    require_model(model)
    if (d_alpha is None) != (tau_alpha is None):
        raise InputError("a shift that spikes drive needs both d_alpha and tau_alpha.")
    if not isinstance(prefix, str) or not f"{prefix}alpha".isidentifier():
        raise InputError(f"prefix must be the start of a name, such as 'nernst_', not {prefix!r}.")
    alpha_name, v_0_name, alpha_0_name, d_alpha_name, tau_name = (prefix + name for name in _NAMES)
    earlier: dict[str, float] = {}
    total_conductance = None if conductance is None else _formula(model, conductance)
    parts: Mapping[str, Expr]
    if alpha_name in model.equations.floors:
        earlier, parts = dict(model.parameters), model.equations.quantities
        if total_conductance is None and f"{prefix}reversal" not in parts:
            total_conductance = parts.get(f"{prefix}conductance")
        model = _without_shift(model, prefix)
    alpha = (
        earlier.get(alpha_name, earlier.get(alpha_0_name, 0.0))
        if alpha is None
        else number("alpha", alpha)
    )
    v_0 = earlier.get(v_0_name, 0.0) if v_0 is None else number("v_0", v_0)

    equations, voltage = model.equations, symbol(model.voltage)
    shift = symbol(alpha_name) * (symbol(v_0_name) - voltage)
    outputs = {prefix + name: x for name, x in _outputs(model, shift, total_conductance).items()}
    taken = {n.lower() if equations.any_case else n for n in _names(model)}
    for name in (
        alpha_name,
        v_0_name,
        *outputs,
        *((alpha_0_name, d_alpha_name, tau_name) if tau_alpha is not None else ()),
    ):
        if name in taken:
            raise InputError(
                f"'{model.name}' already uses the name '{name}'. Give a prefix, such as 'nernst_'."
            )
    capacitance = capacitance_of(model)
    rates = dict(equations.rates)
    rates[voltage.name] += (
        outputs[f"{prefix}conductance"] * shift / (ONE if capacitance is None else capacitance)
    )
    parameters, initial, resets = {alpha_name: alpha, v_0_name: v_0}, dict(equations.initial), []
    floors = {alpha_name: _FLOOR}
    if d_alpha is not None:
        parameters = {alpha_0_name: alpha, v_0_name: v_0, d_alpha_name: number("d_alpha", d_alpha)}
        parameters[tau_name] = number("tau_alpha", tau_alpha)
        rates[alpha_name], initial[alpha_name] = (
            (symbol(alpha_0_name) - symbol(alpha_name)) / symbol(tau_name),
            symbol(alpha_0_name),
        )
        spike = model.voltage_reset() if model.threshold is None else voltage >= model.threshold
        assert spike is not None
        resets.append(Reset(spike, {alpha_name: symbol(alpha_name) + symbol(d_alpha_name)}))
        floors |= {alpha_0_name: _FLOOR, tau_name: (0.0, "it is a time constant")}
    parts = {prefix + name: outputs[prefix + name] for name in _PARTS if prefix + name in outputs}
    shifted = model.with_equations(
        replace(
            equations,
            rates=rates,
            resets=(*equations.resets, *resets),
            parameters={**equations.parameters, **parameters},
            initial=initial,
            outputs={**equations.outputs, **outputs},
            quantities={**equations.quantities, **parts},
            floors={**equations.floors, **floors},
        )
    )
    shifted.assign_values(parameters)
    remarks = itertools.takewhile(lambda line: line.startswith("#"), model.source_text.splitlines())
    shifted.source_text = "\n".join([*remarks, listing(shifted.equations)])
    return shifted


def _names(model: Model) -> list[str]:
    equations = model.equations
    return [*model.states, *model.parameters, *equations.quantities, *equations.outputs]


def _formula(model: Model, text: str) -> Expr:
    if not isinstance(text, str):
        raise InputError(f'conductance must be a formula such as "g_l + g_k*w", not {text!r}.')
    if capacitance_of(model) is None:
        raise InputError(
            f"it is not known what divides a current in '{model.name}'. Give it a capacitance."
        )
    known = [*model.states, *model.parameters]
    quantities = {n: x for n, x in model.equations.quantities.items() if n not in known}
    with error_context("conductance"):
        return substitute([parse_formula(text, [*known, *quantities])], quantities)[0]


def _outputs(model: Model, shift: Expr, total_conductance: Expr | None) -> dict[str, Expr]:
    if total_conductance is not None:
        return {"conductance": total_conductance, "shift": shift}
    channels, voltage = channels_of(model), symbol(model.voltage)
    conductance = total(channel.conductance for channel in channels)
    reversal = total(channel.conductance * channel.reversal for channel in channels) / conductance
    outputs = {"conductance": conductance, "shift": shift, "reversal": reversal}
    outputs["zeta"] = shift / (voltage - reversal)
    for channel in channels:
        outputs[f"conductance_{channel.name}"] = channel.conductance
        outputs[f"current_{channel.name}"] = channel.conductance * (
            voltage - channel.reversal - shift
        )
    return outputs


def _without_shift(model: Model, prefix: str) -> Model:
    alpha_name, equations = prefix + _NAMES[0], model.equations
    removed = {prefix + name for name in (*_NAMES, *_PARTS, "zeta")}
    for name, formula in equations.outputs.items():
        if name.startswith(f"{prefix}current_") and alpha_name in formula.symbols:
            removed |= {name, name.replace("current_", "conductance_", 1)}
    parts = ("rates", "parameters", "initial", "outputs", "quantities", "floors")
    kept = {p: {n: x for n, x in getattr(equations, p).items() if n not in removed} for p in parts}
    resets = tuple(reset for reset in equations.resets if alpha_name not in reset.sets)
    equations = replace(equations, resets=resets, **kept)  # type: ignore[arg-type]
    plain = model.with_equations(equations.rewritten(lambda x: substitute(x, {alpha_name: 0})))
    plain.source_text = model.source_text
    return plain
