"""Where to look for the equilibria of several coupled equations, whatever their units.

Each state in turn is moved over all sizes while the others are held. Where its rate changes sign it
has met its nullcline, and the next state is moved from there.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from maps.arrays import Floats
from maps.solvers.scalar_zeros import logarithmic_nodes
from neurons.steady_states.reduction import ReducedEquations

# A window need not be exact, and each round finds its places again from nearer by.
_NODES_PER_DECADE, _ROUNDS = 10, 3
# The most points from which a state is moved, and the most crossings that are kept of each move.
_MAX_POINTS, _MAX_CROSSINGS = 6, 9
# Crossings that agree to this fraction of their size are one, and give a window no width.
_SAME_PLACE = 1e-6


def lines_through(equations: ReducedEquations, points: Floats, index: int) -> dict[str, Floats]:
    """For each of the `points` a row of states, along which only that with this `index` changes."""
    lines = {name: points[:, [column]] for column, name in enumerate(equations.rates)}
    offsets = logarithmic_nodes(_NODES_PER_DECADE)
    around_both = np.hstack([points[:, [index]] + offsets, np.tile(offsets, (len(points), 1))])
    return lines | {list(equations.rates)[index]: np.sort(around_both, axis=1)}


def nullcline_points(equations: ReducedEquations, starts: Floats) -> tuple[Floats, list[Floats]]:
    """Points near the nullclines, and for each state all the places at which it met one."""
    points = starts
    places: list[list[float]] = [[] for _ in equations.rates]
    for turn in range(_ROUNDS):
        for index, name in enumerate(equations.rates):
            lines = lines_through(equations, points, index)
            rates, moved = equations.evaluate(lines)[0], []
            for row, point in enumerate(points):
                line = lines[name][row]
                crossings = _crossings(line, rates[index, row], point[index])
                if not crossings.any():
                    # A rate may not depend on its own state, or only by a factor. Other rates do.
                    of_all = [_crossings(line, rate, point[index]) for rate in rates[:, row]]
                    crossings = np.concatenate(of_all)
                if turn > 0:
                    places[index] += crossings.tolist()
                for place in crossings if len(crossings) else [point[index]]:
                    moved.append([*point[:index], place, *point[index + 1 :]])
            points = _some_of(np.array(moved), index)
    return points, [np.array(crossings) for crossings in places]


def _crossings(line: Floats, rates: Floats, present: float) -> Floats:
    """Where the rates along a line change sign, by interpolation. Those near the `present` come first."""
    with np.errstate(all="ignore"):
        left = np.flatnonzero(
            (rates[:-1] < 0) & (rates[1:] >= 0) | (rates[:-1] > 0) & (rates[1:] <= 0)
        )
        fractions = np.nan_to_num(rates[left] / (rates[left] - rates[left + 1]))
    places = line[left] + fractions * (line[left + 1] - line[left])
    return places[np.argsort(np.abs(places - present))[:_MAX_CROSSINGS]]


def _some_of(points: Floats, index: int) -> Floats:
    """A few that span the range of the state with this `index`."""
    points = np.unique(points, axis=0)
    points = points[np.argsort(points[:, index], kind="stable")]
    return points[np.unique(np.linspace(0, len(points) - 1, _MAX_POINTS).round().astype(int))]


def windows_around(
    names: list[str], places: list[Floats], given: Mapping[str, tuple[float, float]]
) -> dict[str, tuple[float, float]]:
    """For each state an interval twice as wide as its `places` lie apart, unless one is `given`."""
    windows = {}
    for name, values in zip(names, places, strict=True):
        low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
        size = max(abs(low), abs(high))
        width = high - low if high - low > _SAME_PLACE * size else size or 1.0
        windows[name] = given.get(name, (low - width / 2, high + width / 2))
    return windows
