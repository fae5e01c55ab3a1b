"""From a circuit to its maps."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from maps.errors import ComputationError, InputError, concerning
from maps.locking.pair import PairMap
from maps.networks.event_map import EventMap
from maps.networks.network import Link, Network
from maps.responses.response import Response
from maps.synapses.coupling import Coupling
from neurons.circuits.circuit import Circuit, Synapse, as_circuit
from neurons.circuits.gating import dynamics_key
from neurons.cycles.cycle import LimitCycle, NoRhythmError, limit_cycle
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.models.model import Model
from neurons.responses.functional import FunctionalResponse
from neurons.responses.measurement import CellResponse
from neurons.responses.pulse import Pulse

# A follower's delays are measured up to this many of its partner's free periods.
_FOLLOWER_REACH = 2


class NoMapError(InputError):
    """The circuit is sound, but no phase response describes one of its synapses."""


class Reduction:
    """Each cell of `circuit` alone. `resting` has the error for each that has no rhythm.

    Cells that differ only in where they start share one cycle, and so their responses.
    """

    def __init__(self, circuit: Any, tolerance: float, workers: int | None) -> None:
        check_options(tolerance, workers)
        circuit = as_circuit(circuit)
        self.cycles: dict[str, LimitCycle] = {}
        self.resting: dict[str, NoRhythmError] = {}
        self._options: dict[str, Any] = {"tolerance": tolerance, "workers": workers}
        self._responses: dict[Hashable, Response] = {}
        cells, found = dict(circuit.cells), {}
        shared: dict[Hashable, LimitCycle] = {}
        for name, cell in circuit.cells.items():
            if not isinstance(cell, Model):
                continue
            key = dynamics_key(cell), tuple(cell.initial.values())
            try:
                with concerning(f"cell '{name}'"):
                    if key not in found:
                        found[key] = limit_cycle(cell, tolerance=tolerance)
                    found[key].require_one_burst()
            except NoRhythmError as error:
                self.resting[name] = error
                continue
            cells[name], first = found[key].model, shared.setdefault(key[0], found[key])
            same = abs(first.period / found[key].period - 1) < 1e3 * tolerance
            self.cycles[name] = first if same else found[key]
        self.circuit = Circuit(cells, circuit.synapses.values())

    def _alone(self, name: str) -> LimitCycle | Response:
        cell = self.circuit.cells[name]
        if name in self.resting:
            raise self.resting[name]
        return cell if isinstance(cell, Response) else self.cycles[name]

    def _response(self, name: str, pulse: Pulse) -> Response:
        own = self._alone(name)
        if isinstance(own, Response):
            if getattr(own, "infinitesimal", False) and not pulse.is_kick:
                raise InputError(
                    f"the PRC of '{name}' is infinitesimal, so the strength is the charge of one "
                    "brief input. Give the synapse no pulse."
                )
            return own
        if (id(own), pulse) not in self._responses:
            self._responses[id(own), pulse] = CellResponse(own, pulse, **self._options)
        return self._responses[id(own), pulse]

    def _link(self, synapse: Synapse, source: Any = None, functional: bool = False) -> Link:
        with concerning(f"synapse '{synapse.name}'"):
            if synapse.electrical or synapse.gating:
                kind = "is electrical" if synapse.electrical else "has its own equations"
                raise NoMapError(f"it {kind}, so no response to a single pulse describes it.")
        source, target = source or self._alone(synapse.source), self.circuit.cells[synapse.target]
        with concerning(f"synapse '{synapse.name}'"):
            duration, pulse = _duration(target, synapse, source), synapse.pulse
            if duration == "burst":
                pulse = dataclasses.replace(pulse, duration=source.burst)
            if functional and isinstance(target, Model):
                reach = _FOLLOWER_REACH * source.period if synapse.target in self.resting else None
                response: Response = FunctionalResponse(
                    target, pulse, period=reach, strength=synapse.strength, **self._options
                )
            else:
                response = self._response(synapse.target, pulse)
        options = {key: getattr(synapse, key) for key in ("plasticity", "delay", "name")}
        coupling = Coupling(synapse.strength, duration=duration, **options)
        return Link(synapse.source, synapse.target, coupling, response)

    def event_map(self, second_order: bool = True) -> EventMap:
        cells = {name: self._response(name, Pulse()) for name in self.circuit.cells}
        links = tuple(map(self._link, self.circuit.synapses.values()))
        return EventMap(Network(cells, links), second_order=second_order)

    def obstacle_to_pair(self) -> str:
        """Why the pair map cannot take this circuit, or nothing."""
        if len(self.circuit.cells) != 2:
            return f"the pair map takes two cells, not {len(self.circuit.cells)}"
        targets = [synapse.target for synapse in self.circuit.synapses.values()]
        for name, synapse in self.circuit.synapses.items():
            if (
                synapse.delay
                or synapse.source == synapse.target
                or targets.count(synapse.target) > 1
            ):
                return (
                    f"synapse '{name}': the pair map takes at most one synapse from each cell to "
                    "the other, without delay"
                )
        return ""

    def pair_map(self, functional: bool = False, **options: bool) -> PairMap:
        if obstacle := self.obstacle_to_pair():
            raise InputError(f"{obstacle}. Use the event map.")
        incoming = {synapse.target: synapse for synapse in self.circuit.synapses.values()}
        responses: dict[str, Response] = {}
        couplings: dict[str, Coupling] = {}
        # A follower comes first, since only its input tells how long its burst is.
        for name in sorted(self.circuit.cells, key=lambda name: name not in self.resting):
            if name not in incoming:
                responses[name] = self._response(name, Pulse())
                continue
            source = responses.get(incoming[name].source)
            link = self._link(incoming[name], source, functional or name in self.resting)
            responses[name], couplings[name] = link.response, link.coupling
        a, b = cells = tuple(self.circuit.cells)
        return PairMap(
            responses[a],
            responses[b],
            ab=couplings.get(b),
            ba=couplings.get(a),
            cells=(cells[0], cells[1]),
            **options,
        )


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
    rebound always is. The map's parameters are the circuit's, as in ``A.i_app`` or ``ab.strength``.
    """
    reduction = Reduction(circuit, tolerance, workers)
    return reduction.pair_map(functional, second_order=second_order, burst_response=burst_response)


def event_map(
    circuit: Circuit | Any,
    *,
    second_order: bool = True,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> EventMap:
    """The `EventMap` of a circuit or its graph, from each cell's response to each of its synapses."""
    return Reduction(circuit, tolerance, workers).event_map(second_order)


def varied_map(
    circuit: Circuit,
    vary: Mapping[str, ArrayLike],
    *,
    second_order: bool | None,
    burst_response: bool,
    functional: bool,
    tolerance: float,
    workers: int | None,
) -> PairMap | EventMap:
    """The map of a circuit that is about to be varied. Its own values need not give a rhythm."""
    values = {name: np.asarray(own, dtype=np.float64) for name, own in vary.items()}
    trials = [
        {name: float(np.quantile(own, share)) for name, own in values.items()}
        for share in ((0.5, 1, 0, 0.75, 0.25) if values else ())
    ]
    # The map has room for the pulses under way at the longest delays.
    delays = {name: float(own.max()) for name, own in values.items() if name.endswith(".delay")}
    errors = []
    for changes in ({}, *trials):
        try:
            own = Reduction(circuit.with_values(changes | delays), tolerance, workers)
            if burst_response or functional or not (delays or own.obstacle_to_pair()):
                options = {"second_order": bool(second_order), "burst_response": burst_response}
                return own.pair_map(functional, **options)
            return own.event_map(second_order is not False)
        except ComputationError as error:
            errors.append(error)
    raise errors[0]


def _duration(
    target: Model | Response, synapse: Synapse, source: LimitCycle | Response
) -> float | Literal["burst"] | None:
    """That at which to read the response of `target`. None stands for its own."""
    if isinstance(target, Response) and target.duration is None:
        return None
    follows = synapse.pulse.follows_source
    if follows and (source.burst == 0 or source.spikes > 1):
        trouble = "takes no time" if source.burst == 0 else f"has {source.spikes} spikes"
        also = "" if source.burst or isinstance(source, LimitCycle) else ", or the cell its burst"
        raise (NoMapError if source.burst else InputError)(
            f"it acts while '{synapse.source}' is above its threshold, but a burst of that cell "
            f"{trouble}, so no square pulse imitates it. Give the synapse a duration or a decay{also}."
        )
    return "burst" if follows else synapse.pulse.duration
