"""Phase and burst responses from the times of onsets and of single stimuli."""

from __future__ import annotations

import dataclasses
import math
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Flags, Floats, Integers
from maps.errors import InputError, number
from maps.responses.response import BURST_CONVENTION, CONVENTION, CURVES
from maps.responses.smoothing import (
    MIN_POINTS,
    MeasuredResponse,
    phase_range,
    response_from,
    smooth,
)
from maps.visibility import internal
from neurons.recordings.cycles import (
    NO_RHYTHM,
    Cycles,
    Drift,
    Sweeps,
    cycles_of,
    irregularity,
    without_lapses,
)
from neurons.recordings.spikes import MEDIAN_DEVIATION, Spikes, as_spikes, common_unit

_FEWEST = 10
"""Trials for a fit, and free cycles for a measure of jitter."""

_MOST_ON_LIMIT = 0.05
# A wait this short, in cycles, follows hardly any stimulus by chance.
_AT_ONCE = 0.002
_OUTSIDE, _CROWDED = "outside the recorded cycles", "in one cycle with another stimulus"


@internal("measured_curves")
@dataclass(frozen=True, repr=False, eq=False)
class Trials(display.Shown):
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

    def __repr__(self) -> str:
        names = ["time", "phase", *self.measured_curves()]
        columns = [getattr(self, name).round(12) for name in names]
        marks = np.where(self.causal, "on the causal limit", "")
        return display.table([*names, ""], zip(*columns, marks, strict=True), most=20)


@dataclass(frozen=True, repr=False, eq=False)
class PulseEstimate(display.Shown):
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

    def _summary(self) -> str:
        size = len(self.trials)
        headline = f"{size} trial{'s' * (size != 1)}"
        if not math.isnan(self.variation):
            headline += f"; the free cycles vary by {self.variation:.1%}"
        lines = [f"{headline}."]
        if self.burst:
            length = display.with_unit(self.burst, self.time_unit)
            lines.append(f"Free burst {length}; {BURST_CONVENTION}.")
        if self.fit is None:
            period = display.with_unit(self.period, self.time_unit)
            lines.append(f"Free period {period}; {CONVENTION}.")
        return "\n".join([*lines, repr(self.fit or self.trials)])

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 100, subsequent_indent="  ") for note in self.warnings)
        return "\n".join([self._summary(), *notes])


def estimate_response(
    spikes: Sweeps,
    stimuli: Spikes | ArrayLike | Mapping[Any, Spikes | ArrayLike],
    *,
    period: float | None = None,
    strength: float = 1.0,
    latency: float = 0.0,
) -> PulseEstimate:
    """The PRC from the times of `spikes` and `stimuli`, and the BRC too if `spikes` are `Bursts`.

    For several sweeps, give a mapping of labels to each. The free period is followed through the
    cycles that no stimulus touched, unless `period` fixes it. `strength` labels the fit. `latency`
    is the least time in which a stimulus can fire the cell, and moves the causal limit.
    """
    cycles = cycles_of(spikes)
    fixed = None if period is None else number("period", period, above=0)
    number("strength", strength)
    number("latency", latency, least=0)
    time, cycle, unit = _place(cycles, stimuli, fixed)
    received = np.bincount(cycle[cycle >= 0], minlength=len(cycles.start))
    after = np.roll(received > 0, 1) & (np.diff(cycles.sweep, prepend=-1) == 0)
    base = _Baseline(cycles, (received == 0) & ~after, fixed)
    used = (cycle >= 0) & (received[cycle] == 1)
    reasons = np.where(cycle < 0, _OUTSIDE, _CROWDED)
    skipped = tuple(zip(time[~used].tolist(), reasons[~used].tolist(), strict=True))
    if not used.any():
        raise InputError(
            f"no stimulus has a cycle to itself: {_tally(skipped) or 'there are none'}. "
            "Check that spikes and stimuli share one clock and one unit."
        )
    time, cycle = time[used], cycle[used]
    own = base.period[0, cycle]
    phase = (time - cycles.start[cycle]) / own
    responses = base.responses(received, base.period)[:, cycle]
    # The onset came in a small part of the time that was left, and jitter cannot explain it.
    wait, left = 1 - phase - responses[0], 1 - phase
    prompt = wait <= latency / own + np.minimum(0.02, 0.2 * left)
    causal = prompt & (responses[0] > 2 * np.nan_to_num(base.variation) + 1e-9)
    causal |= wait <= latency / own + _AT_ONCE
    first, second, burst_first, burst_second = responses
    trials = Trials(time, own, phase, first, second, burst_first, burst_second, causal)

    notes = [f"Stimuli were left out: {_tally(skipped)}."] * bool(skipped)
    notes += base.doubts(cycle)
    if after[cycle].any():
        notes.append(
            f"{after[cycle].sum()} stimuli came in the cycle after another, so their first-order "
            "response includes its second-order one."
        )
    if causal.mean() > _MOST_ON_LIMIT:
        notes.append(
            f"The stimulus was too strong: in {causal.sum()} of {len(trials)} trials, from phase "
            f"{phase[causal].min():.2f} on, it fired the cell at once. There the curve is the "
            "causal limit, 1 - phase, and does not scale to a weaker input."
        )
    free_period = float(own.mean()) if fixed is None else fixed
    burst = float(np.nan_to_num(base.burst[0, cycle].mean()))
    fit = None
    if len(trials) < _FEWEST or len(np.unique(phase.round(6))) < MIN_POINTS:
        notes.append(f"No curve was fitted: that needs {_FEWEST} trials, at various phases.")
    elif base.variation > NO_RHYTHM:
        notes.append("No curve was fitted, since such a cell has no phase.")
    elif np.median(phase) > 1 or phase.max() < 0.02:
        notes.append("No curve was fitted: the phases do not suit the period. Check its unit.")
    else:
        facts = {"period": free_period, "burst": burst, "spikes": cycles.spikes}
        fit = _fit(trials, base, received, strength=[strength], units={"time": unit}, **facts)
        notes += _misfits(trials, fit)
    return PulseEstimate(
        free_period, burst, base.variation, trials, fit, skipped, tuple(notes), unit
    )


def _tally(skipped: tuple[tuple[float, str], ...]) -> str:
    return ", and ".join(f"{n} {why}" for why, n in Counter(why for _, why in skipped).items())


def _place(cycles: Cycles, stimuli: Any, period: float | None) -> tuple[Floats, Integers, str]:
    """The time of each stimulus, the cycle in which it came or else -1, and the unit of time."""
    trains = [
        as_spikes("stimuli", [] if s is None else s) for s in cycles.inputs("stimuli", stimuli)
    ]
    unit = common_unit(cycles.time_unit, *(train.time_unit for train in trains))
    typical = period or float(np.median(cycles.length))
    rounding = 1e-9 * typical
    time = np.concatenate([train.times for train in trains])

    def find(shift: float) -> Integers:
        found = []
        for sweep, train in enumerate(trains):
            own = cycles.within(sweep)
            edges = np.append(cycles.start[own], cycles.end[own][-1:])
            index = np.searchsorted(edges, train.times + shift) - 1
            found.append(np.where((index >= 0) & (index < len(edges) - 1), own.start + index, -1))
        return np.concatenate(found)

    # A stimulus at the very time of an onset either caused it, or was triggered by it. If it
    # caused it, the cycle that ends there is short.
    ending, opening = find(-rounding), find(rounding)
    tied = ending[(ending != opening) & (ending >= 0)]
    others = np.delete(cycles.length, tied)
    jitter = np.median(np.abs(others - typical)) / MEDIAN_DEVIATION if len(others) else 0.0
    caused = len(tied) and cycles.length[tied].mean() < typical - 3 * (
        jitter / math.sqrt(len(tied)) + rounding
    )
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
        self.free = without_lapses(lengths, untouched) if untouched.any() else untouched
        self.size, self.lapses = int(self.free.sum()), int(untouched.sum() - self.free.sum())
        self.drift = Drift.chosen_for(lengths, self.free, cycles.sweep)
        self.followed = self._follow(lengths, self.drift)
        self.variation = math.nan
        if self.size > 2:
            misfit = np.std((lengths - self.followed[0])[self.free])
            self.variation = float(misfit / lengths[self.free].mean())
        if self.variation > NO_RHYTHM:
            self.followed[:] = lengths[self.free].mean()
        self.period = self.followed if fixed is None else np.full(self.followed.shape, fixed)
        whole = self.free & (cycles.burst > 0)
        self.burst = self._follow(cycles.burst, Drift.chosen_for(cycles.burst, whole, cycles.sweep))

    @staticmethod
    def _follow(values: Floats, drift: Drift) -> Floats:
        """The free value for each cycle, and for the next."""
        if not drift.free.any():
            return np.full((2, len(values)), np.nan)
        return np.maximum([drift(values), drift(values, 1)], values[drift.free].min() / 2)

    def responses(self, received: Integers, period: Floats) -> Floats:
        """The four curves' values for every cycle, as if it had a stimulus."""
        cycles, found = self.cycles, []
        for actual, free in ((cycles.length, period), (cycles.burst, self.burst)):
            both = np.array([actual, cycles.following(np.where(received == 0, actual, np.nan))])
            found.append((free - both) / free)
        return np.concatenate(found)

    def doubts(self, trials: Integers) -> Iterator[str]:
        if text := irregularity(self.variation):
            yield text
        if self.lapses:
            yield (
                f"{self.lapses} free cycles were far from the usual length, as after a missed or "
                "doubled spike, and were left out of the free period."
            )
        if self.size < _FEWEST <= len(trials):
            yield (
                f"Only {self.size} cycles are free of stimuli, too few to measure jitter. "
                "If the cell has any, late phases are biased towards delay."
            )
        if self.fixed and self.size:
            lengths = self.cycles.length[self.free]
            allowed = max(0.01, 3 * np.nan_to_num(self.variation) / math.sqrt(self.size))
            if abs(lengths.mean() / self.fixed - 1) > allowed:
                yield (
                    f"The free cycles last {lengths.mean():.6g} on average, not {self.fixed:g}. "
                    "The difference counts as a response; leave out the period to avoid that."
                )
        elif self.drift.found:
            first, last = np.flatnonzero(self.free)[[0, -1]]
            if np.mean((trials < first) | (trials > last)) > 0.2:
                yield (
                    "The period drifts, and many trials have free cycles on one side only. "
                    "Further drift there counts as a response."
                )


def _lateness(phase: Floats, lengths: Floats) -> Floats:
    """The mean advance that jitter alone gives a trial at each phase. It is negative.

    A late stimulus can only land in a cycle that is long anyway (Phoka et al. 2010). The free
    cycles that lasted beyond that phase show how long.
    """
    ordered = np.sort(lengths / lengths.mean())
    tails = np.cumsum(ordered[::-1])[::-1] / np.arange(len(ordered), 0, -1)
    # Beyond the last few free cycles, the time that is left stays as it was there.
    last = len(ordered) - min(_FEWEST, len(ordered) // 3)
    reached = np.minimum(phase, ordered[last])
    return 1 - tails[np.searchsorted(ordered, reached)] - (phase - reached)


def _fit(trials: Trials, base: _Baseline, received: Integers, **facts: Any) -> MeasuredResponse:
    controls = base.responses(received, base.followed)[:, base.free]
    shift = np.zeros(len(trials))
    if base.size >= _FEWEST:
        shift = _lateness(trials.phase, 1 - controls[0])
    # Such a cycle was also that much further from its end than its phase says.
    phase = np.maximum(trials.phase + shift, 0)
    splines = {}
    for curve, control in zip(CURVES, controls, strict=True):
        values, both = getattr(trials, curve), ~np.isnan(control)
        known = ~np.isnan(values)
        if curve != CURVES[0] and (
            known.sum() < _FEWEST or len(np.unique(phase[known])) < MIN_POINTS
        ):
            continue
        error = 0.0
        if both.sum() > 2:
            spread = np.cov(controls[0, both], control[both])
            # The other curves share the bias as far as they vary with the cycle's length.
            values = values - shift * (spread[0, 1] / spread[0, 0] if spread[0, 0] > 1e-24 else 0)
            error = math.sqrt(spread[1, 1] / both.sum())
        ends = phase_range(np.r_[phase[known], np.minimum(trials.phase[known], 1)])
        spline = smooth(phase, values, ends=ends)
        # An error in the free value is common to all trials, and so does not show as scatter.
        common = np.full(len(spline.coefficients), error)
        splines[curve] = [dataclasses.replace(spline, modes=np.c_[spline.modes, common])]
    return response_from(splines, causal=True, **facts)


def _misfits(trials: Trials, fit: MeasuredResponse) -> Iterator[str]:
    inside = trials.phase <= 1
    expected = np.interp(trials.phase[inside], fit.phase, fit.first_order[0])
    misfit = np.abs(trials.first_order[inside] - expected)
    far = misfit > max(6 * np.median(misfit) / MEDIAN_DEVIATION, 0.1)
    if far.any():
        yield (
            f"{far.sum()} trials lie far from the curve, the first at time "
            f"{trials.time[inside][far][0]:.9g}. A spike may be missing or doubled there, or the "
            "response may have a jump, which a smooth curve cannot follow."
        )
    edges = np.sort(np.concatenate([[0, 1], trials.phase[inside]]))
    widest = np.argmax(np.diff(edges))
    if edges[widest + 1] - edges[widest] > 0.25:
        yield (
            f"No stimulus came between phases {edges[widest]:.2f} and {edges[widest + 1]:.2f}, "
            "so the trials say nothing of the response there."
        )
