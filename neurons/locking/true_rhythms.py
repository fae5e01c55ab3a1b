"""The last stage of `lock`: each prediction in the full circuit, and the rhythms that none foresaw."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.networks.search import LONG_DELAY, SearchOptions
from maps.patterns.rhythm import Unlocked
from neurons.circuits.free_cycles import FreeCycles
from neurons.circuits.free_starts import Values
from neurons.locking.checked import (
    CheckedState,
    guess_from,
    is_counterpart,
    unchecked,
    unpredicted,
    with_verdict,
)
from neurons.locking.prediction import PredictedStates
from neurons.models.model import Model
from neurons.rhythms.findings import Findings, SearchSummary, summary_of
from neurons.rhythms.full_circuit import FullCircuit
from neurons.rhythms.one_circuit import find_rhythms, plan_of, probe
from neurons.rhythms.orbits import Guess, Orbit
from neurons.rhythms.search import Search, searched

# Shooting costs the square of the number of states, for each rhythm. Beyond these it takes hours.
_MAX_STATES, _MAX_CHECKS = 400, 24
# A prediction of a stable rhythm that Newton's method cannot use is run for up to so many stages. They
# shrink its error twenty times at a multiplier of 0.999.
_SETTLING_STAGES = 8
# Each spike under way is a state.
_TOO_LONG = f"Nothing was checked in the full circuit, since a delay is over {LONG_DELAY} periods."


@dataclass(frozen=True)
class TrueRhythms:
    """The predicted `states` with their checks, then any others. `full` is the circuit that was run."""

    states: tuple[CheckedState, ...]
    warnings: tuple[str, ...]
    unlocked: Unlocked | None
    full: FullCircuit | None = None
    search: SearchSummary | None = None


@dataclass
class _Check:
    """The `start` that a prediction gives, and any `orbit` of its own with that one's `index`."""

    start: Values
    orbit: Orbit | None = None
    index: int = -1


def obstacle_to_check(cells: FreeCycles) -> str:
    """Why the full circuit cannot be run, or nothing."""
    models = [cell for cell in cells.circuit.cells.values() if isinstance(cell, Model)]
    if len(models) < len(cells.circuit.cells):
        return "Nothing was checked in a full circuit, because a cell has no equations."
    if sum(len(cell.states) for cell in models) > _MAX_STATES:
        return f"Nothing was checked in the full circuit, which has over {_MAX_STATES} states."
    return ""


def find_true_rhythms(
    cells: FreeCycles, prediction: PredictedStates, options: SearchOptions, tolerance: float
) -> TrueRhythms:
    obstacle = obstacle_to_check(cells)
    if not obstacle and prediction.map is not None and cells.longest_delay() > LONG_DELAY:
        obstacle = _TOO_LONG
    if obstacle:
        states = tuple(unchecked(predicted.state) for predicted in prediction.states)
        return TrueRhythms(states, (obstacle,), prediction.unlocked)
    work = functools.partial(_search, prediction=prediction, options=options)
    return searched(
        cells, {}, plan_of(options.max_spikes), work, seed=options.seed, tolerance=tolerance
    )


def _search(search: Search, prediction: PredictedStates, options: SearchOptions) -> TrueRhythms:
    # The predictions come first, so that of two mirror images the one that they name is kept.
    checks = _check_predictions(search, prediction)
    findings = find_rhythms(search, int(options.starts) if options.has_chosen_starts else None)
    _adopt_known_orbits(search, prediction, checks)

    states = [unchecked(predicted.state) for predicted in prediction.states]
    for number, check in enumerate(checks):
        full = findings.rhythm(check.index, check.orbit) if check.orbit else None
        states[number] = with_verdict(prediction.states[number].state, full, check.start)
    for index in findings.indices:
        if all(check.index != index for check in checks):
            notes = _how_it_was_found(findings, index, has_map=prediction.map is not None)
            states.append(unpredicted(findings.rhythm(index), notes))

    warnings = [*findings.warnings(), *_silent_cells(search.cells, findings)]
    if len(checks) < len(prediction.states):
        warnings.append(f"Only the first {_MAX_CHECKS} states were checked.")
    if prediction.map is not None:
        warnings += _disagreement_on_unlocked(prediction.unlocked, findings.unlocked)
    summary = summary_of(findings.outcomes)
    return TrueRhythms(tuple(states), tuple(warnings), findings.unlocked, search.full, summary)


def _check_predictions(search: Search, prediction: PredictedStates) -> list[_Check]:
    """Shoot from each. One of a stable rhythm that this does not confirm is left to settle."""
    full, rivals = search.full, [predicted.state for predicted in prediction.states]
    checks, guesses = [], []
    for predicted in prediction.states[:_MAX_CHECKS]:
        start, section = guess_from(predicted, full, search.cells.cycles)
        checks.append(_Check(start))
        guesses.append(Guess(full.point_of(start), section, {}))
    closed = search.catalogue.close([0] * len(guesses), guesses)
    for check, state, result in zip(checks, rivals, closed, strict=False):
        if result and is_counterpart(result[0].pattern, state, rivals):
            check.orbit, check.index = result
    doubtful = [
        guess.point
        for guess, check, state in zip(guesses, checks, rivals, strict=False)
        if state.stable and not (check.orbit and check.orbit.stable)
    ]
    probe(search, np.array(doubtful), pinned=True, stages=_SETTLING_STAGES)
    return checks


def _adopt_known_orbits(
    search: Search, prediction: PredictedStates, checks: Sequence[_Check]
) -> None:
    """Shooting can fail from a prediction whose rhythm the search does reach."""
    rivals = [predicted.state for predicted in prediction.states]
    for check, state in zip(checks, rivals, strict=False):
        for index, orbit in enumerate(search.catalogue.orbits[0]):
            is_free = all(other.index != index for other in checks)
            if not check.orbit and is_free and is_counterpart(orbit.pattern, state, rivals):
                check.orbit, check.index = orbit, index


def _how_it_was_found(findings: Findings, index: int, *, has_map: bool) -> list[str]:
    count, orbit = findings.counts[index], findings.orbits[index]
    if not count:
        return ["The map does not predict this rhythm."] if has_map and orbit.stable else []
    starts = f"From {count} of {len(findings.outcomes)} starts"
    if is_own := findings.outcomes[0] == index:
        starts += ", its initial values among them,"
    rhythm = "this rhythm, which the map does not predict" if has_map else "this rhythm"
    if orbit.stable:
        return [f"{starts} the full circuit settles on {rhythm}."]
    if is_own and count == 1:
        return [f"{starts} the full circuit is held by its symmetry on {rhythm}."]
    return [f"{starts} the full circuit approaches {rhythm}, though some disturbances lead away."]


def _silent_cells(cells: FreeCycles, findings: Findings) -> Iterator[str]:
    """A cell that fires neither alone nor in the circuit may be a finding, or a mistake."""
    for index, name in enumerate(cells.circuit.cells):
        in_a_rhythm = any(len(orbit.spikes[index]) for orbit in findings.orbits)
        unlocked = findings.unlocked and findings.unlocked.rates[name]
        if name in cells.resting and not (in_a_rhythm or unlocked):
            yield f"'{name}' fires in no rhythm of the circuit, and has none alone: {cells.resting[name]}"


def _disagreement_on_unlocked(predicted: Unlocked | None, true: Unlocked | None) -> list[str]:
    if true and not predicted:
        share = display.percent(true.share)
        return [
            f"From {share} of the starts the full circuit does not lock. The map does not predict that."
        ]
    if predicted and not true and predicted.share > 0.5:
        return ["The map stays unlocked from most starts, but the full circuit never did."]
    return []
