"""What the maps of a circuit predict, taken together."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field

from maps.errors import InputError
from maps.locking.pair import PairMap
from maps.locking.states import locked_states
from maps.networks.event_map import EventMap
from maps.networks.refinement import Refined
from maps.networks.search import survey, symmetry_of
from maps.patterns.rhythm import LockedState, Unlocked
from neurons.circuits.reduction import Reduction

# The two maps differ by the second-order responses, so their states may lie this far apart.
_SAME_STATE = 0.05


@dataclass
class Prediction:
    """Each state with what it came from: the pair map, or a rhythm of the event map."""

    map: PairMap | EventMap | None = None
    states: list[tuple[LockedState, PairMap | Refined]] = field(default_factory=list)
    rejected: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)
    unlocked: Unlocked | None = None


def predict(
    reduction: Reduction,
    *,
    second_order: bool | None,
    burst_response: bool,
    functional: bool,
    search: tuple[int, int, int],
) -> Prediction:
    """Where the pair map applies it gives the states that alternate, and the event map the rest."""
    found = Prediction()
    if obstacle := reduction.obstacle_to_pair():
        if burst_response or functional:
            raise InputError(
                f"burst and functional responses are for the pair map, but {obstacle}."
            )
    else:
        options = {"second_order": bool(second_order), "burst_response": burst_response}
        pair = reduction.pair_map(functional, **options)
        own = locked_states(pair)
        found = Prediction(pair, [(s, pair) for s in own], own.rejected, [*own.warnings])
        if functional or not (pair.a.fires_alone and pair.b.fires_alone):
            return found

    events = reduction.event_map(second_order is not False)
    rhythms, sources = survey(events, *search)
    found.map, found.unlocked = found.map or events, rhythms.unlocked
    found.warnings += rhythms.warnings
    symmetry, alternating = symmetry_of(events), found.states
    found.states = []
    for state, source in alternating:
        mirrors = (
            i
            for i, (s, _) in enumerate(found.states)
            if symmetry.relates(s.spike_pattern, state.spike_pattern, 1e-6)
        )
        if (index := next(mirrors, None)) is None:
            found.states.append((dataclasses.replace(state, share=0.0), source))
        else:
            found.states[index] = dataclasses.replace(found.states[index][0], copies=2), source
    alternating = found.states.copy()
    for rhythm, refined in zip(rhythms, sources, strict=True):
        gaps = [
            state.spike_pattern.distance(rhythm.spike_pattern)
            if state.stable == rhythm.stable
            else math.inf
            for state, _ in alternating
        ]
        if rhythm.kind == "synchrony" or min(gaps, default=math.inf) > _SAME_STATE:
            found.states.append((rhythm, refined))
        else:
            state, source = found.states[index := gaps.index(min(gaps))]
            found.states[index] = (
                dataclasses.replace(state, share=state.share + rhythm.share),
                source,
            )
    return found
