"""The cycle of the fast states at given slow ones, and what one lap of it would do to those.

A place is one set of values of the slow states and any parameters. All arrays here have a row for
each of a list of places.
"""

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
from maps.solvers.stability import NEUTRAL
from neurons.cycles.flow_map import FlowMap, Linearisation
from neurons.cycles.poincare import Section, section_in, stop_at
from neurons.cycles.silence import NoRhythmError
from neurons.cycles.turning_points import KICK, Settled, settle
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.returns import RETURNS_LEFT
from neurons.engine.system import System
from neurons.fast_slow.subsystems import freeze
from neurons.models.equations import Reset
from neurons.models.membrane import Membrane, scales_of
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

Values = Mapping[str, Any]
_INTEGRALS, _LEVEL, _ACTS = ("change", "relaxation", "drift"), "@level", "@acts"
# A lap is given up after this many times its expected period, or this many steps for each spike:
# ten times what a smooth one takes at the finest tolerance.
_TIME_LIMIT, _STEPS_PER_SPIKE = 4, 3000
# The first cycle is sought on a grid with so many values of one slow state, or of each of several.
_SEED_PLACES, _SEED_PLACES_EACH = 9, 5
# Tolerances for runs that only give a guess. One beside the edge must stay on its side of a saddle.
_SEED_TOLERANCE, _GUESS_TOLERANCE = 1e-9, 1e-11
# Only the stages in which a run repeats closely, since a guess must lie on a true cycle.
_SETTLING_STAGES = 3
# The values move along a logistic curve, from 5% of their way to within 1e-10 of its end. Its
# argument gains this much in a period, and this much for each amplitude that the voltage travels.
_FIRST_PROGRESS, _LAST_PROGRESS, _GAIN_PER_PERIOD, _GAIN_PER_SWING = -3.0, 23, 0.1, 0.3
# The voltage's speed counts as at least this fraction of an amplitude a period, which is smooth at 0.
_MIN_SPEED = 0.1
# Those forty or so spikes take far fewer steps.
_MAX_CARRYING_STEPS = 1e5
# The error of a lap against the tolerance, which is larger beside a saddle than on a plain cycle.
_LAP_ERROR = 30
# A guess lies near its cycle, so Newton's method needs few steps.
_MAX_NEWTON_STEPS = 12
# Only a direction whose singular value is mere rounding is left out of an inverse.
_SINGULAR = 1e-14


@dataclass(frozen=True)
class CycleGuesses:
    """A `point` near each place's cycle, or NaN. `rest` is where the fast states came to rest there.

    In one `period` the voltage rises `returns` times through `level`.
    """

    point: Floats
    level: Floats
    returns: Floats
    period: Floats
    rest: Floats

    @staticmethod
    def of(ends: Sequence[Settled]) -> CycleGuesses:
        """From how a run has ended at each place."""
        point, rest = np.full((2, len(ends), len(ends[0].sizes)), np.nan)
        level, returns, period = np.full((3, len(ends)), np.nan)
        for index, end in enumerate(ends):
            if seen := end.repetition:
                point[index], level[index] = seen.trough, seen.level
                returns[index], period[index] = seen.returns, seen.period
            elif end.resting:
                rest[index] = end.final
        return CycleGuesses(point, level, returns, period, rest)

    def _columns(self) -> list[Floats]:
        return [getattr(self, field.name) for field in dataclasses.fields(self)]

    def take(self, which: Any) -> CycleGuesses:
        return CycleGuesses(*(column[which] for column in self._columns()))

    def put(self, which: Any, others: CycleGuesses) -> None:
        for column, values in zip(self._columns(), others._columns(), strict=True):
            column[which] = values

    def joined(self, others: CycleGuesses) -> CycleGuesses:
        pairs = zip(self._columns(), others._columns(), strict=True)
        return CycleGuesses(*(np.concatenate(pair) for pair in pairs))


@dataclass(frozen=True)
class Laps:
    """By place and slow state: its `change` and `relaxation` in one `period`, and its mean `rate`.

    The Jacobians have one more axis, for the slow states and then any parameters that were asked for.
    `growth` is the largest multiplier of the fast cycle.
    """

    guesses: CycleGuesses
    period: Floats
    change: Floats
    relaxation: Floats
    rate: Floats
    growth: Floats
    change_jacobian: Floats
    rate_jacobian: Floats


def _with_passive_copies(model: Model, slow: Sequence[str]) -> Model:
    """The slow states stay, and copies show how they would have moved. With `_ACTS` those act too."""
    equations, fast = model.equations, freeze(model, *slow).equations
    moved = {name: symbol(name) + symbol(f"@change of {name}") for name in slow}
    acting = {name: symbol(name) + symbol(_ACTS) * symbol(f"@change of {name}") for name in slow}
    rates = dict(zip(fast.rates, substitute(list(fast.rates.values()), acting), strict=True))
    for name in slow:
        rate = equations.rates[name]
        moved_rate, moved_derivative = substitute([rate, derivative(rate, name)], moved)
        integrals = (f"@{integral} of {name}" for integral in _INTEGRALS)
        rates |= zip(integrals, (moved_rate, -moved_derivative, rate), strict=True)
    resets = []
    for reset in equations.resets:
        sets = {name: x for name, x in reset.sets.items() if name not in slow}
        for name in reset.sets.keys() & slow:
            drift = symbol(f"@drift of {name}")
            sets[f"@change of {name}"] = substitute([reset.sets[name]], moved)[0] - symbol(name)
            sets[drift.name] = drift + reset.sets[name] - symbol(name)
        resets.append(Reset(reset.condition, sets))
    parameters = {**fast.parameters, _ACTS: 0.0}
    both = replace(fast, rates=rates, resets=tuple(resets), parameters=parameters, outputs={})
    return freeze(model, *slow).with_equations(both)


def _without_spike_events(model: Model, fast: Model) -> Membrane:
    """The model's threshold means nothing here, and stopping at it would only cost time.

    `model` has the states of `fast`, whose scales they keep.
    """
    system = System()
    Membrane(system, fast)
    cell = Membrane(System(origins=system.origins, units=system.units), model, with_scales=False)
    cell.system.events = [event for event in cell.system.events if event.name not in cell.events]
    return cell


def _rows(values: Values, which: Integers) -> dict[str, Floats]:
    return {name: column[which] for name, column in values.items()}


class FastCycles:
    """Each is reached from one `seed` cycle by changing the values slowly, so that none is lost to rest.

    The seed lies at the slow values `origin`, where the `fast` model has its parameters.
    """

    def __init__(self, model: Model, within: Intervals, section: Section, tolerance: float) -> None:
        self.model, self.slow, self.tolerance = model, tuple(within), tolerance
        self.slow_rates = [rates_of(model)[name] for name in self.slow]
        fast = freeze(model, *self.slow)
        if model.voltage in self.slow:
            raise InputError(f"the voltage {model.voltage} cannot be slow. Name another voltage.")
        if section_in(model, section).keys() & within.keys():
            raise InputError(
                "the section must lie in a fast state, since the slow ones stand still."
            )
        self.origin, end = _find_seed(fast, within)
        assert end.repetition is not None
        self.fast, self.scales, self.seed = fast.with_values(self.origin), end.sizes, end.repetition
        self._seed_guess = CycleGuesses.of([end])

        cell = _without_spike_events(_with_passive_copies(model, self.slow), fast)
        stop_at(cell, section_in(model, section), cell.voltage >= cell.system.variable(_LEVEL))
        scales = dict(zip(fast.states, self.scales.tolist(), strict=True))
        self._flow_map = FlowMap(cell.system, Status.STOPPED, tolerance, _STEPS_PER_SPIKE, scales)
        # Identical cells that start alike stay on a cycle that any difference would leave. Unstable
        # cycles are accepted while that is measured, and afterwards only if the seed is one.
        self.unstable = True
        at_origin = {name: np.array([value]) for name, value in self.origin.items()}
        self.unstable = bool(self.laps(at_origin, (), self._seed_guess).growth[0] > 1)

    def carried(self, values: Values) -> CycleGuesses:
        """Where the seed goes as the slow states and any parameters move to these flat lists."""
        fast, names = self.fast, self.fast.states
        if self.unstable:
            return self._seed_guess.take(np.zeros(len(next(iter(values.values()))), dtype=int))
        progress = symbol("@progress")
        moving = {
            n: symbol(n) + (symbol(f"@from {n}") - symbol(n)) / (1 + exp(progress)) for n in values
        }
        equations = fast.equations.rewritten(lambda trees: substitute(trees, moving))
        origins = {f"@from {name}": fast.parameters[name] for name in values}
        equations = replace(equations, parameters={**equations.parameters, **origins})
        system = _without_spike_events(fast.with_equations(equations), fast).system
        # The change keeps pace with the spikes, which grow rare where care is needed.
        frequency = system.variable("@frequency", 1 / self.seed.period)
        speed = system.rates[fast.voltage] / system.variable("@amplitude", self.seed.amplitude)
        swings = (speed * speed + _MIN_SPEED**2 * frequency * frequency) ** 0.5
        system.variable(progress.name, _FIRST_PROGRESS)
        system.rates[progress.name] = _GAIN_PER_PERIOD * frequency + _GAIN_PER_SWING * swings
        system.on("arrived", progress >= _LAST_PROGRESS, stop=1)

        tolerance = max(self.tolerance, _GUESS_TOLERANCE)
        start = {**values, **dict(zip(names, self.seed.trough, strict=True))}
        runs = integrate(
            system, start, until=np.inf, max_steps=_MAX_CARRYING_STEPS, tolerance=tolerance
        )
        arrived = {**values, **{name: runs[name] for name in names}}
        return CycleGuesses.of(settle(fast, arrived, tolerance, _SETTLING_STAGES))

    def _lap(
        self, values: Values, guesses: CycleGuesses, along: Sequence[str], directions: int
    ) -> Linearisation:
        """The final fast states, the time and the passive copies, with their derivatives.

        Those are by so many of the fast states and then the names in `along`. All are always named,
        so that one compiled kernel serves every number of `directions`.
        """
        names = self.fast.states
        start = {**values, _LEVEL: guesses.level, RETURNS_LEFT: guesses.returns}
        start |= zip(names, guesses.point.T, strict=True)
        integrals = [f"@{integral} of {name}" for integral in _INTEGRALS for name in self.slow]
        max_steps = _STEPS_PER_SPIKE * (1 + guesses.returns.max())
        return replace(self._flow_map, max_steps=max_steps).linearise(
            start,
            _TIME_LIMIT * guesses.period,
            outputs=[*names, "t", *integrals],
            varied=[*names, *along],
            directions=np.eye(len(names) + len(along))[:directions],
        )

    def _close(self, values: Values, guesses: CycleGuesses, along: Sequence[str]) -> Floats:
        """The point of each cycle on the section, or NaN."""
        size, scales = len(self.scales), self.scales

        def equations(points: Floats, which: Integers) -> tuple[Floats, Floats]:
            moved = replace(guesses.take(which), point=np.nan_to_num(points))
            lap = self._lap(_rows(values, which), moved, along, size)
            residuals = (lap.ends[:, :size] - points) / scales
            return residuals, lap.derivatives[:, :size] * scales / scales[:, None] - np.eye(size)

        # One plain lap brings a guess to the section.
        starts = self._lap(values, guesses, along, 1).ends[:, :size]
        solved = solve(equations, starts, _LAP_ERROR * self.tolerance, scales, _MAX_NEWTON_STEPS)
        return np.where(solved.converged[:, None], solved.points, np.nan)

    def _measure(
        self, values: Values, cycles: CycleGuesses, along: Sequence[str], acting: bool
    ) -> tuple[Floats, Floats, Floats]:
        """The ends of a lap of each cycle, their total derivatives by `along`, and the growth."""
        size, scales = len(self.scales), self.scales
        lap = self._lap(values, cycles, along, size + len(along))
        derivatives = np.nan_to_num(lap.derivatives)
        monodromy = derivatives[:, :size, :size]
        growth = np.abs(np.linalg.eigvals(monodromy)).max(axis=1)
        # The cycle itself shifts with the values, as the implicit function theorem gives.
        inverse = np.linalg.pinv((np.eye(size) - monodromy) * scales / scales[:, None], _SINGULAR)
        shifts = inverse * scales[:, None] / scales @ derivatives[:, :size, size:]
        if acting:
            lap = self._lap({**values, _ACTS: 1.0}, cycles, along, size + len(along))
            derivatives = lap.derivatives
        return lap.ends, derivatives[..., size:] + derivatives[..., :size] @ shifts, growth

    def laps(
        self,
        values: Values,
        parameters: Sequence[str],
        guesses: CycleGuesses | None = None,
        *,
        acting: bool = False,
    ) -> Laps:
        """Those at the places in `values`, with Jacobians by the slow states and the `parameters`."""
        guesses = self.carried(values) if guesses is None else guesses
        size, total = len(self.scales), len(guesses.point)
        along = [*self.slow, *(name for name in parameters if name not in self.slow)]
        points, growth = np.full((total, size), np.nan), np.full(total, np.nan)
        ends = np.full((total, size + 1 + len(_INTEGRALS) * len(self.slow)), np.nan)
        derivatives = np.full((*ends.shape, len(along)), np.nan)
        if len(guessed := np.flatnonzero(np.isfinite(guesses.point).all(axis=1))):
            points[guessed] = self._close(_rows(values, guessed), guesses.take(guessed), along)
        if len(closed := np.flatnonzero(np.isfinite(points).all(axis=1))):
            cycles = replace(guesses, point=points).take(closed)
            measured = self._measure(_rows(values, closed), cycles, along, acting)
            ends[closed], derivatives[closed], growth[closed] = measured
        if not self.unstable:
            ends[growth > 1 + NEUTRAL] = np.nan
        period = ends[:, size]
        points[np.isnan(period)], derivatives[np.isnan(ends)] = np.nan, np.nan

        change, relaxation, drift = np.split(ends[:, size + 1 :], 3, axis=1)
        change_jacobian, _, drift_jacobian = np.split(derivatives[:, size + 1 :], 3, axis=1)
        rate, period_gradient = drift / period[:, None], derivatives[:, None, size]
        return Laps(
            guesses=replace(guesses, point=points, period=period),
            period=period,
            change=change,
            relaxation=relaxation,
            rate=rate,
            growth=growth,
            change_jacobian=change_jacobian,
            rate_jacobian=(drift_jacobian - rate[..., None] * period_gradient)
            / period[:, None, None],
        )

    def rates_at_rest(self, values: Values, rest: Floats) -> Floats:
        states = dict(zip(self.fast.states, rest.T, strict=True))
        rates = compute(self.slow_rates, {**self.model.parameters, **values, **states}).T
        return np.where(np.isnan(rest[:, :1]), np.nan, rates)


def _find_seed(fast: Model, within: Intervals) -> tuple[dict[str, float], Settled]:
    """At the initial values if the cell fires there, and otherwise in the middle of where it does."""
    side = _SEED_PLACES if len(within) == 1 else _SEED_PLACES_EACH
    across = grid(np.linspace(*ends, side) for ends in within.values()).reshape(-1, len(within))
    initial = np.array([[fast.parameters[name] for name in within]])
    voltage = fast.initial[fast.voltage]
    sizes = scales_of(fast, [np.array([*fast.initial.values()])])
    kicked = {fast.voltage: voltage + KICK * sizes[fast.states.index(fast.voltage)]}
    for places, start in ((initial, {}), (across, {}), (across, kicked)):
        values = dict(zip(within, places.T, strict=True))
        ends = settle(fast, {**start, **values}, _SEED_TOLERANCE, _SETTLING_STAGES)
        if firing := [index for index, end in enumerate(ends) if end.repetition]:
            middle = firing[len(firing) // 2]
            return dict(zip(within, places[middle].tolist(), strict=True)), ends[middle]
    raise NoRhythmError(
        f"with {' and '.join(within)} frozen, '{fast.name}' has no cycle anywhere in that range",
        advice="Widen it, or start the model from a point of its spiking.",
    )
