"""The origin and the unit of each state, taken from the dynamics.

Tolerances and searches take a state's size to be its distance from zero, and of order one give or
take a few powers of ten. A short run shows the states for which that is wrong: a calcium concentration
in mol/l, or a temperature in kelvin. They get a unit or an origin of their own.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats
from maps.codegen.compiled import compute
from maps.formulas.calculus import rounding_errors
from maps.formulas.tree import TIME
from neurons.engine.integrate import integrate
from neurons.engine.layout import MIN_SCALE, Status
from neurons.engine.returns import FOREVER
from neurons.engine.system import System
from neurons.models.model import Model

# The engine follows sizes between these by itself.
_SMALL, _LARGE = 10 * MIN_SCALE, 1e3
# A state so many times further from zero than its size would lose two digits of every tolerance.
_FAR = 100
# The run is sampled after so many steps, which is a few spikes. It ends before the engine would
# compile a stiff method for it.
_SAMPLE_STEPS = np.array([5, 13, 29, 53, 83, 113, 151, 193, 241, 293])
_TOLERANCE = 1e-8
# The voltage's error is held to its own size, down to this, so that the run is sound in any units.
_MIN_VOLTAGE = 1e-30
# The changes of a state whose effect on the rates is tried.
_CHANGES = 10.0 ** np.arange(-30, 30)
# A rate is more than rounding if it is so many times its bound.
_ABOVE_ROUNDING = 1e3 * sys.float_info.epsilon
# A state that grows by this factor between the last two samples is running away, and has no size.
_RUNNING_AWAY = 2
# For a larger model, the run would take long to compile, and the initial values must serve.
_MAX_STATES = 100


@dataclass(frozen=True)
class StateScales:
    """By state, in the model's order. For an ordinary one they are 0 and 1."""

    origins: Floats
    units: Floats
    voltage: int

    def sizes(self, states: Floats) -> Floats:
        """The distance of `states` from the origins."""
        return np.abs(states - self.origins)

    def reached(self, run_sizes: Floats, final: Floats) -> Floats:
        """The sizes in a run that reports `run_sizes`, in which any large state counts as 1.

        A large state may have shrunk since its unit was taken, so its `final` value counts. That of
        the voltage says nothing, since a run ends on its threshold.
        """
        large = np.clip(self.sizes(final), run_sizes, np.maximum(self.units, run_sizes))
        large[self.voltage] = self.units[self.voltage]
        return np.where(self.units > 1, large, run_sizes)


def measure_scales(model: Model, system: System, spike: str) -> StateScales:
    """`system` holds `model`, whose spikes are the event `spike`, and nothing that acts on it."""
    samples, has_fired = _samples(model, system, spike)
    low, high = samples.min(axis=0), samples.max(axis=0)
    is_voltage = np.array(model.states) == model.voltage
    if model.threshold is not None:
        low[is_voltage] = min(low[is_voltage][0], model.threshold)
        high[is_voltage] = max(high[is_voltage][0], model.threshold)
    peaks, swings = np.maximum(-low, high), high - low

    # Only a spike shows how far a state can swing. A resting voltage must rise to its threshold.
    has_swung = has_fired | (is_voltage & (model.threshold is not None))
    seems_far, seems_small = has_swung & (peaks > _FAR * swings) & (swings > 0), peaks < _SMALL
    sizes = np.where(seems_far, swings, peaks)
    if (doubtful := (seems_far | seems_small) & ~is_voltage).any():
        # A slow state swings little, and a closed gate is small, though both are of order one.
        changes = _changes_that_matter(model, system, samples, doubtful)
        sizes[doubtful] = np.maximum(sizes[doubtful], changes)
        # One that only drifts and hardly acts may be on its way to anywhere.
        steps = np.diff(samples[:, doubtful], axis=0)
        turns = (steps > 0).any(axis=0) & (steps < 0).any(axis=0)
        seems_far[doubtful] &= turns | (changes > 0)

    is_far = seems_far & (peaks > _FAR * sizes)
    origins = np.where(is_far, low, 0.0)
    sizes = np.where(is_far, sizes, np.maximum(sizes, peaks))
    typical = np.where(is_far, sizes, _typical_sizes(samples))
    units = np.where((sizes > 0) & (sizes < _SMALL), sizes, 1.0)
    return StateScales(
        origins, np.where(typical > _LARGE, typical, units), int(np.argmax(is_voltage))
    )


def _samples(model: Model, system: System, spike: str) -> tuple[Floats, bool]:
    """The initial state and some that follow, and whether the cell has fired by then."""
    initial = np.array([[system.values[name] for name in model.states]])
    if len(model.states) > _MAX_STATES:
        return initial, False
    runs = integrate(
        system,
        until=FOREVER,
        scales={model.voltage: _MIN_VOLTAGE},
        log=[spike],
        logged=(),
        max_steps=_SAMPLE_STEPS,
        tolerance=_TOLERANCE,
        width=1,
    )
    later = np.stack([runs[name] for name in model.states], axis=-1)
    is_sound = runs.ended(Status.OUT_OF_STEPS)
    has_fired = bool(is_sound[runs.logs[spike].trial].any())
    return np.concatenate([initial, later[is_sound]]), has_fired


def _typical_sizes(samples: Floats) -> Floats:
    """The median leaves out the upstroke of a voltage that is reset from far above."""
    sizes = np.abs(samples)
    is_growing = (np.diff(sizes, axis=0) >= 0).all(axis=0)
    runs_away = is_growing & (sizes[-1] > _RUNNING_AWAY * sizes[max(len(sizes) - 2, 0)])
    return np.where(runs_away, 0.0, np.median(sizes[len(sizes) // 2 :], axis=0))


def _changes_that_matter(model: Model, system: System, samples: Floats, which: Flags) -> Floats:
    """For some states, the least change that alters another's rate by as much as that rate is.

    It is zero for a state that acts on no other, and 1 if that state moves only by rounding.
    """
    rates = [system.rates[name] for name in model.states]
    values = {TIME.name: 0.0, **system.values, **dict(zip(model.states, samples.T, strict=True))}
    formulas = [*rates, *rounding_errors(rates)]
    usual, rounding = np.split(compute(formulas, values), 2)
    largest = np.abs(usual).max(axis=1)
    is_moving = largest > _ABOVE_ROUNDING * rounding.max(axis=1)
    changes = []
    for index in np.flatnonzero(which):
        name = model.states[index]
        changed = compute(formulas, {**values, name: samples[:, index] + _CHANGES[:, None]})
        with np.errstate(invalid="ignore"):
            effects = np.median(np.abs(changed[: len(rates)] - usual[:, None]), axis=-1)
        others = is_moving & (np.arange(len(rates)) != index)
        matters = (effects >= largest[:, None])[others].any(axis=0)
        if matters.any():
            changes.append(_CHANGES[np.argmax(matters)])
        else:
            is_rounding = not is_moving[index] and samples[0, index] == 0
            changes.append(1.0 if is_rounding else 0.0)
    return np.array(changes)
