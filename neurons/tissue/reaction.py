"""The compiled part that depends on the cell: what a time step does to a few adjacent nodes.

The work array has a row for each quantity and a column for each node.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from maps.codegen.emit import assign
from maps.codegen.jit import MachineCode, native_width
from maps.codegen.lanes import Module
from maps.formulas.calculus import derivative
from maps.formulas.tree import (
    ONE,
    TIME,
    Expr,
    apply,
    is_constant,
    rewrite,
    select,
    substitute,
    symbol,
)
from neurons.engine.system import Event, System
from neurons.models.equations import symbols_of
from neurons.models.membrane import Membrane
from neurons.models.model import Model

# The voltage comes first, at the start of a step and in the two stages that take turns.
VOLTAGE = 0
# Then come the rows that the driver reads or writes. EVENT is the spike's event function, RATE the
# cells' fastest rate so far, and DAMPING that at which the voltage relaxes.
DIFFUSION, STEP, CURRENT, EVENT, CROSSING, LOW, HIGH, RATE, DAMPING = range(3, 12)
_FIXED = (
    "@diffusion",
    "@step",
    "@current",
    "@event",
    "@crossing",
    "@low",
    "@high",
    "@rate",
    "@damping",
)
_STAGES = ("@odd ", "@even ")
# A state that decays to zero would otherwise pass through subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-90

Assignments = Mapping[str, Expr]


class Entries(NamedTuple):
    """Addresses of the compiled functions. Those of the other scheme are zero."""

    stages: tuple[int, int, int, int]
    half_step: int
    finish: int
    stiffness: int


@dataclass(frozen=True)
class Reaction:
    """`begin` fills the rows that follow from the start, for `width` nodes a call like the others."""

    code: MachineCode
    entries: Entries
    begin: Assignments
    rows: Mapping[str, int]
    width: int


def compile_reaction(
    model: Model, varying: Sequence[str], *, split: bool, driven: bool
) -> Reaction:
    """Parameters that are not `varying` become constants, since a row for each would be slow."""
    system = System()
    cell = Membrane(system, model, with_scales=False)
    if driven:
        cell.inject(symbol("@current"))
    fixed = {n: x for n, x in system.values.items() if n not in system.rates and n not in varying}

    def specialised(formula: Expr) -> Expr:
        return rewrite(substitute([formula], fixed), _without_division)[0]

    def all_specialised(pairs: Sequence[tuple[str, Expr]]) -> tuple[tuple[str, Expr], ...]:
        return tuple((name, specialised(x)) for name, x in pairs)

    order = sorted(system.rates.items(), key=lambda item: item[0] != model.voltage)
    resets = tuple(
        Event(
            x.name,
            specialised(x.when),
            ONE,
            all_specialised(x.sets),
            all_specialised(x.adds),
            x.stop,
        )
        for x in system.events
        if x.sets or x.adds
    )
    if system.uses_time:
        order.append((TIME.name, ONE))
    rates = all_specialised(order)
    return _compile(rates, resets, specialised(cell.above), tuple(varying), split)


def _without_division(node: Expr) -> Expr:
    if node.operation == "divide" and is_constant(node.arguments[1]) and node.arguments[1].value:
        return node.arguments[0] * (1 / node.arguments[1].value)
    return node


@functools.lru_cache(maxsize=64)
def _compile(
    ordered: tuple[tuple[str, Expr], ...],
    resets: tuple[Event, ...],
    above: Expr,
    varying: tuple[str, ...],
    split: bool,
) -> Reaction:
    rates, voltage = dict(ordered), ordered[0][0]
    begin, finish = _events(voltage, resets, above)
    steps = [_half_step(rates)] if split else _stages(rates, voltage)
    functions = {f"step{index}": stage for index, stage in enumerate(steps)}
    functions |= {"finish": finish, "stiffness": _stiffness(rates, voltage)}
    names = [voltage, *(stage + voltage for stage in _STAGES), *_FIXED, *rates, *varying]
    for assignments in functions.values():
        names += [*assignments, *sorted(symbols_of(assignments.values()))]
    rows = {name: row for row, name in enumerate(dict.fromkeys(names))}

    # Two vectors in flight hide latency, and more would waste lanes on a short cable.
    module, width = Module(), 2 * native_width()
    for name, assignments in functions.items():
        code = module.function(name, width=width, stride=None)
        outputs = [(rows[target], value) for target, value in assignments.items()]
        assign(code, outputs, {symbol(label): row for label, row in rows.items()})
        if name == "finish":
            code.return_lanes(code[CROSSING] < 0.0)
    machine = MachineCode(module)
    *stepping, finishing, stiffness = map(machine.address, functions)
    if split:
        entries = Entries((0, 0, 0, 0), stepping[0], finishing, stiffness)
    else:
        first, second, third, fourth = stepping
        entries = Entries((first, second, third, fourth), 0, finishing, stiffness)
    return Reaction(machine, entries, begin, rows, width)


def _rates_at(rates: Assignments, at: Assignments) -> dict[str, Expr]:
    return dict(zip(rates, substitute(list(rates.values()), at), strict=True))


def _flushed(value: Expr) -> Expr:
    return select(apply("within", value, _NEGLIGIBLE), 0, value)


def _stages(rates: Assignments, voltage: str) -> list[Assignments]:
    """The four stages of Runge-Kutta. Between two, the driver fills in the term of diffusion."""
    step, stages = symbol("@step"), list[Assignments]()
    odd, even = _STAGES
    # Each stage reads one set of rows and writes another, a fraction of the step on. Its rate
    # enters the final sum with a weight.
    plan = (("", odd, 0.5, 1), (odd, even, 0.5, 2), (even, odd, 1.0, 2), (odd, "", 1 / 6, 1))
    for source, target, fraction, weight in plan:
        stage_rates = _rates_at(rates, {name: symbol(source + name) for name in rates})
        stage_rates[voltage] += symbol("@diffusion")
        assignments = {}
        for name, rate in stage_rates.items():
            summed = weight * rate + (symbol(f"@sum {name}") if source else 0)
            if target:
                assignments[f"@sum {name}"] = summed
                assignments[target + name] = symbol(name) + fraction * step * rate
            else:
                assignments[name] = _flushed(symbol(name) + fraction * step * summed)
        stages.append(assignments)
    return stages


def _half_step(rates: Assignments) -> Assignments:
    step, stage_rates = 0.5 * symbol("@step"), [dict(rates)]
    for fraction in (0.5, 0.5, 1.0):
        stage_rates.append(
            _rates_at(
                rates, {n: symbol(n) + fraction * step * x for n, x in stage_rates[-1].items()}
            )
        )
    a, b, c, d = stage_rates
    return {
        n: _flushed(symbol(n) + step * (1 / 6) * (a[n] + d[n] + 2 * (b[n] + c[n]))) for n in rates
    }


def _events(voltage: str, resets: Sequence[Event], above: Expr) -> tuple[Assignments, Assignments]:
    """What is noted at the start, and what ends each step: resets, spikes and extremes.

    After a spike, the crossing is minus the fraction of the step that had passed; else it is zero.
    """
    event = (
        above.arguments[0] - above.arguments[1] if above.operation == "at_least" else above - 0.5
    )
    begin, after = {"@event": event}, dict[str, Expr]()
    fired = [reset.when & ~symbol(f"@was {reset.name}") for reset in resets]
    for reset, fires in zip(resets, fired, strict=True):
        begin[f"@was {reset.name}"] = reset.when
        after |= {n: select(fires, x, after.get(n, symbol(n))) for n, x in reset.sets}
    for reset, fires in zip(resets, fired, strict=True):
        after |= {n: after.get(n, symbol(n)) + select(fires, x, 0) for n, x in reset.adds}
    old, low, high, now = map(symbol, ("@event", "@low", "@high", voltage))
    finish = after | dict(zip(begin, substitute(list(begin.values()), after), strict=True))
    finish["@crossing"] = select((old < 0) & (event >= 0), old / (event - old), 0)
    finish |= {"@low": select(now <= low, now, low), "@high": select(now >= high, now, high)}
    return begin, finish


def _stiffness(rates: Assignments, voltage: str) -> Assignments:
    """Running estimates of the largest eigenvalue of a cell's Jacobian, and of the voltage's decay.

    A state relaxes or grows by its diagonal entry, and turns by its feedback with the voltage.
    """
    fastest, damping = symbol("@rate"), symbol("@damping")
    for name, rate in rates.items():
        speeds = [apply("magnitude", derivative(rate, name))]
        if name != voltage:
            feedback = derivative(rate, voltage) * derivative(rates[voltage], name)
            speeds.append(apply("magnitude", feedback) ** 0.5)
        for speed in speeds:
            fastest = select(speed >= fastest, speed, fastest)
    decay = -derivative(rates[voltage], voltage)
    return {"@rate": fastest, "@damping": select(decay >= damping, decay, damping)}
