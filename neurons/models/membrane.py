"""A model placed in a system, where stimuli and synapses can act on it and watch it."""

from __future__ import annotations

import functools
import math
import weakref
from collections.abc import Callable, Sequence

import numpy as np

from maps.arrays import Floats
from maps.errors import InputError
from maps.formulas.calculus import derivative
from maps.formulas.tree import ONE, TIME, Expr, constant, nodes, substitute, symbol
from neurons.engine.returns import stop_after_returns
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.equations import Reset
from neurons.models.model import Model
from neurons.models.noise import Noise
from neurons.models.scales import StateScales, measure_scales
from neurons.models.sites import site_current, site_voltage

# A state this much smaller than the largest, each in its unit, is zero but for rounding.
_ZERO_STATE = 1e-12
_MEASURED: weakref.WeakKeyDictionary[Model, StateScales] = weakref.WeakKeyDictionary()


def enters_by_sums(formula: Expr, name: str) -> bool:
    """Whether `name` passes through nothing but sums and differences in `formula`."""
    parts = nodes([formula], lambda node: name not in node.symbols)
    return all(x.operation in ("symbol", "add", "subtract") for x in parts if name in x.symbols)


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as builtin('morris-lecar'), not {model!r}.")


def require_no_noise(model: Model) -> None:
    if model.noise:
        raise InputError(
            f"'{model.name}' has noise, so no cycle repeats exactly. Switch it off with "
            "--no-noise, with noise = false in a circuit file, or with_settings(noise=False)."
        )


def unknown_input(model: Model) -> InputError:
    used = model.equations.rates[model.voltage].symbols
    likely = [name for name in model.parameters if name in used and name.lower().startswith("i")]
    hint = f"; perhaps {' or '.join(likely[:3])}" if likely else ""
    return InputError(
        f"it is not known how current enters '{model.name}'. Give the setting input (the parameter "
        f"that is its applied current{hint}) or capacitance (a parameter or a number). Each is a "
        "flag, as --input, and a key of a cell in a circuit file."
    )


def _count_spikes(cell: Membrane) -> None:
    stop_after_returns(cell.system, cell.above, returns=math.inf)


def state_scales(model: Model, extend: Callable[[Membrane], None] = _count_spikes) -> StateScales:
    """Those of `model`, which are measured once, by a short run.

    That run need not be compiled for itself, if `extend` makes its system like one that will be run
    anyway. By default that is the search for a cycle.
    """
    if model not in _MEASURED:
        cell = Membrane(System(), model, with_scales=False)
        extend(cell)
        _MEASURED[model] = measure_scales(model, cell.system, cell.events[0])
    return _MEASURED[model]


def scales_of(model: Model, states: Sequence[Floats], sizes: Sequence[Floats] = ()) -> Floats:
    """The size of each state over some `states` of the model, or the largest of any known `sizes`.

    A state that is zero wherever it was seen is given its unit.
    """
    scales = state_scales(model)
    largest = np.nanmax([*scales.sizes(np.array(states)), *sizes], axis=0) / scales.units
    return scales.units * np.where(largest > _ZERO_STATE * largest.max(), largest, 1.0)


class Membrane:
    """Adds `model` to `system`, each of its names behind `prefix`.

    `above` is true while the cell is above its threshold, and turns true at each spike.
    `events` names the start and the end of a spike, for the log. `with_scales`, the system is
    told the origins and units of the states, which takes a short run of the model.

    For the time `downstroke` after a spike has ended, an input may lift the voltage back over the
    threshold. If the cell's own currents still pull it down there, `is_new_spike` is false.
    """

    is_new_spike: Expr = ONE

    def __init__(
        self,
        system: System,
        model: Model,
        prefix: str = "",
        *,
        with_scales: bool = True,
        downstroke: float | None = None,
    ) -> None:
        require_model(model)
        self.system, self.model, self.prefix = system, model, prefix
        values = {**model.initial, **model.parameters}
        self.symbols = {
            name: system.variable(prefix + name, value) for name, value in values.items()
        }
        equations = model.equations
        random = model.is_random([*equations.dynamics, *equations.outputs.values()])
        self.noise = Noise(system, equations, self.label("noise"), active=random)
        if not model.noise:
            # Noise that reaches only the outputs must not make the flow depend on time.
            self.symbols |= self.noise.means
        else:
            self.symbols |= self.noise.held
        rates = self.localise(list(equations.rates.values()))
        system.rates.update(zip((prefix + name for name in model.states), rates, strict=True))
        self.reset_events = [self.label(f"reset {k}") for k in range(len(equations.resets))]
        for index, reset in enumerate(equations.resets):
            self._add_reset(index, reset)
        self.watch_voltage(downstroke)
        if with_scales:
            scales = state_scales(model)
            for name, origin, unit in zip(model.states, scales.origins, scales.units, strict=True):
                if origin != 0:
                    system.origins[prefix + name] = float(origin)
                if unit != 1:
                    system.units[prefix + name] = float(unit)

    def watch_voltage(self, downstroke: float | None = None) -> None:
        """Add the events of a spike. The `states` are those that a run reports for this cell."""
        system, model = self.system, self.model
        self.voltage, self.states = self.symbols[model.voltage], list(model.states)
        condition_of_reset = model.voltage_reset()
        if model.threshold is None and condition_of_reset is not None:
            (self.above,) = self.localise([condition_of_reset])
        else:
            self.above = self.voltage >= system.variable(
                self.label("threshold"), model.threshold or 0.0
            )
        self.events = self.label("spike"), self.label("end")
        if downstroke is not None:
            is_soon = TIME - self._last_end < system.variable(self.label("downstroke"), downstroke)
            self.is_new_spike = ~(is_soon & (system.rates[self.voltage.name] < 0))
        system.on(self.events[0], self.above, provided=self.is_new_spike)
        system.on(self.events[1], ~self.above)

    def _add_reset(self, index: int, reset: Reset) -> None:
        (condition,) = self.localise([reset.condition])
        draws, adds = self.noise.for_reset(index) if self.model.noise else ({}, {})
        results = substitute(list(reset.sets.values()), self.symbols | draws)
        sets = {}
        for name, value in zip((self.prefix + name for name in reset.sets), results, strict=True):
            # Increments of one instant must sum, as when two cells that fire together kick a third.
            if derivative(value, name) is ONE and enters_by_sums(value, name):
                (adds[name],) = substitute([value], {name: 0})
            else:
                sets[name] = value
        self.system.on(self.reset_events[index], condition, sets=sets, adds=adds)

    @property
    def outputs(self) -> dict[str, Expr]:
        outputs = self.model.equations.outputs
        formulas = substitute(list(outputs.values()), self.symbols | self.noise.held)
        return dict(zip(outputs, formulas, strict=True))

    def label(self, name: str) -> str:
        """A name for something of ours that belongs to this cell and cannot clash with a user's."""
        return f"@{self.prefix}{name}"

    def localise(self, formulas: Sequence[Expr]) -> list[Expr]:
        if not self.prefix and not self.model.equations.noises:
            return list(formulas)
        return substitute(formulas, self.symbols)

    @property
    def section(self) -> dict[str, float]:
        """The values that are known exactly at a spike."""
        threshold = self.model.threshold
        # A reset may throw the voltage across the threshold, or move it in the same instant.
        resets = self.model.equations.resets
        if threshold is None or any(self.model.voltage in reset.sets for reset in resets):
            return {}
        return {self.voltage.name: threshold}

    @functools.cached_property
    def opens_burst(self) -> Expr:
        """At a spike, whether it is the first of a burst, which is phase zero."""
        if self.model.burst_gap is None:
            return self.is_new_spike
        gap = self.system.variable(self.label("burst gap"), self.model.burst_gap)
        return TIME - self._remember("spike", self.above) > gap

    @functools.cached_property
    def last_burst(self) -> tuple[Expr, Expr]:
        """At an onset, the times at which the previous burst began and ended."""
        onset = self._remember("onset", self.above, self.opens_burst)
        return onset, self._last_end

    @functools.cached_property
    def _last_end(self) -> Expr:
        return self._remember("end", ~self.above)

    def _remember(self, what: str, when: Expr, provided: Expr = ONE) -> Expr:
        last = self.system.instant(self.label(f"last {what}"), -math.inf)
        self.system.on(last.name, when, provided=provided, sets={last.name: TIME})
        return last

    def remembering(self, **times: float) -> dict[str, float]:
        """Starting values by which the last `spike`, `onset` and `end` lie at these times."""
        values = {self.label(f"last {what}"): time for what, time in times.items()}
        return {name: time for name, time in values.items() if name in self.system.values}

    def spikes_in(self, runs: Runs, trial: int = 0) -> tuple[Floats, Floats]:
        """The start and the end of each spike in a logged run. An end that never came is NaN."""
        starts, ends = (runs.logs[event] for event in self.events)
        times, closings = starts.time[starts.trial == trial], ends.time[ends.trial == trial]
        return times, np.append(closings, np.nan)[np.searchsorted(closings, times)]

    def voltage_at(self, site: str | None) -> Expr:
        return self.symbols[site_voltage(self.model, site)]

    def inject(self, current: Expr, site: str | None = None) -> None:
        rates, model = self.system.rates, self.model
        if (parameter := site_current(model, site)) is not None:
            name = self.prefix + parameter
            states = [self.prefix + state for state in model.states]
            driven = substitute([rates[state] for state in states], {name: symbol(name) + current})
            rates.update(zip(states, driven, strict=True))
        elif model.capacitance is not None:
            capacitance = model.capacitance
            if isinstance(capacitance, str):
                named = model.equations.quantities
                (divisor,) = self.localise(
                    [symbol(capacitance) if capacitance in self.symbols else named[capacitance]]
                )
            else:
                divisor = constant(capacitance)
            rates[self.voltage_at(site).name] += current / divisor
        else:
            raise unknown_input(model)
