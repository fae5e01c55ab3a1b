"""Parameters of a map that each move several of its own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maps.arrays import Floats
from maps.codegen.compiled import compute
from maps.formulas.tree import Expr


@dataclass(frozen=True)
class LinkedParameters:
    """Their `values`, and the `formulas` by which the map's own parameters follow them."""

    values: Mapping[str, float] = field(default_factory=dict)
    formulas: Mapping[str, Expr] = field(default_factory=dict)

    def expanded(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """These changes, numbers or arrays, as changes of the map's own parameters."""
        moved = {name: x for name, x in self.formulas.items() if not x.symbols.isdisjoint(changes)}
        linked = {name: changes.get(name, x) for name, x in self.values.items()}
        results = compute(list(moved.values()), linked) if moved else ()
        direct = {name: x for name, x in changes.items() if name not in self.values}
        return dict(zip(moved, results, strict=True)) | direct

    def after(self, changes: Mapping[str, float]) -> LinkedParameters:
        """A parameter that has been set no longer follows its formula."""
        return LinkedParameters(
            {name: changes.get(name, x) for name, x in self.values.items()},
            {name: x for name, x in self.formulas.items() if name not in changes},
        )

    def extreme_points(self, name: str, axes: Mapping[str, Floats]) -> list[dict[str, float]]:
        """The points of a grid at which the formula of `name` is least and greatest, or undefined."""
        formula = self.formulas[name]
        used = {key: values for key, values in axes.items() if key in formula.symbols}
        mesh = dict(zip(used, np.meshgrid(*used.values(), indexing="ij"), strict=True))
        (results,) = compute([formula], {**self.values, **mesh})
        places = np.argmin(results), np.argmax(results)
        return [{key: float(x.flat[place]) for key, x in mesh.items()} for place in places]

    def critical_points(self, axes: Mapping[str, Floats]) -> Iterator[dict[str, float]]:
        """Those of a grid at which a formula would first leave its range, each once."""
        points = (x for name in self.formulas for x in self.extreme_points(name, axes) if x)
        return map(dict, dict.fromkeys(tuple(point.items()) for point in points))

    def units(self, known: Mapping[str, str]) -> dict[str, str]:
        """The `known` units, and those of the linked parameters that equal one of them."""
        equal = {
            x.name: known[name] for name, x in self.formulas.items() if x.name and name in known
        }
        return {**known, **equal}
