"""The values of a parameter at which rhythms are sought, for branches to start from."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from maps.arrays import Floats
from neurons.rhythm_branches.rhythm_curve import Line
from neurons.rhythms.catalogue import Catalogue
from neurons.rhythms.findings import Findings
from neurons.rhythms.orbits import Orbit
from neurons.rhythms.search import Search
from neurons.rhythms.trials import Trials

# Users' intervals and their bifurcations tend to be round numbers, and cells to be alike at an end or
# at the circuit's own value. So samples are shifted by the first fraction of their spacing, or by the
# second of the interval.
_SHIFT, _INSET = 0.190983, 1.3e-3
# The ratios of two cells' rates that lock over the widest intervals.
_SIMPLE_RATIOS = (1, 2, 1 / 2, 3, 1 / 3, 3 / 2, 2 / 3)
# As fractions of the spacing: where to look, from the place at which the rates would have such a ratio.
_AROUND = (0, -0.1, 0.1, -0.25, 0.25)
_STARTS_BETWEEN = 2


def sample_positions(samples: int) -> Floats:
    inner = (np.arange(1, samples - 1) - _SHIFT) / (samples - 1)
    return np.array([_INSET, *inner, 1 - _INSET])


def orbits_reached(
    search: Search, line: Line, positions: Floats, points: Floats, effort: float
) -> list[list[Orbit]]:
    """By position, the stable orbits that runs find there, from so many `points` for each in turn."""
    catalogue = Catalogue(line.full, line.columns_at(positions))
    plan = dataclasses.replace(search.plan, max_effort=line.full.effort.spent + effort)
    places = np.repeat(np.arange(len(positions)), len(points) // len(positions))
    Trials(catalogue, points, places, False, plan)
    return [[orbit for orbit in orbits if orbit.stable] for orbits in catalogue.orbits]


def orbits_between(
    search: Search,
    line: Line,
    samples: Sequence[tuple[float, Findings]],
    own_position: float,
    effort: float,
) -> list[Orbit]:
    """Those at the circuit's own value, and where the cells' rates pass a simple ratio.

    A narrow region of locking may lie there, between two `samples`.
    """
    places = [own_position + _INSET]
    for one, other in itertools.pairwise(samples):
        places += _simple_ratios_between(one, other)
    positions = np.array([x for x in places if line.ends[0] < x < line.ends[1]])
    if not len(positions):
        return []
    columns = line.columns_at(np.repeat(positions, _STARTS_BETWEEN))
    points = search.starts.spread(columns, np.zeros(_STARTS_BETWEEN * len(positions), np.int64))
    return list(itertools.chain(*orbits_reached(search, line, positions, points, effort)))


def _rates(findings: Findings) -> Floats | None:
    """Each cell's onsets in a unit of time, without locking or else in the first stable rhythm."""
    if findings.unlocked:
        return np.array(list(findings.unlocked.rates.values()))
    stable = (np.array([*map(len, x.onsets)]) / x.period for x in findings.orbits if x.stable)
    return next(stable, None)


def _simple_ratios_between(
    one: tuple[float, Findings], other: tuple[float, Findings]
) -> Iterator[float]:
    (low, at_low), (high, at_high) = ((position, _rates(x)) for position, x in (one, other))
    if at_low is None or at_high is None or not (at_low[0] and at_high[0]):
        return
    ratios = zip(at_low[1:] / at_low[0], at_high[1:] / at_high[0], strict=True)
    for (first, last), ratio in itertools.product(ratios, _SIMPLE_RATIOS):
        is_passed = min(first, last) < ratio < max(first, last)
        if is_passed and not np.isclose([first, last], ratio).any():
            fractions = (ratio - first) / (last - first) + np.array(_AROUND)
            yield from (low + x * (high - low) for x in fractions.tolist() if 0 < x < 1)
