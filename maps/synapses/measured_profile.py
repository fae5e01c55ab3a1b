"""A plasticity profile from noisy measurements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, floats
from maps.formulas.tree import Expr, constant, select, symbol
from maps.responses.smoothing import Spline, band_half_width, smooth, values_beside
from maps.synapses.plasticity import PERIOD, Plasticity
from maps.synapses.profile import Profile


class MeasuredProfile(Profile):
    """A plasticity profile smoothed from noisy measurements.

    The factor is a penalised cubic spline in the presynaptic period (Eilers and Marx 1996,
    Statistical Science 11, 89). It has no value beyond the measured periods.

    Parameters
    ----------
    periods, factors : array_like
        The steady factor that was measured at each period, in any order and with any repeats.
    errors : array_like, optional
        Standard errors of the factors. Without them the noise is taken from the scatter.
    """

    _spline: Spline

    def __init__(
        self, *, periods: ArrayLike, factors: ArrayLike, errors: ArrayLike | None = None
    ) -> None:
        x = floats("periods", periods)
        bars = None if errors is None else values_beside(x, "errors", errors)
        spline = smooth(x, values_beside(x, "factors", factors), bars)
        self.__dict__.update(
            _spline=spline,
            factor_formula=_formula(spline, [constant(float(c)) for c in spline.coefficients]),
            factor_values={},
            description=f"smoothed over periods from {spline.low:g} to {spline.high:g}",
        )

    def with_checked_values(self, changes: Mapping[str, float]) -> Plasticity:
        return self

    def band(self, period: ArrayLike, *, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper confidence limits of the factor."""
        periods = floats("period", period)
        values, modes = self._spline.at(periods.ravel())
        half_width = band_half_width(modes, level)
        return (values - half_width).reshape(periods.shape), (values + half_width).reshape(
            periods.shape
        )

    def draw(self, seed: int | np.random.Generator | None = None) -> Profile:
        """One profile that the measurements allow, picked at random."""
        spline, drawn = self._spline, object.__new__(Profile)
        error = spline.modes @ np.random.default_rng(seed).standard_normal(spline.modes.shape[1])
        # With the coefficients as parameters, all draws share one compiled formula.
        values = {f"c{index}": float(c) for index, c in enumerate(spline.coefficients + error)}
        formula = _formula(spline, [symbol(name) for name in values])
        drawn.__dict__.update(
            factor_formula=formula, factor_values=values, description=self.description
        )
        return drawn


def _formula(spline: Spline, coefficients: Sequence[Expr]) -> Expr:
    """`basis` times `coefficients`, as a formula of the period."""
    place = (PERIOD - spline.low) * ((len(coefficients) - 3) / (spline.high - spline.low))
    start, (a, b, c, d) = constant(0.0), coefficients[:4]
    for index in range(1, len(coefficients) - 3):
        choices = zip((constant(index), *coefficients[index:]), (start, a, b, c, d), strict=False)
        start, a, b, c, d = (select(place >= index, new, old) for new, old in choices)
    x, y, undefined = place - start, 1 - (place - start), constant(np.nan)
    cubic = a * y * y * y + b * (4 + x * x * (3 * x - 6)) + c * (4 + y * y * (3 * y - 6))
    inside = select(spline.high >= PERIOD, (cubic + d * x * x * x) / 6, undefined)
    return select(spline.low <= PERIOD, inside, undefined)
