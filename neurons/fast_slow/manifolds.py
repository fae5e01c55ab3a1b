"""Where the faster states rest, as one or two slower ones vary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maps import progress
from maps.arrays import Floats, Reasons, interval
from maps.continuation.orbit_curve import FOLD
from maps.display import Block
from maps.errors import InputError, count
from maps.kinds.domain import Intervals
from maps.results import Columns, Tabular, Units, side_by_side, stacked
from maps.visibility import internal
from neurons.bifurcations.diagram import branches
from neurons.fast_slow.subsystems import freeze, states_among
from neurons.models.model import Model


@internal("units")
@dataclass(frozen=True, repr=False, eq=False)
class CriticalManifold(Tabular):
    """`curves` that lie in it, each with every state by name, and the points on its `folds`.

    `kinds` labels each point of each curve "attracting", "repelling" or "saddle".
    """

    slow: tuple[str, ...]
    curves: tuple[Mapping[str, Floats], ...]
    kinds: tuple[Reasons, ...]
    folds: Mapping[str, Floats]
    units: Mapping[str, str]

    def columns(self) -> Columns:
        tables = [
            side_by_side(curve, {"curve": np.full(len(kinds), number), "kind": kinds})
            for number, (curve, kinds) in enumerate(zip(self.curves, self.kinds, strict=True), 1)
        ]
        return stacked(tables) if tables else {"curve": [], "kind": []}

    def column_units(self) -> Units:
        return self.units

    def blocks(self) -> list[Block]:
        return [f"<CriticalManifold over {' and '.join(self.slow)}, in {len(self.curves)} curves>"]


def critical_manifold(
    model: Model, slow: Intervals, *, within: Intervals | None = None, size: int = 15
) -> CriticalManifold:
    """The equilibria of the other states, over the intervals of one or two `slow` ones.

    Curves run along the first, at `size` values of the second. Freeze any third beforehand. With
    only the slowest states named, this is the superslow manifold. `within` bounds the other states.
    """
    if not isinstance(slow, Mapping) or not 1 <= len(slow) <= 2:
        raise InputError("give the intervals of one or two slow states, as in {'h': (0, 1)}.")
    names = states_among(model, slow)
    ends = [interval(name, pair) for name, pair in zip(names, slow.values(), strict=True)]
    layer, cuts = freeze(model, *names), [dict[str, float]()]
    if len(names) == 2:
        cuts = [{names[1]: float(x)} for x in np.linspace(*ends[1], count("size", size))]
    curves, kinds, folds = [], [], []
    with progress.task("tracing the manifold") as report:
        for number, cut in enumerate(cuts, 1):
            diagram = branches(
                layer.with_values(cut), {names[0]: ends[0]}, within=within, cycles=False
            )
            for branch in diagram:
                blank = np.zeros(len(branch.stable))
                curves.append(
                    {n: blank + (cut[n] if n in cut else branch[n]) for n in model.states}
                )
                unstable = (branch.eigenvalues.real > 0).mean(axis=1)
                labels = np.where(unstable == 1, "repelling", "saddle")
                kinds.append(np.where(unstable == 0, "attracting", labels).astype(object))
            folds += [{**x.point, **x.at, **cut} for x in diagram.bifurcations if x.kind == FOLD]
            report(number / len(cuts))
    columns = {name: np.array([fold[name] for fold in folds]) for name in model.states}
    return CriticalManifold(tuple(names), tuple(curves), tuple(kinds), columns, dict(model.units))
