"""The fourth stage of `lock`: the states that the maps of a circuit predict, taken together."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

from maps.errors import PulselockError
from maps.locking.pair import PairMap
from maps.locking.states import locked_states
from maps.networks.event_map import EventMap
from maps.networks.refinement import RefinedRhythm
from maps.networks.search import SearchOptions, search_rhythms, symmetry_of
from maps.patterns.rhythm import LockedState, Unlocked
from maps.patterns.symmetry import Symmetry
from neurons.locking.reduction import CircuitMaps

# In lag or period. A state of the event map this near to one of the pair map confirms it.
_SMALL_DIFFERENCE = 0.05
# A state further than this from a prediction is another: it would be nearly as close to the one
# halfway round.
MAX_PREDICTION_ERROR = 0.2
# Two fixed points of one map are mirror images to within their own error, which is below this.
_MIRROR_ERROR = 1e-6


@dataclass(frozen=True)
class PredictedState:
    """A `state` and its `source`, from which the full circuit is started."""

    state: LockedState
    source: PairMap | RefinedRhythm


@dataclass(frozen=True)
class PredictedStates:
    """What the maps say. `map` is the pair map if one applies, and None if no map does."""

    map: PairMap | EventMap | None
    states: tuple[PredictedState, ...] = ()
    rejected: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unlocked: Unlocked | None = None
    has_run_starts: bool = False


def no_prediction(error: PulselockError) -> PredictedStates:
    note = (
        f"No phase map captures this circuit ({error.problem}). The states are the full circuit's."
    )
    return PredictedStates(None, warnings=(note,))


def predict_states(maps: CircuitMaps, search: SearchOptions) -> PredictedStates:
    """Every fixed point of the pair map, and the rhythms that the event map reaches from many starts."""
    prediction = PredictedStates(maps.events)
    if maps.pair is not None:
        fixed = locked_states(maps.pair)
        alternating = tuple(PredictedState(state, maps.pair) for state in fixed)
        prediction = PredictedStates(maps.pair, alternating, fixed.rejected, fixed.warnings)
    if maps.events is None:
        return prediction
    reached, refined = search_rhythms(maps.events, search)
    states = _merged(
        _without_mirror_images(prediction.states, symmetry_of(maps.events)),
        [PredictedState(state, source) for state, source in zip(reached, refined, strict=True)],
    )
    warnings = (*prediction.warnings, *reached.warnings)
    return dataclasses.replace(
        prediction, states=states, warnings=warnings, unlocked=reached.unlocked, has_run_starts=True
    )


def _changed(predicted: PredictedState, **changes: float) -> PredictedState:
    return PredictedState(dataclasses.replace(predicted.state, **changes), predicted.source)  # type: ignore[arg-type]


def _without_mirror_images(
    alternating: Sequence[PredictedState], symmetry: Symmetry
) -> list[PredictedState]:
    kept: list[PredictedState] = []
    for new in alternating:
        for index, old in enumerate(kept):
            if symmetry.relates(old.state.spike_pattern, new.state.spike_pattern, _MIRROR_ERROR):
                kept[index] = _changed(old, copies=2)
                break
        else:
            kept.append(new)
    return kept


def _merged(
    alternating: Sequence[PredictedState], reached: Sequence[PredictedState]
) -> tuple[PredictedState, ...]:
    """A rhythm that both maps have is listed once.

    Where they agree it is the pair map's, with the event map's share of starts. Where they do not it
    is the event map's, which leaves out less.
    """
    shares, confirmed, others = [0.0] * len(alternating), set(), []
    for new in reached:
        distances = [
            _distance(old, new) if old.state.stable == new.state.stable else math.inf
            for old in alternating
        ]
        if min(distances, default=math.inf) > _SMALL_DIFFERENCE:
            others.append(new)
        else:
            confirmed.add(nearest := distances.index(min(distances)))
            shares[nearest] += new.state.share
    listed = [_changed(old, share=x) for old, x in zip(alternating, shares, strict=True)]

    candidates = [
        (_distance(old, new), index, other)
        for index, old in enumerate(alternating)
        for other, new in enumerate(others)
    ]
    merged = set()
    for distance, index, other in sorted(candidates):
        if distance < MAX_PREDICTION_ERROR and index not in confirmed and other not in merged:
            listed[index] = _corrected(alternating[index].state, others[other])
            confirmed.add(index)
            merged.add(other)
    return (*listed, *(new for other, new in enumerate(others) if other not in merged))


def _distance(of_pair_map: PredictedState, of_event_map: PredictedState) -> float:
    # Synchrony lies outside the pair map, however near to it one of that map's states is.
    if of_event_map.state.kind == "synchrony":
        return math.inf
    return of_pair_map.state.spike_pattern.distance(of_event_map.state.spike_pattern)


def _corrected(of_pair_map: LockedState, of_event_map: PredictedState) -> PredictedState:
    lag = list(of_pair_map.lag.values())[-1]
    note = (
        f"This is the event map's state. The pair map, which leaves out more, has it with a period "
        f"of {of_pair_map.period:.6g} and a lag of {lag:.4f}, and calls it "
        f"{'stable' if of_pair_map.stable else 'not stable'}."
    )
    state = dataclasses.replace(of_event_map.state, warnings=(*of_event_map.state.warnings, note))
    return PredictedState(state, of_event_map.source)
