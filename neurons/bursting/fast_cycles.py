"""The cycle of the fast states at given slow ones, and what one lap would do to those."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maps.arrays import Floats, Integers, grid
from maps.codegen.compiled import compute
from maps.errors import InputError
from maps.formulas.calculus import derivative
from maps.formulas.tree import exp, substitute, symbol
from maps.kinds.domain import Intervals
from maps.solvers.newton import solve
from neurons.cycles.poincare import RETURNS, Section, section_in, stop_at
from neurons.cycles.settling import settle
from neurons.cycles.silence import NoRhythmError
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.fast_slow.subsystems import freeze
from neurons.models.equations import Reset
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

Values = Mapping[str, Any]
_PARTS, _LEVEL, _ACTS = ("change", "relaxation", "drift"), "@level", "@acts"
_STEPS_PER_SPIKE, _PATIENCE = 3000, 4


@dataclass(frozen=True)
class Guesses:
    """For each of a list of places a `point` near its cycle, or NaN. `rest` is where it came to rest."""

    point: Floats
    level: Floats
    returns: Floats
    period: Floats
    rest: Floats

    def take(self, which: Any) -> Guesses:
        return Guesses(*(getattr(self, own.name)[which] for own in dataclasses.fields(self)))


@dataclass(frozen=True)
class Laps:
    """By place and slow state: its `change` and `relaxation` in one `period`, and its mean `rate`.

    The slopes have one more axis, for what they were asked along. `growth` is the largest multiplier.
    """

    guesses: Guesses
    period: Floats
    change: Floats
    relaxation: Floats
    rate: Floats
    growth: Floats
    change_slopes: Floats
    rate_slopes: Floats


def _with_passive_copies(model: Model, slow: Sequence[str]) -> Model:
    """The slow states stay, and copies show how they would have moved. With `_ACTS` those act too."""
    equations, fast = model.equations, freeze(model, *slow).equations
    moved = {name: symbol(name) + symbol(f"@change of {name}") for name in slow}
    acting = {name: symbol(name) + symbol(_ACTS) * symbol(f"@change of {name}") for name in slow}
    rates = dict(zip(fast.rates, substitute(list(fast.rates.values()), acting), strict=True))
    for name in slow:
        own = equations.rates[name]
        change, slope = substitute([own, derivative(own, name)], moved)
        rates |= zip((f"@{part} of {name}" for part in _PARTS), (change, -slope, own), strict=True)
    resets = []
    for reset in equations.resets:
        sets = {name: x for name, x in reset.sets.items() if name not in slow}
        for name in reset.sets.keys() & slow:
            sets[f"@change of {name}"] = substitute([reset.sets[name]], moved)[0] - symbol(name)
            sets[f"@drift of {name}"] = (
                symbol(f"@drift of {name}") + reset.sets[name] - symbol(name)
            )
        resets.append(Reset(reset.condition, sets))
    parameters = {**fast.parameters, _ACTS: 0.0}
    both = replace(fast, rates=rates, resets=tuple(resets), parameters=parameters, outputs={})
    return freeze(model, *slow).with_equations(both)


class FastCycles:
    """Each is reached from one seed cycle by changing the values slowly, so that none is lost to rest."""

    def __init__(self, model: Model, within: Intervals, section: Section, tolerance: float) -> None:
        self.model, self.slow, self.tolerance = model, tuple(within), tolerance
        self.slow_rates = [rates_of(model)[name] for name in self.slow]
        self.fast = fast = freeze(model, *self.slow)
        if model.voltage in self.slow:
            raise InputError(f"the voltage {model.voltage} cannot be slow. Name another voltage.")
        if section_in(model, section).keys() & within.keys():
            raise InputError(
                "the section must lie in a fast state, since the slow ones stand still."
            )
        self._system = system = System()
        cell = Membrane(system, _with_passive_copies(model, self.slow))
        system.events = [event for event in system.events if event.name not in cell.events]
        stop_at(cell, section_in(model, section), cell.voltage >= system.variable(_LEVEL))
        self.unstable = True
        self._find_seed(within)
        self.fast = fast.with_values(self.origin)

    def _find_seed(self, within: Intervals) -> None:
        """At the initial values if the cell fires there, and otherwise in the middle of where it does."""
        fast, names = self.fast, self.fast.states
        side = 9 if len(within) == 1 else 5
        places = grid(np.linspace(*ends, side) for ends in within.values()).reshape(-1, len(within))
        first = np.array([[fast.parameters[name] for name in self.slow]])
        kicked = fast.initial[fast.voltage] + 0.8 * (abs(fast.initial[fast.voltage]) or 1)
        for own, start in ((first, {}), (places, {}), (places, {fast.voltage: kicked})):
            ends = settle(fast, {**start, **dict(zip(self.slow, own.T, strict=True))}, 1e-9, 3)
            if firing := [index for index, end in enumerate(ends) if end.repetition]:
                break
        else:
            raise NoRhythmError(
                f"with {' and '.join(self.slow)} frozen, '{fast.name}' has no cycle anywhere in that "
                "range. Widen it, or start the model from a point of its spiking."
            )
        index = firing[len(firing) // 2]
        seen = ends[index].repetition
        assert seen is not None
        self.origin = dict(zip(self.slow, own[index].tolist(), strict=True))
        self.scales, self.seed = ends[index].sizes, seen
        self._start = Guesses(
            seen.trough[None],
            np.array([seen.level]),
            np.array([seen.returns]),
            np.array([seen.period]),
            np.full((1, len(names)), np.nan),
        )
        # Identical cells that start alike stay on a cycle that any difference would leave.
        lap = self.laps({name: np.array([x]) for name, x in self.origin.items()}, (), self._start)
        self.unstable = bool(lap.growth[0] > 1)

    def carried(self, values: Values) -> Guesses:
        """Where the seed goes as the slow states and any parameters move to these flat lists."""
        fast, names, total = self.fast, self.fast.states, len(next(iter(values.values())))
        if self.unstable:
            return self._start.take(np.zeros(total, dtype=int))
        progress = symbol("@progress")
        moving = {
            n: symbol(n) + (symbol(f"@from {n}") - symbol(n)) / (1 + exp(progress)) for n in values
        }
        equations = fast.equations.rewritten(lambda trees: substitute(trees, moving))
        origins = {f"@from {name}": fast.parameters[name] for name in values}
        system = System()
        cell = Membrane(
            system,
            fast.with_equations(replace(equations, parameters={**equations.parameters, **origins})),
        )
        system.events = [event for event in system.events if event.name not in cell.events]
        # The change keeps pace with the spikes, which grow rare where care is needed.
        pace, reach = (
            system.variable("@pace", 1 / self.seed.period),
            system.variable("@reach", self.seed.amplitude),
        )
        speed = system.rates[fast.voltage] / reach
        system.variable(progress.name, -3.0)
        system.rates[progress.name] = 0.1 * pace + 0.3 * (speed * speed + 1e-2 * pace * pace) ** 0.5
        system.on("arrived", progress >= 23, stop=1)
        start = {**values, **dict(zip(names, self.seed.trough, strict=True))}
        runs = integrate(
            system, start, until=np.inf, max_steps=1e5, tolerance=max(self.tolerance, 1e-11)
        )
        ends = settle(
            fast, {**values, **{name: runs[name] for name in names}}, max(self.tolerance, 1e-11), 3
        )
        found = Guesses(
            *(
                np.full(shape, np.nan)
                for shape in ((total, len(names)), total, total, total, (total, len(names)))
            )
        )
        for index, end in enumerate(ends):
            if seen := end.repetition:
                found.point[index], found.level[index], found.returns[index] = (
                    seen.trough,
                    seen.level,
                    seen.returns,
                )
                found.period[index] = seen.period
            elif end.resting:
                found.rest[index] = end.final
        return found

    def _run(self, values: Values, guesses: Guesses, along: Sequence[str], seeds: Floats) -> Runs:
        """One run for each place and each row of `seeds`, whose columns are the fast states and `along`."""
        names, count = self.fast.states, len(seeds)
        start = {**values, _LEVEL: guesses.level, RETURNS: guesses.returns}
        start |= zip(names, guesses.point.T, strict=True)
        return integrate(
            self._system,
            {name: np.repeat(x, count) for name, x in start.items()},
            until=np.repeat(_PATIENCE * guesses.period, count),
            tangents=dict(zip((*names, *along), np.tile(seeds.T, len(guesses.point)), strict=True)),
            scales=dict(zip(names, self.scales.tolist(), strict=True)),
            max_steps=_STEPS_PER_SPIKE * (1 + guesses.returns.max()),
            tolerance=self.tolerance,
        )

    def _lap(
        self, values: Values, guesses: Guesses, along: Sequence[str], rows: int
    ) -> list[Floats]:
        """The final fast states, the time and the passive copies; and their slopes along so many `rows`."""
        outputs = [
            *self.fast.states,
            "t",
            *(f"@{part} of {n}" for part in _PARTS for n in self.slow),
        ]
        runs = self._run(values, guesses, along, np.eye(len(self.scales) + len(along))[:rows])
        ends = np.where(runs.ended(Status.STOPPED), [runs[name] for name in outputs], np.nan).T
        slopes = np.transpose([runs.tangent(name) for name in outputs]) + 0 * ends
        return [ends[::rows], slopes.reshape(-1, rows, len(outputs)).swapaxes(1, 2)]

    def laps(
        self,
        values: Values,
        along: Sequence[str],
        guesses: Guesses | None = None,
        *,
        acting: bool = False,
    ) -> Laps:
        guesses = self.carried(values) if guesses is None else guesses
        size, slow, total = len(self.scales), len(self.slow), len(guesses.point)
        along = [*self.slow, *(name for name in along if name not in self.slow)]
        ends = np.full((total, size + 1 + 3 * slow), np.nan)
        slopes, growth = np.full((*ends.shape, len(along)), np.nan), np.full(total, np.nan)
        points = np.full((total, size), np.nan)
        if len(known := np.flatnonzero(np.isfinite(guesses.point).all(axis=1))):
            closed = self._close(
                {n: x[known] for n, x in values.items()}, guesses.take(known), along
            )
            points[known] = closed
        if len(known := np.flatnonzero(np.isfinite(points).all(axis=1))):
            own, cycles = (
                {n: x[known] for n, x in values.items()},
                replace(guesses, point=points).take(known),
            )
            found, parts = self._lap(own, cycles, along, size + len(along))
            parts = np.nan_to_num(parts)
            growth[known] = np.abs(np.linalg.eigvals(parts[:, :size, :size])).max(axis=1)
            shifts = np.linalg.pinv(
                (np.eye(size) - parts[:, :size, :size]) * self.scales / self.scales[:, None], 1e-14
            )
            shifts = shifts * self.scales[:, None] / self.scales @ parts[:, :size, size:]
            if acting:
                found, parts = self._lap(
                    {**own, _ACTS: np.ones(len(known))}, cycles, along, size + len(along)
                )
            ends[known], slopes[known] = found, parts[..., size:] + parts[..., :size] @ shifts
        if not self.unstable:
            ends[growth > 1 + 1e-6] = np.nan
        slopes += 0 * ends[..., None]
        period, (change, relaxation, drift) = (
            ends[:, size],
            np.split(ends[:, size + 1 :], 3, axis=1),
        )
        change_slopes, _, drift_slopes = np.split(slopes[:, size + 1 :], 3, axis=1)
        rate = drift / period[:, None]
        rate_slopes = (drift_slopes - rate[..., None] * slopes[:, None, size]) / period[
            :, None, None
        ]
        points = np.where(np.isnan(period)[:, None], np.nan, points)
        return Laps(
            replace(guesses, point=points, period=period),
            period,
            change,
            relaxation,
            rate,
            growth,
            change_slopes,
            rate_slopes,
        )

    def _close(self, values: Values, guesses: Guesses, along: Sequence[str]) -> Floats:
        size, scales = len(self.scales), self.scales

        def equations(points: Floats, which: Integers) -> tuple[Floats, Floats]:
            own = replace(guesses.take(which), point=np.nan_to_num(points))
            ends, slopes = self._lap({n: x[which] for n, x in values.items()}, own, along, size)
            return (ends[:, :size] - points) / scales, slopes[:, :size] * scales / scales[
                :, None
            ] - np.eye(size)

        # One plain lap brings a guess to the section.
        starts = self._lap(values, guesses, along, 1)[0][:, :size]
        found = solve(equations, starts, 30 * self.tolerance, scales, 12)
        return np.where(found.converged[:, None], found.points, np.nan)

    def rates_at_rest(self, values: Values, rest: Floats) -> Floats:
        states = dict(zip(self.fast.states, rest.T, strict=True))
        return (
            compute(self.slow_rates, {**self.model.parameters, **values, **states}).T
            + 0 * rest[:, :1]
        )
