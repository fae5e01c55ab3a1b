"""Smooth curves through noisy measurements, and how far each could be otherwise.

A curve is a cubic spline with a penalty on its bending (Eilers and Marx 1996). The weight of the
penalty minimises the generalised cross-validation score. The uncertainty is the Bayesian one of
Wahba (1983), which allows for the bias of smoothing as well as for the noise.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats, floats
from maps.display import Block, Column, Table
from maps.errors import InputError, error_context, number, require_known
from maps.responses.response import CONVENTION, CURVES, Evaluation
from maps.responses.table import ResponseTable
from maps.results import Arrays, Units
from maps.visibility import internal

METHOD = "penalised cubic spline, chosen by generalised cross-validation"
# One more than a cubic has coefficients, so that something is left to estimate the noise.
MIN_POINTS = 5

# The smooth curve is tabulated at four nodes for each of the spline's segments.
_NODES = 101
# The penalty sets the smoothness. The segments only have to be finer than any feature of a PRC.
_MAX_SEGMENTS = 25
# From nearly no smoothing to nearly a straight line.
_PENALTIES = 10.0 ** np.arange(-6, 7.01, 0.125)
# The plain score now and then chooses a curve that follows the noise (Kim and Gu 2004).
_COST_OF_FREEDOM = 1.4
# Half a bin's width, with ten bins: a curve is not continued further to reach phase 0 or 1.
_MAX_MARGIN = 0.05
# The noise is estimated from at least this many points on each side, which fixes it to about 10%.
_MIN_WINDOW = 25
# Against the mean variance. It keeps one quiet stretch from taking all the weight.
_MIN_LOCAL_VARIANCE = 0.1
# More strengths are a continuous variable and not levels, and the error modes grow as their square.
_MAX_STRENGTHS = 32
# Weights are inverse squares of the errors, and must stay far from overflow and from each other's rounding.
_MAX_SIZE, _MIN_ERROR_RATIO = 1e50, 1e-6


def basis(x: Floats, low: float, high: float, segments: int) -> Floats:
    """The cubic B-splines on even segments, with a row for each of `x`."""
    place = (x - low) / (high - low) * segments
    distance = np.abs(place[:, None] - np.arange(-1, segments + 2))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


@dataclass(frozen=True, eq=False)
class Spline:
    """A curve from `low` to `high`. Each column of `modes` is one independent error of it."""

    low: float
    high: float
    coefficients: Floats
    modes: Floats

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """The values, and the modes as rows. Both are NaN beyond the ends."""
        rows = basis(x, self.low, self.high, len(self.coefficients) - 3)
        rows[(x < self.low) | (x > self.high)] = np.nan
        return rows @ self.coefficients, (rows @ self.modes).T


def fit_spline(
    design: Floats, measured: Floats, ends: tuple[float, float], *, min_variance: float = 0.0
) -> Spline:
    """The spline for which ``design @ coefficients`` best predicts `measured`.

    The rows have equal noise, whose variance is estimated but taken as at least `min_variance`.
    """
    from scipy.special import stdtrit

    rows, size = design.shape
    gram = design.T @ design
    second_difference = np.diff(np.eye(size), 2, axis=0)
    # In this Demmler-Reinsch basis the misfit and the penalty are both sums of squares, term by term.
    whitening = np.linalg.inv(
        np.linalg.cholesky(gram + np.trace(gram) / size * second_difference.T @ second_difference)
    ).T
    eigenvalues, rotation = np.linalg.eigh(whitening.T @ gram @ whitening)
    eigenvalues, axes = np.clip(eigenvalues, 0, 1), whitening @ rotation
    projected = axes.T @ (design.T @ measured)
    precisions = eigenvalues + _PENALTIES[:, None] * (1 - eigenvalues)
    solutions = projected / precisions
    freedom = (eigenvalues / precisions).sum(axis=1)
    # Measured from the loosest fit, so that rounding does not swamp a small misfit.
    residuals = measured - design @ (axes @ solutions[0])
    steps = solutions - solutions[0]
    misfit = (
        residuals @ residuals
        - 2 * steps @ (axes.T @ (design.T @ residuals))
        + steps**2 @ eigenvalues
    )
    spare_freedom = rows - _COST_OF_FREEDOM * freedom
    scores = np.where(
        spare_freedom > 0, np.maximum(misfit, 0) / np.maximum(spare_freedom, 1e-9) ** 2, np.inf
    )
    # Of equal scores, that of the smoothest curve.
    best = len(scores) - 1 - int(np.argmin(scores[::-1]))
    residual_freedom = rows - freedom[best]
    variance = max(misfit[best], 0) / residual_freedom
    if min_variance == 0:
        # An estimated variance is itself uncertain, which widens the bands as Student's t does.
        variance *= (stdtrit(residual_freedom, 0.975) / NormalDist().inv_cdf(0.975)) ** 2
    # The penalty is uncertain too, and a sharp feature needs a lighter one than the curve as a
    # whole. So the errors are those of a fit with one more degree of freedom, and include the
    # distance to it.
    looser = int(np.argmin(np.abs(freedom - freedom[best] - 1)))
    deviations = np.sqrt(max(variance, min_variance) / precisions[looser])
    # Rotated back, since eigenvectors differ between processors and a seed's draws must not.
    errors = axes * deviations @ rotation.T
    modes = np.column_stack([errors, axes @ (solutions[looser] - solutions[best])])
    return Spline(*ends, axes @ solutions[best], modes)


def smooth(
    x: Floats, y: Floats, errors: Floats | None = None, *, ends: tuple[float, float] | None = None
) -> Spline:
    """A curve through points with standard `errors`. A point whose `y` is NaN is a hole."""
    known = ~np.isnan(y)
    order = np.flatnonzero(known)[np.lexsort((y[known], x[known]))]
    x, y = x[order], y[order]
    distinct = len(np.unique(x))
    if distinct < MIN_POINTS:
        raise InputError(
            f"smoothing needs values at {MIN_POINTS} different places or more, not {distinct}."
        )
    if not np.isfinite([x, y]).all() or np.abs([x, y]).max() > _MAX_SIZE**2:
        raise InputError("the values are too large to smooth. Check their units.")
    ends = ends or (float(x[0]), float(x[-1]))
    design = basis(x, *ends, min(2 * distinct, _MAX_SEGMENTS))
    if errors is not None:
        errors = errors[order]
        if (
            not (errors > _MIN_ERROR_RATIO * np.max(errors)).all()
            or not 1 / _MAX_SIZE < errors[0] < _MAX_SIZE
        ):
            raise InputError(
                "each value needs an error bar above zero, and of a size like the others'. "
                "Correct them, or leave them all out."
            )
        return fit_spline(design / errors[:, None], y / errors, ends, min_variance=1.0)
    spline = fit_spline(design, y, ends)
    noise = _local_noise(y - design @ spline.coefficients)
    return fit_spline(design / noise[:, None], y / noise, ends)


def _local_noise(residuals: Floats) -> Floats:
    """The relative size of the noise along a curve. It often shrinks towards late phases."""
    size, squares = len(residuals), residuals**2
    window = max(_MIN_WINDOW, size // 12)
    if size < 4 * window or not squares.mean() > 0:
        return np.ones(size)
    total = np.concatenate([[0], np.cumsum(squares / squares.mean())])
    first = np.clip(np.arange(size) - window, 0, size - 2 * window)
    return np.sqrt(
        np.maximum((total[first + 2 * window] - total[first]) / (2 * window), _MIN_LOCAL_VARIANCE)
    )


def phase_range(phases: Floats) -> tuple[float, float]:
    """The phases that measurements speak for. Bins reach 0 and 1, though their centres do not."""
    nodes = np.unique(phases)
    margin = min(np.diff(nodes).max(initial=0), _MAX_MARGIN) + 1e-9
    low, high = float(nodes[0]), float(nodes[-1])
    if low <= margin:
        low = min(low, 0.0)
    if high >= 1 - margin:
        high = max(high, 1.0)
    return low, high


def band_half_width(modes: Floats, level: float) -> Floats:
    if not 0 < number("level", level) < 1:
        raise InputError(f"level must lie between 0 and 1, as in 0.95, not {level:g}.")
    return NormalDist().inv_cdf((1 + level) / 2) * np.sqrt((modes**2).sum(axis=0))


@internal("error_modes")
class MeasuredResponse(ResponseTable):
    """A response table that knows its uncertainty, as `smooth_response` makes it.

    An `infinitesimal` response is a PRC for each unit of charge. Its table stands for strength 1,
    and it answers any other in proportion.
    """

    def __init__(
        self,
        *,
        modes: Mapping[str, Floats] | None = None,
        infinitesimal: bool = False,
        **table: Any,
    ) -> None:
        super().__init__(**table)
        self.infinitesimal = infinitesimal
        if infinitesimal and (self.strength.tolist() != [1] or self.durations is not None):
            raise InputError(
                "an infinitesimal PRC is for each unit of charge, and has no strength."
            )
        # For each curve, independent errors of one standard deviation, each shaped like it.
        self.error_modes = {
            curve: np.reshape(errors, (-1, *self.first_order.shape))
            for curve, errors in (modes or {}).items()
        }

    def band(self, curve: str = "first_order", *, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper confidence limits at each node."""
        require_known("curve", [curve], CURVES)
        values = getattr(self, curve)
        half_width = band_half_width(
            self.error_modes.get(curve, np.full((1, *values.shape), np.nan)), level
        )
        return values - half_width, values + half_width

    def draw(self, seed: int | np.random.Generator | None = None) -> MeasuredResponse:
        """One response that the measurements allow, picked at random."""
        generator, curves = np.random.default_rng(seed), {}
        for curve, modes in self.error_modes.items():
            error = np.tensordot(generator.standard_normal(len(modes)), modes, 1)
            curves[curve] = getattr(self, curve) + error
        drawn = self.with_curves(curves)
        drawn.error_modes = {}
        return drawn

    def check_input(self, strength: float | None, duration: float | None) -> None:
        try:
            super().check_input(None if self.infinitesimal else strength, duration)
        except InputError as error:
            if self.strength.tolist() != [1] or strength in (None, 1):
                raise
            raise InputError(
                f"{error} If it is a PRC for each unit of charge, read it as infinitesimal."
            ) from None

    def evaluate_columns(
        self, at: Floats, curves: Sequence[str], along: Sequence[str]
    ) -> Evaluation:
        if not self.infinitesimal:
            return super().evaluate_columns(at, curves, along)
        unit = super().evaluate_columns(
            np.array([at[0], np.ones_like(at[1]), at[2]]), curves, along
        )
        derivatives = unit.derivatives * at[1]
        if "strength" in along:
            derivatives[:, list(along).index("strength")] = unit.values
        return dataclasses.replace(unit, values=unit.values * at[1], derivatives=derivatives)

    def arrays(self) -> Arrays:
        arrays = super().arrays()
        for curve in self.error_modes:
            arrays[f"{curve}_low"], arrays[f"{curve}_high"] = self.band(curve)
        return arrays

    def array_units(self) -> Units:
        unit = "cycles per unit of charge" if self.infinitesimal else "cycles"
        ends = ("", "_low", "_high")
        return {curve + end: unit for curve in super().array_units() for end in ends}

    def blocks(self) -> list[Block]:
        if not self.error_modes:
            linear = ["It is linear in the strength."] if self.infinitesimal else []
            return [*super().blocks(), *linear]

        def column(heading: str, values: Floats) -> Column:
            tenths = values[..., :: max(1, (len(self.phase) - 1) // 10)]
            return Column(heading, tenths.ravel(), format=display.with_digits(3))

        strength, phase = np.meshgrid(self.strength, self.phase, indexing="ij")
        columns = [column("strength", strength)] if len(self.strength) > 1 else []
        columns.append(column("phase", phase))
        for curve, modes in self.error_modes.items():
            columns.append(column(curve, getattr(self, curve)))
            columns.append(column("+/-", band_half_width(modes, 0.95)))
        period = display.with_unit(self.period, self.units.get("time", ""))
        unit = self.units.get("strength") or "unit"
        scale = f", for each {unit} of charge" if self.infinitesimal else ""
        return [
            f"Free period {period}; {CONVENTION}{scale}.",
            f"A {METHOD}, with 95% bands.",
            Table(columns),
        ]


def response_from(
    splines: Mapping[str, Sequence[Spline]],
    *,
    strength: ArrayLike,
    causal: bool = False,
    **facts: Any,
) -> MeasuredResponse:
    """The response whose curves have a spline for each strength, if `causal` within that limit."""
    known = splines["first_order"]
    low, high = max(min(s.low for s in known), 0), min(max(s.high for s in known), 1)
    phase = np.linspace(low, high, _NODES)
    curves: dict[str, Any] = {}
    modes = {}
    for curve, row in splines.items():
        curves[curve] = np.full((len(row), len(phase)), np.nan)
        parts = []
        for index, spline in enumerate(row):
            curves[curve][index], spline_modes = spline.at(phase)
            # Each strength was measured apart, so a mode touches only one.
            parts.append(np.zeros((len(spline_modes), len(row), len(phase))))
            parts[-1][:, index] = np.nan_to_num(spline_modes)
        modes[curve] = np.concatenate(parts)
    if causal:
        curves["first_order"] = np.minimum(curves["first_order"], 1 - phase)
    return MeasuredResponse(phase=phase, strength=strength, modes=modes, **curves, **facts)


def smooth_response(
    *,
    period: float,
    phase: ArrayLike,
    first_order: ArrayLike,
    second_order: ArrayLike | None = None,
    burst_first_order: ArrayLike | None = None,
    burst_second_order: ArrayLike | None = None,
    errors: Mapping[str, ArrayLike] | None = None,
    strength: ArrayLike = 1.0,
    duration: float | None = None,
    infinitesimal: bool = False,
    burst: float = 0.0,
    spikes: int = 1,
    units: Mapping[str, str] | None = None,
) -> MeasuredResponse:
    """A response from flat lists of noisy measurements, in any order and with any repeats.

    `errors` has the standard errors of some curves, by name. Without them, or where the points
    scatter more than they say, the noise is taken from the scatter. Each strength is smoothed alone.
    """
    arguments = zip(
        CURVES, (first_order, second_order, burst_first_order, burst_second_order), strict=True
    )
    phases = floats("phase", phase)
    curves = {
        name: values_beside(phases, name, values)
        for name, values in arguments
        if values is not None
    }
    require_known("curve", errors or {}, curves)
    bars = {
        name: values_beside(phases, f"errors of {name}", x) for name, x in (errors or {}).items()
    }
    strengths = values_beside(phases, "strength", strength)
    if not (np.isfinite(strengths).all() and ((phases >= 0) & (phases <= 2)).all()):
        raise InputError("phases must be in cycles, from 0 to about 1, and strengths finite.")
    levels = np.unique(strengths)
    if len(levels) > _MAX_STRENGTHS:
        raise InputError(
            f"at most {_MAX_STRENGTHS} strengths can be smoothed, not {len(levels)}. Bin them."
        )
    splines: dict[str, list[Spline]] = {}
    for name, values in curves.items():
        if name != "first_order" and np.isnan(values).all():
            continue
        for level in levels:
            chosen = (strengths == level) & ~np.isnan(values)
            with error_context(f"{name} at strength {level:g}" if len(levels) > 1 else name):
                ends = phase_range(phases[chosen]) if chosen.any() else None
                bar = bars[name][chosen] if name in bars else None
                spline = smooth(phases[chosen], values[chosen], bar, ends=ends)
            splines.setdefault(name, []).append(spline)
    facts: dict[str, Any] = {
        "period": period,
        "burst": burst,
        "spikes": spikes,
        "units": units,
        "duration": duration,
    }
    return response_from(splines, strength=levels, infinitesimal=infinitesimal, **facts)


def values_beside(places: Floats, name: str, values: ArrayLike) -> Floats:
    """`values` as an array with one entry for each of `places`."""
    array = floats(name, values)
    if places.ndim != 1 or not places.size or array.shape not in ((), places.shape):
        raise InputError(f"{name} must be a flat list, with one value for each measurement.")
    return np.broadcast_to(array, places.shape)
