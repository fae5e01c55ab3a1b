"""A cell under a sine or a train of pulses, seen once in each cycle of that drive."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.errors import InputError, number
from maps.formulas.calculus import derivative
from maps.formulas.tree import TIME, apply
from maps.interface import Coordinate
from maps.responses.response import Response
from neurons.cycles.cycle import LimitCycle, NoRhythmError, limit_cycle
from neurons.cycles.flow_map import ERROR_GROWTH_FROM_ANY_START, FlowMap
from neurons.cycles.forcing import without_time
from neurons.cycles.return_map import ReturnMap
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.engine.layout import Status
from neurons.engine.system import System
from neurons.entrainment.phase_model import amplitude_unit, phase_model, warn_of_strong_drive
from neurons.models.angles import angles
from neurons.models.influence import acting_states
from neurons.models.membrane import Membrane, scales_of
from neurons.models.model import Model
from neurons.responses.pulse import Pulse, connect, downstroke_under

AMPLITUDE, FREQUENCY, _SPIKES = "@amplitude", "@frequency", "@spikes"
_PULSE, BEAT = "@pulse", "beat"
# A run ends this fraction of a cycle short of the next pulse: a few thousand rounding errors.
JUST_BEFORE = 1e-12
# Enough for thousands of spikes in one cycle of the drive.
_MAX_STEPS = 1e6
# Enough to meet the peak of a spike that lasts a hundredth of the period.
_CYCLE_SAMPLES = 200
# A state that swings by less than this fraction of its size is slow or idle, and a drive will take it
# far outside its own range.
_MOVING = 0.05


class Driven:
    """The `system` of a cell and its drive. `cycle` is the cell's own, or None if it has none."""

    def __init__(self, cell: Model | Response, pulse: Pulse | None, tolerance: float) -> None:
        self.is_phase = not isinstance(cell, Model)
        if pulse is not None and (not isinstance(pulse, Pulse) or pulse.follows_source):
            raise InputError("expected a Pulse that is a kick, or has a duration or a decay.")
        if self.is_phase and pulse is not None and pulse.reversal is not None:
            raise InputError("a PRC has no voltage, so its pulse cannot have a reversal.")
        if self.is_phase and pulse is not None and pulse.site is not None:
            raise InputError("a PRC has no compartments, so its pulse cannot have a site.")
        model = cell if isinstance(cell, Model) else phase_model(cell)
        self.response = None if isinstance(cell, Model) else cell
        if self.response is not None:
            self.amplitude_unit = amplitude_unit(self.response, pulse)
        else:
            self.amplitude_unit = (
                pulse.strength_unit(model) if pulse else model.units.get("current", "")
            )
        self.cycle: LimitCycle | None
        try:
            self.cycle = limit_cycle(model, tolerance=tolerance)
            model = self.cycle.model
        except NoRhythmError:
            self.cycle = None
            model = without_time(model, tolerance).model
        self.model, self.pulse, self.system = model, pulse, System()
        system = self.system
        downstroke = downstroke_under(pulse, self.cycle) if pulse and self.cycle else None
        self.cell = Membrane(system, model, downstroke=downstroke)
        system.values |= self.cycle.state if self.cycle else {}
        amplitude, frequency = system.variable(AMPLITUDE), system.variable(FREQUENCY, 1.0)
        spikes = system.variable(_SPIKES)
        system.on("count", self.cell.above, provided=self.cell.is_new_spike, adds={spikes.name: 1})
        beats = system.variable("@beats")
        trigger = beats < frequency * TIME
        system.on(BEAT, trigger, adds={beats.name: 1})
        if pulse is None:
            self.cell.inject(amplitude * apply("sin", 2 * math.pi * frequency * TIME))
        elif self.is_phase and pulse.is_kick:
            gain = derivative(system.rates["phase"], "i_app")
            system.on("charge", trigger, adds={"phase": amplitude * gain})
        else:
            connect(pulse, self.cell, label=_PULSE, trigger=trigger, strength=amplitude)

    @functools.cached_property
    def acting(self) -> list[str]:
        """The variables that the voltage follows, those of the pulse among them."""
        idle = set(self.model.states) - set(acting_states(self.model))
        return [name for name in self.system.rates if name not in idle]

    def sizes(self, seen: Mapping[str, Floats]) -> dict[str, float]:
        """That of each variable, at the start and on the cell's cycle and where it was `seen`."""
        values, states = self.system.values, self.model.states
        samples = [np.array([values[name] for name in states])]
        for extreme in (np.min, np.max):
            samples.append(np.array([extreme(seen.get(name, values[name])) for name in states]))
        on_cycle = (
            [np.array([self.cycle.state_scales[name] for name in states])] if self.cycle else []
        )
        # The variables of a pulse are fractions of its strength.
        sizes = dict.fromkeys(self.system.rates, 1.0)
        return sizes | dict(
            zip(states, scales_of(self.model, samples, on_cycle).tolist(), strict=True)
        )

    def check(self, amplitudes: Floats, frequencies: Floats) -> None:
        number("frequency", float(frequencies.min()), above=0)
        if self.pulse is not None:
            self.pulse.check_strength(float(amplitudes.min()))
            if (self.pulse.duration or 0) * frequencies.max() >= 1:
                raise InputError("the pulses last as long as the drive's period. Shorten them.")
        if self.response is not None:
            warn_of_strong_drive(self.response, float(np.abs(amplitudes).max()), self.pulse)


class ActingMap(ReturnMap):
    """The stroboscopic map of the variables that must repeat for a cell to be locked.

    They are those that act on the voltage and ever change. `seen` has values of all that act.
    """

    def __init__(self, driven: Driven, seen: Floats, tolerance: float, workers: int | None) -> None:
        columns = dict(zip(driven.acting, seen.T, strict=True))
        sizes, model = driven.sizes(columns), driven.model
        circles = {"phase": 1.0} if driven.is_phase else angles(model)
        coordinates = [
            Coordinate(name, 0, circles[name], circle=True)
            # A voltage that is an angle has a reset, which keeps it within one turn of its own.
            if name in circles and (driven.is_phase or name != model.voltage)
            else Coordinate(name, scale=sizes[name])
            for name, values in columns.items()
            if name == model.voltage or (values != driven.system.values[name]).any()
        ]
        flow_map = FlowMap(driven.system, Status.TIME_UP, tolerance, _MAX_STEPS, workers=workers)
        super().__init__(flow_map, coordinates, time_limit=math.nan)
        self.accuracy = ERROR_GROWTH_FROM_ANY_START * tolerance

    def time_limits(self, start: Mapping[str, ArrayLike]) -> ArrayLike:
        return (1 - JUST_BEFORE) / np.asarray(start[FREQUENCY])


class StroboscopicMap(ReturnMap):
    """The state of a cell from the start of one cycle of its drive to the start of the next.

    The drive is the current ``amplitude*sin(2*pi*frequency*t)``, or with `pulse` one of that strength
    at the start of each cycle. `cell` is a model or an infinitesimal PRC; the latter gives a map of
    its ``phase``, on a circle. The parameters are the model's, ``amplitude`` and ``frequency``.
    """

    def __init__(
        self,
        cell: Model | Response,
        *,
        amplitude: float,
        frequency: float,
        pulse: Pulse | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        check_options(tolerance)
        self._driven = driven = Driven(cell, pulse, tolerance)
        drive = {
            "amplitude": number("amplitude", amplitude),
            "frequency": number("frequency", frequency),
        }
        for name in drive:
            if name in driven.model.parameters:
                raise InputError(f"the model has its own parameter '{name}'. Rename it.")
        # The other parameters of a phase model are only the coefficients of its PRC.
        names = ["period"] if driven.is_phase else driven.model.parameters
        self.parameters = {name: driven.model.parameters[name] for name in names} | drive
        self.check_value_arrays({})
        super().__init__(
            FlowMap(driven.system, Status.TIME_UP, tolerance, _MAX_STEPS),
            list(_coordinates(driven)),
            time_limit=1 / frequency,
            variables=list(driven.system.rates),
        )
        self.accuracy = ERROR_GROWTH_FROM_ANY_START * tolerance

    def check_value_arrays(self, values: Mapping[str, Floats]) -> None:
        merged: dict[str, ArrayLike] = {**self.parameters, **values}
        self._driven.check(np.asarray(merged["amplitude"]), np.asarray(merged["frequency"]))
        if self._driven.is_phase:
            number("period", float(np.min(merged["period"])), above=0)

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        changed = super().with_checked_values(changes)
        changed.check_value_arrays({})
        return changed

    def starts(self, count: int) -> Floats:
        """Points of the cell's own cycle, or its initial values, and where the drive takes them."""
        driven = self._driven
        path = driven.cycle.at(np.linspace(0, 1, count, endpoint=False)) if driven.cycle else {}
        columns = (path.get(name, [driven.system.values[name]]) for name in driven.system.rates)
        points = np.stack(np.broadcast_arrays(*columns), axis=-1)
        return points if driven.is_phase else np.concatenate([points, self.step(points)])

    def start_values(self, points: Floats) -> dict[str, ArrayLike]:
        start = super().start_values(self.wrap(points))
        start[AMPLITUDE], start[FREQUENCY] = start.pop("amplitude"), start.pop("frequency")
        return start

    def time_limits(self, start: Mapping[str, ArrayLike]) -> ArrayLike:
        frequency = np.asarray(start[FREQUENCY])
        return np.where(frequency > 0, (1 - JUST_BEFORE) / frequency, 0)

    def unwrapped_step(self, points: Floats) -> Floats:
        runs = self.run_from(points)
        images = self.flow_map.ends(runs, self.variables)
        if self._driven.is_phase:
            # Each spike has set the phase back by one cycle.
            images[:, 0] += runs[_SPIKES]
        return images.reshape(points.shape) + (points - self.wrap(points))

    def step(self, points: ArrayLike) -> Floats:
        return self.wrap(super().step(points))

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        images, jacobians = super().linearise(points)
        return self.wrap(images), jacobians

    def __repr__(self) -> str:
        return f"<StroboscopicMap of '{self._driven.model.name}' in {', '.join(self.names)}>"


def _coordinates(driven: Driven) -> Iterator[Coordinate]:
    """A state that moves on the cell's own cycle is studied over twice its range there."""
    path = driven.cycle.at(np.linspace(0, 1, _CYCLE_SAMPLES)) if driven.cycle else {}
    sizes = driven.sizes({})
    for name in driven.system.rates:
        if driven.is_phase and name == "phase":
            yield Coordinate(name, 0, 1, circle=True)
        elif name in path and (size := float(np.ptp(path[name]))) > _MOVING * sizes[name]:
            low, high = path[name].min() - size / 2, path[name].max() + size / 2
            yield Coordinate(name, float(low), float(high))
        else:
            label = name.replace(f"{_PULSE} ", "pulse.")
            yield Coordinate(label, scale=sizes[name])
