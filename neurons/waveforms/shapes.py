"""The shapes of input. Each is zero before its `start`, and from the end of any `duration`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, axis, floats
from maps.codegen.compiled import compute
from maps.errors import InputError, number
from maps.formulas.scope import parse_formula
from maps.formulas.tree import ONE, TIME, Expr, apply, exp, substitute, symbol
from maps.synapses.plasticity import BURST, Plasticity
from neurons.waveforms.schedule import LEVEL, NEXT_LEVEL, NEXT_TIME, SINCE, Schedule
from neurons.waveforms.waveform import ELAPSED, Input, Part

# Each entry becomes a part of the compiled equations.
MAX_ENTRIES = 50_000


def _single(
    label: str,
    shape: Expr,
    values: Mapping[str, float],
    start: float,
    duration: float | None,
    strength: float = 1.0,
) -> Input:
    start = number("start", start, at_least=0)
    end = math.inf if duration is None else start + number("duration", duration, above=0)
    if values:
        label += f"({', '.join(f'{name}={x:g}' for name, x in values.items())})"
    return Input((Part(label, shape, values, start, end, number("strength", strength)),))


def pulse(strength: float, *, duration: float, start: float = 0.0) -> Input:
    """A constant current for some time."""
    return _single("constant", ONE, {}, start, number("duration", duration), strength)


def step(strength: float, *, start: float = 0.0) -> Input:
    """A constant current that stays on."""
    return _single("constant", ONE, {}, start, None, strength)


def relaxation(
    first: float, last: float, *, tau: float, start: float = 0.0, duration: float | None = None
) -> Input:
    """A jump to the value `first`, from which it relaxes towards `last` with the time constant `tau`."""
    values = {"first": number("first", first), "last": number("last", last)}
    shape = symbol("last") + (symbol("first") - symbol("last")) * exp(-ELAPSED / symbol("tau"))
    values["tau"] = number("tau", tau, above=0)
    return _single("relaxation", shape, values, start, duration)


def depressing(
    strength: float, *, rise: float, decay: float, start: float = 0.0, duration: float | None = None
) -> Input:
    """``strength*(exp(-t/decay) - exp(-t/rise))``, whose peak is below `strength`."""
    values = {"rise": number("rise", rise, above=0), "decay": number("decay", decay, above=rise)}
    shape = exp(-ELAPSED / symbol("decay")) - exp(-ELAPSED / symbol("rise"))
    return _single("depressing", shape, values, start, duration, strength)


def sinusoid(
    strength: float, *, period: float, start: float = 0.0, duration: float | None = None
) -> Input:
    """``strength*sin(2*pi*t/period)``."""
    shape = apply("sin", 2 * math.pi * ELAPSED / symbol("period"))
    values = {"period": number("period", period, above=0)}
    return _single("sinusoid", shape, values, start, duration, strength)


def formula(text: str, *, start: float = 0.0, duration: float | None = None) -> Input:
    """A formula of ``t``, the time since the `start`, in the notation of models."""
    if not isinstance(text, str):
        raise InputError(f"a formula is text, such as '0.01*t', not {text!r}.")
    (shape,) = substitute([parse_formula(text, [TIME.name])], {TIME.name: ELAPSED})
    (part,) = _single(f"'{text}'", shape, {}, start, duration).parts
    times = np.linspace(0, duration or 0.0, 100, endpoint=False)
    undefined = times[~np.isfinite(part.at(part.start + times))]
    if len(undefined):
        raise InputError(f"the formula '{text}' has no finite value at t = {undefined[0]:g}.")
    return Input((replace(part, arbitrary=True),))


def _times(times: ArrayLike) -> Floats:
    checked = axis("times", times)
    number("the first of the times", checked[0], at_least=0)
    return checked


def _one_each(name: str, values: ArrayLike, times: Floats) -> Floats:
    checked = floats(name, values)
    if checked.shape != times.shape or not np.isfinite(checked).all():
        raise InputError(f"{name} must be {len(times)} finite numbers, one for each of the times.")
    return checked.copy()


def _schedule(times: Floats, levels: Floats) -> Schedule:
    if len(times) > MAX_ENTRIES:
        raise InputError(
            f"an input may have {MAX_ENTRIES} samples or events, not {len(times)}. "
            "Thin it out, or run it in pieces."
        )
    return Schedule(times, levels)


def trace(times: ArrayLike, values: ArrayLike) -> Input:
    """Straight lines between samples. It is zero before the first, and from the last on."""
    at = _times(times)
    if len(at) < 2:
        raise InputError("a trace needs two samples or more.")
    shape = LEVEL + (NEXT_LEVEL - LEVEL) * (TIME - SINCE) / (NEXT_TIME - SINCE)
    levels = _one_each("values", values, at)
    # Flat stretches need only their ends. That pays if they are long, since even times need no table.
    needed = np.pad(np.diff(levels[1:]) != 0, 1, constant_values=True)
    needed[1:-1] |= np.diff(levels[:-1]) != 0
    table = _schedule(at[needed], levels[needed]) if needed.mean() < 0.5 else _schedule(at, levels)
    label = f"trace of {len(at)} samples"
    return Input((Part(label, shape, {}, float(at[0]), float(at[-1]), schedule=table),))


def _factors(rule: Plasticity, times: Floats) -> Floats:
    """The synapse has rested for ever before the first event."""
    dynamics, factors = rule.dynamics(), []
    if any(BURST.name in part.symbols for part in (dynamics.factor, *dynamics.advance.values())):
        raise InputError("this rule needs the length of a burst, which the events of a train lack.")
    values = {**rule.parameters, **dict.fromkeys(dynamics.advance, 0.0)}
    for period in np.diff(times, prepend=-1e300):
        values["period"] = period
        values |= zip(dynamics.advance, compute([*dynamics.advance.values()], values), strict=True)
        factors.append(float(compute([dynamics.factor], values)[0]))
    if not np.isfinite(factors).all():
        raise InputError(
            "this rule has no value for some interval of the train, or for the endless one before "
            "it. Give the amplitudes as a list."
        )
    return np.array(factors)


def train(
    times: ArrayLike,
    *,
    decay: float,
    amplitude: ArrayLike | Callable[[int], float] = 1.0,
    plasticity: Plasticity | None = None,
) -> Input:
    """A synaptic current that jumps at each of the `times` and falls with the time constant `decay`.

    The `amplitude` of the jumps is a number, a list, or a function of the event's number from 1 up.
    A rule of `plasticity` multiplies it.
    """
    at, decay = _times(times), number("decay", decay, above=0)
    if callable(amplitude):
        amplitude = [amplitude(index + 1) for index in range(len(at))]
    sizes = floats("amplitude", amplitude)
    levels = _one_each("amplitude", sizes if sizes.ndim else np.full(len(at), sizes), at)
    if plasticity is not None:
        if not isinstance(plasticity, Plasticity):
            raise InputError(f"expected a rule such as Depression, not {plasticity!r}.")
        levels *= _factors(plasticity, at)
    for index, remaining in enumerate(np.exp(-np.diff(at) / decay), 1):
        levels[index] += remaining * levels[index - 1]
    shape, label = LEVEL * exp((SINCE - TIME) / symbol("decay")), f"train of {len(at)} events"
    table = _schedule(at, levels)
    return Input((Part(label, shape, {"decay": decay}, float(at[0]), schedule=table),))
