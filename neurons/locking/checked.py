"""Predicted states beside the full circuit's."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maps.locking.uncertainty import StateUncertainty
from maps.networks.refinement import RefinedRhythm, quietest_moment
from maps.patterns.rhythm import LockedState, Rhythm
from maps.patterns.spike_pattern import Pattern, lag_difference
from maps.results import Record
from maps.visibility import internal
from neurons.circuits.free_starts import FreeStarts, Values
from neurons.cycles.cycle import LimitCycle
from neurons.locking.prediction import MAX_PREDICTION_ERROR, PredictedState
from neurons.rhythms.full_circuit import FullCircuit, Section
from neurons.rhythms.orbits import FullState

# Two predictions that are mirror images are equally near to an orbit, to within this.
EQUALLY_NEAR = 1e-6
# An error of 1% of a cycle shows in a figure.
_NOTABLE_DIFFERENCE = 0.01


@internal("initial_values", "is_refuted")
@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class CheckedState(LockedState):
    """A state, and the same state in the `full` circuit, or None if it has none.

    One that is not `predicted` was met only in the full circuit, and has that one's values. A
    state of a pair map with measured responses has their `uncertainty`.

    Where `lock` was asked about one `rhythm`, `growing` names the disturbances that grow, such as
    "within cluster 2" or "between clusters". A wave then has its `lag_per_segment`: the "mean", "min"
    and "max" of the lags of each cell behind the one before it, in cycles. Both are otherwise None.
    """

    full: FullState | None = None
    predicted: bool = True
    uncertainty: StateUncertainty | None = None
    growing: tuple[str, ...] | None = None
    lag_per_segment: Mapping[str, float] | None = None
    initial_values: Values = field(repr=False, default_factory=dict)

    @property
    def is_refuted(self) -> bool:
        """Whether it was sought in the full circuit, in vain."""
        return self.full is None and bool(self.initial_values)

    @property
    def difference(self) -> dict[str, float] | None:
        """The prediction minus the full circuit's value: for the period, and the lag most in error."""
        if self.full is None or not self.predicted:
            return None
        predicted, full = self.lag, self.full.spike_pattern

        def worst_error(pattern: Pattern) -> float:
            lags = pattern.lag.items()
            return max((lag_difference(predicted[n], lag) for n, lag in lags if lag >= 0), key=abs)

        lag = min(map(worst_error, full.shifts([full.lead])), key=abs)
        return {"lag": lag, "period": self.period - full.period}

    def record(self) -> Record:
        return {
            **super().record(),
            "full": self.full.record() if self.full else None,
            **self.attributes("predicted", "difference"),
            "uncertainty": self.uncertainty.record() if self.uncertainty else None,
            **({} if self.growing is None else self.attributes("growing", "lag_per_segment")),
        }


def _field_values(state: Rhythm, kind: type) -> dict[str, Any]:
    return {entry.name: getattr(state, entry.name) for entry in dataclasses.fields(kind)}


def unchecked(state: LockedState) -> CheckedState:
    return CheckedState(**_field_values(state, LockedState))


def unpredicted(orbit: FullState, warnings: Sequence[str] = ()) -> CheckedState:
    return CheckedState(
        **_field_values(orbit, Rhythm),
        burst=orbit.burst,
        warnings=tuple(warnings),
        share=orbit.share,
        copies=orbit.copies,
        initial_values=dict(orbit.initial_values),
        full=orbit,
        predicted=False,
    )


def guess_from(
    predicted: PredictedState, full: FullCircuit, cycles: Mapping[str, LimitCycle]
) -> tuple[Values, Section]:
    """A state of the full circuit near the prediction, and a section through it."""
    pattern, source, free = (
        predicted.state.spike_pattern,
        predicted.source,
        FreeStarts(full.assembly, cycles),
    )
    if isinstance(source, RefinedRhythm):
        moment, phases, variables = source.moment, dict(source.phases), dict(source.point)
    else:
        # In a pair each cell runs free, either since its onset or until its next.
        moment, phases = (
            quietest_moment(np.concatenate([*pattern.times.values()]), pattern.period),
            {},
        )
        ages = {name: (moment - times[0]) % pattern.period for name, times in pattern.times.items()}
        for name, cycle in cycles.items():
            if ages[name] == min(ages.values()):
                phases[name] = ages[name] / cycle.period
            else:
                phases[name] = 1 - (pattern.period - ages[name]) / cycle.period
        # Only the synapses' variables are read from this point, so any phase will do.
        variables = dict(
            zip(source.names, source.at_rhythm(0.5, pattern.period).tolist(), strict=True)
        )
    lead = pattern.lead
    section = Section(
        full.cells.index(lead),
        pattern.spikes[lead],
        False,
        pattern.since_lead(moment),
        pattern.period,
    )
    return free.start_on(pattern, moment, phases, variables), section


def is_counterpart(orbit: Pattern, state: LockedState, rivals: Sequence[PredictedState]) -> bool:
    """Whether an orbit is near a predicted state, and no nearer to any of its rivals."""
    distance = state.spike_pattern.distance(orbit)
    if not distance < MAX_PREDICTION_ERROR:
        return False
    return distance <= min(x.state.spike_pattern.distance(orbit) for x in rivals) + EQUALLY_NEAR


def with_verdict(state: LockedState, orbit: FullState | None, start: Values) -> CheckedState:
    """The prediction beside its `orbit`. Without one, the full circuit can still be run from `start`."""
    start = dict(orbit.initial_values) if orbit else start
    result = dataclasses.replace(unchecked(state), full=orbit, initial_values=start)
    return dataclasses.replace(result, warnings=(*state.warnings, *_disagreements(result)))


def _disagreements(state: CheckedState) -> Iterator[str]:
    full, difference = state.full, state.difference
    if full is None or difference is None:
        yield "No such rhythm was found in the full circuit near this prediction. Do not rely on it."
        return
    if full.stable != state.stable:
        truth = "stable" if full.stable else "not stable"
        yield f"In the full circuit this state is {truth}, unlike its prediction."
    lag, period = abs(difference["lag"]), abs(difference["period"]) / full.period
    if max(lag, period) > _NOTABLE_DIFFERENCE:
        yield (
            f"The prediction is off by {lag:.3f} in lag and {period:.1%} in period. "
            "Use the full circuit's values."
        )
    for cell, spikes in full.spikes.items():
        if spikes != state.spikes[cell]:
            yield f"In the full circuit {cell} has {spikes} spikes in a period, not {state.spikes[cell]}."
