"""The third stage of `lock`: from the responses of a circuit to its maps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.errors import ComputationError, InputError, require_known
from maps.linked_parameters import LinkedParameters
from maps.locking.pair import PairMap
from maps.networks.event_map import EventMap
from maps.networks.network import Network
from neurons.circuits.circuit import Circuit, as_circuit
from neurons.circuits.free_cycles import find_cycles
from neurons.engine.integrate import TOLERANCE
from neurons.locking.map_options import MapOptions, obstacle_to_pair_map
from neurons.locking.synapse_responses import measure_responses, require_separate_cells

# Where a circuit's own values give no map, these quantiles of the varied ones are tried in turn.
_FALLBACK_QUANTILES = (0.5, 1, 0, 0.75, 0.25)
# A delay that follows a formula may be longest inside an interval, which is sampled so many times.
_DELAY_SAMPLES = 17

_Map = TypeVar("_Map", PairMap, EventMap)


@dataclass(frozen=True)
class CircuitMaps:
    """The `pair` map gives the states in which two cells alternate, and the map of `events` the rest.

    Each is None where it does not apply.
    """

    pair: PairMap | None
    events: EventMap | None


def build_maps(responses: Network, options: MapOptions, *, for_pair_map: bool) -> CircuitMaps:
    pair = _pair_map_of(responses, options) if for_pair_map else None
    _require_second_order(responses, options)
    # The event map needs every cell's free phase, which a functional response does not have.
    if pair and (options.functional or not (pair.a.fires_alone and pair.b.fires_alone)):
        return CircuitMaps(pair, None)
    return CircuitMaps(pair, _event_map_of(responses, options))


def _require_second_order(responses: Network, options: MapOptions) -> None:
    """If it is asked for, some response must have it. That of a model always does, even as zero."""
    used = [link.response for link in responses.links]
    if options.second_order and used and not any(x.has_part("second_order") for x in used):
        used[0].require_part("second_order")


def _pair_map_of(responses: Network, options: MapOptions) -> PairMap:
    a, b = responses.cells
    cells = {**responses.cells, **{link.target: link.response for link in responses.links}}
    onto = {link.target: link.coupling for link in responses.links}
    return PairMap(
        cells[a],
        cells[b],
        ab=onto.get(b),
        ba=onto.get(a),
        cells=(a, b),
        second_order=bool(options.second_order),
        burst_response=options.burst_response,
    )


def _event_map_of(responses: Network, options: MapOptions) -> EventMap:
    return EventMap(responses, second_order=options.second_order is not False)


def _pair_map(circuit: Circuit, options: MapOptions) -> PairMap:
    require_separate_cells(circuit)
    if obstacle := obstacle_to_pair_map(circuit):
        raise InputError(f"{obstacle}. Use the event map.")
    cells = find_cycles(circuit, options.tolerance)
    return _pair_map_of(measure_responses(cells, options, for_pair_map=True), options)


def _event_map(circuit: Circuit, options: MapOptions) -> EventMap:
    require_separate_cells(circuit)
    cells = find_cycles(circuit, options.tolerance)
    return _event_map_of(measure_responses(cells, options, for_pair_map=False), options)


def _with_circuit_parameters(map: _Map, circuit: Circuit) -> _Map:
    """The map with each parameter of the whole circuit that moves only what the map has."""
    names = [
        name
        for name in circuit.independent_names()
        if name in circuit.parameters
        and circuit.formulas_in([name]).keys() <= map.parameters.keys()
    ]
    if not names:
        return map
    values = {name: circuit.parameters[name] for name in names}
    return map.with_linked_parameters(LinkedParameters(values, circuit.formulas_in(names)))


def pair_map(
    circuit: Circuit,
    *,
    second_order: bool = False,
    burst_response: bool = False,
    functional: bool = False,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> PairMap:
    """The `PairMap` of a circuit of two cells, from each one's response to its synapse.

    With `functional` each response is a `FunctionalResponse`, as that of a cell which fires only on
    rebound always is. The map's parameters are the circuit's: ``A.i_app``, ``ab.strength`` and the
    like, and the `parameters` that those follow.
    """
    options = MapOptions(second_order, burst_response, functional, tolerance, workers)
    circuit = as_circuit(circuit)
    return _with_circuit_parameters(_pair_map(circuit, options), circuit)


def event_map(
    circuit: Circuit | Any,
    *,
    second_order: bool = True,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> EventMap:
    """The `EventMap` of a circuit or its graph, from each cell's response to each of its synapses."""
    options = MapOptions(bool(second_order), tolerance=tolerance, workers=workers)
    circuit = as_circuit(circuit)
    return _with_circuit_parameters(_event_map(circuit, options), circuit)


def varied_map(
    circuit: Circuit, vary: Mapping[str, ArrayLike], options: MapOptions
) -> PairMap | EventMap:
    """The map of a circuit that is about to be varied. Its own values need not give a rhythm."""
    values = {name: np.asarray(column, dtype=np.float64) for name, column in vary.items()}
    # A name such as "*.strength" gives all its values the same number, whatever they are now.
    least = {name: float(column.min()) for name, column in values.items()}
    formulas = circuit.with_values(least).formulas_in(values)
    # The map has room for the pulses under way at the longest delays.
    delays = _at_longest_delays(circuit, LinkedParameters(least, formulas), values)
    trials: list[dict[str, float]] = [{}]
    if values:
        for quantile in _FALLBACK_QUANTILES:
            trials.append({name: float(np.quantile(x, quantile)) for name, x in values.items()})
    errors = []
    for changes in trials:
        changed = circuit.with_values(changes | delays)
        try:
            if options.needs_pair_map or not (delays or obstacle_to_pair_map(changed)):
                map: PairMap | EventMap = _pair_map(changed, options)
            else:
                map = _event_map(changed, options)
        except ComputationError as error:
            errors.append(error)
            continue
        linked = {name: changed.value_of(name) for name in values if name not in formulas}
        if not linked:
            return map
        moved = {name: x for name, x in formulas.items() if name not in values}
        require_known("parameter of the map", moved, map.parameters)
        return map.with_linked_parameters(LinkedParameters(linked, moved))
    raise errors[0]


def _at_longest_delays(
    circuit: Circuit, linked: LinkedParameters, values: Mapping[str, Floats]
) -> dict[str, float]:
    """Each delay that varies at its longest, and the parameters that make it so."""
    axes = {name: np.linspace(x.min(), x.max(), _DELAY_SAMPLES) for name, x in values.items()}
    parameters: dict[str, float] = {}
    delays = {}
    for name in (f"{synapse}.delay" for synapse in circuit.synapses):
        if name in linked.formulas:
            point = linked.extreme_points(name, axes)[1]
            parameters |= point
            delays[name] = float(linked.expanded(point)[name])
    return parameters | delays
