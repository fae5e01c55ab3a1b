"""Predicted states beside the full circuit's."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from maps.locking.uncertainty import StateUncertainty
from maps.networks.refinement import RefinedRhythm
from maps.patterns.rhythm import LockedState, Rhythm
from maps.patterns.spike_pattern import Pattern, lag_difference
from maps.results import Record
from maps.visibility import internal
from neurons.locking.prediction import MAX_PREDICTION_ERROR, PredictedState
from neurons.rhythms.full_circuit import FullCircuit, FullState, Values

# Two predictions that are mirror images are equally near to an orbit, to within this.
_EQUALLY_NEAR = 1e-6
# An error of 1% of a cycle shows in a figure.
_NOTABLE_DIFFERENCE = 0.01


@internal("initial_values", "is_refuted")
@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class CheckedState(LockedState):
    """A state, and the same state in the `full` circuit, or None if it has none.

    One that is not `predicted` was met only in the full circuit, and has that one's values. A
    state of a pair map with measured responses has their `uncertainty`.
    """

    full: FullState | None = None
    predicted: bool = True
    uncertainty: StateUncertainty | None = None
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
        }


def _field_values(state: Rhythm, kind: type) -> dict[str, Any]:
    return {entry.name: getattr(state, entry.name) for entry in dataclasses.fields(kind)}


def unchecked(state: LockedState) -> CheckedState:
    return CheckedState(**_field_values(state, LockedState))


def unpredicted(orbit: FullState, warning: str) -> CheckedState:
    return CheckedState(
        **_field_values(orbit, Rhythm),
        burst=orbit.burst,
        warnings=(warning,),
        initial_values=dict(orbit.initial_values),
        full=orbit,
        predicted=False,
    )


def _start_near(predicted: PredictedState, full: FullCircuit) -> tuple[Values, float]:
    """A state of the full circuit near the prediction, and its moment in the pattern."""
    pattern, source = predicted.state.spike_pattern, predicted.source
    if isinstance(source, RefinedRhythm):
        return full.start_on(pattern, source.moment, source.phases, source.point), source.moment
    # In a pair each cell runs free, either since its onset or until its next.
    moment, phases = full.quiet_moment(pattern), {}
    ages = {name: (moment - times[0]) % pattern.period for name, times in pattern.times.items()}
    for name, cycle in full.cycles.items():
        if ages[name] == min(ages.values()):
            phases[name] = ages[name] / cycle.period
        else:
            phases[name] = 1 - (pattern.period - ages[name]) / cycle.period
    # Only the synapses' variables are read from this point, so any phase will do.
    settled = dict(zip(source.names, source.at_rhythm(0.5, pattern.period).tolist(), strict=True))
    return full.start_on(pattern, moment, phases, settled), moment


def checked(
    predicted: PredictedState, rivals: Sequence[LockedState], full: FullCircuit
) -> CheckedState:
    """Shoot from the prediction, and put it beside the orbit that is found, if that is its own."""
    state, (start, moment) = predicted.state, _start_near(predicted, full)
    multiplier = float(abs(state.multipliers[0])) if state.stable else None
    orbits = full.orbits_near(start, state.spike_pattern, moment, multiplier=multiplier)
    return matched(state, rivals, orbits) or _with_verdict(state, None, start)


def matched(
    state: LockedState, rivals: Sequence[LockedState], orbits: Iterable[FullState]
) -> CheckedState | None:
    """The prediction beside the first of the `orbits` that is near it, and no nearer to a rival."""
    for orbit in orbits:
        distance = state.spike_pattern.distance(orbit.spike_pattern)
        nearest = min(rival.spike_pattern.distance(orbit.spike_pattern) for rival in rivals)
        if distance <= nearest + _EQUALLY_NEAR and distance < MAX_PREDICTION_ERROR:
            return _with_verdict(state, orbit, dict(orbit.initial_values))
    return None


def _with_verdict(state: LockedState, orbit: FullState | None, start: Values) -> CheckedState:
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
