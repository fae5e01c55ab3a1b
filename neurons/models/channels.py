"""The channels of a conductance-based cell, read from the equation of its voltage."""

from __future__ import annotations

import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from maps.errors import InputError
from maps.formulas.calculus import derivative
from maps.formulas.printing import print_formulas
from maps.formulas.tree import (
    MINUS_ONE,
    ONE,
    TRUTH_OPERATIONS,
    ZERO,
    Expr,
    constant,
    substitute,
    symbol,
)
from neurons.models.membrane import enters_by_sums
from neurons.models.model import Model

Factors = Counter[Expr]
"""A product, as the power of each factor. Factors can cancel, which those of a tree cannot."""

# Multiplying out shared subformulas can take exponential time. No membrane has so many terms.
_MAX_TERMS = 1000
_PRODUCTS = ("multiply", "divide", "negate")


@dataclass(frozen=True)
class Channel:
    """It carries the outward current ``conductance*(v - reversal)``."""

    name: str
    conductance: Expr
    reversal: Expr


def _factors(
    formula: Expr, others: Factors | None = None, unsplit: Collection[Expr] = ()
) -> Factors:
    """Those of `formula` times `others`. The `unsplit` parts stay whole."""
    factors, pending = Counter(others), [(formula, 1)]
    for _ in range(_MAX_TERMS):
        if not pending:
            break
        node, power = pending.pop()
        if node in unsplit:
            factors[node] += power
        elif node.operation in ("multiply", "divide"):
            second = power if node.operation == "multiply" else -power
            pending += [(node.arguments[1], second), (node.arguments[0], power)]
        elif node.operation == "negate":
            pending += [(node.arguments[0], power), (MINUS_ONE, 1)]
        else:
            factors[node] += power
    for node, power in pending:
        factors[node] += power
    return factors


def _product(factors: Factors) -> Expr:
    numerator = math.prod((x**power for x, power in factors.items() if power > 0), start=ONE)
    denominator = math.prod((x**-power for x, power in factors.items() if power < 0), start=ONE)
    return numerator / denominator


def _signed_product(factors: Factors) -> Expr:
    size = _product(Counter({x: n for x, n in factors.items() if x is not MINUS_ONE}))
    return -size if factors[MINUS_ONE] % 2 else size


def capacitance_of(model: Model) -> Expr | None:
    """What divides a current in the rate of the voltage, if the model says."""
    equations, stated = model.equations, model.capacitance
    if model.input is not None:
        gain = derivative(equations.rates[model.voltage], model.input)
        if gain is ZERO or not gain.symbols <= model.parameters.keys() - {model.input}:
            return None
        return _signed_product(Counter({x: -n for x, n in _factors(gain).items()}))
    if isinstance(stated, str):
        return symbol(stated) if stated in model.parameters else equations.quantities[stated]
    return None if stated is None else constant(stated)


def _terms(model: Model, rate: Expr, scale: Expr) -> Iterator[tuple[Factors, Expr]]:
    """`scale` times `rate` as a sum of weights times driving forces, without the rest."""
    voltage = model.voltage

    def is_force(factor: Expr) -> bool:
        plain = model.input not in factor.symbols and enters_by_sums(factor, voltage)
        return plain and derivative(factor, voltage) in (ONE, MINUS_ONE)

    # A named gate keeps its name, unless the driving force lies inside it.
    named = {x for x in model.equations.quantities.values() if voltage in x.symbols}
    pending = [_factors(rate, _factors(scale), named)]
    for _ in range(_MAX_TERMS):
        if not pending:
            return
        term = pending.pop()
        with_voltage = [
            x
            for x, power in term.items()
            if power and voltage in x.symbols and x.operation not in TRUTH_OPERATIONS
        ]
        if not with_voltage:
            continue
        forces = [x for x in with_voltage if term[x] > 0 and is_force(x)]
        named_products = [x for x in with_voltage if term[x] == 1 and x.operation in _PRODUCTS]
        # The one factor that is the driving force, or else must be opened to find it.
        core, *others = forces or named_products[:1] or with_voltage
        product = _signed_product(term)
        if others or term.pop(core) != 1:
            raise _unreadable(model, product)
        if forces:
            yield term, core
        elif named_products:
            pending.append(_factors(core, term, named - {core}))
        elif core.operation in ("add", "subtract"):
            left, right = core.arguments
            parts = (right if core.operation == "add" else -right, left)
            pending += [_factors(part, term, named) for part in parts]
        elif core.operation == "select":
            condition, *pieces = core.arguments
            for side, piece in zip((condition, ~condition), pieces, strict=True):
                pending.append(_factors(piece, _factors(side, term), named))
        else:
            raise _unreadable(model, product)
    raise _unreadable(model, rate)


def _unreadable(model: Model, term: Expr) -> InputError:
    named = model.equations.quantities
    (text,) = print_formulas([term], named=named, taken=term.symbols).texts
    return InputError(
        f"in the rate of {model.voltage} of '{model.name}', the term {text} is not a conductance "
        f"times one driving force {model.voltage} - E. Give the total conductance as a formula, "
        'such as conductance="g_l + g_k*w".'
    )


def _channel_name(factors: Factors) -> str:
    """The ion in the first factor that is named like g_na or gbarK, in lower case. Or empty."""
    for factor in factors:
        matched = re.fullmatch(r"g_?(?:bar_?)?(\w+)", factor.name, re.IGNORECASE)
        if matched:
            return matched[1].lower()
    return ""


def channels_of(model: Model) -> list[Channel]:
    """The channels in the voltage's rate. Their conductances are per capacitance if that is
    unknown.
    """
    voltage, capacitance = model.voltage, capacitance_of(model)
    channels: dict[str, Channel] = {}
    for weight, force in _terms(
        model, model.equations.rates[voltage], ONE if capacitance is None else capacitance
    ):
        rising = derivative(force, voltage) is ONE
        (offset,) = substitute([force], {voltage: 0})
        reversal = -offset if rising else offset
        if reversal.name in model.states:
            warnings.warn(
                f"'{model.name}': the term in {voltage} - {reversal.name} is taken to join two "
                "compartments, and is left out of the conductance. To count it, give conductance.",
                stacklevel=3,
            )
            continue
        if rising:
            weight[MINUS_ONE] += 1
        name = _channel_name(weight)
        if not name or name in channels:
            name += str(len(channels) + 1)
        channels[name] = Channel(name, _signed_product(weight), reversal)
    if not channels:
        raise _unreadable(model, model.equations.rates[voltage])
    return list(channels.values())
