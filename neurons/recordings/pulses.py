"""Phase and burst responses from the times of onsets and of single stimuli."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Flags, Floats, Integers
from maps.display import Block, Table
from maps.errors import InputError, number
from maps.responses.response import BURST_CONVENTION, CONVENTION, CURVES
from maps.responses.smoothing import (
    MIN_POINTS,
    MeasuredResponse,
    phase_range,
    response_from,
    smooth,
)
from maps.results import Columns, Record, Tabular, Units
from maps.visibility import internal
from neurons.recordings.cycles import (
    NO_RHYTHM,
    Cycles,
    DriftModel,
    Sweeps,
    cycles_of,
    irregularity_warnings,
    without_outliers,
)
from neurons.recordings.spikes import MEDIAN_DEVIATION, Spikes, as_spikes, common_unit

# Trials for a fit, and free cycles for a measure of jitter. Ten fix a deviation to about a quarter.
_MIN_SAMPLES = 10
# Even a weak stimulus lands just before a spike now and then. More than this means a strong one.
_MAX_CAUSAL_FRACTION = 0.05
# A wait this short, in cycles, follows hardly any stimulus by chance.
_AT_ONCE = 0.002
_OUTSIDE, _CROWDED = "outside the recorded cycles", "in one cycle with another stimulus"
# A longer wait is still prompt if it is under this fraction of a cycle and of the time that was
# left, and the advance is more than twice the jitter.
_PROMPT, _PROMPT_OF_REMAINDER = 0.02, 0.2
# Phases that all lie this early come from a period in another unit.
_MIN_PHASE_SPAN = 0.02
# A stated period is rounded, so a smaller difference from the free cycles earns no warning.
_MIN_PERIOD_ERROR = 0.01
# The fraction of trials whose free period may be extrapolated, without a warning.
_MAX_ONE_SIDED = 0.2
# A trial is far from the curve beyond this many robust standard deviations, which noise never
# reaches, and this fraction of a cycle, which spares the small misfits of noise-free data.
_OUTLIER_DEVIATIONS, _OUTLIER_CYCLES = 6, 0.1
# A lobe of a PRC could hide in a wider gap between the stimuli.
_MAX_PHASE_GAP = 0.25


@internal("measured_curves")
@dataclass(frozen=True, repr=False, eq=False)
class Trials(Tabular):
    """The response to each stimulus, as it was seen.

    `period` is the free period at that `time`, and `phase` the time since the last onset over it,
    so jitter can carry it past 1. A response is NaN if its cycle was not recorded, or received the
    next stimulus. A trial is `causal` if the stimulus fired the cell at once.
    """

    time: Floats
    period: Floats
    phase: Floats
    first_order: Floats
    second_order: Floats
    burst_first_order: Floats
    burst_second_order: Floats
    causal: Flags

    def __len__(self) -> int:
        return len(self.time)

    def measured_curves(self) -> tuple[str, ...]:
        return CURVES[:2] if np.isnan(self.burst_first_order).all() else CURVES

    def columns(self) -> Columns:
        return self.attributes("time", "period", "phase", *self.measured_curves(), "causal")

    def blocks(self) -> list[Block]:
        names = ["time", "phase", *self.measured_curves()]
        columns = {name: getattr(self, name).round(12) for name in names}
        columns[""] = np.where(self.causal, "on the causal limit", "")
        return [Table.of_columns(columns, max_rows=20)]


@dataclass(frozen=True, repr=False, eq=False)
class PulseEstimate(Tabular):
    """The `trials`, and the `fit` through them, which is None if they cannot support one.

    `period` and `burst` are the free ones, and `variation` is the free cycles' coefficient of
    variation about their drift. `skipped` has the time of each unused stimulus, and the reason.
    """

    period: float
    burst: float
    variation: float
    trials: Trials
    fit: MeasuredResponse | None
    skipped: tuple[tuple[float, str], ...]
    warnings: tuple[str, ...]
    time_unit: str

    def columns(self) -> Columns:
        return self.trials.columns()

    def column_units(self) -> Units:
        return {"time": self.time_unit, "period": self.time_unit, "phase": "cycles"}

    def record(self) -> Record:
        return {
            "period": self.period,
            "convention": CONVENTION,
            "variation": self.variation,
            "trials": self.rows(),
            "skipped": [{"time": time, "reason": reason} for time, reason in self.skipped],
            "burst": self.burst,
        }

    def blocks(self) -> list[Block]:
        headline = display.counted(len(self.trials), "trial")
        if not math.isnan(self.variation):
            headline += f"; the free cycles vary by {self.variation:.1%}"
        lines = [f"{headline}."]
        if self.burst:
            length = display.with_unit(self.burst, self.time_unit)
            lines.append(f"Free burst {length}; {BURST_CONVENTION}.")
        if self.fit is not None:
            return [*lines, *self.fit.blocks()]
        period = display.with_unit(self.period, self.time_unit)
        return [*lines, f"Free period {period}; {CONVENTION}.", *self.trials.blocks()]


def estimate_response(
    spikes: Sweeps,
    stimuli: Spikes | ArrayLike | Mapping[Any, Spikes | ArrayLike],
    *,
    period: float | None = None,
    strength: float = 1.0,
    latency: float = 0.0,
    other_stimuli: Spikes | ArrayLike | Mapping[Any, Spikes | ArrayLike] | None = None,
) -> PulseEstimate:
    """The PRC from the times of `spikes` and `stimuli`, and the BRC too if `spikes` are `Bursts`.

    For several sweeps, give a mapping of labels to each. The free period is followed through the
    cycles that no stimulus touched, unless `period` fixes it. `strength` labels the fit. `latency`
    is the least time in which a stimulus can fire the cell, and moves the causal limit.
    `other_stimuli` are the times of any of another size or kind. They give no trials, but the cycles
    that they touch are not free.
    """
    cycles = cycles_of(spikes)
    fixed = None if period is None else number("period", period, above=0)
    number("strength", strength)
    number("latency", latency, at_least=0)
    time, cycle, unit = _assign_to_cycles(cycles, stimuli, fixed)
    received = np.bincount(cycle[cycle >= 0], minlength=len(cycles.start))
    if other_stimuli is not None:
        touched = _assign_to_cycles(cycles, other_stimuli, fixed)[1]
        received += np.bincount(touched[touched >= 0], minlength=len(cycles.start))
    follows_stimulus = np.roll(received > 0, 1) & (np.diff(cycles.sweep, prepend=-1) == 0)
    baseline = _Baseline(cycles, (received == 0) & ~follows_stimulus, fixed)
    used = (cycle >= 0) & (received[cycle] == 1)
    reasons = np.where(cycle < 0, _OUTSIDE, _CROWDED)
    skipped = tuple(zip(time[~used].tolist(), reasons[~used].tolist(), strict=True))
    if not used.any():
        raise InputError(
            f"no stimulus has a cycle to itself: {_tally(skipped) or 'there are none'}. "
            "Check that spikes and stimuli share one clock and one unit."
        )
    time, cycle = time[used], cycle[used]
    trials = _trials(time, cycle, baseline, received, latency)
    phase, causal = trials.phase, trials.causal

    notes = [f"Stimuli were left out: {_tally(skipped)}."] if skipped else []
    notes += baseline.warnings(cycle)
    if follows_stimulus[cycle].any():
        notes.append(
            f"{follows_stimulus[cycle].sum()} stimuli came in the cycle after another, so their first-order "
            "response includes its second-order one."
        )
    if causal.mean() > _MAX_CAUSAL_FRACTION:
        notes.append(
            f"The stimulus was too strong: in {causal.sum()} of {len(trials)} trials, from phase "
            f"{phase[causal].min():.2f} on, it fired the cell at once. There the curve is the "
            "causal limit, 1 - phase, and does not scale to a weaker input."
        )
    free_period = float(trials.period.mean()) if fixed is None else fixed
    burst = float(np.nan_to_num(baseline.burst[0, cycle].mean()))
    fit = None
    if len(trials) < _MIN_SAMPLES or len(np.unique(phase.round(6))) < MIN_POINTS:
        notes.append(f"No curve was fitted: that needs {_MIN_SAMPLES} trials, at various phases.")
    elif baseline.variation > NO_RHYTHM:
        notes.append("No curve was fitted, since such a cell has no phase.")
    elif np.median(phase) > 1 or phase.max() < _MIN_PHASE_SPAN:
        notes.append("No curve was fitted: the phases do not suit the period. Check its unit.")
    else:
        facts = {"period": free_period, "burst": burst, "spikes": cycles.spikes}
        fit = _fit(trials, baseline, received, strength=[strength], units={"time": unit}, **facts)
        notes += _fit_warnings(trials, fit)
    return PulseEstimate(
        free_period, burst, baseline.variation, trials, fit, skipped, tuple(notes), unit
    )


def _trials(
    time: Floats, cycle: Integers, baseline: _Baseline, received: Integers, latency: float
) -> Trials:
    """The responses to the stimuli at these times, each alone in its `cycle`."""
    period = baseline.period[0, cycle]
    phase = (time - baseline.cycles.start[cycle]) / period
    first, second, burst_first, burst_second = baseline.responses(received, baseline.period)[
        :, cycle
    ]
    remainder = 1 - phase
    wait = remainder - first
    prompt = wait <= latency / period + np.minimum(_PROMPT, _PROMPT_OF_REMAINDER * remainder)
    beyond_jitter = first > 2 * np.nan_to_num(baseline.variation) + 1e-9
    causal = (prompt & beyond_jitter) | (wait <= latency / period + _AT_ONCE)
    return Trials(time, period, phase, first, second, burst_first, burst_second, causal)


def _tally(skipped: tuple[tuple[float, str], ...]) -> str:
    return ", and ".join(f"{n} {why}" for why, n in Counter(why for _, why in skipped).items())


def _assign_to_cycles(
    cycles: Cycles, stimuli: Any, period: float | None
) -> tuple[Floats, Integers, str]:
    """The time of each stimulus, the cycle in which it came or else -1, and the unit of time."""
    trains = [
        as_spikes("stimuli", [] if s is None else s) for s in cycles.inputs("stimuli", stimuli)
    ]
    unit = common_unit(cycles.time_unit, *(train.time_unit for train in trains))
    typical = period or float(np.median(cycles.length))
    rounding = 1e-9 * typical
    time = np.concatenate([train.times for train in trains])

    def find(shift: float) -> Integers:
        indices = []
        for sweep, train in enumerate(trains):
            of_sweep = cycles.within(sweep)
            edges = np.append(cycles.start[of_sweep], cycles.end[of_sweep][-1:])
            index = np.searchsorted(edges, train.times + shift) - 1
            indices.append(
                np.where((index >= 0) & (index < len(edges) - 1), of_sweep.start + index, -1)
            )
        return np.concatenate(indices)

    # A stimulus at the very time of an onset either caused it, or was triggered by it. If it
    # caused it, the cycle that ends there is short.
    ending, opening = find(-rounding), find(rounding)
    tied = ending[(ending != opening) & (ending >= 0)]
    others = np.delete(cycles.length, tied)
    jitter = np.median(np.abs(others - typical)) / MEDIAN_DEVIATION if len(others) else 0.0
    caused = False
    if len(tied):
        standard_error = jitter / math.sqrt(len(tied)) + rounding
        caused = cycles.length[tied].mean() < typical - 3 * standard_error
    silent = stimuli.keys() - set(cycles.labels) if isinstance(stimuli, Mapping) else ()
    stray = np.sort([t for label in silent for t in as_spikes("stimuli", stimuli[label]).times])
    cycle = np.append(ending if caused else opening, np.full(len(stray), -1))
    return np.append(time, stray), cycle, unit


class _Baseline:
    """What each cycle and burst would have been, judged from the `free` ones."""

    def __init__(self, cycles: Cycles, untouched: Flags, fixed: float | None) -> None:
        self.cycles, self.fixed, lengths = cycles, fixed, cycles.length
        if fixed is None and not untouched.any():
            raise InputError(
                "every cycle has a stimulus or follows one, so none shows the free period. "
                "Give it with the option period."
            )
        self.free = without_outliers(lengths, untouched) if untouched.any() else untouched
        self.size, self.outliers = int(self.free.sum()), int(untouched.sum() - self.free.sum())
        self.drift = DriftModel.chosen_for(lengths, self.free, cycles.sweep)
        self.followed = self._follow(lengths, self.drift)
        self.variation = math.nan
        if self.size > 2:
            misfit = np.std((lengths - self.followed[0])[self.free])
            self.variation = float(misfit / lengths[self.free].mean())
        if self.variation > NO_RHYTHM:
            self.followed[:] = lengths[self.free].mean()
        self.period = self.followed if fixed is None else np.full(self.followed.shape, fixed)
        whole = self.free & (cycles.burst > 0)
        self.burst = self._follow(
            cycles.burst, DriftModel.chosen_for(cycles.burst, whole, cycles.sweep)
        )

    @staticmethod
    def _follow(values: Floats, drift: DriftModel) -> Floats:
        """The free value for each cycle, and for the next."""
        if not drift.free.any():
            return np.full((2, len(values)), np.nan)
        return np.maximum([drift(values), drift(values, 1)], values[drift.free].min() / 2)

    def responses(self, received: Integers, period: Floats) -> Floats:
        """The four curves' values for every cycle, as if it had a stimulus."""
        cycles, curves = self.cycles, []
        for actual, free in ((cycles.length, period), (cycles.burst, self.burst)):
            both = np.array([actual, cycles.following(np.where(received == 0, actual, np.nan))])
            curves.append((free - both) / free)
        return np.concatenate(curves)

    def warnings(self, trials: Integers) -> Iterator[str]:
        yield from irregularity_warnings(self.variation)
        if self.outliers:
            yield (
                f"{self.outliers} free cycles were far from the usual length, as after a missed or "
                "doubled spike, and were left out of the free period."
            )
        if self.size < _MIN_SAMPLES <= len(trials):
            yield (
                f"Only {self.size} cycles are free of stimuli, too few to measure jitter. "
                "If the cell has any, late phases are biased towards delay."
            )
        if self.fixed and self.size:
            lengths = self.cycles.length[self.free]
            allowed = max(
                _MIN_PERIOD_ERROR, 3 * np.nan_to_num(self.variation) / math.sqrt(self.size)
            )
            if abs(lengths.mean() / self.fixed - 1) > allowed:
                yield (
                    f"The free cycles last {lengths.mean():.6g} on average, not {self.fixed:g}. "
                    "The difference counts as a response; leave out the period to avoid that."
                )
        elif self.drift.is_drifting:
            first, last = np.flatnonzero(self.free)[[0, -1]]
            if np.mean((trials < first) | (trials > last)) > _MAX_ONE_SIDED:
                yield (
                    "The period drifts, and many trials have free cycles on one side only. "
                    "Further drift there counts as a response."
                )


def _jitter_bias(phase: Floats, lengths: Floats) -> Floats:
    """The mean advance that jitter alone gives a trial at each phase. It is negative.

    A late stimulus can only land in a cycle that is long anyway (Phoka et al. 2010). The free
    cycles that lasted beyond that phase show how long.
    """
    ordered = np.sort(lengths / lengths.mean())
    tails = np.cumsum(ordered[::-1])[::-1] / np.arange(len(ordered), 0, -1)
    # Beyond the last few free cycles, the time that is left stays as it was there.
    last = len(ordered) - min(_MIN_SAMPLES, len(ordered) // 3)
    reached = np.minimum(phase, ordered[last])
    return 1 - tails[np.searchsorted(ordered, reached)] - (phase - reached)


def _fit(trials: Trials, baseline: _Baseline, received: Integers, **facts: Any) -> MeasuredResponse:
    controls = baseline.responses(received, baseline.followed)[:, baseline.free]
    shift = np.zeros(len(trials))
    if baseline.size >= _MIN_SAMPLES:
        shift = _jitter_bias(trials.phase, 1 - controls[0])
    # Such a cycle was also that much further from its end than its phase says.
    phase = np.maximum(trials.phase + shift, 0)
    splines = {}
    for curve, control in zip(CURVES, controls, strict=True):
        values, both = getattr(trials, curve), ~np.isnan(control)
        known = ~np.isnan(values)
        if curve != CURVES[0] and (
            known.sum() < _MIN_SAMPLES or len(np.unique(phase[known])) < MIN_POINTS
        ):
            continue
        error = 0.0
        if both.sum() > 2:
            covariance = np.cov(controls[0, both], control[both])
            # The other curves share the bias as far as they vary with the cycle's length.
            values = values - shift * (
                covariance[0, 1] / covariance[0, 0] if covariance[0, 0] > 1e-24 else 0
            )
            error = math.sqrt(covariance[1, 1] / both.sum())
        ends = phase_range(np.r_[phase[known], np.minimum(trials.phase[known], 1)])
        spline = smooth(phase, values, ends=ends)
        # An error in the free value is common to all trials, and so does not show as scatter.
        common = np.full(len(spline.coefficients), error)
        splines[curve] = [dataclasses.replace(spline, modes=np.c_[spline.modes, common])]
    return response_from(splines, causal=True, **facts)


def _fit_warnings(trials: Trials, fit: MeasuredResponse) -> Iterator[str]:
    inside = trials.phase <= 1
    expected = np.interp(trials.phase[inside], fit.phase, fit.first_order[0])
    misfit = np.abs(trials.first_order[inside] - expected)
    far = misfit > max(_OUTLIER_DEVIATIONS * np.median(misfit) / MEDIAN_DEVIATION, _OUTLIER_CYCLES)
    if far.any():
        yield (
            f"{far.sum()} trials lie far from the curve, the first at time "
            f"{trials.time[inside][far][0]:.9g}. A spike may be missing or doubled there, or the "
            "response may have a jump, which a smooth curve cannot follow."
        )
    edges = np.sort(np.concatenate([[0, 1], trials.phase[inside]]))
    widest = np.argmax(np.diff(edges))
    if edges[widest + 1] - edges[widest] > _MAX_PHASE_GAP:
        yield (
            f"No stimulus came between phases {edges[widest]:.2f} and {edges[widest + 1]:.2f}, "
            "so the trials say nothing of the response there."
        )
