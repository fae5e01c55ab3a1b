"""Freezing, slaving and rescaling. Each gives an ordinary model."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from maps.codegen.compiled import compute
from maps.errors import InputError, number, require_known
from maps.formulas.calculus import along, derivative
from maps.formulas.tree import (
    TRUTH_OPERATIONS,
    ZERO,
    Expr,
    nodes,
    rewrite,
    substitute,
    symbol,
    total,
)
from neurons.models.equations import Equations, Reset, symbols_of
from neurons.models.influence import acting_states, restricted
from neurons.models.membrane import require_model
from neurons.models.model import Model

# Their determinant is written out by minors, which for one more would have 720 terms.
_MAX_IMPLICIT = 5


def _known(model: Model, names: Iterable[str], kind: str, known: Iterable[str]) -> list[str]:
    require_model(model)
    spelt = [model.equations.spelling(name) for name in names]
    require_known(kind, spelt, known)
    return list(dict.fromkeys(spelt))


def states_among(model: Model, names: str | Iterable[str]) -> list[str]:
    return _known(model, [names] if isinstance(names, str) else names, "state", model.states)


def _without(model: Model, equations: Equations, gone: Collection[str]) -> Model:
    """`model` under `equations` in which these states no longer move."""
    rates = {name: rate for name, rate in equations.rates.items() if name not in gone}
    if not rates:
        raise InputError("no state would be left to move. Keep at least one.")
    resets = (
        Reset(reset.condition, {name: x for name, x in reset.sets.items() if name in rates})
        for reset in equations.resets
    )
    equations = replace(
        equations,
        rates=rates,
        resets=tuple(reset for reset in resets if reset.sets),
        initial={name: x for name, x in equations.initial.items() if name in rates},
    )
    model, used = copy.copy(model), symbols_of(rates.values())
    lost = set(model.settings) - {"noise"} if model.voltage in gone else set()
    if model.settings.get("input") not in used:
        lost = lost | {"input"}
    model.settings = {name: x for name, x in model.settings.items() if name not in lost}
    model.initial_overrides = {
        name: x for name, x in model.initial_overrides.items() if name in rates
    }
    return model.with_equations(equations)


def freeze(model: Model, /, *names: str, **values: float) -> Model:
    """The model with these states or named quantities as parameters, at their initial `values`.

    States that acted on the voltage only through a frozen quantity are left out.
    """
    require_model(model)
    equations, start = model.equations, {**model.parameters, **model.initial}
    derived = {n: x for n, x in equations.quantities.items() if n not in start}
    chosen = _known(model, [*names, *values], "state or quantity", [*model.states, *derived])
    for name in filter(derived.__contains__, chosen):
        formula = equations.quantities[name]
        if not formula.arguments or formula not in nodes(equations.dynamics):
            raise InputError(f"'{name}' has no part of its own in the equations. Freeze a state.")
        start[name] = float(compute([derived[name]], {"t": 0.0, **start})[0])
        equations = _named(equations, formula, name)
    # Parameters that were given beside the text stay too, even if only a frozen rate used them.
    outside = {n: x for n, x in model.parameters.items() if n not in equations.parameters}
    equations = replace(
        equations,
        parameters={**equations.parameters, **outside, **{name: start[name] for name in chosen}},
        quantities={n: x for n, x in equations.quantities.items() if n not in chosen},
    )
    frozen = _without(model, equations, chosen).with_values(values)
    if derived.keys() & chosen and model.voltage in frozen.states:
        idle = set(acting_states(model)) - set(acting_states(frozen))
        if idle & set(frozen.states):
            return restricted(frozen, [name for name in frozen.states if name not in idle])
    return frozen


def _named(equations: Equations, formula: Expr, name: str) -> Equations:
    return equations.rewritten(
        lambda trees: rewrite(trees, lambda node: symbol(name) if node is formula else node)
    )


def rescale(model: Model, factors: Mapping[str, float] | None = None, /, **named: float) -> Model:
    """The model with the rates of some states multiplied. A factor above 1 makes one faster.

    Each factor becomes a parameter, such as ``speed_h``.
    """
    merged = {**(factors or {}), **named}
    names, equations = states_among(model, merged), model.equations
    rates, speeds = dict(equations.rates), {}
    for name, factor in zip(names, merged.values(), strict=True):
        speed = f"speed_{name}"
        if speed not in model.parameters:
            rates[name] *= symbol(speed)
        speeds[speed] = number(name, factor, above=0) * model.parameters.get(speed, 1.0)
    equations = replace(equations, rates=rates, parameters={**equations.parameters, **speeds})
    return model.with_equations(equations).with_values(speeds)


def is_linear(formula: Expr, name: str) -> bool:
    switches = (x for x in nodes([formula]) if x.operation in (*TRUTH_OPERATIONS, "floor"))
    slope = derivative(formula, name)
    return slope is not ZERO and name not in slope.symbols | symbols_of(switches)


def _substituted(equations: Equations, formulas: Mapping[str, Expr]) -> Equations:
    return equations.rewritten(lambda trees: substitute(trees, formulas))


def eliminate(model: Model, names: Sequence[str]) -> tuple[Equations, dict[str, Expr]]:
    """The equations with each of these states at rest, as far as it can be solved for; and those."""
    equations, solved = model.equations, dict[str, Expr]()
    for name in sorted(names, key=lambda name: name == model.voltage):
        if is_linear(rate := equations.rates[name], name):
            at_rest = {name: -substitute([rate], {name: 0})[0] / derivative(rate, name)}
            equations = _substituted(equations, at_rest)
            solved = dict(zip(solved, substitute(list(solved.values()), at_rest), strict=True))
            solved |= at_rest
    if len(names) - len(solved) > _MAX_IMPLICIT:
        raise InputError(
            f"more than {_MAX_IMPLICIT} of these states enter their own rates nonlinearly. "
            "Take fewer as fast."
        )
    return equations, solved


def _determinant(rows: Sequence[Sequence[Expr]]) -> Expr:
    if len(rows) == 1:
        return rows[0][0]
    minors = ([[*row[:j], *row[j + 1 :]] for row in rows[1:]] for j in range(len(rows)))
    return total((-1) ** j * rows[0][j] * _determinant(minor) for j, minor in enumerate(minors))


def constrained(
    rates: Mapping[str, Expr], implicit: Sequence[str], pull: Expr = ZERO
) -> tuple[Expr, dict[str, Expr]]:
    """How `implicit` states must move to keep their rates at zero, as numerators over a divisor.

    The divisor is positive where they attract, and zero at a fold. `pull` is the rate at which a
    departure from zero decays.
    """
    constraints = [rates[name] for name in implicit]
    drifts = along(constraints, {n: x for n, x in rates.items() if n not in implicit})
    columns = [[-derivative(rate, name) for rate in constraints] for name in implicit]
    right = [drift + pull * rate for drift, rate in zip(drifts, constraints, strict=True)]
    return _determinant(columns), {
        name: _determinant([*columns[:j], right, *columns[j + 1 :]])
        for j, name in enumerate(implicit)
    }


def slave(model: Model, /, *names: str) -> Model:
    """The model with these states always at rest.

    One that enters its own rate linearly, as a gate does, becomes an output. Any other stays a state
    that keeps its rate at zero, and a run blows up where it meets a fold. If it starts elsewhere it
    gets there at the rate `slaving_rate`, a new parameter.
    """
    chosen = states_among(model, names)
    equations, solved = eliminate(model, chosen)
    equations = replace(
        equations,
        outputs={**equations.outputs, **solved},
        quantities={**equations.quantities, **solved},
    )
    if implicit := [name for name in chosen if name not in solved]:
        rates = {name: rate for name, rate in equations.rates.items() if name not in solved}
        divisor, numerators = constrained(rates, implicit, symbol("slaving_rate"))
        rates |= {name: numerator / divisor for name, numerator in numerators.items()}
        parameters = {**equations.parameters, "slaving_rate": 1.0}
        equations = replace(equations, rates=rates, parameters=parameters)
    return _without(model, equations, solved)
