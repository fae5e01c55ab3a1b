"""The infinitesimal PRC from the intervals under a continuous input.

In a phase model each cycle obeys ``1 = length / period + integral of z(phase) current dt``, which
is linear in z. The phase within a cycle is first taken to advance evenly, and then from the
model itself (Cestnik and Rosenblum 2018).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from maps import progress
from maps.arrays import Flags, Floats, Integers
from maps.display import Block
from maps.errors import ComputationError, InputError, number
from maps.responses.response import CONVENTION
from maps.responses.smoothing import MeasuredResponse, Spline, basis, fit_spline, response_from
from maps.results import Columns, Record, Tabular
from neurons.recordings.cycles import (
    Cycles,
    DriftModel,
    Sweeps,
    cycles_of,
    irregularity_warnings,
    require_rhythm,
    without_outliers,
)
from neurons.recordings.spikes import Trace, common_unit

# The spline's numbers of segments, of which the finest that the input can probe is taken.
_SEGMENTS = (25, 16, 10, 7, 5, 4, 3, 2, 1)
# The input's effect on the least probed shape, relative to that on the best probed. Errors are
# magnified by its inverse.
_MIN_PROBED = 0.25
# Each cycle is integrated in this many slices, four to the finest segment.
_SLICES = 100
# The first round takes the phase as even. For weak input each further one corrects by much less.
_ROUNDS = 4
_EVEN = (np.arange(_SLICES) + 0.5) / _SLICES
# About twice the coefficients of the finest spline.
_MIN_CYCLES = 50
_NODES = np.linspace(0, 1, 201)
# The spread of the intervals, as a fraction of the period, from which an input is not weak.
_STRONG = 0.2
# A current that varies by less than this fraction is constant, to single precision.
_CONSTANT = 1e-7


@dataclass(frozen=True, repr=False, eq=False)
class RegressionEstimate(Tabular):
    """The `fit`, in cycles for each unit of charge, and how well it predicts the cycles.

    `observed` and `predicted` are the advance of each cycle, and `explained` is the fraction of its
    variance that the input accounts for. `variation` is the standard deviation of the rest.
    """

    period: float
    variation: float
    explained: float
    observed: Floats
    predicted: Floats
    fit: MeasuredResponse
    warnings: tuple[str, ...]

    def columns(self) -> Columns:
        return self.attributes("observed", "predicted")

    def record(self) -> Record:
        return {
            "period": self.period,
            "convention": CONVENTION,
            "variation": self.variation,
            "trials": [],
            "explained": self.explained,
        }

    def blocks(self) -> list[Block]:
        summary = (
            f"{len(self.observed)} cycles. The input explains {self.explained:.0%} of their "
            f"variance, and they vary by {self.variation:.1%} beyond that."
        )
        return [summary, *self.fit.blocks()]


def regress_response(
    spikes: Sweeps, current: Trace | Mapping[Any, Trace], *, period: float | None = None
) -> RegressionEstimate:
    """The infinitesimal PRC from the `spikes` that a cell fired under a fluctuating `current`.

    For several sweeps, give a mapping of labels to each. The free period is that at the mean
    current, and may drift. If `period` is given, it is that at zero current, and fixed.
    """
    cycles = cycles_of(spikes)
    fixed = None if period is None else number("period", period, above=0)
    traces = cycles.inputs("a current", current)
    if not all(isinstance(trace, Trace) for trace in traces):
        raise InputError("each sweep needs its current as a trace, as in Trace(time, current).")
    unit = common_unit(cycles.time_unit, *(trace.time_unit for trace in traces))
    if len({trace.unit for trace in traces}) > 1:
        raise InputError("the sweeps' currents are in different units. Convert them to one.")
    charges, covered = _charges(cycles, traces)
    if covered.sum() < _MIN_CYCLES:
        raise InputError(
            f"the current covers {covered.sum()} whole cycles, and a regression needs "
            f"{_MIN_CYCLES}. Check that it shares one clock and one unit with the spikes."
        )
    used = without_outliers(cycles.length, covered)
    lengths, charges, sweep = cycles.length[used], charges[used], cycles.sweep[used]
    currents = charges / lengths[:, None] * _SLICES
    if currents.std() <= _CONSTANT * np.abs(currents).max():
        raise InputError("the current is constant, so it reveals no response. Check its column.")
    if fixed is None:
        charges = charges - charges.sum() / lengths.sum() * lengths[:, None] / _SLICES

    segments = _resolution(charges / lengths[:, None])
    regression = _regress(charges, lengths, sweep, segments, fixed)
    observed, predicted = regression.observed, regression.predicted
    residuals = observed - predicted
    variation = float(np.std(residuals * regression.free) / lengths.mean())
    require_rhythm(variation)
    explained = float(1 - residuals.var() / observed.var()) if observed.std() > 1e-12 else 0.0
    notes = [*irregularity_warnings(variation), *_fit_warnings(segments, observed, predicted)]
    for left_out, why in (
        (~covered, "lie outside the current's trace"),
        (
            covered & ~used,
            "are far from the usual length, as under strong input or after a missed spike",
        ),
    ):
        if left_out.any():
            notes.append(f"{left_out.sum()} cycles were left out: they {why}.")
    free_period = fixed or float(lengths.sum() / (1 - regression.forced).sum())
    charge_unit = f"{traces[0].unit} {unit}" if unit and traces[0].unit else ""
    units = {"time": unit, "strength": charge_unit}
    fit = response_from(
        {"first_order": [regression.spline]},
        strength=[1],
        infinitesimal=True,
        period=free_period,
        units=units,
    )
    return RegressionEstimate(
        free_period, variation, explained, observed, predicted, fit, tuple(notes)
    )


class _Regression(NamedTuple):
    """The fitted curve, and for each cycle its `free` period and its advance.

    `observed` and `predicted` are relative to the drift. `forced` is the input's whole effect.
    """

    spline: Spline
    free: Floats
    observed: Floats
    predicted: Floats
    forced: Floats


def _regress(
    charges: Floats, lengths: Floats, sweep: Integers, segments: int, fixed: float | None
) -> _Regression:
    """Fit the curve, in rounds that each take the phases from the curve of the last."""
    everywhere = np.ones(len(lengths), dtype=bool)
    curve, forced = np.zeros(len(_NODES)), np.zeros(len(lengths))
    phases = np.broadcast_to(_EVEN, charges.shape)
    with progress.task("fitting the response") as report:
        for done in range(_ROUNDS):
            phases = _phases(np.interp(phases, _NODES, curve) * charges)
            design = raw = _at_nodes(phases, charges) @ basis(_NODES, 0, 1, segments)
            free = np.full(len(lengths), fixed or np.nan)
            if fixed is None:
                unforced = lengths / np.maximum(1 - forced, 0.2)
                drift = DriftModel.chosen_for(unforced, everywhere, sweep)
                free = np.maximum(drift(lengths), lengths.min() / 2)
                # What the drift takes from the intervals, it must take from the input too.
                design = raw - np.column_stack([drift(column) for column in raw.T])
                observed = (free - lengths) / np.maximum(drift(unforced), unforced.min() / 2)
            else:
                observed = 1 - lengths / free
            spline = fit_spline(design, observed, (0.0, 1.0))
            curve, forced = spline.at(_NODES)[0], raw @ spline.coefficients
            report((done + 1) / _ROUNDS)
    return _Regression(spline, free, observed, design @ spline.coefficients, forced)


def _charges(cycles: Cycles, traces: list[Trace]) -> tuple[Floats, Flags]:
    """The charge in each even slice of each cycle, and which cycles the traces cover."""
    charges = np.zeros((len(cycles.start), _SLICES))
    covered = np.zeros(len(cycles.start), dtype=bool)
    for sweep, trace in enumerate(traces):
        of_sweep, (time, values) = cycles.within(sweep), (trace.time, trace.values)
        total = np.concatenate([[0], np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2)])
        edges = np.linspace(cycles.start[of_sweep], cycles.end[of_sweep], _SLICES + 1, axis=-1)
        charges[of_sweep] = np.diff(np.interp(edges, time, total))
        covered[of_sweep] = (cycles.start[of_sweep] >= time[0]) & (cycles.end[of_sweep] <= time[-1])
    return charges, covered


def _phases(advances: Floats) -> Floats:
    """The phase amid each slice. What the input leaves of a cycle passes at an even rate."""
    forced = np.cumsum(advances, axis=1)
    return np.clip(forced - advances / 2 + (1 - forced[:, -1:]) * _EVEN, 0, 1)


def _at_nodes(phases: Floats, charges: Floats) -> Floats:
    """The charge that each cycle received at each phase."""
    size = len(_NODES)
    places = np.rint(phases * (size - 1)).astype(np.int64) + size * np.arange(len(phases))[:, None]
    sums = np.bincount(places.ravel(), charges.ravel(), size * len(phases))
    return np.asarray(sums, dtype=np.float64).reshape(-1, size)


def _resolution(charges: Floats) -> int:
    """The most segments for which the input probes every shape of the spline.

    A shape that it hardly probes would swell to fit whatever the phase model gets wrong.
    """
    changes = charges - charges.mean(axis=0)
    power = changes.T @ changes
    for segments in _SEGMENTS:
        shapes = np.linalg.qr(basis(_EVEN, 0, 1, segments))[0]
        probed = np.linalg.eigvalsh(shapes.T @ power @ shapes)
        if probed[0] > _MIN_PROBED**2 * probed[-1]:
            return segments
    raise ComputationError(
        "the current is too slow or too regular to probe each phase apart. Use one that "
        "fluctuates within a cycle, such as noise or sines of several frequencies."
    )


def _fit_warnings(segments: int, observed: Floats, predicted: Floats) -> Iterator[str]:
    if predicted.std() > _STRONG:
        yield (
            f"The input may be too strong: it changes the cycles by {predicted.std():.0%} of the "
            "period, and an infinitesimal PRC describes weak input only."
        )
    # By chance alone, a fit explains about as many cycles' worth of variance as it has terms.
    if predicted.var() * len(observed) < 10 * (observed - predicted).var():
        yield "The input has no clear effect on the cycles. Check that it shares their clock."
    if segments < _SEGMENTS[2]:
        yield (
            f"The input is too slow to resolve features narrower than about {1 / segments:.2g} "
            "of the cycle. The curve lacks them, and its bands do not allow for them."
        )
