"""A current that is a function of time, as a value; and a model that receives it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, floats
from maps.codegen.compiled import compute
from maps.errors import InputError, number
from maps.formulas.tree import TIME, ZERO, Expr, constant, nodes, select, substitute, symbol
from maps.visibility import internal
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.system import System
from neurons.models.equations import Reset
from neurons.models.membrane import Membrane, require_model
from neurons.models.model import Model
from neurons.waveforms.schedule import Schedule

ELAPSED = TIME - symbol("start")
STRENGTH, DURATION = "input_strength", "input_duration"
# A jump is looked for over this fraction of its time, which is ten times the engine's tolerance for
# locating it. Times before the second number count as that one.
_JUMP_OFFSET, _EARLIEST = 1e-9, 1e-3
# A change by less than this fraction of the value may be the rounding of a sum of parts.
_ROUNDING = 1e-12
# Each jump takes about a step, and a list of more would not fit in memory.
_MAX_STEPS = 1e7


@dataclass(frozen=True, eq=False)
class Part:
    """`weight` times a `formula` of time and `values`, from `start` to `end`, and zero outside.

    The formula may also read the variables of a `schedule`. An `arbitrary` one is the user's.
    """

    label: str
    formula: Expr
    values: Mapping[str, float] = field(default_factory=dict)
    start: float = 0.0
    end: float = math.inf
    weight: float = 1.0
    schedule: Schedule | None = None
    arbitrary: bool = False

    def gated(self) -> tuple[Expr, dict[str, float]]:
        """The numbers stay parameters, so that another input of this shape needs no compiling."""
        values = {**self.values, "start": self.start, "weight": self.weight}
        acting = symbol("start") <= TIME
        if math.isfinite(self.end):
            acting = acting & (symbol("end") > TIME)
            values["end"] = self.end
        # A table's times cannot move, so its ends must not seem free to.
        fixed: dict[str, float] = {}
        if self.schedule:
            fixed = {name: values.pop(name) for name in ("start", "end") if name in values}
        return substitute([select(acting, symbol("weight") * self.formula, 0)], fixed)[0], values

    def at(self, times: Floats) -> Floats:
        formula, values = self.gated()
        held = self.schedule.at(times) if self.schedule else {}
        return compute([formula], {**values, **held, TIME.name: times})[0]

    def corners(self, until: float) -> Floats:
        """The times at which it may jump."""
        if self.schedule:
            return np.append(self.schedule.times, self.end)
        system = System({**self.values, "start": self.start})
        system.rates[system.variable("@idle").name] = ZERO
        for index, node in enumerate(nodes([self.formula])):
            if node.operation in ("at_least", "floor") and TIME.name in node.symbols:
                (first,) = compute([node], {**system.values, TIME.name: self.start})
                seen = system.variable(f"@seen {index}", float(first))
                changed = (node > seen) | (node < seen)
                system.on(seen.name, changed, sets={seen.name: node})
        names, last = [event.name for event in system.events], min(self.end, until)
        if not names or last <= self.start:
            return np.array([self.start, self.end])
        if math.isinf(last):
            raise InputError(f"{self.label} may jump for ever. Give until=.")
        runs = integrate(system, {"t": self.start}, until=last, log=names, max_steps=_MAX_STEPS)
        if not runs.ended(Status.TIME_UP)[0]:
            raise InputError(f"{self.label} switches too often to list. Give an earlier until=.")
        return np.concatenate([[self.start, self.end], *(log.time for log in runs.logs.values())])


@internal("parts")
@dataclass(frozen=True, repr=False, eq=False)
class Input:
    """A current over time, made by `pulse`, `train` and the like. A positive one depolarises.

    Inputs add, subtract and multiply by numbers. ``input(times)`` gives its values; at a jump, the one
    after it.
    """

    parts: tuple[Part, ...]
    # Lets a NumPy number on the left defer to __rmul__.
    __array_ufunc__ = None

    def __call__(self, times: ArrayLike) -> Floats:
        at = floats("times", times)
        return sum((part.at(at) for part in self.parts), np.zeros(at.shape))

    def __add__(self, other: Input) -> Input:
        # sum() begins with zero.
        if isinstance(other, int) and other == 0:
            return self
        return Input(self.parts + require_input(other).parts)

    __radd__ = __add__

    def __mul__(self, factor: float) -> Input:
        factor = number("the factor of an input", factor)
        return Input(tuple(replace(part, weight=factor * part.weight) for part in self.parts))

    __rmul__ = __mul__

    def __neg__(self) -> Input:
        return self * -1

    def __sub__(self, other: Input) -> Input:
        return self + -require_input(other)

    def until(self, time: float) -> Input:
        """The same input, released at this time."""
        time = number("the time of release", time, above=0)
        kept = (part for part in self.parts if part.start < time)
        return Input(tuple(replace(part, end=min(part.end, time)) for part in kept))

    @property
    def end(self) -> float:
        """The time of release, from which it is zero. Infinite if there is none."""
        return max((part.end for part in self.parts), default=0.0)

    def jumps(self, *, until: float | None = None) -> Floats:
        """The times at which the value jumps."""
        last = math.inf if until is None else number("until", until)
        times = np.unique(np.concatenate([[], *(part.corners(last) for part in self.parts)]))
        times = times[np.isfinite(times) & (times <= last)]
        offset = _JUMP_OFFSET * np.maximum(times, _EARLIEST)
        apart = np.diff(times, prepend=-np.inf) > offset
        times, offset = times[apart], offset[apart]
        # Across a jump the difference does not shrink with the interval.
        near, far = (np.abs(self(times + x) - self(times - x)) for x in (offset, 10 * offset))
        return times[near > far / 2 + _ROUNDING * np.abs(self(times + offset))]

    def __repr__(self) -> str:
        def text(part: Part) -> str:
            weight = "" if part.weight == 1 else f"{part.weight:g} * "
            end = f" to {part.end:g}" if math.isfinite(part.end) else ""
            return f"{weight}{part.label} from {part.start:g}{end}"

        return f"<Input: {' + '.join(map(text, self.parts)) or 'none'}>"


def require_input(input: object) -> Input:
    if not isinstance(input, Input):
        raise InputError(f"expected an Input, such as pulse(1, duration=50), not {input!r}.")
    return input


@dataclass
class Source:
    """An input in the terms of a model: its `current`, with `parameters`, `held` states and `resets`."""

    current: Expr = ZERO
    parameters: dict[str, float] = field(default_factory=dict)
    held: dict[str, float] = field(default_factory=dict)
    resets: list[Reset] = field(default_factory=list)

    @staticmethod
    def of(input: Input, model: Model) -> Source:
        """Its names are none of those in `model`."""
        source, taken = Source(), [*model.states, *model.parameters, *model.equations.quantities]
        prefixes = (f"input{index}_" for index in itertools.count(1))
        free = (stem for stem in prefixes if not any(n.lower().startswith(stem) for n in taken))
        for part, prefix in zip(require_input(input).parts, free, strict=False):
            formula, values = part.gated()
            held = part.schedule.at(np.zeros(())) if part.schedule else {}
            names = {name: symbol(prefix + name) for name in (*values, *held)}
            source.current += substitute([formula], names)[0]
            source.parameters |= {prefix + name: x for name, x in values.items()}
            source.held |= {prefix + name: float(x) for name, x in held.items()}
            if part.schedule:
                source.resets.append(part.schedule.reset(prefix))
        return source

    def adjustable(self, system: System) -> Expr:
        """Add it to `system`, scaled by the variable `STRENGTH` and released at `DURATION`."""
        system.values |= self.parameters | self.held
        for index, reset in enumerate(self.resets):
            system.on(f"@input {index}", reset.condition, sets=reset.sets)
        strength, duration = system.variable(STRENGTH, 1.0), system.variable(DURATION, math.inf)
        return select(duration > TIME, strength * self.current, 0)


def receiving(model: Model, source: Source) -> Model:
    system, equations = System(), model.equations
    # The membrane knows how current enters. It must see the rates with their noise still open.
    cell = Membrane(system, model)
    system.rates = dict(equations.rates)
    cell.inject(source.current)
    return model.with_equations(
        replace(
            equations,
            rates=system.rates | dict.fromkeys(source.held, ZERO),
            resets=(*equations.resets, *source.resets),
            parameters={**equations.parameters, **source.parameters},
            initial={**equations.initial, **{n: constant(x) for n, x in source.held.items()}},
        )
    )


def driven(model: Model, input: Input) -> Model:
    """`model` with this current added to what it receives. `simulate` stops at each of its jumps.

    The input's numbers become parameters, such as ``input1_weight`` and ``input1_end``, and its
    current the output ``input``, unless that name is taken.
    """
    require_model(model)
    source = Source.of(input, model)
    changed = receiving(model, source)
    equations = changed.equations
    if "input" in (*model.states, *model.parameters, *equations.quantities):
        return changed
    outputs = {**equations.outputs, "input": equations.outputs.get("input", ZERO) + source.current}
    return changed.with_equations(replace(equations, outputs=outputs))
