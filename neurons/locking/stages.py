"""From a circuit to its locked states, each checked in the full equations."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

from maps import progress
from maps.cores import limited_to, workers_or_all
from maps.errors import ComputationError, InputError
from maps.locking.pair import PairMap
from maps.locking.states import locked_states
from maps.locking.uncertainty import is_uncertain, locking_uncertainty
from maps.networks.search import DEFAULT_MAX_SPIKES, DEFAULT_STARTS, MAX_CELLS, SearchOptions
from maps.spellings import also_spelt
from neurons.circuits.circuit import Circuit, as_circuit
from neurons.circuits.free_cycles import AmbiguousOnsetError, FreeCycles, find_cycles
from neurons.engine.integrate import TOLERANCE
from neurons.locking.checked import CheckedState
from neurons.locking.map_options import MapOptions, obstacle_to_pair_map
from neurons.locking.one_rhythm import lock_one_rhythm
from neurons.locking.prediction import PredictedStates, no_prediction, predict_states
from neurons.locking.reduction import build_maps
from neurons.locking.results import Locking
from neurons.locking.synapse_responses import NoMapError, measure_responses
from neurons.locking.true_rhythms import (
    ASK_FOR_ONE,
    TrueRhythms,
    find_true_rhythms,
    obstacle_to_check,
)


@also_spelt("max_spikes", "most_spikes")
def lock(
    circuit: Circuit | Any,
    *,
    rhythm: str | Sequence[Sequence[str]] | None = None,
    second_order: bool | None = None,
    burst_response: bool = False,
    functional: bool = False,
    starts: int = DEFAULT_STARTS,
    max_spikes: int = DEFAULT_MAX_SPIKES,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> Locking:
    """The rhythms of a circuit: those of its full equations, beside those that its cells predict.

    The full circuit is run from starts that are spread over the lags and the slow variables, and from
    symmetric ones. Newton's method on its return map closes each orbit and gives its multipliers. For a
    plain pair, the pair map predicts every state in which the cells alternate, and for any circuit of
    pulses the event map is run from random starts. Each prediction is sought in the full circuit too. A
    rhythm that no map foresaw is listed as not `predicted`.

    Parameters
    ----------
    circuit : Circuit or networkx graph
        Up to 40 cells, or with `rhythm` a few hundred.
    rhythm : str or list of lists of str, optional
        Ask only about ``"synchrony"``, ``"splay"``, the ``"wave"`` of a chain or ring, ``"wave:2"`` for
        two turns round a ring, or clusters: ``"clusters:2"``, ``"clusters:60,40"``, ``"A B | C D"`` or
        ``[["A", "B"], ["C", "D"]]``. The states are then the true rhythms of that form, and no map is
        built.
    second_order : bool, optional
        Whether an input also acts on the cycle after its own. By default only the event map says so.
    burst_response : bool
        Let an input change the length of the next burst, in the pair map.
    functional : bool
        Build the pair map from the settled responses to a repeated input, for cells that adapt.
    starts : int
        The number of starts of the event map and of the full circuit. By default the map has 200. The
        full circuit then has 32 to 1024: more while they are cheap, or still reach new rhythms.
    max_spikes : int
        The most spikes, or bursts, in one period: in the map of any cell, and in the full circuit of
        the slowest. By default that is 12 and 32. `most_spikes` is the same option.
    seed : int
        That of the random starts.
    tolerance : float
        The relative error of each step of an integration.
    workers : int, optional
        The number of threads, by default one for each core.

    Returns
    -------
    Locking
        The states, stable ones and common ones first, each beside its counterpart in the full circuit.
    """
    options = MapOptions(second_order, burst_response, functional, tolerance, workers)
    search = SearchOptions(starts, max_spikes, seed)
    if rhythm is not None:
        _require_no_map(options)
        with limited_to(workers_or_all(workers)):
            return lock_one_rhythm(as_circuit(circuit), rhythm, search, tolerance)
    circuit = _lockable(circuit, options)
    is_pair = not obstacle_to_pair_map(circuit)

    with limited_to(workers_or_all(workers)), progress.task("finding locked states") as report:
        cells = find_cycles(circuit, tolerance)
        report(0.1)
        try:
            responses = measure_responses(cells, options, for_pair_map=is_pair)
            maps = build_maps(responses, options, for_pair_map=is_pair)
            prediction = predict_states(maps, search)
        except (NoMapError, AmbiguousOnsetError, ComputationError) as error:
            if obstacle_to_check(cells):
                raise
            prediction = no_prediction(error)
        if not prediction.has_run_starts and obstacle_to_check(cells):
            _require_no_search(search)
        report(0.5)
        rhythms = find_true_rhythms(cells, prediction, search, tolerance)
        return _result(cells, prediction, rhythms, seed, tolerance)


def _lockable(subject: Any, options: MapOptions) -> Circuit:
    circuit = as_circuit(subject)
    if len(circuit.cells) > MAX_CELLS:
        raise InputError(
            f"lock takes up to {MAX_CELLS} cells, not {len(circuit.cells)}. "
            f"{ASK_FOR_ONE} event_map(circuit).spike_times takes any number."
        )
    if options.needs_pair_map and (obstacle := obstacle_to_pair_map(circuit)):
        raise InputError(f"burst and functional responses are for the pair map, but {obstacle}.")
    return circuit


def _require_no_map(options: MapOptions) -> None:
    given = {
        "second_order": options.second_order is not None,
        "burst_response": options.burst_response,
        "functional": options.functional,
    }
    for name in filter(given.__getitem__, given):
        raise InputError(f"{name} cannot act, since no map is built for one rhythm. Leave it out.")


def _require_no_search(search: SearchOptions) -> None:
    for name in ("starts", "max_spikes"):
        if getattr(search, name) != getattr(SearchOptions(), name):
            raise InputError(
                f"{name} cannot act, since this circuit has only a pair map, and no equations to "
                "run. Leave it out."
            )


def _result(
    cells: FreeCycles,
    prediction: PredictedStates,
    rhythms: TrueRhythms,
    seed: int,
    tolerance: float,
) -> Locking:
    states: Sequence[CheckedState] = rhythms.states
    if isinstance(prediction.map, PairMap) and is_uncertain(prediction.map):
        states = _with_uncertainty(states, prediction.map, seed)
    return Locking(
        states=tuple(states),
        rejected=prediction.rejected,
        warnings=(*prediction.warnings, *rhythms.warnings),
        map=prediction.map,
        cells=tuple(cells.circuit.cells),
        unlocked=rhythms.unlocked,
        search=rhythms.search,
        circuit=rhythms.searched.full.circuit if rhythms.searched else cells.circuit,
        tolerance=tolerance,
        searched=rhythms.searched,
        time_unit=cells.circuit.time_unit,
    )


def _with_uncertainty(
    states: Sequence[CheckedState], pair: PairMap, seed: int
) -> list[CheckedState]:
    entries = zip(locked_states(pair), locking_uncertainty(pair, seed=seed), strict=True)
    by_point = {state.point.tobytes(): entry for state, entry in entries}
    return [dataclasses.replace(x, uncertainty=by_point.get(x.point.tobytes())) for x in states]
