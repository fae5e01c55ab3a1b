"""Patterns of firing over parameters, and under changes of timescale."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Floats, Reasons, axis, grid
from maps.display import Block, Table
from maps.errors import InputError, count, number
from maps.results import Arrays, Grid, Record, Units
from neurons.bifurcations.field import parameters_in
from neurons.bursting.patterns import FiringPattern, Watcher, firing_pattern
from neurons.fast_slow.subsystems import rescale, states_among
from neurons.models.model import Model

FAILED = "failed"
_BATCH, _MOST_POINTS = 256, 1_000_000


@dataclass(frozen=True, repr=False, eq=False)
class RegimeMap(Grid):
    """At each combination of `values`, the pattern's `name`, its `period` and its `spikes` a burst.

    A run that blows up is named "failed". `borders` has, for two names, the points between them.
    """

    model: Model
    values: Mapping[str, Floats]
    name: Reasons
    period: Floats
    spikes: Floats
    borders: Mapping[tuple[str, str], Floats]

    def coordinates(self) -> Arrays:
        return dict(self.values)

    def arrays(self) -> Arrays:
        return self.attributes("name", "period", "spikes")

    def coordinate_units(self) -> Units:
        return self.model.units

    def array_units(self) -> Units:
        return {"period": self.model.units.get("time", "")}

    def record(self) -> Record:
        parts = (self.places(), self.name.flat, self.period.flat, self.spikes.flat)
        points = [
            {"at": at, "name": name, "period": period, "spikes": spikes}
            for at, name, period, spikes in zip(*parts, strict=True)
        ]
        borders = [
            {"between": pair, "at": dict(zip(self.values, places.T, strict=True))}
            for pair, places in self.borders.items()
        ]
        return {"points": points, "borders": borders}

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
    watcher, names = Watcher(model, until=until, **options), parameters_in(model, vary)
    axes = {name: axis(name, own) for name, own in zip(names, vary.values(), strict=True)}
    if math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise InputError(f"the grid has more than {_MOST_POINTS} points. Use fewer.")
    points = grid(axes.values())
    flat, shape = points.reshape(-1, len(names)), points.shape[:-1]

    def classify(places: Floats, report: progress.Report) -> Any:
        rows = []
        for first in range(0, len(places), _BATCH):
            for own in watcher.patterns(
                dict(zip(names, places[first : first + _BATCH].T, strict=True))
            ):
                counts = [burst.spikes for burst in own.bursts] if own else []
                rows.append(
                    [own.name, own.period, np.mean(counts) if counts else np.nan]
                    if own
                    else [FAILED, np.nan, np.nan]
                )
            report(len(rows) / len(places))
        return np.array(rows, dtype=object).reshape(-1, 3).T

    with progress.task("classifying") as report:
        kinds, periods, spikes = classify(flat, lambda share: report(0.7 * share))
        numbers = np.arange(len(flat)).reshape(shape)
        one, other = (
            np.concatenate([np.delete(numbers, end, own).ravel() for own in range(len(shape))])
            for end in (-1, 0)
        )
        one, other = one[kinds[one] != kinds[other]], other[kinds[one] != kinds[other]]
        low, high, beyond = flat[one], flat[other], kinds[other]
        for step in range(count("halvings", halvings, least=0)):
            middle = (low + high) / 2
            found = classify(middle, lambda share: None)[0]
            same = found == kinds[one]
            low[same], high[~same], beyond[~same] = middle[same], middle[~same], found[~same]
            report(0.7 + 0.3 * (step + 1) / halvings)
    borders: dict[tuple[str, str], list[Floats]] = {}
    for place, *pair in zip((low + high) / 2, kinds[one], beyond, strict=True):
        borders.setdefault((min(pair), max(pair)), []).append(place)
    return RegimeMap(
        model,
        axes,
        kinds.reshape(shape),
        periods.astype(float).reshape(shape),
        spikes.astype(float).reshape(shape),
        {pair: np.array(own) for pair, own in borders.items()},
    )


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
    fast, _, slow = (states_among(model, group) for group in groups)
    up, found = number("factor", factor, above=1), {}
    changes = {"as it is": (1, 1), "widened": (up, 1 / up)}
    changes |= {"merged with fast": (1 / up, 1 / up), "merged with slow": (up, up)}
    for label, (faster, slower) in changes.items():
        changed = rescale(model, dict.fromkeys(fast, faster) | dict.fromkeys(slow, slower))
        stretch = max(1, 1 / slower)
        own = {name: x * stretch if name == "transient" and x else x for name, x in options.items()}
        found[label] = firing_pattern(changed, until=until * stretch, **own)
    return found
