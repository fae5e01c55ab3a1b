"""The silent phase as a flow in two slow states, with the voltage at rest."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps.arrays import Floats, grid, interval
from maps.codegen.compiled import compute
from maps.display import Block
from maps.errors import InputError, count, require_known
from maps.formulas.calculus import derivative
from maps.kinds.domain import Intervals
from maps.results import Arrays, Grid, Units
from maps.solvers.brackets import narrow
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

# The knee is bracketed among so many voltages, under a millivolt apart, and then halved to rounding.
_VOLTAGES, _HALVINGS = 200, 45
# Against the sides of the plane: a curve that is further off would be seen to be so in a figure.
_MAX_CURVE_ERROR = 0.01


@dataclass(frozen=True, repr=False, eq=False)
class SlowPlane(Grid):
    """On the grid `axes` of two slow states, the resting `voltage` and each one's entry in `rates`.

    They are NaN beyond the `jump`, where that rest ends and the cell fires. The `jump` and each
    state's `nullclines` are tuples of curves, and a curve is an array of points.
    """

    model: Model
    axes: Mapping[str, Floats]
    voltage: Floats
    rates: Mapping[str, Floats]
    nullclines: Mapping[str, tuple[Floats, ...]]
    jump: tuple[Floats, ...]

    def coordinates(self) -> Arrays:
        return dict(self.axes)

    def arrays(self) -> Arrays:
        rates = {f"rate_{name}": values for name, values in self.rates.items()}
        reason = np.where(np.isnan(self.voltage), "the rest has ended, and the cell fires", "")
        return {"voltage": self.voltage, **rates, "reason": reason.astype(object)}

    def coordinate_units(self) -> Units:
        return self.model.units

    def array_units(self) -> Units:
        return {"voltage": self.model.units.get(self.model.voltage, "")}

    def blocks(self) -> list[Block]:
        return [f"<SlowPlane of '{self.model.name}' in {' and '.join(self.axes)}>"]


def slow_plane(model: Model, within: Intervals, *, size: int = 161) -> SlowPlane:
    """The slow flow of a model with three states, `within` an interval for each.

    The voltage is taken as fast, and rests on the lowest branch of its nullcline.
    """
    from contourpy import contour_generator

    rates, fast = rates_of(model), model.voltage
    require_known("state", within, rates)
    if len(rates) != 3 or len(within) != 3:
        raise InputError(
            "a slow plane needs a model with a voltage and two slow states, and an interval for "
            f"each. This one has {', '.join(rates)}."
        )
    count("size", size, at_least=2)
    axes = {n: np.linspace(*interval(n, x), size) for n, x in within.items() if n != fast}
    slow = dict(zip(axes, np.moveaxis(grid(axes.values()), -1, 0), strict=True))

    x, y = slow.values()

    def at(formula: Any) -> Callable[[Any], Floats]:
        return lambda voltage: compute([formula], {**model.parameters, **slow, fast: voltage})[0]

    rate, slope = at(rates[fast]), at(derivative(rates[fast], fast))
    levels = np.linspace(*interval(fast, within[fast]), _VOLTAGES)
    # The branch ends at the knee, where the rate is least.
    below, above = np.full((2, size, size), levels[-1])
    for low, high in zip(levels[-2::-1], levels[:0:-1], strict=True):
        rising = slope(high) > 0
        below[rising], above[rising] = low, high
    knee = _first_voltage(lambda voltage: slope(voltage) > 0, below, above)
    excess = rate(knee)
    voltage = _first_voltage(
        lambda voltage: rate(voltage) <= 0, np.full_like(knee, levels[0]), knee
    )
    voltage[rate(levels[0]) < 0] = np.nan

    errors: list[float] = []

    def zeros(values: Floats) -> tuple[Floats, ...]:
        errors.append(_contour_error(values) / (size - 1))
        lines: Any = contour_generator(x, y, np.ma.masked_invalid(values)).lines(0)
        return tuple(lines)

    jump = zeros(np.where(knee < levels[-1], excess, np.nan))
    voltage[excess > 0] = np.nan
    drift = {name: np.where(np.isnan(voltage), np.nan, at(rates[name])(voltage)) for name in axes}
    nullclines = {name: zeros(values) for name, values in drift.items()}
    if max(errors) > _MAX_CURVE_ERROR:
        warnings.warn(
            f"a curve may be off by {max(errors):.0%} of the plane. Raise size.", stacklevel=2
        )
    return SlowPlane(model, axes, voltage, drift, nullclines, jump)


def _contour_error(values: Floats) -> float:
    """How far linear interpolation can misplace a zero of `values`, in spacings of their grid."""
    gradient, worst = np.hypot(*np.gradient(values)), 0.0
    for lines, slopes in ((values, gradient), (values.T, gradient.T)):
        crosses = lines[:-2] * lines[2:] < 0
        bends = np.abs(np.diff(lines, 2, axis=0))[crosses] / (8 * slopes[1:-1][crosses])
        worst = max(worst, np.nanmax(bends, initial=0))
    # It stays between the two nodes whose signs differ.
    return min(worst, 1.0)


def _first_voltage(is_past: Callable[[Floats], Any], low: Floats, high: Floats) -> Floats:
    """At each point of the grid, the voltage from which a condition holds, or else `high`."""
    brackets = narrow(
        lambda voltages, _: is_past(voltages.reshape(low.shape)).ravel(),
        low.ravel(),
        high.ravel(),
        rounds=_HALVINGS,
    )
    return brackets.high.reshape(low.shape)
