"""Predicted states beside the full circuit's."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maps.locking.pair import PairMap
from maps.locking.uncertainty import StateUncertainty
from maps.networks.refinement import Refined
from maps.patterns.rhythm import LockedState, Rhythm
from maps.results import Record
from maps.visibility import internal
from neurons.circuits.full_check import FullCircuit, FullState, Values

# An orbit further than this from a prediction, in lag or period, is another state.
_SAME_STATE = 0.2
_NOTABLE_DIFFERENCE = 0.01


@internal("initial_values")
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
    def difference(self) -> dict[str, float] | None:
        """The prediction minus the full circuit's value: for the period, and the lag most in error."""
        if self.full is None or not self.predicted:
            return None
        ours, full = self.lag, self.full.spike_pattern
        gaps = (
            [(ours[name] - lag + 0.5) % 1 - 0.5 for name, lag in shifted.lag.items() if lag >= 0]
            for shifted in full.shifts([full.lead])
        )
        lag = min((max(own, key=abs) for own in gaps), key=abs)
        return {"lag": lag, "period": self.period - full.period}

    def record(self) -> Record:
        return {
            **super().record(),
            "full": self.full.record() if self.full else None,
            **self.attributes("predicted", "difference"),
            "uncertainty": self.uncertainty.record() if self.uncertainty else None,
        }


def _fields(state: Rhythm, kind: type) -> dict[str, Any]:
    return {own.name: getattr(state, own.name) for own in dataclasses.fields(kind)}


def unchecked(state: LockedState) -> CheckedState:
    return CheckedState(**_fields(state, LockedState))


def unpredicted(orbit: FullState, warning: str) -> CheckedState:
    own = {
        "burst": orbit.burst,
        "warnings": (warning,),
        "initial_values": dict(orbit.initial_values),
    }
    return CheckedState(**_fields(orbit, Rhythm), **own, full=orbit, predicted=False)  # type: ignore[arg-type]


def _guess(
    state: LockedState, source: PairMap | Refined, full: FullCircuit
) -> tuple[Values, float]:
    """A state of the full circuit near the prediction, and its moment in the pattern."""
    pattern = state.spike_pattern
    if isinstance(source, Refined):
        phases = {
            n.removesuffix(".phase"): x for n, x in source.point.items() if n.endswith(".phase")
        }
        return full.start_on(pattern, source.moment, phases, source.point), source.moment
    # In a pair each cell runs free, either since its onset or until its next.
    moment, phases = full.moment_in(pattern), {}
    ages = {name: (moment - own[0]) % state.period for name, own in pattern.times.items()}
    for name, cycle in full.cycles.items():
        fired_last = ages[name] == min(ages.values())
        phases[name] = (
            ages[name] / cycle.period
            if fired_last
            else 1 - (state.period - ages[name]) / cycle.period
        )
    settled = dict(zip(source.names, source.at_rhythm(0.5, state.period).tolist(), strict=True))
    return full.start_on(pattern, moment, phases, settled), moment


def checked(
    state: LockedState, source: PairMap | Refined, rivals: Sequence[LockedState], full: FullCircuit
) -> CheckedState:
    """Shoot from the prediction. An orbit counts if it is near, and no nearer to one of the `rivals`."""
    start, moment = _guess(state, source, full)
    result = dataclasses.replace(unchecked(state), initial_values=start)
    for orbit in full.orbits_near(start, state.spike_pattern, moment, settle=state.stable):
        own = state.spike_pattern.distance(orbit.spike_pattern)
        nearest = np.min([rival.spike_pattern.distance(orbit.spike_pattern) for rival in rivals])
        if own <= nearest + 1e-6 and own < _SAME_STATE:
            result = dataclasses.replace(
                result, full=orbit, initial_values=dict(orbit.initial_values)
            )
            break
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
