"""Patterns of firing over parameters, and under changes of timescale."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Floats, Integers, Reasons, grid
from maps.display import Block, Table
from maps.errors import InputError, count, number, require_known
from maps.progress import Report
from maps.results import Arrays, Grid, Record, Units
from maps.solvers.approach import NOT_SETTLED
from maps.solvers.brackets import narrow, neighbours_that_differ
from maps.solvers.grids import (
    MAX_INTEGRATIONS,
    Axes,
    Measure,
    Points,
    collect,
    grid_of,
    in_batches,
    sweep_grid,
)
from maps.spellings import keyword_options
from neurons.bifurcations.field import parameters_in
from neurons.bursting.patterns import FiringPattern, PatternRuns, firing_pattern
from neurons.fast_slow.subsystems import rescale, states_among
from neurons.models.model import Model

FAILED = "failed"
_FAILURE = "the run blows up or is caught at a switch"
# Every spike of a batch is logged, so its size bounds the memory.
_BATCH_SIZE = 256


@dataclass(frozen=True, repr=False, eq=False)
class RegimeMap(Grid):
    """At each combination of `values`, the pattern's `name`, its `period` and its `spikes` a burst.

    A run that blows up is named "failed". One that has not yet settled is named by what it showed so
    far. `reason` marks both. `borders` has, for two names, the points between them.
    """

    model: Model
    values: Mapping[str, Floats]
    name: Reasons
    period: Floats
    spikes: Floats
    borders: Mapping[tuple[str, str], Floats]
    reason: Reasons

    def coordinates(self) -> Arrays:
        return dict(self.values)

    def arrays(self) -> Arrays:
        return self.attributes("name", "period", "spikes", "reason")

    def coordinate_units(self) -> Units:
        return self.model.units

    def array_units(self) -> Units:
        return {"period": self.model.units.get("time", "")}

    def record(self) -> Record:
        parts = (
            self.places(),
            self.name.flat,
            self.period.flat,
            self.spikes.flat,
            self.reason.flat,
        )
        points = [
            {"at": at, "name": name, "period": period, "spikes": spikes, "reason": reason or None}
            for at, name, period, spikes, reason in zip(*parts, strict=True)
        ]
        borders = [
            {"between": pair, "at": dict(zip(self.values, places.T, strict=True))}
            for pair, places in self.borders.items()
        ]
        return {"points": points, "borders": borders}

    def notes(self) -> list[str]:
        unsettled = int(np.sum(self.reason == NOT_SETTLED))
        if not unsettled:
            return []
        return [
            f"At {unsettled} of {self.reason.size} points the run has {NOT_SETTLED}. Make it longer."
        ]

    def blocks(self) -> list[Block]:
        names, counts = np.unique(self.name.astype(str), return_counts=True)
        totals = Table.of_columns({"pattern": names, "points": counts})
        if len(self.values) > 1 or not self.borders:
            return [totals]
        rows = sorted([float(x), *pair] for pair, places in self.borders.items() for (x,) in places)
        return [totals, "", Table.of_rows([*self.values, "between", "and"], rows)]


def regime_map(
    model: Model, vary: Mapping[str, ArrayLike], *, until: float, halvings: int = 4, **options: Any
) -> RegimeMap:
    """The `firing_pattern`, with its `options`, on a grid of one or two parameters.

    Each run starts from the initial values. A border between neighbours is refined by so many `halvings`.
    """
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= 2:
        raise InputError("give the values of one or two parameters, as in {'g_syn': [0, 1, 2]}.")
    require_known("option", options, [*keyword_options(PatternRuns), "halvings"])
    runs, names = PatternRuns(model, until=until, **options), parameters_in(model, vary)
    spelt = dict(zip(names, vary.values(), strict=True))
    axes = grid_of(spelt, monotonic=True, max_points=MAX_INTEGRATIONS)
    count("halvings", halvings, at_least=0)

    def classify(points: Points, _: Report) -> Arrays:
        outcomes = (_summarise(x) if x else _FAILURE for x in runs.patterns(points))
        return collect(outcomes, failed={"name": FAILED, "period": np.nan, "spikes": np.nan})

    arrays = sweep_grid(axes, classify, "classifying", _BATCH_SIZE)
    with progress.task("refining borders") as report:
        borders = _borders(axes, arrays["name"], classify, halvings, report)
    return RegimeMap(
        model, axes, arrays["name"], arrays["period"], arrays["spikes"], borders, arrays["reason"]
    )


def _summarise(pattern: FiringPattern) -> dict[str, Any]:
    counts = [burst.spikes for burst in pattern.bursts]
    spikes = np.mean(counts) if counts else np.nan
    reason = "" if pattern.settled else NOT_SETTLED
    return {"name": pattern.name, "period": pattern.period, "spikes": spikes, "reason": reason}


def _borders(
    axes: Axes, names: Reasons, classify: Measure, halvings: int, report: Report
) -> dict[tuple[str, str], Floats]:
    """For each two names of patterns, the points between neighbours on the grid that have them."""
    lower, upper = neighbours_that_differ(names)
    points, halvings_done = grid(axes.values()).reshape(names.size, -1), itertools.count()

    def name_at(places: Floats, _: Integers) -> Reasons:
        report(next(halvings_done) / halvings)
        by_name = dict(zip(axes, places.T, strict=True))
        return in_batches(by_name, classify, _BATCH_SIZE, lambda fraction: None)["name"]

    labels = names.flat[lower], names.flat[upper]
    brackets = narrow(name_at, points[lower], points[upper], labels, rounds=halvings)
    borders: dict[tuple[str, str], list[Floats]] = {}
    for place, *pair in zip(brackets.middle, brackets.low_label, brackets.high_label, strict=True):
        borders.setdefault((min(pair), max(pair)), []).append(place)
    return {pair: np.array(places) for pair, places in borders.items()}


def rescaling_experiment(
    model: Model,
    groups: Sequence[Sequence[str]],
    *,
    until: float,
    factor: float = 10.0,
    **options: Any,
) -> dict[str, FiringPattern]:
    """The `firing_pattern`, with its `options`, as three `groups` of states draw apart or merge.

    The outer groups change speed by `factor`, and the run's length with the slowest. A feature that
    survives "widened" but neither "merged with fast" nor "merged with slow" needs three timescales.
    """
    if len(groups) != 3:
        raise InputError("give three groups of states: the fast, the middle and the slow ones.")
    require_known("option", options, [*keyword_options(firing_pattern), "factor"])
    fast, _, slow = (states_among(model, group) for group in groups)
    up, patterns = number("factor", factor, above=1), {}
    changes = {"as it is": (1, 1), "widened": (up, 1 / up)}
    changes |= {"merged with fast": (1 / up, 1 / up), "merged with slow": (up, up)}
    for label, (faster, slower) in changes.items():
        changed = rescale(model, dict.fromkeys(fast, faster) | dict.fromkeys(slow, slower))
        stretch = max(1, 1 / slower)
        stretched = {
            name: x * stretch if name == "transient" and x else x for name, x in options.items()
        }
        patterns[label] = firing_pattern(changed, until=until * stretch, **stretched)
    return patterns
