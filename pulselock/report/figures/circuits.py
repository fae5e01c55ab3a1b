"""The pictures of locked states."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from maps import ComputationError, Coupling, EventMap, PairMap, Response, ResponseTable, tabulate
from maps.plotting import plot_locking, plot_raster
from maps.plotting.networks import raster_size
from neurons import CellResponse, CircuitResponse, Fit, Locking, simulate
from neurons.plotting import (
    plot_activity,
    plot_circuit,
    plot_circuit_response,
    plot_torus,
)
from pulselock.answers.subjects import typical_point
from pulselock.report.figures.cells import response_panels
from pulselock.report.figures.maps import cobweb
from pulselock.report.figures.picture import (
    SQUARE,
    USUAL,
    WIDE,
    Picture,
    only_first,
    pictures_of,
    single,
)

# Each state takes a run of the full circuit and two pictures.
_MAX_STATES = 8
# So many starts along each side take about as long as the search did.
_TORUS_SIZE, _TALL = 14, (5.5, 6.6)


def _surface(response: Response, coupling: Coupling, used: list[float]) -> ResponseTable:
    """The response over strengths up to half again what the synapse delivers."""
    if isinstance(response, ResponseTable):
        return response
    strongest = 1.5 * max(used, key=abs, default=coupling.strength)
    strengths = np.unique(np.linspace(0, strongest, 49))
    return tabulate(response, phases=np.linspace(0, 1, 201), strengths=strengths)


@pictures_of.register
def _of_locking(result: Locking) -> Iterator[Picture]:
    map, size = result.map, (5.5, 2.2 if len(result.cells) == 2 else 5.0)
    caption = "The circuit. Any number is a strength, and a dashed synapse is plastic."
    yield single("circuit", caption, size, plot_circuit, result.circuit, of_subject=True)
    if isinstance(map, PairMap):
        caption = (
            "The cobweb of the pair map. Filled circles are stable states, and open ones unstable. "
            "It is blank where the cells would not fire in turn."
        )
        yield single(
            "cobweb",
            caption,
            SQUARE,
            plot_locking,
            result,
            map=map if len(map.names) == 1 else None,
        )
        if len(map.names) == 2:
            yield cobweb("plane", map, typical_point(map))
    if result.searched is not None and len(result.cells) == 3:
        caption = (
            "The true lags from cycle to cycle, over the basin of the rhythm that they reach. "
        )
        caption += "A rhythm that no start of this grid reaches is not marked."
        yield single("torus", caption, _TALL, plot_torus, result.lag_paths(size=_TORUS_SIZE))
    elif isinstance(map, EventMap) and len(map.cells) == 3:
        yield single(
            "torus", "Where the map leads from each pair of starting lags.", _TALL, plot_torus, map
        )
    yield from _of_states(result)
    if isinstance(map, PairMap):
        yield from _of_responses(result, map)


@pictures_of.register
def _of_circuit_response(response: CircuitResponse) -> Iterator[Picture]:
    caption = "The lasting shift of the whole rhythm. An advance is positive."
    yield single("response", caption, USUAL, plot_circuit_response, response)


@pictures_of.register
def _of_fit(result: Fit) -> Iterator[Picture]:
    if result.state is not None:
        yield single(
            "traces", "The fitted circuit, on its rhythm.", WIDE, plot_activity, result.simulate()
        )


def _of_states(result: Locking) -> Iterator[Picture]:
    cut = only_first(_MAX_STATES, len(result), "states")
    for number, state in enumerate(result.states[:_MAX_STATES], 1):
        size = raster_size(len(result.cells))
        yield single(
            f"raster-{number}",
            f"The onsets of state {number}.{cut}",
            size,
            plot_raster,
            state.full or state,
        )
        origin = "on its periodic orbit" if state.full else "from the prediction"
        caption = f"State {number} in the full circuit, started {origin}."
        if not (state.full or state).stable:
            caption += " It is not stable."
        # A run that fails has no picture; the warnings already say what went wrong.
        with contextlib.suppress(ComputationError):
            if state.initial_values:
                yield single(
                    f"traces-{number}", caption, WIDE, plot_activity, result.simulate(state)
                )
    has_stable_rhythm = any(state.full and state.full.stable for state in result)
    if not has_stable_rhythm and result.searched is not None:
        with contextlib.suppress(ComputationError):
            run = simulate(result.circuit, until=12 * result.searched.full.period)
            yield single(
                "traces", "The full circuit, from its initial values.", WIDE, plot_activity, run
            )


def _of_responses(result: Locking, pair: PairMap) -> Iterator[Picture]:
    sides = zip(pair.sides, (pair.b, pair.a), strict=True)
    for number, (side, source) in enumerate(sides, 1):
        cell, response, coupling = side.cell, side.response, side.coupling
        if coupling and isinstance(response, CellResponse | ResponseTable):
            table = _surface(response, coupling, [s.strength[cell] for s in result if s.strength])
            caption = f"Responses of cell {cell} to its synapse."
            yield response_panels(f"response-{number}", caption, table, side.duration(source.burst))
