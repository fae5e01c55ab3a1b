"""The second stage of `lock`: how each cell responds to each synapse that it receives."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Hashable
from typing import Literal

from maps.errors import InputError, error_context
from maps.networks.network import Link, Network
from maps.responses.response import Response
from maps.synapses.coupling import Coupling
from neurons.circuits.circuit import Circuit
from neurons.circuits.free_cycles import FreeCycles
from neurons.circuits.synapse import Synapse
from neurons.cycles.cycle import LimitCycle
from neurons.locking.map_options import MapOptions
from neurons.models.model import Model
from neurons.responses.functional import FunctionalResponse
from neurons.responses.measurement import CellResponse
from neurons.responses.pulse import Pulse

# A cell that fires only on rebound has no period, so its delays are measured up to this many of its
# partner's. A longer delay would need the partner's cycle to be more than doubled.
_FOLLOWER_REACH = 2


class NoMapError(InputError):
    """The circuit is sound, but no phase response describes one of its synapses."""


def require_separate_cells(circuit: Circuit) -> None:
    if not circuit.has_separate_cells:
        raise NoMapError(
            "the network is written as one model, so its cells have no phase responses of their own.",
            advice="For maps and weak coupling, write its cells and synapses as a circuit.",
        )


def measure_responses(cells: FreeCycles, options: MapOptions, *, for_pair_map: bool) -> Network:
    """The circuit with a response in place of each model. Its values are simulated on demand.

    Only the pair map takes a follower: a cell that rests alone, and fires on rebound from its input.
    """
    require_separate_cells(cells.circuit)
    circuit, measure = cells.circuit, _Measurements(cells, options)
    synapses = circuit.synapses.values()
    links: dict[str, Link] = {}
    followers: dict[str, Response] = {}
    # A follower comes first, since only its input tells how long its burst is.
    for synapse in synapses:
        if for_pair_map and synapse.target in cells.resting:
            links[synapse.name] = measure.link(synapse, None, functional=True)
            followers[synapse.target] = links[synapse.name].response
    alone = {
        name: followers[name] if name in followers else measure.alone(name)
        for name in circuit.cells
    }
    for synapse in synapses:
        if synapse.name not in links:
            source = followers.get(synapse.source)
            links[synapse.name] = measure.link(synapse, source, functional=options.functional)
    return Network(alone, tuple(links[name] for name in circuit.synapses))


class _Measurements:
    """Makes the responses of a circuit. Equal cells with equal pulses share one."""

    def __init__(self, cells: FreeCycles, options: MapOptions) -> None:
        self._cells, self._tolerance, self._workers = cells, options.tolerance, options.workers
        self._needs_pair_map = options.needs_pair_map
        self._known: dict[Hashable, Response] = {}

    def alone(self, name: str) -> Response:
        """A response that serves to give the cell's period and burst."""
        cell = self._cells.circuit.cells[name]
        return self.response(name, Pulse(site=cell.voltage if isinstance(cell, Model) else None))

    def response(self, name: str, pulse: Pulse) -> Response:
        cell = self._cells.alone(name)
        if isinstance(cell, Response):
            return cell
        key = id(cell), pulse
        if key not in self._known:
            self._known[key] = CellResponse(
                cell, pulse, tolerance=self._tolerance, workers=self._workers
            )
        return self._known[key]

    def link(self, synapse: Synapse, follower: Response | None, *, functional: bool) -> Link:
        """`follower` stands for the source, if that is one."""
        if synapse.electrical or synapse.gating:
            kind = "is electrical" if synapse.electrical else "has its own equations"
            problem = f"synapse '{synapse.name}': it {kind}, so no response to a single pulse describes it."
            if self._needs_pair_map:
                raise InputError(problem, advice="Leave out burst and functional responses.")
            raise NoMapError(problem)
        source = self._cells.alone(synapse.source) if follower is None else follower
        target = self._cells.circuit.cells[synapse.target]
        with error_context(f"synapse '{synapse.name}'"):
            duration, pulse = _duration(target, synapse, source), synapse.pulse
            if duration == "burst":
                pulse = dataclasses.replace(pulse, duration=source.burst)
            if functional and isinstance(target, Model):
                rests = synapse.target in self._cells.resting
                response: Response = FunctionalResponse(
                    target,
                    pulse,
                    period=_FOLLOWER_REACH * source.period if rests else None,
                    strength=synapse.strength,
                    tolerance=self._tolerance,
                    workers=self._workers,
                )
            else:
                response = self.response(synapse.target, pulse)
        coupling = Coupling(
            synapse.strength,
            duration=duration,
            plasticity=synapse.plasticity,
            delay=synapse.delay,
            name=synapse.name,
        )
        return Link(synapse.source, synapse.target, coupling, response)


def _duration(
    target: Model | Response, synapse: Synapse, source: LimitCycle | Response
) -> float | Literal["burst"] | None:
    """That at which to read the response of `target`. None stands for its own."""
    if isinstance(target, Response) and target.duration is None:
        return None
    if not synapse.pulse.follows_source:
        return synapse.pulse.duration
    acts = f"it acts while '{synapse.source}' is above its threshold, but a burst of that cell"
    cure = "Give the synapse a duration or a decay"
    if source.burst == 0:
        if isinstance(source, Response):
            cure += ", or the cell its burst"
        raise InputError(f"{acts} takes no time, so no square pulse imitates it. {cure}.")
    if source.spikes > 1:
        problem = f"{acts} has {source.spikes} spikes, so no square pulse imitates it"
        raise NoMapError(problem, advice=f"{cure}.")
    if isinstance(target, Response) and not target.pulse_shape:
        warnings.warn(
            f"The reversal of '{synapse.name}' only makes it last as long as the burst of "
            f"'{synapse.source}'. Its value cannot act on the response of '{synapse.target}'.",
            stacklevel=2,
        )
    return "burst"
