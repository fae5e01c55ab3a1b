"""Multifractal detrended fluctuation analysis, as used by Meier (2016) after Ihlen (2012)."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats, Integers, axis
from maps.display import Block, Table
from maps.errors import ComputationError, InputError, count, number
from maps.results import Arrays, Grid, Record
from neurons.recordings.spikes import series as flat_numbers

SCALES = (16, 32, 64, 128, 256)
MOMENTS = tuple(step / 2 for step in range(-10, 11))
# Orders of 1 to 3 are usual. One far beyond would take out the fluctuations with the trend.
_MAX_ORDER = 10
# A mean over fewer pieces is mostly chance.
_MIN_PIECES = 4
# Intervals are differences of far larger times, and carry the rounding of those.
_ROUNDING = 1e-10


@dataclass(frozen=True, repr=False, eq=False)
class MultifractalSpectrum(Grid):
    """The generalised Hurst exponents `hurst` of a series of `size` values, at the moments `q`.

    Each is the slope, against `scales` on logarithmic axes, of a row of `fluctuation`.
    """

    q: Floats
    hurst: Floats
    scales: Integers
    fluctuation: Floats
    order: int
    size: int

    @property
    def holder(self) -> Floats:
        """The Hölder exponents, one for each step from a moment to the next."""
        return np.diff(self.q * self.hurst) / np.diff(self.q)

    @property
    def dimension(self) -> Floats:
        """That of the set of points with each Hölder exponent."""
        # Each step is taken at its lower moment, whichever way they run.
        lower = slice(-1) if self.q[0] < self.q[-1] else slice(1, None)
        return self.q[lower] * (self.holder - self.hurst[lower]) + 1

    @property
    def width(self) -> float:
        """The range of the Hölder exponents. It is NaN for under three moments."""
        return float(np.ptp(self.holder)) if len(self.q) > 2 else np.nan

    @property
    def slope(self) -> float:
        """How fast `hurst` falls with `q`, by least squares."""
        return -float(np.polyfit(self.q, self.hurst, 1)[0]) if len(self.q) > 1 else np.nan

    def coordinates(self) -> Arrays:
        return {"q": self.q, "scale": self.scales}

    def arrays(self) -> Arrays:
        return self.attributes("hurst", "fluctuation")

    def record(self) -> Record:
        exponents = self.attributes("q", "hurst", "width", "slope", "holder", "dimension")
        return exponents | self.attributes("scales", "fluctuation", "size")

    def blocks(self) -> list[Block]:
        summary = (
            f"{self.size} values, {len(self.scales)} scales from {self.scales[0]} to "
            f"{self.scales[-1]}: width {display.show(self.width, 5)}, slope "
            f"{display.show(self.slope, 5)}"
        )
        return [summary, "", Table.of_columns(self.attributes("q", "hurst"))]


def multifractal(
    series: ArrayLike,
    *,
    order: int = 1,
    scales: ArrayLike = SCALES,
    q: ArrayLike = MOMENTS,
    both_ends: bool = False,
) -> MultifractalSpectrum:
    """How the fluctuations of a `series`, such as intervals between spikes, grow with the scale.

    Its running sum is cut from the start into pieces of each length in `scales`, and with
    `both_ends` from the end too. A polynomial of this `order` is taken out of each piece.
    """
    values, moments = flat_numbers("the series", series), axis("q", q, either_way=True)
    number("the largest size of q", np.abs(moments).max(), at_most=1000)
    number("order", count("order", order, at_least=0), at_most=_MAX_ORDER)
    lengths = _lengths(scales, order, len(values))
    size = np.abs(values).max()
    if np.ptp(values) <= _ROUNDING * size:
        raise InputError(
            f"the series is constant at {values[0]:.6g}, so it has no fluctuations to analyse. "
            "Check that it is the right column."
        )
    # The unit must not decide whether a square underflows.
    centred = (values - values.mean()) / size
    logs = np.empty((len(moments), len(lengths)))
    for column, length in enumerate(lengths.tolist()):
        starts = np.arange(len(values) // length) * length
        starts = np.append(starts, starts + len(values) % length) if both_ends else starts
        residuals = _residuals(centred[starts[:, None] + np.arange(length)], order)
        flat = residuals == 0
        if flat.all() or (flat.any() and moments.min() <= 0):
            first = starts[flat][0] + 1
            cure = "a lower order" if flat.all() else "larger scales, or only q above 0"
            raise ComputationError(
                f"values {first} to {first + length - 1} of the series are constant or follow their "
                f"trend exactly, which leaves no fluctuation at the scale {length}. Use {cure}."
            )
        logs[:, column] = _log_means(np.log(residuals[~flat]), len(residuals), moments)
    hurst = np.polyfit(np.log(lengths), logs.T, 1)[0]
    return MultifractalSpectrum(moments, hurst, lengths, size * np.exp(logs), order, len(values))


def _lengths(scales: ArrayLike, order: int, size: int) -> Integers:
    lengths = np.sort(axis("scales", scales, either_way=True))
    if len(lengths) < 2 or (lengths != np.rint(lengths)).any():
        raise InputError("scales must be two or more whole numbers, such as 16, 32, 64.")
    if lengths[0] < order + 2:
        raise InputError(
            f"a trend of order {order} fits {lengths[0]:g} values exactly. The scales must start "
            f"at {order + 2} or above."
        )
    if lengths[-1] > size:
        fitting = size // _MIN_PIECES
        cure = f", or scales up to about {fitting}" if fitting > order + 2 else ""
        raise InputError(
            f"the series has {size} values, which is too short for the scale {lengths[-1]:g}. "
            f"Give a longer one{cure}."
        )
    if lengths[-1] * _MIN_PIECES > size:
        warnings.warn(
            f"The scale {lengths[-1]:g} cuts {size} values into under {_MIN_PIECES} pieces, so "
            f"the exponents are rough. Scales up to {size // _MIN_PIECES} are safer.",
            stacklevel=3,
        )
    return lengths.astype(np.int64)


def _residuals(pieces: Floats, order: int) -> Floats:
    """The root mean square of each piece's running sum about its trend; zero if it is rounding."""
    length = pieces.shape[1]
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, length), order))[0]
    # A trend takes out the piece's own mean anyway, and doing so first keeps small details.
    if order > 0:
        pieces = pieces - pieces.mean(axis=1, keepdims=True)
    sums = np.cumsum(pieces, axis=1)
    residuals = np.sqrt(np.mean((sums - sums @ basis @ basis.T) ** 2, axis=1))
    return np.where(residuals > 1e-14 * np.abs(sums).max(axis=1) + _ROUNDING / 100, residuals, 0.0)


def _log_means(logs: Floats, pieces: int, moments: Floats) -> Floats:
    """The logarithm of the power mean for each moment, where further `pieces` are zero."""
    means = np.full(len(moments), logs.mean())
    for index in np.flatnonzero(moments):
        largest = logs.max() if moments[index] > 0 else logs.min()
        # This form stays exact as the moment tends to zero.
        excess = np.expm1(moments[index] * (logs - largest)).sum() - (pieces - len(logs))
        means[index] = largest + np.log1p(excess / pieces) / moments[index]
    return means
