"""Cycles as a curve, by multiple shooting on one mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from maps.arrays import TINY, Complexes, Floats, spectrum
from maps.continuation.curve import MAX_EXPONENT, Curve, Diagnostics
from maps.continuation.orbit_curve import (
    FLIP,
    FOLD,
    NEIMARK_SACKER,
    pair_products,
    parameter_bounds,
)
from neurons.bifurcations.field import nearest_zero
from neurons.bifurcations.segments import Segments, Shooter
from neurons.cycles.flow_map import ERROR_GROWTH

SHRUNK = "it shrinks to a point"
# As a fraction of a state's scale. The parameter is then within about its square of the Hopf point.
MIN_AMPLITUDE = 5e-4
# So many e-folds of the period are a large change. No step needs more than five of those, and a wild
# guess beyond them would cost a very long run.
_STRETCH, _MAX_STRETCH = 4.0, 5.0
# Beside a multiplier this large the others are lost in its error.
_MAX_USABLE_MULTIPLIER = 1e6
# A segment that shrinks a disturbance to this multiple of the accuracy keeps two digits of it.
_MIN_USABLE_CONTRACTION = 100
# The error of a multiplier against the tolerance: it is a product of many segments' Jacobians.
_MULTIPLIER_NOISE = 1e4
# Each state is measured by its swing. A flat state counts as having this fraction of the largest
# swing, and a small cycle as having this fraction of the scales, or noise would be magnified.
_MIN_RELATIVE_SWING, _MIN_SWING = 0.05, 0.2


@dataclass(frozen=True)
class CycleData:
    """One `cycle`, with the Jacobian of each segment and the speed at its start, in the curve's units."""

    cycle: Segments
    multipliers: Complexes
    jacobians: Floats
    speeds: Floats
    contractions: Floats
    """What each segment leaves of a disturbance, where the others would amplify its error; else 1."""

    @property
    def amplification(self) -> float:
        """The most by which one segment magnifies an error."""
        return float(max(np.abs(self.jacobians).max(), self.contractions.min() ** -0.5))


@dataclass(frozen=True)
class _Evaluation:
    point: bytes
    cycle: Segments
    jacobians: Floats
    rates: Floats


class CycleCurve(Curve):
    """The unknowns are the starts of the segments, a stretch of time, and the parameters.

    Slow segments take most of the stretch, so near a saddle the others stay where they are.
    A `fixed_period` leaves the stretch out.
    """

    def __init__(self, shooter: Shooter, cycle: Segments, *, fixed_period: bool = False) -> None:
        self.shooter, self.frame, self._first = shooter, shooter.frame, cycle
        self.fixed_period = fixed_period
        self.accuracy = ERROR_GROWTH * shooter.tolerance
        self.noise = _MULTIPLIER_NOISE * shooter.tolerance
        self.count, self.size = cycle.starts.shape
        swings = np.ptp(cycle.starts, axis=0) / self.frame.scales
        largest = swings.max() or 1.0
        relative = np.maximum(swings / largest, _MIN_RELATIVE_SWING)
        self.scales = self.frame.scales * relative * max(largest, _MIN_SWING)
        # So that the length of a step does not depend on the number of segments.
        self._units = self.scales * math.sqrt(self.count)
        slowness = 1 / (self._speeds(shooter.field.linearise(cycle.starts, cycle.values)[0]))
        slowness = np.minimum(slowness, np.roll(slowness, -1)) ** 0.5
        self._stretch_weights = _STRETCH * slowness / slowness.max()
        self._latest: _Evaluation | None = None

    def _speeds(self, rates: Floats) -> Floats:
        return np.linalg.norm(rates / self.scales, axis=1) + TINY

    def pack(self, starts: Floats, fractions: Floats) -> Floats:
        """The unknowns for these starts and fractions of the parameters' ranges, with no stretch."""
        stretch = [] if self.fixed_period else [0.0]
        return np.concatenate([(starts / self._units).ravel(), stretch, fractions])

    def origin(self) -> Floats:
        return self.pack(self._first.starts, self.frame.fractions(self._first.values))

    def unpack(self, point: Floats) -> Segments:
        total = self.count * self.size
        stretch = 0.0 if self.fixed_period else min(point[total], _MAX_STRETCH)
        return replace(
            self._first,
            starts=point[:total].reshape(self.count, -1) * self._units,
            durations=self._first.durations * np.exp(self._stretch_weights * stretch),
            values=self.frame.values(point[-len(self.frame.ranges) :]),
        )

    def heading(self, point: Floats, tangent: Floats) -> Floats:
        """How the period's logarithm, the parameters and the first start change along `tangent`."""
        durations, period = self.unpack(point).durations, 0.0
        if not self.fixed_period:
            stretch = tangent[self.count * self.size]
            period = stretch * (self._stretch_weights @ durations) / durations.sum()
        start = tangent[: self.size] * self._units / self.frame.scales
        return np.concatenate([[period], tangent[-len(self.frame.ranges) :], start])

    def linearise(self, point: Floats, stale: float = 0.0) -> tuple[Floats, Floats]:
        """Each segment must end where the next starts, and one more equation fixes the phase."""
        cycle, size, total = self.unpack(point), self.size, self.count * self.size
        ends, derivatives = self.shooter.linearise(cycle)
        rates, gradients = self.shooter.field.linearise(cycle.starts, cycle.values)
        self._latest = _Evaluation(point.tobytes(), cycle, derivatives[:, :size, :size], rates)
        units = np.append(self._units, self.frame.widths)
        # Its columns are the starts, then the stretch at the index `total`, then the parameters.
        jacobian = np.zeros((total + 1, total + 1 + len(cycle.values)))
        blocks = derivatives[:, :size] * units / self._units[:, None]
        for index, block in enumerate(blocks):
            rows, following = slice(index * size, (index + 1) * size), (index + 1) % self.count
            jacobian[rows, rows], jacobian[rows, total + 1 :] = block[:, :size], block[:, size:]
            jacobian[rows, following * size : (following + 1) * size] -= np.eye(size)
        mismatches = (ends[:, :size] - np.roll(cycle.starts, -1, axis=0)) / self._units

        if cycle.returns:
            # The reset fixes the phase, and the time until it must be the period.
            last = ends[0, size] / cycle.period - 1
            last_row = derivatives[0, size] * units / cycle.period
            jacobian[total, total] = -_STRETCH * (last + 1)
        else:
            # The first start is a turning point of its anchor.
            end_rates = self.shooter.field.linearise(ends[:, :size], cycle.values)[0]
            lengthening = (self._stretch_weights * cycle.durations)[:, None]
            jacobian[:total, total] = (end_rates * lengthening / self._units).ravel()
            last_row = gradients[0, cycle.anchor] * units
            norm = np.abs(last_row[:size]).max() or 1.0
            last, last_row = rates[0, cycle.anchor] / norm, last_row / norm
        jacobian[total, :size], jacobian[total, total + 1 :] = last_row[:size], last_row[size:]
        if self.fixed_period:
            jacobian = np.delete(jacobian, total, axis=1)
        return np.append(mismatches, last), jacobian

    def _multipliers(self, jacobians: Floats, rates: Floats) -> tuple[Complexes, Floats]:
        """Those without the trivial one, and the contraction of each segment."""
        if self._first.returns:
            return spectrum(jacobians[0])[: max(self.size - 1, 1)], np.ones(1)
        # Taking the flow out at every start keeps the trivial multiplier from spoiling the others.
        across = np.linalg.qr((rates / self.scales)[..., None], mode="complete")[0][..., 1:]
        factors = np.roll(across, -1, axis=0).swapaxes(1, 2) @ jacobians @ across
        # The size of the product is kept apart, as its logarithm, since it could overflow.
        product, exponent = np.eye(self.size - 1), 0.0
        for factor in factors:
            product = factor @ product
            largest = np.abs(product).max() + TINY
            product, exponent = product / largest, exponent + math.log(largest)
        multipliers = spectrum(product) * math.exp(min(max(exponent, -MAX_EXPONENT), MAX_EXPONENT))
        contractions = np.abs(factors).max(axis=(1, 2)) + self.accuracy
        is_harmless = exponent + math.log(self.accuracy / contractions.min()) < math.log(self.noise)
        return multipliers, np.ones(self.count) if is_harmless else contractions

    def diagnose(self, point: Floats, jacobian: Floats) -> Diagnostics:
        if self._latest is None or self._latest.point != point.tobytes():
            self.linearise(point)
        assert self._latest is not None
        cycle, rates = self._latest.cycle, self._latest.rates
        jacobians = np.nan_to_num(self._latest.jacobians * self.scales / self.scales[:, None])
        multipliers, contractions = self._multipliers(jacobians, np.nan_to_num(rates))
        sizes, products = 1 + np.abs(multipliers), pair_products(multipliers)[0]
        tests = {
            FOLD: nearest_zero((multipliers - 1) / sizes),
            FLIP: nearest_zero((multipliers + 1) / sizes),
            NEIMARK_SACKER: nearest_zero(products / (1 + np.abs(products))),
        }
        is_too_large = abs(multipliers[0]) > _MAX_USABLE_MULTIPLIER
        if is_too_large or contractions.min() < _MIN_USABLE_CONTRACTION * self.accuracy:
            tests = dict.fromkeys(tests, math.nan)
        margins = {}
        if not cycle.returns:
            heights = cycle.starts[:, cycle.anchor] / self.frame.scales[cycle.anchor]
            margins[SHRUNK] = float(heights[0] - heights.mean() - MIN_AMPLITUDE)
        bounds = parameter_bounds(self.frame.ranges, point[-len(cycle.values) :])
        data = CycleData(cycle, multipliers, jacobians, self._speeds(rates), contractions)
        return Diagnostics(tests, margins, bounds, data)
