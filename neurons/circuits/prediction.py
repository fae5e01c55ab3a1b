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
from neurons.circuits.reduction import CircuitMaps

# In lag. The two maps differ by the second-order responses, so their states may lie this far apart.
_MAX_MAP_DIFFERENCE = 0.05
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
    """A rhythm that both maps have is listed as the pair map's, with the event map's share of starts."""
    shares, others = [0.0] * len(alternating), []
    for new in reached:
        distances = [
            old.state.spike_pattern.distance(new.state.spike_pattern)
            if old.state.stable == new.state.stable
            else math.inf
            for old in alternating
        ]
        # Synchrony lies outside the pair map, however near to it one of that map's states is.
        if new.state.kind == "synchrony" or min(distances, default=math.inf) > _MAX_MAP_DIFFERENCE:
            others.append(new)
        else:
            shares[distances.index(min(distances))] += new.state.share
    with_shares = (_changed(old, share=x) for old, x in zip(alternating, shares, strict=True))
    return (*with_shares, *others)
