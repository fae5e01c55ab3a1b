"""A run keeps firing, and no pattern repeats. What it does in place of that."""

from __future__ import annotations

import numpy as np

from neurons.cycles.refinement import NEARLY_REPEATS, patterns
from neurons.cycles.silence import NoRhythmError, listed
from neurons.cycles.transient import Approach

_GO_ON = "Simulate it for longer, and start from where that ends."


def irregularity(run: Approach) -> NoRhythmError:
    subject, count = f"'{run.model.name}'", len(run.times)
    if count < 8:
        return NoRhythmError(f"{subject} gave only {count} spike(s) in a very long run. {_GO_ON}")
    if drifting := run.drifting(run.points, 0.5):
        return NoRhythmError(
            f"{subject} is still drifting after {count} spikes, above all in {drifting[0]}. {_GO_ON}"
        )
    times = run.times[count // 2 :]
    intervals = np.diff(times)
    if np.ptp(intervals) < NEARLY_REPEATS * intervals.min():
        changes = np.abs(run.offsets(run.points[count // 2 :], run.points[-1])).max(axis=0)
        order = [i for i in np.argsort(-changes) if changes[i] >= changes.max() / 10]
        return NoRhythmError(
            f"{subject} fires about every {intervals[-1]:.6g}, but after {count} spikes these still "
            f"do not repeat: {listed([run.model.states[i] for i in order])}. {_GO_ON}"
        )
    start = f"{subject} fires irregularly: no pattern repeated within {count} spikes"
    onsets = 1 + np.flatnonzero(intervals > intervals.max() / 2)
    periods, spikes = np.diff(times[onsets]), np.diff(onsets)
    if len(periods) > 2 and spikes.min() > 1 and np.ptp(periods) < 0.2 * periods.min():
        return NoRhythmError(
            f"{start}. Its bursts have {spikes.min()} to {spikes.max()} spikes, and come every "
            f"{periods.min():.6g} to {periods.max():.6g}. It may be weakly chaotic, or pass so slowly "
            "through an instability that rounding decides when it leaves. Simulate it to see."
        )
    nearly = ""
    if lag := next(patterns(run), 0):
        nearly = f" It comes close every {lag} spike(s), or {times[-1] - run.times[-1 - lag]:.6g}."
    return NoRhythmError(
        f"{start}, whose intervals range from {intervals.min():.6g} to {intervals.max():.6g}."
        f"{nearly} It may be chaotic, or hold two rhythms that do not lock. Simulate it to see."
    )
