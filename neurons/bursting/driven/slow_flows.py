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
from maps.arrays import Floats, Integers
from maps.codegen.compiled import compute
from maps.continuation.orbit_curve import FOLD
from maps.continuation.results import Bifurcation
from maps.errors import ComputationError, concerning
from maps.formulas.tree import Expr, apply, exp, symbol
from maps.solvers.newton import solve
from neurons.bifurcations.field import Frame, ModelField
from neurons.bifurcations.loss_of_rest import end_of_rest
from neurons.bifurcations.results import HOMOCLINIC
from neurons.bursting.driven.chebyshev import refine, remainder, series, shares
from neurons.bursting.edges import find_edges
from neurons.bursting.fast_cycles import FastCycles
from neurons.cycles.settling import settle
from neurons.cycles.silence import NoRhythmError
from neurons.models.model import Model
from neurons.waveforms.waveform import Source, receiving

INPUT = "@input"
# Relative to the size of each table: the error that is aimed at, and that which earns a warning.
_ACCURACY, _DOUBTFUL = 1e-5, 1e-3
# Within this share of the table's depth from the edge, the averaged rate blends into its limit.
_NEAREST = 1e-6
_SILENT_NODES, _ACTIVE_NODES, _MOST_INPUTS = 25, 41, 17
_RETREATS, _TOLERANCE = 6, 1e-10
_CURE = "Check the slow state, and keep to inputs at which the cell is a square-wave burster."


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


def _edge_at(model: Model, slow: str, current: float, rest: float) -> tuple[Bifurcation, int]:
    model, reach = model.with_values({INPUT: current}), abs(rest) or 1.0
    with concerning(f"at an input of {current:.6g}"):
        spiking = _spiking(model, slow, rest, reach)
        low, high = sorted([spiking.origin[slow], rest])
        # The resting value is only a hint of the state's size, and may be near zero.
        for width in reach * np.array([1, 8, 64]):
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
    for width in size * np.geomspace(0.5, 16, 6):
        with contextlib.suppress(NoRhythmError):
            return FastCycles(model, {slow: (centre - width, centre + width)}, None, _TOLERANCE)
    raise ComputationError(
        f"with {slow} frozen, '{model.name}' spikes for no value of it within {width:.3g} of "
        f"{centre:.4g}. Check that it is the slow state, or narrow the inputs."
    )


def _silent_branch(
    spiking: FastCycles, current: float, far: float, beyond: float
) -> tuple[float, Floats]:
    """The knee, and the slow rates from there to `far`, at the squares of the `shares` of that way."""
    (slow,), fast = spiking.slow, spiking.fast.with_values({INPUT: current})
    # Beyond the edge there is no spiking, so a run from the cell's own rest finds this one.
    (end,) = settle(fast, {slow: [far]}, _TOLERANCE, 2)
    frame = Frame(fast.states, spiking.scales, {slow: (far, beyond)}, {})
    knee = end_of_rest(fast, frame, end.final) if end.resting else None
    if knee is None or knee.kind != FOLD:
        raise ComputationError(f"at an input of {current:.6g}, no rest ends in a fold. {_CURE}")
    roots, corner = shares(_SILENT_NODES), np.array([*knee.point.values()])
    places = knee.at[slow] + roots**2 * (far - knee.at[slow])
    field, scales, states = ModelField(fast, []), spiking.scales, [end.final]
    for index in range(_SILENT_NODES - 1, 0, -1):

        def equations(
            points: Floats, _: Integers, at: float = places[index]
        ) -> tuple[Floats, Floats]:
            rates, slopes = field.linearise(points, {slow: at})
            sizes = np.abs(slopes * scales).max(axis=-1) + 1e-300
            return rates / sizes, slopes * scales / sizes[..., None]

        # Beside a fold the state moves as the root of the distance.
        guess = corner + (states[-1] - corner) * roots[index] / np.append(roots, 1)[index + 1]
        solved = solve(equations, guess[None], 1e-14, scales)
        slopes = field.linearise(solved.points[0], {slow: places[index]})[1]
        if not solved.converged[0] or np.linalg.eigvals(slopes).real.max() > 0:
            raise ComputationError(
                f"at an input of {current:.6g}, rest is lost at {slow} = {places[index]:.6g}. {_CURE}"
            )
        states.append(solved.points[0])
    values = {slow: places, INPUT: current}
    return knee.at[slow], spiking.rates_at_rest(values, np.array([corner, *states[:0:-1]]))[:, 0]


def _relative(table: Floats) -> float:
    return remainder(table) / float(np.abs(table).max())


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
        for name, own in vars(guesses).items():
            own[lost] = getattr(again.guesses, name)
    return rates


def slow_flows(model: Model, slow: str, rest: float, low: float, high: float) -> SlowFlows:
    """For inputs from `low` to `high`, and a cell whose slow state has the value `rest` at rest."""
    model = receiving(model, Source(symbol(INPUT), {INPUT: 0.0}))
    state, place = symbol(slow), (symbol(INPUT) - low) / (high - low)
    with progress.task("finding the silent and active flows") as report:

        @functools.cache
        def edge_at(share: float) -> tuple[Bifurcation, int]:
            return _edge_at(model, slow, low + share * (high - low), rest)

        def edges_of(found: Sequence[tuple[Bifurcation, int]]) -> Floats:
            return np.array([own.at[slow] for own, _ in found])

        found, error = refine(
            edge_at,
            lambda own: remainder(edges_of(own)) / float(np.ptp([*edges_of(own), rest])),
            _ACCURACY,
        )
        report(0.6)
        side, edges = found[0][1], edges_of(found)
        edge, span = series(edges, place), float(np.ptp([*edges, rest]))
        far = side * (float(np.max(side * np.append(edges, rest))) + span / 4)

        def cycles_at(current: float) -> FastCycles:
            near = float(compute([edge], {INPUT: current})[0])
            return _spiking(model.with_values({INPUT: current}), slow, near, span)

        base = cycles_at(0.0)
        branches, silent_error = refine(
            lambda share: _silent_branch(
                base, low + share * (high - low), far, far - side * 100 * span
            ),
            lambda own: _relative(np.array([rates for _, rates in own])),
            _ACCURACY / 100,
        )
        knees, silent = map(np.array, zip(*branches, strict=True))
        knee = series(knees, place)
        report(0.8)

        # The cell can get no deeper into spiking than where some input lets it rest.
        wanted = span / 4 + float(np.max(side * edges) - np.min(side * np.append(knees, rest)))
        while True:
            cycles = [cycles_at(low + share * (high - low)) for share in shares(len(found))]
            depths, active = _active_table(cycles, edges_of(found), side, wanted)
            if _relative(active) < _DOUBTFUL / 3 or len(found) >= _MOST_INPUTS:
                break
            found = [edge_at(share) for share in shares(2 * len(found) - 1).tolist()]
        depth = exp(series(np.log(depths), place))
        final = active[:, 0].copy()
        for index, (own, _) in enumerate(found):
            if own.kind == HOMOCLINIC:
                saddle = np.array([[*own.point.values()]])
                final[index] = cycles[index].rates_at_rest(own.at, saddle)[0, 0]

    errors = error, silent_error, _relative(silent.T), _relative(active.T)
    if (worst := max(*errors, _relative(active))) > _DOUBTFUL:
        warnings.warn(
            f"the slow flows of '{model.name}' are known only to about {worst:.0e} of their size. "
            "Narrow the inputs.",
            stacklevel=3,
        )
    # The magnitudes keep both formulas finite where a step of the integrator overshoots.
    root = (apply("magnitude", (state - knee) / (far - knee)) + 1e-22) ** 0.5
    distance = apply("magnitude", state - edge) / depth + _NEAREST
    along = 1 - apply("log", distance) / math.log(_NEAREST)
    return SlowFlows(
        model,
        slow,
        (low, high),
        side,
        knee,
        edge,
        far,
        edge - side * depth * (1 - _NEAREST),
        series(silent, place, root),
        series(active, place, along)
        + series(final - active[:, 0], place) * (_NEAREST / distance) ** 2,
    )


def _active_table(
    cycles: Sequence[FastCycles], edges: Floats, side: int, wanted: float
) -> tuple[Floats, Floats]:
    """The depth to which each input has cycles, and their rates by input and distance from the edge.

    The period grows as the logarithm of that distance, so the nodes are spaced in it.
    """

    def table(depths: Floats, spacing: Floats) -> Floats:
        rows = zip(cycles, edges, depths, strict=True)
        return np.array([_active_rates(own, edge, side * x * spacing) for own, edge, x in rows])

    probes, places = np.geomspace(1e-3, 1, 192), shares(len(edges))
    known = np.cumprod(np.isfinite(table(np.full(len(edges), wanted), probes)), axis=1).sum(axis=1)
    if known.all():
        # The depth must be smooth in the input, so its logarithm is a line below all that were found.
        reached = np.log(wanted * probes[known - 1])
        line = np.polyfit(places, reached, 1)[0] * places
        depths = np.exp(line + np.min(reached - line))
        # The rate is not smooth at a fold of cycles, so a table that ends there has to retreat.
        for retreat in 0.95 ** np.arange(_RETREATS):
            rates = table(retreat * depths, _NEAREST ** (1 - shares(_ACTIVE_NODES)))
            if (whole := np.isfinite(rates).all()) and _relative(rates.T) < 10 * _ACCURACY:
                break
        if whole:
            return retreat * depths, rates
    raise ComputationError(f"the fast cycles cannot be followed up to their edge. {_CURE}")
