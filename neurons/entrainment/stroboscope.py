"""A cell under a sine or a train of pulses, seen once in each cycle of that drive."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.errors import InputError, number
from maps.formulas.calculus import derivative
from maps.formulas.tree import TIME, apply
from maps.interface import Coordinate, Map
from maps.responses.response import Response
from neurons.cycles.cycle import LimitCycle, NoRhythmError, limit_cycle
from neurons.cycles.return_map import ERROR_GROWTH
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.entrainment.phase_model import phase_model
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.responses.pulse import Pulse, connect

AMPLITUDE, FREQUENCY = "@amplitude", "@frequency"


class Driven:
    """The `system` of a cell and its drive. `cycle` is the cell's own, or None if it has none."""

    def __init__(self, cell: Model | Response, pulse: Pulse | None, tolerance: float) -> None:
        self.is_phase = not isinstance(cell, Model)
        model = cell if isinstance(cell, Model) else phase_model(cell)
        if pulse is not None and (not isinstance(pulse, Pulse) or pulse.follows_source):
            raise InputError("expected a Pulse that is a kick, or has a duration or a decay.")
        if self.is_phase and pulse is not None and pulse.reversal is not None:
            raise InputError("a PRC has no voltage, so its pulse cannot have a reversal.")
        self.cycle: LimitCycle | None
        try:
            self.cycle = limit_cycle(model, tolerance=tolerance)
            model = self.cycle.model
        except NoRhythmError:
            self.cycle = None
        self.model, self.pulse, self.system = model, pulse, System()
        system = self.system
        self.cell = Membrane(system, model)
        system.values |= self.cycle.state if self.cycle else {}
        amplitude, frequency = system.variable(AMPLITUDE), system.variable(FREQUENCY, 1.0)
        spikes = system.variable("@spikes")
        system.on("count", self.cell.above, adds={spikes.name: 1})
        if pulse is None:
            self.cell.inject(amplitude * apply("sin", 2 * math.pi * frequency * TIME))
            return
        pulses = system.variable("@pulses")
        trigger = pulses < frequency * TIME
        system.on("pulse", trigger, adds={pulses.name: 1})
        if self.is_phase and pulse.is_kick:
            gain = derivative(system.rates["phase"], "i_app")
            system.on("charge", trigger, adds={"phase": amplitude * gain})
        else:
            connect(pulse, self.cell, label="@pulse", trigger=trigger, strength=amplitude)

    def check(self, amplitudes: Floats, frequencies: Floats) -> None:
        number("frequency", float(frequencies.min()), above=0)
        if self.pulse is not None:
            self.pulse.check_strength(float(amplitudes.min()))
            if (self.pulse.duration or 0) * frequencies.max() >= 1:
                raise InputError("the pulses last as long as the drive's period. Shorten them.")


class StroboscopicMap(Map):
    """The state of a cell from the start of one cycle of its drive to the start of the next.

    The drive is the current ``amplitude*sin(2*pi*frequency*t)``, or with `pulse` one of that strength
    at the start of each cycle. `cell` is a model or an infinitesimal PRC; the latter gives a map of
    its ``phase``, on a circle. The parameters are the model's, ``amplitude`` and ``frequency``.
    """

    takes_value_arrays = True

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
        self._tolerance, self.accuracy = tolerance, 10 * ERROR_GROWTH * tolerance
        own = {
            "amplitude": number("amplitude", amplitude),
            "frequency": number("frequency", frequency),
        }
        for name in own.keys() & driven.model.parameters.keys():
            raise InputError(f"the model has its own parameter '{name}'. Rename it.")
        self.parameters = (
            {"period": driven.model.parameters["period"]}
            if driven.is_phase
            else dict(driven.model.parameters)
        )
        self.parameters |= own
        self.check_value_arrays({})
        path = driven.cycle.at(np.linspace(0, 1, 200)) if driven.cycle else {}
        coordinates = []
        for name in driven.system.rates:
            label = name.replace("@pulse ", "pulse.")
            if driven.is_phase and name == "phase":
                coordinates.append(Coordinate(name, 0, 1, circle=True))
            elif name in path and (size := float(np.ptp(path[name]))) > 0:
                low, high = path[name].min() - size / 2, path[name].max() + size / 2
                coordinates.append(Coordinate(label, float(low), float(high)))
            else:
                coordinates.append(
                    Coordinate(label, scale=max(1.0, abs(driven.system.values[name])))
                )
        self.coordinates = tuple(coordinates)

    def check_value_arrays(self, values: Mapping[str, Floats]) -> None:
        given = {**self.parameters, **values}
        self._driven.check(np.asarray(given["amplitude"]), np.asarray(given["frequency"]))

    def starts(self, count: int) -> Floats:
        """Points of the cell's own cycle, or its initial values, and where the drive takes them."""
        driven = self._driven
        path = driven.cycle.at(np.linspace(0, 1, count, endpoint=False)) if driven.cycle else {}
        columns = (path.get(name, [driven.system.values[name]]) for name in driven.system.rates)
        points = np.stack(np.broadcast_arrays(*columns), axis=-1)
        return points if driven.is_phase else np.concatenate([points, self.step(points)])

    def _run(self, points: Floats, tangents: Any = None) -> Runs:
        values = {
            n: np.broadcast_to(x, points.shape[:-1]).ravel() for n, x in self.parameters.items()
        }
        values[AMPLITUDE], values[FREQUENCY] = values.pop("amplitude"), values.pop("frequency")
        flat = self.wrap(points).reshape(-1, points.shape[-1])
        return integrate(
            self._driven.system,
            values | dict(zip(self._driven.system.rates, flat.T, strict=True)),
            # Just short of the next pulse.
            until=np.where(values[FREQUENCY] > 0, (1 - 1e-12) / values[FREQUENCY], 0),
            tangents=tangents,
            max_steps=1e6,
            tolerance=self._tolerance,
        )

    def _images(self, runs: Runs) -> Floats:
        images = np.stack([runs[name] for name in self._driven.system.rates], axis=-1)
        images[:, 0] += runs["@spikes"] * self._driven.is_phase
        return np.where(runs.ended(Status.TIME_UP)[:, None], images, np.nan)

    def unwrapped_step(self, points: Floats) -> Floats:
        return self._images(self._run(points)).reshape(points.shape) + (points - self.wrap(points))

    def step(self, points: ArrayLike) -> Floats:
        return self.wrap(self.unwrapped_step(self.as_points(points)))

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points, names = self.as_points(points), list(self._driven.system.rates)
        copies = np.broadcast_to(points, (len(names), *points.shape))
        seeds = np.repeat(np.eye(len(names)), points[..., 0].size, axis=1)
        runs = self._run(copies, dict(zip(names, seeds, strict=True)))
        images = self._images(runs)
        changes = np.stack([runs.tangent(name) for name in names], axis=-1) + 0 * images
        return self.wrap(images.reshape(copies.shape)[0]), np.moveaxis(
            changes.reshape(copies.shape), 0, -1
        )

    def __repr__(self) -> str:
        return f"<StroboscopicMap of '{self._driven.model.name}' in {', '.join(self.names)}>"
