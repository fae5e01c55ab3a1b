"""The silent and the averaged flow of one slow state, as formulas of that state and the input."""

from __future__ import annotations

import contextlib
import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maps import progress
from maps.arrays import Floats
from maps.codegen.compiled import compute
from maps.continuation.orbit_curve import FOLD
from maps.continuation.results import Bifurcation
from maps.errors import ComputationError, error_context
from maps.formulas.tree import Expr, apply, exp, symbol
from neurons.bifurcations.field import Frame, ModelField, equilibrium_near, state_vector
from neurons.bifurcations.loss_of_rest import end_of_rest
from neurons.bifurcations.results import HOMOCLINIC
from neurons.bursting.driven.chebyshev import chebyshev_nodes, interpolant, refine, truncation_error
from neurons.bursting.edges import find_edges
from neurons.bursting.fast_cycles import FastCycles
from neurons.cycles.silence import NoRhythmError
from neurons.cycles.turning_points import settle
from neurons.engine.integrate import TOLERANCE
from neurons.models.model import Model
from neurons.waveforms.waveform import Source, receiving

INPUT = "@input"
# Relative to the size of each table: the error that is aimed at, which is far below that of taking
# the state as infinitely slow, and the error that earns a warning.
_ACCURACY, _DOUBTFUL = 1e-5, 1e-3
# Within this fraction of the table's depth from the edge, the averaged rate blends into its limit.
_NEAREST = 1e-6
# Nodes along the slow state, which meet that accuracy for a smooth rate. Each further input costs a
# continuation to the edge.
_SILENT_NODES, _ACTIVE_NODES, _MAX_INPUTS = 25, 41, 17
# The tables reach this fraction of the edges' span beyond where the cell can get.
_MARGIN = 0.25
# In units of the slow state's size: ever wider intervals in which to seek a cycle, and an edge.
_CYCLE_WIDTHS, _EDGE_WIDTHS = np.geomspace(0.5, 16, 6), np.array([1, 8, 64])
# In units of the edges' span: how far a rest is followed in search of its knee.
_KNEE_REACH = 100
# The depth of spiking is probed at these fractions of what is wanted, which are 4% apart. A table
# that ends at a fold of cycles then retreats to these fractions of that depth.
_DEPTH_PROBES, _RETREATS = np.geomspace(1e-3, 1, 192), 0.95 ** np.arange(6)
# Keeps the derivative of a square root finite at the knee, and changes its value by 1e-11.
_ROOT_FLOOR = 1e-22
_CURE = "Check the slow state, and keep to inputs at which the cell is a square-wave burster."

_Edge = tuple[Bifurcation, int]
"""Where spiking ends, and the direction from spiking to rest."""


@dataclass(frozen=True)
class SlowFlows:
    """Formulas of the slow state and `INPUT`. `side` points from spiking to rest.

    Rest exists from the `knee` to the value `far`, and has the rate `silent`. Spiking exists from the
    `edge` back to `deepest` at least, and has the mean rate `active`.
    """

    model: Model
    slow: str
    inputs: tuple[float, float]
    side: int
    knee: Expr
    edge: Expr
    far: float
    deepest: Expr
    silent: Expr
    active: Expr


def _edge_at(model: Model, slow: str, current: float, rest: float) -> _Edge:
    model, reach = model.with_values({INPUT: current}), abs(rest) or 1.0
    with error_context(f"at an input of {current:.6g}"):
        spiking = _spiking(model, slow, rest, reach)
        low, high = sorted([spiking.origin[slow], rest])
        # The resting value is only a hint of the state's size, and may be near zero.
        for width in reach * _EDGE_WIDTHS:
            edges = find_edges(spiking, low - width, high + width)
            if edges.edge is not None:
                break
        if edges.knee is None or edges.edge is None:
            raise ComputationError(f"{edges.trouble}. {_CURE}")
        if edges.knee.kind != FOLD:
            raise ComputationError(f"rest ends at a {edges.knee.kind} point, not a fold. {_CURE}")
        if (edges.edge.at[slow] - edges.knee.at[slow]) * edges.side <= 0:
            raise ComputationError(f"rest and spiking coexist for no value of {slow}. {_CURE}")
    return edges.edge, edges.side


def _spiking(model: Model, slow: str, centre: float, size: float) -> FastCycles:
    """Cycles are sought near the `centre` first, and then further off."""
    for width in size * _CYCLE_WIDTHS:
        with contextlib.suppress(NoRhythmError):
            return FastCycles(model, {slow: (centre - width, centre + width)}, None, TOLERANCE)
    raise ComputationError(
        f"with {slow} frozen, '{model.name}' spikes for no value of it within {width:.3g} of "
        f"{centre:.4g}. Check that it is the slow state, or narrow the inputs."
    )


def _silent_branch(
    spiking: FastCycles, current: float, far: float, beyond: float
) -> tuple[float, Floats]:
    """The knee, and the slow rates from there to `far`, at the squares of the nodes of that way."""
    (slow,), fast = spiking.slow, spiking.fast.with_values({INPUT: current})
    # Beyond the edge there is no spiking, so a run from the cell's own rest finds this one.
    (end,) = settle(fast, {slow: [far]}, TOLERANCE, 2)
    frame = Frame(fast.states, spiking.scales, {slow: (far, beyond)}, {})
    knee = end_of_rest(fast, frame, end.final) if end.resting else None
    if knee is None or knee.kind != FOLD:
        raise ComputationError(f"at an input of {current:.6g}, no rest ends in a fold. {_CURE}")
    roots, corner = chebyshev_nodes(_SILENT_NODES), state_vector(knee.point)
    places = knee.at[slow] + roots**2 * (far - knee.at[slow])
    field, states = ModelField(fast, []), [end.final]
    for index in range(_SILENT_NODES - 1, 0, -1):
        # Beside a fold the state moves as the root of the distance.
        guess = corner + (states[-1] - corner) * roots[index] / np.append(roots, 1)[index + 1]
        rest = equilibrium_near(field, guess, {slow: places[index]}, spiking.scales)
        if rest is None or np.linalg.eigvals(rest[1]).real.max() > 0:
            raise ComputationError(
                f"at an input of {current:.6g}, rest is lost at {slow} = {places[index]:.6g}. {_CURE}"
            )
        states.append(rest[0])
    from_knee = np.array([corner, *reversed(states[1:])])
    return knee.at[slow], spiking.rates_at_rest({slow: places, INPUT: current}, from_knee)[:, 0]


def _relative_error(table: Floats) -> float:
    return truncation_error(table) / float(np.abs(table).max())


def _active_rates(spiking: FastCycles, edge: float, distances: Floats) -> Floats:
    (slow,) = spiking.slow
    laps = spiking.laps({slow: edge - distances}, ())
    rates, guesses = laps.rate[:, 0], laps.guesses
    # A cycle that was lost on the way from the seed is sought again from its neighbour's.
    while len(known := np.flatnonzero(np.isfinite(rates))) and np.isnan(rates).any():
        lost = np.flatnonzero(np.isnan(rates))
        nearest = known[np.abs(known - lost[:, None]).argmin(axis=1)]
        again = spiking.laps({slow: edge - distances[lost]}, (), guesses.take(nearest))
        if np.isnan(again.period).all():
            break
        rates[lost] = again.rate[:, 0]
        guesses.put(lost, again.guesses)
    return rates


def slow_flows(model: Model, slow: str, rest: float, low: float, high: float) -> SlowFlows:
    """For inputs from `low` to `high`, and a cell whose slow state has the value `rest` at rest."""
    model = receiving(model, Source(symbol(INPUT), {INPUT: 0.0}))
    state, place = symbol(slow), (symbol(INPUT) - low) / (high - low)
    with progress.task("finding the silent and active flows") as report:

        @functools.cache
        def edge_at(fraction: float) -> _Edge:
            return _edge_at(model, slow, low + fraction * (high - low), rest)

        def places_of(edges: Sequence[_Edge]) -> Floats:
            return np.array([point.at[slow] for point, _ in edges])

        def error_of(edges: Sequence[_Edge]) -> float:
            return truncation_error(places_of(edges)) / float(np.ptp([*places_of(edges), rest]))

        edges, edge_error = refine(edge_at, error_of, _ACCURACY)
        report(0.6)
        side, edge_places = edges[0][1], places_of(edges)
        edge, span = interpolant(edge_places, place), float(np.ptp([*edge_places, rest]))
        far = side * (float(np.max(side * np.append(edge_places, rest))) + _MARGIN * span)

        def cycles_at(current: float) -> FastCycles:
            near = float(compute([edge], {INPUT: current})[0])
            return _spiking(model.with_values({INPUT: current}), slow, near, span)

        without_input, beyond = cycles_at(0.0), far - side * _KNEE_REACH * span
        # These are cheap, so they are held tighter.
        branches, silent_error = refine(
            lambda x: _silent_branch(without_input, low + x * (high - low), far, beyond),
            lambda branches: _relative_error(np.array([rates for _, rates in branches])),
            _ACCURACY / 100,
        )
        knees, silent = map(np.array, zip(*branches, strict=True))
        knee = interpolant(knees, place)
        report(0.8)

        # The cell can get no deeper into spiking than where some input lets it rest.
        reach = float(np.max(side * edge_places) - np.min(side * np.append(knees, rest)))
        while True:
            cycles = [cycles_at(low + x * (high - low)) for x in chebyshev_nodes(len(edges))]
            depths, active = _active_table(cycles, places_of(edges), side, _MARGIN * span + reach)
            if _relative_error(active) < _DOUBTFUL / 3 or len(edges) >= _MAX_INPUTS:
                break
            edges = [edge_at(x) for x in chebyshev_nodes(2 * len(edges) - 1).tolist()]
        depth = exp(interpolant(np.log(depths), place))
        # At a homoclinic orbit the cycle spends all its time at the saddle.
        at_edge = active[:, 0].copy()
        for index, (point, _) in enumerate(edges):
            if point.kind == HOMOCLINIC:
                saddle = state_vector(point.point)[None]
                at_edge[index] = cycles[index].rates_at_rest(point.at, saddle)[0, 0]

    table_errors = map(_relative_error, (silent.T, active.T, active))
    if (worst := max(edge_error, silent_error, *table_errors)) > _DOUBTFUL:
        warnings.warn(
            f"the slow flows of '{model.name}' are known only to about {worst:.0e} of their size. "
            "Narrow the inputs.",
            stacklevel=3,
        )
    # The magnitudes keep both formulas finite where a step of the integrator overshoots.
    root = (apply("magnitude", (state - knee) / (far - knee)) + _ROOT_FLOOR) ** 0.5
    distance = apply("magnitude", state - edge) / depth + _NEAREST
    along = 1 - apply("log", distance) / math.log(_NEAREST)
    towards_limit = interpolant(at_edge - active[:, 0], place) * (_NEAREST / distance) ** 2
    return SlowFlows(
        model=model,
        slow=slow,
        inputs=(low, high),
        side=side,
        knee=knee,
        edge=edge,
        far=far,
        deepest=edge - side * depth * (1 - _NEAREST),
        silent=interpolant(silent, place, root),
        active=interpolant(active, place, along) + towards_limit,
    )


def _active_table(
    cycles: Sequence[FastCycles], edges: Floats, side: int, wanted: float
) -> tuple[Floats, Floats]:
    """The depth to which each input has cycles, and their rates by input and distance from the edge.

    The period grows as the logarithm of that distance, so the nodes are spaced in it.
    """

    def table(depths: Floats, spacing: Floats) -> Floats:
        rows = zip(cycles, edges, depths, strict=True)
        return np.array([_active_rates(x, edge, side * depth * spacing) for x, edge, depth in rows])

    probed, places = table(np.full(len(edges), wanted), _DEPTH_PROBES), chebyshev_nodes(len(edges))
    unbroken = np.cumprod(np.isfinite(probed), axis=1).sum(axis=1)
    if unbroken.all():
        # The depth must be smooth in the input, so its logarithm is a line below all that were found.
        reached = np.log(wanted * _DEPTH_PROBES[unbroken - 1])
        line = np.polyfit(places, reached, 1)[0] * places
        depths = np.exp(line + np.min(reached - line))
        # The rate is not smooth at a fold of cycles, so a table that ends there has to retreat.
        for retreat in _RETREATS:
            rates = table(retreat * depths, _NEAREST ** (1 - chebyshev_nodes(_ACTIVE_NODES)))
            is_complete = np.isfinite(rates).all()
            if is_complete and _relative_error(rates.T) < 10 * _ACCURACY:
                break
        if is_complete:
            return retreat * depths, rates
    raise ComputationError(f"the fast cycles cannot be followed up to their edge. {_CURE}")
