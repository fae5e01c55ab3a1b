"""A cell's steady rate against its current, and the square root that is fitted to it."""

from __future__ import annotations

import dataclasses
import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats, axis, floats
from maps.display import Block, Table
from maps.errors import ComputationError, InputError, count, number
from maps.formulas.tree import symbol
from maps.results import Columns, Tabular, Units
from maps.visibility import internal
from neurons.engine.integrate import TOLERANCE
from neurons.firing_rates.frequencies import frequency_map
from neurons.models.channels import capacitance_of
from neurons.models.membrane import require_model, unknown_input
from neurons.models.model import Model
from neurons.recordings.spikes import Trace, series

_ADDED_INPUT = "i_applied"
# More spikes than these are far more likely a wrong unit than a wish.
_MAX_SPIKES = 10_000_000
# Against the root of the currents' range: ten trials in each decade in which the fit can still change.
_TRIAL_DISTANCES = np.geomspace(1e-4, 100, 60)


def with_input(model: Model) -> tuple[Model, str]:
    """The model with a parameter for its current, which one that has only a capacitance gains."""
    require_model(model)
    if model.input is not None:
        return model, model.input
    capacitance, equations = capacitance_of(model), model.equations
    if capacitance is None or _ADDED_INPUT in (*model.parameters, *model.states):
        raise unknown_input(model)
    rate = equations.rates[model.voltage] + symbol(_ADDED_INPUT) / capacitance
    equations = dataclasses.replace(
        equations,
        rates={**equations.rates, model.voltage: rate},
        parameters={**equations.parameters, _ADDED_INPUT: 0.0},
    )
    return model.with_equations(equations).with_settings(input=_ADDED_INPUT), _ADDED_INPUT


def positive_intervals(intervals: ArrayLike) -> Floats:
    lengths = series("intervals", intervals)
    if not len(lengths):
        raise InputError("there are no intervals. Give at least one.")
    if (lengths <= 0).any():
        index = np.argmax(lengths <= 0)
        raise InputError(
            f"interval {index + 1} is {lengths[index]:g}, and no cell can fire that. Give the times "
            "between spikes, without repeated spikes."
        )
    return lengths


@internal("current_for")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RateCurve(Tabular):
    """The rate ``a*sqrt(current - b) + c``, in spikes for each unit of time. Call it on currents.

    If it was fitted, `current` and `rate` are the measured points, and `model` their cell.
    """

    a: float
    b: float
    c: float
    current: Floats = field(default_factory=lambda: np.empty(0))
    rate: Floats = field(default_factory=lambda: np.empty(0))
    model: Model | None = None

    def __post_init__(self) -> None:
        number("a", self.a, above=0)
        number("b", self.b)
        number("c", self.c)

    def __call__(self, current: ArrayLike) -> Floats:
        excess = floats("current", current) - self.b
        rate = np.maximum(self.a * np.sqrt(np.maximum(excess, 0)) + self.c, 0)
        return np.where(excess <= 0, 0.0, rate)

    @property
    def error(self) -> float:
        """The root mean square error of the measured rates."""
        residuals = self(self.current) - self.rate
        return float(np.sqrt(np.mean(residuals**2))) if len(residuals) else np.nan

    def current_for(self, intervals: Floats) -> Floats:
        too_long = 1 / intervals < self.c
        if too_long.any():
            index = np.argmax(too_long)
            raise ComputationError(
                f"interval {index + 1} ({intervals[index]:.6g}) cannot be fired: the rate curve "
                f"allows none above {1 / self.c:.6g}. Check its unit, or fit closer to the threshold."
            )
        return self.b + ((1 / intervals - self.c) / self.a) ** 2

    def spikes(self, current: Trace, *, poisson: bool = False, seed: int = 0) -> Floats:
        """The spikes of a cell without dynamics, under a `current` that holds between its samples.

        Each interval is one over the rate at its start, and at a rate of zero the cell waits.
        A `poisson` cell fires at random instead, at the rate of the moment.
        """
        if not isinstance(current, Trace):
            raise InputError(f"expected a Trace(time, values) of the current, not {current!r}.")
        time, rates = current.time, self(current.values)[:-1]
        expected = np.append(0, np.cumsum(rates * np.diff(time)))
        if expected[-1] > _MAX_SPIKES:
            raise InputError(f"this current gives over {_MAX_SPIKES} spikes. Check its units.")
        if poisson:
            random = np.random.default_rng(count("seed", seed, at_least=0))
            marks = np.sort(random.uniform(0, expected[-1], random.poisson(expected[-1])))
            steps = np.searchsorted(expected, marks, side="right") - 1
            return time[steps] + (marks - expected[steps]) / rates[steps]
        begins, ends, rates = time[:-1][rates > 0], time[1:][rates > 0], rates[rates > 0]
        times, now = [], time[0]
        while (step := np.searchsorted(ends, now, side="right")) < len(ends):
            now = max(now, begins[step]) + 1 / rates[step]
            times.append(now)
        return np.array([spike for spike in times if spike <= time[-1]])

    def columns(self) -> Columns:
        return self.attributes("current", "rate")

    def column_units(self) -> Units:
        units = self.model.units if self.model else {}
        return {"current": units.get("current", ""), "rate": display.per(units.get("time", ""))}

    def blocks(self) -> list[Block]:
        rows: list[list[object]] = [["a", self.a], ["b", self.b], ["c", self.c]]
        if len(self.current):
            span = f"{len(self.current)}, from {self.current[0]:g} to {self.current[-1]:g}"
            rows += [["currents", span], ["error", display.show(self.error, 2)]]
        rate = display.heading("rate", self.column_units()["rate"])
        return [Table.of_rows([rate, "a*sqrt(current - b) + c"], rows)]


def rate_curve(
    model: Model, currents: ArrayLike, *, tolerance: float = TOLERANCE, workers: int | None = None
) -> RateCurve:
    """Measure the steady rate at these values of the model's input, and fit a square root to it.

    Currents at which the cell does not fire are left out. The fit depends on those that remain.
    """
    (model, name), currents = (
        with_input(model),
        np.sort(axis("currents", currents, either_way=True)),
    )
    measured = frequency_map(model, {name: currents}, tolerance=tolerance, workers=workers)
    failed = np.flatnonzero(measured.reason != "")
    if len(failed):
        index = failed[0]
        warnings.warn(
            f"{len(failed)} current(s) were left out of the rate curve. "
            f"At {currents[index]:g}, {measured.reason[index]}.",
            stacklevel=2,
        )
    current, rate = currents[measured.spiking], measured.frequency[measured.spiking]
    if len(current) < 3:
        raise ComputationError(
            f"'{model.name}' fires at {len(current)} of the currents from {currents[0]:g} to "
            f"{currents[-1]:g}, and a fit needs 3. Give more values of {name} above its threshold."
        )
    a, b, c = _fit(current, rate)
    if a <= 0:
        raise ComputationError(
            f"the rate of '{model.name}' does not rise with {name}, so no square root fits it. "
            "Give currents closer to its threshold."
        )
    return RateCurve(a=a, b=b, c=c, current=current, rate=rate, model=model)


def _fit(current: Floats, rate: Floats) -> tuple[float, float, float]:
    """Least squares is linear in a and c, which leaves a search for b below the least current."""
    from scipy.optimize import minimize_scalar

    def line(distance: float) -> tuple[float, float, float]:
        root = np.sqrt(current - current[0] + distance**2)
        a, c = np.polyfit(root, rate, 1).tolist()
        return float(np.sum((a * root + c - rate) ** 2)), a, c

    trials = np.sqrt(np.ptp(current)) * np.append(0, _TRIAL_DISTANCES)
    best = int(np.argmin([line(distance)[0] for distance in trials]))
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    distance = minimize_scalar(
        lambda distance: line(distance)[0], bounds=bounds, options={"xatol": 1e-9 * bounds[1]}
    ).x
    _, a, c = line(distance)
    return a, float(current[0] - distance**2), c
