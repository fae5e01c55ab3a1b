"""A run keeps firing, and no pattern repeats. What it does in place of that."""

from __future__ import annotations

import numpy as np

from neurons.cycles.refinement import MIN_SPIKES, NEARLY_REPEATS, near_periods
from neurons.cycles.silence import NoRhythmError, listed
from neurons.cycles.transient import Transient
from neurons.simulation.bursts import split_bursts

# These only choose the words of an error. A steady drift moves a range by two thirds of itself.
_DRIFT = 0.5
# A state is named if it varies by this fraction of the one that varies most.
_NOTABLE_CHANGE = 0.1
# Bursts look regular to the eye if their periods vary by less than this fraction.
_REGULAR_BURSTS = 0.2
_GO_ON = "Simulate it for longer, and start from where that ends."


def irregularity(run: Transient) -> NoRhythmError:
    subject, count = f"'{run.model.name}'", len(run.times)
    if count < MIN_SPIKES:
        return NoRhythmError(
            f"{subject} gave only {count} spike(s) in a very long run", advice=_GO_ON
        )
    if drifting := run.drifting(run.points, _DRIFT):
        return NoRhythmError(
            f"{subject} is still drifting after {count} spikes, above all in {drifting[0]}",
            advice=_GO_ON,
        )
    times = run.times[count // 2 :]
    intervals = np.diff(times)
    if np.ptp(intervals) < NEARLY_REPEATS * intervals.min():
        changes = np.abs(run.offsets(run.points[count // 2 :], run.points[-1])).max(axis=0)
        order = [i for i in np.argsort(-changes) if changes[i] >= _NOTABLE_CHANGE * changes.max()]
        return NoRhythmError(
            f"{subject} fires about every {intervals[-1]:.6g}, but after {count} spikes these still "
            f"do not repeat: {listed([run.model.states[i] for i in order])}",
            advice=_GO_ON,
        )
    problem = f"{subject} fires irregularly: no pattern repeated within {count} spikes"
    # The first burst may have begun before these times.
    onsets = split_bursts(times, intervals.max() / 2)[0][1:]
    periods, spikes = np.diff(times[onsets]), np.diff(onsets)
    if len(periods) > 2 and spikes.min() > 1 and np.ptp(periods) < _REGULAR_BURSTS * periods.min():
        return NoRhythmError(
            problem,
            advice=f"Its bursts have {spikes.min()} to {spikes.max()} spikes, and come every "
            f"{periods.min():.6g} to {periods.max():.6g}. It may be weakly chaotic, or pass so slowly "
            "through an instability that rounding decides when it leaves. Simulate it to see.",
        )
    advice = "It may be chaotic, or hold two rhythms that do not lock. Simulate it to see."
    if lag := next(near_periods(run), 0):
        time = times[-1] - run.times[-1 - lag]
        advice = f"It comes close every {lag} spike(s), or {time:.6g}. {advice}"
    return NoRhythmError(
        f"{problem}, whose intervals range from {intervals.min():.6g} to {intervals.max():.6g}",
        advice=advice,
    )
