"""The last stage of `lock`: each prediction in the full circuit, and the rhythms that none foresaw."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maps import display, progress
from maps.locking.pair import PairMap
from maps.networks.event_map import EventMap
from maps.networks.search import LONG_DELAY, SearchOptions, search_rhythms
from maps.patterns.rhythm import LockedState, Unlocked
from neurons.circuits.circuit import Circuit
from neurons.circuits.free_cycles import FreeCycles, find_cycles
from neurons.locking.checked import CheckedState, checked, matched, unchecked, unpredicted
from neurons.locking.prediction import PredictedState, PredictedStates
from neurons.models.model import Model
from neurons.rhythms.free_runs import PERIODS_RUN, Ending, run_freely
from neurons.rhythms.full_circuit import FullCircuit

# Shooting costs the square of the number of states, for each rhythm. Beyond these it takes hours.
_MAX_STATES, _MAX_CHECKS = 400, 24
# A rhythm that shrinks an error to this fraction within the runs cannot be what holds them up.
_SETTLED = 1e-3
# Each spike under way is a state.
_TOO_LONG = f"Nothing was checked in the full circuit, since a delay is over {LONG_DELAY} periods."


@dataclass(frozen=True)
class TrueRhythms:
    """The predicted `states` with their checks, then any others. `full` is the circuit that was run."""

    states: tuple[CheckedState, ...]
    warnings: tuple[str, ...]
    unlocked: Unlocked | None
    full: FullCircuit | None


def obstacle_to_check(cells: FreeCycles) -> str:
    """Why the full circuit cannot be run, or nothing."""
    models = [cell for cell in cells.circuit.cells.values() if isinstance(cell, Model)]
    if len(models) < len(cells.circuit.cells):
        return "Nothing was checked in a full circuit, because a cell has no equations."
    if sum(len(model.states) for model in models) > _MAX_STATES:
        return f"Nothing was checked in the full circuit, which has over {_MAX_STATES} states."
    return ""


def find_true_rhythms(
    cells: FreeCycles, prediction: PredictedStates, search: SearchOptions, tolerance: float
) -> TrueRhythms:
    rivals = [predicted.state for predicted in prediction.states]
    obstacle = obstacle_to_check(cells)
    if not obstacle and prediction.map is not None and cells.longest_delay() > LONG_DELAY:
        obstacle = _TOO_LONG
    if obstacle:
        return TrueRhythms(tuple(map(unchecked, rivals)), (obstacle,), prediction.unlocked, None)
    if not cells.cycles:
        raise next(iter(cells.resting.values()))
    full = FullCircuit(cells.circuit, cells.cycles, tolerance)

    states, warnings = [], []
    with progress.task("checking in the full circuit") as report:
        for predicted in prediction.states[:_MAX_CHECKS]:
            states.append(checked(predicted, rivals, full))
            report(len(states) / (len(rivals) + 1))
        if len(rivals) > _MAX_CHECKS:
            states += map(unchecked, rivals[_MAX_CHECKS:])
            warnings.append(f"Only the first {_MAX_CHECKS} states were checked.")
        known = [state.full for state in states if state.full]
        endings = run_freely(full, known, search, is_only_search=not prediction.has_run_starts)
    _require_firing(cells, endings)

    # Shooting can fail from a prediction whose rhythm a free run does reach.
    reached = [end.orbit for end in endings if end.orbit and end.orbit not in known]
    for index, state in enumerate(states):
        if state.is_refuted:
            states[index] = matched(rivals[index], rivals, reached) or state
    states += _unpredicted_states(endings, states, has_map=prediction.map is not None)
    for trouble, number in Counter(end.trouble for end in endings if end.trouble).items():
        warnings.append(f"From {number} of {len(endings)} starts the full circuit {trouble}.")
    unlocked = _unlocked(endings, tuple(cells.circuit.cells))
    unsettled = [] if prediction.unlocked else _not_yet_settled(endings, states)
    if prediction.map is None:
        return TrueRhythms(tuple(states), (*warnings, *unsettled), unlocked, full)
    warnings += unsettled or _disagreement_on_unlocked(prediction.unlocked, unlocked, len(endings))
    return TrueRhythms(tuple(states), tuple(warnings), prediction.unlocked, full)


def check_states(
    circuit: Circuit,
    map: PairMap | EventMap,
    states: Sequence[LockedState],
    tolerance: float,
    seed: int = 0,
) -> tuple[CheckedState, ...]:
    """The check alone, for the `states` that a default search has found in the circuit's `map`."""
    cells = find_cycles(circuit, tolerance)
    full = FullCircuit(cells.circuit, cells.cycles, tolerance)
    if isinstance(map, PairMap):
        predictions = [PredictedState(state, map) for state in states]
    else:
        _, sources = search_rhythms(map, SearchOptions(seed=seed))
        predictions = [PredictedState(*both) for both in zip(states, sources, strict=True)]
    return tuple(checked(predicted, states, full) for predicted in predictions)


def _require_firing(cells: FreeCycles, endings: Sequence[Ending]) -> None:
    """A cell that rests alone and in the circuit too is more likely a mistake than a finding."""
    for index, name in enumerate(cells.circuit.cells):
        in_a_rhythm = any(end.orbit.spikes[name] for end in endings if end.orbit)
        unlocked = any(end.rates[index] for end in endings if end.rates is not None)
        if name in cells.resting and not (in_a_rhythm or unlocked):
            raise cells.resting[name]


def _unpredicted_states(
    endings: Sequence[Ending], states: Sequence[CheckedState], *, has_map: bool
) -> list[CheckedState]:
    new = []
    for orbit, number in Counter(end.orbit for end in endings if end.orbit).items():
        if any(state.full is orbit for state in states):
            continue
        starts = f"From {number} of {len(endings)} starts"
        if endings[0].orbit is orbit:
            starts += ", its initial values among them,"
        verb = "settles on" if orbit.stable else "is held by its symmetry on"
        rhythm = "this rhythm, which the map does not predict" if has_map else "this rhythm"
        new.append(unpredicted(orbit, f"{starts} the full circuit {verb} {rhythm}."))
    return new


def _unlocked(endings: Sequence[Ending], cells: Sequence[str]) -> Unlocked | None:
    rates = [end.rates for end in endings if end.rates is not None]
    if not rates:
        return None
    means = dict(zip(cells, np.mean(rates, axis=0).tolist(), strict=True))
    return Unlocked(len(rates) / len(endings), means)


def _not_yet_settled(endings: Sequence[Ending], states: Sequence[CheckedState]) -> list[str]:
    """A warning, if every run that has not locked changes so slowly that it may yet."""
    unlocked = [end for end in endings if end.rates is not None]
    if not unlocked or not all(end.nearly_repeats for end in unlocked):
        return []
    text = (
        f"From {len(unlocked)} of {len(endings)} starts the full circuit has not yet settled after "
        f"{PERIODS_RUN} free periods. Its lags change slowly, so it may lock later or drift for ever."
    )
    multipliers = [abs(x.full.multipliers[0]) for x in states if x.full and x.full.stable]
    if multipliers and max(multipliers) ** PERIODS_RUN > _SETTLED:
        periods = -1 / np.log(max(multipliers))
        text += (
            f" A stable rhythm here is approached with a time constant of {periods:.0f} periods."
        )
    return [text]


def _disagreement_on_unlocked(
    predicted: Unlocked | None, true: Unlocked | None, starts: int
) -> list[str]:
    if true and not predicted:
        return [
            f"From {round(true.share * starts)} of {starts} starts the full circuit has not locked "
            f"after {PERIODS_RUN} free periods, with rates as {display.ratio(true.rates.values())}. "
            "The map does not predict that."
        ]
    if predicted and not true and predicted.share > 0.5:
        return ["The map stays unlocked from most starts, but the full circuit never did."]
    return []
