"""A run has stopped giving spikes. Either they were sought in the wrong place, or there are none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.errors import ComputationError
from maps.formulas.tree import is_constant, symbol
from neurons.cycles.transient import STILL, Transient, uneven_push
from neurons.engine.runs import BlowUpError
from neurons.models.equations import Reset
from neurons.models.model import Model, likely_voltage

# Fractions of the voltage's range, in order of preference. Spikes on a plateau need a high one.
_THRESHOLD_HEIGHTS = np.array([0.5, 0.65, 0.8, 0.35])
# A threshold will do if it counts nearly as many spikes as the best. Runs differ by a spike or two.
ENOUGH_CROSSINGS = 0.8
# A run that reaches the end of time with a state this large, in its own unit, was still moving:
# any steady drift passes it.
RUNAWAY = 1e9
# In units of a state's size: a motion that stands clear of the run's error.
_MOVING = 10 * STILL
# A rest is pushed by a motion that stands clear too, and is unstable if that grows a thousand times
# within so many steps.
_PUSH, _REPELLED, _STEPS_AFTER_PUSH = 1e-5, 0.01, 20_000
_MAX_NAMES = 5


class NoRhythmError(ComputationError):
    """A cell or circuit does not fire periodically."""


def listed(names: Sequence[str]) -> str:
    shown, hidden = ", ".join(names[:_MAX_NAMES]), len(names) - _MAX_NAMES
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def _moving(run: Transient) -> list[str]:
    """The states that still swing to and fro."""
    if run.ended:
        return []
    late = run.late_silence
    steps = run.offsets(late[1:], late[:-1])
    swings = (steps.max(axis=0) > _MOVING) & (steps.min(axis=0) < -_MOVING)
    return [name for name, moves in zip(run.model.states, swings, strict=True) if moves]


def _late_voltages(run: Transient) -> Floats:
    return run.late_silence[:, run.model.states.index(run.model.voltage)]


def look_elsewhere(run: Transient, original: Model) -> Model | None:
    """The model with better guesses for the settings that the `original` leaves open, if any."""
    model, voltage = run.model, run.model.voltage
    period, turned = run.circles.get(voltage, math.inf), run.state[voltage] - model.initial[voltage]
    if abs(turned) > 2 * period:
        return with_phase_reset(model, period, math.copysign(1, turned))
    if "threshold" in original.settings:
        return None
    moving = _moving(run)
    if voltage in moving:
        return None if model.threshold is None else _with_better_threshold(run)
    others = [name for name in moving if name not in run.circles]
    if not others or "voltage" not in original.guesses:
        return None
    settings = {name: value for name, value in model.settings.items() if name != "threshold"}
    moved = model.with_values(run.state)
    moved.settings = settings | {"voltage": likely_voltage(others)}
    return moved


def levels_between(low: float, high: float) -> Floats:
    """Thresholds to try for a voltage with this range, in order of preference."""
    # Two digits of the amplitude make a level that a user can type.
    digits = 1 - math.floor(math.log10((high - low) / 2))
    return np.round(low + _THRESHOLD_HEIGHTS * (high - low), digits)


def _with_better_threshold(run: Transient) -> Model:
    voltages = _late_voltages(run)
    levels = levels_between(voltages.min(), voltages.max())
    rates = run.crossings(levels)
    level = float(levels[np.argmax(rates >= ENOUGH_CROSSINGS * rates.max())])
    return run.model.with_values(run.state).with_settings(threshold=level)


def with_phase_reset(model: Model, period: float, sign: float) -> Model:
    """A phase that turns for ever fires half a turn from zero, as the theta neuron does."""
    name, equations = model.voltage, model.equations
    centre, angle = model.settings.get("threshold", 0.0), symbol(name)
    reset = Reset(sign * (angle - centre) >= period / 2, {name: angle - sign * period})
    wrapped = model.with_equations(replace(equations, resets=(*equations.resets, reset)))
    return wrapped.with_values(
        {name: centre + math.remainder(model.initial[name] - centre, period)}
    )


def _repels(run: Transient) -> bool:
    """Whether a small push from the rest sets off a motion that lasts."""
    rest = np.array(list(run.state.values()))
    pushed = rest + _PUSH * run.sizes * uneven_push(len(rest))
    runs = run.run(dict(zip(run.state, pushed, strict=True)), _STEPS_AFTER_PUSH, spikes=np.inf)
    end = np.array([runs[name][0] for name in run.state])
    distance = np.abs(run.offsets(end, rest)[run.acting]).max()
    return bool(runs.steps_left[0] <= 0 and distance > _REPELLED)


def _runaway_state(run: Transient) -> str | None:
    if not run.ended:
        return None
    for name, acts, unit in zip(run.model.states, run.acting, run.scales.units, strict=True):
        size = RUNAWAY * max(unit, abs(run.model.initial[name]))
        # The time since an event grows for as long as the cell rests.
        is_timer = name != run.model.voltage and is_constant(run.model.equations.rates[name])
        if acts and not is_timer and name not in run.circles and abs(run.state[name]) > size:
            return name
    return None


def explain_silence(run: Transient, *, at_rest: bool = False) -> ComputationError:
    """What the cell does in place of firing. `at_rest` overrules the run, which may lag behind."""
    model, voltage, subject = run.model, run.model.voltage, f"'{run.model.name}'"
    unit = model.units.get(voltage, "")
    has_fired = len(run.times) > 0 and not at_rest
    after = f" after {display.counted(len(run.times), 'spike')}" if has_fired else ""
    if name := _runaway_state(run):
        return BlowUpError(
            f"{subject} blew up{after}: {name} grows without bound",
            advice="Check the signs and sizes of the parameters, and that a runaway voltage has a reset.",
        )
    moving = [] if at_rest else _moving(run)
    if not (at_rest or run.ended):
        voltages, size = _late_voltages(run), run.sizes[model.states.index(voltage)]
        if voltage in moving or np.ptp(voltages) > _MOVING * size:
            level = model.threshold
            goal = "reach its reset" if level is None else f"rise through {level:g} {unit}".rstrip()
            return NoRhythmError(
                f"{subject} keeps moving{after}, with {voltage} between {voltages.min():.4g} and "
                f"{voltages.max():.4g}, but does not {goal}",
                advice="Set the threshold inside its oscillation, or name another voltage.",
            )
    place = display.with_unit(run.state[voltage], unit, 4)
    rests = f"{subject} came to rest at {voltage} = {place}{after}"
    if moving:
        return NoRhythmError(
            f"{rests}, though these keep moving: {listed(moving)}",
            advice="Name one of them as the voltage.",
        )
    if not at_rest and _repels(run):
        return NoRhythmError(
            f"{rests}, but that rest is unstable", advice="Start it a little way from there."
        )
    drive, values = model.input, {**model.initial, **model.parameters}
    cure = f"Change {drive} (now {values[drive]:g})" if drive else "Change its drive"
    return NoRhythmError(
        f"{rests}, so it has no rhythm", advice=f"{cure}, or start it from other initial values."
    )
