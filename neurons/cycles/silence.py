"""A run has stopped giving spikes. Either they were sought in the wrong place, or there are none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from maps import display
from maps.errors import ComputationError
from maps.formulas.tree import symbol
from neurons.cycles.transient import STILL, Approach
from neurons.engine.runs import BlowUpError
from neurons.models.equations import Reset
from neurons.models.model import Model, likely_voltage

# Shares of the voltage's range, in order of preference. Spikes on a plateau need a high one.
_HEIGHTS = np.array([0.5, 0.65, 0.8, 0.35])
# A run that ends at the end of time with a state this large was still moving.
_RUNAWAY = 1e9


class NoRhythmError(ComputationError):
    """A cell or circuit does not fire periodically."""


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _moving(run: Approach) -> list[str]:
    """The states that still swing to and fro."""
    if run.ended:
        return []
    late = np.array(run.silence[len(run.silence) // 2 :])
    steps = run.offsets(late[1:], late[:-1])
    swings = (steps.max(axis=0) > 10 * STILL) & (steps.min(axis=0) < -10 * STILL)
    return [name for name, moves in zip(run.model.states, swings, strict=True) if moves]


def look_elsewhere(run: Approach, given: Model) -> Model | None:
    """The model with better guesses for the settings that `given` leaves open, if there are any."""
    model, voltage, guesses = run.model, run.model.voltage, given.guesses
    period = run.circles.get(voltage, math.inf)
    if abs(turned := run.state[voltage] - model.initial[voltage]) > 2 * period:
        return _wrapped(model, period, math.copysign(1, turned))
    moving = _moving(run)
    if voltage not in moving:
        others = [name for name in moving if name not in run.circles]
        if not others or "voltage" not in guesses or "threshold" in given.settings:
            return None
        settings = {n: x for n, x in model.settings.items() if n != "threshold"}
        moved = model.with_values(run.state)
        moved.settings = settings | {"voltage": likely_voltage(others)}
        return moved
    if model.threshold is None or "threshold" in given.settings:
        return None
    trace = np.array(run.silence[len(run.silence) // 2 :])[:, model.states.index(voltage)]
    digits = 1 - math.floor(math.log10(np.ptp(trace) / 2))
    levels = np.round(trace.min() + _HEIGHTS * np.ptp(trace), digits)
    rates = run.crossings(levels)
    level = float(levels[np.argmax(rates >= 0.8 * rates.max())])
    return model.with_values(run.state).with_settings(threshold=level)


def _wrapped(model: Model, period: float, sign: float) -> Model:
    """A phase that turns for ever fires half a turn from zero, as the theta neuron does."""
    name, equations = model.voltage, model.equations
    centre, angle = model.settings.get("threshold", 0.0), symbol(name)
    reset = Reset(sign * (angle - centre) >= period / 2, {name: angle - sign * period})
    wrapped = model.with_equations(replace(equations, resets=(*equations.resets, reset)))
    return wrapped.with_values(
        {name: centre + math.remainder(model.initial[name] - centre, period)}
    )


def _repels(run: Approach) -> bool:
    """Whether a small push from the rest sets off a motion that lasts."""
    rest = np.array(list(run.state.values()))
    # Uneven, so that it breaks any symmetry between cells.
    pushed = rest + 1e-5 * run.sizes * (2 + np.sin(np.arange(len(rest))))
    runs = run.run(dict(zip(run.state, pushed, strict=True)), 20_000, spikes=np.inf)
    end = np.array([runs[name][0] for name in run.state])
    return bool(runs.steps_left[0] <= 0 and np.abs(run.offsets(end, rest)[run.acting]).max() > 0.01)


def explain(run: Approach, *, at_rest: bool = False) -> ComputationError:
    """What the cell does in place of firing. `at_rest` overrules the run, which may lag behind."""
    model, voltage, subject = run.model, run.model.voltage, f"'{run.model.name}'"
    unit, spikes = model.units.get(voltage, ""), 0 if at_rest else len(run.times)
    seen = f"{voltage} = {display.with_unit(run.state[voltage], unit, 4)}"
    after = f" after {spikes} spike{'s' * (spikes > 1)}" if spikes else ""
    moving = [] if at_rest else _moving(run)
    for name, acts in zip(model.states, run.acting, strict=True):
        size = _RUNAWAY * max(1, abs(model.initial[name]))
        if run.ended and acts and name not in run.circles and abs(run.state[name]) > size:
            return BlowUpError(
                f"{subject} blew up{after}: {name} grows without bound. Check the signs and sizes "
                "of the parameters, and that a runaway voltage has a reset."
            )
    if not (at_rest or run.ended):
        trace = np.array(run.silence[len(run.silence) // 2 :])[:, model.states.index(voltage)]
        if voltage in moving or np.ptp(trace) > 10 * STILL * run.sizes[model.states.index(voltage)]:
            level = model.threshold
            goal = "reach its reset" if level is None else f"rise through {level:g} {unit}".rstrip()
            return NoRhythmError(
                f"{subject} keeps moving{after}, with {voltage} between {trace.min():.4g} and "
                f"{trace.max():.4g}, but does not {goal}. Set the threshold inside its "
                "oscillation, or name another voltage."
            )
    if moving:
        return NoRhythmError(
            f"{subject} came to rest at {seen}{after}, though these keep moving: {listed(moving)}. "
            "Name one of them as the voltage."
        )
    if not at_rest and _repels(run):
        return NoRhythmError(
            f"{subject} came to rest at {seen}{after}, but that rest is unstable. "
            "Start it a little way from there."
        )
    drive, values = model.input, {**model.initial, **model.parameters}
    cure = f"Change {drive} (now {values[drive]:g})" if drive else "Change its drive"
    return NoRhythmError(
        f"{subject} came to rest at {seen}{after}, so it has no rhythm. "
        f"{cure}, or start it from other initial values."
    )
