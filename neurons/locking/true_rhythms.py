"""The last stage of `lock`: each prediction in the full circuit, and the rhythms that none foresaw."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.networks.search import LONG_DELAY, SearchOptions
from maps.patterns.rhythm import LockedState, Unlocked
from maps.results import point_columns
from maps.solvers.grids import shape_of
from neurons.circuits.free_cycles import FreeCycles, KnownCycles, find_cycles
from neurons.circuits.free_starts import Values
from neurons.locking.checked import (
    EQUALLY_NEAR,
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
from neurons.rhythms.orbits import Guess, Orbit
from neurons.rhythms.search import Search, searched
from neurons.rhythms.strategy import Strategy, find_rhythms, probe, strategy_for

# Shooting costs the square of the number of states, for each rhythm. Beyond these it takes hours.
_MAX_STATES, _MAX_CHECKS = 400, 24
# A prediction of a stable rhythm that Newton's method cannot use is run for up to so many stages. They
# shrink its error twenty times at a multiplier of 0.999.
_SETTLING_STAGES = 8
ASK_FOR_ONE = (
    "In a larger network, ask about one rhythm, as with rhythm='synchrony' or --rhythm synchrony."
)
# Each spike under way is a state.
_TOO_LONG = f"Nothing was checked in the full circuit, since a delay is over {LONG_DELAY} periods."


@dataclass(frozen=True)
class TrueRhythms:
    """The predicted `states` with their checks, then any others. `searched` is what was run.

    The cells that are `held_above` their threshold in some stable rhythm count as silenced there.
    """

    states: tuple[CheckedState, ...]
    warnings: tuple[str, ...]
    unlocked: Unlocked | None
    searched: Search | None = None
    search: SearchSummary | None = None
    held_above: tuple[str, ...] = ()


@dataclass
class _Check:
    """The `start` that a predicted `state` gives, and any `orbit` of its own with that one's `index`."""

    state: LockedState
    start: Values
    orbit: Orbit | None = None
    index: int = -1


def obstacle_to_check(cells: FreeCycles) -> str:
    """Why the full circuit cannot be run, or nothing."""
    models = [cell for cell in cells.circuit.cells.values() if isinstance(cell, Model)]
    if len(models) < len(cells.circuit.cells):
        return "Nothing was checked in a full circuit, because a cell has no equations."
    # In a network that is one model, each cell is the whole of it.
    parts = models if cells.circuit.has_separate_cells else models[:1]
    if sum(len(model.states) for model in parts) > _MAX_STATES:
        text = f"Nothing was checked in the full circuit, which has over {_MAX_STATES} states."
        return f"{text} {ASK_FOR_ONE}"
    return ""


def obstacle_to_search(cells: FreeCycles, *, has_map: bool) -> str:
    """The same, and where a map can answer instead, why the full circuit would take too long."""
    return obstacle_to_check(cells) or (
        _TOO_LONG if has_map and cells.longest_delay() > LONG_DELAY else ""
    )


def find_true_rhythms(
    cells: FreeCycles, prediction: PredictedStates, options: SearchOptions, tolerance: float
) -> TrueRhythms:
    if obstacle := obstacle_to_search(cells, has_map=prediction.map is not None):
        states = sorted((unchecked(predicted.state) for predicted in prediction.states), key=_rank)
        return TrueRhythms(tuple(states), (obstacle,), prediction.unlocked)
    return true_rhythms_on_grid(cells, {}, [prediction], options, strategy_for(1), tolerance)[0]


def true_rhythms_on_grid(
    cells: FreeCycles,
    axes: Mapping[str, Floats],
    predictions: Sequence[PredictedStates],
    options: SearchOptions,
    strategy: Strategy,
    tolerance: float,
) -> list[TrueRhythms]:
    """Those at each point, where the maps make these `predictions`. `cells` are of a typical one."""

    def work(search: Search) -> list[TrueRhythms]:
        # The predictions come first, so that of two mirror images the one that they name is kept.
        checks = _check_predictions(search, predictions)
        starts = int(options.starts) if options.has_chosen_starts else None
        findings = find_rhythms(search, shape_of(axes), strategy, starts)
        return [
            _set_side_by_side(search, *at) for at in zip(predictions, checks, findings, strict=True)
        ]

    plan = strategy.plan(options.max_spikes if options.has_chosen_max_spikes else None)
    return searched(cells, point_columns(axes), plan, work, seed=options.seed, tolerance=tolerance)


def _check_predictions(
    search: Search, predictions: Sequence[PredictedStates]
) -> list[list[_Check]]:
    """Shoot from each. One of a stable rhythm that this does not confirm is left to settle."""
    full, catalogue = search.full, search.catalogue
    checks: list[list[_Check]] = [[] for _ in predictions]
    places, guesses, known_cycles = [], [], KnownCycles()
    for place, prediction in enumerate(predictions):
        values, cycles = catalogue.values_at(place), search.cells.cycles
        if values and prediction.states:
            cycles = find_cycles(
                full.circuit.with_values(values), full.tolerance, known_cycles
            ).cycles
        for predicted in prediction.states[:_MAX_CHECKS]:
            start, section = guess_from(predicted, full, cycles)
            checks[place].append(_Check(predicted.state, start))
            places.append(place)
            guesses.append(Guess(full.point_of(start), section, values))
    doubtful = []
    closed = zip(itertools.chain(*checks), catalogue.close(places, guesses), strict=True)
    for row, (check, result) in enumerate(closed):
        if result and is_counterpart(
            result[0].pattern, check.state, predictions[places[row]].states
        ):
            check.orbit, check.index = result
        if check.state.stable and not (check.orbit and check.orbit.stable):
            doubtful.append(row)
    points = np.array([guesses[row].point for row in doubtful])
    probe(search, points, np.array(places)[doubtful], pinned=True, stages=_SETTLING_STAGES)
    return checks


def _set_side_by_side(
    search: Search, prediction: PredictedStates, checks: list[_Check], findings: Findings
) -> TrueRhythms:
    _keep_the_nearest(checks)
    # Shooting can fail from a prediction whose rhythm the search does reach.
    for check in checks:
        for index in findings.indices:
            orbit, is_free = findings.orbits[index], all(other.index != index for other in checks)
            if (
                not check.orbit
                and is_free
                and is_counterpart(orbit.pattern, check.state, prediction.states)
            ):
                check.orbit, check.index = orbit, index
    listings = Counter(check.index for check in checks)
    states = [
        with_verdict(
            x.state,
            findings.rhythm(x.index, x.orbit, listings[x.index]) if x.orbit else None,
            x.start,
        )
        for x in checks
    ]
    states += [unchecked(predicted.state) for predicted in prediction.states[len(checks) :]]
    for index in findings.indices:
        if all(check.index != index for check in checks):
            notes = _how_it_was_found(findings, index, has_map=prediction.map is not None)
            states.append(unpredicted(findings.rhythm(index), notes))

    warnings = [*findings.warnings(), *_silent_cells(search.cells, findings)]
    if len(checks) < len(prediction.states):
        warnings.append(f"Only the first {_MAX_CHECKS} states were checked.")
    if prediction.has_run_starts:
        warnings += _disagreement_on_unlocked(prediction.unlocked, findings.unlocked)
    held_above = tuple(
        sorted({x for orbit in findings.orbits if orbit.stable for x in orbit.cells_held_above})
    )
    warnings += map(stays_above, held_above)
    summary = summary_of(findings.outcomes)
    return TrueRhythms(
        tuple(sorted(states, key=_rank)),
        tuple(warnings),
        findings.unlocked,
        search,
        summary,
        held_above,
    )


def stays_above(cell: str) -> str:
    return (
        f"Where '{cell}' counts as silenced, it stays above its threshold. If it is active there, give it "
        "a higher threshold."
    )


def _keep_the_nearest(checks: Sequence[_Check]) -> None:
    """Several predictions may lead to one rhythm. Only mirror images, which are equally near, share it."""
    errors = [
        x.state.spike_pattern.distance(x.orbit.pattern) if x.orbit else math.inf for x in checks
    ]
    indices = [check.index for check in checks]
    for check, error in zip(checks, errors, strict=True):
        if (
            error
            > min(x for x, index in zip(errors, indices, strict=True) if index == check.index)
            + EQUALLY_NEAR
        ):
            check.orbit, check.index = None, -1


def _rank(state: CheckedState) -> tuple[bool, bool, float]:
    rhythm = state.full or state
    return state.is_refuted, not rhythm.stable, -np.nan_to_num(rhythm.share)


def _how_it_was_found(findings: Findings, index: int, *, has_map: bool) -> list[str]:
    count, orbit = findings.counts[index], findings.orbits[index]
    if not count:
        if findings.held_on == index:
            return [
                "From its initial values, the full circuit is held by its symmetry on this rhythm."
            ]
        return ["The map does not predict this rhythm."] if has_map and orbit.stable else []
    is_own_end = findings.outcomes[0] == index and findings.held_on == -1
    if orbit.stable and not has_map:
        # The table has its share. Which rhythm a plain simulation shows matters only beside a rival.
        has_rivals = count < len(findings.outcomes)
        return ["The initial values lead to this rhythm."] if is_own_end and has_rivals else []
    starts = f"From {count} of {len(findings.outcomes)} starts"
    if is_own_end:
        starts += ", its initial values among them,"
    rhythm = "this rhythm, which the map does not predict" if has_map else "this rhythm"
    if orbit.stable:
        return [f"{starts} the full circuit settles on {rhythm}."]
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
